"""The smoother of a series, and the loops round it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastimpute import _native
from fastimpute._context import Context
from tests.reference import series as reference

seeds, sizes = st.integers(0, 10**6), st.integers(1, 40)


def problem(seed, n):
    """Give a process, and a few series with uneven steps, ties and gaps."""
    rng = np.random.default_rng(seed)
    process = 10 ** rng.uniform(-3, 0, 9)
    times = rng.choice([0, 0.3, 1, 1, 1, 1.5, 2, 17, 900], n).cumsum()
    series = np.sort(rng.integers(3, size=n))
    return process, times, series, np.where(rng.random(n) < 0.3, np.nan, rng.normal(size=n))


@given(seeds, sizes)
def test_smoothing_is_conditioning(context, seed, n):
    given = problem(seed, n)
    means, variances = reference.smooth(*given)
    assert_allclose(_native.smooth(*given, True, context), [means, variances], atol=1e-8)
    quick = _native.smooth(*given, False, context)[0]
    assert_allclose(quick, np.where(np.isnan(given[-1]), means, given[-1]), atol=1e-8)


@given(seeds, sizes, st.sampled_from([1.5, 1e9]))
def test_whitened_products(context, seed, n, leverage):
    line, columns = problem(seed, n)[:3], np.random.default_rng(seed).normal(size=(n, 5))
    found = _native.whitened_products(*line, columns, leverage, context)
    assert_allclose(found, reference.whitened_products(*line, columns, leverage), 1e-7, 1e-8)


@given(seeds, st.integers(10, 40))
def test_a_step_of_the_fit(context, seed, n):
    given = problem(seed, n)
    assert_allclose(_native.fit_process(*given, 1, context), reference.fit_step(*given), rtol=1e-6)


@given(seeds, sizes)
def test_a_path_has_the_covariance(context, seed, n):
    line, normals = problem(seed, n)[:3], np.random.default_rng(seed).normal(size=n)
    expected = np.linalg.cholesky(reference.covariance(*line)) @ normals
    assert_allclose(_native.draw_path(*line, normals, context), expected, atol=1e-8)


def test_the_fit_finds_the_process(context):
    process = np.array([0, 1, 0, 0, 0, 0, 0, 0, 0.25])
    line = np.arange(20_000.0), np.zeros(20_000, int)
    path = _native.draw_path(process, *line, np.random.default_rng(0).normal(size=20_000), context)
    found = _native.fit_process(np.full(9, 0.1), *line, path, 200, context)
    short = [one[:30] for one in line]
    variogram = [(K := reference.covariance(one, *short))[0, 0] - K[0] for one in (found, process)]
    assert_allclose(*variogram, rtol=0.08)


def test_stretches_join_and_do_not_depend_on_threads():
    """One run of gaps spans several stretches, and another lies across a join."""
    rng, process = np.random.default_rng(0), np.array([0.1, 0.1, 1, 1, 0, 0.1, 0, 0.1, 0.01])
    times, series, values = np.arange(20_000.0), np.zeros(20_000, int), np.full(20_000, np.nan)
    seen = np.r_[3700:4090, 4100:4400, 19_000:19_300]
    K = reference.covariance(process, times[seen], series[seen])
    values[seen] = np.linalg.cholesky(K) @ rng.normal(size=len(seen))
    one, three = (
        _native.smooth(process, times, series, values, True, Context(n_threads=k)) for k in (1, 3)
    )
    assert_array_equal(one, three)
    asked = np.r_[4090:4100, 4500, 18_900]
    both = np.r_[asked, seen]
    across = reference.covariance(process, times[both], series[both])[: len(asked), len(asked) :]
    misses = one[0][asked] - across @ np.linalg.solve(K, values[seen])
    assert np.abs(misses / np.sqrt(one[1][asked])).max() < 0.2
    assert np.abs(misses[:10]).max() < 5e-3


def test_a_series_without_noise_stays_finite(context):
    times, series = np.arange(3000.0), np.zeros(3000, int)
    values = np.where(times % 7 == 3, np.nan, (times / 3000) ** 2)
    process = _native.fit_process(np.full(9, 0.1), times, series, values, 100, context)
    means, variances = _native.smooth(process, times, series, values, True, context)
    assert_allclose(means, (times / 3000) ** 2, atol=1e-4)
    assert (variances > 0).all()


@given(seeds, sizes)
def test_surroundings(context, seed, n):
    _, _, series, values = problem(seed, n)
    links = reference.neighbours(values, series)
    assert_array_equal(_native.find_neighbours(values, series, context), links)
    rng = np.random.default_rng(seed)
    others, columns = np.where(rng.random(n) < 0.3, np.nan, 1.0 + series), rng.normal(size=(4, n))
    found = _native.linked_means(others * columns[0], links, 0.7, 0.5, context)
    assert_allclose(found, reference.linked_means(others * columns[0], links, 0.7, 0.5), atol=1e-12)
    sums = columns, np.array([3, 1]), rng.normal(size=(2, 3)), series
    assert_allclose(_native.lagged_sum(*sums, context), reference.lagged_sum(*sums), atol=1e-12)


def test_lagged_sums_reach_across_blocks(context):
    rng = np.random.default_rng(0)
    sums = rng.normal(size=(1, 8200)), np.array([0]), np.array([[1.0, 2, 3]]), np.zeros(8200, int)
    assert_allclose(_native.lagged_sum(*sums, context), reference.lagged_sum(*sums), atol=1e-12)


def test_arguments_are_checked(context):
    process, times, series, values = problem(0, 10)
    for bad in process[1:], -process, process * np.nan, process * (np.arange(9) < 8):
        with pytest.raises(ValueError, match="process"):
            _native.smooth(bad, times, series, values, True, context)
    with pytest.raises(ValueError, match="values"):
        _native.smooth(process, times, series, values[1:], True, context)
    with pytest.raises(ValueError, match="inputs"):
        _native.lagged_sum(values[None], np.array([1]), np.ones((1, 3)), series, context)
    wild = np.full((2, 10), 10**9)
    assert_array_equal(_native.linked_means(times, wild, 0.5, 1, context), 0)
