"""Gaps whose rows lie beyond those that their column was learnt from."""

import pickle
import re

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
from fastimpute._preprocessing.extrapolation import Extrapolation
from tests.columns.common import blank, bodies, said, sales, shifted_frames

N, QUICK = np.nan, fi.Auto("quick")
pytestmark = pytest.mark.filterwarnings("ignore::fastimpute.DataWarning")


def curve(function, noise, n_rows=600):
    """Give y = function(x) + noise, for x from 0 to 10."""
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(0, 10, n_rows))
    return pd.DataFrame({"x": x, "y": function(x) + rng.normal(0, noise, n_rows)})


def beyond(truth, path, method=QUICK, edge=6):
    """Report on the rows past an edge: as gaps of the fitted table, or as later rows."""
    gappy, is_past = truth.assign(y=truth.y.mask(truth.x > edge)), truth.x > edge
    if path == "transform":
        return fi.estimate_error(gappy[~is_past], method).transform(gappy), is_past
    return fi.estimate_error(gappy, method), is_past


def clinics(effect):
    """Each of 30 clinics has its own level of `dose` and its own `brand`. Eight record neither."""
    rng = np.random.default_rng(0)
    clinic, age = np.arange(900) % 30, rng.normal(size=900)
    truth = pd.DataFrame({"clinic": [f"clinic {k}" for k in clinic], "age": age})
    truth["dose"] = age + effect * rng.normal(size=30)[clinic] + rng.normal(0, 0.3, 900)
    brands = rng.integers(3, size=30)[clinic] if effect else np.digitize(age, [-0.5, 0.5])
    truth["brand"] = np.array(["ash", "elm", "oak"])[brands]
    hidden = np.c_[np.zeros((900, 2), bool), clinic < 8, clinic < 8]
    return truth.mask(hidden), truth, clinic < 8


paths = pytest.mark.parametrize("path", ["fit", "transform"])


@paths
@pytest.mark.parametrize("slope", [3, -3])
def test_a_tight_line_is_followed(path, slope):
    truth = curve(lambda x: 100 + slope * x, 0.5)
    report, is_past = beyond(truth, path)
    assert_allclose(report.filled.y[truth.x > 7], 100 + slope * truth.x[truth.x > 7], atol=0.4)
    assert report.extrapolated.y[truth.x > 6.5].all()
    assert not report.extrapolated[~is_past].any(axis=None)


@paths
@pytest.mark.parametrize(
    ("function", "noise"), [(np.log1p, 0.02), (lambda x: x, 1.4)], ids=["flattening", "loose"]
)
def test_another_line_is_not(path, function, noise):
    truth = curve(function, noise).assign(x=lambda frame: frame.x.where(frame.x < 9, 20))
    report, is_past = beyond(truth, path)
    assert report.filled.y.max() <= truth.y[~is_past].max() + 1e-6


def test_a_line_through_few_rows_for_its_columns_is_not():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(24, 1)) + rng.normal(0, 0.15, (24, 14))
    later = np.r_[N, np.full(13, 6.0)]
    assert fi.fit(X, QUICK).transform([later])[0, 0] <= X[:, 0].max() + 1e-6
    assert fi.fit(X[:, :5], QUICK).transform([later[:5]])[0, 0] == pytest.approx(6, abs=0.8)


@paths
def test_a_total_is_followed_though_each_part_is_in_range(path):
    rng = np.random.default_rng(0)
    parts = rng.uniform(size=(1500, 6))
    truth = np.c_[parts, parts.sum(axis=1) + rng.normal(0, 0.05, 1500)]
    gappy, is_high, is_far = truth.copy(), truth[:, 6] > 3.3, truth[:, 6] > 3.8
    gappy[is_high, 6] = N
    model = fi.fit(gappy if path == "fit" else gappy[~is_high], QUICK)
    filled, message = said(model.transform, gappy)
    assert_allclose(filled[is_far, 6], truth[is_far, 6], atol=0.25)
    assert "column 6 where the other columns lead past its range" in message
    share = int(re.search(r"(\d+)%", message)[1])
    assert share > 88 if path == "fit" else share < 88  # only gaps at the fit show where to look


