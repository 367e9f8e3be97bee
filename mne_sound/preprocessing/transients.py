"""Repairing electrodes that pop, drift away or fail in some of the trials."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._algorithms.artifacts import in_windows
from .._algorithms.linalg import orthonormalize, precision, second_moment
from .._algorithms.transients import (
    Screen,
    calm_covariance,
    make_screen,
    overlapping_pieces,
    robust_mean,
    without_level,
)
from .._checks import check_positive, listing
from .._containers.datasets import Dataset, open_dataset
from .._containers.windows import parse_skipped
from .._docs import fill_doc
from .._types import Array, Instance, Window
from .eye_patterns import blind_spots, find_eyes, slow_means
from .locked import ENOUGH_CHANNELS, PulseLockedStep, at_lags, present_channels

_PIECE_SECONDS = 0.1
#: Fewer trials cannot show what is usual.
_LEAST_TRIALS = 8
#: How much the response and the twitch vary between trials and conditions, as shares of
#: their power in the average.
_RESPONSE_VARIATION = 1.0
_TWITCH_VARIATION = 1.0
_RESPONSE_END = 0.3
#: A channel is named in the summary if this share of its time was repaired.
_WORTH_NAMING = 0.005


@fill_doc
class TransientRemover(PulseLockedStep):
    """Repair single electrodes for as long as they misbehave, and touch nothing else.

    Where a channel of a trial strays from what the average and the other channels predict,
    it is replaced by that prediction; see :ref:`the method <transient-model>`, which is
    this package's own. This takes out pops, and an electrode that fails half-way. The eyes
    are left to :class:`BlinkRemover`, steady noise to :class:`~mne_sound.SOUND`, and
    movements of many electrodes at once to :class:`BadEpochDropper`.

    Parameters
    ----------
    threshold : float
        How many times the usual error of the prediction makes a channel misbehave.
    %(twitch)s
    picks : str, list, slice or None
        By default the good EEG channels.
    %(step)s

    Attributes
    ----------
    ch_names_ : list of str
        The channels that are watched.
    repaired_ : array, shape (n_channels, n_trials)
        The share of each fitted trial's time in which each channel is repaired.
    %(notes)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import TransientRemover
    >>> epochs.get_data(copy=False)[3, 7, 600:700] += 2e-4
    >>> step = TransientRemover().fit(epochs)
    >>> bool(step.repaired_[7, 3] > 0.1)
    True
    """

    _drawing = "draw_repairs"
    _saved = (
        "ch_names_",
        "repaired_",
        "_times",
        "_template",
        "_covariances",
        "_usual",
        "_ignored",
        "_twitch",
    )

    def __init__(
        self,
        *,
        threshold: float = 3.5,
        twitch: Window = (-0.005, 0.035),
        picks: Any = None,
        copy: bool = True,
    ) -> None:
        self.threshold = threshold
        self.twitch = twitch
        self.picks = picks
        self.copy = copy

    def _check_parameters(self) -> None:
        check_positive("threshold", self.threshold)

    def _summary(self) -> str:
        shares = self.repaired_.mean(axis=1)
        named = [
            f"{self.ch_names_[row]} ({100 * shares[row]:.0f} %)"
            for row in np.argsort(-shares)
            if shares[row] >= _WORTH_NAMING
        ]
        return f"repaired for a share of the time: {listing(named, 4) or 'none'}"

    def _has_findings(self) -> bool:
        return bool(self.repaired_.any())

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        trials = self._pool(datasets, events, self.picks)
        self._twitch = parse_skipped(self.twitch, trials.datasets[0], "twitch")
        self.ch_names_, self._times = trials.names, trials.times
        self.repaired_ = np.zeros((len(trials.names), trials.n_trials))
        self._template: Array = np.empty(0)
        self._covariances: Array = np.empty(0)
        self._ignored: Array = np.empty(0)
        self._usual = 0.0
        if trials.n_trials < _LEAST_TRIALS or len(trials.names) < ENOUGH_CHANNELS:
            self._note(
                f"Electrode pops are not repaired: that takes {_LEAST_TRIALS} trials and "
                f"{ENOUGH_CHANNELS} channels, and there are {trials.n_trials} and "
                f"{len(trials.names)}."
            )
            return
        data = without_level(trials.centred(), trials.sfreq)
        in_twitch = in_windows(trials.times, self._twitch)
        eyes = find_eyes(slow_means(data, trials.sfreq), in_twitch, trials)
        self._ignored = orthonormalize(blind_spots(eyes, len(trials.names)))
        median = np.median(data, axis=0)
        data -= median
        if self._learn_usual(data, median, in_twitch, trials.sfreq):
            self._template = median + self._robust_deviation(data, trials.sfreq)

    def _learn_usual(
        self, deviations: Array, median: Array, in_twitch: Array, sfreq: float
    ) -> bool:
        """Learn how calm trials vary, away from the twitch and in it, if they do at all."""
        length = min(round(_PIECE_SECONDS * sfreq), int((~in_twitch).sum()))
        if length < 2:
            raise ValueError(f"twitch={self.twitch} covers the whole trial. Give times in seconds.")
        outside = np.flatnonzero(~in_twitch)
        calm = outside[: len(outside) // length * length].reshape(-1, length)
        # Every fourth millisecond shows the covariance as well as every sample.
        pieces = deviations[:, :, calm[:, :: max(round(0.004 * sfreq), 1)]].swapaxes(1, 2)
        pieces = pieces.reshape(-1, *pieces.shape[2:])
        if not np.median(np.abs(pieces)) > 1e-9 * np.abs(median).max():
            return False
        covariance = calm_covariance(pieces, length / sfreq)
        responding = (self._times > 0) & (self._times < _RESPONSE_END) & ~in_twitch
        if responding.any():
            covariance += _RESPONSE_VARIATION * second_moment(median[:, responding])
        twitching = second_moment(median[:, in_twitch]) if in_twitch.any() else 0.0
        self._covariances = np.array([covariance, covariance + _TWITCH_VARIATION * twitching])
        self._usual = make_screen(covariance, self._ignored, pieces, self.threshold).usual
        return True

    def _robust_deviation(self, deviations: Array, sfreq: float) -> Array:
        """Return the trials' mean without their faults, and count those in ``repaired_``."""
        mean, everyone = np.zeros(deviations.shape[1:]), np.ones(deviations.shape[1], dtype=bool)
        for samples, weights, screen in self._pieces(self._times, sfreq, everyone):
            chosen = screen.choose(deviations[..., samples])
            mean[:, samples] += weights * robust_mean(deviations[..., samples], screen, chosen)
            for trial, channels in enumerate(chosen):
                self.repaired_[channels or [], trial] += weights.sum() / len(self._times)
        return mean

    def _pieces(
        self, lags: Array, sfreq: float, present: Array
    ) -> Iterator[tuple[slice, Array, Screen]]:
        """Yield each piece's samples and weights, and the screen for its time."""
        calm, twitching = (
            Screen(
                precision(covariance[np.ix_(present, present)], self._ignored[present]),
                self._usual,
                self.threshold,
            )
            for covariance in self._covariances
        )
        in_twitch = in_windows(lags, self._twitch)
        for samples, weights in overlapping_pieces(len(lags), round(_PIECE_SECONDS * sfreq)):
            yield samples, weights, twitching if in_twitch[samples].any() else calm

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        if not self._template.size:
            return inst
        dataset = open_dataset(inst)
        present, rows = present_channels(dataset, self.ch_names_)
        if len(rows) < ENOUGH_CHANNELS:
            return inst
        lags, data = self._lags(dataset, events), dataset.read_all(rows)
        deviations = data - data.mean(axis=1, keepdims=True)
        deviations -= at_lags(self._template[present], self._times, lags)
        deviations = without_level(deviations, dataset.sfreq)
        for samples, weights, screen in self._pieces(lags, dataset.sfreq, present):
            pieces = deviations[..., samples]
            for trial, channels in enumerate(screen.choose(pieces)):
                if channels:
                    excess = screen.filters(channels) @ pieces[trial]
                    data[trial, channels, samples] -= weights * excess
        dataset.write(rows, slice(None), slice(0, dataset.n_samples), data)
        return inst
