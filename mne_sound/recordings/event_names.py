"""The names of events: as users type them, and as FIF files can store them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from .._checks import listing
from .._containers.events import event_number

#: What stands for a character beyond Latin-1 in a FIF file.
_REFERENCE = re.compile(r"&#(\d{3,7})[;\x01]")
_MOST_CHOICES = 100
#: A word, or a marker of BrainVision with the spaces inside it.
_WORD = re.compile(r"(?:\S*/)?[SRsr]\s+\d+|\S+")


def match_events(
    wanted: Sequence[str], counts: Mapping[str, int], option: str = "--event"
) -> list[str]:
    """Return the one name that each wanted one means. A name never takes in its tags.

    Where no name is the same, letter case and spaces do not count, and the last part of a
    name or its trigger code will do, as ``R128`` does for ``Response/R128``.
    """
    names = []
    for one in wanted:
        matches = events_named(one, list(counts))
        if len(matches) != 1:
            problem = "fits several events" if matches else "is not in the file"
            raise ValueError(
                f"The event '{one}' {problem}. The choices for {option} are: {offer(counts)}."
            )
        names += matches
    return list(dict.fromkeys(names))


def events_named(wanted: str, names: list[str]) -> list[str]:
    """Return the names that a typed one can mean."""
    return _matches(wanted, names) or _matches(wanted.strip("'\""), names)


def as_single_events(wanted: Sequence[str], names: list[str]) -> list[str]:
    """Take apart a list such as ``low high``, unless that is one event's name."""
    events: list[str] = []
    for one in wanted:
        words = _WORD.findall(one)
        are_events = all(word.isdecimal() or events_named(word, names) for word in words)
        events += words if are_events and not events_named(one, names) else [one]
    return events


def offer(counts: Mapping[str, int]) -> str:
    """List events with their counts, spelled as ``--event`` takes them."""
    return (
        listing((f"'{name}' ({count})" for name, count in counts.items()), _MOST_CHOICES) or "none"
    )


def from_fif(text: str) -> str:
    """Undo MNE's escapes, which it reads back only if they have six digits."""
    return _REFERENCE.sub(lambda found: chr(min(int(found[1]), 0x10FFFF)), text)


def for_fif(name: str) -> str:
    """Return a name in a form that MNE writes and reads back.

    A semicolon would end an event's name, so its full-width form takes its place.
    """
    name = name.replace(";", "\N{FULLWIDTH SEMICOLON}")
    if max(map(ord, name), default=0) < 256:
        return name
    return "".join(one if ord(one) < 256 and one != "&" else f"&#{ord(one):06d};" for one in name)


def _matches(wanted: str, names: list[str]) -> list[str]:
    plain = _plain(wanted)
    tiers = (
        [name for name in names if name == wanted],
        [name for name in names if " ".join(name.split()) == wanted],
        [name for name in names if _plain(name) == plain],
        [name for name in names if plain in (_plain(name.split("/")[-1]), _code(name))],
    )
    return next((tier for tier in tiers if tier), [])


def _plain(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())


def _code(name: str) -> str | None:
    number = event_number(name)
    return None if number is None else str(number)
