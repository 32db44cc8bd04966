import datetime

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastimpute as fi
from fastimpute._blocks import fitting
from fastimpute._context import Context
from fastimpute._options import Options
from fastimpute._preprocessing import Rows
from fastimpute._preprocessing.target_encoding import GroupSums, TargetEncoding
from fastimpute._table import read
from fastimpute._table.times import kind_of_text, parse
from tests.columns.common import blank, error, said, sales


@pytest.mark.parametrize("method", ["auto", "gaussian", "oli", "ppca", "knn", "mice", "missforest"])
def test_a_label_and_a_date_predict(method):
    truth = sales()
    gappy = blank(truth, ["takings"])
    limit = 1.1 * error(gappy.groupby("shop").transform("mean").fillna(80), truth, gappy, "takings")
    found = error(fi.impute(gappy, method), truth, gappy, "takings")
    assert found < (0.75 if method in ("auto", "gaussian") else 1.5) * limit


def test_a_saved_model_knows_its_groups_and_takes_new_ones(tmp_path):
    gappy = blank(sales(), ["takings"])
    fi.fit(gappy).save(tmp_path / "model")
    model = fi.load(tmp_path / "model")
    assert_array_equal(model.transform(gappy).takings, fi.impute(gappy).takings)
    assert model.transform(gappy[gappy.takings.isna()][:1]).takings.item() == pytest.approx(
        fi.impute(gappy).takings[gappy.takings.isna()].iloc[0]
    )
    with pytest.warns(fi.DataWarning, match="'takings' where 'shop' is new"):
        strangers = model.transform(gappy.assign(shop="new", takings=np.nan))
    assert strangers.takings.mean() == pytest.approx(80, abs=3)


@given(st.integers(0, 99))
def test_group_means_leave_each_row_out(seed):
    rng = np.random.default_rng(seed)
    codes = rng.integers(120, size=600)
    y = np.where(rng.random(600) < 0.2, np.nan, codes + rng.normal(size=600))[:, None]
    rows = Rows.of(read(np.c_[y, codes], Options(categorical=[1])), Context(), is_fitted=True)
    centre, scale = np.zeros(2), np.ones(2)
    groups = TargetEncoding.of(1, GroupSums.of(rows, 1, centre, scale), centre, scale, 1)
    expected = []
    for row, code in enumerate(codes):
        others = y[(codes == code) & (np.arange(600) != row) & ~np.isnan(y[:, 0])] - np.nanmean(y)
        weight = len(others) + groups.within[0] / groups.between[0]
        expected.append(others.sum() / weight if len(others) else np.nan)
    assert_allclose(groups.means(rows)[:, 0], expected, atol=1e-9)


@pytest.mark.parametrize("form", ["named", "dtype", "polars", "arrow", "array"])
def test_a_declared_label_is_filled(form):
    truth = sales().drop(columns="day")
    gappy = blank(truth, ["shop"], 0.1)
    declared = gappy.astype({"shop": "category"})
    if form == "array":
        truth.shop, gappy.shop = (one.shop.str[5:].astype(float) for one in (truth, gappy))
        filled = fi.impute(gappy.to_numpy(), "gaussian", categorical=[0])[:, 0]
    elif form == "named":
        filled = fi.impute(gappy, "gaussian", categorical=["shop"]).shop
    else:
        table = {"dtype": pd.DataFrame, "polars": pl.from_pandas, "arrow": pa.table}[form](declared)
        filled = fi.impute(table, "gaussian")["shop"].to_numpy()
    assert np.mean((np.asarray(filled) == truth.shop)[gappy.shop.isna()]) > 0.95


