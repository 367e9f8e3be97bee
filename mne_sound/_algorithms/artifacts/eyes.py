"""Ocular artifacts: the topographies of blinks and saccades, and when they happen.

The search works on trials that are averaged in bins of ``EYE_BIN``, as (trials, channels, bins).
``usable`` marks the bins that are free of the pulse and the muscle artifact.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import find_peaks

from ..._types import Array
from ..gaps import marked_runs
from ..linalg import (
    MEDIAN_DEVIATION,
    add_to_diagonal,
    median_variance,
    second_moment,
    trial_medians,
)
from ..times import RESPONSE_END, to_samples

#: Ocular artifacts are slow, so they are looked for in bins of this length, in s.
EYE_BIN = 0.02
#: The size of the EEG is read from this quantile of its absolute values, which the eyes do not
#: reach. In Gaussian noise the quantile lies at so many standard deviations.
_QUIET_QUANTILE, _QUIET_DEVIATION = 0.3, 0.385

# Blinks
#: The least width of a blink at half its height, in bins.
_BLINK_BINS = 3
#: A blink during the TEP counts this much, since the TEP varies from trial to trial too.
_RESPONSE_WEIGHT = 0.5
#: Where this share of the trials blinks at once, the others differ from the mean by a blink too.
_MANY_TRIALS = 0.3

# Saccades
#: The time that a saccade takes, in bins, and the fewest trials with one that give a topography.
_SACCADE_BINS, _LEAST_SACCADES = 3, 4
#: The two temples move in opposite ways: their sum is below this share of their difference.
_COMMON_TO_TEMPLES = 0.5
#: The topography reaches this share of its peak at a temple, or it is not of the eyes.
_AT_TEMPLES = 0.6

# The regression that gives a topography
_ROBUST_ROUNDS = 4
#: An error counts half at this multiple of this quantile of the squared errors, which is at about
#: 2.3 standard deviations.
_OUTLIER, _ERROR_QUANTILE = 80.0, 0.2
#: The beamformer's ridge, as a share of the median channel's variance.
_RIDGE = 0.03

# When the eyes move
#: The eyes count as still below the first of these multiples of the EEG in their
#: direction, and as moving above the second.
_STILL, _MOVING = 2.0, 3.0
#: The smoothing of that measure, and how far a movement's flanks reach, in s.
_SMOOTHING, _FLANK = 0.04, 0.1
#: With fewer still trials than this at some time, the eyes' direction gets no TEP there.
_LEAST_STILL_TRIALS = 0.5


def blink_pattern(binned: Array, usable: Array, frontal: Array, threshold: float) -> Array | None:
    """Return the topography of the blinks in (trials, channels, bins), if there are any.

    A blink is a wave that rises and falls on the whole forehead, within ``usable`` bins.
    """
    if not len(frontal):
        return None
    # The lower median, so that one electrode's pop is no blink.
    vertical = np.quantile(binned[:, frontal], 0.5, axis=1, method="lower")
    pattern = wave_pattern(binned, usable, frontal, vertical, threshold)
    return pattern if pattern is not None and np.abs(pattern).argmax() in frontal else None


def wave_pattern(
    binned: Array, usable: Array, guides: Array, vertical: Array, threshold: float
) -> Array | None:
    """Return the topography of the waves in ``vertical``, which the ``guides`` rows follow."""
    varying = vertical[:, usable] - np.median(vertical[:, usable], axis=0)
    varying -= np.median(varying, axis=1, keepdims=True)
    spread = np.quantile(np.abs(varying), _QUIET_QUANTILE) / _QUIET_DEVIATION
    during = np.zeros(vertical.shape, dtype=bool)
    for run in _runs(usable):
        for marks, time_course in zip(during[:, run], vertical[:, run]):
            found = find_peaks(time_course, prominence=threshold * spread, width=_BLINK_BINS)[1]
            for start, stop in zip(found["left_ips"], found["right_ips"]):
                marks[max(int(start) - 1, 0) : int(stop) + 3] = True
    if not (spread > 0 and during.any()):
        return None
    # Around the mean over trials, so that the response stays out even if all trials blink.
    # Changes show a blink better than levels do, since the ongoing EEG is slower.
    changes = np.diff(binned - binned.mean(axis=0))
    response_start = len(usable) if usable.all() else np.flatnonzero(~usable)[-1]
    response_stop = response_start + round(RESPONSE_END / EYE_BIN)
    changes[..., response_start:response_stop] *= _RESPONSE_WEIGHT
    known = usable[1:] & usable[:-1]
    samples, during = np.hstack(list(changes[..., known])), during[:, 1:][:, known]
    in_step = (during | (during.mean(axis=0) > _MANY_TRIALS)).ravel()
    start = np.median(samples[guides], axis=0)
    return _pattern(samples[:, in_step], start[in_step], samples[:, ~during.ravel()])


def saccade_pattern(
    binned: Array, usable: Array, left: Array, right: Array, threshold: float
) -> Array | None:
    """Return the topography of horizontal saccades, which have opposite signs at the temples."""
    jumps = _jumps(binned, usable)
    if not (len(left) and len(right) and jumps.size):
        return None
    sides = jumps[:, left].mean(axis=1), jumps[:, right].mean(axis=1)
    sideways = sides[1] - sides[0]
    is_opposite = np.abs(sides[0] + sides[1]) < _COMMON_TO_TEMPLES * np.abs(sideways)
    pattern = _jump_pattern(jumps, sideways, is_opposite, threshold)
    if pattern is None:
        return None
    at_temples = np.abs(pattern[np.r_[left, right]]).max()
    return pattern if at_temples > _AT_TEMPLES * np.abs(pattern).max() else None


def guided_saccade_pattern(
    binned: Array, usable: Array, guide: int, threshold: float
) -> Array | None:
    """Return the topography of the jumps in one row of (trials, channels, bins)."""
    jumps = _jumps(binned, usable)
    return _jump_pattern(jumps, jumps[:, guide], True, threshold) if jumps.size else None


def shared_with_eeg(binned: Array, time_course: Array, usable: Array) -> float:
    """Return the share of the changes in (trials, bins) that the EEG predicts.

    Each half of the trials is predicted with the weights of the other.
    """
    both = np.concatenate([binned, time_course[:, None]], axis=1)
    changes = np.diff(both - both.mean(axis=0))[..., usable[1:] & usable[:-1]]
    halves, left = [np.hstack(list(changes[first::2])) for first in (0, 1)], 0.0
    for known, other in (halves, halves[::-1]):
        weights = np.linalg.lstsq(known[:-1].T, known[-1], rcond=1e-6)[0]
        left += ((other[-1] - weights @ other[:-1]) ** 2).sum()
    total = (changes[:, -1] ** 2).sum()
    return float(1 - left / total) if total else 0.0


def movement_weights(time_courses: Array, levels: Array, usable: Array, sfreq: float) -> Array:
    """Return, for (trials, patterns, samples), 1 where the eyes move and 0 where not."""
    smoothing, flank = to_samples(_SMOOTHING, sfreq), to_samples(_FLANK, sfreq)
    sizes = np.abs(uniform_filter1d(time_courses * usable, smoothing)) / levels[:, None]
    weights = np.clip((sizes - _STILL) / (_MOVING - _STILL), 0.0, 1.0)
    return uniform_filter1d(maximum_filter1d(weights, 2 * flank + 1), flank)


def still_levels(time_courses: Array, sfreq: float) -> Array:
    """Return the size of the EEG in each of (trials, patterns, samples) while the eyes rest."""
    smooth = uniform_filter1d(time_courses, to_samples(_SMOOTHING, sfreq))
    return np.quantile(np.abs(smooth), _QUIET_QUANTILE, axis=(0, 2)) / _QUIET_DEVIATION


def still_mean(time_courses: Array, weights: Array) -> Array:
    """Average over the trials in which the eyes are still at each time."""
    still = 1 - weights
    return (still * time_courses).sum(axis=0) / np.maximum(still.sum(axis=0), _LEAST_STILL_TRIALS)


def _jumps(binned: Array, usable: Array) -> Array:
    """Return the changes over the time of a saccade, without the response."""
    deviations = binned - trial_medians(binned)
    parts = [deviations[..., run] for run in _runs(usable)]
    changes = [part[..., _SACCADE_BINS:] - part[..., :-_SACCADE_BINS] for part in parts]
    return np.concatenate(changes, axis=2)


def _jump_pattern(
    jumps: Array, sideways: Array, allowed: Array | bool, threshold: float
) -> Array | None:
    spread = np.median(np.abs(sideways)) / MEDIAN_DEVIATION
    during = allowed & (np.abs(sideways) > threshold * spread)
    if not spread > 0 or during.any(axis=1).sum() < _LEAST_SACCADES:
        return None
    samples, during = np.hstack(list(jumps)), during.ravel()
    return _pattern(samples[:, during], sideways.ravel()[during], samples[:, ~during])


def _runs(marked: Array) -> list[slice]:
    return [slice(start, stop) for start, stop in marked_runs(marked)]


def _pattern(during: Array, time_course: Array, others: Array) -> Array:
    """Regress on the time course, then on a beamformer's, which contains less brain activity."""
    pattern = _robust_slopes(during, time_course)
    if others.shape[1] > len(others):
        covariance = second_moment(others)
        loaded = add_to_diagonal(covariance, _RIDGE * median_variance(covariance))
        for _ in range(_ROBUST_ROUNDS):
            pattern = _robust_slopes(during, np.linalg.solve(loaded, pattern) @ during)
    return pattern / np.abs(pattern).max()


def _robust_slopes(samples: Array, time_course: Array) -> Array:
    """Regress each channel on the time course so that pops and movements count little."""
    weights = np.ones_like(samples)
    for _ in range(_ROBUST_ROUNDS):
        slopes = (weights * samples) @ time_course / (weights @ time_course**2)
        errors = (samples - np.outer(slopes, time_course)) ** 2
        usual = np.quantile(errors, _ERROR_QUANTILE, axis=1, keepdims=True)
        usual = np.maximum(usual, 1e-12 * np.mean(samples**2))
        weights = 1 / (1 + errors / (_OUTLIER * usual))
    return slopes
