from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastimpute as fi
from fastimpute import _native
from fastimpute._context import Context
from fastimpute._methods.stack.settings import EFFORTS
from fastimpute._methods.stack.weights import HeldOutErrors
from tests.tables import N, gappy, hide, low_rank, paper_table, scaled_error


def error_ratio(truth, method, other="gaussian", seed=0):
    X = hide(truth, seed=seed)
    return scaled_error(fi.impute(X, method), truth, X) / scaled_error(
        fi.impute(X, other), truth, X
    )


def curved(n_rows=600):
    x, noise = np.random.default_rng(0).uniform(-2, 2, (2, n_rows))
    return np.c_[x, x**2, np.sin(2 * x), np.abs(x) + noise / 20]


def test_it_is_the_default():
    assert fi.fit(gappy()).method == fi.Auto()


@pytest.mark.parametrize("method", ["mixture", "auto", "boosting", fi.Auto("quick")])
def test_curves_are_followed(method):
    assert error_ratio(curved(), method) < 0.5


def test_grouped_records_are_recognised():
    rng = np.random.default_rng(0)
    assert error_ratio(rng.normal(size=(80, 5)).repeat(6, axis=0), "auto", "mixture") < 0.5


def test_a_normal_table_costs_no_accuracy_and_keeps_one_candidate():
    truth = low_rank(6000, 8, rank=3)
    assert error_ratio(truth, "auto") < 1.01
    assert fi.fit(hide(truth)).diagnostics.chosen["weights"] == {"linear": 1}


@pytest.mark.parametrize(
    ("shape", "member"), [((12, 3), "donors"), ((15, 150), "ppca"), ((30, 400), "ppca")]
)
def test_the_blend_suits_the_shape(shape, member):
    weights = fi.fit(gappy(*shape)).diagnostics.chosen["weights"]
    assert member in weights
    assert sum(weights.values()) == pytest.approx(1)


def test_a_wide_table_that_is_mostly_gaps_is_not_left_to_a_few_inputs():
    truth = low_rank(1200, 80, rank=8, noise=1.4)
    X = hide(truth, 0.6)
    ours, best = (scaled_error(fi.impute(X, one), truth, X) for one in (fi.Auto("quick"), "ppca"))
    assert ours < 1.02 * best


def test_a_wide_table_of_categories_keeps_no_model_of_numbers():
    X = hide(np.random.default_rng(0).integers(2, size=(200, 80)).astype(float), 0.4)
    model = fi.fit(X, fi.Auto("quick"), categorical=range(80))
    assert set(model.diagnostics.chosen["weights"]) == {"linear", "trees", "donors"}


def test_one_curved_column_among_straight_ones_is_found():
    truth = low_rank(3000, 12, rank=3)
    truth[:, 0] = np.abs(truth[:, 1])
    X = hide(truth, 0.1)
    assert (
        np.abs(fi.impute(X) - truth)[:, 0].sum()
        < np.abs(fi.impute(X, "gaussian") - truth)[:, 0].sum() / 3
    )


def test_a_column_that_needs_every_other_gets_them():
    truth = low_rank(2500, 160, rank=25, noise=1)
    assert error_ratio(truth, fi.Auto("quick")) < 1.02


@pytest.mark.filterwarnings("ignore:Nothing was ever observed")
def test_a_line_is_followed_where_the_gaps_lie_beyond_the_range():
    x, noise = np.arange(200.0), np.random.default_rng(0).normal(size=200)
    filled = fi.impute(np.c_[x, np.where(x < 150, 3 * x + 8 * noise, N)])
    assert_allclose(filled[150:, 1], 3 * x[150:], rtol=0.04)


@pytest.mark.parametrize("is_fitted_whole", [False, True])
def test_categories_that_determine_each_other(is_fitted_whole):
    z = np.random.default_rng(0).integers(60, size=1000)
    truth = pd.DataFrame({"a": z, "b": z * 7 % 60}).astype("category")
    X = truth.assign(b=truth.b.mask(np.arange(1000) < 100))
    assert (fi.fit(truth if is_fitted_whole else X).transform(X) == truth).all(axis=None)


@pytest.mark.parametrize("seed", range(3))
def test_a_number_that_is_constant_within_a_label(seed):
    rng = np.random.default_rng(seed)
    z, is_gap = rng.integers(150, size=900), rng.random(900) < 0.2
    y = rng.normal(size=150)[z]
    filled = fi.impute(pd.DataFrame({"label": pd.Categorical(z), "y": np.where(is_gap, N, y)}))
    assert np.std((filled.y - y)[is_gap & np.isin(z, z[~is_gap])]) < 0.05


def test_a_total_of_many_columns():
    truth = np.random.default_rng(0).normal(size=(1500, 140))
    truth[:, 0] = truth[:, 1:].sum(axis=1)
    X = truth.copy()
    X[:200, 0] = N
    ours, linear = (scaled_error(fi.impute(X, one), truth, X) for one in ("auto", "gaussian"))
    assert ours < 1.3 * linear


