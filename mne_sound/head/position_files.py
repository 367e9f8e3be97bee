"""Files of electrode positions, as people have them."""

import csv
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from .._algorithms.sphere import fit_sphere
from .._files import existing_path, read_text
from .._types import Array, PathName

_TABLES = (".csv", ".tsv", ".txt")
_HEAD_RADIUS = 0.095
_FIDUCIALS = {
    "nasion": ("nasion", "nas", "fidnz"),
    "lpa": ("lpa", "fidt9"),
    "rpa": ("rpa", "fidt10"),
}


def read_positions(fname: PathName) -> mne.channels.DigMontage:
    """Read electrode positions, in any encoding and with any line ends.

    Parameters
    ----------
    fname : path-like
        A table (``.csv``, ``.tsv``, ``.txt``) of name, x, y and z, with x to the right,
        y to the nose and z up, in m, cm or mm or on a unit sphere. Other formats go to
        :func:`mne.channels.read_custom_montage`.

    Returns
    -------
    montage : mne.channels.DigMontage
        The positions, in metres.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from mne_sound import read_positions
    >>> rows = ["Cz;0;0;90", "T7;-90;0;0", "T8;90;0;0", "Fpz;0;90;0", "Oz;0;-90;0"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cap.csv")
    ...     _ = path.write_text(chr(10).join(rows), encoding="utf-16")
    ...     read_positions(path).get_positions()["ch_pos"]["Cz"]
    array([0.  , 0.  , 0.09])
    """
    path = existing_path(fname, "position file")
    if path.name.lower().endswith((".fif", ".fif.gz")):
        return mne.channels.read_dig_fif(path, verbose="error")
    text = read_text(path)
    lines = [line.strip() for line in text.splitlines()]
    if path.suffix.lower() in _TABLES and not re.search(r"\btheta\b", text, re.IGNORECASE):
        return _read_table(lines, path)
    with tempfile.TemporaryDirectory() as folder:
        tidy = Path(folder, "positions" + path.suffix.lower())
        tidy.write_text("".join(f"{line}\n" for line in lines if line), encoding="utf-8")
        try:
            return mne.channels.read_custom_montage(tidy, verbose="error")
        except Exception as error:
            raise ValueError(
                f"MNE cannot read the positions in {path} ({error}). Give a table of "
                "name, x, y and z as .csv or .tsv."
            ) from error


def _read_table(lines: Sequence[str], path: Path) -> mne.channels.DigMontage:
    rows = [
        (number, line)
        for number, line in enumerate(lines, start=1)
        if line.strip(" \t,;|") and not line.startswith(("#", "%"))
    ]
    separator = next(
        (mark for mark in "\t;|," if sum(mark in line for _, line in rows) > len(rows) / 2), " "
    )
    places: dict[str, Array] = {}
    columns, width = [0, 1, 2, 3], 0
    for number, line in rows:
        cells = [
            cell.strip().strip("'")
            for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
        header = [re.sub(r"\W.*", "", cell.casefold()) for cell in cells]
        if {"x", "y", "z"} <= set(header):
            columns, width = [_name_column(header), *map(header.index, "xyz")], len(cells)
            continue
        numbers = [_as_number(cell) for cell in cells]
        if not (places or width) and np.isfinite(numbers).sum() < 2:
            continue  # A title above the table.
        # More cells than columns are a sign of decimal commas between commas.
        is_whole = max(columns) < len(cells) and not any(cells[width or 5 :])
        if is_whole and all(cells[column].casefold() == "n/a" for column in columns[1:]):
            continue
        name, place = (
            (cells[columns[0]], np.array(numbers)[columns[1:]]) if is_whole else ("", np.zeros(3))
        )
        if not name or not np.isfinite(place).all() or name.casefold() in map(str.casefold, places):
            raise ValueError(
                f"Line {number} of {path} ({line!r}) is not a new name with three "
                "numbers. Give one row of name, x, y and z for each electrode."
            )
        places[name] = place
    return _as_montage(places, path)


def _name_column(header: list[str]) -> int:
    named = [at for at, cell in enumerate(header) if re.search("name|label|chan|electrode", cell)]
    others = [at for at, cell in enumerate(header) if cell not in ("x", "y", "z")]
    return (named or others or [len(header)])[0]


def _as_number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return np.nan


def _as_montage(places: dict[str, Array], path: Path) -> mne.channels.DigMontage:
    fitted = fit_sphere(np.array(list(places.values()))) if len(places) >= 4 else None
    if fitted is None:
        raise ValueError(
            f"{path} does not hold four or more positions in three dimensions. Give a table of "
            "name, x, y and z."
        )
    radius = fitted[1]
    unit = next(
        (unit for unit in (1.0, 1e-2, 1e-3) if 0.04 < radius * unit < 0.15), _HEAD_RADIUS / radius
    )
    places = {name: place * unit for name, place in places.items()}
    marks = {
        mark: name
        for name in places
        for mark, spellings in _FIDUCIALS.items()
        if name.casefold() in spellings
    }
    if len(marks) < len(_FIDUCIALS):
        return mne.channels.make_dig_montage(places, coord_frame="head")
    fiducials = {mark: places.pop(name) for mark, name in marks.items()}
    return mne.channels.make_dig_montage(places, **fiducials)
