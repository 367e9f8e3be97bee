"""Telling TMS pulses from everything else that jumps in the EEG."""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from .gaps import filled_runs, held_over

#: How long after a jump its ringing and twitches are looked at as one burst, in s.
BURST = 0.03
#: A jump is this many times a channel's usual step from sample to sample.
_JUMP = 12.0
#: A burst is this many times the EEG before it, and from the second multiple up it is
#: rarely a twitch.
_LEAST_PEAK, _LARGE = 15.0, 150.0
#: Ringing stays below this share of the pulse before it.
_SECOND_PULSE = 0.35
#: A recording's pulses are at least this share of its large ones.
_WEAKEST_PULSE = 0.15
#: Two pulses of one coil have topographies with at least this cosine, and the second is at
#: least this share as sharp as the first.
_SAME_COIL, _AS_SHARP = 0.85, 0.6
#: An abrupt onset starts below this share of its peak, and takes this long, in s.
_ABRUPT_START, _ABRUPT_RISE = 0.03, 0.00055
#: Below this sampling rate a twitch is as abrupt as a pulse, in Hz.
_LOWEST_RATE = 900.0
#: The length of a pulse's first lobes, and the least interval of a pair, in s.
_LOBES, _REFRACTORY = 0.0015, 0.0019
#: A pulse is summed over this time for its size, in s.
_SUMMED = 0.0025
#: What begins this soon after a filled gap belongs to the pulse in the gap, in s.
_AFTER_GAP = 0.012
#: The stimulator recharges between these times from a pulse, in s, with a spike below
#: this share of it. Before the first, a weaker pulse is the second of a pair.
_RECHARGE_TIMES, _RECHARGE_SHARE = (0.015, 2.0), 0.7
#: From this time on, a spike of another topography is no second pulse either, in s.
_LATE_SPIKE = 0.25
#: The time of the recharge varies by this much, in s.
_RECHARGE_JITTER = 0.02


@dataclass(frozen=True)
class Onset:
    """Where something like a pulse begins."""

    sample: int
    #: The direction over channels of its fastest change.
    pattern: Array
    #: Its summed size in each channel.
    sizes: Array
    #: That change over the size of its first lobes.
    sharpness: float


@dataclass(frozen=True)
class Burst:
    """One run of jumps: a pulse with what follows it, a twitch, a spike or a step."""

    #: The samples of the first jump and of the last.
    start: int
    end: int
    onsets: tuple[Onset, ...]
    peak: float
    #: The size of the EEG before it.
    background: float
    is_abrupt: bool = False
    #: Whether it follows a held or filled gap, where the pulse was.
    is_after_gap: bool = False
    #: Whether most channels stay at a new level, as after a pause.
    is_step: bool = False

    @property
    def is_certain(self) -> bool:
        """Whether it is too large or too abrupt to be a usual twitch."""
        return self.is_abrupt or self.peak > _LARGE * self.background

    def moved(self, by: int) -> "Burst":
        """Return the burst on an axis that starts so many samples earlier."""
        onsets = tuple(replace(one, sample=one.sample + by) for one in self.onsets)
        return replace(self, start=self.start + by, end=self.end + by, onsets=onsets)


