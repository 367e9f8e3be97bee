"""Finding and reading the EEG recordings of a BIDS dataset."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from math import ceil
from pathlib import Path
from types import ModuleType
from typing import Any

import mne

from ..._checks import import_extra, warn
from ..._files import read_text
from ..._tables import as_number, plain_word, read_table
from ..._types import Instance
from ...recordings.parts import without_parts
from ...recordings.readers import read_recording, stem_of
from .bids_channels import set_channels, set_electrodes
from .bids_events import set_events
from .destination import Destination
from .entities import entities_of, join_entities

DESCRIPTION = "dataset_description.json"
_EXTENSIONS = (".vhdr", ".edf", ".bdf", ".set", ".fif")
_SIDECARS = (
    ("eeg", ".json"),
    ("channels", ".tsv"),
    ("events", ".tsv"),
    ("events", ".json"),
    ("electrodes", ".tsv"),
    ("coordsystem", ".json"),
)
#: The columns of ``participants.tsv`` and ``scans.tsv`` that are entered in the info.
_READ_COLUMNS = ("age", "sex", "hand", "weight", "height", "acq_time")
#: The codes of FIF files, by a word's first letter.
_SUBJECT_CODES = {"sex": {"m": 1, "f": 2}, "hand": {"r": 1, "l": 2, "a": 3}}
_DAYS_IN_A_YEAR = 365.25


def is_bids_root(path: Path) -> bool:
    """Tell a BIDS dataset from a recording that is a folder."""
    return (path / DESCRIPTION).is_file()


def root_of(path: Path) -> Path:
    """Return the root of the dataset that a recording lies in."""
    return path.parents[3 if path.parents[1].name.startswith("ses-") else 2]


def is_in_a_dataset(path: Path) -> bool:
    """Tell whether a file lies where BIDS puts a recording, and has such a name."""
    is_named = path.match("eeg/sub-*_eeg.*") and path.suffix.lower() in _EXTENSIONS
    return is_named and len(path.parents) > 3 and is_bids_root(root_of(path))


def place_in_derivative(path: Path, out: Path) -> Destination:
    """Return where the results of a dataset's recording go."""
    root = root_of(path)
    if out.resolve() == root.resolve():
        raise ValueError(
            "Results cannot go into the BIDS root itself. Use --out "
            f"{root / 'derivatives' / 'mne-sound'}."
        )
    return Destination(out / path.parent.relative_to(root), _whole_stem(path), bids=True)


def find_recordings(root: Path, out: Path) -> dict[Path, Destination]:
    """Return each EEG recording with its place in the derivative at ``out``."""
    _mne_bids()
    paths = sorted(
        path
        for pattern in ("sub-*/eeg", "sub-*/ses-*/eeg")
        for path in root.glob(f"{pattern}/sub-*_eeg.*")
        if path.suffix.lower() in _EXTENSIONS
    )
    if not paths:
        raise ValueError(f"The BIDS dataset {root} contains no EEG recordings. Check the folder.")
    return {path: place_in_derivative(path, out) for path in without_parts(paths)}


def check_distinct(plan: dict[Path, Destination]) -> None:
    """Refuse two recordings that BIDS takes for one."""
    counts = Counter(plan.values())
    twins = [path for path, place in plan.items() if counts[place] > 1]
    if twins:
        raise ValueError(
            f"{twins[0].name} and {twins[1].name} are one recording by their names. Remove one, "
            "or give it another acq- or run- entity."
        )


def read_bids_recording(path: Path, events: Sequence[str] = ()) -> Instance:
    """Read a recording as outside a dataset, and enter what its sidecars say.

    The ``events`` that the user names may stand in any column of ``events.tsv``.
    """
    described = _sidecar(path, "eeg", ".json")
    fields, content = _read_fields(described), read_recording(path)
    line_freq = _line_frequency(fields.get("powerlinefrequency", "n/a"), described)
    # Trials keep their own time zero and names.
    is_epoched = plain_word(fields.get("recordingtype", "")) == "epoched"
    if isinstance(content, mne.io.BaseRaw) and not is_epoched and (own := _table(path, "events")):
        set_events(content, own, events)
    channels, electrodes = _table(path, "channels"), _table(path, "electrodes")
    for inst in content if isinstance(content, list) else [content]:
        if channels is not None:
            set_channels(inst, channels)
        if electrodes is not None:
            frame = _read_fields(_sidecar(path, "coordsystem", ".json"))
            system, unit = (frame.get(f"eegcoordinate{key}", "") for key in ("system", "units"))
            set_electrodes(inst, electrodes, system, unit)
        inst.info["line_freq"] = line_freq or inst.info["line_freq"]
        if isinstance(inst, mne.io.BaseRaw):
            _set_date_and_subject(inst, path)
    return content


def sidecars_of(path: Path) -> list[Path]:
    """Return the sidecars that are read with a recording, inherited ones too."""
    found = [_sidecar(path, suffix, extension) for suffix, extension in _SIDECARS]
    return [one for one in found if one is not None]


