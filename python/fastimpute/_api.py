"""The main entry points."""

from typing import TYPE_CHECKING, Any

from . import _storage
from ._blocks import check_out, draw_blocks, fill_blocks, fit_blocks, in_blocks
from ._drawing import refuse_unless_draws
from ._errors import OptionError, check_count, one_warning
from ._fitting import fit_and_draw, training
from ._loading import load_fitted
from ._methods import DEFAULT, REGISTRY, Method, resolve
from ._model import Model
from ._options import Keywords, Options
from ._table import is_dask, read

if TYPE_CHECKING:
    from typing_extensions import Unpack


def impute(
    X: Any, method: str | Method = DEFAULT, *, out: Any = None, **options: "Unpack[Keywords]"
) -> Any:
    """Fill the gaps in a table.

    Parameters
    ----------
    X : table
        A 2-D array, masked array or nested list; a pandas or polars frame; or an Arrow table.
        A pandas or polars Series is one column, whose rows are taken to be in order.
        NaN, None, nulls and masked cells are gaps. It is not changed. A Dask array or frame, or
        a memory map of over ten million cells, is read in blocks: "mean", "gaussian" and "oli" then
        fit on every row, and other methods on a sample, with a warning that gives its size.
    method : str or options instance, default "auto"
        A name from `methods`, or a method with options, such as ``OLI(ridge=0.1)``.
    out : ndarray, optional
        For an array: another of its shape and dtype, such as a memory map, to hold the result.
    **options
        The options under "Other Parameters".

    Returns
    -------
    table
        A copy of `X`, of the same type, labels and dtypes, with the gaps filled. Categories,
        booleans and text with few levels get a level that was observed. Identifiers, free text,
        dates, tick boxes and columns with no observed value keep their gaps. For a Dask
        collection the fit is done at once, and the result is lazy.

    Warns
    -----
    DataWarning
        Once, with a line for each finding: gaps that are left, outliers, blanks that may mean
        "none", and levels that differ only in case.

    Other Parameters
    ----------------
    seed : int or None, default 0
        The same seed gives the same bits at any thread count. None draws a fresh one.
    n_threads : int, optional
        By default, the CPUs that the process may use, capped by a container's CPU quota and by
        ``OMP_NUM_THREADS``.
    standardize : bool, default True
        Work on columns centred and scaled by their observed values. The answer is always in the
        original units.
    categorical : list, optional
        Columns to treat as categories beyond those whose dtype says so, by name or position.
    only : list, optional
        The columns to fill, by name or position. The others keep their gaps, but still predict.
    keep : list, optional
        Columns to pass through, neither filled nor used.
    missing_values : number, text, list or dict, optional
        Other markers of a gap, such as -999: for every column, or as a dict by column.
    bounds : "observed", pair, list of pairs or dict, optional
        Limits for filled values: each column's observed range, one ``(low, high)`` for all
        columns, one for each, or a dict from column to pair. None in a pair leaves that end open.
    round_integers : bool, default False
        Also round in float columns that hold only whole numbers. Integer dtypes always stay so.
    time : column, index level or bool, optional
        What puts the rows in order, so that "auto" fills a gap from earlier and later rows too.
        True says that they are in order and evenly spaced; False, to ignore their order. By
        default: dates in the index or in a column, or a named index level. A fill then looks at
        later rows, so split a table before you fill it to test a forecast.
    group : column, index level or list of them, optional
        What tells one series from another. By default, the labels that best separate them.
    max_gap : int, text or timedelta, optional
        Leave the runs of gaps that are longer than so many rows, or than a duration such as "2h".
    detection_limit : number, "observed", "marked" or dict, optional
        Says that gaps are values too small to measure: below this number, or below their column's
        least observed value. A dict gives either for some columns. "marked" reads cells such as
        "<0.05" and ">200", each with its own limit, and takes blanks for ordinary gaps. Only for
        "auto" and "gaussian".
    progress : bool, optional
        Show a progress bar. By default, only on a terminal or in a notebook, after two seconds.

    Examples
    --------
    >>> import fastimpute as fi
    >>> fi.impute([[1, 2], [2, 4], [3, None], [4, 8], [5, 10]]).round(2)[2]
    array([3., 6.])
    """
    method = resolve(method)
    checked = Options.parse(options, method)
    check_out(X, out)
    if blocks := in_blocks(X):
        with one_warning():
            fitted = fit_blocks(blocks, method, checked)
            return fill_blocks(blocks, fitted, checked, out, were_fitted=True)
    with training(read(X, checked), method, checked) as trained:
        filled = trained.filled()
    if out is None:
        return filled
    out[:] = filled
    return out


