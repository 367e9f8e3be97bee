"""What makes a folder of results a BIDS derivative: its description, and the sidecars."""

import csv
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import mne

from ..._files import named_from, read_text, write_json
from ..._types import Instance
from ..._version import __version__
from ..file_set import FileSet
from ..inputs.bids import DESCRIPTION
from ..inputs.destination import Destination
from ..inputs.entities import entities_of

#: What BIDS has no name for, FIF files of EEG among it.
_IGNORED = (
    "*.csv",
    "*.fif",
    "*.fif.gz",
    "*.html",
    "*_ave.json",
    "*_epo.json",
    "*_parameters.json",
    # The sidecar of a continuous FIF file: desc-clean, or an input's desc with "Clean".
    "*lean_eeg.json",
    "group",
    "group/*",
)
_README = """\
TMS-EEG cleaned by mne-sound.

Open summary.html for the state of each recording, and group/report.html for the group.
Each recording's _parameters.json says how it was cleaned, and repeats that with
"mne-sound clean --config FILE --out FOLDER".

BIDS has no names for trials and averages in FIF files, for reports or for tables of measures,
so .bidsignore lists them.
"""
_CONTENTS = {
    "uncertainty": "The uncertainty of the averages",
    "removed": "What was removed from the averages",
}
_TYPES = {"mag": "MEGMAG", "grad": "MEGGRADPLANAR", "stim": "TRIG"}
_UNITS = {"mag": "T", "grad": "T/m", "eeg": "V", "eog": "V", "emg": "V", "ecg": "V"}


def describe_derivative(out: Path, root: Path | None = None) -> None:
    """Write the description, a README and ``.bidsignore``, and keep what users put in them."""
    files = FileSet(out, "dataset-description")
    with files.reserved(), files.replacing() as folder:
        description = _description(out, root)
        if description is not None:
            write_json(folder / DESCRIPTION, description)
        if not any(out.glob("README*")):
            (folder / "README").write_text(_README, encoding="utf-8")
        ignore = out / ".bidsignore"
        lines = read_text(ignore).splitlines() if ignore.exists() else []
        lines += [one for one in _IGNORED if one not in lines]
        (folder / ignore.name).write_text("\n".join(lines) + "\n", encoding="utf-8")


def write_sidecars(
    data: Instance, place: Destination, kind: str, sources: Sequence[str], exported: Instance = None
) -> None:
    """Describe one result. ``sources`` are the paths of its recordings in the dataset."""
    first = data[0] if isinstance(data, list) else data
    info = (first if exported is None else exported).info
    what = _CONTENTS.get(kind, "Cleaned")
    content = {
        "Description": f"{what} by mne-sound; see {place.path('parameters').name}.",
        "Sources": [f"bids:raw:{name}" for name in sources],
        "TaskName": entities_of(place.stem).get("task", "n/a"),
        "SamplingFrequency": info["sfreq"],
        "PowerLineFrequency": info["line_freq"] or "n/a",
        "SoftwareFilters": {
            "passband": {"high-pass": info["highpass"], "low-pass": info["lowpass"]}
        },
        "EEGReference": "as recorded" if kind == "emg" else "average",
        "EEGChannelCount": info.get_channel_types().count("eeg"),
        "RecordingType": "continuous",
    }
    if not isinstance(first, mne.io.BaseRaw):
        content |= {"RecordingType": "epoched", "EpochLength": len(first.times) / info["sfreq"]}
    unpacked = Path(str(place.path(kind)).removesuffix(".gz"))
    write_json(unpacked.with_suffix(".json"), content)
    _write_channels(place.path(kind, "channels.tsv"), info, exported is not None)
    if exported is not None:
        _write_events(place.path(kind, "events.tsv"), exported)


def _description(out: Path, root: Path | None) -> dict[str, Any] | None:
    """Return the description with this version and source; None if it is not mne-sound's."""
    content: dict[str, Any] = {
        "Name": "mne-sound",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mne-sound"}],
    }
    try:
        if (out / DESCRIPTION).exists():
            content = json.loads(read_text(out / DESCRIPTION))
        (own,) = [one for one in content["GeneratedBy"] if one["Name"] == "mne-sound"]
    except (ValueError, KeyError, TypeError):
        return None
    own["Version"] = __version__
    if root is not None:
        root, out = root.resolve(), out.resolve()
        link = named_from(out, root) if root in out.parents else root.as_uri()
        content["DatasetLinks"] = content.get("DatasetLinks", {}) | {"raw": link}
        content.setdefault("SourceDatasets", [{"URL": "bids:raw:"}])
    return content


def _write_channels(path: Path, info: mne.Info, is_export: bool) -> None:
    rows = [
        (
            name,
            _TYPES.get(kind, kind.upper() if kind in _UNITS else "MISC"),
            "µV" if is_export else _UNITS.get(kind, "n/a"),
            "bad" if name in info["bads"] else "good",
        )
        for name, kind in zip(info.ch_names, info.get_channel_types())
    ]
    _write_tsv(path, ("name", "type", "units", "status"), rows)


def _write_events(path: Path, inst: mne.io.BaseRaw | mne.BaseEpochs) -> None:
    if isinstance(inst, mne.io.BaseRaw):
        notes = inst.annotations
        rows = list(zip(notes.onset - inst.first_time, notes.duration, notes.description))
    else:
        names = {code: name for name, code in inst.event_id.items()}
        rows = [(at / inst.info["sfreq"], 0.0, names[code]) for at, _, code in inst.events]
    if rows:
        _write_tsv(path, ("onset", "duration", "trial_type"), rows)


def _write_tsv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows([header, *rows])
