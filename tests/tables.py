"""Tables for the tests."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

N = np.nan
ROOT = Path(__file__).resolve().parents[1]
# Made absolute now, as tests change folder.
PUBLIC_DATA = (folder := os.environ.get("FASTIMPUTE_TEST_DATA")) and Path(folder).resolve()
SANITIZED = "san.so" in os.environ.get("LD_PRELOAD", "")
COMPLETE_PAPER_TABLES = ["iris", "ecoli", "wine_white", "housing", "power", "crocs"]


def low_rank(n_rows=120, n_columns=6, rank=2, noise=0.3, seed=0):
    rng = np.random.default_rng(seed)
    signal = rng.normal(size=(n_rows, rank)) @ rng.normal(size=(rank, n_columns))
    return signal + noise * rng.normal(size=signal.shape) + rng.normal(size=n_columns)


def hide(table, share=0.15, seed=0):
    return np.where(np.random.default_rng(seed).random(table.shape) < share, N, table)


def gappy(n_rows=120, n_columns=6, share=0.15, seed=0):
    return hide(low_rank(n_rows, n_columns, seed=seed), share, seed + 1)


def standardised(table):
    return (table - np.nanmean(table, axis=0)) / np.nanstd(table, axis=0).clip(1e-9)


def scaled_error(filled, truth, incomplete):
    errors = (filled - truth) / truth.std(axis=0)
    return np.sqrt(np.mean(errors[np.isnan(incomplete)] ** 2))


def data_file(name):
    """Find a file of the optional folder of public data sets, or skip."""
    if not PUBLIC_DATA:
        pytest.skip("FASTIMPUTE_TEST_DATA names no folder of public data sets")
    return Path(PUBLIC_DATA, name)


def paper_table(name):
    return np.genfromtxt(data_file(f"papers/{name}.csv"), delimiter=",", skip_header=1)


@st.composite
def awkward_tables(draw, most_rows=12, most_columns=6):
    """Small tables full of ties, constants and empty rows, with no empty column."""
    shape = draw(st.integers(1, most_rows)), draw(st.integers(1, most_columns))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    table = rng.normal(size=shape).round(draw(st.sampled_from([0, 1, 8])))
    table *= draw(st.sampled_from([1, 1e-9, 1e9]))
    hidden = rng.random(shape) < draw(st.sampled_from([0.1, 0.4, 0.8]))
    hidden[rng.integers(shape[0], size=shape[1]), np.arange(shape[1])] = False
    return np.where(hidden, N, table)


def mixed_frame(n_rows=200, seed=0):
    """A complete frame in which the kind sets the numbers and the flag."""
    rng = np.random.default_rng(seed)
    codes = rng.choice(3, n_rows, p=[0.3, 0.45, 0.25])
    centres = np.array([[-3, 2], [0, -3], [3, 2.0]])
    x, y = (centres[codes] + rng.normal(size=(n_rows, 2)) / 2).T
    kinds = pd.Categorical.from_codes(codes, ["ant", "bee", "cat"])
    return pd.DataFrame({"kind": kinds, "x": x, "flag": codes == 0, "y": y})
