from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Protocol, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from .._context import Context
from .._typing import Floats, Indices
from . import results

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
    def take(self, rows: Indices, context: Context, /) -> Table: ...
    def to_float32(self) -> NDArray[np.float32]: ...
    def sum_of_squares(self) -> float: ...
    def to_numpy(self, rows: Indices | None = None) -> Floats: ...

def summarise_columns(values: NDArray[Any], context: Context, /) -> dict[str, Floats]: ...
def measure_overlap(
    values: NDArray[Any], inputs: Indices, targets: Indices, context: Context, /
) -> results.Overlap: ...
def rows_outside(
    values: NDArray[Any], lower: Floats, upper: Floats, context: Context, /
) -> Indices: ...
def take_rows(values: NDArray[Any], rows: Indices, context: Context, /) -> Floats: ...
def rows_with_gaps(values: NDArray[Any], columns: Indices, context: Context, /) -> Indices: ...
def hash_rows(
    values: NDArray[Any], columns: Indices, first_place: int, context: Context, /
) -> NDArray[np.uint64]: ...

# Cells, sources, codes, centre, scale and groups.
_Numbers: TypeAlias = tuple[NDArray[Any], Indices, Indices, Floats, Floats, Floats]

def sum_groups(
    numbers: _Numbers, n_groups: int, context: Context, /
) -> tuple[Floats, Floats, Floats]: ...
def means_without_rows(
    numbers: _Numbers, counts: Floats, sums: Floats, priors: Floats, context: Context, /
) -> Floats: ...
def column_medians(table: Table, context: Context, /) -> Floats: ...
def leading_eigenvectors(matrix: Floats, most: int, context: Context, /) -> Floats: ...
def cholesky(matrix: Floats, /) -> Floats: ...
def multiply_transposed(a: Floats, b: Floats, context: Context, /) -> Floats: ...
def expectation_cost(table: Table, /) -> float: ...
def invert(matrix: Floats, context: Context, /) -> Floats: ...

class Stopping:
    def __init__(self, max_iter: int, tol: float) -> None: ...

class _Model:
    def fill(self, table: Table, context: Context, /) -> Floats: ...

# Linear models

def sum_observed(table: Table, context: Context, /) -> results.Sums: ...
def sum_solved(
    table: Table, centre: Floats, matrix: Floats, with_covariance: bool, context: Context, /
) -> results.Sums: ...
def fit_gaussian(
    table: Table, shrinkage: float | None, stopping: Stopping, context: Context, /
) -> results.GaussianFit: ...
def fit_gaussian_by_sums(
    observed: results.Sums,
    counts: Floats,
    solve: Callable[[Floats, Floats], results.Sums],
    shrinkage: float | None,
    stopping: Stopping,
    context: Context,
    /,
) -> results.GaussianFit: ...

class GaussianModel(_Model):
    def __init__(self, *, mean: Floats, precision: Floats) -> None: ...

def fit_mixtures(
    table: Table,
    *,
    start: Floats,
    seed_rows: Sequence[Indices],
    prior_covariance: Floats,
    prior_rows: float,
    stopping: Stopping,
    context: Context,
) -> list[results.MixtureFit]: ...

class _Mixture(Protocol):
    @property
    def log_weights(self) -> Floats: ...
    @property
    def means(self) -> Floats: ...
    @property
    def precisions(self) -> Floats: ...

class MixtureModel(_Model):
    def __init__(self, runs: Sequence[_Mixture], /) -> None: ...

class OliOptions:
    def __init__(
        self, *, ridge: float, lasso: float, use_gradient: bool, stopping: Stopping
    ) -> None: ...

class _Fold(Protocol):
    @property
    def table(self) -> Table: ...
    @property
    def positions(self) -> Indices: ...
    @property
    def truth(self) -> Floats: ...

def search_ridge(
    folds: Sequence[_Fold], ridges: Floats, options: OliOptions, regress: bool, context: Context, /
) -> int: ...
def fit_oli(
    table: Table, start: Floats, options: OliOptions, context: Context, /
) -> results.OliFit: ...
def fit_oli_by_sums(
    observed: results.Sums,
    solve: Callable[[Floats, Floats], results.Sums] | None,
    options: OliOptions,
    context: Context,
    /,
) -> results.OliFit: ...

class OliModel(_Model):
    def __init__(
        self, *, mean: Floats, residual_weights: Floats, regress: bool, context: Context
    ) -> None: ...

def draw_normal(
    table: Table,
    mean: Floats,
    precision: Floats,
    counts: Floats,
    n_tables: int,
    seed: int,
    context: Context,
    /,
) -> Floats: ...

# Chained regressions

def fit_irmi(table: Table, stopping: Stopping, context: Context, /) -> results.IrmiFit: ...

class IrmiModel(_Model):
    def __init__(
        self, *, start: Floats, slopes: Floats, intercepts: Floats, n_extra: int
    ) -> None: ...

