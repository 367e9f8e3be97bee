"""Reading the EEG recordings of a BIDS dataset, and writing back a derivative."""

import json
from pathlib import Path
from types import ModuleType

import mne

from .._checks import import_extra
from .._files import replacing
from .._version import __version__
from ..recordings.readers import stem_of, with_warnings
from .destination import Destination

_DESCRIPTION = "dataset_description.json"
_EXTENSIONS = (".vhdr", ".edf", ".bdf", ".set", ".fif")


def is_bids_root(path: Path) -> bool:
    """Tell a BIDS dataset from a recording that is a folder."""
    return (path / _DESCRIPTION).is_file()


def find_recordings(root: Path, out: Path) -> dict[Path, Destination]:
    """Return each EEG recording with its place in the derivative at ``out``."""
    _mne_bids()
    if out.resolve() == root.resolve():
        raise ValueError(
            "Results cannot go into the BIDS root itself. Use --out "
            f"{root / 'derivatives' / 'mne-sound'}."
        )
    paths = sorted(
        path
        for pattern in ("sub-*/eeg", "sub-*/ses-*/eeg")
        for path in root.glob(f"{pattern}/sub-*_eeg.*")
        if path.suffix.lower() in _EXTENSIONS
    )
    if not paths:
        raise ValueError(f"The BIDS dataset {root} holds no EEG recordings. Check the folder.")
    return {
        path: Destination(out / path.parent.relative_to(root), stem_of(path), bids=True)
        for path in paths
    }


def read_bids_recording(path: Path) -> mne.io.BaseRaw:
    """Read a recording with the events, channel types, bads and positions beside it."""
    mne_bids = _mne_bids()
    place = mne_bids.get_bids_path_from_fname(path.absolute())
    return with_warnings(lambda _: mne_bids.read_raw_bids(place), path)


def describe_derivative(out: Path) -> None:
    """Write the description that makes ``out`` a BIDS derivative, unless it has one."""
    if not (out / _DESCRIPTION).exists():
        content = {
            "Name": "mne-sound",
            "BIDSVersion": "1.9.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "mne-sound", "Version": __version__}],
        }
        with replacing(out / _DESCRIPTION, overwrite=False) as path:
            path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def _mne_bids() -> ModuleType:
    return import_extra("mne_bids", "bids", "Reading a BIDS dataset")
