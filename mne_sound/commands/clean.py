"""Clean recordings, epochs or a BIDS dataset, and write a report on each."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ..recordings.readers import stem_of
from ..study import Settings, clean_files
from ..study.bids import is_bids_root
from ..study.destination import Destination
from ..study.one_file import clean_file
from .options import (
    add_cleaning,
    add_head,
    add_output,
    add_trials,
    chosen_files,
    chosen_settings,
    fail,
    warn,
)


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    add_output(parser)
    add_cleaning(parser)
    add_trials(parser)
    add_head(parser)
    parser.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="how many files to clean at once"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="clean on the workers of this Dask scheduler"
    )


def run(options: Namespace) -> int:
    """Clean one file or a study."""
    settings = chosen_settings(options)
    files = chosen_files(options)
    if len(files) > 1 or is_bids_root(files[0]) or options.scheduler:
        return _clean_study(files, settings, options)
    destination = Destination(options.out, stem_of(files[0]))
    announce(
        clean_file(files[0].expanduser(), destination, settings, options.overwrite)["record"],
        destination,
    )
    return 0


def announce(record: dict[str, Any], destination: Destination) -> None:
    """Print what was done to one recording, and where the results are."""
    found = [f"{step['name']}: {step['found']}" for step in record["steps"] if step["found"]]
    print(
        *record["notes"],
        *found,
        record["verdict"],
        *(f"Wrote {destination.path(kind)}" for kind in record["files"]),
        sep="\n",
    )
    warn(record["warnings"])


def _clean_study(files: list[Path], settings: Settings, options: Namespace) -> int:
    outcomes = clean_files(
        files,
        options.out,
        settings,
        n_jobs=options.jobs,
        scheduler=options.scheduler,
        overwrite=options.overwrite,
    )
    for outcome in outcomes:
        if outcome.status == "failed":
            fail(f"{outcome.path}: {outcome.message}")
        warn(f"{outcome.path.name}: {text}" for text in outcome.record.get("warnings", []))
    for note in dict.fromkeys(
        note for one in outcomes for note in one.record.get("notes", []) if " position" in note
    ):
        print(note)
    counts = ", ".join(
        f"{sum(one.status == status for one in outcomes)} {status}"
        for status in ("cleaned", "skipped", "failed")
    )
    print(
        f"{counts}; {sum(bool(one.concerns) for one in outcomes)} need a look. See "
        f"{options.out / 'summary.html'}"
    )
    return int(any(one.status == "failed" for one in outcomes))
