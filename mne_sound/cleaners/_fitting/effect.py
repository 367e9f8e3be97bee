"""What a sliding filter does to the averages that it was fitted on."""

from dataclasses import dataclass

import numpy as np

from ..._algorithms.filtering import SpatialFilter
from ..._algorithms.space import SignalSpace
from ..._containers.fit_data import FitData
from ..._containers.sliding import SlidingWindows
from ..._types import Array, Pair


@dataclass(frozen=True)
class Effect:
    """The mean square over the good channels at each time."""

    times: Array
    before: Array
    after: Array
    removed: Array

    @classmethod
    def on(cls, data: FitData, space: SignalSpace, index: int, solved: SpatialFilter) -> "Effect":
        """Pass one dataset's average through a filter in the common unit."""
        times, before = data.datasets[index].times, space.reduce(data.average(index))
        positions, after = solved.positions(times), before.copy()
        for sample in np.flatnonzero(positions):
            first = min(int(positions[sample]), len(solved.operators) - 2)
            share = positions[sample] - first
            outputs = solved.operators[first : first + 2] @ before[:, sample]
            after[:, sample] = ((1 - share) * outputs[0] + share * outputs[1])[space.good]
        after = space.reduce(after)
        return cls(times, *((one**2).mean(axis=0) for one in (before, after, before - after)))

    def window_powers(self, windows: SlidingWindows) -> Array:
        """Return the mean square before and after the filter, as (2, windows)."""
        bounds = windows.samples(self.times)
        return np.array([[one[a:b].mean() for a, b in bounds] for one in (self.before, self.after)])


def share_removed(effects: list[Effect], span: Pair) -> float:
    """Return the norm of what went over that of what was there; 0 if nothing was."""
    removed, before = 0.0, 0.0
    for effect in effects:
        inside = (effect.times >= span[0]) & (effect.times < span[1])
        removed += effect.removed[inside].sum()
        before += effect.before[inside].sum()
    return float(np.sqrt(removed / before)) if before else 0.0
