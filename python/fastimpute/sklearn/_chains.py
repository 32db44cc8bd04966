"""The two ways to run IterativeImputer's steps: natively, or through any estimator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri
from sklearn.base import clone
from sklearn.linear_model import BayesianRidge, LinearRegression, Ridge

from .. import _native
from .._context import Context
from .._native.prepared import HasNativeModel, prepared
from .._native.results import StepFit
from .._typing import Floats, Indices, Mask

_BAYESIAN_OPTIONS = ["alpha_1", "alpha_2", "lambda_1", "lambda_2", "alpha_init", "lambda_init"]
_BAYESIAN_OPTIONS += ["max_iter", "tol"]

# Beyond this, squares of squares leave float64's range.
_LARGEST_NATIVE = 1e60

Chooser = Callable[[int], Indices]  # of a column's predictors
Randomness: TypeAlias = np.random.RandomState | None  # None where values are predicted, not drawn


class Step(NamedTuple):
    """One entry of ``imputation_sequence_``."""

    feat_idx: int
    neighbor_feat_idx: Indices
    estimator: Any


class Setup(NamedTuple):
    """An unfitted estimator, and each column's first value and bounds."""

    estimator: Any
    start: Floats
    lower: Floats
    upper: Floats


class Chain(ABC):
    """Regressions of one column after another. Tables mark gaps with NaN."""

    _setup: Setup

    @abstractmethod
    def fit_round(self, columns: Indices, choose: Chooser | None) -> None:
        """Refit each column in turn, on the chosen ones or all others, and overwrite its gaps."""

    @abstractmethod
    def gap_values(self) -> Floats:
        """Copy the fitted table's current gap values, in row-major order."""

    @abstractmethod
    def finish(self) -> None:
        """Let go of the fitted table."""

    @abstractmethod
    def steps(self) -> list[Step]:
        """List the fitted estimators."""

    def replay(self, table: Floats, random_state: Randomness) -> Floats:
        """Give another table's gap values. With `random_state`, they are drawn."""
        is_gap = np.isnan(table)
        cells = np.where(is_gap, self._setup.start, table)
        for step in self.steps():
            self._apply(step, cells, is_gap, random_state)
        return cells[is_gap]

    def _apply(self, step: Step, cells: Floats, is_gap: Mask, random_state: Randomness) -> None:
        column, predictors, estimator = step
        rows = is_gap[:, column]
        if not rows.any():
            return
        features = cells[np.ix_(rows, predictors)]
        bounds = self._setup.lower[column], self._setup.upper[column]
        if random_state is None:
            cells[rows, column] = np.ravel(estimator.predict(features)).clip(*bounds)
        else:
            means, deviations = estimator.predict(features, return_std=True)
            cells[rows, column] = _draw(random_state, *bounds, means, deviations)


class EstimatorChain(Chain):
    """Any regressor, through its public methods. With `random_state`, values are drawn."""

    def __init__(
        self, table: Floats, setup: Setup, random_state: Randomness, fit_options: Mapping[str, Any]
    ) -> None:
        self._setup, self._random_state, self._fit_options = setup, random_state, fit_options
        self._is_gap = np.isnan(table)
        self._cells = np.where(self._is_gap, setup.start, table)
        self._steps: list[Step] = []

    def fit_round(self, columns: Indices, choose: Chooser | None) -> None:
        every = np.arange(self._cells.shape[1])
        for column in columns:
            predictors = choose(column) if choose else np.delete(every, column)
            rows, estimator = ~self._is_gap[:, column], clone(self._setup.estimator)
            features, target = self._cells[np.ix_(rows, predictors)], self._cells[rows, column]
            estimator.fit(features, target, **self._fit_options)
            self._steps.append(Step(column, predictors, estimator))
            self._apply(self._steps[-1], self._cells, self._is_gap, self._random_state)

    def gap_values(self) -> Floats:
        return self._cells[self._is_gap]

    def finish(self) -> None:
        del self._cells, self._is_gap, self._fit_options

    def steps(self) -> list[Step]:
        return self._steps


