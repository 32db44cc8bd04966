import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastimpute import _native
from tests.reference import neighbours as reference
from tests.tables import awkward_tables, gappy, hide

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


def assert_exact(X, targets, k, rescale, per_column, context):
    rows, distances = _native.nearest(X, targets, k, rescale, per_column, context)
    asked = (
        np.argwhere(np.isnan(targets)) if per_column else [(i, None) for i in range(len(targets))]
    )
    for (i, column), our_rows, our_distances in zip(asked, rows, distances, strict=True):
        expected_rows, expected_distances = reference.nearest(X, targets[i], k, rescale, column)
        assert our_rows[our_rows >= 0].tolist() == expected_rows.tolist()
        assert our_distances[our_rows >= 0].tolist() == expected_distances.tolist()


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
    assert_exact(X, X[:30], k, *rule, context)


@given(awkward_tables(40), st.integers(1, 6), st.booleans(), st.booleans())
def test_averages_of_donors(context, X, k, rescale, by_distance):
    values = _native.average_donors(X, X, k, rescale, by_distance, context)
    expected = reference.average_donors(X, X, k, rescale, by_distance)
    assert_allclose(values, expected, atol=1e-12 * np.nanmax(np.abs(X)))


def test_a_column_with_few_donors(context):
    X = gappy(500, 4)
    X[:-3, 1] = np.nan
    rows, _ = _native.nearest(X, X[:50], 5, True, True, context)
    assert_array_equal(rows[np.nonzero(np.isnan(X[:50]))[1] == 1, 3:], -1)
    assert_exact(X, X[:50], 5, True, True, context)


@pytest.mark.parametrize(("rescale", "per_column"), RULES[:2])
@pytest.mark.parametrize("name", [name for name in HARD_TABLES if name != "wide"])
def test_a_table_searched_among_itself(context, name, rescale, per_column):
    """From about a thousand rows, each pair is scored once for both of its rows."""
    X = hide(np.tile(HARD_TABLES[name], (4, 1)), 0.15)
    rows, distances = _native.nearest(X, X, 4, rescale, per_column, context)
    halves = [_native.nearest(X, half, 4, rescale, per_column, context) for half in np.split(X, 2)]
    assert_array_equal(rows, np.vstack([half[0] for half in halves]))
    assert_array_equal(distances, np.vstack([half[1] for half in halves]))
    asked = np.argwhere(np.isnan(X)) if per_column else [(i, None) for i in range(len(X))]
    for (i, column), ours in zip(asked[::50], rows[::50], strict=True):
        assert ours.tolist() == reference.nearest(X, X[i], 4, rescale, column)[0].tolist()
