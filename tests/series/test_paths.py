"""Series on every way through the package."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fastimpute as fi
from fastimpute import plot
from fastimpute._blocks import fitting, row_blocks
from fastimpute._cli.commands import commands
from fastimpute.sklearn import Imputer
from tests.columns.common import said
from tests.series.common import drift, hidden, hours, line, miss, plant, rng

TABLE, TRUTH = plant(300)
NAMED = {"time": "when", "group": "site"}


@pytest.mark.parametrize("options", [{}, NAMED], ids=["found", "named"])
@pytest.mark.parametrize("table", [TABLE, TABLE.set_index(["when"])], ids=["column", "index"])
def test_every_path_fills_alike(table, options, tmp_path):
    filled, model = fi.impute(table, **options), fi.fit(table, **options)
    assert miss(filled.heat.to_numpy(), TRUTH.heat, TABLE.heat) < 0.4
    model.save(tmp_path / "model")
    report = fi.estimate_error(table, **options)
    results = [
        model.transform(table),
        fi.load(tmp_path / "model").transform(table.iloc[::-1, ::-1]).iloc[::-1, ::-1],
        report.filled,
        report.transform(table).filled,
        Imputer(**options).fit_transform(table),
        fi.impute(dd.from_pandas(table, 4, sort=False), **options).compute(),
        fi.impute(table, only=["heat"], **options).fillna(filled.drop(columns="heat")),
    ]
    for result in results:
        assert_frame_equal(result, filled, rtol=1e-5, check_dtype=False)
    [drawn] = fi.draw(table, 1, **options)
    assert_frame_equal(fi.load(tmp_path / "model").draw(table, 1)[0], drawn, rtol=1e-5)


def test_new_rows_inform_each_other_only_if_time_was_named():
    is_early = TABLE.when < hours(300)[200]
    later, truth = TABLE[~is_early], TRUTH[~is_early]
    found, named = fi.fit(TABLE[is_early]), fi.fit(TABLE[is_early], **NAMED)
    assert "New rows are filled one by one" in str(found)
    rows = pd.concat([TABLE[is_early][40:52], later[:12]])
    singly = pd.concat([said(found.transform, rows.iloc[[k]])[0] for k in range(len(rows))])
    assert_frame_equal(said(found.transform, rows)[0], singly, check_dtype=False)
    apart, joined = (said(one.transform, later)[0].load for one in (found, named))
    assert miss(joined, truth.load, later.load) < 0.6 * miss(apart, truth.load, later.load)


def test_a_fitted_row_that_has_changed_is_filled_afresh():
    model, row = fi.fit(TABLE), TABLE[TABLE.heat.isna() & TABLE.load.notna()][:1]
    assert model.transform(row).heat.item() != model.transform(row.assign(noise=0.1234)).heat.item()


@pytest.mark.parametrize("options", [{}, {"time": "when"}])
def test_a_model_takes_its_index_as_a_column_or_not_at_all(options):
    table = TABLE[:300].set_index("when")
    model = fi.fit(table, **options)
    assert_frame_equal(
        model.transform(table.reset_index()).set_index("when"), model.transform(table)
    )
    filled, message = said(model.transform, table.reset_index(drop=True))
    assert filled.notna().all(axis=None)
    assert ("cannot be put in order" in (message or "")) == bool(options)


def test_the_dates_of_an_index_predict_new_rows_one_by_one():
    truth = pd.DataFrame({"y": np.sin(np.arange(900) * np.pi / 12), "x": 1.0}, hours(900))
    truth += 0.1 * rng().normal(size=truth.shape)
    later = truth[700:].assign(y=np.nan)
    assert miss(said(fi.fit(truth[:700]).transform, later)[0].y, truth.y[700:], later.y) < 0.2


def test_a_column_that_new_rows_lack_gets_ordinary_values():
    truth = pd.DataFrame({"x": drift(900, 0.9), "y": 50 + 3 * drift(900, 0.99, 1)}, hours(900))
    model = fi.fit(hidden(truth, "xy").rename_axis("t"), time="t")
    filled = said(model.transform, truth[:50].assign(y=np.nan).rename_axis("t"))[0]
    assert filled.y.between(truth.y.min(), truth.y.max()).all()


def test_rows_in_order_may_begin_at_any_phase():
    y = 3 * np.sin(np.arange(1500) * np.pi / 10) + drift(1500, 0.9)
    table = hidden(pd.DataFrame({"y": y}), "y", 8)
    filled = fi.fit(table[:1000], time=True).transform(table[1007:]).y
    assert miss(filled, y[1007:], table.y[1007:]) < 1


@pytest.mark.filterwarnings("ignore:auto was fitted on a random sample")
@pytest.mark.parametrize("kind", ["frame", "array", "out"])
def test_blocks_borrow_their_neighbours_edges(kind, monkeypatch):
    monkeypatch.setattr(fitting, "_SAMPLE_ROWS", (1000, 2000))
    monkeypatch.setattr(row_blocks, "_BLOCK_CELLS", 500)
    truth = pd.DataFrame({"y": rng().normal(size=12_000).cumsum()}, hours(12_000))
    table = truth.mask(((np.arange(12_000) + 10) % 500 < 20)[:, None])
    if kind == "frame":
        lazy = dd.from_pandas(table, chunksize=500)
        filled = (result := fi.impute(lazy)).compute().y
        assert result.divisions == lazy.divisions
        assert result.partitions[3].compute().y.equals(filled[1500:2000])
        jumps = fi.draw(lazy, 1)[0].compute().y.diff()[500::500]
        assert jumps.std() < 1.6
    elif kind == "array":
        filled = fi.impute(da.from_array(table.to_numpy(), 500), time=True).compute()[:, 0]
    else:
        model = fi.fit(X := table.to_numpy(), time=True)
        filled = model.transform(X, out=np.empty_like(X))[:, 0]
    assert_allclose(filled[500:-500], line(table.y)[500:-500], atol=1.5)


def fill(*arguments):
    result = CliRunner().invoke(commands, ["fill", *map(str, arguments)])
    return result.exit_code, f"{result.stderr}{result.exception}"


def test_the_command(tmp_path):
    given, out, model = tmp_path / "in.csv", tmp_path / "out.csv", tmp_path / "model"
    table = TABLE.assign(when=np.tile(np.arange(300), 3))
    table.loc[50:60, "heat"] = np.nan
    table.to_csv(given, index=False)
    flags = "--time", "when", "--group", "site", "--max-gap", 5, "--no-round", "--keep", "when"
    code, summary = fill(given, "-o", out, *flags, "--save-model", model)
    assert code == 0
    assert "Time: 'when', in a series for each 'site'." in summary
    assert "longer than max_gap are left in 'heat'" in summary
    expected = said(fi.impute, table, max_gap=5, keep=["when"], **NAMED)[0]
    assert_frame_equal(pd.read_csv(out), expected, atol=1e-3)
    assert fill(given, "-o", tmp_path / "again.csv", "--model", model, "--no-round")[0] == 0
    assert_frame_equal(pd.read_csv(tmp_path / "again.csv"), expected, atol=1e-3)
    assert "needs a new fit" in fill(given, "--model", model, "--time", "true")[1]
    assert "Time: the order of the rows" in fill(given, "--time", "true", "--max-error", 9)[1]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_command_sees_dates_among_row_names(suffix, tmp_path):
    table = TABLE[:300].set_index("when").rename_axis(None)[["heat", "load"]]
    getattr(table, f"to_{suffix}")(given := tmp_path / f"in.{suffix}")
    code, summary = fill(given, "-o", tmp_path / f"out.{suffix}")
    assert (code, "Time: " in summary) == (0, True)
    assert "Time: " not in fill(given, "--time", "false")[1]


def test_compare_finds_dates_but_takes_no_names():
    with pytest.raises(ValueError, match="compare does not take time"):
        fi.compare(TABLE, **NAMED)


def test_the_figure():
    report = fi.estimate_error(TABLE)
    ax = plot.series(report, "heat", group="site 1", ax=Figure().subplots())
    filled, observed = ax.lines
    assert ax.get_title() == "heat, site 1"
    assert_allclose(observed.get_ydata(), TABLE.heat[300:600])
    is_gap = TABLE.heat[300:600].isna()
    assert_allclose(filled.get_ydata()[is_gap], report.filled.heat[300:600][is_gap])
    assert (observed.get_xdata() == hours(300)).all()
    with pytest.raises(ValueError, match="The series are 'site 0', 'site 1', 'site 2'"):
        plot.series(report, group="site 9")
    with pytest.raises(ValueError, match="does not hold numbers"):
        plot.series(report, "mode")
