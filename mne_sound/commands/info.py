"""Say what a file contains and what clean would do with it, without cleaning."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from .._checks import one_line
from ..recordings import RecordingSummary
from ..recordings.recording import Recording
from ..study import Settings
from ..study.clean.recipe import choose_pipeline
from ..study.inputs.jobs import Job, Member, UnstimulatedError, open_for_cleaning, plan_jobs
from ..study.messages import collected_warnings
from ..study.settings import with_trial_numbers
from .options import add_cleaning, add_reading, chosen_plan, chosen_settings, fail, is_a_study, warn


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
            opened[-1].load()
            lines = choose_pipeline(opened[-1:], with_trial_numbers(settings, opened))[1]
        except UnstimulatedError as error:
            lines = [f"Skipped: {error}"]
        except (ValueError, OSError) as error:
            refusal = one_line(error)
    print(f"File: {member.path}", *summary.lines(), *lines, "", sep="\n", flush=True)
    warn(warned)
    if refusal:
        fail(refusal)
    return not refusal
