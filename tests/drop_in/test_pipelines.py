import os

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from sklearn import clone, config_context, impute
from sklearn.compose import make_column_transformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline

import fastimpute as fi
from fastimpute._cpus import default_threads
from fastimpute.sklearn import Imputer, IterativeImputer, KNNImputer
from tests.tables import gappy, hide, low_rank


def test_the_transformer_gives_the_values_of_impute(method):
    X = gappy()
    filled = Imputer(method, bounds="observed").fit_transform(np.ma.masked_invalid(X))
    assert_array_equal(filled, fi.impute(X, method, bounds="observed"))


def test_in_a_column_transformer_with_named_bounds():
    frame = pd.DataFrame(gappy(50, 3), columns=list("abc"))
    imputer = Imputer("ini", bounds={"c": (7, 7)})
    both = make_column_transformer((imputer, ["a", "c"]), remainder="passthrough")
    filled = both.set_output(transform="pandas").fit_transform(frame)
    assert (filled["imputer__c"][frame["c"].isna()] == 7).all()
    assert filled["remainder__b"].isna().any()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_parallel_grid_search_shares_the_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    truth = low_rank(200, 5)
    grid = [
        {"fill__method": ["mean", fi.OLI(ridge=0.1)]},
        {"fill": [KNNImputer(), IterativeImputer()]},
    ]
    pipeline = Pipeline([("fill", Imputer()), ("model", Ridge())])
    scoring = {"r2": "r2", "threads": lambda *_: default_threads()}
    search = GridSearchCV(
        pipeline, grid, scoring=scoring, refit="r2", cv=2, n_jobs=2, error_score="raise"
    )
    results = search.fit(hide(truth, 0.3), truth.sum(axis=1)).cv_results_
    assert results["rank_test_r2"][0] == 4
    assert results["mean_test_threads"].max() <= max(os.cpu_count() // 2, 1)


def test_a_subclass_may_fix_options_and_add_parameters():
    class Clipped(Imputer):
        def __init__(self, floor=0):
            super().__init__("mean", bounds=(floor, None))
            self.floor = floor

    assert clone(Clipped(9)).fit_transform([[1], [np.nan]])[1, 0] == 9


@pytest.mark.parametrize("output", ["pandas", "polars"])
@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_set_output_keeps_each_columns_type(make, output):
    frame = make({"x": [1.0, None, 3, 2], "word": ["a", "a", None, "b"]})
    with config_context(transform_output=output):
        by_default = Imputer("mean").fit(frame).transform(frame)
    for filled in by_default, Imputer("mean").set_output(transform=output).fit_transform(frame):
        assert type(filled).__module__.startswith(output)
        assert filled["x"].to_numpy().dtype == np.float64
        assert filled.to_numpy().tolist() == [[1, "a"], [2, "a"], [3, "a"], [2, "b"]]


def test_the_drop_ins_are_instances_of_the_originals():
    assert isinstance(KNNImputer(), impute.KNNImputer)
    assert isinstance(IterativeImputer(), impute.IterativeImputer)


@pytest.mark.parametrize("category", [fi.ConvergenceWarning, ConvergenceWarning])
def test_either_librarys_filter_catches_the_transformers_warning(category):
    with pytest.warns(category, match="did not converge"):
        Imputer(fi.Gaussian(max_iter=1, tol=0)).fit(gappy())


def test_a_search_can_vary_a_methods_option():
    X = np.random.default_rng(0).normal(size=(60, 3))
    y, X[::5, 0] = X.sum(axis=1), np.nan
    pipeline = make_pipeline(Imputer("knn"), Ridge())
    search = GridSearchCV(pipeline, {"imputer__method__n_neighbors": [1, 9]}, cv=2).fit(X, y)
    assert len(set(search.cv_results_["mean_test_score"])) == 2
    assert search.best_estimator_[0].model_.method in (fi.KNN(1), fi.KNN(9))
    assert pipeline.set_params(**pipeline.get_params())[0].method == "knn"
    assert pipeline[0].set_params(**pipeline[0].get_params() | {"method": "oli"}).method == "oli"
    imputer = Imputer().set_params(method__ridge=0.5, method=fi.OLI(max_iter=7))
    assert imputer.method == fi.OLI(ridge=0.5, max_iter=7)
    with pytest.raises(ValueError, match="Did you mean 'ridge'"):
        imputer.set_params(method__rigde=1)
