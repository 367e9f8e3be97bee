"""Electrode positions for channels as recordings name them."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np

from .._checks import listing
from .._types import Array, Instance, PathName
from .caps import (
    NETS,
    biosemi_cap,
    biosemi_electrodes,
    biosemi_pins,
    net_size,
    numbered_inputs,
    vertex_labels,
)
from .labels import plain_label
from .orientation import STANDARD, oriented, position_among
from .position_files import read_oriented
from .sphere import electrode_positions

Montage: TypeAlias = PathName | mne.channels.DigMontage | None
#: Fewer electrodes may all lie in one patch, which says little about the head.
_LEAST_TO_ORIENT = 8
#: Two labels with positions this near mean one electrode, in m.
_SAME_PLACE = 0.003


def set_positions(inst: Instance, montage: Montage = None) -> list[str]:
    """Give EEG channels positions, in place, whatever their letter case and labels.

    Old names (T3, T4, T5, T6) and labels such as ``EEG Fp1-REF`` are recognised, as are
    BioSemi's plugs (A1 to B32) with their cap's montage, and any name of a geodesic net's vertex.
    Channels keep their names. Positions with other axes are oriented by the names.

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
    unplaced, notes = _apply_montage(inst, montage)
    for note in notes:
        mne.utils.logger.info(note)
    return unplaced


def _apply_montage(inst: Instance, montage: Montage) -> tuple[list[str], list[str]]:
    """Return the channels that stay without a position, and what was done to the others."""
    opened, notes = _open_montage(montage)
    eeg = _eeg_names(inst.info)
    plugs = _plugged_electrodes(eeg, opened, montage)
    if (
        (size := net_size(eeg))
        and _built_in(montage)
        and net_size(opened.ch_names) not in (size, None)
    ):
        raise ValueError(
            f"The labels are those of a geodesic net of {size} electrodes, and {montage} has "
            f"the same ones in other places. Use the montage {NETS[size]}, or the net's own file."
        )
    _set_places(inst, opened, plugs)
    if told := [f"{name} is {one}" for name, one in plugs.items() if name != one]:
        notes.append(f"The labels are BioSemi's plugs: {listing(told, 64)}.")
    # The fiducials or the frame of a user's own positions may be wrong.
    if opened is montage or Path(str(montage or STANDARD)).expanduser().is_file():
        notes += _orient(inst, "the montage", only_changes=True)
    notes += _place_vertex(inst.info)
    return _unplaced(inst.info), notes


def _plugged_electrodes(
    eeg: list[str], opened: mne.channels.DigMontage, montage: Montage
) -> dict[str, str]:
    """Return the montage's electrode for each label of a BioSemi plug, or refuse the montage."""
    cap = biosemi_cap(eeg)
    if cap is None:
        return {}
    if opened.ch_names == mne.channels.make_standard_montage(cap).ch_names:
        return biosemi_electrodes(eeg, cap)
    own = {pin: name for name, pin in biosemi_pins(opened.ch_names).items()}
    pins = biosemi_pins(eeg)
    if own and not _built_in(montage):
        return {name: own[pin] for name, pin in pins.items() if pin in own}
    first, last = min(pins, key=pins.__getitem__), max(pins, key=pins.__getitem__)
    raise ValueError(
        f"The labels {first} to {last} are BioSemi's plugs, whose places depend on the cap. If it "
        f"is the standard one of this size, give the montage {cap}. Otherwise give a position "
        "file with these labels, or rename the channels for their electrodes."
    )


def _place_vertex(info: mne.Info) -> list[str]:
    """Give a geodesic net's vertex its position, if it lacks one under its name."""
    places = _eeg_places(info)
    labels = vertex_labels(_eeg_names(info))
    if not labels or any(name in places for name in labels):
        return []
    position = position_among(places, labels[0])
    if position is None:
        return []
    info["chs"][info.ch_names.index(labels[0])]["loc"][:6] = [*position, 0.0, 0.0, 0.0]
    return [f"{labels[0]} is the net's vertex."]


def _set_places(
    inst: Instance, montage: mne.channels.DigMontage, electrodes: Mapping[str, str] | None = None
) -> None:
    found = montage.get_positions()
    places = found.pop("ch_pos")
    eeg, electrodes = _eeg_names(inst.info), electrodes or {}
    matched = {name: _look_up(places, electrodes.get(name, name)) for name in eeg}
    if not electrodes and not numbered_inputs(places):
        matched |= dict.fromkeys(numbered_inputs(eeg))
    vertex, own = vertex_labels(eeg), vertex_labels(places)
    if vertex and own and all(matched[name] is None for name in vertex):
        matched[vertex[0]] = places[own[0]]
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


