"""Cleaning one file or many: in parallel, one failure at a time, and resumable."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import joblib
import mne

from .._checks import counted, listing
from .._types import Instance, PathName
from ..recordings.readers import Reader, read_recording
from .execution.corrections import earlier_corrections, with_corrections
from .execution.job import Opened, clean_together, run_job
from .execution.resuming import EarlierRun
from .execution.sigterm import tidy_on_sigterm
from .execution.workers import run_in_processes, run_on_cluster
from .file_set import check_writable
from .group.summary import check_summary_paths, write_summary
from .inputs.bids import root_of
from .inputs.checksums import origins_of
from .inputs.destination import Destination, check_distinct_anywhere, find_parameters
from .inputs.discovery import plan_files  # noqa: F401 (a released import path)
from .inputs.entities import Labels, labels_of
from .inputs.jobs import Job, open_for_cleaning, plan_jobs
from .inputs.members import Member, plan_study
from .inputs.memory import check_before_loading
from .inputs.table.row import Row
from .messages import collected_warnings
from .outputs.derivative import describe_derivative
from .outputs.export import check_writers
from .outputs.outcome import Outcome, excluded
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
    pattern: str | None = None,
    **changes: Any,
) -> list[Outcome]:
    """Clean recordings, and write their results, a ``summary.html`` and the group's results.

    A file that fails does not stop the others. Each file's results appear whole or not
    at all, and a second call skips those that are still valid, so a killed run can be resumed.
    See :doc:`/study`.

    Parameters
    ----------
    files : list of path-like, or path-like
        A :doc:`study table </table>`, anything that MNE reads, or the root of a BIDS dataset (needs
        the ``bids`` extra). Wildcards are expanded. Files with the same stem get their folder's
        name in front.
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
        The recordings to choose by their labels; by default all.
    pattern : str or None
        The labels in the files' paths, as in ``"{subject}/{session}_{site}.vhdr"``.
    **changes
        Fields of :class:`Settings`, such as ``site="left M1"`` or ``pipeline="mutanen"``.

    Returns
    -------
    outcomes : list of Outcome
        One for each file or row, in order.

    Examples
    --------
    >>> from mne_sound.study import clean_files
    >>> files = ["s01.vhdr", "s02.vhdr"]
    >>> outcomes = clean_files(files, "clean", event="TMS", n_jobs=2)  # doctest: +SKIP
    """
    settings, out = replace(settings or Settings(), **changes), Path(out).expanduser().absolute()
    selection = {"subject": subject, "session": session, "task": task, "run": run}
    named = [files] if isinstance(files, str | PathLike) else list(files)
    members = plan_study(named, out, settings, selection, pattern, overwrite=overwrite)
    with tidy_on_sigterm():
        members, outcomes = clean_members(members, out, n_jobs, scheduler, overwrite, progress)
        return sum_up(members, out, settings, outcomes)


def clean_members(
    members: list[Member],
    out: Path,
    n_jobs: int,
    scheduler: str | None,
    overwrite: bool,
    progress: bool,
) -> tuple[list[Member], list[Outcome]]:
    """Clean the recordings, and return them with the settings that they got, and their outcomes."""
    if not isinstance(n_jobs, int) or n_jobs == 0:
        raise ValueError(
            f"n_jobs={n_jobs!r} is not valid. Give the number of files to clean at once, or -1."
        )
    for member in members:
        member.place.check_paths(member.settings.export)
    check_distinct_anywhere(one.place.path("parameters") for one in members)
    check_summary_paths(out)
    check_writable(out)
    check_writers(sorted({name for one in members for name in one.settings.export}))
    kept = {one.name: {} if overwrite else _corrections_of(one) for one in members}
    members = [with_corrections(one, kept[one.name]) for one in members]
    jobs, work = plan_jobs(members), partial(run_job, overwrite=overwrite)
    done = {one.name: excluded(one) for one in members if one.row.exclude}
    with mne.use_log_level("info" if progress else "warning"):
        bar = mne.utils.ProgressBar(len(members), mesg="Cleaning")

    def receive(outcomes: list[Outcome]) -> None:
        done.update((one.name, _saying_what_lasts(one, kept[one.name])) for one in outcomes)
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
        for member in members:
            with suppress(OSError):
                member.place.file_set.tidy()
    return members, [done[one.name] for one in members]


def _corrections_of(member: Member) -> dict[str, Any]:
    # What is wrong with a parameters file is told when the results are compared.
    with suppress(OSError, KeyError, TypeError, ValueError):
        corrections = earlier_corrections(member, EarlierRun.at(member.place).content)
        with_corrections(member, corrections)
        return corrections
    return {}


def _saying_what_lasts(outcome: Outcome, corrections: dict[str, Any]) -> Outcome:
    if not (corrections and outcome.files):
        return outcome
    named = listing(f"{name}={json.dumps(value)}" for name, value in corrections.items())
    text = (
        f"It was corrected with other settings, namely {named}, which it keeps until --overwrite."
    )
    return replace(outcome, message="; ".join(filter(None, [outcome.message.rstrip("."), text])))


def sum_up(
    members: list[Member], out: Path, settings: Settings, outcomes: list[Outcome]
) -> list[Outcome]:
    """Write the summary and the group's results, and return the outcomes with their concerns."""
    if in_bids := [one for one in members if one.place.bids]:
        describe_derivative(out, root_of(in_bids[0].path))
    others = set(find_parameters(out)) - {one.place.path("parameters") for one in members}
    notes = []
    if others:
        notes.append(
            f"The folder also contains the results of {counted(len(others), 'other recording')}. "
            "To take in all, run mne-sound group on it."
        )
    return write_summary(out, members, outcomes, settings, notes)


def clean_file(
    path: Path,
    destination: Destination,
    settings: Settings,
    overwrite: bool,
    read: Reader = read_recording,
) -> dict[str, Any]:
    """Clean a file, write its results, and return the content of its parameters file."""
    member = Member(path, destination, settings, Row(path), labels_of(destination.stem))
    return clean_alone(member, overwrite, read)


def clean_alone(member: Member, overwrite: bool, read: Reader = read_recording) -> dict[str, Any]:
    """Do the same for a file that has labels."""
    check_destination(member.place, member.settings, overwrite)
    check_before_loading(Job((member,)))
    (origin,) = origins_of(Job((member,)))
    return _clean_what_is_read(lambda: read(member.path), origin, member, overwrite)[0]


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
    member = Member(Path(), destination, settings, labels=labels_of(destination.stem))
    return _clean_what_is_read(read, origin, member, overwrite)


def _clean_what_is_read(
    read: Callable[[], Instance], origin: dict[str, Any], member: Member, overwrite: bool
) -> tuple[dict[str, Any], Instance]:
    settings = member.settings
    check_writers(settings.export)
    with member.place.file_set.reserved():
        # Another run may have finished while this one waited.
        if not overwrite:
            member.place.check_free(settings.export)
        with collected_warnings() as warned:
            recording = open_for_cleaning(read(), settings)
        return clean_together([Opened(member, recording, warned)], {member: origin}, {})[0]
