"""One cleaning of one dataset: what went in, what each step did, and what came out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np

from .._algorithms.gaps import find_gap_end, interpolated_runs
from .._algorithms.linalg import projected_directions, second_moment
from .._algorithms.threads import trial_sum
from .._algorithms.times import in_windows
from .._containers.channels import MIN_CHANNELS, as_slice, good_eeg
from .._containers.cutting import has_real_events
from .._containers.datasets import Dataset, loaded, open_dataset
from .._containers.trial_numbers import trial_numbers
from .._steps.base import Step
from .._steps.foreign import as_step
from .._steps.outline import Outline
from .._steps.refit import at_sites
from .._steps.runner import Batch
from .._steps.sites import selects
from .._storage.migrations import refuses_old_pickles
from .._types import Array, Instance, Pair
from ..cleaners._fitting.chain import flatten
from .curves import Curves, centred, from_baseline, mean_of, trials_of
from .dropped_trials import DroppedTrial, DroppedTrials
from .shortcut import Shortcut, sham_names

#: The times in which the average is followed, and the interval of the trials' spread, in s.
_FOLLOWED = (-0.1, 0.4)
_SPREAD_STEP = 0.005
#: The directions that the data lack are looked for in so many trials, this far from the pulse.
_N_RANK_TRIALS, _CLEAR_OF_PULSE = 3, 0.05
#: A gap that the data came with begins by this time from its pulse, and is looked for this far.
_GAP_START, _GAP_REACH = -0.002, 0.2


@dataclass(frozen=True)
class Snapshot(Outline):
    """The data between two steps, in brief."""

    #: The average of the good EEG around the pulse.
    average: Curves
    #: How far the trials lie from it at a usual time, as a root mean square over channels.
    spread: float

    @classmethod
    def of(cls, inst: Instance, numbering: Array | None) -> "Snapshot":
        """Summarise loaded Epochs or an Evoked."""
        dataset, names = open_dataset(inst), good_eeg(inst.info)
        if len(names) < MIN_CHANNELS:
            raise ValueError(
                f"An assessment needs {MIN_CHANNELS} good EEG channels, and the data have "
                f"{len(names)}. Check the channel types and info['bads']."
            )
        is_followed = in_windows(dataset.times, [_FOLLOWED])
        samples = (
            np.flatnonzero(is_followed) if is_followed.sum() > 1 else [0, dataset.n_samples - 1]
        )
        trials = trials_of(dataset)[..., samples[0] : samples[-1] + 1]
        rows, times = dataset.rows(names), dataset.times[samples[0] : samples[-1] + 1]
        step = max(round(_SPREAD_STEP * dataset.sfreq), 1)
        sparse = np.nan_to_num(trials[..., ::step].astype(float)[:, as_slice(rows)], copy=False)
        sparse = from_baseline(sparse, times[::step], 0.0)
        with np.errstate(invalid="ignore"):
            average = Curves(names, times, trial_sum(trials)[rows] / len(trials))
        spread = float(np.sqrt(np.median(centred(sparse).var(axis=0).mean(axis=0))))
        return cls(**vars(outline_of(inst, numbering)), average=average, spread=spread)


def outline_of(inst: Instance, numbering: Array | None) -> Outline:
    """Return what a step needs to know of Epochs or an Evoked to describe itself."""
    dataset, numbers = open_dataset(inst), trial_numbers(inst, numbering).tolist()
    return Outline(numbers, dataset.sfreq, dataset.span, list(inst.info["bads"]))


@dataclass(frozen=True)
class Stage:
    """A fitted step, with the data before and after it."""

    name: str
    step: Any
    before: Snapshot
    after: Snapshot
    #: The numbers of each stimulation site's trials after the step.
    site_trials: dict[str, list[int]]

    def sides(self, site: str) -> tuple[Outline, Outline]:
        """Return the data before and after, for one site's fit with its own trials alone."""
        if site not in self.site_trials:
            return self.before, self.after
        trials = self.site_trials[site]
        return replace(self.before, trials=trials), replace(self.after, trials=trials)

    @property
    def dropped(self) -> list[int]:
        """The numbers of the trials that the step dropped."""
        if len(self.before.trials) == len(self.after.trials):
            return []
        return sorted(set(self.before.trials) - set(self.after.trials))

    @property
    def removed(self) -> Curves:
        """What the step removed from the average, in the average reference."""
        before, after = self.before.average, self.after.average
        names = [name for name in after.names if name in before.names] or after.names
        change = np.nan_to_num(before.at(names, after.times) - after.at(names, after.times))
        return Curves(names, after.times, centred(from_baseline(change, after.times, 0.0)))


