"""Say what a file contains and what clean would do with it, without cleaning."""

import os
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from ..recordings import RecordingSummary
from ..recordings.recording import Recording
from ..study import Settings
from ..study.clean.recipe import choose_pipeline
from ..study.inputs.jobs import Job, Member, UnstimulatedError, open_for_cleaning, plan_jobs
from ..study.inputs.memory import Load, Use, bytes_needed, explain, reachable_memory
from ..study.messages import collected_warnings
from ..study.outputs.dry_run import check_storable
from ..study.settings import with_trial_numbers
from .options import add_cleaning, add_reading, chosen_plan, chosen_settings, fail, is_a_study, warn

_ALL_CHECKS = "all faults of the amplifier, the cap and the file"


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    add_cleaning(parser)
    add_reading(parser)


def run(options: Namespace) -> int:
    """Print the recording summary of each file. The status is 1 if any would be refused."""
    settings = chosen_settings(options)
    plan = chosen_plan(options, Path(os.devnull), settings)
    is_study, refused = is_a_study(plan, options), []
    for job in plan_jobs(plan, settings):
        opened: list[Recording] = []
        refused += [not _describe(job, one, settings, opened, is_study) for one in job.members]
    return int(any(refused))


def _describe(
    job: Job, member: Member, settings: Settings, opened: list[Recording], is_study: bool
) -> bool:
    summary, refusal = RecordingSummary(), None
    lines: list[str] = []
    with collected_warnings() as warned:
        try:
            opened.append(
                job.open(member, settings, summary, opened)
                if is_study
                else open_for_cleaning(member.read(), settings, summary)
            )
            _check(opened[-1], settings)
            check_storable(opened[-1].info, list(summary.conditions), settings.export)
            lines = choose_pipeline(opened[-1:], with_trial_numbers(settings, opened))[1]
        except UnstimulatedError as error:
            lines = [f"Skipped: {error}"]
        except (ValueError, OSError, MemoryError) as error:
            refusal = explain(error)
    print(f"File: {member.path}", *summary.lines(), *lines, "", sep="\n", flush=True)
    warn(warned)
    if refusal:
        fail(refusal)
    return not refusal


def _check(recording: Recording, settings: Settings) -> None:
    """Load the trials for their checks, or enter in the summary that memory does not allow it."""
    use = Use.CONTINUOUS if settings.continuous else Use.CHECKED
    needed, free = bytes_needed([Load.of(recording)], use), max(reachable_memory(), 0)
    reason = f"the data need about {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free"
    if needed <= free:
        with suppress(MemoryError):
            recording.load()
            return
        reason = "it ran out"
    recording.summary.not_checked = {_ALL_CHECKS: f"not enough memory: {reason}"}
