"""What the reruns share."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from tabulate import tabulate


def read_table(folder: Path, name: str) -> np.ndarray:
    """Read NAME.csv: one header row, numeric columns, gaps empty."""
    return np.genfromtxt(folder / f"{name}.csv", delimiter=",", skip_header=1)


def show(title: str, headers: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print(f"\n{title}\n\n{tabulate(rows, headers, tablefmt='github', disable_numparse=True)}")


def run_parts(description: str | None, *parts: Callable[[], None]) -> None:
    """Run the parts that --only names, or all of them."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=named, default=list(named))
    warnings.simplefilter("ignore")
    for name in parser.parse_args().only:
        named[name]()
