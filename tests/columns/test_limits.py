"""Cells beyond a detection limit."""

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import fastimpute as fi
from fastimpute._cli.commands import commands
from fastimpute._preprocessing.censoring import Censoring
from fastimpute.sklearn import Imputer
from tests.columns.common import assays, below, blank, said
from tests.series.common import drift, hidden, hours

TRUTH = assays().round(4)
LIMITS = {"lead": 0.7, "tin": 0.5}
TABLE = blank(TRUTH, ["zinc"]).assign(lead=below(TRUTH.lead, 0.7), tin=below(TRUTH.tin, 0.5))
IS_LOW = TABLE.lead.isna()
METHODS = ["gaussian", fi.Auto("quick")]


def with_marks(truth):
    """Give each half of the rows a limit of its own, and mark high values too."""
    limits = np.where(np.arange(len(truth)) % 2, 0.4, 0.8)
    texts = truth.lead.astype(str).mask(truth.lead > 4, "> 4")
    texts = texts.mask(truth.lead < limits, pd.Series(limits).map("<{}".format))
    return truth.assign(lead=texts.mask(np.arange(len(truth)) % 25 == 3))


MARKED = with_marks(TRUTH)


def check_marks(filled):
    lead = pd.Series(np.asarray(filled["lead"]).astype(float))
    for mark, low, high in [("<0.4", 0, 0.4), ("<0.8", 0, 0.8), ("> 4", 4, 100)]:
        assert lead[MARKED.lead == mark].between(low, high, "neither").all()
    assert lead[MARKED.lead.isna()].max() > 1
    assert np.corrcoef(np.log(lead), np.log(TRUTH.lead))[0, 1] > 0.9


