"""Write the summary and the group's results for a folder of results, and clean nothing."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..study import gather_results
from ..study.inputs.table.reading import is_table
from ..study.messages import collected_warnings
from .clean import conclude, tell
from .options import add_pattern, add_roi, add_selection, add_site, given_selection


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    parser.add_argument(
        "folder",
        type=Path,
        metavar="DIR",
        help="the --out of earlier cleanings; or a study table, with --out",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="the results of that study table")
    parser.add_argument(
        "--table", type=Path, metavar="CSV", help="the study table (default: that of the results)"
    )
    add_selection(parser)
    add_pattern(parser)
    add_site(parser)
    add_roi(parser)


def run(options: Namespace) -> int:
    """Gather the results. The status is 1 if any is out of date."""
    out, table = options.folder, options.table
    if is_table(out) and not out.is_dir() and options.out and not table:
        out, table = options.out, out
    elif options.out or is_table(out) and not out.is_dir():
        raise ValueError("Give the results as in: mne-sound group results --table study.csv")
    given = {name: getattr(options, name) for name in ("pattern", "site", "roi", "peaks")}
    with collected_warnings() as warned:
        outcomes = gather_results(out, table=table, **given, **given_selection(options))
    tell(outcomes)
    return conclude(outcomes, out.expanduser(), warned)
