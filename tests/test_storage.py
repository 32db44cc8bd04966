import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastimpute as fi
from tests.tables import ROOT, gappy

FIXTURES = ROOT / "tests" / "fixtures" / "format-1"


@pytest.fixture
def saved(tmp_path):
    fi.fit(gappy(), "oli").save(tmp_path / "model")
    return tmp_path / "model"


def test_files_of_format_1_still_open(method):
    with np.load(FIXTURES / f"{method}.expected.npz") as expected:
        filled = fi.load(FIXTURES / f"{method}.npz").transform(expected["rows"])
        assert_allclose(filled, expected["filled"], atol=1e-9)


def test_the_file_has_the_given_name_and_needs_no_pickle(saved):
    assert list(saved.parent.iterdir()) == [saved]
    with np.load(saved, allow_pickle=False) as archive:
        assert all(archive[name].dtype.kind in "biuf" for name in archive)
        assert json.loads(archive["header"].tobytes())["version"] == 2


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


def test_a_frames_model_of_format_1_still_opens():
    rows, expected = (pd.read_csv(FIXTURES / f"{name}.csv") for name in ("frame", "frame.expected"))
    pd.testing.assert_frame_equal(fi.load(FIXTURES / "frame.npz").transform(rows), expected)
