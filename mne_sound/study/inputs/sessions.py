"""Whose recording a file is, and which recordings belong to one session."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..._files import folder_above, named_from
from ...recordings.readers import stem_of
from .entities import Entities, Key, labels_meant


def label_by_folder(paths: Sequence[Path], stems: Sequence[str]) -> list[Entities]:
    """Return the labels of files that make up sessions, but whose names tell no subject.

    Each folder is a subject, unless no folder has two of the files.
    """
    if not paths:
        return []
    base = folder_above(paths)
    if max(Counter(path.parent for path in paths).values()) == 1:
        return [{"sub": base.name, "task": stem} for stem in stems]
    labels = []
    for path in paths:
        is_below = base in path.parent.parents
        subject = named_from(base, path.parent) if is_below else path.parent.name
        labels.append({"sub": subject, "task": stem_of(path)})
    return labels


def session_of(labels: Entities) -> tuple[str, str]:
    """Return the subject and the session."""
    return labels["sub"], labels.get("ses", "")


def sham_recordings(recordings: Mapping[Key, tuple[Path, Entities]], sham: str | None) -> list[Key]:
    """Return those that ``sham`` names by their condition, task or stem; none if it is an event."""
    if sham is None:
        return []
    names = {
        key: {labels.get("task", stem_of(path)), labels.get("condition", "")} - {""}
        for key, (path, labels) in recordings.items()
    }
    meant = labels_meant(sham, "task", set().union(*names.values()))
    return [key for key, own in names.items() if own & meant]


def closest(labels: Entities, others: Mapping[Key, Entities]) -> list[Key]:
    """Return those of the others that differ from a recording in the fewest entities.

    So the sham of ``acq-left`` goes with the pulses of ``acq-left``. Runs do not count.
    """
    distances = {
        other: sum(labels.get(key) != own.get(key) for key in {*labels, *own} - {"run"})
        for other, own in others.items()
    }
    return [other for other, distance in distances.items() if distance == min(distances.values())]
