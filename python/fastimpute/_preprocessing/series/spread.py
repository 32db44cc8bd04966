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
_PRIOR_SLOPES = 0.0, 1.0, 0.6, 0.0, 0.0  # 1, log deviation, log volatility, lacking, log remoteness
_PRIOR_RUNS = 15  # for which those slopes count, and a normal shape


@dataclass(frozen=True, eq=False)
class Spread(Saveable, tag="series-spread", keys="slopes shapes"):
    """A miss is exp(slopes · terms) times a draw from its shape."""

    slopes: Floats
    shapes: Floats  # shapes × quantiles

    @classmethod
    def fit(cls, misses: Floats, terms: Floats, kinds: Indices, runs: Indices) -> "Spread":
        """Take truth − fill. The slopes are a gamma regression of its size."""
        slopes, is_used = np.array(_PRIOR_SLOPES), kinds > 0
        x, sizes = terms[:, is_used], np.abs(misses[is_used])
        if sizes.any():
            weight = len(np.unique(runs[is_used])) / len(sizes)
            centred = np.vstack([x[0], x[1:] - x[1:].mean(axis=1, keepdims=True)])
            prior = np.diag(np.r_[1e-6, np.full(len(x) - 1, _PRIOR_RUNS)])
            curvature = weight * np.einsum("ai,bi->ab", centred, centred) + prior
            for _ in range(6):
                ratios = sizes / np.exp(np.einsum("a,ai->i", slopes, x))
                ratios = (ratios / ratios.mean()).clip(max=20)
                pull = weight * np.einsum("ai,i->a", centred, ratios / ratios.mean() - 1)
                slopes[1:] += np.linalg.solve(curvature, pull - prior @ (slopes - _PRIOR_SLOPES))[
                    1:
                ].clip(-0.5, 0.5)
        z = misses / np.exp(np.einsum("a,ai->i", slopes, terms))
        pooled = _shape(
            z[is_used], runs[is_used], _SCORES if len(sizes) < 5 else _rms(z[is_used]) * _SCORES
        )
        own = [(z[kinds == kind], runs[kinds == kind]) for kind in range(N_SHAPES)]
        shapes = [_shape(*one, pooled) for one in own]
        if len(own[0][0]) >= _PRIOR_RUNS:  # a column that holds its value misses by nothing
            shapes[0] = _shape(*own[0], _rms(own[0][0]) * _SCORES, 0)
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


def _shape(z: Floats, runs: Indices, prior: Floats, prior_runs: float = _PRIOR_RUNS) -> Floats:
    if len(z) == 0:
        return prior
    n_runs = len(np.unique(runs))
    own = np.quantile(z, _LEVELS, method="weibull")
    return np.asarray(prior + (own - prior) * n_runs / (n_runs + prior_runs))
