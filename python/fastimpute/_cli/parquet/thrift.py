"""Thrift's compact protocol, in which a Parquet file describes itself.

It is read without a schema, so that fields unknown to us are written back as they were.
"""

import io
from typing import Any, TypeAlias

# By number, each field's type and value. A list's value is its items' type, and the items.
Struct: TypeAlias = dict[int, list[Any]]

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT = range(1, 13)


def decode(data: bytes) -> Struct:
    """Read one struct."""
    read = io.BytesIO(data).read

    def varint() -> int:
        number = shift = 0
        while (byte := read(1)[0]) > 127:
            number, shift = number | (byte & 127) << shift, shift + 7
        return number | byte << shift

    def value(kind: int) -> Any:
        if I16 <= kind <= I64:
            number = varint()
            return number >> 1 ^ -(number & 1)
        if kind == STRUCT:
            return struct()
        if kind == BINARY:
            return read(varint())
        if kind in (LIST, SET):
            count, item = divmod(read(1)[0], 16)
            return item, [value(item) for _ in range(varint() if count == 15 else count)]
        if kind > DOUBLE:
            raise ValueError(f"The Parquet footer has a field of unknown type {kind}.")
        return read(8 if kind == DOUBLE else 1)

    def struct() -> Struct:
        fields, number = {}, 0
        while byte := read(1)[0]:
            step, kind = divmod(byte, 16)
            number = number + step if step else value(I16)
            fields[number] = [kind, None if kind <= FALSE else value(kind)]
        return fields

    return struct()


def encode(root: Struct) -> bytes:
    """Write one struct."""
    out = bytearray()

    def varint(number: int) -> None:
        while number > 127:
            out.append(number & 127 | 128)
            number >>= 7
        out.append(number)

    def value(kind: int, content: Any) -> None:
        if I16 <= kind <= I64:
            varint(content << 1 ^ content >> 63)
        elif kind == STRUCT:
            struct(content)
        elif kind in (LIST, SET):
            item, items = content
            out.append(min(len(items), 15) << 4 | item)
            if len(items) >= 15:
                varint(len(items))
            for one in items:
                value(item, one)
        else:
            if kind == BINARY:
                varint(len(content))
            out.extend(content)

    def struct(fields: Struct) -> None:
        last = 0
        for number, (kind, content) in fields.items():
            if 0 < number - last < 16:
                out.append(number - last << 4 | kind)
            else:
                out.append(kind)
                value(I16, number)
            if kind > FALSE:
                value(kind, content)
            last = number
        out.append(0)

    struct(root)
    return bytes(out)
