"""Parquet files: a column that is not filled keeps its bytes."""

import datetime
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

from fastimpute._cli.parquet import thrift

X = [1.0, None, 3, 4, 5, 2]
OTHERS = {
    "far": pa.array([datetime.datetime(9999, 12, 31)] * 5 + [None], pa.timestamp("us")),
    "fine": pa.array(range(6), pa.timestamp("ns", "-03:30")),
    "wide": pa.array([Decimal("1e45")] * 6, pa.decimal256(50, 2)),
    "nested": pa.array([{"a": [1, None], "b": {"c": "d"}}] * 5 + [None]),
    "map": pa.array([[("k", 1)]] * 6, pa.map_(pa.string(), pa.int8())),
    "bytes": pa.array([b"\xff\0"] * 5 + [None], pa.binary(2)),
    "span": pa.array(range(6), pa.duration("s")),
    "nothing": pa.nulls(6),
}


@pytest.fixture
def fill_file(run):
    def fill_file(*flags, target="out.parquet"):
        outcome = run("fill", "in.parquet", "-o", target, *(flags or ["-m", "mean"]))
        assert outcome.status == 0, outcome.err
        return outcome.err

    return fill_file


def chunks(path):
    """Give each column chunk's codec and bytes, by row group and name."""
    data, metadata, found = Path(path).read_bytes(), pq.read_metadata(path), {}
    for group in range(metadata.num_row_groups):
        for k in range(metadata.num_columns):
            chunk = metadata.row_group(group).column(k)
            start = chunk.dictionary_page_offset or chunk.data_page_offset
            content = data[start : start + chunk.total_compressed_size]
            found[group, chunk.path_in_schema] = chunk.compression, content
    return found


@pytest.mark.parametrize("int96", [False, True])
@pytest.mark.parametrize("codec", ["none", "gzip", "zstd"])
def test_other_columns_keep_their_bytes(fill_file, codec, int96):
    table = pa.table({**OTHERS, "x": X, "last": [[1]] * 6}, metadata={"by": "us"})
    options = {"use_deprecated_int96_timestamps": int96, "write_page_index": True}
    pq.write_table(table, "in.parquet", row_group_size=4, compression=codec, **options)
    fill_file()
    before, after = chunks("in.parquet"), chunks("out.parquet")
    assert [key for key in before if before[key] != after[key] and key[1] != "x"] == []
    assert [after[key][0] for key in before] == [compression for compression, _ in before.values()]
    old, new = pq.read_table("in.parquet"), pq.read_table("out.parquet")
    assert new.schema.equals(old.schema, check_metadata=True)
    assert new.drop_columns("x").equals(old.drop_columns("x"))
    assert new["x"].to_pylist() == [1, 3, 3, 4, 5, 2]


def test_a_footer_is_written_as_it_was_read(run):
    pq.write_table(pa.table({**OTHERS, **{f"c{k}": X for k in range(20)}}), "in.parquet")
    data = Path("in.parquet").read_bytes()
    footer = data[-8 - int.from_bytes(data[-8:-4], "little") : -8]
    assert thrift.encode(thrift.decode(footer)) == footer


def test_any_type_can_be_written_as_text(fill_file):
    pq.write_table(pa.table({**OTHERS, "x": X}), "in.parquet")
    fill_file(target="out.csv")
    first = pd.read_csv("out.csv", dtype=str).iloc[0]
    assert first["far"].startswith("9999-12-31")
    assert first["fine"].startswith("1969-12-31 20:30:00")
    assert first["wide"] == "1" + "0" * 45 + ".00"


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        (Decimal("1.25"), pa.decimal128(3, 2)),
        (Decimal("1.25"), pa.decimal256(50, 2)),
        (2**63 + 1, pa.uint64()),
        ("a", pa.string_view()),
        ("a", pa.dictionary(pa.int32(), pa.string())),
        (True, pa.bool_()),
    ],
    ids=str,
)
def test_a_filled_column_keeps_its_type(fill_file, value, kind):
    pq.write_table(pa.table({"c": pa.array([value, None] * 3, kind), "x": X}), "in.parquet")
    fill_file()
    result = pq.read_table("out.parquet")["c"]
    assert (result.type, result.to_pylist()) == (kind, [value] * 6)


