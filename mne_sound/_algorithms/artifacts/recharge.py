"""The recharge artifact: a brief spike at a fixed time from the pulse, perhaps with a tail."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..._types import Array, Pair
from ..gaps import interpolate_polynomial
from ..linalg import MEDIAN_DEVIATION, add_to_diagonal, median_variance, second_moment
from ..times import MUSCLE_LARGE_END, MUSCLE_PEAK_END, MUSCLE_TAIL_END, in_windows, to_samples

# Finding a spike
#: Curvature is taken over the first time, in s: a spike has much of it, and a TEP little. The
#: second finds wide or jittering spikes.
_STEP, _WIDE_STEP = 0.001, 0.003
#: A wide spike this near a narrow one is the same spike, in s.
_SAME_SPIKE = 0.025
#: A spike's curvature is at least this share of its height; a 90 Hz wave has 0.31.
_SHARPNESS = 0.33
#: Within this time before and after it, its power falls to these shares of the peak. The muscle
#: artifact may keep it from falling far before it.
_REACH, _ISOLATION = 0.008, (0.3, 0.05)
#: It ends where its power is this near the usual, or this small a share of the peak.
_QUIET, _FAINT = 3.0, 1e-5

# Its topographies and time course
#: It has at most so many topographies, and one for so many channels, so that the TEP survives.
_MOST_PATTERNS, _CHANNELS_A_PATTERN = 4, 4
#: From so many channels up, a filter can afford to ignore the reference too.
_CHANNELS_FOR_REFERENCE = 8
#: The ridge of the filters, as a share of the median channel's variance.
_RIDGE = 0.05
#: A spike in these times is told from the muscle artifact before it, in s.
_MUSCLE = (0.0065, MUSCLE_LARGE_END)
#: The signal under a spike is interpolated from this much on each side, in s.
_SUPPORT = 0.003

# Its tail
#: A tail is looked for with these time constants, over this time around the spike, in s.
_TAIL_CONSTANTS, _TAIL_SPAN = np.geomspace(0.003, 0.03, 12), (-0.02, 0.12)
#: The fit starts this long after the pulse, in s, and needs so many samples after the spike.
_TAIL_FIT_START, _TAIL_SAMPLES = 0.01, 20
#: The decay artifact beside it is a cubic in log time, which is constant this near the pulse.
_LOG_TIME_START = 0.005
#: A tail must leave less than this share of what that cubic alone leaves.
_TAIL_GAIN = 0.15


@dataclass(frozen=True)
class Spike:
    """When a spike happens, and where on the scalp."""

    latency: float
    window: Pair
    #: Its largest value in the average.
    size: float
    #: Its topographies in columns, the strongest first.
    patterns: Array
    #: The time constant of the strongest one's tail, in s; 0 for none.
    tail: float
    #: The covariance of all else that happens then.
    covariance: Array

    @property
    def span(self) -> Pair:
        """The times that its removal reads."""
        before, after = _TAIL_SPAN if self.tail else (-2 * _SUPPORT, 2 * _SUPPORT)
        return self.window[0] + before, self.window[1] + after

    def estimate(self, block: Array, times: Array, channels: Array) -> Array:
        """Return the spike in (trials, marked channels, samples), which cover ``span``."""
        patterns = self.patterns[channels]
        weighted = np.linalg.solve(
            self.covariance[np.ix_(channels, channels)], _with_common(patterns)
        )
        filters = np.linalg.pinv(_with_common(patterns).T @ weighted) @ weighted.T
        time_courses = filters[: patterns.shape[1]] @ block
        spike = np.zeros_like(time_courses)
        if self.tail:
            spike[:, 0] = _fit_tail(time_courses[:, 0], times, self.window, self.tail)[0]
        inside = (times >= self.window[0]) & (times <= self.window[1])
        if inside.any() and not inside.all():
            spike += _above_interpolation(time_courses - spike, times, inside)
        return patterns @ spike


def find_spikes(
    average: Array, times: Array, searched: Array, threshold: float
) -> list[tuple[Pair, int]]:
    """Return the window and the channel of each sharp, isolated peak, the largest first."""
    narrow = _find_at(_STEP, average, times, searched, threshold)
    # Early on, a wide spike cannot be told from the muscle artifact or the TEP.
    is_late = np.abs(times) > MUSCLE_TAIL_END
    free = searched & is_late & ~in_windows(times, [one for one, _ in narrow], _SAME_SPIKE)
    return narrow + _find_at(_WIDE_STEP, average, times, free, threshold)


def _find_at(
    step: float, average: Array, times: Array, searched: Array, threshold: float
) -> list[tuple[Pair, int]]:
    sfreq = 1 / (times[1] - times[0])
    bends = curvature(average, sfreq, step)
    noise = np.median(np.abs(bends), axis=1, keepdims=True) / MEDIAN_DEVIATION
    noise = np.maximum(noise, max(np.median(noise), 1e-6 * np.abs(bends).max()))
    if not noise.any():
        return []
    # The largest channel, since a spike may show in a few only.
    power = maximum_filter1d(((bends / noise) ** 2).max(axis=0), to_samples(2 * step, sfreq) | 1)
    usual, reach = np.median(power), to_samples(_REACH * step / _STEP, sfreq)
    # At a low sampling rate the step is longer, and any wave bends more over it.
    sharpness = _SHARPNESS * max(to_samples(step, sfreq) / (step * sfreq), 1.0) ** 2
    free, windows = searched & (power > threshold**2), []
    while free.any():
        peak = int(np.where(free, power, 0.0).argmax())
        near = slice(max(peak - reach, 0), peak + reach + 1)
        free[near] = False
        sides = power[near.start : peak + 1][::-1], power[peak : near.stop]
        dips = np.array([side.min() for side in sides])
        if (dips > np.maximum(np.multiply(_ISOLATION, power[peak]), _QUIET * usual)).any():
            continue
        floor = max(_QUIET * usual, _FAINT * power[peak])
        first = peak - _length_of_fall(sides[0], floor)
        last = peak + _length_of_fall(sides[1], floor)
        if not searched[max(peak - 1, 0) : peak + 2].all():
            continue
        channel = np.abs(bends[:, first : last + 1] / noise).max(axis=1).argmax()
        bend, height = np.abs(bends[channel, first : last + 1]).max(), average[channel, near]
        if bend > sharpness * np.abs(_without_line(height)).max():
            window = float(times[first] - 0.5 / sfreq), float(times[last] + 0.5 / sfreq)
            windows.append((window, int(channel)))
    return windows


def describe_spike(average: Array, times: Array, window: Pair, artifact_free: Array) -> Spike:
    """Return the spike in ``window``; the ``artifact_free`` samples show the average's noise."""
    sfreq, inside = 1 / (times[1] - times[0]), (times >= window[0]) & (times <= window[1])
    bends, lag = curvature(average, sfreq), to_samples(_REACH, sfreq)
    floor = 1e-12 * np.abs(bends).max() ** 2
    root = np.linalg.cholesky(_loaded_moment(bends[:, artifact_free], floor))
    white = np.linalg.solve(root, bends[:, inside])
    axes, sizes, _ = np.linalg.svd(white, full_matrices=False)
    chance = np.sqrt(len(average)) + np.sqrt(inside.sum())
    most = min(_MOST_PATTERNS, max(len(average) // _CHANNELS_A_PATTERN, 1))
    patterns = root @ axes[:, : np.clip((sizes > chance).sum(), 1, most)]
    patterns /= np.abs(patterns).max(axis=0)
    changes = (average[:, lag:] - average[:, :-lag])[:, artifact_free[lag:] & artifact_free[:-lag]]
    covariance = _loaded_moment(changes, floor)
    muscle = (times > _MUSCLE[0]) & (times < min(window[0], _MUSCLE[1]))
    if muscle.any() and window[0] < _MUSCLE[1]:
        covariance += second_moment(bends[:, muscle])
    near = (times > window[0] + _TAIL_SPAN[0]) & (times < window[1] + _TAIL_SPAN[1])
    time_course = np.linalg.solve(covariance, patterns[:, 0]) @ average[:, near]
    latency = times[inside][np.abs(axes[:, 0] @ white).argmax()]
    tail = _tail_constant(time_course, times[near], window)
    spike = Spike(float(latency), window, 0.0, patterns, tail, covariance)
    found = spike.estimate(average[None, :, near], times[near], np.ones(len(average), dtype=bool))
    return replace(spike, size=float(np.abs(found).max()))


def curvature(data: Array, sfreq: float, seconds: float = _STEP) -> Array:
    """Return the second difference of (..., samples) over about these ``seconds``."""
    step = to_samples(seconds, sfreq)
    smooth, bends = uniform_filter1d(data, step), np.zeros(data.shape)
    bends[..., step:-step] = (
        smooth[..., 2 * step :] - 2 * smooth[..., step:-step] + smooth[..., : -2 * step]
    )
    return bends


def _loaded_moment(samples: Array, floor: float) -> Array:
    covariance = second_moment(samples) if samples.size else np.zeros((len(samples),) * 2)
    return add_to_diagonal(covariance, max(_RIDGE * median_variance(covariance), floor))


def _with_common(patterns: Array) -> Array:
    """Add the reference as a topography to ignore, if there are enough channels."""
    if len(patterns) < _CHANNELS_FOR_REFERENCE:
        return patterns
    return np.column_stack([patterns, np.ones(len(patterns))])


def _length_of_fall(power: Array, floor: float) -> int:
    """Count the samples to the ``floor``, or to the dip before another artifact."""
    below = np.flatnonzero(power <= floor)
    return int(below[0] if len(below) else power.argmin())


def _without_line(values: Array) -> Array:
    return values - np.linspace(values[0], values[-1], len(values))


def _above_interpolation(data: Array, times: Array, inside: Array) -> Array:
    """Return what the samples ``inside`` have over a parabola through their neighbours."""
    first, stop = np.flatnonzero(inside)[[0, -1]] + [0, 1]
    reach = max(to_samples(_SUPPORT, 1 / (times[1] - times[0])), 2)
    before, after = data[..., max(first - reach, 0) : first], data[..., stop : stop + reach]
    excess = np.zeros(data.shape)
    excess[..., inside] = data[..., inside] - interpolate_polynomial(before, after, stop - first, 2)
    return excess


def _fit_tail(
    time_courses: Array, times: Array, window: Pair, constant: float
) -> tuple[Array, Array]:
    """Return the tail in (..., samples), and what it and a smooth curve leave unexplained."""
    fitted = (times < window[0]) | (times > window[1])
    fitted &= (times > _TAIL_FIT_START) | (window[1] < 0)
    clock = np.log(np.abs(times).clip(_LOG_TIME_START))
    smooth = np.vander((clock - clock.mean()) / np.ptp(clock), 4).T
    tail = np.zeros(len(times))
    if constant:
        tail = np.exp(-(times - window[1]).clip(0) / constant) * (times >= window[0])
    basis = np.vstack([tail, smooth])[:, fitted]
    weights = time_courses[..., fitted] @ np.linalg.pinv(basis)
    return weights[..., :1] * tail, time_courses[..., fitted] - weights @ basis


def _tail_constant(time_course: Array, times: Array, window: Pair) -> float:
    n_after = (times > max(window[1], _TAIL_FIT_START)).sum()
    if n_after <= _TAIL_SAMPLES or window[0] <= MUSCLE_PEAK_END:
        return 0.0
    left = [
        np.sum(_fit_tail(time_course, times, window, constant)[1] ** 2)
        for constant in (0.0, *_TAIL_CONSTANTS)
    ]
    best = int(np.argmin(left[1:]))
    return float(_TAIL_CONSTANTS[best]) if left[best + 1] < _TAIL_GAIN * left[0] else 0.0
