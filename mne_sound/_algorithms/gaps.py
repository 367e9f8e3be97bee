"""Interpolating the gap at a pulse, and recognising a gap that was already interpolated.

A gap is an interval whose samples were replaced: by NaN, zeros, a held value or an interpolation.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyvander

from .._types import Array
from .linalg import project_out

# Interpolated gaps
#: A gap begins by the first time from the pulse, and ends before the second, in s.
_PULSE_REACH, _LONGEST_GAP = 0.002, 0.05
#: The usual roughness is measured this far around the pulse, in s, and needs so many samples.
_ROUGHNESS_SPAN, _ROUGHNESS_SAMPLES = 0.2, 20
#: An interpolation has less than this share of it, in this share of the channels.
_SMOOTH, _SMOOTH_CHANNELS = 0.3, 0.75
#: Fewer channels than this can all be smooth by chance, and are judged more strictly.
_ENOUGH_CHANNELS = 8
#: From this sampling interval up, a cubic has so few samples that it passes through them, in s.
_COARSE_STEP = 0.00039
#: If filtered afterwards, it is a ramp that peaks between these times, in s, at so many times a
#: typical channel's TEP, and swings by less than this share to the other side.
_EARLIEST_GAP_END, LATEST_GAP_END = 0.004, 0.025
_RAMP_OVER_RESPONSE, _OTHER_SIDE = 8.0, 0.25
#: Such a peak within so many samples of an interpolation's end is its true end.
_ROUNDED_SAMPLES = 4
#: A held or zeroed gap ends in a jump. Resampling makes that ring by less than this share of it.
_RINGING = 0.15
#: Beside that ringing, the gap changes by less than this share of the EEG's usual step.
_OF_USUAL_STEP = 0.5

# Held and zeroed gaps
#: The signal is constant where this share of the channels is.
_STILL_SHARE = 0.9
#: The amplifier's quantisation is coarse if this share of all samples repeats.
_COARSE_SHARE = 0.6
#: A blanked interval begins with so many times the usual step; a held value begins with none.
_LEAP = 5.0
#: After a filter, a held interval keeps less than the first share of the EEG's change over this
#: time in s, and a zeroed one less than the second share of its level.
_BLURRED_CHANGE, _BLURRED_LEVEL, _BLURRED_TIME = 0.5, 0.3, 0.002
#: The EEG does not move by so many standard deviations within a few tens of milliseconds.
_FAR_FROM_EEG = 10.0


def interpolate_polynomial(before: Array, after: Array, length: int, degree: int) -> Array:
    """Return the least-squares polynomial through both sides, over the gap.

    With one side alone, a polynomial would run away, so the nearest value is held.
    """
    if not (before.shape[-1] and after.shape[-1]):
        return np.repeat(before[..., -1:] if before.shape[-1] else after[..., :1], length, axis=-1)
    known = np.r_[-before.shape[-1] : 0, length : length + after.shape[-1]]
    degree = min(degree, len(known) - 1)
    basis, wanted = (
        polyvander((at - length / 2) / (length + 1), degree) for at in (known, np.arange(length))
    )
    return np.concatenate([before, after], axis=-1) @ (wanted @ np.linalg.pinv(basis)).T


def interpolate_constant(before: Array, after: Array, length: int) -> Array:
    """Return the mean before the gap, or after it if there is no before."""
    level = (before if before.shape[-1] else after).mean(axis=-1, keepdims=True)
    return np.repeat(level, length, axis=-1)


def interpolate_autoregressive(before: Array, after: Array, length: int, order: int) -> Array:
    """Predict forward from before and backward from after, and cross-fade the two."""
    if not before.shape[-1]:
        return _predict(after[..., ::-1], length, order)[..., ::-1]
    forward = _predict(before, length, order)
    if not after.shape[-1]:
        return forward
    share = np.sin(np.pi / 2 * np.arange(1, length + 1) / (length + 1)) ** 2
    return (1 - share) * forward + share * _predict(after[..., ::-1], length, order)[..., ::-1]


def _predict(history: Array, length: int, order: int) -> Array:
    level = history.mean(axis=-1, keepdims=True)
    order = min(order, history.shape[-1] // 3)
    if not order:
        return np.repeat(history[..., -1:], length, axis=-1)
    weights = _burg(history - level, order)
    series = np.concatenate(
        [history[..., -order:] - level, np.zeros((*history.shape[:-1], length))], axis=-1
    )
    for sample in range(length):
        series[..., order + sample] = (weights * series[..., sample : order + sample]).sum(axis=-1)
    return series[..., order:] + level


def _burg(signal: Array, order: int) -> Array:
    """Return stable prediction weights, the oldest sample's first."""
    forward, backward = signal[..., 1:], signal[..., :-1]
    weights = np.zeros((*signal.shape[:-1], 0))
    for _ in range(order):
        power = (forward**2 + backward**2).sum(axis=-1, keepdims=True)
        reflection = (
            2 * (forward * backward).sum(axis=-1, keepdims=True) / np.where(power > 0, power, 1.0)
        )
        weights = np.concatenate([reflection, weights - reflection * weights[..., ::-1]], axis=-1)
        forward, backward = (
            (forward - reflection * backward)[..., 1:],
            (backward - reflection * forward)[..., :-1],
        )
    return weights


