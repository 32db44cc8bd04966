"""The gap patterns of Wasito and Mirkin (2006), section 4.3."""

import math

import numpy as np

from .._errors import OptionError, check_count, check_number
from .._typing import Mask, Seed

Shape = tuple[int, int]
Range = tuple[float, float]


def random_gaps(shape: Shape, share: float, *, seed: Seed = 0) -> Mask:
    """Hide cells anywhere, all equally likely.

    Parameters
    ----------
    shape : (int, int)
        Of the table.
    share : float
        Of the cells to hide, rounded to a whole number of them.
    seed : int, Generator or None, default 0
        Of the random numbers.

    Returns
    -------
    ndarray of bool
        True where hidden.

    References
    ----------
    .. [1] Wasito, I. and Mirkin, B. (2006). Nearest neighbours in least-squares data imputation
       algorithms with different missing patterns. Computational Statistics & Data Analysis 50(4),
       926-949.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> hidden = simulate.random_gaps((200, 20), 0.05)
    >>> round(float(hidden.mean()), 2)
    0.05
    """
    return _scatter(shape, _count_cells(shape, share), np.random.default_rng(seed))


def restricted_gaps(
    shape: Shape,
    share: float,
    *,
    row_share: float | Range | None = None,
    column_share: float | Range | None = None,
    seed: Seed = 0,
) -> Mask:
    """Hide cells only where some rows meet some columns, like skipped sensitive questions.

    Parameters
    ----------
    shape : (int, int)
        Of the table.
    share : float
        Of all the table's cells to hide.
    row_share, column_share : float or (float, float), optional
        The share of rows and of columns that may have gaps, or a range to draw it from. The
        defaults are the paper's, which depend on `share`: up to 1%, 25-50% of the rows and 10-50%
        of the columns; up to 5%, 25-50% and 20-50%; above that, 40-80% and 25-50%.
    seed : int, Generator or None, default 0
        Of the random numbers.

    Returns
    -------
    ndarray of bool
        True where hidden.

    References
    ----------
    .. [1] Wasito, I. and Mirkin, B. (2006). Nearest neighbours in least-squares data imputation
       algorithms with different missing patterns. Computational Statistics & Data Analysis 50(4),
       926-949.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> hidden = simulate.restricted_gaps((200, 20), 0.05)
    >>> round(float(hidden.mean()), 2)
    0.05
    """
    n_hidden, rng = _count_cells(shape, share), np.random.default_rng(seed)
    if row_share is None:
        row_share = (0.25, 0.5) if share <= 0.05 else (0.4, 0.8)
    if column_share is None:
        column_share = (0.1 if share <= 0.01 else 0.2 if share <= 0.05 else 0.25), 0.5
    fewest_rows, most_rows = _counts("row_share", row_share, shape[0])
    fewest_columns, most_columns = _counts("column_share", column_share, shape[1])
    if n_hidden > most_rows * most_columns:
        raise OptionError(
            f"A share of {share:g} is {n_hidden} cells, which do not fit in {most_rows} rows by "
            f"{most_columns} columns. Lower share, or raise row_share or column_share."
        )
    n_columns = rng.integers(max(fewest_columns, math.ceil(n_hidden / most_rows)), most_columns + 1)
    n_rows = rng.integers(max(fewest_rows, math.ceil(n_hidden / n_columns)), most_rows + 1)
    return _in_block(shape, _scatter((int(n_rows), int(n_columns)), n_hidden, rng), rng)


