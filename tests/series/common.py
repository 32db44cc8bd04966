"""Tables in time order, and ways to hide their cells."""

import numpy as np
import pandas as pd


def rng(seed=0):
    return np.random.default_rng(seed)


def hours(n):
    return pd.date_range("2024-03-01", periods=n, freq="h")


def drift(n, memory, seed=0, shape=()):
    """Give an autoregression of variance 1."""
    x = rng(seed).normal(size=(n, *shape))
    for k in range(1, n):
        x[k] = memory * x[k - 1] + (1 - memory**2) ** 0.5 * x[k]
    return x


def runs(n, length, share=0.2, seed=1):
    return (rng(seed).random(n // length + 1) < share).repeat(length)[:n]


def hidden(truth, columns, length=1, share=0.2, *, together=False):
    table = truth.copy()
    for k, name in enumerate(columns):
        table[name] = truth[name].mask(runs(len(truth), length, share, 100 + k * (not together)))
    return table


def miss(filled, truth, table):
    """Give the RMSE over one column's gaps."""
    return float(np.sqrt(((filled - truth)[table.isna()] ** 2).mean()))


def line(column):
    return column.interpolate(limit_direction="both")


def plant(n=600, n_sites=3):
    """Give sites' hourly readings: a cycle, a skewed load, a meter, a mode, and mere noise."""
    shared, parts = drift(n, 0.9, 50), []
    for site in range(n_sites):
        heat = 2 * site + shared + 0.3 * drift(n, 0.9, site) + np.sin(np.arange(n) * np.pi / 12)
        columns = {
            "when": hours(n),
            "site": f"site {site}",
            "heat": heat,
            "load": np.exp(1 + 0.3 * heat + drift(n, 0.97, 10 + site)),
            "meter": rng(20 + site).exponential(size=n).cumsum(),
            "mode": np.array(["idle", "slow", "fast"])[
                rng(site).integers(3, size=n).repeat(21)[:n]
            ],
            "noise": rng(30 + site).normal(size=n),
        }
        parts.append(pd.DataFrame(columns).round({"heat": 3, "load": 3, "meter": 3, "noise": 3}))
    truth = pd.concat(parts, ignore_index=True)
    return hidden(truth, ["heat", "load", "meter", "mode", "noise"], 4), truth
