"""Every example in the docs runs, and every link leads somewhere."""

import doctest
import re
import runpy

import matplotlib
import pytest
from matplotlib import pyplot

import fastimpute as fi
import fastimpute.plot
import fastimpute.sklearn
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


PUBLIC = [
    found
    for module in (fi, fi.simulate, fastimpute.plot, fastimpute.sklearn)
    for name in module.__all__
    if getattr(found := getattr(module, name), "__module__", "").startswith("fastimpute")
]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_every_public_name_has_an_example_that_runs(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert (failed, attempted > 0) == (0, True)
