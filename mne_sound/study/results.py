"""One file in, all its results out."""

import json
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._files import existing_path
from .._types import Instance
from ..cleaners._fitting.chain import Chain
from ..diagnostics import compute_overcorrection
from ..pipelines.tep_summary import dimensions_removed, local_channels, tep_measures
from ..recordings.readers import prepare, read_recording
from ..report import add_to_report, provenance
from ..report.html import Section, paragraph, table
from ..report.provenance import findings, parameters, versions
from .destination import Destination, write_table
from .recipe_choice import Cleaning, clean_instance
from .settings import FORMAT, FORMAT_VERSION, Settings

_MEASURE_COLUMNS = ("recording", "condition", "trials", "measure", "value", "channels")


def clean_file(
    path: Path,
    destination: Destination,
    settings: Settings,
    overwrite: bool,
    read: Callable[[Path], Instance] = read_recording,
) -> dict[str, Any]:
    """Clean a file, write its results, and return the content of its parameters file."""
    if not overwrite:
        destination.check_free()
    origin = fingerprint(existing_path(path, "recording"))
    return clean_and_write(lambda: read(path), origin, destination, settings)[0]


def clean_and_write(
    read: Callable[[], Instance],
    origin: dict[str, Any],
    destination: Destination,
    settings: Settings,
) -> tuple[dict[str, Any], Instance]:
    """Return the content of the parameters file, and the cleaned data."""
    with collected_warnings() as warned:
        inst = read()
        notes = [prepare(one, settings) for one in (inst if isinstance(inst, list) else [inst])][0]
        cleaning = clean_instance(inst, settings)
    with mne.use_log_level("error"):
        record = _record(cleaning, [*notes, *cleaning.notes], warned)
        content = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "input": origin,
            "settings": settings.as_json(),
            "record": record,
        }
        _write_results(cleaning, destination, content)
    return content, cleaning.cleaned


def fingerprint(path: Path) -> dict[str, Any]:
    """Return what tells whether an input has changed since it was cleaned."""
    status = path.stat()
    return {"path": str(path.resolve()), "bytes": status.st_size, "modified": status.st_mtime}


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Silence MNE's log, and yield a list that ends up with each warning's text."""
    texts: list[str] = []
    with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("ignore", ResourceWarning)
        mne.utils.logger.addFilter(_is_no_note)
        try:
            yield texts
        finally:
            mne.utils.logger.removeFilter(_is_no_note)
    texts += dict.fromkeys(" ".join(str(one.message).split()) for one in caught)


def _is_no_note(record: logging.LogRecord) -> bool:
    """Hold back the steps' notes, which reach the user through the record."""
    return not hasattr(record, "is_note")


def _write_results(cleaning: Cleaning, destination: Destination, content: dict[str, Any]) -> None:
    """Write the data, the measures, the report and the parameters."""
    cleaned, averages = cleaning.cleaned, _averages(cleaning.cleaned)
    rows = _measure_rows(destination.stem, averages)
    report, record = mne.Report(title=destination.stem), content["record"]
    notes = [
        f"Input: {Path(content['input'].get('path', 'a simulation')).name}",
        *record["notes"],
        *(f"Warning: {text}" for text in record["warnings"]),
    ]
    Section(report, "Recording").add_html("What was done", *map(paragraph, notes))
    add_to_report(report, cleaning.pipeline, cleaning.before, cleaned=cleaned, title="Cleaning")
    if rows:
        Section(report, "Response").add_html(
            "Measures",
            paragraph("A dash marks a peak that is absent."),
            table([name.capitalize() for name in _MEASURE_COLUMNS[1:]], [row[1:] for row in rows]),
        )
    with destination.staging() as staged:
        if averages:
            mne.write_evokeds(staged.path("average"), averages)
        if not isinstance(cleaned, list):
            cleaned.save(staged.path("raw" if isinstance(cleaned, mne.io.BaseRaw) else "epochs"))
        if rows:
            write_table(staged.path("measures"), _MEASURE_COLUMNS, rows)
        report.save(staged.path("report"), open_browser=False)
        record["files"] = [*staged.existing(), "parameters"]
        staged.path("parameters").write_text(
            json.dumps(content, indent=2, ensure_ascii=False) + "\n", encoding="utf-8"
        )


def _averages(cleaned: Instance) -> list[mne.Evoked]:
    if isinstance(cleaned, mne.BaseEpochs):
        averages = []
        # By code, because a name such as "TMS" would also select "TMS/sham".
        for name, code in cleaned.event_id.items():
            own = cleaned.events[:, 2] == code
            if own.any():
                averages.append((cleaned if own.all() else cleaned[np.flatnonzero(own)]).average())
                averages[-1].comment = name
        return averages
    return cleaned if isinstance(cleaned, list) else []


def _measure_rows(stem: str, averages: list[mne.Evoked]) -> list[tuple[Any, ...]]:
    if not averages or "eeg" not in averages[0]:
        return []
    local = local_channels(averages[0])
    return [
        (
            stem,
            one.comment,
            one.nave,
            name,
            value,
            " ".join(local) if name.startswith("LMFP") else "all",
        )
        for one in averages
        for name, value in tep_measures(one, local).items()
    ]


def _record(cleaning: Cleaning, notes: list[str], warned: list[str]) -> dict[str, Any]:
    pipeline, cleaned = cleaning.pipeline, cleaning.cleaned
    chain, overcorrection = Chain(pipeline), compute_overcorrection(pipeline)
    notes += provenance.notes(step for _, step in pipeline.steps)
    n_trials = len(cleaned) if isinstance(cleaned, mne.BaseEpochs) else None
    if n_trials != cleaning.n_trials_before:
        notes.append(f"Kept {n_trials} of {cleaning.n_trials_before} trials.")
    return {
        "notes": notes,
        "warnings": warned,
        "trials_found": cleaning.n_trials_before,
        "trials_kept": n_trials,
        "channels": len(chain.ch_names),
        "bad_channels": sorted({name for step in chain.steps for name in step.bads_}),
        "dimensions_removed": dimensions_removed(pipeline),
        "median_overcorrection": {
            name: float(value) for name, value in overcorrection.summary().items()
        },
        "verdict": overcorrection.verdict(),
        "steps": [
            {
                "name": name,
                "class": type(step).__name__,
                "parameters": parameters(step),
                "found": findings(step),
            }
            for name, step in pipeline.steps
            if step != "passthrough"
        ],
        "versions": versions(),
    }
