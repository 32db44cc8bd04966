"""Public files as they were found, against pandas told how to read each."""

from functools import partial

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fastimpute as fi
from tests.tables import data_file

HEADLESS = partial(pd.read_csv, header=None, na_values="?")
FILES = {
    "AirQualityUCI_first500.csv": (
        partial(pd.read_csv, sep=";", decimal=",", na_values=-200, usecols=range(15)),
        ["--missing=-200"],
    ),
    "airquality.csv": (partial(pd.read_csv, index_col=0), []),
    "echocardiogram.data": (partial(HEADLESS, skiprows=[49]), ["--keep-ragged"]),
    "horse-colic.data": (partial(HEADLESS, sep=" ", dtype={24: str, 25: str}), []),
    "kidney_disease.csv": (partial(pd.read_csv, na_values="\t?"), []),
    "penguins.csv": (pd.read_csv, []),
    "penguins_raw.csv": (pd.read_csv, []),
    "titanic.csv": (pd.read_csv, []),
    "titanic3.xlsx": (partial(pd.read_excel, dtype={"boat": str}), []),
    "winequality-white.csv": (partial(pd.read_csv, sep=";"), []),
}


def trimmed(frame):
    texts = frame.select_dtypes(exclude="number")
    return frame.apply(lambda one: one.astype("string").str.strip() if one.name in texts else one)


@pytest.mark.filterwarnings("ignore:Gaps are left")
@pytest.mark.parametrize("name", FILES)
def test_the_values_are_those_of_the_library(run, name):
    (read, flags), path = FILES[name], data_file(f"raw/{name}")
    assert run("fill", path, "-o", name, "-m", "gaussian", *flags).status == 0
    expected = fi.impute(trimmed(read(path)), "gaussian", round_integers=True)
    result = trimmed(read(name))
    for name, column in result.select_dtypes("number").items():  # a file may fix its decimals
        places = next(n for n in range(1, 20) if n == 19 or column.round(n).equals(column))
        expected[name] = expected[name].round(places)
    assert_frame_equal(result, expected, check_dtype=False, rtol=1e-4, atol=1e-4)


def test_the_ragged_line_is_named(refusal):
    assert "Line 50 has 14 cells" in refusal("fill", data_file("raw/echocardiogram.data"))
