"""The names of stimulation sites, and the channels around each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np

from .._algorithms.sphere import fit_sphere
from .._containers.channels import sub_info
from .._tables import plain_word
from .._types import Array
from .caps import biosemi_cap
from .labels import plain_label
from .orientation import STANDARD, is_standard
from .sphere import channel_directions, electrode_positions

#: Distances on the scalp are given for a head of this radius, in m.
HEAD_RADIUS = 0.095
#: The size of an ROI that is made of the electrodes nearest to a site.
_N_NEAREST = 5
#: A cap with fewer than this many of the usual ROI's electrodes gets the nearest ones.
_LEAST_USUAL = 4
_SIDES = {"left": ("left", "lh", "l"), "right": ("right", "rh", "r")}
#: Each area in the left hemisphere: its names, and the electrode over it before the rest of its
#: usual ROI. That of M1 is from Panizzolo Terrin (2023).
_AREAS = {
    "M1": (("m1", "motor", "motorcortex"), ("C3", "C1", "C5", "FC3", "CP3")),
    "DLPFC": (("dlpfc", "prefrontal"), ("F3", "F1", "F5", "FC3", "FC1", "AF3")),
    "PPC": (("ppc", "parietal"), ("P3", "P1", "P5", "CP3", "PO3")),
}
_ON_THE_MIDLINE = {"sma": "FCz", "vertex": "Cz"}
TARGETS_IN_WORDS = "left or right M1, DLPFC or PPC, the SMA or the vertex"


@dataclass(frozen=True)
class Target:
    """A usual place for the coil."""

    name: str
    #: The 10-05 electrode over it, before any others of its usual ROI.
    electrodes: tuple[str, ...]
    #: Whether the name had no side, and so is taken for the left one.
    lacks_side: bool = False


def target_of(site: str) -> Target | None:
    """Return the target that ``left M1``, ``lM1`` or ``M1_L`` means, if it is one."""
    word = plain_word(site)
    if word in _ON_THE_MIDLINE:
        return Target(word, (_ON_THE_MIDLINE[word],))
    for area, (names, on_the_left) in _AREAS.items():
        if word in names:
            return Target(f"left {area}", on_the_left, lacks_side=True)
        for side, marks in _SIDES.items():
            if any(word in (mark + name, name + mark) for mark in marks for name in names):
                electrodes = on_the_left if side == "left" else map(_on_the_right, on_the_left)
                return Target(f"{side} {area}", tuple(electrodes))
    return None


def site_key(site: str) -> str:
    """Return what all spellings of one site have in common."""
    target = target_of(site)
    return plain_word(plain_label(site) if target is None else target.name).lstrip("0") or site


def side_of(site: str) -> int:
    """Return -1 if a site's name has the word left, 1 if right, and else 0."""
    words = re.split(r"[\W_]+", site.casefold())
    return ("right" in words) - ("left" in words)


def _on_the_right(electrode: str) -> str:
    return re.sub(r"\d+", lambda number: str(int(number[0]) + 1), electrode)


@dataclass(frozen=True)
class Cap:
    """The good EEG channels, and the direction from the head's centre of those that have one."""

    names: list[str]
    directions: dict[str, Array]

    @classmethod
    def of(cls, info: mne.Info, with_bads: bool = False) -> "Cap":
        """Place 10-05 channels by their names, so that digitised heads agree on neighbours."""
        rows = mne.pick_types(info, eeg=True, exclude=() if with_bads else "bads")
        names = [info.ch_names[row] for row in rows]
        if all(map(is_standard, names)) and not biosemi_cap(names):
            return cls(names, {name: _standard_directions()[plain_label(name)] for name in names})
        own = sub_info(info, names)
        directions, is_known = channel_directions(own), electrode_positions(own)[1]
        return cls(
            names, {name: directions[row] for row, name in enumerate(names) if is_known[row]}
        )

    @classmethod
    def shared_by(cls, caps: Sequence["Cap"]) -> "Cap":
        """Return the channels that all have, as the first spells and places them."""
        common = set.intersection(*(set(map(plain_label, cap.names)) for cap in caps))
        first = caps[0]
        # Caps with nothing in common cannot be compared anyway.
        names = [name for name in first.names if plain_label(name) in common] or first.names
        return cls(names, {name: at for name, at in first.directions.items() if name in names})

    def knows(self, site: str) -> bool:
        """Tell whether a site is a usual target, a 10-05 electrode or one of the channels."""
        return self.direction_of(site) is not None or bool(self._channels([site]))

    def direction_of(self, site: str) -> Array | None:
        """Return where a site lies, if that is known."""
        if (target := target_of(site)) is not None:
            return _standard_directions()[plain_label(target.electrodes[0])]
        for name in self._channels([site]):
            return self.directions.get(name)
        return _standard_directions().get(plain_label(site))

    def roi_at(self, site: str) -> list[str]:
        """Return a target's usual ROI, or else the channels nearest to a site."""
        target, direction = target_of(site), self.direction_of(site)
        # BioSemi's plugs C3 and F1 are not the electrodes of these names.
        if target is not None and not biosemi_cap(self.names):
            usual = self._channels(target.electrodes)
            if len(usual) >= _LEAST_USUAL:
                return usual
        if direction is None or not self.directions:
            return self._channels([site]) or self.names[:_N_NEAREST]
        distances = {name: distance(at, direction) for name, at in self.directions.items()}
        return sorted(distances, key=lambda name: (distances[name], name))[:_N_NEAREST]

    def _channels(self, electrodes: Sequence[str]) -> list[str]:
        own = {plain_label(name): name for name in self.names}
        return [own[label] for label in map(plain_label, electrodes) if label in own]


def distance(first: Array, second: Array) -> float:
    """Return how far apart two directions are on the scalp, in m."""
    return HEAD_RADIUS * float(np.linalg.norm(first - second))


@cache
def _standard_directions() -> dict[str, Array]:
    montage = mne.channels.transform_to_head(mne.channels.make_standard_montage(STANDARD))
    places = montage.get_positions()["ch_pos"]
    positions = np.array(list(places.values()))
    fitted = fit_sphere(positions)
    assert fitted is not None
    offsets = positions - fitted[0]
    directions = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    return dict(zip(map(plain_label, places), directions))
