import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastimpute import _native
from tests.reference import linear as reference
from tests.tables import N, gappy, low_rank, standardised


@given(st.integers(1, 40), st.integers(1, 20), st.floats(0, 1), st.integers(0, 99))
def test_masked_solve_gives_conditional_means(context, n_rows, n_columns, share, seed):
    X = gappy(n_rows, n_columns, share, seed)
    sample = low_rank(50, n_columns, seed=seed)
    mean, covariance = sample.mean(axis=0), np.atleast_2d(np.cov(sample.T))
    values = _native.solve_gaps(_native.Table(X, context), mean, np.linalg.inv(covariance), context)
    assert_allclose(values, reference.condition(X, mean, covariance)[0][np.isnan(X)], atol=1e-9)


def test_rows_that_share_a_pattern(context):
    X = low_rank(300, 9)
    mean, covariance = X.mean(axis=0), np.cov(X.T)
    X[::2, :3] = X[1::4, 6:] = X[7, 4] = N
    values = _native.solve_gaps(_native.Table(X, context), mean, np.linalg.inv(covariance), context)
    assert_allclose(values, reference.condition(X, mean, covariance)[0][np.isnan(X)], atol=1e-9)


def test_a_singular_system_still_reaches_the_minimum(context):
    weights = np.array([1.0, 1, -1])  # only z0 + z1 − z2 matters
    table = _native.Table(np.array([[N, N, 3.0]]), context)
    values = _native.solve_gaps(table, np.zeros(3), np.outer(weights, weights), context)
    assert values.sum() == pytest.approx(3)


@pytest.mark.parametrize("shrinkage", [None, 0.05])
@pytest.mark.parametrize(("shape", "share"), [((60, 5), 0.3), ((2500, 7), 0.1), ((20, 130), 0.4)])
def test_em_follows_the_reference(context, shape, share, shrinkage):
    X = standardised(gappy(*shape, share)) * np.linspace(1, 3, shape[1])
    fit = _native.fit_gaussian(_native.Table(X, context), shrinkage, 3, 0, context)
    mean, covariance = reference.gaussian_em(X, shrinkage, 3)
    assert_allclose(fit[0], mean, atol=1e-9)
    assert_allclose(np.linalg.inv(fit[1]), covariance, atol=1e-9)
    assert fit[3][0][-1] == pytest.approx(reference.loss_per_cell(X, mean, covariance))
