"""Fuzzing the loader. Under the sanitizers, this also shows that kernels stay in bounds."""

import copy
import json
import os
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fastimpute as fi
from fastimpute._context import time_limit
from tests.tables import ROOT, gappy

FIXTURES = ROOT / "tests" / "fixtures" / "format-1"
MODELS = [
    one if (FIXTURES / f"{one}.npz").exists() else f"../format-2/{one}" for one in fi.methods()
]
FRAMES = [f"../format-2/{name}" for name in ("columns", "cascades", "wide", "draws", "mice-levels")]
FRAMES += [f"../format-3/{name}" for name in ("cascades", "indicators", "mixtures", "shifted")]
FRAMES += ["../format-3/series", "../format-3/series-found", "../format-3/limits"]
FRAMES += ["../format-3/donors"]
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "80"))
SECONDS_FOR_A_HANG = 20
ODD_VALUES = [None, True, -1, 0, 1, 7, 2**31, 2**63 - 1, -(2**63), 2**70, 0.5, np.nan, "x", [], {}]


def unpack(path):
    with np.load(path) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("header").tobytes()), arrays


def pack(path, header, arrays):
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def pick(rng, items):
    return items[rng.integers(len(items))]


def places(node):
    """List every (parent, key) in a header."""
    keys = node if isinstance(node, dict) else range(len(node) if isinstance(node, list) else 0)
    return [place for key in keys for place in [(node, key), *places(node[key])]]


def damage_header(rng, header):
    every = places(header["model"])
    (parent, key), (other, other_key) = pick(rng, every), pick(rng, every)
    if rng.random() < 0.1:
        del parent[key]
    else:
        parent[key] = copy.deepcopy(pick(rng, [other[other_key], pick(rng, ODD_VALUES)]))


def damage_array(rng, array):
    array, axis = array.copy(), rng.integers(array.ndim)
    if rng.random() < 0.6 and array.size:
        floats = [np.nan, np.inf, -np.inf, 1e308, -1e308, 1e-320, 0, -1, 1e9]
        integers = [-1, 0, 1, array.size, array.max() + 1, 2**31 - 1, -(2**31), rng.integers(2**31)]
        value = pick(rng, floats if array.dtype.kind == "f" else integers)
        with np.errstate(over="ignore"):
            value = np.array(value).astype(array.dtype)
            array.flat[rng.integers(array.size, size=pick(rng, [1, 3, 9 * array.size]))] = value
        return array
    length = array.shape[axis]
    resized = [
        array.take(np.arange(n) % length, axis) for n in (0, length - 1, length + 1) if length
    ]
    with np.errstate(all="ignore"):
        retyped = [array.astype(kind) for kind in ("i1", "u8", ">f8", "f2", "?", "c16", "U3")]
    return pick(rng, pick(rng, [[*resized, array.T, array.ravel(), array[None]], retyped]))


def rows_for(name):
    if name in ("frame", *FRAMES):
        return pd.read_csv(FIXTURES / f"{name}.csv")
    with np.load(FIXTURES / f"{name}.expected.npz") as expected:
        return expected["rows"]


def is_refused(path, rows):
    """A hang ends as a ValueError too, but leaving the time limit then raises TimeoutError."""
    with warnings.catch_warnings(), time_limit(SECONDS_FOR_A_HANG):
        warnings.simplefilter("ignore")
        try:
            model = fi.load(path)
            assert model.transform(rows).shape == rows.shape
            if model._fitted.observed_counts is not None:
                assert model.draw(rows, 1)[0].shape == rows.shape
        except ValueError:
            return True
    return False


@pytest.mark.parametrize("name", MODELS)
def test_no_count_can_make_a_model_hang(name, tmp_path):
    header, arrays = unpack(FIXTURES / f"{name}.npz")
    header.pop("sha256", None)
    for parent, key in places(header["model"]):
        if type(count := parent[key]) is int:
            parent[key] = 2**31 - 1
            pack(tmp_path / "model.npz", header, arrays)
            is_refused(tmp_path / "model.npz", rows_for(name))
            parent[key] = count


