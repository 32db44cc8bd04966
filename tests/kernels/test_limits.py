"""Normal distributions between bounds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from fastimpute import _native
from fastimpute._context import Context
from tests.reference import limits as reference

pytestmark = pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
EDGES = [-30, -3, -0.01, 0, 0.5, 3.99, 4.01, 9, 38, 1e3, 1e5]
WIDTHS = [1e-6, 0.04, 0.19, 0.21, 1, 5, 70, np.inf]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("edge", EDGES)
def test_moments_and_quantiles_against_integration(context, edge, sign):
    for width in WIDTHS:
        lower, upper = np.sort([[sign * edge], [sign * (edge + width)]], axis=0)
        found = _native.truncated_moments(lower, upper, context)[:, 0]
        mass, mean, variance = reference.moments(lower[0], upper[0])
        assert_allclose(found[:2], [mass, mean], rtol=1e-10, atol=1e-10)
        assert_allclose(found[2], variance, rtol=1e-7)
        for score in [-3, 0.2, 3] * (abs(edge) < 1e4):
            [[x]] = _native.truncated_quantiles(lower, upper, np.array([score]), context)
            assert reference.rank(lower[0], upper[0], x) == pytest.approx(norm.cdf(score), abs=1e-5)


def test_no_bounds_change_nothing(context):
    ends = np.array([[-np.inf], [np.inf]])
    assert_array_equal(_native.truncated_moments(*ends, context).ravel(), [0, 0, 1])
    assert _native.truncated_quantiles(*ends, np.array([-1.5]), context) == -1.5


def problem(seed, n, d):
    rng = np.random.default_rng(seed)
    root, x = rng.normal(size=(d, d + 2)), rng.normal(size=(n, d))
    kinds = rng.integers(5, size=(n, d))  # observed, a gap, below, above, between
    lower = np.where(np.isin(kinds, [1, 2]), -np.inf, x)
    upper = np.where(np.isin(kinds, [1, 3]), np.inf, x + (kinds == 4))
    return lower, upper, np.linalg.inv(root @ root.T)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 6))
def test_rows_against_dense_algebra(context, seed, d):
    lower, upper, precision = problem(seed, 2, d)
    normals, sums = np.random.default_rng(seed).normal(size=(2, d)), np.zeros((d + 1, d))
    *found, found_sums = _native.condition_on_bounds(lower, upper, precision, normals, context)
    for low, high, noise, own in zip(lower, upper, normals, np.stack(found, 1), strict=True):
        row, gaps = low.copy(), low != high
        cavities, row[gaps], covariance = reference.condition(low, high, precision)
        scores = np.linalg.cholesky(covariance) @ noise[gaps] / covariance.diagonal() ** 0.5
        assert_allclose(own[:, gaps], [*cavities, scores], rtol=2e-3, atol=2e-3)
        assert_array_equal(own[:2, ~gaps], [low[~gaps], 0 * low[~gaps]])
        sums += np.outer(np.r_[row, 1], row)
        sums[np.ix_(gaps.nonzero()[0], gaps)] += covariance
    assert_allclose(found_sums, sums, rtol=2e-3, atol=2e-3)


def test_propagation_is_near_the_exact_posterior(context):
    covariance, upper = 0.8 + 0.2 * np.eye(3), np.array([[-0.5, 0, 0.3]])
    x = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 400_000)
    x, bounds = x[(x < upper).all(axis=1)], (np.full((1, 3), -np.inf), upper)
    sums = _native.condition_on_bounds(*bounds, np.linalg.inv(covariance), x[:0], context)[3]
    assert_allclose(sums, np.vstack([x.T @ x / len(x), x.mean(axis=0)]), rtol=0.04)


def test_threads_do_not_matter_and_shapes_are_checked(context):
    given = *problem(0, 700, 5), np.ones((700, 5))
    results = (_native.condition_on_bounds(*given, Context(n_threads=k)) for k in (1, 3))
    for one, other in zip(*results, strict=True):
        assert_array_equal(one, other)
    with pytest.raises(ValueError, match="normals"):
        _native.condition_on_bounds(*given[:3], np.ones((3, 5)), context)
    with pytest.raises(ValueError, match="upper"):
        _native.truncated_moments(np.zeros(3), np.ones(2), context)
