"""Intervals, estimated errors and drawn paths."""

import numpy as np
import pandas as pd
import pytest

import fastimpute as fi
from tests.series.common import drift, hidden, hours, plant, rng

N = 6000


@pytest.mark.parametrize("length", [1, 12])
@pytest.mark.parametrize("tails", [3, 100])
def test_intervals_hold(length, tails):
    truth = pd.DataFrame({"y": rng().standard_t(tails, N).cumsum()}, hours(N))
    table = hidden(truth, "y", length)
    report = fi.estimate_error(table)
    for level in 0.5, 0.9:
        lower, upper = report.interval(level)
        share = truth.y.between(lower.y, upper.y)[table.y.isna()].mean()
        assert share == pytest.approx(level, abs=0.07)


def test_widths_and_errors_follow_the_place_in_a_run_and_the_local_noise():
    steps = rng().normal(size=N) * np.where(np.arange(N) < N / 2, 1, 5)
    truth = pd.Series(steps.cumsum(), hours(N))
    y = truth.mask((np.arange(N) % 100 >= 70) & (np.arange(N) % 100 < 99))
    report = fi.estimate_error(y)
    lower, upper = report.interval()
    for figure in (upper - lower).to_numpy(), report.error:
        calm, wild = figure.reshape(2, -1, 100).mean(axis=1)
        assert calm[84] > 2 * calm[70] > 0 == calm[69]
        assert wild[84] > 2.5 * calm[84]
    true = ((report.filled - truth).abs() / y.std())[y.isna()]
    assert report.error[y.isna()].mean() == pytest.approx(true.mean(), rel=0.35)
    assert report.probability_above(true.median())[y.isna()].mean() == pytest.approx(0.5, abs=0.2)
    assert "Series      1,740 fills" in str(report)


def test_a_blank_row_is_less_sure_than_one_with_a_sibling():
    x = rng().normal(size=N).cumsum()
    table = hidden(pd.DataFrame({"x": x, "y": x + 0.05 * rng(1).normal(size=N)}, hours(N)), "xy", 2)
    lower, upper = fi.estimate_error(table).interval()
    widths = (upper.y - lower.y)[table.y.isna()].groupby(table.x.isna()).median()
    assert widths[True] > 4 * widths[False]


def test_a_levels_chance_is_about_right():
    table, truth = plant()
    report, is_gap = fi.estimate_error(table), table["mode"].isna()
    chance = report.interval().chance[is_gap, table.columns.get_loc("mode")]
    is_right = (report.filled["mode"] == truth["mode"])[is_gap]
    assert chance.mean() == pytest.approx(is_right.mean(), abs=0.06)


@pytest.mark.parametrize("order", [0, 1, 2], ids=["noisy", "walk", "track"])
def test_paths_are_as_rough_and_as_wide_as_the_truth(order):
    y = drift(N, 0.99) + 0.3 * rng(1).normal(size=N) if order == 0 else rng().normal(size=N)
    for _ in range(order):
        y = y.cumsum()
    truth = pd.Series(y, hours(N))
    given = hidden(truth.to_frame("y"), "y", 20).y
    first, second = fi.draw(given, 2)
    is_gap, roughness = given.isna(), lambda y: y.diff().diff()[given.isna()].abs().mean()
    assert roughness(first) == pytest.approx(roughness(truth), rel=0.3)
    spread = (first - second)[is_gap].abs().mean() / (first - truth)[is_gap].abs().mean()
    assert spread == pytest.approx(1, abs=0.3)


def test_siblings_stray_together_in_blank_rows():
    x = rng().normal(size=N).cumsum()
    truth = pd.DataFrame({"x": x, "y": x + 0.2 * rng(1).normal(size=N)}, hours(N))
    table = hidden(truth, "xy", 10, together=True)
    [drawn] = fi.draw(table, 1)
    assert drawn.diff()[table.x.isna()].corr().x.y > 0.85


def test_a_drawn_category_does_not_flicker():
    table, truth = plant()
    drawn = [one["mode"] for one in fi.draw(table, 2)]
    changes = [(one != one.shift()).sum() for one in (drawn[0], truth["mode"])]
    assert changes[0] == pytest.approx(changes[1], rel=0.3)
    assert not drawn[0].equals(drawn[1])
