"""How far a series' fills miss: a scale for each gap, and the shape of the misses over it."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ..._storage import Saveable
from ..._typing import Floats, Indices
from ..step import have

N_SHAPES = 3  # between equal neighbours, in a short run, and in a long one
_SCORES = np.linspace(-4, 4, 41)  # of the normal quantiles at which a shape is kept
_LEVELS = np.array([NormalDist().cdf(one) for one in _SCORES])
_PRIOR_SLOPES = 1.0, 0.6, 0.0, 0.0  # on log deviation, log volatility, lacking, log remoteness
_FEWEST_CELLS = 5  # to tell a scale by
_PRIOR_RUNS = 15  # for which those slopes count, and a normal shape


@dataclass(frozen=True, eq=False)
class Spread(Saveable, tag="series-spread", keys="slopes shapes"):
    """A miss is exp(slopes · terms) times a draw from its shape."""

    slopes: Floats
    shapes: Floats  # shapes × quantiles

    @classmethod
    def fit(cls, misses: Floats, terms: Floats, kinds: Indices, runs: Indices) -> "Spread":
        """Take truth − fill. The slopes are a gamma regression of its size."""
        is_used, slopes = kinds > 0, np.array(_PRIOR_SLOPES)
        n_runs = np.bincount(np.unique(runs * N_SHAPES + kinds) % N_SHAPES, minlength=N_SHAPES)
        if (sizes := np.abs(misses[is_used])).any():
            slopes = _slopes(sizes, terms[:, is_used], n_runs[1:].sum())
        z = misses / np.exp(np.einsum("a,ai->i", slopes, terms))
        normal = _SCORES * (_rms(z[is_used]) if len(sizes) >= _FEWEST_CELLS else 1)
        pooled = _shape(z[is_used], n_runs[1:].sum(), normal)
        shapes = [_shape(z[kinds == kind], n_runs[kind], pooled) for kind in range(N_SHAPES)]
        if n_runs[0] >= _PRIOR_RUNS:  # a column that holds its value misses by nothing
            shapes[0] = _shape(z[kinds == 0], n_runs[0], _rms(z[kinds == 0]) * _SCORES)
        return cls(slopes, np.array(shapes))

    def scales(self, terms: Floats) -> Floats:
        """Give each gap's."""
        return np.asarray(np.exp(np.einsum("a,ai->i", self.slopes, terms).clip(-700, 700)))

    def misses(self, scores: Floats | float, kinds: Indices) -> Floats:
        """Give the misses, over their scales, that are as rare as some normal scores."""
        places = (np.clip(scores, *_SCORES[[0, -1]]) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        grid = np.arange(self.shapes.size)
        return np.asarray(np.interp(places + len(_SCORES) * kinds, grid, self.shapes.ravel()))

    @property
    def deviations(self) -> Floats:
        """The root mean square of each shape."""
        weights = np.gradient(_LEVELS)
        return np.asarray(np.sqrt(np.square(self.shapes) @ weights / weights.sum()))

    def is_sound(self) -> bool:
        """Say whether arrays that were read from a file have their shapes."""
        has_slopes = have("f8", (len(_PRIOR_SLOPES),), self.slopes)
        return has_slopes and have("f8", (N_SHAPES, len(_SCORES)), self.shapes)


def _rms(z: Floats) -> float:
    return float(np.sqrt(np.square(z).mean()))


def _slopes(sizes: Floats, terms: Floats, n_runs: int) -> Floats:
    """Take Fisher's steps. The shapes set the level, and no one miss may count for over 20."""
    x, slopes = terms - terms.mean(axis=1, keepdims=True), np.array(_PRIOR_SLOPES)
    weight = n_runs / len(sizes)
    curvature = weight * np.einsum("ai,bi->ab", x, x) + _PRIOR_RUNS * np.eye(len(x))
    for _ in range(4):
        ratios = sizes / sizes.max() / np.exp(np.einsum("a,ai->i", slopes, x))
        ratios = (ratios / ratios.mean()).clip(max=20)
        pull = weight * np.einsum("ai,i->a", x, ratios / ratios.mean() - 1)
        step = np.linalg.solve(curvature, pull - _PRIOR_RUNS * (slopes - _PRIOR_SLOPES))
        slopes += step.clip(-0.5, 0.5)
    return slopes


def _shape(z: Floats, n_runs: int, prior: Floats) -> Floats:
    """Take quantiles at Weibull's positions, below which a new miss falls with that probability."""
    if len(z) == 0:
        return prior
    own = np.interp(_LEVELS * (len(z) + 1) - 1, np.arange(len(z)), np.sort(z))
    return np.asarray(prior + (own - prior) * n_runs / (n_runs + _PRIOR_RUNS))
