"""The recording's reference electrode: recognising it, and adding it back as a channel."""

import re

import mne
import numpy as np

from .._containers.channels import good_eeg, sub_info
from .._containers.datasets import Dataset, open_dataset, raw_like
from .._containers.scan import spread_pieces
from .._types import Array, Instance
from .caps import biosemi_pins, vertex_labels
from .labels import plain_label
from .sphere import electrode_positions

#: The midline, the mastoids and the ears.
_USUAL_SITE = re.compile(r"[a-z]{1,2}z|[am][12]|tp(9|10)|.*ref.*|nose")
#: The EEG is quiet around the reference. At a usual site, and at any other, at most this
#: share of the channels has quieter neighbours, which have this share of the usual size.
_QUIET_IF_USUAL, _QUIET_ELSEWHERE = (0.7, 1.05), (0.12, 0.78)
_N_NEIGHBOURS = 4
#: Channels whose mean is this far below their size are in the average reference.
_SUMS_TO_ZERO = 1e-3


def flat_reference(dataset: Dataset) -> str | None:
    """Return the one good EEG channel that is all zeros, if it can be the reference."""
    names = good_eeg(dataset.info)
    if len(names) <= _N_NEIGHBOURS:
        return None
    pieces = spread_pieces(dataset, dataset.rows(names))
    levels = np.median(pieces.std(axis=2), axis=0)
    constants = {
        name: constant_of(dataset, name) for name, level in zip(names, levels) if not level
    }
    # EDF and BDF store zero as a small number; a railed input has a large one.
    typical = np.median(levels)
    zero = [name for name, value in constants.items() if value is not None and abs(value) < typical]
    if _sum_to_zero(pieces):
        return None
    # A geodesic net is always recorded against its vertex.
    if vertex := [name for name in vertex_labels(names) if name in zero]:
        return vertex[0]
    if len(zero) != 1:
        return None
    is_usual = bool(_USUAL_SITE.fullmatch(plain_label(zero[0]))) and not biosemi_pins(names)
    positions, known = electrode_positions(sub_info(dataset.info, names))
    if not known.all():
        return zero[0] if is_usual else None
    flat = names.index(zero[0])
    around = _levels_around(levels, positions, flat)
    share, ratio = _QUIET_IF_USUAL if is_usual else _QUIET_ELSEWHERE
    is_quiet = np.mean(around < around[flat]) <= share and around[flat] <= ratio * np.median(levels)
    return zero[0] if is_quiet else None


def constant_of(dataset: Dataset, name: str) -> float | None:
    """Return the one value of a channel, apart from blanked samples, if it is flat."""
    rows, values = dataset.rows([name]), np.empty(0)
    for part in dataset.parts(dataset.info["nchan"]):
        block = np.nan_to_num(dataset.read(rows, *part))
        values = np.union1d(values, block[block != 0])
        if len(values) > 1:
            return None
    return float(values.sum())


def is_average_referenced(dataset: Dataset) -> bool:
    """Tell whether the good EEG channels sum to zero."""
    names = good_eeg(dataset.info)
    return bool(names) and _sum_to_zero(spread_pieces(dataset, dataset.rows(names)))


def check_restorable(dataset: Dataset, name: str) -> None:
    """Refuse to add a reference to data that no longer have it as their zero."""
    if is_average_referenced(dataset):
        raise ValueError(
            f"The reference {name} cannot be restored: the data are in the average reference, "
            "in which it is not zero. Leave the reference out."
        )


def add_reference(inst: Instance, name: str, position: Array | None) -> None:
    """Add a channel of zeros to loaded data."""
    # MNE would move every channel's position unless the reference was digitised.
    places = {channel["ch_name"]: channel["loc"].copy() for channel in inst.info["chs"]}
    with mne.use_log_level("error"):
        inst.add_reference_channels(name)
        if isinstance(inst, mne.BaseEpochs):
            # MNE leaves the trials transposed in memory, and cannot filter them so in place.
            inst.pick(np.arange(inst.info["nchan"]))
    for channel in inst.info["chs"]:
        channel["loc"][:] = places.get(channel["ch_name"], np.nan)
    if position is not None:
        inst.info["chs"][-1]["loc"][:6] = [*position, 0.0, 0.0, 0.0]


def load_with_reference(raw: mne.io.BaseRaw, name: str, position: Array) -> mne.io.BaseRaw:
    """Read a recording into an array with room for the reference, so that it is in memory once."""
    beginning = raw.copy().crop(0, 1 / raw.info["sfreq"]).load_data(verbose="error")
    add_reference(beginning, name, position)
    data = np.zeros((len(beginning.ch_names), raw.n_times))
    for _, samples in open_dataset(raw).parts(len(data)):
        data[:-1, samples] = raw.get_data(start=samples.start, stop=samples.stop)
    return raw_like(raw, data, beginning.info)


def _sum_to_zero(pieces: Array) -> bool:
    return bool(pieces.mean(axis=1).std() < _SUMS_TO_ZERO * pieces.std())


def _levels_around(levels: Array, positions: Array, flat: int) -> Array:
    """Return the size of the EEG in each channel's neighbours, without the flat one."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    distances[:, flat] = np.inf
    np.fill_diagonal(distances, np.inf)
    return np.median(levels[np.argsort(distances, axis=1)[:, :_N_NEIGHBOURS]], axis=1)