def _draw(
    rng: np.random.RandomState, lower: float, upper: float, means: Floats, deviations: Floats
) -> Floats:
    """Draw from normals cut at the bounds. A mean beyond a bound gives that bound.

    Like `scipy.stats.truncnorm`, this takes the quantile of one uniform number for each value.
    """
    values: Floats = np.clip(means, lower, upper)
    drawn = (values == means) & (deviations > 0)
    means, deviations = means[drawn], deviations[drawn]
    shares = rng.uniform(size=len(means))
    cut_below, cut_above = ndtr((lower - means) / deviations), ndtr((means - upper) / deviations)
    mass = 1 - cut_below - cut_above
    below, above = cut_below + shares * mass, cut_above + (1 - shares) * mass
    # The smaller tail keeps its digits.
    scores = np.copysign(ndtri(np.minimum(below, above)), below - above)
    values[drawn] = (means + deviations * scores).clip(lower, upper)
    return values


class NativeChain(Chain, HasNativeModel):
    """A linear estimator, fitted from one maintained Gram matrix of the centred table.

    With `random_state`, values are drawn.
    """

    def __init__(
        self, table: Floats, setup: Setup, random_state: Randomness, rule: _native.LinearEstimator
    ) -> None:
        self._setup, self._rule, self._context = setup, rule, Context()
        self._random_state = random_state
        summary = _native.summarise_columns(table, self._context)
        is_constant = summary["minimum"] == summary["maximum"]
        self._centre = np.where(is_constant, summary["minimum"], summary["mean"])
        centred = self._centred(table)
        self._columns = centred.gap_columns()
        self._chained = _native.ChainedTable(centred, setup.start - self._centre, self._context)
        self._fits: list[StepFit] = []
        self._steps: list[Step] = []

    def fit_round(self, columns: Indices, choose: Chooser | None) -> None:
        lower, upper = self._setup.lower - self._centre, self._setup.upper - self._centre
        stream = self._random_state
        self._fits += self._chained.run_round(
            columns,
            self._rule,
            lower=lower,
            upper=upper,
            choose=choose,
            draw=None if stream is None else partial(self._draw_centred, stream),
            context=self._context,
        )

    def gap_values(self) -> Floats:
        return self._chained.gap_values() + self._centre[self._columns]

    def finish(self) -> None:
        del self._chained, self._columns, self._rule, self._context, self._random_state

    def replay(self, table: Floats, random_state: Randomness) -> Floats:
        if random_state is None:
            centred, context = self._centred(table), Context()
            values = self._native_model(context).fill(centred, context)
            return values + self._centre[centred.gap_columns()]
        if _draws_natively(self._setup.estimator):
            return self._redraw(table, random_state)
        return super().replay(table, random_state)

    def _redraw(self, table: Floats, random_state: np.random.RandomState) -> Floats:
        centred, context = self._centred(table), Context()
        chained = _native.ChainedTable(centred, self._setup.start - self._centre, context)
        for fit in self._fits:
            chained.redraw(fit, partial(self._draw_centred, random_state), context)
        return chained.gap_values() + self._centre[centred.gap_columns()]

    def _draw_centred(
        self, random_state: np.random.RandomState, column: int, means: Floats, deviations: Floats
    ) -> Floats:
        setup, centre = self._setup, self._centre[column]
        lower, upper = setup.lower[column] - centre, setup.upper[column] - centre
        return _draw(random_state, lower, upper, means, deviations)

    @prepared
    def _native_model(self, context: Context) -> _native.ChainModel:
        setup, fits = self._setup, self._fits
        return _native.ChainModel(
            start=setup.start - self._centre,
            lower=setup.lower - self._centre,
            upper=setup.upper - self._centre,
            columns=np.array([fit.column for fit in fits]),
            slopes=np.array([fit.slopes for fit in fits]).reshape(len(fits), len(setup.start)),
            intercepts=np.array([fit.intercept for fit in fits]),
        )

    def steps(self) -> list[Step]:
        # Cloning an estimator takes longer than fitting one here, so it waits until asked.
        if not self._steps:
            self._steps = [self._as_step(fit) for fit in self._fits]
        return self._steps

    def _centred(self, table: Floats) -> _native.Table:
        every = np.arange(table.shape[1])
        return _native.Table(table, every, self._centre, np.ones(len(every)), Context())

    def _as_step(self, fit: StepFit) -> Step:
        column, predictors = fit.column, fit.predictors
        estimator = clone(self._setup.estimator)
        estimator.n_features_in_ = len(predictors)
        estimator.coef_ = fit.slopes[predictors]
        estimator.intercept_ = fit.intercept + self._centre[column] - fit.slopes @ self._centre
        if isinstance(estimator, BayesianRidge):
            estimator.alpha_, estimator.lambda_ = fit.noise_precision, fit.weight_precision
            estimator.sigma_, estimator.n_iter_, estimator.scores_ = fit.covariance, fit.n_iter, []
            estimator.X_offset_ = fit.means[:-1] + self._centre[predictors]
            estimator.X_scale_ = np.ones(len(predictors))
        elif isinstance(estimator, Ridge):
            estimator.n_iter_ = None
            estimator.solver_ = "svd" if estimator.solver == "svd" else "cholesky"
        else:
            estimator.singular_, estimator.rank_ = fit.singular_values, fit.rank
        return Step(column, predictors, estimator)


