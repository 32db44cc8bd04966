"""Fill a table, and compare the result with the truth."""

import numpy as np

import fastimpute as fi

truth = fi.simulate.netlab_mixture(n_rows=2000, n_columns=12)
hidden = fi.simulate.random_gaps(truth.shape, 0.1)
table = np.where(hidden, np.nan, truth)

for method in ["mean", "oli", "ini", "auto"]:
    filled = fi.impute(table, method)
    print(f"{method:<9} RMSE {np.sqrt(np.mean((filled - truth)[hidden] ** 2)):.3f}")
