"""Write a study table for files or a BIDS dataset, or add new recordings to one."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from .._checks import counted, listing
from ..study.inputs.table.creating import write_study_table
from .options import add_pattern, printing_warnings


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="recordings, or a BIDS root"
    )
    add_pattern(parser)
    parser.add_argument(
        "--table",
        type=Path,
        default=Path("study.csv"),
        metavar="CSV",
        help="the table; one that exists gains the rows that it lacks (default: study.csv)",
    )
    parser.add_argument(
        "--site", help='where the coil was, such as C3 or "left M1", unless the pattern says so'
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace the table, with all decisions in it"
    )


def run(options: Namespace) -> int:
    """Write the table, and say what it holds."""
    table = Path(os.path.expanduser(options.table))
    is_new = options.overwrite or not table.exists()
    with printing_warnings():
        rows = write_study_table(
            options.files, table, options.pattern, options.site, options.overwrite
        )
    for column in dict.fromkeys(name for row in rows for name in row if name != "file"):
        if values := list(dict.fromkeys(row[column] for row in rows if row.get(column))):
            print(f"{column}: {listing(values)}")
    count = counted(len(rows), "recording")
    print(f"Wrote {table} with {count}." if is_new else f"Added {count} to {table}.")
    print(f"Check it, and go on with: mne-sound clean {table} --out results")
    return 0
