"""Everyday jobs with the default method, on a mixed frame of 20 columns."""

import warnings
from typing import ClassVar

import fastimpute as fi

from .workloads import orders


class LongFrame:
    timeout = 300
    param_names = ("n_gappy", "n_rows")
    params: ClassVar = [[1, 16], [300_000, 1_000_000]]

    def setup(self, n_gappy: int, n_rows: int) -> None:
        self.frame = orders(n_rows, n_gappy)

    def time_impute(self, *params: object) -> None:
        fi.impute(self.frame)

    def peakmem_impute(self, *params: object) -> None:
        fi.impute(self.frame)


class FittedModel:
    timeout = 300

    def setup(self) -> None:
        warnings.simplefilter("ignore", fi.DataWarning)
        self.rows = orders(200_000, 16)
        self.seen, self.row = self.rows[:10_000], self.rows[self.rows.x1.isna()][-1:]
        self.model = fi.fit(self.seen)
        self.model.transform(self.row)

    def time_batch(self) -> None:
        self.model.transform(self.rows)

    def time_one_row(self) -> None:
        self.model.transform(self.row)

    def time_estimate_error(self) -> None:
        fi.estimate_error(self.seen)


def timeraw_import() -> str:
    return "import fastimpute"


def timeraw_import_and_fill() -> str:
    return "import fastimpute; fastimpute.impute([[1, 2], [2, None], [3, 6]])"