def native_rule(estimator: Any, largest: float, draws: bool) -> _native.LinearEstimator | None:
    """Describe an estimator to the kernels, if they can fit it and, where asked, draw from it."""
    kind = type(estimator)
    if draws and not _draws_natively(estimator):
        return None
    if kind not in (BayesianRidge, Ridge, LinearRegression) or largest > _LARGEST_NATIVE:
        return None
    if not estimator.fit_intercept or getattr(estimator, "positive", False):
        return None
    if kind is BayesianRidge:
        # With a zero among these, the penalty can become zero or infinite.
        has_zero = 0 in (getattr(estimator, name) for name in _BAYESIAN_OPTIONS)
        if estimator.compute_score or estimator.verbose or has_zero:
            return None
        if vars(estimator) != vars(BayesianRidge()):
            _trial_fit(estimator, 1)
        options = {name: getattr(estimator, name) for name in _BAYESIAN_OPTIONS}
        return _native.LinearEstimator.bayesian_ridge(**options)
    _trial_fit(estimator, 1)
    if kind is Ridge:
        is_direct = estimator.solver in ("auto", "cholesky", "svd") and not np.ndim(estimator.alpha)
        return _native.LinearEstimator.ridge(estimator.alpha) if is_direct else None
    # Newer versions drop singular values below `tol`; older ones only those lost to rounding.
    tol = getattr(estimator, "tol", 0)
    heeds_tol = _trial_fit(estimator, tol / 10).rank_ < 2
    return _native.LinearEstimator.least_squares(tol if heeds_tol else 0)


def _draws_natively(estimator: Any) -> bool:
    return type(estimator) is BayesianRidge and _centres_its_deviations()


@cache
def _centres_its_deviations() -> bool:
    """Say if `BayesianRidge` is surest at the predictors' mean. Older versions were so at zero."""
    fitted = BayesianRidge().fit([[4.0], [5], [6], [7]], [1.0, 2, 4, 8])
    at_mean, at_zero = fitted.predict([[5.5], [0]], return_std=True)[1]
    return bool(at_mean < at_zero)


def _trial_fit(estimator: Any, second_scale: float) -> Any:
    """Fit to four points. This lets scikit-learn check the estimator's own parameters."""
    points = np.array([[1, 0], [-1, 0], [0, second_scale], [0, -second_scale]])
    return clone(estimator).fit(points, [1.0, 2, 4, 8])
