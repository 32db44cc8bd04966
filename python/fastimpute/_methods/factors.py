"""The global least-squares methods of Wasito and Mirkin."""

from dataclasses import dataclass
from typing import Literal

from .. import _native
from .._context import Context
from .._errors import check_choice, check_count, check_number
from .._typing import Floats
from .base import Estimates, Learnt, Method, State


@dataclass(frozen=True, eq=False)
class FactorState(State):
    loadings: Floats  # columns × factors
    n_steps: Floats  # of each factor found by IMLS; 0 for ILS
    reach: Floats
    diverged: bool  # ILS gave way to IMLS on a whole factor

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        values, ran_off = _native.fill_factors(
            table, self.loadings.T, self.n_steps, self.reach, context
        )
        return Estimates(values, ran_off | self.diverged)


@dataclass(frozen=True)
class ILS(Method):
    """Iterative least squares: fit factors one at a time to the observed cells alone.

    From Wasito and Mirkin (2006). With one factor this is NIPALS. A factor or row on which it
    diverges is fitted by `IMLS` instead, and its gaps are counted as fallbacks.

    Parameters
    ----------
    n_factors : int, default 4
        Cut to below the number of rows and of columns.
    init : {"ones", "gabriel-zamir"}, default "ones"
        The loadings from which each factor starts.
    max_iter : int, default 2000
        The most iterations for each factor.
    tol : float, default 1e-7
        Stop when the squared error changes by no more than this share of itself.
    """

    n_factors: int = 4
    init: Literal["ones", "gabriel-zamir"] = "ones"
    max_iter: int = 2000
    tol: float = 1e-7

    def __post_init__(self) -> None:
        check_count("n_factors", self.n_factors)
        check_choice("init", self.init, ["ones", "gabriel-zamir"])
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol)

    def _learn(self, table: _native.Table, context: Context) -> Learnt:
        return Learnt(*learn_factors(self, table, context))


@dataclass(frozen=True)
class IMLS(Method):
    """Iterative majorization least squares: fit each factor to the table as it last filled it.

    From Wasito and Mirkin (2006), after Kiers (1997). It cannot diverge.

    Parameters
    ----------
    n_factors : int, default 4
        Cut to below the number of rows and of columns.
    max_iter : int, default 2000
        The most refits for each factor.
    tol : float, default 1e-5
        Stop when the squared error changes by no more than this share of itself. Stopping
        later seldom helps: where ILS would diverge, the filled values keep creeping outwards.
    """

    n_factors: int = 4
    max_iter: int = 2000
    tol: float = 1e-5

    def __post_init__(self) -> None:
        check_count("n_factors", self.n_factors)
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol)

    def _learn(self, table: _native.Table, context: Context) -> Learnt:
        return Learnt(*learn_factors(self, table, context))


def learn_factors(
    method: ILS | IMLS, table: _native.Table, context: Context
) -> tuple[FactorState, "_native.Trace", dict[str, int]]:
    """Fit the factors, and return the first three fields of `Learnt`."""
    n_factors = min(method.n_factors, table.n_rows - 1, table.n_columns - 1)
    use_ils = isinstance(method, ILS)
    options = _native.FactorOptions(
        n_factors=n_factors,
        use_ils=use_ils,
        gabriel_zamir=getattr(method, "init", None) == "gabriel-zamir",
        max_iter=method.max_iter,
        tol=method.tol,
    )
    loadings, n_steps, reach, trace = _native.fit_factors(table, options, context)
    state = FactorState(loadings.T, n_steps, reach, use_ils and bool(n_steps.any()))
    return state, trace, {"n_factors": n_factors}
