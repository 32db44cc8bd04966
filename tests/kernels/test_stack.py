"""The stacks: histogram trees, boosting, attention to donors, and all three together."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

from fastimpute import _native
from fastimpute._methods.base import ColumnLayout
from fastimpute._methods.stack.settings import EFFORTS, TREES_ALONE
from fastimpute._methods.stack.training_set import TrainingSet
from tests.reference import stack as reference
from tests.tables import hide

N_LEVELS = np.array([0, 0, 0, 2, 11])
QUICK = replace(EFFORTS["quick"], most_rounds=6, filling_tiles=64, tile_price=0)


def mixed(n_rows, seed, n_levels=11):
    """Three numbers and two categories, with curves among them."""
    rng = np.random.default_rng(seed)
    x, noise, level = *rng.normal(size=(2, n_rows)), rng.integers(n_levels, size=n_rows)
    numbers = np.c_[x, x**2 / 2 + noise / 5, (np.sin(2.0 * level) + x / 3).round(1)]
    return hide(np.c_[numbers - numbers.mean(axis=0), x + noise > 0, level], 0.2, seed)


def training_set(rows, context, own=QUICK, n_levels=N_LEVELS):
    layout = ColumnLayout(np.arange(5), n_levels, np.arange(5))
    return TrainingSet.of(_native.Table(rows, context), layout, own, context)


def fitted(rows, context, own=QUICK, n_levels=N_LEVELS):
    prepared = training_set(rows, context, own, n_levels)
    return prepared.fit(np.arange(5), own.sized_for(prepared.table), context).state


def check_fill(state, rows, context):
    values = state.fill(_native.Table(rows, context), context).values
    for value, (i, j) in zip(values, np.argwhere(np.isnan(rows)), strict=True):
        blend = state.weights[j] @ reference.stages(state, rows[i], j)
        if len(blend) == 1:
            assert value == pytest.approx(blend[0], abs=3e-3)
        else:
            assert blend[int(value)] > blend.max() - 3e-3


@settings(max_examples=8)
@given(st.integers(30, 400), st.integers(0, 99), st.sampled_from([0, 1, 2]))
def test_each_stage_fills_as_the_reference(context, n_rows, seed, stage):
    rows = mixed(n_rows + 12, seed)
    state = fitted(rows[12:], context)
    check_fill(replace(state, weights=np.tile(np.eye(3)[stage], (5, 1))), rows[:12], context)
    check_fill(state, rows[:12], context)


@pytest.mark.parametrize("n_levels", [150, 300, 450])
def test_labels_of_many_levels_fill_as_the_reference(context, n_levels):
    rows = mixed(3010, 0, n_levels)
    check_fill(fitted(rows[10:], context, QUICK, np.r_[N_LEVELS[:4], n_levels]), rows[:10], context)


def test_a_shortlist_finds_nearly_what_all_the_donors_give(context):
    """There are enough donors for two levels of boxes."""
    rows = mixed(9040, 0)
    state = replace(fitted(rows[40:], context), weights=np.tile([0.0, 0, 1], (5, 1)), n_tiles=12)
    values = state.fill(_native.Table(rows[:40], context), context).values
    cells = zip(values, np.argwhere(np.isnan(rows[:40])), strict=True)
    misses = [value - reference.stages(state, rows[i], j)[2, 0] for value, (i, j) in cells if j < 3]
    assert 0 < np.median(np.abs(misses)) < 0.03


@given(
    st.integers(20, 150), st.sampled_from([1, 3]), st.sampled_from([3, 40, 256]), st.integers(0, 99)
)
def test_each_split_is_the_best_of_any_leaf(n_rows, n_outputs, n_codes, seed):
    rng = np.random.default_rng(seed)
    codes, is_ordered = rng.integers(n_codes, size=(n_rows, 3)), [True, False, True]
    codes[rng.random(codes.shape) < [0.2, 0.2, 0]] = 0
    codes[:, 1] = np.array([0, 1, n_codes // 2, n_codes - 1, 2])[codes[:, 1] % 5]
    gradients = rng.normal(size=(n_rows, n_outputs)) + np.sin(codes).sum(axis=1, keepdims=True)
    tallies = np.c_[rng.uniform(0.5, 1.5, n_rows), gradients]
    splits, sets, found = _native.grow_histogram_tree(codes, is_ordered, tallies, 6, 2.5, 1.0)
    splits = splits.view(reference.SPLIT)
    assert_array_equal(found, [reference.leaf_of(splits, sets, row) for row in codes])
    for n, split in enumerate(splits):
        leaves = np.array([reference.leaf_of(splits[:n], sets, row) for row in codes])
        best = max(
            reference.best_gain(codes[leaves == leaf, k], tallies[leaves == leaf], kind, 1, 2.5)
            for leaf in range(n + 1)
            for k, kind in enumerate(is_ordered)
        )
        own = leaves == split["leaf"]
        moved = np.array([reference.moves(split, sets, c) for c in codes[own, split["input"]]])
        ridge = 1 if is_ordered[split["input"]] else 8.5
        assert reference.split_gain(tallies[own], moved, ridge, 2.5) == pytest.approx(
            best, rel=0.01
        )
    if len(splits) == 0:
        each = zip(codes.T, is_ordered, strict=True)
        assert max(reference.best_gain(one, tallies, kind, 1, 2.5) for one, kind in each) < 0.01


@pytest.mark.parametrize(("column", "width"), [(1, 1), (4, 16)])
def test_leaves_take_newtons_steps_on_the_rows_outside_their_fold(context, column, width):
    rows, rate = mixed(600, 0), 0.2
    two_folds = replace(TREES_ALONE, most_rounds=3, rate=rate, rows_for_folds=400)
    state = fitted(rows, context, two_folds)
    model, rows = reference.column_of(state.models, column), rows[~np.isnan(rows[:, column])]
    encodings = [reference.column_of(state.encodings, k) for k in range(5)]
    codes = [
        [reference.code_and_place(encodings[k], row[k])[0] for k in model["inputs"]] for row in rows
    ]
    trees = reference.trees_of(model, width)
    assert len(trees) == 6
    for fold in (0, 1):
        is_used = np.arange(len(rows)) // (len(rows) // 4) != fold
        scores = np.zeros((len(rows), width)) + (model["discriminant"] if width > 1 else 0)
        for splits, halves in trees[fold::2]:
            leaves = np.array([reference.leaf_of(splits, model["sets"], row) for row in codes])
            members = (leaves == np.arange(len(halves))[:, None]) * is_used * 1.0
            if width == 1:
                steps = members @ (rows[:, [column]] - scores) / (members.sum(1)[:, None] + 5)
            else:
                probabilities, truth = (
                    softmax(scores, axis=1),
                    rows[:, [column]] == np.arange(width),
                )
                newton = (
                    members
                    @ (truth - probabilities)
                    / (members @ (probabilities * (1 - probabilities)) + 1.5)
                )
                steps = 1.5 * (newton * 10 / 11).clip(-3, 3)
            assert_allclose(2 * halves, rate * steps, atol=1e-4)
            scores += rate * steps[leaves]


@pytest.mark.parametrize("is_category", [False, True])
def test_attention_learns_along_numerical_gradients(is_category):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(150, 3)).round(1) + rng.choice([0, 0.03], (150, 1))
    values = (points[:, 0] + rng.normal(size=150)).round().clip(-1, 2) + 1
    estimates, parameters = rng.uniform(0.1, 0.9, 150), np.r_[rng.uniform(0.2, 2, 9), 4, 0.6]
    for i in (0, 70, 149):
        row = np.where([False, i == 70, False], np.nan, points[i])
        given = points, row, i, values, estimates, is_category
        losses = [
            [reference.correction_loss(parameters + sign * nudge, *given) for sign in (1, -1)]
            for nudge in 1e-5 * np.eye(11)
        ]
        expected = -np.diff(losses).ravel() / 2e-5
        assert np.abs(expected).max() > 0.002
        assert_allclose(
            _native.correction_gradient(parameters, *given, 3), expected, rtol=1e-2, atol=3e-5
        )


def test_levels_become_their_scores(context):
    rows = mixed(200, 0)
    prepared = training_set(rows, context)
    encodings = [reference.column_of(prepared.scores.encodings, k) for k in (3, 4)]
    expected = [np.hstack([row[:3], *map(reference.scores_of, encodings, row[3:])]) for row in rows]
    assert_array_equal(prepared.embedded.to_numpy(), expected)
    assert_array_equal(
        prepared.table.take(np.array([7, 7, 2]), context).to_numpy(), rows[[7, 7, 2]]
    )


def test_damaged_parts_are_refused_or_harmless(context):
    rows = mixed(150, 0)
    state, table = fitted(rows, context), _native.Table(rows[:9], context)
    n_refused = 0
    for field in ("encodings", "models"):
        parts = getattr(state, field)
        for name, (items, ends) in parts.items():
            absurd = [np.nan, -1e30] if items.dtype.kind == "f" else [-(2**31), -1, 2**31 - 1]
            damaged = [(np.full_like(items, value), ends) for value in absurd]
            for part in [*damaged, (items, ends // 2), (items[:1], ends), (items, 0 * ends)]:
                try:
                    other = replace(state, **{field: {**parts, name: part}})
                    other.fill(table, context), other.intervals(table, 0.9, context)
                    other.draw(table, np.ones(5), 1, 0, context)
                except ValueError:
                    n_refused += 1
    assert n_refused > 60


def test_donors_lead_no_further_from_the_trees_than_those_ever_missed(context):
    rows = mixed(3040, 0)
    state = replace(fitted(rows[40:], context), weights=np.tile([0.0, 0, 1], (5, 1)))
    reach, ends = state.models["reach"]
    assert ends.tolist() == [1, 2, 3, 3, 3]
    assert 1 < reach.min() <= reach.max() < 9
    near = replace(state, models=state.models | {"reach": (reach / 100, ends)})
    check_fill(near, rows[:40], context)
    table = _native.Table(rows[:40], context)
    assert abs(near.fill(table, context).values - state.fill(table, context).values).max() > 0.1


def test_a_column_attends_to_as_many_tiles_as_pay(context):
    rows, table = mixed(6000, 0), _native.Table(mixed(300, 1)[:, :5], context)
    own = replace(QUICK, learning_tiles=12)
    every, cheap, dear = (fitted(rows, context, replace(own, tile_price=k)) for k in (0, 1e-4, 1))
    assert dear.models["tiles"][0].tolist() == [4] * 5
    assert cheap.models["tiles"][0].max() > 12
    is_number, values = table.gap_columns() < 3, every.fill(table, context).values
    near, far = (np.std((k.fill(table, context).values - values)[is_number]) for k in (cheap, dear))
    assert near < far / 2


def test_a_feature_whose_ties_say_nothing_loses_their_weights(context):
    state = fitted(mixed(3000, 0), context, replace(QUICK, n_steps=90))
    parameters, ends = state.models["parameters"]
    weights = np.vstack([one[:-2].reshape(-1, 3) for one in np.split(parameters, ends[:-1])])
    assert (weights[:, 0] > 0).all()
    assert 0 < (weights[:, 1:] == 0).all(axis=1).mean() < 1
