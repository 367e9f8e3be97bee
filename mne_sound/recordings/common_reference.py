"""Bringing channels whose labels name several references to a common one."""

import numpy as np

from .._checks import listing
from .._containers.datasets import loaded, open_dataset
from .._types import Instance
from ..head.derivations import (
    UNNAMED,
    Derivation,
    Link,
    by_reference,
    derivations_of,
    describe_references,
    links_to_one_reference,
)
from ..head.labels import plain_label
from ..head.montage import position_of
from ..head.orientation import is_standard, standard_spelling
from ..head.reference import constant_of, is_average_referenced
from ..head.sphere import electrode_positions

#: The left and the right side may each have their own; more references are a bipolar chain's.
_MOST_REFERENCES = 2
#: Up to this share of the channels may be bipolar pairs beside the cap.
_MOST_BIPOLAR = 0.25


def refer_to_one(inst: Instance) -> list[str]:
    """Rereference in place if the file has the voltages between its references, and say so.

    Bipolar chains that do not join up are refused.
    """
    eeg = _names_of_type(inst, "eeg")
    groups = by_reference(eeg)
    if len(groups) < 2:
        return []
    derivations = derivations_of(eeg)
    # The channel between two references may have been saved as an auxiliary one.
    for name in _names_of_type(inst, "misc"):
        own = derivations_of([name])
        derivations |= own if own and own[name].electrode.upper() in groups else {}
    bads = [*inst.info["bads"], *_dead_links(inst, derivations)]
    root, links = links_to_one_reference(derivations, bads)
    # The average reference has changed what the labels say.
    if not _reach_all(links, root, derivations, bads) or is_average_referenced(open_dataset(inst)):
        _refuse_bipolar(groups, len(eeg))
        return []
    notes, linked = [], {link.channel for link in links}
    if spare := [name for name in eeg if name in derivations and name not in linked]:
        inst.set_channel_types(dict.fromkeys(spare, "misc"), on_unit_change="ignore")
        notes.append(f"Not cleaned as EEG, being bipolar: {listing(spare)}.")
    changed = [
        link
        for link in links
        if link.known != root or link.sign < 0 or plain_label(link.channel) != link.electrode
    ]
    if changed:
        _follow(links, root, loaded(inst, copy=False))
        target = _spelled(root) or "the amplifier's reference"
        notes.append(
            f"The labels name the references {describe_references(groups)}. The file has the "
            f"voltages between them, so all are referred to {target}: "
            f"{listing(_rename(inst, changed, root), 4)}."
        )
    return notes


def _names_of_type(inst: Instance, kind: str) -> list[str]:
    return [name for name, own in zip(inst.ch_names, inst.get_channel_types()) if own == kind]


def _dead_links(inst: Instance, derivations: dict[str, Derivation]) -> list[str]:
    """Return the flat channels between two references. One with a bare name is the amplifier's."""
    references = {one.reference for one in derivations.values()} - {UNNAMED}
    return [
        name
        for name, one in derivations.items()
        if {one.electrode, one.reference} <= references
        and one.electrode != one.reference
        and constant_of(open_dataset(inst), name) is not None
    ]


def _reach_all(
    links: list[Link], root: str, derivations: dict[str, Derivation], bads: list[str]
) -> bool:
    """Tell whether all good channels are joined, but for a pair beside the cap, as for the eyes."""
    reached = {root, *(link.electrode for link in links)}
    apart = [
        name
        for name, one in derivations.items()
        if not {one.electrode, one.reference} <= reached and name not in bads
    ]
    return len(apart) <= _MOST_BIPOLAR * len(derivations) and not any(map(is_standard, apart))


def _refuse_bipolar(groups: dict[str, list[str]], n_eeg: int) -> None:
    in_chains = sum(map(len, list(groups.values())[_MOST_REFERENCES:]))
    if in_chains > _MOST_BIPOLAR * n_eeg:
        raise ValueError(
            f"The channels are bipolar, with the references {describe_references(groups)}, and "
            "the good ones do not join up. The head model needs one reference for all electrodes. "
            "Export the recording with a common reference."
        )


def _follow(links: list[Link], root: str, inst: Instance) -> None:
    """Replace each link's channel with the voltage from the root to its electrode."""
    dataset = open_dataset(inst)
    rows = dataset.rows([link.channel for link in links])
    row_of = {link.electrode: row for row, link in enumerate(links)}
    for part in dataset.parts(len(rows)):
        block = np.array(dataset.read(rows, *part))
        for row, link in enumerate(links):
            block[:, row] *= link.sign
            if link.known != root:
                block[:, row] += block[:, row_of[link.known]]
        dataset.write(rows, *part, block)


def _rename(inst: Instance, changed: list[Link], root: str) -> list[str]:
    """Label the changed channels for what they are now."""
    names = {}
    for link in changed:
        electrode = _spelled(link.electrode) or "REF"
        pair = f"{electrode}-{_spelled(root)}"
        names[link.channel] = pair if plain_label(pair) == link.electrode else electrode
    has_positions = electrode_positions(inst.info)[1].any()
    inst.rename_channels(names)
    reversed_ = {names[link.channel]: link.electrode for link in changed if link.sign < 0}
    channels = [one for one in inst.info["chs"] if one["ch_name"] in reversed_]
    for channel in channels:
        channel["loc"][:3] = np.nan
    for channel in channels if has_positions else []:
        position = position_of(reversed_[channel["ch_name"]], inst.info)
        channel["loc"][:3] = np.nan if position is None else position
    return [f"{old} is now {new}" for old, new in names.items()]


def _spelled(label: str) -> str:
    if label == UNNAMED:
        return ""
    return standard_spelling(label) if is_standard(label) else label.upper()
