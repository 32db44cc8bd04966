"""Draws from a normal model and from stacks, and the stacks' intervals."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastimpute import _native
from tests.kernels.test_stack import N_LEVELS, fitted, mixed
from tests.reference import draws as reference
from tests.reference import stack
from tests.tables import N


def normal_model():
    root = np.random.default_rng(0).normal(size=(4, 4)) + 2 * np.eye(4)
    return np.arange(4.0), root @ root.T


@pytest.mark.parametrize("row", [[N, 1, N, 5], [N, N, N, N], [0, 1, 2, N]])
def test_a_rows_gaps_are_jointly_normal(context, row):
    mean, covariance = normal_model()
    table, counts = _native.Table(np.tile(row, (200, 1)), context), np.full(4, 1e12)
    values = _native.draw_normal(table, mean, np.linalg.inv(covariance), counts, 100, 0, context)
    centre, rest = reference.conditional_normal(mean, covariance, np.array(row))
    white = np.linalg.solve(np.linalg.cholesky(rest), (values.reshape(20_000, -1) - centre).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.03)
    assert_allclose(np.atleast_2d(np.cov(white)), np.eye(len(centre)), atol=0.04)


def test_tables_differ_as_regressions_on_so_many_rows_would(context):
    mean, covariance = normal_model()
    row = np.array([N, 5, 2, -3])
    table, counts = _native.Table(np.tile(row, (400, 1)), context), np.full(4, 50.0)
    values = _native.draw_normal(table, mean, np.linalg.inv(covariance), counts, 1500, 0, context)
    variance = reference.conditional_normal(mean, covariance, row)[1].item()
    distance = (row - mean)[1:] @ np.linalg.solve(covariance[1:, 1:], (row - mean)[1:])
    expected = variance * ((1 + distance) / 50 + 1 / 400)
    assert values.mean(axis=1).var() == pytest.approx(expected, rel=0.12)


def assessment(state, row, column):
    """Of a number, in a row of numbers alone."""
    model = stack.column_of(state.models, column)
    z = row[model["linear"]]
    covariance = np.linalg.inv(model["precision"].reshape(len(z), -1))
    variance = reference.conditional_normal(model["mean"], covariance, z)[1][0, 0]
    inputs = (stack.conditional_mean(model, z) - model["mean"])[1:5]
    linear, boosted, corrected = stack.stages(state, row, column).ravel()
    features, donors = model["inputs"][model["features"]], model["donor_rows"]
    places = [
        stack.code_and_place(stack.column_of(state.encodings, k), row[k])[1] for k in features
    ]
    points = state.donor_places[np.ix_(donors, features)]
    shares = stack.shares(np.array(places), points, model["parameters"])
    slope, values = model["parameters"][-1], state.donor_values[donors, column]
    offers = np.r_[linear, values + slope * (linear - model["donor_estimates"])]
    scatter = shares @ (offers - shares @ offers) ** 2 + shares[0] * variance
    return np.r_[linear, boosted, corrected, scatter, variance, inputs]


@settings(max_examples=6)
@given(st.integers(80, 240), st.integers(0, 99), st.sampled_from([0.5, 0.9]))
def test_intervals_follow_the_reference(context, n_rows, seed, level):
    rows = mixed(n_rows + 8, seed) / [1, 1, 1, 0.5, 3]
    state = fitted(rows[8:], context, n_levels=np.zeros(5, dtype=np.intp))
    bounds = state.intervals(_native.Table(rows[:8], context), level, context)
    for found, (i, j) in zip(bounds, np.argwhere(np.isnan(rows[:8])), strict=True):
        held = stack.column_of(state.models, j)["held"].view(np.float32).reshape(-1, 10)
        cell = assessment(state, rows[i], j)
        expected = reference.interval(held.astype(float), state.weights[j], cell, level)
        assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize(("n_rows", "n_levels"), [(1500, 11), (150, 11), (150, 5)])
def test_levels_are_drawn_by_their_calibrated_probabilities(context, n_rows, n_levels):
    rows, row = mixed(n_rows, 0, n_levels), np.array([0.3, -0.4, 0.5, 1, N])
    state = replace(fitted(rows, context, n_levels=np.r_[N_LEVELS[:4], n_levels]), n_tiles=64)
    probabilities = state.weights[4] @ stack.stages(state, row, 4)
    table = _native.Table(np.tile(row, (100, 1)), context)
    assert_allclose(state.intervals(table, 0.9, context), probabilities.max(), atol=2e-3)
    levels = state.draw(table, np.full(5, 1e9), 400, 0, context).astype(int)  # with no trend
    expected = reference.calibrated(
        stack.column_of(state.models, 4), state.weights[4], probabilities
    )
    assert_allclose(np.bincount(levels.ravel(), minlength=n_levels) / 40_000, expected, atol=0.015)
    assert abs(expected - probabilities).max() > 0.02


def test_numbers_are_drawn_within_their_intervals_as_often_as_those_say(context):
    rows = mixed(4000, 0)
    state, new = fitted(rows[1000:], context), rows[:1000].copy()
    new[:, 1] = N
    table = _native.Table(new[np.isnan(new).sum(axis=1) == 1], context)
    lower, upper = state.intervals(table, 0.8, context).T
    values = state.draw(table, np.full(5, 2400.0), 10, 0, context)
    assert np.mean((lower <= values) & (values <= upper)) == pytest.approx(0.8, abs=0.05)


def test_draws_follow_the_row_and_not_its_place(context):
    rows = mixed(5000, 0)
    state, counts = fitted(rows[:300], context), np.full(5, 240.0)

    def draw(some):
        filled = some.copy()
        filled[np.isnan(some)] = state.draw(_native.Table(some, context), counts, 2, 0, context)[1]
        return filled

    rows = rows[~np.isnan(rows[:, 0])]
    assert_array_equal(draw(rows)[::-1], draw(rows[::-1].copy()))


def test_mice_takes_a_categorys_indicators_from_a_row_with_near_predictions(context):
    rng = np.random.default_rng(0)
    levels = rng.integers(4, size=200)
    X = np.c_[np.eye(4)[levels, 1:], np.eye(4)[levels, :3] + rng.normal(size=(200, 3)) / 2]
    X[:40, :3] = N
    table, sources = _native.Table(X, context), np.array([0, 0, 0, 1, 2, 3])
    allowed = 1.0 * (sources[:, None] != sources)
    given = {"n_sweeps": 1, "n_donors": 1, "seed": 0, "context": context}
    fit = _native.fit_mice(table, table, predictors=allowed, sources=sources, **given)
    design = np.c_[X[:, 3:], np.ones(200)]
    predictions = design @ np.c_[fit.slopes[:3, 3:], fit.intercepts[:3]].T
    distances = np.linalg.norm(predictions[:, None] - fit.predictions[:3, :160].T, axis=2)
    rows = 40 + distances[40:].argmin(axis=0)  # those of the bootstrap
    assert distances[40:].min(axis=0).max() < 1e-9
    assert_array_equal(fit.gap_values.reshape(40, 3), X[rows[distances[:40].argmin(axis=1)], :3])
