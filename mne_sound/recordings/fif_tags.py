"""Following the tags of a FIF file, to learn whether it is whole and which part comes next."""

import gzip
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path

from mne.io.constants import FIFF

#: A tag's kind, its type, the size of its content, and where the next tag is.
_TAG = struct.Struct(">iIii")
_START = FIFF.FIFF_FILE_ID.to_bytes(4, "big")
_OF_PARTS = (FIFF.FIFF_REF_ROLE, FIFF.FIFF_REF_FILE_NAME, FIFF.FIFF_REF_FILE_NUM)


@dataclass(frozen=True)
class FifPart:
    """One file of a FIF recording."""

    path: Path
    is_cut_off: bool


def is_fif(path: Path) -> bool:
    """Tell a FIF file by its name."""
    return path.name.lower().endswith((".fif", ".fif.gz"))


def fif_parts(path: Path) -> list[FifPart]:
    """Return a file and the later parts that it is split into. The last one may not exist."""
    parts: list[FifPart] = []
    following: Path | None = path
    while following is not None and following not in (one.path for one in parts):
        own = following
        is_cut_off, following = _follow(own) if own.is_file() else (False, None)
        parts.append(FifPart(own, is_cut_off))
    return parts


def _follow(path: Path) -> tuple[bool, Path | None]:
    """Return whether the file ends inside a block, and the part that it names as the next."""
    n_open, has_blocks, following = 0, False, None
    reference: dict[int, bytes] = {}
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    try:
        with opener(path, "rb") as file:
            for kind, content in _tags(file):
                if kind == FIFF.FIFF_BLOCK_START:
                    n_open, has_blocks = n_open + 1, True
                elif kind == FIFF.FIFF_BLOCK_END:
                    n_open -= 1
                    following = following or _next_part(path, reference)
                    reference = {}
                elif kind in _OF_PARTS:
                    reference[kind] = content
    except gzip.BadGzipFile:
        return False, None
    except EOFError:
        # Some programs write no last tag, and none is needed once all blocks are closed.
        return n_open > 0 or not has_blocks, following
    return False, following


def _tags(file: BufferedIOBase) -> Iterator[tuple[int, bytes]]:
    """Yield each tag's kind and, if it is about parts, its content; none if this is no FIF."""
    if not _START.startswith(file.read(len(_START))):
        return
    position, seen = 0, set()
    while position >= 0 and position not in seen:
        seen.add(position)
        file.seek(position)
        header = file.read(_TAG.size)
        # A copy that broke off may have its full size, and end in zeros.
        if len(header) < _TAG.size or not any(header):
            raise EOFError
        kind, _, size, following = _TAG.unpack(header)
        yield kind, file.read(size) if kind in _OF_PARTS else b""
        position = position + _TAG.size + size if following == FIFF.FIFFV_NEXT_SEQ else following


def _next_part(path: Path, reference: dict[int, bytes]) -> Path | None:
    role = int.from_bytes(reference.get(FIFF.FIFF_REF_ROLE, b""), "big")
    if role != FIFF.FIFFV_ROLE_NEXT_FILE:
        return None
    if FIFF.FIFF_REF_FILE_NAME in reference:
        return path.parent / reference[FIFF.FIFF_REF_FILE_NAME].decode("latin-1")
    if FIFF.FIFF_REF_FILE_NUM in reference:
        number = int.from_bytes(reference[FIFF.FIFF_REF_FILE_NUM], "big")
        return path.with_name(re.sub(r"(-\d+)?\.", f"-{number}.", path.name, count=1))
    return None
