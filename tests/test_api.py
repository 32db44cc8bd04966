import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import fastimpute as fi
from fastimpute import _context
from tests.tables import N, gappy


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "gausian"}, "Did you mean 'gaussian'"),
        ({"method": "OLI"}, "Did you mean 'oli'"),
        ({"method": fi.OLI}, r"fi.OLI\(\)"),
        ({"method": 3}, "method must be"),
        ({"standardise": False}, "Did you mean 'standardize'"),
        ({"method": "oli", "ridge": 0.1}, r"fi.OLI\(ridge=0.1\)"),
        ({"random_state": 1}, "Did you mean 'seed'"),
        ({"n_jobs": 1}, "Did you mean 'n_threads'"),
        ({"columns": [0]}, "Did you mean 'only'"),
        ({"n_neighbors": 1}, r"fi.KNN\(n_neighbors"),
        ({"colour": 1}, "'colour'. The choices are"),
        ({"method": "most_frequent"}, "commonest level"),
        ({"method": "rf"}, "Did you mean 'missforest'"),
        ({"method": "soft"}, "Did you mean 'soft-impute'"),
        ({"method": "kmn"}, "Did you mean 'knn'"),
        ({"method": "min"}, "'min'. The choices are"),
        ({"method": "spline"}, "'spline'. The choices are"),
        ({"seed": -1}, "seed"),
        ({"seed": 0.5}, "seed"),
        ({"n_threads": 0}, "n_threads"),
        ({"standardize": "no"}, "standardize"),
        ({"progress": 1}, "progress"),
        ({"bounds": "observd"}, "Did you mean 'observed'"),
        ({"bounds": (1, 0)}, "column 0"),
        ({"bounds": [(0, 1)] * 5}, "6 columns"),
        ({"bounds": ("a", "b")}, "bounds must be"),
        ({"bounds": {9: (0, 1)}}, "column 9"),
    ],
)
def test_bad_options_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fi.impute(gappy(), **arguments)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([[1, 2], [3]], "one length"),
        ([[1, 2], [3, "x"]], "Column 1 holds 'x' in row 1"),
        (np.array([[1j]]), "complex"),
        (np.array([["2020"]], dtype="M8[Y]"), "datetime"),
        (np.empty((0, 3)), r"shape \(0, 3\)"),
        (np.empty((3, 0)), r"shape \(3, 0\)"),
        (None, r"shape \(\)"),
        (sparse.eye(3), "toarray"),
        ("data.csv", "file name, 'data.csv'. Read it first"),
        (Path("data.csv"), "file name"),
        ({"a": [1, None]}, "is a dict. Make a frame"),
        ([{"a": 1}, {"a": None}], "a list of dicts"),
    ],
)
def test_bad_tables_are_named(table, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fi.impute(table)


def test_values_too_extreme_to_use_unscaled_are_named():
    with pytest.raises(ValueError, match=r"Column 1 .* standardize=True"):
        fi.impute(gappy(20, 2) * [1, 1e200], "oli", standardize=False)


def test_bounds_by_column_and_with_open_ends():
    X = [[0, 0, 0], [4, 4, 4], [N, N, N]]
    by_list = fi.impute(X, "mean", bounds=[(3, None), (None, 1), (None, None)])
    assert by_list[2].tolist() == [3, 1, 2]
    assert_array_equal(fi.impute(X, "mean", bounds={0: (3, None), -2: (None, 1)}), by_list)


def test_bounds_survive_the_cast_to_float32():
    filled = fi.impute(np.array([[5], [N]], dtype=np.float32), "mean", bounds=(0, 0.1))
    assert 0.0999 < float(filled[1, 0]) <= 0.1


def test_round_integers_rounds_only_whole_columns_and_within_bounds():
    X = [[1, 1.5], [2, 2], [2, 2], [N, N]]
    assert fi.impute(X, "mean")[3, 0] == pytest.approx(5 / 3)
    assert fi.impute(X, "mean", round_integers=True)[3] == pytest.approx([2, 5.5 / 3])
    assert fi.impute(X, "mean", round_integers=True, bounds=(0, 1.8))[3, 0] == 1
    with pytest.raises(ValueError, match="Column 0 holds whole numbers"):
        fi.impute(X, "mean", round_integers=True, bounds=(0.2, 0.8))


def test_filled_values_stay_within_a_narrow_dtype():
    X = np.ma.masked_equal(np.array([[1, 30], [2, 20], [3, 10], [9, 99]], dtype=np.uint8), 99)
    assert fi.impute(X, "irmi")[3, 1] == 0


def test_seeds_repeat_and_differ():
    X, method = gappy(60, 6, 0.4), fi.OLI(0.01, n_starts=12, max_iter=10**5)
    runs = [fi.impute(X, method, seed=seed) for seed in (0, 0, 1, None)]
    assert [np.array_equal(runs[0], run) for run in runs] == [True, True, False, False]


@pytest.mark.parametrize(
    ("setting", "capped"), [("1", True), ("1,4", True), ("", False), ("x", False)]
)
def test_omp_num_threads_caps_the_default(monkeypatch, setting, capped):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    all_cpus = _context.default_threads()
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert _context.default_threads() == (1 if capped else all_cpus)


@pytest.mark.parametrize(
    ("progress", "on_terminal", "delay", "shown"),
    [
        (True, False, 99, True),
        (False, True, 0, False),
        (None, True, 0, True),
        (None, True, 99, False),
        (None, False, 0, False),
    ],
)
def test_when_the_bar_shows(monkeypatch, progress, on_terminal, delay, shown):
    stream = io.StringIO()
    stream.isatty = lambda: on_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_context, "_QUIET_SECONDS", delay)
    fi.impute(gappy(), "oli", progress=progress)
    assert ("oli" in stream.getvalue()) == shown


def test_the_instruction_set_can_be_forced(monkeypatch):
    monkeypatch.setenv("FASTIMPUTE_ISA", "baseline")
    shown = run_python("import fastimpute; fastimpute.show_config()").stdout
    assert "instruction set  baseline" in shown
    assert "Eigen            5.0.1" in shown
    monkeypatch.setenv("FASTIMPUTE_ISA", "avx9")
    assert "choose from: baseline" in run_python("import fastimpute").stderr


def test_import_loads_nothing_heavy():
    loaded = run_python("import sys, fastimpute; print(*sys.modules)").stdout.split()
    assert "fastimpute" in loaded
    assert not {"scipy", "pandas", "sklearn", "tqdm", "matplotlib", "narwhals"} & set(loaded)


def test_a_methods_options_know_other_libraries_words():
    for method, word, ours in [
        (fi.MissForest, "n_estimators", "mean 'n_trees'"),
        (fi.Boosting, "n_estimators", "mean 'max_rounds'"),
        (fi.KNN, "random_state", "Give seed to the call"),
        (fi.KNN, "n_estimators", "'n_estimators'. The choices"),
    ]:
        with pytest.raises(ValueError, match=ours):
            method(**{word: 1})


def test_importing_loads_only_what_is_used():
    script = """
import sys, fastimpute as fi
assert "fastimpute._api" not in sys.modules
fi.impute([[1, None], [2, 3]])
assert not {"fastimpute.simulate", "fastimpute._reject", "fastimpute._study"} & {*sys.modules}
assert {*fi.__all__} <= {*dir(fi)}
from fastimpute import *
assert {*fi.__all__} <= {*dir()}
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert pickle.loads(pickle.dumps(fi.pool)) is fi.pool
    with pytest.raises(AttributeError, match="imputer"):
        fi.imputer  # noqa: B018
