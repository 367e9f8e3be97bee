"""Interpolating a channel in the trials in which it is dead or clipped."""

from collections.abc import Sequence
from copy import copy as shallow_copy
from functools import partial
from itertools import chain, compress
from typing import Any

import numpy as np

from .._algorithms.artifacts.outages import Outages
from .._algorithms.linalg import add_to_diagonal, second_moment
from .._algorithms.resampling import interpolated
from .._algorithms.times import PULSE_MARGIN, in_windows, to_samples
from .._checks import ALL_NAMES, check_pulse_times, counted, listing
from .._containers.datasets import Dataset, Part, open_dataset
from .._containers.pooled import PooledTrials
from .._docs import fill_doc
from .._steps.outline import Outline
from .._types import Array, Instance
from .base import ENOUGH_CHANNELS, PreprocessingStep

#: No more than this share of the channels is interpolated at once.
_MOST_LOST = 0.25
#: With fewer whole trials than this, a channel is bad in all, or a condition has no own average.
_LEAST_WHOLE = 5
#: The average of all whole trials comes after those of the conditions.
_ALL_TRIALS = -1
#: The prediction is learned from samples this far apart, in s.
_LEARNING_STEP = 0.001
#: Each channel's own noise, as a share of its variance, keeps the prediction stable.
_RIDGE = 1e-7
#: A recording is treated in parts of this length, in s.
_RAW_PART = 2.0


