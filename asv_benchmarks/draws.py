"""Set draws beside those of R's mice with trees, and measure the intervals of single cells.

python -m asv_benchmarks.draws

It needs Rscript, with the packages mice and rpart.
"""

import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fastimpute as fi
from fastimpute._study.energy import energy_distance

from .frames import FRAMES, choose_hidden, load
from .imputebench import timed
from .papers.common import show

NAMES, N_ROWS, N_DRAWS = ["Wage", "stackoverflow", "DoctorContacts", "nlswork"], 1500, 10
R_SCRIPT = """
arguments <- commandArgs(TRUE)
table <- read.csv(arguments[1])
for (name in arguments[-(1:3)]) table[[name]] <- factor(table[[name]])
suppressMessages(library(mice))
seconds <- system.time(drawn <- mice(table, m = as.integer(arguments[3]), method = "cart", seed = 1,
                                     printFlag = FALSE, remove.collinear = FALSE))[["elapsed"]]
write.csv(complete(drawn, "long")[names(table)], arguments[2], row.names = FALSE)
cat(seconds)
"""


def draw_in_r(table: np.ndarray, categories: list[int]) -> tuple[list[np.ndarray], float]:
    with tempfile.TemporaryDirectory() as folder:
        given, drawn, script = (Path(folder, name) for name in ("in.csv", "out.csv", "draw.R"))
        pd.DataFrame(table).add_prefix("x").to_csv(given, index=False)
        script.write_text(R_SCRIPT)
        command = ["Rscript", script, given, drawn, str(N_DRAWS), *(f"x{k}" for k in categories)]
        seconds = float(subprocess.run(command, check=True, capture_output=True).stdout)
        return np.split(pd.read_csv(drawn).to_numpy(float), N_DRAWS), seconds


def interval_figures(truth: np.ndarray, table: np.ndarray, categories: list[int]) -> list[str]:
    """Give the share held, and the mean width over that of one width for each column."""
    report = fi.estimate_error(table, categorical=categories)
    lower, upper = report.interval(0.9)
    is_number = ~np.isin(range(table.shape[1]), categories)
    is_scored, scale = np.isnan(table) & is_number, truth.std(axis=0)
    held = ((lower <= truth) & (truth <= upper))[is_scored].mean()
    misses = np.where(is_scored, np.abs(report.filled - truth), np.nan)
    fixed = np.broadcast_to(2 * np.nanquantile(misses, held, axis=0) / scale, table.shape)
    return [
        f"{held:.1%}",
        f"{((upper - lower) / scale)[is_scored].mean() / fixed[is_scored].mean():.2f}",
    ]


def measure(package: str, name: str) -> list[str]:
    frame = load(package, name).dropna().sample(N_ROWS, random_state=0).reset_index(drop=True)
    frame = frame.loc[:, frame.nunique() > 1]
    categories = np.flatnonzero(frame.dtypes == "category").tolist()
    truth = frame.apply(lambda one: one if one.dtype == float else one.cat.codes).to_numpy(float)
    table = np.where(choose_hidden(frame, "random"), np.nan, truth)
    theirs, their_seconds = draw_in_r(table, categories)
    _, fill_seconds = timed(lambda: fi.impute(table, categorical=categories))
    start = time.perf_counter()
    ours = fi.draw(table, N_DRAWS, categorical=categories)
    seconds = time.perf_counter() - start
    energies = [
        np.mean([energy_distance(truth, one, categories) for one in each])
        for each in (ours, theirs)
    ]
    return [
        f"{name}, {table.shape[1]} columns",
        f"{energies[0] / energies[1]:.2f}",
        f"{their_seconds / seconds:.0f}×",
        f"{seconds / fill_seconds:.1f}",
        *interval_figures(truth, table, categories),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    headers = ["Frame", "Energy over R's", "Faster than R", "Over one impute", "Held", "Width"]
    show("Ten draws; 90% intervals", headers, [measure(*one) for one in FRAMES if one[1] in NAMES])
