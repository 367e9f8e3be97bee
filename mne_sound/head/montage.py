"""Electrode positions for channels as recordings name them."""

import re
from pathlib import Path

import mne
import numpy as np

from .._checks import listing
from .._types import Instance, PathName
from .position_files import read_positions
from .sphere import electrode_positions

_STANDARD = "colin27_1005"
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_LABEL = re.compile(
    r"(?:eeg[\s_:-]*)?(.+?)(?:\s*[-_:]\s*(?:ref|le|re|ar|avg|av|car|[am][12]|a1a2))?[.\s]*"
)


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
