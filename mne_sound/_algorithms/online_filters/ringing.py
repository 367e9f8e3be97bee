"""Ringing at the line frequency that starts at the pulse, whatever filter has made it."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._types import Array, Pair
from ..artifacts.line_noise import LINE_FREQUENCIES
from ..linalg import orthonormalize
from ..times import PULSE_MARGIN, in_windows
from .average import LEAST_ARTIFACT, Average
from .forms import NOTCH, OnlineFilter

#: Windows in s, each with the amplitude in V that no brain response has there at 50 or 60 Hz.
_RINGING = (((0.05, 0.15), 4e-6), ((0.1, 0.4), LEAST_ARTIFACT))
#: Ringing is so many times the noise at these distances in Hz, and so many times the baseline's.
_OVER_NOISE, _RIVALS, _OVER_BASELINE = 4.0, (-27, -20, 20, 27, 34, 41, 68, 75), 3.0
#: The baseline has up to so many such windows.
_N_BASELINES = 6
#: A comb filter rings at these multiples of its first notch too.
_COMB_HARMONICS = np.arange(2, 9)


def find_ringing(
    average: Average, removed: Sequence[OnlineFilter]
) -> tuple[float, Array, Pair] | None:
    """Return the frequency, sizes and times of a line-frequency wave that starts at the pulse.

    A notch that was ``removed`` may be one tooth of a comb, so its harmonics are searched too.
    """
    first, last, found = min(average.pulses), max(average.pulses), None
    lines = list(LINE_FREQUENCIES)
    if notches := [one.frequency for one in removed if one.kind == NOTCH]:
        lines += [one for one in notches[0] * _COMB_HARMONICS if one < average.sfreq / 2]
    for (start, stop), least in _RINGING:
        length = stop - start
        ends = first - PULSE_MARGIN - length * np.arange(_N_BASELINES)
        for line in lines:
            frequencies = line + np.array([0, *_RIVALS])
            after = _amplitudes(average, (last + start, last + stop), frequencies)
            # Line noise whose frequency drifts comes and goes in the average.
            before = [_amplitudes(average, (end - length, end), frequencies[:1]) for end in ends]
            worst = after[:, 0].argmax()
            noise = np.sqrt(np.mean(after[worst, 1:] ** 2))
            baseline = np.fmax.reduce(before)[worst, 0]
            rivals = np.fmax(_OVER_NOISE * noise, _OVER_BASELINE * baseline)
            if after[worst, 0] > max(least, rivals) and (
                found is None or found[2][1] < last + stop or after[worst, 0] > found[1].max()
            ):
                found = line, after[:, 0], (first, last + stop)
    return found


def _amplitudes(average: Average, window: Pair, frequencies: Array) -> Array:
    """Return (channels, frequencies); NaN if too little of the window is there."""
    inside = in_windows(average.times, [window])
    if inside.sum() < 0.3 * (window[1] - window[0]) * average.sfreq:
        return np.full((len(average.data), len(frequencies)), np.nan)
    data, times = average.data[:, inside], average.times[inside]
    slow = orthonormalize(legvander(np.linspace(-1, 1, len(times)), 3))
    data = data - data.mean(axis=0)
    taper = np.hanning(len(times))
    waves = taper[:, None] * np.exp(2j * np.pi * np.outer(times, frequencies))
    return 2 * np.abs((data - data @ slow @ slow.T) @ waves) / taper.sum()
