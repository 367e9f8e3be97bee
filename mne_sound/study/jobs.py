"""Which recordings are cleaned with one filter, and opening them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import mne

from .._checks import one_line, warn
from .._types import Instance
from ..recordings import Account
from ..recordings.readers import read_recording
from ..recordings.recording import Recording
from ..recordings.unstimulated import why_unstimulated
from .bids import read_bids_recording
from .destination import Destination
from .inputs import Plan, sham_recordings, sitting_of
from .recipe_choice import open_for_cleaning
from .settings import Settings


class UnstimulatedError(ValueError):
    """A recording has no pulses, and so no response."""


@dataclass(frozen=True)
class Member:
    """One recording of a job."""

    path: Path
    place: Destination
    #: Whether all its trials are the sham.
    is_sham: bool = False

    def read(self) -> Instance:
        """Return what the file holds."""
        return (read_bids_recording if self.place.bids else read_recording)(self.path)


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
        account: Account,
        opened: Iterable[Recording],
    ) -> Recording:
        """Find the trials of a member, given the members that are already open."""
        if self.has_sham_task:
            settings = replace(settings, sham=None)
        if member.is_sham:
            triggers = [trigger for one in opened for trigger in one.account.triggers]
            markers = [one.name for one in triggers if one.use.startswith("used")]
            return _open_sham(member, settings, account, markers)
        return open_if_stimulated(member.read(), member.place.stem, settings, account)


def plan_jobs(plan: Plan, settings: Settings) -> list[Job]:
    """Give each recording a job, or each sitting if its recordings need one filter."""
    shams = sham_recordings(plan, settings.sham)
    members = [Member(path, place, path in shams) for path, place in plan.items()]
    if not (settings.together or shams):
        return [Job((member,)) for member in members]
    sittings = defaultdict(list)
    for member in members:
        sittings[sitting_of(member.place.stem if member.place.bids else member.path.name)].append(
            member
        )
    return [
        Job(tuple(sorted(own, key=lambda member: member.is_sham)), bool(shams))
        for own in sittings.values()
    ]


def open_if_stimulated(
    inst: Instance, name: str, settings: Settings, account: Account
) -> Recording:
    """Open what a file holds, or raise ``UnstimulatedError`` for a run without pulses."""
    if settings.continuous or not isinstance(inst, mne.io.BaseRaw):
        return open_for_cleaning(inst, settings, account)
    try:
        recording = open_for_cleaning(inst, settings, account)
    except ValueError as error:
        _refuse_unstimulated(inst, name, settings, error)
        raise
    if recording.rests_on_markers:
        _refuse_unstimulated(inst, name, settings, None)
        if not settings.event and settings.time_zero == "auto":
            warn(
                "No pulses show in the signal, so the markers are taken for them. If this is "
                "right, name them with --event."
            )
    return recording


def _refuse_unstimulated(
    raw: mne.io.BaseRaw, name: str, settings: Settings, cause: Exception | None
) -> None:
    reason = why_unstimulated(raw, settings.for_reading(), name)
    if reason is not None:
        raise UnstimulatedError(reason) from cause


def _open_sham(
    member: Member, settings: Settings, account: Account, markers: Sequence[str]
) -> Recording:
    """Try each likely marker: a sham may leave no trace in the signal, and have its own."""
    errors = []
    for event in dict.fromkeys([tuple(settings.event), (), *((name,) for name in markers)]):
        vars(account).update(vars(Account()))
        try:
            recording = open_for_cleaning(member.read(), replace(settings, event=event), account)
        except ValueError as error:
            errors.append(one_line(error))
            continue
        account.shams = list(account.conditions)
        return recording
    raise ValueError(f"The sham has no trials. {errors[0]}")
