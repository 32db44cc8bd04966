"""Reading a Parquet file as an Arrow table, and writing a table in that file's manner."""

import json
from collections.abc import Collection
from contextlib import suppress
from itertools import compress
from typing import Any, BinaryIO

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from ..._table.libraries.arrow import ArrowColumn, pandas_roles
from .annotations import write_annotated

_CODECS = {"UNCOMPRESSED": "NONE", "LZO": "SNAPPY", "LZ4_RAW": "LZ4", "UNKNOWN": "LZ4"}
_UNORDERED = "INTERVAL", "UNKNOWN", "UNDEFINED"  # types with no least value, or that pyarrow lacks
_TEXT = pa.string(), pa.large_string(), pa.binary(), pa.large_binary()
_ARROW_SCHEMA, _SPARK_SCHEMA = b"ARROW:schema", b"org.apache.spark.sql.parquet.row.metadata"


def read_table(data: bytes) -> Any:
    """Read pandas' categories with their levels, and INT96 times in nanoseconds if they fit."""
    file = pq.ParquetFile(pa.BufferReader(data))
    categories, leaves = pandas_roles(file.schema_arrow)[1], list(file.schema)
    coded = [one.name for one in file.schema_arrow if one.name in categories and one.type in _TEXT]
    reader = pq.ParquetFile(
        pa.BufferReader(data), coerce_int96_timestamp_unit="us", read_dictionary=coded
    )
    try:
        table = reader.read()
    except pa.ArrowNotImplementedError:  # nested categories can be read only by row group
        table = pa.concat_tables(map(reader.read_row_group, range(reader.num_row_groups)))
    int96 = {leaf.path for leaf in leaves if leaf.physical_type == "INT96"}
    for k, (field, cells) in enumerate(zip(table.schema, table.columns, strict=True)):
        if field.name in coded and categories[field.name]:
            kind = pa.dictionary(field.type.index_type, field.type.value_type, ordered=True)
            table = table.set_column(k, field.with_type(kind), cells.cast(kind))
        with suppress(pa.ArrowInvalid):
            if field.name in int96 and cells.cast(pa.timestamp("ns")):
                exact = file.read([field.name])
                table = table.set_column(k, exact.field(0), exact.column(0))
    return table


def write_table(table: Any, data: bytes, retyped: Collection[int], file: BinaryIO) -> None:
    """Write a table that was read from `data`, and may have gained levels or a last column."""
    old = pq.read_metadata(pa.BufferReader(data))
    groups = [one for one in map(old.row_group, range(old.num_row_groups)) if one.num_rows]
    table, pairs = _with_one_dictionary(table), dict(old.metadata or {})
    has_schema = pairs.pop(_ARROW_SCHEMA, None) is not None
    is_wider = table.num_columns > len(old.schema.to_arrow_schema())
    if is_wider or retyped:
        pairs.pop(_SPARK_SCHEMA, None)
    described = {**(table.schema.metadata or {}), **pairs}
    with suppress(ValueError, KeyError, TypeError):  # any program may write this key, or none
        pairs[b"pandas"] = _for_pandas(described[b"pandas"], table, retyped, is_wider=is_wider)
    table = table.cast(pa.schema(map(_for_polars, table.schema, table.columns), pairs))

    # fastparquet takes a category's codes as they are, whichever row group's dictionary they index.
    (index, categories), sizes = pandas_roles(table.schema), [group.num_rows for group in groups]
    coded = {*categories, *index * (len(index) > 1)}
    if any(one.name in coded and not _has_levels(one) for one in table.schema):
        sizes = [len(table)]
    sink, start = pa.BufferOutputStream(), 0
    options = _options_like(old.schema, groups[0], table.schema)
    with pq.ParquetWriter(sink, table.schema, store_schema=has_schema, **options) as writer:
        if not has_schema:
            writer.add_key_value_metadata(pairs)
        for size in sizes:
            writer.write_table(table.slice(start, size), row_group_size=size)
            start += size
    write_annotated(memoryview(sink.getvalue()).cast("B"), data, retyped, file)


