"""Set ImputeBench's four methods, and `compare`, beside their peers.

python -m asv_benchmarks.imputebench FOLDER [--only r forest soft compare]

FOLDER holds complete tables as CSV files. The first part needs R with mice and VIM.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from sklearn import impute
from sklearn.ensemble import RandomForestRegressor

import fastimpute as fi
import fastimpute.sklearn
from tests.reference.factors import soft_impute
from tests.tables import COMPLETE_PAPER_TABLES, hide, scaled_error, standardised

from .papers.common import read_table, show
from .suite.workloads import low_rank

# The second call is timed, so that loading packages is not.
R_PROGRAM = """
x <- read.csv("in.csv", header = FALSE, na.strings = "nan")
fill <- function(x) {call}
invisible(fill(x[1:60, ]))
seconds <- system.time(filled <- fill(x))[["elapsed"]]
text <- format(filled, digits = 17)
write.table(text, "out.csv", sep = ",", row.names = FALSE, col.names = FALSE, quote = FALSE)
cat(seconds)
"""
R_MICE = "mice::complete(mice::mice(x, m = 1, method = 'pmm', seed = {seed}, printFlag = FALSE, "
R_MICE += "predictorMatrix = mice::quickpred(x)))"


def timed(call: Callable[[], object]) -> tuple:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def in_r(call: str, table: np.ndarray) -> tuple[np.ndarray, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "in.csv"), table, delimiter=",")
        command = ["Rscript", "-e", R_PROGRAM.format(call=call)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        return np.loadtxt(Path(folder, "out.csv"), delimiter=","), float(done.stdout)


def against_r(folder: Path) -> None:
    table = low_rank(500, 8).table
    theirs, _ = in_r("VIM::kNN(x, k = 5, imp_var = FALSE)", table)
    difference = np.abs(fi.impute(table, "gower-knn") - theirs).max()
    print(f"gower-knn differs from VIM by at most {difference:.0e}")
    rows = []
    for name in ["iris", "housing", "wine_white"]:
        truth = read_table(folder, name)
        table = hide(truth, 0.2)
        peers = [in_r(R_MICE.format(seed=seed), standardised(table)) for seed in range(8)]
        units = np.nanstd(table, axis=0), np.nanmean(table, axis=0)
        peers = [(filled * units[0] + units[1], seconds) for filled, seconds in peers]
        ours = [timed(partial(fi.impute, table, "mice", seed=seed)) for seed in range(8)]
        errors = [
            [scaled_error(filled, truth, table) for filled, _ in runs] for runs in (ours, peers)
        ]
        mine, other = (np.median([seconds for _, seconds in runs]) for runs in (ours, peers))
        spreads = [f"{np.mean(one):.3f} ± {np.std(one, ddof=1):.3f}" for one in errors]
        rows.append([name, *spreads, f"{mine:.3g}", f"{other:.3g}", f"{other / mine:.0f}×"])
    show("mice, 8 seeds", ["Table", "Our error", "R's error", "Ours, s", "R, s", "Ratio"], rows)


def forest_chain(table: np.ndarray, n_sweeps: int = 5) -> np.ndarray:
    forest = RandomForestRegressor(100, max_features="sqrt", n_jobs=2, random_state=0)
    chain = impute.IterativeImputer(forest, max_iter=n_sweeps, tol=0)
    return chain.fit_transform(standardised(table)) * np.nanstd(table, 0) + np.nanmean(table, 0)


def against_forest(folder: Path) -> None:
    rows = []
    for name in COMPLETE_PAPER_TABLES:
        truth, figures = read_table(folder, name), []
        for seed in (0, 1):
            table = hide(truth, 0.2, seed)
            theirs, seconds = timed(partial(forest_chain, table))
            _, two_sweeps = timed(
                partial(fi.impute, table, fi.MissForest(max_sweeps=2), n_threads=2)
            )
            errors = [
                scaled_error(one, truth, table) for one in (fi.impute(table, "missforest"), theirs)
            ]
            figures.append([*errors, two_sweeps / 2, seconds / 5])
        ours, theirs, mine, other = np.mean(figures, axis=0)
        errors = [f"{value:.3f}" for value in (ours, theirs, ours / theirs)]
        rows.append([name, *errors, f"{mine:.3g}", f"{other:.3g}", f"{other / mine:.1f}×"])
    headers = [
        "Table",
        "Our error",
        "Peer's error",
        "Error ratio",
        "Ours, s a sweep",
        "Peer",
        "Ratio",
    ]
    show("missforest beside scikit-learn's forest chain", headers, rows)


def against_svd(folder: Path) -> None:
    table, rows = standardised(low_rank(5000, 500).table), []
    for penalty in (40, 50, 80):
        (_, history), other = timed(partial(soft_impute, table, penalty))
        time.sleep(0.3)
        runs = [timed(partial(fi.fit, table, fi.SoftImpute(penalty))) for _ in range(3)]
        diagnostics, mine = runs[0][0].diagnostics, np.median([seconds for _, seconds in runs])
        excess = diagnostics.history[-1] / history[-1] - 1
        rows.append(
            [
                penalty,
                diagnostics.chosen["rank"],
                f"{excess:+.0e}",
                f"{mine:.3g}",
                f"{other:.3g}",
                f"{other / mine:.1f}×",
            ]
        )
    show(
        "soft-impute, 5,000 × 500",
        ["λ", "Rank", "Objective, relative", "Ours, s", "NumPy, s", "Ratio"],
        rows,
    )


def whole_comparison(folder: Path) -> None:
    truth = read_table(folder, "wine_white")
    result, mine = timed(partial(fi.compare, truth))
    _, other = timed(partial(forest_chain, hide(truth, 0.2)))
    print(f"\n{result}\n")
    print(f"compare took {mine:.0f} s: {mine / other:.1f} runs of the forest chain ({other:.0f} s)")


PARTS = {"r": against_r, "forest": against_forest, "soft": against_svd, "compare": whole_comparison}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in arguments.only:
        PARTS[part](arguments.folder)


if __name__ == "__main__":
    main()
