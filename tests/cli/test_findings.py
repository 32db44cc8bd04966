import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastimpute as fi
from tests.columns.common import blank, bodies, error, sales


def test_advice_comes_as_flags_that_work(run):
    frame = bodies(200).round(1).assign(smokes=["yes", "no"] * 100, **{"a day": [5, None] * 100})
    frame.loc[:2, "height"] = -999
    frame.to_csv("in.csv", index=False)
    advice = re.findall(r"give (--.*)\.$", run("fill", "in.csv").err, re.MULTILINE)
    assert advice == ["--missing=-999", "--keep='a day'"]
    outcome = run("fill", "in.csv", "-o", "out.csv", *shlex.split(" ".join(advice)))
    filled = pd.read_csv("out.csv")
    assert "Warning" not in outcome.err
    assert (filled.height.min() > 100, filled["a day"].count()) == (True, 100)


def test_the_summary_gives_shares_and_rows_with_nothing_to_go_on(run):
    frame = bodies(50).assign(name=[f"n{k}" for k in range(50)])
    frame.loc[:1, ["height", "weight", "waist"]] = frame.loc[:9, "waist"] = np.nan
    frame.to_csv("in.csv", index=False)
    summary = run("fill", "in.csv", "-m", "gaussian").err
    assert re.search(r"waist +10 \(20%\)", summary)
    assert "2 rows had nothing to go on" in summary


def test_a_files_labels_and_dates_predict_and_are_saved(run):
    truth = sales()
    gappy = blank(truth, ["takings", "shop"], 0.1)
    gappy.to_csv("in.csv", index=False, date_format="%d/%m/%Y")
    run("fill", "in.csv", "-o", "a.csv", "--categorical=shop", "--save-model=model.npz")
    run("fill", "in.csv", "-o", "b.csv", "--model=model.npz")
    filled = pd.read_csv("a.csv")
    assert filled.equals(pd.read_csv("b.csv"))
    assert (filled.shop == truth.shop).mean() > 0.98
    known = gappy.shop.notna()
    assert error(filled[known], truth[known], gappy[known], "takings") < 2.5


def test_a_models_markers_are_filled(run):
    frame = pd.DataFrame({"a": [1.0, 0.0, 3.0], "b": [0.0, 1.0, 2.0]})
    frame.to_csv("in.csv", index=False)
    fi.fit(frame, "mean", missing_values={"a": 0}).save("model.npz")
    run("fill", "in.csv", "-o", "out.csv", "--model=model.npz")
    assert pd.read_csv("out.csv").equals(frame.assign(a=[1.0, 2.0, 3.0]))


def test_a_marker_that_is_real_elsewhere_is_advised_for_its_column_and_remembered(run):
    frame = bodies(100).round(1).assign(price=np.arange(99950, 100050), word="a")
    frame.loc[0, "height"], frame.loc[1, "word"] = 99999, "none"
    frame.to_csv("in.csv", index=False)
    (advice,) = re.findall(r"give (--.*)\.$", run("fill", "in.csv").err, re.MULTILINE)
    assert advice == "--missing-in height 99999"
    run("fill", "in.csv", "-o", "a.csv", "--save-model=m.npz", "--missing=none", *advice.split())
    run("fill", "in.csv", "-o", "b.csv", "--model=m.npz")
    for filled in map(pd.read_csv, ["a.csv", "b.csv"]):
        assert (filled.height.max() < 250, set(filled.word)) == (True, {"a"})
        assert filled.price.equals(frame.price)


def test_extrapolated_fills_are_in_the_summary(run):
    def write(name, xs):
        lines = [f"{x},{2 * x + x % 3 if x < 60 else ''}" for x in xs]
        Path(name).write_text("\n".join(["year,price", *lines]))

    write("in.csv", range(100))
    said = "'price' where 'year' is above 59 (100% of its fills), so those fills are extrapolated."
    outcome = run("fill", "in.csv", "-o", "out.csv", "--save-model", "model.npz")
    assert f"{said} If the blanks mean none, give --keep=price." in outcome.err
    write("later.csv", [120])
    outcome = run("fill", "later.csv", "--model", "model.npz")
    assert said in outcome.err
    assert float(outcome.out.split(",")[-1]) == pytest.approx(241, abs=4)
    for method, is_said in [("knn", True), ("auto", False)]:
        outcome = run("fill", "in.csv", "-m", method, "--max-error", 0.5)
        assert ("makes no allowance" in outcome.err) == is_said
