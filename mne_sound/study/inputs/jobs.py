"""Which recordings are cleaned with one filter, and opening them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import mne

from ..._checks import one_line, warn
from ..._types import Instance
from ...recordings import RecordingSummary
from ...recordings.event_names import events_named
from ...recordings.recording import Recording, why_unstimulated
from ..settings import Settings
from .members import Member, filter_of
from .storable import make_storable


class UnstimulatedError(ValueError):
    """A recording has no pulses, and so no response."""


@dataclass(frozen=True)
class Job:
    """The recordings that share one filter, with any sham recordings last."""

    members: tuple[Member, ...]

    def open(
        self, member: Member, summary: RecordingSummary, opened: Iterable[Recording]
    ) -> Recording:
        """Find the trials of a member, given the members that are already open."""
        settings = replace(member.settings, sham=None) if member.has_sham_task else member.settings
        if member.is_sham:
            triggers = [trigger for one in opened for trigger in one.summary.triggers]
            markers = [one.name for one in triggers if one.use.startswith("used")]
            return _open_sham(member, settings, summary, markers)
        try:
            return open_if_stimulated(member.read(), member.name, settings, summary)
        except ValueError as error:
            if isinstance(error, UnstimulatedError) or not settings.sham or len(self.members) == 1:
                raise
            # The sham event of another recording serves the whole session.
            _clear(summary)
            without = replace(member, settings=replace(settings, sham=None))
            recording = open_if_stimulated(without.read(), member.name, without.settings, summary)
            if events_named(settings.sham, [one.name for one in summary.triggers]):
                raise
            return recording


def plan_jobs(members: Sequence[Member]) -> list[Job]:
    """Give a job to each recording that is not excluded, or to those that need one filter."""
    by_filter = defaultdict(list)
    for member in members:
        if not member.row.exclude:
            by_filter[filter_of(member, members)].append(member)
    return [Job(tuple(sorted(own, key=lambda one: one.is_sham))) for own in by_filter.values()]


def open_for_cleaning(
    inst: Instance, settings: Settings, summary: RecordingSummary | None = None
) -> Recording:
    """Set up the channels and find the trials, as the settings ask."""
    if settings.continuous and not isinstance(inst, mne.io.BaseRaw):
        raise ValueError(
            "--continuous needs a raw recording, and this file contains trials or averages. "
            "Leave it out."
        )
    summary = summary or RecordingSummary()
    notes = make_storable(inst)
    recording = Recording(inst, settings.for_reading(), summary, whole=settings.continuous)
    summary.channel_notes += notes
    return recording


def open_if_stimulated(
    inst: Instance, name: str, settings: Settings, summary: RecordingSummary
) -> Recording:
    """Open what a file contains, or raise ``UnstimulatedError`` for a run without pulses."""
    if settings.continuous or isinstance(inst, list):
        return open_for_cleaning(inst, settings, summary)
    try:
        recording = open_for_cleaning(inst, settings, summary)
    except ValueError as error:
        _refuse_unstimulated(inst, name, settings, error)
        raise
    if recording.rests_on_markers:
        _refuse_unstimulated(inst, name, settings, None)
        if recording.is_raw and not settings.event and settings.time_zero == "auto":
            warn(
                "No pulses show in the signal, so the markers are taken for them. If this is "
                "right, name them with --event."
            )
    return recording


def _refuse_unstimulated(
    inst: Instance, name: str, settings: Settings, cause: Exception | None
) -> None:
    reason = why_unstimulated(inst, settings.for_reading(), name)
    if reason is not None:
        raise UnstimulatedError(reason) from cause


def _open_sham(
    member: Member, settings: Settings, summary: RecordingSummary, markers: Sequence[str]
) -> Recording:
    """Try each likely marker: a sham may leave no trace in the signal, and have its own."""
    errors = []
    for event in dict.fromkeys([tuple(settings.event), (), *((name,) for name in markers)]):
        _clear(summary)
        try:
            recording = open_for_cleaning(member.read(), replace(settings, event=event), summary)
        except ValueError as error:
            errors.append(one_line(error))
            continue
        summary.shams = list(summary.conditions)
        unknown = [name for name in summary.shams if name not in markers]
        if recording.is_raw and recording.rests_on_markers and not event and unknown:
            warn(
                f"The sham shows no pulses, and lacks the real ones' marker. Its trials are cut at "
                f"'{unknown[0]}'. Check that this marks the sham."
            )
        return recording
    raise ValueError(f"The sham has no trials. {errors[0]}")


def _clear(summary: RecordingSummary) -> None:
    """Forget what a failed attempt has entered."""
    vars(summary).update(vars(RecordingSummary()))
