import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import fastimpute as fi
from fastimpute._context import default_threads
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
