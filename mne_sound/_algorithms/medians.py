"""Medians of finite data. NumPy's looks for NaN too, which bars its fast selection."""

import numpy as np

from .._types import Array
from .threads import in_threads, slices_of


def row_medians(data: Array) -> Array:
    """Return the medians of (..., samples), as (..., 1)."""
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
        ordered = np.sort(trials[:, channels], axis=0)
        return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2

    return np.concatenate(in_threads(of_channels, slices_of(trials, 1)))
