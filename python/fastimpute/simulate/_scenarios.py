"""The missingness scenarios of Richter et al. (2025)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import OptionError, check_count, check_number, warn
from .._table.labelled import Labelled, Selection
from .._typing import Floats, Mask, Seed


@dataclass(frozen=True)
class Curve:
    """The probability of being hidden, as a score runs from its smallest value to its largest.

    The log-odds are linear on either side of one knot. No field sets the overall rate: the default
    hides about half of a symmetric column, and one outlier moves the knot.

    Parameters
    ----------
    p_at_min, p_at_max : float, default 0.2 and 0.8
        The probabilities at the two ends. The first may be the larger, as for a detection limit.
    knot_position : float, default 0.5
        As a share of the score's range, not a quantile.
    p_at_knot : float, default 0.5
        The probability there.

    References
    ----------
    .. [1] Richter, Tavares, Miloschewski, Breteler and Mukherjee (2025). ImputeBench: Benchmarking
       Single Imputation Methods. medRxiv, doi:10.1101/2025.02.02.25321536.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> rule = simulate.MNAR([0], simulate.Curve(p_at_min=0.6, p_at_max=0.1))
    """

    p_at_min: float = 0.2
    p_at_max: float = 0.8
    knot_position: float = 0.5
    p_at_knot: float = 0.5

    def __post_init__(self) -> None:
        for field in fields(self):
            check_number(field.name, getattr(self, field.name), 0, 1)

    def __call__(self, places: ArrayLike) -> Floats:
        """Give the probabilities at places from 0 to 1."""
        knots = np.array([0, self.knot_position, 1])
        probabilities = np.clip([self.p_at_min, self.p_at_knot, self.p_at_max], 1e-12, 1 - 1e-12)
        used = [self.knot_position > 0, True, self.knot_position < 1]
        logits = np.log(probabilities / (1 - probabilities))
        log_odds: Floats = np.interp(np.asarray(places, float), knots[used], logits[used])
        return 1 / (1 + np.exp(-log_odds))


class Gaps(ABC):
    """A rule or a whole scenario."""

    def draw(self, X: Any, seed: Seed = 0) -> "Scenario":
        """Settle whatever is left to chance but the cells: which columns, and which drivers.

        Parameters
        ----------
        X : table
        seed : int, Generator or None, default 0

        Returns
        -------
        Scenario
            One rule for each column.
        """
        return Scenario(*self._settle(Labelled.of(X), np.random.default_rng(seed)))

    def mask(self, X: Any, seed: Seed = 0) -> Mask:
        """Choose cells to hide. A gap is never chosen, and each column keeps two observed cells.

        Parameters
        ----------
        X : table
        seed : int, Generator or None, default 0

        Returns
        -------
        ndarray of bool
            True where hidden.
        """
        table, rng = Labelled.of(X), np.random.default_rng(seed)
        observed = ~np.isnan(table.values)
        hidden = np.zeros_like(observed)
        for rule in self._settle(table, rng):
            rule._hide(table, hidden, rng)
        hidden &= observed
        shortfall = 2 - (observed & ~hidden).sum(axis=0)
        for column in np.flatnonzero(shortfall > 0):
            revealed = rng.permutation(np.flatnonzero(hidden[:, column]))[: shortfall[column]]
            hidden[revealed, column] = False
        return hidden

    @abstractmethod
    def _settle(self, table: Labelled, rng: np.random.Generator) -> Sequence["Rule"]: ...


class Rule(Gaps):
    """One mechanism."""

    @abstractmethod
    def _hide(self, table: Labelled, hidden: Mask, rng: np.random.Generator) -> None: ...


@dataclass(frozen=True, init=False)
class Scenario(Gaps):
    """Rules applied together: a cell is hidden if any of them hides it.

    Parameters
    ----------
    *rules : MCAR, MAR, MNAR, Beyond, ByGroup or Pattern
        Each sees the table as it was before any of them.

    References
    ----------
    .. [1] Richter, Tavares, Miloschewski, Breteler and Mukherjee (2025). ImputeBench: Benchmarking
       Single Imputation Methods. medRxiv, doi:10.1101/2025.02.02.25321536.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> X = simulate.netlab_mixture(100, 4)
    >>> hidden = simulate.Scenario(simulate.MCAR([0]), simulate.MNAR([2])).mask(X)
    >>> hidden.any(axis=0)
    array([ True, False,  True, False])
    """

    rules: tuple[Rule, ...]

    def __init__(self, *rules: Rule) -> None:
        if not rules or not all(isinstance(rule, Rule) for rule in rules):
            raise OptionError("A Scenario takes one or more rules, such as MCAR, MAR or Pattern.")
        object.__setattr__(self, "rules", rules)

    def _settle(self, table: Labelled, rng: np.random.Generator) -> Sequence[Rule]:
        return [settled for rule in self.rules for settled in rule._settle(table, rng)]


@dataclass(frozen=True)
class ColumnRule(Rule):
    """A mechanism of given or drawn columns."""

    columns: Selection = None
    _: KW_ONLY
    n_columns: int | None = None
    candidate_columns: Selection = None

    def __post_init__(self) -> None:
        if self.n_columns is not None:
            check_count("n_columns", self.n_columns)
        if self.columns is not None and not (self.n_columns is self.candidate_columns is None):
            raise OptionError(
                "Give columns, or n_columns and candidate_columns to draw them; not both."
            )
        if not isinstance(getattr(self, "curve", Curve()), Curve):
            raise OptionError("curve must be a simulate.Curve.")

    def __repr__(self) -> str:
        changed = [f for f in fields(self) if str(getattr(self, f.name)) != str(f.default)]
        text = ", ".join(f"{field.name}={getattr(self, field.name)!r}" for field in changed)
        return f"{type(self).__name__}({text})"

    def _settle(self, table: Labelled, rng: np.random.Generator) -> Sequence["ColumnRule"]:
        if self.columns is not None:
            targets = table.positions(self.columns)
        else:
            usable = [k for k in range(len(table.names)) if k not in table.passed]
            width, given = len(usable), self.candidate_columns
            pool = usable if given is None else sorted(set(table.positions(given)))
            count = self.n_columns or min(max(1, width // 2), len(pool))
            if count > len(pool):
                raise OptionError(f"n_columns is {count}, but there are {len(pool)} to draw from.")
            targets = sorted(rng.choice(pool, count, replace=False).tolist())
        settled = replace(self, n_columns=None, candidate_columns=None)
        return [replace(settled, columns=table.names[target]) for target in targets]

    def _hide(self, table: Labelled, hidden: Mask, rng: np.random.Generator) -> None:
        [column] = table.positions(self.columns)
        hidden[:, column] |= rng.random(len(hidden)) < self._probabilities(table, column)

    def _probabilities(self, table: Labelled, column: int) -> Floats | float:
        raise NotImplementedError  # unless `_hide` is overridden


@dataclass(frozen=True, repr=False)
class MCAR(ColumnRule):
    """Hide cells of some columns completely at random.

    Parameters
    ----------
    columns : name, position or list of them, optional
        By default they are drawn.
    probability : float, default 0.25
        For each cell.
    n_columns : int, optional
        How many to draw; by default half the table's.
    candidate_columns : list, optional
        Those to draw from; by default all.

    References
    ----------
    .. [1] Richter, Tavares, Miloschewski, Breteler and Mukherjee (2025). ImputeBench: Benchmarking
       Single Imputation Methods. medRxiv, doi:10.1101/2025.02.02.25321536.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> X = simulate.netlab_mixture(100, 4)
    >>> hidden = simulate.MCAR([0, 1], 0.3).mask(X)
    >>> hidden.any(axis=0)
    array([ True,  True, False, False])
    """

    probability: float = 0.25

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("probability", self.probability, 0, 1)

    def _probabilities(self, table: Labelled, column: int) -> float:
        return self.probability


@dataclass(frozen=True, repr=False)
class MAR(ColumnRule):
    """Hide cells of some columns by the sum of other columns' standardised values.

    Parameters
    ----------
    columns, n_columns, candidate_columns
        As for `MCAR`.
    drivers : name, position or list of them, optional
        Those other columns; a gap in one counts as its mean. By default drawn for each column.
    curve : Curve, optional
        From the sum to the probability.
    n_drivers : int or list of int, default (1, 2, 3)
        One of these is picked for each column whose drivers are drawn.

    References
    ----------
    .. [1] Richter, Tavares, Miloschewski, Breteler and Mukherjee (2025). ImputeBench: Benchmarking
       Single Imputation Methods. medRxiv, doi:10.1101/2025.02.02.25321536.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> X = simulate.netlab_mixture(100, 4)
    >>> hidden = simulate.MAR([0], drivers=[1, 2]).mask(X)
    >>> hidden.any(axis=0)
    array([ True, False, False, False])
    """

    drivers: Selection = None
    curve: Curve = Curve()
    n_drivers: int | Sequence[int] = (1, 2, 3)

    def __post_init__(self) -> None:
        super().__post_init__()
        for count in np.ravel(self.n_drivers).tolist() or [None]:
            check_count("n_drivers", count)

    def _settle(self, table: Labelled, rng: np.random.Generator) -> Sequence[ColumnRule]:
        rules = []
        for rule in super()._settle(table, rng):
            [target] = table.positions(rule.columns)
            if self.drivers is None:
                others = np.delete(np.arange(len(table.names)), target)
                drivers = sorted(rng.permutation(others)[: rng.choice(np.ravel(self.n_drivers))])
            else:
                drivers = table.positions(self.drivers)
            if target in drivers:
                raise OptionError(
                    f"Column {rule.columns!r} is among its own drivers. Use MNAR for that."
                )
            rules.append(MAR(rule.columns, tuple(table.names[k] for k in drivers), self.curve))
        return rules

    def _probabilities(self, table: Labelled, column: int) -> Floats:
        score = np.zeros(len(table.values))
        for values in table.values[:, table.positions(self.drivers)].T:
            observed = values[~np.isnan(values)]
            if len(observed) and np.ptp(observed) > 0:
                score += np.nan_to_num((values - observed.mean()) / observed.std(ddof=1))
        return _along(self.curve, score, self.columns)


@dataclass(frozen=True, repr=False)
class MNAR(ColumnRule):
    """Hide cells of some columns by their own values.

    Parameters
    ----------
    columns, n_columns, candidate_columns
        As for `MCAR`.
    curve : Curve, optional
        From the value to the probability.

    References
    ----------
    .. [1] Richter, Tavares, Miloschewski, Breteler and Mukherjee (2025). ImputeBench: Benchmarking
       Single Imputation Methods. medRxiv, doi:10.1101/2025.02.02.25321536.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> X = simulate.netlab_mixture(100, 4)
    >>> hidden = simulate.MNAR([3], simulate.Curve(0.1, 0.6)).mask(X)
    >>> hidden.any(axis=0)
    array([False, False, False,  True])
    """

    curve: Curve = Curve()

    def _probabilities(self, table: Labelled, column: int) -> Floats:
        return _along(self.curve, table.values[:, column], self.columns)


@dataclass(frozen=True, init=False)
class Pattern(Rule):
    """A gap pattern of the whole table as a rule: ``Pattern(simulate.restricted_gaps, 0.05)``.

    Parameters
    ----------
    function : callable
        Such as `random_gaps`: it takes a shape, a share and ``seed``, and returns a mask.
    share : float
        Of the cells to hide.
    **options
        For the function.

    References
    ----------
    .. [1] Wasito, I. and Mirkin, B. (2006). Nearest neighbours in least-squares data imputation
       algorithms with different missing patterns. Computational Statistics & Data Analysis 50(4),
       926-949.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> X = simulate.netlab_mixture(100, 4)
    >>> hidden = simulate.Pattern(simulate.random_gaps, 0.1).mask(X)
    >>> hidden.any(axis=0)
    array([ True,  True,  True,  True])
    """

    function: Callable[..., Mask]
    share: float
    options: dict[str, Any]

    def __init__(self, function: Callable[..., Mask], share: float, **options: Any) -> None:
        if not callable(function):
            raise OptionError(
                f"function must be one such as simulate.random_gaps, not {function!r}."
            )
        check_number("share", share, 0, 1)
        vars(self).update(function=function, share=share, options=options)

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        function = getattr(self.function, "__name__", self.function)
        return f"Pattern({function}, {self.share}{options})"

    def _settle(self, table: Labelled, rng: np.random.Generator) -> Sequence[Rule]:
        return [self]

    def _hide(self, table: Labelled, hidden: Mask, rng: np.random.Generator) -> None:
        hidden |= self.function(hidden.shape, self.share, seed=rng, **self.options)


def _along(curve: Curve, score: Floats, column: object) -> Floats:
    known = score[~np.isnan(score)]
    if len(known) == 0 or np.ptp(known) == 0:
        warn(f"The score that hides column {column!r} is constant, so its chance is p_at_knot.")
        return np.full(len(score), curve.p_at_knot)
    return curve((score - known.min()) / np.ptp(known))
