"""Every way through the package, on tables with each pair of awkward traits."""

from functools import cache
from itertools import combinations

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import fastimpute as fi
from fastimpute._cli.commands import commands
from tests.columns.common import said

N_ROWS, QUICK = 480, fi.Auto("quick")
NUMBER_TRAITS = ["outlier", "skew", "one-hot", "sparse"]
TRAITS = ["category", "label", "date", "beyond", *NUMBER_TRAITS]
CROSSES = [*combinations(TRAITS, 2), tuple(TRAITS)]
FLAGS = ["north", "south", "west"]

pytestmark = pytest.mark.filterwarnings("ignore::fastimpute.DataWarning")


@cache
def tables(traits):
    """Give a table with gaps, and the truth. Each trait adds to `y`, whose noise is 0.3."""
    rng = np.random.default_rng(0)
    x, noise, other = rng.normal(size=(3, N_ROWS))
    truth = pd.DataFrame({"x": x, "y": 20 + x + 0.3 * noise})
    if "category" in traits:
        truth["kind"] = np.array(["ash", "elm", "oak"])[level := rng.integers(3, size=N_ROWS)]
        truth["y"] += 2 * (level == 1)
    if "label" in traits:
        shop = np.arange(N_ROWS) % 101
        truth["shop"] = [f"shop {k}" for k in shop]
        truth["y"] += rng.normal(0, 1.5, 101)[shop]
    if "date" in traits:
        truth["day"] = pd.Timestamp("2022-01-03") + pd.to_timedelta(rng.permutation(N_ROWS), "D")
        truth["y"] += 2 * np.cos(2 * np.pi * truth.day.dt.day_of_week / 7)
    if "skew" in traits:
        truth["income"] = np.exp(5 + 1.5 * x + 0.2 * other)
    if "one-hot" in traits:
        truth[FLAGS] = np.eye(3)[np.digitize(x + other, [-0.5, 0.5])]
    if "sparse" in traits:
        truth["trace"] = 0.02 + 0.002 * other
    if "beyond" in traits:
        truth["late"] = 50 + 10 * x + 0.5 * rng.normal(size=N_ROWS)
    truth = truth.round(dict.fromkeys(truth.select_dtypes(float), 5))
    table = truth.copy()
    table.loc[:79, "y"] = np.nan
    table.loc[80:159, table.columns.intersection(["kind", "income", *FLAGS])] = np.nan
    table.loc[: N_ROWS - 26, table.columns.intersection(["trace"])] = np.nan
    table.loc[x > 0.8, table.columns.intersection(["late"])] = np.nan
    if "outlier" in traits:
        table.loc[200, "y"] = 99999
    return table, truth


def check(result, traits, most_error):
    table, truth = tables(traits)
    assert result.mask(table.isna()).equals(table)
    assert result.notna().all(axis=None)
    assert np.sqrt(((result.y - truth.y)[:80] ** 2).mean()) < most_error * (1 + ("label" in traits))
    if "skew" in traits:
        assert np.abs(np.log(result.income / truth.income))[80:160].mean() < most_error
    if "beyond" in traits:
        assert np.abs(result.late - truth.late)[truth.x > 1.5].mean() < 12 * most_error**2
    if "one-hot" in traits:
        assert (np.sort(result[FLAGS]) == [0, 0, 1]).all()
    if "sparse" in traits:
        assert result.trace.mean() == pytest.approx(0.02, abs=0.002)


@pytest.fixture(params=CROSSES, ids="+".join)
def traits(request):
    return request.param