@pytest.mark.parametrize("name", [*MODELS, "frame", *FRAMES])
def test_a_forged_file_is_refused_or_fills(name, tmp_path, instruction_set):
    """These files have no checksum, so the damage gets as far as it can."""
    n_rounds = ROUNDS // 2 if name in FRAMES else ROUNDS  # which are slower
    forge(unpack(FIXTURES / f"{name}.npz"), rows_for(name), tmp_path / "model.npz", n_rounds)


@pytest.mark.parametrize(
    ("method", "shape"),
    [
        (fi.Gaussian(tol=1), (90, 30, 0.6)),
        (fi.OLI(ridge=0.1, tol=1), (90, 30, 0.6)),
        (fi.Mixture(2, 1, 1), (90, 30, 0.6)),
        (fi.KNN(), (2200, 3, 0.2)),
        (fi.INI(), (2200, 3, 0.2)),
        (fi.GowerKNN(), (5200, 2, 0.1)),
    ],
    ids=str,
)
def test_a_forged_file_on_sparse_rows_or_in_a_tree(method, shape, tmp_path):
    X, path = gappy(*shape), tmp_path / "model.npz"
    fi.fit(X, method).save(path)
    forge(unpack(path), X, path, ROUNDS // 2)


@pytest.mark.parametrize("kind", ["c16", "U3", "m8[s]"])
def test_an_array_of_anything_but_real_numbers_is_refused(kind, tmp_path):
    header, arrays = unpack(FIXTURES / "../format-2/mice-levels.npz")
    del header["sha256"]
    for key, array in arrays.items():
        pack(tmp_path / "model.npz", header, arrays | {key: np.zeros(array.shape, kind)})
        with pytest.raises(ValueError, match="does not hold real numbers"):
            fi.load(tmp_path / "model.npz")


def forge(original, rows, path, n_rounds):
    rng, n_refused = np.random.default_rng(0), 0
    for _ in range(n_rounds):
        header, arrays = copy.deepcopy(original[0]), dict(original[1])
        header.pop("sha256", None)
        if rng.random() < 0.35:
            damage_header(rng, header)
        for key in rng.choice(list(arrays), rng.integers(header == original[0], 3), replace=False):
            arrays[key] = damage_array(rng, arrays[key])
        pack(path, header, arrays)
        n_refused += is_refused(path, rows)
    assert 0 < n_refused < n_rounds


def test_changed_bytes_are_refused_or_change_nothing(tmp_path):
    rng, path, X = np.random.default_rng(0), tmp_path / "model.npz", gappy(20, 3)
    model = fi.fit(X, "gaussian")
    model.save(path)
    content, messages = np.fromfile(path, np.uint8), []
    for _ in range(10 * ROUNDS):
        changed = content[: pick(rng, [None, None, rng.integers(1, len(content))])].copy()
        changed[rng.integers(len(changed))] ^= np.uint8(rng.integers(1, 256))
        changed.tofile(path)
        try:
            assert_array_equal(fi.load(path).transform(X), model.transform(X))
        except ValueError as error:
            messages.append(str(error))
    assert len(messages) > ROUNDS
    assert all("is damaged" in message for message in messages)


@pytest.mark.parametrize("part", ["header", "array"])
def test_a_well_formed_edit_is_noticed(part, tmp_path):
    fi.fit(gappy(), "gaussian").save(path := tmp_path / "model.npz")
    header, arrays = unpack(path)
    pack(path, header, arrays)
    fi.load(path)
    if part == "header":
        header["model"]["fields"]["seed"] += 1
    else:
        arrays["model.state.mean"][0] += 1e-9
    pack(path, header, arrays)
    with pytest.raises(ValueError, match="changed since it was saved"):
        fi.load(path)


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("indicators", "model.preprocessor.steps.5.centre", np.nan),
        ("mixtures", "model.state.members.0.scores.widths", 2**31 - 1),
    ],
)
def test_a_figure_that_would_derail_a_fill_is_refused(name, key, value, tmp_path):
    header, arrays = unpack(FIXTURES / f"../format-3/{name}.npz")
    del header["sha256"]
    arrays[key][1] = value
    pack(tmp_path / "model.npz", header, arrays)
    with pytest.raises(ValueError, match="damaged"):
        fi.load(tmp_path / "model.npz")
