"""A pytest plugin that points scikit-learn's own imputer tests at our classes."""

import sklearn.impute

from fastimpute.sklearn import IterativeImputer, KNNImputer

OURS = {"KNNImputer": KNNImputer, "IterativeImputer": IterativeImputer}
vars(sklearn.impute).update(OURS)


def pytest_collection_modifyitems(items):
    for module in {item.module for item in items}:
        used = {name: getattr(module, name) for name in OURS if hasattr(module, name)}
        assert used
        assert used.items() <= OURS.items(), f"{module.__name__} tests scikit-learn's classes"


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"swapped in: {sklearn.impute.KNNImputer.__module__}")
