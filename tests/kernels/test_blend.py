import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastimpute import _native
from tests.reference import blend as reference
from tests.reference.linear import condition
from tests.tables import N, gappy, hide, low_rank, standardised


@pytest.mark.parametrize(
    ("n_rows", "n_columns", "share"), [(90, 3, 0.4), (70, 9, 0.2), (2100, 2, 0.2)]
)
def test_mixtures_follow_the_reference(context, n_rows, n_columns, share):
    X = standardised(hide(np.tanh(low_rank(n_rows, n_columns)), share))
    table, start, prior = _native.Table(X, context), np.nan_to_num(X), np.eye(n_columns) / 2 + 0.1
    seeds = [np.array([3, 11, 40]), np.array([7])][: 1 + (n_rows < 100)]
    runs, traces = _native.fit_mixtures(table, start[np.isnan(X)], seeds, prior, 2.5, 2, 0, context)
    fills = []
    for rows, (_, means, _), (history, _) in zip(seeds, runs, traces, strict=True):
        components, loss = reference.mixture_em(X, start, rows, prior, 2.5, 2)
        assert_allclose(means, [mean for _, mean, _ in components], atol=1e-7)
        assert history[-1] == pytest.approx(loss)
        fills.append(reference.fill_mixture(X, components)[np.isnan(X)])
    assert_allclose(_native.fill_mixtures(table, runs, context), np.mean(fills, axis=0), atol=1e-7)


def test_a_component_without_rows_is_dropped(context):
    table = _native.Table(np.array([[0.0, 0], [0, 0], [5, 5]]), context)
    [run], _ = _native.fit_mixtures(table, np.empty(0), [np.arange(3)], np.eye(2), 1, 1, 0, context)
    assert len(run[0]) == 2


@given(st.integers(1, 9), st.integers(1, 7), st.floats(0, 1), st.integers(0, 99))
def test_each_cell_is_estimated_without_itself(context, n_rows, n_columns, share, seed):
    X, sample = gappy(n_rows, n_columns, share, seed), low_rank(50, n_columns, seed=seed)
    mean, covariance = sample.mean(axis=0), np.atleast_2d(np.cov(sample.T))
    table = _native.Table(X, context)
    estimates = _native.estimate_cells(table, mean, np.linalg.inv(covariance), context)
    for column in range(n_columns):
        blind = np.where(np.arange(n_columns) == column, N, X)
        expected = condition(blind, mean, covariance)[0][:, column]
        assert_allclose(estimates[:, column], expected, atol=1e-8)


def donors_and_parameters(n_rows, n_columns, seed):
    rng = np.random.default_rng(seed)
    places = low_rank(n_rows, n_columns, seed=seed).round(1) + rng.choice([0, 0.01], (n_rows, 1))
    donors = hide(places, 0.2, seed), places, places + rng.normal(size=places.shape)
    parameters = rng.normal(size=(n_columns, 2 * n_columns + 2)) / 2
    parameters[:, :-2][np.eye(n_columns, dtype=bool).repeat(2, axis=1)] = _native.LOG_OF_ZERO
    return donors, parameters


@given(st.integers(1, 140), st.integers(1, 6), st.integers(0, 99))
def test_attention_follows_the_reference(context, n_donors, n_columns, seed):
    donors, parameters = donors_and_parameters(n_donors, n_columns, seed)
    rows = hide(donors[1][:8], 0.4, seed + 1)
    places = np.argwhere(np.isnan(rows))
    bases = np.linspace(-1, 1, len(places))
    values = _native.fill_attention(
        _native.Table(rows, context), bases, donors, parameters, context
    )
    expected = [
        reference.attend(rows[i], base, j, donors, parameters)
        for (i, j), base in zip(places, bases, strict=True)
    ]
    assert_allclose(values, expected, atol=1e-4)


def test_training_follows_numerical_gradients(context):
    donors, start = donors_and_parameters(70, 3, 0)
    batches = np.random.default_rng(0).integers(70, size=(4, 6))
    fitted = _native.fit_attention(donors, start, batches, 0.5, context)
    assert np.abs(fitted - start).max() > 0.1
    assert_allclose(fitted, reference.train_attention(donors, start, batches, 0.5), atol=1e-3)


def test_extremes(context):
    X = np.array([[3, 1, N], [1, N, N], [2, N, N], [3, N, N]])
    inf = np.inf
    expected = [[1, 1, inf], [2, inf, inf], [3, -inf, -inf], [3, 1, -inf]]
    assert_array_equal(_native.Table(X, context).extremes(), expected)