def test_a_file_of_another_writer_gains_a_column(fill_file):
    day = datetime.datetime(2020, 1, 2, tzinfo=datetime.timezone.utc)
    rows = {"x": [None, *np.arange(39.0)], "y": np.arange(40) % 7, "day": day, "k": "a"}
    pl.DataFrame(rows).cast({"k": pl.Enum(["b", "a"])}).write_parquet(
        "in.parquet", row_group_size=9
    )
    fill_file("-m", "mean", "--max-error=9")
    before, after = pl.read_parquet("in.parquet"), pl.read_parquet("out.parquet")
    assert after.drop("estimated_error").equals(before.fill_null(19.0))
    assert after.schema["k"] == before.schema["k"]
    assert pq.read_table("out.parquet")["estimated_error"][0].as_py() > 0


def test_what_pandas_wrote_is_honoured(fill_file):
    frame = pd.DataFrame(
        {
            "code": pd.Categorical([10, 10, 90, None, 90, 10]),
            "size": pd.Categorical(["S", "L", "L", "L", None, "S"], ["S", "M", "L"], ordered=True),
            "month": pd.PeriodIndex(["2020-01", None] * 3, freq="M"),
        },
        index=[5.0, np.nan, 7, 1, 2, 3],
    )
    frame.to_parquet("in.parquet")
    fill_file()
    result = pd.read_parquet("out.parquet")
    assert result.pop("code").tolist() == [10, 10, 90, 10, 90, 10]
    assert_frame_equal(result, frame.drop(columns="code").fillna({"size": "L"}))


def test_an_ordered_level_from_a_model_takes_its_place(fill_file):
    sizes = pd.Categorical(list("SMMML"), list("SML"), ordered=True)
    pd.DataFrame({"size": sizes}).to_parquet("in.parquet")
    fill_file("-m", "mean", "--save-model=model.npz")
    pd.DataFrame({"size": sizes.remove_categories("M")}).to_parquet("in.parquet")
    fill_file("--model=model.npz")
    assert_frame_equal(pd.read_parquet("out.parquet"), pd.DataFrame({"size": sizes}))


def test_totals_do_not_enter_the_fit(fill_file):
    pq.write_table(pa.table({"k": [*"abcdef", "Total"], "x": [*X, 15]}), "in.parquet")
    assert "Row 7: copied as totals" in fill_file()
    assert pq.read_table("out.parquet")["x"].to_pylist() == [1, 3, 3, 4, 5, 2, 15]


def test_what_only_pandas_understands_is_written_as_it_shows_it(fill_file):
    time = pd.Timestamp("2020-01-02 03:04:05.123456789")
    frame = pd.DataFrame({"month": pd.Period("2020-01"), "time": time, "raw": b"ab", "x": X})
    frame.to_parquet("in.parquet", use_deprecated_int96_timestamps=True)
    command = [sys.executable, "-m", "fastimpute", "fill", "in.parquet"]  # without pandas loaded
    lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    assert lines[1] == "2020-01,2020-01-02T03:04:05.123456789,ab,1.0"


def test_pandas_opens_numbered_columns_beside_an_added_one(fill_file):
    pd.DataFrame({0: X * 2, 1: range(12)}).to_parquet("in.parquet")
    fill_file("-m", "mean", "--max-error=9")
    assert pd.read_parquet("out.parquet").shape == (12, 3)


@pytest.mark.parametrize("target", ["out.parquet", "out.csv"])
def test_a_model_fills_text_where_the_file_has_only_nan(fill_file, target):
    pd.DataFrame({"k": ["a"] * 6, "x": X}).to_parquet("in.parquet")
    fill_file("-m", "mean", "--save-model=model.npz")
    pd.DataFrame({"k": [np.nan], "x": 1.0}).to_parquet("in.parquet")
    fill_file("--model=model.npz", target=target)
    assert getattr(pd, f"read_{target[4:]}")(target)["k"].tolist() == ["a"]
