"""A model's lines, as text and as HTML."""

from xml.etree import ElementTree

import pandas as pd
import pytest

import fastimpute as fi
from tests.columns.common import messy_frame
from tests.tables import ROOT, gappy

pytestmark = pytest.mark.filterwarnings("ignore::fastimpute.DataWarning")


def test_each_column_has_its_gaps_role_treatment_and_error(tmp_path):
    frame = messy_frame()
    model = fi.fit(frame, fi.Auto("quick"), categorical=["shop"], keep=["note"])
    title, _, *lines = str(model).splitlines()
    assert title == "Auto(effort='quick'), fitted on 306 rows and 9 columns"
    lines = {line.split()[0]: line for line in lines}
    for name, n_gaps in frame.isna().sum().items():
        assert lines[name].split()[1] == str(n_gaps)
    assert f"grouping of {frame.shop.nunique()} levels" in lines["shop"]
    assert "passed through" in lines["note"]
    assert "'shut'" in lines["exactly"]
    assert "log(x" in lines["stock"]
    assert lines["stock"].endswith(f"{model.diagnostics.held_out_error['stock']:.2f}")
    model.save(tmp_path / "model")
    assert str(fi.load(tmp_path / "model")) == str(model)


def test_labels_stay_text():
    names = ["<script>alert(1)</script>", "a & b", "two\nlines"]
    model = fi.fit(pd.DataFrame(gappy(30, 3), columns=names), "gaussian")
    rows = ElementTree.fromstring(model._repr_html_()).findall(".//tbody/tr")
    assert [row[0].text for row in rows] == [*names[:2], repr(names[2])]
    assert len(str(model).splitlines()) == 5


def test_a_wide_table_is_cut_short():
    lines = str(fi.fit(gappy(20, 250), "mean")).splitlines()
    assert (len(lines), lines[-1]) == (103, "and 150 more columns")


def test_a_model_of_an_earlier_format_has_no_counts():
    text = str(fi.load(ROOT / "tests/fixtures/format-1/frame.npz"))
    assert "category of 3 levels" in text
    assert "Gaps" not in text