def test_one_label_gives_another():
    postcode = np.random.default_rng(0).integers(400, size=3000)
    truth = pd.DataFrame({"postcode": postcode, "town": postcode // 3})
    gappy = blank(truth, ["town"], 0.1)
    filled = fi.impute(gappy, categorical=["postcode", "town"])
    assert (filled.town == truth.town).mean() > 0.995


def test_categorical_is_advised_only_where_it_works():
    gappy = blank(sales().assign(ticket=[f"t{k}" for k in range(900)]), ["shop", "ticket", "day"])
    _, message = said(fi.impute, gappy, "mean")
    assert "To fill 'shop', name it in categorical" in message
    filled, message = said(fi.impute, gappy, "mean", categorical=["shop", "ticket"])
    assert filled.isna().sum().astype(bool).tolist() == [False, True, False, False, True]
    assert "categorical" not in message


FORMS = {
    "zoned": lambda frame: frame.assign(day=frame.day.dt.tz_localize("UTC")),
    "periods": lambda frame: frame.assign(day=frame.day.dt.to_period("D")),
    "objects": lambda frame: frame.assign(day=frame.day.dt.date),
    "polars": lambda frame: pl.from_pandas(frame).cast({"day": pl.Date}),
    "arrow": pa.table,
    **{
        form: lambda frame, form=form: frame.assign(day=frame.day.dt.strftime(form))
        for form in [
            "%Y-%m-%d",
            "%Y-%m-%dT%H:%M",
            "%d.%m.%Y",
            "%m/%d/%y",
            "%d %b %Y",
            "%B %d, %Y",
            "%d%b%Y",
            "%a %d-%B-%Y",
        ]
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_a_date_predicts_alike_in_any_form(form):
    gappy = blank(sales(), ["takings"])
    expected = fi.impute(gappy, "gaussian").takings
    assert_allclose(fi.impute(FORMS[form](gappy), "gaussian")["takings"], expected)
    assert not np.allclose(fi.impute(gappy, "gaussian", keep=["day"]).takings, expected)


@given(st.datetimes(datetime.datetime(1970, 1, 1), datetime.datetime(2060, 1, 1)))
def test_text_is_read_as_python_wrote_it(moment):
    seconds = (moment - datetime.datetime(1970, 1, 1)) // datetime.timedelta(seconds=1)
    for kind, form in [("ymd", "%Y-%m-%d %H:%M:%S"), ("mdy", "%b %d, %Y %I:%M:%S %p")]:
        assert_array_equal(parse([moment.strftime(form), "never"], kind), [seconds, np.nan])


def test_the_order_of_day_and_month_is_taken_from_all_the_dates():
    firsts = pd.date_range("2019-01-01", periods=30, freq="MS")
    assert kind_of_text(list(firsts.strftime("%m/%d/%Y"))) == "mdy"
    assert kind_of_text(list(firsts.strftime("%d/%m/%Y"))) == "dmy"
    assert kind_of_text(["18.00.00", "19.00.00", "20.00.00"]) == "clock"


@pytest.mark.parametrize(
    "kind",
    ["duration", "two dates", "clock", "clock as text", "weekday", "days as text", "category"],
)
def test_other_kinds_of_time_predict(kind):
    rng = np.random.default_rng(0)
    hours = rng.integers(24, size=400)
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=400), "D")
    length, wave = pd.to_timedelta(hours, "h"), 9 * np.cos(2 * np.pi * hours / 24)
    times, y = {
        "duration": ({"stay": length}, hours),
        "two dates": ({"in": start, "out": start + length}, hours),
        "clock": ({"at": (start + length).time}, wave),
        "clock as text": ({"at": (start + length).strftime("%H:%M")}, wave),
        "days as text": ({"stay": (start - start.min()).astype(str)}, (start - start.min()).days),
        "category": ({"day": pd.Categorical(start + length)}, (start - start.min()).days / 9),
        "weekday": ({"day": start}, 20 * (start.day_of_week == 6)),
    }[kind]
    truth = pd.DataFrame({**times, "y": y + rng.normal(size=400)})
    gappy = blank(truth, ["y"])
    assert error(fi.impute(gappy, "gaussian"), truth, gappy, "y") < 1.3


def test_a_trend_survives_a_wild_date_and_reaches_new_rows():
    days = np.datetime64("2020-01-01", "s") + np.arange(200) * np.timedelta64(1, "D")
    frame = pd.DataFrame({"day": days, "level": np.arange(200.0)})
    frame.loc[0, "day"] = np.datetime64("2200-01-01")
    model = fi.fit(frame[:150], "gaussian")
    assert_allclose(model.transform(frame[150:].assign(level=np.nan)).level, range(150, 200), 0.02)
    assert "cannot be read" in said(model.transform, frame.assign(day="soon"))[1]


@pytest.mark.parametrize("method", ["gaussian", "oli", "auto"])
def test_dask_learns_what_memory_does(method):
    gappy = blank(sales(), ["takings", "floor"])
    lazy = fi.impute(dd.from_pandas(gappy, npartitions=3), method)
    assert_allclose(lazy.compute().takings, fi.impute(gappy, method).takings, rtol=1e-4)


def test_a_fit_to_a_sample_knows_every_group_and_names_every_wild_cell(monkeypatch):
    monkeypatch.setattr(fitting, "_SAMPLE_ROWS", (300, 300))
    truth = sales(600)
    gappy = blank(truth, ["takings"])
    gappy.loc[5, "floor"] = 1e9
    model, message = said(fi.fit, dd.from_pandas(gappy, npartitions=3))
    assert "1000000000" in message
    assert error(said(model.transform, gappy)[0], truth, gappy, "takings") < 3.5


def test_estimates_and_comparisons_use_them_too():
    gappy = blank(sales(), ["takings"])
    used, unused = (fi.estimate_error(gappy, "gaussian", keep=k) for k in ([], ["shop", "day"]))
    assert used.error.sum() < 0.4 * unused.error.sum()
    losses = [
        fi.compare(gappy, ["gaussian"], n_repeats=1, keep=keep).to_pandas().loss.iloc[-1]
        for keep in ([], ["shop", "day"])
    ]
    assert losses[0] < 0.5 * losses[1]


@pytest.mark.parametrize("form", ["1{:02}-AB-3", "01-{:03}-01", "10.0.{}.7"])
def test_a_label_that_resembles_a_date_is_a_label(form):
    gappy = blank(sales(), ["takings"])
    renamed = gappy.assign(shop=gappy.shop.str[5:].astype(int).map(form.format))
    assert_allclose(fi.impute(renamed, "gaussian").takings, fi.impute(gappy, "gaussian").takings)


def test_a_stray_word_among_dates_is_a_gap():
    gappy = blank(sales(), ["takings"])
    worded = gappy.assign(day=gappy.day.astype(str).mask(gappy.index == 0, "unknown"))
    expected = said(fi.impute, gappy.assign(day=gappy.day.mask(gappy.index == 0)), "gaussian")[0]
    assert_allclose(fi.impute(worded, "gaussian").takings, expected.takings)


@pytest.mark.parametrize("n_visits", [3, 20])
def test_what_is_constant_in_a_group_comes_from_its_other_rows(n_visits):
    people = pd.DataFrame(np.random.default_rng(0).normal(size=(110, 3)), columns=["a", "b", "c"])
    truth = pd.concat([people.assign(who=people.index.astype(str))] * n_visits, ignore_index=True)
    gappy = blank(truth, ["a"], 0.1)
    assert (fi.impute(gappy).a - truth.a)[gappy.a.isna()].abs().median() < 0.05


def test_a_stacked_table_with_labels_is_fitted_as_one_copy():
    gappy = blank(sales(110, 3), ["takings"])
    once, twice = fi.fit(gappy), fi.fit(pd.concat([gappy, gappy]))
    assert twice.diagnostics.held_out_error == pytest.approx(once.diagnostics.held_out_error)
