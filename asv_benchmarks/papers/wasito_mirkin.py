"""Rerun Tables 1 and 2 and the pairwise contests of Wasito and Mirkin (2006).

python -m asv_benchmarks.papers.wasito_mirkin [--contests]
"""

import argparse
import warnings
from functools import partial

import numpy as np

import fastimpute as fi
from fastimpute import simulate

from .common import show

PATTERNS = {
    "Random": (simulate.random_gaps, [1, 5, 10, 15, 20, 25]),
    "Restricted": (simulate.restricted_gaps, [1, 5, 10]),
    "MD-1": (partial(simulate.merged_from_one, column_share=0.3), [1, 5]),
    "MD-1 (20% of columns)": (partial(simulate.merged_from_one, column_share=0.2), [1, 5]),
    "MD-2": (simulate.merged_from_both, [5]),
}
TABULATED = ["Random 1%", "Random 25%", "Restricted 1%", "Restricted 10%", "MD-1 1%", "MD-1 5%"]
TABULATED += ["MD-2 5%"]

# The paper's mean IE in per cent, rounded: its Table 1, then its Table 2.
PUBLISHED = {
    "ils": ("41 49 45 37 49 57 26", "17 22 16 26 21 20 56"),
    "ils-gz": ("41 48 45 36 49 57 26", "17 22 16 26 21 20 19"),
    "nipals": ("56 55 54 43 62 68 17", "62 64 68 65 70 64 16"),
    "imls-1": ("57 52 54 43 62 68 80", "62 64 69 65 70 64 16"),
    "imls": ("41 49 45 58 49 57 84", "17 22 16 26 21 21 25"),
    "mean": ("97 96 93 97 94 94 128", "90 90 95 92 89 90 104"),
    "n-ils": ("35 69 38 38 43 95 -", "7 8 7 7 9 8 -"),
    "n-imls": ("35 67 37 33 43 49 70", "7 9 7 7 9 8 49"),
    "ini": ("35 43 39 37 42 49 71", "7 10 7 11 10 9 45"),
    "n-mean": ("38 81 42 93 91 100 70", "15 98 29 246 162 152 31"),
}


def run(scaled: bool, n_tables: int = 10, n_masks: int = 6) -> dict[str, np.ndarray]:
    """Give each pattern's IE in per cent, as runs × methods."""
    rng = np.random.default_rng(0)
    errors: dict[str, list] = {}
    for _ in range(n_tables):
        shape = int(rng.integers(200, 251)), int(rng.integers(15, 26))
        truth = simulate.netlab_mixture(*shape, scaled=scaled, seed=rng)
        for name, (pattern, levels) in PATTERNS.items():
            for level in np.repeat(levels, n_masks):
                hidden = pattern(shape, level / 100, seed=rng)
                table = np.where(hidden, np.nan, truth)
                fills = (fi.impute(table, method, standardize=False) for method in PUBLISHED)
                scores = [100 * simulate.imputation_error(truth, fill, hidden) for fill in fills]
                errors.setdefault(f"{name} {level}%", []).append(scores)
    return {name: np.array(runs) for name, runs in errors.items()}


def show_means(title: str, errors: dict[str, np.ndarray], scaled: bool) -> None:
    rows = []
    for k, (method, published) in enumerate(PUBLISHED.items()):
        pairs = zip(TABULATED, published[scaled].split(), strict=True)
        rows.append([f"`{method}`", *(f"{errors[p][:, k].mean():.0f} / {x}" for p, x in pairs)])
    show(f"{title}: mean IE in per cent, ours / the paper's", ["Method", *TABULATED], rows)


def show_contests(title: str, errors: dict[str, np.ndarray], in_full: bool) -> None:
    names, winners = list(PUBLISHED), []
    for pattern, runs in errors.items():
        wins = 100 * (runs[:, None, :] < runs[:, :, None]).mean(axis=0)
        if in_full:
            rows = [
                [name, *(f"{x:.0f}" for x in row)] for name, row in zip(names, wins, strict=True)
            ]
            show(
                f"{title}, {pattern}: % of runs in which the column beat the row",
                ["", *names],
                rows,
            )
        second, first = np.argsort(wins.sum(axis=0))[-2:]
        winners.append([pattern, names[first], names[second], f"{wins[second, first]:.0f}%"])
    show(f"{title}: who won most contests", ["Pattern", "First", "Second", "First wins"], winners)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--contests", action="store_true", help="print every pairwise table")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fi.ConvergenceWarning)
    for title, scaled in [("NetLab", False), ("Scaled NetLab", True)]:
        errors = run(scaled)
        show_means(title, errors, scaled)
        show_contests(title, errors, arguments.contests)


if __name__ == "__main__":
    main()