def test_a_trend_in_time_is_followed():
    frame = curve(lambda x: 50 + x, 0.2)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta((20 * frame.x).round(), "D")
    frame = pd.DataFrame({"day": days, "y": frame.y})
    filled, message = said(fi.fit(frame[:300], QUICK).transform, frame[500:].assign(y=N))
    assert_allclose(filled.y, frame.y[500:], atol=1)
    assert "'y' where 'day' is so late" in message


@pytest.mark.parametrize(
    ("function", "noise", "limit"),
    [(lambda x: 7 - x, 0.2, 0), (lambda x: 40 + 10 * x, 1.5, 100)],
    ids=["zero", "percent"],
)
def test_a_line_stops_at_a_natural_limit(function, noise, limit):
    truth = curve(function, noise).assign(y=lambda frame: frame.y.clip(0, 100))
    assert beyond(truth, "fit", edge=6.1)[0].filled.y.iloc[-1] == pytest.approx(limit, abs=0.2)


def test_grades_and_bounds_are_kept():
    truth = curve(lambda x: 2 + x, 0.2)
    gappy = truth.assign(y=truth.y.mask(truth.x > 6))
    assert fi.impute(gappy, QUICK, bounds={"y": (0, 10)}).y.max() == 10
    grades = gappy.assign(y=gappy.y.round())
    assert (
        max(one.y.max() for one in [fi.impute(grades), *fi.draw(grades, 5)]) <= grades.y.max() + 1
    )


def test_logs_do_not_explode():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(0.05, 0.2, 300), rng.uniform(2, 3, 200), rng.uniform(0, 12, 1000)]
    truth = pd.DataFrame({"x": x, "y": 1.1 * x * rng.lognormal(0, 0.02, len(x))})
    report = fi.estimate_error(truth.assign(y=truth.y[:500]), QUICK)
    assert_allclose(report.filled.y[x > 4], truth.y[x > 4], rtol=0.15)
    assert report.interval(0.9).upper.y.max() < 50


def test_a_law_in_logs_is_believed_only_so_far():
    sides = np.random.default_rng(0).lognormal(0, 1.2, (2000, 3))
    largest = sides.prod(axis=1).max()
    later = [[*np.full(3, (3 * largest) ** (1 / 3)), N], [80, 80, 80, N]]
    near, far = fi.impute(np.r_[later, np.c_[sides, sides.prod(axis=1)]], QUICK)[:2, 3]
    assert near == pytest.approx(3 * largest, rel=0.1)
    assert 10 * largest < far < 100 * largest < 80**3 / 10


def test_a_line_that_rests_on_a_few_far_rows_is_not_followed():
    rng = np.random.default_rng(0)
    X = rng.lognormal(0, 1, (500, 2))
    X[:8] = 10 * np.arange(2, 10)[:, None]
    assert fi.fit(X, QUICK).transform([[160, N]])[0, 1] <= 90


def test_a_line_stops_at_a_ceiling():
    truth = curve(lambda x: 10 * x, 3).assign(y=lambda frame: frame.y.clip(upper=57))
    assert beyond(truth, "fit")[0].filled.y.max() <= 57


def test_a_line_does_not_run_wild_where_its_inputs_part():
    rng = np.random.default_rng(0)
    size = np.sort(rng.uniform(0, 8, 300))
    mass, intake = np.exp(size), np.exp(size + rng.normal(0, 0.15, 300))
    truth = pd.DataFrame({"mass": mass, "intake": intake, "size": size, "y": np.log(intake)})
    model = fi.fit(truth[:150], QUICK)
    assert_allclose(model.transform(truth[150:].assign(y=N)).y, truth.y[150:], atol=1.6)


@paths
@pytest.mark.parametrize("function", [np.sqrt, np.square, np.sin])
def test_errors_grow_with_the_distance_and_intervals_keep_up(path, function):
    truth = curve(function, 0.05)
    report, is_past = beyond(truth, path)
    near, far = truth.x.between(6, 6.4), truth.x > 9
    lower, upper = report.interval(0.9)
    for figure in report.error, report.spread, (upper.y - lower.y).to_numpy():
        assert figure[far].mean() > 1.4 * figure[near].mean()
    risk = report.probability_above(0.5)
    assert risk[far].mean() > risk[near].mean() + 0.1
    assert truth.y.between(lower.y, upper.y)[is_past].mean() > 0.6
    actual = (report.filled.y - truth.y).abs()[is_past].mean() / truth.y[~is_past].std()
    assert 0.4 < report.error[is_past].mean() / actual < 8


