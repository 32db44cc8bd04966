import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastimpute as fi
from fastimpute._context import Context
from fastimpute._preprocessing.duplicates import distinct_rows
from fastimpute._preprocessing.fences import find_fences
from fastimpute._preprocessing.log_scale import LogScale
from fastimpute._preprocessing.outliers import Outliers
from fastimpute._table import read
from tests.columns.common import advice, blank, bodies, error, said


def wild_rows(column):
    values = np.array(column, dtype=float)[:, None]
    return np.flatnonzero(
        Outliers(find_fences(values, np.arange(1))).among(values, plain=True)
    ).tolist()


@pytest.mark.parametrize(("value", "n_cells"), [(17350.5, 1), (9999, 4), (-200, 3), (-1e300, 2)])
def test_wild_cells_stay_do_no_harm_and_the_advice_fills_them(value, n_cells):
    truth = bodies()
    gappy = blank(truth, ["height", "weight"])
    rows = gappy.height.dropna().index[:n_cells]
    dirty, without = gappy.copy(), gappy.copy()
    dirty.loc[rows, "height"], without.loc[rows, "height"] = value, np.nan
    filled, message = said(fi.impute, dirty)
    expected = said(fi.impute, without)[0]
    assert "'height'" in message
    assert (filled.height[rows] == value).all()
    assert_allclose(filled.drop(rows), expected.drop(rows))
    assert_allclose(filled.weight, expected.weight)
    assert_allclose(said(fi.impute, dirty, **advice(message))[0], expected)


def test_a_saved_model_ignores_wild_cells_in_new_rows(tmp_path):
    fi.fit(bodies()).save(tmp_path / "model")
    rows = pd.DataFrame({"height": [17000, np.nan], "weight": np.nan, "waist": 95.0})
    filled, message = said(fi.load(tmp_path / "model").transform, rows)
    assert filled.weight[0] == filled.weight[1]
    assert "17000" in message


def test_a_papers_method_takes_wild_cells_as_they_are():
    assert fi.impute(np.c_[[*range(99), 95149, np.nan]], "mean")[-1] == pytest.approx(1000)


@pytest.mark.parametrize("seed", range(5))
def test_long_tails_are_not_wild(seed):
    rng = np.random.default_rng(seed)
    tails = [rng.lognormal(0, 2, 500), rng.pareto(1, 500), rng.standard_t(2, 500)]
    counts = [rng.poisson(0.3, 500), rng.geometric(0.05, 500), rng.choice([0, 1, 10], 500)]
    assert [wild_rows(column) for column in tails + counts] == [[]] * 6


def test_codes_and_constants_have_wild_cells_too():
    assert wild_rows([99, 99] + [1, 2, 3, 4, 5] * 20) == [0, 1]
    assert wild_rows([48] + [0.48] * 100) == [0]


@given(st.integers(0, 99), st.floats(1e-3, 1e3), st.floats(0, 1e3))
def test_fences_follow_a_change_of_unit(seed, unit, origin):
    column = np.append(4321, np.random.default_rng(seed).normal(50, 5, 80))
    assert wild_rows(column * unit + origin) == [0]


def test_estimates_of_error_are_not_spoilt_by_a_wild_cell():
    gappy = blank(bodies(), ["weight"])
    dirty = gappy.assign(weight=gappy.weight.mask(gappy.index == gappy.weight.idxmax(), 99999))
    report, message = said(fi.estimate_error, dirty)
    assert "99999" in message
    assert_array_equal(report.incomplete, gappy.weight.isna())
    assert report.error.mean() == pytest.approx(fi.estimate_error(gappy).error.mean(), rel=0.2)


def test_small_values_of_a_heavy_tail_are_right_to_a_small_factor(tmp_path):
    rng = np.random.default_rng(0)
    mass = rng.lognormal(0, 3, 400)
    truth = pd.DataFrame({"body": mass, "brain": mass**0.75 * rng.lognormal(0, 0.2, 400)})
    gappy = blank(truth, ["brain"])
    filled = fi.impute(gappy)
    assert np.abs(np.log(filled.brain / truth.brain))[mass < 1].max() < np.log(2)
    fi.fit(gappy).save(tmp_path / "model")
    model = fi.load(tmp_path / "model")
    assert_array_equal(model.transform(gappy), filled)
    odd = pd.DataFrame({"body": [0.0, -1.0], "brain": np.nan})
    assert model.transform(odd).brain.between(0, truth.brain.quantile(0.05)).all()


def test_with_nothing_to_predict_from_a_heavy_tail_gets_its_mean():
    truth = pd.DataFrame(np.random.default_rng(0).lognormal(0, 1.2, (1000, 2)), columns=["a", "b"])
    gappy = blank(truth, ["a"])
    assert fi.impute(gappy).a[gappy.a.isna()].mean() == pytest.approx(gappy.a.mean(), rel=0.15)


def test_logs_do_not_break_a_sum():
    truth = pd.DataFrame(np.random.default_rng(0).lognormal(0, 1, (400, 2)), columns=["a", "b"])
    truth["total"] = truth.a + truth.b
    gappy = blank(truth, ["total"])
    assert error(fi.impute(gappy), truth, gappy, "total") < 0.05 * truth.total.std()


def test_copies_of_rows_change_neither_the_fit_nor_its_report():
    gappy = blank(bodies(120), ["height", "weight"])
    once, copied = fi.fit(gappy), fi.fit(pd.concat([gappy, gappy, gappy]))
    assert_allclose(copied.transform(gappy), once.transform(gappy))
    assert copied.diagnostics.held_out_error == pytest.approx(once.diagnostics.held_out_error)


def test_rows_that_recur_by_chance_all_count():
    coins = np.random.default_rng(0).integers(2, size=(500, 4)).astype(float)
    assert distinct_rows(read(coins), Context()) is None
    assert len(distinct_rows(read(np.vstack([coins, coins])), Context())) == 500


@pytest.mark.parametrize("value", [99999, -999])
def test_nines_are_wild_in_a_column_of_zeros_and_in_any_number(value):
    assert wild_rows([value, value, 1] + [0] * 100) == [0, 1]
    assert wild_rows([value] * 70 + list(range(-15, 15))) == list(range(70))


@pytest.mark.filterwarnings("ignore:Nothing was ever observed")
def test_what_bounds_allow_is_not_wild():
    model = fi.fit(np.arange(300.0)[:, None] * [1, 2], bounds=(0, 10_000))
    assert model.transform([[2000, np.nan]])[0, 1] == pytest.approx(4000, rel=0.02)


def test_copies_may_have_their_own_number_and_date():
    noise = pd.DataFrame(np.tile(np.random.default_rng(0).normal(size=(80, 3)), (4, 1)))
    frame = noise.assign(row=range(320), day=pd.date_range("2020-01-01", periods=320))
    errors = fi.fit(frame).diagnostics.held_out_error
    assert min(errors[k] for k in range(3)) > 0.7


def test_spectra_keep_their_straight_lines():
    rng = np.random.default_rng(0)
    X = (3 + rng.gamma(3, size=(90, 4))) @ rng.uniform(0, 1, (4, 120)) ** 2
    model = fi.fit(X + rng.normal(0, 1e-3, X.shape), fi.Auto("quick"))
    assert model._fitted.preprocessor.find(LogScale) is None
