"""Each kernel alone, without the checks and copies of a whole call."""

from typing import ClassVar

import numpy as np

import fastimpute as fi
from fastimpute import _native
from fastimpute._context import Context

from .workloads import low_rank


class Search:
    param_names = ("rule", "shape")
    params: ClassVar = [["equation 11", "completed", "by column"], [(5000, 50), (200, 5000)]]

    def setup(self, rule: str, shape: tuple[int, int]) -> None:
        self.table = low_rank(*shape, share=0 if rule == "completed" else 0.1).table

    def time_nearest(self, rule: str, shape: tuple[int, int]) -> None:
        context, by_column = Context(), rule == "by column"
        model = _native.KnnModel(
            reference=self.table,
            n_neighbours=10,
            rescale=by_column,
            by_distance=False,
            context=context,
        )
        model.nearest(self.table, by_column, context)


class Factors:
    param_names = ("algorithm",)
    params: ClassVar = [["ILS", "IMLS"]]

    def setup(self, algorithm: str) -> None:
        self.context, self.rows = Context(), low_rank(5000).table
        self.table = _native.Table(self.rows, self.context)
        self.options = _native.FactorOptions(
            n_factors=1,
            use_ils=algorithm == "ILS",
            gabriel_zamir=False,
            stopping=_native.Stopping(200, 1e-6),
        )

    def time_global(self, algorithm: str) -> None:
        _native.fit_factors(self.table, self.options, self.context)

    def time_local(self, algorithm: str) -> None:
        few = self.rows[:200]  # so that the fits outweigh the search
        model = _native.LocalModel(
            reference=few,
            searched=few,
            n_neighbours=10,
            rescale=False,
            options=self.options,
            context=self.context,
        )
        model.fill(self.rows, self.rows, self.context)


class MaskedSolve:
    def setup(self) -> None:
        self.context = Context()
        self.table = _native.Table(low_rank().table, self.context)

    def time_solve(self) -> None:
        _native.GaussianModel(mean=np.zeros(50), precision=np.eye(50) + 1).fill(
            self.table, self.context
        )


class SingleRow:
    param_names = ("method",)
    params: ClassVar = [["gaussian", "ils", "knn", "ini"]]

    def setup(self, method: str) -> None:
        table = low_rank().table
        self.model, self.row = fi.fit(table[1:], method), table[:1]

    def time_transform(self, method: str) -> None:
        self.model.transform(self.row)


class ErrorEstimates:
    param_names = ("method",)
    params: ClassVar = [["mean", "gaussian", "ppca", "knn"]]

    def setup(self, method: str) -> None:
        self.table = low_rank(2000, 20, 0.03).table

    def time_estimate_error(self, method: str) -> None:
        fi.estimate_error(self.table, method)

    def peakmem_estimate_error(self, method: str) -> None:
        fi.estimate_error(self.table, method)
