"""Multiple imputation, and intervals for single cells."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastimpute as fi
from fastimpute._study.energy import energy_distance
from tests.reference import draws as reference
from tests.tables import ROOT, N, gappy, hide, low_rank

DRAWING = ["auto", "boosting", "gaussian", "ppca", "mice"]


def survey(n_rows=800, seed=0):
    rng = np.random.default_rng(seed)
    age, noise = rng.integers(18, 80, n_rows), rng.normal(size=n_rows)
    spend = np.where(rng.random(n_rows) < 0.4, 0, rng.lognormal(age / 40, 0.6))
    return pd.DataFrame(
        {
            "age": age * 1.0,
            "height": (170 + 8 * noise).round(1),
            "weight": 70 + 10 * noise + 3 * rng.normal(size=n_rows),
            "spend": spend,
            "town": pd.Categorical(rng.choice(20, n_rows, p=np.arange(1, 21) / 210)),
            "visits": pd.array(rng.poisson(age / 20), "Int16"),
        }
    )


def masked(frame, share=0.25):
    return frame.mask(np.random.default_rng(1).random(frame.shape) < share)


@pytest.mark.parametrize("method", DRAWING)
def test_draws_are_tables_of_values_that_the_columns_could_hold(method):
    truth = survey()
    X = masked(truth)
    tables = fi.draw(X, 4, method, bounds={"height": (160, 180)})
    for table in tables:
        assert (table.dtypes == X.dtypes).all()
        assert table.notna().all(axis=None)
        pd.testing.assert_frame_equal(table.where(X.notna()), X)
    drawn = pd.concat([one.where(X.isna()) for one in tables])
    assert (drawn.age.dropna() % 1 == 0).all()
    assert drawn.height.dropna().between(160, 180).all()
    assert_array_equal(drawn.height, drawn.height.round(1))
    assert drawn.spend.min() == 0
    assert drawn.weight.std() == pytest.approx(truth.weight.std(), rel=0.12)
    shares = drawn.town.value_counts(normalize=True, sort=False)
    assert_allclose(shares, X.town.value_counts(normalize=True, sort=False), atol=0.04)
    if method not in ("gaussian", "ppca"):
        zeros, observed_zeros = ((one.spend.dropna() == 0).mean() for one in (drawn, X))
        assert zeros == pytest.approx(observed_zeros, abs=0.07)
    assert not tables[0].equals(tables[1])


@pytest.mark.parametrize("method", DRAWING)
def test_a_rows_gaps_are_drawn_jointly(method):
    X = survey(1500)[["age", "height", "weight"]]
    X.loc[:499, ["height", "weight"]] = N
    [table] = fi.draw(X, 1, method)
    assert table[:500].corr().height.weight > 0.8


@pytest.mark.parametrize("method", DRAWING)
def test_the_models_own_error_differs_between_tables(method):
    """Noise alone would move the mean of 2,000 draws by 0.02, and 40 rows leave 0.16 in doubt."""
    model = fi.fit(np.random.default_rng(0).normal(size=(40, 2)), method)
    rows = np.c_[np.full(2000, N), np.random.default_rng(1).normal(size=2000)]
    assert 0.08 < np.std([one[:, 0].mean() for one in model.draw(rows, 30)]) < 0.4


@pytest.mark.parametrize("method", DRAWING)
def test_draws_repeat_whatever_the_threads_the_number_or_the_file(method, tmp_path):
    X = masked(survey(300))
    first = fi.draw(X, 3, method, n_threads=1)
    for one, other in zip(first, fi.draw(X, 4, method, n_threads=3), strict=False):
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    assert not first[0].equals(fi.draw(X, 1, method, seed=1)[0])
    model = fi.fit(X, method)
    model.save(tmp_path / "m")
    assert fi.load(tmp_path / "m").draw(X, 2)[1].equals(model.draw(X, 2)[1])
    assert not model.draw(X, 1)[0].equals(model.draw(X, 1, seed=1)[0])


@pytest.mark.parametrize("method", DRAWING)
@pytest.mark.parametrize(
    "X",
    [
        [[1.0, N]] * 2 + [[N, 2]],
        [[1.0], [N], [4]],
        [[1.0, 2], [3, 5]],
        [[N, N], [1, 2], [3, 5], [4, N]],
    ],
)
def test_tiny_tables_are_drawn(method, X):
    assert np.isfinite(fi.draw(X, 2, method)).all()


@pytest.mark.parametrize(("shape", "rank"), [((3000, 6), 2), ((40, 120), 3)])
def test_tables_that_get_one_linear_model_keep_their_spread(shape, rank):
    truth = low_rank(*shape, rank=rank, noise=1)
    X = pl.DataFrame(hide(truth))
    if shape[0] < 100:
        X = X.with_columns(kind=pl.Series([None, *np.where(truth[1:, 0] > 0, "a", "b").tolist()]))
    [table] = fi.draw(X, 1)
    assert table.null_count().to_numpy().sum() == 0
    assert np.mean(
        table.to_numpy()[:, : shape[1]].var(axis=0) / truth.var(axis=0)
    ) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("method", ["auto", "gaussian", "mice"])
def test_a_label_of_many_levels_is_drawn(method):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"shop": pd.Categorical(rng.integers(150, size=1500)), "x": rng.normal(size=1500)}
    )
    X.loc[:299, "shop"] = N
    assert fi.draw(X, 1, method)[0].shop[:300].nunique() > 90


def test_what_cannot_draw_says_what_can():
    for call in (lambda: fi.draw(gappy(), 2, "knn"), lambda: fi.fit(gappy(), "mean").draw(gappy())):
        with pytest.raises(ValueError, match=r"cannot draw.*'auto', 'gaussian'"):
            call()
    with pytest.raises(ValueError, match="n must be"):
        fi.draw(gappy(), 0)
    with pytest.raises(ValueError, match="Fit it again"):
        fi.load(ROOT / "tests/fixtures/format-1/gaussian.npz").draw(gappy(9, 4))


def test_a_saved_model_draws_the_same_values():
    path = ROOT / "tests/fixtures/format-2/draws.npz"
    rows, expected = (pd.read_csv(path.with_suffix(end)) for end in (".csv", ".expected.csv"))
    pd.testing.assert_frame_equal(fi.load(path).draw(rows, 1)[0], expected, atol=1e-3)


def test_mice_draws_by_the_row_and_apart_for_equal_rows():
    X = masked(survey(300))
    model = fi.fit(X, "mice")
    X = X[X.weight.notna()]
    pd.testing.assert_frame_equal(model.transform(X[::-1])[::-1], model.transform(X))
    assert model.transform(X[X.age.isna()].iloc[[0] * 30]).age.nunique() > 2


@pytest.mark.parametrize("method", ["auto", "gaussian"])
def test_pooled_intervals_hold_a_slope(method):
    """Single imputation would hold it in about half of these."""
    n_held = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x, noise = rng.normal(size=(2, 150))
        X = np.c_[np.where(rng.random(150) < 0.6 * (x + noise > -0.5), N, x), x + noise]
        fits = [np.polyfit(*one.T, 1, cov=True) for one in fi.draw(X, 10, method, seed=seed)]
        pooled = fi.pool(*zip(*fits, strict=True), df=148)
        n_held += pooled.lower[0] <= 1 <= pooled.upper[0]
    assert n_held >= 52


def test_the_energy_distance():
    truth = np.c_[low_rank(30, 2), np.arange(30) % 3]
    filled = np.where(np.isnan(hide(truth)), 0, truth)
    X, Y = (np.c_[one[:, :2], np.eye(3)[one[:, 2].astype(int)]] for one in (truth, filled))
    expected = reference.energy(X / X.std(axis=0), Y / X.std(axis=0))
    assert energy_distance(truth, filled, [2]) == pytest.approx(expected, rel=1e-5)


def test_compare_ranks_draws_first_by_energy_and_last_by_error():
    X = masked(survey(500), 0.3)
    by_energy, by_error = (
        fi.compare(X, ["oli", "mice"], n_repeats=2, measure=one) for one in ("energy", "rmse")
    )
    assert (by_energy.best, by_error.best) == ("mice", "oli")
    assert str(by_energy).startswith("Energy distance relative")


@pytest.mark.parametrize(
    "method", ["auto", "boosting", "gaussian", "knn", lambda X: fi.impute(X, "oli")]
)
def test_intervals_hold_their_share_of_the_truth(method):
    truth = survey(1500)
    X = masked(truth, 0.15)
    report = fi.estimate_error(X, method)
    lower, upper = interval = report.interval(0.8)
    numbers = ["age", "height", "weight"]
    is_held = ((lower[numbers] <= truth[numbers]) & (truth[numbers] <= upper[numbers])).to_numpy()
    assert is_held[X[numbers].isna()].mean() == pytest.approx(0.8, abs=0.06)
    for bound in interval:
        pd.testing.assert_frame_equal(bound.where(X.notna()), X)
        assert bound.town.equals(report.filled.town)
    ends = (one.drop(columns="town").to_numpy(float) for one in (lower, report.filled, upper))
    assert (np.diff(list(ends), axis=0) >= 0).all()
    assert lower.spend.min() == 0
    is_gap, is_right = X.town.isna(), report.filled.town == truth.town
    assert interval.chance[is_gap, 4].mean() == pytest.approx(is_right[is_gap].mean(), abs=0.06)
    assert (interval.chance[~is_gap, 4] == 1).all()
    assert np.isnan(interval.chance[:, 0]).all()


def test_intervals_are_narrow_where_the_cell_is_well_determined():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=2000)
    X = np.c_[x, x + np.where(x < 0.5, 0.02, 0.5) * rng.normal(size=2000)]
    X[:300, 1] = N
    report = pickle.loads(pickle.dumps(fi.estimate_error(X)))
    X[:] = 0  # the report has a copy
    lower, upper = report.transform([[0.2, N], [0.8, N], [N, 0.2]]).interval()
    narrow, wide, _ = (upper - lower)[:, 1]
    assert narrow < 0.15 < 1.2 < wide < 2.2
    assert (np.subtract(*report.interval(0.5)) >= np.subtract(*report.interval(0.9))).all()
    with pytest.raises(ValueError, match="level must be"):
        report.interval(90)


@pytest.mark.parametrize("method", DRAWING)
def test_flags_and_indicators_keep_their_shares(method):
    rng = np.random.default_rng(0)
    kinds = np.eye(4)[rng.choice(4, 2000, p=[0.1, 0.6, 0.2, 0.1])]
    X = np.c_[kinds, rng.normal(size=(2000, 2)), rng.random(2000) < 0.05]
    shares = X[800:].mean(axis=0)
    X[:800, [0, 1, 2, 3, 6]] = N
    drawn = np.array(fi.draw(X, 6, method))[:, :800]
    assert (drawn[..., :4].sum(axis=2) == 1).all()
    assert_allclose(drawn[..., :4].mean(axis=(0, 1)), shares[:4], atol=0.06)
    assert drawn[..., 6].mean() == pytest.approx(shares[6], abs=0.015)


def test_a_long_tail_does_not_crowd_draws_onto_the_least_value():
    X = np.exp(
        4 * low_rank(2000, 3, rank=1, noise=0.5) / low_rank(2000, 3, rank=1, noise=0.5).std()
    )
    X[:500, 0] = N
    assert len(np.unique(fi.draw(X, 1)[0][:500, 0])) > 480


def test_a_wide_tables_draws_vary_no_more_than_its_columns():
    X = hide(low_rank(40, 120, rank=1, noise=1))
    spreads = np.std(fi.draw(X, 10, "gaussian"), axis=0, ddof=1) / np.nanstd(X, axis=0)
    assert spreads[np.isnan(X)].mean() < 1


@pytest.mark.parametrize("method", ["mice", fi.MICE()])
def test_a_method_in_the_place_of_the_count_is_pointed_out(method):
    with pytest.raises(ValueError, match=r"Call draw\(X, method="):
        fi.draw([[1, 2], [3, None]], method)


def test_rare_levels_of_a_small_table_are_drawn_as_often_as_they_occur():
    shares = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        kind = pd.Series(rng.choice([*"abcde"], 200, p=[0.8, 0.05, 0.05, 0.05, 0.05]))
        frame = pd.DataFrame(rng.normal(size=(200, 4))).add_prefix("x").assign(kind=kind)
        is_gap = rng.random(200) < 0.3
        drawn = pd.concat(one[is_gap] for one in fi.draw(frame.assign(kind=kind.mask(is_gap)), 10))
        shares.append((drawn.kind != "a").mean() - (kind[~is_gap] != "a").mean())
    assert abs(np.mean(shares)) < 0.012


def test_the_levels_of_a_balanced_design_are_drawn_evenly():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"team": np.resize([f"t{k}" for k in range(30)], 600), "x": rng.random(600)}
    )
    frame["team"] = frame.team.mask(is_gap := rng.random(600) < 0.5)
    counts = pd.concat(one[is_gap] for one in fi.draw(frame, 50)).team.value_counts()
    assert counts.std() / counts.mean() < 0.12  # the observed counts vary by 0.22
