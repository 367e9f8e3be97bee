"""Writing the results of one recording: data, measures, report, and the record of the cleaning."""

from collections.abc import Sequence
from functools import partial
from itertools import product, zip_longest
from pathlib import Path
from typing import Any

import mne

from ..._checks import ALL_NAMES, listing
from ..._steps.runner import named_steps
from ..._types import Instance
from ...assessment.tep_summary import dimensions_removed, measure_rows
from ...cleaners._fitting.chain import Chain
from ...report import provenance
from ...report.assessment import add_assessment, add_measures
from ...report.cleaning import add_cleaner
from ...report.html import Part, Section, add_parts, paragraph, table
from ..clean.assessment import as_record, each_condition
from ..clean.cleaning import Cleaning, averages_of
from ..inputs.checksums import checksum, code_checksum
from ..inputs.destination import Destination
from ..settings import Settings, write_parameters
from .derivative import write_sidecars
from .export import export
from .fif import save_fif
from .tables import write_table

_COLUMNS = ("recording", "condition", "trials", "measure", "value", "channels", "low", "high")


def make_record(cleaning: Cleaning, warned: list[str]) -> dict[str, Any]:
    """Return what was found and done, as JSON data."""
    pipeline, cleaned = cleaning.pipeline, cleaning.cleaned
    chain, overcorrection = Chain(pipeline), cleaning.overcorrection
    notes = [*cleaning.notes, *provenance.notes(step for _, step in pipeline.steps)]
    n_trials = len(cleaned) if isinstance(cleaned, mne.BaseEpochs) else None
    if n_trials != cleaning.n_trials_before:
        notes.append(
            f"Kept {n_trials} of {cleaning.n_trials_before} trials. Dropped, counted from 0: "
            f"{listing(cleaning.dropped, ALL_NAMES)}."
        )
    if cleaning.emg is not None:
        notes.append(
            f"The EMG is among the cleaned trials at {cleaned.info['sfreq']:g} Hz, and untouched "
            f"at {cleaning.emg.info['sfreq']:g} Hz in a file of its own. Measure MEPs there."
        )
    steps = named_steps(pipeline)
    if (removal := cleaning.sham_removal) is not None:
        sham = removal.cleaner
        steps.append(("sham", sham))
        notes.append(
            f"The response of {removal.n_sham_trials} sham trials is removed from a "
            f"copy of the results: {removal.share:.0%} of the average from 60 to 300 ms, and "
            f"{removal.early_share:.0%} before. The assessment and the overcorrection are of "
            "the cleaning without this step."
        )
        notes += sham.notes_
    return {
        "account": cleaning.account.as_json(),
        "notes": notes,
        # An assessment has the faults among its findings.
        "warnings": warned if cleaning.assessments else [*warned, *cleaning.account.uncorrected()],
        "trials_found": cleaning.n_trials_before,
        "trials_kept": n_trials,
        "trials_dropped": cleaning.dropped,
        "channels": len(chain.ch_names),
        "bad_channels": sorted({name for step in chain.steps for name in step.bads_}),
        "dimensions_removed": dimensions_removed(pipeline),
        "median_overcorrection": {
            name: float(value) for name, value in overcorrection.summary().items()
        },
        "verdict": overcorrection.verdict(),
        "assessment": as_record(cleaning.assessments) if cleaning.assessments else None,
        "sham_removal": removal.as_json() if removal else None,
        "steps": [{"name": name, **step.record()} for name, step in steps],
        "versions": provenance.versions(),
        "code_checksum": code_checksum(),
    }


