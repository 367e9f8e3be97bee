"""One job from start to end: skip what is valid, clean the rest, and write all or nothing."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import mne

from ..._types import Instance
from ...recordings import RecordingSummary
from ...recordings.recording import Recording
from ..clean.cleaning import clean_recordings
from ..file_set import replacing_all
from ..inputs.checksums import checksum_of_all, origins_of
from ..inputs.destination import Destination
from ..inputs.entities import Entities
from ..inputs.jobs import Job, Member, UnstimulatedError
from ..inputs.memory import check_before_loading, explain
from ..messages import collected_warnings
from ..outputs.dry_run import check_storable
from ..outputs.outcome import Outcome, with_results
from ..outputs.results import make_record, write_results
from ..settings import Settings, with_trial_numbers
from .resuming import EarlierRun


@dataclass(frozen=True)
class Opened:
    """A recording that is ready to be cleaned, and all else that its results need."""

    recording: Recording
    #: What was warned of while it was opened.
    warnings: list[str]
    place: Destination
    origin: dict[str, Any]
    labels: Entities


def run_job(job: Job, settings: Settings, overwrite: bool) -> list[Outcome]:
    """Return the outcome of each member. No error escapes."""
    try:
        with ExitStack() as locks:
            # In one order, so that no two runs wait for each other.
            for member in sorted(job.members, key=lambda one: one.place.stem):
                locks.enter_context(member.place.file_set.reserved())
            return _resume(job, settings, overwrite)
    except Exception as error:
        return failures(job, explain(error))


def failures(job: Job, message: str) -> list[Outcome]:
    """Return the outcomes of a job that failed."""
    return [Outcome(member.path, "failed", message, {}, {}) for member in job.members]


def clean_together(
    session: list[Opened], settings: Settings, unstimulated: dict[str, str]
) -> list[tuple[dict[str, Any], Instance]]:
    """Clean with one filter, and return the content of each parameters file with its data.

    The places must be reserved. No results are replaced before all are written.
    """
    named = {one.place.stem: one.recording for one in session}
    with collected_warnings() as warned:
        for recording in named.values():
            check_storable(recording.info, list(recording.summary.conditions), settings.export)
        numbered = with_trial_numbers(settings, named.values())
        cleanings = clean_recordings(named, numbered, [one.labels for one in session])
    old = {one.place.file_set: EarlierRun.at(one.place).files() for one in session}
    results = []
    with mne.use_log_level("error"), replacing_all(old) as folders:
        for one, cleaning, folder in zip(session, cleanings, folders):
            record = make_record(cleaning, list(dict.fromkeys(one.warnings + warned))) | {
                "cleaned_together": list(named),
                "without_pulses": unstimulated,
                "labels": one.labels,
                "input_checksum": checksum_of_all(one.origin),
            }
            place = replace(one.place, folder=folder)
            content = write_results(cleaning, place, one.origin, settings, record)
            results.append((content, cleaning.cleaned))
    return results


def _resume(job: Job, settings: Settings, overwrite: bool) -> list[Outcome]:
    earlier = {member: EarlierRun.at(member.place) for member in job.members}
    # Results from a larger machine may still be valid.
    if overwrite or not any(one.content for one in earlier.values()):
        check_before_loading(job, settings)
    origins = dict(zip(job.members, origins_of(job, settings)))
    if not overwrite:
        earlier = {one: earlier[one].compared_with(origins[one], settings) for one in job.members}
        if (outcomes := _as_they_stand(earlier)) is not None:
            return outcomes
    opened, unstimulated = _open(job, settings, origins)
    if not overwrite:
        for member in opened:
            earlier[member].check_replaceable(settings)
    results = clean_together(list(opened.values()), settings, unstimulated) if opened else []
    done = {
        one: with_results(one.path, one.place, "cleaned", earlier[one].why_again, content["record"])
        for one, (content, _) in zip(opened, results)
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


def _open(
    job: Job, settings: Settings, origins: dict[Member, dict[str, Any]]
) -> tuple[dict[Member, Opened], dict[str, str]]:
    """Return the recordings with pulses, and why each other one has none."""
    opened: dict[Member, Opened] = {}
    unstimulated = {}
    for member in job.members:
        others = [one.recording for one in opened.values()]
        try:
            with collected_warnings() as warned:
                recording = job.open(member, settings, RecordingSummary(), others)
            opened[member] = Opened(recording, warned, member.place, origins[member], member.labels)
        except UnstimulatedError as error:
            unstimulated[member.place.stem] = str(error)
        except Exception as error:
            if len(job.members) == 1:
                raise
            raise ValueError(f"{member.path.name}, of this session: {explain(error)}") from error
    return opened, unstimulated


def _without_pulses(member: Member, reasons: dict[str, str]) -> Outcome:
    concerns = []
    if member.place.path("average").exists():
        concerns.append("the results of an earlier run are still there, and are not used")
    return Outcome(member.path, "skipped", reasons[member.place.stem], {}, {}, tuple(concerns))
