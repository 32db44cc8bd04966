"""What the kernels return. The bindings build these by name; the C++ headers give the formulas."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats, Indices, Mask

# By name: the items of every column end to end, and where each column's end.
Parts: TypeAlias = dict[str, tuple[NDArray[Any], Indices]]


class Estimates(NamedTuple):
    """One value for each gap of a table, in row-major order.

    NaN means that the method had nothing to go on. `is_fallback` marks the values that it took
    from a lesser estimate of its own.
    """

    values: Floats
    is_fallback: Mask | bool = False


class Trace(NamedTuple):
    """The figure that a fit watches, once an iteration, and whether it settled."""

    history: list[float]
    converged: bool


class Sums(NamedTuple):
    """The moments of some rows z, which add up over any split of a table."""

    n_rows: float
    total: Floats  # Σ z
    cross: Floats  # Σ z zᵀ
    log_determinant: float  # Σ log det P_mm, of the precision in each row's gaps


class GaussianFit(NamedTuple):
    mean: Floats
    precision: Floats
    shrinkage: float
    trace: Trace


class MixtureFit(NamedTuple):
    log_weights: Floats
    means: Floats
    precisions: Floats
    trace: Trace


class OliFit(NamedTuple):
    mean: Floats
    residual_weights: Floats
    trace: Trace


class IrmiFit(NamedTuple):
    start: Floats
    slopes: Floats
    intercepts: Floats
    diverged: bool
    trace: Trace


class MiceFit(NamedTuple):
    slopes: Floats
    intercepts: Floats
    n_observed: Indices
    predictions: Floats
    values: Floats
    raw_values: Floats
    gap_values: Floats


class StepFit(NamedTuple):
    """One regression of a chain, with what scikit-learn's estimators keep as attributes."""

    column: int
    predictors: Indices
    slopes: Floats  # for every column
    intercept: float
    means: Floats  # of the predictors, and last the target
    is_from_rows: bool  # and not from their moments
    singular_values: Floats
    covariance: Floats
    rank: int
    noise_precision: float
    weight_precision: float
    n_iter: int


class Overlap(NamedTuple):
    """A row for each input, in which each target has a run of values."""

    counts: (
        Floats  # of its gaps: below its observed rows, above them, and in levels that never have it
    )
    evidence: Floats  # the same; −log of the probability under gaps at random


class Axes(NamedTuple):
    variances: Floats
    directions: Floats  # one a row


class PpcaFit(NamedTuple):
    mean: Floats
    loadings: Floats
    noise: float
    trace: Trace


class SoftImputeFit(NamedTuple):
    gap_values: Floats
    axes: Floats  # the right singular vectors, then the spare directions
    singular_values: Floats
    trace: Trace


class FactorFit(NamedTuple):
    loadings: Floats  # one factor a row
    n_steps: Floats
    score_limits: Floats
    trace: Trace


class Neighbours(NamedTuple):
    """A row for each target, or for each of its gaps, nearest first; −1 and NaN where none is."""

    rows: Indices
    squared_distances: Floats


class MissForestFit(NamedTuple):
    gap_values: Floats
    trace: Trace


class Forests(NamedTuple):
    edges: Floats
    nodes: NDArray[np.int32]
    roots: Indices


class StackFit(NamedTuple):
    encodings: Parts
    models: Parts
    donor_places: NDArray[np.float32]
    products: Floats  # for each column, of its three stages' errors on held rows
    counts: Indices  # of those rows
    absent: NDArray[np.uint64]  # up to 64 columns × held rows: a bit for each input that it lacked
