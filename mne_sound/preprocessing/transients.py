"""Repairing electrodes that pop, drift away or fail in some of the trials."""

from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby
from typing import Any

import numpy as np

from .._algorithms.artifacts.transients import (
    Fault,
    Screen,
    make_screen,
    overlapping_pieces,
    quiet_covariance,
    quietest,
    robust_mean,
    subtract_level,
)
from .._algorithms.linalg import orthonormalize, precision, second_moment, trial_medians
from .._algorithms.threads import in_threads, joined_blocks, slices_of
from .._algorithms.times import MUSCLE_WINDOW, RESPONSE_END, in_windows, to_samples
from .._checks import check_positive, listing
from .._containers.datasets import Dataset, open_dataset
from .._containers.trial_numbers import numbering_of, trial_numbers
from .._docs import fill_doc
from .._steps.base import Drawing
from .._steps.outline import Outline
from .._types import Array, Instance, Window
from .base import (
    COVARIANCE_STEP,
    ENOUGH_CHANNELS,
    ENOUGH_TRIALS,
    PreprocessingStep,
    at_lags,
    muscle_windows,
    present_channels,
)
from .blinks.topographies import find_eyes, ignored_directions, slow_means

#: Electrodes are judged, and repaired, in overlapping pieces of this length.
_PIECE_SECONDS = 0.1
#: A deviation under this share of the average's peak is rounding, as in copies of one trial.
_NEGLIGIBLE = 1e-9
#: A channel is named in the summary if this share of its time was repaired.
_WORTH_NAMING = 0.005


