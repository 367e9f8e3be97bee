"""The recordings that are averaged over runs and subjects."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np

from ..._containers.channels import MIN_CHANNELS
from ..._containers.datasets import open_dataset
from ..._containers.fit_data import MIN_SAMPLES
from ..._types import Array
from ...head.labels import plain_label
from ...head.targets import Cap
from .entries import Condition, Entry


@dataclass
class Pool:
    """The recordings that have one condition, and what their averages have in common."""

    out: Path
    condition: Condition
    entries: dict[str, list[Entry]] = field(default_factory=lambda: defaultdict(list))
    #: The name and the position of each common channel, by its plain label.
    channels: dict[str, tuple[str, Array]] = field(default_factory=dict)
    #: The channels that some recording has, by their plain labels.
    seen: dict[str, str] = field(default_factory=dict)
    cap: Cap = Cap([], {})
    start: float = -np.inf
    stop: float = np.inf
    sfreq: float = np.inf
    _grand_average: mne.Evoked | None = None

    def add(self, entry: Entry, evoked: mne.Evoked) -> None:
        """Take in one more recording. Its data are read again when they are needed."""
        rows = good_rows(evoked)
        if not self.entries:
            places = [channel["loc"][:3].copy() for channel in evoked.info["chs"]]
            self.channels = {key: (evoked.ch_names[row], places[row]) for key, row in rows.items()}
        own = Cap.of(evoked.info)
        self.cap = Cap.shared_by([self.cap, own]) if self.entries else own
        self.channels = {key: one for key, one in self.channels.items() if key in rows}
        self.seen = {key: evoked.ch_names[row] for key, row in rows.items()} | self.seen
        self.start, self.stop = max(self.start, evoked.tmin), min(self.stop, evoked.tmax)
        self.sfreq = min(self.sfreq, evoked.info["sfreq"])
        self.entries[entry.subject].append(entry)

    @property
    def recordings(self) -> list[Entry]:
        """Those of all subjects."""
        return [entry for own in self.entries.values() for entry in own]

    @property
    def times(self) -> Array:
        """The times that all cover, at the lowest sampling rate."""
        first = np.ceil(self.start * self.sfreq - 1e-3)
        last = np.floor(self.stop * self.sfreq + 1e-3)
        return np.arange(first, last + 1) / self.sfreq

    @property
    def left_out(self) -> list[str]:
        """The channels that are bad or absent in some recording."""
        return [name for key, name in self.seen.items() if key not in self.channels]

    def obstacle(self) -> str | None:
        """Say why there can be no grand average, or return None."""
        if len(self.channels) < MIN_CHANNELS:
            return f"only {len(self.channels)} channels are good in all its recordings"
        return "its recordings share too short a time" if len(self.times) < MIN_SAMPLES else None

    def subjects(self) -> Iterator[tuple[str, Array, int]]:
        """Yield each subject, the mean of its trials in the average reference, and their count."""
        for subject, entries in self.entries.items():
            each_once = {one.trials_of(self.condition): one for one in entries}.values()
            yield subject, *self._mean_of(dict(x.read(self.out))[self.condition] for x in each_once)

    def evoked_of(self, runs: Iterable[mne.Evoked]) -> mne.Evoked:
        """Return the mean of some averages' trials, on the common channels and times."""
        data, n_trials = self._mean_of(runs)
        return self.as_evoked(data, str(self.condition), n_trials)

    def _mean_of(self, runs: Iterable[mne.Evoked]) -> tuple[Array, int]:
        total, n_trials = np.zeros((len(self.channels), len(self.times))), 0
        for evoked in runs:
            own = good_rows(evoked)
            rows = np.array([own[key] for key in self.channels])
            total += evoked.nave * open_dataset(evoked).read_at(rows, self.times)[0]
            n_trials += evoked.nave
        return (total - total.mean(axis=0)) / n_trials, n_trials

    def grand_average(self) -> mne.Evoked:
        """Return the mean over the subjects, each with one weight."""
        average = self._mean_over_subjects() if self._grand_average is None else self._grand_average
        # One subject's is needed only once, and a study may have a condition for each file.
        if len(self.entries) > 1:
            self._grand_average = average
        return average

    def _mean_over_subjects(self) -> mne.Evoked:
        mean = np.asarray(sum(data for _, data, _ in self.subjects())) / len(self.entries)
        return self.as_evoked(mean, str(self.condition), len(self.entries))

    def as_evoked(self, data: Array, comment: str, nave: int) -> mne.Evoked:
        """Return data on the common channels and times, which are in their average reference."""
        # A new info, so that nothing of the first subject but the positions goes with it.
        info = mne.create_info([name for name, _ in self.channels.values()], self.sfreq, "eeg")
        placed = {
            name: at for name, at in self.channels.values() if np.isfinite(at).all() and at.any()
        }
        if placed:
            montage = mne.channels.make_dig_montage(placed, coord_frame="head")
            info.set_montage(montage, on_missing="ignore", verbose="error")
        evoked = mne.EvokedArray(data, info, self.times[0], comment, nave, verbose="error")
        return evoked.set_eeg_reference([], verbose="error")


def spelled_as_in(evoked: mne.Evoked, names: list[str]) -> list[str]:
    """Return those of the channels that are good here, under the names that they have here."""
    rows = good_rows(evoked)
    keys = [name if name in rows else plain_label(name) for name in names]
    return [evoked.ch_names[rows[key]] for key in keys if key in rows]


def good_rows(evoked: mne.Evoked) -> dict[str, int]:
    """Return the row of each good EEG channel, by a label that ``T3`` and ``t7`` share."""
    names = {int(row): evoked.ch_names[row] for row in mne.pick_types(evoked.info, eeg=True)}
    counts = Counter(map(plain_label, names.values()))
    return {
        plain_label(name) if counts[plain_label(name)] == 1 else name: row
        for row, name in names.items()
    }
