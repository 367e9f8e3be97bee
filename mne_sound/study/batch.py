"""Cleaning one file or many: in parallel, one failure at a time, and resumable."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import joblib
import mne

from .._checks import counted
from .._types import Instance, PathName
from ..recordings.readers import Reader, read_recording
from .execution.job import Opened, clean_together, run_job
from .execution.sigterm import tidy_on_sigterm
from .execution.workers import run_in_processes, run_on_cluster
from .file_set import check_writable
from .group.summary import check_summary_paths, write_summary
from .inputs.bids import root_of
from .inputs.checksums import describe_inputs, origins_of
from .inputs.destination import Destination, check_distinct_anywhere, find_parameters
from .inputs.discovery import Plan, plan_files
from .inputs.entities import Labels, labels_of
from .inputs.jobs import Job, Member, open_for_cleaning, plan_jobs
from .inputs.memory import check_before_loading
from .messages import collected_warnings
from .outputs.derivative import describe_derivative
from .outputs.export import check_writers
from .outputs.outcome import Outcome
from .settings import Settings


def clean_files(
    files: PathName | Iterable[PathName],
    out: PathName,
    settings: Settings | None = None,
    *,
    n_jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
    subject: Labels = None,
    session: Labels = None,
    task: Labels = None,
    run: Labels = None,
    **changes: Any,
) -> list[Outcome]:
    """Clean recordings, and write their results, a ``summary.html`` and the group's results.

    A file that fails does not stop the others. Each file's results appear whole or not
    at all, and a second call skips those that are still valid, so a killed run can be resumed.
    See :doc:`/study`.

    Parameters
    ----------
    files : list of path-like, or path-like
        Anything that MNE reads, or the root of a BIDS dataset (needs the ``bids`` extra).
        Wildcards are expanded. Files with the same stem get their folder's name in front.
    out : path-like
        The folder for the results; for BIDS, the root of the derivative.
    settings : Settings or None
        How to clean.
    n_jobs : int
        How many files to clean at once; -1 for one a core. Fewer run if memory is short.
    scheduler : str or None
        The address of a Dask scheduler whose workers see the same files (needs the
        ``cluster`` extra).
    overwrite : bool
        Whether to clean everything again, replacing earlier results.
    progress : bool
        Whether to show a progress bar.
    subject, session, task, run : str, list of str or None
        The recordings to choose from a BIDS root; by default all.
    **changes
        Fields of :class:`Settings`, such as ``pipeline="mutanen"``.

    Returns
    -------
    outcomes : list of Outcome
        One for each file, in order.

    Examples
    --------
    >>> from mne_sound.study import clean_files
    >>> files = ["s01.vhdr", "s02.vhdr"]
    >>> outcomes = clean_files(files, "clean", event="TMS", n_jobs=2)  # doctest: +SKIP
    """
    settings, out = replace(settings or Settings(), **changes), Path(out).expanduser().absolute()
    selection = {"subject": subject, "session": session, "task": task, "run": run}
    named = [files] if isinstance(files, str | PathLike) else list(files)
    plan = plan_files(named, out, selection, settings.sham)
    with tidy_on_sigterm():
        outcomes = clean_plan(plan, out, settings, n_jobs, scheduler, overwrite, progress)
        return sum_up(plan, out, settings, outcomes)


def clean_plan(
    plan: Plan,
    out: Path,
    settings: Settings,
    n_jobs: int,
    scheduler: str | None,
    overwrite: bool,
    progress: bool,
) -> list[Outcome]:
    """Clean the planned recordings, and return their outcomes in order."""
    if not isinstance(n_jobs, int) or n_jobs == 0:
        raise ValueError(
            f"n_jobs={n_jobs!r} is not valid. Give the number of files to clean at once, or -1."
        )
    for place in plan.values():
        place.check_paths(settings.export)
    check_distinct_anywhere(place.path("parameters") for place in plan.values())
    check_summary_paths(out)
    check_writable(out)
    check_writers(settings.export)
    jobs, work = plan_jobs(plan, settings), partial(run_job, settings=settings, overwrite=overwrite)
    done: dict[Path, Outcome] = {}
    with mne.use_log_level("info" if progress else "warning"):
        bar = mne.utils.ProgressBar(len(plan), mesg="Cleaning")

    def receive(outcomes: list[Outcome]) -> None:
        done.update((one.path, one) for one in outcomes)
        bar.update(len(done))

    n_workers = joblib.effective_n_jobs(n_jobs)
    try:
        if scheduler is not None:
            run_on_cluster(work, jobs, scheduler, receive)
        elif n_workers > 1:
            run_in_processes(work, jobs, n_workers, receive)
        else:
            for job in jobs:
                receive(work(job))
    finally:
        # A killed worker could not tidy up itself.
        for place in plan.values():
            with suppress(OSError):
                place.file_set.tidy()
    return [done[path] for path in plan]


def sum_up(plan: Plan, out: Path, settings: Settings, outcomes: list[Outcome]) -> list[Outcome]:
    """Write the summary and the group's results, and return the outcomes with their concerns."""
    members = [Member(path, place) for path, place in plan.items()]
    if members[0].place.bids:
        describe_derivative(out, root_of(members[0].path))
    stems = [place.stem for place in plan.values()]
    others = set(find_parameters(out)) - {place.path("parameters") for place in plan.values()}
    notes = []
    if others:
        notes.append(
            f"The folder also contains the results of {counted(len(others), 'other recording')}. "
            "To take in all, run mne-sound group on it."
        )
    return write_summary(out, stems, outcomes, settings, describe_inputs(members), notes)


def clean_file(
    path: Path,
    destination: Destination,
    settings: Settings,
    overwrite: bool,
    read: Reader = read_recording,
) -> dict[str, Any]:
    """Clean a file, write its results, and return the content of its parameters file."""
    check_destination(destination, settings, overwrite)
    job = Job((Member(path, destination),))
    check_before_loading(job, settings)
    (origin,) = origins_of(job, settings)
    return clean_and_write(lambda: read(path), origin, destination, settings, overwrite)[0]


def check_destination(destination: Destination, settings: Settings, overwrite: bool) -> None:
    """Refuse a place for results before any work is done for it."""
    destination.check_paths(settings.export)
    check_writable(destination.folder)
    destination.file_set.tidy()
    if not overwrite:
        destination.check_free(settings.export)


def clean_and_write(
    read: Callable[[], Instance],
    origin: dict[str, Any],
    destination: Destination,
    settings: Settings,
    overwrite: bool = True,
) -> tuple[dict[str, Any], Instance]:
    """Return the content of the parameters file, and the cleaned data."""
    check_writers(settings.export)
    with destination.file_set.reserved():
        # Another run may have finished while this one waited.
        if not overwrite:
            destination.check_free(settings.export)
        with collected_warnings() as warned:
            recording = open_for_cleaning(read(), settings)
        opened = Opened(recording, warned, destination, origin, labels_of(destination.stem))
        return clean_together([opened], settings, {})[0]
