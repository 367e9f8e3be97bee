"""Writing the results of one recording: its data, measures, report and record."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import mne

from ..._types import Instance
from ..clean.assessment import each_condition
from ..clean.cleaning import Cleaning, averages_of
from ..clean.sham import without_sham_name
from ..inputs.checksums import checksum
from ..inputs.destination import Destination
from ..settings import Settings, write_parameters
from .derivative import write_sidecars
from .export import export
from .fif import save_fif
from .measuring import eeg_averages, measure_recording
from .report import make_report
from .tables import write_table


def write_results(
    cleaning: Cleaning,
    place: Destination,
    origin: dict[str, Any],
    settings: Settings,
    record: dict[str, Any],
) -> dict[str, Any]:
    """Write all into an empty folder, and return the content of the parameters file."""
    data = _data_by_kind(cleaning)
    rows = _measures(data, cleaning, record, place.stem, settings)
    if rows:
        write_table(place.path("measures"), list(rows[0]), [list(row.values()) for row in rows])
    if settings.report:
        report = make_report(cleaning, place.stem, origin, record, rows)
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


def _measures(
    data: dict[str, Instance],
    cleaning: Cleaning,
    record: dict[str, Any],
    stem: str,
    settings: Settings,
) -> list[dict[str, Any]]:
    """Return the table of all averages."""
    sites = cleaning.stimulation.sites
    sites = sites | {without_sham_name(name): site for name, site in sites.items()}
    averages = eeg_averages(data) if sites else []
    rois = [sites[one.comment or ""].roi for one in averages]
    rows = []
    for one, measured in zip(averages, measure_recording(data, record, rois, settings)):
        start = {"recording": stem, "condition": one.comment, "trials": one.nave}
        end = {"site": str(sites[one.comment or ""])}
        rows += [start | row._asdict() | end for row in measured.rows]
    return rows


def _data_by_kind(cleaning: Cleaning) -> dict[str, Instance]:
    cleaned = cleaning.cleaned
    if isinstance(cleaned, mne.io.BaseRaw):
        return {"raw": cleaned}
    data = {"average": cleaning.averages}
    if isinstance(cleaned, mne.BaseEpochs):
        data["epochs"] = cleaned
    if cleaning.assessments:
        data["uncertainty"] = [one.uncertainty for one in each_condition(cleaning.assessments)]
    if cleaning.recorded:
        data["removed"] = cleaning.removed
    if cleaning.emg is not None:
        data["emg"] = cleaning.emg
    if cleaning.sham_removal is not None and cleaning.sham_removal.cleaned is not None:
        data["sham_removed_epochs"] = cleaning.sham_removal.cleaned
        data["sham_removed_average"] = averages_of(cleaning.sham_removal.cleaned)
    return data


def _export(
    cleaning: Cleaning, place: Destination, sources: list[str], formats: Sequence[str]
) -> list[str]:
    """Write the further formats, and return their kinds."""
    by_prefix = {"": cleaning.cleaned}
    if cleaning.sham_removal is not None and cleaning.sham_removal.cleaned is not None:
        by_prefix["sham_removed_"] = cleaning.sham_removal.cleaned
    kinds = []
    for (prefix, data), name in product(by_prefix.items(), formats):
        kind = prefix + name
        written = export(data, name, place.path(kind))
        if place.bids:
            write_sidecars(data, place, kind, sources, exported=written)
        kinds.append(kind)
    return kinds
