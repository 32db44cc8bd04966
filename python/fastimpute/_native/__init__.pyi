from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, overload

from numpy.typing import NDArray

from .._context import Context
from .._typing import Floats, Indices, Mask

# One figure an iteration, and whether they converged.
Trace: TypeAlias = tuple[list[float], bool]
# The number of rows, Σ z, Σ z zᵀ, and Σ log det P_mm.
Sums: TypeAlias = tuple[Any, ...]

LOG_OF_ZERO: float
instruction_set: str
compiler: str
eigen_version: str

def cpu_has_avx2_and_fma() -> bool: ...

class Table:
    @overload
    def __init__(self, values: NDArray[Any], context: Context, /) -> None: ...
    @overload
    def __init__(
        self,
        values: NDArray[Any],
        selected: Indices,
        centre: Floats,
        scale: Floats,
        context: Context,
        /,
    ) -> None: ...
    @property
    def n_rows(self) -> int: ...
    @property
    def n_columns(self) -> int: ...
    @property
    def n_gaps(self) -> int: ...
    def gap_rows(self) -> Indices: ...
    def gap_columns(self) -> Indices: ...
    def observed_counts(self) -> Floats: ...
    def extremes(self) -> Floats: ...
    def sum_of_squares(self) -> float: ...
    def to_numpy(self, rows: Indices | None = None) -> Floats: ...

def summarise_columns(values: NDArray[Any], context: Context, /) -> dict[str, Floats]: ...
def column_medians(table: Table, context: Context, /) -> Floats: ...
def fit_gaussian(
    table: Table, shrinkage: float | None, max_iter: int, tol: float, context: Context, /
) -> tuple[Floats, Floats, float, Trace]: ...
def sum_observed(table: Table, context: Context, /) -> Sums: ...
def sum_solved(
    table: Table, centre: Floats, matrix: Floats, with_covariance: bool, context: Context, /
) -> Sums: ...
def fit_gaussian_by_sums(
    observed: Sums,
    counts: Floats,
    solve: Callable[[Floats, Floats], Sums],
    shrinkage: float | None,
    max_iter: int,
    tol: float,
    context: Context,
    /,
) -> tuple[Floats, Floats, float, Trace]: ...
def fit_oli_by_sums(
    observed: Sums,
    solve: Callable[[Floats, Floats], Sums] | None,
    ridge: float,
    lasso: float,
    max_iter: int,
    tol: float,
    context: Context,
    /,
) -> tuple[Floats, Floats, Trace]: ...
def solve_gaps(table: Table, centre: Floats, matrix: Floats, context: Context, /) -> Floats: ...
def estimate_cells(table: Table, centre: Floats, matrix: Floats, context: Context, /) -> Floats: ...
def invert(matrix: Floats, context: Context, /) -> Floats: ...
def fit_mixtures(
    table: Table,
    start: Floats,
    seeds: Sequence[Indices],
    prior_covariance: Floats,
    prior_rows: float,
    max_iter: int,
    tol: float,
    context: Context,
    /,
) -> tuple[tuple[Arrays, ...], list[Trace]]: ...
def fill_mixtures(table: Table, mixtures: Sequence[Arrays], context: Context, /) -> Floats: ...
def fit_attention(
    donors: Arrays, start: Floats, batches: Indices, decay: float, context: Context, /
) -> Floats: ...
def fill_attention(
    places: Table, bases: Floats, donors: Arrays, parameters: Floats, context: Context, /
) -> Floats: ...
def leading_axes(
    table: Table, count: int, seed: int, context: Context, /
) -> tuple[Floats, Floats]: ...
def fit_ppca(
    table: Table,
    mean: Floats,
    loadings: Floats,
    noise: float,
    max_iter: int,
    tol: float,
    context: Context,
    /,
) -> tuple[Floats, Floats, float, Trace]: ...
def fill_ppca(
    table: Table, mean: Floats, loadings: Floats, noise: float, context: Context, /
) -> Floats: ...
def fit_oli(
    table: Table,
    start: Floats,
    *,
    ridge: float,
    lasso: float,
    use_gradient: bool,
    max_iter: int,
    tol: float,
    context: Context,
) -> tuple[Floats, Floats, Trace]: ...
def fill_oli(
    table: Table, mean: Floats, residual_weights: Floats, regress: bool, context: Context, /
) -> Floats: ...
def fit_irmi(
    table: Table, max_iter: int, tol: float, context: Context, /
) -> tuple[Floats, Floats, Floats, bool, Trace]: ...
def fill_irmi(
    table: Table,
    start: Floats,
    slopes: Floats,
    intercepts: Floats,
    n_extra: int,
    context: Context,
    /,
) -> Floats: ...
def nearest(
    reference: Floats, targets: Floats, k: int, rescale: bool, per_column: bool, context: Context, /
) -> tuple[Indices, Floats]: ...
def average_donors(
    reference: Floats, targets: Floats, k: int, rescale: bool, weighted: bool, context: Context, /
) -> Floats: ...

