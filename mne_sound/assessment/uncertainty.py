"""The standard deviation of an average about the true response, beyond its noise."""

from collections.abc import Sequence

import numpy as np

from .._algorithms.artifacts import in_windows
from .._types import Array
from .curves import centred, local_mean, local_size
from .evidence import Evidence
from .leftovers import DECAY_START, Leftover

#: A few probes cannot show every channel's error, so each takes this share from all channels.
_POOLED = 0.3
#: The response counts as at least the later one, and as at most so many times that.
_MOST_OVER_LATER = 3.0
#: This share of what was removed may be left, though no more than this share of the result.
#: Both are set so that the band holds on simulated recordings; see the manual's calibration.
_OF_REMOVED, _OF_RESULT = 0.15, 0.8
#: Around the pulse, whatever exceeds so many times the later response counts as artifact.
_AT_PULSE = 4.0
_BEFORE_PULSE = 0.02


def response_lost(evidence: Evidence) -> Array:
    """Return the probes' errors, scaled to the size of the response."""
    own = local_size(centred(evidence.response), evidence.times)
    # Where little comes through, the result says nothing of how large the response was.
    size = own.clip(evidence.size, _MOST_OVER_LATER * evidence.size)
    variance = np.zeros(evidence.average.shape)
    if evidence.errors is not None:
        variance = local_mean((evidence.errors**2).mean(axis=0), evidence.times).clip(0)
        variance = (1 - _POOLED) * variance + _POOLED * variance.mean(axis=0)
    return size * np.sqrt(np.maximum(variance, evidence.filled))


def artifact_left(evidence: Evidence, leftovers: Sequence[Leftover]) -> Array:
    """Return the size of the artifacts that show, and of those that may hide in the result."""
    times, shown = evidence.times, np.abs(evidence.response)
    removed, result = (
        np.sqrt(local_mean(one**2, times).clip(0))
        for one in (evidence.removed, centred(evidence.response))
    )
    hidden = np.minimum(_OF_REMOVED * removed, _OF_RESULT * np.maximum(result, evidence.size))
    first, last = evidence.pulses
    at_pulse = in_windows(times, [(first - _BEFORE_PULSE, last + DECAY_START)])
    is_no_response = evidence.filled | (at_pulse & (shown > _AT_PULSE * evidence.size))
    return np.max([hidden, shown * is_no_response, *(np.abs(one.field) for one in leftovers)], 0)
