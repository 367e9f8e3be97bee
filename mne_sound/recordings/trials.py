"""Choosing the trials of a recording or of a file of trials, and cutting them."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from .._algorithms.pulses.held import is_inside, lost_trials
from .._checks import listing, warn
from .._containers.cutting import load_trials, shift_trials, spanning
from .._types import Array, Instance, Pair
from ..quality.stored import Stored
from .conditions import (
    NO_PULSE,
    Conditions,
    Selection,
    select_in_recording,
    select_in_trials,
    warn_of_mixtures,
)
from .event_names import events_named
from .options import ReadingOptions
from .repeats import repeated_trials
from .stimuli import Stimulus
from .summary import Omission, RecordingSummary
from .timeline import Timeline

#: The reason of the trials that the user leaves out.
BY_HAND = "a mark by hand"
_HELD = "zeros or a held signal inside"
#: The user is warned if more than this share of the trials is left out.
_MANY_LEFT_OUT = 0.2
#: Pulses fewer samples apart than this are not always told apart.
_SURELY_APART = 6
#: The usual time before a trial's first pulse and after its last, in s.
_USUAL_MARGIN = 1.0
#: A trial needs this much time before its first pulse and after its last, in s.
_LEAST_MARGIN = 0.02
#: A longer train is no trial, in s.
_LONGEST_TRAIN = 10.0
#: Trials stop this share short of the next pulse, and just short of overlapping.
_TO_THE_NEXT, _TO_OVERLAP = 0.9, 0.49
#: Up to this share of the trials go for containing another pulse, rather than shorten all.
_CROWDED = 0.1
#: If this share contains another pulse, the span that the user gave is too long.
_TOO_MANY = 0.25


@dataclass(frozen=True)
class TrialPlan:
    """Where each trial lies, and what becomes of it."""

    timeline: Timeline
    #: All trials in their order, those that are left out too.
    stimuli: list[Stimulus]
    zeros: Array
    span: Pair
    #: The condition of each trial that is kept, and the reason for each other one.
    names: dict[Stimulus, str]
    left_out: dict[Stimulus, str]

    @property
    def pulse_times(self) -> tuple[float, ...]:
        """Each time at which any trial has a pulse, in s."""
        lags = {lag for one in self.names for lag in one.lags} | {0}
        return tuple(lag / self.timeline.sfreq for lag in sorted(lags))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of trials that are kept, and of samples in each."""
        return len(self.names), round((self.span[1] - self.span[0]) * self.timeline.sfreq) + 1

    @property
    def stored(self) -> Stored:
        """What the checks need to know of the file."""
        timeline = self.timeline
        return Stored(
            timeline.stimulation.dataset,
            len(timeline.pulses.samples),
            lines=timeline.markers.lines,
            clock=timeline.clock,
            held=timeline.held,
            n_held_trials=list(self.left_out.values()).count(_HELD),
        )

    def numbers_of(self, stimuli: Sequence[Stimulus]) -> list[int]:
        """Return the trials' indices in a file of epochs, or among all trials of a recording."""
        stimulation = self.timeline.stimulation
        if stimulation.dataset.continuous:
            return [bisect_left(self.stimuli, one) for one in stimuli]
        return stimulation.trial_of(np.array([one.zero for one in stimuli])).tolist()

    def cut(self) -> mne.BaseEpochs:
        """Return the loaded trials. Those of a file of trials are changed in place."""
        inst = self.timeline.stimulation.dataset.inst
        if not isinstance(inst, mne.io.BaseRaw):
            return self._recut(inst)
        return load_trials(self._cut_recording(inst), inst)

    def _cut_recording(self, raw: mne.io.BaseRaw) -> mne.BaseEpochs:
        event_id = {name: code for code, name in enumerate(self._conditions(), start=1)}
        codes = [event_id[self.names[one]] if one in self.names else 1 for one in self.stimuli]
        events = np.column_stack([self.zeros + raw.first_samp, 0 * self.zeros, codes])
        epochs = mne.Epochs(
            raw,
            events,
            event_id,
            *self.span,
            baseline=None,
            proj=False,
            reject_by_annotation=False,
            verbose="error",
        )
        return self._without_left_out(epochs, np.arange(len(events)))

    def _recut(self, epochs: mne.BaseEpochs) -> mne.BaseEpochs:
        stimulation = self.timeline.stimulation
        trials = stimulation.trial_of(self.zeros)
        is_kept = np.array([one in self.names for one in self.stimuli])
        shifts = (self.zeros - stimulation.zeros[trials])[is_kept]
        epochs = self._without_left_out(epochs, trials).load_data()
        # A condition keeps its code; those that are split off get new ones.
        free = iter(range(max(epochs.event_id.values()) + 1, 2**31))
        event_id = {name: epochs.event_id.get(name) or next(free) for name in self._conditions()}
        epochs.events[:, 2] = [
            event_id[self.names[one]] for one in self.stimuli if one in self.names
        ]
        epochs.event_id = event_id
        shift_trials(epochs, shifts)
        start, stop = np.clip(self.span, epochs.times[0], epochs.times[-1])
        if (start, stop) != (epochs.times[0], epochs.times[-1]):
            epochs.crop(start, stop, verbose="error")
        return epochs

    def _conditions(self) -> list[str]:
        return list(dict.fromkeys(self.names.values()))

    def _without_left_out(self, epochs: mne.BaseEpochs, trials: Array) -> mne.BaseEpochs:
        """Drop all but the kept trials, with the reasons in ``drop_log``."""
        reasons = np.full(len(epochs.events), "IGNORED", dtype=object)
        reasons[trials] = [self.left_out.get(one, "") for one in self.stimuli]
        for reason in sorted(set(reasons) - {""}):
            epochs.drop(reasons == reason, reason, verbose="error")
            reasons = reasons[reasons != reason]
        return epochs