@pytest.mark.parametrize("method", [QUICK, "boosting"], ids=["auto", "boosting"])
def test_whole_groups_are_validated_as_such(method):
    gappy, truth, is_lacking = clinics(effect=2)
    report = fi.estimate_error(gappy, method)
    assert report.extrapolated.equals(gappy.isna())
    interval = report.interval(0.9)
    assert truth.dose.between(interval.lower.dose, interval.upper.dose)[is_lacking].mean() > 0.55
    assert interval.chance[is_lacking, 3].mean() < 0.6
    assert report.error[is_lacking].min() > 0.5


def test_groups_that_do_not_matter_widen_nothing():
    gappy, _, is_lacking = clinics(effect=0)
    report = fi.estimate_error(gappy, QUICK)
    assert report.extrapolated.dose[is_lacking].all()
    interval = report.interval(0.9)
    assert (interval.upper.dose - interval.lower.dose)[is_lacking].mean() < 1.3
    assert interval.chance[is_lacking, 3].mean() > 0.85


@paths
@pytest.mark.parametrize("levels", [["north", "south"], [0, 1], [0, 2.5]])
def test_a_column_of_one_group_says_nothing_of_another(path, levels):
    frame = bodies().assign(site=np.resize(levels, 300))
    frame.loc[1::2, "waist"] = N
    report = fi.estimate_error(frame if path == "fit" else frame[::2], QUICK).transform(frame)
    assert report.extrapolated.equals(frame.isna())
    assert 0.9 < report.error[1::2].min() < 1.6


@pytest.mark.parametrize("is_whole", [False, True])
def test_a_stray_observation_does_not_hide_a_region(is_whole):
    truth = curve(np.sqrt, 0.05)
    truth["x"] = (5 * truth.x).round() if is_whole else 5 * truth.x
    is_gap = (truth.x > 25) & (truth.index < 599)
    report, message = said(fi.estimate_error, truth.assign(y=truth.y.mask(is_gap)), QUICK)
    assert report.extrapolated.y[truth.x < truth.x.max()].equals(is_gap[truth.x < truth.x.max()])
    assert "'y' where 'x' is between 2" in message
    assert (
        report.error[truth.x.between(45, 49)].mean()
        > 2 * report.error[truth.x.between(25.1, 28)].mean()
    )


def test_errors_peak_in_the_middle_of_a_hole():
    truth = curve(lambda x: np.sin(np.pi * x / 10), 0.02)
    is_gap = truth.x.between(2.5, 7.5)
    report = fi.estimate_error(truth.assign(y=truth.y.mask(is_gap)), QUICK)
    assert report.extrapolated.y.equals(is_gap)
    left, middle, right = (
        report.error[truth.x.between(k, k + 0.3)].mean() for k in (2.5, 4.85, 7.2)
    )
    assert middle > 1.5 * max(left, right)
    assert truth.y.between(*(one.y for one in report.interval()))[is_gap].mean() > 0.7


def test_the_finding_names_each_side():
    frame = curve(np.sqrt, 0.05)
    message = said(fi.impute, frame.assign(y=frame.y.where(frame.x.between(3, 8))), "mean")[1]
    assert re.search(r"'x' is below 3\S* or where 'x' is above 7\S* \(100% of its", message)


def test_a_label_beyond_the_range_loses_its_chance():
    x = np.resize(np.arange(150.0), 900)
    frame = pd.DataFrame({"x": x + 0.1, "label": np.where(x < 110, x, N)})
    report = fi.estimate_error(frame.assign(z=bodies(900).height), QUICK, categorical=["label"])
    assert report.interval().chance[x >= 110, 1].max() <= 0.5


def test_an_interval_may_pass_the_last_grade():
    truth = curve(lambda x: 1.5 * x, 0.2).round({"y": 0})
    report, is_past = beyond(truth, "fit")
    assert truth.y.between(*(one.y for one in report.interval()))[is_past].mean() > 0.6


def test_a_line_is_followed_only_in_rows_that_have_what_makes_it_tight():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 500))
    X = np.c_[a, b, a + b + 0.2 * noise]
    both, one = fi.fit(X, QUICK).transform([[9, 0, N], [9, N, N]])[:, 2]
    assert both == pytest.approx(9, abs=0.3)
    assert one <= X[:, 2].max() + 1e-6


