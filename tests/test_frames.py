"""Frames come back as they went in."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone

import fastimpute as fi
from fastimpute.sklearn import Imputer
from tests.tables import N, data_file, gappy, mixed_frame

LIBRARIES = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow-backed": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "arrow": pa.table,
    "chunked": lambda frame: pa.concat_tables([pa.table(frame)[:1], pa.table(frame)[1:]]),
}
X = [0.0, 0.1, 0.2, 0.1, 5.0, 5.1, 5.2, 5.1]


def cells(frame, name):
    return pa.table(frame)[name].to_pylist()


def types(frame):
    return frame.schema if hasattr(frame, "schema") else list(frame.dtypes)


def two_groups(low, high):
    """The truth, and a column like it that `X` determines, with a gap in each group."""
    return [low] * 4 + [high] * 4, [low] * 3 + [None] + [high] * 3 + [None]


def with_gaps(frame, share=0.1):
    hidden = np.random.default_rng(1).random(frame.shape) < share
    return frame.astype({"flag": "boolean"}).mask(hidden)


@pytest.fixture(params=LIBRARIES)
def convert(request):
    return LIBRARIES[request.param]


def test_every_library_gives_the_same_answer_in_its_own_types(convert):
    frame = with_gaps(mixed_frame().assign(count=lambda f: (f.x * 9).round().astype("Int16")))
    frame["word"] = frame["kind"].astype(object).shift()
    given = convert(frame)
    filled, expected = fi.impute(given, "gaussian"), fi.impute(frame, "gaussian")
    assert (type(filled), types(filled)) == (type(given), types(given))
    for name in frame:
        assert cells(filled, name) == cells(expected, name)
        assert None not in cells(filled, name)
        assert cells(given, name) == cells(frame, name)


def test_a_frame_of_floats_is_filled_like_its_array():
    frame = pd.DataFrame(gappy(), index=pd.Index(np.arange(120) % 7, name="day"))
    frame.columns = pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]], names=["u", "v"])
    frame.attrs["unit"] = "m"
    filled = fi.impute(frame)
    assert_frame_equal(filled, pd.DataFrame(fi.impute(gappy()), frame.index, frame.columns))
    assert filled.attrs == {"unit": "m"}


def test_the_result_shares_no_cell_with_the_input():
    frame = pd.DataFrame({"x": X, "y": [N, *X[1:]]})
    filled = fi.impute(frame)
    filled.iloc[1] = 9
    assert frame.iloc[1].tolist() == [0.1, 0.1]


INTERVALS = pd.interval_range(0, 2)
DAYS = pd.to_datetime(["2020-01-01", "2021-01-01"])


@pytest.mark.parametrize(
    ("low", "high", "dtype"),
    [
        (1, 9, "Int8"),
        (0, 255, "UInt8"),
        (1, 9, "int32[pyarrow]"),
        (False, True, "boolean"),
        (False, True, "bool[pyarrow]"),
        (False, True, object),
        ("a", "b", object),
        ("a", 7, object),
        ("a", "b", "string[python]"),
        ("a", "b", "string[pyarrow]"),
        ("a", "b", pd.ArrowDtype(pa.large_string())),
        ("b", "a", pd.CategoricalDtype(["z", "b", "a"], ordered=True)),
        (3, 2**60 + 1, pd.CategoricalDtype([3, 2**60 + 1])),
        (*INTERVALS, pd.CategoricalDtype(INTERVALS, ordered=True)),
        (*DAYS, pd.CategoricalDtype(DAYS)),
    ],
    ids=str,
)
def test_pandas_types(low, high, dtype, tmp_path):
    truth, column = (pd.Series(one, dtype=object).astype(dtype) for one in two_groups(low, high))
    frame = pd.DataFrame({"x": X, "column": column})
    fi.fit(frame, fi.KNN(3)).save(tmp_path / "model")
    assert_frame_equal(fi.load(tmp_path / "model").transform(frame), frame.assign(column=truth))


@pytest.mark.parametrize("dtype", ["float16", "float32", "Float32", "float[pyarrow]", object])
def test_pandas_float_types(dtype):
    truth, column = (pd.Series(one).astype(dtype) for one in two_groups(0.5, 2.5))
    filled = fi.impute(pd.DataFrame({"x": X, "column": column}), fi.KNN(3))["column"]
    assert filled.dtype == truth.dtype
    assert_allclose(filled.astype(float), truth.astype(float))


@pytest.mark.parametrize(
    ("low", "high", "dtype"),
    [
        (0, 200, pl.UInt8),
        (0.5, 2.5, pl.Float32),
        (Decimal("1.25"), Decimal("7.10"), pl.Decimal(5, 2)),
        (False, True, pl.Boolean),
        ("a", "b", pl.Categorical),
        ("b", "a", pl.Enum(["z", "b", "a"])),
        (1, 9, pa.int8()),
        (Decimal("1.25"), Decimal("7.10"), pa.decimal128(5, 2)),
        ("b", "a", pa.dictionary(pa.int8(), pa.string(), ordered=True)),
        (4, 2, pa.dictionary(pa.int32(), pa.int64())),
    ],
    ids=str,
)
def test_polars_and_arrow_types(low, high, dtype):
    truth, column = two_groups(low, high)
    if isinstance(dtype, pa.DataType):
        frame = pa.table({"x": X, "column": pa.array(column, dtype)}, metadata={"by": "us"})
    else:
        frame = pl.DataFrame({"x": X, "column": pl.Series(column, dtype=dtype)})
    filled = fi.impute(frame, fi.KNN(3))
    assert cells(filled, "column") == truth
    assert pa.table(filled).schema.equals(pa.table(frame).schema, check_metadata=True)


def test_every_marker_is_a_gap():
    objects = pd.DataFrame({"x": pd.Series([1, None, N, pd.NA, pd.NaT, 3], dtype=object)})
    assert fi.impute(objects)["x"].tolist() == [1, 2, 2, 2, 2, 3]
    for make in (pl.DataFrame, pa.table):
        assert cells(fi.impute(make({"x": [1.0, None, N, 3]})), "x") == [1, 2, 2, 3]


def test_large_integers_are_untouched(convert):
    ids = pd.array([2**53 + 1, 5, None], "Int64")
    frame = pd.DataFrame({"id": [2**53 + 1, 5, 7], "other": ids, "x": [1.5, N, 2]})
    filled = fi.impute(convert(frame))
    assert cells(filled, "id")[:2] == cells(filled, "other")[:2] == [2**53 + 1, 5]


def test_other_columns_pass_through_with_one_warning(convert):
    frame = with_gaps(mixed_frame(40)).assign(
        name=[None, *(f"n{k}" for k in range(39))],
        code=[f"c{k}" for k in range(40)],
        when=pd.Series([None, *[datetime.datetime(2020, 1, 1)] * 39]),
        day=[None, "2020-01-02", "2020-01-03", "2020-01-03"] * 10,
        note=[None, *(f"it was not seen on day {k // 3 * 2 + k % 2}" for k in range(39))],
    )
    given = convert(frame)
    with pytest.warns(UserWarning, match="'name'.*'when'.*'day'.*'note'") as caught:
        filled = fi.impute(given, "gaussian")
    [ours] = [one for one in caught if one.category is fi.DataWarning]
    assert "'code'" not in str(ours.message)
    for name in frame.columns[4:]:
        assert cells(filled, name) == cells(given, name)
    assert cells(filled, "x") == fi.impute(frame.iloc[:, :4], "gaussian")["x"].tolist()


def test_unhashable_cells_pass_through():
    frame = pd.DataFrame({"x": [1, N, 3], "lists": [[1], [2], {}]})
    assert fi.impute(frame)["lists"].tolist() == [[1], [2], {}]


def test_empty_columns_stay_empty(convert):
    frame = pd.DataFrame({"x": [1, N, 3], "nothing": None, "text": pd.array([None] * 3, "string")})
    with pytest.warns(UserWarning, match="columns 'nothing', 'text'"):
        filled = fi.impute(convert(frame))
    assert cells(filled, "nothing") == cells(filled, "text") == [None] * 3


def test_options_name_columns(convert):
    frame = pd.DataFrame(
        {"x": [*X[:-1], N], "zone": two_groups(10.0, 30.0)[1], "id": [*list("abcdefg"), None]}
    )
    filled = fi.impute(convert(frame), "mean", categorical=["zone", "id"], bounds={"x": (4, 5)})
    assert [cells(filled, name)[-1] for name in frame] == [4, 10, "a"]
    for option in ({"categorical": ["zoen"]}, {"bounds": {"zoen": (0, 1)}}):
        with pytest.raises(ValueError, match="Did you mean 'zone'"):
            fi.impute(convert(frame[["x", "zone"]]), **option)


def test_bad_frames_are_explained():
    frame = mixed_frame()
    for table, options, message in [
        (frame.set_axis(list("abca"), axis=1), {}, "share a name: 'a'"),
        (frame.assign(y=np.inf), {}, "Column 'y' holds infinity"),
        (frame, {"categorical": "kind"}, r"such as \['kind'\]"),
        (frame, {"categorical": [True, False]}, "not be a mask"),
        (frame[:0], {}, "nothing to learn"),
    ]:
        with pytest.raises(ValueError, match=message):
            fi.impute(table, **options)
    with pytest.raises(TypeError, match="collect"):
        fi.impute(pl.LazyFrame({"x": [1.0]}))


def test_transform_requires_the_fitted_columns():
    frame = mixed_frame()
    model = fi.fit(frame, "gaussian")
    for table, message in [
        (frame.rename(columns={"x": "z"}), "lacks 'x'"),
        (frame.assign(x="far"), "'x' is of type"),
        (np.zeros((1, 4)), "'kind' did not hold numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.transform(table)


def test_a_new_row_gets_a_level_that_its_own_frame_lacks(convert):
    model = fi.fit(mixed_frame(), "gaussian")
    for kinds in ([None, None], pd.Categorical([None, "ant"])):
        rows = pd.DataFrame({"kind": kinds, "x": [3, -3], "flag": [False, True], "y": 2.0})
        assert cells(model.transform(convert(rows)), "kind") == ["cat", "ant"]
    assert len(model.transform(convert(mixed_frame())[:0])) == 0


def test_a_type_that_cannot_hold_the_level_is_named():
    rows = pl.DataFrame({"kind": [None], "x": 3.0, "flag": False, "y": 2.0})
    with pytest.raises(ValueError, match=r"'kind'.*cannot hold.*'cat'"):
        fi.fit(mixed_frame(), "knn").transform(rows.cast({"kind": pl.Enum(["ant"])}))


def test_held_out_errors_go_by_label():
    noise = np.random.default_rng(0).choice(list("pqrs"), 200)
    errors = fi.fit(mixed_frame().assign(noise=noise)).diagnostics.held_out_error
    assert list(errors) == ["kind", "x", "flag", "y", "noise"]
    assert errors["kind"] < 0.3
    assert errors["noise"] == pytest.approx(1, abs=0.1)


def test_the_scikit_learn_imputer_keeps_the_frame(convert):
    frame = convert(with_gaps(mixed_frame()))
    imputer = clone(Imputer("gaussian", bounds={"x": (-1, 1)}))
    expected = fi.impute(frame, "gaussian", bounds={"x": (-1, 1)})
    assert imputer.fit_transform(frame).equals(expected)
    assert imputer.transform(frame).equals(expected)


def by_column_means(X):
    return np.where(np.isnan(X), np.nanmean(X, axis=0), X)


@pytest.mark.parametrize("method", ["mean", by_column_means])
def test_estimated_errors_count_mismatches(convert, method):
    frame = mixed_frame(400)
    frame.loc[:39, "kind"] = None
    report = fi.estimate_error(convert(frame), method, delta=0, bounds={"x": (0, 1)})
    assert set(np.unique(report.matrix)) == {0, 1}
    assert_allclose(report.error[:40], (frame["kind"][40:] != "bee").mean(), atol=0.02)
    assert cells(report.filled, "kind")[:40] == ["bee"] * 40
    new = report.transform(convert(frame[38:42].assign(kind=[None, "ant", "new", "bee"])))
    assert_array_equal(new.error > 0, [True, False, False, False])


def test_errors_of_categories_without_complete_rows():
    frame = with_gaps(mixed_frame(), 0.5)
    with pytest.warns(UserWarning, match="simulated"):
        report = fi.estimate_error(frame, "missforest", folds=2)
    assert set(np.unique(report.matrix[:, report.patterns.tolist().index([1, 0, 0, 0])])) == {0, 1}


def test_compare_counts_mismatches(convert):
    frame = mixed_frame().assign(name=[None, *(f"n{k}" for k in range(199))])
    methods = {"knn": "gower-knn", "means": by_column_means}
    result = fi.compare(convert(frame), methods, scenarios=fi.simulate.MCAR("kind"), n_repeats=1)
    losses = result.to_pandas().set_index("method")["loss[categorical]"]
    hidden = result.replay().hidden[:, 0]
    assert losses["means"] == losses["median"]
    assert losses["means"] ** 2 == pytest.approx((frame["kind"][hidden] != "bee").mean())
    assert result.best == "gower-knn"
    assert fi.compare(convert(frame), ["gaussian"], n_repeats=1).best == "gaussian"


@pytest.mark.filterwarnings("ignore:Gaps are left")
@pytest.mark.parametrize(("name", "column"), [("penguins", "species"), ("titanic", "Sex")])
def test_real_categories_are_recovered_better_than_by_the_mode(name, column):
    truth = pd.read_csv(data_file(f"raw/{name}.csv"))
    frame = truth.copy()
    frame.loc[::4, column] = None
    right = [
        (fi.impute(frame, one)[column] == truth[column])[::4].mean() for one in ("auto", "mean")
    ]
    assert right[0] > right[1] + 0.08


@pytest.mark.parametrize("n_columns", [2, 60])
def test_a_results_axes_are_its_own(n_columns):
    frame = pd.DataFrame(np.arange(6.0 * n_columns).reshape(6, -1) % 7).mask(lambda one: one == 3)
    frame.index = pd.MultiIndex.from_product([[1, 2], list("abc")])
    model = fi.fit(frame, "ppca")
    for result in [fi.impute(frame, "mean"), model.transform(frame), *model.draw(frame, 2)]:
        assert (result.index.names, result.columns.name) == ([None, None], None)
        result.index.names, result.columns.name = ["id", "visit"], "variable"
    assert (frame.index.names, frame.columns.name) == ([None, None], None)


@pytest.mark.parametrize("label", [np.nan, pd.NaT, pd.NA, None], ids=repr)
def test_a_column_may_be_labelled_as_missing(label, tmp_path):
    frame = pd.DataFrame([[k, 2 * k + k % 3] for k in range(60)], dtype=float)
    frame.iloc[::7, 1] = np.nan
    frame.columns = [pd.Timestamp(2020, 1, 1) if label is pd.NaT else 1.5, label]
    expected = fi.impute(frame, "gaussian")
    fi.fit(frame, "gaussian").save(tmp_path / "model.npz")
    assert fi.load(tmp_path / "model.npz").transform(frame).equals(expected)
    assert fi.estimate_error(frame, "gaussian").transform(frame).filled.equals(expected)
    assert fi.impute(frame, "gaussian", keep=[frame.columns[1]]).equals(frame)
    with pytest.raises(ValueError, match="share a name"):
        fi.impute(frame.iloc[:, [0, 1, 1]])
