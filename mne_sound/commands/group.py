"""Write the summary, the group's results and any contrasts for a folder, and clean nothing."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..study import gather_results
from ..study.group.contrasts import THRESHOLD
from ..study.inputs.table.reading import is_table
from ..study.messages import collected_warnings
from ..study.settings import MEASURING
from .clean import conclude, tell
from .options import add_background, add_pattern, add_roi, add_selection, add_site, given_selection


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
    add_background(parser)
    parser.add_argument(
        "--contrast",
        dest="contrasts",
        nargs="+",
        action="append",
        default=[],
        metavar=("FACTOR", "LEVEL"),
        help="test one level less another at each site, as in session post pre; three or more "
        "levels get Friedman's test; repeat for several",
    )
    parser.add_argument(
        "--by",
        nargs="+",
        metavar=("FACTOR", "LEVEL"),
        help="test at each level of this factor, or at those named, and test the interaction",
    )
    what = "the measures to test (default: the early peak-to-peak and the peaks' local means)"
    parser.add_argument(
        "--measure", dest="measures", nargs="+", action="extend", metavar="NAME", help=what
    )
    parser.add_argument(
        "--window",
        nargs=2,
        type=float,
        metavar=("START", "STOP"),
        action="append",
        help="the times of the cluster test in s; repeat for several (default: 0.015 0.08, and "
        "0.08 0.3)",
    )
    parser.add_argument(
        "--threshold",
        type=float,
        default=THRESHOLD,
        metavar="P",
        help="the p below which a sample joins a cluster (default: %(default)s)",
    )


def run(options: Namespace) -> int:
    """Gather the results. The status is 1 if any is out of date."""
    out, table = options.folder, options.table
    if is_table(out) and not out.is_dir() and options.out and not table:
        out, table = options.out, out
    elif options.out or is_table(out) and not out.is_dir():
        raise ValueError("Give the results as in: mne-sound group results --table study.csv")
    names = "pattern", *MEASURING, "contrasts", "by", "measures", "window", "threshold"
    given = {name: getattr(options, name) for name in names}
    with collected_warnings() as warned:
        outcomes = gather_results(out, table=table, **given, **given_selection(options))
    tell(outcomes)
    return conclude(outcomes, out.expanduser(), warned)