def plan_trials(inst: Instance, options: ReadingOptions, summary: RecordingSummary) -> TrialPlan:
    """Find the trials of a Raw or Epochs, and enter in the recording summary all that is found."""
    wanted = [*options.event, options.sham] if options.event and options.sham else options.event
    timeline = Timeline.of(inst, wanted, options.time_zero)
    summary.pulses, summary.triggers = timeline.describe_pulses(), timeline.describe_triggers(())
    _check_clock(timeline, options)
    if isinstance(inst, mne.io.BaseRaw):
        selection = select_in_recording(
            timeline.stimuli, timeline.markings, options.event, options.sham
        )
    else:
        selection = _select_among_trials(timeline, options)
    summary.triggers = timeline.describe_triggers(selection.used)
    chosen = sorted(selection.stimuli)
    zeros = timeline.zeros_of(chosen)
    span = _span(chosen, zeros, timeline, options)
    left_out = _not_chosen(selection, zeros, timeline)
    left_out |= _spoiled_trials(chosen, zeros, span, timeline)
    names = {
        one: name
        for name, members in selection.conditions.items()
        for one in members
        if one not in left_out
    }
    stimuli = sorted({*chosen, *left_out})
    plan = TrialPlan(timeline, stimuli, timeline.zeros_of(stimuli), span, names, left_out)
    plan = _without_numbers(plan, options.drop)
    _enter(plan, selection, summary)
    _check_enough(plan, summary)
    _warn_of_close_pairs(plan)
    warn_of_mixtures(selection, timeline.markings, timeline.sfreq)
    return plan


def _without_numbers(plan: TrialPlan, dropped: Sequence[int]) -> TrialPlan:
    """Leave out the trials that the user names, so that no step learns from them."""
    if not dropped:
        return plan
    by_number = dict(zip(plan.numbers_of(plan.stimuli), plan.stimuli))
    if unknown := [number for number in dropped if number not in by_number]:
        raise ValueError(
            f"drop names no trial with {listing(unknown)} among those of the chosen events. Use "
            f"the numbers in the report, which lie from {min(by_number)} to {max(by_number)}."
        )
    chosen = {by_number[number] for number in dropped}
    names = {one: name for one, name in plan.names.items() if one not in chosen}
    if plan.names and not names:
        raise ValueError("drop names all trials. Keep some, or exclude the recording.")
    return replace(plan, names=names, left_out=dict.fromkeys(chosen, BY_HAND) | plan.left_out)


def _check_clock(timeline: Timeline, options: ReadingOptions) -> None:
    """Refuse markers that would name conditions, but may belong to other pulses."""
    clock = timeline.clock
    if clock is None:
        return
    known = list(timeline.markers.events)
    wanted = [*options.event, *([options.sham] if options.sham else [])]
    needed = [name for one in wanted for name in events_named(one, known) if name in clock.unplaced]
    if clock.doubt and (needed or not options.event):
        problem = f"but {clock.doubt}"
    elif needed:
        problem = f"and {listing(map(repr, needed))} has no pulses that show which it follows"
    else:
        return
    raise ValueError(
        f"{clock}, {problem}. Correct their times from the stimulation log, as "
        "mne.preprocessing.realign_raw() can, or choose other markers with --event."
    )


