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
from .._algorithms.times import MUSCLE_PEAK_END, PULSE_MARGIN, in_windows, to_samples
from .._checks import ALL_NAMES, check_pulse_times, counted, listing
from .._containers.datasets import Dataset, open_dataset
from .._containers.pooled import PooledTrials
from .._docs import fill_doc
from .._steps.outline import Outline
from .._types import Array, Instance
from .base import ENOUGH_CHANNELS, PreprocessingStep

#: No more than this share of the channels is interpolated at once.
_MOST_LOST = 0.25
#: With fewer whole trials than this, a channel is bad in all, or a condition has no own average.
_LEAST_WHOLE = 5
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
        """Return a step that does to every trial what this one does on average."""
        step = shallow_copy(self)
        step._is_averaged = True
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
        self._covariance, self._mean_map = np.empty((2, 0, 0))
        self._times, self._levels, self._averages = np.empty(0), np.empty(0), np.empty((0, 0, 0))
        self._is_averaged = False
        if "eeg" not in datasets[0].info.get_channel_types():
            return
        trials = self._pool(datasets, events, self.picks)
        search = partial(
            Outages.of, times=trials.times, pulses=self.pulse_times, sfreq=trials.sfreq
        )
        outages = Outages.joined(trials.map(search))
        lost = outages.dies | _clips_long(outages)
        is_bad, is_interpolated = _plan(lost)
        self.bads_ = [name for name, bad in zip(trials.names, is_bad) if bad]
        if self.bads_:
            self._note(
                f"Marked as bad, being flat or clipped in nearly all trials: {listing(self.bads_)}."
            )
        if is_interpolated.any():
            is_whole = np.count_nonzero(lost[:, ~is_bad], axis=1) == 0
            self._names = [name for name, bad in zip(trials.names, is_bad) if not bad]
            self._levels = outages.usual_level[~is_bad]
            self._learn_prediction(trials, is_whole)
            self._learn_counts(is_interpolated[:, ~is_bad])
        is_left = ~(is_interpolated | is_bad)
        found = {"dead electrodes": outages.dies, "clipping": outages.clips}
        self._corrected = [kind for kind, own in found.items() if not (own & is_left).any()]

    def _learn_prediction(self, trials: PooledTrials, is_whole: Array) -> None:
        """Learn the averages of the whole trials, and how the channels vary together about them."""
        conditions = np.hstack([_condition_names(one) for one in trials.datasets])[is_whole]
        names, counts = np.unique(conditions, return_counts=True)
        has_own = counts >= _LEAST_WHOLE
        self._conditions, self._times = names[has_own].tolist(), trials.times
        groups = np.array([self._group_of(name) for name in conditions])
        samples = np.flatnonzero(self._is_off_pulse(trials.times))
        samples = samples[:: to_samples(_LEARNING_STEP, trials.sfreq)]
        sums = np.zeros((len(self._conditions) + 1, len(self._names), len(trials.times)))
        data = np.empty((len(groups), len(self._names), len(samples)))
        whole = compress(chain.from_iterable(trials.blocks(self._names)), is_whole)
        for index, trial in enumerate(whole):
            centred = trial - trial[:, samples].mean(axis=1, keepdims=True)
            sums[groups[index]] += centred
            data[index] = centred[:, samples]
        sums[-1] = sums.sum(axis=0)
        self._averages = sums / np.append(counts[has_own], len(groups))[:, None, None]
        ridge = _RIDGE * data.var(axis=(0, 2))
        data -= self._averages[..., samples][groups]
        self._covariance = add_to_diagonal(second_moment(data), ridge)

    def _group_of(self, condition: str) -> int:
        """Return the index of a condition's average. The last is that of all trials."""
        return self._conditions.index(condition) if condition in self._conditions else -1

    def _is_off_pulse(self, times: Array) -> Array:
        pulses = [(at - PULSE_MARGIN, at + PULSE_MARGIN) for at in self.pulse_times]
        return ~in_windows(times, pulses)

    def _learn_counts(self, is_interpolated: Array) -> None:
        counts = is_interpolated.sum(axis=0).tolist()
        self.interpolated_ = {name: count for name, count in zip(self._names, counts) if count}
        self._mean_map = np.eye(len(self._names))
        for lost, count in zip(*np.unique(is_interpolated, axis=0, return_counts=True)):
            share = count / len(is_interpolated)
            self._mean_map[lost, lost] -= share
            self._mean_map[np.ix_(lost, ~lost)] += share * self._weights(lost, ~lost)

    def _weights(self, wanted: Array, known: Array) -> Array:
        covariance = self._covariance[known]
        return np.linalg.solve(covariance[:, known], covariance[:, wanted]).T

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        bads = inst.info["bads"]
        bads += [name for name in self.bads_ if name in inst.ch_names and name not in bads]
        if not self._names:
            return inst
        dataset = open_dataset(inst)
        rows = dataset.rows(self._names)
        if self._is_averaged:
            whole = slice(None), slice(None)
            dataset.write(rows, *whole, self._mean_map @ np.nan_to_num(dataset.read(rows, *whole)))
            return inst
        is_good, lags = ~np.isin(self._names, bads), self._lags(dataset, events)
        length = to_samples(_RAW_PART, dataset.sfreq) if dataset.continuous else dataset.n_samples
        for trial, condition in enumerate(_condition_names(dataset)):
            # Parts overlap by a sample, at which an interpolation joins what went before.
            for start in range(0, dataset.n_samples - 1, length):
                samples = slice(start, min(start + length + 1, dataset.n_samples))
                block = dataset.read(rows, slice(trial, trial + 1), samples)
                outages = Outages.of(block, lags[samples], (), dataset.sfreq)
                lost = (outages.is_silent(self._levels) | _clips_long(outages))[0] & is_good
                if lost.any() and lost.mean() <= _MOST_LOST:
                    found = self._predict(block[0], lost, is_good & ~lost, condition, lags[samples])
                    dataset.write(rows[lost], slice(trial, trial + 1), samples, found[None])
        return inst

    def _predict(
        self, trial: Array, lost: Array, known: Array, condition: str, lags: Array
    ) -> Array:
        average = interpolated(self._averages[self._group_of(condition)], self._times, lags)
        departure, off_pulse = trial[known] - average[known], self._is_off_pulse(lags)
        # A sham without a pulse must not get the artifacts of the real trials.
        spreads = [one[:, off_pulse].var(axis=1).sum() for one in (departure, trial[known])]
        if condition not in self._conditions and spreads[0] > spreads[1]:
            average, departure = np.zeros_like(average), trial[known]
        predicted = average[lost] + self._weights(lost, known) @ departure
        return predicted - predicted[:, :1] + np.nan_to_num(trial[lost, :1])


def _condition_names(dataset: Dataset) -> Array:
    names = np.full(dataset.n_trials, "", dtype=object)
    for name, is_own in dataset.conditions.items():
        names[is_own] = name
    return names


def _clips_long(outages: Outages) -> Array:
    """Mark the clipping that outlasts the muscle artifact's peak."""
    return outages.clipped_for >= MUSCLE_PEAK_END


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
