"""Rules, codes and empty stretches, on every path."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastimpute as fi
from tests.columns.common import advice, blank, bodies, clinic, error, said

pytestmark = pytest.mark.filterwarnings("ignore::fastimpute.DataWarning")

TRUTH = clinic()
GAPPY = blank(TRUTH, TRUTH.columns[1:], 0.25)
QUICK = fi.Auto("quick")


@pytest.fixture(scope="module")
def model():
    return fi.fit(GAPPY, QUICK)


def check(filled, gappy):
    pd.testing.assert_frame_equal(filled.mask(gappy.isna()), gappy, check_dtype=False)
    assert filled.notna().all(axis=None)
    assert_allclose(filled.fees + filled.drugs, filled.bill)
    assert (filled[["fees", "drugs"]] >= 0).all(axis=None)
    assert (filled.low <= filled.high).all()
    assert (filled.groupby("patient").sex.nunique() == 1).all()
    assert (filled.paid[filled.cover == "full"] == 0).all()
    assert ((filled.quit == 999) == (filled.smoked == "never")).all()
    assert filled.quit[filled.smoked == "once"].between(0, 35).all()
    assert filled.postcode.isin(TRUTH.postcode).all()
    bands = np.array(["thin", "usual", "heavy"])[np.digitize(filled.mass, [21, 29])]
    assert (bands == filled.build)[filled.mass != 21].all()  # no row shows the band of that edge


def test_each_rule_is_listed_and_no_other(model):
    assert set(model.diagnostics.rules) == {
        "'bill' = 'fees' + 'drugs'",
        "'low' <= 'high'",
        "'sex' is constant for each 'patient'",
        "'build' is a band of 'mass'",
        "'cover' is a band of 'paid'",
        "the code in 'quit' is constant for each 'smoked'",
        "'smoked' is constant for each the code in 'quit'",
    }
    assert all(f"  {line}" in str(model).splitlines() for line in model.diagnostics.rules)
    assert "codes 999" in str(model)
    assert "one of 4 values" in str(model)


def test_fills_and_draws_obey():
    for table in fi.impute(GAPPY, QUICK), *fi.draw(GAPPY, 2, QUICK):
        check(table, GAPPY)


def test_new_patients_obey_through_a_saved_model(model, tmp_path):
    later = blank(clinic(40, seed=1), TRUTH.columns[1:], 0.4)
    model.save(tmp_path / "model")
    loaded = fi.load(tmp_path / "model")
    assert loaded.diagnostics.rules == model.diagnostics.rules
    for table in fi.fit(GAPPY, QUICK, time=True).transform(later), *loaded.draw(later, 2):
        check(table, later)


def test_without_time_a_new_patients_rows_are_filled_one_by_one(model):
    later = blank(clinic(4, seed=1), TRUTH.columns[1:], 0.4)
    singly = pd.concat([said(model.transform, later[k : k + 1])[0] for k in range(len(later))])
    pd.testing.assert_frame_equal(said(model.transform, later)[0], singly, check_dtype=False)


def test_blocks_obey():
    lazy = dd.from_pandas(GAPPY, 3)
    for table in fi.impute(lazy, QUICK), *fi.draw(lazy, 1, QUICK):
        check(table.compute(), GAPPY)


def test_what_a_rule_fixes_is_certain_and_not_extrapolated():
    report = fi.estimate_error(GAPPY, QUICK)
    check(report.filled, GAPPY)
    interval, is_gap = report.interval(), GAPPY.isna()
    widths = interval.upper.select_dtypes("number") - interval.lower.select_dtypes("number")
    is_fixed = is_gap.bill & ~is_gap.fees & ~is_gap.drugs
    assert widths.bill[is_fixed].max() < 1e-9 < widths.bill[is_gap.bill & is_gap.fees].min()
    assert (widths.quit[GAPPY.smoked == "never"] == 0).all()
    is_known = GAPPY.groupby("patient").sex.transform("count") > 0
    assert (interval.chance[is_known, 1] == 1).all()
    is_held = (interval.lower.quit <= TRUTH.quit) & (TRUTH.quit <= interval.upper.quit)
    assert is_held[is_gap.quit].mean() > 0.88
    assert not report.extrapolated.quit.any()


def test_integers_and_bounds_hold_with_a_total():
    parts = np.random.default_rng(0).poisson([3, 8, 20], (400, 3))
    frame = pd.DataFrame(np.c_[parts, parts.sum(axis=1)], columns=[*"abct"], dtype="Int16")
    gappy = blank(frame, "abct", 0.3)
    filled = fi.impute(gappy, bounds={"c": (0, frame.c.max())})
    assert (filled.a + filled.b + filled.c == filled.t).all()
    assert (filled.dtypes == "Int16").all()


def test_an_order_holds_among_negative_numbers():
    low, high = np.sort(np.random.default_rng(0).normal(size=(2, 500)), axis=0)
    gappy = blank(truth := pd.DataFrame({"low": low, "high": high}), ["low"])
    assert error(fi.impute(gappy), truth, gappy, "low") < 0.85


def test_a_row_that_breaks_a_rule_is_left_alone(model):
    rows = TRUTH[:2].assign(bill=[1.0, 5], fees=[50, 9], drugs=[70, np.nan], low=200, high=100)
    filled = model.transform(rows)
    assert filled.drop(columns="drugs").equals(rows.drop(columns="drugs"))
    assert filled.drugs.tolist() == [70, 0]


def test_a_slip_in_a_total_neither_hides_it_nor_spreads():
    frame = GAPPY.copy()
    row = frame.index[frame.fees.notna() & frame.bill.notna() & frame.drugs.isna()][0]
    frame.loc[row, "bill"] *= 1000
    model = fi.fit(frame, QUICK)
    assert "'bill' = 'fees' + 'drugs'" in model.diagnostics.rules
    assert model.transform(frame).drugs[row] < TRUTH.drugs.max()


@pytest.mark.parametrize("method", ["gaussian", "knn", "mice"])
def test_a_papers_method_keeps_its_own_values(method):
    assert fi.fit(GAPPY, method).diagnostics.rules == ()


def test_shuffled_columns_have_no_rules():
    rng = np.random.default_rng(0)
    shuffled = GAPPY.apply(lambda one: one.sample(frac=1, random_state=rng, ignore_index=True))
    assert fi.fit(shuffled, QUICK).diagnostics.rules == ()


def test_rules_that_follow_from_others_are_not_listed():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.gamma(2, size=(500, 4)), columns=[*"abcd"])
    frame = frame.assign(x=frame.a + frame.b, y=frame.c + frame.d, z=frame.sum(axis=1))
    frame[[*"pqr"]] = np.sort(rng.normal(size=(500, 3)))
    rules = {line.replace("'", "") for line in fi.fit(frame, QUICK).diagnostics.rules}
    assert {"x = a + b", "y = c + d", "z = x + y", "p <= q", "q <= r"} <= rules
    assert sum("=" in line and "<" not in line for line in rules) == 3
    assert "p <= r" not in rules


@pytest.mark.parametrize("n_patients", [40, 400])
@pytest.mark.parametrize("as_numbers", [False, True])
def test_what_was_recorded_once_is_carried_and_said(n_patients, as_numbers):
    truth = clinic(n_patients)[["patient", "sex", "mass"]]
    if as_numbers:
        truth["patient"] = 1000 + truth.index // 4
    frame = truth.assign(sex=truth.sex.where(truth.index % 4 == 0))
    filled, message = said(fi.impute, frame, QUICK)
    assert filled.sex.equals(truth.sex)
    assert advice(message) == {"keep": ["sex"]}
    assert "extrapolated" not in message


@pytest.mark.parametrize("codes", [[-7, -8, -9], [-8], [77, 88, 99], [997, 998, 999]])
def test_refusals_are_named_and_stay_out_of_the_fills(codes):
    rng = np.random.default_rng(0)
    cells = (3 + rng.normal(size=(900, 1)) + rng.normal(0, 0.7, (900, 3))).round().clip(1, 5)
    cells = np.where(rng.random(cells.shape) < 0.08, rng.choice(codes, cells.shape), cells)
    gappy = blank(pd.DataFrame(cells, columns=[*"abc"]), "abc")
    filled, message = said(fi.impute, gappy, QUICK)
    assert sorted(np.ravel(advice(message)["missing_values"]["a"])) == sorted(codes)
    assert filled.a[gappy.a.isna()].between(1, 5).all()


@pytest.mark.parametrize("values", [range(-7, 70, 7), range(-2, 9), range(-20, 90, 10)])
def test_the_negative_end_of_a_scale_is_no_code(values):
    frame = bodies().assign(x=np.resize(values, 300))
    assert said(fi.impute, blank(frame, ["x"]), QUICK)[1] == ""


def test_a_code_predicts_and_is_predicted():
    truth = bodies(1500)
    is_unmeasured = truth.index % 8 == 0
    truth.loc[is_unmeasured, ["height", "waist"]], truth.loc[is_unmeasured, "weight"] = -9, 30
    gappy = blank(truth, ["height", "weight"])
    filled = fi.impute(gappy)
    assert ((filled.height == -9) == is_unmeasured).all()
    assert (filled.weight[is_unmeasured] - 30).abs().max() < 6
    bounded = fi.impute(gappy, bounds={"height": (120, 220)})
    assert bounded.height[gappy.height.isna()].between(130, 210).all()


def test_a_slip_does_not_drag_its_neighbour_along():
    x = np.r_[np.linspace(10, 20, 30), 29, 4000, np.nan]
    message = said(fi.impute, pd.DataFrame({"x": x}))[1]
    assert advice(message) == {"missing_values": {"x": 4000}}


def test_a_bearing_stays_northerly():
    rng = np.random.default_rng(0)
    a, b = (rng.normal(0, 15, 800) + rng.normal(0, 5, (2, 800))) % 360
    gappy = blank(pd.DataFrame({"a": a, "b": b}), "a")
    for table in fi.impute(gappy), *fi.draw(gappy, 1):
        assert not table.a.between(70, 290).any()


@pytest.mark.parametrize("values", [[0, 1], [1, 2, 3], [0, 5], [0.5, 1.0]])
def test_neighbouring_grades_keep_their_fractions(values):
    frame = blank(pd.DataFrame({"x": np.resize(values, 200) * 1.0, "y": bodies(200).waist}), "x")
    assert not fi.impute(frame).x.isin(values).all()


def test_a_stretch_whose_values_are_the_missing_ones_is_filled():
    x = np.linspace(0, 100, 400)
    frame = pd.DataFrame({"x": x, "y": np.where(abs(x - 50) < 20, np.nan, 3 * x)})
    assert_allclose(fi.impute(frame).y, 3 * x, atol=5)


def test_the_space_before_a_few_large_values_is_no_stretch():
    frame = blank(bodies().assign(x=np.r_[np.linspace(0, 10, 295), 20:25]), "x", 0.05)
    assert "one of" not in str(fi.fit(frame, QUICK))


def test_a_trend_goes_on_across_the_turn_of_a_year():
    months = np.arange(240)
    truth = pd.DataFrame({"year": 2000 + months // 12, "index": months / 2, "month": months})
    report = fi.estimate_error(truth.assign(index=truth["index"].mask(abs(months - 59) < 2)))
    assert_allclose(report.filled["index"], truth["index"], atol=0.1)


def test_a_few_doses_follow_a_tight_line_beyond_them():
    dose = np.resize([0, 25, 50, 100.0], 400)
    model = fi.fit(pd.DataFrame({"dose": dose, "level": 2 * dose + bodies(400).waist / 8 - 11}))
    assert model.transform(pd.DataFrame({"dose": [np.nan], "level": 400.0})).dose[0] > 190


def test_a_total_is_found_in_a_frame_of_float32():
    frame = GAPPY[["fees", "drugs", "bill"]].astype("float32")
    assert fi.fit(frame, QUICK).diagnostics.rules == ("'bill' = 'fees' + 'drugs'",)


def test_no_part_is_balanced_against_a_hidden_outlier(model):
    row = TRUTH[:1].assign(fees=np.nan, drugs=300.0, bill=1e6)
    assert model.transform(row).fees[0] > 10


def test_an_order_that_most_estimates_break_is_doubted():
    frame = bodies(600).assign(before=lambda one: one.height + (one.waist - 92) / 2)
    frame["copy"] = 2 * frame.height + frame.weight / 20
    message = said(fi.impute, frame.assign(height=frame.height.mask(frame.height < frame.before)))[
        1
    ]
    assert "held to 'before' <= 'height'" in message
    assert "held to" not in said(fi.impute, GAPPY, QUICK)[1]


def test_a_groups_own_rows_outrank_the_model():
    other = {"f": "m", "m": "f"}[TRUTH.sex[0]]
    rows = TRUTH[:4].assign(sex=[other, other, None, None])
    assert (fi.fit(GAPPY, QUICK, time=True).transform(rows).sex == other).all()


@pytest.mark.parametrize("method", ["auto", "boosting"])
def test_evenly_spread_postcodes_are_not_averaged(method):
    codes = np.arange(12) * 7000 + 10_001.0
    frame = blank(bodies(11_500).assign(code=np.resize(codes, 11_500)), ["code"])
    assert fi.impute(frame, method).code.isin(codes).all()


def test_one_southerly_does_not_make_the_south_usual():
    bearings = np.r_[np.random.default_rng(0).normal(0, 25, 599) % 360, 180]
    frame = blank(bodies(600).assign(wind=bearings), ["wind"], 0.1)
    assert fi.impute(frame).wind.between(120, 240).sum() == frame.wind.eq(180).sum() == 1


@pytest.mark.parametrize("codes", [[999], [97, 98, 99]])
def test_codes_are_named_in_most_of_the_rows_too(codes):
    x = np.where(np.arange(300) % 5, np.resize(codes, 300), np.arange(300) % 7 * codes[0] // 30)
    message = said(fi.impute, blank(bodies().assign(x=x), ["x"]), QUICK)[1]
    assert sorted(np.ravel(advice(message)["missing_values"]["x"])) == codes


def test_rules_among_flags_cost_their_shares_nothing():
    rng = np.random.default_rng(0)
    x, regions = rng.normal(size=(2, 3000))
    trades = pd.get_dummies(np.digitize(x + rng.normal(0, 0.5, 3000), [-1, 0, 1]), prefix="trade")
    areas = pd.get_dummies(np.digitize(regions, [-0.7, 0, 0.7]), prefix="area").iloc[:, 1:]
    flags = pd.concat([trades, areas], axis=1).iloc[:, [0, 4, 1, 5, 2, 6, 3]].astype(float)
    truth = flags.assign(x=x, place=regions + rng.normal(0, 0.3, 3000))
    gappy = blank(truth, flags.columns, 0.3)
    filled = fi.impute(gappy)
    assert_allclose(filled[trades.columns].sum(axis=1), 1)
    assert ((filled - truth)[gappy.isna()].mean().abs().dropna() < 0.03).all()
