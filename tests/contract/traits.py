"""The few ways in which registered methods may differ under the contract."""

IGNORE_OTHER_COLUMNS = {"mean", "median"}
DRAW_AT_RANDOM = set()

# Tiny or degenerate tables may leave a method unconverged, which it must survive.
MAY_NOT_CONVERGE = "ignore::fastimpute.ConvergenceWarning"
