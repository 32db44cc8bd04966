import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastimpute import _native
from tests.reference import linear as reference
from tests.tables import N, gappy, standardised


@pytest.mark.parametrize(("shape", "share"), [((50, 4), 0.2), ((9000, 13), 0.3), ((200, 30), 0.05)])
def test_each_sweep_follows_algorithm_1(context, shape, share):
    X = standardised(gappy(*shape, share))
    table = _native.Table(X, context)
    *model, _, _ = _native.fit_irmi(table, 3, 0, context)
    values = _native.fill_irmi(table, *model, 0, context)
    assert_allclose(values, reference.irmi(X, 3)[np.isnan(X)], atol=1e-5)


def test_extra_sweeps_settle_a_new_row(context):
    table = _native.Table(np.array([[N, N, 1]]), context)
    slopes = np.array([[0, 0.5, 1], [0.5, 0, 1], [0, 0, 0]])
    values = _native.fill_irmi(table, np.zeros(3), slopes, np.zeros(3), 20, context)
    assert_allclose(values, [2, 2], atol=1e-6)


def test_a_row_that_runs_away_is_given_up(context):
    table = _native.Table(np.array([[N, N, 1], [N, 1, 1]]), context)
    slopes = np.array([[0, 2, 1], [2, 0, 1], [0, 0, 0.0]])
    values = _native.fill_irmi(table, np.zeros(3), slopes, np.zeros(3), 20, context)
    assert_allclose(values, [N, N, 3])
