"""The few ways in which registered methods may differ under the contract."""

IGNORE_OTHER_COLUMNS = {"mean", "median"}
DRAW_AT_RANDOM = {"mice"}
# Their fit fills its own table as it goes; `transform` has only the final model.
FILL_WHILE_FITTING = {"mice", "missforest", "soft-impute"}

# Tiny or degenerate tables may leave a method unconverged, which it must survive.
MAY_NOT_CONVERGE = "ignore::fastimpute.ConvergenceWarning"
