"""Run several recipes on the same recordings, and report them side by side."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from sklearn.pipeline import Pipeline

from .._checks import warn
from .._containers.trial_numbers import numbered_by
from ..assessment.assessing import N_PROBES
from ..pipelines import RECIPES, Comparison, compare_pipelines
from ..recordings import RecordingSummary, Trials
from ..recordings.event_names import offer
from ..recordings.recording import Recording
from ..study import Settings
from ..study.clean.recipe import override, recipe_for
from ..study.execution.sigterm import tidy_on_sigterm
from ..study.file_set import FileSet, check_writable
from ..study.inputs.discovery import Plan, plan_files
from ..study.inputs.jobs import (
    Job,
    Member,
    UnstimulatedError,
    open_for_cleaning,
    open_if_stimulated,
)
from ..study.inputs.memory import Load, Use, check_before_loading, check_memory
from ..study.messages import collected_warnings
from ..study.outputs.tables import write_table
from .options import (
    add_assessing,
    add_output,
    add_reading,
    given_selection,
    given_settings,
    is_a_study,
    parse_override,
)
from .options import warn as print_warnings

_RESULTS = ("comparison_report.html", "comparison_measures.csv", "comparison_tests.csv")


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="a recording or epochs for each subject, or a BIDS root",
    )
    add_output(parser)
    parser.add_argument(
        "--pipelines",
        "--pipeline",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"from {', '.join(RECIPES)} (default: all; with --vary, only default)",
    )
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        type=parse_override,
        metavar="STEP__PARAMETER=VALUE",
        help="also run the first recipe with this change; each --vary is a variant of its own",
    )
    add_reading(parser)
    add_assessing(parser)


def run(options: Namespace) -> int:
    """Compare the recipes, and write the report and its tables."""
    paths = [options.out / name for name in _RESULTS]
    files = FileSet(options.out, "comparison-results")
    files.check_paths(_RESULTS)
    for path in paths:
        if path.exists() and not options.overwrite:
            raise FileExistsError(
                f"{path} exists. Use --overwrite to replace it, or another --out."
            )
    check_writable(options.out)
    settings = Settings(**given_settings(options))
    plan = plan_files(options.files, options.out, given_selection(options))
    chosen = options.pipelines or (RECIPES[:1] if options.vary else RECIPES)
    names = [name.strip().lower() for item in chosen for name in item.split(",")]
    # Bad names and changes are refused before any file is read.
    _recipes(names, options.vary, settings, (0.0,), None)
    for parameter, value in options.vary:
        if parameter.endswith("__drop") and value and len(plan) > 1:
            raise ValueError(
                f"{parameter} takes the trial numbers of one recording. Give one file, or mark "
                "the trials as BAD."
            )
    with collected_warnings() as warned:
        opened = _open_all(plan, settings, is_a_study(plan, options))
        stems = [plan[path].stem for path in opened]
        subjects = [_trials_of(one, path) for path, one in opened.items()]
        pulse_times = tuple(sorted({at for one in subjects for at in one.pulse_times}))
        references = {one.reference for one in subjects}
        reference = references.pop() if len(references) == 1 else None
        recipes = _recipes(names, options.vary, settings, pulse_times, reference)
        first, *others = opened.values()
        # Trials that are left out keep their numbers, as in the recording summary.
        with numbered_by(None if others else first.numbering):
            epochs, n_probes = [one.epochs for one in subjects], N_PROBES if settings.assess else 0
            comparison = compare_pipelines(
                epochs, recipes, forward=settings.forward, n_probes=n_probes
            )
        _warn_of_idle_changes(comparison, names[0], options.vary)
        report = mne.Report(title="Comparison of pipelines")
        comparison.add_to_report(report)
    tables = (
        [row | {"subject": stems[row["subject"]]} for row in comparison.table()],
        comparison.statistics(),
    )
    with tidy_on_sigterm(), files.reserved(), files.replacing(paths) as folder:
        report.save(folder / _RESULTS[0], open_browser=False, verbose="error")
        for name, rows in zip(_RESULTS[1:], tables):
            if rows:
                write_table(folder / name, list(rows[0]), [list(row.values()) for row in rows])
    print(
        *(f"{stem}: {note}" for stem, one in zip(stems, subjects) for note in one.notes),
        *(f"Wrote {path}" for path in paths if path.exists()),
        sep="\n",
    )
    print_warnings(warned)
    return 0


def _recipes(
    names: list[str],
    changes: list[tuple[str, Any]],
    settings: Settings,
    pulse_times: tuple[float, ...],
    reference: str | None,
) -> dict[str, Pipeline]:
    """Return the named recipes, and the first of them with each change."""
    recipes = {name: recipe_for(name, settings, pulse_times, reference) for name in names}
    for parameter, value in changes:
        variant = recipe_for(names[0], settings, pulse_times, reference)
        override(variant, replace(settings, overrides={parameter: value}))
        recipes[_name_of(parameter, value)] = variant
    return recipes


def _name_of(parameter: str, value: Any) -> str:
    return f"{parameter}={value}"


def _warn_of_idle_changes(
    comparison: Comparison, base: str, changes: list[tuple[str, Any]]
) -> None:
    for name in (_name_of(*change) for change in changes):
        pairs = list(zip(comparison.evokeds.get(name, []), comparison.evokeds.get(base, [])))
        if pairs and all(np.array_equal(one.data, other.data, True) for one, other in pairs):
            warn(
                f"{name} changes nothing in the recipe '{base}' on these data. It may be the "
                "recipe's own value, or one that its step does not use."
            )


def _open_all(plan: Plan, settings: Settings, is_study: bool) -> dict[Path, Recording]:
    opened = {}
    for path, place in plan.items():
        try:
            opened[path] = _opened(Member(path, place), settings, is_study)
        except UnstimulatedError as error:
            print(f"Skipped: {path.name}: {error}")
    if not opened:
        raise ValueError("No recording has pulses. Give recordings with TMS.")
    check_memory([Load.of(one) for one in opened.values()], Use.COMPARED)
    return opened


def _opened(member: Member, settings: Settings, is_study: bool) -> Recording:
    check_before_loading(Job((member,)), settings, Use.COMPARED)
    inst = member.read(settings)
    if isinstance(inst, list):
        raise ValueError(f"{member.path} contains averages. Give a recording or epochs.")
    if is_study:
        return open_if_stimulated(inst, member.place.stem, settings, RecordingSummary())
    return open_for_cleaning(inst, settings)


def _trials_of(recording: Recording, path: Path) -> Trials:
    trials = recording.load_and_warn()
    if len(trials.summary.conditions) > 1:
        warn(
            f"The comparison averages the conditions of {path.name} together: "
            f"{offer(trials.summary.conditions)}. Choose one with --event."
        )
    return trials