def test_every_path_fills_alike(traits, tmp_path):
    table = tables(traits)[0]
    filled, model = fi.impute(table, QUICK), fi.fit(table, QUICK)
    check(filled, traits, 0.55)
    model.save(tmp_path / "model")
    blocks, report = dd.from_pandas(table, 3), fi.estimate_error(table, QUICK)
    results = [
        model.transform(table),
        fi.load(tmp_path / "model").transform(table),
        model.transform(table.iloc[:, ::-1].assign(note="new"))[table.columns],
        report.filled,
        report.transform(table).filled,
        fi.impute(blocks, QUICK).compute(),
        fi.impute(table, QUICK, only=["y"]).fillna(filled.drop(columns="y")),
    ]
    for result in results:
        pd.testing.assert_frame_equal(result, filled, rtol=1e-5, check_dtype=False)
    lower, upper = report.interval(0.9)
    assert tables(traits)[1].y.between(lower.y, upper.y)[:80].mean() > 0.75
    if "beyond" in traits:
        assert report.extrapolated.late.equals(table.late.isna())
    assert not report.extrapolated.y.any()


def test_every_path_draws_plausibly(traits):
    table = tables(traits)[0]
    [drawn] = fi.draw(table, 1, QUICK)
    check(drawn, traits, 0.9)
    pd.testing.assert_frame_equal(fi.fit(table, QUICK).draw(table, 1)[0], drawn, rtol=1e-5)
    [lazy] = fi.draw(dd.from_pandas(table, 3), 1, QUICK)
    check(lazy.compute().astype(table.dtypes), traits, 0.9)


def test_the_command_fills_as_the_call_does(traits, tmp_path):
    table = tables(traits)[0]
    table.to_parquet(given := tmp_path / "in.parquet")
    arguments = ["fill", str(given), "-o", str(tmp_path / "out.parquet"), "--effort", "quick"]
    assert CliRunner().invoke(commands, arguments).exit_code == 0
    filled = pd.read_parquet(tmp_path / "out.parquet")
    pd.testing.assert_frame_equal(filled, fi.impute(table, QUICK), rtol=1e-5, check_dtype=False)


@pytest.mark.parametrize("traits", list(combinations(NUMBER_TRAITS, 2)), ids="+".join)
@pytest.mark.parametrize("method", ["auto", "gaussian"])
def test_out_fills_and_warns_as_a_copy_does(traits, method):
    X = tables(traits)[0].to_numpy()
    for call in fi.fit(X, method).transform, lambda X, **out: fi.impute(X, method, **out):
        (copy, message), (out, same) = said(call, X), said(call, X, out=np.empty_like(X))
        assert_allclose(out, copy, rtol=1e-6)
        assert same == message


@pytest.mark.parametrize("method", ["gaussian", "oli"])
def test_a_fit_by_sums_is_that_of_the_whole_table(method):
    traits = tuple(one for one in TRAITS if one not in ("outlier", "skew"))
    table = tables(traits)[0]
    whole, summed = fi.fit(table, method), fi.fit(dd.from_pandas(table, 3), method)
    pd.testing.assert_frame_equal(summed.transform(table), whole.transform(table), rtol=1e-4)
    if method == "gaussian":
        [drawn] = summed.draw(table, 1)
        check(drawn, traits, 0.9)
        assert drawn.y.equals(drawn.y.round(5))


@pytest.mark.parametrize("method", ["auto", "gaussian", "mice"])
def test_equal_rows_of_different_blocks_draw_apart(method):
    table = pd.concat([tables(("category",))[0]] * 2, ignore_index=True)
    first, second = (one.compute().y for one in fi.draw(dd.from_pandas(table, 2), 2, method))
    assert (first[:80].to_numpy() != first[N_ROWS:][:80].to_numpy()).mean() > 0.4
    assert (first != second)[:80].mean() > 0.4


def test_blocks_share_a_tables_draw_of_the_model_whatever_their_gaps():
    """With few rows to learn from, tables differ far more than one table's blocks do."""
    table = tables(("category",))[0]
    model, rows = fi.fit(table[160:180], "gaussian"), table[:80].assign(x=6.0, kind="ash")
    rows = pd.concat([rows, rows], ignore_index=True)
    rows.loc[0, "kind"] = None
    drawn = [one.compute().y for one in model.draw(dd.from_pandas(rows, 2), 12)]
    assert np.corrcoef([[y[:80].mean(), y[80:].mean()] for y in drawn], rowvar=False)[0, 1] > 0.9
