"""Rerun the synthetic studies and Table 1 of Resheff and Weinshall (2017).

python -m asv_benchmarks.papers.resheff_weinshall FOLDER

FOLDER holds iris.csv, ecoli.csv, wine_white.csv, housing.csv and power.csv.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import fastimpute as fi

from .common import read_table, show

PAPERS_OLI = fi.OLI(ridge=0, output="matrix")
PAPERS_IRMI = fi.IRMI(max_iter=50)
SHARE = 0.05

# The paper's Table 1: IRMI's converged runs, then the errors of IRMI, OLI, the median and MICE.
TABLE_1 = {
    "iris": ("9", "0.20", "0.20", "1.00", "0.33"),
    "ecoli": ("9", "8.26", "5.75", "1.72", "1.20"),
    "wine_white": ("0", "-", "0.87", "1.05", "1.10"),
    "housing": ("10", "0.28", "0.30", "1.14", "0.56"),
    "power": ("3", "0.44", "0.47", "1.02", "0.88"),
}


def hide_and_fill(truth: np.ndarray, methods: list, rng: np.random.Generator) -> tuple:
    """Return the hidden values, each method's estimates of them, and which converged."""
    hidden = rng.random(truth.shape) < SHARE
    table = np.where(hidden, np.nan, truth)
    models = [fi.fit(table, method) for method in methods]
    estimates = np.array([model.transform(table)[hidden] for model in models])
    return truth[hidden], estimates, [model.diagnostics.converged for model in models]


def synthetic(n_columns: int, covariance: float, n_repeats: int) -> list[str]:
    rng = np.random.default_rng(0)
    matrix = covariance + (1 - covariance) * np.eye(n_columns)
    figures = []
    for _ in range(n_repeats):
        table = rng.multivariate_normal(np.ones(n_columns), matrix, size=10_000)
        truth, estimates, _ = hide_and_fill(table, [PAPERS_IRMI, PAPERS_OLI, "oli", "median"], rng)
        irmi, oli = estimates[:2]
        figures.append(
            [
                *np.mean((estimates - truth) ** 2, axis=1),
                np.corrcoef(irmi, oli)[0, 1],
                np.corrcoef(truth - irmi, truth - oli)[0, 1],
                np.abs(irmi - oli).mean(),
            ]
        )
    return [str(n_columns), str(covariance), *(f"{x:.3f}" for x in np.mean(figures, axis=0))]


def real(folder: Path, name: str, n_repeats: int) -> list[str]:
    rng = np.random.default_rng(0)
    table = read_table(folder, name)
    table = (table - table.mean(axis=0)) / table.std(axis=0)
    methods = [PAPERS_IRMI, PAPERS_OLI, "median", "oli"]
    runs = [hide_and_fill(table, methods, rng) for _ in range(n_repeats)]
    errors = np.array([np.mean((estimates - truth) ** 2, axis=1) for truth, estimates, _ in runs])
    converged = np.array([flags[0] for *_, flags in runs])
    irmi = f"{errors[converged, 0].mean():.2f}" if converged.any() else "-"
    *ours, default = [str(converged.sum()), irmi, *(f"{x:.2f}" for x in errors[:, 1:].mean(axis=0))]
    return [name, *(f"{a} / {b}" for a, b in zip(ours, TABLE_1[name], strict=False)), default]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", fi.ConvergenceWarning)

    headers = ["Columns", "Covariance", "IRMI", "Paper's OLI", "`oli`", "Median"]
    headers += ["r of values", "r of errors", "Mean difference"]
    show("By columns", headers, [synthetic(d, 0.7, 20) for d in range(3, 21)])
    show("By covariance", headers, [synthetic(5, tenths / 10, 20) for tenths in range(1, 10)])
    headers = ["Table", "IRMI converged, of 10", "IRMI", "Paper's OLI", "Median", "`oli`"]
    show("Table 1, ours / the paper's", headers, [real(folder, name, 10) for name in TABLE_1])


if __name__ == "__main__":
    main()