class FactorOptions:
    def __init__(
        self, *, n_factors: int, use_ils: bool, gabriel_zamir: bool, max_iter: int, tol: float
    ) -> None: ...

def fit_factors(
    table: Table, options: FactorOptions, context: Context, /
) -> tuple[Floats, Floats, Floats, Trace]: ...
def fill_factors(
    table: Table, loadings: Floats, n_steps: Floats, reach: Floats, context: Context, /
) -> tuple[Floats, Mask]: ...
def fill_locally(
    fitted: tuple[Floats, Floats],
    searched: tuple[Floats, Floats],
    k: int,
    rescale: bool,
    options: FactorOptions,
    context: Context,
    /,
) -> tuple[Floats, Mask]: ...

class Estimator:
    @staticmethod
    def ridge(alpha: float, /) -> Estimator: ...
    @staticmethod
    def least_squares(cutoff: float, /) -> Estimator: ...
    @staticmethod
    def bayesian_ridge(
        *,
        alpha_1: float,
        alpha_2: float,
        lambda_1: float,
        lambda_2: float,
        alpha_init: float | None,
        lambda_init: float | None,
        max_iter: int,
        tol: float,
    ) -> Estimator: ...

class ChainedTable:
    def __init__(self, table: Table, start: Floats, context: Context, /) -> None: ...
    def step(
        self,
        column: int,
        predictors: Indices,
        estimator: Estimator,
        lower: float,
        upper: float,
        context: Context,
        /,
    ) -> dict[str, Any]: ...
    def gap_values(self) -> Floats: ...

def replay_steps(
    table: Table,
    start: Floats,
    columns: Indices,
    slopes: Floats,
    intercepts: Floats,
    lower: Floats,
    upper: Floats,
    context: Context,
    /,
) -> Floats: ...
def leave_out_mean(
    complete: Table, tried: Indices, patterns: Table, context: Context, /
) -> Floats: ...
def leave_out_gaussian(
    complete: Table, tried: Indices, patterns: Table, context: Context, shrinkage: float, /
) -> Floats: ...
def leave_out_ppca(
    complete: Table,
    tried: Indices,
    patterns: Table,
    context: Context,
    rank: int,
    standardise: bool,
    /,
) -> Floats: ...
def leave_out_knn(
    complete: Table,
    tried: Indices,
    patterns: Table,
    context: Context,
    k: int,
    weighted: bool,
    standardise: bool,
    /,
) -> Floats: ...
def measure_errors(
    differences: Floats, patterns: Table, axes: Floats, context: Context, /
) -> Floats: ...
def mix_patterns(
    known: Table,
    errors: Floats,
    patterns: Table,
    own_errors: Floats | None,
    gamma: float,
    context: Context,
    /,
) -> Floats: ...
def weigh_rows(
    reference: Floats,
    mixed: list[Floats],
    cases: tuple[Floats, Indices, Indices],
    delta: float,
    context: Context,
    /,
) -> Floats: ...
def search_grid(
    reference: Floats,
    known: Table,
    errors: Floats,
    cases: tuple[Floats, Indices, Indices],
    step: float,
    size: int,
    context: Context,
    /,
) -> Floats: ...
def gower_medians(
    donors: Table,
    donor_gap_values: Floats | None,
    minimum: Floats,
    maximum: Floats,
    targets: Table,
    counts: Indices,
    context: Context,
    /,
) -> Floats: ...
def fit_soft_impute(
    table: Table,
    penalty: float,
    gap_values: Floats,
    axes: Floats,
    max_iter: int,
    tol: float,
    seed: int,
    context: Context,
    /,
) -> tuple[Floats, Floats, Floats, Trace]: ...
def choose_predictors(standard: Table, min_correlation: float, context: Context, /) -> Floats: ...

Arrays: TypeAlias = tuple[NDArray[Any], ...]

def fit_mice(
    standard: Table,
    raw: Table,
    predictors: Floats,
    n_sweeps: int,
    n_donors: int,
    seed: int,
    context: Context,
    /,
) -> tuple[Arrays, Floats]: ...
def fill_mice(
    standard: Table, model: Arrays, n_sweeps: int, n_donors: int, seed: int, context: Context, /
) -> Floats: ...

# The number of trees, candidates a split, whether extremely randomised, classes, and the seed.
ForestSettings: TypeAlias = tuple[int, int, bool, Indices, int]

def fit_missforest(
    table: Table, start: Floats, settings: ForestSettings, max_sweeps: int, context: Context, /
) -> tuple[Floats, Trace]: ...
def grow_forests(
    table: Table, gap_values: Floats, settings: ForestSettings, context: Context, /
) -> Arrays: ...
def fill_missforest(
    table: Table,
    start: Floats,
    forests: Arrays,
    n_classes: Indices,
    order: Indices,
    n_sweeps: int,
    context: Context,
    /,
) -> Floats: ...
