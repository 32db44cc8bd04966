"""What the reruns share."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tabulate import tabulate


def read_table(folder: Path, name: str) -> np.ndarray:
    """Read NAME.csv: one header row, numeric columns, gaps empty."""
    return np.genfromtxt(folder / f"{name}.csv", delimiter=",", skip_header=1)


def show(title: str, headers: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print(f"\n{title}\n\n{tabulate(rows, headers, tablefmt='github', disable_numparse=True)}")
