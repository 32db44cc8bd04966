"""How far filled values are from the truth."""

import numpy as np
from numpy.typing import ArrayLike


def imputation_error(truth: ArrayLike, filled: ArrayLike, hidden: ArrayLike) -> float:
    """Measure IE of Wasito and Mirkin (2006): Σ (true − filled)² / Σ true², over hidden cells.

    Parameters
    ----------
    truth, filled : array-like
        The table before its cells were hidden, and after they were filled.
    hidden : array-like of bool
        True where a cell was hidden.

    Returns
    -------
    float
        0 is perfect, and filling with zeros gives 1. The paper quotes it in per cent.

    References
    ----------
    .. [1] Wasito, I. and Mirkin, B. (2006). Nearest neighbours in least-squares data imputation
       algorithms with different missing patterns. Computational Statistics & Data Analysis 50(4),
       926-949.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> simulate.imputation_error([[1, 2.0]], [[1, 1.0]], [[False, True]])
    0.25
    """
    truth, filled, hidden = np.asarray(truth, float), np.asarray(filled, float), np.asarray(hidden)
    if not truth.shape == filled.shape == hidden.shape:
        raise ValueError(
            "truth, filled and hidden must have one shape, "
            f"not {truth.shape}, {filled.shape} and {hidden.shape}."
        )
    if hidden.dtype != bool:
        raise ValueError(f"hidden must be boolean, True where hidden, not {hidden.dtype}.")
    energy = np.square(truth[hidden]).sum()
    if not energy > 0:
        raise ValueError("IE is undefined: the hidden true values are none, all zero, or NaN.")
    return float(np.square(truth[hidden] - filled[hidden]).sum() / energy)
