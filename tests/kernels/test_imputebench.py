import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from fastimpute import _native
from fastimpute._methods.gower import own_medians
from tests.reference import imputebench as reference
from tests.tables import N, gappy, hide, low_rank, standardised


@given(st.integers(8, 90), st.integers(1, 9), st.integers(0, 99))
def test_gower_medians(context, n_rows, k, seed):
    # Powers of two as ranges keep every distance exact, so that ties are ties.
    X = hide(np.random.default_rng(seed).integers(65, size=(n_rows, 5)) * 1.0, 0.25, seed)
    X[:2] = [[0], [64]]
    medians = own_medians(_native.Table(X, context), np.array([k]), context)
    assert_array_equal(medians[:, 0], reference.gower_knn(X, k)[np.isnan(X)])


def test_one_gower_search_serves_every_count(context):
    X = low_rank(80, 4)
    X[::3, 1] = N
    medians = own_medians(_native.Table(X, context), np.array([1, 4, 999]), context)
    for values, k in zip(medians.T, [1, 4, 999], strict=True):
        assert_allclose(values, reference.gower_knn(X, k)[np.isnan(X)])


def soft_impute(X, penalty, max_iter, tol, context):
    table = _native.Table(X, context)
    start = np.zeros(table.n_gaps), np.empty((0, X.shape[1]))
    return _native.fit_soft_impute(table, penalty, *start, max_iter, tol, 0, context)


@given(st.sampled_from([(40, 7), (6, 20)]), st.sampled_from([0.5, 3, 99]), st.integers(0, 99))
def test_soft_impute_on_few_columns_is_the_textbook_iteration(context, shape, penalty, seed):
    X = gappy(*shape, 0.3, seed)
    values, _, _, (history, _) = soft_impute(X, penalty, 6, 0, context)
    Z, expected = reference.soft_impute(X, penalty, len(history), -1)
    assert_allclose(values, Z[np.isnan(X)], atol=1e-9)
    assert_allclose(history, expected)


@pytest.mark.parametrize("penalty", [3, 12, 1000])
@pytest.mark.parametrize("shape", [(300, 70), (40, 200)])
def test_truncated_soft_impute_reaches_the_same_minimum(context, shape, penalty):
    X = hide(low_rank(*shape, rank=20), 0.2)
    values, _, _, (history, converged) = soft_impute(X, penalty, 2000, 1e-13, context)
    Z, expected = reference.soft_impute(X, penalty, 2000, 1e-13)
    assert converged
    assert history[-1] == pytest.approx(expected[-1], rel=1e-7)
    assert_allclose(values, Z[np.isnan(X)], atol=5e-3)


@given(st.integers(0, 99), st.sampled_from([0.1, 0.5]))
def test_mice_predictors(context, seed, least):
    X = standardised(hide(low_rank(30, 6, noise=2, seed=seed), 0.3, seed))
    allowed = _native.choose_predictors(_native.Table(X, context), least, context)
    assert_array_equal(allowed, reference.mice_predictors(X, least))


def test_of_two_duplicates_the_less_complete_predicts_nothing(context):
    X = standardised(low_rank(50, 3, 1))[:, [0, 0, 1]]
    X[:5, 0] = N
    allowed = _native.choose_predictors(_native.Table(X, context), 0.1, context)
    assert allowed.any(axis=0).tolist() == [False, True, True]


def test_a_mice_step_draws_from_the_posterior_and_matches_among_the_nearest(context):
    X = standardised(low_rank(16, 3, noise=1))
    X[:2, 0] = N
    table, design, y = _native.Table(X, context), np.c_[X[:, 1:], np.ones(16)], X[2:, 0]
    best, [residual], *_ = np.linalg.lstsq(design[2:], y, rcond=None)
    scales = np.sqrt(residual / 11 * np.diag(np.linalg.inv(design[2:].T @ design[2:])))
    draws, ranks = [], []
    for seed in range(1500):
        model, values = _native.fit_mice(table, table, np.ones((3, 3)), 1, 3, seed, context)
        drawn = np.r_[model[0][0, 1:], model[1][0]]
        nearest = y[np.argsort(np.abs(design[2:] @ best - design[0] @ drawn))]
        draws.append((drawn - best) / scales)
        ranks.append(nearest.tolist().index(values[0]))
    assert_allclose(model[3][0, :14], np.sort(design[2:] @ best))
    for column in np.transpose(draws):
        assert stats.kstest(column, "t", (11,)).pvalue > 0.001
    assert_allclose(np.bincount(ranks) / 1500, [1 / 3] * 3, atol=0.04)
