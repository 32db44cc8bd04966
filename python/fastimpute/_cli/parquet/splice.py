"""Replacing some columns of a Parquet file, while the others keep their bytes.

Reading a column and writing it again would convert it: Arrow has no type for some of Parquet's.
The numbers below are those of the fields in the format's definition, parquet.thrift.
"""

import base64
import json
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from . import thrift
from .thrift import Struct

_MAGIC = b"PAR1"
_SCHEMA, _ROW_GROUPS, _KEY_VALUES, _COLUMN_ORDERS = 2, 4, 5, 7  # of FileMetaData
_STORAGE, _N_CHILDREN = (1, 2, 3), 5  # of SchemaElement: its type, length and repetition
_CHUNKS, _PLAIN_BYTES, _N_ROWS, _SORTING, _GROUP_OFFSET, _GROUP_BYTES, _ORDINAL = range(1, 8)
_CHUNK_OFFSET, _CHUNK_METADATA = 2, 3  # of ColumnChunk; later fields are page indexes
_CODEC, _CHUNK_PLAIN_BYTES, _CHUNK_BYTES = 4, 6, 7  # of ColumnMetaData
_DATA_PAGE, _INDEX_PAGE, _DICTIONARY_PAGE, _BLOOM_FILTER = 9, 10, 11, (14, 15)
_CODECS = ["none", "snappy", "gzip", "snappy", "brotli", "lz4", "zstd", "lz4"]  # no LZO in Arrow


def splice(data: bytes, new: Any, positions: Mapping[str, int], file: BinaryIO) -> None:
    """Write a file with the columns of a table: at their `positions`, or else after the rest."""
    footer = _footer(data)
    groups = [group for group in _items(footer, _ROW_GROUPS) if group[_N_ROWS][1]]
    elements = _items(footer, _SCHEMA)
    fields = list(_top_fields(elements))
    targets = [fields[positions[name]] if name in positions else None for name in new.column_names]
    new_data = _write_alike(new, groups, [target[1] if target else 0 for target in targets])
    new_footer = _footer(new_data)

    for k, (target, element) in enumerate(
        zip(targets, _items(new_footer, _SCHEMA)[1:], strict=True)
    ):
        if target is None:
            _declare(footer, element, _items(new_footer, _COLUMN_ORDERS)[k], new.field(k))
        elif any(elements[target[0]].get(key) != element.get(key) for key in _STORAGE):
            elements[target[0]] = element

    file.write(_MAGIC)
    position = len(_MAGIC)
    for group, new_group in zip(groups, _items(new_footer, _ROW_GROUPS), strict=True):
        chunks = [(data, chunk) for chunk in _items(group, _CHUNKS)]
        for target, chunk in zip(targets, _items(new_group, _CHUNKS), strict=True):
            leaf = target[1] if target else len(chunks)
            chunks[leaf : leaf + 1] = [(new_data, chunk)]
        start = position
        for source, chunk in chunks:
            position += _move(chunk, source, position, file)
        _items(group, _CHUNKS)[:] = [chunk for _, chunk in chunks]
        n_plain = sum(chunk[_CHUNK_METADATA][1][_CHUNK_PLAIN_BYTES][1] for _, chunk in chunks)
        for key in (_SORTING, _ORDINAL):
            group.pop(key, None)
        sizes = {_PLAIN_BYTES: n_plain, _GROUP_OFFSET: start, _GROUP_BYTES: position - start}
        group.update({key: [thrift.I64, size] for key, size in sizes.items()})
    _items(footer, _ROW_GROUPS)[:] = groups
    ending = thrift.encode(footer)
    file.write(ending + len(ending).to_bytes(4, "little") + _MAGIC)


def _footer(data: bytes) -> Struct:
    return thrift.decode(data[-8 - int.from_bytes(data[-8:-4], "little") : -8])


def _items(struct: Struct, field: int) -> list[Struct]:
    items: list[Struct] = struct[field][1][1] if field in struct else []
    return items


def _top_fields(elements: list[Struct]) -> Iterator[tuple[int, int]]:
    """Give each column's position in the depth-first schema, and that of its first chunk."""
    n_leaves = n_pending = 0
    for k, element in enumerate(elements[1:], 1):
        if n_pending == 0:
            yield k, n_leaves
        n_children = element.get(_N_CHILDREN, (0, 0))[1]
        n_pending = max(n_pending - 1, 0) + n_children
        n_leaves += n_children == 0


def _write_alike(table: Any, groups: list[Struct], leaves: list[int]) -> bytes:
    """Write a table in the file's row groups, each column compressed as one of its chunks is."""
    chunks = [_items(groups[0], _CHUNKS)[leaf][_CHUNK_METADATA][1] for leaf in leaves]
    codecs = {
        name: _CODECS[one[_CODEC][1]] for name, one in zip(table.column_names, chunks, strict=True)
    }
    sink, start = pa.BufferOutputStream(), 0
    with pq.ParquetWriter(sink, table.schema, compression=codecs, store_schema=False) as writer:
        for n_rows in (group[_N_ROWS][1] for group in groups):
            writer.write_table(table.slice(start, n_rows), row_group_size=n_rows)
            start += n_rows
    return bytes(sink.getvalue())


def _declare(footer: Struct, element: Struct, order: Struct, field: Any) -> None:
    """Add a last column to every description of the schema."""
    elements = _items(footer, _SCHEMA)
    elements.append(element)
    elements[0][_N_CHILDREN][1] += 1
    _items(footer, _COLUMN_ORDERS).append(order)
    pairs = _items(footer, _KEY_VALUES)
    pairs[:] = [
        pair for pair in pairs if pair[1][1] != b"org.apache.spark.sql.parquet.row.metadata"
    ]
    for pair in pairs:
        if pair[1][1] == b"pandas":
            pair[2][1] = _with_plain_names(pair[2][1])
        if pair[1][1] == b"ARROW:schema":
            schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(pair[2][1])))
            if b"pandas" in (metadata := schema.metadata or {}):
                metadata[b"pandas"] = _with_plain_names(metadata[b"pandas"])
            pair[2][1] = base64.b64encode(schema.append(field).with_metadata(metadata).serialize())


def _with_plain_names(pandas_metadata: bytes) -> bytes:
    """Stop pandas from parsing every name, the new one too, as a number or a tuple."""
    return json.dumps({**json.loads(pandas_metadata), "column_indexes": []}).encode()


def _move(chunk: Struct, source: bytes, position: int, file: BinaryIO) -> int:
    """Copy a column chunk's pages to a position, and point the chunk there. Give their size."""
    metadata = chunk[_CHUNK_METADATA][1]
    pages = [
        metadata[key] for key in (_DATA_PAGE, _INDEX_PAGE, _DICTIONARY_PAGE) if key in metadata
    ]
    pages = [page for page in pages if page[1] > 0]  # some writers put 0 for "none"
    start, size = min(page[1] for page in pages), int(metadata[_CHUNK_BYTES][1])
    file.write(memoryview(source)[start : start + size])
    for page in pages:
        page[1] += position - start
    for key in _BLOOM_FILTER:
        metadata.pop(key, None)
    chunk.clear()
    chunk.update(
        {_CHUNK_OFFSET: [thrift.I64, position], _CHUNK_METADATA: [thrift.STRUCT, metadata]}
    )
    return size
