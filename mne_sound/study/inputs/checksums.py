"""All that goes into a result, in a form that shows when any of it changes."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ..._files import existing_path, folder_above, named_from
from ...recordings.parts import files_of
from ..settings import Settings
from .bids import root_of, rows_about, sidecars_of
from .jobs import Job
from .members import Member
from .sessions import closest

_SHORT_CHECKSUM = 8
_FILE_OPTIONS = ("montage", "forward", "bads", "keep_channels", "eog", "emg", "ecg", "roi")


def origins_of(job: Job) -> list[dict[str, Any]]:
    """Return the ``input`` of each member's parameters file."""
    for member in job.members:
        existing_path(member.path, "recording")
    shared = _behind_recordings(job.members)
    return [
        fingerprint(member.path)
        | describe_inputs(job.members, member.settings, member.place.folder)
        | _shams_of(member, job)
        | {"checksums": shared | _behind_options(member.settings)}
        for member in job.members
    ]


def _shams_of(member: Member, job: Job) -> dict[str, list[str]]:
    """Return the recordings that serve as its sham, which a change of labels can alter."""
    if not member.has_sham_task:
        return {}
    shams = {one.name: one.labels for one in job.members if one.is_sham}
    return {"sham_recordings": sorted(closest(member.labels, shams))}


def describe_inputs(members: Sequence[Member], settings: Settings, folder: Path) -> dict[str, Any]:
    """Return what lets a file in ``folder`` find these recordings, and treat each as before."""
    described: dict[str, Any] = {"recordings": [os.path.abspath(one.path) for one in members]}
    roots = {root_of(one.path) if one.place.bids else None for one in members}
    if len(roots) == 1 and (root := roots.pop()) is not None:
        names = [one.path.relative_to(root).as_posix() for one in members]
        described = {"bids_root": str(root.resolve()), "recordings": names}
    if members and (table := members[0].row.table) is not None:
        described |= {"table": os.path.abspath(table), "table_from_here": named_from(folder, table)}
    return described | {"rows": [one.as_json(settings) for one in members]}


def table_of(origin: Mapping[str, Any], folder: Path) -> Path | None:
    """Return the study table of results in this folder. A copy of a study has its own."""
    if "table" not in origin:
        return None
    beside = Path(os.path.abspath(folder / origin["table_from_here"]))
    return beside if beside.is_file() else Path(origin["table"])


def is_made_from(origin: Mapping[str, Any], path: Path) -> bool:
    """Tell whether results are of this recording, though it may have moved or changed."""
    if origin.get("path") == os.path.realpath(path):
        return True
    known = set(origin.get("checksums", {}).values())
    return path.is_file() and all(checksum(one) in known for one in files_of(path))


def fingerprint(path: Path) -> dict[str, Any]:
    """Return a file's path, size and date."""
    status = path.stat()
    return {"path": str(path.resolve()), "bytes": status.st_size, "modified": status.st_mtime}


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def checksum_of_all(origin: dict[str, Any]) -> str:
    """Return one checksum for all inputs of a result, whatever their names."""
    return hashlib.sha256(
        " ".join(sorted(origin.get("checksums", {}).values())).encode()
    ).hexdigest()


@cache
def code_checksum() -> str:
    """Tell apart two states of mne-sound, which may have one version number."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def made_by(record: dict[str, Any]) -> str:
    """Name the version and the state of the code that wrote a recording's record."""
    state = record.get("code_checksum", "unknown")[:_SHORT_CHECKSUM]
    return f"mne-sound {record.get('versions', {}).get('mne-sound')} (code {state})"


def _behind_recordings(members: Sequence[Member]) -> dict[str, str]:
    """Return the checksum of each file, and the rows of BIDS tables as they are.

    Files are named from a folder above them all, so that a study can move.
    """
    paths = [Path(os.path.abspath(member.path)) for member in members]
    files = [one for path in paths for one in files_of(path)]
    rows: dict[str, str] = {}
    if all(member.place.bids for member in members):
        base = root_of(paths[0])
        for path in paths:
            files += sidecars_of(path)
            rows |= rows_about(path)
    else:
        base = folder_above(paths)
    names = [one.relative_to(base) if one.is_relative_to(base) else one for one in files]
    return {name.as_posix(): checksum(one) for name, one in zip(names, files)} | rows


def _behind_options(settings: Settings) -> dict[str, str]:
    values = [getattr(settings, name) for name in _FILE_OPTIONS] + list(settings.overrides.values())
    texts = [
        one for value in values for one in (value if isinstance(value, list | tuple) else [value])
    ]
    return {
        one: checksum(Path(one)) for one in texts if isinstance(one, str) and os.path.isfile(one)
    }