@fill_doc
class DeadChannelInterpolator(PreprocessingStep):
    """Interpolate a channel in the trials in which it is flat, or clips for 15 ms or more.

    The channel gets its average over the condition's other trials, and what the other channels
    predict of its departure from that; see :ref:`the method <dead-channels>`, which is this
    package's own. A channel that is lost in nearly all trials is marked as bad. Use it first:
    another reference or a filter would hide that a channel is flat. A fit that interpolates no
    channel learns nothing, and leaves other data as they are.

    Parameters
    ----------
    pulse_times : list of float
        The times of a trial's pulses, such as ``(-0.1, 0)`` for paired pulses.
    picks : str, list, slice or None
        By default the good EEG channels.
    %(step)s

    Attributes
    ----------
    interpolated_ : dict of str to int
        For each channel that is interpolated, in how many of the fitted trials.
    bads_ : list of str
        The channels that are marked as bad.
    %(notes)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import DeadChannelInterpolator
    >>> epochs.get_data(copy=False)[12:, epochs.ch_names.index("Cz")] = 0.0
    >>> DeadChannelInterpolator().fit(epochs).interpolated_
    {'Cz': 8}
    """

    def __init__(
        self, pulse_times: Sequence[float] = (0.0,), *, picks: Any = None, copy: bool = True
    ) -> None:
        self.pulse_times = pulse_times
        self.picks = picks
        self.copy = copy

    def linearized(self) -> "DeadChannelInterpolator":
        """Return a step that only marks channels: a response comes back with the average."""
        step = shallow_copy(self)
        step._names = []
        return step

    def corrected_faults(self) -> list[str]:
        """Return the kinds of outage of which none is left."""
        return list(self._corrected)

    def summary(self) -> str:
        """Name the channels, with their numbers of trials."""
        parts = [f"{name} in {counted(n, 'trial')}" for name, n in self.interpolated_.items()]
        parts += [f"{name} in all" for name in self.bads_]
        return f"dead or clipped: {listing(parts)}" if parts else ""

    def describe(self, before: Outline, after: Outline) -> str:
        """Name the channels, if there are any."""
        parts = []
        if self.bads_:
            parts.append(f"were marked as bad ({listing(self.bads_, ALL_NAMES)})")
        if self.interpolated_:
            counts = (f"{name}: {count}" for name, count in self.interpolated_.items())
            parts.append(
                "were interpolated from the others in the affected trials "
                f"({listing(counts, ALL_NAMES)})"
            )
        return f"Flat or saturated channels {' or '.join(parts)}" if parts else ""

    def _check_parameters(self) -> None:
        check_pulse_times(self.pulse_times)

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        self.interpolated_: dict[str, int] = {}
        self.bads_: list[str] = []
        self._names: list[str] = []
        self._corrected: list[str] = []
        self._conditions: list[str] = []
        self._times, self._levels = np.empty((2, 0))
        self._covariance, self._averages = np.empty((0, 0)), np.empty((0, 0, 0))
        if "eeg" not in datasets[0].info.get_channel_types():
            return
        trials = self._pool(datasets, events, self.picks)
        search = partial(
            Outages.of, times=trials.times, pulses=self.pulse_times, sfreq=trials.sfreq
        )
        outages = Outages.joined(trials.map(search))
        lost = outages.dies | outages.clips_long
        is_bad, is_interpolated = _plan(lost)
        self.bads_ = list(compress(trials.names, is_bad))
        if self.bads_:
            self._note(
                f"Marked as bad, being flat or clipped in nearly all trials: {listing(self.bads_)}."
            )
        if is_interpolated.any():
            counts = zip(trials.names, is_interpolated.sum(axis=0).tolist())
            self.interpolated_ = {name: count for name, count in counts if count}
            self._names = list(compress(trials.names, ~is_bad))
            self._times, self._levels = trials.times, outages.best_level[~is_bad]
            is_whole = np.count_nonzero(lost[:, ~is_bad], axis=1) == 0
            self._conditions, groups = _groups(trials.datasets, is_whole)
            self._learn_prediction(trials, is_whole, groups[is_whole])
            if is_interpolated[groups == _ALL_TRIALS].any():
                self._note(
                    "A condition has too few trials in which all channels work, so its "
                    "interpolation rests on the other conditions and the neighbours."
                )
                is_interpolated[groups == _ALL_TRIALS] = False
        is_left = ~(is_interpolated | is_bad)
        found = {"dead electrodes": outages.dies, "clipping": outages.clips}
        self._corrected = [kind for kind, own in found.items() if not (own & is_left).any()]

    def _learn_prediction(self, trials: PooledTrials, is_whole: Array, groups: Array) -> None:
        """Learn the averages of the whole trials, and how the channels vary together about them."""
        samples = np.flatnonzero(self._is_off_pulse(trials.times))
        samples = samples[:: to_samples(_LEARNING_STEP, trials.sfreq)]
        sums = np.zeros((len(self._conditions) + 1, len(self._names), len(trials.times)))
        data = np.empty((len(groups), len(self._names), len(samples)))
        whole = compress(chain.from_iterable(trials.blocks(self._names)), is_whole)
        for index, trial in enumerate(whole):
            centred = trial - trial[:, samples].mean(axis=1, keepdims=True)
            sums[groups[index]] += centred
            data[index] = centred[:, samples]
        sums[_ALL_TRIALS] = sums.sum(axis=0)
        counts = np.append(np.bincount(groups[groups != _ALL_TRIALS]), len(groups))
        self._averages = sums / counts[:, None, None]
        ridge = _RIDGE * data.var(axis=(0, 2))
        data -= self._averages[..., samples][groups]
        self._covariance = add_to_diagonal(second_moment(data), ridge)

    def _is_off_pulse(self, times: Array) -> Array:
        pulses = [(at - PULSE_MARGIN, at + PULSE_MARGIN) for at in self.pulse_times]
        return ~in_windows(times, pulses)

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        bads = inst.info["bads"]
        bads += [name for name in self.bads_ if name in inst.ch_names and name not in bads]
        if not self._names:
            return inst
        dataset = open_dataset(inst)
        lags = self._lags(dataset, events)
        length = to_samples(_RAW_PART, dataset.sfreq) if dataset.continuous else dataset.n_samples
        for condition, is_own in dataset.conditions.items():
            # Parts overlap by a sample, at which an interpolation joins what went before.
            for start in range(0, dataset.n_samples - 1, length):
                samples = slice(start, min(start + length + 1, dataset.n_samples))
                places = [(slice(at, at + 1), samples) for at in np.flatnonzero(is_own)]
                self._interpolate(dataset, places, lags[samples], condition)
        return inst

    def _interpolate(
        self, dataset: Dataset, places: list[Part], lags: Array, condition: str
    ) -> None:
        """Mend the single trials of a condition, or a part of a recording."""
        rows, is_good = dataset.rows(self._names), ~np.isin(self._names, dataset.info["bads"])
        total, lost = np.zeros((len(rows), len(lags))), np.zeros((len(places), len(rows)), bool)
        for index, place in enumerate(places):
            block = dataset.read(rows, *place)
            outages = Outages.of(block, lags, (), dataset.sfreq)
            lost[index] = (outages.is_silent(self._levels) | outages.clips_long)[0] & is_good
            total += np.nan_to_num(block[0])
        lost &= lost.mean(axis=1, keepdims=True) <= _MOST_LOST
        if not lost.any():
            return
        is_seen = is_good & ~lost.any(axis=0)
        average = self._nearest_average(total / len(places), is_seen, lags, condition)
        for at in np.flatnonzero(lost.any(axis=1)):
            place, own = places[at], lost[at]
            trial, known = dataset.read(rows, *place)[0], is_good & ~own
            covariance = self._covariance[known]
            weights = np.linalg.solve(covariance[:, known], covariance[:, own]).T
            found = average[own] + weights @ (trial[known] - average[known])
            found += np.nan_to_num(trial[own, :1]) - found[:, :1]
            dataset.write(rows[own], *place, found[None])

    def _nearest_average(self, mean: Array, is_seen: Array, lags: Array, condition: str) -> Array:
        """Choose among the recordings that have the condition, or else among all averages."""
        named = [at for at, name in enumerate(self._conditions) if name == condition]
        averages = self._averages[named] if named else self._averages
        # A sham without a pulse must not get the artifacts of the real trials.
        choices = [*interpolated(averages, self._times, lags), np.zeros_like(mean)]
        compared = np.ix_(is_seen, self._is_off_pulse(lags))
        return min(choices, key=lambda one: (mean - one)[compared].var(axis=1).sum())


def _groups(datasets: list[Dataset], is_whole: Array) -> tuple[list[str], Array]:
    """Return each recording's conditions with enough whole trials, and each trial's among them."""
    names: list[str] = []
    groups, start = np.full(len(is_whole), _ALL_TRIALS), 0
    for dataset in datasets:
        for name, is_own in dataset.conditions.items():
            own = start + np.flatnonzero(is_own)
            if is_whole[own].sum() >= _LEAST_WHOLE:
                groups[own] = len(names)
                names.append(name)
        start += dataset.n_trials
    return names, groups


def _plan(lost: Array) -> tuple[Array, Array]:
    """Mark the channels that are bad in all trials, and where the others are interpolated."""
    is_bad = np.zeros(lost.shape[1], dtype=bool)
    # Trials that have lost too much are left to the search for bad trials.
    can_be_mended = lost.mean(axis=1, keepdims=True) <= _MOST_LOST
    left = lost & can_be_mended
    while left.any() and np.sum(~lost[:, ~is_bad].any(axis=1)) < _LEAST_WHOLE:
        is_bad[left.sum(axis=0).argmax()] = True
        left &= ~is_bad
    if is_bad.mean() > _MOST_LOST or np.sum(~is_bad) < ENOUGH_CHANNELS:
        return np.zeros_like(is_bad), np.zeros_like(left)
    return is_bad, left
