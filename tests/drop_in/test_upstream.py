"""scikit-learn's own tests and checks, on our classes."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import check_estimator

import fastimpute as fi
import fastimpute.sklearn as ours
from tests.tables import ROOT


def test_the_shipped_imputer_tests_pass_with_none_deselected(tmp_path):
    modules = [f"sklearn.impute.tests.test_{name}" for name in ("knn", "common", "impute")]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "tests.drop_in.swap_plugin"]
    done = subprocess.run(
        [*command, "-p", "no:cacheprovider", "--pyargs", *modules],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(ROOT), "PYTEST_ADDOPTS": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr
    assert "swapped in: fastimpute" in done.stdout


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    [
        ours.KNNImputer(),
        ours.KNNImputer(weights="distance", add_indicator=True),
        ours.IterativeImputer(),
        ours.IterativeImputer(Ridge(), add_indicator=True),
        ours.SimpleImputer(),
        *map(ours.Imputer, fi.methods()),
    ],
    ids=repr,
)
def test_check_estimator(estimator):
    assert {check["status"] for check in check_estimator(estimator)} <= {"passed", "skipped"}


def test_no_private_name_is_imported():
    imported = [
        f"{node.module}.{alias.name}"
        for path in Path(ours.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.level == 0
        for alias in node.names
    ]
    assert "sklearn.impute.SimpleImputer" in imported
    assert not [name for name in imported if "._" in name]


def test_without_scikit_learn_the_error_gives_the_install_command():
    code = "import sys; sys.modules['sklearn'] = None; import fastimpute.sklearn"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[sklearn]"' in done.stderr
