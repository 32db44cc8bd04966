"""Measure how often pooled 95% intervals hold the truth, beside R's mice.

python -m asv_benchmarks.coverage [--simulations 500] [--r-simulations 0] [--sizes 100 1000]

The predictor x is normal, skewed or one of three levels, and z is normal and related to it. Each of
three outcomes is analysed in a table of its own, with x and z. A third of x is hidden: at random,
or more often where the outcome is high.
"""

import argparse
import subprocess
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.special import expit

import fastimpute as fi

from .papers.common import show

KINDS, OUTCOMES, GAPS = (
    ["normal", "skewed", "levels"],
    ["linear", "logistic", "product"],
    ["MCAR", "MAR"],
)
N_DRAWS, SLOPE = 10, 0.5
R_SCRIPT = """
arguments <- commandArgs(TRUE)
all <- read.csv(arguments[1])
set.seed(1)
draws <- lapply(split(all[-1], all[[1]]), function(one) {
  if (arguments[3] == "levels") one$x <- factor(one$x)
  drawn <- mice::complete(mice::mice(one, m = %d, maxit = 1, printFlag = FALSE), "long")
  as.numeric(as.character(drawn$x))
})
writeLines(format(unlist(draws), digits = 15), arguments[2])
"""  # with one incomplete column, further sweeps would change nothing


def simulate(kind: str, outcome: str, gaps: str, n_rows: int, seed: int) -> np.ndarray:
    """Give the columns x, z and y."""
    rng = np.random.default_rng([seed, n_rows, KINDS.index(kind), OUTCOMES.index(outcome)])
    z, own, noise = rng.normal(size=(3, n_rows))
    latent = 0.4 * z + np.sqrt(1 - 0.4**2) * own
    x = {
        "normal": latent,
        "skewed": np.exp(0.7 * latent),
        "levels": np.digitize(latent, [0, 0.6745]),
    }[kind]
    effect = (x == 2) + (x == 1) / 2 if kind == "levels" else x
    y = SLOPE * effect + 0.5 * z + SLOPE * effect * z * (outcome == "product")
    y = 1.0 * (rng.random(n_rows) < expit(y)) if outcome == "logistic" else y + noise
    chance = 1 / 3 if gaps == "MCAR" else expit(-0.83 + (y - y.mean()) / y.std())
    return np.c_[np.where(rng.random(n_rows) < chance, np.nan, x), z, y]


def true_values(kind: str, outcome: str) -> dict[str, float]:
    mean = {"normal": 0, "skewed": np.exp(0.7**2 / 2), "levels": 0.25}[kind]
    return {"mean": mean, "linear": SLOPE} if outcome == "linear" else {outcome: SLOPE}


def analyse(table: np.ndarray, kind: str, outcome: str) -> tuple[list[float], list[float], int]:
    """Give estimates of the true values, their variances, and the residual degrees of freedom."""
    x, z, y = table.T
    terms = [1.0 * (x == 1), 1.0 * (x == 2)] if kind == "levels" else [x]
    design = np.column_stack(
        [np.ones(len(x)), z, *terms, *(one * z for one in terms if outcome == "product")]
    )
    df, slopes = len(x) - design.shape[1], np.zeros(design.shape[1])
    if outcome == "logistic":
        for _ in range(8):
            chances = expit(design @ slopes)
            covariance = np.linalg.pinv(design.T * chances * (1 - chances) @ design)
            slopes += covariance @ design.T @ (y - chances)
    else:
        covariance = np.linalg.pinv(design.T @ design)
        slopes = covariance @ design.T @ y
        covariance *= np.sum((y - design @ slopes) ** 2) / df
    if outcome != "linear":
        return [slopes[-1]], [covariance[-1, -1]], df
    return [terms[-1].mean(), slopes[-1]], [terms[-1].var(ddof=1) / len(x), covariance[-1, -1]], df


def judge(tables: list[np.ndarray], kind: str, outcome: str) -> np.ndarray:
    """Give, for each true value: whether it is held, the error, and the interval's width."""
    estimates, variances, df = zip(*(analyse(one, kind, outcome) for one in tables), strict=True)
    pooled, truth = (
        fi.pool(estimates, variances, df=df[0]),
        list(true_values(kind, outcome).values()),
    )
    lower, upper = pooled.lower, pooled.upper
    return np.c_[(lower <= truth) & (truth <= upper), pooled.estimate - truth, upper - lower]


def ours(
    kind: str, outcome: str, gaps: str, n_rows: int, count: int, method: str = "auto"
) -> np.ndarray:
    results = []
    for seed in range(count):
        table = simulate(kind, outcome, gaps, n_rows, seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tables = fi.draw(
                table, N_DRAWS, method, categorical=[0] * (kind == "levels"), seed=seed, n_threads=1
            )
        results.append(judge(tables, kind, outcome))
    return np.mean(results, axis=0)


def with_r(kind: str, outcome: str, gaps: str, n_rows: int, count: int) -> np.ndarray:
    tables = np.array([simulate(kind, outcome, gaps, n_rows, seed) for seed in range(count)])
    with tempfile.TemporaryDirectory() as folder:
        given, drawn, script = (Path(folder, name) for name in ("in.csv", "out.txt", "draw.R"))
        numbered = np.c_[np.arange(count).repeat(n_rows), np.vstack(tables)]
        np.savetxt(given, numbered, delimiter=",", header="number,x,z,y", comments="")
        given.write_text(given.read_text().replace("nan", "NA"))
        script.write_text(R_SCRIPT % N_DRAWS)
        subprocess.run(["Rscript", script, given, drawn, kind], check=True)
        draws = np.loadtxt(drawn).reshape(count, N_DRAWS, n_rows)
    pairs = zip(tables, draws, strict=True)
    return np.mean(
        [judge([np.c_[x, table[:, 1:]] for x in xs], kind, outcome) for table, xs in pairs], axis=0
    )


def rows_of(design: tuple, count: int, r_count: int, method: str) -> list[list[str]]:
    results = [ours(*design, count, method), *([with_r(*design, r_count)] if r_count else [])]
    kind, outcome, gaps, n_rows = design
    return [
        [
            name,
            kind,
            gaps,
            f"{n_rows:,}",
            *("{:.1%}; {:+.3f}; {:.2f}".format(*one[k]) for one in results),
        ]
        for k, name in enumerate(true_values(kind, outcome))
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--simulations", type=int, default=500)
    parser.add_argument("--r-simulations", type=int, default=0)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--method", default="auto")
    given = parser.parse_args()
    run = partial(
        rows_of, count=given.simulations, r_count=given.r_simulations, method=given.method
    )
    designs = [
        (kind, outcome, gaps, n)
        for outcome, kind, gaps, n in product(OUTCOMES, KINDS, GAPS, given.sizes)
    ]
    with ProcessPoolExecutor() as executor:
        rows = [row for some in executor.map(run, designs) for row in some]
    rows.sort(key=lambda row: ["mean", *OUTCOMES].index(row[0]))
    headers = [
        "Estimate",
        "x",
        "Gaps",
        "Rows",
        given.method,
        *["R's mice"] * bool(given.r_simulations),
    ]
    show("Coverage; bias; width", headers, rows)
