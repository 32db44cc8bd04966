"""Figures of an `ErrorReport`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from .._errors import counted
from .._reject import ErrorReport
from ._colours import BLUE, GREY, VERMILION
from ._style import labelled


def error_matrix(report: ErrorReport, *, ax: Axes | None = None) -> Axes:
    """Draw each reference row's error under each pattern. Stripes mark hard rows and patterns.

    Parameters
    ----------
    report : ErrorReport
    ax : Axes, optional

    Returns
    -------
    Axes

    References
    ----------
    .. [1] Bak, N. and Hansen, L. K. (2016). Data Driven Estimation of Imputation Error: A Strategy
       for Imputation with a Reject Option. PLoS ONE 11(10).

    Examples
    --------
    >>> import fastimpute as fi
    >>> from fastimpute import plot
    >>> X = fi.simulate.netlab_mixture(200, 5)
    >>> X[:40, 0] = X[30:60, 1] = float("nan")
    >>> report = fi.estimate_error(X, "gaussian")
    >>> axes = plot.error_matrix(report)
    """
    rows = "Simulated row" if report.simulated else "Complete row"
    ax = labelled(ax, "Errors of the trials", "Pattern, fewest gaps first", rows)
    top = float(np.quantile(report.matrix, 0.99))  # one wild row must not darken the rest
    image = ax.imshow(report.matrix, aspect="auto", vmin=0, vmax=top or None, cmap="magma")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.figure.colorbar(image, ax=ax, label="True error", extend="max")
    return ax


def principal_plane(report: ErrorReport, threshold: float, *, ax: Axes | None = None) -> Axes:
    """Draw the complete, accepted and rejected rows on the first two principal components.

    A ring marks a row with an extrapolated fill.

    Parameters
    ----------
    report : ErrorReport
    threshold : float
        The largest estimated error to accept.
    ax : Axes, optional

    Returns
    -------
    Axes

    References
    ----------
    .. [1] Bak, N. and Hansen, L. K. (2016). Data Driven Estimation of Imputation Error: A Strategy
       for Imputation with a Reject Option. PLoS ONE 11(10).

    Examples
    --------
    >>> import fastimpute as fi
    >>> from fastimpute import plot
    >>> X = fi.simulate.netlab_mixture(200, 5)
    >>> X[:40, 0] = X[30:60, 1] = float("nan")
    >>> report = fi.estimate_error(X, "gaussian")
    >>> axes = plot.principal_plane(report, 0.5)
    """
    scores, accepted = report.principal_scores(), report.accept(threshold)
    ax = labelled(ax, f"Rows at threshold {threshold:g}", "First component", "Second component")
    size = float(np.clip(6000 / len(scores), 3, 24))
    for name, rows, colour, marker in [
        ("Complete", ~report.incomplete, GREY, "."),
        ("Accepted", report.incomplete & accepted, BLUE, "o"),
        ("Rejected", ~accepted, VERMILION, "x"),
    ]:
        across, up = scores[rows, 0], scores[rows, 1]
        label = f"{name} ({rows.sum():,})"
        ax.scatter(across, up, size, colour, marker=marker, alpha=0.7, label=label)
    if (is_beyond := report._flags.any(axis=1)).any():
        across, up = scores[is_beyond].T
        label = f"Extrapolated ({is_beyond.sum():,})"
        ax.scatter(across, up, 3 * size, "none", edgecolors="black", linewidths=0.5, label=label)
    ax.legend()
    return ax


def estimated_against_true(report: ErrorReport, *, ax: Axes | None = None) -> Axes:
    """Draw the true error of reference rows against their estimate, with its mean in bins.

    Parameters
    ----------
    report : ErrorReport
    ax : Axes, optional

    Returns
    -------
    Axes

    References
    ----------
    .. [1] Bak, N. and Hansen, L. K. (2016). Data Driven Estimation of Imputation Error: A Strategy
       for Imputation with a Reject Option. PLoS ONE 11(10).

    Examples
    --------
    >>> import fastimpute as fi
    >>> from fastimpute import plot
    >>> X = fi.simulate.netlab_mixture(200, 5)
    >>> X[:40, 0] = X[30:60, 1] = float("nan")
    >>> report = fi.estimate_error(X, "gaussian")
    >>> axes = plot.estimated_against_true(report)
    """
    ax = labelled(ax, "Estimates on rows with a known error", "Estimated error", "True error")
    _note_extrapolated(report, ax)
    estimated, true = report.validation
    alpha = float(np.clip(600 / len(true), 0.06, 0.8))
    ax.scatter(estimated, true, 6, BLUE, alpha=alpha, linewidths=0, rasterized=True)
    bins = np.array_split(np.argsort(estimated), min(12, len(true)))
    means = [[errors[one].mean() for one in bins] for errors in (estimated, true)]
    ax.plot(*means, "o-", color=VERMILION, markersize=4, label="Mean of each bin")
    ax.axline((0, 0), slope=1, color=GREY, linestyle="--", label="Equal")
    right, top = np.quantile(report.validation, 0.995, axis=1) * 1.15
    ax.set(xlim=(0, right or 1), ylim=(0, top or 1))
    ax.legend(loc="upper left")
    return ax


def threshold_curve(report: ErrorReport, *, ax: Axes | None = None) -> Axes:
    """Draw the true RMSE of the reference rows that each threshold would accept and reject.

    Parameters
    ----------
    report : ErrorReport
    ax : Axes, optional

    Returns
    -------
    Axes

    References
    ----------
    .. [1] Bak, N. and Hansen, L. K. (2016). Data Driven Estimation of Imputation Error: A Strategy
       for Imputation with a Reject Option. PLoS ONE 11(10).

    Examples
    --------
    >>> import fastimpute as fi
    >>> from fastimpute import plot
    >>> X = fi.simulate.netlab_mixture(200, 5)
    >>> X[:40, 0] = X[30:60, 1] = float("nan")
    >>> report = fi.estimate_error(X, "gaussian")
    >>> axes = plot.threshold_curve(report)
    """
    ax = labelled(ax, "The effect of the threshold", "Threshold on the estimated error", "RMSE")
    _note_extrapolated(report, ax)
    curve = report.threshold_curve()
    ax.plot(curve.thresholds, curve.rejected_rmse, "--", color=VERMILION, label="Rejected rows")
    ax.plot(curve.thresholds, curve.accepted_rmse, color=BLUE, label="Accepted rows")
    ax.set_ylim(bottom=0)
    ax.legend()
    return ax


def learning_curve(
    report: ErrorReport,
    sizes: ArrayLike | None = None,
    n_repeats: int = 20,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the errors against the number of reference rows. Flat ends mean there were enough.

    Parameters
    ----------
    report : ErrorReport
    sizes, n_repeats
        As for `ErrorReport.learning_curve`.
    ax : Axes, optional

    Returns
    -------
    Axes

    References
    ----------
    .. [1] Bak, N. and Hansen, L. K. (2016). Data Driven Estimation of Imputation Error: A Strategy
       for Imputation with a Reject Option. PLoS ONE 11(10).

    Examples
    --------
    >>> import fastimpute as fi
    >>> from fastimpute import plot
    >>> X = fi.simulate.netlab_mixture(200, 5)
    >>> X[:40, 0] = X[30:60, 1] = float("nan")
    >>> report = fi.estimate_error(X, "gaussian")
    >>> axes = plot.learning_curve(report, [30, 60], n_repeats=2)
    """
    curve = report.learning_curve(sizes, n_repeats)
    ax = labelled(ax, "Learning curve", "Reference rows", "RMSE")
    ax.plot(curve.sizes, curve.true_rmse, "o-", color=BLUE, label="True errors")
    ax.plot(curve.sizes, curve.estimated_rmse, "s--", color=VERMILION, label="Estimated errors")
    ax.set_ylim(0, 1.1 * curve.true_rmse.max() or 1)
    ax.legend()
    return ax


