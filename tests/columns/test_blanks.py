import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastimpute as fi
from fastimpute.sklearn import Imputer
from tests.columns.common import advice, blank, bodies, said

N = np.nan
CALLS = {
    "impute": lambda table, **options: fi.impute(table, "gaussian", **options),
    "fit": lambda table, **options: fi.fit(table, "gaussian", **options).transform(table),
    "Imputer": lambda table, **options: Imputer("gaussian", **options).fit(table).transform(table),
    "estimate_error": lambda table, **options: (
        fi.estimate_error(table, "gaussian", **options).filled
    ),
}
CONTAINERS = {
    "pandas": pd.DataFrame,
    "polars": pl.from_pandas,
    "arrow": pa.table,
    "array": pd.DataFrame.to_numpy,
}


def numbers(table):
    return np.asarray(table.to_pandas() if hasattr(table, "to_pandas") else table)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("call", CALLS)
def test_keep_and_markers_everywhere(call, container):
    gappy = blank(bodies(80), ["height", "weight", "waist"], 0.1)
    marked = CONTAINERS[container](gappy.fillna({"height": -1, "weight": np.inf}))
    filled = numbers(CALLS[call](marked, keep=[2], missing_values={0: -1, 1: [np.inf, N]}))
    assert_allclose(filled[:, :2], fi.impute(gappy[["height", "weight"]], "gaussian"))
    assert_array_equal(filled[:, 2], gappy.waist)


@pytest.mark.parametrize(
    "lazy", [lambda t: dd.from_pandas(t, 3), lambda t: da.from_array(t.values, 30)]
)
def test_keep_and_markers_on_dask(lazy):
    marked, options = blank(bodies(80), ["height", "waist"]).fillna({"height": 0}), {"keep": [2]}
    filled = fi.impute(lazy(marked), "gaussian", missing_values=0, **options).compute()
    assert_allclose(filled, fi.impute(marked, "gaussian", missing_values=0, **options))


def test_a_saved_model_remembers_them(tmp_path):
    frame = pd.DataFrame({"n": [1, 3, -9, 5], "kind": ["a", "a", "?", "b"], "own": [-9, N, 1, 2]})
    fi.fit(frame, "mean", keep=["own"], missing_values=[-9, "?"]).save(tmp_path / "model")
    filled = fi.load(tmp_path / "model").transform(frame)
    pd.testing.assert_frame_equal(filled, frame.assign(n=[1, 3, 3, 5], kind=list("aaab")))


def test_a_marker_is_compared_at_its_columns_precision_and_kind():
    narrow = np.array([[1], [-99.9], [3]], dtype=np.float32)
    assert fi.impute(narrow, "mean", missing_values=-99.9)[1] == 2
    flags = pd.DataFrame({"flag": [False, True, True], "n": [0, 2, 4]})
    assert fi.impute(flags, "mean", missing_values=0).iloc[0].tolist() == [False, 3]


