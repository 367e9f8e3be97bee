"""Go through the cleaned recordings, worst first, and put what you mark into the study table."""

import sys
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path

import mne

from .._checks import counted
from ..study.inputs.memory import explain
from ..study.inputs.table.editing import check_editable
from ..study.inputs.table.reading import is_table
from ..study.outputs.verdict import Verdict
from ..study.review.reviewing import exclude, review, worst_first
from .options import add_selection, fail, given_selection, printing_warnings

_ADVICE = """\
Each recording has a window for its trials, one for its channels, and two for any ICA.
  Trials      Blue ones are dropped. Click a trial to reverse that: it turns red.
  Channels    Grey ones are bad. Click a channel to change that.
  Components  Grey ones are removed. Click a name to change that.
The arrow keys scroll, + and - scale, and Escape closes a window, which saves its marks."""
_QUESTION = "Enter to go on, x and a reason to exclude this recording, or q to stop: "


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    parser.add_argument("table", type=Path, metavar="CSV", help="the study table")
    parser.add_argument(
        "--out", required=True, type=Path, metavar="DIR", help="the --out of mne-sound clean"
    )
    add_selection(parser)


def run(options: Namespace) -> int:
    """Review each recording. The status is 1 if one could not be shown."""
    from ..viz.browsers import has_display

    table, out = options.table.expanduser(), options.out.expanduser().absolute()
    if not is_table(table):
        raise ValueError(f"{table} is no study table. Write one with mne-sound init.")
    if not has_display():
        raise OSError(
            "There is no display to review in. Run this where windows can open, or read the "
            f"reports and type your decisions into {table}."
        )
    with printing_warnings():
        candidates = worst_first(table, out, given_selection(options))
    if not candidates:
        raise ValueError(f"No recording of {table} has results in {out}. Clean them first.")
    check_editable(table)
    print(_ADVICE)
    changed, status = set(), 0
    for number, one in enumerate(candidates, start=1):
        name = one.member.name
        print(
            f"\n{number} of {len(candidates)}, {name}: {Verdict.of(one.outcome.record)}", flush=True
        )
        try:
            # Whatever there is to warn of, the cleaning has told.
            with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
                if review(one, table, out, say=lambda line: print(f"  {line}", flush=True)):
                    changed.add(name)
        except (ValueError, OSError, MemoryError) as error:
            fail(f"{name}: {explain(error)}")
            status = 1
        answer = _ask()
        if answer.lower().startswith("x"):
            exclude(one, table, answer[1:].strip(" :") or "excluded in the review")
            changed.add(name)
        elif answer:
            break
    print(f"\n{counted(len(changed), 'recording')} changed in {table}.")
    if changed:
        print("To apply that, run mne-sound clean again as before.")
    return status


def _ask() -> str:
    """Return an empty answer, ``q``, or one that begins with ``x``."""
    while sys.stdin is not None and sys.stdin.isatty():
        try:
            answer = input(_QUESTION).strip()
        except EOFError:
            return "q"
        if answer.lower() in ("", "q", "x") or answer.lower().startswith(("x ", "x:")):
            return answer
    return ""
