"""Choosing channels, matching them by name, and reading their projectors."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from .._algorithms.linalg import orthonormalize
from .._checks import listing
from .._types import Array

SENSOR_TYPES = ("eeg", "mag", "grad")
#: The channels that a pulse, a drift or line noise can disturb.
SIGNAL_TYPES = (*SENSOR_TYPES, "eog", "ecg", "emg")
MAX_CHANNELS = 1024
MIN_CHANNELS = 4


def pick_names(
    info: mne.Info, picks: Any, default_types: Collection[str] = SENSOR_TYPES
) -> list[str]:
    """Return the names that ``picks`` selects, bad channels included."""
    # MNE would refuse a list of types if a channel is called "eog".
    if isinstance(picks, tuple) and picks and set(picks) <= set(SIGNAL_TYPES):
        picks, default_types = None, picks
    # Asking MNE takes a copy of the info, which is most of a measure's time.
    if isinstance(picks, list) and 0 < len(picks) == len(set(picks) & set(info.ch_names)):
        return list(picks)
    if picks is not None:
        blank = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
        return list(blank.pick(picks, verbose="error").ch_names)
    types = info.get_channel_types()
    names = [name for name, kind in zip(info.ch_names, types) if kind in default_types]
    if not names:
        raise ValueError(
            f"There are no {' or '.join(default_types)} channels to work on; the data "
            f"have {listing(sorted(set(types)))}. Set the types with "
            "inst.set_channel_types()."
        )
    return names


def good_eeg(info: mne.Info) -> list[str]:
    """Return the EEG channels that are not marked bad."""
    named = zip(info.ch_names, info.get_channel_types())
    return [name for name, kind in named if kind == "eeg" and name not in info["bads"]]


def is_bad(info: mne.Info, names: Sequence[str]) -> Array:
    """Mark the names that are among the bads."""
    bads = set(info["bads"])
    return np.array([name in bads for name in names], dtype=bool)


def match_names(wanted: Sequence[str], available: Sequence[str], holder: str, fix: str) -> Array:
    """Return where each wanted name is, or say which ones ``holder`` lacks."""
    if list(wanted) == list(available):
        return np.arange(len(wanted))
    index = {name: row for row, name in enumerate(available)}
    missing = [name for name in wanted if name not in index]
    if missing:
        folded = {name.casefold(): name for name in available}
        twins = [
            f"{name} as {folded[name.casefold()]}" for name in missing if name.casefold() in folded
        ]
        if twins:
            fix = f"It has {listing(twins, 3)}: the letter case differs. Use rename_channels()."
        raise ValueError(f"Channels missing from {holder}: {listing(missing, 30)}. {fix}")
    return np.array([index[name] for name in wanted], dtype=int)


def sub_info(info: mne.Info, names: Sequence[str]) -> mne.Info:
    """Return a copy of ``info`` with only these channels."""
    if list(names) == info.ch_names:
        return info.copy()
    rows = match_names(names, info.ch_names, "the data", "Pick channels that exist.")
    return mne.pick_info(info, rows, verbose="error")


def changed_info(info: mne.Info, **entries: Any) -> mne.Info:
    """Return a copy with entries, in their JSON form, that MNE has no setter for."""
    return mne.Info.from_json_dict(info.to_json_dict() | entries)


def eeg_info(channels: mne.Info, sfreq: float) -> mne.Info:
    """Return a fresh info with only the names and positions of some EEG channels."""
    places = {channel["ch_name"]: channel["loc"][:3].copy() for channel in channels["chs"]}
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    return mne.create_info(channels.ch_names, sfreq, "eeg").set_montage(montage, verbose="error")


def check_channel_limit(types: Array) -> None:
    """Refuse more channels than dense covariances suit."""
    for kind, count in zip(*np.unique(types, return_counts=True)):
        if count > MAX_CHANNELS:
            raise ValueError(
                f"The data have {count} {kind} channels, and the limit is "
                f"{MAX_CHANNELS} of one type. Select fewer with picks."
            )


def check_enough_channels(n_good: int, least: int = MIN_CHANNELS) -> None:
    """Refuse fewer channels than a spatial filter needs."""
    if n_good < least:
        raise ValueError(
            f"Too few channels: {n_good} are neither bad nor flat, and a spatial "
            f"filter needs at least {least}. Pick more, or check info['bads'] and the signal of "
            "all data that are given, such as a sham."
        )


def is_average_reference(projection: mne.Projection) -> bool:
    """Tell MNE's average-reference projector from others."""
    description = projection["desc"]
    is_named = description.startswith("Average") and description.endswith("reference")
    return projection["kind"] == FIFF.FIFFV_PROJ_ITEM_EEG_AVREF or is_named


