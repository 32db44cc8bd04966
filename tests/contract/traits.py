"""The few ways in which registered methods may differ under the contract."""

import fastimpute as fi

IGNORE_OTHER_COLUMNS = {"mean", "median"}
# Their time grows with the square of the rows.
SEARCH_ROWS = {"auto", "knn", "gower-knn", "n-mean", "n-ils", "n-imls", "ini"}
DRAW_AT_RANDOM = {"mice"}
# Their fit fills its own table as it goes; `transform` has only the final model.
FILL_WHILE_FITTING = {"mice", "missforest", "soft-impute"}

# Tiny or degenerate tables may leave a method unconverged, which it must survive.
MAY_NOT_CONVERGE = "ignore::fastimpute.ConvergenceWarning"


def light(method):
    """Give a method with the same code paths and less work, for tests on long tables."""
    return fi.MissForest(n_trees=8, max_sweeps=3) if method == "missforest" else method
