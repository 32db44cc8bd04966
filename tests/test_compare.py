import os
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.impute import KNNImputer

import fastimpute as fi
from fastimpute import _native
from fastimpute._options import Options
from fastimpute._study import tuning
from fastimpute._study.loss import Loss
from fastimpute.simulate import MAR, MCAR, Simulator
from tests.tables import N, gappy, low_rank

X = gappy(80, 5)


def test_the_loss():
    truth = np.c_[[1, 2, 3, 4], [0, 10, 20, 30]] * 1.0
    hidden = np.c_[[1, 0, 0, 1], [0, 1, 0, 0]].astype(bool)
    scorer, values = Loss(truth, "sd", 0.01).on(hidden), np.array([2, 15, 2.0])
    assert scorer.all_losses(values, {}, {}) == pytest.approx({"loss": 1.024695})
    losses = scorer.all_losses(values, {"a": [0], "b": [1]}, {"none": []})
    expected = {"loss": 0.806022, "loss[a]": 1.224745, "loss[b]": 0.387298, "loss[none]": N}
    assert losses == pytest.approx(expected, nan_ok=True, abs=1e-6)
    assert_allclose(Loss(truth, "iqr", 2).scales, [2, 15])


def test_rounding_and_the_log_odds_ratio():
    loss = Loss(np.array([[0, 0, -1, 0.5], [1, 7, 3, 1], [1, 7, 3, 1]]), "sd", 0.01)
    columns = np.array([0, 0, 1, 1, 2, 3])
    assert loss.round(np.array([1.7, 0.5, -3, 2.5, -3.4, 9.3]), columns).tolist() == [
        1,
        0,
        0,
        2,
        -3,
        9.3,
    ]
    scorer = loss.on(np.tile([True, False, False, False], (3, 1)))
    assert scorer.log_odds_ratio(np.array([0.1, 0.9, 0.2]), [0]) == pytest.approx(np.log(3))


def test_the_tuners_grids():
    grids = []

    def losses(grid):
        grids.append(grid.tolist())
        return np.where(grid == 1, N, np.abs(grid - 12))

    assert tuning.zoom(losses, tuning.whole_grid, 1, 101) == 11
    assert grids == [[1, 12, 23, 34, 45, 57, 68, 79, 90, 101], [1, 3, 6, 8, 11, 13, 16, 18, 21, 23]]
    assert_allclose(tuning.log_grid(0.03, 3000)[:3], [0.03, 0.107814, 0.387465], rtol=1e-5)


def test_tuners_follow_the_noise_and_search_once_a_repetition(monkeypatch):
    searches, search = [], _native.gower_medians
    monkeypatch.setattr(
        _native._module, "gower_medians", lambda *a: searches.append(1) or search(*a)
    )
    clean, noisy = low_rank(200, 6, noise=0.02), low_rank(200, 6, noise=3)
    for tuner, name in [(tuning.tune_neighbours, "n_neighbors"), (tuning.tune_penalty, "penalty")]:
        assert 3 * tuner(clean, Options(), None)[name] < tuner(noisy, Options(), None)[name]
    assert len(searches) == 20


def test_the_default_call():
    result = fi.compare(low_rank(60, 4), n_repeats=2)
    frame = result.to_pandas()
    assert len(frame) == 4 * 2 * 7
    assert (frame["status"] == "ok").all()
    assert (frame.loc[frame["method"] == "median", "relative_loss"] == 1).all()
    means = frame.groupby("method")["relative_loss"].mean().sort_values()
    assert result.ranking == list(means.index)
    assert result.best == means.index[0]
    assert str(result).splitlines()[2].split()[:2] == [result.best, f"{means.iloc[0]:.3f}"]
    assert frame.loc[frame["method"] == "gower-knn", "parameters"].iloc[0].keys() == {"n_neighbors"}


def test_any_run_replays_and_its_company_does_not_matter():
    result = fi.compare(X, ["mice", "soft-impute"], scenarios=[MCAR(), MAR()], n_repeats=2, seed=4)
    frame = result.to_pandas()
    for run in frame.itertuples():
        truth, filled, hidden = result.replay(run.method, run.setting, run.repeat)
        errors = ((filled - truth) / np.nanstd(X, axis=0, ddof=1))[hidden]
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(run.loss)
    alone = fi.compare(X, ["mice"], scenarios=[MCAR(), MAR()], n_repeats=2, seed=4).to_pandas()
    assert_array_equal(alone["loss"], frame.loc[frame["method"] != "soft-impute", "loss"])
    assert frame["n_scored"].nunique() > 2


def test_a_table_with_gaps_is_hidden_at_its_own_rates():
    table = low_rank(4000, 3)
    table[:1600, 1] = N
    hidden = fi.compare(table, ["mean"], n_repeats=1).replay().hidden
    assert_allclose(hidden[1600:].mean(axis=0), [0, 0.4, 0], atol=0.03)


@pytest.mark.parametrize("winner", ["gaussian", fi.OLI(0.1), KNNImputer(), lambda t: fi.impute(t)])
def test_best_is_the_winner_as_it_was_passed(winner):
    assert fi.compare(X, ["mean", winner], n_repeats=2).best is winner


