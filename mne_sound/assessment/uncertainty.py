"""The uncertainty of an average beyond its noise, and the times at which it can be read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._algorithms.gaps import marked_runs
from .._algorithms.times import EARLY_RESPONSE, RESPONSE_END, TIME_SLACK, in_windows
from .._types import Array, Pair
from .curves import centred, local_mean, local_rms, local_size, typical_size, waves_of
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
MOST_EARLY_ERROR = 0.53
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

    window: Pair
    #: Root mean squares: of its waves, their noise, and the artifact that each channel may hold.
    waves: float
    noise: float
    artifacts: Array
    recovery_error: float

    @property
    def error(self) -> float:
        """The geometric mean of two estimates of the response's relative error."""
        # No step can find an artifact that is as small as the noise.
        left = np.sqrt(np.mean(self.artifacts**2) + self.noise**2)
        return float(np.sqrt(self.recovery_error * left / self.waves))


def early_doubt(evidence: Evidence, residuals: Sequence[Residual]) -> EarlyDoubt | None:
    """Return the doubt about the early response, if its expected error is too large."""
    early = in_windows(evidence.lags, [EARLY_RESPONSE]) & ~evidence.interpolated
    if not (evidence.was_injected and early.any()):
        return None
    # Only the waves show the response's size. Slow noise and a residual decay would inflate it.
    waves = waves_of(centred(evidence.response), evidence.info["sfreq"])[:, early]
    artifact = residual_artifact(evidence, residuals, evidence.size)[:, early]
    doubt = EarlyDoubt(
        window=(float(evidence.times[early][0]), float(evidence.times[early][-1])),
        waves=float(np.sqrt(np.mean(waves**2))),
        noise=float(np.sqrt(np.mean(evidence.wave_noise**2))),
        artifacts=np.sqrt(np.mean(artifact**2, axis=1)),
        recovery_error=float(evidence.recovery_error[early].mean()),
    )
    return doubt if doubt.waves and doubt.error > MOST_EARLY_ERROR else None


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
