import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from fastimpute._cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["fastimpute", *map(str, words)])
        try:
            main()
        except SystemExit as stop:
            return Outcome(stop.code, *capfd.readouterr())
        return Outcome(0, *capfd.readouterr())

    return run


@pytest.fixture
def fill(run):
    """Fill a file's content with column means, and give the new content."""

    def fill(content, *flags):
        is_text = isinstance(content, str)
        Path("in.csv").write_bytes(content.encode() if is_text else content)
        outcome = run("fill", "in.csv", "-o", "out.csv", "--method=mean", *flags)
        assert outcome.status == 0, outcome.err
        written = Path("out.csv").read_bytes()
        return written.decode() if is_text else written

    return fill


@pytest.fixture
def refusal(run):
    """Run a command that must fail with one line and leave no trace, and give that line."""

    def refusal(*words):
        before = {path: path.read_bytes() for path in Path().iterdir()}
        status, out, err = run(*words)
        assert (status > 0, out, err.count("\n")) == (True, "", 1), err
        assert {path: path.read_bytes() for path in Path().iterdir()} == before
        return err

    return refusal
