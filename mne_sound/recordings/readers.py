"""Opening a recording, and giving it positions and bad channels."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from .._checks import listing
from .._containers.channels import match_names
from .._files import existing_path
from .._types import Instance
from ..head.matlab import read_channel_list
from ..head.montage import place_channels, plain_label

if TYPE_CHECKING:
    from ..study.settings import Settings

_ENDING = re.compile(r"([-_](epo|ave|raw|eeg|meg))?\.(fif\.gz|cdt\.\w+|\w+)$", re.IGNORECASE)


def stem_of(path: Path) -> str:
    """Return a file's name without its extension and MNE's or BIDS's suffix."""
    return _ENDING.sub("", path.name) or path.stem


def read_recording(path: Path) -> Instance:
    """Return the Raw or Epochs in a file, unloaded where possible, or its averages."""
    path = existing_path(path, "recording")
    name = path.name.lower()
    readers: list[Callable[..., Instance]] = [mne.io.read_raw]
    if name.endswith((".fif", ".fif.gz")):
        readers = [mne.io.read_raw_fif, _read_epochs, _read_averages]
    elif name.endswith(".set"):
        readers.append(mne.io.read_epochs_eeglab)
    errors = []
    for read in readers:
        try:
            return read(path, verbose="error")
        # Readers fail in every way on a file that is not theirs.
        except Exception as error:
            errors.append(error)
    reason = str(errors[0]).split("\n")[0].split(". ")[0] or type(errors[0]).__name__
    raise ValueError(
        f"MNE cannot read {path} ({reason}). Give a whole recording, epochs or averages."
    ) from errors[0]


def prepare(inst: Instance, settings: "Settings") -> list[str]:
    """Set positions and bad channels in place, and return what the user should know."""
    try:
        notes = place_channels(inst, settings.montage)
    except ValueError as error:
        # A forward model makes positions unnecessary, unless a montage was asked for.
        if settings.montage is not None:
            raise
        if settings.forward is None:
            raise ValueError(f"{error} Use --montage.") from None
        notes = []
    bads = _channel_names(settings.bads, inst.ch_names)
    inst.info["bads"] = list(dict.fromkeys([*inst.info["bads"], *bads]))
    return notes + [f"Marked as bad: {listing(bads)}."] * bool(bads)


def _channel_names(given: Sequence[str], ch_names: list[str]) -> list[str]:
    """Return the data's own spelling of names, lists with commas, or files of names."""
    spelling = {plain_label(name): name for name in ch_names} | {name: name for name in ch_names}
    names: list[str] = []
    for item in given:
        if item in spelling:
            names.append(item)
        else:
            names += (
                read_channel_list(item)
                if Path(item).is_file()
                else [part.strip() for part in item.split(",") if part.strip()]
            )
    names = [spelling.get(name, spelling.get(plain_label(name), name)) for name in names]
    match_names(
        names,
        ch_names,
        "the recording",
        f"It has {listing(ch_names, 8)}. Correct the bad channels.",
    )
    return names


def _read_epochs(path: Path, verbose: str) -> mne.BaseEpochs:
    return mne.read_epochs(path, proj=False, preload=False, verbose=verbose)


def _read_averages(path: Path, verbose: str) -> list[mne.Evoked]:
    averages = [
        one for one in mne.read_evokeds(path, proj=False, verbose=verbose) if one.kind == "average"
    ]
    if not averages:
        raise ValueError("it holds no averages")
    return averages