def _options_like(leaves: Any, group: Any, schema: Any) -> dict[str, Any]:
    """Store each column as a row group of the input does."""
    chunks = [group.column(k) for k in range(len(leaves))]
    kinds = {(leaf.logical_type.type, leaf.physical_type) for leaf in leaves}
    sink = pa.BufferOutputStream()  # pyarrow has its own names for the parts of lists and maps
    pq.write_metadata(schema, sink)
    paths = [leaf.path for leaf in pq.read_metadata(pa.BufferReader(sink.getvalue())).schema]
    codecs = (_CODECS.get(chunk.compression, chunk.compression) for chunk in chunks)
    is_coded = (any("DICTIONARY" in one for one in chunk.encodings) for chunk in chunks)
    coded = {*compress(paths, is_coded), *(one.name for one in schema if _has_levels(one))}
    is_ordered = [leaf.logical_type.type not in _UNORDERED for leaf in leaves]
    has_int96 = ("NONE", "INT96") in kinds and ("TIMESTAMP", "INT64") not in kinds
    return {
        "compression": dict(zip(paths, [*codecs, "SNAPPY"], strict=False)),
        "use_dictionary": sorted(coded),
        "data_page_version": "1.0",  # fastparquet misreads the categories of version 2
        "write_statistics": [*compress(paths, is_ordered), *paths[len(leaves) :]],
        "use_deprecated_int96_timestamps": has_int96,
        "store_decimal_as_integer": ("DECIMAL", "INT32") in kinds or ("DECIMAL", "INT64") in kinds,
    }


def _has_levels(field: Any) -> bool:
    """Say whether pyarrow writes a column's dictionary as it is, as it does only for text."""
    return pa.types.is_dictionary(field.type) and field.type.value_type in _TEXT


def _with_one_dictionary(table: Any) -> Any:
    categories = pandas_roles(table.schema)[1]
    for k, field in enumerate(table.schema):
        if field.name in categories and _has_levels(field):
            table = table.set_column(k, field, table.column(k).unify_dictionaries())
    return table


def _for_pandas(text: bytes, table: Any, retyped: Collection[int], *, is_wider: bool) -> bytes:
    """Bring pandas' description of the columns up to date."""
    described, original = json.loads(text), json.loads(text)
    positions = {name: k for k, name in enumerate(table.column_names)}
    for column in described["columns"]:
        k = positions.get(column.get("field_name", column["name"]))
        if k is not None and column["pandas_type"] == "categorical":
            if _has_levels(table.field(k)):
                n_levels = len(ArrowColumn(table.column(k), k).declared_levels())
                column["metadata"]["num_categories"] = n_levels
            else:  # pyarrow lists such levels as they first appear, and a model may have added some
                n_levels = len(table.column(k).unique())
                column["metadata"] |= {"num_categories": n_levels, "ordered": False}
        elif k in retyped:
            column |= {"pandas_type": "object", "numpy_type": "object", "metadata": None}
    if is_wider:  # or pandas would parse every name, the new one too, as a number or a tuple
        described["column_indexes"] = []
    return text if described == original else json.dumps(described).encode()


def _for_polars(field: Any, cells: Any) -> Any:
    """Declare any new levels of an Enum, which polars would otherwise read as null."""
    others = {k: v for k, v in (field.metadata or {}).items() if not k.startswith(b"_PL_ENUM")}
    if others == (field.metadata or {}) or not _has_levels(field):
        return field
    kind = pl.DataFrame(pa.schema([field]).empty_table()).dtypes[0]
    declared = kind.categories.to_list() if isinstance(kind, pl.Enum) else []
    levels = ArrowColumn(cells, field.name).declared_levels()
    if set(levels) <= set(declared):
        return field
    enum = pl.DataFrame(schema={"": pl.Enum(list(dict.fromkeys([*levels, *declared])))})
    new = enum.to_arrow().field(0)
    kind = pa.dictionary(new.type.index_type, field.type.value_type, field.type.ordered)
    return field.with_type(kind).with_metadata(others | new.metadata)