def similarity_grid(report: ErrorReport, *, ax: Axes | None = None) -> Axes:
    """Draw how far the estimate misses for each gamma and delta, and mark the pair in use.

    Parameters
    ----------
    report : ErrorReport
    ax : Axes, optional

    Returns
    -------
    Axes

    References
    ----------
    .. [1] Bak, N. and Hansen, L. K. (2016). Data Driven Estimation of Imputation Error: A Strategy
       for Imputation with a Reject Option. PLoS ONE 11(10).

    Examples
    --------
    >>> import fastimpute as fi
    >>> from fastimpute import plot
    >>> X = fi.simulate.netlab_mixture(200, 5)
    >>> X[:40, 0] = X[30:60, 1] = float("nan")
    >>> report = fi.estimate_error(X, "gaussian")
    >>> axes = plot.similarity_grid(report)
    """
    ax = labelled(ax, "Search for the similarity scales", "δ, between rows", "γ, between patterns")
    gammas, deltas, misses = report.grid
    mesh = ax.pcolormesh(deltas, gammas, misses, cmap="viridis")
    ax.scatter(report.delta, report.gamma, 90, "none", edgecolors="white", linewidths=2)
    ax.figure.colorbar(mesh, ax=ax, label="RMSE of the estimate")
    return ax


def _note_extrapolated(report: ErrorReport, ax: Axes) -> None:
    """Say that the reference rows do not stand for every filled one."""
    if n_rows := int(report._flags.any(axis=1).sum()):
        text = f"Says nothing of {counted(n_rows, 'extrapolated row')}"
        ax.text(0.98, 0.02, text, transform=ax.transAxes, ha="right", color=VERMILION)