def quorum(n_channels: int) -> int:
    """Return how many channels must jump together; a pop takes one or two."""
    return max(min(3, n_channels // 2), n_channels // 10, 1)


def find_jumps(block: Array) -> Array:
    """Return the samples of (channels, samples) at which a quorum of channels jumps."""
    steps = np.abs(np.diff(block))
    some = np.nan_to_num(steps[:, :: max(steps.shape[1] // 256, 1)])
    usual = np.median(some, axis=1, keepdims=True) / 0.6745
    # Coarse quantisation can make the median step zero.
    usual = np.maximum(usual, np.median(usual))
    return np.flatnonzero((steps > _JUMP * usual).sum(axis=0) >= quorum(len(block))) + 1


def examine(segment: Array, jump: int, last_jump: int, sfreq: float) -> Burst | None:
    """Describe the jumps of a segment, or return None if they are small.

    A pulse comes out of nowhere, dwarfs the EEG, and is gone again at once.
    """
    segment = np.nan_to_num(held_over(segment, ~np.isfinite(segment)))
    before = segment[:, : max(jump - int(np.ceil(0.002 * sfreq)), 0)]
    calm = before if before.shape[1] >= 3 else segment[:, -max(round(0.005 * sfreq), 3) :]
    deviation = segment - np.median(calm, axis=1, keepdims=True)
    size, background = _quorum_size(deviation), float(_quorum_size(calm.std(axis=1)))
    peak = float(size[max(jump - 1, 0) : last_jump + 1].max())
    if peak < _LEAST_PEAK * background or not peak:
        return None
    burst = Burst(jump, last_jump, (), peak, background)
    after = slice(min(last_jump + 1, len(size) - 1), None)
    if np.median(size[after]) > _SECOND_PULSE * peak:
        shifts = np.median(deviation[:, after], axis=1)
        is_wide = np.median(np.abs(shifts - np.median(shifts))) > _LEAST_PEAK * background
        return replace(burst, is_step=bool(is_wide))
    if _follows_gap(segment, jump, sfreq):
        return replace(burst, is_after_gap=True)
    return _with_onsets(burst, deviation, size, sfreq)


def strong_bursts(bursts: list[Burst]) -> list[Burst]:
    """Return the bursts with onsets that are about as large as the large ones."""
    bursts = [burst for burst in bursts if burst.onsets]
    if not bursts:
        return []
    typical = np.quantile([burst.peak for burst in bursts], 0.8, method="higher")
    return [burst for burst in bursts if burst.peak > _WEAKEST_PULSE * typical]


def mark_recharges(onsets: list[Onset], sfreq: float) -> Array:
    """Mark the onsets that follow a stronger one at a time that recurs."""
    lags = np.diff([one.sample for one in onsets], prepend=-np.inf) / sfreq
    is_lesser = np.zeros(len(onsets), dtype=bool)
    # Long after one pulse and just before the next comes the weaker first of a pair.
    leads = np.append(lags[1:], np.inf)
    leads_a_pair = (lags > _LATE_SPIKE) & (leads <= np.maximum(lags / 2, _LATE_SPIKE))
    timed = np.flatnonzero(
        (lags > _RECHARGE_TIMES[0]) & (lags < _RECHARGE_TIMES[1]) & ~leads_a_pair
    )
    for index in timed:
        spike, pulse = onsets[index], onsets[index - 1]
        is_foreign = lags[index] > _LATE_SPIKE and not _is_alike(spike, pulse)
        is_lesser[index] = is_foreign or _share_of(spike, pulse) < _RECHARGE_SHARE
    # Single pulses vary with their place between two samples, so those of one lag vote.
    marks = np.zeros(len(onsets), dtype=bool)
    for index in timed:
        votes = is_lesser[np.abs(lags - lags[index]) < _RECHARGE_JITTER]
        marks[index] = votes.mean() > 0.5 and len(votes) >= max(len(onsets) / 20, 2)
    return marks


def _with_onsets(burst: Burst, deviation: Array, size: Array, sfreq: float) -> Burst:
    """Find the pulses in a burst, beside which a twitch may be of any size."""
    samples = _rises(size, burst.peak, burst.end, sfreq)
    lobes = max(round(_LOBES * sfreq), 2)
    if samples[0] - burst.start >= lobes and not _is_abrupt(size, samples[0], burst, sfreq):
        early, main = (_onset(deviation, at, sfreq) for at in (burst.start, samples[0]))
        lead = float(size[burst.start : burst.start + lobes].max())
        # A filter rings ahead of a pulse in the pulse's own topography.
        is_own = lead > _LEAST_PEAK * burst.background and not _is_alike(early, main)
        if is_own and _is_abrupt(size, burst.start, burst, sfreq):
            burst, samples = replace(burst, peak=lead), _rises(size, lead, burst.end, sfreq)
    first, *others = (_onset(deviation, at, sfreq) for at in samples)
    further = [
        one for one in others if _repeats(one, first) or _is_abrupt(size, one.sample, burst, sfreq)
    ]
    is_abrupt = _is_abrupt(size, first.sample, burst, sfreq)
    return replace(burst, onsets=(first, *further), is_abrupt=is_abrupt)


def _rises(size: Array, peak: float, last: int, sfreq: float) -> list[int]:
    """Return where the size starts to rise to a good share of ``peak``."""
    onsets: list[int] = []
    lookback, refractory = max(round(_ABRUPT_RISE * sfreq), 2), max(round(_REFRACTORY * sfreq), 3)
    for sample in np.flatnonzero(size[: last + 1] > _SECOND_PULSE * peak).tolist():
        if not onsets:
            onset, earliest = sample, max(sample - round(0.0004 * sfreq), 0)
            while onset > earliest and 0.1 * peak < size[onset - 1] < size[onset]:
                onset -= 1
            onsets.append(onset)
        elif sample - onsets[-1] >= refractory and _stands_out(
            size, sample, lookback, round(0.002 * sfreq)
        ):
            onsets.append(sample)
    return onsets


def _stands_out(size: Array, sample: int, lookback: int, reach: int) -> bool:
    """Tell a new pulse from the next lobe of a ringing one, which is no larger."""
    earlier = size[max(sample - lookback, 0) : sample].max()
    lobe_before = size[max(sample - reach, 0) : sample].max()
    rise = size[sample : sample + lookback].max()
    return bool(
        earlier < 0.6 * size[sample] and (rise > 0.9 * lobe_before or earlier < 0.25 * rise)
    )


def _is_abrupt(size: Array, onset: int, burst: Burst, sfreq: float) -> bool:
    """Tell whether the first lobes rise out of the EEG faster than a muscle can."""
    lobes = size[onset : onset + max(round(_LOBES * sfreq), 2)]
    half_way = onset + int(np.argmax(lobes > lobes.max() / 2))
    just_before = size[max(half_way - int(np.ceil(_ABRUPT_RISE * sfreq)), 0)]
    is_quiet = just_before < max(_ABRUPT_START * lobes.max(), 2 * burst.background)
    return bool(is_quiet and sfreq >= _LOWEST_RATE)


def _onset(deviation: Array, sample: int, sfreq: float) -> Onset:
    start = max(sample - 1, 0)
    steps = np.diff(deviation[:, start : sample + max(round(_ABRUPT_RISE * sfreq), 1) + 1])
    pattern = np.linalg.svd(steps, full_matrices=False)[0][:, 0]
    lobes = deviation[:, start : sample + max(round(_SUMMED * sfreq), 2)] - deviation[:, [start]]
    course = pattern @ lobes
    sharpness = np.abs(np.diff(course)).max() / (np.abs(course).max() or 1.0)
    return Onset(sample, pattern, np.abs(lobes).sum(axis=1), float(sharpness))


def _repeats(later: Onset, first: Onset) -> bool:
    return _is_alike(later, first) and later.sharpness > _AS_SHARP * first.sharpness


def _is_alike(one: Onset, other: Onset) -> bool:
    return bool(abs(one.pattern @ other.pattern) > _SAME_COIL)


def _share_of(spike: Onset, pulse: Onset) -> float:
    """Return the ratio of sizes in a typical channel, which a few clipped ones do not change."""
    shown = pulse.sizes > 0.05 * pulse.sizes.max()
    return float(np.median(spike.sizes[shown] / pulse.sizes[shown])) if shown.any() else 1.0


def _follows_gap(segment: Array, jump: int, sfreq: float) -> bool:
    """Tell whether the jumps begin in or just after a stretch that was cut out and filled."""
    for first, last in filled_runs(segment):
        begins_before = first <= jump and not is_clipped(segment[:, first + 1 : last])
        if begins_before and jump - last < _AFTER_GAP * sfreq:
            return True
    return False


def is_clipped(samples: Array) -> bool:
    """Tell whether most channels of (channels, samples) rest at the amplifier's limit."""
    sizes = np.abs(samples)
    return bool(sizes.max() > 0 and np.mean(sizes > (1 - 1e-3) * sizes.max()) > 0.5)


def _quorum_size(values: Array) -> Array:
    """Return the size that a quorum of the channels reaches."""
    return np.sort(np.abs(values), axis=0)[-quorum(len(values))]
