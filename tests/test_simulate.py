import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastimpute import simulate

shapes = st.tuples(st.integers(200, 250), st.integers(15, 25))
seeds = st.integers(0, 999)


def model_covariance(n_columns, rank):
    W = np.r_[np.eye(rank), np.ones((n_columns - rank, rank))]
    return W @ W.T + 0.1 * np.eye(n_columns)


def test_netlab_classes_share_the_papers_covariance():
    for rows in np.split(simulate.netlab_mixture(100_000, 7, n_classes=2), 2):
        assert_allclose(np.cov(rows.T), model_covariance(7, 4), atol=0.08)


def test_scaled_classes_grow_with_their_number():
    classes = np.split(simulate.netlab_mixture(150_000, 6, n_classes=3, scaled=True), 3)
    for number, rows in enumerate(classes, 1):
        factor = np.trace(np.cov(rows.T)) / np.trace(model_covariance(6, 3))
        assert 4.9 < factor / (0.8 * number) < 15.2
        assert_allclose(np.cov(rows.T) / factor, model_covariance(6, 3), atol=0.06)


@given(shapes, st.floats(0, 1), seeds)
def test_random_gaps_hide_the_exact_share_and_repeat(shape, share, seed):
    mask = simulate.random_gaps(shape, share, seed=seed)
    assert mask.sum() == round(share * shape[0] * shape[1])
    assert_array_equal(mask, simulate.random_gaps(shape, share, seed=seed))


@given(shapes, st.sampled_from([0.01, 0.05, 0.1]), seeds)
def test_restricted_gaps_keep_to_a_block(shape, share, seed):
    mask = simulate.restricted_gaps(shape, share, seed=seed)
    assert mask.mean() == pytest.approx(share, abs=2e-4)
    assert mask.any(axis=0).sum() <= round(shape[1] / 2)
    assert mask.any(axis=1).mean() <= (0.81 if share == 0.1 else 0.51)


@given(shapes, st.sampled_from([0.01, 0.05]), seeds)
def test_gaps_from_one_database_are_a_whole_block(shape, share, seed):
    mask = simulate.merged_from_one(shape, share, seed=seed)
    assert_array_equal(mask, np.outer(mask.any(axis=1), mask.any(axis=0)))
    assert mask.any(axis=0).sum() == round(0.3 * shape[1])
    assert mask.mean() == pytest.approx(share, abs=1e-3)


@given(shapes, st.sampled_from([0.05, 0.2]), seeds)
def test_gaps_from_both_databases_are_two_corners(shape, share, seed):
    mask = simulate.merged_from_both(shape, share, seed=seed)
    assert len(np.unique(mask, axis=0)) == 2
    assert_array_equal(mask[:, 0], ~mask[:, -1])
    assert 0.59 < mask[:, 0].mean() < 0.81
    assert not mask.any(axis=0).all()
    assert mask.mean() == pytest.approx(share, abs=0.02)


def test_imputation_error():
    assert simulate.imputation_error([[3, 4, 9]], [[2, 6, 0]], [[True, True, False]]) == 5 / 25


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.netlab_mixture(3, 5), "n_rows"),
        (lambda: simulate.netlab_mixture(rank=21), "rank"),
        (lambda: simulate.random_gaps((9, 9), 25), "share"),
        (lambda: simulate.random_gaps(np.ones((2, 2)), 0.1), "shape"),
        (lambda: simulate.restricted_gaps((99, 9), 0.6), "do not fit"),
        (lambda: simulate.merged_from_one((99, 9), 0.4), "both databases"),
        (lambda: simulate.merged_from_both((200, 20), 0.01), "cannot be met"),
        (lambda: simulate.merged_from_both((200, 20), 0.9), "cannot be met"),
        (lambda: simulate.imputation_error([[1]], [[1]], [[False]]), "undefined"),
        (lambda: simulate.imputation_error([[1]], [[1]], [[1]]), "boolean"),
        (lambda: simulate.imputation_error([[1]], [[1, 2]], [[True]]), "one shape"),
    ],
)
def test_impossible_requests_are_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
