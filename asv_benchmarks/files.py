"""Time the command line on a large CSV file, beside polars reading and writing the same file.

python -m asv_benchmarks.files [--rows N] [--columns N]

Both are whole processes. Ours also fills the gaps, with the column means.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time

import polars as pl

from .papers.common import show
from .suite.workloads import low_rank

POLARS = "import polars; polars.read_csv('in.csv', null_values={gap!r}).write_csv('peer.csv')"
OURS = ["-m", "fastimpute", "fill", "in.csv", "-o", "out.csv", "--method=mean"]
HELP = ["-m", "fastimpute", "--help"]


def seconds(words: list[str], folder: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *words], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--columns", type=int, default=20)
    arguments = parser.parse_args()
    frame = pl.DataFrame(low_rank(arguments.rows, arguments.columns).table).fill_nan(None)
    rows = []
    for label, decimals, gap in [("All", None, ""), ("3", 3, ""), ("3", 3, "NA")]:
        with tempfile.TemporaryDirectory() as folder:
            frame.write_csv(f"{folder}/in.csv", float_precision=decimals, null_value=gap)
            peer = ["-c", POLARS.format(gap=gap)]
            runs = [[seconds(one, folder) for one in (OURS, peer, HELP)] for _ in range(3)]
        ours, theirs, helping = map(statistics.median, zip(*runs, strict=True))
        figures = f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.1f}×", f"{helping:.2f}"
        rows.append([label, gap or "Empty", *figures])
    headers = ["Decimals", "Gaps", "Ours, s", "polars, s", "Ours / polars", "`--help`, s"]
    show(f"{arguments.rows:,} × {arguments.columns:,}, 10% gaps", headers, rows)


if __name__ == "__main__":
    main()
