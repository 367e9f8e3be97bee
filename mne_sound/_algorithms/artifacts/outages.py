"""Single channels that record nothing for a time: dead electrodes, and clipped inputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._types import Array
from ..gaps import marked_runs
from ..pulses.bursts import is_clipped
from ..times import MUSCLE_PEAK_END, PULSE_MARGIN, RESPONSE_END, TIME_SLACK
from .line_noise import LINE_FREQUENCIES

#: Samples at about this rate in Hz are enough to look at.
_RATE = 1000.0
#: A channel is dead if its range over the first time, in s, is less than any EEG has, in V, and
#: less than this share of the other channels'.
_PIECE, _LEAST_EEG, _DEAD_SHARE = 0.15, 2e-6, 0.1
#: Amplifier and line noise can hide that, but not in a moving average. With less than this share
#: of the others' there, a channel is faint. So may be one beside the reference, which is why it is
#: dead only with the smaller share, above, of its own best trial's.
_FAINT_SHARE = 0.2
#: An amplifier's limit is at least this far from a channel's level, in V.
_NEAREST_LIMIT = 3e-4
#: A channel clips if it stays at its extreme for this long in s, and for so many samples.
_SHORTEST_CLIP, _LEAST_SAMPLES = 0.002, 3
#: From this share of the channels up, a still stretch may be the amplifier's blanking.
_ALL = 0.9


@dataclass(frozen=True)
class Outages:
    """What each channel of each trial has lost. All arrays are (trials, channels)."""

    #: The share of the time in which it is dead.
    dead: Array
    #: Its usual range without fast noise, and whether that is less than EEG has.
    level: Array
    is_faint: Array
    #: How long it clips, and until when after the last pulse before that, in s; 0 if it does not.
    clipped_for: Array
    clipped_until: Array

    @classmethod
    def of(cls, trials: Array, times: Array, pulses: Sequence[float], sfreq: float) -> "Outages":
        """Search (trials, channels, samples), with its times and those of the pulses."""
        step = max(int(sfreq // _RATE), 1)
        trials = np.ascontiguousarray(trials[..., ::step])
        times, sfreq = times[::step], sfreq / step
        with np.errstate(invalid="ignore"):
            dead = _are_flat(_ranges(trials, sfreq), _DEAD_SHARE).mean(axis=2)
            level = np.median(_ranges(*_smoothed(trials, sfreq)), axis=2, keepdims=True)
            at_limit = _at_limit(trials, sfreq)
        clipped_for, clipped_until = np.zeros((2, *dead.shape))
        since = np.subtract.outer(times, pulses)
        since = np.where(since >= 0, since, np.inf).min(axis=1, initial=np.inf)
        for trial, channel in np.argwhere(at_limit.any(axis=2)):
            for start, stop in marked_runs(at_limit[trial, channel]):
                seconds, own = (stop - start) / sfreq, (trial, channel)
                clipped_for[own] = max(clipped_for[own], seconds)
                is_of_pulse = since[stop - 1] - seconds < RESPONSE_END
                if is_of_pulse and times[start] > min(pulses) - PULSE_MARGIN:
                    clipped_until[own] = max(clipped_until[own], since[stop - 1])
        is_faint = _are_flat(level, _FAINT_SHARE)
        return cls(dead, level[..., 0], is_faint[..., 0], clipped_for, clipped_until)

    @classmethod
    def joined(cls, parts: Sequence["Outages"]) -> "Outages":
        """Return the trials of all parts."""
        return cls(*map(np.vstack, zip(*(vars(one).values() for one in parts))))

    @property
    def best_level(self) -> Array:
        """The level of each channel in its best trial."""
        return self.level.max(axis=0)

    def is_silent(self, best_level: Array) -> Array:
        """Mark where a channel is flat for a time, or has only the amplifier's noise left."""
        return (self.dead > 0) | (self.is_faint & (self.level < _DEAD_SHARE * best_level))

    @property
    def dies(self) -> Array:
        """Marks where a channel is dead that is not flat throughout, as the reference is."""
        return self.is_silent(self.best_level) & (self.dead < 1).any(axis=0) & ~self.clips

    @property
    def have_only_noise(self) -> Array:
        """Marks the channels that are faint in all trials, and yet are not flat."""
        return np.asarray((self.is_faint & (self.level > 0) & ~self.dies).all(axis=0))

    @property
    def clips(self) -> Array:
        """Marks where a channel clips for longer than the pulse lasts."""
        return self.clipped_until > PULSE_MARGIN + TIME_SLACK

    @property
    def clips_long(self) -> Array:
        """Marks the clipping that outlasts the muscle artifact's peak."""
        return self.clipped_for >= MUSCLE_PEAK_END


def _smoothed(trials: Array, sfreq: float) -> tuple[Array, float]:
    """Average over a cycle of each line frequency, and return every few samples with their rate."""
    cycles = [np.ones(max(round(sfreq / line), 1)) for line in LINE_FREQUENCIES]
    weights, step = np.convolve(cycles[0], cycles[1])[: trials.shape[-1]], len(cycles[0])
    windows = sliding_window_view(trials, len(weights), axis=2)[:, :, ::step]
    return np.einsum("...w,w", windows, weights / weights.sum()), sfreq / step


def _ranges(trials: Array, sfreq: float) -> Array:
    """Return (trials, channels, pieces)."""
    length = min(max(round(_PIECE * sfreq), 2), trials.shape[-1])
    starts = np.linspace(0, trials.shape[-1] - length, -(-trials.shape[-1] // length)).astype(int)
    ranges = np.stack([np.ptp(trials[..., at : at + length], axis=2) for at in starts], axis=2)
    # NaN counts as no signal.
    return np.nan_to_num(ranges, posinf=0.0)


def _are_flat(ranges: Array, share: float) -> Array:
    # Most channels may be dead at once, as with a whole amplifier of several.
    others = np.sort(ranges, axis=1)[:, [-1 - ranges.shape[1] // 4]]
    # The pulse makes the others large for a moment.
    others = np.minimum(others, np.median(others, axis=2, keepdims=True))
    return ranges < np.minimum(share * others, _LEAST_EEG)


def _at_limit(trials: Array, sfreq: float) -> Array:
    """Mark the samples in which a channel rests at an extreme that is far from its level."""
    marked = np.zeros(trials.shape, dtype=bool)
    least = max(round(_SHORTEST_CLIP * sfreq), _LEAST_SAMPLES)
    for limits in (trials.min(axis=2, keepdims=True), trials.max(axis=2, keepdims=True)):
        is_there = (trials == limits) & (np.abs(limits - trials[..., :1]) > _NEAREST_LIMIT)
        for trial, channel in np.argwhere(np.count_nonzero(is_there, axis=2) >= least):
            for start, stop in marked_runs(is_there[trial, channel]):
                if stop - start >= least and not _is_blanked(trials[trial, :, start:stop]):
                    marked[trial, channel, start:stop] = True
    return marked


def _is_blanked(samples: Array) -> bool:
    """Tell whether all channels were zeroed or held, and not driven to one limit."""
    return bool(np.mean(np.ptp(samples, axis=1) == 0) >= _ALL) and not is_clipped(samples)
