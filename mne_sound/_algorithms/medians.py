"""Medians of finite data. NumPy's looks for NaN too, which bars its fast selection."""

import numpy as np

from .._types import Array
from .threads import in_threads, slices_of

#: The median distance of Gaussian noise from its centre, in standard deviations.
MEDIAN_DEVIATION = 0.6745


def row_medians(data: Array) -> Array:
    """Return the medians of (..., samples), as (..., 1)."""
    if not data.shape[-1]:
        return np.full((*data.shape[:-1], 1), np.nan)
    half = data.shape[-1] // 2
    ordered = np.partition(data, half)
    upper = ordered[..., half : half + 1]
    if data.shape[-1] % 2:
        return upper.copy()
    return (upper + ordered[..., :half].max(axis=-1, keepdims=True)) / 2


def median_of(data: Array) -> float:
    """Return the median of all values."""
    return float(row_medians(data.ravel())[0])


def trial_medians(trials: Array) -> Array:
    """Return the medians over the first axis of (trials, channels, samples)."""

    def of_channels(channels: slice) -> Array:
        return np.array(
            [row_medians(one.T.copy())[:, 0] for one in trials[:, channels].swapaxes(0, 1)]
        )

    return np.concatenate(in_threads(of_channels, slices_of(trials, 1)))
