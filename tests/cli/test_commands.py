"""The commands, their flags, and their manners."""

import io
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fastimpute as fi
from fastimpute._cli.text import TextFile
from tests.tables import gappy


@pytest.fixture
def frame(run):
    table = pd.DataFrame(gappy(150, 4, 0.08).round(3), columns=list("abcd"))
    table.to_csv("in.csv", index=False)
    return table


def printed(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))


def test_the_default_is_the_librarys(run, frame):
    assert_frame_equal(printed(run("fill", "in.csv")), fi.impute(frame), atol=1e-4)


def test_effort_reaches_auto_and_no_other_method(run, refusal, frame):
    assert run("fill", "in.csv", "--effort", "quick", "--save-model", "m.npz").status == 0
    assert fi.load("m.npz").method == fi.Auto("quick")
    assert "option of auto" in refusal("fill", "in.csv", "--effort", "quick", "-m", "knn")


@pytest.mark.parametrize("target", ["out.csv", "out.parquet", "out.xlsx"])
def test_draws_make_one_long_file(run, refusal, frame, target):
    frame.assign(draw="007").to_csv("in.csv", index=False, sep=";")
    outcome = run("fill", "in.csv", "--draws", "3", "-o", target, "--save-model", "m.npz")
    assert "3 draws of each, numbered in the column 'draw_2'" in outcome.err
    readers = {
        "out.parquet": pd.read_parquet,
        "out.xlsx": partial(pd.read_excel, dtype={"draw": str}),
    }
    long = readers.get(target, partial(pd.read_csv, sep=";", dtype={"draw": str}))(target)
    assert long.draw_2.tolist() == [1] * 150 + [2] * 150 + [3] * 150
    assert set(long.draw) == {"007"}
    tables = long[list("abcd")].to_numpy().reshape(3, 150, 4)
    assert_allclose(np.where(frame.isna(), np.nan, tables), np.tile(frame, (3, 1, 1)))
    assert (tables[0] != tables[1])[frame.isna()].mean() > 0.9
    assert run("fill", "in.csv", "--draws", "2", "--model", "m.npz").out.count("\n") == 301
    assert "cannot draw" in refusal("fill", "in.csv", "--draws", "2", "-m", "knn")
    assert "--in-place" in refusal("fill", "in.csv", "--draws", "2", "--in-place")


def test_draws_keep_the_files_text(run):
    lines = ["land;price;x", *(f"NA;${k},50;{k},5" for k in range(30)), "FR;;3,5", "Total;$450,00;"]
    Path("in.csv").write_text("\n".join(lines))
    written = run(
        "fill", "in.csv", "--draws", "2", "--keep", "land", "--footer", "1"
    ).out.splitlines()
    assert written[0] == "land;price;x;draw"
    assert written[32:-1] == [f"{line};2" for line in lines[1:31]]
    assert written[-1].startswith("FR;$")


def test_the_summary(run):
    Path("in.csv").write_text("x,day,none\n1,2020-01-02,\n,,\n,2020-01-03,\n3,,\n")
    assert run("fill", "in.csv", "-m", "mean").err.splitlines() == [
        "Read 3 rows and 3 columns.",
        "Filled 1 cell with mean:",
        "  x  1 (33%)",
        "1 row had nothing to go on, and got typical values.",
        "Passed through:",
        "  none  no values; 3 gaps left",
        "  day   dates or times; 1 gap left",
    ]


def test_rejected_rows_keep_their_gaps(run, frame):
    report = fi.estimate_error(frame, "gaussian")
    limit = round(float(np.median(report.error[report.incomplete])), 3)
    result = printed(run("fill", "in.csv", "-m", "gaussian", "--max-error", limit))
    assert_allclose(result.pop("estimated_error"), report.error, atol=1e-4)
    accepted = report.accept(limit)
    assert 0 < accepted[report.incomplete].mean() < 1
    assert_frame_equal(result[accepted], report.filled[accepted], atol=1e-4)
    assert_frame_equal(result[~accepted], frame[~accepted])


def test_a_saved_model_fills_another_file(run, frame):
    assert run("fill", "in.csv", "-m", "oli", "--save-model", "model.npz").status == 0
    rows = frame[:3].assign(a=np.nan)
    rows.assign(extra=[1, None, 3]).iloc[:, ::-1].to_csv("new.csv", index=False)
    result = printed(run("fill", "new.csv", "--model", "model.npz"))
    assert_frame_equal(result[list("abcd")], fi.fit(frame, "oli").transform(rows), atol=6e-4)
    assert result["extra"].isna().sum() == 1


def test_compare_prints_and_draws(run, frame):
    outcome = run("compare", "in.csv", "-m", "gaussian", "-m", "mean", "--plot", "losses.png")
    assert outcome.out.index("gaussian") < outcome.out.index("mean")
    assert Path("losses.png").read_bytes().startswith(b"\x89PNG")


def test_the_input_is_replaced_only_on_request(run, refusal, frame):
    Path("link.csv").hardlink_to("in.csv")
    for flags in (["-o", "./in.csv"], ["-o", "link.csv"], ["--save-model", "in.csv"]):
        assert "--in-place" in refusal("fill", "in.csv", *flags)
    assert run("fill", "in.csv", "--in-place", "-m", "mean").status == 0
    assert_frame_equal(pd.read_csv("in.csv"), frame.fillna(frame.mean()), atol=1e-4)


def test_a_failed_write_leaves_the_old_file(refusal, frame, monkeypatch):
    def fail(self, file, fills, added):
        file.write(b"half")
        raise OSError("disk full")

    monkeypatch.setattr(TextFile, "write", fail)
    assert "disk full" in refusal("fill", "in.csv", "--in-place", "-m", "mean")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fill absent.csv", "absent.csv: No such file"),
        ("fill in.csv -m gausian", "Did you mean 'gaussian'"),
        ("fill in.csv --keep=e", "--keep"),
        ("fill in.csv -o absent/out.csv", "folder"),
        ("fill in.csv -o out.xls", "Use .csv"),
        ("fill in.csv --model in.csv", "not a fastimpute model"),
        ("fill in.csv --model m.npz -m knn", "cannot go with --model"),
        ("fill in.csv --max-error=-1", "--max-error"),
        ("fill in.csv --encoding=klingon", "--encoding"),
        ("fill in.csv --skip=999", "no table"),
        ("fill in.csv --methd=knn", "--method"),
        ("compare in.csv --plot losses.doc", ".png"),
        ("fil", "No such command"),
    ],
)
def test_errors_are_one_line(refusal, frame, words, message):
    assert message in refusal(*words.split())


def test_standard_input_and_output():
    command = [sys.executable, "-m", "fastimpute", "fill", "-", "-m", "mean"]
    done = subprocess.run(command, input=b"x;y\r\n1,5;1\r\n;2\r\n3;3\r\n", capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"x;y\r\n1,5;1\r\n2,25;2\r\n3;3\r\n")


def test_help_loads_no_table_library():
    command = [sys.executable, "-X", "importtime", "-m", "fastimpute", "fill", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--max-error" in done.stdout
    assert not {"polars", "pandas", "pyarrow", "openpyxl", "scipy"} & set(done.stderr.split())
