"""Running one pipeline on one recording, or on those of a session."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import cycle
from typing import Any, NamedTuple

import mne
import numpy as np
from sklearn.pipeline import Pipeline

from ..._algorithms.times import PULSE_MARGIN
from ..._checks import listing, warn
from ..._containers.channels import good_eeg
from ..._containers.datasets import as_instances, open_dataset
from ..._containers.trial_numbers import trial_numbers
from ..._steps.outline import Outline
from ..._steps.refit import at_sites
from ..._steps.runner import Batch, fit_steps, named_steps
from ..._steps.sites import Site
from ..._types import Array, Instance
from ...assessment import Assessment
from ...assessment.assessing import Context
from ...assessment.dropped_trials import DroppedTrial, DroppedTrials
from ...assessment.result import basis_of
from ...assessment.run import Recorded, outline_of, pulse_times_of
from ...cleaners._fitting.chain import Chain
from ...diagnostics import Overcorrection, compute_overcorrection
from ...measures import MEPs
from ...preprocessing import find_pulses
from ...quality.checks import after_cleaning
from ...recordings import RecordingSummary
from ...recordings.recording import Recording
from ...report.excerpts import excerpt
from ..inputs.entities import Entities
from ..inputs.jobs import open_for_cleaning
from ..inputs.memory import Load, Use, check_memory
from ..settings import Settings, with_trial_numbers
from .assessment import Assessor, can_assess
from .decisions import as_they_held, decided_by_hand, in_words, settings_of_filter
from .emg import add_meps, recorded_emg
from .recipe import choose_pipeline
from .sham import ShamRemoval, make_sham_cleaner, remove_sham
from .sites import Stimulation, find_sites

#: Recordings further apart than this are hardly of one session, in s.
_LONGEST_SESSION = 12 * 3600
#: The time around a pulse that does not count as channel noise, in s.
_PULSE_SPAN = (-PULSE_MARGIN, 0.1)
_PULSE_MARK = "BAD_pulse, while SOUND is fitted"


@dataclass(frozen=True)
class Input:
    """A recording whose trials are found, with its own settings and labels."""

    name: str
    recording: Recording
    settings: Settings
    labels: Entities


class Prepared(NamedTuple):
    """The trials of some recordings, and their unfitted pipeline."""

    settings: Settings
    pipeline: Pipeline
    #: Lines that say which pipeline that is.
    choice: list[str]
    batch: Batch
    #: The datasets of each recording in the batch.
    members: list[range]


@dataclass
class Cleaning:
    """A pipeline, what went in (in brief), and what came out. It is filled in as the work goes."""

    pipeline: Pipeline
    before: Instance
    cleaned: Instance
    notes: list[str]
    n_trials_before: int | None = None
    account: RecordingSummary = field(default_factory=RecordingSummary)
    #: The EMG of the cleaned trials, as it was recorded.
    emg: mne.BaseEpochs | None = None
    meps: MEPs | None = None
    sham_removal: ShamRemoval | None = None
    stimulation: Stimulation = field(default_factory=Stimulation)
    #: The manual decisions, by the names of their settings.
    by_hand: dict[str, Any] = field(default_factory=dict)
    #: A warning for each of them that did not hold.
    overruled: list[str] = field(default_factory=list)
    dropped_trials: list[DroppedTrial] = field(default_factory=list)
    #: One for the trials, or one for each average; none if they were not assessed.
    assessments: list[Assessment] = field(default_factory=list)
    #: What numbers the trials, and the numbers of those that went into the pipeline.
    numbering: Array | None = None
    trials_before: list[int] = field(default_factory=list)
    #: The unprocessed trials in brief, or each average; none without EEG around a pulse.
    recorded: list[Recorded] = field(default_factory=list)
    #: The data before the first step, and after each.
    outlines: list[Outline] = field(default_factory=list)

    @property
    def dropped(self) -> list[int]:
        """The numbers of the trials that the pipeline dropped."""
        kept = trial_numbers(self.cleaned, self.numbering)
        return [number for number in self.trials_before if number not in kept]

    @cached_property
    def bad_channels(self) -> list[str]:
        """The channels that were bad for any spatial step."""
        return sorted({name for step in Chain(self.pipeline).steps for name in step.bads_})

    @cached_property
    def overcorrection(self) -> Overcorrection:
        """What the spatial steps do to any source."""
        known = self.assessments[0].overcorrection if self.assessments else None
        return known or compute_overcorrection(self.pipeline)

    @cached_property
    def averages(self) -> list[mne.Evoked]:
        """The cleaned average of each condition."""
        return averages_of(self.cleaned)

    @property
    def removed(self) -> list[mne.Evoked]:
        """What was removed from each of the averages, if that is known."""
        first_pulse = pulse_times_of(self.pipeline)[0]
        pairs = zip(cycle(self.recorded), self.averages)
        return [before.removed(after, first_pulse) for before, after in pairs]


def averages_of(cleaned: Instance) -> list[mne.Evoked]:
    """Return the average of each condition; none for a continuous recording."""
    if isinstance(cleaned, mne.BaseEpochs):
        averages = []
        # By code, because a name such as "TMS" would also select "TMS/sham".
        for name, code in cleaned.event_id.items():
            own = cleaned.events[:, 2] == code
            if own.any():
                averages.append((cleaned if own.all() else cleaned[np.flatnonzero(own)]).average())
                averages[-1].comment = name
        return averages
    return cleaned if isinstance(cleaned, list) else []


def clean_instance(inst: Instance, settings: Settings) -> Cleaning:
    """Clean a Raw, Epochs or list of Evoked, using it up. The command does not call this."""
    return clean_recordings([Input("", open_for_cleaning(inst, settings), settings, {})])[0]


def prepare_cleaning(inputs: Sequence[Input]) -> Prepared:
    """Choose the one pipeline of these recordings, and load their trials."""
    named, recordings = {one.name: one.recording for one in inputs}, [x.recording for x in inputs]
    settings = settings_of_filter({one.name: one.settings for one in inputs})
    settings = with_trial_numbers(settings, recordings)
    _check_alike(named, settings.across_sessions)
    if settings.sham:
        _check_sham(recordings, settings.sham)
        make_sham_cleaner(settings.overrides)
    pipeline, choice = choose_pipeline(recordings, settings)
    if len(named) > 1:
        choice.append(f"One filter cleans {listing(named)}.")
    _check_room(recordings, settings)
    batch, members = _load(recordings)
    batch.kept_trials = {own.start: one.settings.keep_trials for own, one in zip(members, inputs)}
    batch.find_sites(pipeline, members, [one.summary.shams for one in recordings])
    return Prepared(settings, pipeline, choice, batch, members)


def clean_recordings(inputs: Sequence[Input]) -> list[Cleaning]:
    """Clean recordings with one filter, using them up to save memory."""
    settings, pipeline, choice, batch, members = prepare_cleaning(inputs)
    recordings, labels = [one.recording for one in inputs], [one.labels for one in inputs]
    sites = [batch.sites_of(own) for own in members]
    cleanings = [
        _start(data, pipeline, one, [*choice, *_site_notes(own, one.recording.summary)])
        for data, one, own in zip(_by_recording(batch, members, recordings), inputs, sites)
    ]
    assessor, has_teps = None, can_assess(batch.parts)
    if settings.assesses and has_teps:
        # Cutting the trials of a recording anew saves a copy of them.
        are_raw = all(one.is_raw for one in recordings)
        reload = (lambda: _load(recordings)[0].parts) if are_raw else None
        assessor = Assessor.start(pipeline, batch, reload)
    dropped = assessor.watch.dropped if assessor else DroppedTrials(batch)
    recorded = assessor.watch.recorded if assessor else []
    if has_teps and not assessor:
        recorded = list(map(Recorded.of, batch.parts, batch.numbering))

    def add_outlines() -> None:
        for one, own in zip(cleanings, members):
            one.outlines.append(outline_of(batch.parts[own.start], batch.numbering[own.start]))

    def observe(name: str, step: Any, batch: Batch) -> None:
        (assessor.watch if assessor else dropped)(name, step, batch)
        add_outlines()

    add_outlines()
    fit_steps(named_steps(pipeline), batch, observe)
    results = _by_recording(batch, members, recordings)
    for one, own, parts, cleaned, given in zip(cleanings, sites, members, results, inputs):
        one.recorded = recorded[parts.start : parts.stop]
        _finish(one, at_sites(pipeline, own), cleaned, dropped.of_part[parts.start])
        if one.emg is not None:
            one.meps, note = add_meps(one.emg, cleaned, pulse_times_of(pipeline), given.settings)
            one.notes.append(note)
    infos = [batch.parts[own.start].info for own in members]
    find_sites([one.stimulation for one in cleanings], infos, labels)
    if assessor is not None:
        owners = [pair for pair, own in zip(zip(cleanings, inputs), members) for _ in own]
        contexts = [_context(one, given.settings) for one, given in owners]
        for (one, _), assessment in zip(owners, assessor.assess(pipeline, batch, contexts)):
            one.assessments.append(assessment)
    if settings.sham:
        cleaner, shams = (
            make_sham_cleaner(settings.overrides),
            [x.summary.shams for x in recordings],
        )
        for one, removal in zip(cleanings, remove_sham(cleaner, results, shams, labels)):
            one.sham_removal = removal
    for one in cleanings:
        _complete_methods(one)
    return cleanings


def _context(cleaning: Cleaning, settings: Settings) -> Context:
    summary, good = cleaning.account, good_eeg(as_instances(cleaning.cleaned)[0][0].info)
    # A channel of the user's ROI may stay bad.
    sites = {
        name: replace(site, roi=[one for one in site.roi if one in good] or site.roi)
        for name, site in cleaning.stimulation.sites.items()
    }
    return Context(sites, settings.peaks, summary.shams, summary.faults)


def _complete_methods(cleaning: Cleaning) -> None:
    """Tell the methods paragraph what was done outside the pipeline."""
    for basis in map(basis_of, cleaning.assessments):
        basis.further_methods.append(in_words(cleaning.by_hand))
        if (removal := cleaning.sham_removal) is not None:
            basis.further_methods.append(removal.describe())
            basis.further_references += removal.cleaner.citations


def _check_room(recordings: list[Recording], settings: Settings) -> None:
    # Trials of a file cannot be cut anew, so assessing several of them together takes two copies.
    are_copied = (
        settings.assesses and len(recordings) > 1 and not all(one.is_raw for one in recordings)
    )
    n_copies = 3 if are_copied else 1
    check_memory([Load.of(one, n_copies=n_copies) for one in recordings], Use.of(settings))


def _load(recordings: list[Recording]) -> tuple[Batch, list[range]]:
    """Return all datasets, and which are each recording's. A file of averages has several."""
    batch, members = Batch([], is_ours=True), []
    for recording in recordings:
        data = recording.load().epochs
        own = data if isinstance(data, list) else [data]
        members.append(range(len(batch.parts), len(batch.parts) + len(own)))
        batch.parts += own
        batch.numbering += [recording.numbering] * len(own)
    batch.is_list = len(batch.parts) > 1
    _share_bads(batch.parts)
    return batch, members