def active_projectors(info: mne.Info) -> list[mne.Projection]:
    """Return the projectors already applied, other than the average reference."""
    return [p for p in info["projs"] if p["active"] and not is_average_reference(p)]


def projector_key(info: mne.Info) -> tuple[Hashable, ...]:
    """Return a value that is equal for infos with the same applied projectors."""
    return tuple(
        (is_average_reference(p), *p["data"]["col_names"], np.asarray(p["data"]["data"]).tobytes())
        for p in info["projs"]
        if p["active"]
    )


def projection_vectors(projs: Sequence[mne.Projection], names: Sequence[str]) -> Array:
    """Return the vectors of projectors in columns, with zeros for other channels."""
    columns = [np.zeros((len(names), 0))]
    for projection in projs:
        data = projection["data"]
        padded = np.vstack([np.atleast_2d(data["data"]).T, np.zeros(data["nrow"])])
        index = {name: row for row, name in enumerate(data["col_names"])}
        columns.append(padded[[index.get(name, -1) for name in names]])
    return np.hstack(columns)


def removed_directions(
    projs: Sequence[mne.Projection], names: Sequence[str], is_eeg: Array, among: Array | bool = True
) -> Array:
    """Return an orthonormal basis of the average reference and the projectors."""
    vectors = np.column_stack([is_eeg, projection_vectors(projs, names)])
    return orthonormalize(vectors * np.reshape(among, (-1, 1)), tol=1e-3)


def as_projections(vectors: Array, names: Sequence[str], label: str) -> list[mne.Projection]:
    """Wrap columns as MNE projectors."""
    return [
        mne.Projection(
            data={
                "nrow": 1,
                "ncol": len(names),
                "row_names": None,
                "col_names": list(names),
                "data": vector[None] / np.linalg.norm(vector),
            },
            desc=f"{label}-{number}",
        )
        for number, vector in enumerate(vectors.T, start=1)
    ]


def type_scales(types: Array, variances: Array) -> Array:
    """Return factors that give each sensor type the median variance of the first."""
    scale = np.ones(len(types))
    kinds = np.unique(types)
    if len(kinds) > 1:
        for kind in kinds:
            known = variances[(types == kind) & (variances > 0)]
            scale[types == kind] = np.median(known) ** -0.5 if len(known) else 1.0
        scale /= scale[types == kinds[0]][0]
    return scale


def mark_average_reference(inst: Any, names: Collection[str]) -> None:
    """Record in ``inst.info`` that these channels are now average-referenced."""
    info = inst.info
    eeg = {name for name, kind in zip(info.ch_names, info.get_channel_types()) if kind == "eeg"}
    covers_all = eeg - set(info["bads"]) <= set(names)
    if eeg.isdisjoint(names) or (covers_all and _is_marked_as_averaged(info)):
        return
    info["projs"][:] = [p for p in info["projs"] if not is_average_reference(p)]
    if covers_all:
        # Inverse solutions insist on the reference as a projector.
        inst.set_eeg_reference(projection=True, ch_type="eeg", verbose="error")
        for projection in filter(is_average_reference, info["projs"]):
            projection["active"] = True
    else:
        mne.utils.logger.info(
            "The picked EEG channels now have their own average as reference; the others keep "
            "theirs."
        )
        _mark_custom_reference(inst)


def _is_marked_as_averaged(info: mne.Info) -> bool:
    if info["custom_ref_applied"] or sum(map(is_average_reference, info["projs"])) != 1:
        return False
    last = info["projs"][-1]
    is_applied = is_average_reference(last) and last["active"]
    return bool(is_applied and last["data"]["col_names"] == good_eeg(info))


def drop_average_reference(inst: Any) -> None:
    """Record that an applied average reference is no longer the average of all."""
    projs = inst.info["projs"]
    if any(p["active"] and is_average_reference(p) for p in projs):
        projs[:] = [p for p in projs if not is_average_reference(p)]
        _mark_custom_reference(inst)


def _mark_custom_reference(inst: Any) -> None:
    # MNE refuses to touch the reference while a projector waits to be applied.
    if all(projection["active"] for projection in inst.info["projs"]):
        inst.set_eeg_reference([], ch_type="eeg", verbose="error")


def as_slice(rows: Array) -> slice | Array:
    """Turn consecutive indices into a slice, which selects without copying."""
    listed = rows.tolist()
    if listed and listed == list(range(listed[0], listed[0] + len(listed))):
        return slice(listed[0], listed[-1] + 1)
    return rows
