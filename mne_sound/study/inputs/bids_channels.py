"""Types, bad marks and positions from ``channels.tsv`` and ``electrodes.tsv``."""

import re
from pathlib import Path
from typing import TypeVar

import mne
import numpy as np

from ..._checks import listing, warn
from ..._tables import Table, plain_word, read_table
from ..._types import Instance
from ...head.labels import plain_label

Value = TypeVar("Value")

_TYPES = {
    **{kind: kind for kind in ("eeg", "eog", "ecg", "emg", "ecog", "seeg", "dbs", "resp", "gsr")},
    **dict.fromkeys(("veog", "heog"), "eog"),
    **dict.fromkeys(("trig", "trigger", "stim"), "stim"),
    **dict.fromkeys(("misc", "other", "audio", "ppg", "sysclock", "adc", "dac", "pd"), "misc"),
    **dict.fromkeys(("eyegaze", "pupil"), "misc"),
    "ekg": "ecg",
    "temp": "temperature",
}
#: These say less than the recording's own types.
_KEPT_TYPES = re.compile(r"meg.*|hlu|ref")
_IS_BAD = {"good": False, "ok": False, "bad": True}
_LIKE_STATUS = re.compile(r"(is)?bads?(channels?)?|reject(ed)?|excluded?")
#: MNE makes this channel from the markers of some formats.
_MADE_BY_MNE = "STI 014"
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
#: In these systems x points to the nose, and y to the left.
_NOSE_FIRST = ("ctf", "4dbti", "kityokogawa", "eeglab", "eeglabhj")


def set_channels(inst: Instance, path: Path) -> None:
    """Give the channels the types and the status of their rows, which may come in any order."""
    table = read_table(path, ["name"])
    names = _channels_by_line(table, inst.ch_names)
    if table.rows and _MADE_BY_MNE in inst.ch_names and _MADE_BY_MNE not in names.values():
        inst.drop_channels(_MADE_BY_MNE)
    is_bad = _status(table)
    _check_complete(table, names, inst.ch_names, is_bad)
    types = _one_for_each(table, names, _types(table), "type")
    inst.set_channel_types(types, on_unit_change="ignore", verbose="error")
    marks = dict.fromkeys(inst.info["bads"], True) | _one_for_each(table, names, is_bad, "status")
    inst.info["bads"] = [name for name in inst.ch_names if marks.get(name)]


def set_electrodes(inst: Instance, path: Path, system: str, unit: str) -> None:
    """Give the EEG channels their positions. Other axes and units are found later, by the names."""
    table = read_table(path, ["name", "x", "y", "z"])
    axes = [table.numbers(axis) for axis in "xyz"]
    points = {
        line: tuple(axis[line] for axis in axes)
        for line in table.rows
        if all(line in axis for axis in axes)
    }
    eeg = [name for name, kind in zip(inst.ch_names, inst.get_channel_types()) if kind == "eeg"]
    found = _one_for_each(table, _channels_by_line(table, eeg), points, "position")
    lacking = [name for name in eeg if name not in found]
    if points and set(lacking) - set(inst.info["bads"]):
        warn(f"{path} has no position for {listing(lacking)}. Add any that were measured.")
    if not found:
        return
    if plain_word(system) in _NOSE_FIRST:
        found = {name: (-y, x, z) for name, (x, y, z) in found.items()}
    places = {name: _METRES.get(plain_word(unit), 1.0) * np.array(at) for name, at in found.items()}
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    inst.set_montage(montage, on_missing="ignore", verbose="error")


def _channels_by_line(table: Table, ch_names: list[str]) -> dict[int, str]:
    """Return the channel that a row names, in its own spelling or in one that no other has."""
    typed = table.texts("name")
    others = [name for name in ch_names if name not in typed.values()]
    names = {}
    for line, text in typed.items():
        alike = [text] if text in ch_names else [one for one in others if _is_alike(one, text)]
        if len(alike) == 1:
            names[line] = alike[0]
    return names


def _is_alike(first: str, second: str) -> bool:
    return plain_label(first).replace(" ", "") == plain_label(second).replace(" ", "")


def _check_complete(
    table: Table, names: dict[int, str], ch_names: list[str], is_bad: dict[int, bool]
) -> None:
    """Refuse a bad mark that may have missed its channel, and warn of any other stray row."""
    strays = [line for line in table.rows if line not in names]
    unlisted = [name for name in ch_names if name not in names.values()]
    if strays:
        line = next((line for line in strays if is_bad.get(line)), strays[0])
        text = f"the recording has no channel {table.texts('name').get(line, '')!r}."
        if not unlisted:
            warn(table.about(line, f"{text} Remove the row."))
            return
        text += f" Spell it as the recording does; no row names {listing(unlisted)}."
        if is_bad.get(line):
            raise table.error(line, text)
        warn(table.about(line, text))
    elif unlisted:
        warn(f"{table.path} has no row for {listing(unlisted)}. Add one with type and status.")


def _types(table: Table) -> dict[int, str]:
    types = {}
    unknown: dict[str, int] = {}
    for line, text in table.texts(table.heading("type", "channel_type")).items():
        word = plain_word(text)
        if not _KEPT_TYPES.fullmatch(word):
            types[line] = _TYPES.get(word, "misc")
            if word not in _TYPES:
                unknown.setdefault(text, line)
    for text, line in unknown.items():
        fix = "Write EEG, EOG, ECG, EMG, TRIG or MISC."
        warn(table.about(line, f"the type {text!r} is not known, and counts as MISC. {fix}"))
    return types


def _status(table: Table) -> dict[int, bool]:
    """Return for each line that has a status whether it is bad."""
    is_bad = {}
    for line, text in table.texts("status").items():
        if plain_word(text) not in _IS_BAD or "?" in text:
            raise table.error(line, f"the status is {text!r}. Write good, bad or n/a.")
        is_bad[line] = _IS_BAD[plain_word(text)]
    for heading in table.headings:
        is_flag = _LIKE_STATUS.fullmatch(plain_word(heading))
        for line, text in table.texts(heading).items():
            if line not in is_bad and (is_flag or plain_word(text) == "bad"):
                fix = "Write good or bad in a column 'status'."
                warn(table.about(line, f"{text!r} under {heading!r} marks no channel. {fix}"))
                break
    return is_bad


def _one_for_each(
    table: Table, names: dict[int, str], values: dict[int, Value], what: str
) -> dict[str, Value]:
    """Return the values by channel, unless two rows disagree."""
    found: dict[str, Value] = {}
    for line, value in values.items():
        if line in names and found.setdefault(names[line], value) != value:
            raise table.error(line, f"an earlier row gives {names[line]} another {what}. Keep one.")
    return found