def find_gap_end(average: Array, times: Array) -> int | None:
    """Return the first recorded sample after the gap at the pulse; None if there is no gap.

    ``average`` is (channels, samples). NaN counts as a gap too.
    """
    searched = np.flatnonzero((times > -_LONGEST_GAP) & (times < _LONGEST_GAP))
    missing = searched[~np.isfinite(average[:, searched]).all(axis=0)]
    if len(missing):
        return int(missing[-1]) + 1
    exact, ramp = _end_of_polynomial(average, times), _find_ramp(average, times)
    if ramp is None:
        return exact
    # Resampling rounds off the last samples of an interpolation, and rings long before a jump.
    if ramp.is_large and (not exact or 0 < ramp.peak - exact <= _ROUNDED_SAMPLES):
        return ramp.peak
    return ramp.jump_end or exact


def _end_of_polynomial(average: Array, times: Array) -> int | None:
    near = np.flatnonzero(np.abs(times) < _ROUGHNESS_SPAN)
    if len(near) < _ROUGHNESS_SAMPLES:
        return None
    for first, last in near[0] + _smooth_runs(average[:, near]):
        if times[first] <= _PULSE_REACH and 0 <= times[last] < _LONGEST_GAP:
            # An interpolation that leads up to the data ends on a recorded sample.
            before, end, after = average[:, [first, last, last + 1]].T
            joins = np.linalg.norm(after - end) < np.linalg.norm(end - before)
            is_coarse = times[1] - times[0] >= _COARSE_STEP
            return int(last) if joins and is_coarse else int(last) + 1
    return None


class _Ramp(NamedTuple):
    """A one-sided rise to a peak, with no pulse before it."""

    peak: int
    #: Whether it is too large for a response.
    is_large: bool
    #: Where it has risen, if it jumps from samples that hold no EEG.
    jump_end: int | None


def _find_ramp(average: Array, times: Array) -> _Ramp | None:
    """Find what a gap before a decay looks like once it is filtered."""
    early = np.flatnonzero((times > -_PULSE_REACH) & (times < LATEST_GAP_END))
    before, later = (times > -_ROUGHNESS_SPAN) & (times < -_PULSE_REACH), times > 2 * LATEST_GAP_END
    if not (len(early) and before.any() and later.any()):
        return None
    signal = average - np.median(average[:, before], axis=1, keepdims=True)
    peak = int(early[np.linalg.norm(signal[:, early], axis=0).argmax()])
    pattern = signal[:, peak]
    if not (pattern.any() and _EARLIEST_GAP_END <= times[peak] < times[early[-1]]):
        return None
    time_course = pattern @ signal[:, early] / (pattern @ pattern)
    starts_low = time_course[times[early] < _PULSE_REACH / 2].max(initial=0.0) < 0.5
    if not (starts_low and time_course.min() > -_OTHER_SIDE):
        return None
    response = np.median(np.abs(signal[:, later]).max(axis=1))
    is_large = bool(np.abs(pattern).max() > _RAMP_OVER_RESPONSE * response)
    return _Ramp(peak, is_large, _end_of_jump(signal, times, early[early <= peak]))


def _end_of_jump(signal: Array, times: Array, rising: Array) -> int | None:
    """Return where these samples jump from a gap to their last value, if they do."""
    rise = signal[:, rising] - signal[:, rising[:1]]
    sizes = np.linalg.norm(rise, axis=0)
    first, end = ((sizes >= share * sizes[-1]).argmax() for share in (_RINGING, 1 - _RINGING))
    gap = rising[:first][times[rising[:first]] > -_PULSE_REACH / 2]
    # A jump between two samples shows in at most one.
    if end - first > 1 or len(gap) < 2 or len(signal) < 2:
        return None
    # A recharge spike jumps too, but from samples with EEG. The ringing has the jump's topography.
    topography = rise[:, [end]] / sizes[end]
    before = (times > -_ROUGHNESS_SPAN) & (times < -_PULSE_REACH)
    steps, usual = (
        np.linalg.norm(project_out(topography, np.diff(signal[:, one])), axis=0)
        for one in (gap, before)
    )
    is_gap = len(usual) and steps.max() < _OF_USUAL_STEP * np.median(usual)
    return int(rising[end]) if is_gap else None


