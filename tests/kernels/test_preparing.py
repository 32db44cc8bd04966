"""The passes over rows that prepare a table."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastimpute import _native
from tests.reference import preparing as reference

LAYOUTS = st.sampled_from([np.asarray, np.asfortranarray, np.float32, lambda x: x[::-1]])


def cells(n_rows, seed):
    """Three columns of a few values, among them both zeros and two kinds of NaN."""
    return np.random.default_rng(seed).choice([0.0, -0.0, 1, 2, np.nan, -np.nan], (n_rows, 3))


@given(st.sampled_from([0, 1, 50, 5000]), st.integers(0, 99), LAYOUTS)
def test_rows_are_found_taken_and_hashed(context, n_rows, seed, layout):
    x, columns = layout(cells(n_rows, seed)), np.array([2, 0])
    rows = _native.rows_with_gaps(x, columns, context)
    assert_array_equal(rows, np.flatnonzero(np.isnan(x[:, columns]).any(axis=1)))
    assert_array_equal(_native.take_rows(x, rows, context).T, x[rows])

    hashes = _native.hash_rows(x, columns, 0, context)
    kinds = np.nan_to_num(x[:, columns], nan=3) @ [4, 1]
    assert len(set(hashes)) == len(set(kinds)) == len(set(zip(hashes, kinds, strict=True)))
    alone = (_native.hash_rows(x[:, [k]], np.arange(1), k, context) for k in columns)
    assert_array_equal(hashes, np.add(*alone))


@settings(max_examples=10)
@given(st.sampled_from([1, 9, 700, 2100]), st.integers(0, 99), LAYOUTS)
def test_group_sums_and_means_as_the_reference(context, n_rows, seed, layout):
    rng, priors = np.random.default_rng(seed), np.array([0.5, 2, 0, 1])
    groups = rng.choice([0, 1, 2, 4, np.nan], n_rows)
    places = np.array([1, 2, 2, 0]), np.array([0, 1, 2, 0])
    parts = layout(cells(n_rows, seed)), *places, rng.normal(size=4), np.array([1, 2, 3, np.inf])
    z = reference.standard_numbers(*parts)
    expected = reference.group_totals(z, groups, 5)
    for found, one in zip(_native.sum_groups((*parts, groups), 5, context), expected, strict=True):
        assert_allclose(found.T, one, atol=1e-9)
    means = _native.means_without_rows((*parts, groups), *expected[:2], priors, context)
    assert_allclose(means.T, reference.means_of_others(z, groups, priors), atol=1e-9)


def test_indices_out_of_range_are_refused(context):
    x, one = np.zeros((2, 1)), np.ones(1)
    with pytest.raises(ValueError, match="rows holds"):
        _native.take_rows(x, np.array([2]), context)
    with pytest.raises(ValueError, match="columns holds"):
        _native.rows_with_gaps(x, np.array([1]), context)
    with pytest.raises(ValueError, match="a group"):
        _native.sum_groups(
            (x, np.arange(1), np.arange(1), one, one, np.array([0, 3.0])), 3, context
        )