def test_every_cell_of_a_sparse_column_counts():
    rng = np.random.default_rng(1)
    truth = rng.normal(size=(20_000, 1)) + 0.05 * rng.normal(size=(20_000, 5))
    X = truth.copy()
    X[400:, 0] = N
    assert scaled_error(fi.impute(X), truth, X) < 0.065


def test_copied_rows_do_not_flatter_the_error_estimate():
    rng = np.random.default_rng(1)
    X = hide(rng.normal(size=(150, 1)) + rng.normal(size=(150, 4)))
    once, thrice = (fi.estimate_error(one).error.mean() for one in (X, np.tile(X, (3, 1))))
    assert thrice == pytest.approx(once, rel=0.15)


def test_more_effort_and_more_rows_each_lower_the_error():
    def error(n_rows, effort):
        x = np.random.default_rng(0).uniform(-2, 2, (n_rows, 3))
        truth = np.c_[x, np.sin(3 * x[:, 0] * x[:, 1]) + np.abs(x[:, 2])]
        X = truth.copy()
        X[:400, 3] = N
        return scaled_error(fi.impute(X, fi.Auto(effort)), truth, X)

    assert error(4000, "thorough") < error(4000, "quick") < 0.9 * error(1000, "quick")
    assert error(40_000, "normal") < 0.7 * error(4000, "normal")
    with pytest.raises(ValueError, match="quick"):
        fi.Auto("quik")


@pytest.mark.parametrize("n_levels", [30, 100, 101, 420])
def test_there_is_no_cliff_in_the_number_of_levels(n_levels):
    """The level is a function of x that no line comes near."""
    rng = np.random.default_rng(0)
    x = rng.integers(n_levels, size=12 * n_levels)
    truth = pd.DataFrame({"x": x * 1.0, "level": pd.Categorical(rng.permutation(n_levels)[x])})
    truth["noise"], is_gap = rng.normal(size=len(x)), rng.random(len(x)) < 0.2
    filled = fi.impute(truth.assign(level=truth.level.mask(is_gap)))
    assert (filled.level == truth.level)[is_gap].mean() > 0.9


@pytest.mark.parametrize("method", ["auto", "boosting"])
def test_a_twin_that_goes_missing_with_a_column_is_not_relied_on(method):
    x, noise = np.random.default_rng(0).normal(size=(2, 1500))
    y = np.sin(2 * x) + noise / 4
    X = np.c_[x, y, y + x / 100]
    X[:500, 1:] = N
    assert np.std(fi.impute(X, method)[:500, 1] - y[:500]) < 0.33


def test_held_out_rows_are_weighed_like_those_with_gaps():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(size=4000), rng.normal(size=4000)
    y = noise * np.where(x > 0.7, 3, 0.3)
    X = np.c_[x, np.where((x > 0.7) & (rng.random(4000) < 0.7), N, y)]
    assert fi.fit(X).diagnostics.held_out_error[1] > 1.3


@pytest.mark.parametrize("method", ["auto", "boosting"])
def test_impute_fits_only_columns_with_gaps_and_fit_fills_none(method, monkeypatch):
    X = curved()
    X[:100, 1] = N
    fits, fit_stacks = [], _native.fit_stacks

    def spy(table, **keywords):
        fits.append(keywords["targets"].tolist())
        return fit_stacks(table, **keywords)

    monkeypatch.setattr(_native, "fit_stacks", spy, raising=False)
    filled = fi.impute(X, method)
    assert set(map(tuple, fits)) == {(1,)}
    method = fi.Auto("quick") if method == "auto" else method
    filled = fi.impute(X, method)
    with monkeypatch.context() as patch:
        patch.setattr(_native, "StackModel", None, raising=False)
        model = fi.fit(X, method)
    assert_array_equal(model.transform(X), filled)


def test_a_report_fits_other_columns_when_new_rows_lack_them():
    X = curved()
    X[:100, 1] = N
    rows = np.where(np.eye(4), N, X[200:204])
    assert_array_equal(fi.estimate_error(X).transform(rows).filled, fi.fit(X).transform(rows))


@pytest.mark.parametrize("method", ["auto", "boosting"])
def test_one_bar_covers_the_whole_call(method, monkeypatch):
    seen, report = [], Context.report

    def spy(context, done, total):
        report(context, done, total)
        seen.append((context._bar.n, context._bar.total))

    monkeypatch.setattr(Context, "report", spy)
    fi.impute(hide(np.tile(curved(5000), 3) + low_rank(5000, 12) / 9), method, progress=True)
    done, totals = np.array([one for one in seen if one[1]]).T
    assert set(totals) == {1000}
    assert (np.diff(done) >= 0).all()
    assert done[-1] > 0


