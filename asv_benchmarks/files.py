"""Time the command line beside another library reading and writing the same file.

python -m asv_benchmarks.files [tall] [wide]

Both are whole processes. Ours also fills the gaps: with the column means, unless a row says so.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time

import pandas as pd
import polars as pl

from .papers.common import show
from .suite.workloads import low_rank

POLARS = "import polars; polars.read_csv('in.csv', null_values={gap!r}).write_csv('peer.csv')"
OURS = ["-m", "fastimpute", "fill", "in.csv", "-o", "out.csv", "--method=mean"]
PANDAS = (
    "import pandas; pandas.read_{kind}('in.{suffix}', **{options})"
    ".to_{kind}('peer.{suffix}', index=False, **{options})"
)
WIDE = {
    "CSV": ("csv", "mean", {}),
    "CSV, with `auto`": ("csv", "auto", {}),
    "CSV with decimal commas": ("csv", "mean", {"sep": ";", "decimal": ","}),
    "CSV of categories": ("csv", "mean", {}),
    "Parquet": ("parquet", "mean", {}),
    "xlsx": ("xlsx", "mean", {}),
}
HELP = ["-m", "fastimpute", "--help"]


def seconds(words: list[str], folder: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *words], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def tall(n_rows: int = 1_000_000, n_columns: int = 20) -> None:
    frame = pl.DataFrame(low_rank(n_rows, n_columns).table).fill_nan(None)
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
    show(f"{n_rows:,} × {n_columns:,}, 10% gaps", headers, rows)


def wide() -> None:
    rows = []
    for label, (suffix, method, options) in WIDE.items():
        kind = {"xlsx": "excel"}.get(suffix, suffix)
        ours = ["-m", "fastimpute", "fill", f"in.{suffix}", "-o", f"out.{suffix}", "-m", method]
        peer = ["-c", PANDAS.format(kind=kind, suffix=suffix, options=options)]
        medians, n_runs = [], 1 if suffix == "xlsx" else 3
        for n_columns in (4000, 1000):
            frame = pd.DataFrame(low_rank(100, n_columns).table).round(3).add_prefix("x")
            if label == "CSV of categories":
                frame = frame.map(lambda cell: "AA" if cell > 0 else "AB", na_action="ignore")
            with tempfile.TemporaryDirectory() as folder:
                getattr(frame, f"to_{kind}")(f"{folder}/in.{suffix}", index=False, **options)
                runs = [[seconds(one, folder) for one in (ours, peer)] for _ in range(n_runs)]
            medians.append(list(map(statistics.median, zip(*runs, strict=True))))
        (mine, theirs), (narrower, _) = medians
        ratios = f"{mine / theirs:.1f}×", f"{mine / narrower:.1f}×"
        rows.append([label, f"{mine:.2f}", f"{theirs:.2f}", *ratios])
    headers = ["File", "Ours, s", "pandas, s", "Ours / pandas", "Ours / ours on 1,000 columns"]
    show("100 × 4,000, 10% gaps", headers, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["tall", "wide"])
    for part in parser.parse_args().parts:
        {"tall": tall, "wide": wide}[part]()


if __name__ == "__main__":
    main()
