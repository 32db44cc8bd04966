"""Time the shapes of table that are hard on each algorithm, and print the times as Markdown.

python -m asv_benchmarks.shapes [gaps] [rows] [million]
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from tabulate import tabulate

import fastimpute as fi
from fastimpute.sklearn import KNNImputer

from .side_by_side import seconds
from .suite.workloads import low_rank, merged

ITERATIVE = {
    "`gaussian`": partial(fi.Gaussian, tol=0),
    "`oli`": partial(fi.OLI, ridge=0.1, tol=0),
    "`mixture`": partial(fi.Mixture, n_components=2, n_runs=1),
    "`ppca`": partial(fi.PPCA, n_components=16, tol=0),
}
NEIGHBOURS = {
    "`sklearn.KNNImputer`": lambda table: KNNImputer().fit_transform(table),
    **{
        f"`{name}`": partial(fi.impute, method=name)
        for name in ["knn", "n-mean", "ini", "n-imls", "n-ils", "gower-knn"]
    },
}


def iteration_seconds(method: Callable, table: np.ndarray) -> float:
    """Time one iteration, by the difference between a short fit and a longer one."""
    short, long = (partial(fi.fit, table, method(max_iter=count)) for count in (2, 12))
    n_more = long().diagnostics.n_iter - short().diagnostics.n_iter
    return (seconds(long) - seconds(short)) / n_more


def gaps() -> list[dict[str, str]]:
    """Give an iteration's milliseconds on 2,000 × 200, and their ratio to those at 10% hidden."""
    tables = {f"{share:.0%} hidden": low_rank(2000, 200, share) for share in (0.1, 0.5, 0.9)}
    tables["Merged"] = merged(2000, 200)
    rows = []
    for name, method in ITERATIVE.items():
        times = [iteration_seconds(method, workload.table) for workload in tables.values()]
        cells = [f"{1000 * time:.3g}; {time / times[0]:.1f}×" for time in times]
        rows.append({"Method": name, **dict(zip(tables, cells, strict=True))})
    return rows


def rows() -> list[dict[str, str]]:
    """Give the seconds on 250,000 × 5, and their ratio to those on 25,000 × 5."""
    found = [{"Method": name} for name in NEIGHBOURS]
    for share in (0.1, 0.4):
        tables = [low_rank(n_rows, 5, share).table for n_rows in (25_000, 250_000)]
        for row, impute in zip(found, NEIGHBOURS.values(), strict=True):
            small, large = (seconds(partial(impute, table)) for table in tables)
            row[f"{share:.0%} hidden"] = f"{large:.3g}; {large / small:.0f}×"
    return found


def million() -> list[dict[str, str]]:
    """Give the seconds on 1,000,000 × 8 with 10% hidden."""
    table = low_rank(1_000_000, 8).table
    return [
        {"Method": name, "Seconds": f"{seconds(partial(impute, table)):.3g}"}
        for name, impute in NEIGHBOURS.items()
    ]


def main() -> None:
    parts = {part.__name__: part for part in (gaps, rows, million)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default, all")
    warnings.simplefilter("ignore", fi.ConvergenceWarning)
    for name in parser.parse_args().parts or parts:
        print(f"\n{parts[name].__doc__}\n")
        print(tabulate(parts[name](), headers="keys", tablefmt="github", disable_numparse=True))


if __name__ == "__main__":
    main()
