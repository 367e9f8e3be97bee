"""Run several recipes on the same recordings, and report them side by side."""

import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path

import mne

from .._files import replacing
from ..pipelines import RECIPES, compare_pipelines
from ..recordings import Trials
from ..recordings.event_names import offer
from ..recordings.readers import Reader
from ..study import Settings
from ..study.inputs import list_inputs, plan_files
from ..study.messages import collected_warnings
from ..study.recipe_choice import as_trials, recipe_for
from ..study.tables import write_table
from .options import add_head, add_output, add_trials, given_settings, warn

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
        help=f"from {', '.join(RECIPES)} (default: all)",
    )
    add_trials(parser)
    add_head(parser)


def run(options: Namespace) -> int:
    """Compare the recipes, and write the report and its tables."""
    paths = [options.out / name for name in _RESULTS]
    for path in paths:
        if path.exists() and not options.overwrite:
            raise FileExistsError(
                f"{path} exists. Use --overwrite to replace it, or another --out."
            )
    settings, plan = (Settings(**given_settings(options)), plan_files(options.files, options.out))
    names = [
        name.strip().lower() for item in options.pipelines or RECIPES for name in item.split(",")
    ]
    with collected_warnings() as warned:
        subjects = [
            _trials_of(path, read, settings) for path, read in list_inputs(options.files).items()
        ]
        pulse_times = tuple(sorted({at for one in subjects for at in one.pulse_times}))
        references = {one.reference for one in subjects}
        reference = references.pop() if len(references) == 1 else None
        recipes = {name: recipe_for(name, settings, pulse_times, reference) for name in names}
        comparison = compare_pipelines(
            [one.epochs for one in subjects], recipes, forward=settings.forward
        )
        report = mne.Report(title="Comparison of pipelines")
        comparison.add_to_report(report)
    stems = [place.stem for place in plan.values()]
    tables = (
        [row | {"subject": stems[row["subject"]]} for row in comparison.table()],
        comparison.statistics(),
    )
    options.out.mkdir(parents=True, exist_ok=True)
    with replacing(paths[0], overwrite=True) as written:
        report.save(written, open_browser=False, verbose="error")
    for path, rows in zip(paths[1:], tables):
        if rows:
            with replacing(path, overwrite=True) as written:
                write_table(written, list(rows[0]), [list(row.values()) for row in rows])
        else:
            path.unlink(missing_ok=True)
    print(
        *(f"{stem}: {note}" for stem, one in zip(stems, subjects) for note in one.notes),
        *(f"Wrote {path}" for path in paths if path.exists()),
        sep="\n",
    )
    warn(warned)
    return 0


def _trials_of(path: Path, read: Reader, settings: Settings) -> Trials:
    inst = read(path)
    if isinstance(inst, list):
        raise ValueError(f"{path} holds averages. Give a recording or epochs.")
    trials = as_trials(inst, settings)
    if len(trials.account.conditions) > 1:
        warnings.warn(
            f"The comparison averages the conditions of {path.name} together: "
            f"{offer(trials.account.conditions)}. Choose one with --event.",
            RuntimeWarning,
            stacklevel=2,
        )
    return trials
