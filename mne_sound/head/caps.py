"""Caps whose labels are no 10-05 names: BioSemi's plugs, and the numbers of geodesic nets."""

import re
from collections.abc import Iterable
from functools import cache

import mne

from .labels import plain_label

#: The built-in montage of each geodesic net, by the number of its electrodes besides the vertex.
NETS = {
    32: "GSN-HydroCel-32",
    64: "GSN-HydroCel-65_1.0",
    128: "GSN-HydroCel-129",
    256: "GSN-HydroCel-257",
}
_NUMBERED = re.compile(r"e(\d+)")
_VERTEX = re.compile(r"cz|vertex|(v|vertex)?[ _-]?ref(erence)?([ _-]?cz)?|e1001")
_BIOSEMI_CAPS = (16, 32, 64, 128, 160, 256)
_PLUGS, _PINS = "abcdefgh", 32
#: With several amplifiers in a chain, the first one's labels begin with "1-".
_PIN = re.compile(r"(?:eeg[\s_:-]*)?(?:1-)?([a-h])0?([1-9]|[12]\d|3[012])")
#: The 10-05 names have only A1 and A2.
_LEAST_PINS_OF_A = 8
#: With more 10-05 names than this, the cap has those, and the other labels are auxiliary inputs.
_MOST_NAMED = 8


def biosemi_pins(names: Iterable[str]) -> dict[str, int]:
    """Return the number of each label such as ``B3``, from 0; none unless they are BioSemi's."""
    found = {name: _PIN.fullmatch(name.strip().casefold()) for name in names}
    pins = {
        name: _PINS * _PLUGS.index(pin[1]) + int(pin[2]) - 1 for name, pin in found.items() if pin
    }
    if sum(pin < _PINS for pin in pins.values()) < _LEAST_PINS_OF_A:
        return {}
    electrodes = set(map(plain_label, _names_in("biosemi64")))
    named = [name for name in found if name not in pins and plain_label(name) in electrodes]
    return pins if len(named) <= _MOST_NAMED else {}


def numbered_inputs(names: Iterable[str]) -> list[str]:
    """Return A1 and A2 if there is an A3, beside which they are no ear lobes."""
    labels = {plain_label(name): name for name in names}
    return [labels[one] for one in ("a1", "a2") if one in labels and "a3" in labels]


def biosemi_cap(names: Iterable[str]) -> str | None:
    """Return the smallest built-in montage that has all the labels of BioSemi's plugs."""
    pins = biosemi_pins(names).values()
    return next(f"biosemi{size}" for size in _BIOSEMI_CAPS if max(pins) < size) if pins else None


def biosemi_electrodes(names: Iterable[str], cap: str) -> dict[str, str]:
    """Return the electrode at each label, for a built-in montage in the order of its plugs."""
    electrodes = _names_in(cap)
    pins = biosemi_pins(names)
    return {name: electrodes[pin] for name, pin in pins.items() if pin < len(electrodes)}


def net_size(names: Iterable[str]) -> int | None:
    """Return the size of the geodesic net of which these names, E1 and so on, are the most."""
    found = (_NUMBERED.fullmatch(plain_label(name)) for name in names)
    numbers = [int(one[1]) for one in found if one and not _VERTEX.fullmatch(one[0])]
    size = next((size for size in NETS if max(numbers, default=0) <= size + 1), None)
    return size if size and len(numbers) > size / 2 else None


def vertex_labels(names: Iterable[str]) -> list[str]:
    """Return the names that mean a geodesic net's vertex; none for another cap."""
    names = list(names)
    size = net_size(names)
    if size is None:
        return []
    labels = {name: plain_label(name) for name in names}
    return [name for name, one in labels.items() if _VERTEX.fullmatch(one) or one == f"e{size + 1}"]


@cache
def _names_in(montage: str) -> list[str]:
    return mne.channels.make_standard_montage(montage).ch_names
