"""Categories inform, and are filled by, every method."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import fastimpute as fi
from tests.contract.traits import IGNORE_OTHER_COLUMNS, MAY_NOT_CONVERGE
from tests.tables import N, mixed_frame

pytestmark = pytest.mark.filterwarnings(MAY_NOT_CONVERGE)


def test_categories_are_predicted_and_predict(method):
    truth = mixed_frame()
    frame = truth.copy()
    frame.loc[:29, "kind"], frame.loc[30:59, ["x", "y"]] = None, N
    filled = fi.impute(frame, method)
    assert (filled.dtypes == truth.dtypes).all()
    assert_frame_equal(filled.where(frame.notna(), frame), frame)
    if method in IGNORE_OTHER_COLUMNS:
        assert set(filled["kind"][:30]) == {frame["kind"].mode()[0]}
        return
    assert (filled["kind"] == truth["kind"])[:30].mean() > 0.6
    assert (filled["x"] - truth["x"])[30:60].std() < 0.8 * truth["x"].std()


def test_ordered_categories_keep_their_type(method):
    sizes = pd.Categorical(["low", "high", None], ["low", "mid", "high"], ordered=True)
    filled = fi.impute(pd.DataFrame({"size": sizes, "x": [1, 3, 2]}), method)
    assert filled["size"].dtype == sizes.dtype
    assert filled["size"][2] in ("low", "high")


def test_only_observed_levels_are_used(method):
    levels = pd.Categorical(["a"] * 50 + ["b"] * 50 + ["c"] + [None] * 5, list("dabc"))
    filled = fi.impute(pd.DataFrame({"level": levels, "x": np.sin(np.arange(106))}), method)
    assert set(filled["level"]) == set("abc")
    assert list(filled["level"].cat.categories) == list("dabc")


def test_an_unseen_level_stays_and_labels_do_not_matter(method, tmp_path):
    frame = pd.DataFrame({"level": list("abab"), "x": [1.0, 5, 2, 6]}, index=[0, 2, 4, 6])
    fi.fit(frame, method).save(tmp_path / "model")
    rows = pd.DataFrame({"level": ["c", None, "a"], "x": [N, 5.5, 3]}, index=[9, 1, 1])
    filled = fi.load(tmp_path / "model").transform(rows)
    assert list(filled.index) == [9, 1, 1]
    assert list(filled["level"]) in (["c", "a", "a"], ["c", "b", "a"])
    assert np.isfinite(filled["x"]).all()
    assert filled["x"].iloc[1:].tolist() == [5.5, 3]


def test_an_arrays_codes_may_be_named_as_categories(method):
    frame = mixed_frame()[["kind", "x", "y"]]
    frame.loc[:29, "kind"] = None
    numbers = {"ant": 10.0, "bee": 20.5, "cat": 70.0}
    array = frame.assign(kind=frame["kind"].map(numbers).astype(float)).to_numpy()
    filled = fi.impute(array, method, categorical=[0], bounds=(-1, 1))
    assert_array_equal(filled[:, 0], fi.impute(frame, method)["kind"].map(numbers))
