"""Checks for gel bridges, and for labels that do not match the electrodes' places."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from .._algorithms.artifacts.cap import Neighbourhood, find_bridges
from .._checks import listing
from .._containers.channels import sub_info
from .._types import Array
from ..head.sphere import electrode_positions
from .fault import CannotCheckError, Fault
from .unprocessed import Unprocessed

#: Fewer electrodes have no near neighbours.
_LEAST_ELECTRODES = 12
#: Mean mismatches. Labels are wrong above the first, and above the second if a known mistake
#: explains half of it. Caps with the right labels have less than the second.
_WRONG, _DOUBTFUL = 0.25, 0.18
#: The numbers of electrodes on a connector.
_CONNECTORS = (8, 16, 32, 64)


def bridged_electrodes(data: Unprocessed) -> Fault | None:
    """Find channels with one and the same signal, or with that of the reference."""
    groups = [[data.names[row] for row in group] for group in find_bridges(data.distances)]
    silent = list(compress(data.names, data.outages.have_only_noise))
    groups = [group for group in groups if not set(group) <= set(silent)]
    channels = [name for group in (*groups, silent) for name in group]
    if not channels:
        return None
    advice = "Away from the ROI, mark all but one of a group as bad."
    if silent:
        groups.append([*silent, "the reference"])
        advice += f" Mark {listing(silent)} as bad in any case: a dead electrode looks the same."
    return Fault(
        f"These electrodes have the same signal, as if bridged by gel: "
        f"{'; '.join(map(listing, groups))}. Each shows the mean of its group, which blurs a "
        f"focal response. Use less gel. {advice}",
        channels,
        size=len(channels),
    )


def misplaced_electrodes(data: Unprocessed) -> Fault | None:
    """Find channels that resemble distant ones more than their neighbours."""
    # A connector counts its bad channels too.
    eeg = [
        name
        for name, kind in zip(data.info.ch_names, data.info.get_channel_types())
        if kind == "eeg"
    ]
    positions, known = electrode_positions(sub_info(data.info, eeg))
    inputs = np.array([eeg.index(name) for name in data.names])
    rows = np.flatnonzero(known[inputs])
    if len(rows) < _LEAST_ELECTRODES:
        raise CannotCheckError(f"fewer than {_LEAST_ELECTRODES} electrodes have a position")
    inputs, likeness = inputs[rows], Neighbourhood.of(data.distances[:, rows][..., rows])
    if len(likeness.channels) < _LEAST_ELECTRODES or not likeness.is_smooth:
        raise CannotCheckError("too few channels resemble any other")
    mismatch = likeness.mismatch(positions[inputs])
    cause = ""
    if mismatch.mean() > _DOUBTFUL:
        left, best = min(
            (likeness.mismatch(positions[order[inputs]]).mean(), text)
            for text, order in _mistakes(eeg)
        )
        cause = best if left < min(mismatch.mean() / 2, _DOUBTFUL) else ""
    worst = np.argsort(-mismatch)[: np.count_nonzero(mismatch > _WRONG)]
    channels = [eeg[row] for row in inputs[likeness.channels[worst]]]
    if not cause:
        cause, exchanged = _exchanged(likeness, positions[inputs], [eeg[row] for row in inputs])
        channels = exchanged or channels
    if not cause and mismatch.mean() <= _WRONG:
        return None
    cause = cause or "The montage may be that of another cap, or the connectors mixed up"
    return Fault(
        f"The labels do not match the positions: {listing(channels, 4)} resemble distant channels "
        f"more than their neighbours. {cause}. "
        "Every method here trusts the positions, so the result is wrong. Check the wiring, and "
        "rename the channels for the electrodes that they really were.",
        channels,
        (float(data.dataset.span[0]), float(data.dataset.span[1])),
        len(channels),
    )


def _exchanged(
    likeness: Neighbourhood, positions: Array, names: list[str]
) -> tuple[str, list[str]]:
    """Name the pairs that are exchanged, if they are all that is wrong."""
    pairs, order = likeness.exchanged(positions), np.arange(len(names))
    for first, second in pairs:
        order[[first, second]] = second, first
    if not pairs or likeness.mismatch(positions[order]).mean() > _WRONG:
        return "", []
    words = listing(f"{names[first]} with {names[second]}" for first, second in pairs)
    return f"They fit if you exchange {words}", [names[row] for pair in pairs for row in pair]


def _mistakes(names: list[str]) -> Iterator[tuple[str, Array]]:
    """Yield the usual mistakes, each with the label that every input should have had."""
    count = len(names)
    inputs = np.arange(count)

    def span(part: Array) -> str:
        return f"{names[part[0]]} to {names[part[-1]]} (EEG channels {part[0] + 1}-{part[-1] + 1})"

    for size in sorted({*_CONNECTORS, count // 2}):
        connectors = inputs[: count // size * size].reshape(-1, size)
        for number, first in enumerate(connectors):
            order = inputs.copy()
            order[first] = first[::-1]
            yield f"They fit if the connector of {span(first)} was upside down", order
            for second in connectors[number + 1 :]:
                order = inputs.copy()
                order[first], order[second] = second, first
                yield (
                    f"They fit if the connectors of {span(first)} and {span(second)} were swapped",
                    order,
                )
    for start in range(count - 2):
        for shift, which in ((1, "previous"), (-1, "next")):
            order = np.append(inputs[:start], np.roll(inputs[start:], shift))
            yield (
                f"They fit if each of {span(inputs[start:])} has the {which} one's electrode",
                order,
            )