def test_numbers_that_a_marker_made_text_are_filled_as_numbers():
    frame = pd.DataFrame({"text": ["1", "n/a", "4"], "mixed": [1, "n/a", 4]})
    assert fi.impute(frame, "mean", missing_values="n/a").iloc[1].tolist() == ["2.5", 2.5]
    rows = [[1, "x"], ["n/a", "y"], [4, None]]
    assert fi.impute(rows, "mean", missing_values="n/a", keep=[1])[1].tolist() == [2.5, "y"]
    assert Imputer("mean", missing_values="n/a", keep=[1]).fit_transform(rows)[1, 0] == 2.5
    model = fi.fit(frame[::2], "mean", missing_values={"text": "n/a"})
    assert model.transform(frame.assign(mixed=0)).text[1] == "2.5"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "waist"}, r"list of columns, such as \['waist'\]"),
        ({"keep": ["wast"]}, "Did you mean 'waist'"),
        ({"missing_values": {"wast": 0}}, "missing_values 'wast'"),
        ({"missing_values": [object()]}, "a number or text"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fi.impute(bodies(10), **options)


def houses():
    rng = np.random.default_rng(0)
    has_pool = rng.random(300) < 0.1
    grade = np.where(has_pool, rng.choice(["good", "fair"], 300), None)
    return has_pool, pd.DataFrame({"price": rng.normal(size=300), "grade": grade})


@pytest.mark.parametrize("cause", ["area", "word", "tick"])
def test_gaps_that_another_column_decides_are_named(cause):
    has_pool, frame = houses()
    cells = {"area": has_pool * (50 + frame.index), "word": np.where(has_pool, "yes", "no")}
    frame[cause] = cells.get(cause, np.where(has_pool, "x", None))
    filled, message = said(fi.impute, frame, "gaussian")
    assert filled.grade.notna().all()
    assert f"'grade' where '{cause}' is " in message
    filled, message = said(fi.impute, frame, "gaussian", **advice(message))
    assert filled.grade.equals(frame.grade)
    assert "grade" not in message


def test_gaps_that_are_only_likelier_somewhere_are_not():
    frame = bodies(1000)
    chance = 1 / (1 + np.exp(-(frame.height - 170) / 6))
    frame["weight"] = frame.weight.mask(np.random.default_rng(2).random(1000) < chance)
    assert said(fi.impute, frame, "gaussian")[1] == ""


def test_a_tick_box_is_left_unless_it_is_named():
    frame = bodies(50).assign(seen=["+"] * 5 + [" "] + [None] * 44)
    filled, message = said(fi.impute, frame, "gaussian")
    assert filled.seen.equals(frame.seen)
    assert "tick boxes" in message
    assert fi.impute(frame, "gaussian", categorical=["seen"]).seen.notna().all()


def test_all_findings_come_as_one_warning_and_stay_in_the_model(tmp_path):
    has_pool, frame = houses()
    frame = frame.assign(pool=has_pool, town=["Rome", "ROME", "Pisa"] * 100, empty=N)
    frame.loc[0, "price"] = 9999
    model, message = said(fi.fit, frame)
    assert [line.split()[0] for line in message.split("\n")] == ["Wild", "Levels", "Nothing"]
    model.save(tmp_path / "model")
    assert "\n".join(fi.load(tmp_path / "model").diagnostics.findings) == message
    with pytest.warns(fi.DataWarning) as caught:
        fi.impute(frame, "mean")
    assert [one.filename for one in caught] == [__file__]


@pytest.mark.parametrize("dtype", ["Int8", "boolean", float])
@pytest.mark.parametrize("method", ["auto", "gaussian", "knn", "missforest"])
def test_indicators_stay_a_partition(method, dtype):
    rng = np.random.default_rng(0)
    kind = rng.choice(3, 200, p=[0.6, 0.2, 0.2])
    frame = pd.get_dummies(kind).astype(dtype).mask(rng.random((200, 3)) < 0.35)
    frame.insert(1, "x", kind + rng.normal(size=200))
    filled = fi.impute(frame, method).drop(columns="x").to_numpy(float)
    assert_array_equal(np.sort(filled), np.tile([0, 0, 1], (200, 1)))
    is_decided = frame.drop(columns="x").isna().sum(axis=1) <= 1
    assert_array_equal(filled.argmax(axis=1)[is_decided], kind[is_decided])


def test_spaces_and_unicode_forms_make_no_new_level():
    towns = ["K\u00f6ln", "K\u00f6ln", "Ko\u0308ln", " K\u00f6ln", "Bonn", "Bonn", "Bonn", None]
    frame = pd.DataFrame({"town": towns * 5, "x": [1.0] * 4 + [9.0] * 3 + [5.0] + [N] * 32})
    assert fi.impute(frame, "mean").town.tolist() == [*towns[:-1], "K\u00f6ln"] * 5
    model = fi.fit(frame[:7], "gaussian")
    assert model.transform(pd.DataFrame({"town": ["Bonn\t"], "x": N})).x[0] > 7


def test_a_partition_needs_no_complete_row():
    rng = np.random.default_rng(0)
    gappy = np.where(rng.random((400, 20)) < 0.3, N, np.eye(20)[rng.integers(20, size=400)])
    assert_array_equal(fi.impute(gappy, "gaussian").sum(axis=1), 1)
