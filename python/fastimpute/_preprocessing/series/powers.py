"""Each column on the scale on which its changes are most even (Box and Cox 1964)."""

from dataclasses import dataclass

import numpy as np

from ..._storage import Saveable
from ..._typing import Floats
from ..ordering.timeline import Timeline, windows

_MOST_CELLS, _FEWEST_VALUES, _MOST_ZEROS = 4000, 10, 0.25
# A root or a log must narrow the changes by this much for each unit of power given up, as the loss
# is in the column's own units.
_LEAST_GAIN = 0.12
_MOST_UNEVEN = 30  # the mean size of the series' changes, over that which a fifth stay below


@dataclass(frozen=True)
class Power(Saveable, tag="power", keys="exponent shift floor centre scale"):
    """z = ((x + shift)^exponent − centre) / scale, with a log for the exponent 0."""

    exponent: float
    shift: float
    floor: float  # of x + shift; a later row may hold less than the fitted ones
    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def fit(cls, values: Floats, timeline: Timeline) -> "Power":
        """Choose among 1, ½ and 0, by the likelihood of normal changes."""
        places = np.flatnonzero(~np.isnan(values))
        lowest, places = (
            values[places].min(initial=np.inf),
            places[windows(len(places), _MOST_CELLS)],
        )
        if len(places) == 0:
            return cls(1.0, 0.0, 0.0)
        x, is_step = values[places], np.diff(timeline.series[places]) == 0
        best = cls(1.0, 0.0, 0.0)
        may_bend = lowest >= 0 and np.mean(x == 0) < _MOST_ZEROS
        if may_bend and min(len(np.unique(x)), is_step.sum()) > _FEWEST_VALUES:
            shift = 0.0 if lowest > 0 else float(np.quantile(x[x > 0], 0.1))
            mean_log = np.log(x + shift).mean()

            def cost(power: Power) -> float:
                slope = np.log(power.exponent or 1) + (power.exponent - 1) * mean_log
                spread = deviation_of(np.diff(power.forward(x))[is_step])
                return float(np.log(spread) - slope - _LEAST_GAIN * power.exponent)

            best = min([best, *(cls(p, shift, (lowest + shift) / 4) for p in (0.5, 0.0))], key=cost)
        z = best.forward(x)
        return cls(best.exponent, best.shift, best.floor, float(z.mean()), deviation_of(z))

    def forward(self, x: Floats) -> Floats:
        """Give z."""
        if self.exponent != 1:
            x = np.maximum(x + self.shift, self.floor)
            x = np.sqrt(x) if self.exponent else np.log(x)
        return (x - self.centre) / self.scale

    def inverse(self, z: Floats) -> Floats:
        """Give x."""
        x = z * self.scale + self.centre
        if self.exponent == 1:
            return x
        x = np.square(x.clip(0)) if self.exponent else np.exp(x.clip(max=700))
        return np.asarray(x - self.shift)


def deviation_of(x: Floats) -> float:
    """Avoid squares that overflow, and give 1 for a constant."""
    size = float(np.abs(x - x[0]).max()) or 1.0
    return float(np.std((x - x[0]) / size)) * size or size


def own_units(z: Floats, timeline: Timeline) -> Floats:
    """Give (centre, scale) × series: its mean, and its mean change. NaN where it cannot tell."""
    members, seen = timeline.members[~np.isnan(z)], z[~np.isnan(z)]
    n, is_step = int(timeline.is_first.sum()), np.diff(members) == 0
    counts = np.bincount(members, minlength=n)
    changes = np.bincount(members[1:], np.abs(np.diff(seen)) * is_step, n)
    with np.errstate(invalid="ignore"):
        return np.array([np.bincount(members, seen, n) / counts, changes / (counts - 1).clip(0)])


def are_uneven(z: Floats, timeline: Timeline) -> bool:
    """Say whether many series move so little that the largest ones' errors would swamp them."""
    is_long = np.bincount(timeline.members, ~np.isnan(z)) > _FEWEST_VALUES
    scales = own_units(z, timeline)[1, is_long]
    scales = scales[scales > 0]
    return len(scales) > 1 and bool(
        scales.mean() > _MOST_UNEVEN * np.quantile(scales, 0.2, method="lower")
    )