def _smooth_runs(segment: Array) -> Array:
    """Return the first and the last sample of each interpolation in (channels, samples).

    Zeros, a held value, a line and a cubic all lack a fourth difference.
    """
    rough = np.abs(np.diff(segment, 4))
    usual = np.median(rough, axis=1) if rough.size else np.zeros(1)
    if not usual.any():
        return np.empty((0, 2), dtype=int)
    relative = rough[usual > 0] / usual[usual > 0, None]
    limit = _SMOOTH * min(len(relative) / _ENOUGH_CHANNELS, 1.0) ** 2
    # A count rules out nearly all samples, and is far quicker than their quantiles.
    is_smooth = 2 * (relative < limit).sum(axis=0) >= len(relative)
    if is_smooth.any():
        is_smooth[is_smooth] = np.quantile(relative[:, is_smooth], _SMOOTH_CHANNELS, axis=0) < limit
    bounds = marked_runs(is_smooth)
    if len(relative) < _ENOUGH_CHANNELS:
        bounds = bounds[bounds[:, 1] - bounds[:, 0] > 1]
    return bounds + [0, 3]


def interpolated_runs(segment: Array) -> Array:
    """Return the first and the last sample of each gap that is certain from a single trial."""
    # Coarse quantisation makes any slow signal stand still now and then.
    if segment.size and np.mean(segment[:, 1:] == segment[:, :-1]) > _COARSE_SHARE:
        return np.empty((0, 2), dtype=int)
    smooth, still = _smooth_runs(segment), marked_runs(still_samples(segment)) - 1
    return np.vstack([smooth[np.diff(smooth)[:, 0] > 4], still[np.diff(still)[:, 0] > 1]])


def still_samples(block: Array) -> Array:
    """Mark the samples of (channels, samples) that are NaN or repeat, in nearly all channels."""
    is_still = np.zeros(block.shape[1], dtype=bool)
    # A few channels rule out nearly all samples.
    suspects = 1 + np.flatnonzero(~(np.abs(np.diff(block[:3])) > 0).all(axis=0))
    repeats = (block[:, suspects] == block[:, suspects - 1]) | np.isnan(block[:, suspects])
    is_still[suspects] = repeats.mean(axis=0) >= _STILL_SHARE
    # A run of zeros begins a sample before it repeats.
    before = np.flatnonzero(is_still) - 1
    is_still[before] |= ~block[:, before].any(axis=0)
    return is_still


def blanked_samples(segment: Array) -> Array:
    """Mark the intervals of (channels, samples) that jump to a constant, and stay there."""
    blanked = (segment == 0).all(axis=0)
    is_still = still_samples(segment)
    if not is_still.any():
        return blanked
    steps = np.median(np.abs(np.diff(np.nan_to_num(segment))), axis=0)
    for first, stop in marked_runs(is_still):
        is_entered = first > 1 and stop - first > 1 and not blanked[first]
        if is_entered and steps[first - 2] > _LEAP * np.median(steps):
            blanked[first - 1 : stop] = True
    return blanked


def is_blurred_gap(segment: Array, at: int, sfreq: float) -> bool:
    """Tell whether (channels, samples) was held or zeroed from ``at`` on, and filtered since."""
    lag = max(round(_BLURRED_TIME * sfreq), 2)
    before, inside = segment[:, : at * 3 // 4], segment[:, at : at + lag + 1]
    if before.shape[1] <= 2 * lag or inside.shape[1] <= lag:
        return False
    usual_change = np.median(np.abs(before[:, lag:] - before[:, :-lag]), axis=1)
    is_held = np.abs(inside[:, -1] - inside[:, 0]) < _BLURRED_CHANGE * usual_change
    is_zeroed = np.median(np.abs(inside)) < _BLURRED_LEVEL * np.median(np.abs(before))
    # A clipped pulse rests too, but far from where the signal was.
    is_near = np.abs(inside[:, 0] - before[:, -1]) < _FAR_FROM_EEG * before.std(axis=1)
    return bool(np.mean(is_held & is_near) > 0.5 or is_zeroed)


def held_over(segment: Array, missing: Array) -> Array:
    """Return (channels, samples) with the last value held over each ``missing`` one."""
    if not missing.any():
        return segment
    latest = np.maximum.accumulate(np.where(missing, 0, np.arange(segment.shape[1])), axis=1)
    return np.take_along_axis(segment, latest, axis=1)


def marked_runs(marked: Array) -> Array:
    """Return the first index of each run of True, and the one after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def runs_of(samples: Array) -> Array:
    """Return the first of each run of consecutive samples, and the one after its last."""
    starts = samples[np.diff(samples, prepend=-np.inf) > 1]
    return np.column_stack([starts, samples[np.diff(samples, append=np.inf) > 1] + 1])
