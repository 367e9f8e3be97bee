"""The ``mne-sound`` command: one file a subcommand."""

import argparse
import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NoReturn

from .._algorithms.threads import using_threads
from .._version import __version__
from ..report.pictures import drawing_in_forks
from ..study.inputs.memory import explain
from . import clean, compare, demo, group, info, init, review, stream
from .options import fail

_SUBCOMMANDS = {
    "demo": demo,
    "info": info,
    "init": init,
    "clean": clean,
    "review": review,
    "group": group,
    "compare": compare,
    "stream": stream,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mne-sound: error: {message}. See '{self.prog} --help'.\n")


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of all subcommands."""
    parser = _Parser(prog="mne-sound", description="Clean TMS-EEG recordings.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"mne-sound {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in _SUBCOMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(subparser)
        subparser.set_defaults(subcommand=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    with _escaping_output(), using_threads(-1), drawing_in_forks():
        options = make_parser().parse_args(arguments)
        try:
            return options.subcommand(options)
        except KeyboardInterrupt:
            print("mne-sound: interrupted", file=sys.stderr)
            return 130
        except Exception as error:
            fail(explain(error))
            return 1


@contextmanager
def _escaping_output() -> Iterator[None]:
    """Keep a name that the terminal cannot show from failing a finished run."""
    output = sys.stdout
    if not isinstance(output, io.TextIOWrapper):
        yield
        return
    errors = output.errors
    output.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        # Reconfiguring flushes, which fails if the reader of a pipe has gone.
        with suppress(OSError):
            output.reconfigure(errors=errors)