def rows_about(path: Path) -> dict[str, str]:
    """Return what the tables of participants and of scans say about one recording."""
    return {name: json.dumps(row) for name, row in _rows_about(path)[0].items()}


def group_of(path: Path) -> str:
    """Return the ``group`` that the table of participants gives a recording's subject, if any."""
    rows = _rows_about(path, ["group"])[0]
    return next((row["group"] for row in rows.values() if row), "")


def _rows_about(
    path: Path, columns: Sequence[str] = _READ_COLUMNS
) -> tuple[dict[str, dict[str, str]], list[str]]:
    """Return the cells of a recording's rows, and why a table cannot be read."""
    entities, root = entities_of(path.name), root_of(path)
    session = join_entities({key: entities[key] for key in ("sub", "ses") if key in entities})
    keys = {
        root / "participants.tsv": ("participant_id", f"sub-{entities['sub']}"),
        path.parents[1] / f"{session}_scans.tsv": ("filename", f"eeg/{path.name}"),
    }
    rows, problems = {}, []
    for file, (column, key) in keys.items():
        if not file.is_file():
            continue
        try:
            table = read_table(file, [column])
        except ValueError as error:
            problems.append(str(error))
            continue
        for line, text in table.texts(column).items():
            if plain_word(text) == plain_word(key):
                cells = {name: table.texts(name).get(line) for name in columns}
                rows[f"{file.name}, row {key}"] = {name: one for name, one in cells.items() if one}
    return rows, problems


def _set_date_and_subject(raw: mne.io.BaseRaw, path: Path) -> None:
    """Replace the header's personal data with the tables', which are meant to be shared."""
    rows, problems = _rows_about(path)
    for problem in problems:
        warn(f"{problem} The table is not used.")
    told = {name: cell for row in rows.values() for name, cell in row.items()}
    if "acq_time" in told:
        try:
            date = datetime.fromisoformat(told["acq_time"]).astimezone(UTC)
        except (ValueError, OSError):
            warn(
                f"The acq_time {told['acq_time']!r} in {list(rows)[-1]} is not used. Write it as "
                "2024-01-31T14:30:00Z."
            )
        else:
            raw.set_meas_date(None).anonymize(verbose="error").set_meas_date(date)
    subject: dict[str, Any] = {"his_id": f"sub-{entities_of(path.name)['sub']}"}
    for name, codes in _SUBJECT_CODES.items():
        subject[name] = codes.get(told.get(name, "")[:1].lower(), 0)
    age, weight, height = (as_number(told.get(name, "")) for name in ("age", "weight", "height"))
    subject |= {"weight": weight, "height": height}
    if age and raw.info["meas_date"]:
        with suppress(OverflowError):
            lived = timedelta(days=ceil(_DAYS_IN_A_YEAR * age))
            subject["birthday"] = (raw.info["meas_date"] - lived).date()
    raw.info["subject_info"] = {name: value for name, value in subject.items() if value}


def _whole_stem(path: Path) -> str:
    entities = entities_of(path.name)
    return stem_of(path).replace(f"_split-{entities.get('split')}", "")


def _read_fields(path: Path | None) -> dict[str, str]:
    """Return the fields of a JSON sidecar as text, by their names in plain letters."""
    if path is None:
        return {}
    try:
        content = json.loads(read_text(path, any_code_page=True).rstrip() or "{}", strict=False)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"Line {error.lineno} of {path}: this is no valid JSON ({error.msg}). Check it and the "
            "line before: text needs straight double quotes, a number a decimal point, and each "
            "field but the last a comma after it."
        ) from None
    if not isinstance(content, dict):
        raise ValueError(f"Line 1 of {path}: the sidecar has no fields. Put them between {{ }}.")
    return {plain_word(name): str(value) for name, value in content.items() if value is not None}


def _line_frequency(text: str, path: Path | None) -> float | None:
    frequency = as_number(re.sub(r"(?i)\s*hz\s*$", "", text))
    if frequency is not None and frequency > 0:
        return frequency
    if plain_word(text) not in ("", "na"):
        warn(f'The PowerLineFrequency {text!r} in {path} is not used. Write 50, 60 or "n/a".')
    return None


def _table(path: Path, suffix: str) -> Path | None:
    """Return a recording's table, and warn of one that was meant but is not found."""
    found = _sidecar(path, suffix, ".tsv")
    if found is None:
        name = f"{_whole_stem(path)}_{suffix}.tsv"
        start = plain_word(name.removesuffix("s.tsv"))
        for other in sorted(path.parent.iterdir()):
            if plain_word(other.name).startswith(start) and other.suffix.lower() != ".json":
                warn(f"{other} is not read. Save it as a text table with the name {name}.")
    return found


def _sidecar(path: Path, suffix: str, extension: str) -> Path | None:
    found = _bids_path(path).find_matching_sidecar(suffix, extension, on_error="ignore")
    return None if found is None else Path(found)


def _bids_path(path: Path) -> Any:
    return _mne_bids().get_bids_path_from_fname(path.absolute(), check=False)


def _mne_bids() -> ModuleType:
    return import_extra("mne_bids", "bids", "Reading a BIDS dataset")