@refuses_old_pickles
@dataclass(frozen=True)
class Recorded:
    """What the assessment needs of the unprocessed trials, which a cleaning may use up."""

    info: mne.Info
    #: The average of the good EEG for each event code, and its number of trials.
    averages: dict[int, tuple[Curves, int]]
    #: The directions that a reference, a projector or a flat channel has emptied, in columns.
    empty: Array
    event_id: dict[str, int | None]
    #: What tells the trials apart; see ``trial_names``.
    trials: Array
    #: What gives them the numbers that the user sees.
    numbering: Array | None

    @classmethod
    def of(cls, inst: Instance, numbering: Array | None) -> "Recorded":
        """Summarise loaded Epochs or an Evoked."""
        dataset, names = open_dataset(inst), good_eeg(inst.info)
        averages = {
            int(code): (mean_of(dataset, names, dataset.codes == code), int(count))
            for code, count in zip(*np.unique(dataset.codes, return_counts=True))
        }
        empty = _empty_directions(dataset)
        return cls(
            inst.info.copy(), averages, empty, dataset.event_id, trial_names(inst), numbering
        )

    def average(self, code: int | None = None) -> Curves:
        """Return the average of one event code; of all trials if that is not among them."""
        return self.averages[code][0] if code in self.averages else self.pooled(self.averages)

    def pooled(self, codes: Iterable[int]) -> Curves:
        """Return the average of the trials of these event codes."""
        parts, counts = zip(*(self.averages[code] for code in codes))
        data = np.average([one.data for one in parts], axis=0, weights=counts)
        return Curves(parts[0].names, parts[0].times, data)

    def gaps(self, pulse_times: Sequence[float]) -> list[Pair]:
        """Return the times around the pulses that had already been removed or interpolated."""
        average = self.average()
        return sorted({gap for at in pulse_times if (gap := _gap_at(average, at))})

    def removed(self, cleaned: mne.Evoked, first_pulse: float) -> mne.Evoked:
        """Return what the cleaning removed from a condition's average, in the good EEG."""
        removed = cleaned.copy().pick(good_eeg(cleaned.info))
        before = self.average(self.event_id.get(cleaned.comment))
        removed.data = before.less(
            Curves(removed.ch_names, removed.times, removed.data), first_pulse
        )
        return removed

    @property
    def n_trials(self) -> int:
        """The number of all trials."""
        return sum(count for _, count in self.averages.values())


@dataclass(frozen=True)
class Run:
    """A fitted pipeline with its input in brief, and its output."""

    pipeline: Any
    recorded: Recorded
    stages: list[Stage]
    cleaned: Instance
    #: The event codes of each stimulation site; empty unless the trials are of several.
    site_codes: list[list[int]]
    #: The number of other datasets on which the spatial filters were fitted too.
    n_others: int
    #: The times of a trial's pulses, if the user gave them.
    given_pulses: Sequence[float]
    dropped: Sequence[DroppedTrial] = ()

    @property
    def all_steps(self) -> list[Step]:
        """The fitted steps, each followed by any that it is made of."""
        steps = (one for stage in self.stages for one in (stage.step, *flatten(stage.step)))
        return list(map(as_step, steps))

    @cached_property
    def gaps(self) -> list[Pair]:
        """The times around the pulses that had already been removed or interpolated."""
        return self.recorded.gaps(self.pulse_times)

    @cached_property
    def interpolated(self) -> list[Pair]:
        """The times that contain no measurement, as far as the steps and the data tell."""
        windows = interpolated_by((one.step for one in self.stages), self.cleaned)
        return sorted({*windows, *self.gaps})

    @cached_property
    def pulse_times(self) -> list[float]:
        """The times of a trial's pulses, as the user or the steps have them."""
        return sorted(set(map(float, self.given_pulses))) or pulse_times_of(self.pipeline)

    @property
    def pulses(self) -> Pair:
        """The times of the first and the last."""
        return self.pulse_times[0], self.pulse_times[-1]

    @property
    def sham_codes(self) -> set[int]:
        """The codes of the trials from which a step learns what to remove."""
        shams = sham_names(self.pipeline)
        return {
            code
            for name, code in self.recorded.event_id.items()
            if code is not None and any(selects(sham, name) for sham in shams)
        }


