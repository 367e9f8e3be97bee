"""Resampling between two grids that both have a sample at time zero."""

from fractions import Fraction

import numpy as np
from scipy.signal import firwin, resample_poly

from .._types import Array

#: The ratio of the rates is a fraction with at most this denominator.
_LARGEST_DENOMINATOR = 50_000
#: The low-pass reaches this many new samples to each side.
_REACH = 10
_TAPER = ("kaiser", 5.0)


def resample_on_grid(data: Array, first: int, ratio: float, wanted: range) -> Array:
    """Return the ``wanted`` samples at ``ratio`` times the rate of (..., samples).

    Samples are numbered from time zero, and ``first`` is the number of the data's first.
    """
    up, down = Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR).as_integer_ratio()
    # The padded data start on a sample of both grids, a little before all that is wanted.
    spare = int(np.ceil(2 / ratio))
    before = spare + (first - spare) % down
    after = max(int(np.ceil(wanted.stop / ratio)) - first - data.shape[-1], 0) + spare
    padded = np.pad(data, [(0, 0)] * (data.ndim - 1) + [(before, after)], "edge")
    result = resample_poly(padded, up, down, axis=-1, window=_low_pass(up, down), padtype="edge")
    start = wanted.start - (first - before) // down * up
    return result[..., start : start + len(wanted)]


def _low_pass(up: int, down: int) -> Array:
    taps = firwin(2 * _REACH * down + 1, 1 / down, window=_TAPER)
    # Each phase must pass an offset whole, or millivolts of DC leave a ripple of microvolts.
    phases = np.arange(len(taps)) % up
    return taps / np.bincount(phases, taps)[phases] / up
