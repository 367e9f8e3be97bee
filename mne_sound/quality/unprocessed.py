"""The data as the checks see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import mne
import numpy as np

from .._algorithms.artifacts.cap import electrical_distances
from .._algorithms.artifacts.outages import Outages
from .._algorithms.online_filters.average import Average
from .._algorithms.online_filters.forms import OnlineFilter
from .._algorithms.online_filters.search import find_filters
from .._algorithms.threads import trial_sum
from .._containers.background import Background, read_background
from .._containers.channels import good_eeg
from .._containers.datasets import Dataset
from .._types import Array
from .fault import CannotCheckError
from .stored import Stored

#: Fewer pieces of EEG, seconds in all or channels do not show how alike two channels usually are.
_LEAST_PIECES, _LEAST_SECONDS, _LEAST_CHANNELS = 4, 1.5, 8


@dataclass(frozen=True)
class Unprocessed:
    """Loaded trials, an average or a whole recording, and what several checks need of them.

    A check changes nothing. What the data cannot give raises ``CannotCheckError``.
    """

    dataset: Dataset
    pulse_times: Sequence[float] = (0.0,)
    #: None for data that the user has read and cut.
    stored: Stored | None = None

    @property
    def info(self) -> mne.Info:
        """The measurement info."""
        return self.dataset.info

    @cached_property
    def names(self) -> list[str]:
        """The good EEG channels, which are the rows of every array here."""
        names = good_eeg(self.info)
        if not names:
            raise CannotCheckError("there is no EEG")
        return names

    @cached_property
    def rows(self) -> Array:
        """Where those channels are in the dataset."""
        return self.dataset.rows(self.names)

    @property
    def trials(self) -> Dataset:
        """The dataset, if it has single trials."""
        if self.dataset.continuous:
            raise CannotCheckError("the recording is not cut into trials")
        if isinstance(self.dataset.inst, mne.Evoked):
            raise CannotCheckError("these are averages")
        return self.dataset

    @property
    def numbers(self) -> Array:
        """The number of each trial, as the recording summary counts."""
        count = self.trials.n_trials
        return np.array(self.stored.numbers) if self.stored else np.arange(count)

    @property
    def file(self) -> Stored:
        """What the file contains, if we have read it."""
        if self.stored is None:
            raise CannotCheckError("the trials were cut elsewhere")
        return self.stored

    @cached_property
    def evoked(self) -> Average:
        """The average of all trials."""
        dataset = self.dataset
        if dataset.array is None:
            raise CannotCheckError("the recording is not cut into trials")
        with np.errstate(invalid="ignore"):
            mean = trial_sum(dataset.array)[self.rows] / dataset.n_trials
        mean[~np.isfinite(mean)] = np.nan
        return Average(mean, dataset.times, self.pulse_times, dataset.sfreq)

    @cached_property
    def online_filters(self) -> tuple[list[OnlineFilter], Average]:
        """The filters whose artifacts the average shows, and the average without those."""
        return find_filters(self.evoked, self.info["highpass"])

    @cached_property
    def background(self) -> Background:
        """Pieces of the ongoing EEG, from all over the data."""
        if isinstance(self.dataset.inst, mne.Evoked):
            raise CannotCheckError("these are averages")
        background = read_background(self.dataset, self.rows, self.pulse_times)
        if background is None:
            raise CannotCheckError("the trials have too little time away from the pulses")
        return background

    @cached_property
    def distances(self) -> Array:
        """The electrical distances of the channels, for each piece in which any was recorded."""
        pieces = self.background.pieces
        pieces = pieces[pieces.any(axis=(1, 2))]
        seconds = len(pieces) * pieces.shape[2] / self.background.sfreq
        if (
            len(pieces) < _LEAST_PIECES
            or seconds < _LEAST_SECONDS
            or len(self.names) < _LEAST_CHANNELS
        ):
            raise CannotCheckError("there are too few trials or channels")
        return electrical_distances(pieces, self.background.sfreq)

    @cached_property
    def outages(self) -> Outages:
        """Where single channels are dead or clipped: in each trial, or in pieces of a recording."""
        dataset = self.dataset
        if dataset.continuous:
            pieces, sfreq = self.background.pieces, self.background.sfreq
            return Outages.of(pieces, np.arange(pieces.shape[2]) / sfreq, (), sfreq)
        search = partial(
            Outages.of, times=dataset.times, pulses=self.pulse_times, sfreq=dataset.sfreq
        )
        return Outages.joined(dataset.map(search, self.rows))
