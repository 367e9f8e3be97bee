"""What a causal notch or high-pass filter makes of the pulse.

The filter is undone over the brief time of the pulse and muscle artifacts, which is stable for any
order. That gives the artifacts as they went in, and the filter's answer to them follows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.signal import butter, sosfilt

from ..._types import Array, Pair
from ..times import MUSCLE_END, PULSE_MARGIN

NOTCH, HIGHPASS = "notch", "high-pass"
#: The filter fades back in between these times after a pulse, in s. A decay that was cut off at
#: once would ring itself.
_FADE = (MUSCLE_END, 0.08)
#: The same for removing a high-pass filter's tail. That of a decay is a smooth decay itself, and
#: taking out a part of it would leave a bend that no decay has.
_FADE_AFTER_PULSE = (PULSE_MARGIN, 0.012)
#: A channel's level is read from this long before the pulse, in s: over a cycle of line noise.
LEAD = PULSE_MARGIN + 0.02


@dataclass(frozen=True)
class OnlineFilter:
    """A Butterworth filter that ran forwards. Of order 1, it is the usual notch or RC circuit."""

    kind: str
    #: The centre of a notch or the corner of a high-pass, and the width of a notch, in Hz.
    frequency: float
    order: int = 1
    width: float = 0.0
    #: Whether it explains only a part of the artifact, as where a decay hides the true corner.
    is_rough: bool = False

    def __str__(self) -> str:
        if self.kind == NOTCH:
            return f"notch filter at {self.frequency:.0f} Hz, {self.width:.2g} Hz wide"
        if self.is_rough:
            return "high-pass filter of uncertain form"
        return f"high-pass filter at {self.frequency:.2g} Hz, of order {self.order}"

    def removable(self, data: Array, times: Array, pulses: Sequence[float], sfreq: float) -> Array:
        """Return the part of the ``artifact`` that is best subtracted before the decay is."""
        fade = _FADE_AFTER_PULSE if self.kind == HIGHPASS else _FADE
        return self.artifact(data, times, pulses, sfreq, fade)

    def artifact(
        self, data: Array, times: Array, pulses: Sequence[float], sfreq: float, fade: Pair = _FADE
    ) -> Array:
        """Return what the filter has added to (..., samples) in answer to the pulses."""
        forwards, backwards = _sections(self, sfreq)
        added = np.zeros(data.shape)
        for first, last in _groups(pulses, fade[1]):
            edges = [first - LEAD, first - PULSE_MARGIN, last + fade[1]]
            before, start, stop = np.searchsorted(times, edges).tolist()
            if not before < start < stop:
                continue
            near = data[..., before:stop] - added[..., before:stop]
            near = near[..., start - before :] - near[..., : start - before].mean(-1, keepdims=True)
            share = np.cos(np.interp(times[start:stop] - last, fade, (0, np.pi / 2))) ** 2
            went_in = np.zeros((*data.shape[:-1], len(times) - start))
            went_in[..., : stop - start] = share * sosfilt(backwards, near)
            added[..., start:] += sosfilt(forwards, went_in) - went_in
        return added


def _groups(pulses: Sequence[float], length: float) -> list[Pair]:
    """Return the first and last of each run of pulses whose artifacts overlap."""
    ordered = np.sort(pulses)
    gaps = np.flatnonzero(np.diff(ordered) > length + LEAD)
    return [(float(one[0]), float(one[-1])) for one in np.split(ordered, gaps + 1)]


@lru_cache(maxsize=32)
def _sections(form: OnlineFilter, sfreq: float) -> tuple[Array, Array]:
    """Return the second-order sections of a filter, and those of its inverse."""
    if form.kind == NOTCH:
        # The edges lie so that the zero is exactly at the centre.
        centre, half = np.pi * form.frequency / sfreq, np.pi * form.width / sfreq / 2
        middle = np.arccos(np.cos(2 * centre) * np.cos(2 * half)) / 2
        edges = np.array([middle - half, middle + half]) * sfreq / np.pi
        sections = butter(form.order, edges, "bandstop", fs=sfreq, output="sos")
    else:
        sections = butter(form.order, form.frequency, "highpass", fs=sfreq, output="sos")
    return sections, np.roll(sections, 3, axis=1) / sections[:, :1]
