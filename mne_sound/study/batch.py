"""Cleaning many files: in parallel, one failure at a time, and resumable."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import joblib
import mne

from .._checks import import_extra, one_line
from .._types import PathName
from .bids import describe_derivative
from .destination import Destination
from .inputs import plan_files, reader_for
from .one_file import clean_file, fingerprint
from .outcome import Outcome
from .settings import Settings, read_parameters
from .summary import write_overview


def clean_files(
    files: PathName | Iterable[PathName],
    out: PathName,
    settings: Settings | None = None,
    *,
    n_jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **changes: Any,
) -> list[Outcome]:
    """Clean recordings, and write their results and a ``summary.html``.

    A file that fails does not stop the others. Each file's results appear whole or not
    at all, and a second call skips what is done, so a killed run can be resumed.

    Parameters
    ----------
    files : list of path-like, or path-like
        Anything that MNE reads, or the root of a BIDS dataset (needs the ``bids`` extra).
        Files with the same stem get their folder's name in front.
    out : path-like
        The folder for the results; for BIDS, the root of the derivative.
    settings : Settings or None
        How to clean.
    n_jobs : int
        How many files to clean at once; -1 for one a core.
    scheduler : str or None
        The address of a Dask scheduler whose workers see the same files (needs the
        ``cluster`` extra).
    overwrite : bool
        Whether to clean everything again, replacing earlier results.
    progress : bool
        Whether to show a progress bar.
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
    settings, out = (replace(settings or Settings(), **changes), Path(out).expanduser().absolute())
    if not isinstance(n_jobs, int) or n_jobs == 0:
        raise ValueError(
            f"n_jobs={n_jobs!r} is not valid. Give the number of files to clean at once, or -1."
        )
    plan = plan_files([files] if isinstance(files, str | PathLike) else list(files), out)
    done = {}
    with _backend(scheduler):
        parallel = joblib.Parallel(
            -1 if scheduler and n_jobs == 1 else n_jobs,
            return_as="generator_unordered",
            batch_size=1,
        )
        with mne.use_log_level("info" if progress else "warning"):
            bar = mne.utils.ProgressBar(len(plan), mesg="Cleaning")
        for outcome in parallel(
            joblib.delayed(_clean_one)(path, place, settings, overwrite)
            for path, place in plan.items()
        ):
            done[outcome.path] = outcome
            bar.update(len(done))
    out.mkdir(parents=True, exist_ok=True)
    if any(place.bids for place in plan.values()):
        describe_derivative(out)
    outcomes = [done[path] for path in plan]
    concerns = write_overview(out, [place.stem for place in plan.values()], outcomes)
    return [replace(outcome, concerns=tuple(own)) for outcome, own in zip(outcomes, concerns)]


def _clean_one(path: Path, place: Destination, settings: Settings, overwrite: bool) -> Outcome:
    try:
        place.finish_moves()
        status, content = ("skipped", None if overwrite else _earlier_run(path, place, settings))
        if content is None:
            read = reader_for(place)
            status, content = ("cleaned", clean_file(path, place, settings, overwrite, read))
    except Exception as error:
        return Outcome(path, "failed", one_line(error), {}, {})
    return Outcome(
        path,
        status,
        "",
        {kind: place.path(kind) for kind in content["record"]["files"]},
        content["record"],
    )


def _earlier_run(path: Path, place: Destination, settings: Settings) -> dict[str, Any] | None:
    """Return the parameters of a complete run on the same input with the same settings."""
    if not (place.path("parameters").exists() and path.exists()):
        return None
    content = read_parameters(place.path("parameters"))
    # Settings that the file does not name have their defaults.
    is_same = Settings().as_json() | content["settings"] == settings.as_json() and content[
        "input"
    ] == fingerprint(path)
    return (
        content
        if is_same and all(place.path(kind).exists() for kind in content["record"]["files"])
        else None
    )


@contextmanager
def _backend(scheduler: str | None) -> Iterator[None]:
    if scheduler is None:
        yield
        return
    distributed = import_extra("distributed", "cluster", "A Dask scheduler")
    try:
        client = distributed.Client(scheduler, timeout=10)
    except OSError as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {scheduler}. Start it, or check the address."
        ) from error
    with client, joblib.parallel_config(backend="dask") as config:
        # Told of a single worker thread, joblib would do the work in this process.
        n_threads = max(sum(client.nthreads().values()), 2)
        config["backend"].effective_n_jobs = lambda n_jobs: n_threads
        yield
