"""Means of the nearest rows."""

from dataclasses import dataclass
from typing import Literal

from .. import _native
from .._context import Context
from .._errors import check_choice, check_count, check_flag
from .._typing import Floats
from .base import Estimates, Learnt, Method, RowState


@dataclass(frozen=True, eq=False)
class DonorState(RowState):
    reference: Floats
    n_neighbors: int
    rescale: bool
    by_distance: bool

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        rule = self.n_neighbors, self.rescale, self.by_distance
        return Estimates(_native.average_donors(self.reference, table.to_numpy(), *rule, context))


@dataclass(frozen=True)
class KNN(Method):
    """Fill each gap with the mean of the nearest rows that observe its column.

    This is scikit-learn's rule: the distance is Euclidean over the columns that both rows observe,
    scaled up to all columns. Ties go to the lower row.

    Parameters
    ----------
    n_neighbors : int, default 5
        The donors for each gap.
    weights : {"uniform", "distance"}, default "uniform"
        "distance" weighs donors by 1 / distance; any at distance 0 then share all the weight.
    """

    n_neighbors: int = 5
    weights: Literal["uniform", "distance"] = "uniform"

    _compares_rows = True

    def __post_init__(self) -> None:
        check_count("n_neighbors", self.n_neighbors)
        check_choice("weights", self.weights, ["uniform", "distance"])

    def _learn(self, table: _native.Table, context: Context) -> Learnt:
        by_distance = self.weights == "distance"
        return Learnt(DonorState(table.to_numpy(), self.n_neighbors, True, by_distance))


@dataclass(frozen=True)
class LocalMean(Method):
    """N-Mean of Wasito and Mirkin (2006): the mean of the nearest rows that observe the column.

    Parameters
    ----------
    n_neighbors : int, default 10
        The donors for each gap.
    rescale : bool, default False
        The paper's distance sums over the columns that both rows observe, which favours rows with
        many gaps. True scales it up to all columns.
    """

    n_neighbors: int = 10
    rescale: bool = False

    _compares_rows = True

    def __post_init__(self) -> None:
        check_count("n_neighbors", self.n_neighbors)
        check_flag("rescale", self.rescale)

    def _learn(self, table: _native.Table, context: Context) -> Learnt:
        return Learnt(DonorState(table.to_numpy(), self.n_neighbors, bool(self.rescale), False))
