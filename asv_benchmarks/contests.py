"""Which of our calls is timed against which peer. A peer is imported only when it runs."""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

import fastimpute as fi

from . import numpy_peers

_DRAWING = {"sample_posterior": True, "random_state": 0}


def _transformer(module: str, name: str, table: np.ndarray, **options: Any) -> np.ndarray:
    return getattr(import_module(module), name)(**options).fit_transform(table)


def _iterative_imputer(table: np.ndarray, **options: Any) -> np.ndarray:
    import_module("fastimpute.sklearn")  # it enables the class where that is needed
    return _transformer("sklearn.impute", "IterativeImputer", table, **options)


PEERS = {
    "datafiller": partial(_transformer, "datafiller", "MultivariateImputer"),
    "SimpleImputer": partial(_transformer, "sklearn.impute", "SimpleImputer"),
    "SimpleImputer (median)": partial(
        _transformer, "sklearn.impute", "SimpleImputer", strategy="median"
    ),
    "faiss-imputer": partial(
        _transformer, "faiss_imputer", "FaissImputer", n_neighbors=5, donor_policy="available"
    ),
    "KNNImputer": partial(_transformer, "sklearn.impute", "KNNImputer"),
    "IterativeImputer": _iterative_imputer,
    "IterativeImputer, drawing": partial(_iterative_imputer, **_DRAWING),
    "NumPy ILS": numpy_peers.ils,
    "NumPy IMLS": numpy_peers.imls,
}


def _named(method: str, peer: str, **options: Any) -> tuple[str, Any, str]:
    return f"`{method}`", partial(fi.impute, method=method, **options), peer


def _drop_in(name: str) -> tuple[str, Any, str]:
    return f"`sklearn.{name}`", partial(_transformer, "fastimpute.sklearn", name), name


CONTESTS = [
    _named("auto", "IterativeImputer"),
    _named("mean", "SimpleImputer"),
    _named("median", "SimpleImputer (median)"),
    _named("gaussian", "datafiller"),
    ("`OLI(ridge=0.1)`", partial(fi.impute, method=fi.OLI(ridge=0.1)), "datafiller"),
    _named("oli", "datafiller"),
    _named("irmi", "datafiller"),
    _named("ppca", "datafiller"),
    _named("knn", "faiss-imputer", standardize=False),  # the peer does not standardise
    _named("ini", "faiss-imputer"),
    _named("n-imls", "faiss-imputer"),
    _named("ils", "NumPy ILS"),
    _named("imls", "NumPy IMLS"),
    _drop_in("KNNImputer"),
    _drop_in("IterativeImputer"),
    (
        "The same with `sample_posterior`",
        partial(_transformer, "fastimpute.sklearn", "IterativeImputer", **_DRAWING),
        "IterativeImputer, drawing",
    ),
]
