"""Figures, on matplotlib. Each function draws on given or new axes, and returns them."""

from .._errors import needs_extra

with needs_extra("study"):
    from ._comparison import imputed_against_observed, imputed_against_true, results
    from ._data import amount_missing, columns, missingness, probability_curve
    from ._reject import (
        error_matrix,
        estimated_against_true,
        learning_curve,
        principal_plane,
        similarity_grid,
        threshold_curve,
    )
    from ._series import series

__all__ = [
    "amount_missing",
    "columns",
    "error_matrix",
    "estimated_against_true",
    "imputed_against_observed",
    "imputed_against_true",
    "learning_curve",
    "missingness",
    "principal_plane",
    "probability_curve",
    "results",
    "series",
    "similarity_grid",
    "threshold_curve",
]
