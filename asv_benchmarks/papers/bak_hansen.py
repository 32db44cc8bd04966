"""Rerun the echocardiogram and kidney results of Bak and Hansen (2016).

python -m asv_benchmarks.papers.bak_hansen FOLDER

FOLDER holds echocardiogram.csv and kidney.csv.
"""

import argparse
from pathlib import Path

import fastimpute as fi

from .common import read_table, show

METHODS = {"PPCA, 2 components": fi.PPCA(2), "Mean": fi.Mean(), "3 neighbours": fi.KNN(3)}
PUBLISHED = {"echocardiogram": (11, 8, 10), "kidney": (101, 86, 105)}
THRESHOLD = 0.03


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    rows = []
    for name, counts in PUBLISHED.items():
        table = read_table(folder, name)
        reports = [fi.estimate_error(table, method, measure="pca") for method in METHODS.values()]
        ours = [report.accept(THRESHOLD)[report.incomplete].sum() for report in reports]
        cells = [f"{a} / {b}" for a, b in zip(ours, counts, strict=True)]
        rows.append([name, reports[0].incomplete.sum(), *cells])
    show(
        f"Rows accepted at {THRESHOLD}, ours / the paper's", ["Table", "Incomplete", *METHODS], rows
    )


if __name__ == "__main__":
    main()
