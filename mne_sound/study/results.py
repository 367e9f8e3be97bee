"""Writing the results of one recording: data, measures, report and parameters."""

import json
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._types import Instance
from ..pipelines.tep_summary import local_channels, tep_measures
from ..recordings.event_names import for_fif
from ..report import add_to_report
from ..report.html import Section, paragraph, table
from .destination import Destination
from .recipe_choice import Cleaning
from .tables import write_table

_MEASURE_COLUMNS = ("recording", "condition", "trials", "measure", "value", "channels")


def write_results(cleaning: Cleaning, destination: Destination, content: dict[str, Any]) -> None:
    """Write the data, the measures, the report and the parameters."""
    cleaned, averages = cleaning.cleaned, _averages(cleaning.cleaned)
    rows = _measure_rows(destination.stem, averages)
    report, record = mne.Report(title=destination.stem), content["record"]
    _add_recording(report, cleaning, content)
    add_to_report(report, cleaning.pipeline, cleaning.before, cleaned=cleaned, title="Cleaning")
    if rows:
        Section(report, "Response").add_html(
            "Measures",
            paragraph("A dash marks a peak that is absent."),
            table([name.capitalize() for name in _MEASURE_COLUMNS[1:]], [row[1:] for row in rows]),
        )
    with destination.staging() as staged:
        if averages:
            _save(averages, staged.path("average"))
        if not isinstance(cleaned, list):
            _save(cleaned, staged.path("raw" if isinstance(cleaned, mne.io.BaseRaw) else "epochs"))
        if cleaning.emg is not None:
            _save(cleaning.emg, staged.path("emg"))
        if rows:
            write_table(staged.path("measures"), _MEASURE_COLUMNS, rows)
        report.save(staged.path("report"), open_browser=False)
        record["files"] = [*staged.existing(), "parameters"]
        staged.path("parameters").write_text(
            json.dumps(content, indent=2, ensure_ascii=False) + "\n", encoding="utf-8"
        )


def _add_recording(report: "mne.Report", cleaning: Cleaning, content: dict[str, Any]) -> None:
    record, told = content["record"], cleaning.account.lines()
    source = Path(content["input"].get("path", "a simulation")).name
    section = Section(report, "Recording")
    section.add_html("What was read", table(["Input", source], cleaning.account.rows()))
    notes = [note for note in record["notes"] if note not in told]
    warnings = [f"Warning: {text}" for text in record["warnings"]]
    section.add_html("What was done", *map(paragraph, [*notes, *warnings]))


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


def _save(inst: Instance, path: Path) -> None:
    """Write a Raw, Epochs or a list of averages, with names in a form that FIF can hold."""
    if isinstance(inst, list):
        copies = [one.copy() for one in inst]
        for one in copies:
            one.comment = for_fif(one.comment)
        mne.write_evokeds(path, copies)
        return
    names = getattr(inst, "event_id", {})
    texts = set(map(str, inst.annotations.description)) if inst.annotations else set()
    escaped = {text: for_fif(text) for text in texts if not text.isascii()}
    if escaped:
        inst.annotations.rename(escaped)
    if names:
        inst.event_id = {for_fif(name): code for name, code in names.items()}
    inst.save(path)
    if names:
        inst.event_id = names
