"""PPCA, soft-impute and the least-squares methods."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastimpute import _native
from tests.reference import factors as reference
from tests.reference.linear import condition, loss_per_cell
from tests.tables import N, gappy, hide, low_rank, standardised

FINDERS = {True: reference.ils_factor, False: reference.imls_factor}


def options(use_ils, n_factors=1, gabriel_zamir=False, max_iter=5000, tol=0):
    return _native.FactorOptions(
        n_factors=n_factors,
        use_ils=use_ils,
        gabriel_zamir=gabriel_zamir,
        stopping=_native.Stopping(max_iter, tol),
    )


def fill_factors(table, loadings, n_steps, score_limits, context):
    model = _native.FactorModel(loadings=loadings, n_steps=n_steps, score_limits=score_limits)
    return model.fill(table, context)


@pytest.mark.parametrize("use_ils", [True, False])
@pytest.mark.parametrize("shape", [(30, 9), (7000, 10), (20, 300)])
def test_factors_are_the_papers(context, shape, use_ils):
    X = gappy(*shape, 0.08)
    table = _native.Table(X, context)
    *factors, (history, converged) = _native.fit_factors(table, options(use_ils, 2), context)
    values, is_fallback = fill_factors(table, *factors, context)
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


@pytest.mark.parametrize("share", [0.1, 0.5])
@pytest.mark.parametrize("shape", [(203, 6), (3001, 30)])
def test_imls_on_an_estimated_gram_matrix_keeps_to_its_tolerance(context, shape, share):
    X = standardised(hide(low_rank(*shape, rank=5), share))
    fit = _native.fit_factors(_native.Table(X, context), options(False, tol=1e-5), context)
    history, converged = fit.trace
    exact = reference.imls_factor(X, len(history))
    assert converged
    assert np.diff(history).max() < 0
    assert history[-1] == pytest.approx(np.nansum((X - exact) ** 2), rel=1e-4)


@given(st.integers(0, 99))
@example(18)  # a score runs off
def test_the_gabriel_zamir_start(context, seed):
    X = gappy(15, 5, 0.2, seed) + 4
    start = options(True, gabriel_zamir=True, max_iter=1)
    loadings, imls_steps, limits, _ = _native.fit_factors(_native.Table(X, context), start, context)
    expected = reference.gabriel_zamir(X)
    scores = reference.ratio(np.nan_to_num(X) @ expected, ~np.isnan(X) @ expected**2)
    if np.abs(scores).max() > limits[0]:
        assert imls_steps[0] > 0
    else:
        assert_allclose(loadings[0], expected, atol=1e-12)


@given(st.booleans(), st.integers(0, 99))
def test_the_loss_never_rises(context, use_ils, seed):
    table = _native.Table(gappy(40, 7, 0.2, seed), context)
    history, _ = _native.fit_factors(table, options(use_ils, 3, tol=1e-9), context).trace
    assert np.diff(history).max() < 1e-9


def test_a_row_whose_ils_score_runs_off_takes_the_imls_score(context):
    loadings = np.array([[1e-4, np.sqrt(1 - 1e-8)]])
    table = _native.Table(np.array([[1, N], [N, 50]]), context)
    values, is_fallback = fill_factors(table, loadings, np.zeros(1), np.full(1, 9.0), context)
    assert is_fallback.tolist() == [True, False]
    assert_allclose(values, [25e-4, 50e-4], rtol=1e-5)


@pytest.mark.parametrize("on_completed", [False, True])
@pytest.mark.parametrize("use_ils", [True, False])
def test_local_fits_are_the_papers(context, use_ils, on_completed):
    truth = low_rank(70, 7) + 3
    X = hide(truth, 0.1)
    X[5:, 0] = N  # many neighbourhoods lack this column
    searched = truth if on_completed else X
    model = _native.LocalModel(
        reference=X,
        searched=searched,
        n_neighbours=8,
        rescale=False,
        options=options(use_ils, gabriel_zamir=use_ils),
        context=context,
    )
    values, is_fallback = model.fill(X, searched, context)
    expected = reference.fill_locally(X, searched, 8, FINDERS[use_ils])
    assert np.isnan(expected).any()
    assert not is_fallback.any()
    assert_allclose(values, expected, atol=1e-3)


def soft_impute(X, penalty, max_iter, tol, context, by_gram=False, is_textbook=True):
    table = _native.Table(X, context)
    return _native.fit_soft_impute(
        table,
        penalty=penalty,
        gap_values=np.zeros(table.n_gaps),
        axes=np.empty((0, X.shape[1])),
        gram=_native.sum_observed(table, context).cross if by_gram else None,
        is_textbook=is_textbook,
        stopping=_native.Stopping(max_iter, tol),
        seed=0,
        context=context,
    )


@given(
    st.sampled_from([(40, 7), (6, 20), (9, 1), (150, 70)]),
    st.sampled_from([0.5, 3, 99]),
    st.integers(0, 99),
)
def test_soft_impute_by_gram_is_the_textbook_iteration(context, shape, penalty, seed):
    X = gappy(*shape, 0.3, seed)
    values, _, _, (history, _) = soft_impute(X, penalty, 6, 0, context, by_gram=True)
    Z, expected = reference.soft_impute(X, penalty, len(history), -1)
    assert_allclose(values, Z[np.isnan(X)], atol=1e-9)
    assert_allclose(history, expected)


@pytest.mark.parametrize("share", [0.2, 0.6])
def test_longer_steps_reach_soft_imputes_minimum_sooner(context, share):
    X = hide(low_rank(300, 70, rank=8), share)
    values, _, _, (history, converged) = soft_impute(X, 8, 2000, 1e-13, context, True, False)
    Z, expected = reference.soft_impute(X, 8, 2000, 1e-13)
    assert converged
    assert len(history) < 0.9 * len(expected)
    assert history[-1] == pytest.approx(expected[-1], rel=1e-9)
    assert_allclose(values, Z[np.isnan(X)], atol=1e-3)


def test_soft_impute_goes_on_from_a_start_that_found_only_noise(context):
    X = hide(np.random.default_rng(0).normal(size=(300, 70)), 0.5)
    penalty = 0.9 * np.linalg.norm(np.nan_to_num(X), 2)
    assert len(soft_impute(X, penalty, 1, 0, context, True, False).singular_values) == 0
    values, *_ = soft_impute(X, penalty, 500, 1e-12, context, True, False)
    assert_allclose(
        values, reference.soft_impute(X, penalty, 500, 1e-12)[0][np.isnan(X)], atol=1e-5
    )


SPECTRA = {
    "equal": np.ones(30),
    "in equal pairs": np.arange(15.0, 0, -1).repeat(2),
    "a hair apart": 2 - 1e-13 * np.arange(30),
    "close": 2 - 1e-8 * np.arange(30),
    "falling fast": 1e4 * 0.6 ** np.arange(30),
    "mostly zero": np.r_[3, 3, 3, np.zeros(27)],
}


@pytest.mark.parametrize("is_diagonal", [False, True])
@pytest.mark.parametrize("scale", [1, 1e-120, 1e120])
@pytest.mark.parametrize("name", SPECTRA)
def test_soft_impute_finds_the_axes_of_a_hard_spectrum(context, name, scale, is_diagonal):
    rng, singular = np.random.default_rng(0), np.r_[SPECTRA[name], 0]
    U, V = (np.linalg.qr(rng.normal(size=(n, 31)))[0] for n in (50, 31))
    X = np.diag(singular) if is_diagonal else U * singular @ V.T
    _, axes, sizes, _ = soft_impute(X * scale, 0.5 * scale, 1, 0, context, by_gram=True)
    kept = singular[singular > 0.5]
    assert_allclose(sizes / scale, kept - 0.5, atol=1e-7)
    assert_allclose(axes @ axes.T, np.eye(len(kept)), atol=1e-8)
    assert_allclose(axes @ X.T @ X, kept[:, None] ** 2 * axes, atol=1e-11 * kept[0] ** 2)


@pytest.mark.parametrize("penalty", [3, 12, 1000])
@pytest.mark.parametrize("shape", [(300, 70), (40, 200)])
def test_truncated_soft_impute_reaches_the_same_minimum(context, shape, penalty):
    X = hide(low_rank(*shape, rank=20), 0.2)
    values, _, _, (history, converged) = soft_impute(X, penalty, 2000, 1e-13, context)
    Z, expected = reference.soft_impute(X, penalty, 2000, 1e-13)
    assert converged
    assert history[-1] == pytest.approx(expected[-1], rel=1e-7)
    assert_allclose(values, Z[np.isnan(X)], atol=5e-3)


@pytest.mark.parametrize("by_covariance", [False, True])
@pytest.mark.parametrize(
    ("shape", "rank", "share"),
    [((50, 6), 1, 0.25), ((2100, 9), 4, 0.25), ((21, 70), 7, 0.25), ((90, 30), 13, 0.6)],
)
def test_em_and_filling_follow_the_reference(context, shape, rank, share, by_covariance):
    X = standardised(gappy(*shape, share))
    step = reference.ppca_covariance_step if by_covariance else reference.ppca_step
    rng = np.random.default_rng(0)
    expected = start = rng.normal(size=shape[1]), rng.normal(size=(shape[1], rank)), 0.7
    for _ in range(2):
        expected = step(X, *expected)
    table = _native.Table(X, context)
    names = "mean", "loadings", "noise"
    *fitted, (history, _) = _native.fit_ppca(
        table,
        **dict(zip(names, start, strict=True)),
        by_covariance=by_covariance,
        stopping=_native.Stopping(3, 0),
        context=context,
    )
    mean, W, noise = expected
    assert_allclose(fitted[0], mean, atol=1e-9)
    assert_allclose(fitted[1] @ fitted[1].T, W @ W.T, atol=1e-9)
    assert fitted[2] == pytest.approx(noise)

    covariance = W @ W.T + noise * np.eye(shape[1])
    assert history[-1] == pytest.approx(loss_per_cell(X, mean, covariance))
    assert history[0] > history[1] > history[2]
    filled = condition(X, mean, covariance)[0]
    model = _native.PpcaModel(**dict(zip(names, fitted, strict=True)), context=context)
    assert_allclose(model.fill(table, context), filled[np.isnan(X)], atol=1e-9)


@pytest.mark.parametrize("shape", [(200, 10), (40, 300), (400, 90)])
def test_leading_axes_are_those_of_the_svd(context, shape):
    X = low_rank(*shape, rank=3, noise=0.05)
    variances, axes = _native.leading_axes(_native.Table(X, context), 3, 0, context)
    _, singular, expected = np.linalg.svd(X, full_matrices=False)
    assert_allclose(variances, singular[:3] ** 2 / len(X), rtol=1e-6)
    assert_allclose(np.abs(axes @ expected[:3].T), np.eye(3), atol=1e-4)
