import dataclasses
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastimpute as fi
from fastimpute._preprocessing.censoring import Censoring
from fastimpute._preprocessing.extrapolation import Extrapolation
from fastimpute._preprocessing.ordering import Ordering
from fastimpute._preprocessing.preprocessor import STEPS
from fastimpute._preprocessing.series import Series
from fastimpute._preprocessing.stretches import Stretches
from fastimpute._storage import FORMAT_VERSION
from tests.tables import ROOT, gappy, mixed_frame

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture
def saved(tmp_path):
    fi.fit(gappy(), "oli").save(tmp_path / "model")
    return tmp_path / "model"


@pytest.mark.parametrize(
    "path",
    sorted(FIXTURES.glob("*/*.expected.npz")),
    ids=lambda path: str(path.relative_to(FIXTURES)),
)
def test_saved_files_still_open_and_can_be_saved_again(path, tmp_path):
    model = fi.load(path.with_name(path.name.replace(".expected", "")))
    model.save(tmp_path / "again")
    with np.load(path) as expected:
        for one in model, fi.load(tmp_path / "again"):
            assert_allclose(one.transform(expected["rows"]), expected["filled"], atol=1e-9)


def test_every_method_has_a_saved_file_of_the_current_format(method):
    assert (FIXTURES / f"format-{FORMAT_VERSION}" / f"{method}.npz").exists()


def test_no_name_of_ours_is_part_of_the_format(method, tmp_path):
    fi.fit(mixed_frame(40), method).save(tmp_path / "model")
    with np.load(tmp_path / "model") as archive:
        tags = re.findall(r'"tag": "(.*?)"', archive["header"].tobytes().decode())
    assert "model" in tags
    assert all(re.fullmatch("[a-z-]+", tag) for tag in tags)


def test_a_users_own_options_class_is_saved(tmp_path):
    @dataclasses.dataclass(frozen=True)
    class Noted(fi.Gaussian):
        note: str = ""

    fi.fit(gappy(), Noted(note="mine")).save(tmp_path / "model")
    assert fi.load(tmp_path / "model").method == Noted(note="mine")


def test_the_file_has_the_given_name_and_needs_no_pickle(saved):
    assert list(saved.parent.iterdir()) == [saved]
    with np.load(saved, allow_pickle=False) as archive:
        assert all(archive[name].dtype.kind in "biuf" for name in archive)
        assert json.loads(archive["header"].tobytes())["version"] == 3


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def fail(file, **arrays):
        file.write(b"half")
        raise OSError("disk full")

    before, model = saved.read_bytes(), fi.load(saved)
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        model.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_newer_format_asks_for_an_upgrade(saved):
    with saved.open("wb") as file:
        header = json.dumps({"format": "fastimpute", "version": 99}).encode()
        np.savez(file, header=np.frombuffer(header, dtype=np.uint8))
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        fi.load(saved)


@pytest.mark.parametrize("kept", [0, 0.5, 0.99])
def test_a_truncated_file_is_refused(saved, kept):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(ValueError, match="damaged"):
        fi.load(saved)


def test_numpy_scalars_in_options_are_saved(tmp_path):
    fi.fit(gappy(), fi.OLI(np.float32(0.5), n_starts=np.int64(2)), seed=np.int8(1)).save(
        tmp_path / "m"
    )
    assert fi.load(tmp_path / "m").method == fi.OLI(0.5, n_starts=2)


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("format-*")), ids=lambda path: path.name)
def test_a_frames_model_still_opens(folder):
    rows, expected = (pd.read_csv(folder / f"{name}.csv") for name in ("frame", "frame.expected"))
    pd.testing.assert_frame_equal(fi.load(folder / "frame.npz").transform(rows), expected)


@pytest.mark.filterwarnings("ignore::fastimpute.DataWarning")
@pytest.mark.parametrize(
    "path",
    sorted(FIXTURES.glob("*/*.expected.csv")),
    ids=lambda path: str(path.relative_to(FIXTURES)),
)
def test_models_of_frames_still_open_and_can_be_saved_again(path, tmp_path):
    path = path.with_name(path.name.replace(".expected.csv", ".npz"))
    rows, expected = (pd.read_csv(path.with_suffix(end)) for end in (".csv", ".expected.csv"))
    fi.load(path).save(tmp_path / "again")
    for model in fi.load(path), fi.load(tmp_path / "again"):
        filled = model.draw(rows, 1)[0] if "draws" in path.stem else model.transform(rows)
        if path.stem == "limits-draws":  # a row's noise follows the last bits of its censored cells
            is_alike = rows.lead.notna() & rows.tin.notna()
            filled["zinc"] = filled.zinc.where(is_alike, expected.zinc)
        pd.testing.assert_frame_equal(filled, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("folder", "later"),
    [("format-2", {Censoring, Extrapolation, Ordering, Series, Stretches}), ("format-3", set())],
)
def test_the_saved_files_hold_every_step(folder, later):
    paths = (FIXTURES / folder).glob("*.expected.csv")
    models = [fi.load(str(path).replace(".expected.csv", ".npz")) for path in paths]
    held = {type(step) for one in models for step in one._fitted.preprocessor.steps}
    assert held == set(STEPS) - later


@pytest.mark.filterwarnings("ignore::fastimpute.DataWarning")
@pytest.mark.parametrize("name", ["indicators", "mice-levels"])
def test_a_model_of_format_2_draws_every_level(name):
    rows = pd.read_csv(FIXTURES / "format-2" / f"{name}.csv").assign(kind=None)
    drawn = pd.concat(fi.load(FIXTURES / "format-2" / f"{name}.npz").draw(rows, 5))
    assert drawn.kind.nunique() == 3
