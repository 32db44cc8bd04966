"""Print time and extra memory as the rows grow, each call in a fresh process. Linux only.

python -m asv_benchmarks.scaling METHOD... [--rows N ...] [--columns N] [--dtype float32]
"""

import argparse
import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tabulate import tabulate

import fastimpute as fi

from .suite.workloads import low_rank


def resident_megabytes(field: str) -> float:
    """Read VmRSS (now) or VmHWM (the peak) of this process."""
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def measure(method: str, n_rows: int, n_columns: int, share: float, dtype: str) -> dict[str, str]:
    workload = low_rank(n_rows, n_columns, share)
    table = workload.table.astype(dtype, copy=False)
    fi.impute(table[:50, :5], method)
    time.sleep(0.3)  # BLAS threads spin for a while after making the table
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = resident_megabytes("VmRSS"), time.perf_counter()
    filled = fi.impute(table, method)
    seconds, extra = time.perf_counter() - start, resident_megabytes("VmHWM") - before
    return {
        "Method": f"`{method}`",
        "Table": f"{n_rows:,} × {n_columns:,}",
        "Seconds": f"{seconds:.3g}",
        "Extra MB": f"{extra:.0f}",
        "Extra / input": f"{extra * 1e6 / table.nbytes:.2f}",
        "RMSE": f"{workload.error(filled):.3f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="+")
    parser.add_argument("--rows", type=int, nargs="+", default=[10_000, 100_000, 1_000_000])
    parser.add_argument("--columns", type=int, default=50)
    parser.add_argument("--share", type=float, default=0.1)
    parser.add_argument("--dtype", default="float64")
    arguments = parser.parse_args()
    shared = arguments.columns, arguments.share, arguments.dtype
    rows = []
    for method in arguments.methods:
        for n_rows in arguments.rows:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                rows.append(fresh.submit(measure, method, n_rows, *shared).result())
    print(tabulate(rows, headers="keys", tablefmt="github", disable_numparse=True))


if __name__ == "__main__":
    main()