def choose_predictors(standard: Table, min_correlation: float, context: Context, /) -> Floats: ...
def fit_mice(
    standard: Table,
    raw: Table,
    *,
    predictors: Floats,
    sources: Indices,
    n_sweeps: int,
    n_donors: int,
    seed: int,
    context: Context,
) -> results.MiceFit: ...

class MiceModel:
    def __init__(
        self,
        *,
        slopes: Floats,
        intercepts: Floats,
        n_observed: Indices,
        predictions: Floats,
        values: Floats,
        raw_values: Floats,
        n_sweeps: int,
        n_donors: int,
        sources: Indices,
    ) -> None: ...
    def fill(self, standard: Table, seed: int, context: Context, /) -> Floats: ...

class LinearEstimator:
    @staticmethod
    def ridge(alpha: float, /) -> LinearEstimator: ...
    @staticmethod
    def least_squares(cutoff: float, /) -> LinearEstimator: ...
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
    ) -> LinearEstimator: ...

class ChainedTable:
    def __init__(self, table: Table, start: Floats, context: Context, /) -> None: ...
    def run_round(
        self,
        columns: Indices,
        estimator: LinearEstimator,
        *,
        lower: Floats,
        upper: Floats,
        choose: Callable[[int], Indices] | None,
        draw: Callable[[int, Floats, Floats], Floats] | None,
        context: Context,
    ) -> list[results.StepFit]: ...
    def redraw(
        self,
        step: results.StepFit,
        draw: Callable[[int, Floats, Floats], Floats],
        context: Context,
        /,
    ) -> None: ...
    def gap_values(self) -> Floats: ...

class ChainModel(_Model):
    def __init__(
        self,
        *,
        start: Floats,
        lower: Floats,
        upper: Floats,
        columns: Indices,
        slopes: Floats,
        intercepts: Floats,
    ) -> None: ...

# Factors

def leading_axes(table: Table, count: int, seed: int, context: Context, /) -> results.Axes: ...
def fit_ppca(
    table: Table,
    *,
    mean: Floats,
    loadings: Floats,
    noise: float,
    by_covariance: bool,
    stopping: Stopping,
    context: Context,
) -> results.PpcaFit: ...

class PpcaModel(_Model):
    def __init__(
        self, *, mean: Floats, loadings: Floats, noise: float, context: Context
    ) -> None: ...

def fit_soft_impute(
    table: Table,
    *,
    penalty: float,
    gap_values: Floats,
    axes: Floats,
    gram: Floats | None,
    is_textbook: bool,
    stopping: Stopping,
    seed: int,
    context: Context,
) -> results.SoftImputeFit: ...

class FactorOptions:
    def __init__(
        self, *, n_factors: int, use_ils: bool, gabriel_zamir: bool, stopping: Stopping
    ) -> None: ...

def fit_factors(table: Table, options: FactorOptions, context: Context, /) -> results.FactorFit: ...

class FactorModel:
    def __init__(self, *, loadings: Floats, n_steps: Floats, score_limits: Floats) -> None: ...
    def fill(self, table: Table, context: Context, /) -> results.Estimates: ...

class LocalModel:
    def __init__(
        self,
        *,
        reference: Floats,
        searched: Floats,
        n_neighbours: int,
        rescale: bool,
        options: FactorOptions,
        context: Context,
    ) -> None: ...
    def fill(self, targets: Floats, searched: Floats, context: Context, /) -> results.Estimates: ...

# Neighbours

class SearchRoute:
    QUICKEST: ClassVar[SearchRoute]
    SCAN: ClassVar[SearchRoute]
    PAIRS: ClassVar[SearchRoute]
    TREE: ClassVar[SearchRoute]

class KnnModel:
    def __init__(
        self,
        *,
        reference: Floats,
        n_neighbours: int,
        rescale: bool,
        by_distance: bool,
        context: Context,
    ) -> None: ...
    def fill(self, targets: Floats, context: Context, /) -> Floats: ...
    def nearest(
        self, targets: Floats, per_column: bool, context: Context, route: SearchRoute = ...
    ) -> results.Neighbours: ...

def gower_medians(table: Table, counts: Indices, context: Context, /) -> Floats: ...

class GowerModel(_Model):
    def __init__(self, *, donors: Floats, gap_values: Floats, n_neighbours: int) -> None: ...

class AttentionModel:
    def __init__(
        self,
        *,
        values: Floats,
        warped: Floats,
        baselines: Floats,
        parameters: Floats,
        knots: Floats,
    ) -> None: ...
    def fill(self, table: Table, baselines: Floats, context: Context, /) -> Floats: ...

# Trees

class ForestOptions:
    def __init__(
        self,
        *,
        n_trees: int,
        n_candidates: int,
        extremely_random: bool,
        n_classes: Indices,
        seed: int,
    ) -> None: ...

