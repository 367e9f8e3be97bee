"""One job from start to end: skip what is valid, clean the rest, and write all or nothing."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import mne

from ..._types import Instance
from ...recordings import RecordingSummary
from ...recordings.recording import Recording
from ..clean.cleaning import Input, clean_recordings
from ..clean.decisions import about_moved_components
from ..file_set import replacing_all
from ..inputs.checksums import checksum_of_all, origins_of
from ..inputs.jobs import Job, UnstimulatedError
from ..inputs.members import Member
from ..inputs.memory import check_before_loading, explain
from ..messages import collected_warnings
from ..outputs.dry_run import check_storable
from ..outputs.outcome import Outcome, with_results, without_results
from ..outputs.record import make_record
from ..outputs.results import write_results
from .resuming import EarlierRun


@dataclass(frozen=True)
class Opened:
    """A recording that is ready to be cleaned."""

    member: Member
    recording: Recording
    #: What was warned of while it was opened.
    warnings: list[str]

    def as_input(self) -> Input:
        """Return what the cleaning needs of it."""
        return Input(self.member.name, self.recording, self.member.settings, self.member.labels)


def run_job(job: Job, overwrite: bool) -> list[Outcome]:
    """Return the outcome of each member. No error escapes."""
    try:
        with ExitStack() as locks:
            # In one order, so that no two runs wait for each other.
            for member in sorted(job.members, key=lambda one: one.name):
                locks.enter_context(member.place.file_set.reserved())
            return _resume(job, overwrite)
    except Exception as error:
        return failures(job, explain(error))


def failures(job: Job, message: str) -> list[Outcome]:
    """Return the outcomes of a job that failed."""
    return [without_results(member, "failed", message) for member in job.members]


def clean_together(
    session: list[Opened],
    origins: Mapping[Member, dict[str, Any]],
    unstimulated: dict[str, str],
) -> list[tuple[dict[str, Any], Instance]]:
    """Clean with one filter, and return the content of each parameters file with its data.

    The places must be reserved. No results are replaced before all are written.
    """
    members = [one.member for one in session]
    with collected_warnings() as warned:
        for one in session:
            conditions = list(one.recording.summary.conditions)
            check_storable(one.recording.info, conditions, one.member.settings.export)
        cleanings = clean_recordings([one.as_input() for one in session])
    earlier = [EarlierRun.at(one.place) for one in members]
    old = {run.place.file_set: run.files() for run in earlier}
    results = []
    with mne.use_log_level("error"), replacing_all(old) as folders:
        for one, cleaning, run, folder in zip(session, cleanings, earlier, folders):
            member, origin = one.member, origins[one.member]
            warnings = list(dict.fromkeys(one.warnings + warned))
            record = make_record(cleaning, warnings, member.settings) | {
                "cleaned_together": [other.name for other in members],
                "without_pulses": unstimulated,
                "labels": member.labels,
                "input_checksum": checksum_of_all(origin),
            }
            _check_components(record, run, members)
            place = replace(member.place, folder=folder)
            content = write_results(cleaning, place, origin, member.settings, record)
            results.append((content, cleaning.cleaned))
    return results


def _check_components(record: dict[str, Any], earlier: EarlierRun, members: list[Member]) -> None:
    """Refuse components that were chosen in another ICA. Those of ``--set`` get a warning."""
    chosen = record["by_hand"].get("components", {})
    then = earlier.content.get("record", {}).get("components", {})
    if (text := about_moved_components(chosen, then, record["components"])) is None:
        return
    if any(one.settings.components is not None for one in members):
        raise ValueError(text)
    record["warnings"].append(text)


def _resume(job: Job, overwrite: bool) -> list[Outcome]:
    earlier = {member: EarlierRun.at(member.place) for member in job.members}
    # Results from a larger machine may still be valid.
    if overwrite or not any(one.content for one in earlier.values()):
        check_before_loading(job)
    origins = dict(zip(job.members, origins_of(job)))
    if not overwrite:
        earlier = {one: earlier[one].compared_with(origins[one], one) for one in job.members}
        if (outcomes := _as_they_stand(earlier)) is not None:
            return outcomes
    opened, unstimulated = open_job(job)
    if not overwrite:
        for one in opened:
            earlier[one.member].check_replaceable(one.member.settings)
    results = clean_together(opened, origins, unstimulated) if opened else []
    done = {
        one: with_results(one.path, one.place, "cleaned", earlier[one].why_again, content["record"])
        for one, (content, _) in zip((one.member for one in opened), results)
    }
    return [done.get(one) or _without_pulses(one, unstimulated) for one in job.members]


def _as_they_stand(earlier: dict[Member, EarlierRun]) -> list[Outcome] | None:
    """Return the outcomes of a job whose results are all still valid, and else None."""
    kept = {
        member: with_results(member.path, run.place, "skipped", run.why_kept, run.content["record"])
        for member, run in earlier.items()
        if run.is_valid
    }
    if not kept:
        return None
    unstimulated = next(iter(kept.values())).record.get("without_pulses", {})
    if any(member not in kept and member.place.stem not in unstimulated for member in earlier):
        return None
    return [kept.get(one) or _without_pulses(one, unstimulated) for one in earlier]


def open_job(job: Job) -> tuple[list[Opened], dict[str, str]]:
    """Return the recordings with pulses, and why each other one has none."""
    opened: list[Opened] = []
    unstimulated = {}
    for member in job.members:
        try:
            with collected_warnings() as warned:
                recording = job.open(member, RecordingSummary(), [one.recording for one in opened])
            opened.append(Opened(member, recording, warned))
        except UnstimulatedError as error:
            unstimulated[member.name] = str(error)
        except Exception as error:
            if len(job.members) == 1:
                raise
            raise ValueError(f"{member.path.name}, of this session: {explain(error)}") from error
    return opened, unstimulated


def _without_pulses(member: Member, reasons: dict[str, str]) -> Outcome:
    concerns = []
    if member.place.path("average").exists():
        concerns.append("the results of an earlier run are still there, and are not used")
    return without_results(member, "skipped", reasons[member.name], *concerns)
