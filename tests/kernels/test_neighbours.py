"""The neighbour search, Gower's medians and attention."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastimpute import _native
from tests.reference import neighbours as reference
from tests.tables import N, awkward_tables, gappy, hide, low_rank


def donors_and_parameters(n_rows, n_columns, seed):
    rng = np.random.default_rng(seed)
    warped = low_rank(n_rows, n_columns, seed=seed).round(1) + rng.choice([0, 0.01], (n_rows, 1))
    donors = {
        "values": hide(warped, 0.2, seed),
        "warped": warped,
        "baselines": warped + rng.normal(size=warped.shape),
    }
    parameters = rng.normal(size=(n_columns, 2 * n_columns + 2)) / 2
    parameters[:, :-2][np.eye(n_columns, dtype=bool).repeat(2, axis=1)] = -50
    return donors, parameters


@given(st.integers(1, 140), st.integers(1, 6), st.integers(0, 99))
def test_attention_follows_the_reference(context, n_donors, n_columns, seed):
    donors, parameters = donors_and_parameters(n_donors, n_columns, seed)
    rows, knots = hide(donors["warped"][:8], 0.4, seed + 1), [[-2, 0, 0, 1], [-2, 0.5, 0.5, 1]]
    gaps = np.argwhere(np.isnan(rows))
    baselines = np.linspace(-1, 1, len(gaps))
    model = _native.AttentionModel(**donors, parameters=parameters, knots=[knots] * n_columns)
    expected = [
        reference.attend(np.interp(rows[i], *knots), baseline, j, donors.values(), parameters)
        for (i, j), baseline in zip(gaps, baselines, strict=True)
    ]
    assert_allclose(
        model.fill(_native.Table(rows, context), baselines, context), expected, atol=1e-4
    )


@given(st.integers(8, 90), st.integers(1, 9), st.integers(0, 99))
def test_gower_medians(context, n_rows, k, seed):
    # Powers of two as ranges keep every distance exact, so that ties are ties.
    X = hide(np.random.default_rng(seed).integers(65, size=(n_rows, 5)) * 1.0, 0.25, seed)
    X[:2] = [[0], [64]]
    medians = _native.gower_medians(_native.Table(X, context), np.array([k]), context)
    assert_array_equal(medians[:, 0], reference.gower_knn(X, k)[np.isnan(X)])


@pytest.mark.parametrize("n_levels", [3, 1025])
def test_gower_medians_of_a_tall_table(context, n_levels):
    """A column with hundreds of gaps is searched in a tree; a few rows at a time are not."""
    X = hide(np.random.default_rng(0).integers(n_levels, size=(4500, 3)) * 1.0, 0.12)
    X[:2] = [[0], [n_levels - 1]]
    medians = _native.gower_medians(_native.Table(X, context), np.array([3]), context)[:, 0]
    assert_array_equal(medians, reference.gower_knn(X, 3)[np.isnan(X)])
    model = _native.GowerModel(donors=X, gap_values=medians, n_neighbours=3)
    parts = [model.fill(_native.Table(part, context), context) for part in np.split(X, 9)]
    assert_array_equal(np.concatenate(parts), medians)


def test_one_gower_search_serves_every_count(context):
    X = low_rank(80, 4)
    X[::3, 1] = N
    medians = _native.gower_medians(_native.Table(X, context), np.array([1, 4, 999]), context)
    for values, k in zip(medians.T, [1, 4, 999], strict=True):
        assert_allclose(values, reference.gower_knn(X, k)[np.isnan(X)])


RULES = [(False, False), (True, True), (False, True), (True, False)]


rng = np.random.default_rng(0)


NOISE = rng.normal(size=(330, 11))


HARD_TABLES = {
    "plain": NOISE,
    "near ties": rng.integers(2, size=NOISE.shape) + 1e-9 * NOISE,
    "ties in the last bit": rng.integers(4, size=NOISE.shape) * 0.1,
    "duplicate rows": NOISE[rng.integers(25, size=330)],
    "timestamps": np.c_[1.7e9 + rng.integers(50, size=330), NOISE],
    "two distant groups": NOISE + 1.7e9 * rng.integers(2, size=(330, 1)),
    "float32 near 50,000": (50_000 + NOISE / 50).astype(np.float32).astype(float),
    "mixed scales": NOISE * 10.0 ** np.arange(-10, 12, 2),
    "one huge outlier": np.r_[NOISE, NOISE[:1] * 1e40],
    "tiny": NOISE * 1e-160,
    "huge": NOISE * 1e120,
    "wide": rng.integers(3, size=(70, 300)) * 0.1,
}


def knn(X, k, rescale, by_distance, context):
    return _native.KnnModel(
        reference=X, n_neighbours=k, rescale=rescale, by_distance=by_distance, context=context
    )


def nearest(X, targets, k, rescale, per_column, context, route="QUICKEST"):
    route = getattr(_native.SearchRoute, route)
    return knn(X, k, rescale, False, context).nearest(targets, per_column, context, route)


def assert_exact(X, targets, k, rescale, per_column, context):
    asked = (
        np.argwhere(np.isnan(targets)) if per_column else [(i, None) for i in range(len(targets))]
    )
    expected = [reference.nearest(X, targets[i], k, rescale, column) for i, column in asked]
    for route in ["SCAN", "TREE", "PAIRS"][: 2 + (targets is X)]:
        found = nearest(X, targets, k, rescale, per_column, context, route)
        for (rows, distances), our_rows, our_distances in zip(expected, *found, strict=True):
            assert our_rows[our_rows >= 0].tolist() == rows.tolist()
            assert our_distances[our_rows >= 0].tolist() == distances.tolist()


@pytest.mark.parametrize(("rescale", "per_column"), RULES)
@pytest.mark.parametrize("share", [0, 0.2])
@pytest.mark.parametrize("name", HARD_TABLES)
def test_the_search_is_that_of_plain_float64(context, name, share, rescale, per_column):
    table = HARD_TABLES[name]
    targets = hide(table[-40:], 0.1 if per_column else share, seed=1)
    assert_exact(hide(table, share), targets, 6, rescale, per_column, context)


@pytest.mark.parametrize("n_targets", [1, 30])
def test_targets_far_outside_the_reference(context, n_targets):
    targets = hide(NOISE[:n_targets] * 10.0 ** rng.integers(0, 30, size=(n_targets, 11)))
    assert_exact(hide(NOISE), targets, 3, True, False, context)


@given(awkward_tables(150, 5), st.integers(1, 200), st.sampled_from(RULES))
def test_the_search_on_any_table(context, X, k, rule):
    assert_exact(X, X if len(X) <= 70 else X[:30], k, *rule, context)


@given(awkward_tables(40), st.integers(1, 6), st.booleans(), st.booleans())
def test_averages_of_donors(context, X, k, rescale, by_distance):
    values = knn(X, k, rescale, by_distance, context).fill(X, context)
    expected = reference.average_donors(X, X, k, rescale, by_distance)
    assert_allclose(values, expected, atol=1e-12 * np.nanmax(np.abs(X)))


def test_a_column_with_few_donors(context):
    X = gappy(500, 4)
    X[:-3, 1] = np.nan
    rows, _ = nearest(X, X[:50], 5, True, True, context)
    assert_array_equal(rows[np.nonzero(np.isnan(X[:50]))[1] == 1, 3:], -1)
    assert_exact(X, X[:50], 5, True, True, context)


def assert_routes_agree(X, rescale, per_column, context):
    rows, distances = nearest(X, X, 4, rescale, per_column, context, "SCAN")
    for route in ["PAIRS", "TREE", "QUICKEST"]:
        found = nearest(X, X, 4, rescale, per_column, context, route)
        assert_array_equal(found.rows, rows)
        assert_array_equal(found.squared_distances, distances)
    asked = np.argwhere(np.isnan(X)) if per_column else [(i, None) for i in range(len(X))]
    step = len(asked) // 30
    for (i, column), ours in zip(asked[::step], rows[::step], strict=True):
        expected = reference.nearest(X, X[i], 4, rescale, column)[0]
        assert ours[ours >= 0].tolist() == expected.tolist()


@pytest.mark.parametrize(("rescale", "per_column"), RULES[:2])
@pytest.mark.parametrize("name", [name for name in HARD_TABLES if name != "wide"])
def test_a_table_searched_among_itself(context, name, rescale, per_column):
    X = hide(np.tile(HARD_TABLES[name], (4, 1)), 0.15)
    assert_routes_agree(X, rescale, per_column, context)


@pytest.mark.parametrize(("rescale", "per_column"), RULES[:2])
@pytest.mark.parametrize("name", [name for name in HARD_TABLES if name != "wide"])
def test_pairs_scored_by_products(context, name, rescale, per_column):
    """From 16 columns, with few gaps. Rows recur, so that some distances cancel to nothing."""
    table = np.c_[HARD_TABLES[name], HARD_TABLES[name][::-1]]
    X = hide(np.r_[table, table[:150]], 0.08)
    assert_routes_agree(X, rescale, per_column, context)


@pytest.mark.parametrize(("rescale", "per_column"), RULES[:2])
@pytest.mark.parametrize("decimals", [0, 1, 9])
def test_a_tree_of_several_levels(context, decimals, rescale, per_column):
    X = hide(low_rank(9000, 3).round(decimals), 0.2)
    assert_routes_agree(X, rescale, per_column, context)


def test_a_tall_table_is_searched_as_a_scan_would(context):
    X = hide(low_rank(270_000, 2).round(3), 0.1)
    found, scanned = (
        nearest(X, X[:2000], 3, True, True, context, route) for route in ["QUICKEST", "SCAN"]
    )
    assert_array_equal(found.rows, scanned.rows)
