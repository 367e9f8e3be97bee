"""Telling TMS pulses from everything else that jumps in the EEG."""

from dataclasses import dataclass

import numpy as np

from .._types import Array

#: A jump is this many times a channel's usual step from sample to sample.
_JUMP = 12.0
#: Ringing and muscle stay below this share of the pulse before them.
_SECOND_PULSE = 0.35
#: Recharge spikes stay below this share of a recording's pulses.
_WEAKEST_PULSE = 0.15
#: How long after a jump its ringing and twitches are looked at as one burst, in s.
BURST = 0.03


@dataclass(frozen=True)
class Burst:
    """The pulses in one run of jumps."""

    onsets: list[int]
    peak: float
    #: Whether it is too large or too abrupt to be the twitch of a muscle.
    is_certain: bool


def quorum(n_channels: int) -> int:
    """Return how many channels must jump together; a pop takes one or two."""
    return max(min(3, n_channels // 2), n_channels // 10, 1)


def find_jumps(block: Array) -> Array:
    """Return the samples of (channels, samples) at which a quorum of channels jumps."""
    steps = np.abs(np.diff(block))
    usual = np.median(steps[:, :: max(steps.shape[1] // 256, 1)], axis=1, keepdims=True) / 0.6745
    # Coarse quantisation can make the median step zero.
    usual = np.maximum(usual, np.median(usual))
    return np.flatnonzero((steps > _JUMP * usual).sum(axis=0) >= quorum(len(block))) + 1


def examine(segment: Array, jump: int, last_jump: int, sfreq: float) -> Burst | None:
    """Return the pulses among the jumps of a segment, or None if it holds none.

    A pulse comes out of nowhere, dwarfs the EEG, and is gone again at once.
    """
    ms = sfreq / 1000
    before = segment[:, : max(jump - int(np.ceil(2 * ms)), 0)]
    calm = before if before.shape[1] >= 3 else segment[:, -max(round(5 * ms), 3) :]
    deviation = np.abs(segment - np.median(calm, axis=1, keepdims=True))
    size = np.sort(deviation, axis=0)[-quorum(len(segment))]
    background = np.sort(calm.std(axis=1))[-quorum(len(segment))]
    peak = size[max(jump - 1, 0) : last_jump + 1].max()
    after = size[min(last_jump + 1, len(size) - 1) :]
    if peak < 15 * background or np.median(after) > _SECOND_PULSE * peak:
        return None
    onsets: list[int] = []
    lookback, refractory = max(round(0.6 * ms), 2), max(round(1.9 * ms), 3)
    for sample in np.flatnonzero(size[: last_jump + 1] > _SECOND_PULSE * peak).tolist():
        onset = sample
        while (
            onset > max(sample - round(0.4 * ms), 0) and 0.1 * peak < size[onset - 1] < size[onset]
        ):
            onset -= 1
        if not onsets:
            onsets.append(int(onset))
        elif sample - onsets[-1] >= refractory and _stands_out(
            size, sample, lookback, round(2 * ms)
        ):
            onsets.append(int(sample))
    half_way = int(np.argmax(size > peak / 2))
    just_before = size[max(half_way - max(round(0.6 * ms), 1), 0)]
    is_abrupt = just_before < max(0.03 * peak, 2 * background)
    return Burst(onsets, float(peak), bool(is_abrupt or peak > 150 * background))


def strong_onsets(bursts: list[Burst]) -> list[int]:
    """Return the onsets of the bursts that are about as large as the large ones."""
    if not bursts:
        return []
    typical = np.quantile([burst.peak for burst in bursts], 0.8, method="higher")
    strong = [burst for burst in bursts if burst.peak > _WEAKEST_PULSE * typical]
    # An amplifier that blanks the pulse leaves only twitches, some milliseconds later.
    if np.mean([burst.is_certain for burst in strong]) <= 0.5:
        return []
    return [onset for burst in strong for onset in burst.onsets]


def _stands_out(size: Array, sample: int, lookback: int, reach: int) -> bool:
    """Tell a new pulse from the next lobe of a ringing one, which is no larger."""
    earlier = size[max(sample - lookback, 0) : sample].max()
    lobe_before = size[max(sample - reach, 0) : sample].max()
    rise = size[sample : sample + lookback].max()
    return bool(
        earlier < 0.6 * size[sample] and (rise > 0.9 * lobe_before or earlier < 0.25 * rise)
    )