def place_channels(inst: Instance, montage: str | None) -> list[str]:
    """Make sure that all EEG channels have positions in the head's frame, and say what that took.

    Amplifiers call every input EEG, so one that stays without a position is retyped.
    """
    n_eeg = len(_eeg_names(inst.info))
    if not n_eeg:
        return []
    if montage is None and len(_unplaced(inst.info)) <= n_eeg / 2:
        notes = _orient(inst, "the recording") + _place_vertex(inst.info)
        unplaced = _unplaced(inst.info)
    else:
        unplaced, notes = _apply_montage(inst, montage)
        if montage is None:
            notes.append("There are no electrode positions: the standard 10-05 positions are used.")
        else:
            notes.insert(0, f"Electrode positions are from the montage {montage}.")
    if unplaced:
        inst.set_channel_types(dict.fromkeys(unplaced, "misc"), on_unit_change="ignore")
        notes.append(f"Not cleaned as EEG, having no position: {listing(unplaced)}.")
    return notes


def position_of(name: str, info: mne.Info, montage: str | None = None) -> Array | None:
    """Return the position of an electrode that the data lack: the montage's, or by its name."""
    if montage is not None:
        opened = mne.channels.transform_to_head(_open_montage(montage)[0])
        plugs = _plugged_electrodes([*_eeg_names(info), name], opened, montage)
        place = _look_up(opened.get_positions()["ch_pos"], plugs.get(name, name))
        if place is not None:
            return place
    return position_among(_eeg_places(info), name)


def channel_at(position: Array, info: mne.Info) -> str | None:
    """Return the EEG channel that lies at a position, if any."""
    places = _eeg_places(info)
    near = (name for name, at in places.items() if np.linalg.norm(at - position) < _SAME_PLACE)
    return next(near, None)


def _orient(inst: Instance, source: str, only_changes: bool = False) -> list[str]:
    """Bring the positions that the data have into the head's frame."""
    places = _eeg_places(inst.info)
    if len(places) < _LEAST_TO_ORIENT:
        return []
    turned, notes = oriented(places, source)
    if all(np.array_equal(turned[name], place) for name, place in places.items()):
        return [] if only_changes else notes
    _set_places(inst, mne.channels.make_dig_montage(turned, coord_frame="head"))
    return notes


def _eeg_names(info: mne.Info) -> list[str]:
    return [name for name, kind in zip(info.ch_names, info.get_channel_types()) if kind == "eeg"]


def _unplaced(info: mne.Info) -> list[str]:
    places = _eeg_places(info)
    return [name for name in _eeg_names(info) if name not in places]


def _eeg_places(info: mne.Info) -> dict[str, Array]:
    positions, known = electrode_positions(info)
    rows = np.flatnonzero(known & (np.array(info.get_channel_types()) == "eeg"))
    return {info.ch_names[row]: positions[row] for row in rows}


def _look_up(places: dict[str, Array], name: str) -> Array | None:
    if name in places:
        return places[name]
    label = plain_label(name)
    alike = [one for one in places if plain_label(one) == label]
    # A montage's own spelling wins over a name that merely reduces to the same.
    alike.sort(key=lambda one: one.casefold() != label)
    return places[alike[0]] if alike else None


def _built_in(montage: Montage) -> str | None:
    """Return MNE's name for a built-in montage."""
    names = {name.casefold(): name for name in mne.channels.get_builtin_montages()}
    key = str(STANDARD if montage is None else montage).strip().casefold()
    return names.get(key.replace("standard_", "colin27_"))


def _open_montage(montage: Montage) -> tuple[mne.channels.DigMontage, list[str]]:
    if isinstance(montage, mne.channels.DigMontage):
        return montage, []
    if name := _built_in(montage):
        return mne.channels.make_standard_montage(name), []
    if not Path(str(montage)).expanduser().exists():
        raise ValueError(
            f"The montage {str(montage)!r} is neither a file nor built in. Use one of "
            f"{listing(mne.channels.get_builtin_montages(), 50)}."
        )
    return read_oriented(str(montage))
