"""The summary page of a study, which says who needs a look."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._algorithms.artifacts import in_windows
from .._files import replacing
from ..diagnostics import find_outlier_subjects
from ..report.html import Link, Section, paragraph, table
from .tables import write_table

_COLUMNS = (
    "Recording",
    "Status",
    "Needs a look because",
    "Trials kept",
    "Bad channels",
    "Dimensions removed",
    "Median relative error",
)
_FEW_TRIALS = 20
_RESIDUAL_VOLTS = 30e-6


def write_overview(out: Path, stems: Sequence[str], outcomes: Sequence[Any]) -> list[list[str]]:
    """Write ``summary.html`` and ``summary.csv``, and return each outcome's concerns."""
    averages = {
        index: mne.read_evokeds(one.files["average"], verbose="error")[0]
        for index, one in enumerate(outcomes)
        if "average" in one.files
    }
    concerns = [_concerns(one, averages.get(index)) for index, one in enumerate(outcomes)]
    # Too few recordings, or ones that share no channels, cannot be compared.
    with suppress(ValueError):
        for outlier in find_outlier_subjects(list(averages.values())):
            concerns[list(averages)[outlier]].append("its response is unlike the others'")
    order = sorted(range(len(outcomes)), key=lambda index: not concerns[index])
    rows = {index: _row(outcomes[index], concerns[index]) for index in order}
    with replacing(out / "summary.csv", overwrite=True) as path:
        write_table(path, _COLUMNS, [(stems[index], *row) for index, row in rows.items()])
    links = [
        Link(stem, one.files["report"].relative_to(out).as_posix()) if one.files else stem
        for stem, one in zip(stems, outcomes)
    ]
    report = mne.Report(title="Study summary", verbose="error")
    headline = paragraph(
        f"{sum(map(bool, concerns))} of {len(outcomes)} recordings need a look. They come first."
    )
    Section(report, "Study").add_html(
        "Recordings",
        headline,
        table(_COLUMNS, [(links[index], *row) for index, row in rows.items()]),
    )
    with replacing(out / "summary.html", overwrite=True) as path:
        report.save(path, open_browser=False, verbose="error")
    return concerns


def _row(outcome: Any, concerns: list[str]) -> tuple[Any, ...]:
    record = outcome.record
    error = record.get("median_overcorrection", {}).get("relative_error")
    return (
        outcome.status,
        "; ".join(concerns),
        record.get("trials_kept"),
        " ".join(record.get("bad_channels", [])),
        record.get("dimensions_removed"),
        error,
    )


def _concerns(outcome: Any, average: mne.Evoked | None) -> list[str]:
    if outcome.status == "failed":
        return [outcome.message]
    record = outcome.record
    kept, found = record["trials_kept"], record["trials_found"]
    early = np.zeros(1)
    if average is not None and "eeg" in average:
        early = average.get_data("eeg")[:, in_windows(average.times, [(0.01, 0.05)])]
    rules = {
        f"only {kept} trials": kept is not None and kept < _FEW_TRIALS,
        "over a fifth of the trials were dropped": kept is not None and kept < 0.8 * found,
        "over a tenth of the channels are bad": len(record["bad_channels"])
        > 0.1 * record["channels"],
        "the overcorrection is large": record["median_overcorrection"]["relative_error"] > 0.3,
        "over 30 µV remain from 10 to 50 ms": np.abs(early).max(initial=0.0) > _RESIDUAL_VOLTS,
    }
    return [text for text, holds in rules.items() if holds] + record["warnings"]
