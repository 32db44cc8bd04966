"""The table, and column statistics."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

from fastimpute import _native
from tests.reference.algebra import overlap_of
from tests.tables import N, awkward_tables, gappy


def test_extremes(context):
    X = np.array([[3, 1, N], [1, N, N], [2, N, N], [3, N, N]])
    inf = np.inf
    expected = [[1, 1, inf], [2, inf, inf], [3, -inf, -inf], [3, 1, -inf]]
    assert_array_equal(_native.Table(X, context).extremes(), expected)


@given(awkward_tables())
def test_table_keeps_cells_and_indexes_gaps(context, X):
    table = _native.Table(X, context)
    assert_array_equal(table.to_numpy(), X)
    assert_array_equal((table.gap_rows(), table.gap_columns()), np.nonzero(np.isnan(X)))
    assert_array_equal(table.observed_counts(), (~np.isnan(X)).sum(axis=0))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_table_selects_and_scales_strided_input(context, dtype):
    X = gappy(9000, 14).astype(dtype)[::-2, ::2]
    selected, centre, scale = np.array([0, 3, 6]), np.array([1.0, -2, 3]), np.array([2.0, 0.5, 7])
    table = _native.Table(X, selected, centre, scale, context)
    assert_array_equal(table.to_numpy(), (X[:, selected] - centre) / scale)


@given(awkward_tables())
def test_column_statistics(context, X):
    summary = _native.summarise_columns(X, context)
    size = np.nanmax(np.abs(X))
    assert_array_equal(summary["minimum"], np.nanmin(X, axis=0))
    assert_array_equal(summary["maximum"], np.nanmax(X, axis=0))
    assert_allclose(summary["mean"], np.nanmean(X, axis=0), atol=1e-14 * size)
    assert_allclose(summary["deviation"], np.nanstd(X, axis=0), atol=1e-14 * size)
    assert_array_equal(summary["fractional"], (X % 1 > 0).sum(axis=0))
    medians = _native.column_medians(_native.Table(X, context), context)
    assert_array_equal(medians, np.nanmedian(X, axis=0))


@pytest.mark.parametrize(("unit", "origin"), [(1, 1e12), (1e-200, 0), (1e300, 0), (1, -1e12)])
def test_statistics_survive_any_unit_and_origin(context, unit, origin):
    X = (gappy(5000, 9) * 64).round()
    summary = _native.summarise_columns(X * unit + origin, context)
    assert_allclose(summary["deviation"] / unit, np.nanstd(X, axis=0), rtol=1e-12)
    assert_allclose(summary["mean"], np.nanmean(X, axis=0) * unit + origin, rtol=1e-12)


def test_medians_of_a_table_of_many_blocks(context):
    X = gappy(5001, 11)
    medians = _native.column_medians(_native.Table(X, context), context)
    assert_array_equal(medians, np.nanmedian(X, axis=0))


def test_bindings_refuse_what_would_read_out_of_bounds(context):
    X = np.array([[1, N], [2, 3]])
    table = _native.Table(X, context)
    with pytest.raises(ValueError, match="selected"):
        _native.Table(X, np.array([2]), np.zeros(1), np.ones(1), context)
    with pytest.raises(ValueError, match="rows"):
        table.to_numpy(np.array([-1]))
    with pytest.raises(ValueError, match="matrix"):
        _native.sum_solved(table, np.zeros(2), np.eye(3), False, context)


@pytest.mark.parametrize("size", [1, 3, 4, 13, 37, 64, 65, 100])
def test_inverses_small_and_large(context, size):
    root = np.random.default_rng(size).normal(size=(size, size + 3))
    matrix = root @ root.T
    assert_allclose(_native.invert(matrix, context) @ matrix, np.eye(size), atol=1e-9)
    matrix[-1, -1] = -1
    with pytest.raises(RuntimeError, match="not positive definite"):
        _native.invert(matrix, context)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n_rows", [1, 12, 400])
def test_overlap_follows_the_reference(context, dtype, n_rows):
    rng = np.random.default_rng(n_rows)
    X = np.c_[gappy(n_rows, 4), rng.integers(-3, 4, n_rows), rng.integers(90, size=n_rows)]
    X[X[:, 1] > 0.5, 0] = X[X[:, 4] % 3 == 0, 2] = X[X[:, 5] % 4 == 0, 3] = N
    X[rng.random(n_rows) < 0.1, 5] = N
    X, inputs, targets = X.astype(dtype)[::-1], np.array([5, 0, 1, 2, 4]), np.array([0, 2, 3, 4])
    found = _native.measure_overlap(X, inputs, targets, context)
    expected = np.array([[overlap_of(X[:, k], X[:, t]) for t in targets] for k in inputs])
    for ours, columns in zip(found, [slice(3), slice(3, 6)], strict=True):
        assert_allclose(ours, expected[:, :, columns].reshape(len(inputs), -1), atol=1e-9)
    assert n_rows < 400 or (expected[:, :, 4:].max(axis=(0, 1)) > 30).all()


@given(awkward_tables())
def test_rows_outside_their_bounds(context, X):
    lower, upper = np.nanquantile(X, [0.1, 0.9], axis=0)
    expected = np.flatnonzero(((lower > X) | (upper < X)).any(axis=1))
    assert_array_equal(_native.rows_outside(X, lower, upper, context), expected)


@pytest.mark.parametrize(("size", "rank"), [(3, 3), (40, 40), (150, 2)])
def test_leading_eigenvectors_are_eigenvectors_even_of_values_that_tie(context, size, rank):
    root = np.random.default_rng(0).normal(size=(size, rank))
    matrix = root @ root.T + 1e-6 * np.eye(size)
    axes = _native.leading_eigenvectors(matrix, 3, context)
    np.testing.assert_allclose(axes @ axes.T, np.eye(3), atol=1e-9)
    values = np.linalg.eigvalsh(matrix)[:-4:-1]
    np.testing.assert_allclose(axes @ matrix, values[:, None] * axes, atol=1e-9)
