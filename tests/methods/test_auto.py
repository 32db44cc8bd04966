import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastimpute as fi
from fastimpute._methods.auto.weights import HeldOutErrors
from tests.tables import N, gappy, hide, low_rank, paper_table, scaled_error


def error_ratio(truth, method, other="gaussian"):
    X = hide(truth)
    return scaled_error(fi.impute(X, method), truth, X) / scaled_error(
        fi.impute(X, other), truth, X
    )


def curved(n_rows=600):
    x, noise = np.random.default_rng(0).uniform(-2, 2, (2, n_rows))
    return np.c_[x, x**2, np.sin(2 * x), np.abs(x) + noise / 20]


def test_it_is_the_default():
    assert fi.fit(gappy()).method == fi.Auto()


@pytest.mark.parametrize("method", ["mixture", "auto"])
def test_curves_are_followed(method):
    assert error_ratio(curved(), method) < 0.5


def test_grouped_records_are_recognised():
    rng = np.random.default_rng(0)
    assert error_ratio(rng.normal(size=(80, 5)).repeat(6, axis=0), "auto", "mixture") < 0.5


def test_a_normal_table_costs_no_accuracy_and_keeps_one_candidate():
    truth = low_rank(6000, 8, rank=3)
    assert error_ratio(truth, "auto") < 1.01
    assert fi.fit(hide(truth)).diagnostics.chosen["weights"] == {"gaussian": pytest.approx(1)}


@pytest.mark.parametrize(
    ("shape", "candidates"),
    [((12, 3), {"gaussian"}), ((15, 150), {"gaussian", "ppca"}), ((30, 400), {"ppca", "knn"})],
)
def test_the_candidates_suit_the_shape(shape, candidates):
    weights = fi.fit(gappy(*shape)).diagnostics.chosen["weights"]
    assert set(weights) == candidates
    assert sum(weights.values()) == pytest.approx(1)


def test_held_out_errors_foretell_the_real_ones():
    truth = np.c_[low_rank(1500, 4), np.random.default_rng(1).normal(size=1500), np.ones(1500)]
    X = hide(truth, 0.1)
    model = fi.fit(X)
    misses = np.where(np.isnan(X), model.transform(X) - truth, N)[:, :5] / truth.std(axis=0)[:5]
    errors = model.diagnostics.held_out_error
    assert list(errors) == [0, 1, 2, 3, 4]
    assert_allclose(list(errors.values()), np.sqrt(np.nanmean(misses**2, axis=0)), rtol=0.35)


def test_only_an_exact_law_leaves_the_observed_range():
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    filled = fi.fit(np.c_[x, 3 * x, x + noise]).transform([[20, N, N]])
    assert filled[0, 1] == pytest.approx(60, rel=0.05)
    assert filled[0, 2] <= (x + noise).max() + 1e-9


@pytest.mark.filterwarnings("ignore:Wild cells")
def test_a_lone_outlier_is_not_copied():
    X = low_rank(200, 4)
    X[0, 0] = 500
    assert abs(fi.fit(X).transform([[N, *X[0, 1:]]])[0, 0]) < 20


def test_a_rarely_observed_column_of_a_tall_table():
    X = gappy(40_000, 3)
    X[2:, 2] = N
    assert np.isfinite(fi.impute(X)).all()


def test_weights_follow_each_columns_evidence():
    errors = np.random.default_rng(0).normal(size=(3, 4000))
    columns = np.arange(4000) % 2
    errors[0, columns == 0] /= 10
    errors[1, columns == 1] /= 10
    errors[2] = 3 * (errors[0] + errors[1])
    evidence = HeldOutErrors.of(errors, columns, 3)
    weights = evidence.weights(np.ones(3))
    assert_allclose(weights, [[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0]], atol=0.05)
    assert weights.min() >= 0
    assert evidence.worthwhile(np.ones(3)) == [0, 1]


def test_it_beats_the_forest_on_real_tables():
    names = ["iris", "ecoli", "housing", "crocs"]
    assert np.mean([error_ratio(paper_table(name), "auto", "missforest") for name in names]) < 0.97


def test_gaps_for_which_a_candidate_had_nothing_are_counted():
    """No other row shares a column with the first, so its neighbours cannot be found."""
    X = low_rank(40, 400, rank=30, noise=3)
    X[0, 2:] = X[1:, :2] = np.nan
    X[1, :2], X[1, 2:] = 5, np.nan
    diagnostics = fi.fit(X).diagnostics
    assert diagnostics.chosen["weights"]["knn"] > 0
    assert diagnostics.n_fallbacks > 700
