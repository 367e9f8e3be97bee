"""All that goes into a result, in a form that shows when any of it changes."""

import hashlib
import os
from functools import cache
from pathlib import Path
from typing import Any

from .._files import existing_path
from ..recordings.parts import files_of
from .bids import root_of, rows_about, sidecars_of
from .jobs import Job, Member
from .settings import Settings

_FILE_OPTIONS = ("montage", "forward", "bads", "eog", "emg", "ecg", "roi")


def origins_of(job: Job, settings: Settings) -> list[dict[str, Any]]:
    """Return the ``input`` of each member's parameters file."""
    checksums = _behind_options(settings)
    for member in job.members:
        existing_path(member.path, "recording")
        checksums |= _behind_recording(member, is_alone=len(job.members) == 1)
    shared = describe_inputs(list(job.members)) | {"checksums": checksums}
    return [fingerprint(member.path) | shared for member in job.members]


def describe_inputs(members: list[Member]) -> dict[str, Any]:
    """Return what lets ``--config`` find these recordings again."""
    if not members[0].place.bids:
        return {"recordings": [os.path.abspath(member.path) for member in members]}
    root = root_of(members[0].path)
    names = [member.path.relative_to(root).as_posix() for member in members]
    return {"bids_root": str(root.resolve()), "recordings": names}


def fingerprint(path: Path) -> dict[str, Any]:
    """Return a file's path, size and date."""
    status = path.stat()
    return {"path": str(path.resolve()), "bytes": status.st_size, "modified": status.st_mtime}


def checksum(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def code_checksum() -> str:
    """Tell apart two states of mne-sound, which may have one version number."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _behind_recording(member: Member, is_alone: bool) -> dict[str, str]:
    path = member.path
    if member.place.bids:
        files, base, prefix = [*files_of(path), *sidecars_of(path)], root_of(path), ""
    else:
        files, base = files_of(path), path.parent
        prefix = "" if is_alone else f"{member.place.stem}: "
    checksums = {
        prefix + Path(os.path.relpath(one, base)).as_posix(): checksum(one) for one in files
    }
    return checksums | (rows_about(path) if member.place.bids else {})


def _behind_options(settings: Settings) -> dict[str, str]:
    values = [getattr(settings, name) for name in _FILE_OPTIONS] + list(settings.overrides.values())
    texts = [
        one for value in values for one in (value if isinstance(value, list | tuple) else [value])
    ]
    return {
        one: checksum(Path(one)) for one in texts if isinstance(one, str) and os.path.isfile(one)
    }
