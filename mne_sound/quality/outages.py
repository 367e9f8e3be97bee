"""Checks for single channels that record nothing for a time."""

import numpy as np

from .._checks import in_milliseconds, listing
from .._types import Array
from .fault import CannotCheckError, Fault
from .unprocessed import Unprocessed

#: Clipping spoils its times of the average from this share of the trials up.
_COMMON = 0.1


def dead_electrodes(data: Unprocessed) -> Fault | None:
    """Find channels that are flat in some of the trials, or for a part of them."""
    numbers = None if data.dataset.continuous else data.numbers
    dies = data.outages.dies
    rows = _worst_first(dies.sum(axis=0))
    if not rows:
        return None
    channels = [data.names[row] for row in rows]
    if numbers is None:
        shares = (f"{data.names[row]} ({dies[:, row].mean():.0%})" for row in rows)
        message = f"Electrodes are flat for a part of the recording: {listing(shares)}."
        return Fault(f"{message} Mark them as bad, or crop it.", channels, size=len(rows))
    trials = {name: numbers[dies[:, row]] for name, row in zip(channels, rows)}
    where = (f"{name} in {len(own)} (first in number {own[0]})" for name, own in trials.items())
    return Fault(
        f"Electrodes are flat in some of the {len(numbers)} trials: {listing(where, 4)}. That "
        "shrinks their average. The default recipe interpolates a few such channels where they "
        "are dead (DeadChannelInterpolator); otherwise mark them as bad, or drop the trials.",
        channels,
        size=len(rows),
    )


def clipping(data: Unprocessed) -> Fault | None:
    """Find channels that rest at the amplifier's limit for longer than the pulse lasts."""
    if data.dataset.continuous:
        raise CannotCheckError("the recording is not cut into trials")
    until, is_late = data.outages.clipped_until, data.outages.clips
    rows = _worst_first(np.sum(until, axis=0, where=is_late))
    if not rows:
        return None
    channels = [data.names[row] for row in rows]
    window = min(data.pulse_times), max(data.pulse_times) + float(until.max())
    return Fault(
        f"The amplifier clips in {listing(channels)}, at times {in_milliseconds(window)}, in "
        f"{is_late.any(axis=1).sum()} of {len(until)} trials. What it saturates on is lost. The "
        "default recipe interpolates a few channels that clip for long (DeadChannelInterpolator); "
        "otherwise mark them as bad, or interpolate these times too (--set pulse__window). Record "
        "with a larger input range.",
        channels,
        window if is_late.any(axis=1).mean() >= _COMMON else None,
        len(channels),
    )


def _worst_first(sizes: Array) -> list[int]:
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)].tolist()
