"""The estimates that `auto` blends: which suit a table's shape, and on how many rows."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ... import _native
from ..._context import Context
from ..._typing import Indices
from ..attention import fit_attention
from ..base import ColumnLayout, State
from ..gaussian import GaussianState, rough_gaussian
from ..holdout import sample_rows
from ..mixture import fit_mixtures
from ..neighbours import KNN
from ..ppca import PPCA

# Each candidate's share of the blend before any evidence.
PRIOR_WEIGHTS = {
    "gaussian": 0.3,
    "ppca": 0.3,
    "knn": 0.1,
    "coarse mixture": 1.0,
    "fine mixture": 1.0,
    "attention": 2.0,
    "second attention": 2.0,
}
_MIXTURES = {"coarse mixture": ([3, 3, 3], 12), "fine mixture": ([30, 30, 10, 10], 6)}
_FEWEST_ROWS = 20  # for more than one candidate
# Their time grows as the square of the columns, and their gain does not.
_MOST_MIXTURE_COLUMNS, _MOST_ATTENTION_COLUMNS = 60, 100
# Every donor is scored for every gap.
_MOST_DONORS, _LEAST_DONORS = 16384, 2048


@dataclass(frozen=True)
class Plan:
    """The candidates that suit a table, each with the most rows that it may learn from."""

    most_rows: dict[str, int]
    sources: Indices

    @classmethod
    def for_table(cls, table: _native.Table, layout: ColumnLayout) -> "Plan":
        """Give every fit a fixed budget of work, so that only filling grows with the table."""
        n, d = table.n_rows, table.n_columns
        gaps = np.bincount(table.gap_rows(), minlength=n).astype(np.float64)
        solve = 100 + d * d / 8 + d * gaps.mean() + np.mean(gaps**3) / 2  # cycles for each row
        most: dict[str, float] = {}
        if d <= 300 or (d <= 1000 and 2 * d <= min(n, 3e8 / solve)):
            most["gaussian"] = max(3e8 / solve, 4 * d)
        if "gaussian" not in most or d > min(_MOST_MIXTURE_COLUMNS, max(n / 4, 10)):
            most["ppca"] = max(4e6 / d, 200)
        if n >= _FEWEST_ROWS and d > 1:
            if d <= _MOST_MIXTURE_COLUMNS:
                most |= dict.fromkeys(_MIXTURES, max(4e6 / solve, 1000))
            if d <= _MOST_ATTENTION_COLUMNS:
                n_to_fill = max(n, layout.n_rows_to_fill)
                to_learn, to_fill = 1e7 / (d * (d + 12)), max(1e10 / (n_to_fill * d), _LEAST_DONORS)
                n_donors = min(to_learn, to_fill, _MOST_DONORS)
                most |= {"attention": n_donors, "second attention": n_donors}
            else:
                most["knn"] = _LEAST_DONORS
        return cls({name: int(rows) for name, rows in most.items()}, layout.sources)

    def fit(
        self, table: _native.Table, names: Collection[str], context: Context
    ) -> dict[str, State]:
        """Fit some candidates. The later ones build on the earlier, which are returned too."""

        def rows_for(name: str) -> _native.Table:
            return sample_rows(table, self.most_rows[name], context)

        states: dict[str, State] = {}
        for name, method in [("ppca", PPCA(max_iter=100, tol=1e-4)), ("knn", KNN(10))]:
            if name in names:
                states[name] = method._learn(rows_for(name), context).state
        if len(states) == len(names):
            return states
        gaussian = rough_gaussian(rows_for("gaussian"), context)
        mixtures = {
            name: fit_mixtures(rows_for(name), gaussian, *settings, context).state
            for name, settings in _MIXTURES.items()
            if name in names
        }
        states |= {"gaussian": gaussian, **mixtures}
        if "attention" in names or "second attention" in names:
            guides = list(mixtures.values()) or [gaussian]
            states |= self._attend(rows_for("attention"), gaussian, guides, context)
        return states

    def _attend(
        self, donors: _native.Table, gaussian: GaussianState, guides: list[State], context: Context
    ) -> dict[str, State]:
        """Fit two rounds: the second knows the donors' own gaps better, from the first."""
        rng = context.rng("attention")
        guess = np.mean([guide.fill(donors, context).values for guide in guides], axis=0)
        first = fit_attention(donors, guess, gaussian, self.sources, rng, context)
        guess = (guess + 2 * first.fill(donors, context).values) / 3
        second = fit_attention(donors, guess, gaussian, self.sources, rng, context)
        return {"attention": first, "second attention": second}
