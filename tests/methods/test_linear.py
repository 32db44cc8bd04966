import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastimpute as fi
from tests.reference import linear as reference
from tests.reference.chained import irmi
from tests.tables import (
    COMPLETE_PAPER_TABLES,
    N,
    gappy,
    hide,
    low_rank,
    paper_table,
    scaled_error,
    standardised,
)


def test_mean_and_median_are_numpys():
    X = gappy(101) + 1e6
    assert_allclose(fi.impute(X, "mean"), np.where(np.isnan(X), np.nanmean(X, 0), X), rtol=1e-15)
    assert_array_equal(fi.impute(X, "median"), np.where(np.isnan(X), np.nanmedian(X, 0), X))


@pytest.mark.parametrize("name", ["gaussian", "irmi", "ppca"])
def test_a_column_complete_at_fit_is_extrapolated(name):
    model = fi.fit([[1, 3], [2, 6], [3, 9], [4, 12], [N, 15]], name)
    assert model.transform([[10, N]])[0, 1] == pytest.approx(30, abs=0.3)


def test_gaussian_shrinks_more_as_columns_approach_rows():
    chosen = [fi.fit(gappy(n, 20), "gaussian").diagnostics.chosen for n in (5000, 200, 20)]
    assert chosen[0]["shrinkage"] < chosen[1]["shrinkage"] < chosen[2]["shrinkage"]
    assert chosen[0]["shrinkage"] < 0.001


def test_ppca_fills_a_table_far_wider_than_tall():
    truth = low_rank(100, 10_000, rank=4)
    X = hide(truth, 0.1)
    assert np.sqrt(np.mean((fi.impute(X, "ppca") - truth)[np.isnan(X)] ** 2)) < 0.33  # noise is 0.3


def test_ppca_finds_the_rank_and_caps_a_given_one():
    X = low_rank(500, 20, rank=3)
    assert fi.fit(X, "ppca", standardize=False).diagnostics.chosen == {"n_components": 3}
    assert fi.fit(X[:, :4], fi.PPCA(9)).diagnostics.chosen == {"n_components": 3}


@pytest.mark.parametrize("standardize", [True, False])
def test_the_papers_oli_through_the_public_call(standardize):
    X = gappy(80, 4, 0.05) * [1, 2, 3, 4] + 100
    centre, scale = np.nanmean(X, 0), np.nanstd(X, 0) if standardize else 1
    expected = reference.oli((X - centre) / scale, 0, 100)[2] * scale + centre
    filled = fi.impute(X, fi.OLI(ridge=0, output="matrix", tol=0), standardize=standardize)
    assert_allclose(filled, expected, atol=1e-4)


def test_olis_two_solvers_agree():
    X = gappy(300, 8, 0.2)
    assert_allclose(
        fi.impute(X, fi.OLI(0.1, solver="gradient")), fi.impute(X, fi.OLI(0.1)), atol=1e-6
    )


def test_olis_ridge_follows_the_table():
    def chosen(noise):
        return fi.fit(hide(low_rank(300, 8, noise=noise), 0.05), "oli").diagnostics.chosen["ridge"]

    assert chosen(0.01) <= 0.01
    assert chosen(100) >= 1


def test_a_large_lasso_leaves_only_the_means():
    X = gappy()
    assert_allclose(fi.impute(X, fi.OLI(0, lasso=5)), fi.impute(X, "mean"), atol=1e-9)


def test_several_starts_keep_the_most_plausible():
    X = standardised(gappy(60, 6, 0.4))

    def distance(filled):
        parts = []
        for column, values in zip(X.T, filled.T, strict=True):
            values = np.sort(values[np.isnan(column)])
            shares = (np.arange(len(values)) + 0.5) / len(values)
            observed = np.sort(column[~np.isnan(column)])
            parts.append(np.abs(values - observed[(shares * len(observed)).astype(int)]))
        return np.concatenate(parts).mean()

    single, several = (fi.OLI(0.01, n_starts=count, max_iter=10**5) for count in (1, 12))
    chosen = fi.fit(X, several).diagnostics.chosen
    assert chosen["distance"] == pytest.approx(distance(fi.impute(X, several)))
    assert chosen["distance"] < distance(fi.impute(X, single))


