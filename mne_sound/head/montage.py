"""Electrode positions for channels as recordings name them."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from .._algorithms.sphere import fit_sphere
from .._checks import listing
from .._files import existing_path, read_text
from .._types import Array, Instance, PathName
from .sphere import electrode_positions

_STANDARD = "colin27_1005"
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_LABEL = re.compile(
    r"(?:eeg[\s_:-]*)?(.+?)(?:\s*[-_:]\s*(?:ref|le|re|ar|avg|av|car|[am][12]|a1a2))?[.\s]*"
)
_TABLES = (".csv", ".tsv", ".txt")
_FIDUCIALS = {
    "nasion": ("nasion", "nas", "fidnz"),
    "lpa": ("lpa", "fidt9"),
    "rpa": ("rpa", "fidt10"),
}
_HEAD_RADIUS = 0.095


def set_positions(
    inst: Instance, montage: str | PathName | mne.channels.DigMontage | None = None
) -> list[str]:
    """Give EEG channels positions, in place, whatever their letter case and labels.

    Old names (T3, T4, T5, T6) and labels such as ``EEG Fp1-REF`` are recognised.
    Channels keep their names.

    Parameters
    ----------
    inst : Raw, Epochs or Evoked
        The data.
    montage : str, path-like, mne.channels.DigMontage or None
        A built-in montage, a file of positions, or None for the standard 10-05 names.

    Returns
    -------
    unplaced : list of str
        The EEG channels that the montage does not know. They are left without a
        position.

    Examples
    --------
    >>> import mne, numpy as np
    >>> from mne_sound import set_positions
    >>> info = mne.create_info(["EEG FP1-REF", "T3", "cz", "O2", "Aux"], 1000.0, "eeg")
    >>> set_positions(mne.EvokedArray(np.zeros((5, 1)), info))
    ['Aux']
    """
    found = _open_montage(montage).get_positions()
    places = found.pop("ch_pos")
    # A montage's own spelling wins over a name that merely reduces to the same.
    known = {plain_label(name): place for name, place in places.items()}
    known |= {
        plain_label(name): place
        for name, place in places.items()
        if name.casefold() == plain_label(name)
    }
    eeg = [name for name, kind in zip(inst.ch_names, inst.get_channel_types()) if kind == "eeg"]
    matched = {name: places.get(name, known.get(plain_label(name))) for name in eeg}
    placed = {name: place for name, place in matched.items() if place is not None}
    if len(placed) < max(len(eeg) / 2, 1):
        raise ValueError(
            f"Only {len(placed)} of {len(eeg)} EEG channels have a position in the montage; "
            f"unknown are {listing(name for name in eeg if name not in placed)}. Give "
            "the montage or the position file of this cap."
        )
    inst.set_montage(
        mne.channels.make_dig_montage(placed, **found), on_missing="ignore", verbose="error"
    )
    return [name for name in eeg if name not in placed]


def place_channels(inst: Instance, montage: str | None) -> list[str]:
    """Make sure that all EEG channels have positions, and say what that took.

    Amplifiers call every input EEG, so one that stays without a position is retyped.
    """
    is_eeg, has_position = (
        np.array(inst.get_channel_types()) == "eeg",
        electrode_positions(inst.info)[1],
    )
    unplaced, notes = np.array(inst.ch_names)[is_eeg & ~has_position].tolist(), []
    if is_eeg.any() and (montage is not None or len(unplaced) > is_eeg.sum() / 2):
        unplaced = set_positions(inst, montage)
        notes.append(
            "There are no electrode positions: the standard 10-05 positions are used."
            if montage is None
            else f"Electrode positions are from the montage {montage}."
        )
    if unplaced:
        kinds = {name: re.search("eog|emg|ecg", name.lower()) for name in unplaced}
        inst.set_channel_types(
            {name: found[0] if found else "misc" for name, found in kinds.items()},
            on_unit_change="ignore",
        )
        notes.append(f"Not cleaned as EEG, having no position: {listing(unplaced)}.")
    return notes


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


def _open_montage(
    montage: str | PathName | mne.channels.DigMontage | None,
) -> mne.channels.DigMontage:
    if isinstance(montage, mne.channels.DigMontage):
        return montage
    built_in = {name.casefold(): name for name in mne.channels.get_builtin_montages()}
    key = (
        str(_STANDARD if montage is None else montage)
        .strip()
        .casefold()
        .replace("standard_", "colin27_")
    )
    if key in built_in:
        return mne.channels.make_standard_montage(built_in[key])
    if not Path(str(montage)).expanduser().exists():
        raise ValueError(
            f"The montage {str(montage)!r} is neither a file nor built in. Use one of "
            f"{listing(built_in.values(), 50)}."
        )
    return read_positions(str(montage))


def plain_label(name: str) -> str:
    """Reduce a label to its electrode: ``EEG T3-REF`` becomes ``t7``."""
    label = _LABEL.fullmatch(name.strip().casefold())
    electrode = label[1] if label else name
    return _OLD_NAMES.get(electrode, electrode)


def _read_table(lines: Sequence[str], path: Path) -> mne.channels.DigMontage:
    places: dict[str, Array] = {}
    columns = [0, 1, 2, 3]
    for number, line in enumerate(lines, start=1):
        separator = next((mark for mark in "\t;|," if mark in line), None)
        cells = [cell.strip().strip("'\"").strip() for cell in line.split(separator)]
        if not any(cells) or line.startswith(("#", "%")):
            continue
        header = [re.sub(r"\W.*", "", cell.casefold()) for cell in cells]
        if {"x", "y", "z"} <= set(header):
            labels = [
                at for at, cell in enumerate(header) if re.search("name|label|chan|electrode", cell)
            ]
            others = [at for at, cell in enumerate(header) if cell not in ("x", "y", "z")]
            columns = [(labels or others or [len(cells)])[0], *map(header.index, "xyz")]
            continue
        try:
            name, *numbers = (cells[column] for column in columns)
            if all(cell.casefold() == "n/a" for cell in numbers):
                continue
            place = np.array([float(cell.replace(",", ".").replace("−", "-")) for cell in numbers])
            is_valid = (
                bool(name)
                and np.isfinite(place).all()
                and (separator != "," or columns != [0, 1, 2, 3] or len(cells) < 7)
            )
        except (IndexError, ValueError):
            if not places and len([cell for cell in cells if cell]) < 4:
                continue  # A title above the table.
            is_valid = False
        if not is_valid or name.casefold() in map(str.casefold, places):
            raise ValueError(
                f"Line {number} of {path} ({line!r}) is not a new name with three "
                "numbers. Give one row of name, x, y and z for each electrode."
            )
        places[name] = place
    return _as_montage(places, path)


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
