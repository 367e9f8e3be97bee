"""The eyes' part in each trial, taken only while they move."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import detrend

from .._algorithms.artifacts import in_windows
from .._algorithms.eyes import movement_weights, still_levels, still_mean
from .._algorithms.linalg import add_to_diagonal, precision, second_moment
from .._algorithms.transients import without_level
from .._containers.pooled import PooledTrials
from .._types import Array, Pair
from .locked import at_lags

#: The weight of the head model in the covariance, and its ridge.
_HEAD_SHARE = 0.1
_RIDGE = 0.003
#: The trials' covariance is taken from samples this far apart, in s.
_SAMPLE_STEP = 0.004
#: A sample counts as no more than this many times the typical one.
_LOUDEST = 2.0
_RESPONSE_ROUNDS = 3


@dataclass(frozen=True)
class EyeMovements:
    """The eyes' topographies, how to measure them, and what the brain puts in their way."""

    ch_names: list[str]
    patterns: Array
    #: Of all but the eyes: away from the twitch, and during it.
    covariances: Array
    twitch: tuple[Pair, ...]
    #: The size of the ongoing EEG in each pattern's direction.
    levels: Array
    times: Array
    #: The response in each direction, from the trials with still eyes.
    response: Array
    #: The share of the trials in which the eyes move, for each pattern and time.
    moving: Array

    @classmethod
    def of(
        cls,
        data: Array,
        trials: PooledTrials,
        patterns: Array,
        head: Array,
        twitch: tuple[Pair, ...],
    ) -> "EyeMovements":
        """Learn from the ``data`` of the ``trials``, in the average reference."""
        times, sfreq, everyone = trials.times, trials.sfreq, np.ones(len(patterns), dtype=bool)
        data, in_twitch = without_level(data, sfreq), in_windows(times, twitch)
        twitching = np.zeros_like(head)
        if in_twitch.sum() > 2:
            # Without its line, which holds the trials' mean blink.
            twitching = second_moment(detrend(data[..., in_twitch].mean(axis=0)))
        taken = np.flatnonzero(~in_twitch)[:: max(round(_SAMPLE_STEP * sfreq), 1)]
        is_still, nothing = np.ones((len(data), len(taken)), dtype=bool), np.empty(0)
        # The first round finds the movements, which the second keeps out of the covariance.
        for _ in range(2):
            calm = _covariance(data[..., taken].swapaxes(0, 1)[:, is_still], head)
            covariances = np.array([calm, calm + twitching])
            found = cls(
                trials.names, patterns, covariances, twitch, nothing, times, nothing, nothing
            )
            courses = found._courses(data, times, sfreq, everyone)
            levels = still_levels(courses[..., ~in_twitch], sfreq)
            weights = movement_weights(courses, levels, ~in_twitch, sfreq)
            moving = weights[..., taken].max(axis=1)
            is_still = moving <= max(np.quantile(moving, 0.2), 0.5)
        # A response in the eyes' direction must not pass for a movement.
        for _ in range(_RESPONSE_ROUNDS):
            response = still_mean(courses, weights)
            weights = movement_weights(courses - response, levels, ~in_twitch, sfreq)
        response = still_mean(courses, weights)
        return replace(found, levels=levels, response=response, moving=weights.mean(axis=0))

    def estimate(self, data: Array, lags: Array, sfreq: float, present: Array) -> Array:
        """Return the eyes' part of (trials, present channels, samples)."""
        excess = self._courses(data, lags, sfreq, present)
        excess -= at_lags(self.response, self.times, lags)
        weights = movement_weights(excess, self.levels, ~in_windows(lags, self.twitch), sfreq)
        return self.patterns[present] @ (weights * excess)

    def _courses(self, data: Array, lags: Array, sfreq: float, present: Array) -> Array:
        """Return the output of a minimum-variance filter for each pattern."""
        patterns, common = self.patterns[present], np.ones((present.sum(), 1))
        outputs = []
        for covariance in self.covariances:
            weighted = precision(covariance[np.ix_(present, present)], common) @ patterns
            filters = np.linalg.solve(patterns.T @ weighted, weighted.T)
            outputs.append(without_level(filters @ data, sfreq))
        return np.where(in_windows(lags, self.twitch), outputs[1], outputs[0])


def _covariance(samples: Array, head: Array) -> Array:
    sizes = np.linalg.norm(samples, axis=0)
    loudest = _LOUDEST * (np.median(sizes) or sizes.max())
    covariance = second_moment(samples / np.maximum(sizes / loudest, 1.0))
    level = np.median(np.diag(covariance))
    doubt = len(samples) / (len(samples) + samples.shape[1] / 5)
    covariance += (_HEAD_SHARE + doubt) * level * head / np.diag(head).mean()
    return add_to_diagonal(covariance, (_RIDGE + 0.1 * doubt) * level)
