"""Turning electrode positions of any coordinate system and unit into those of the head."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import permutations, product

import mne
import numpy as np
from scipy.linalg import orthogonal_procrustes

from .._algorithms.sphere import fit_sphere
from .._checks import listing, warn
from .._types import Array
from .caps import NETS, biosemi_cap, net_size, vertex_labels
from .labels import plain_label

Places = Mapping[str, Array]

STANDARD = "colin27_1005"
#: The radius of a usual head, and the range from which the positions' unit is told, in m.
_HEAD_RADIUS, _HEAD_RADII = 0.095, (0.04, 0.15)
#: An electrode lies between these multiples of the head's radius from its centre.
_ON_THE_HEAD = (0.4, 1.7)
#: No electrode is this many times further from the cap's middle than the typical one.
_FAR = 3.0
#: Frames of the head are tilted against each other by less than this, in degrees.
_USUAL_TILT = 30.0
#: Positions fit their names if the typical one is this near its place, in degrees.
_FITS_ITS_NAME = 20.0
#: One electrode that is further off than this is probably in the wrong row, in degrees.
_MISPLACED = 50.0
#: A cap that covers the top of the head has its mean direction this far from the centre.
_LOPSIDED_CAP = 0.2
#: Positions are a geodesic net's if the typical one is this near the template's, in m.
_FITS_THE_NET = 0.015
#: Every way to swap and reverse the three axes.
_AXES = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    ]
)


@dataclass(frozen=True)
class _Fit:
    """A rotation onto a montage, and the degrees by which each electrode then misses its place."""

    rotation: Array
    angles: dict[str, float]

    @property
    def typical(self) -> float:
        return float(np.median(list(self.angles.values())))


def oriented(places: Places, source: str) -> tuple[dict[str, Array], list[str]]:
    """Return positions in m with x to the right, y to the nose and z up, and what that took."""
    names, points = list(places), np.array(list(places.values()), dtype=float).reshape(-1, 3)
    centre, radius = _head_through(names, points, source)
    notes = []
    unit = _unit(radius)
    if unit != 1:
        notes.append(f"The positions in {source} are scaled by {unit:.3g} to metres.")
    rotation = _rotation_by_names(names, _directions(points - centre), source)
    if rotation is None:
        _check_upright(_directions(points - centre), source)
        notes.append(
            f"The names in {source} cannot confirm the positions' axes: x is taken to point "
            "right, and y to the nose."
        )
    elif not np.array_equal(rotation, np.eye(3)):
        points = points @ rotation
        notes.append(f"The positions in {source} had other axes, and are oriented by their names.")
    return dict(zip(names, unit * points)), notes


def unit_of(places: Places, source: str) -> float:
    """Return the factor that makes positions metres."""
    return _unit(_head_through(list(places), np.array(list(places.values())), source)[1])


def standard_spelling(name: str) -> str:
    """Return a 10-05 name in its usual letter case, and any other as it is."""
    return _standard_names().get(name.casefold(), name)


def is_standard(name: str) -> bool:
    """Tell whether a label means a 10-05 electrode."""
    return plain_label(name) in _standard_names()


def position_among(places: Places, name: str) -> Array | None:
    """Return where a standard electrode or a net's vertex lies on the head of the others."""
    template, label, size = STANDARD, plain_label(name), net_size(places)
    is_vertex = size is not None and name in vertex_labels([*places, name])
    if size is not None and is_vertex:
        template, label = NETS[size], "cz"
    standard = _montage_places(template)
    shared = [one for one in places if plain_label(one) in standard]
    # BioSemi's plugs A1, C3 and F4 are not the electrodes of these names.
    if label not in standard or len(shared) < 4 or biosemi_cap(places):
        return None
    usual = np.array([standard[one] for one in (label, *map(plain_label, shared))])
    basis = np.column_stack([np.ones(len(usual)), usual - usual[0]])
    # Near electrodes say most, and a head is no affine image of the standard one.
    weights = 1 / (np.linalg.norm(basis[1:, 1:], axis=1, keepdims=True) + 0.01)
    own = np.array([places[one] for one in shared])
    mapping = np.linalg.lstsq(weights * basis[1:], weights * own)[0]
    # Other caps number their electrodes from E1 too.
    misfit = np.median(np.linalg.norm(basis[1:] @ mapping - own, axis=1))
    return None if is_vertex and misfit > _FITS_THE_NET else mapping[0]


