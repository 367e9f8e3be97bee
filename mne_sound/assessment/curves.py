"""Averages as plain arrays that can be read at other channels and times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._algorithms.resampling import interpolated
from .._algorithms.threads import trial_sum
from .._algorithms.times import in_windows
from .._containers.datasets import Dataset
from .._types import Array

#: The baseline, in s from the first pulse.
BASELINE = (-0.1, -0.01)
#: The half-width of a local mean at the pulse in s, and its growth with the latency.
_REACH, _GROWTH = 0.003, 0.25
#: A TEP's waves last longer than the first of these times, and less than the second, in s.
_WAVE_LENGTHS = (0.005, 0.12)


@dataclass(frozen=True)
class Curves:
    """Values for named channels over time."""

    names: list[str]
    times: Array
    data: Array

    def at(self, names: Sequence[str], times: Array) -> Array:
        """Return these channels at these times, with NaN for a channel that is not here."""
        rows = {name: row for row, name in enumerate(self.names)}
        known = np.vstack([interpolated(self.data, self.times, times), np.full(len(times), np.nan)])
        return known[[rows.get(name, -1) for name in names]]

    def less(self, cleaned: "Curves", first_pulse: float) -> Array:
        """Return what a cleaning removed from these, without the baseline and the reference."""
        change = self.at(cleaned.names, cleaned.times) - cleaned.data
        change = from_baseline(change, cleaned.times, first_pulse)
        # A gap of NaN, or a channel that was bad.
        is_known = np.isfinite(change)
        change = np.where(is_known, change, 0.0)
        return is_known * (change - change.sum(axis=0) / is_known.sum(axis=0).clip(1))


def trials_of(dataset: Dataset) -> Array:
    """Return loaded trials, or an average as one trial, without a copy."""
    if dataset.array is None:
        raise ValueError("The trials are not loaded. Call load_data() on them.")
    return dataset.array


def mean_of(dataset: Dataset, names: list[str], chosen: Array) -> Curves:
    """Return the average of the marked trials, without a copy of them."""
    total = trial_sum(trials_of(dataset), chosen)
    return Curves(names, dataset.times, total[dataset.rows(names)] / chosen.sum())


def centred(data: Array) -> Array:
    """Return (..., channels, samples) in the average reference."""
    return data - data.mean(axis=-2, keepdims=True)


def baseline_of(times: Array, first_pulse: float) -> Array:
    """Mark the baseline; in trials that have none, their last quarter."""
    marked = in_windows(times - first_pulse, [BASELINE])
    return marked if marked.any() else last_quarter(times)


def last_quarter(times: Array) -> Array:
    """Mark the end of the trials, which stands in for a missing baseline."""
    return times >= np.quantile(times, 0.75)


def from_baseline(data: Array, times: Array, first_pulse: float) -> Array:
    """Subtract the level of the baseline from (..., samples)."""
    return data - data[..., baseline_of(times, first_pulse)].mean(axis=-1, keepdims=True)


def local_mean(values: Array, times: Array) -> Array:
    """Smooth (..., samples) over a time that grows with the latency, as a TEP's waves do."""
    reach = _REACH + _GROWTH * np.abs(times)
    first, stop = np.searchsorted(times, times - reach), np.searchsorted(times, times + reach)
    sums = np.concatenate([np.zeros((*values.shape[:-1], 1)), values.cumsum(axis=-1)], axis=-1)
    return (sums[..., stop] - sums[..., first]) / (stop - first)


def local_size(data: Array, times: Array) -> Array:
    """Return the root mean square of (..., samples) around each time."""
    return np.sqrt(local_mean((data**2).reshape(-1, len(times)).mean(axis=0), times))


def local_rms(data: Array, times: Array) -> Array:
    """Return the same for each channel of (channels, samples)."""
    return np.sqrt(local_mean(data**2, times).clip(0))


def typical_size(data: Array) -> float:
    """Return a typical channel's root mean square. An artifact in a few does not count."""
    return float(np.median(np.sqrt(((data - np.median(data, axis=0)) ** 2).mean(axis=1))))


def smoothed(data: Array, seconds: float, sfreq: float) -> Array:
    """Return the running mean of (..., samples) over about this time."""
    return uniform_filter1d(data, round(seconds * sfreq) | 1)


def waves_of(data: Array, sfreq: float) -> Array:
    """Band-pass (..., samples) to a TEP's waves. Most of the noise is slower than those."""
    brief, long = (smoothed(data, seconds, sfreq) for seconds in _WAVE_LENGTHS)
    return brief - long
