"""Checks for what the amplifier's filters did, and of the line frequency in the header."""

import numpy as np

from .._algorithms.online_filters.average import LEAST_ARTIFACT
from .._algorithms.online_filters.forms import HIGHPASS, NOTCH, OnlineFilter
from .._algorithms.online_filters.ringing import find_ringing
from .._checks import in_milliseconds, listing
from .._containers.line_frequency import LineNoise
from .._types import Array, Pair
from .fault import CannotCheckError, Fault
from .unprocessed import Unprocessed

#: A high-pass that only the header knows of counts if it has this corner in Hz, below which its
#: tail is a mere offset, and would make a tail of this size in V.
_LEAST_STATED_CORNER, _LEAST_STATED_TAIL = 0.2, 1e-5
#: Channels are named that have this share of the largest artifact.
_AFFECTED = 0.3
_REMOVABLE = "The default recipe removes that (FilterArtifactRemover); the others do not."
_PARTLY = "Only a part of that can be removed."


def online_notch(data: Unprocessed) -> Fault | None:
    """Find the ringing of a notch filter that the pulse has passed through."""
    advice = "Switch the notch filter off for recording."
    filters, without = data.online_filters
    notches, left = [one for one in filters if one.kind == NOTCH], find_ringing(without, filters)
    if notches:
        cause = f"The pulse rings in an online {' and a '.join(map(str, notches))}"
        removal = _PARTLY if left else _REMOVABLE
        return _fault(data, cause, *data.evoked.extent(notches[0]), f"{removal} {advice}")
    if left:
        cause = f"Ringing at {left[0]:g} Hz starts at the pulse, as from an online notch filter"
        removal = "It cannot be removed, as when the pulse was clipped or interpolated afterwards."
        return _fault(data, cause, *left[1:], f"{removal} {advice}")
    return None


def online_highpass(data: Unprocessed) -> Fault | None:
    """Find the slow tail that a high-pass filter makes of the pulse's area."""
    if not data.evoked.has_pulse:
        raise CannotCheckError("the pulse artifact is not in the data")
    advice = "Record with DC coupling, and filter only after the pulse is removed."
    for one in data.online_filters[0]:
        if one.kind == HIGHPASS:
            cause = f"An online {one} (AC coupling) gives the pulse a slow tail"
            removal = _PARTLY if one.is_rough else _REMOVABLE
            return _fault(data, cause, *data.evoked.extent(one), f"{removal} {advice}")
    corner = data.info["highpass"]
    if not corner and not data.evoked.shows_tail:
        raise CannotCheckError("the trials end too soon after the pulse")
    if not _LEAST_STATED_CORNER <= corner < data.info["sfreq"] / 2:
        return None
    sizes, window = data.evoked.extent(OnlineFilter(HIGHPASS, corner))
    if sizes.max() < _LEAST_STATED_TAIL:
        return None
    message = (
        f"By the header, the artifacts have passed a high-pass filter at {corner:g} Hz, which can "
        f"spread about {1e6 * sizes.max():.0f} µV of them {in_milliseconds(window)}. The signal "
        f"does not show the filter's form, so only what is shaped like a decay is removed. {advice}"
    )
    return Fault(message, _worst(data, sizes), size=float(sizes.max()))


def line_frequency(data: Unprocessed) -> Fault | None:
    """Compare the header's line frequency with the line noise in the data."""
    stated = data.info["line_freq"]
    if not stated or not data.names:
        return None
    noise = LineNoise(data.dataset)
    actual = noise.instead_of(stated)
    if actual is None:
        return None
    message = (
        f"The header gives a line frequency of {stated:g} Hz, but the line noise is at "
        f"{actual:g} Hz. The recipes go by the data, unless --line-freq is given. Correct the "
        "header, or PowerLineFrequency in a BIDS dataset."
    )
    return Fault(message, size=noise.size(actual))


def _fault(data: Unprocessed, cause: str, sizes: Array, window: Pair, fix: str) -> Fault:
    channels = _worst(data, sizes)
    message = (
        f"{cause}: up to {1e6 * sizes.max():.0f} µV {in_milliseconds(window)}, most in "
        f"{listing(channels[:3])}. {fix}"
    )
    return Fault(message, channels, (float(window[0]), float(window[1])), float(sizes.max()))


def _worst(data: Unprocessed, sizes: Array) -> list[str]:
    least = max(_AFFECTED * sizes.max(), LEAST_ARTIFACT)
    return [data.names[row] for row in np.argsort(-sizes) if sizes[row] >= least]
