"""Each average of a study with its factors and measures, and a subject's runs as one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ...assessment.measure_table import Timing, mep_rows
from ...measures.spectral_perturbation import LocalMaps
from ...recordings.readers import read_recording
from ...stats.samples import SubjectAverage
from ..inputs.destination import Destination
from ..inputs.entities import LABELS
from ..outputs.measuring import KINDS, Measured, measure_recording
from ..settings import Settings, read_parameters
from .entries import Condition, Entry
from .pool import Pool, spelled_as_in

_COLUMN_OF = {key: column for column, key in LABELS.items()}


class Results:
    """One recording's results on disk. They are measured once, when that is first needed."""

    def __init__(self, out: Path, entry: Entry, settings: Settings) -> None:
        self.out, self.entry, self.settings = out, entry, settings
        average = out / next(iter(entry.averages))
        self.place = Destination(average.parent, entry.stem)
        if self.place.path("average") != average:
            self.place = replace(self.place, bids=True)
        self.record: dict[str, Any] = read_parameters(self.place.path("parameters"))["record"]

    @cached_property
    def measured(self) -> list[Measured]:
        """That of each average, in the ROI that it has in the group."""
        data = {kind: self.read(kind) for kind in KINDS if kind in self.record["files"]}
        rois = [
            spelled_as_in(average, self.entry.sites[condition.event].roi)
            for condition, average in self.entry.read(self.out)
        ]
        return measure_recording(data, self.record, rois, self.settings)

    def read(self, kind: str) -> Any:
        """Return one kind of result."""
        if kind == "uncertainty":
            return mne.read_evokeds(self.place.path(kind), verbose="error")
        data = read_recording(self.place.path(kind))
        return data if isinstance(data, list) else data.load_data()


@dataclass(frozen=True, eq=False)
class Observation:
    """One average of one recording."""

    results: Results
    #: Its place among the recording's averages.
    index: int
    condition: Condition
    n_trials: int

    @property
    def entry(self) -> Entry:
        """The recording."""
        return self.results.entry

    @property
    def measured(self) -> Measured:
        """Its measures."""
        return self.results.measured[self.index]

    @property
    def roi(self) -> list[str]:
        """The channels of its local measures."""
        return self.entry.sites[self.condition.event].roi

    @property
    def person(self) -> str:
        """The subject with any group, since patients and controls may each be numbered from 1."""
        return " ".join(filter(None, [self.entry.entities.get("group"), self.entry.subject]))

    @cached_property
    def labels(self) -> dict[str, str]:
        """Its level of each factor, but for the user's own columns."""
        entities, event = self.entry.entities, self.condition.event
        labels = {_COLUMN_OF.get(key, key): one for key, one in entities.items() if key != "sub"}
        if "condition" in labels and event.startswith(f"{labels['condition']}/"):
            labels["event"] = event.removeprefix(f"{labels['condition']}/")
        else:
            labels["condition"] = event
        return labels | {"site": str(self.entry.sites[event])}

    def level(self, factor: str) -> str:
        """Return its label, or its cell of one of the user's columns; empty if it has none."""
        return self.labels.get(factor, self.entry.carried.get(factor, ""))

    def average(self) -> mne.Evoked:
        """Read the cleaned average."""
        return dict(self.entry.read(self.results.out))[self.condition]

    def removed(self) -> mne.Evoked | None:
        """Read what the cleaning removed from it, which earlier versions did not keep."""
        if "removed" not in self.results.record["files"]:
            return None
        return self.results.read("removed")[self.measured.index]


def observations_of(out: Path, entries: Sequence[Entry], settings: Settings) -> list[Observation]:
    """Return all averages, in the order of the recordings."""
    found = []
    for entry in entries:
        results = Results(out, entry, settings)
        for index, (condition, evoked) in enumerate(entry.read(out)):
            found.append(Observation(results, index, condition, evoked.nave))
    return found


def each_once(observations: Iterable[Observation]) -> list[Observation]:
    """Leave out the repeats of a sham at one site, which each row of its file has."""
    by_trials = {
        (one.entry.trials_of(one.condition), one.condition.event, one.labels["site"]): one
        for one in observations
    }
    return list(by_trials.values())


def pool_of(observations: Sequence[Observation]) -> Pool:
    """Return the channels and times that all have."""
    pool = Pool(observations[0].results.out, observations[0].condition)
    for one in observations:
        pool.add(one.entry, one.average())
    return pool


def subject_average(
    runs: Sequence[Observation], pool: Pool, with_removed: bool = True
) -> SubjectAverage:
    """Return a subject's runs as one average, on the channels and times of a pool."""
    average, weights = pool.evoked_of([x.average() for x in runs]), [x.n_trials for x in runs]
    removed = [own for one in runs if with_removed and (own := one.removed()) is not None]
    maps: list[LocalMaps] = [one.measured.maps for one in runs if one.measured.maps is not None]
    mean_maps = None
    if len(maps) == len(runs):
        change, coherence = np.average([one[2:] for one in maps], axis=0, weights=weights)
        mean_maps = maps[0]._replace(change=change, coherence=coherence)
    return SubjectAverage(
        average,
        float(np.mean([len(one.results.record["bad_channels"]) for one in runs])),
        _timing_of(runs),
        spelled_as_in(average, runs[0].roi),
        pool.evoked_of(removed) if len(removed) == len(runs) else None,
        mean_maps,
        mep_rows([one.measured.meps for one in runs if one.measured.meps is not None]),
    )


def _timing_of(runs: Sequence[Observation]) -> Timing:
    each = [one.measured.timing for one in runs]
    return Timing(
        min(one.first_pulse for one in each),
        [span for one in each for span in one.interpolated],
        [span for one in each for span in one.unreliable],
        all(one.is_assessed for one in each),
    )
