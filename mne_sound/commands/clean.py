"""Clean the recordings of a study table, files or a BIDS dataset, and write a report on each."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._checks import counted
from ..study import Outcome, Settings
from ..study.batch import clean_alone, clean_members, sum_up
from ..study.clean.assessment import answer_lines
from ..study.execution.sigterm import tidy_on_sigterm
from ..study.group.summary import is_unassessed
from ..study.inputs.destination import FOLDER, STUDY_FILE, Destination
from ..study.inputs.members import Member
from ..study.messages import collected_warnings
from ..study.outputs.verdict import Verdict
from ..study.settings import EXPORTS, read_parameters
from .options import (
    add_assessing,
    add_background,
    add_cleaning,
    add_output,
    add_reading,
    add_roi,
    chosen_members,
    chosen_settings,
    fail,
    is_a_study,
    repeated_run,
    warn,
)


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    add_output(parser)
    add_cleaning(parser)
    add_reading(parser)
    parser.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="how many files to clean at once"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="clean on the workers of this Dask scheduler"
    )
    add_roi(parser)
    add_background(parser)
    add_assessing(parser)
    parser.add_argument(
        "--report",
        action=BooleanOptionalAction,
        help="whether each recording gets a report and an assessment (default: yes)",
    )
    parser.add_argument(
        "--export",
        action="append",
        metavar="FORMAT",
        help=f"write the cleaned data as {' or '.join(EXPORTS)} too; repeat for both",
    )


def run(options: Namespace) -> int:
    """Clean one file or a study."""
    settings, out = chosen_settings(options), options.out.absolute()
    if options.assess and not settings.report:
        why = "--no-report" if options.report is False else f"The --no-report of {options.config}"
        raise ValueError(f"{why} skips the assessment too. Leave out --assess, or add --report.")
    members, repeated = chosen_members(options, out, settings), repeated_run(options)
    with tidy_on_sigterm():
        if is_a_study(members, options) or options.scheduler:
            records, status = _clean_study(members, out, settings, options)
        else:
            member = replace(members[0], place=replace(members[0].place, folder=options.out))
            records, status = [clean_alone(member, options.overwrite)["record"]], 0
            announce(records[0], member.place)
    if repeated is not None:
        warn(repeated.differences(records))
    return status


def announce(record: dict[str, Any], destination: Destination) -> None:
    """Print what was done to one recording, and where the results are."""
    found = [f"{step['name']}: {step['found']}" for step in record["steps"] if step["found"]]
    notes = [note for note in record["notes"] if note not in record["warnings"]]
    print(
        # A fault follows as a finding or a warning.
        *(note for note in notes if not note.startswith("Fault: ")),
        *found,
        record["verdict"],
        *(f"Wrote {destination.path(kind)}" for kind in record["files"]),
        *answer_lines(record),
        _verdict_line(record),
        sep="\n",
    )
    warn(record["warnings"])


def _verdict_line(record: dict[str, Any]) -> str:
    """Return the verdict with only the count of the warnings, which are printed after it."""
    verdict, warned = Verdict.of(record), set(record["warnings"])
    concerns = [one for one in verdict.concerns if one not in warned]
    if warned:
        concerns.append(counted(len(warned), "warning"))
    return f"Verdict: {replace(verdict, concerns=tuple(concerns))}"


def _clean_study(
    members: list[Member], out: Path, settings: Settings, options: Namespace
) -> tuple[list[dict[str, Any]], int]:
    """Return the records, and the exit status."""
    members, outcomes = clean_members(
        members, out, options.jobs, options.scheduler, options.overwrite, progress=True
    )
    tell(outcomes)
    # Where the electrodes were put concerns the whole study, and is said once.
    notes = [note for one in outcomes for note in one.record.get("notes", [])]
    for note in dict.fromkeys(
        note for note in notes if note.startswith("Channels: ") and " position" in note
    ):
        print(note)
    with collected_warnings() as warned:
        outcomes = sum_up(members, out, settings, outcomes)
    return [one.record for one in outcomes], conclude(outcomes, options.out, warned)


def conclude(outcomes: list[Outcome], out: Path, warned: list[str]) -> int:
    """Print what became of the group and of the study, and return the exit status."""
    if any("average" in one.files for one in outcomes):
        for note in read_parameters(out / FOLDER / STUDY_FILE)["record"]["notes"]:
            if note not in warned:
                print(f"Group: {note}")
    elif all(one.status == "skipped" and not one.files for one in outcomes):
        warn(["No recording has pulses and is included, so nothing was cleaned."])
    for one in outcomes:
        if one.reasons and one.status == "skipped" and not one.files:
            print(f"{one.name}: Verdict: {Verdict(one.reasons, is_assessed=False)}")
    warn(warned)
    counts = ", ".join(
        f"{sum(one.status == status for one in outcomes)} {status}"
        for status in ("cleaned", "skipped", "failed")
    )
    verdict = f"{sum(bool(one.reasons) for one in outcomes)} need a look"
    if n_unassessed := sum(map(is_unassessed, outcomes)):
        verdict += f", but {n_unassessed} not assessed, and so not checked for artifacts"
    print(f"{counts}; {verdict}. See {out / 'summary.html'}")
    return int(any(one.status == "failed" for one in outcomes))


def tell(outcomes: Sequence[Outcome]) -> None:
    """Print why each recording failed, was skipped or was cleaned again, and its verdict."""
    # In a laboratory's folders, each subject's files have the same names.
    are_distinct = len({one.path.name for one in outcomes}) == len(outcomes)
    for outcome in outcomes:
        name = outcome.path.name if are_distinct else outcome.name
        record = outcome.record
        if outcome.status == "failed":
            fail(f"{outcome.path}: {outcome.message}")
        elif outcome.message:
            what = "Skipped" if outcome.status == "skipped" else "Cleaned again"
            print(f"{what}: {name}: {outcome.message}")
        corrected = [note for note in record.get("notes", []) if note.startswith("Corrected: ")]
        verdict = [_verdict_line(record)] if record else []
        for line in [*corrected, *answer_lines(record), *verdict]:
            print(f"{name}: {line}")
        warn(f"{name}: {text}" for text in record.get("warnings", []))
