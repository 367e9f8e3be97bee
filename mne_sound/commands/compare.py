"""Run several recipes on the same recordings, and report them side by side."""

from argparse import ArgumentParser, Namespace
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from sklearn.pipeline import Pipeline

from .._checks import listing, warn
from .._containers.trial_numbers import numbered_by
from ..assessment.assessing import N_PROBES
from ..pipelines import RECIPES, Comparison, compare_pipelines
from ..recordings import RecordingSummary, Trials
from ..recordings.event_names import offer
from ..recordings.recording import Recording
from ..study import Settings
from ..study.clean.recipe import override, recipe_for
from ..study.clean.sites import roi_in
from ..study.execution.sigterm import tidy_on_sigterm
from ..study.file_set import FileSet, check_writable
from ..study.inputs.entities import LABELS
from ..study.inputs.jobs import Job, UnstimulatedError, open_for_cleaning, open_if_stimulated
from ..study.inputs.members import Member, doubt_about_subjects, plan_study
from ..study.inputs.memory import Load, Use, check_before_loading, check_memory
from ..study.inputs.table.reading import usual_spellings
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
    printing_warnings,
)
from .options import warn as print_warnings

_RESULTS = ("comparison_report.html", "comparison_measures.csv", "comparison_tests.csv")
#: Recordings that differ in one of these are compared apart.
_FACTORS = ("group", "session", "task", "condition")
#: These decisions overrule what one recipe has found.
_OF_ONE_RECIPE = ("keep_channels", "keep_trials", "components")
_Labels = tuple[tuple[str, str], ...]


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="a recording or epochs for each subject, a study table, or a BIDS root",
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
    with printing_warnings():
        members = plan_study(
            options.files, options.out, settings, given_selection(options), options.pattern
        )
    is_study = is_a_study(members, options)
    members = [one for one in members if not one.row.exclude]
    if not members:
        raise ValueError("Every row of the study table is excluded. Empty some cells of exclude.")
    chosen = options.pipelines or (RECIPES[:1] if options.vary else RECIPES)
    names = [name.strip().lower() for item in chosen for name in item.split(",")]
    # Bad names and changes are refused before any file is read.
    _recipes(names, options.vary, settings, (0.0,), None)
    for parameter, value in options.vary:
        if parameter.endswith("__drop") and value and len(members) > 1:
            raise ValueError(
                f"{parameter} takes the trial numbers of one recording. Give one file, or mark "
                "the trials as BAD."
            )
    report, notes = mne.Report(title="Comparison of pipelines"), []
    tables: tuple[list[dict[str, Any]], ...] = ([], [])
    with collected_warnings() as warned:
        given = {name for one in members for name in one.row.settings}
        if unused := [name for name in _OF_ONE_RECIPE if name in given]:
            warn(f"Each recipe makes its own choices here, without the table's {listing(unused)}.")
        for labels, opened in _by_condition(_open_all(members, is_study)).items():
            subjects = {one: _trials_of(own, one.path) for one, own in opened.items()}
            comparison = _compare(subjects, opened, names, options.vary)
            title = ", ".join(f"{name} {label}" for name, label in labels)
            comparison.add_to_report(report, title=title or "Comparison")
            own = list(opened)
            factors = dict(labels) | {"site": str(comparison.site)}
            tables[0].extend(
                row | {"subject": own[row["subject"]].name} | factors for row in comparison.table()
            )
            tables[1].extend(row | factors for row in comparison.statistics())
            notes += [f"{one.name}: {note}" for one in own for note in subjects[one].notes]
    with tidy_on_sigterm(), files.reserved(), files.replacing(paths) as folder:
        report.save(folder / _RESULTS[0], open_browser=False, verbose="error")
        for name, rows in zip(_RESULTS[1:], tables):
            if header := list(dict.fromkeys(column for row in rows for column in row)):
                write_table(folder / name, header, [list(map(row.get, header)) for row in rows])
    print(*notes, *(f"Wrote {path}" for path in paths if path.exists()), sep="\n")
    print_warnings(warned)
    return 0


