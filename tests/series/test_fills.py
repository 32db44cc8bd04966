"""What is filled from time, and how well."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastimpute as fi
from tests.columns.common import said
from tests.series.common import drift, hidden, hours, line, miss, plant, rng, runs

N = 2000


def ratio(truth, table, **options):
    """Give the error in `y` over that of interpolation."""
    filled = fi.impute(table, **options)
    return miss(filled.y, truth.y, table.y) / miss(line(table.y), truth.y, table.y)


@pytest.mark.parametrize("length", [1, 15])
@pytest.mark.parametrize(
    ("y", "most"),
    [
        (rng().normal(size=N).cumsum(), 1.04),
        (rng().normal(size=N).cumsum().cumsum(), 0.8),
        (drift(N, 0.99) + 0.5 * rng(1).normal(size=N), 0.96),
        (np.exp(0.02 * rng().normal(size=N).cumsum() + np.arange(N) / 200), 1.05),
        (rng().integers(50, size=N).repeat(40)[:N] * 1.5, 1.04),
    ],
    ids=["walk", "track", "noisy", "growth", "steps"],
)
def test_one_series_against_interpolation(y, most, length):
    truth = pd.DataFrame({"y": y}, hours(N))
    assert ratio(truth, hidden(truth, "y", length)) < most


@pytest.mark.parametrize("period", [7, 24, 37.5])
def test_a_season_is_found_without_a_calendar(period):
    phase = np.arange(N) / period % 1
    truth = pd.DataFrame({"y": 3 * np.exp(np.cos(2 * np.pi * phase)) + drift(N, 0.95)})
    assert ratio(truth, hidden(truth, "y", 20), time=True) < 0.45


def test_a_season_may_change_its_shape():
    shapes = drift(N // 24 + 1, 0.97, shape=(24,))
    truth = pd.DataFrame({"y": shapes.ravel()[:N]}, hours(N))
    assert ratio(truth, hidden(truth, "y", 10)) < 0.3


@pytest.mark.parametrize("lead", [0, 1])
def test_another_column_carries_a_run(lead):
    x = drift(N + 1, 0.8)
    truth = pd.DataFrame({"x": x[lead:][:N], "y": x[:N] + drift(N, 0.999, 1)}, hours(N))
    assert ratio(truth, hidden(truth, "y", 20)) < 0.2


def test_a_curve_in_another_column_is_not_lost():
    x = drift(N, 0.9)
    truth = pd.DataFrame({"x": x, "y": np.sin(3 * x) + 0.02 * rng(1).normal(size=N)}, hours(N))
    table = hidden(truth, "y", 5)
    assert ratio(truth, table) < 1.15 * ratio(truth, table, time=False)


@pytest.mark.parametrize(("n", "options"), [(3000, {}), (25_000, {"time": True})])
def test_a_long_table_whose_rows_say_more_than_its_time_is_left_to_the_stack(n, options):
    x = np.c_[drift(n, 0.8), rng(1).normal(size=n)]
    truth = pd.DataFrame(x, hours(4 * n)[np.sort(rng().permutation(4 * n)[:n])], ["x", "w"])
    truth["y"] = 2 * truth.x + np.sin(9 * truth.w)
    # As a column, the dates give the stack the same trend either way.
    table, quick = hidden(truth, "y", share=0.05).reset_index(), fi.Auto("quick")
    assert fi.impute(table, quick, **options).equals(fi.impute(table, quick, time=False))


def test_blank_rows_are_filled_as_if_alone():
    level = rng().normal(size=N).cumsum()
    truth = pd.DataFrame(level[:, None] + 0.1 * rng(1).normal(size=(N, 3)), hours(N), list("xyz"))
    assert ratio(truth, hidden(truth, "xyz", 3, together=True)) < 1.03


def test_other_series_carry_a_run():
    table, truth = plant(n_sites=6)
    columns = ["when", "site", "heat"]
    filled, plain = fi.impute(table[columns]).heat, table.groupby("site").heat.transform(line)
    assert miss(filled, truth.heat, table.heat) < 0.4 * miss(plain, truth.heat, table.heat)


@pytest.mark.parametrize(("n_series", "length"), [(300, 6), (40, 70)])
def test_unrelated_series_lend_nothing(n_series, length):
    y = rng().normal(0, 30, (n_series, 1)) + rng(1).normal(size=(n_series, length)).cumsum(1)
    index = pd.MultiIndex.from_product([range(n_series), range(length)], names=["unit", "wave"])
    truth = pd.DataFrame({"y": y.ravel()}, index)
    table = hidden(truth, "y")
    plain = table.y.groupby("unit").transform(line).fillna(truth.y)
    assert miss(fi.impute(table).y, truth.y, table.y) < 1.04 * miss(plain, truth.y, table.y)


def test_uneven_steps_ties_and_any_order():
    times = rng().choice([0, 0.1, 1, 8], N).cumsum()
    y = (np.sqrt(np.diff(times, prepend=0)) * rng(1).normal(size=N)).cumsum()
    truth = pd.DataFrame({"t": times, "y": y + 0.01 * rng(2).normal(size=N)})
    table = hidden(truth, "y")
    seen = table.dropna()
    most = 1.04 * miss(np.interp(times, seen.t, seen.y), truth.y, table.y)
    for rows in table, table[::-1], table.sample(frac=1, random_state=0):
        assert miss(fi.impute(rows, time="t").y.sort_index(), truth.y, table.y) < most


def test_a_category_persists():
    table, truth = plant()
    is_right = (fi.impute(table)["mode"] == truth["mode"])[table["mode"].isna()]
    assert is_right.mean() > 0.85


def test_a_category_follows_its_twin_series():
    winds = rng().choice(list("NESW"), (400, 2))[:, [0, 1, 0, 1]]
    index = pd.MultiIndex.from_product([hours(400), list("abcd")], names=["when", "mast"])
    truth = pd.DataFrame({"wind": np.where(runs(1600, 8, 0.5), "N", winds.ravel())}, index)
    table = hidden(truth, ["wind"], share=0.1)
    assert (fi.impute(table).wind == truth.wind)[table.wind.isna()].mean() > 0.9


@pytest.mark.parametrize("sign", [1, -1])
def test_a_meter_keeps_its_direction_across_a_reset_and_a_long_outage(sign):
    use = rng().exponential(size=N) * (drift(N, 0.9, 1) > 0)
    truth = pd.DataFrame({"y": sign * np.r_[use[:1700].cumsum(), use[1700:].cumsum()]}, hours(N))
    table = hidden(truth, "y", 10)
    table.iloc[1680:1720], table.iloc[500:1000] = truth[1680:1720], np.nan
    for filled in fi.impute(table), *fi.draw(table, 2):
        assert np.flatnonzero(sign * filled.y.diff() < 0).tolist() == [1700]
        assert filled.y.diff()[480:1020].abs().max() < 20


def test_a_long_outage_in_a_short_rising_series_is_crossed_smoothly():
    y = pd.Series(np.arange(150) + 3 * np.sin(np.arange(150.0)) + 8 * drift(150, 0.9))
    assert fi.impute(y.mask((y.index > 20) & (y.index < 90))).diff().abs().max() < 15


def test_the_space_between_two_series_levels_is_open_to_them():
    y = (
        np.array([0, 1, 2, 3, 30])[:, None]
        + np.linspace(0, 8, 40)
        + 0.05 * drift(40, 0.9, shape=(5,)).T
    )
    truth = pd.Series(y.ravel(), pd.MultiIndex.from_product([list("abcde"), hours(40)]))
    filled = said(fi.impute, truth.mask(runs(200, 1, 0.1) | (np.arange(200) // 5 == 32)))[0]
    assert (filled - truth).abs().max() < 0.7


def test_a_switch_is_on_or_off():
    y = pd.Series(100 * runs(N, 25, 0.5) + rng().normal(size=N))
    assert not fi.impute(y.mask(runs(N, 3, seed=2))).between(10, 90).any()


@pytest.mark.parametrize("options", [{}, {"keep": ["t"]}])
def test_a_season_in_a_numbered_time_is_not_left_to_the_rows(options):
    y = 5 * np.sin(np.arange(600) * 2 * np.pi / 7) + 0.3 * rng().normal(size=600)
    truth = pd.DataFrame({"t": np.arange(600), "x": drift(600, 0.99), "y": y})
    assert ratio(truth, hidden(truth, "xy"), time="t", **options) < 0.3


def test_a_small_series_is_not_swamped_by_large_ones():
    index = pd.MultiIndex.from_product([["1", "01", "1.0", "1.1", "1.10"], hours(80)])
    y = rng().normal(size=(5, 80)).cumsum(1) * 10.0 ** np.arange(5)[:, None]
    truth = pd.Series(y.ravel(), index)
    given = truth.mask(runs(400, 1))
    filled, [drawn] = fi.impute(given)["1"], fi.draw(given, 1)
    most = 1.3 * miss(line(given["1"]), truth["1"], given["1"])
    assert miss(filled, truth["1"], given["1"]) < most
    assert miss(drawn["1"], truth["1"], given["1"]) < 2 * most


def test_meters_keep_their_order_and_their_total():
    truth = pd.DataFrame(rng().exponential(size=(600, 2)).cumsum(0), hours(600), ["x", "y"])
    table = hidden(truth.assign(z=truth.x + truth.y), "xyz", 2, 0.3)
    for filled in fi.impute(table), *fi.draw(table, 2):
        assert_allclose(filled.x + filled.y, filled.z)
        assert filled.diff().min(axis=None) > -1e-3


def test_a_meter_with_ties_may_come_latest_first():
    table = pd.DataFrame({"t": np.arange(600) // 2, "y": rng().exponential(size=600).cumsum()})
    assert fi.impute(hidden(table, "y")[::-1], time="t").y.is_monotonic_decreasing


def test_a_very_long_run_of_a_walk_is_about_bridged():
    ratios = []
    for seed in range(6):
        truth = pd.DataFrame({"y": rng(seed).normal(size=3000).cumsum()}, hours(3000))
        ratios.append(ratio(truth, truth.mask((abs(np.arange(3000) - 1500) < 1000)[:, None])))
    assert np.mean(ratios) < 1.15


def test_a_few_readings_hold_near_themselves():
    y = pd.Series(np.nan, range(400))
    y[[10, 100, 190, 300, 390]] = 0, 9, 2, 10, 5
    assert fi.impute(y)[[11, 101, 191, 301]].diff().abs().min() > 2


def test_a_setting_is_held_exactly():
    truth = pd.DataFrame({"y": rng().normal(size=10).repeat(200)}, hours(N))
    table = hidden(truth, "y", 2)
    is_between_equals = table.y.ffill() == table.y.bfill()
    assert fi.impute(table).y[is_between_equals].equals(truth.y[is_between_equals])


def test_a_slip_is_not_spread_but_a_storm_is_followed():
    truth = pd.DataFrame({"y": 10 + drift(N, 0.95)}, hours(N))
    truth.iloc[900:905, 0] = 800, 950, 1000, 940, 790
    table = hidden(truth, "y", share=0.05)
    table.iloc[899:906] = truth[899:906]
    table.iloc[[300, 301, 902], 0] = 9000, np.nan, np.nan
    filled = said(fi.impute, table)[0].y
    assert abs(filled.iloc[301] - truth.y.iloc[301]) < 2
    assert filled.iloc[902] > 800


def test_one_shock_does_not_make_a_slope():
    x, y = rng().normal(size=(2, N)).cumsum(axis=1)
    x[700:] += 300
    y[700:] += 30
    x[1500:] -= 300
    truth = pd.DataFrame({"x": x, "y": y}, hours(N))
    table = hidden(truth, "y", share=0.05)
    table.iloc[695:705], table.iloc[1500, 1] = truth[695:705], np.nan
    assert abs(fi.impute(table).y.iloc[1500] - y[1500]) < 3


def test_a_plateau_and_zero_are_not_passed():
    truth = pd.DataFrame({"y": (5 + 6 * np.sin(np.arange(N) / 9)).clip(0, 10)}, hours(N))
    assert fi.impute(hidden(truth, "y", 12)).y.between(0, 10).all()


def test_a_few_rows_are_about_interpolated():
    y = pd.Series([1.0, 2, np.nan, 4, 5, np.nan, np.nan, 8], hours(8))
    assert_allclose(fi.impute(y), np.arange(1, 9), atol=0.2)


@pytest.mark.parametrize("options", [{}, {"time": "when"}])
def test_time_that_says_nothing_changes_nothing(options):
    x = rng().normal(size=(N, 3)) @ rng(1).normal(size=(3, 3))
    truth = pd.DataFrame(x, columns=list("xyz")).assign(
        when=hours(N), kind=np.where(x[:, 0] > 0, "a", "b")
    )
    table = hidden(truth, ["x", "y", "kind"])
    for rows in table, table.set_index("when"):
        pd.testing.assert_frame_equal(fi.impute(rows, **options), fi.impute(rows, time=False))


@pytest.mark.parametrize(("scale", "origin"), [(1e-9, 0), (1e150, 0), (1, 1e9)])
def test_units_do_not_matter(scale, origin):
    table = hidden(pd.DataFrame({"x": drift(500, 0.9), "y": drift(500, 0.9, 1)}), "xy", 3)
    filled = fi.impute(table * scale - origin, time=True)
    assert_allclose((filled + origin) / scale, fi.impute(table, time=True), atol=1e-3)


def test_threads_do_not_matter():
    table = plant(1500)[0]
    assert fi.impute(table, n_threads=1).equals(fi.impute(table, n_threads=3))


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 60), st.integers(1, 6), st.floats(0, 0.9))
def test_any_small_panel_is_filled_and_drawn(seed, n, n_series, share):
    own = rng(seed)
    truth = pd.DataFrame({"x": own.normal(size=n).cumsum(), "y": np.sort(own.integers(4, size=n))})
    truth["kind"] = np.sort(own.choice(list("abc"), n))
    table = truth.mask(own.random(truth.shape) < share).astype({"kind": "category"})
    table["t"], table["g"] = own.integers(3, size=n).cumsum(), own.integers(n_series, size=n)
    options = {"time": "t", "group": "g", "categorical": ["kind"]}
    for result in said(fi.impute, table, **options)[0], said(fi.draw, table, 1, **options)[0][0]:
        assert result.mask(table.isna()).equals(table)
        assert result.notna().all().equals(table.notna().any())
