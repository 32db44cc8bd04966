import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastimpute import _native
from tests.reference import linear as reference
from tests.tables import gappy, low_rank, standardised


@pytest.mark.parametrize(("shape", "rank"), [((50, 6), 1), ((2100, 9), 4), ((21, 70), 7)])
def test_em_and_filling_follow_the_reference(context, shape, rank):
    X = standardised(gappy(*shape, 0.25))
    rng = np.random.default_rng(0)
    expected = start = rng.normal(size=shape[1]), rng.normal(size=(shape[1], rank)), 0.7
    for _ in range(2):
        expected = reference.ppca_step(X, *expected)
    table = _native.Table(X, context)
    *fitted, (history, _) = _native.fit_ppca(table, *start, 3, 0, context)
    for ours, theirs in zip(fitted, expected, strict=True):
        assert_allclose(ours, theirs, atol=1e-9)

    mean, W, noise = expected
    covariance = W @ W.T + noise * np.eye(shape[1])
    assert history[-1] == pytest.approx(reference.loss_per_cell(X, mean, covariance))
    assert history[0] > history[1] > history[2]
    filled = reference.condition(X, mean, covariance)[0]
    assert_allclose(_native.fill_ppca(table, *fitted, context), filled[np.isnan(X)], atol=1e-9)


@pytest.mark.parametrize("shape", [(200, 10), (40, 300), (400, 90)])
def test_leading_axes_are_those_of_the_svd(context, shape):
    X = low_rank(*shape, rank=3, noise=0.05)
    variances, axes = _native.leading_axes(_native.Table(X, context), 3, 0, context)
    _, singular, expected = np.linalg.svd(X, full_matrices=False)
    assert_allclose(variances, singular[:3] ** 2 / len(X), rtol=1e-6)
    assert_allclose(np.abs(axes @ expected[:3].T), np.eye(3), atol=1e-4)