def test_tuners_see_only_the_gappy_table_and_set_parameters():
    seen = []

    def tuner(table):
        seen.append(np.isnan(table).sum())
        return {"n_neighbors": 1}

    def fill(table, n_neighbors=5):
        return KNNImputer(n_neighbors=n_neighbors).fit_transform(table)

    methods = {"a": "knn", "b": KNNImputer(), "c": fill, "gower-knn": "gower-knn"}
    tuners = {"a": tuner, "b": tuner, "c": tuner, "gower-knn": None}
    frame = fi.compare(X, methods, tuners=tuners, n_repeats=2, standardize=False).to_pandas()
    losses = frame.pivot(index="repeat", columns="method", values="loss")
    assert_allclose(losses[["b", "c"]], losses[["a", "a"]])
    assert len(seen) == 3
    assert min(seen) > np.isnan(X).sum()
    assert frame["parameters"].iloc[-1] == {}
    fi.compare(X, ["knn"], tuners={"knn": tuner}, n_repeats=3, retune_each_repeat=True)
    assert len(seen) == 6


def test_a_failing_or_idle_method_loses_nothing_else():
    def broken(table):
        table[:] = 0
        raise RuntimeError("no luck")

    with pytest.warns(UserWarning, match="broken failed in 2 runs.*no luck"):
        result = fi.compare(X, {"broken": broken, "idle": lambda t: t, "oli": "oli"}, n_repeats=2)
    frame = result.to_pandas().set_index("method")
    assert result.ranking == ["oli", "median", "idle", "broken"]
    assert frame.loc["broken", "loss"].isna().all()
    with pytest.raises(ValueError, match="nothing to replay"):
        result.replay("broken")
    assert (frame.loc["idle", "relative_loss"] == 1).all()
    assert (frame.loc["idle", "n_unfilled"] > frame.loc["idle", "n_scored"]).all()


@pytest.mark.skipif(os.name != "posix", reason="looks for a process by signal")
def test_the_time_limit_stops_native_and_foreign_work(tmp_path):
    def endless(table):
        (tmp_path / "pid").write_text(str(os.getpid()))
        time.sleep(10_000)

    methods = {"native": fi.MICE(10**9), "foreign": endless, "quick": lambda t: np.nan_to_num(t)}
    with pytest.warns(UserWarning, match="stopped after"):
        frame = fi.compare(X, methods, n_repeats=1, timeout=1.5).to_pandas()
    assert frame["status"].tolist() == ["ok", "timeout", "timeout", "ok"]
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_simulated_settings_report_by_type_and_by_what_varies():
    simulators = [Simulator(n) for n in (40, 80)]
    result = fi.compare(
        simulators, ["gaussian"], scenarios=MCAR(["binary_0", "sine_1"]), n_repeats=2
    )
    frame = result.to_pandas()
    assert frame["n_samples"].unique().tolist() == [40, 80]
    assert frame[["loss[binary]", "log_odds_ratio"]].notna().all(axis=None)
    assert frame["loss[poisson]"].isna().all()
    assert_array_equal(frame["loss[continuous]"], frame["loss[sine]"])
    assert not np.array_equal(result.replay(repeat=0).truth, result.replay(repeat=1).truth)


@pytest.mark.parametrize("library", [pd, pl])
def test_error_groups_by_name(library):
    frame = library.DataFrame(dict(zip("abcde", X.T, strict=True)))
    groups = {"first": "a", "rest": ["b", "c", 3, 4]}
    runs = fi.compare(frame, ["oli"], error_groups=groups, baseline="mean").to_pandas()
    assert_allclose(runs["loss"], runs[["loss[first]", "loss[rest]"]].mean(axis=1))


def test_the_scale_floor_is_announced():
    with pytest.warns(UserWarning, match="column 2 is below scale_floor"):
        fi.compare(X * [1, 1, 1e-4, 1, 1], ["mean"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": ["mcie"]}, "Did you mean 'mice'"),
        ({"tuners": {"olli": None}}, "Did you mean 'oli'"),
        ({"methods": {"median": "oli"}}, "belongs to the baseline"),
        ({"error_groups": {"a": [0, 1]}}, "fails for 2, 3, 4"),
        ({"scenarios": "MCAR"}, "scenarios must be"),
        ({"X": Simulator(), "error_groups": {"binary": range(30)}}, "type's name"),
        ({"timeout": 0}, "timeout"),
        ({"X": X * [1, N, 1, 1, 1]}, "column 1"),
    ],
)
def test_bad_requests_fail_before_any_work(arguments, message):
    with pytest.raises(ValueError, match=message):
        fi.compare(**{"X": X, "methods": ["oli"], **arguments})


def test_names_that_are_tuples_work_and_repeated_ones_are_refused():
    names = pd.MultiIndex.from_product([["x"], list("abcde")])
    assert fi.compare(pd.DataFrame(X, columns=names), ["oli"], scenarios=MAR()).best == "oli"
    with pytest.raises(ValueError, match="share a name"):
        MCAR(1).mask(pd.DataFrame(X, columns=list("aabcd")))


@pytest.mark.parametrize("retune", [False, True])
@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, partial(ProcessPoolExecutor, mp_context=get_context("spawn"))]
)
def test_an_executor_changes_only_the_seconds(pool, retune):
    arguments = low_rank(60, 4), ["mice", "gower-knn", np.nan_to_num]
    options = {"n_repeats": 2, "retune_each_repeat": retune}
    with pool(2) as executor:
        shared = fi.compare(*arguments, executor=executor, **options)
    alone = fi.compare(*arguments, **options)
    assert (
        shared.to_pandas().drop(columns="seconds").equals(alone.to_pandas().drop(columns="seconds"))
    )


def test_an_executor_must_be_one():
    with pytest.raises(ValueError, match="executor must be"):
        fi.compare(low_rank(), executor=4)