@pytest.mark.parametrize("is_logged", [True, False])
@pytest.mark.parametrize("share", [0.2, 0.7])
def test_one_column_is_fitted_as_scipy_fits_it(is_logged, share):
    z = np.random.default_rng(0).normal(size=3000) * 1.3 - 4
    limit, back = np.quantile(z, share), np.exp if is_logged else np.asarray
    mean, deviation = stats.norm.fit(
        stats.CensoredData(z[z >= limit], left=z[z < limit] * 0 + limit)
    )
    X = back(np.where(z < limit, np.nan, z))[:, None]
    model = fi.fit(X, "gaussian", detection_limit=float(back(limit)))
    scales = model._fitted.preprocessor.find(Censoring).scales
    assert_allclose([scales.centre[0], scales.scale[0]], [mean, deviation], rtol=1e-3)
    expected = stats.norm(mean, deviation).expect(back, ub=limit, conditional=True)
    assert_allclose(model.transform([[None]]), expected, rtol=2e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limits", [LIMITS, dict.fromkeys(LIMITS, "observed")])
def test_fills_beat_the_usual_substitute(method, limits):
    filled = fi.impute(TABLE, method, detection_limit=limits)
    assert filled.lead[IS_LOW].between(0, TABLE.lead.min(), "neither").all()
    assert filled.zinc[TABLE.zinc.isna()].max() > 2
    ours, usual = (np.log(one / TRUTH.lead)[IS_LOW] for one in (filled.lead, 0.7 / 2**0.5))
    assert np.mean(ours**2) < 0.65**2 * np.mean(usual**2)


@pytest.mark.parametrize("method", METHODS)
def test_draws_restore_means_spreads_and_correlations(method):
    truth = np.log(assays(3000))
    table = blank(truth, ["zinc"], 0.4).assign(
        lead=below(truth.lead, -0.1), tin=below(truth.tin, -0.2)
    )
    drawn = pd.concat(fi.draw(table, 3, method, detection_limit={"lead": -0.1, "tin": -0.2}))
    assert_allclose(drawn.mean(), truth.mean(), atol=0.04)
    assert_allclose(drawn.cov(), truth.cov(), atol=0.06)


def test_ordinary_gaps_are_filled_without_the_cuts_bias():
    truth = np.log(assays(3000, ["lead", "zinc"]))
    table = blank(truth, ["zinc"], 0.4).assign(lead=below(truth.lead, 0))
    misses = fi.impute(table, "gaussian", detection_limit={"lead": 0}).zinc - truth.zinc
    assert abs(misses[table.isna().all(axis=1)].mean()) < 0.08


@pytest.mark.parametrize("method", METHODS)
def test_intervals_and_errors(method):
    report = fi.estimate_error(TABLE, method, detection_limit=LIMITS)
    lower, upper = report.interval(0.8)
    assert TRUTH.lead.between(lower.lead, upper.lead)[IS_LOW].mean() == pytest.approx(0.8, abs=0.07)
    assert 0 < lower.lead.min() < upper.lead[IS_LOW].max() <= 0.7
    is_alone = IS_LOW & (TABLE.isna().sum(axis=1) == 1)
    true = (report.filled.lead - TRUTH.lead).abs() / TABLE.lead.std()
    assert report.error[is_alone].mean() == pytest.approx(true[is_alone].mean(), rel=0.4)
    assert not report.extrapolated.lead.any()
    assert "Limits " in str(report)


@pytest.mark.parametrize(("n", "d"), [(30, 60), (40, 400)])
def test_more_columns_than_rows(n, d):
    truth = assays(n, range(d)).to_numpy()
    X = np.where(truth < np.quantile(truth, 0.25, axis=0), np.nan, truth)
    for method in METHODS:
        filled = fi.impute(X, method, detection_limit="observed")
        ours, usual = (
            np.log(one / truth)[np.isnan(X)] for one in (filled, np.nanmin(X, 0) / 2**0.5)
        )
        assert np.mean(ours**2) < 0.9**2 * np.mean(usual**2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("table", "limit"), [(TABLE, LIMITS), (MARKED, "marked")])
def test_every_path_fills_alike(method, table, limit, tmp_path):
    options = {"method": method, "detection_limit": limit}
    filled, model = fi.impute(table, **options), fi.fit(table, **options)
    model.save(tmp_path / "model")
    report = fi.estimate_error(table, **options)
    results = [
        fi.load(tmp_path / "model").transform(table),
        pd.concat(
            [*(model.transform(table[k : k + 1]) for k in range(9)), model.transform(table[9:])]
        ),
        report.filled,
        report.transform(table).filled,
        Imputer(**options).fit_transform(table),
        fi.impute(table, only=["lead"], **options).fillna(filled.drop(columns="lead")),
    ]
    for result in results:
        assert_allclose(result.astype(float), filled.astype(float), rtol=1e-5)
    lazy = dd.from_pandas(table, 3)
    assert_allclose(
        fi.impute(lazy, **options).compute().astype(float), filled.astype(float), 0.1, 0.1
    )
    [drawn] = fi.draw(table, 1, **options)
    assert_allclose(model.draw(table, 1)[0].astype(float), drawn.astype(float), rtol=1e-5)
    assert fi.draw(lazy, 1, **options)[0].compute().astype(float).notna().all(axis=None)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
def test_marked_cells_keep_their_own_limits(convert):
    given = convert(MARKED)
    filled = fi.impute(given, detection_limit="marked")
    check_marks(filled)
    is_plain = pd.to_numeric(MARKED.lead, errors="coerce").notna()
    assert (np.asarray(filled["lead"]) == MARKED.lead)[is_plain].all()


def test_marks_may_first_come_in_later_rows_and_among_objects():
    model = fi.fit(TRUTH, "gaussian", detection_limit="marked")
    check_marks(model.transform(MARKED))
    objects = pd.to_numeric(MARKED.lead, errors="coerce").astype(object).fillna(MARKED.lead)
    assert set(map(type, model.transform(MARKED.assign(lead=objects)).lead)) == {float}


def test_bands_are_no_marks_and_other_words_are_named():
    bands = np.resize(["<18", "18-65", ">65", None], len(TRUTH))
    filled = fi.impute(MARKED.assign(age=bands), "gaussian", detection_limit="marked")
    assert set(filled.age) == {"<18", "18-65", ">65"}
    worded = MARKED.assign(lead=MARKED.lead.fillna("lost"))
    with pytest.raises(ValueError, match="'lead' has limits, but also 'lost'"):
        fi.impute(worded, detection_limit="marked")
    check_marks(fi.impute(worded, "gaussian", detection_limit="marked", missing_values="lost"))


def test_without_the_option_the_finding_names_it():
    own = TRUTH.lead.astype(str).mask(IS_LOW, "<" + TRUTH.lead.round(2).astype(str))
    for table in MARKED, TRUTH.assign(lead=own):
        assert "pass detection_limit='marked'" in said(fi.impute, table, "mean")[1]


def test_crossed_with_a_category_a_date_an_outlier_and_bounds():
    site = np.arange(800) % 2
    truth = pd.DataFrame(
        {"lead": np.exp(2 * site + 0.5 * drift(800, 0.9) - 1), "heat": drift(800, 0.9, 1)}
    )
    table = blank(truth, ["heat"]).assign(lead=below(truth.lead, 2), when=hours(800))
    table["site"], table.loc[1, "lead"] = np.array(["up", "down"])[site], 1e9
    options = {"detection_limit": {"lead": 2}, "bounds": {"lead": (0.1, None)}}
    filled, message = said(fi.impute, table, **options)
    assert "Wild cells" in message
    low = filled.lead[table.lead.isna()].groupby(table.site).mean()
    assert 0.1 <= filled.lead.min() <= low["up"] < 1 < low["down"] < 2
    assert (filled.heat - truth.heat)[table.heat.isna()].std() < 0.5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("odd", [0, -999])
def test_a_zero_or_a_code_is_no_limit_and_spoils_nothing(method, odd):
    table = TABLE.copy()
    table.loc[IS_LOW.idxmin(), ["lead", "iron"]] = odd
    filled = said(fi.impute, table, method, detection_limit={"lead": "observed"})[0].lead[IS_LOW]
    assert filled.between(0.01, 0.71).all()
    assert filled.corr(TRUTH.lead) > 0.5


def test_bounds_against_a_limit_are_named():
    options = {"detection_limit": LIMITS, "bounds": {"lead": (1, None)}}
    assert "'lead' on the wrong side" in said(fi.impute, TABLE, "gaussian", **options)[1]


def test_marks_in_a_category_are_refused():
    with pytest.raises(ValueError, match="'lead' has limits, but its type"):
        fi.impute(MARKED.astype({"lead": "category"}), detection_limit="marked")


def test_decimals_stay_below_a_finer_limit():
    table = pl.from_pandas(TABLE).cast({"lead": pl.Decimal(8, 1)})
    [drawn] = fi.draw(table, 1, "gaussian", detection_limit={"lead": 0.67, "tin": 0.5})
    assert float(drawn["lead"].filter(IS_LOW.to_numpy()).max()) == 0.6


def test_types_are_kept():
    counts = (TRUTH * 20).round().clip(1)
    table = counts.assign(
        lead=below(counts.lead, 10).astype("Int16"), tin=below(counts.tin, 1.1).astype("f4")
    )
    filled = fi.impute(table, detection_limit={"lead": 10, "tin": 1.1})
    assert filled.dtypes.equals(table.dtypes)
    assert filled.lead[table.lead.isna()].between(1, 9).all()


def test_a_column_that_is_nearly_all_censored_is_named():
    table = TRUTH.assign(lead=below(TRUTH.lead, 4))
    filled, message = said(fi.impute, table, "gaussian", detection_limit={"lead": 4})
    assert "Most cells are beyond the limit in 'lead' (9" in message
    assert filled.lead.median() == pytest.approx(1, abs=0.5)
    assert "gaps below 4 (lognormal)" in str(said(fi.fit, table, "gaussian", detection_limit=4)[0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "knn", "detection_limit": 1}, "Only 'auto' and 'gaussian'"),
        ({"detection_limit": "mark"}, "Did you mean 'marked'"),
        ({"detection_limit": {"led": 1}}, "Did you mean 'lead'"),
        ({"detection_limit": [1, 2]}, "must be a number"),
        ({"detection_limit": {"lead": np.nan}}, "must be a number"),
        ({"detection_limit": {"lead": 1}, "keep": ["lead"]}, "is kept or holds no numbers"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        fi.impute(TABLE, **options)


@settings(max_examples=80)
@given(st.integers(0, 10**6), st.integers(1, 25), st.integers(1, 5), st.sampled_from(METHODS))
def test_any_small_table_stays_within_its_limits(seed, n, d, method):
    rng = np.random.default_rng(seed)
    X = np.exp(rng.normal(size=(n, d))).round(rng.integers(3)) - 3 * (rng.random(d) < 0.3)
    limits = np.quantile(X, rng.random(), axis=0)
    X[limits > X] = np.nan
    options = {"method": method, "detection_limit": dict(enumerate(limits))}
    for filled in said(fi.impute, X, **options)[0], said(fi.draw, X, 1, **options)[0][0]:
        assert np.isfinite(filled).all()
        assert (filled <= limits)[np.isnan(X)].all()


def fill(*arguments):
    result = CliRunner().invoke(commands, ["fill", "-m", "gaussian", *map(str, arguments)])
    return f"{result.stderr}{result.exception}"


def test_the_command_reads_marks_in_the_files_notation(tmp_path):
    given, out, model = tmp_path / "in.csv", tmp_path / "out.csv", tmp_path / "model"
    given.write_text(MARKED.to_csv(index=False, sep=";").replace(".", ","))
    assert "--detection-limit=marked" in fill(given, "-o", out)
    fill(given, "-o", out, "--detection-limit", "marked", "--save-model", model)
    check_marks(filled := pd.read_csv(out, sep=";", decimal=","))
    CliRunner().invoke(
        commands, ["fill", str(given), "-o", f"{out}.parquet", "--model", str(model)]
    )
    assert_frame_equal(pd.read_parquet(f"{out}.parquet"), filled)


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_the_command_reads_marks_in_typed_files(suffix, tmp_path):
    given, out = tmp_path / f"in.{suffix}", tmp_path / f"out.{suffix}"
    if suffix == "parquet":
        MARKED.to_parquet(given)
    else:
        cells = pd.to_numeric(MARKED.lead, errors="coerce").astype(object).fillna(MARKED.lead)
        MARKED.assign(lead=cells).to_excel(given, index=False)
    fill(given, "-o", out, "--detection-limit", "marked")
    check_marks(pd.read_parquet(out) if suffix == "parquet" else pd.read_excel(out))
    if suffix == "xlsx":
        assert {cell.data_type for cell in openpyxl.load_workbook(out).active["A"][1:]} == {"n"}


def test_the_command_keeps_digits_below_a_limit(tmp_path):
    given, out = tmp_path / "in.csv", tmp_path / "out.csv"
    (TABLE / 70).to_csv(given, index=False, float_format="%.2f")
    fill(given, "-o", out, "--detection-limit", "lead=0.01", "--detection-limit", "2=observed")
    assert pd.read_csv(out).lead[IS_LOW].between(0, 0.01, "neither").all()
    assert "once for each column" in fill(given, "--detection-limit=1", "--detection-limit=2")
    assert "a plain number" in fill(given, "--detection-limit=5,000")
    (TABLE + 1234567).to_csv(given, index=False, float_format="%.2f")
    fill(given, "-o", out, "--detection-limit", "lead=1234567.7")
    assert pd.read_csv(out).lead[IS_LOW].max() < 1234567.7


def test_marks_that_are_not_filled_reach_another_format(tmp_path):
    MARKED.to_csv(given := tmp_path / "in.csv", index=False)
    fill(given, "-o", out := tmp_path / "out.parquet", "--detection-limit=marked", "--only=tin")
    assert pd.read_parquet(out).lead.eq("<0.4").equals(MARKED.lead.eq("<0.4"))


def test_marks_among_a_workbooks_percentages(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["lead", "tin"])
    for row in TRUTH[:200].itertuples():
        book.active.append(["<0.7%" if row.lead < 0.7 else row.lead / 100, row.tin])
        book.active.cell(book.active.max_row, 1).number_format = "0.00%"
    book.save(given := tmp_path / "in.xlsx")
    fill(given, "-o", out := tmp_path / "out.xlsx", "--detection-limit=marked")
    assert pd.read_excel(out).lead[IS_LOW[:200]].between(0, 0.007, "neither").all()


def test_a_series_is_smoothed_beside_the_means_of_censored_cells_or_each_tables_own_draws():
    logs = drift(600, 0.8)
    truth = pd.DataFrame({"lead": np.exp(logs), "y": logs + drift(600, 0.99, 1)}, hours(600))
    table = hidden(truth, "y", 3).assign(lead=below(truth.lead, 0.7)).rename_axis("t")
    options = {"time": "t", "detection_limit": {"lead": 0.7}}
    assert_frame_equal(fi.impute(table, **options), fi.fit(table, **options).transform(table))

    both = table.lead.isna() & table.y.isna()
    drawn = np.array([one[both] for one in fi.draw(table, 12, **options)])
    lead, y = np.log(drawn[..., 0]), drawn[..., 1]
    assert np.corrcoef((lead - lead.mean(0)).ravel(), (y - y.mean(0)).ravel())[0, 1] > 0.3
