"""The command line, tables and timing that all benchmarks share."""

import argparse
import csv
import os
import platform
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

from mne_sound._checks import import_extra


@dataclass(frozen=True)
class Run:
    """One run of a benchmark: its setting, and where its results go."""

    full: bool
    out: Path

    def pick(self, quick: Any, full: Any) -> Any:
        """Return the value for this run's setting."""
        return full if self.full else quick

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Print a table, and write it as CSV."""
        cells = [list(header), *([_text(value) for value in row] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*cells)]
        print("", *("  ".join(map(str.ljust, row, widths)) for row in cells), sep="\n", flush=True)
        with (self.out / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(cells)

    def figure(self, name: str, figure: Figure) -> None:
        """Write a figure."""
        figure.savefig(self.out / f"{name}.png", dpi=90)


def start(description: str | None) -> Run:
    """Read the command line, and print the machine."""
    parser = argparse.ArgumentParser(description=description)
    setting = parser.add_mutually_exclusive_group()
    setting.add_argument("--quick", action="store_true", help="a rough result (the default)")
    setting.add_argument("--full", action="store_true", help="the setting of the manual")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    mne.set_log_level("error")
    warnings.filterwarnings("ignore", module="mne_denoise")
    software = ", ".join(f"{name} {version(name)}" for name in ("mne", "numpy", "scipy"))
    print(f"{platform.machine()}, {os.cpu_count()} cores; {software}")
    return Run(options.full, options.out)


def time_ratio(first: Callable[[], Any], second: Callable[[], Any], repeats: int) -> float:
    """Return the median of the first call's time over the second's, run in turn."""
    ratios = []
    for _ in range(repeats):
        start = time.perf_counter()
        first()
        middle = time.perf_counter()
        second()
        ratios.append((middle - start) / (time.perf_counter() - middle))
    return float(np.median(ratios))


def peak_bytes(call: Callable[[], Any]) -> int:
    """Return the most memory that a call allocates."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def peer(name: str) -> Any:
    """Return a class of mne-denoise."""
    return getattr(import_extra(f"mne_denoise.{name.lower()}", "benchmark", "This benchmark"), name)


def _text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return (
            f"{value:.0f}"
            if abs(value) >= 20
            else f"{value:.2f}"
            if abs(value) >= 0.2
            else f"{value:.3f}"
        )
    if isinstance(value, np.ndarray | tuple):
        return " / ".join(map(_text, value))
    return str(value)
