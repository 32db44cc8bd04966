"""Long tables: the sample that `auto` learns from, and fills that go a block of rows at a time."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fastimpute as fi
from fastimpute._context import Context
from fastimpute._methods.stack.settings import EFFORTS
from fastimpute._preprocessing import rules, step
from fastimpute._preprocessing.ordering.timeline import Timeline
from fastimpute._preprocessing.series import estimates
from fastimpute._preprocessing.series.gaps import Gaps
from fastimpute._preprocessing.series.panel import Panel
from tests.columns.common import (
    assays,
    below,
    blank,
    clinic,
    error,
    messy_frame,
    said,
    sales,
    shifted_frames,
)
from tests.series.common import drift, hidden, hours, miss, plant, runs

QUICK = fi.Auto("quick")
CLINIC = blank(clinic(), ["sex", "fees", "bill", "build", "quit", "patient"], 0.05)
ASSAYS = blank(assays(), ["zinc"]).assign(lead=below(assays().lead, 0.7))
TABLES = {
    "messy": (messy_frame(), {}),
    "rules and codes": (CLINIC, {}),
    "rules of no group": (CLINIC.assign(sex=clinic().sex), {}),
    "shifted": (shifted_frames()[0], {}),
    "series": (plant(200)[0], {"time": "when", "group": "site"}),
    "dated": (blank(sales(), ["takings"]).set_index("day"), {}),
    "limits": (ASSAYS, {"detection_limit": {"lead": 0.7}}),
    "complete": (clinic(), {}),
}


def learn_from(monkeypatch, n_rows, **others):
    monkeypatch.setitem(EFFORTS, "quick", replace(EFFORTS["quick"], usual_rows=n_rows, **others))


def in_small_blocks(monkeypatch):
    monkeypatch.setattr(step, "_BLOCK_CELLS", 200)
    monkeypatch.setattr(rules, "_FEW_ROWS", 0)


def lines(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n_rows, 1)) + rng.normal(0, 0.2, (n_rows, 4))
    return pd.DataFrame(x, columns=list("abcd"))


@pytest.mark.parametrize("method", [QUICK, "gaussian"])
@pytest.mark.parametrize("name", TABLES)
def test_blocks_change_no_fill_no_error_and_no_warning(monkeypatch, name, method):
    table, options = TABLES[name]
    options = {} if method == "gaussian" and "time" in options else options

    def results():
        model, warned = said(fi.fit, table, method, **options)
        report = said(fi.estimate_error, table, method, **options)[0]
        filled, warned_later = said(model.transform, table[::-1])
        tables = filled, report.filled, report.extrapolated, said(model.draw, table, 1)[0][0]
        return tables, report.error, (warned, warned_later)

    tables, errors, warned = results()
    in_small_blocks(monkeypatch)
    found = results()
    for ours, theirs in zip(found[0], tables, strict=True):
        assert_frame_equal(ours, theirs)
    assert_allclose(found[1], errors)
    assert found[2] == warned


@pytest.mark.parametrize("name", TABLES)
def test_every_path_works_from_a_sample(monkeypatch, tmp_path, name):
    table, options = TABLES[name]
    learn_from(monkeypatch, len(table) // 3, rows_for_a_gap=0)
    in_small_blocks(monkeypatch)
    model, filled = (said(one, table, QUICK, **options)[0] for one in (fi.fit, fi.impute))
    assert len(table) // 3 <= model.diagnostics.chosen["sample_rows"] < 0.7 * len(table)
    left = filled.columns.isin(["shop", "patient"])  # labels of so many levels
    assert not filled.loc[:, ~left].isna().any().any()
    assert_frame_equal(filled.where(table.notna()), table, check_dtype=False)
    model.save(tmp_path / "model.npz")
    later = said(fi.load(tmp_path / "model.npz").transform, table)[0]
    assert_frame_equal(later, said(model.transform, table)[0])
    if name != "rules and codes":  # where the rows of one call agree
        assert_frame_equal(later, filled)
    assert not said(fi.draw, table, 1, QUICK, **options)[0][0].loc[:, ~left].isna().any().any()
    report = said(fi.estimate_error, table, QUICK, **options)[0]
    assert_frame_equal(report.filled, filled)
    assert np.isfinite(report.error).all()


def test_a_sample_keeps_a_lone_gap_and_a_column_that_is_seldom_seen(monkeypatch):
    learn_from(monkeypatch, 300, rows_for_a_gap=0)
    truth = lines(30_000)
    truth.loc[7] = 2
    table = truth.assign(a=truth.a.mask(truth.index == 7), b=truth.b.where(truth.index % 600 == 0))
    filled = said(fi.impute, table, QUICK)[0]
    assert filled.a[7] == pytest.approx(2, abs=0.4)
    assert error(filled, truth, table, "b") < 0.35


def test_group_means_come_from_every_row(monkeypatch):
    learn_from(monkeypatch, 1000)
    truth = sales(2000, 10).drop(columns=["day", "floor"])
    table = blank(truth, ["takings"], 0.02)
    assert error(fi.impute(table, QUICK), truth, table, "takings") < 3.6  # the season's is 3


def test_more_gaps_and_more_effort_earn_more_rows(monkeypatch):
    learn_from(monkeypatch, 500)
    few, many = (blank(lines(4000), list("abcd"), share) for share in (0.01, 0.4))
    assert fi.fit(few, QUICK).diagnostics.chosen["sample_rows"] < 800
    assert "sample_rows" not in fi.fit(many, QUICK).diagnostics.chosen
    assert fi.Auto("thorough")._most_rows(1, 20) == 10**6


def test_the_arrays_of_a_call_take_a_few_tables_of_memory():
    n = 400_000
    table = pd.concat([lines(n, seed).add_suffix(str(seed)) for seed in range(4)], axis=1)
    table = blank(table.assign(shop=pd.Categorical(np.arange(n) % 3000)), ["a0"], 0.02)
    tracemalloc.start()
    try:
        fi.impute(table, QUICK)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 3 * 8 * table.size


def test_a_wild_cell_outside_the_sample_is_found():
    table = blank(lines(300_000), ["a"], 0.001)
    table.loc[[11, 12, 13], "b"] = [4e4, 5e4, 6e4]
    assert "'b' (60000, 50000, 40000)" in said(fi.impute, table, QUICK)[1]


def test_many_series_are_smoothed_a_block_at_a_time(monkeypatch):
    n, n_series = 40, 100
    x = drift(n, 0.95, shape=(n_series,)).T.ravel()
    mode = np.array(["on", "off"])[(drift(n, 0.99, 1, (n_series,)).T.ravel() > 0) * 1]
    columns = {"when": np.tile(hours(n), n_series), "site": np.arange(n_series).repeat(n)}
    truth = pd.DataFrame({**columns, "x": x, "mode": mode})
    table = hidden(truth, ["x", "mode"])
    model = fi.fit(table, time="when", group="site")
    whole = model.transform(table)
    monkeypatch.setattr(estimates, "_BLOCK_CELLS", 100)
    parts = model.transform(table)
    assert miss(parts.x, whole.x, table.x) < 0.2 * miss(whole.x, truth.x, table.x)
    assert (parts["mode"] == whole["mode"]).mean() > 0.99
    line = Timeline.of(np.zeros(len(truth)), truth.site.to_numpy() + 1)
    assert [one.start for one in line.blocks(50)] == [0, 1000, 2000, 3000]


def test_what_holds_in_most_series_is_not_trusted_in_the_rest():
    """Two inputs nearly always move together, and their small difference drives the column."""
    rng, n, n_series = np.random.default_rng(0), 1000, 120
    site, shape = np.arange(n_series).repeat(n), (n_series,)
    a, apart = rng.normal(size=n * n_series), 0.03 * rng.normal(size=n * n_series)
    y = drift(n, 0.98, shape=shape).T.ravel() + 10 * apart
    b = a - apart + (site % 40 == 7) * rng.normal(size=len(a))
    truth = pd.DataFrame(
        {"t": np.tile(np.arange(n), n_series), "site": site, "a": a, "b": b, "y": y}
    )
    table = hidden(truth, ["y"], share=0.05)
    assert miss(fi.impute(table, QUICK, time="t", group="site").y, truth.y, table.y) < 0.5


def test_a_sample_leaves_out_copies(monkeypatch):
    learn_from(monkeypatch, 500)
    truth = pd.concat([lines(3000), lines(3000)[:1000]], ignore_index=True)
    table = truth.assign(a=truth.a.mask(truth.index % 100 == 0))
    assert error(fi.impute(table, QUICK), truth, table, "a") < 0.3


@pytest.mark.parametrize("dtype", [float, "category"])
def test_a_sample_keeps_a_rare_level(monkeypatch, dtype):
    learn_from(monkeypatch, 1000)
    is_rare = np.arange(100_000) % 2500 == 0
    truth = (
        lines(100_000)
        .assign(a=lambda t: t.a + 4 * is_rare, flag=is_rare * 1)
        .astype({"flag": dtype})
    )
    table = truth.assign(a=truth.a.mask(truth.index % 10_000 == 0))
    assert error(said(fi.impute, table, QUICK)[0], truth, table, "a") < 1


@pytest.mark.parametrize("code", [99999, -9])
def test_a_code_that_is_too_rare_for_a_sample_is_found(code):
    table = blank(lines(200_000), ["a"], 0.001).assign(b=lambda t: (40 * t.b + 500).round())
    table.loc[[1, 3, 5, 7, 9, 11], "b"] = code
    assert f"'b' ({code})" in said(fi.impute, table, QUICK)[1]


def test_a_group_that_seldom_observes_a_column_keeps_those_rows(monkeypatch):
    learn_from(monkeypatch, 2000, rows_for_a_gap=0)
    is_far = np.arange(200_000) % 25 == 0
    truth = lines(200_000).assign(
        a=lambda t: t.a + 3 * is_far, site=np.where(is_far, "far", "near")
    )
    table = truth.assign(a=truth.a.mask(is_far & (truth.index > 500)))
    filled, warned = said(fi.impute, table, QUICK)
    assert "ever observed" not in warned
    assert error(filled, truth, table, "a") < 0.6
    assert "ever observed" in said(fi.impute, table[501:], QUICK)[1]


@pytest.mark.parametrize("kind", ["spells", "rain"])
def test_a_long_series_that_is_mostly_idle_is_still_smoothed(kind):
    n = 60_000
    x, place = 5 * drift(n, 0.98), np.arange(n) / n
    is_on = (abs(place - 0.16) < 0.11) | (abs(place - 0.5) < 0.1)
    x = (x + 30) * is_on + 0.05 * drift(n, 0, 1) if kind == "spells" else (x - 11).clip(0)
    truth = pd.DataFrame({"x": x, "other": drift(n, 0.98, 2)}, hours(n))
    table = hidden(truth, ["x"], share=0.03)
    filled = said(fi.impute, table, QUICK)[0]
    assert miss(filled.x, truth.x, table.x) < 1.05 * miss(table.x.interpolate(), truth.x, table.x)


def test_a_long_table_of_events_keeps_a_column_of_which_only_time_tells():
    rng, n = np.random.default_rng(0), 30_000
    kept = np.sort(rng.choice(4 * n, n, replace=False))
    x = drift(4 * n, 0.85)[kept]
    truth = pd.DataFrame({"when": hours(4 * n)[kept], "x": x, "other": rng.normal(size=n)})
    table = hidden(truth, ["x"], share=0.05)
    line = table.set_index("when").x.interpolate("time").reset_index(drop=True)
    assert miss(fi.impute(table, QUICK).x, truth.x, table.x) < miss(line, truth.x, table.x)


def test_no_run_is_scored_that_crosses_a_cut_in_the_sample():
    n, context = 100_000, Context()
    cells = np.where(runs(n, 4), np.nan, 0.0)[None]
    sample = Panel(Timeline.of(np.arange(n) * 1.0, np.ones(n, np.intp)), cells).sample(4000)
    copies, is_hidden = sample.hiding(np.arange(1), 2, context)
    gaps = Gaps.of(copies.cells[0], np.flatnonzero(is_hidden[0]), copies.timeline, context)
    assert len(gaps.places) > 500
    assert np.nanmax(gaps.distances) < 100