class Watch:
    """Follows a batch through the steps, and keeps what an assessment needs of each dataset."""

    def __init__(self, batch: Batch, n_shortcut_steps: int = 0) -> None:
        """With ``n_shortcut_steps``, it keeps what lets a further cleaning start after those."""
        self._latest = list(map(Snapshot.of, batch.parts, batch.numbering))
        self.recorded = list(map(Recorded.of, batch.parts, batch.numbering))
        self.stages: list[list[Stage]] = [[] for _ in batch.parts]
        self.dropped = DroppedTrials(batch)
        self.n_shortcut_steps = n_shortcut_steps
        self.shortcut: Shortcut | None = None
        self._one_trial = batch.parts[0][0] if n_shortcut_steps else None
        self._are_averages = [isinstance(one, mne.Evoked) for one in batch.parts]

    def __call__(self, name: str, step: Any, batch: Batch) -> None:
        """Note what a step has made of the data."""
        for inst, is_average in zip(batch.parts, self._are_averages):
            if not isinstance(inst, mne.Evoked if is_average else mne.BaseEpochs):
                raise ValueError(
                    f"The step {name!r} returns {type(inst).__name__}, which has no TEP to assess. "
                    "Give the steps before it alone, as in pipeline[:-1]."
                )
            loaded(inst, copy=False)
        self.dropped(name, step, batch)
        earlier, self._latest = self._latest, list(map(Snapshot.of, batch.parts, batch.numbering))
        for part, (before, after) in enumerate(zip(earlier, self._latest)):
            sites, inst, numbers = batch.sites_of([part]), batch.parts[part], np.array(after.trials)
            trials = {site.name: numbers[site.marks(part, inst)].tolist() for site in sites}
            self.stages[part].append(Stage(name, at_sites(step, sites), before, after, trials))
        if len(self.stages[0]) == self.n_shortcut_steps:
            steps = [stage.step for stage in self.stages[0]]
            self.shortcut = Shortcut.of(self._one_trial, steps, batch.parts[0])

    def runs(self, fitted: Any, batch: Batch, given_pulses: Sequence[float] = ()) -> list[Run]:
        """Return the run of each dataset, with the fits of its own sites, once all are cleaned."""
        return [
            Run(
                at_sites(fitted, batch.sites_of([part])),
                self.recorded[part],
                self.stages[part],
                cleaned,
                self._site_codes(batch, part),
                len(batch.parts) - 1,
                given_pulses,
                self.dropped.of_part[part],
            )
            for part, cleaned in enumerate(batch.parts)
        ]

    def _site_codes(self, batch: Batch, part: int) -> list[list[int]]:
        sites, events = batch.sites_of([part]), self.recorded[part].event_id.items()
        codes = [
            [code for name, code in events if code is not None and (part, name) in site.conditions]
            for site in sites
        ]
        # A site has none if a step from elsewhere gave its conditions their names.
        return codes if len(codes) > 1 and all(codes) else []


def pulse_times_of(pipeline: Any) -> list[float]:
    """Return the times of a trial's pulses that the steps were given, or else time zero."""
    told = [at for step in flatten(pipeline) for at in getattr(step, "pulse_times", ())]
    return sorted({float(at) for at in told or [0.0]})


def interpolated_by(steps: Iterable[Any], cleaned: Instance) -> list[Pair]:
    """Return the times of the cleaned data that these steps have interpolated."""
    span = open_dataset(cleaned).span
    return sorted({window for step in steps for window in as_step(step).interpolated_windows(span)})


def trial_names(inst: Instance) -> Array:
    """Name the trials by their events, which a step that builds new Epochs passes on."""
    if not isinstance(inst, mne.BaseEpochs):
        return np.zeros(1)
    # Resampling moves the events of shifted trials to their time zero.
    return open_dataset(inst).event_samples if has_real_events(inst) else inst.events[:, 0].copy()


def _gap_at(average: Curves, pulse: float) -> Pair | None:
    lags = average.times - pulse
    end = find_gap_end(average.data, lags)
    if end is None or not lags[0] < 0 < lags[-1]:
        return None
    near = np.flatnonzero(np.abs(lags) < _GAP_REACH)
    runs = near[0] + interpolated_runs(np.nan_to_num(average.data[:, near]))
    starts = [average.times[first + 1] for first, last in runs if first < end - 1 <= last + 1]
    return float(min([pulse + _GAP_START, *starts])), float(average.times[end - 1])


def _empty_directions(dataset: Dataset) -> Array:
    trials = trials_of(dataset)[:_N_RANK_TRIALS, dataset.rows(good_eeg(dataset.info))].astype(float)
    is_clear = np.abs(dataset.times[1:]) > _CLEAR_OF_PULSE
    changes = np.nan_to_num(np.diff(trials)[..., is_clear if is_clear.any() else slice(None)])
    return projected_directions(second_moment(changes), np.empty((changes.shape[1], 0)))