def write_results(
    cleaning: Cleaning,
    place: Destination,
    origin: dict[str, Any],
    settings: Settings,
    record: dict[str, Any],
) -> dict[str, Any]:
    """Write all into an empty folder, and return the content of the parameters file."""
    data = _data_by_kind(cleaning)
    local, rows = cleaning.local, _measure_rows(data, cleaning.local, place.stem)
    record["local_channels"] = local
    if rows:
        why = "as asked" if cleaning.roi else "around the largest early response"
        record["notes"].append(f"The ROI of the local measures is {listing(local, 30)}, {why}.")
        write_table(place.path("measures"), _COLUMNS, rows)
    if settings.report:
        report = _report(cleaning, place.stem, origin, record, rows)
        report.save(place.path("report"), open_browser=False)
    sources = origin.get("recordings", [])
    exported = _export(cleaning, place, sources, settings.export)
    for kind, inst in data.items():
        save_fif(inst, place.path(kind))
        if place.bids:
            write_sidecars(inst, place, kind, sources)
    record["files"] = [*place.existing(), *exported, "parameters"]
    record["checksums"] = {path.name: checksum(path) for path in sorted(place.folder.iterdir())}
    return write_parameters(place.path("parameters"), origin, settings, record)


def _measure_rows(data: dict[str, Instance], local: list[str], stem: str) -> list[tuple[Any, ...]]:
    """Return the table of all averages. Those without the sham's response have no intervals."""
    averages = [*data.get("average", []), *data.get("sham_removed_average", [])] if local else []
    return [
        (stem, one.comment, one.nave, *row)
        for one, uncertainty in zip_longest(averages, data.get("uncertainty", [])[: len(averages)])
        for row in measure_rows(one, local, uncertainty)
    ]


def _data_by_kind(cleaning: Cleaning) -> dict[str, Instance]:
    cleaned = cleaning.cleaned
    if isinstance(cleaned, mne.io.BaseRaw):
        return {"raw": cleaned}
    data = {"average": cleaning.averages}
    if isinstance(cleaned, mne.BaseEpochs):
        data["epochs"] = cleaned
    if cleaning.assessments:
        data["uncertainty"] = [one.uncertainty for one in each_condition(cleaning.assessments)]
    if cleaning.emg is not None:
        data["emg"] = cleaning.emg
    if cleaning.sham_removal is not None:
        data["sham_removed_epochs"] = cleaning.sham_removal.cleaned
        data["sham_removed_average"] = averages_of(cleaning.sham_removal.cleaned)
    return data


def _export(
    cleaning: Cleaning, place: Destination, sources: list[str], formats: Sequence[str]
) -> list[str]:
    """Write the further formats, and return their kinds."""
    by_prefix = {"": cleaning.cleaned}
    if cleaning.sham_removal is not None:
        by_prefix["sham_removed_"] = cleaning.sham_removal.cleaned
    kinds = []
    for (prefix, data), name in product(by_prefix.items(), formats):
        kind = prefix + name
        written = export(data, name, place.path(kind))
        if place.bids:
            write_sidecars(data, place, kind, sources, exported=written)
        kinds.append(kind)
    return kinds


def _report(
    cleaning: Cleaning,
    title: str,
    origin: dict[str, Any],
    record: dict[str, Any],
    rows: list[tuple[Any, ...]],
) -> "mne.Report":
    report, told = mne.Report(title=title), cleaning.account.lines()
    waiting: list[Part] = []
    section_named = partial(Section, report, waiting=waiting)
    source = Path(origin.get("path", "a simulation")).name
    notes = [note for note in record["notes"] if note not in (*told, *record["warnings"])]
    warnings = [f"Warning: {text}" for text in record["warnings"]]
    for one in cleaning.assessments:
        name = f"TEP: {one.conditions[0]}" if len(cleaning.assessments) > 1 else "TEP"
        add_assessment(section_named(name), one, warnings=warnings)
    section = section_named("Recording")
    section.add_html("What was read", table(["Input", source], cleaning.account.rows()))
    section.add_html("What was done", *map(paragraph, [*notes, *warnings]))
    if not cleaning.assessments:
        section, known = section_named("Cleaning"), cleaning.overcorrection
        add_cleaner(section, cleaning.pipeline, cleaning.before, cleaning.cleaned, None, known)
    if (sham := cleaning.sham_removal) is not None:
        add_cleaner(section_named("Sham removal"), sham.cleaner, sham.before, sham.cleaned)
    shown = {name for one in cleaning.assessments for name in one.conditions}
    others = [(row[1], *row[3:]) for row in rows if row[1] not in shown]
    if others:
        add_measures(section_named("Response"), others, is_named=True)
    add_parts(waiting)
    return report
