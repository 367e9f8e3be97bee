"""Which recordings are cleaned with one filter, and opening them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import mne

from ..._checks import one_line, warn
from ..._types import Instance
from ...recordings import RecordingSummary
from ...recordings.event_names import events_named
from ...recordings.readers import read_recording
from ...recordings.recording import Recording, why_unstimulated
from ..settings import Settings
from .bids import read_bids_recording
from .destination import Destination
from .entities import Entities
from .sessions import label_recordings, session_of, sham_recordings
from .storable import make_storable


class UnstimulatedError(ValueError):
    """A recording has no pulses, and so no response."""


@dataclass(frozen=True)
class Member:
    """One recording of a job."""

    path: Path
    place: Destination
    #: Whether all its trials are the sham.
    is_sham: bool = False
    labels: Entities = field(default_factory=dict, compare=False)

    def read(self, settings: Settings | None = None) -> Instance:
        """Return what the file contains. In BIDS, that includes the events that are asked for."""
        if not self.place.bids:
            return read_recording(self.path)
        events = [*settings.event, settings.sham] if settings else []
        return read_bids_recording(self.path, [one for one in events if one])


@dataclass(frozen=True)
class Job:
    """The recordings that share one filter, with any sham recordings last."""

    members: tuple[Member, ...]
    #: Whether the sham is a recording of its own, and no event.
    has_sham_task: bool = False

    def open(
        self,
        member: Member,
        settings: Settings,
        summary: RecordingSummary,
        opened: Iterable[Recording],
    ) -> Recording:
        """Find the trials of a member, given the members that are already open."""
        if self.has_sham_task:
            settings = replace(settings, sham=None)
        if member.is_sham:
            triggers = [trigger for one in opened for trigger in one.summary.triggers]
            markers = [one.name for one in triggers if one.use.startswith("used")]
            return _open_sham(member, settings, summary, markers)
        try:
            return open_if_stimulated(member.read(settings), member.place.stem, settings, summary)
        except ValueError as error:
            if isinstance(error, UnstimulatedError) or not settings.sham or len(self.members) == 1:
                raise
            # The sham event of another recording serves the whole session.
            _clear(summary)
            without = replace(settings, sham=None)
            recording = open_if_stimulated(
                member.read(without), member.place.stem, without, summary
            )
            if events_named(settings.sham, [one.name for one in summary.triggers]):
                raise
            return recording


def plan_jobs(plan: Mapping[Path, Destination], settings: Settings) -> list[Job]:
    """Give each recording a job, or each session if its recordings need one filter."""
    shams = sham_recordings(plan, settings.sham)
    are_sessions = settings.together or bool(shams)
    labels = label_recordings(plan, are_sessions)
    members = [Member(path, place, path in shams, labels[path]) for path, place in plan.items()]
    if not are_sessions:
        return [Job((member,)) for member in members]
    sessions = defaultdict(list)
    for member in members:
        sessions[session_of(member.labels)].append(member)
    return [
        Job(tuple(sorted(own, key=lambda member: member.is_sham)), bool(shams))
        for own in sessions.values()
    ]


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
            recording = open_for_cleaning(
                member.read(settings), replace(settings, event=event), summary
            )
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
