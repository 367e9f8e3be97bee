"""Giving a recording's channels their types, positions, reference and bad marks."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from .._checks import listing, warn
from .._containers.channels import match_names
from .._containers.datasets import open_dataset
from .._containers.scan import flat_rows
from .._types import Array, Instance
from ..head.caps import vertex_labels
from ..head.labels import plain_label, with_code_points
from ..head.matlab import read_channel_list
from ..head.montage import channel_at, place_channels, position_of
from ..head.orientation import standard_spelling
from ..head.reference import check_restorable, constant_of, flat_reference, is_average_referenced
from .common_reference import refer_to_one
from .options import ReadingOptions

#: Muscles as motor-threshold protocols abbreviate them.
_MUSCLES = (
    "fdi|apb|adm|fpb|ecr|ecu|fcr|fcu|edc|fds|fdp|ta|sol|mep|"
    "thenar|hypothenar|biceps|triceps|deltoid|tibialis|soleus|masseter"
)
_SIDE = r"(?:l|r|lt|rt|left|right|ipsi|contra)?"
_USUAL_NAMES = {
    "eog": re.compile(rf".*eog.*|{_SIDE}(?:[hv]eo[a-z]?|[lis]o\d?|[lr]oc|eye[a-z]*\d?){_SIDE}"),
    "ecg": re.compile(r".*e[ck]g.*"),
    "emg": re.compile(rf".*emg.*|{_SIDE}(?:{_MUSCLES}){_SIDE}\d*"),
}
#: The types that a reader gives to an input it knows nothing about.
_UNKNOWN_TYPES = ("eeg", "misc", "bio")


@dataclass(frozen=True)
class OwnReference:
    """The electrode that a recording was referred to, as far as that is known."""

    description: str
    #: The channel whose zeros are data.
    name: str | None = None
    #: Where it lies, if it has to be added.
    position: Array | None = None


def prepare(inst: Instance, settings: ReadingOptions) -> list[str]:
    """Set types, positions and bad channels in place, and return what the user should know."""
    notes = _set_types(inst, settings)
    bads = channel_names(settings.bads, inst.ch_names, "--bads")
    kept = channel_names(settings.keep_channels, inst.ch_names, "keep_channels")
    bads = [name for name in bads if name not in kept]
    marked = [name for name in inst.info["bads"] if name not in kept]
    inst.info["bads"] = list(dict.fromkeys([*marked, *bads]))
    notes += refer_to_one(inst)
    try:
        notes += place_channels(inst, settings.montage)
    except ValueError as error:
        # A forward model makes positions unnecessary, unless a montage was asked for.
        if settings.montage is not None:
            raise
        if settings.forward is None:
            raise ValueError(f"{error} Use --montage.") from None
    if bads:
        notes.append(f"Marked as bad: {listing(bads)}.")
    return notes


def settle_reference(inst: Instance, options: ReadingOptions) -> OwnReference:
    """Find the reference, and mark the other flat channels as bad."""
    if "eeg" not in inst:
        return OwnReference("")
    reference = _named(inst, options) if options.reference else _recognised(inst)
    dataset, types = open_dataset(inst), inst.get_channel_types()
    others = [
        name
        for name, kind in zip(inst.ch_names, types)
        if kind == "eeg" and name not in (*inst.info["bads"], reference.name)
    ]
    flat = np.array(others)[flat_rows(dataset, dataset.rows(others))].tolist() if others else []
    if flat:
        inst.info["bads"] += flat
        hint = "" if reference.name else " If one is the reference, name it with --reference."
        warn(f"Flat channels are treated as bad: {listing(flat)}.{hint}")
    return reference


def _set_types(inst: Instance, options: ReadingOptions) -> list[str]:
    by_name = types_by_name(inst.info)
    given: dict[str, str] = {}
    for kind in ("eog", "emg", "ecg"):
        for name in channel_names(getattr(options, kind), inst.ch_names, f"--{kind}"):
            if given.setdefault(name, kind) != kind:
                raise ValueError(f"{name} is given as {given[name]} and as {kind}. Choose one.")
    by_name = {name: kind for name, kind in by_name.items() if name not in given}
    if by_name or given:
        inst.set_channel_types(by_name | given, on_unit_change="ignore")
    return [
        f"Not cleaned as EEG, {why}: "
        f"{listing((f'{name} ({kind.upper()})' for name, kind in types.items()), 30)}."
        for why, types in (("by their names", by_name), ("as asked", given))
        if types
    ]


def _recognised(inst: Instance) -> OwnReference:
    name = flat_reference(open_dataset(inst))
    if name is None and is_average_referenced(open_dataset(inst)):
        return OwnReference("the average of the channels")
    if name is None:
        return OwnReference("not among the channels; --reference NAME restores it")
    return OwnReference(
        f"{name}, which is flat and is kept as data; if it is a dead electrode, give --bads {name}",
        name,
    )


def _named(inst: Instance, options: ReadingOptions) -> OwnReference:
    given = str(options.reference)
    name, dataset = _spelled(given, inst.ch_names), open_dataset(inst)
    if name not in inst.ch_names:
        name = standard_spelling(name)
        position = position_of(name, inst.info, options.montage)
        # A channel may be that electrode under the label of its plug.
        saved = None if position is None else channel_at(position, inst.info)
        if saved is None:
            check_restorable(dataset, name)
            if position is None:
                raise ValueError(
                    f"The reference {given!r} is not in the recording, and has no known position. "
                    "Give one 10-05 name, or a --montage that has it."
                )
            return OwnReference(f"{name}, which was not saved and is restored", name, position)
        name = saved
    if inst.get_channel_types([inst.ch_names.index(name)]) != ["eeg"]:
        raise ValueError(
            f"The reference {name} is no EEG channel with a position. Give a --montage that "
            "has it, or the electrode's 10-05 name."
        )
    if name in channel_names(options.bads, inst.ch_names, "--bads"):
        raise ValueError(f"{name} is given as the reference and as bad. Choose one.")
    if constant_of(dataset, name) is None:
        warn(f"The reference {name} is not flat, so the data have another one. Check the name.")
        return OwnReference(f"{name} as given, but it is not flat, and counts as any channel")
    inst.info["bads"] = [one for one in inst.info["bads"] if one != name]
    return OwnReference(f"{name} as given, which is flat and is kept as data", name)


def channel_names(given: Sequence[str], ch_names: list[str], option: str) -> list[str]:
    """Return the data's own spelling of names, lists with commas, or files of names."""
    names: list[str] = []
    for item in given:
        if _spelled(item, ch_names) in ch_names:
            names.append(item)
        elif os.path.isfile(item):
            listed = read_channel_list(item)
            if not listed:
                warn(f"The file {item} lists no channels for {option}.")
            names += listed
        else:
            for part in filter(None, map(str.strip, item.split(","))):
                names += [part] if _spelled(part, ch_names) in ch_names else part.split()
    names = [_spelled(name, ch_names) for name in names]
    match_names(names, ch_names, "the recording", f"It has {listing(ch_names, 8)}. Check {option}.")
    return names


def _spelled(name: str, ch_names: list[str]) -> str:
    exact = [one for one in (name, with_code_points(name)) if one in ch_names]
    alike = [one for one in ch_names if plain_label(one) == plain_label(name)]
    vertex = vertex_labels([*ch_names, name])
    return [*exact, *alike, *(vertex if name in vertex else ()), name][0]


def types_by_name(info: mne.Info) -> dict[str, str]:
    """Return the channels whose usual name gives them another type than they have."""
    named = {
        name: _type_of(name)
        for name, kind in zip(info.ch_names, info.get_channel_types())
        if kind in _UNKNOWN_TYPES
    }
    return {name: kind for name, kind in named.items() if kind}


def _type_of(name: str) -> str | None:
    words = re.sub(r"^eeg\b|\bref$", "", name.casefold().replace("_", " "))
    plain = re.sub(r"[\W]", "", words)
    return next((kind for kind, usual in _USUAL_NAMES.items() if usual.fullmatch(plain)), None)
