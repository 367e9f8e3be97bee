"""Removing the discharge of electrodes after the pulse."""

from typing import Any

import numpy as np

from .._algorithms.artifacts import in_windows
from .._algorithms.decay import (
    decay_constants,
    decay_curves,
    find_decays,
    muscle_directions,
    spread_of,
)
from .._algorithms.linalg import second_moment
from .._algorithms.trends import bin_means
from .._checks import check_positive
from .._containers.datasets import Dataset, open_dataset
from .._containers.events import as_events, cut_trials
from .._containers.fit_data import FitData, check_enough_samples
from .._containers.windows import parse_window
from .._docs import fill_doc
from .._types import Array, Instance, Pair, Window
from .base import Step, picked_rows

_BASELINE = (-0.1, -0.005)
_TWITCH = (0.0055, 0.02)
_LONGEST_FIT = 0.5


@fill_doc
class DecayRemover(Step):
    """Subtract a decay from the channels that have one, and leave the others alone.

    A decay is the part of a channel's average that the other channels cannot predict, if
    a sum of exponentials of one sign describes it. That spares the brain response and
    the tail of the muscle artifact. The fit is scaled to each trial and subtracted from
    time 0 on. Use this before any spatial filter, which would spread the decay.

    Parameters
    ----------
    window : pair
        The times to fit, in s. An end of None means 0.5 s or the end of the trial.
    threshold : float
        How many times the average's noise before the pulse a decay must be.
    spread : bool
        Whether, if several channels have a decay, to look for a weak copy of the
        clearest in all the others too. Every channel may then change a little.
    picks : str, list, slice or None
        By default the good EEG channels.
    %(step)s

    Attributes
    ----------
    ch_names_ : list of str
        The channels with a decay, the clearest first.
    amplitudes_ : array, shape (n_decays, n_constants)
        The amplitude of each exponential at time 0.
    time_constants_ : array, shape (n_constants,)
        Their time constants, in s.

    Examples
    --------
    >>> from mne_sound.preprocessing import DecayRemover
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(30, n_channels=19, artifacts=["decay"])
    >>> DecayRemover().fit(epochs).ch_names_[0]
    'C3'
    """

    _learns = True

    def __init__(
        self,
        window: Window = (0.012, None),
        *,
        threshold: float = 5.0,
        spread: bool = False,
        picks: Any = None,
        copy: bool = True,
    ) -> None:
        self.window = window
        self.threshold = threshold
        self.spread = spread
        self.picks = picks
        self.copy = copy

    def _check_parameters(self) -> None:
        check_positive("threshold", self.threshold)

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        trials = [
            cut_trials(one, as_events(self._pulses(one, events), one.inst.first_samp), None)
            if one.continuous
            else one
            for one in datasets
        ]
        names = [
            trials[0].info.ch_names[row] for row in picked_rows(trials[0], self.picks, ["eeg"])
        ]
        self._window = self._fit_window(trials[0])
        data = FitData(trials, names, least_channels=1)
        times, average = _binned_average(data)
        inside, before = (in_windows(times, [self._window]), average[:, times < _BASELINE[1]])
        check_enough_samples(int(inside.sum()), "The window holds")
        samples, sample_times = data.probe()
        samples = samples[:, sample_times < _BASELINE[1]]
        # With too few channels or samples, each channel is taken as it is.
        is_rich = len(samples) >= 8 and samples.shape[1] > 2 * len(samples)
        ongoing = (
            second_moment(samples - samples.mean(axis=1, keepdims=True))
            if is_rich
            else np.eye(len(samples))
        )
        ignored = np.hstack(
            [
                np.ones((len(samples), int(len(samples) >= 8))),
                muscle_directions(average[:, in_windows(times, [_TWITCH])], before),
            ]
        )
        self.time_constants_ = decay_constants(*self._window)
        curves = decay_curves(times[inside], self.time_constants_)
        channels, self.amplitudes_ = find_decays(
            average[:, inside], before[:, -200:], ongoing, ignored, curves, self.threshold
        )
        if self.spread and is_rich and len(channels) > 1:
            channels = self._add_spread(channels, average[:, inside], curves, ongoing, ignored)
        self.ch_names_ = [data.good_names[channel] for channel in channels]
        shapes = self.amplitudes_ @ curves
        # Only a decay well above the ongoing EEG shows its own size in a single trial.
        is_clear = np.abs(shapes[:, 0]) > 5 * np.sqrt(np.diag(ongoing)[channels]) * is_rich
        self._gauges = np.where(is_clear, np.arange(len(channels)), 0)
        self._fitted_sizes = _sizes(average[channels][:, inside], shapes)

    def _add_spread(
        self, channels: list[int], response: Array, curves: Array, ongoing: Array, ignored: Array
    ) -> list[int]:
        sizes = np.linalg.norm(self.amplitudes_ @ curves, axis=1)
        # Weaker decays are better measured with the clearest one's shape than alone.
        own = sizes > 0.3 * sizes[0]
        strong = np.array(channels)[own].tolist()
        others = [channel for channel in range(len(response)) if channel not in strong]
        shares = spread_of(
            self.amplitudes_[0] @ curves,
            response[others],
            ongoing[np.ix_(others, others)],
            ignored[others],
        )
        self.amplitudes_ = np.vstack([self.amplitudes_[own], np.outer(shares, self.amplitudes_[0])])
        return strong + others

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        dataset = open_dataset(inst)
        if not self.ch_names_:
            return inst
        rows = dataset.rows(self.ch_names_)
        if not dataset.continuous:
            for part in dataset.parts(len(rows)):
                dataset.write(
                    rows, *part, self._without_decay(dataset.read(rows, *part), dataset.times)
                )
            return inst
        pulses, sfreq = self._pulses(dataset, events), dataset.sfreq
        for pulse, following in zip(pulses, [*pulses[1:], dataset.n_samples]):
            if 0 <= pulse < dataset.n_samples:
                samples = slice(
                    int(max(pulse + round(_BASELINE[0] * sfreq), 0)),
                    int(min(following, dataset.n_samples)),
                )
                times = (np.arange(samples.start, samples.stop) - pulse) / sfreq
                dataset.write(
                    rows,
                    slice(None),
                    samples,
                    self._without_decay(dataset.read(rows, slice(None), samples), times),
                )
        return inst

    def _fit_window(self, dataset: Dataset) -> Pair:
        start, stop = parse_window(self.window, dataset.span, dataset.sfreq)
        if start < 0:
            raise ValueError(
                f"window={self.window} starts before the pulse. Start it after the muscle artifact."
            )
        is_open = self.window is None or self.window[1] is None
        return start, min(stop, _LONGEST_FIT) if is_open else stop

    def _without_decay(self, block: Array, times: Array) -> Array:
        shapes = self.amplitudes_ @ decay_curves(times, self.time_constants_)
        inside = in_windows(times, [self._window])
        gains = np.ones(block.shape[:-1])
        if inside.any():
            # Relative to the fitted average, which holds the same brain response.
            gains += (
                _sizes(block[..., inside] - _level(block, times), shapes[:, inside])
                - self._fitted_sizes
            )
        return block - np.nan_to_num(gains[:, self._gauges, None], nan=1.0) * shapes


def _sizes(signals: Array, shapes: Array) -> Array:
    """Return the size of each shape in its signal. Drift would sway a plain fit."""
    return (signals * shapes**3).sum(axis=-1) / (shapes**4).sum(axis=-1)


def _binned_average(data: FitData) -> tuple[Array, Array]:
    """Return times at about 1 kHz, and the pooled average from its level before 0."""
    times, size = data.datasets[0].times, max(round(data.sfreq / 1000), 1)
    averages = [
        [np.interp(times, one.times, channel) for channel in data.average(index)]
        for index, one in enumerate(data.datasets)
    ]
    average = np.average(averages, axis=0, weights=data.weights)
    return bin_means(times, size), bin_means(average - _level(average, times), size)


def _level(block: Array, times: Array) -> Array:
    """Return the level just before the pulse, or zero if the data start with it."""
    before = in_windows(times, [_BASELINE])
    return block[..., before].mean(axis=-1, keepdims=True) if before.any() else 0 * block[..., :1]