def _unit(radius: float) -> float:
    least, most = _HEAD_RADII
    fitting = [unit for unit in (1.0, 1e-2, 1e-3) if least < radius * unit < most]
    return fitting[0] if fitting else _HEAD_RADIUS / radius


def _head_through(names: list[str], points: Array, source: str) -> tuple[Array, float]:
    """Return the centre and the radius of the head, or name the points that are not on it."""
    fitted = None
    if len(names) >= 4:
        distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
        # The furthest tenth may contain an outlier, which would pull the sphere after it.
        limit = min(_FAR * np.median(distances), np.quantile(distances, 0.9, method="higher"))
        fitted = fit_sphere(points[distances <= limit])
    if fitted is None:
        raise ValueError(
            f"{source} does not have four or more positions in three dimensions. Give a table "
            "of name, x, y and z, or a built-in montage."
        )
    ratios = np.linalg.norm(points - fitted[0], axis=1) / fitted[1]
    is_off = (ratios < _ON_THE_HEAD[0]) | (ratios > _ON_THE_HEAD[1])
    if is_off.any():
        raise ValueError(
            f"In {source}, the position of {listing(np.array(names)[is_off])} is not on the "
            "head of the others. Correct it, write n/a, or remove the row."
        )
    return fitted


def _rotation_by_names(names: list[str], directions: Array, source: str) -> Array | None:
    """Return the rotation or mirroring into the head's frame; None if no montage has the names."""
    fits = [_fit_to(STANDARD, names, directions)]
    if fits[0] is None or fits[0].typical > _FITS_ITS_NAME:
        fits += [_fit_to(one, names, directions) for one in mne.channels.get_builtin_montages()]
    best = min((fit for fit in fits if fit), key=lambda fit: fit.typical, default=None)
    if best is None or best.typical > _FITS_ITS_NAME:
        # Numbers and letters mean something else in each cap; the 10-05 names do not.
        if fits[0] is None:
            return None
        raise ValueError(
            f"The positions in {source} do not fit the channels' names, however they are "
            f"turned. Check the rows and the columns, or use the montage {STANDARD}."
        )
    angles, rotation = best.angles, best.rotation
    misplaced = [name for name, angle in angles.items() if angle > _MISPLACED]
    if misplaced:
        warn(
            f"In {source}, {listing(misplaced)} lie far from their usual places. Check their rows."
        )
    # Swapped or reversed axes are undone exactly, so that the head keeps its own tilt.
    nearest = _AXES[np.einsum("aij,ij->a", _AXES, rotation).argmax()]
    tilt = np.degrees(np.arccos(np.clip((np.trace(nearest.T @ rotation) - 1) / 2, -1, 1)))
    return nearest if tilt < _USUAL_TILT else rotation


def _fit_to(montage: str, names: list[str], directions: Array) -> _Fit | None:
    """Return the best rotation, if a montage has most of the names."""
    known = _montage_places(montage)
    shared = [row for row, name in enumerate(names) if plain_label(name) in known]
    usual = np.array([known[plain_label(names[row])] for row in shared])
    fitted = fit_sphere(usual) if len(shared) >= max(4, len(names) / 2) else None
    if fitted is None:
        return None
    wanted = _directions(usual - fitted[0])
    rotation = orthogonal_procrustes(directions[shared], wanted)[0]
    cosines = np.clip((directions[shared] @ rotation * wanted).sum(axis=1), -1, 1)
    angles = np.degrees(np.arccos(cosines))
    return _Fit(rotation, {names[row]: angle for row, angle in zip(shared, angles)})


def _check_upright(directions: Array, source: str) -> None:
    top = directions.mean(axis=0)
    if np.linalg.norm(top) > _LOPSIDED_CAP and top[2] < np.abs(top[:2]).max():
        raise ValueError(
            f"In {source}, z does not point up, and the names do not say how the head lies. "
            "Give x to the right, y to the nose and z up, or add rows for Nasion, LPA and RPA."
        )


@cache
def _standard_names() -> dict[str, str]:
    return {one.casefold(): one for one in mne.channels.make_standard_montage(STANDARD).ch_names}


@cache
def _montage_places(montage: str) -> dict[str, Array]:
    made = mne.channels.make_standard_montage(montage)
    places = mne.channels.transform_to_head(made).get_positions()["ch_pos"]
    return {plain_label(name): place for name, place in places.items()}


def _directions(offsets: Array) -> Array:
    return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