def test_a_few_neighbouring_grades_are_groups():
    frame = bodies(600).assign(rooms=np.arange(600) % 9)
    message = said(
        fi.impute, frame.assign(waist=frame.waist.mask(frame.rooms.between(3, 5))), "mean"
    )[1]
    assert "'rooms' is 3 or 4 or 1 more" in message


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_extreme_units_change_nothing(unit):
    truth = curve(np.sqrt, 0.05, 200)
    usual, scaled = (beyond(truth.assign(y=k * truth.y), "fit")[0] for k in (1, unit))
    assert_allclose(scaled.interval().upper.y / unit, usual.interval().upper.y, rtol=0.02)


def test_a_large_table_is_backtested_on_whole_groups():
    rng = np.random.default_rng(0)
    person = rng.permutation(np.repeat(np.arange(6000), 4))
    y = rng.normal(size=6000)[person] + rng.normal(0, 0.1, 24_000)
    frame = pd.DataFrame({"person": person, "y": np.where(person % 4 == 0, N, y)})
    model = fi.fit(frame.assign(z=rng.normal(size=24_000)), QUICK, categorical=["person"])
    [region] = model._fitted.preprocessor.find(Extrapolation).regions
    assert region.drift > 0.7
    assert f"extrapolated in 'person' (drift {region.drift:.2f})" in str(model)


def test_draws_differ_between_tables_by_group():
    gappy, truth, is_lacking = clinics(effect=2)
    tables = [one[is_lacking].groupby("clinic") for one in fi.draw(gappy, 20, QUICK)]
    means = np.array([one.dose.mean() for one in tables])
    assert means.std(axis=0).mean() > 0.5 * truth.groupby("clinic").dose.mean().std()
    assert np.abs(np.corrcoef(means.T) - np.eye(8)).mean() < 0.3
    assert np.mean([one.brand.nunique() == 1 for one in tables]) > 0.25


@pytest.mark.parametrize("is_lazy", [False, True])
def test_draws_spread_with_the_distance(is_lazy):
    truth = curve(np.sqrt, 0.05)
    gappy = truth.assign(y=truth.y.mask(truth.x > 6))
    tables = fi.draw(dd.from_pandas(gappy, 4) if is_lazy else gappy, 12, QUICK)
    drawn = np.array([(one.compute() if is_lazy else one).y for one in tables])
    assert (
        drawn.std(axis=0)[truth.x > 9].mean()
        > 2 * drawn.std(axis=0)[truth.x.between(6, 6.3)].mean()
    )
    # The last two blocks drift alike.
    assert np.corrcoef(drawn[:, 420:450].mean(axis=1), drawn[:, 450:].mean(axis=1))[0, 1] > 0.9


