"""The subjects' averages of one condition, as arrays on the channels that all conditions share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._algorithms.times import TIME_SLACK, in_windows
from .._containers.channels import good_eeg, match_names, pick_names, sub_info
from .._containers.datasets import open_dataset
from .._types import Array, Pair
from ..assessment import Assessment
from ..assessment.estimate import timing_of
from ..assessment.measure_table import Measure, TepRows, Timing, oscillation_rows
from ..assessment.result import basis_of, maps_of
from ..assessment.tep_summary import checked_local
from ..cleaners._fitting.chain import Chain
from ..measures.spectral_perturbation import LocalMaps

TRIALS, BAD_CHANNELS = "trials", "bad channels"
#: In the average reference, the mean over channels before this time, in s, is below this share.
_BASELINE_END, _ROUNDING = -0.01, 1e-3


@dataclass(frozen=True)
class SubjectAverage:
    """One subject's average in one condition, with what is known of its cleaning."""

    evoked: mne.Evoked
    n_bad_channels: float
    timing: Timing = Timing()
    roi: Sequence[str] = ()
    removed: mne.Evoked | None = None
    maps: LocalMaps | None = None
    #: The measures that follow neither from the average nor from the maps.
    mep_rows: Sequence[Measure] = ()

    @classmethod
    def of(cls, given: Any, roi: Any, picks: Any) -> "SubjectAverage":
        """Take an Evoked or an assessment. With no ``roi``, it has its own, or else ``picks``."""
        if not isinstance(given, mne.Evoked | Assessment):
            raise TypeError(
                f"Expected an mne.Evoked or an Assessment for each subject, not "
                f"{type(given).__name__}. Average each subject's trials first."
            )
        evoked = given.evoked if isinstance(given, Assessment) else given
        names = [] if roi is None else checked_local(roi, evoked.info)
        if isinstance(given, mne.Evoked):
            picked = [] if picks is None else pick_names(evoked.info, picks)
            # The mean of all channels is zero in the average reference.
            if not (names or set(picked) >= set(good_eeg(evoked.info))):
                names = picked
            return cls(evoked, len(evoked.info["bads"]), roi=names)
        timing, run, names = timing_of(given), basis_of(given).run, names or given.local
        steps = Chain(run.pipeline, may_be_empty=True).steps
        bads = {*evoked.info["bads"], *(name for step in steps for name in step.bads_)}
        removed = run.recorded.removed(evoked, timing.first_pulse)
        return cls(evoked, len(bads), timing, names, removed, maps_of(given, names))

    def measures(self, periods: Mapping[str, Pair], only_usual: bool = False) -> dict[str, Measure]:
        """Return all measures by name or, faster, only those that are tested by default."""
        tep = TepRows(self.evoked, self.roi, None, periods, self.timing)
        rows = [tep.peak_to_peak(), *tep.local_means()] if only_usual else tep.all()
        if not only_usual:
            rows += oscillation_rows(self.maps, tep.local, self.timing) if self.maps else []
            rows += self.mep_rows
        return {row.measure: row for row in rows}


def by_subject(given: Any, roi: Any, picks: Any) -> dict[str, SubjectAverage]:
    """Return a condition's averages by their subjects: a dict's keys, or the places in a list."""
    if not isinstance(given, Mapping | Sequence) or isinstance(given, str):
        raise TypeError(
            f"Expected a list or a dict with an average for each subject, not "
            f"{type(given).__name__}."
        )
    items = given.items() if isinstance(given, Mapping) else enumerate(given)
    return {str(subject): SubjectAverage.of(one, roi, picks) for subject, one in items}


def shared_channels(conditions: Mapping[str, Mapping[str, SubjectAverage]]) -> mne.Info:
    """Return the EEG channels that are good in all, or say how the averages do not match."""
    named = {
        f"subject {subject} in {name}": one.evoked
        for name, own in conditions.items()
        for subject, one in own.items()
    }
    (first_name, first), *others = named.items()
    names = pick_names(first.info, None, ["eeg"])
    for name, other in others:
        fix = "Give all the same channels, as mne.equalize_channels() does."
        match_names(names, other.ch_names, f"the average of {name}", fix)
        own = pick_names(other.info, None, ["eeg"])
        match_names(own, first.ch_names, f"the average of {first_name}", fix)
        is_alike = first.times.shape == other.times.shape
        if not (is_alike and np.allclose(first.times, other.times, rtol=0, atol=TIME_SLACK)):
            raise ValueError(
                f"The averages do not match: that of {first_name} has {_times_of(first)}, and that "
                f"of {name} {_times_of(other)}. Resample and crop them alike."
            )
    references = {_is_centred(one): name for name, one in named.items()}
    if True in references and False in references:
        raise ValueError(
            f"The averages do not match: that of {references[True]} is in the average reference, "
            f"and that of {references[False]} is not. Give all one with set_eeg_reference()."
        )
    everywhere = set(names).intersection(*(good_eeg(one.info) for one in named.values()))
    good = [name for name in names if name in everywhere]
    if not good:
        raise ValueError("No EEG channel is good in all averages. Interpolate the bad channels.")
    return sub_info(first.info, good)


