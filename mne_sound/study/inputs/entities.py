"""The parts of a BIDS name, such as ``sub-01_ses-pre_task-m1``, and choosing by them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from ..._checks import listing
from ...recordings.options import as_names

Entities = dict[str, str]
Labels = str | int | Sequence[str | int] | None
#: The entities that choose recordings, by the names of their options and columns.
KEYS = {"subject": "sub", "session": "ses", "task": "task", "run": "run"}
#: The columns of a study table that label a recording, with their entities.
LABELS = KEYS | {"condition": "condition", "group": "group"}
Key = TypeVar("Key")
_ENTITY = re.compile(r"([a-z]+)-(.+)")


def entities_of(name: str) -> Entities:
    """Return the entities of a name in their order; none unless it has a subject's."""
    matches = map(_ENTITY.fullmatch, name.split("_"))
    entities = {match[1]: match[2] for match in matches if match}
    return entities if "sub" in entities else {}


def labels_of(stem: str) -> Entities:
    """Return all that a stem says: in ``sub-01_left``, the rest is the task."""
    entities = entities_of(stem)
    if not entities:
        return {"sub": stem}
    rest = "_".join(part for part in stem.split("_") if not _ENTITY.fullmatch(part))
    return entities | {"name" if "task" in entities else "task": rest} if rest else entities


def join_entities(entities: Mapping[str, str]) -> str:
    """Return entities as a name."""
    return "_".join(f"{key}-{label}" for key, label in entities.items())


def labels_meant(typed: str, key: str, labels: set[str]) -> set[str]:
    """Return the labels that are meant: ``01`` by ``sub-01``, and by ``1`` if there is no ``1``."""
    typed = re.sub(f"^{key}-", "", typed, flags=re.IGNORECASE)
    if typed in labels and key != "run":
        return {typed}
    return {label for label in labels if plain_spelling(label) == plain_spelling(typed)}


def select(recordings: Mapping[Key, Entities], selection: Mapping[str, Any]) -> list[Key]:
    """Keep the recordings that have one of the wanted labels for each given entity."""
    selection = {option: given for option, given in selection.items() if given is not None}
    chosen = list(recordings)
    for option, given in selection.items():
        key = KEYS[option]
        typed = [part.strip() for one in as_names(option, given) for part in one.split(",")]
        labels = {own.get(key, "") for own in recordings.values()} - {""}
        wanted: set[str] = set()
        for one in filter(None, typed):
            meant = labels_meant(one, key, labels)
            if not meant:
                raise ValueError(
                    f"No recording has the {option} '{one}'. The choices for --{option} are: "
                    f"{listing(sorted(labels), 100) or 'none'}."
                )
            wanted |= meant
        if not wanted:
            raise ValueError(f"--{option} names nothing. Give a label, or leave it out.")
        chosen = [one for one in chosen if recordings[one].get(key) in wanted]
    if not chosen:
        options = " and ".join(f"--{option}" for option in selection)
        raise ValueError(f"No recording fits {options} at once. Leave one out.")
    return chosen


def plain_spelling(label: str) -> str:
    """Return what is left of a label after a spreadsheet's or a typist's changes."""
    words = unicodedata.normalize("NFKC", label).casefold().split()
    return " ".join(words).rstrip(".").lstrip("0") or label[:1]