def _by_recording(
    batch: Batch, members: list[range], recordings: list[Recording]
) -> list[Instance]:
    return [
        batch.parts[own.start : own.stop] if recording.contains_averages else batch.parts[own.start]
        for own, recording in zip(members, recordings)
    ]


def _check_alike(named: dict[str, Recording], across_sessions: bool) -> None:
    (first_name, first), *others = named.items()
    for name, other in others:
        unshared = sorted(set(_cleaned_channels(first)) ^ set(_cleaned_channels(other)))
        differences = {
            f"only one has {listing(unshared)}": bool(unshared),
            "their sampling rates differ": first.info["sfreq"] != other.info["sfreq"],
            "their references differ": first.reference != other.reference,
            "only one contains averages": first.contains_averages != other.contains_averages,
        }
        for difference, applies in differences.items():
            if applies:
                raise ValueError(
                    f"One filter cannot clean {first_name} and {name}: {difference}. Clean them "
                    "apart, or choose recordings of one session."
                )
    dates = [one.info["meas_date"] for one in named.values() if one.info["meas_date"]]
    if (
        dates
        and not across_sessions
        and (max(dates) - min(dates)).total_seconds() > _LONGEST_SESSION
    ):
        warn(
            f"One filter cleans recordings from {min(dates):%Y-%m-%d} to {max(dates):%Y-%m-%d}. "
            "If the cap was taken off between them, clean them apart."
        )


