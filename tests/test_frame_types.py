"""Exact numbers, orders and subclasses survive, and a batch need not repeat the fitted types."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import fastimpute as fi
from tests.tables import N

FAR = 2**60 + 1
EXACT = {
    "nullable": lambda cells: pd.DataFrame({"c": pd.array(cells, "Int64")}),
    "objects": lambda cells: pd.DataFrame({"c": pd.Series(cells, dtype=object)}),
    "polars": lambda cells: pl.DataFrame({"c": cells}),
    "arrow": lambda cells: pa.table({"c": cells}),
}


def cells(frame, name="c"):
    column = frame[name]
    return column.to_pylist() if isinstance(frame, pa.Table) else column.to_list()


@pytest.mark.parametrize("library", EXACT)
def test_long_integers_are_averaged_exactly(library, tmp_path):
    make = EXACT[library]
    fi.fit(make([FAR, FAR + 6]), "mean").save(tmp_path / "model")
    assert cells(fi.load(tmp_path / "model").transform(make([None, 0]))) == [FAR + 3, 0]
    assert cells(fi.impute(make([FAR, FAR + 4000, None]), bounds=(0, FAR + 1023)))[2] == FAR + 1023


@pytest.mark.parametrize("library", EXACT)
@given(st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1, max_size=6))
def test_a_drawn_integer_is_an_observed_one(library, numbers):
    filled = cells(fi.impute(EXACT[library]([*numbers, None]), "mice"))
    assert filled[:-1] == numbers
    assert filled[-1] in numbers


def test_long_integers_in_arrays():
    masked = np.ma.array([[FAR], [0]], mask=[[False], [True]], hard_mask=True)
    assert fi.impute(masked).tolist() == [[FAR], [FAR]]
    assert masked.mask[1, 0]
    model = fi.fit(EXACT["polars"]([FAR, FAR + 4096]), "mean")
    assert model.transform([[N]])[0, 0] == float(FAR + 2048)


@pytest.mark.parametrize("library", ["objects", "polars", "arrow"])
@pytest.mark.parametrize("whole", ["1", "12345678901234567"])
def test_decimals_keep_their_places(library, whole):
    given = [Decimal(f"{whole}.10"), Decimal(f"{whole}.10"), Decimal(f"{whole}.20"), None]
    assert repr(cells(fi.impute(EXACT[library](given), "mean"))[3]) == f"Decimal('{whole}.13')"


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
def test_decimals_keep_within_their_precision_and_bounds(make):
    column = pa.array([*map(Decimal, "2468" * 9), None, None], pa.decimal128(2, 1))
    frame = make({"c": column, "x": [*[1.0, 2, 3, 4] * 9, 9, -9]})
    assert cells(fi.impute(frame, "gaussian"))[-2:] == [Decimal("9.9"), Decimal("-9.9")]
    bounded = fi.impute(frame, "gaussian", bounds={"c": (0.04, 7.77)})
    assert cells(bounded)[-2:] == [Decimal("7.7"), Decimal("0.1")]


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        ("a", pa.string_view()),
        ("a", pa.dictionary(pa.uint32(), pa.string_view())),
        (Decimal("1.5"), pa.decimal256(60, 1)),
        (np.float16(1.5), pa.float16()),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:Every gap gets its column's only value")
def test_rarer_arrow_types(value, kind):
    if pa.types.is_dictionary(kind):
        codes = pa.array([0, None, 0], kind.index_type)
        column = pa.DictionaryArray.from_arrays(codes, pa.array([value], kind.value_type))
    else:
        column = pa.array([value, None, value], kind)
    table = pa.table({"c": column, "when": pa.array(range(3), pa.timestamp("s", "+05:45"))})
    filled = fi.impute(table)
    assert (filled.schema, cells(filled)) == (table.schema, [value] * 3)


def test_an_arrow_table_is_read_as_the_pandas_frame_it_stores():
    frame = pd.DataFrame({"x": [1, N, 3, 4], "y": [1, 2, 3, 9.0]}, index=[0, 20, 25, 40])
    table, model = pa.Table.from_pandas(frame), fi.fit(frame, "gaussian")
    assert_frame_equal(fi.impute(table, "gaussian").to_pandas(), model.transform(frame))
    assert_frame_equal(model.transform(table).to_pandas(), model.transform(frame))
    coded = pa.Table.from_pandas(pd.DataFrame({"c": pd.Categorical([1, 9, 9, None])}))
    decoded = coded.set_column(0, "c", coded["c"].cast(pa.int64()))  # as Parquet gives it back
    assert cells(fi.impute(decoded, "mean")) == [1, 9, 9, 9]


@pytest.mark.parametrize("convert", [pd.DataFrame, pa.table])
@pytest.mark.parametrize("own", ["", "S", "L", "SL", "LS"])
def test_a_gained_level_takes_its_place_in_the_order(convert, own, tmp_path):
    def frame(values, levels):
        return convert(pd.DataFrame({"c": pd.Categorical(values, list(levels), ordered=True)}))

    fi.fit(frame(list("SMML"), "SML"), "mean").save(tmp_path / "model")
    filled = fi.load(tmp_path / "model").transform(frame([None, *own], own))
    expected = sorted([*own, "M"], key=("LMS" if own == "LS" else "SML").index)
    assert pa.table(filled)["c"].chunk(0).dictionary.to_pylist() == expected


def test_a_place_that_the_model_does_not_know_is_warned_of():
    model = fi.fit(pd.DataFrame({"c": list("SMML")}), "mean")
    with pytest.warns(fi.DataWarning, match="'c' gains the level 'M'"):
        model.transform(pd.DataFrame({"c": pd.Categorical([None, "L"], ordered=True)}))


BLANKS = [
    *(
        pd.Series([None], dtype=one)
        for one in (float, object, "Int8", "string", "M8[s]", "category")
    ),
    *(pl.Series([None], dtype=one) for one in (pl.Null, pl.Float64, pl.Int64, pl.String)),
    *(pa.array([None], one) for one in (pa.null(), pa.float64(), pa.string())),
]


@pytest.mark.parametrize(
    "blank", BLANKS, ids=lambda one: str(getattr(one, "dtype", None) or one.type)
)
@pytest.mark.parametrize("value", ["word", "007", 2.0])
def test_a_column_of_gaps_may_have_any_type(blank, value):
    make = {pd.Series: pd.DataFrame, pl.Series: pl.DataFrame}.get(type(blank), pa.table)
    model = fi.fit(pd.DataFrame({"c": [value] * 3, "x": [1.0, 2, 3]}), "mean")
    assert cells(model.transform(make({"c": blank, "x": [1.0]}))) == [value]


def test_booleans_in_a_column_of_gaps_stay_booleans():
    model = fi.fit(pd.DataFrame({"c": [True, True, False]}), "mean")
    assert model.transform(pd.DataFrame({"c": [N]}))["c"].tolist()[0] is True


def test_levels_that_a_batch_read_as_numbers_are_recognised():
    model = fi.fit(pd.DataFrame({"c": ["1", "2", "2a"] * 9, "x": [10.0, 20, 30] * 9}), fi.KNN(1))
    filled = model.transform(pd.DataFrame({"c": [1, 2, N], "x": [N, N, 10]}))
    assert filled.to_numpy().tolist() == [[1, 10], [2, 20], [1, 10]]


@pytest.mark.filterwarnings("ignore:Every gap gets its column's only value")
def test_subclasses_stay():
    class Measured(pd.DataFrame):
        _metadata = ["unit"]  # noqa: RUF012

        @property
        def _constructor(self):
            return Measured

    class Eager(pl.DataFrame):
        pass

    class Grid(np.ndarray):
        pass

    frame = Measured({"c": [1, N]})
    frame.unit = "m"
    for table in frame, Eager({"c": [1, None]}), np.array([[1], [N]]).view(Grid):
        filled = fi.impute(table)
        assert (type(filled), np.asarray(filled).tolist()) == (type(table), [[1], [1]])
    assert fi.impute(frame).unit == "m"


@pytest.mark.parametrize("library", ["objects", "polars", "arrow"])
@pytest.mark.parametrize(
    ("fitted", "expected"),
    [([FAR] * 2, FAR), ([1, 2, 2], 2), ([Decimal("1.10"), Decimal("2.20")], Decimal("1.65"))],
)
def test_a_column_without_a_type_takes_the_fitted_one(library, fitted, expected):
    make = EXACT[library]
    assert repr(cells(fi.fit(make(fitted), "mean").transform(make([None])))) == repr([expected])


def test_a_gained_bin_is_an_interval():
    bins = pd.cut([1, 1, 5], [0, 3, 6])
    new = pd.DataFrame({"c": bins.remove_categories(bins[0])})
    filled = fi.fit(pd.DataFrame({"c": bins}), "mean").transform(new)
    assert_frame_equal(filled, pd.DataFrame({"c": bins}))
    assert fi.impute(pa.table(filled)).equals(pa.table(filled))


def test_sparse_columns_are_filled():
    frame = pd.DataFrame({"c": pd.arrays.SparseArray([0, N, 4.0], fill_value=0)})
    assert_frame_equal(fi.impute(frame), frame.fillna(2).astype(frame.dtypes))
