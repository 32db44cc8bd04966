"""IRMI and MICE."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from fastimpute import _native
from tests.reference import chained as reference
from tests.tables import N, gappy, hide, low_rank, standardised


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
        fit = _native.fit_mice(
            table,
            table,
            predictors=np.ones((3, 3)),
            sources=np.arange(3),
            n_sweeps=1,
            n_donors=3,
            seed=seed,
            context=context,
        )
        drawn = np.r_[fit.slopes[0, 1:], fit.intercepts[0]]
        nearest = y[np.argsort(np.abs(design[2:] @ best - design[0] @ drawn))]
        draws.append((drawn - best) / scales)
        ranks.append(nearest.tolist().index(fit.gap_values[0]))
    assert_allclose(fit.predictions[0, :14], np.sort(design[2:] @ best))
    for column in np.transpose(draws):
        assert stats.kstest(column, "t", (11,)).pvalue > 0.001
    assert_allclose(np.bincount(ranks) / 1500, [1 / 3] * 3, atol=0.04)


def fill_irmi(table, start, slopes, intercepts, n_extra, context):
    model = _native.IrmiModel(start=start, slopes=slopes, intercepts=intercepts, n_extra=n_extra)
    return model.fill(table, context)


@pytest.mark.parametrize(("shape", "share"), [((50, 4), 0.2), ((9000, 13), 0.3), ((200, 30), 0.05)])
def test_each_sweep_follows_algorithm_1(context, shape, share):
    X = standardised(gappy(*shape, share))
    table = _native.Table(X, context)
    fit = _native.fit_irmi(table, _native.Stopping(3, 0), context)
    values = fill_irmi(table, fit.start, fit.slopes, fit.intercepts, 0, context)
    assert_allclose(values, reference.irmi(X, 3)[np.isnan(X)], atol=1e-5)


def test_extra_sweeps_settle_a_new_row(context):
    table = _native.Table(np.array([[N, N, 1]]), context)
    slopes = np.array([[0, 0.5, 1], [0.5, 0, 1], [0, 0, 0]])
    values = fill_irmi(table, np.zeros(3), slopes, np.zeros(3), 20, context)
    assert_allclose(values, [2, 2], atol=1e-6)


def test_a_row_that_runs_away_is_given_up(context):
    table = _native.Table(np.array([[N, N, 1], [N, 1, 1]]), context)
    slopes = np.array([[0, 2, 1], [2, 0, 1], [0, 0, 0.0]])
    values = fill_irmi(table, np.zeros(3), slopes, np.zeros(3), 20, context)
    assert_allclose(values, [N, N, 3])
