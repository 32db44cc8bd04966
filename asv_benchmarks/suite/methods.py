"""Whole calls: time, peak memory and error, varying one thing at a time around workload A."""

from typing import Any, ClassVar

import fastimpute as fi

from .workloads import low_rank, walks


class _Impute:
    timeout = 300

    def prepare(self, method: str, n_threads: int | None = None, **shape: Any) -> None:
        self.workload = low_rank(**shape)
        self.call = lambda: fi.impute(self.workload.table, method, n_threads=n_threads)

    def time_impute(self, *params: object) -> None:
        self.call()

    def peakmem_impute(self, *params: object) -> None:
        self.call()

    def track_error(self, *params: object) -> float:
        return self.workload.error(self.call())

    track_error.unit = "RMSE"


class EveryMethod(_Impute):
    param_names = ("method",)
    params: ClassVar = [fi.methods()]

    def setup(self, method: str) -> None:
        self.prepare(method, n_rows=2000, n_columns=20)


_HEADLINE = ["gaussian", "oli"]


class Rows(_Impute):
    param_names = ("method", "n_rows")
    params: ClassVar = [_HEADLINE, [2000, 20_000, 200_000]]

    def setup(self, method: str, n_rows: int) -> None:
        self.prepare(method, n_rows=n_rows)


class Columns(_Impute):
    param_names = ("method", "n_columns")
    params: ClassVar = [[*_HEADLINE, "ppca", "soft-impute"], [10, 200]]

    def setup(self, method: str, n_columns: int) -> None:
        self.prepare(method, n_rows=2000, n_columns=n_columns)


class ShareMissing(_Impute):
    param_names = ("method", "share")
    params: ClassVar = [_HEADLINE, [0.01, 0.4, 0.9]]

    def setup(self, method: str, share: float) -> None:
        self.prepare(method, share=share)


class Narrow(_Impute):
    param_names = ("method", "n_rows")
    params: ClassVar = [["knn", "gower-knn"], [10_000, 100_000]]

    def setup(self, method: str, n_rows: int) -> None:
        self.prepare(method, n_rows=n_rows, n_columns=5)


class Threads(_Impute):
    param_names = ("method", "n_threads")
    params: ClassVar = [[*_HEADLINE, "irmi"], [1, 2]]

    def setup(self, method: str, n_threads: int) -> None:
        self.prepare(method, n_threads)


class Wide(_Impute):
    param_names = ("method",)
    params: ClassVar = [["ppca"]]

    def setup(self, method: str) -> None:
        self.prepare(method, n_rows=100, n_columns=10_000)


class Series(_Impute):
    param_names = ("n_rows",)
    params: ClassVar = [[20_000, 500_000]]

    def setup(self, n_rows: int) -> None:
        self.workload = walks(n_rows)
        self.call = lambda: fi.impute(self.workload.table, time=True)