@pytest.mark.parametrize("n_shops", [20, 150])
def test_a_new_level_is_flagged_only_where_levels_matter(n_shops):
    frame = sales(n_shops, 900 // n_shops)[["shop", "takings"]].assign(noise=bodies(900).height)
    report = fi.estimate_error(blank(frame, ["takings", "noise"]), QUICK)
    rows = frame[:2].assign(shop=[frame.shop[0], "new"], takings=N, noise=N)
    later, message = said(report.transform, rows)
    assert later.extrapolated.to_numpy().tolist() == [[False] * 3, [False, True, False]]
    widths = (later.interval().upper.takings - later.interval().lower.takings).to_numpy()
    assert widths[1] > 2 * widths[0]
    assert message == ""  # as it is only one of two
    assert "'takings' where 'shop' is new (100%" in said(report.transform, rows[1:])[1]


def test_groups_among_over_100_are_named():
    frame = sales()
    is_lacking = frame.shop.str[-1] == "7"
    message = said(fi.impute, frame.assign(takings=frame.takings.mask(is_lacking)), "mean")[1]
    assert "'takings' where 'shop' is 'shop " in message
    assert "or 13 more (100% of its fills)" in message


def test_two_causes_are_both_flagged_and_a_shadow_is_not():
    frame = bodies(600).assign(site=np.arange(600) % 12, tall=lambda one: one.height > 178)
    is_lacking = (frame.height > 174) | (frame.site % 4 == 1)
    report = fi.estimate_error(frame.assign(waist=frame.waist.mask(is_lacking)), "gaussian")
    assert report.extrapolated.waist.equals(is_lacking)
    assert [one.input for one in report._fitted.extrapolation.regions] == [0, 3]


def test_a_few_such_fills_are_flagged_without_a_finding():
    frame = blank(bodies(1000), ["waist"], 0.4)
    frame.loc[is_tall := frame.height.rank() > 970, "waist"] = N
    report, message = said(fi.estimate_error, frame, "gaussian")
    assert report.extrapolated.waist[is_tall].all()
    assert message == ""
    frame.loc[frame.height.rank() > 800, "waist"] = N
    assert said(fi.impute, frame, "gaussian")[1].endswith("so those fills are extrapolated.")


def test_a_new_outlier_flags_the_fills_that_it_would_have_moved():
    frame = bodies()
    frame.loc[0, "height"] = 1700
    report = fi.estimate_error(blank(frame, ["waist"]), QUICK)
    later = report.transform(frame[:2].assign(height=[1700, 9e6], waist=N))
    assert later.extrapolated.waist.tolist() == [False, True]
    assert later.error[0] < later.error[1] < 5


def test_a_row_number_that_runs_on_flags_nothing():
    frame = bodies(900).assign(number=range(900), day=pd.date_range("2020-01-01", periods=900))
    report = fi.estimate_error(blank(frame[:600], ["waist"]), QUICK)
    later, message = said(report.transform, blank(frame[600:], ["waist", "weight"]))
    assert later.extrapolated.to_numpy().sum() <= 1
    assert message == ""


@given(st.integers(0, 10**6), st.integers(20, 300), st.sampled_from([0, 0.01, 0.5]))
def test_random_gaps_give_no_finding(seed, n_rows, noise):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows + 30, 1)) + rng.normal(0, noise, (n_rows + 30, 4))
    X = np.c_[X, rng.integers(n_rows // 3, size=len(X))]
    X[rng.random(X.shape) < 0.2] = N
    model, message = said(fi.fit, X[30:], QUICK)
    assert "extrapolated" not in message + said(model.transform, X[:30])[1]


def test_random_gaps_change_nothing(monkeypatch):
    frame = blank(sales(), ["takings", "floor"])

    def results():
        report = fi.estimate_error(frame, QUICK)
        tables = report.filled, *report.interval(), fi.draw(frame, 1, QUICK)[0]
        return [report.error, report.probability_above(0.2), *(one.takings for one in tables)]

    ours = results()
    monkeypatch.setattr(Extrapolation, "fit", lambda *arguments: None)
    assert_array_equal(ours, results())


@pytest.mark.parametrize("method", ["gaussian", "knn", np.nan_to_num])
def test_another_method_keeps_its_fills_and_the_papers_errors(method, monkeypatch):
    X = curve(np.sqrt, 0.05, 200).to_numpy(copy=True)
    X[X[:, 0] > 6, 1] = N
    report = fi.estimate_error(X, method)
    assert_array_equal(report.extrapolated, np.isnan(X))
    assert f"{np.isnan(X).sum()} extrapolated fills, in 1 (100%)" in str(report)
    assert "errors do not allow" in str(report)
    monkeypatch.setattr(Extrapolation, "fit", lambda *arguments: None)
    bare = fi.estimate_error(X, method)
    assert "extrapolated" not in str(bare)
    assert_array_equal(report.filled, bare.filled)
    assert_array_equal(report.error, bare.error)
    assert np.diff(report.interval(), axis=0)[0, -1, 1] > np.diff(bare.interval(), axis=0)[0, -1, 1]


@pytest.mark.parametrize("measure", ["pca", lambda true, filled: np.abs(true - filled).sum(axis=1)])
def test_errors_grow_in_any_measure(measure):
    truth = curve(np.square, 0.5)
    report = fi.estimate_error(truth.assign(y=truth.y.mask(truth.x > 6)), QUICK, measure=measure)
    assert report.error[truth.x > 9].mean() > 2 * report.error[truth.x.between(6, 6.4)].mean()


@pytest.mark.parametrize("make", [pd.DataFrame, pl.from_pandas, pa.table])
def test_flags_come_in_the_callers_container(make):
    truth = curve(np.sqrt, 0.05, 100)
    gappy = truth.assign(y=truth.y.mask(truth.x > 6)).set_axis([f"r{k}" for k in range(100)])
    report = pickle.loads(pickle.dumps(fi.estimate_error(make(gappy), "gaussian")))
    rows = gappy.assign(note="new")[["note", "y", "x"]]
    flags = report.transform(make(rows)).extrapolated
    assert type(flags) is type(make(rows))
    flags = flags if make is pd.DataFrame else flags.to_pandas()
    assert flags.iloc[:, :3].to_dict("list") == rows.isna().to_dict("list")
    assert make is not pd.DataFrame or flags.index.equals(rows.index)


def test_only_the_wanted_columns_are_flagged_and_they_fare_as_before():
    frame, _ = shifted_frames()
    whole = fi.estimate_error(frame, QUICK)
    report, message = said(fi.estimate_error, frame, QUICK, only=["line"])
    assert "'level'" not in message
    assert (
        report.extrapolated.sum().to_dict()
        == whole.extrapolated.sum().mul(frame.columns == "line").to_dict()
    )
    assert_array_equal(report.interval().upper.line, whole.interval().upper.line)


def test_a_row_does_not_depend_on_its_company_or_its_units(tmp_path):
    frame, later = shifted_frames()
    fi.fit(frame, QUICK).save(tmp_path / "model")
    model = fi.load(tmp_path / "model")
    together = model.transform(later)
    alone = pd.concat([model.transform(later[k : k + 1]) for k in range(len(later))])
    pd.testing.assert_frame_equal(alone, together, check_exact=True)
    frame, later = (one.assign(x=1e9 + 1e3 * one.x, line=1e-9 * one.line) for one in (frame, later))
    assert_allclose(1e9 * fi.fit(frame, QUICK).transform(later).line, together.line, rtol=1e-3)


def flags(table, rows):
    return fi.estimate_error(table, "gaussian").transform(rows).extrapolated


def test_scattered_groups_are_no_hole():
    person = np.arange(1500) % 300
    X = bodies(1500).assign(person=person).to_numpy(copy=True)
    X[(person % 5 == 0) | (person // 10 == 12), 0] = N
    assert_array_equal(flags(X, X), np.isnan(X))


def test_a_weak_input_flags_only_from_far_out():
    a, b, noise = np.random.default_rng(0).uniform(-1, 1, (3, 1000))
    X = np.c_[a, b, a + 0.02 * b + 0.02 * noise]
    assert flags(X, [[0, 1.6, N], [0, 4, N]])[:, 2].tolist() == [False, True]


def test_links_that_are_chance_flag_nothing():
    X = np.c_[np.arange(200), np.random.default_rng(0).normal(size=(200, 60))]
    assert not flags(X, [[500, *np.full(60, N)]]).any()


def test_a_rarely_seen_column_is_no_constant():
    X = bodies().assign(rare=np.where(np.arange(300) < 3, 7, N)).to_numpy()
    assert not flags(X, [[170, 70, N, 8]]).any()


def test_a_small_table_has_wide_margins():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(8040, 1)) + rng.normal(0, 0.6, (8040, 8))
    X[40:, 0] = N
    assert flags(X[:40], X[40:]).sum() < 20


def test_a_skewed_bystander_does_not_bend_a_line():
    x, one, other = np.random.default_rng(0).normal(size=(3, 500))
    X = np.c_[x, np.exp(1.5 * x + 0.2 * one), np.where(x < 0.8, 50 + 10 * x + 0.5 * other, N)]
    assert_allclose(fi.impute(X, QUICK)[x > 2, 2], 50 + 10 * x[x > 2], atol=4.5)


def test_a_rise_that_may_be_chance_is_no_drift():
    X = np.c_[np.arange(300) % 15, np.random.default_rng(0).normal(size=(300, 12))]
    X[X[:, 0] % 4 == 1, 1:] = N
    regions = fi.fit(X, QUICK)._fitted.preprocessor.find(Extrapolation).regions
    assert len(regions) == 12
    assert sum(one.drift > 0 for one in regions) <= 2


def test_copied_rows_are_no_more_evidence():
    X = bodies(60).to_numpy(copy=True)
    X[np.argsort(X[:, 0])[:3], 1] = X[::5, 1] = N
    assert not fi.estimate_error(np.tile(np.c_[X, X[:, 2] ** 2], (8, 1)), QUICK).extrapolated.any()
