"""Figures, on matplotlib. Each function draws on given or new axes, and returns them."""

from .._errors import needs_extra

with needs_extra("study"):
    from ._reject import (
        error_matrix,
        estimated_against_true,
        learning_curve,
        principal_plane,
        similarity_grid,
        threshold_curve,
    )

__all__ = [
    "error_matrix",
    "estimated_against_true",
    "learning_curve",
    "principal_plane",
    "similarity_grid",
    "threshold_curve",
]
