"""From what the user names to recordings, each with a place for its results."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from .._types import PathName
from ..recordings.readers import Reader, read_recording, stem_of
from .bids import find_recordings, is_bids_root, read_bids_recording
from .destination import Destination


def plan_files(files: Sequence[PathName], out: Path) -> dict[Path, Destination]:
    """Return each distinct input with a destination of its own."""
    paths = list(
        {
            path.resolve(): path for path in (Path(one).expanduser().absolute() for one in files)
        }.values()
    )
    if not paths:
        raise ValueError("There are no files to clean. Give at least one.")
    if any(map(is_bids_root, paths)):
        if len(paths) > 1:
            raise ValueError("A BIDS root cannot be mixed with other inputs. Give it alone.")
        return find_recordings(paths[0], out)
    return {path: Destination(out, stem) for path, stem in zip(paths, _distinct_stems(paths))}


def list_inputs(files: Sequence[PathName]) -> dict[Path, Reader]:
    """Return each distinct input with its reader."""
    plan = plan_files(files, Path(os.devnull))
    return {path: reader_for(place) for path, place in plan.items()}


def reader_for(place: Destination) -> Reader:
    return read_bids_recording if place.bids else read_recording


def _distinct_stems(paths: list[Path]) -> list[str]:
    """Put folders in front of stems that clash, even if only in letter case."""
    stems = [stem_of(path) for path in paths]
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
