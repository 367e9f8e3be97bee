"""An unprocessed average, and the size of a filter's artifact in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._types import Array, Pair
from ..times import MUSCLE_PEAK_END, in_windows
from .forms import LEAD, OnlineFilter

#: No brain response reaches this within 15 ms, in V. Without such an artifact, nothing rings.
_LEAST_PULSE = 1e-4
#: An artifact counts from this size in V, and lasts until it is half that.
LEAST_ARTIFACT = 1e-6
#: Until this time after the pulse in s, a decay that overshoots looks like a high-pass's tail.
_OVERSHOOT_END = 0.45


@dataclass(frozen=True)
class Average:
    """An unprocessed average (channels, samples), with the times of its pulses."""

    data: Array
    times: Array
    pulses: Sequence[float]
    sfreq: float

    @property
    def has_pulse(self) -> bool:
        """Whether the artifacts are still there, with a baseline before them and no NaN."""
        first, last = min(self.pulses), max(self.pulses)
        early = self.data[:, in_windows(self.times, [(first - LEAD, last + MUSCLE_PEAK_END)])]
        if self.times[0] > first - LEAD or not early.size or not np.isfinite(self.data).all():
            return False
        return bool(np.ptp(early - early.mean(axis=0), axis=1).max() > _LEAST_PULSE)

    @property
    def shows_tail(self) -> bool:
        """Whether it is long enough to tell a high-pass by the signal alone."""
        return bool(self.times[-1] > max(self.pulses) + _OVERSHOOT_END)

    def artifact_of(self, form: OnlineFilter) -> Array:
        """Return what a filter would have added."""
        return form.artifact(self.data, self.times, self.pulses, self.sfreq)

    def extent(self, form: OnlineFilter) -> tuple[Array, Pair]:
        """Return the largest artifact of a filter in each channel, and when it matters."""
        artifact = self.artifact_of(form)
        sizes = np.abs(artifact - artifact.mean(axis=0))[:, self.times > max(self.pulses)]
        lasting = self.times[-sizes.shape[1] :][sizes.max(axis=0) > LEAST_ARTIFACT / 2]
        after_pulse = sizes[:, round(MUSCLE_PEAK_END * self.sfreq) :]
        return after_pulse.max(axis=1, initial=0), (min(self.pulses), lasting.max(initial=0.0))