def _not_chosen(selection: Selection, zeros: Array, timeline: Timeline) -> dict[Stimulus, str]:
    """Return the stimuli that the selection leaves out, and no two trials at one sample."""
    left_out, taken = {}, set(zeros.tolist())
    stimuli = sorted(selection.left_out, key=lambda one: (not one.lags, one))
    places = timeline.zeros_of(stimuli)
    for one, zero, is_held in zip(stimuli, places.tolist(), is_inside(places, timeline.held)):
        if zero not in taken or one in selection.stimuli:
            left_out[one] = _HELD if is_held else selection.left_out[one]
        taken.add(zero)
    return left_out


def _select_among_trials(timeline: Timeline, options: ReadingOptions) -> Selection:
    """Give each cut trial the stimulus at its own event, and choose among them."""
    stimulation, markers = timeline.stimulation, timeline.markers
    markings = timeline.markings
    own = {name: markings[name].trials for name in markers.locking}
    idle = {name: markings[name].missed for name in markers.locking}
    all_own = frozenset().union(*own.values())
    at_trial = {int(stimulation.trial_of(np.array(one.zero))): one for one in all_own}
    all_idle = frozenset().union(*idle.values())
    further: Conditions = {}
    for name in sorted(markers.events.keys() - own.keys()):
        trials = stimulation.trial_of(markers.events[name]).tolist()
        containing = frozenset(at_trial[trial] for trial in trials if trial in at_trial)
        stimulated, shams = markings[name].stimuli & all_own, markings[name].shams & all_idle
        if members := stimulated or shams or containing:
            further[name], idle[name] = members, shams - members
    selection = select_in_trials(own, further, markings, options.event, options.sham)
    for name in selection.used:
        selection.left_out |= dict.fromkeys(idle[name] - selection.stimuli, NO_PULSE)
    repeats = repeated_trials(sorted(selection.stimuli), stimulation)
    selection.left_out |= dict.fromkeys(repeats, "the pulses of the trial before")
    return selection


def _enter(plan: TrialPlan, selection: Selection, summary: RecordingSummary) -> None:
    kept = list(plan.names.values())
    summary.conditions = {name: kept.count(name) for name in selection.conditions}
    summary.shams = selection.shams
    summary.n_pulses = {name: len(one.lags) for one, name in plan.names.items()}
    summary.trials = f"{len(kept)} from {plan.span[0]:g} to {plan.span[1]:g} s"
    if len(plan.pulse_times) > 1:
        summary.trials += (
            "; time zero is the last pulse of a pair or train, and each is interpolated"
        )
    if selection.n_unmarked:
        summary.trials += f"; {selection.n_unmarked} of them without the condition's marker"
    by_reason = defaultdict(list)
    for one, reason in sorted(plan.left_out.items()):
        by_reason[reason].append(one)
    summary.left_out = [_omission(plan, reason, own) for reason, own in by_reason.items()]


def _omission(plan: TrialPlan, reason: str, stimuli: list[Stimulus]) -> Omission:
    numbers = plan.numbers_of(stimuli)
    if not plan.timeline.stimulation.dataset.continuous:
        return Omission(reason, list(numbers), "trial", numbers)
    times = [round(one.zero / plan.timeline.sfreq, 3) for one in stimuli]
    return Omission(reason, times, "s", numbers)


def _check_enough(plan: TrialPlan, summary: RecordingSummary) -> None:
    reasons = "; ".join(f"{len(one.where)} with {one.reason}" for one in summary.left_out)
    if not plan.names:
        raise ValueError(
            f"No trial of {plan.span[0]:g} to {plan.span[1]:g} s is left: {reasons}. Shorten "
            "--tmin and --tmax, or correct the annotations."
        )
    is_many = sum(why != BY_HAND for why in plan.left_out.values()) > _MANY_LEFT_OUT * len(
        plan.stimuli
    )
    if is_many or not all(summary.conditions.values()):
        warn(f"{len(plan.left_out)} of {len(plan.stimuli)} trials are left out: {reasons}.")


def _warn_of_close_pairs(plan: TrialPlan) -> None:
    has_singles = any(len(one.lags) == 1 for one in plan.names)
    is_close = any((np.diff(one.lags) < _SURELY_APART).any() for one in plan.names)
    if has_singles and is_close and plan.timeline.pulses.source == "spikes":
        warn(
            f"Some pulses are under {_SURELY_APART} samples apart, so pairs may pass for single "
            "pulses. Check the counts of the conditions against the protocol."
        )


