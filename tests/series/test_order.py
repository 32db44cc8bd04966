"""Finding and naming the order, and `max_gap`."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import fastimpute as fi
from tests.columns.common import said
from tests.series.common import drift, hidden, hours, miss, plant, rng

TABLE, TRUTH = (one[["when", "site", "heat", "load"]] for one in plant(300))


def order_of(table, **options):
    lines = str(said(fi.fit, table, fi.Auto("quick"), **options)[0]).splitlines()
    return next((one for one in lines if one.startswith("Time")), None)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (TABLE, "Time: 'when', in a series for each 'site'."),
        (TABLE.sample(frac=1, random_state=0), "'when', in a series for each 'site'."),
        (TABLE.assign(site=TABLE.site.str[-1].astype(int)), "for each 'site'."),
        (TABLE.assign(when=TABLE.when.dt.strftime("%d/%m/%Y %H:%M")), "for each 'site'."),
        (TABLE.set_index("when"), "'when' of the index, in a series for each 'site'."),
        (TABLE.set_index(["site", "when"]), "each 'site' of the index."),
        (pa.table(TABLE.set_index(["site", "when"])), "each 'site' of the index."),
        (pl.from_pandas(TABLE), "for each 'site'."),
        (TABLE[:300].set_index("when").rename_axis(None), "Time: the index."),
        (TABLE[:300].set_index("when").to_period(), "Time: 'when' of the index."),
        (TABLE[:300].set_index("when").tz_localize("UTC"), "Time: 'when' of the index."),
        (TABLE[:300].drop(columns="when").rename_axis("step"), "Time: 'step' of the index."),
        (TABLE[:300].assign(sky=rng().choice(list("abc"), 300)), "Time: 'when'."),
        (TABLE.assign(born=rng().permutation(TABLE.when)).iloc[:, ::-1], "Time: 'when', in"),
    ],
)
def test_the_order_is_found_and_printed(table, words):
    assert words in order_of(table)


def test_two_labels_may_separate_the_series():
    index = pd.MultiIndex.from_product([hours(60), list("abc"), list("vwxy")])
    table = index.to_frame(False, ["when", "shop", "item"])
    table["y"] = drift(60, 0.95, shape=(12,)).ravel()
    assert order_of(hidden(table, "y")).endswith("each 'item' and 'shop'.")
    assert order_of(table, group=["shop", "item"]).endswith("each 'shop' and 'item'.")


def test_visits_at_times_of_their_own_are_told_apart():
    when = pd.Timestamp("2020") + pd.to_timedelta(rng().random((8, 150)).cumsum(0).ravel(), "D")
    y = drift(8, 0.9, shape=(150,)).ravel()
    table = pd.DataFrame({"when": when, "patient": np.tile(np.arange(150), 8), "y": y})
    assert order_of(hidden(table, "y")).endswith("each 'patient'.")


def test_no_order_is_seen_where_there_is_none():
    assert order_of(TABLE, time=False) is None
    assert order_of(TABLE[:300].drop(columns="when")) is None
    levels = TABLE.assign(heat=TABLE.site.str[-1].astype(int) + rng().normal(size=900))
    assert order_of(levels.drop(columns="load")) is None
    assert order_of(TABLE[["when"]].assign(x=rng().normal(size=900)), time="when").endswith(
        "No column is filled as a series."
    )


def test_time_may_be_named_in_many_forms():
    table, options = TABLE[["heat", "site"]], {"time": "t", "group": "site"}
    steps = np.tile(np.arange(300), 3)
    words = pd.Categorical.from_codes(steps, [f"visit {k}" for k in range(300)], ordered=True)
    most = 1.25 * miss(fi.impute(table.assign(t=steps), **options).heat, TRUTH.heat, table.heat)
    assert most < 0.4
    for t in words, pd.to_timedelta(steps, "ms"), TABLE.when.astype(str).astype("category"):
        filled = said(fi.impute, table.assign(t=t), keep=["t"], **options)[0]
        assert miss(filled.heat, TRUTH.heat, table.heat) < most
    array = np.c_[steps, np.arange(900) // 300, table.heat]
    assert miss(fi.impute(array, time=0, group=1)[:, 2], TRUTH.heat, table.heat) < most
    assert miss(fi.impute(table, group="site").heat, TRUTH.heat, table.heat) < 0.55


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time": "wen"}, "Did you mean 'when'"),
        ({"group": "sight"}, "Unknown column in group"),
        ({"time": "site"}, "holds no numbers, dates"),
        ({"time": "when", "group": "when"}, "both the time and a group"),
        ({"time": ["when"]}, "must name one column"),
        ({"group": True}, "group must name"),
        ({"time": "when", "method": "knn"}, "Only 'auto'"),
        ({"max_gap": "2 fortnights"}, "max_gap must be"),
        ({"max_gap": "1M"}, "max_gap must be"),
        ({"max_gap": -1}, "max_gap must be"),
        ({"max_gap": 2.5}, "max_gap must be"),
        ({"max_gap": "2h", "time": True}, "no dates or times"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        fi.impute(TABLE, **options)


def test_rows_without_a_time_are_filled_and_counted():
    table = TABLE.assign(when=TABLE.when.mask(np.arange(900) % 90 == 0))
    filled, message = said(fi.impute, table, time="when", group="site")
    assert "10 rows cannot be put in order, for lack of 'when' or 'site'" in message
    assert filled.heat.notna().all()


def test_a_lone_series_comes_back_as_one():
    truth = pd.Series(drift(400, 0.99), hours(400))
    y = truth.mask(np.arange(400) % 5 == 2)
    for given in y, y.rename("y").reset_index(drop=True), y.astype("Float32"):
        filled = fi.impute(given)
        assert (filled.name, filled.dtype) == (given.name, given.dtype)
        assert filled.index.equals(given.index)
        assert_allclose(filled.to_numpy(float), truth, atol=0.4)
    filled = fi.impute(pl.Series("y", y.to_numpy(), nan_to_null=True))
    assert filled.name == "y"
    assert_allclose(filled, truth, atol=0.4)
    report = fi.estimate_error(y)
    assert {type(one) for one in (*report.interval(), report.extrapolated, *fi.draw(y, 1))} == {
        pd.Series
    }


@pytest.mark.parametrize("method", ["auto", "mean"])
@pytest.mark.parametrize(
    "max_gap", [2, "2h", "1h 60min", datetime.timedelta(hours=2), np.timedelta64(120, "m")]
)
def test_long_runs_are_left_and_counted(max_gap, method):
    table = TRUTH.copy()
    long = [0, 1, 2, 50, 51, 52, 53]
    table.loc[[*long, 20, 30, 31, 298, 299, 300, 301], "heat"] = np.nan  # the last span two sites
    filled, message = said(fi.impute, table.sample(frac=1, random_state=0), method, max_gap=max_gap)
    assert sorted(filled.index[filled.heat.isna()]) == long
    assert message == "Runs of gaps longer than max_gap are left in 'heat' (2 runs, 7 cells)."


@pytest.mark.parametrize("step", ["100ms", "1D"])
def test_a_run_at_the_limit_is_filled(step):
    times = pd.date_range("2021-10-01", periods=201, freq=step, tz="Europe/Berlin")
    for first in 1, 2:
        y = pd.Series(np.sin(np.arange(201) / 9), times)
        assert fi.impute(y.mask(np.arange(201) % 2 == first % 2), max_gap=step).notna().all()


def test_a_duration_counts_the_rows_that_are_not_there():
    table = TRUTH[:300].drop(index=range(101, 110))
    table.loc[[50, 100], "heat"] = np.nan
    assert said(fi.impute, table, max_gap="3h")[0].heat.isna().sum() == 1
    assert fi.impute(table, max_gap=1).heat.notna().all()


def test_every_path_leaves_long_runs():
    table, options = TRUTH.copy(), {"max_gap": 3, "time": "when", "group": "site"}
    table.loc[[5, 6, 40, 41, 42, 43], ["heat", "load"]] = np.nan
    report, model = said(fi.estimate_error, table, **options)[0], said(fi.fit, table, **options)[0]
    drawn = said(fi.draw, table, 1, **options)[0]
    for result in report.filled, *report.interval(), *drawn, said(model.transform, table)[0]:
        assert result.index[result.heat.isna()].tolist() == [40, 41, 42, 43]
