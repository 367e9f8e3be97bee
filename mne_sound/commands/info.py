"""Say what a file holds and what clean would do with it, without cleaning."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from .._checks import one_line
from ..recordings import Account
from ..recordings.readers import Reader
from ..study import Settings
from ..study.inputs import list_inputs
from ..study.messages import collected_warnings
from ..study.recipe_choice import choose_pipeline, open_for_cleaning
from .options import add_cleaning, add_head, add_trials, chosen_files, chosen_settings, fail, warn


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    add_cleaning(parser)
    add_trials(parser)
    add_head(parser)


def run(options: Namespace) -> int:
    """Print the account of each file. The status is 1 if any would be refused."""
    settings, inputs = chosen_settings(options), list_inputs(chosen_files(options))
    refused = [not _describe(path, read, settings) for path, read in inputs.items()]
    return int(any(refused))


def _describe(path: Path, read: Reader, settings: Settings) -> bool:
    account, refusal = Account(), None
    lines: list[str] = []
    with collected_warnings() as warned:
        try:
            recording = open_for_cleaning(read(path), settings, account)
            lines = choose_pipeline(recording, settings)[1]
        except (ValueError, OSError) as error:
            refusal = one_line(error)
    print(f"File: {path}", *account.lines(), *lines, "", sep="\n", flush=True)
    warn(warned)
    if refusal:
        fail(refusal)
    return not refusal
