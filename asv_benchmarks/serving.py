"""Time `transform` of one row of a mixed frame, beside scikit-learn's SimpleImputer.

python -m asv_benchmarks.serving [--rows N...]

The frame has 14 columns of numbers, 3 of categories and 3 of text, with 10% gaps. Each figure is
the median over 60 different rows, so no row finds its own path through a tree in the cache.
"""

import argparse
import statistics
import time
from typing import Any

import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer

import fastimpute as fi

from .papers.common import show
from .suite.workloads import low_rank

METHODS = ["gaussian", "auto", "mice", "missforest"]


def mixed_frame(n_rows: int) -> pd.DataFrame:
    frame = pd.DataFrame(low_rank(n_rows, 20).table).add_prefix("x")
    for k in range(14, 20):
        levels = pd.qcut(frame[f"x{k}"], 4, labels=list("abcd"))
        frame[f"x{k}"] = levels if k < 17 else pd.Series(levels.to_numpy())
    return frame


def seconds(model: Any, row: pd.DataFrame) -> float:
    start = time.perf_counter()
    model.transform(row)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[1000, 10_000])
    lines = []
    for n_rows in parser.parse_args().rows:
        frame = mixed_frame(n_rows)
        rows = [frame.iloc[[k]] for k in np.flatnonzero(frame.isna().any(axis=1))[:60]]
        peer = SimpleImputer(strategy="most_frequent").fit(frame)
        for method in METHODS:
            model = fi.fit(frame, method)
            runs = [[seconds(one, row) for one in (model, peer)] for row in rows]
            ours, theirs = map(statistics.median, zip(*runs, strict=True))
            times = f"{1000 * ours:.2f}", f"{1000 * theirs:.2f}"
            lines.append([f"`{method}`", f"{n_rows:,}", *times, f"{ours / theirs:.2f}"])
    headers = ["Method", "Rows fitted", "Ours, ms", "SimpleImputer, ms", "Our cost"]
    show("One row of 20 columns", headers, lines)


if __name__ == "__main__":
    main()
