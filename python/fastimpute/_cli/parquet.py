"""Parquet files. Their schema and metadata are written back as they were read."""

from typing import BinaryIO

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from .._table.series import ArrowColumn
from .notation import sentinels
from .reading import Reading
from .source import Fills, Source, find_columns


class Parquet(Source):
    """A Parquet file, in which gaps are nulls, NaN, or whatever ``--missing`` names."""

    format = "parquet"

    def __init__(self, data: bytes, reading: Reading) -> None:
        try:
            self._table = pq.ParquetFile(pa.BufferReader(data)).read()
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"The file is not Parquet, or is damaged: {error}") from None
        self.frame = pl.DataFrame([_with_nulls(one, reading) for one in pl.DataFrame(self._table)])
        names, self.notes = self.frame.columns, []
        index = (self._table.schema.pandas_metadata or {}).get("index_columns", [])
        self.kept = {
            name: "row names" for name in names if name in index and reading.row_names is None
        }
        self.kept |= dict.fromkeys(names[: bool(reading.row_names)], "row names")
        self.kept |= dict.fromkeys(find_columns(reading.keep, names, "--keep"), "--keep")
        self.categorical = find_columns(reading.categorical, names, "--categorical")

    def write(self, file: BinaryIO, fills: Fills, added: pl.Series | None) -> None:
        changed = {
            self.frame.columns.index(name): ArrowColumn(self._table[name], name).with_cells(
                rows, np.asarray(values.to_numpy())
            )
            for name, (rows, values) in fills.items()
        }
        table = ArrowColumn.join(self._table, changed)
        if added is not None:
            table = table.append_column(added.name, added.to_arrow())
        pq.write_table(table, file)


def _with_nulls(column: pl.Series, reading: Reading) -> pl.Series:
    column = column.fill_nan(None) if column.dtype.is_float() else column
    if not reading.missing:
        return column
    if column.dtype.is_numeric():
        is_gap = column.cast(pl.Float64).is_in(sentinels(reading))
    elif column.dtype in (pl.String, pl.Categorical, pl.Enum):
        is_gap = column.cast(pl.String).is_in(reading.missing)
    else:
        return column
    return pl.select(pl.when(~is_gap).then(column).alias(column.name)).to_series()
