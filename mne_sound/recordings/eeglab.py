"""EEGLAB's trials, each named for the event that it is locked to."""

from collections import Counter
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._containers.events import is_break
from .._types import Array
from .cut_off import check_length, check_size

_HEADER = ("event", "trials", "pnts", "nbchan", "srate", "xmin")
_BYTES_A_SAMPLE = 4


def read_eeglab(path: Path) -> mne.io.BaseRaw | mne.BaseEpochs:
    """Read a ``.set`` file of any MATLAB version, continuous or in trials."""
    header = _read_fields(path, _HEADER)
    if "pnts" not in header:
        raise ValueError("it is a MATLAB file, but contains no EEGLAB dataset")
    n_trials = max(int(header.get("trials", 1)), 1)
    if (data_file := data_file_of(path)) is not None and data_file.is_file():
        n_values = n_trials * int(header["pnts"]) * int(header["nbchan"])
        check_size(path, _BYTES_A_SAMPLE * n_values, data_file)
    if n_trials == 1:
        return mne.io.read_raw_eeglab(path)
    return _read_trials(path, header)


def count_trials(path: Path) -> int:
    """Return the number of trials; 1 for a continuous recording."""
    check_length(path)
    return int(_read_fields(path, ("trials",)).get("trials", 1))


def data_file_of(path: Path) -> Path | None:
    """Return the ``.fdt`` file that a ``.set`` file names, unless it contains the data itself."""
    if not any(one.suffix.lower() == ".fdt" for one in path.parent.iterdir()):
        return None
    data = _read_fields(path, ("data",)).get("data")
    if not isinstance(data, str):
        return None
    # MNE reads a pair of files that were renamed, too.
    return path.parent / data if (path.parent / data).exists() else path.with_suffix(".fdt")


def _read_fields(path: Path, names: tuple[str, ...]) -> dict[str, Any]:
    from pymatreader import read_mat

    content = read_mat(str(path), variable_names=["EEG", *names])
    return {name: value for name, value in content.get("EEG", content).items() if name in names}


def _read_trials(path: Path, header: dict[str, Any]) -> mne.BaseEpochs:
    """MNE would join the names of all markers in a trial. Here they become annotations."""
    n_trials, length, sfreq = int(header["trials"]), int(header["pnts"]), float(header["srate"])
    names, samples = _markers(header.get("event"))
    if not names:
        return mne.io.read_epochs_eeglab(path)
    zeros = length * np.arange(n_trials) - round(float(header["xmin"]) * sfreq)
    counts, trials = Counter(names), samples // length
    labels = []
    for trial, zero in enumerate(zeros):
        own = [index for index in np.flatnonzero(trials == trial) if not is_break(names[index])]
        # Of two markers at time zero, the trigger is the one that more trials have.
        own.sort(key=lambda index: (max(abs(samples[index] - zero), 1), -counts[names[index]]))
        labels.append(names[own[0]] if own else "unknown")
    event_id = {name: code for code, name in enumerate(dict.fromkeys(labels), start=1)}
    events = np.column_stack([zeros, 0 * zeros, [event_id[name] for name in labels]])
    epochs = mne.io.read_epochs_eeglab(path, events, event_id)
    return epochs.set_annotations(mne.Annotations(samples / sfreq, 0.0, names), verbose="error")


def _markers(events: Any) -> tuple[list[str], Array]:
    """Return the name of each marker, and its sample in the trials laid end to end."""
    if not isinstance(events, dict) or "latency" not in events:
        return [], np.empty(0, dtype=int)
    kinds, latencies = (np.atleast_1d(np.array(events[key], object)) for key in ("type", "latency"))
    names = [f"{kind:.12g}" if isinstance(kind, float) else str(kind) for kind in kinds]
    return names, np.round(latencies.astype(float)).astype(int) - 1