def _cleaned_channels(recording: Recording) -> list[str]:
    info = recording.info
    return [info.ch_names[row] for row in mne.pick_types(info, meg=True, eeg=True, exclude=())]


def _check_sham(recordings: list[Recording], sham: str) -> None:
    summaries = [one.summary for one in recordings]
    if any(one.contains_averages for one in recordings):
        raise ValueError("--sham needs single trials, and these are averages. Give epochs.")
    if not any(one.shams for one in summaries):
        raise ValueError(
            f"This session has no trials of the sham '{sham}'. Clean it without --sham."
        )
    if all(set(one.conditions) <= set(one.shams) for one in summaries):
        raise ValueError(
            f"There are only trials of the sham '{sham}'. Name the real ones too, or omit --sham."
        )


def _site_notes(sites: list[Site], summary: RecordingSummary) -> list[str]:
    groups = [[name for _, name in site.conditions] for site in sites]
    real = [listing(map(repr, names)) for names in groups if names[0] not in summary.shams]
    if len(real) < 2:
        return []
    return [
        f"The artifacts of {' and of '.join(real)} differ, as at different stimulation sites. "
        "Decays, recharge spikes and electrode pops are fitted to each."
    ]


def _share_bads(parts: list[Instance]) -> None:
    """One filter leaves out the same channels in all."""
    bads = list(dict.fromkeys(name for one in parts for name in one.info["bads"]))
    for one in parts:
        one.info["bads"] = [name for name in bads if name in one.ch_names]


