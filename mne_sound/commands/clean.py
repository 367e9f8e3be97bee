"""Clean recordings, epochs or a BIDS dataset, and write a report on each."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..study import Outcome, Settings
from ..study.batch import clean_file, clean_plan, sum_up
from ..study.clean.assessment import answer_lines
from ..study.execution.sigterm import tidy_on_sigterm
from ..study.group.summary import is_unassessed
from ..study.inputs.destination import FOLDER, STUDY_FILE, Destination
from ..study.inputs.discovery import Plan
from ..study.messages import collected_warnings
from ..study.settings import EXPORTS, read_parameters
from .options import (
    add_assessing,
    add_cleaning,
    add_output,
    add_reading,
    add_roi,
    chosen_plan,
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
    plan = chosen_plan(options, out, settings)
    (path, place), repeated = next(iter(plan.items())), repeated_run(options)
    with tidy_on_sigterm():
        if is_a_study(plan, options) or options.scheduler:
            outcomes = _clean_study(plan, out, settings, options)
            with collected_warnings() as warned:
                outcomes = sum_up(plan, out, settings, outcomes)
            records = [one.record for one in outcomes]
            status = conclude(outcomes, options.out, warned)
        else:
            place = replace(place, folder=options.out)
            records, status = [clean_file(path, place, settings, options.overwrite)["record"]], 0
            announce(records[0], place)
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
        sep="\n",
    )
    warn(record["warnings"])


def _clean_study(plan: Plan, out: Path, settings: Settings, options: Namespace) -> list[Outcome]:
    outcomes = clean_plan(
        plan, out, settings, options.jobs, options.scheduler, options.overwrite, progress=True
    )
    for outcome in outcomes:
        tell(outcome)
    # Where the electrodes were put concerns the whole study, and is said once.
    notes = [note for one in outcomes for note in one.record.get("notes", [])]
    for note in dict.fromkeys(
        note for note in notes if note.startswith("Channels: ") and " position" in note
    ):
        print(note)
    return outcomes


def conclude(outcomes: list[Outcome], out: Path, warned: list[str]) -> int:
    """Print what became of the group and of the study, and return the exit status."""
    if any("average" in one.files for one in outcomes):
        for note in read_parameters(out / FOLDER / STUDY_FILE)["record"]["notes"]:
            if note not in warned:
                print(f"Group: {note}")
    elif all(one.status == "skipped" and not one.files for one in outcomes):
        warn(["No recording has pulses, so nothing was cleaned."])
    warn(warned)
    counts = ", ".join(
        f"{sum(one.status == status for one in outcomes)} {status}"
        for status in ("cleaned", "skipped", "failed")
    )
    verdict = f"{sum(bool(one.concerns) for one in outcomes)} need a look"
    if n_unassessed := sum(map(is_unassessed, outcomes)):
        verdict += f", but {n_unassessed} not assessed, and so not checked for artifacts"
    print(f"{counts}; {verdict}. See {out / 'summary.html'}")
    return int(any(one.status == "failed" for one in outcomes))


def tell(outcome: Outcome) -> None:
    """Print why a recording failed, was skipped or was cleaned again, and its warnings."""
    if outcome.status == "failed":
        fail(f"{outcome.path}: {outcome.message}")
    elif outcome.message:
        what = "Skipped" if outcome.status == "skipped" else "Cleaned again"
        print(f"{what}: {outcome.path.name}: {outcome.message}")
    corrected = [note for note in outcome.record.get("notes", []) if note.startswith("Corrected: ")]
    for line in [*corrected, *answer_lines(outcome.record)]:
        print(f"{outcome.path.name}: {line}")
    warn(f"{outcome.path.name}: {text}" for text in outcome.record.get("warnings", []))
