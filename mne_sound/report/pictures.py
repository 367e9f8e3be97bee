"""Drawing a report's figures into PNG files; for the command, in several processes.

Matplotlib holds Python's lock, so threads gain nothing. A forked process shares the data and the
imported libraries, whereas a new one would need as long to start as the figures take.
"""

import multiprocessing
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import mne

from .._algorithms.threads import count_threads
from .._portable import patiently

#: A helper that takes this much longer than all our own drawing is given up, in s.
_PATIENCE = 10.0
_FORKS = ContextVar("forks", default=False)


@dataclass(frozen=True)
class Picture:
    """A figure, at the resolution that a report allows.

    ``draw`` takes the Figure and then the arguments. A string names such a function of ``viz``.
    """

    draw: str | Callable[..., Any]
    arguments: tuple[Any, ...]
    report: "mne.Report"

    def save(self, path: Path) -> None:
        """Write a PNG file, which appears only when it is whole."""
        # Imported here, so that importing the package does not import matplotlib.
        from .. import viz

        draw = getattr(viz, self.draw) if isinstance(self.draw, str) else self.draw
        with without_glyph_warnings():
            figure = viz.rendered(draw, *self.arguments)
            dpi = min(figure.dpi, self.report.img_max_res or figure.dpi)
            if self.report.img_max_width:
                dpi = min(dpi, self.report.img_max_width / figure.get_figwidth())
            unfinished = path.with_suffix(".part")
            figure.savefig(unfinished, format="png", dpi=dpi, facecolor="white")
        patiently(unfinished.replace, path)


@contextmanager
def without_glyph_warnings() -> Iterator[None]:
    """Draw names in a script that the font lacks, which still stand in the page's text."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


@contextmanager
def drawing_in_forks() -> Iterator[None]:
    """Draw in a forked process for each thread meanwhile. Only the owner of the process may."""
    token = _FORKS.set(True)
    try:
        yield
    finally:
        _FORKS.reset(token)


def save_pictures(pictures: Sequence[Picture], folder: Path) -> list[Path]:
    """Draw into an empty folder, and return the files in order."""
    paths = [folder / f"{number}.png" for number in range(len(pictures))]
    work = list(zip(pictures, paths))
    with _helpers_on(work):
        _save_unclaimed(work)
    # What a helper failed on is drawn again here, where its error reaches the user.
    for picture, path in work:
        if not path.exists():
            picture.save(path)
    return paths


@contextmanager
def _helpers_on(work: list[tuple[Picture, Path]]) -> Iterator[None]:
    """Let forked processes share the work meanwhile. None of them outlives the block."""
    helpers: list[BaseProcess] = []
    begun = time.monotonic()
    try:
        # With too little memory for a fork, we draw alone.
        with suppress(OSError):
            for _ in range(min(count_threads(), len(work)) - 1 if _may_fork() else 0):
                helpers.append(_forked(work))
        yield
        for helper in helpers:
            helper.join(time.monotonic() - begun + _PATIENCE)
    finally:
        for helper in helpers:
            helper.kill()
            helper.join()


def _may_fork() -> bool:
    # macOS's own libraries do not survive a fork, nor does a lock that another thread holds.
    is_alone = threading.active_count() == 1
    is_safe = sys.platform == "linux" and is_alone and not multiprocessing.current_process().daemon
    return _FORKS.get() and is_safe


def _forked(work: list[tuple[Picture, Path]]) -> BaseProcess:
    # Imported before the fork, or each process would do it.
    from .. import viz  # noqa: F401

    helper = multiprocessing.get_context("fork").Process(target=_help, args=(work,), daemon=True)
    # Python also counts the idle threads of compiled libraries, which drawing does not use.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        helper.start()
    return helper


def _help(work: list[tuple[Picture, Path]]) -> None:
    try:
        _save_unclaimed(work)
    finally:
        # Errors, Ctrl-C and all clearing up are the parent's business.
        os._exit(0)


def _save_unclaimed(work: list[tuple[Picture, Path]]) -> None:
    for picture, path in work:
        try:
            path.with_suffix(".claimed").touch(exist_ok=False)
        except FileExistsError:
            continue
        picture.save(path)
