"""Every example in the docs runs, and every link leads somewhere."""

import doctest
import re
import runpy
import subprocess
import sys
from importlib.metadata import metadata

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import fastimpute as fi
import fastimpute.plot
import fastimpute.sklearn
from tests.tables import ROOT, low_rank

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def shell_lines(program):
    blocks = [block for page in PAGES for block in examples(page, "sh")]
    return [line for line in "".join(blocks).splitlines() if line.startswith(program)]


@pytest.mark.filterwarnings("ignore:Nothing was ever observed of 'price'")  # the page prints it
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_of_a_page_print_what_it_shows(page, tmp_path, monkeypatch, capsys):
    """A block of text that follows a block of Python is that block's whole output."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    names, blocks = {}, r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?"
    for code, shown in re.findall(blocks, page.read_text(encoding="utf-8"), re.DOTALL):
        exec(compile(code, page.name, "exec"), names)
        assert capsys.readouterr().out == shown or not shown


def test_the_shell_examples_run(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(low_rank(80, 3).round(2), columns=["a", "b", "c"])
    frame["kind"] = np.where(frame.a > 0, "high", "low")
    for name in ["survey", "train", "new"]:
        frame.mask(rng.random(frame.shape) < 0.08).to_csv(tmp_path / f"{name}.csv", index=False)
    for line in shell_lines("fastimpute "):
        command = f'"{sys.executable}" -m {line.split("#")[0]}'
        subprocess.run(command, shell=True, check=True, cwd=tmp_path)
        for name in re.findall(r"(?:-o|>|--plot|--save-model) (\S+)", line):
            assert (tmp_path / name).stat().st_size > 0
    assert pd.read_csv(tmp_path / "filled.csv").notna().all(axis=None)


def test_every_other_shell_example_installs_extras_that_exist():
    """`.ci/run` runs those that install and then do something."""
    assert sorted(shell_lines("")) == sorted(shell_lines(("fastimpute ", "pip install ")))
    named = ",".join(re.findall(r"\.\[(.*?)\]", " ".join(shell_lines("pip ")))).split(",")
    assert set(named) <= set(metadata("fastimpute").get_all("Provides-Extra"))


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    if not (anchor and target.exists()):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
    return anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not leads_somewhere(page, link)] == []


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
