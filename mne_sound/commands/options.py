"""Options and messages that several subcommands share."""

import json
import os
import sys
from argparse import Action, ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ..pipelines import RECIPES
from ..recordings.options import TIME_ZEROS
from ..study import Settings, read_settings
from ..study.execution.resuming import RecordedRun
from ..study.inputs.entities import KEYS
from ..study.inputs.members import Member, chosen_of, labelled, plan_study
from ..study.messages import collected_warnings


def add_output(parser: ArgumentParser) -> None:
    """Add where results go."""
    parser.add_argument(
        "--out", required=True, type=_folder, metavar="DIR", help="the folder for the results"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def add_cleaning(parser: ArgumentParser) -> None:
    """Add the files, and what chooses their steps."""
    parser.add_argument(
        "files",
        nargs="*",
        type=Path,
        metavar="FILE",
        help="a study table, anything that MNE reads, or a BIDS root",
    )
    parser.add_argument("--pipeline", metavar="NAME", help=f"one of {', '.join(RECIPES)}")
    parser.add_argument(
        "--continuous", action="store_true", default=None, help="run SOUND over the whole recording"
    )
    parser.add_argument(
        "--together",
        action="store_true",
        default=None,
        help="clean a subject's recordings of one session and site with one filter",
    )
    parser.add_argument(
        "--across-sessions",
        action="store_true",
        default=None,
        help="as --together, with one filter for all sessions at a site",
    )
    parser.add_argument(
        "--sham", metavar="NAME", help="the event or task of a sham, whose response is removed"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=parse_override,
        metavar="STEP__PARAMETER=VALUE",
        help="override a step's parameter",
    )
    parser.add_argument(
        "--config",
        metavar="JSON",
        help="take the settings from a _parameters.json; other options win",
    )


def add_names(parser: ArgumentParser, flag: str, help: str, metavar: str = "NAME") -> None:
    """Add an option that takes several names, and may be repeated."""
    parser.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=help)


def add_reading(parser: ArgumentParser) -> None:
    """Add all that chooses recordings and turns them into trials."""
    add_selection(parser)
    add_pattern(parser)
    add_site(parser)
    add_trials(parser)
    add_head(parser)


def add_selection(parser: ArgumentParser) -> None:
    """Add what chooses recordings by their labels."""
    for name in KEYS:
        add_names(parser, f"--{name}", f"take only these {name}s of a study", "LABEL")


def add_pattern(parser: ArgumentParser) -> None:
    """Add what reads the labels from the files' paths."""
    example = '"{subject}/{session}_{site}.vhdr"'
    parser.add_argument("--pattern", help=f"the labels at the end of each path, as in {example}")


def add_site(parser: ArgumentParser) -> None:
    """Add where the coil was."""
    parser.add_argument(
        "--site",
        action=_AddSite,
        metavar="[EVENT=]SITE",
        help='where the coil was, such as C3 or "left M1"; repeat it with an event for each of '
        "several (default: estimated)",
    )


class _AddSite(Action):
    """Keeps one site, or one for each event."""

    def __call__(self, parser: Any, options: Namespace, text: Any, flag: str | None = None) -> None:
        event, equals, site = (part.strip() for part in text.rpartition("="))
        if options.site is not None and not (equals and isinstance(options.site, dict)):
            parser.error("several sites need an event each, as in --site low=C3 --site front=F3")
        options.site = (options.site or {}) | {event: site} if equals else site


class _AddPeak(Action):
    """Keeps the period of each peak."""

    def __call__(
        self, parser: Any, options: Namespace, words: Any, flag: str | None = None
    ) -> None:
        options.peaks = (options.peaks or {}) | {words[0]: words[1:]}


def add_assessing(parser: ArgumentParser) -> None:
    """Add the choice to skip the assessment's further fits."""
    parser.add_argument(
        "--assess",
        action=BooleanOptionalAction,
        help="whether to measure how far each TEP can be trusted, at two more fits (default: yes)",
    )


def add_roi(parser: ArgumentParser) -> None:
    """Add the region of interest and the peaks' periods."""
    what = "the region of interest (ROI): channels, or a file of them (default: at the site)"
    add_names(parser, "--roi", what)
    parser.add_argument(
        "--peak",
        dest="peaks",
        nargs=3,
        action=_AddPeak,
        metavar=("NAME", "START", "STOP"),
        help="the period of a peak in s, as in N45 0.04 0.055; repeat for several",
    )


def add_background(parser: ArgumentParser) -> None:
    """Add the rule by which MEPs count."""
    parser.add_argument(
        "--max-background",
        type=_microvolts,
        metavar="UV",
        help="the largest RMS of the EMG before the pulse, in microvolts, at which an MEP counts "
        "(default: 10)",
    )


