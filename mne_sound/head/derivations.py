"""Labels that name an electrode and its reference, as ``Fp1-A1`` and ``Fp1-F7`` do."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from .._checks import listing
from .caps import biosemi_pins
from .labels import plain_label
from .orientation import is_standard

#: The reference of a label that names none.
UNNAMED = ""
#: The share of the labels that make a cap a 10-05 one, and that make this reference count.
_LEAST_STANDARD, _LEAST_UNNAMED = 0.3, 0.25
_PAIR = re.compile(r"(?:eeg[\s_:-]*)?(\w+?)\s*[-_:]\s*(\w+?)[.\s]*", re.IGNORECASE)
#: The references that are no 10-05 electrode, with one spelling for each.
_OTHER_REFERENCES = {
    **dict.fromkeys(("ar", "av", "avg", "car"), "avg"),
    **{name: name for name in ("le", "re", "a1a2", "m1m2")},
    "ref": UNNAMED,
}


@dataclass(frozen=True)
class Derivation:
    """A channel that is an electrode minus a reference, both in plain labels."""

    electrode: str
    reference: str


@dataclass(frozen=True)
class Link:
    """A channel that gives one more electrode's voltage, from one that is known."""

    channel: str
    electrode: str
    known: str
    #: -1 if the label has the known electrode first.
    sign: int


def derivations_of(names: Sequence[str]) -> dict[str, Derivation]:
    """Return what each label says that begins with a 10-05 name; nothing if few do."""
    found = {}
    for name in [] if biosemi_pins(names) else names:
        pair = _PAIR.fullmatch(name.strip())
        first, second = map(plain_label, pair.groups()) if pair else ("", "")
        if is_standard(first) and (is_standard(second) or second in _OTHER_REFERENCES):
            found[name] = Derivation(first, _OTHER_REFERENCES.get(second, second))
        elif is_standard(name):
            found[name] = Derivation(plain_label(name), UNNAMED)
    return found if len(found) >= _LEAST_STANDARD * len(names) else {}


def by_reference(names: Sequence[str]) -> dict[str, list[str]]:
    """Return the channels of each reference as the labels spell it, the commonest first."""
    groups: dict[str, list[str]] = {}
    for name, derivation in derivations_of(names).items():
        groups.setdefault(derivation.reference, []).append(name)
    # A few bare names may well have the reference that the others name.
    if len(groups.get(UNNAMED, ())) < _LEAST_UNNAMED * len(names):
        groups.pop(UNNAMED, None)
    ordered = sorted(groups.items(), key=lambda group: -len(group[1]))
    return {(reference or "ref").upper(): own for reference, own in ordered}


def describe_references(groups: dict[str, list[str]]) -> str:
    """Say which channels have which reference."""
    return listing((f"{name} ({listing(own, 3)})" for name, own in groups.items()), 4)


def links_to_one_reference(
    derivations: dict[str, Derivation], bads: Collection[str]
) -> tuple[str, list[Link]]:
    """Return a common reference, and in order the links that lead from it to the electrodes.

    No link starts from a bad channel, which would pass its noise on.
    """
    counts = Counter(one.reference for one in derivations.values())
    measured = {one.electrode for name, one in derivations.items() if name not in bads}
    # With a reference that no channel measures, the channels keep their electrodes.
    roots = sorted(counts, key=lambda one: (one in measured, -counts[one]))
    options = [(root, _links_from(root, derivations, bads)) for root in roots]
    return max(options, key=lambda option: len(option[1]))


def _links_from(root: str, derivations: dict[str, Derivation], bads: Collection[str]) -> list[Link]:
    unused = [
        link
        for name, one in derivations.items()
        for link in (
            Link(name, one.electrode, one.reference, 1),
            Link(name, one.reference, one.electrode, -1),
        )
    ]
    unused.sort(key=lambda link: (link.channel in bads, -link.sign))
    links, known = [], {root}
    while link := next(
        (one for one in unused if one.known in known and one.electrode != root), None
    ):
        links.append(link)
        unused = [one for one in unused if one.electrode != link.electrode]
        if link.channel not in bads:
            known.add(link.electrode)
        unused = [one for one in unused if one.channel != link.channel]
    return links