def fit_missforest(
    table: Table, options: ForestOptions, max_sweeps: int, context: Context, /
) -> results.MissForestFit: ...
def grow_histogram_tree(
    codes: Indices,
    is_ordered: Sequence[bool],
    tallies: Floats,
    most_leaves: int,
    least_weight: float,
    ridge: float,
    /,
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.uint8]]: ...
def grow_forests(
    table: Table, gap_values: Floats, options: ForestOptions, context: Context, /
) -> results.Forests: ...

class ForestModel(_Model):
    def __init__(
        self,
        *,
        edges: Floats,
        nodes: NDArray[np.int32],
        roots: Indices,
        n_classes: Indices,
        order: Indices,
        n_sweeps: int,
    ) -> None: ...

# Error estimates

class _Cases(Protocol):
    @property
    def rows(self) -> Floats: ...
    @property
    def patterns(self) -> Indices: ...
    @property
    def excluded(self) -> Indices: ...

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
    cases: _Cases,
    delta: float,
    context: Context,
    /,
) -> Floats: ...
def search_grid(
    reference: Floats,
    known: Table,
    errors: Floats,
    cases: _Cases,
    step: float,
    size: int,
    context: Context,
    /,
) -> Floats: ...

# Stacks

def correction_gradient(
    parameters: Floats,
    points: Floats,
    row: Floats,
    donor: int,
    values: Floats,
    estimates: Floats,
    is_category: bool,
    huber_delta: float,
    /,
) -> list[float]: ...
def embed_levels(table: Table, encodings: results.Parts, context: Context, /) -> Table: ...
def fit_stacks(
    table: Table,
    *,
    encodings: results.Parts,
    targets: Indices,
    inputs: Indices,
    importance: Floats,
    is_linear_only: Sequence[bool],
    mean: Floats,
    factor: Floats,
    noise: Floats,
    gap_values: Floats,
    limits: Floats,
    settings: object,
    seed: int,
    context: Context,
) -> results.StackFit: ...

class StackModel(_Model):
    def __init__(
        self,
        *,
        encodings: results.Parts,
        models: results.Parts,
        donor_values: NDArray[np.float32],
        donor_places: NDArray[np.float32],
        weights: Floats,
        n_tiles: int,
        context: Context,
    ) -> None: ...
    def intervals(self, table: Table, level: float, context: Context, /) -> Floats: ...
    def draw(
        self, table: Table, counts: Floats, n_tables: int, seed: int, context: Context, /
    ) -> Floats: ...

# Rules

_Linear = tuple[int, Any, Any, float]  # kind, columns, signs, constant
_Lookup = tuple[int, int, int, Floats]  # kind, key, target, entries

def find_rules(
    values: NDArray[Any],
    more: NDArray[Any],
    places: Indices,
    roles: Indices,
    rows: Indices,
    context: Context,
    /,
) -> tuple[list[_Linear], list[_Lookup]]: ...

class RuleBook:
    def __init__(
        self,
        linear: list[_Linear],
        lookups: list[_Lookup],
        n_categories: int,
        weights: Floats,
        chains: bool,
        /,
    ) -> None: ...
    def apply(
        self,
        cells: Floats,
        estimates: Floats,
        limits: Floats,
        task: int,
        joins_rows: bool,
        context: Context,
        /,
    ) -> Floats: ...

# Series. A process is the variances of its 8 parts, then that of its noise.
def smooth(
    process: Floats,
    times: Floats,
    series: Indices,
    values: Floats,
    with_variances: bool,
    context: Context,
) -> tuple[Floats, Floats]: ...
def whitened_products(
    process: Floats,
    times: Floats,
    series: Indices,
    columns: Floats,
    most_leverage: float,
    context: Context,
) -> Floats: ...
def fit_process(
    start: Floats, times: Floats, series: Indices, values: Floats, n_steps: int, context: Context
) -> Floats: ...
def draw_path(
    process: Floats, times: Floats, series: Indices, normals: Floats, context: Context
) -> Floats: ...
def find_neighbours(values: Floats, series: Indices, context: Context) -> Indices: ...
def linked_means(
    values: Floats, links: Indices, decay: float, prior: float, context: Context
) -> Floats: ...
def lagged_sum(
    columns: Floats, inputs: Indices, slopes: Floats, series: Indices, context: Context
) -> Floats: ...

# Limits. The moments are (log of the mass, mean, variance) × cells; the quantiles 1 × cells.
def truncated_moments(lower: Floats, upper: Floats, context: Context, /) -> Floats: ...
def truncated_quantiles(
    lower: Floats, upper: Floats, scores: Floats, context: Context, /
) -> Floats: ...
def condition_on_bounds(
    lower: Floats, upper: Floats, precision: Floats, normals: Floats, context: Context, /
) -> tuple[Floats, Floats, Floats, Floats]: ...
