"""The topographies of the eyes in a set of trials."""

import mne
import numpy as np

from .._algorithms.eyes import EYE_BIN, blink_pattern, saccade_pattern
from .._algorithms.trends import bin_means
from .._types import Array
from ..head.sphere import frontal_channels, temple_channels

#: How many robust standard deviations make a blink, unless a step is told otherwise.
EYE_THRESHOLD = 6.0
#: Fewer trials cannot tell a blink from the response.
LEAST_TRIALS = 3
#: A saccade is smaller than a blink, and needs this share of its threshold.
_SACCADE_SHARE = 0.7


def slow_means(data: Array, sfreq: float) -> Array:
    """Average (..., samples) in the bins in which the eyes are looked for."""
    return bin_means(data, max(round(EYE_BIN * sfreq), 1))


def find_eyes(
    slow: Array, disturbed: Array, info: mne.Info, threshold: float = EYE_THRESHOLD
) -> dict[str, Array]:
    """Return the patterns of ``"blinks"`` and ``"saccades"``, as far as there are any.

    ``slow`` holds the ``slow_means`` of the trials, and ``disturbed`` marks the samples
    that belong to the pulse.
    """
    usable = slow_means(disturbed.astype(float), info["sfreq"]) == 0
    if len(slow) < LEAST_TRIALS or usable.sum() < 8:
        return {}
    slow = np.where(usable, slow, 0.0)
    slow -= slow.mean(axis=1, keepdims=True)
    found = {
        "blinks": blink_pattern(slow, usable, frontal_channels(info), threshold),
        "saccades": saccade_pattern(
            slow, usable, *temple_channels(info), _SACCADE_SHARE * threshold
        ),
    }
    return {kind: pattern for kind, pattern in found.items() if pattern is not None}


def blind_spots(eyes: dict[str, Array], n_channels: int) -> Array:
    """Return the reference and the eyes as columns."""
    return np.column_stack([np.ones(n_channels), *eyes.values()])
