import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import ElasticNet

from fastimpute import _native
from tests.reference import linear as reference
from tests.tables import gappy, low_rank, standardised


def fit(X, context, **options):
    table = _native.Table(X, context)
    options = {"ridge": 0, "lasso": 0, "use_gradient": False, "max_iter": 6, "tol": 0} | options
    return table, *_native.fit_oli(table, np.zeros(table.n_gaps), context=context, **options)


@pytest.mark.parametrize("use_gradient", [False, True])
@pytest.mark.parametrize("ridge", [0, 0.1])
@pytest.mark.parametrize("shape", [(40, 5), (2100, 3), (60, 14)])
def test_each_iteration_follows_the_paper(context, shape, ridge, use_gradient):
    X = standardised(gappy(*shape, 0.1))
    table, mean, weights, (history, _) = fit(X, context, ridge=ridge, use_gradient=use_gradient)
    expected_history, A, Z = reference.oli(X, ridge, 6)
    assert_allclose(history, expected_history, rtol=1e-6)
    assert_allclose(np.eye(shape[1]) - weights.T, A[:-1, :-1], atol=1e-5)
    gaps = np.isnan(X)
    assert_allclose(_native.fill_oli(table, mean, weights, False, context), Z[gaps], atol=1e-5)
    regressed = (np.c_[Z, np.ones(len(Z))] @ A)[:, :-1]
    assert_allclose(
        _native.fill_oli(table, mean, weights, True, context), regressed[gaps], atol=1e-5
    )


@given(st.integers(2, 9), st.floats(0.05, 0.6), st.integers(0, 99))
def test_the_m_step_is_a_dense_solve_of_equation_7(context, n_columns, share, seed):
    X = gappy(25, n_columns, share, seed)
    A = reference.oli_regressions(low_rank(40, n_columns, seed=seed), 0.05)
    weights = np.eye(n_columns) - A[:-1, :-1].T
    mean = np.linalg.solve(weights, A[-1, :-1])
    values = _native.fill_oli(_native.Table(X, context), mean, weights, False, context)
    assert_allclose(values, reference.oli_equation_7(X, A), atol=1e-8)


@given(st.sampled_from([0.01, 1]), st.sampled_from([0, 0.05]), st.booleans(), st.integers(0, 99))
def test_the_objective_falls_all_the_way_to_a_fixed_point(context, ridge, lasso, gradient, seed):
    # A rise ends the fit, so a faulty step would show as an early end away from a fixed point.
    X = standardised(gappy(40, 5, 0.1, seed))
    options = {"ridge": ridge, "lasso": lasso, "use_gradient": gradient}
    *_, (history, converged) = fit(X, context, max_iter=10**5, **options)
    assert converged
    assert np.all(np.diff(history) <= 0)
    assert history[-2] - history[-1] < 1e-9


@pytest.mark.parametrize("ridge", [0, 0.2])
def test_lasso_regressions_are_scikit_learns(context, ridge):
    X, lasso = standardised(low_rank(80, 7)), 0.1
    _, _, weights, (history, _) = fit(X, context, ridge=ridge, lasso=lasso)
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