def _by_condition(opened: dict[Member, Recording]) -> dict[_Labels, dict[Member, Recording]]:
    """Part the recordings by the sites and factors that a table or a pattern gives them."""
    sites = {one: one.settings.site for one in opened if isinstance(one.settings.site, str)}
    spellings = usual_spellings(list(map(str, sites.values())))
    parted: dict[_Labels, dict[Member, Recording]] = defaultdict(dict)
    for member, recording in opened.items():
        if isinstance(member.settings.site, Mapping):
            raise ValueError("compare takes one site at a time. Choose its trials with --event.")
        given = member.row.labels
        labels = [(name, given[LABELS[name]]) for name in _FACTORS if LABELS[name] in given]
        labels += [("site", spellings[str(sites[member])])] if member in sites else []
        parted[tuple(labels)][member] = recording
    if doubt := doubt_about_subjects(list(opened))[1]:
        warn(f"The tests count each file as a subject. {doubt}")
    for own in parted.values():
        if len({one.labels["sub"] for one in own}) < len(own):
            warn("Some subjects have several recordings, and the tests count each as a subject.")
    return parted


def _compare(
    subjects: dict[Member, Trials],
    opened: dict[Member, Recording],
    names: list[str],
    changes: list[tuple[str, Any]],
) -> Comparison:
    """Run the recipes on the recordings of one condition."""
    settings = next(iter(subjects)).settings
    for name, usual in (("forward", "the sphere"), ("roi", "the site's ROI")):
        if any(getattr(one.settings, name) != getattr(settings, name) for one in subjects):
            warn(f"The recordings differ in {name}, so the comparison takes {usual} for all.")
            settings = replace(settings, **{name: getattr(Settings(), name)})
    pulse_times = tuple(sorted({at for one in subjects.values() for at in one.pulse_times}))
    references = {one.reference for one in subjects.values()}
    reference = references.pop() if len(references) == 1 else None
    epochs = [one.epochs for one in subjects.values()]
    first, *others = opened.values()
    # Trials that are left out keep their numbers, as in the recording summary.
    with numbered_by(None if others else first.numbering):
        comparison = compare_pipelines(
            epochs,
            _recipes(names, changes, settings, pulse_times, reference),
            forward=settings.forward,
            site=settings.site if isinstance(settings.site, str) else None,
            picks=roi_in(epochs[0], settings) or None,
            n_probes=N_PROBES if settings.assess else 0,
        )
    _warn_of_idle_changes(comparison, names[0], changes)
    return comparison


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


def _open_all(members: list[Member], is_study: bool) -> dict[Member, Recording]:
    opened = {}
    for member in members:
        try:
            opened[member] = _opened(member, is_study)
        except UnstimulatedError as error:
            print(f"Skipped: {member.path.name}: {error}")
        except (ValueError, OSError) as error:
            raise ValueError(member.row.about(str(error))) from error
    if not opened:
        raise ValueError("No recording has pulses. Give recordings with TMS.")
    check_memory([Load.of(one) for one in opened.values()], Use.COMPARED)
    return opened


def _opened(member: Member, is_study: bool) -> Recording:
    check_before_loading(Job((member,)), Use.COMPARED)
    inst = member.read()
    if isinstance(inst, list):
        raise ValueError(f"{member.path} contains averages. Give a recording or epochs.")
    if is_study:
        return open_if_stimulated(inst, member.name, member.settings, RecordingSummary())
    return open_for_cleaning(inst, member.settings)


def _trials_of(recording: Recording, path: Path) -> Trials:
    trials = recording.load_and_warn()
    if len(trials.summary.conditions) > 1:
        warn(
            f"The comparison averages the conditions of {path.name} together: "
            f"{offer(trials.summary.conditions)}. Choose one with --event."
        )
    return trials
