"""Every example in the docs runs, and every link leads somewhere."""

import doctest
import re
import runpy

import matplotlib
import pytest

import fastimpute as fi
from tests.tables import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    exec(compile("\n".join(examples(page)), page.name, "exec"), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_quickstart_beats_the_mean(capsys):
    runpy.run_path(str(ROOT / "docs" / "examples" / "quickstart.py"))
    mean, *others = map(float, re.findall(r"RMSE (\S+)", capsys.readouterr().out))
    assert max(others) < 0.7 * mean


@pytest.mark.parametrize("function", [fi.impute, fi.estimate_error])
def test_docstring_examples(function):
    [example] = doctest.DocTestFinder().find(function)
    assert doctest.DocTestRunner().run(example).failed == 0