def test_default_oli_does_not_run_off_to_explain_one_outlier():
    truth = low_rank(300, 6, noise=0.7)
    truth[:, 1] = truth[:, 0] + 0.5 * np.random.default_rng(1).normal(size=300)
    truth = np.c_[truth, np.eye(300)[0]]
    X = hide(truth, 0.05)
    X[0] = np.r_[N, N, truth[0, 2:]]
    baseline = scaled_error(fi.impute(X, "mean"), truth, X)
    assert scaled_error(fi.impute(X, fi.OLI(0.03)), truth, X) > 1.1 * baseline
    assert scaled_error(fi.impute(X, "oli"), truth, X) < baseline


@pytest.mark.parametrize("share", [0.05, 0.2, 0.25])
@pytest.mark.parametrize("name", COMPLETE_PAPER_TABLES)
def test_default_oli_is_never_much_worse_than_the_mean(name, share):
    truth = paper_table(name)
    for seed in range(5):
        X = hide(truth, share, seed)
        baseline = scaled_error(fi.impute(X, "mean"), truth, X)
        assert scaled_error(fi.impute(X, "oli"), truth, X) <= 1.1 * baseline


def test_irmi_warns_when_it_diverges_and_returns_a_sound_sweep():
    X = standardised(gappy(14, 7, 0.3, seed=37))
    assert np.abs(irmi(X, 200)).max() > 20
    with pytest.warns(fi.ConvergenceWarning, match="It diverged"):
        filled = fi.impute(X, "irmi")
    assert np.sqrt(np.mean(filled[np.isnan(X)] ** 2)) <= 1.5


def test_irmi_fills_new_rows_soundly_when_no_row_is_complete():
    truth = low_rank(3000, 40, rank=8, noise=1.4)
    X = hide(truth, 0.4)
    errors = [
        scaled_error(fi.fit(X[:2500], name).transform(X[2500:]), truth[2500:], X[2500:])
        for name in ("irmi", "gaussian")
    ]
    assert errors[0] < 1.3 * errors[1]


def test_irmi_does_not_call_it_converged_when_values_ran_away_first():
    X = [[-0.65, 1.69, N], [0.4, -0.16, 0.73], [-2.14, 0.18, 1.01], [0.37, -0.26, N], [N, -0.44, N]]
    X += [[-0.15, N, -1.52], [N, N, -0.78], [0.17, -0.11, -1.37], [N, -0.25, N]]
    with pytest.warns(fi.ConvergenceWarning, match="It diverged"):
        assert np.abs(fi.impute(X, "irmi")).max() < 10
    assert fi.impute([[1, 2], [2, 4], [3, 6], [100, N]], "irmi")[3, 1] == pytest.approx(
        200, abs=0.1
    )


@pytest.mark.parametrize("shape", [(30, 30), (30, 28), (40, 30), (25, 33)])
def test_ppca_does_not_overfit_a_near_square_table(shape):
    for seed in range(5):
        X = hide(low_rank(*shape, rank=3, noise=0.5, seed=seed), 0.1)
        assert fi.fit(X, "ppca").diagnostics.chosen["n_components"] <= 6


@pytest.mark.parametrize("share", [0, 0.02])
def test_gaussian_converges_with_a_total_column_at_any_height(share):
    for n_rows in range(100, 200, 3):
        parts = np.random.default_rng(n_rows).normal(size=(n_rows, 9))
        assert fi.fit(
            hide(np.c_[parts, parts.sum(axis=1)], share), "gaussian"
        ).diagnostics.converged


@pytest.mark.parametrize("scale", [1e20, 1e-20])
def test_large_systems_converge_in_any_units(scale):
    X = hide(low_rank(300, 30, rank=12), 0.45)
    plain, scaled = (fi.impute(X * one, fi.PPCA(12), standardize=False) for one in (1, scale))
    assert_allclose(scaled / scale, plain, atol=1e-6)