def test_boosting_stops_when_there_is_nothing_to_find():
    X = hide(np.random.default_rng(0).normal(size=(2000, 3)))
    model = fi.fit(X, "boosting")
    assert np.nanstd(np.where(np.isnan(X), model.transform(X), N)) < 0.1
    assert len(model._fitted.state.models["tree_sizes"][0]) < 100


@pytest.mark.filterwarnings("ignore:Nothing was ever observed")
def test_boosting_learns_from_gaps_and_unordered_levels():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"kind": rng.choice(list("abcdefgh"), 1500), "x": rng.normal(size=1500)})
    frame.loc[rng.random(1500) < 0.3, "x"] = N
    y = 2.0 * frame.kind.isin(list("adeh")) + 3 * frame.x.isna()
    filled = fi.impute(frame.assign(y=y.mask(rng.random(1500) < 0.2)), "boosting")
    assert np.abs(filled.y - y).max() < 0.3


@pytest.mark.parametrize(
    "options", [{"learning_rate": 0}, {"learning_rate": 2}, {"max_leaves": 1}, {"max_rounds": 0}]
)
def test_boosting_checks_its_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fi.Boosting(**options)


def test_held_out_errors_foretell_the_real_ones():
    truth = np.c_[low_rank(1500, 4), np.random.default_rng(1).normal(size=1500), np.ones(1500)]
    X = hide(truth, 0.1)
    model = fi.fit(X)
    misses = np.where(np.isnan(X), model.transform(X) - truth, N)[:, :5] / truth.std(axis=0)[:5]
    errors = model.diagnostics.held_out_error
    assert list(errors) == [0, 1, 2, 3, 4]
    assert_allclose(list(errors.values()), np.sqrt(np.nanmean(misses**2, axis=0)), rtol=0.35)


@pytest.mark.filterwarnings("ignore:Nothing was ever observed")
def test_a_loose_line_does_not_leave_the_observed_range():
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    filled = fi.fit(np.c_[x, 3 * x, x + noise]).transform([[20, N, N]])
    assert filled[0, 1] == pytest.approx(60, rel=0.05)
    assert filled[0, 2] <= (x + noise).max() + 1e-9


@pytest.mark.filterwarnings("ignore:Wild cells")
def test_a_lone_outlier_is_not_copied():
    X = low_rank(200, 4)
    X[0, 0] = 500
    assert abs(fi.fit(X).transform([[N, *X[0, 1:]]])[0, 0]) < 20


def test_a_rarely_observed_column_of_a_tall_table():
    X = gappy(40_000, 3)
    X[2:, 2] = N
    assert np.isfinite(fi.impute(X)).all()


def test_weights_follow_each_columns_evidence():
    errors = np.random.default_rng(0).normal(size=(3, 4000))
    columns = np.arange(4000) % 2
    errors[0, columns == 0] /= 10
    errors[1, columns == 1] /= 10
    errors[2] = 3 * (errors[0] + errors[1])
    evidence = HeldOutErrors.of(errors, columns, 3)
    weights = evidence.weights(evidence.pooled(np.ones(3)), 30)
    assert_allclose(weights, [[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0]], atol=0.05)
    assert weights.min() >= 0


@pytest.mark.parametrize("size", [1e-4, 0])
def test_a_stage_that_is_exact_takes_all_the_weight(size):
    errors = np.random.default_rng(0).normal(size=40) * [[size], [30], [30]]
    evidence = HeldOutErrors.of(errors, np.zeros(40, dtype=np.intp), 1)
    assert evidence.weights(np.array([0.1, 0.3, 0.6]), 30)[0, 0] > 0.999


def clusters(n_rows):
    """Each of three clusters has a line of its own."""
    rng = np.random.default_rng(n_rows)
    centres, slopes = rng.normal(0, 3, (2, 3, 5))[:, rng.integers(3, size=n_rows)]
    return centres + slopes * rng.normal(0, 0.4, (n_rows, 1)) + rng.normal(0, 0.2, (n_rows, 5))


def test_mixtures_join_in_on_a_small_table(monkeypatch):
    def error():
        return np.mean([error_ratio(clusters(n_rows), "auto") for n_rows in range(60, 160, 10)])

    assert fi.fit(hide(clusters(100))).diagnostics.chosen["weights"]["mixture"] > 0.2
    with_mixtures = error()
    monkeypatch.setitem(EFFORTS, "normal", replace(EFFORTS["normal"], mixture_rows=(0, 0)))
    assert with_mixtures < 0.98 * error()


def test_small_normal_tables_are_filled_as_well_as_by_a_normal_model():
    tables = [low_rank(50, 8, rank=3, noise=0.7, seed=seed) for seed in range(20)]
    assert np.mean([error_ratio(one, "auto") for one in tables]) < 1.02


def test_it_beats_the_forest_on_real_tables():
    names = ["iris", "ecoli", "housing", "crocs"]
    tables = [(paper_table(name), seed) for name in names for seed in range(3)]
    assert np.mean([error_ratio(one, "auto", "missforest", seed) for one, seed in tables]) < 0.97