def merged_from_one(
    shape: Shape, share: float, *, column_share: float = 0.3, seed: Seed = 0
) -> Mask:
    """Hide a whole block, as if one of two merged databases lacked some columns.

    Parameters
    ----------
    shape : (int, int)
        Of the table.
    share : float
        Of all the table's cells to hide, rounded to whole rows of the block.
    column_share : float, default 0.3
        Of the columns that the smaller database lacks.
    seed : int, Generator or None, default 0
        Of the random numbers.

    Returns
    -------
    ndarray of bool
        True where hidden.

    References
    ----------
    .. [1] Wasito, I. and Mirkin, B. (2006). Nearest neighbours in least-squares data imputation
       algorithms with different missing patterns. Computational Statistics & Data Analysis 50(4),
       926-949.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> hidden = simulate.merged_from_one((200, 20), 0.05)
    >>> round(float(hidden.mean()), 2)
    0.05
    """
    n_hidden = _count_cells(shape, share)
    n_columns, _ = _counts("column_share", column_share, shape[1])
    n_rows = round(n_hidden / n_columns)
    if n_rows >= shape[0] or (n_rows == 0 and share > 0):
        raise OptionError(
            f"A share of {share:g} in {n_columns} columns takes {n_rows} of the {shape[0]} rows, "
            "but both databases need some. Change share or column_share."
        )
    return _in_block(shape, np.ones((n_rows, n_columns), dtype=bool), np.random.default_rng(seed))


def merged_from_both(shape: Shape, share: float, *, seed: Seed = 0) -> Mask:
    """Hide two blocks, as if each of two merged databases lacked columns of the other.

    The first 60% to 80% of the rows lack the first columns, and the rest lack the last.

    Parameters
    ----------
    shape : (int, int)
        Of the table.
    share : float
        Of the cells to hide. Blocks are whole columns, so it is met as nearly as those allow; it
        must be worth at least one column, within a third.
    seed : int, Generator or None, default 0
        Of the random numbers.

    Returns
    -------
    ndarray of bool
        True where hidden.

    References
    ----------
    .. [1] Wasito, I. and Mirkin, B. (2006). Nearest neighbours in least-squares data imputation
       algorithms with different missing patterns. Computational Statistics & Data Analysis 50(4),
       926-949.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> hidden = simulate.merged_from_both((200, 20), 0.05)
    >>> round(float(hidden.mean()), 2)
    0.05
    """
    n_hidden, rng = _count_cells(shape, share), np.random.default_rng(seed)
    n_rows, n_columns = shape
    fewest, most = _counts("the first database", (0.6, 0.8), n_rows)
    n_first = int(rng.integers(fewest, most + 1))
    n_second = n_rows - n_first
    first = np.arange(1, max((n_hidden - n_second) // n_first, 1) + 1)
    second = np.maximum(np.rint((n_hidden - first * n_first) / max(n_second, 1)), 1).astype(int)
    possible = np.flatnonzero(first + second < n_columns)
    if n_second == 0 or 1.5 * n_hidden < n_rows or len(possible) == 0:
        raise OptionError(
            f"A share of {share:g} cannot be met in a table of shape {shape}: each database must "
            f"lack a column (a share of {1 / n_columns:.3g}), and both must keep one in common."
        )
    choice = rng.choice(possible)
    mask = np.zeros(shape, dtype=bool)
    mask[:n_first, : first[choice]] = mask[n_first:, -second[choice] :] = True
    return mask


def _count_cells(shape: Shape, share: float) -> int:
    if not isinstance(shape, tuple | list) or len(shape) != 2:
        raise OptionError("shape must be (rows, columns), such as table.shape.")
    check_count("shape[0]", shape[0])
    check_count("shape[1]", shape[1])
    check_number("share", share, 0, 1)
    return round(share * shape[0] * shape[1])


def _counts(name: str, share: float | Range, total: int) -> tuple[int, int]:
    """Turn a share, or a range of them, into the fewest and most of `total` items: 1 at least."""
    low, high = share if isinstance(share, tuple | list) else (share, share)
    check_number(name, low, 0, 1)
    check_number(name, high, low, 1)
    return max(round(low * total), 1), max(round(high * total), 1)


def _scatter(shape: Shape, n_hidden: int, rng: np.random.Generator) -> Mask:
    mask = np.zeros(shape, dtype=bool)
    mask.flat[rng.choice(mask.size, n_hidden, replace=False)] = True
    return mask


def _in_block(shape: Shape, block: Mask, rng: np.random.Generator) -> Mask:
    rows, columns = (rng.permutation(shape[k])[: block.shape[k]] for k in (0, 1))
    mask = np.zeros(shape, dtype=bool)
    mask[np.ix_(rows, columns)] = block
    return mask
