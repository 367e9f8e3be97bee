"""One cleaning of one dataset: what went in, what each step did, and what came out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np

from .._algorithms.gaps import find_gap_end
from .._algorithms.linalg import projected_directions, second_moment
from .._containers.datasets import Dataset, open_dataset
from .._containers.windows import as_pairs
from .._types import Array, Instance, Pair
from ..cleaners._fitting.chain import flatten
from ..preprocessing import PulseInterpolator
from .curves import Curves, good_eeg, mean_of, trials_of
from .stages import Stage

#: The directions that the data lack are looked for in so many trials, this far from the pulse.
_N_RANK_TRIALS, _CLEAR_OF_PULSE = 3, 0.05
#: A gap that the data came with is taken to begin at this time, in s.
_GAP_START = -0.002


@dataclass(frozen=True)
class Recorded:
    """What the assessment needs of the unprocessed trials, which a cleaning may use up."""

    info: mne.Info
    #: The average of the good EEG for each event code, and its number of trials.
    averages: dict[int, tuple[Curves, int]]
    #: The directions that a reference, a projector or a flat channel has emptied, in columns.
    empty: Array
    event_id: dict[str, int | None]

    @classmethod
    def of(cls, inst: Instance) -> "Recorded":
        """Summarise loaded Epochs or an Evoked."""
        dataset, names = open_dataset(inst), good_eeg(inst.info)
        averages = {
            int(code): (mean_of(dataset, names, dataset.codes == code), int(count))
            for code, count in zip(*np.unique(dataset.codes, return_counts=True))
        }
        return cls(inst.info.copy(), averages, _empty_directions(dataset), dataset.event_id)

    def average(self, code: int | None = None) -> Curves:
        """Return the average of one event code; of all trials if that is not among them."""
        if code in self.averages:
            return self.averages[code][0]
        parts, counts = zip(*self.averages.values())
        data = np.average([one.data for one in parts], axis=0, weights=counts)
        return Curves(parts[0].names, parts[0].times, data)

    def n_trials(self, code: int | None = None) -> int:
        """Count the trials of one event code, or all."""
        if code in self.averages:
            return self.averages[code][1]
        return sum(count for _, count in self.averages.values())

    @cached_property
    def gap(self) -> Pair | None:
        """The times around the pulse that were cut out and filled before the data came."""
        average = self.average()
        end = find_gap_end(average.data, average.times)
        return None if end is None else (_GAP_START, float(average.times[end - 1]))


@dataclass(frozen=True)
class Run:
    """A fitted pipeline with its input in brief, and its output."""

    pipeline: Any
    recorded: Recorded
    stages: list[Stage]
    cleaned: Instance
    #: Sentences on how it was run, where the steps do not tell.
    remarks: Sequence[str] = ()

    @cached_property
    def filled(self) -> list[Pair]:
        """The times that hold no measurement, as far as the steps and the data tell."""
        span = open_dataset(self.cleaned).span
        windows = [
            window
            for step in flatten(self.pipeline)
            if isinstance(step, PulseInterpolator)
            for window in as_pairs(step.window, span)
        ]
        return sorted({*windows, *filter(None, [self.recorded.gap])})

    @cached_property
    def pulses(self) -> Pair:
        """The times of a trial's first and last pulse."""
        told = [at for step in flatten(self.pipeline) for at in getattr(step, "pulse_times", ())]
        return float(min(told, default=0.0)), float(max(told, default=0.0))


def _empty_directions(dataset: Dataset) -> Array:
    trials = trials_of(dataset)[:_N_RANK_TRIALS, dataset.rows(good_eeg(dataset.info))]
    is_clear = np.abs(dataset.times[1:]) > _CLEAR_OF_PULSE
    changes = np.nan_to_num(np.diff(trials)[..., is_clear if is_clear.any() else slice(None)])
    return projected_directions(second_moment(changes), np.empty((changes.shape[1], 0)))