def _microvolts(text: str) -> float:
    with suppress(ValueError):
        if 0.1 <= (value := float(text.replace(",", "."))) <= 1e4:
            return value / 1e6
    raise ArgumentTypeError(f"{text!r} is no number of microvolts from 0.1 to 10000, such as 20")


def add_head(parser: ArgumentParser) -> None:
    """Add what describes the channels and the head."""
    parser.add_argument(
        "--montage", metavar="NAME", help="a built-in montage or a file of electrode positions"
    )
    parser.add_argument(
        "--forward", metavar="FILE", help="a -fwd.fif or .mat lead field (default: a sphere)"
    )
    add_names(parser, "--bads", "bad channels, or a file that lists them")
    for flag, what in (("--eog", "the eyes"), ("--emg", "muscles"), ("--ecg", "the heart")):
        add_names(parser, flag, f"channels that record {what}, beside those with a usual name")


def add_trials(parser: ArgumentParser) -> None:
    """Add what describes the recording and its trials."""
    parser.add_argument(
        "--event",
        action="append",
        metavar="NAME",
        help="the annotation or trigger code of a condition; repeat for several",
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
        "--line-freq", type=float, metavar="HZ", help="the line-noise frequency (default: found)"
    )
    parser.add_argument(
        "--time-zero",
        choices=TIME_ZEROS,
        help="triggers and signal together (default), the triggers alone, or the spikes alone",
    )
    parser.add_argument(
        "--reference", metavar="NAME", help="the recording's reference, flat or not saved"
    )
    parser.add_argument(
        "--unit", help="what MNE's numbers are: V, mV, uV, nV, or the factor that gives volts"
    )


def given_settings(options: Namespace) -> dict[str, Any]:
    """Return the settings that the command line names."""
    given = {field.name: getattr(options, field.name, None) for field in fields(Settings)}
    return {name: value for name, value in given.items() if value is not None}


def chosen_settings(options: Namespace, settings: Settings | None = None) -> Settings:
    """Return these settings or those of ``--config``, with those of the command line over them."""
    settings = settings or (read_settings(options.config) if options.config else Settings())
    overrides = {**settings.overrides, **dict(options.set)}
    return replace(settings, **given_settings(options), overrides=overrides)


def given_selection(options: Namespace) -> dict[str, Any]:
    """Return the labels that the command line chooses."""
    return {name: getattr(options, name, None) for name in KEYS}


def repeated_run(options: Namespace) -> RecordedRun | None:
    """Return the run that ``--config`` repeats, unless files are named."""
    return RecordedRun.read(options.config) if options.config and not options.files else None


def chosen_members(options: Namespace, out: Path, settings: Settings) -> list[Member]:
    """Return the recordings that are named, or else those of ``--config``."""
    run, selection = repeated_run(options), given_selection(options)
    if run is not None and run.rows and not options.pattern:
        shared = read_settings(options.config)
        saved = [Member.from_json(one, out, shared) for one in run.rows]
        members = [replace(one, settings=chosen_settings(options, one.settings)) for one in saved]
        return chosen_of(labelled(members), selection)
    files, only = (options.files, []) if run is None else (run.files, run.names)
    if not files:
        raise ValueError("There is no file to clean. Name one: mne-sound clean FILE --out DIR.")
    overwrite = getattr(options, "overwrite", False)
    with printing_warnings():
        return plan_study(files, out, settings, selection, options.pattern, only, overwrite)


def is_a_study(members: Sequence[Member], options: Namespace) -> bool:
    """Tell a table, several files or a BIDS root from one file, which is cleaned or refused."""
    is_several = max(len(members), len(options.files)) > 1
    return is_several or any(one.place.bids or one.row.table for one in members)


@contextmanager
def printing_warnings() -> Iterator[None]:
    """Print what is warned of meanwhile, a line each."""
    with collected_warnings() as warned:
        yield
    warn(warned)


def fail(text: str) -> None:
    """Print an error."""
    print(f"mne-sound: error: {text}", file=sys.stderr)


def warn(texts: Iterable[str]) -> None:
    """Print warnings, a line each."""
    for text in texts:
        print(f"mne-sound: warning: {text}", file=sys.stderr)


def _folder(text: str) -> Path:
    path = Path(text).expanduser()
    blocking = [one for one in (path, *path.parents) if os.path.isfile(one)]
    if blocking:
        raise ArgumentTypeError(f"{blocking[0]} is a file, not a folder")
    return path


def parse_override(text: str) -> tuple[str, Any]:
    """Read STEP__PARAMETER=VALUE; the value is JSON, or else text."""
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} has no value, as in muscle__n_components=4")
    try:
        return name.strip(), json.loads(value)
    except json.JSONDecodeError:
        return name.strip(), value.strip()
