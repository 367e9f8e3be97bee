"""From what the user names to recordings, each with a place for its results."""

import glob
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..._types import PathName
from ...recordings.parts import without_parts
from ...recordings.readers import stem_of
from ..settings import EXPORTS
from .bids import check_distinct, find_recordings, is_bids_root
from .destination import FOLDER, STUDY_FILE, Destination
from .entities import entities_of, labels_of, select
from .sessions import session_of, sham_recordings

Plan = dict[Path, Destination]


def plan_files(
    files: Sequence[PathName],
    out: Path,
    selection: Mapping[str, Any] | None = None,
    sham: str | None = None,
    only: Sequence[str] = (),
) -> Plan:
    """Return each distinct input with a destination of its own.

    In a BIDS root, ``only`` names recordings by their paths in it, ``selection`` chooses by
    entities, and a ``sham`` task of the chosen sessions is taken too.
    """
    selection = selection or {}
    paths = list({path.resolve(): path for path in expand_wildcards(files)}.values())
    if not paths:
        raise ValueError("There are no files to clean. Give at least one.")
    if any(map(is_bids_root, paths)):
        if len(paths) > 1:
            raise ValueError("A BIDS root cannot be mixed with other inputs. Give it alone.")
        return _plan_dataset(paths[0], out, selection, sham, only)
    for option, given in selection.items():
        if given is not None:
            raise ValueError(
                f"--{option} chooses from a BIDS root, and {paths[0]} is none. Give the folder "
                "that contains dataset_description.json, a study table or a --pattern, or leave "
                "the option out."
            )
    paths = without_parts(_without_results(paths, out))
    return {path: Destination(out, stem) for path, stem in zip(paths, distinct_stems(paths))}


def expand_wildcards(files: Iterable[PathName]) -> list[Path]:
    """Return absolute paths, with wildcards expanded where the shell has not done so."""
    paths = []
    for one in files:
        text = os.path.expanduser(one)
        # Brackets are more likely part of a folder's name than a set of characters.
        patterns = () if os.path.lexists(text) else (text.replace("[", "[[]"), text)
        matches = (sorted(glob.glob(pattern, recursive=True)) for pattern in patterns)
        paths += [Path(match).absolute() for match in next(filter(None, matches), [text])]
    return paths


def _plan_dataset(
    root: Path, out: Path, selection: Mapping[str, Any], sham: str | None, only: Sequence[str]
) -> Plan:
    found = find_recordings(root, out)
    for name in only:
        if root / name not in found:
            raise FileNotFoundError(f"The recording {root / name} does not exist. Check the path.")
    paths = [root / name for name in only] or list(found)
    chosen = select({path: entities_of(path.name) for path in paths}, selection)
    sessions = {session_of(entities_of(path.name)) for path in chosen}
    labels = {path: labels_of(place.stem) for path, place in found.items()}
    shams = [] if only else sham_recordings({path: (path, labels[path]) for path in found}, sham)
    chosen = [*chosen, *(path for path in shams if session_of(entities_of(path.name)) in sessions)]
    plan = {path: found[path] for path in sorted(chosen)}
    check_distinct(plan)
    return plan


def _without_results(paths: list[Path], out: Path) -> list[Path]:
    """Leave out what earlier runs wrote to ``out``, which a wildcard finds too."""
    out = out.resolve()
    parameters = out.glob("*_parameters.json") if os.path.isdir(out) else ()
    places = [Destination.of_parameters(path, bids=False) for path in parameters]
    results = {out, *(path for place in places for path in place.files(EXPORTS))}
    if os.path.isfile(out / FOLDER / STUDY_FILE):
        results |= {out / FOLDER, *(out / FOLDER).iterdir(), *out.glob("summary.*")}
    # Results that are named alone are meant.
    return [path for path in paths if path.resolve() not in results] or paths


def distinct_stems(paths: list[Path], stems: Sequence[str] = ()) -> list[str]:
    """Put folders in front of stems that clash, even if only in letter case."""
    stems = stems or [stem_of(path) for path in paths]
    siblings = Counter((path.parent, stem.casefold()) for path, stem in zip(paths, stems))
    stems = [
        path.name.replace(".", "_") if siblings[path.parent, stem.casefold()] > 1 else stem
        for path, stem in zip(paths, stems)
    ]
    for depth in range(max(len(path.parents) for path in paths)):
        counts = Counter(stem.casefold() for stem in stems)
        folders = [path.parents[depth].name if depth < len(path.parents) else "" for path in paths]
        stems = [
            f"{folder}_{stem}" if counts[stem.casefold()] > 1 and folder else stem
            for folder, stem in zip(folders, stems)
        ]
    counts = Counter(stem.casefold() for stem in stems)
    return [
        f"{stem}_{number}" if counts[stem.casefold()] > 1 else stem
        for number, stem in enumerate(stems, start=1)
    ]
