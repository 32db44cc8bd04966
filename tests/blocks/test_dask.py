"""Dask collections, on its threaded scheduler."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastimpute as fi
from fastimpute._blocks import fitting
from fastimpute.sklearn import Imputer
from tests.contract.traits import DRAW_AT_RANDOM, MAY_NOT_CONVERGE
from tests.tables import N, awkward_tables, gappy, hide, low_rank, mixed_frame, scaled_error

EXACT = ["mean", "gaussian", "oli", fi.OLI(0.1, lasso=0.01, output="matrix"), fi.Gaussian(0.3)]


@pytest.fixture
def small_samples(monkeypatch):
    monkeypatch.setattr(fitting, "_SAMPLE_ROWS", (300, 300))


def gappy_frame(n_rows=400):
    frame = mixed_frame(n_rows).astype({"flag": "boolean", "x": "float32"})
    frame["word"] = pd.array(np.where(frame["y"] > 0, "up", "down"), dtype="string[pyarrow]")
    frame["count"] = pd.array((3 * frame["y"]).round(), dtype="Int32")
    return frame.mask(np.random.default_rng(1).random(frame.shape) < 0.15)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("method", EXACT, ids=str)
def test_fits_by_sums_equal_the_whole_fit(method, standardize, instruction_set):
    X = np.c_[gappy(2500, 5) * [1, 10, 1, 0.1, 1] + 100, hide(np.ones(2500))]
    X[:700, 1] = X[3] = N
    lazy = da.from_array(X, chunks=((0, 700, 1, *[200] * 8, 199), 4))
    model, whole = (fi.fit(table, method, standardize=standardize) for table in (lazy, X))
    assert_allclose(model.transform(lazy).compute(), whole.transform(X), rtol=1e-10)
    assert_allclose(model.diagnostics.history, whole.diagnostics.history, rtol=1e-9)
    assert model.diagnostics.chosen == pytest.approx(whole.diagnostics.chosen)
    assert model.diagnostics.n_fallbacks == whole.diagnostics.n_fallbacks


@pytest.mark.filterwarnings(MAY_NOT_CONVERGE)
@given(awkward_tables(), st.integers(1, 6), st.sampled_from(["mean", fi.Gaussian(0.2, 3)]))
def test_any_split_gives_the_whole_fit(X, n_rows, method):
    filled = fi.impute(da.from_array(X, chunks=n_rows), method).compute()
    assert_allclose(filled, fi.impute(X, method), atol=1e-7 * np.nanmax(np.abs(X)))


@pytest.mark.parametrize("size", [1e-300, 1e307])
def test_extreme_sizes_are_pooled_without_overflow(size):
    X = np.sort(gappy(60, 3), axis=0)[::-1] * size
    X = hide(X[~np.isnan(X).any(axis=1)])
    assert_allclose(fi.impute(da.from_array(X, 7), "gaussian").compute(), fi.impute(X, "gaussian"))


def test_every_model_transforms_block_by_block(method):
    X = gappy(200).astype(np.float32)
    model, lazy = fi.fit(da.from_array(X, 70), method), da.from_array(X, chunks=(60, 4))
    result = model.transform(lazy)
    assert (result.chunks, result.dtype) == (lazy.chunks, lazy.dtype)
    filled = result.compute()
    assert np.isfinite(filled).all()
    n_same = 60 if method in DRAW_AT_RANDOM else 200
    assert_allclose(filled[:n_same], fi.fit(X, method).transform(X[:n_same]), rtol=1e-6)


def test_random_draws_differ_between_blocks():
    model, rows = fi.fit(gappy(), "mice"), gappy(40, seed=5)
    first, second = np.split(model.transform(da.from_array(np.r_[rows, rows], 40)).compute(), 2)
    assert not np.array_equal(first, second)


def test_transform_reads_nothing_until_it_is_computed():
    X, reads = gappy(), []
    lazy = da.from_array(X, 40).map_blocks(lambda block: reads.append(1) or block, meta=X[:0])
    result = fi.fit(X, "knn").transform(lazy)
    assert reads == []
    result.blocks[1].compute()
    assert reads == [1]


@pytest.mark.parametrize(("method", "n_fixed"), [("mean", 1), ("gaussian", 3), ("oli", 2)])
def test_an_iteration_costs_one_pass(method, n_fixed):
    X, reads = gappy(), []
    lazy = da.from_array(X, 40).map_blocks(lambda block: reads.append(1) or block, meta=X[:0])
    n_iter = fi.fit(lazy, method).diagnostics.n_iter
    assert len(reads) == 3 * (n_fixed + n_iter)


@pytest.mark.parametrize("method", ["auto", "knn", "median", fi.OLI(n_starts=2)], ids=str)
def test_other_methods_fit_on_a_sample_and_say_so(method, small_samples):
    truth = low_rank(2000)
    truth = truth[np.argsort(truth[:, 0])]  # the first rows would be a poor sample
    X = hide(truth)
    with pytest.warns(UserWarning, match="sample of 300 of the 2,000 rows"):
        model = fi.fit(da.from_array(X, 300), method)
    assert model.diagnostics.chosen["sample_rows"] == 300
    whole = scaled_error(fi.impute(X, method), truth, X)
    assert scaled_error(model.transform(X), truth, X) < 1.25 * whole


@pytest.mark.filterwarnings("ignore:.*random sample")
@pytest.mark.parametrize("method", ["knn", "missforest", "auto"])
def test_what_a_sample_misses_is_still_filled(method, small_samples):
    frame = gappy_frame(6000)
    frame["kind"] = frame["kind"].cat.add_categories(["asp", "elk"])
    frame.loc[[10, 20], "kind"] = ["asp", "elk"]
    frame["rare"] = np.r_[4, 6, np.full(5998, N)]
    filled = fi.impute(dd.from_pandas(frame, 3), method).compute()
    assert filled["rare"].tolist() == [4, 6, *[5] * 5998]
    hidden = frame["kind"].isna()
    assert (filled["kind"].astype(str) == mixed_frame(6000)["kind"])[hidden].mean() > 0.85


@pytest.mark.parametrize("method", ["gaussian", "oli", "knn", "auto"])
def test_a_frame_comes_back_as_a_lazy_frame(method):
    frame = gappy_frame().sort_values("kind").set_axis(np.arange(400) * 2)  # levels are far apart
    lazy = dd.from_pandas(frame, 5)
    result = fi.impute(lazy, method, bounds={"y": (-2, 2)})
    assert isinstance(result, dd.DataFrame)
    assert result.divisions == lazy.divisions
    pd.testing.assert_frame_equal(result.compute(), fi.impute(frame, method, bounds={"y": (-2, 2)}))


def test_a_frame_read_from_text_files(tmp_path):
    frame = gappy_frame()[["kind", "x", "y", "word"]]
    frame.to_csv(tmp_path / "table.csv", index=False)
    lazy = dd.read_csv(tmp_path / "table.csv", blocksize=3000)
    filled = fi.impute(lazy, "gaussian").compute()
    pd.testing.assert_frame_equal(filled, fi.impute(lazy.compute(), "gaussian"))


def test_objects_that_are_text_in_a_later_partition_only():
    frame = pd.DataFrame(
        {"x": np.arange(40.0) % 20, "word": [None] * 20 + ["a", "b", "a", "a"] * 5}
    )
    with dask.config.set({"dataframe.convert-string": False}):
        filled = fi.impute(dd.from_pandas(frame.astype({"word": object}), 2), "mean").compute()
    assert filled["word"][:20].tolist() == ["a"] * 20


def test_gaps_that_are_left_get_one_warning():
    frame = gappy_frame()
    frame["id"] = pd.array([None, *(f"case {k}" for k in range(399))], dtype="string[pyarrow]")
    frame["blank"] = N
    with pytest.warns(UserWarning, match="left") as caught:
        filled = fi.impute(dd.from_pandas(frame, 8), "gaussian").compute()
    (message,) = (str(one.message) for one in caught)
    assert "'blank'" in message
    assert "'id' (over 100 distinct values)" in message
    assert filled.isna().sum().loc[lambda n: n > 0].to_dict() == {"id": 1, "blank": 400}


def test_categories_in_an_array_of_unknown_length():
    X = hide(np.c_[low_rank(300, 3), np.arange(300) // 100 * 5])
    lazy = da.from_array(X, 50)
    filled = fi.impute(lazy[da.arange(300, chunks=50) >= 0], "gaussian", categorical=[3])
    assert_allclose(filled.compute(), fi.impute(X, "gaussian", categorical=[3]))


def test_masked_chunks():
    X = gappy()
    masked = da.ma.masked_invalid(da.from_array(X, 50))
    assert_array_equal(fi.impute(masked, "median").compute(), fi.impute(X, "median"))


def test_errors_name_the_block_and_come_early_where_they_can():
    X = gappy()
    model = fi.fit(X, "mean")
    with pytest.raises(ValueError, match=r"has 5 columns, .* fitted on 6 columns"):
        model.transform(da.from_array(X[:, :5]))
    with pytest.raises(ValueError, match="2-D"):
        fi.impute(da.zeros(5))
    with pytest.raises(ValueError, match="nothing to learn"):
        fi.impute(da.zeros((0, 3)))
    with pytest.raises(ValueError, match="out needs"):
        fi.impute(da.from_array(X), out=np.empty_like(X))
    X[107, 2] = np.inf
    with pytest.raises(ValueError, match=r"block 2 .* Column 2 holds infinity in row 7"):
        fi.impute(da.from_array(X, 50))


def test_a_gathered_array_keeps_its_mask():
    X = gappy()
    masked = da.from_array(np.ma.masked_equal(np.nan_to_num(X, nan=-99), -99), 50)
    assert_array_equal(fi.estimate_error(masked, "mean").filled, fi.impute(X, "mean"))
    assert_array_equal(Imputer("mean").fit_transform(masked), fi.impute(X, "mean"))


def test_what_cannot_take_a_dask_frame_says_so():
    frame = gappy_frame(50)
    lazy, imputer = dd.from_pandas(frame, 2), Imputer("mean").fit(frame)
    for call in fi.compare, fi.estimate_error, imputer.transform, imputer.fit:
        with pytest.raises(TypeError, match="take a Dask frame"):
            call(lazy)
    for series in lazy["x"], frame.index:
        with pytest.raises(ValueError, match="to_frame"):
            fi.impute(series)


def test_booleans_that_dask_turns_into_text():
    frame = pd.DataFrame({"y": [9.0, 1, 9, 1, N, N, 9, 1], "q": [True, False] * 3 + [None] * 2})
    lazy, expected = dd.from_pandas(frame, 4), fi.impute(frame, "gaussian")
    assert lazy["q"].dtype == "string"
    pd.testing.assert_frame_equal(fi.fit(lazy, "gaussian").transform(frame), expected)
    filled = fi.fit(frame, "gaussian").transform(lazy).compute()
    assert_array_equal(filled["y"], expected["y"])
    assert filled["q"].tolist() == ["True", "False"] * 4


def test_a_level_that_a_frame_lacks_is_declared_in_every_partition():
    frame = pd.DataFrame({"x": np.arange(30.0), "size": pd.cut(range(30), 3, labels=list("SML"))})
    new = frame.assign(size=frame["size"].cat.remove_categories("L"))
    filled = fi.fit(frame, "knn").transform(dd.from_pandas(new, 3))
    assert filled.dtypes["size"] == frame["size"].dtype
    pd.testing.assert_frame_equal(filled.compute(), frame)


def test_a_partition_is_the_same_however_it_is_reached():
    frame = gappy_frame(120)
    filled = fi.fit(frame, "mice").transform(dd.from_pandas(frame, 3))
    pd.testing.assert_frame_equal(filled.partitions[1].compute(), filled.compute()[40:80])


def test_integers_stay_whole_after_a_merge():
    left = pd.DataFrame({"key": range(40), "x": np.sqrt(range(40))})
    right = pd.DataFrame({"key": range(25), "count": np.arange(25) // 2})
    merged = dd.from_pandas(left, 4).merge(right, how="left", on="key")
    with pytest.warns(fi.DataWarning, match="'count' where 'key' is above 24"):
        filled = fi.impute(merged, "gaussian")
    assert filled.compute().dtypes.equals(merged.dtypes)


def test_parquet_files_that_dask_merges(tmp_path):
    dd.from_pandas(gappy_frame(), 8).to_parquet(tmp_path)
    lazy = dd.read_parquet(tmp_path, calculate_divisions=True)[["x", "y"]]
    filled = fi.impute(lazy, "gaussian").loc[90:310].compute()
    pd.testing.assert_frame_equal(filled, fi.impute(lazy.compute(), "gaussian").loc[90:310])


def numbered_rows(source, folder):
    """Row k holds k twice, but for gaps in "x". Some sources repeat their index labels."""
    frame = pd.DataFrame({"x": np.where(np.arange(90) % 7, np.arange(90.0), N), "k": range(90)})
    if source == "known divisions":
        return dd.from_pandas(frame.set_axis(np.arange(90) // 4), 6)
    if source == "unsorted":
        return dd.from_pandas(frame.set_axis(np.arange(90) % 4), 6, sort=False)
    for start in range(0, 90, 15):
        part = frame[start : start + 15]
        getattr(part, f"to_{source}")(folder / f"{start:02}.{source}", index=False)
    return getattr(dd, f"read_{source}")(str(folder / f"*.{source}"))


@pytest.mark.parametrize("source", ["csv", "parquet", "known divisions", "unsorted"])
def test_a_lazy_result_stays_aligned_with_its_input(source, tmp_path):
    lazy = numbered_rows(source, tmp_path)
    filled, expected = fi.impute(lazy, "mean"), fi.impute(lazy.compute(), "mean")["x"].to_numpy()
    assigned = lazy.assign(x=filled["x"]).compute()
    assert_array_equal(assigned["k"], range(90))
    assert_allclose(assigned["x"], expected)
    assert_allclose((filled["x"] - lazy["k"]).compute(), expected - range(90), atol=1e-9)
    assert_array_equal(lazy[filled["x"] > 50]["k"].compute(), np.flatnonzero(expected > 50))
    assert_array_equal(filled[lazy["x"].isna()]["k"].compute(), range(0, 90, 7))


@pytest.mark.parametrize("levels", [["p", "q"], [3, 8]])
def test_unknown_categories(levels):
    column = pd.Series([levels[0]] * 3 + [levels[1], None, None, None, None, None]).convert_dtypes()
    lazy = dd.from_pandas(column.to_frame("c"), 3).astype({"c": "category"})
    filled = fi.impute(lazy, "mean").compute()["c"]
    assert filled.dtype == "category"
    assert filled.tolist() == [levels[0]] * 3 + [levels[1]] + [levels[0]] * 5


def test_gained_levels_keep_their_order_and_blank_columns_their_declared_type():
    sizes = pd.Categorical(list("SMML"), list("SML"), ordered=True)
    model = fi.fit(pd.DataFrame({"size": sizes, "word": "a"}), "mean")
    new = pd.DataFrame({"size": sizes.remove_categories("M"), "word": N})
    lazy = model.transform(dd.from_pandas(new, 2))
    filled = lazy.compute()
    assert filled.dtypes.equals(lazy.dtypes)
    assert (filled["size"].dtype, filled["word"].tolist()) == (sizes.dtype, ["a"] * 4)


def test_long_integers_are_exact_across_partitions():
    column = pd.array([2**60 + 1, None, None, 2**60 + 5], "Int64")
    filled = fi.impute(dd.from_pandas(pd.DataFrame({"c": column}), 4), "mean").compute()
    assert filled["c"].tolist()[1:3] == [2**60 + 3] * 2


def test_a_forests_sample_is_as_small_as_its_trees_need(monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_MODEL_BYTES", 400_000)
    with pytest.warns(fi.DataWarning, match="sample of 500 of"):
        model = fi.fit(da.from_array(gappy(3000, 5), 1000), fi.MissForest(10, trees="extra"))
    assert len(pickle.dumps(model)) < 450_000
