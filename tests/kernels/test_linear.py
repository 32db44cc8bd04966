"""Gaussian models, their mixtures and OLI."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import ElasticNet

from fastimpute import _native
from fastimpute._methods.holdout import Fold
from tests.reference import linear as reference
from tests.tables import N, gappy, hide, low_rank, standardised


def fit_mixtures(table, start, seed_rows, prior_covariance, prior_rows, n_iter, context):
    stopping = _native.Stopping(n_iter, 0)
    return _native.fit_mixtures(
        table,
        start=start,
        seed_rows=seed_rows,
        prior_covariance=prior_covariance,
        prior_rows=prior_rows,
        stopping=stopping,
        context=context,
    )


@pytest.mark.parametrize(
    ("n_rows", "n_columns", "share"), [(90, 3, 0.4), (70, 9, 0.2), (2100, 2, 0.2), (95, 22, 0.65)]
)
def test_mixtures_follow_the_reference(context, n_rows, n_columns, share):
    X = standardised(hide(np.tanh(low_rank(n_rows, n_columns)), share))
    table, start, prior = _native.Table(X, context), np.nan_to_num(X), np.eye(n_columns) / 2 + 0.1
    seeds = [np.array([3, 11, 40]), np.array([7])][: 1 + (n_rows < 100)]
    runs = fit_mixtures(table, start[np.isnan(X)], seeds, prior, 2.5, 2, context)
    fills = []
    for rows, (_, means, _, (history, _)) in zip(seeds, runs, strict=True):
        components, loss = reference.mixture_em(X, start, rows, prior, 2.5, 2)
        assert_allclose(means, [mean for _, mean, _ in components], atol=1e-7)
        assert history[-1] == pytest.approx(loss)
        fills.append(reference.fill_mixture(X, components)[np.isnan(X)])
    assert_allclose(
        _native.MixtureModel(runs).fill(table, context), np.mean(fills, axis=0), atol=1e-7
    )


def test_a_component_without_rows_is_dropped(context):
    table = _native.Table(np.array([[0.0, 0], [0, 0], [5, 5]]), context)
    [run] = fit_mixtures(table, np.empty(0), [np.arange(3)], np.eye(2), 1, 1, context)
    assert len(run.log_weights) == 2


@given(st.integers(1, 40), st.integers(1, 45), st.floats(0, 1), st.integers(0, 99))
def test_masked_solve_gives_conditional_means(context, n_rows, n_columns, share, seed):
    X = gappy(n_rows, n_columns, share, seed)
    sample = low_rank(150, n_columns, seed=seed)
    mean, covariance = sample.mean(axis=0), np.atleast_2d(np.cov(sample.T))
    values = _native.GaussianModel(mean=mean, precision=np.linalg.inv(covariance)).fill(
        _native.Table(X, context), context
    )
    assert_allclose(values, reference.condition(X, mean, covariance)[0][np.isnan(X)], atol=1e-9)


def test_rows_that_share_a_pattern(context):
    X = low_rank(300, 9)
    mean, covariance = X.mean(axis=0), np.cov(X.T)
    X[::2, :3] = X[1::4, 6:] = X[7, 4] = N
    values = _native.GaussianModel(mean=mean, precision=np.linalg.inv(covariance)).fill(
        _native.Table(X, context), context
    )
    assert_allclose(values, reference.condition(X, mean, covariance)[0][np.isnan(X)], atol=1e-9)


def uneven_table(n_rows=403, n_columns=36):
    """A third of the rows come from three sources; the rest lose from no cell to every cell."""
    rng = np.random.default_rng(0)
    X = low_rank(n_rows, n_columns)
    is_gap = rng.random(X.shape) < rng.uniform(-0.1, 1.1, (n_rows, 1))
    sources = rng.random((3, n_columns)) < [[0.2], [0.45], [0.8]]
    is_gap[::3] = sources[rng.integers(3, size=len(is_gap[::3]))]
    return X, np.where(is_gap, N, X)


def check_sums(X, sample, with_covariance, context):
    mean, covariance = sample.mean(axis=0) + 1, np.atleast_2d(np.cov(sample.T))
    precision, table = np.linalg.inv(covariance), _native.Table(X, context)
    sums = _native.sum_solved(table, mean, precision, with_covariance, context)
    Z, spread = reference.condition(X, mean, covariance)
    assert_allclose(sums.total, Z.sum(axis=0), atol=1e-8)
    assert_allclose(sums.cross, Z.T @ Z + with_covariance * spread, atol=1e-8)
    logs = [np.linalg.slogdet(precision[np.ix_(m, m)])[1] for m in np.isnan(X)]
    assert sums.log_determinant == pytest.approx(with_covariance * sum(logs))


@pytest.mark.parametrize("with_covariance", [False, True])
@pytest.mark.parametrize("shape", [(403, 36), (3000, 36), (150, 4), (4000, 9)])
def test_sums_over_rows_of_every_kind(context, shape, with_covariance):
    truth, X = uneven_table(*shape)
    check_sums(X, truth, with_covariance, context)


@given(st.integers(1, 2600), st.integers(1, 13), st.integers(1, 9), st.integers(0, 99))
def test_sums_over_a_few_patterns(context, n_rows, n_columns, n_patterns, seed):
    rng = np.random.default_rng(seed)
    patterns = rng.random((n_patterns, n_columns)) < rng.random((n_patterns, 1))
    is_gap = patterns[rng.geometric(0.5, n_rows) % n_patterns]
    X = np.where(is_gap, N, low_rank(n_rows, n_columns, seed=seed))
    check_sums(X, low_rank(150, n_columns, seed=seed), seed % 2 == 0, context)


def test_sums_over_a_pattern_with_equal_columns_of_any_size(context):
    """Each such column leaves less of the next, until squares underflow."""
    rng = np.random.default_rng(0)
    sample = rng.normal(size=(50, 12))
    for size in np.logspace(0, -170, 171):
        X = np.c_[np.full((20, 10), size * rng.normal()), rng.normal(size=20), np.full(20, N)]
        check_sums(X, sample, False, context)


def test_sums_stay_exact_where_large_weights_cancel(context):
    x, step = np.random.default_rng(0).normal(size=(2, 200))
    X, weights = np.c_[x, x + 1e-6 * step, np.full(200, N)], np.array([1e6, -1e6, 1])
    table, form = _native.Table(X, context), np.outer(weights, weights)
    sums = _native.sum_solved(table, np.zeros(3), form, False, context)
    assert sums.cross[2, 2] == pytest.approx(step @ step, rel=1e-8)


def test_a_row_gets_the_same_bits_alone_as_among_others(context):
    truth, X = uneven_table()
    precision = np.linalg.inv(np.cov(truth.T))
    model = _native.GaussianModel(mean=truth.mean(axis=0), precision=precision)
    alone = [model.fill(_native.Table(row[None], context), context) for row in X]
    assert_array_equal(model.fill(_native.Table(X, context), context), np.concatenate(alone))


@pytest.mark.parametrize("noise", [1e-8, 1e-13, 0])
def test_sparse_rows_under_a_nearly_singular_form(context, noise):
    """The first two columns are equal; or, with no noise, nothing depends on the first."""
    truth, X = uneven_table()
    covariance = np.cov(truth[:, 1:].T)
    precision, tie = np.pad(np.linalg.inv(covariance), (1, 0)), np.r_[1, -1, np.zeros(34)]
    precision += np.outer(tie, tie) / noise if noise else 0
    X[:, 1] = truth[:, 1]
    X[:, 0] = np.where(np.isnan(X[:, 0]), N, truth[:, 1])
    filled, model = X.copy(), _native.GaussianModel(mean=np.zeros(36), precision=precision)
    filled[np.isnan(X)] = model.fill(_native.Table(X, context), context)
    expected = reference.condition(X[:, 1:], np.zeros(35), covariance)[0]
    assert_allclose(filled[:, 1:], expected, atol=1e-5)


def test_a_singular_system_still_reaches_the_minimum(context):
    weights = np.array([1.0, 1, -1])  # only z0 + z1 − z2 matters
    table = _native.Table(np.array([[N, N, 3.0]]), context)
    values = _native.GaussianModel(mean=np.zeros(3), precision=np.outer(weights, weights)).fill(
        table, context
    )
    assert values.sum() == pytest.approx(3)


@pytest.mark.parametrize("shrinkage", [None, 0.05])
@pytest.mark.parametrize(
    ("shape", "share"),
    [((60, 5), 0.3), ((2500, 7), 0.1), ((20, 130), 0.4), ((301, 40), 0.5), ((90, 60), 0.9)],
)
def test_em_follows_the_reference(context, shape, share, shrinkage):
    X = standardised(gappy(*shape, share)) * np.linspace(1, 3, shape[1])
    fit = _native.fit_gaussian(
        _native.Table(X, context), shrinkage, _native.Stopping(3, 0), context
    )
    mean, covariance = reference.gaussian_em(X, shrinkage, 3)
    assert_allclose(fit.mean, mean, atol=1e-9)
    assert_allclose(np.linalg.inv(fit.precision), covariance, atol=1e-9)
    assert fit.trace.history[-1] == pytest.approx(reference.loss_per_cell(X, mean, covariance))


def fit_oli(X, context, ridge=0, lasso=0, use_gradient=False, max_iter=6):
    table = _native.Table(X, context)
    options = _native.OliOptions(
        ridge=ridge, lasso=lasso, use_gradient=use_gradient, stopping=_native.Stopping(max_iter, 0)
    )
    return table, *_native.fit_oli(table, np.zeros(table.n_gaps), options, context)


def fill_oli(table, mean, weights, regress, context):
    model = _native.OliModel(mean=mean, residual_weights=weights, regress=regress, context=context)
    return model.fill(table, context)


@pytest.mark.parametrize("use_gradient", [False, True])
@pytest.mark.parametrize("ridge", [0, 0.1])
@pytest.mark.parametrize("shape", [(40, 5), (2100, 3), (60, 14)])
def test_each_iteration_follows_the_paper(context, shape, ridge, use_gradient):
    X = standardised(gappy(*shape, 0.1))
    table, mean, weights, (history, _) = fit_oli(X, context, ridge=ridge, use_gradient=use_gradient)
    expected_history, A, Z = reference.oli(X, ridge, 6)
    assert_allclose(history, expected_history, rtol=1e-6)
    assert_allclose(np.eye(shape[1]) - weights.T, A[:-1, :-1], atol=1e-5)
    gaps = np.isnan(X)
    assert_allclose(fill_oli(table, mean, weights, False, context), Z[gaps], atol=1e-5)
    regressed = (np.c_[Z, np.ones(len(Z))] @ A)[:, :-1]
    assert_allclose(fill_oli(table, mean, weights, True, context), regressed[gaps], atol=1e-5)


@given(st.integers(2, 9), st.floats(0.05, 0.6), st.integers(0, 99))
def test_the_m_step_is_a_dense_solve_of_equation_7(context, n_columns, share, seed):
    X = gappy(25, n_columns, share, seed)
    A = reference.oli_regressions(low_rank(40, n_columns, seed=seed), 0.05)
    weights = np.eye(n_columns) - A[:-1, :-1].T
    mean = np.linalg.solve(weights, A[-1, :-1])
    values = fill_oli(_native.Table(X, context), mean, weights, False, context)
    assert_allclose(values, reference.oli_equation_7(X, A), atol=1e-8)


@given(st.sampled_from([0.01, 1]), st.sampled_from([0, 0.05]), st.booleans(), st.integers(0, 99))
def test_the_objective_falls_all_the_way_to_a_fixed_point(context, ridge, lasso, gradient, seed):
    # A rise ends the fit, so a faulty step would show as an early end away from a fixed point.
    X = standardised(gappy(40, 5, 0.1, seed))
    options = {"ridge": ridge, "lasso": lasso, "use_gradient": gradient}
    *_, (history, converged) = fit_oli(X, context, max_iter=10**5, **options)
    assert converged
    assert np.all(np.diff(history) <= 0)
    assert history[-2] - history[-1] < 1e-9


@pytest.mark.parametrize("ridge", [0, 0.2])
def test_lasso_regressions_are_scikit_learns(context, ridge):
    X, lasso = standardised(low_rank(80, 7)), 0.1
    _, _, weights, (history, _) = fit_oli(X, context, ridge=ridge, lasso=lasso)
    objective = 0
    for j in range(7):
        others = np.delete(X, j, axis=1)
        net = ElasticNet(lasso + ridge, l1_ratio=lasso / (lasso + ridge), tol=1e-12, max_iter=10**5)
        slopes = net.fit(others, X[:, j]).coef_
        assert_allclose(-np.delete(weights[j], j), slopes, atol=1e-6)
        objective += np.mean((net.predict(others) - X[:, j]) ** 2)
        objective += ridge * slopes @ slopes + 2 * lasso * np.abs(slopes).sum()
    assert history[-1] == pytest.approx(objective)
    assert (weights == 0).any()


@pytest.mark.parametrize("noise", [0.1, 0.7, 4])
def test_the_ridge_search_finds_the_least_error(context, noise):
    truth = standardised(hide(low_rank(40, 6, rank=2, noise=noise), 0.05))
    X, ridges = hide(truth, 0.15, seed=5), np.array([10, 1, 0.1, 0.01])
    known = truth[np.isnan(X)]
    fold = Fold(_native.Table(X, context), np.flatnonzero(known == known), known[known == known])
    stopping = _native.Stopping(1000, 1e-9)
    options = _native.OliOptions(ridge=0, lasso=0, use_gradient=False, stopping=stopping)
    best = _native.search_ridge([fold], ridges, options, False, context)
    assert best == reference.oli_ridge_errors(X, truth, ridges).argmin()
