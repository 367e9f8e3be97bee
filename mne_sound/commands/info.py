"""Say what a file contains and what clean would do with it, without cleaning."""

import os
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from .. import _checks
from .._containers.datasets import as_instances
from .._types import Instance
from ..recordings import RecordingSummary
from ..recordings.recording import Recording
from ..study import Settings
from ..study.clean.decisions import decided_by_hand, in_words
from ..study.clean.recipe import choose_pipeline
from ..study.clean.sites import Stimulation, find_sites
from ..study.inputs.entities import LABELS
from ..study.inputs.jobs import Job, UnstimulatedError, open_for_cleaning, plan_jobs
from ..study.inputs.members import Member, about_twins, doubt_about_subjects
from ..study.inputs.memory import Load, Use, bytes_needed, explain, reachable_memory
from ..study.messages import collected_warnings
from ..study.outputs.dry_run import check_storable
from ..study.settings import with_trial_numbers
from .options import (
    add_cleaning,
    add_reading,
    chosen_members,
    chosen_settings,
    fail,
    is_a_study,
    warn,
)

_ALL_CHECKS = "all faults of the amplifier, the cap and the file"


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    add_cleaning(parser)
    add_reading(parser)


def run(options: Namespace) -> int:
    """Print the recording summary of each file. The status is 1 if any would be refused."""
    members = chosen_members(options, Path(os.devnull), chosen_settings(options))
    is_study, refused = is_a_study(members, options), []
    for job in plan_jobs(members):
        opened: list[Recording] = []
        refused += [not _describe(job, one, opened, is_study) for one in job.members]
    for member in members:
        if member.row.exclude:
            print(
                f"File: {member.path}",
                *_labels(member),
                f"Excluded: {member.row.exclude}",
                "",
                sep="\n",
            )
    warn(filter(None, [doubt_about_subjects(members)[1], *about_twins(members)]))
    return int(any(refused))


def _describe(job: Job, member: Member, opened: list[Recording], is_study: bool) -> bool:
    summary, settings, refusal = RecordingSummary(), member.settings, None
    lines: list[str] = []
    with collected_warnings() as warned:
        try:
            opened.append(
                job.open(member, summary, opened)
                if is_study
                else open_for_cleaning(member.read(), settings, summary)
            )
            data = _checked(opened[-1], settings)
            check_storable(opened[-1].info, list(summary.conditions), settings.export)
            pipeline, lines = choose_pipeline(opened[-1:], with_trial_numbers(settings, opened))
            if data is not None:
                lines += _about_the_site(data, member, summary)
            if decided := decided_by_hand(settings, pipeline, opened[-1].info.ch_names):
                lines.append(in_words(decided))
        except UnstimulatedError as error:
            lines = [f"Skipped: {error}"]
        except (ValueError, OSError, MemoryError) as error:
            refusal = member.row.about(explain(error))
    lines = [*_labels(member), *summary.lines(), *lines]
    print(f"File: {member.path}", *lines, "", sep="\n", flush=True)
    warn(warned)
    if refusal:
        fail(refusal)
    return not refusal


def _labels(member: Member) -> list[str]:
    given = member.row.labels
    texts = [f"{name} {given[key]}" for name, key in LABELS.items() if key in given]
    return [f"Labels: {', '.join(texts)}"] if texts else []


def _about_the_site(data: Instance, member: Member, summary: RecordingSummary) -> list[str]:
    stimulation = Stimulation.of(data, member.settings, summary.shams)
    find_sites([stimulation], [as_instances(data)[0][0].info], [member.labels], with_bads=True)
    for text in stimulation.warnings:
        _checks.warn(text)
    return [f"Site: {line}" for line in stimulation.lines()]


def _checked(recording: Recording, settings: Settings) -> Instance:
    """Load the trials for their checks, or enter in the summary that memory does not allow it."""
    use = Use.CONTINUOUS if settings.continuous else Use.CHECKED
    needed, free = bytes_needed([Load.of(recording)], use), max(reachable_memory(), 0)
    reason = f"the data need about {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free"
    if needed <= free:
        with suppress(MemoryError):
            return recording.load().epochs
        reason = "it ran out"
    recording.summary.not_checked = {_ALL_CHECKS: f"not enough memory: {reason}"}
    return None