def _span(
    stimuli: list[Stimulus], zeros: Array, timeline: Timeline, options: ReadingOptions
) -> Pair:
    """Return the wanted span, as far as the trials of a file reach once they are shifted."""
    tmin, tmax = _wanted_span(stimuli, timeline, options)
    stimulation = timeline.stimulation
    if stimulation.dataset.continuous:
        return tmin, tmax
    shifts = (zeros - stimulation.zeros[stimulation.trial_of(zeros)]) / timeline.sfreq
    start, stop = np.subtract(stimulation.dataset.span, (shifts.min(), shifts.max()))
    train = max(one.zero - one.first for one in stimuli) / timeline.sfreq
    if shifts.any() and min(-start - train, stop) < _LEAST_MARGIN:
        raise ValueError(
            f"Timed from the last pulse of a pair or train, the trials span only {start:g} to "
            f"{stop:g} s. Cut longer ones, or keep their time zero with --time-zero trigger."
        )
    return max(tmin, round(float(start), 6)), min(tmax, round(float(stop), 6))


def _wanted_span(stimuli: Sequence[Stimulus], timeline: Timeline, options: ReadingOptions) -> Pair:
    """Return the start and the end of the trials, in s from the last pulse."""
    sfreq = timeline.sfreq
    train = max(one.zero - one.first for one in stimuli) / sfreq
    if train > _LONGEST_TRAIN:
        raise ValueError(
            f"The pulses come in a train of {train:.0f} s, and a trial contains one of at most "
            f"{_LONGEST_TRAIN:g} s. Choose other pulses with --event, or use --continuous."
        )
    before, after = (room / sfreq for room in _room(stimuli, timeline))
    before = before - train
    least = [np.quantile(room, _CROWDED, method="lower") for room in (before, after)]
    if timeline.stimulation.dataset.continuous:
        pauses = np.concatenate([before[np.isfinite(before)], after[np.isfinite(after)]])
        apart = _TO_OVERLAP * np.median(pauses) if len(pauses) else _USUAL_MARGIN
        margins = [min(_USUAL_MARGIN, apart, _TO_THE_NEXT * min(least))] * 2
    else:
        margins = [_TO_THE_NEXT * room for room in least]
    tmin = options.tmin or -round(float(train + margins[0]), 2)
    tmax = options.tmax or round(float(margins[1]), 2)
    if train and tmin > -train - _LEAST_MARGIN:
        raise ValueError(
            f"The trials start at {tmin:g} s, but a pair or train starts {train:g} s before its "
            f"last pulse, which is time zero. Give --tmin {-train - 0.2:.2f} or earlier."
        )
    return tmin, tmax


def _spoiled_trials(
    stimuli: Sequence[Stimulus], zeros: Array, span: Pair, timeline: Timeline
) -> dict[Stimulus, str]:
    """Return the stimuli whose trial is not whole or not alone, each with the reason."""
    dataset = timeline.stimulation.dataset
    first, last = (round(time * timeline.sfreq) for time in span)
    before, after = _room(stimuli, timeline, pulses_only=True)
    is_crowded = (before <= -first) | (after <= last)
    if is_crowded.mean() > _TOO_MANY:
        nearest = min(before.min(), after.min()) / timeline.sfreq
        raise ValueError(
            f"Trials of {span[0]:g} to {span[1]:g} s contain other pulses, the nearest "
            f"{nearest:g} s away. Shorten them with --tmin and --tmax."
        )
    marks = {why: spanning(zeros, first, last, spans) for why, spans in timeline.breaks.items()}
    marks[_HELD] = lost_trials(zeros, first, last, timeline.held, timeline.sfreq)
    for why, spans in timeline.faults.items():
        hit = spanning(zeros, first, last, spans)
        # What most trials have is part of the protocol, and for the recipe to deal with.
        marks[why] = hit & (hit.mean() < 0.5)
    marks["another pulse inside"] = is_crowded
    if dataset.continuous:
        is_cut_off = (zeros + first < 0) | (zeros + last >= dataset.n_samples)
        marks = {"the recording's start or end inside": is_cut_off} | marks
    # The first reason that applies is the one that stays.
    return {
        stimuli[int(at)]: why for why, hit in reversed(marks.items()) for at in np.flatnonzero(hit)
    }


def _room(
    stimuli: Sequence[Stimulus], timeline: Timeline, pulses_only: bool = False
) -> tuple[Array, Array]:
    """Return the samples from each time zero back to the stimulus before, and on to the next."""
    others = sorted({*timeline.stimuli, *(() if pulses_only else stimuli)})
    lasts = np.array([-np.inf, *(one.zero for one in others)])
    firsts = np.array([*(one.first for one in others), np.inf])
    zeros, starts = np.array([(one.zero, one.first) for one in stimuli]).T
    before = zeros - lasts[np.searchsorted(lasts, starts) - 1]
    return before, firsts[np.searchsorted(firsts, zeros, "right")] - zeros