def _start(data: Instance, pipeline: Pipeline, given: Input, choice: list[str]) -> Cleaning:
    """Keep what the cleaning, which works in place, would use up."""
    recording, settings = given.recording, given.settings
    cleaning = Cleaning(pipeline, None, data, choice, account=recording.summary)
    cleaning.stimulation = Stimulation.of(data, settings, recording.summary.shams)
    cleaning.by_hand = decided_by_hand(settings, pipeline, as_instances(data)[0][0].ch_names)
    if isinstance(data, list):
        cleaning.before = [one.copy() for one in data]
    elif isinstance(data, mne.BaseEpochs):
        cleaning.before = excerpt(data) if settings.report else None
        cleaning.emg, cleaning.n_trials_before = recorded_emg(data), len(data)
        cleaning.numbering, cleaning.trials_before = recording.numbering, recording.numbers
    else:
        cleaning.before = excerpt(data)
        if n_pulses := _mark_pulses(data):
            cleaning.notes.append(
                f"{n_pulses} pulses are left out of the noise estimate, and stay in the data."
            )
    return cleaning


def _finish(
    cleaning: Cleaning, fitted: Pipeline, cleaned: Instance, dropped: list[DroppedTrial]
) -> None:
    cleaning.pipeline, cleaning.cleaned, cleaning.dropped_trials = fitted, cleaned, dropped
    summary, span = cleaning.account, open_dataset(as_instances(cleaned)[0][0]).span
    summary.faults = after_cleaning(summary.faults, fitted, span)
    cleaning.notes[:0] = summary.lines()
    kept = sorted(set(cleaning.trials_before) - set(cleaning.dropped))
    cleaning.by_hand, cleaning.overruled = as_they_held(
        cleaning.by_hand, cleaning.bad_channels, kept
    )
    if isinstance(cleaned, mne.io.BaseRaw):
        cleaned.annotations.delete(np.flatnonzero(cleaned.annotations.description == _PULSE_MARK))


def _mark_pulses(raw: mne.io.BaseRaw) -> int:
    """Keep the pulses out of the fit, and return their number."""
    pulses = find_pulses(raw)[:, 0] if "eeg" in raw else np.empty(0)
    start, stop = _PULSE_SPAN
    for pulse in pulses:
        raw.annotations.append(pulse / raw.info["sfreq"] + start, stop - start, _PULSE_MARK)
    return len(pulses)