def _is_centred(evoked: mne.Evoked) -> bool | None:
    """Tell the average reference, with or without the bad channels; None if nothing shows it."""
    rows = [mne.pick_types(evoked.info, eeg=True, exclude=one) for one in ("bads", ())]
    baselines = [np.nan_to_num(evoked.data[own][:, evoked.times < _BASELINE_END]) for own in rows]
    if not baselines[0].any():
        return None
    return any(np.abs(x.mean(axis=0)).max() <= _ROUNDING * np.abs(x).max() for x in baselines)


def _times_of(evoked: mne.Evoked) -> str:
    return f"{evoked.tmin:g} to {evoked.tmax:g} s at {evoked.info['sfreq']:g} Hz"


@dataclass(frozen=True)
class Sample:
    """One condition, or the difference of two, with a row for each subject."""

    name: str
    subjects: list[str]
    #: That of the first subject's average.
    info: mne.Info
    #: As (subjects, channels, times). What was removed is None unless it is known for all.
    data: Array
    removed: Array | None
    #: As (subjects, times). Interpolated times are among those that are left out.
    interpolated: Array
    left_out: Array
    #: The mean over each subject's ROI or, with none, the GMFP.
    traces: Array
    #: The measures that are tested, with NaN for what is absent or unreliable.
    values: dict[str, Array]
    #: The channels of each of those measures, in the subjects that have it.
    channels: dict[str, list[str]]
    counts: dict[str, Array]
    #: The ERSP of the ROI as (subjects, freqs, times), if all have one.
    power: Array | None

    @classmethod
    def of(
        cls,
        name: str,
        averages: Mapping[str, SubjectAverage],
        ch_names: list[str],
        measured: Sequence[Mapping[str, Measure]],
        measures: Sequence[str],
    ) -> "Sample":
        """Stack averages that match, and the ``measures`` among each one's ``measured``."""
        own = list(averages.values())
        times, data = own[0].evoked.times, np.array([_data_of(x.evoked, ch_names) for x in own])
        interpolated = np.array([in_windows(times, one.timing.interpolated) for one in own])
        unreliable = np.array([in_windows(times, one.timing.unreliable) for one in own])
        removed = [_data_of(one.removed, ch_names) for one in own if one.removed is not None]
        power = [one.maps.change for one in own if one.maps is not None]
        return cls(
            name,
            list(averages),
            own[0].evoked.info,
            data,
            np.array(removed) if len(removed) == len(own) else None,
            interpolated,
            interpolated | unreliable,
            np.array([_trace(one, values) for one, values in zip(own, data)]),
            {key: np.array([usable(one.get(key)) for one in measured]) for key in measures},
            {key: [one[key].channels for one in measured if key in one] for key in measures},
            {
                TRIALS: np.array([one.evoked.nave for one in own], dtype=float),
                BAD_CHANNELS: np.array([one.n_bad_channels for one in own], dtype=float),
            },
            np.array(power) if len(power) == len(own) else None,
        )

    def __sub__(self, other: "Sample") -> "Sample":
        """Return the difference within the same subjects."""

        def less(first: Array | None, second: Array | None) -> Array | None:
            return None if first is None or second is None else first - second

        return replace(
            self,
            name=f"{self.name} − {other.name}",
            data=self.data - other.data,
            removed=less(self.removed, other.removed),
            interpolated=self.interpolated | other.interpolated,
            left_out=self.left_out | other.left_out,
            traces=self.traces - other.traces,
            values={key: one - other.values[key] for key, one in self.values.items()},
            counts={key: one - other.counts[key] for key, one in self.counts.items()},
            power=less(self.power, other.power),
        )

    @property
    def unreadable(self) -> Array:
        """Mark the times that are interpolated in any subject, or left out in half or more."""
        return self.interpolated.any(axis=0) | (self.left_out.mean(axis=0) >= 0.5)

    @property
    def used(self) -> Array:
        """Mark (subjects, times) that enter a mean. At unreadable times, all do."""
        return ~self.left_out | self.unreadable

    def mean(self, values: Array) -> Array:
        """Return the mean of (subjects, channels, times) over those that are used."""
        return (values * self.used[:, None]).sum(axis=0) / self.used.sum(axis=0)


def usable(row: Measure | None) -> float:
    """Return a measure's value; NaN if it is absent or marked as unreliable."""
    return np.nan if row is None or row.reliable == "no" else row.value


def _data_of(evoked: mne.Evoked, names: Sequence[str]) -> Array:
    dataset = open_dataset(evoked)
    return dataset.read_all(dataset.rows(names))[0]


def _trace(average: SubjectAverage, data: Array) -> Array:
    return _data_of(average.evoked, average.roi).mean(axis=0) if average.roi else data.std(axis=0)
