"""The uncertainty of an average beyond its noise, and the times at which it can be read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._algorithms.decay.shapes import decay_curves, without_curves
from .._algorithms.gaps import marked_runs
from .._algorithms.times import EARLY_RESPONSE, RESPONSE_END, TIME_SLACK, in_windows
from .._types import Array, Pair
from .curves import centred, local_mean, local_rms, local_size, typical_size
from .evidence import Evidence
from .residuals import DECAY_START, Residual

#: A few responses cannot show every channel's error, so each takes this share from all channels.
_POOLED = 0.3
#: The response counts as at least the later one, and as at most so many times that.
_MOST_OVER_LATER = 3.0
#: An artifact hides in what looks like a response. What is left of one may be this share of the
#: geometric mean of the two, though no more than the second share of the result. Both are set so
#: that the confidence intervals cover the truth in simulated recordings.
_OF_REMOVED, _OF_RESULT = 0.25, 0.8
#: Around the pulse, whatever exceeds so many times the later response counts as artifact.
_AT_PULSE = 4.0
#: Those times begin so long before the first pulse, in s.
_BEFORE_PULSE = 0.02
#: An injected response must be recovered with no larger relative error than this.
MOST_ERROR = 0.5
#: The early response is in doubt from this expected error. It lies between the simulated
#: recordings whose true error is under 0.35 and those in which it is over 0.7.
MOST_EARLY_ERROR = 0.45
#: What artifacts leave is about a constant and a power law with this exponent.
_LEFT_POWER = 1.5
#: This share of the noise's power is taken from the early response's. All of it would often leave
#: nothing. At least the second share of the noise's power remains.
_NOISE_TAKEN, _LEAST_LEFT = 0.5, 0.1
#: The TEP can be read from the first stretch of reliable times that is this long, in s.
SHORTEST_STRETCH = 0.03


def response_lost(evidence: Evidence) -> Array:
    """Return the injected responses' errors, scaled to the size of the response."""
    later = _size_before_the_loss(evidence)
    # Where little comes through, the result says nothing of how large the response was.
    own = local_size(centred(evidence.response), evidence.lags)
    size = own.clip(later, _MOST_OVER_LATER * later)
    variance = np.zeros(evidence.average.shape)
    if evidence.errors is not None:
        variance = local_mean((evidence.errors**2).mean(axis=0), evidence.lags).clip(0)
        variance = (1 - _POOLED) * variance + _POOLED * variance.mean(axis=0)
    return size * np.maximum(np.sqrt(variance) / evidence.injected_sizes, evidence.interpolated)


def _size_before_the_loss(evidence: Evidence) -> float:
    """Undo what the later response has shrunk by, as far as the unprocessed average allows."""
    kept = 1 - np.nan_to_num(evidence.recovery_error[evidence.later].mean())
    unprocessed = typical_size((evidence.response + evidence.removed)[:, evidence.later])
    undone = evidence.size / kept if kept > 0 else np.inf
    return max(evidence.size, min(undone, unprocessed))


def residual_artifact(evidence: Evidence, residuals: Sequence[Residual], size: float) -> Array:
    """Return the artifacts that show, and those that may hide in a response of this size."""
    times, shown = evidence.times, np.abs(evidence.response)
    removed, result = (
        local_rms(one, evidence.lags) for one in (evidence.removed, centred(evidence.response))
    )
    hidden = np.minimum(_OF_REMOVED * np.sqrt(removed * size), _OF_RESULT * result.clip(size))
    first, last = evidence.pulses
    at_pulse = in_windows(times, [(first - _BEFORE_PULSE, last + DECAY_START)])
    is_no_response = evidence.interpolated | (at_pulse & (shown > _AT_PULSE * evidence.size))
    return np.max([hidden, shown * is_no_response, *(np.abs(one.field) for one in residuals)], 0)


@dataclass(frozen=True)
class EarlyDoubt:
    """An early response that cannot be told from what the artifacts and their removal leave."""

    #: The expected relative error of the early response, and its times.
    error: float
    window: Pair
    #: The root mean square of the response, and of each channel's uncertainty apart from noise.
    response: float
    spreads: Array


def early_doubt(evidence: Evidence, residuals: Sequence[Residual]) -> EarlyDoubt | None:
    """Return the doubt about the early response, if its expected error is too large.

    That is the geometric mean of two estimates: the error of the injected responses, and the
    uncertainty apart from noise over the size of the response itself. It counts only for the share
    of the result that is shaped like a decay, as nearly all of what artifacts leave is.
    """
    early = in_windows(evidence.lags, [EARLY_RESPONSE]) & ~evidence.interpolated
    if not (evidence.was_injected and early.any()):
        return None
    artifact = residual_artifact(evidence, residuals, evidence.size)
    variance = (artifact**2 + response_lost(evidence) ** 2)[:, early]
    result = centred(evidence.response)[:, early]
    power, noise = np.mean(result**2), np.mean(evidence.noise[:, early] ** 2)
    response = float(np.sqrt(max(power - _NOISE_TAKEN * noise, _LEAST_LEFT * noise)))
    if not (response and power):
        return None
    waves = without_curves(result, decay_curves(evidence.lags[early], _LEFT_POWER, ()))
    like_decay = np.sqrt(np.mean((result - waves) ** 2) / power)
    recovery = evidence.recovery_error[early].mean()
    error = float(like_decay * np.sqrt(recovery * np.sqrt(variance.mean()) / response))
    if not error > MOST_EARLY_ERROR:
        return None
    window = float(evidence.times[early][0]), float(evidence.times[early][-1])
    return EarlyDoubt(error, window, response, np.sqrt(variance.mean(axis=1)))


def reliable_times(evidence: Evidence, residuals: Sequence[Residual]) -> Array:
    """Mark the times that are not interpolated, show no residual artifact, and recover well."""
    unreliable = [one.window for one in residuals if one.makes_unreliable]
    return (evidence.recovery_error <= MOST_ERROR) & ~in_windows(evidence.times, unreliable)


def reliable_from(evidence: Evidence, reliable: Array) -> float | None:
    """Return the start of the first long reliable stretch after the last pulse, if there is one."""
    times, lags = evidence.times, evidence.lags
    for first, stop in marked_runs(reliable & (lags > -TIME_SLACK)):
        if times[stop - 1] - times[first] > SHORTEST_STRETCH - TIME_SLACK:
            return float(times[first]) if lags[first] <= RESPONSE_END else None
    return None