@fill_doc
class TransientRemover(PreprocessingStep):
    """Repair transient artifacts of single electrodes, and leave all other samples unchanged.

    Where a channel of a trial deviates from what the average and the other channels predict,
    it is replaced by that prediction; see :ref:`the method <transient-model>`, which is
    this package's own. This removes electrode pops, and repairs an electrode that fails during
    the session. Ocular artifacts are left to :class:`BlinkRemover`, stationary noise to
    :class:`~mne_sound.SOUND`, and movement artifacts to :class:`BadEpochDropper`.

    Parameters
    ----------
    threshold : float
        How many times the usual error of the prediction counts as an artifact.
    %(muscle_window)s
    picks : str, list, slice or None
        By default the good EEG channels.
    %(step)s

    Attributes
    ----------
    ch_names_ : list of str
        The channels that are screened.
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

    fitted_per_site = True

    def __init__(
        self,
        *,
        threshold: float = 3.5,
        muscle_window: Window = None,
        twitch: Window = MUSCLE_WINDOW,
        picks: Any = None,
        copy: bool = True,
    ) -> None:
        self.threshold = threshold
        self.muscle_window = muscle_window
        self.twitch = twitch
        self.picks = picks
        self.copy = copy

    def summary(self) -> str:
        """Name the channels that were repaired most, with their share of the time."""
        shares = self.repaired_.mean(axis=1)
        named = [
            f"{self.ch_names_[row]} ({100 * shares[row]:.0f} %)"
            for row in np.argsort(-shares)
            if shares[row] >= _WORTH_NAMING
        ]
        if named:
            return f"interpolated for a share of the time: {listing(named, 4)}"
        return f"interpolated: {100 * self.repaired_.mean():.2g} % of the data"

    def describe(self, before: Outline, after: Outline) -> str:
        """Give the share of the data that was repaired."""
        if not self.repaired_.any():
            return ""
        return (
            "Transient artifacts of single electrodes were interpolated from the other channels "
            f"({100 * self.repaired_.mean():.2g}% of the data)"
        )

    def drawing(self) -> Drawing | None:
        """Draw in which trials the channels are repaired."""
        from ..viz.steps import draw_transients

        if not self.repaired_.any():
            return None
        return partial(
            draw_transients,
            repaired=self.repaired_,
            names=self.ch_names_,
            trials=getattr(self, "_trials", range(self.repaired_.shape[1])),
        )

    def _check_parameters(self) -> None:
        check_positive("threshold", self.threshold)

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        trials = self._pool(datasets, events, self.picks)
        self._muscle_window = muscle_windows(self, trials.datasets[0])
        self.ch_names_, self._times = trials.names, trials.times
        self._trials = np.concatenate(
            [trial_numbers(one.inst, numbering_of(one.inst)) for one in trials.datasets]
        )
        self.repaired_ = np.zeros((len(trials.names), trials.n_trials))
        self._template: Array = np.empty(0)
        self._covariances: Array = np.empty(0)
        self._ignored: Array = np.empty(0)
        self._usual = 0.0
        if trials.n_trials < ENOUGH_TRIALS or len(trials.names) < ENOUGH_CHANNELS:
            self._note(
                f"Electrode pops are not repaired: that takes {ENOUGH_TRIALS} trials and "
                f"{ENOUGH_CHANNELS} channels, and there are {trials.n_trials} and "
                f"{len(trials.names)}."
            )
            return
        data = trials.centred()
        subtract_level(data, trials.sfreq)
        in_muscle_window = in_windows(trials.times, self._muscle_window)
        eyes = find_eyes(slow_means(data, trials.sfreq), in_muscle_window, trials)
        self._ignored = orthonormalize(ignored_directions(eyes, len(trials.names)))
        median = trial_medians(data)
        data -= median
        if self._learn_usual(data, median, in_muscle_window, trials.sfreq):
            self._template = median + self._robust_deviation(data, trials.sfreq)

    def _learn_usual(
        self, deviations: Array, median: Array, in_muscle_window: Array, sfreq: float
    ) -> bool:
        """Learn how clean trials vary in and outside the muscle window; False if they do not."""
        length = min(round(_PIECE_SECONDS * sfreq), int((~in_muscle_window).sum()))
        if length < 2:
            raise ValueError("muscle_window covers the whole trial. Give times in seconds.")
        outside = np.flatnonzero(~in_muscle_window)
        by_piece = outside[: len(outside) // length * length].reshape(-1, length)
        taken = by_piece[:, :: to_samples(COVARIANCE_STEP, sfreq)]
        pieces = joined_blocks(lambda block: block.take(taken, axis=2).swapaxes(1, 2), deviations)
        pieces = pieces.reshape(-1, *pieces.shape[2:])
        if 2 * np.count_nonzero(np.abs(pieces) > _NEGLIGIBLE * np.abs(median).max()) < pieces.size:
            return False
        covariance = quiet_covariance(pieces, length / sfreq)
        # The response and the muscle artifact may vary by as much as their power in the average.
        responding = (self._times > 0) & (self._times < RESPONSE_END) & ~in_muscle_window
        if responding.any():
            covariance += second_moment(median[:, responding])
        self._covariances = np.array([covariance, covariance])
        if in_muscle_window.any():
            # Where its latency varies, the average shows only a part of the muscle artifact.
            trials = median[:, in_muscle_window] + deviations[..., in_muscle_window]
            self._covariances[1] += second_moment(quietest(trials))
        self._usual = make_screen(covariance, self._ignored, pieces, self.threshold).usual
        return True

    def _robust_deviation(self, deviations: Array, sfreq: float) -> Array:
        """Return the trials' mean without their faults, and count those in ``repaired_``."""
        mean = np.zeros(deviations.shape[1:])
        all_channels = np.ones(len(mean), dtype=bool)
        screening = self._screening(self._times, sfreq, all_channels)
        faults = in_threads(
            lambda trials: screening.faults(deviations[trials], trials.start), slices_of(deviations)
        )
        choices: list[list[list[int] | None]] = [[[]] * len(deviations) for _ in screening.pieces]
        for fault in chain.from_iterable(faults):
            choices[fault.piece][fault.trial] = fault.channels
            share = screening.pieces[fault.piece][1].sum() / len(self._times)
            self.repaired_[fault.channels or [], fault.trial] += share

        def mean_in(piece: int) -> Array:
            (samples, weights), screen = screening.pieces[piece], screening.screens[piece]
            return weights * robust_mean(deviations[..., samples], screen, choices[piece])

        for (samples, _), part in zip(screening.pieces, in_threads(mean_in, range(len(choices)))):
            mean[:, samples] += part
        return mean

    def _screening(self, lags: Array, sfreq: float, present: Array) -> "_Screening":
        without_muscle, with_muscle = (
            Screen(
                precision(covariance[np.ix_(present, present)], self._ignored[present]),
                self._usual,
                self.threshold,
            )
            for covariance in self._covariances
        )
        in_muscle_window = in_windows(lags, self._muscle_window)
        pieces = overlapping_pieces(len(lags), round(_PIECE_SECONDS * sfreq))
        has_muscle = [in_muscle_window[samples].any() for samples, _ in pieces]
        return _Screening(pieces, [with_muscle if one else without_muscle for one in has_muscle])

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        if not self._template.size:
            return inst
        dataset = open_dataset(inst)
        present, rows = present_channels(dataset, self.ch_names_)
        if len(rows) < ENOUGH_CHANNELS:
            return inst
        lags = self._lags(dataset, events)
        screening = self._screening(lags, dataset.sfreq, present)
        template = at_lags(self._template[present], self._times, lags)

        def repair(trials: Array) -> None:
            deviations = trials - trials.mean(axis=1, keepdims=True)
            deviations -= template
            subtract_level(deviations, dataset.sfreq)
            for trial, piece, channels in screening.faults(deviations):
                if channels:
                    samples, weights = screening.pieces[piece]
                    filters = screening.screens[piece].filters(channels)
                    excess = filters @ deviations[trial, :, samples]
                    trials[trial, channels, samples] -= weights * excess

        dataset.update_trials(repair, rows)
        return inst


@dataclass(frozen=True)
class _Screening:
    """The pieces of a trial with their weights, and the screen for each."""

    pieces: list[tuple[slice, Array]]
    screens: list[Screen]

    def faults(self, deviations: Array, first_trial: int = 0) -> list[Fault]:
        found = []
        # Neighbouring pieces with the same screen are searched together.
        for _, run in groupby(range(len(self.pieces)), lambda piece: id(self.screens[piece])):
            numbers = list(run)
            samples = [self.pieces[number][0] for number in numbers]
            found += [
                Fault(first_trial + one.trial, numbers[one.piece], one.channels)
                for one in self.screens[numbers[0]].choose_along(deviations, samples)
            ]
        return found
