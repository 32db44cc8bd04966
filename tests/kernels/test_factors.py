import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastimpute import _native
from tests.reference import neighbours as reference
from tests.tables import N, gappy, hide, low_rank

FINDERS = {True: reference.ils_factor, False: reference.imls_factor}


def options(use_ils, n_factors=1, gabriel_zamir=False, max_iter=5000, tol=0):
    return _native.FactorOptions(**locals())


@pytest.mark.parametrize("use_ils", [True, False])
@pytest.mark.parametrize("shape", [(30, 9), (7000, 10), (20, 300)])
def test_factors_are_the_papers(context, shape, use_ils):
    X = gappy(*shape, 0.08)
    table = _native.Table(X, context)
    *factors, (history, converged) = _native.fit_factors(table, options(use_ils, 2), context)
    values, is_fallback = _native.fill_factors(table, *factors, context)
    expected = reference.by_factors(X, lambda rest: FINDERS[use_ils](rest, 150), 2)
    assert converged
    assert not is_fallback.any()
    assert_allclose(values, expected[np.isnan(X)], atol=1e-3)
    assert history[-1] == pytest.approx(np.nansum((X - expected) ** 2))


@pytest.mark.parametrize("shape", [(20, 6), (400, 6)])
def test_each_imls_step_is_one_svd(context, shape):
    X = gappy(*shape, 0.3)
    loadings, *_ = _native.fit_factors(
        _native.Table(X, context), options(False, max_iter=3), context
    )
    expected = np.linalg.svd(reference.imls_factor(X, 3))[2][0]
    assert_allclose(np.abs(loadings[0]), np.abs(expected), atol=1e-6)


@given(st.integers(0, 99))
@example(18)  # a score runs off
def test_the_gabriel_zamir_start(context, seed):
    X = gappy(15, 5, 0.2, seed) + 4
    start = options(True, gabriel_zamir=True, max_iter=1)
    loadings, imls_steps, reach, _ = _native.fit_factors(_native.Table(X, context), start, context)
    expected = reference.gabriel_zamir(X)
    scores = reference.ratio(np.nan_to_num(X) @ expected, ~np.isnan(X) @ expected**2)
    if np.abs(scores).max() > reach[0]:
        assert imls_steps[0] > 0
    else:
        assert_allclose(loadings[0], expected, atol=1e-12)


@given(st.booleans(), st.integers(0, 99))
def test_the_loss_never_rises(context, use_ils, seed):
    table = _native.Table(gappy(40, 7, 0.2, seed), context)
    history, _ = _native.fit_factors(table, options(use_ils, 3, tol=1e-9), context)[3]
    assert np.diff(history).max() < 1e-9


def test_a_row_whose_ils_score_runs_off_takes_the_imls_score(context):
    loadings = np.array([[1e-4, np.sqrt(1 - 1e-8)]])
    table = _native.Table(np.array([[1, N], [N, 50]]), context)
    values, is_fallback = _native.fill_factors(
        table, loadings, np.zeros(1), np.full(1, 9.0), context
    )
    assert is_fallback.tolist() == [True, False]
    assert_allclose(values, [25e-4, 50e-4], rtol=1e-5)


@pytest.mark.parametrize("on_completed", [False, True])
@pytest.mark.parametrize("use_ils", [True, False])
def test_local_fits_are_the_papers(context, use_ils, on_completed):
    truth = low_rank(70, 7) + 3
    X = hide(truth, 0.1)
    X[5:, 0] = N  # many neighbourhoods lack this column
    searched = truth if on_completed else X
    rule = 8, False, options(use_ils, gabriel_zamir=use_ils)
    values, is_fallback = _native.fill_locally((X, X), (searched, searched), *rule, context)
    expected = reference.fill_locally(X, searched, 8, FINDERS[use_ils])
    assert np.isnan(expected).any()
    assert not is_fallback.any()
    assert_allclose(values, expected, atol=1e-3)
