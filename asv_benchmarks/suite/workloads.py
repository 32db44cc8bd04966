"""The synthetic tables that all benchmarks use."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Workload:
    """A table with gaps, and the values that were hidden, in row-major order."""

    table: np.ndarray
    truth: np.ndarray

    def error(self, filled: np.ndarray) -> float:
        """Give the root mean square error on the hidden cells."""
        return float(np.sqrt(np.mean((filled[np.isnan(self.table)] - self.truth) ** 2)))


def low_rank(
    n_rows: int = 20_000, n_columns: int = 50, share: float = 0.1, rank: int = 8, seed: int = 0
) -> Workload:
    """Make U V / √rank + noise / 2, with cells hidden at random. The defaults are workload A."""
    rng = np.random.default_rng(seed)
    rank = min(rank, n_columns // 2)
    loadings = rng.normal(size=(rank, n_columns)) / np.sqrt(rank)
    table, truth = np.empty((n_rows, n_columns)), []
    # In blocks, so that making the table does not set the peak of memory.
    for block in np.array_split(table, table.size // 1_000_000 + 1):
        block[:] = rng.normal(size=(len(block), rank)) @ loadings
        block += 0.5 * rng.normal(size=block.shape)
        hidden = rng.random(block.shape) < share
        truth.append(block[hidden])
        block[hidden] = np.nan
    return Workload(table, np.concatenate(truth))


def merged(n_rows: int, n_columns: int, n_sources: int = 8, seed: int = 0) -> Workload:
    """Make a low-rank table whose rows come from a few sources, each with half of the columns."""
    table, rng = low_rank(n_rows, n_columns, 0, seed=seed).table, np.random.default_rng(seed)
    lacks = rng.permuted(np.tile(np.arange(n_sources) % 2 == 1, (n_columns, 1)), axis=1).T
    hidden = lacks[rng.integers(n_sources, size=n_rows)]
    return Workload(np.where(hidden, np.nan, table), table[hidden])


def walks(n_rows: int, n_columns: int = 5, seed: int = 0) -> Workload:
    """Make related random walks with noise, and hide a tenth of their cells in runs of four."""
    rng, shape = np.random.default_rng(seed), (n_rows, n_columns)
    table = rng.normal(size=shape).cumsum(axis=0) @ rng.normal(size=(n_columns, n_columns))
    table += rng.normal(size=shape)
    hidden = (rng.random(shape) < 0.1).repeat(4, axis=0)[:n_rows]
    return Workload(np.where(hidden, np.nan, table), table[hidden])


def orders(n_rows: int, n_gappy: int = 1, seed: int = 0) -> pd.DataFrame:
    """Make 17 related numbers, a category, one of 5,000 shops and a date. Some lack a tenth."""
    rng = np.random.default_rng(seed)
    z, shops = rng.normal(size=(4, n_rows)), rng.integers(5000, size=n_rows)
    columns = {
        f"x{k}": k % 3 * np.sin(z[k % 4]) + z[(k + 1) % 4] + rng.normal(0, 0.3, n_rows)
        for k in range(17)
    }
    columns["x1"] += rng.normal(size=5000)[shops]
    for cells in list(columns.values())[1 : n_gappy + 1]:
        cells[rng.random(n_rows) < 0.1] = np.nan
    others = {
        "kind": pd.Categorical.from_codes((z[0] > 0) + 2 * (z[1] > 0), list("abcd")),
        "shop": np.array([f"shop {k}" for k in range(5000)], object)[shops],
        "when": np.datetime64("2020-01-01T00:00:00") + rng.integers(10**8, size=n_rows),
    }
    return pd.DataFrame(columns | others, copy=False)
