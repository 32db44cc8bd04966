import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastimpute as fi
from fastimpute import _native
from tests.reference.factors import soft_impute
from tests.reference.neighbours import gower_knn
from tests.tables import N, gappy, hide, low_rank, scaled_error, standardised


def test_gower_knn_through_the_public_call():
    X = gappy(150, 5)
    assert_allclose(fi.impute(X, fi.GowerKNN(4)), gower_knn(X, 4))


def test_mice_breaks_ties_at_random():
    X = np.c_[np.ones(1100), np.r_[np.arange(1, 101), np.full(1000, N)]]
    for filled in (fi.impute(X, "mice"), fi.fit(X, "mice").transform(X)):
        assert len(set(filled[100:, 1])) > 95


def test_mice_makes_do_with_fewer_values_than_donors():
    assert set(fi.impute([[4], [9], *[[N]] * 20], "mice")[2:, 0]) == {4, 9}


def test_mice_gives_observed_values_and_keeps_their_spread():
    X = hide(low_rank(2000, 4, noise=2), 0.3) * 0.1 + 7
    for column, filled in zip(X.T, fi.impute(X, "mice").T, strict=True):
        assert np.isin(filled, column).all()
        assert filled[np.isnan(column)].std() == pytest.approx(np.nanstd(column), rel=0.1)


def test_a_forest_is_not_refitted_inside_transform():
    model = fi.fit(np.arange(50.0)[:, None] * [1, 2], "missforest")
    assert model.transform([[10, N]])[0, 1] == pytest.approx(20, abs=1.5)


def test_impute_keeps_no_forest(monkeypatch):
    monkeypatch.setattr(_native._module, "grow_forests", None)
    assert np.isfinite(fi.impute(gappy(), "missforest")).all()


def test_missforest_returns_the_sweep_before_the_change_rose():
    X = gappy()
    history = fi.fit(X, fi.MissForest(20, max_sweeps=50)).diagnostics.history
    assert history[-1] >= history[-2]
    assert np.all(np.diff(history[:-1]) < 0)
    before = fi.impute(X, fi.MissForest(20, max_sweeps=len(history) - 1))
    assert_array_equal(fi.impute(X, fi.MissForest(20, max_sweeps=50)), before)


def test_soft_impute_fills_a_new_row_from_its_factors():
    model = fi.fit(np.outer(np.arange(1, 31), [1, 2, 3, 4]), "soft-impute")
    assert_allclose(model.transform([[40, 80, N, N]]), [[40, 80, 120, 160]], rtol=0.01)


def test_soft_impute_chooses_a_sound_penalty():
    truth = low_rank(200, 30, rank=3, noise=1)
    X = hide(truth, 0.2)
    errors = [
        scaled_error(fi.impute(X, fi.SoftImpute(p)), truth, X) for p in np.geomspace(1, 50, 9)
    ]
    assert scaled_error(fi.impute(X, "soft-impute"), truth, X) < 1.03 * min(errors)


def test_a_small_penalty_does_not_stall_near_the_means():
    X = standardised(gappy(200, 8, 0.3))
    ours = fi.fit(X, fi.SoftImpute(0.05)).diagnostics.history[-1]
    assert ours <= soft_impute(X, 0.05)[1][-1]


@pytest.mark.parametrize("unit", [1, 0.1, 7])
def test_gower_ties_go_to_the_lower_row_in_any_unit(unit):
    X = np.array([[4, 10], [2, 20], [3, N], [0, 30], [10, 40]]) * [unit, 1]
    assert fi.impute(X, fi.GowerKNN(1))[2, 1] == 10


def test_a_constant_column_has_a_gower_range_of_one():
    X = np.c_[gappy(80, 5, 0.3), hide(np.full((80, 1), 7.0), 0.5)]
    assert_allclose(fi.impute(X, "gower-knn"), gower_knn(X, 5))


def test_soft_impute_waits_for_a_block_of_gaps_in_a_few_columns():
    truth = low_rank(1000, 80, rank=3, noise=0.02)
    X = truth.copy()
    X[500:, :16] = np.nan
    default, exact = (fi.impute(X, fi.SoftImpute(1.5, 5000, tol)) for tol in (1e-5, 1e-10))
    assert np.linalg.norm(default - truth) < 1.1 * np.linalg.norm(exact - truth)
