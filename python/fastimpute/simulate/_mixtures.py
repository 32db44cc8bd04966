"""The Gaussian mixtures of Wasito and Mirkin (2006), section 4.2."""

import numpy as np

from .._errors import OptionError, check_count, check_flag, check_number
from .._typing import Floats, Seed


def netlab_mixture(
    n_rows: int = 225,
    n_columns: int = 20,
    *,
    n_classes: int = 5,
    scaled: bool = False,
    rank: int | None = None,
    noise_variance: float = 0.1,
    seed: Seed = 0,
) -> Floats:
    """Draw a table from a NetLab Gaussian mixture, or from its scaled form.

    Each class has a standard normal centre and the covariance W Wᵀ + noise_variance · I, where W
    is an identity matrix above a block of ones. These classes overlap in one blot.

    Parameters
    ----------
    n_rows, n_columns : int, default 225 and 20
        The shape. Rows come class by class, in groups as equal as possible.
    n_classes : int, default 5
        The number of Gaussians.
    scaled : bool, default False
        Separate the classes: the i-th draws b between 5 and 15, and multiplies its centre by b and
        its covariance by 0.8 i b.
    rank : int, optional
        The columns of W. By default, as in the paper: ``n_columns - 3``, or half if `scaled`.
    noise_variance : float, default 0.1
        Added to each column.
    seed : int, Generator or None, default 0
        Of the random numbers.

    Returns
    -------
    ndarray of shape (n_rows, n_columns)

    References
    ----------
    .. [1] Wasito, I. and Mirkin, B. (2006). Nearest neighbours in least-squares data imputation
       algorithms with different missing patterns. Computational Statistics & Data Analysis 50(4),
       926-949.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> simulate.netlab_mixture(100, 4).shape
    (100, 4)
    """
    check_count("n_classes", n_classes)
    check_count("n_rows (one for each class)", n_rows, n_classes)
    check_count("n_columns", n_columns)
    check_flag("scaled", scaled)
    check_number("noise_variance", noise_variance)
    if rank is None:
        rank = (n_columns + 1) // 2 if scaled else max(n_columns - 3, 1)
    check_count("rank", rank)
    if rank > n_columns:
        raise OptionError(f"rank is {rank}, but cannot exceed n_columns, which is {n_columns}.")

    rng = np.random.default_rng(seed)
    centres = rng.normal(size=(n_classes, n_columns))
    scores = rng.normal(size=(n_rows, rank))
    deviations = np.sqrt(noise_variance) * rng.normal(size=(n_rows, n_columns))
    deviations[:, :rank] += scores
    deviations[:, rank:] += scores.sum(axis=1, keepdims=True)
    classes = np.arange(n_rows) * n_classes // n_rows
    if scaled:
        factors = rng.uniform(5, 15, size=(n_classes, 1))
        centres *= factors
        deviations *= np.sqrt(0.8 * (classes[:, None] + 1) * factors[classes])
    table: Floats = centres[classes] + deviations
    return table
