"""Options and messages that several subcommands share."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..study import Settings


def add_output(parser: ArgumentParser) -> None:
    """Add where results go."""
    parser.add_argument(
        "--out", required=True, type=_folder, metavar="DIR", help="the folder for the results"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def add_head(parser: ArgumentParser) -> None:
    """Add what describes the channels and the head."""
    parser.add_argument(
        "--montage", metavar="NAME", help="a built-in montage or a file of electrode positions"
    )
    parser.add_argument(
        "--forward", metavar="FILE", help="a -fwd.fif or .mat lead field (default: a sphere)"
    )
    parser.add_argument(
        "--bads",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="bad channels, or a file that lists them",
    )


def add_trials(parser: ArgumentParser) -> None:
    """Add what describes the trials."""
    parser.add_argument(
        "--event",
        action="append",
        metavar="NAME",
        help="the annotation or trigger code of the pulses; repeat for several conditions",
    )
    parser.add_argument(
        "--tmin",
        type=float,
        metavar="S",
        help="start of a trial (default: -1, less if pulses come fast)",
    )
    parser.add_argument(
        "--tmax",
        type=float,
        metavar="S",
        help="end of a trial (default: 1, less if pulses come fast)",
    )
    parser.add_argument(
        "--line-freq", type=float, metavar="HZ", help="the mains frequency (default: found)"
    )


def given_settings(options: Namespace) -> dict[str, Any]:
    """Return the settings that the command line names."""
    given = {field.name: getattr(options, field.name, None) for field in fields(Settings)}
    return {name: value for name, value in given.items() if value is not None}


def warn(texts: Iterable[str]) -> None:
    """Print warnings, a line each."""
    for text in texts:
        print(f"mne-sound: warning: {text}", file=sys.stderr)


def _folder(text: str) -> Path:
    path = Path(text).expanduser()
    blocking = [one for one in (path, *path.parents) if one.is_file()]
    if blocking:
        raise ArgumentTypeError(f"{blocking[0]} is a file, not a folder")
    return path
