"""Estimating the ocular artifact of each trial, only while the eyes move."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.signal import detrend

from ..._algorithms.artifacts.eyes import movement_weights, still_levels, still_mean
from ..._algorithms.artifacts.transients import subtract_level
from ..._algorithms.linalg import (
    add_to_diagonal,
    median_variance,
    precision,
    second_moment,
    summed_products,
)
from ..._algorithms.threads import in_threads, joined_blocks, slices_of
from ..._algorithms.times import in_windows, to_samples
from ..._containers.pooled import PooledTrials
from ..._types import Array, Pair
from ..base import COVARIANCE_STEP, at_lags

#: The weight of the head model in the covariance, and its ridge. Both grow as the samples get
#: few, the ridge by up to the third number.
_HEAD_SHARE = 0.1
_RIDGE = 0.003
_RIDGE_FOR_FEW = 0.1
#: So many neighbouring samples of the covariance count as one independent sample.
_DEPENDENT_SAMPLES = 5
#: The eyes count as still up to this weight, and in at least this share of the samples.
_STILL_WEIGHT = 0.5
_LEAST_STILL = 0.2
#: The response and the movements are estimated in turn, so many times.
_RESPONSE_ROUNDS = 3


@dataclass(frozen=True)
class EyeMovements:
    """The ocular topographies, and the brain activity from which to separate them."""

    ch_names: list[str]
    patterns: Array
    #: Of all but the eyes: outside the muscle window, and inside it.
    covariances: Array
    muscle_window: tuple[Pair, ...]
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
        muscle_window: tuple[Pair, ...],
    ) -> "EyeMovements":
        """Learn from the ``data`` of the ``trials``, in the average reference and without level."""
        times, sfreq, all_channels = trials.times, trials.sfreq, np.ones(len(patterns), dtype=bool)
        in_muscle_window = in_windows(times, muscle_window)
        with_muscle = np.zeros_like(head)
        if in_muscle_window.sum() > 2:
            # Without its line, which contains the trials' mean blink.
            with_muscle = second_moment(detrend(data[..., in_muscle_window].mean(axis=0)))
        taken = np.flatnonzero(~in_muscle_window)[:: to_samples(COVARIANCE_STEP, sfreq)]
        is_still, nothing = np.ones((len(data), len(taken)), dtype=bool), np.empty(0)
        samples = joined_blocks(lambda block: block.take(taken, axis=2), data)
        # The first round finds the movements, which the second keeps out of the covariance.
        for _ in range(2):
            without_muscle = _covariance(samples, is_still, head)
            covariances = np.array([without_muscle, without_muscle + with_muscle])
            found = cls(
                trials.names, patterns, covariances, muscle_window, nothing, times, nothing, nothing
            )
            filters = found._filters(all_channels)
            time_courses = joined_blocks(
                partial(_time_courses, filters, in_muscle_window, sfreq), data
            )
            levels = still_levels(time_courses[..., ~in_muscle_window], sfreq)
            weights = movement_weights(time_courses, levels, ~in_muscle_window, sfreq)
            moving = weights[..., taken].max(axis=1)
            is_still = moving <= max(np.quantile(moving, _LEAST_STILL), _STILL_WEIGHT)
        # A response in the eyes' direction must not pass for a movement.
        for _ in range(_RESPONSE_ROUNDS):
            response = still_mean(time_courses, weights)
            weights = movement_weights(time_courses - response, levels, ~in_muscle_window, sfreq)
        response = still_mean(time_courses, weights)
        return replace(found, levels=levels, response=response, moving=weights.mean(axis=0))

    def remover(self, lags: Array, sfreq: float, present: Array) -> Callable[[Array], None]:
        """Return what subtracts the artifact from (trials, present channels, samples) in place."""
        filters, in_muscle_window = self._filters(present), in_windows(lags, self.muscle_window)
        response = at_lags(self.response, self.times, lags)

        def remove(data: Array) -> None:
            excess = _time_courses(filters, in_muscle_window, sfreq, data) - response
            weights = movement_weights(excess, self.levels, ~in_muscle_window, sfreq)
            for trial, time_courses in zip(data, weights * excess):
                if time_courses.any():
                    trial -= np.dot(self.patterns[present], time_courses)

        return remove

    def _filters(self, present: Array) -> Array:
        """Return a minimum-variance filter for each pattern, in rows, for each covariance."""
        patterns, common = self.patterns[present], np.ones((present.sum(), 1))
        filters = []
        for covariance in self.covariances:
            weighted = precision(covariance[np.ix_(present, present)], common) @ patterns
            filters.append(np.linalg.solve(patterns.T @ weighted, weighted.T))
        return np.vstack(filters)


def _time_courses(filters: Array, in_muscle_window: Array, sfreq: float, data: Array) -> Array:
    """Return each pattern's time course, through the filter that suits each time."""
    outputs = filters @ data
    subtract_level(outputs, sfreq)
    without_muscle, with_muscle = np.split(outputs, 2, axis=1)
    return np.where(in_muscle_window, with_muscle, without_muscle)


def _covariance(samples: Array, is_still: Array, head: Array) -> Array:
    """Pool the still ones of (trials, channels, samples)."""
    parts = in_threads(
        lambda own: summed_products(samples[own] * is_still[own, None]), slices_of(samples)
    )
    covariance = np.sum(parts, axis=0) / is_still.sum()
    level = median_variance(covariance)
    scarcity = len(head) / (len(head) + is_still.sum() / _DEPENDENT_SAMPLES)
    covariance += (_HEAD_SHARE + scarcity) * level * head / np.diag(head).mean()
    return add_to_diagonal(covariance, (_RIDGE + _RIDGE_FOR_FEW * scarcity) * level)