def draw(
    X: Any, n: int = 20, method: str | Method = DEFAULT, **options: "Unpack[Keywords]"
) -> list[Any]:
    """Complete a table in several plausible ways, for multiple imputation.

    `impute` gives each gap its best guess, which makes an analysis too sure of itself. Analyse
    each of these tables instead, and combine the results with `pool`.

    Parameters
    ----------
    X : table
        As for `impute`. Include every column that the analysis will use. A Dask collection is
        fitted at once, and its tables are lazy.
    n : int, default 20
        The number of tables. `pool` says if more are needed; the first ones then stay the same.
    method : str or options instance, default "auto"
        One of "auto", "boosting", "gaussian", "ppca" and "mice".
    **options
        As for `impute`.

    Returns
    -------
    list of tables
        Each like the result of `impute`. A row's gaps are drawn jointly, and the model's own
        error differs between tables. Numbers have their column's decimals, and are never negative
        if it never is.

    Examples
    --------
    >>> import fastimpute as fi
    >>> X = fi.simulate.netlab_mixture(200, 5)
    >>> X[:40, 0] = float("nan")
    >>> first, second = fi.draw(X, 2)
    >>> int((first != second).sum())
    40
    """
    if isinstance(n, str | Method):
        raise OptionError(f"n, the number of tables, comes second. Call draw(X, method={n!r}).")
    method = resolve(method)
    checked = Options.parse(options, method)
    check_count("n", n)
    if is_dask(X) and (blocks := in_blocks(X)):
        refuse_unless_draws(method)
        with one_warning():
            fitted = fit_blocks(blocks, method, checked)
            return draw_blocks(blocks, fitted, n, checked, were_fitted=True)
    return fit_and_draw(read(X, checked), n, method, checked)


def fit(X: Any, method: str | Method = DEFAULT, **options: "Unpack[Keywords]") -> Model:
    """Learn from a table, to fill other rows later.

    Parameters
    ----------
    X : table
        As for `impute`. It need not have gaps: every column is modelled.
    method : str or options instance, default "auto"
        As for `impute`.
    **options
        As for `impute`. The model keeps them.

    Returns
    -------
    Model
        With ``transform``, ``draw``, ``diagnostics`` and ``save``.

    Examples
    --------
    >>> import fastimpute as fi
    >>> model = fi.fit([[k, 2 * k] for k in range(100)], "gaussian")
    >>> model.transform([[7, None]]).round()
    array([[ 7., 14.]])
    """
    method = resolve(method)
    checked = Options.parse(options, method)
    if blocks := in_blocks(X):
        return Model(fit_blocks(blocks, method, checked), checked)
    with training(read(X, checked), method, checked, "keep") as trained:
        return Model(trained.model(), checked)


def load(path: _storage.PathLike) -> Model:
    """Open a model that `Model.save` wrote. The file holds no code, and none is run.

    Parameters
    ----------
    path : str or path
        The model file.

    Returns
    -------
    Model

    Raises
    ------
    ValueError
        If the file is cut short, was edited, or has a newer format.

    Examples
    --------
    >>> import fastimpute as fi
    >>> fi.fit([[1], [3]], "mean").save("model.npz")
    >>> fi.load("model.npz").transform([[None]])
    array([[2.]])
    """
    return Model(load_fitted(path))


def methods() -> list[str]:
    """List the names of the methods.

    Returns
    -------
    list of str

    Examples
    --------
    >>> import fastimpute as fi
    >>> fi.methods()[:3]
    ['auto', 'mean', 'median']
    """
    return list(REGISTRY)
