"""The files that make up one recording: header, data, markers and split parts."""

import re
from contextlib import suppress
from pathlib import Path

from .._portable import is_system_file
from .eeglab import data_file_of
from .fif_tags import fif_parts, is_fif

_CURRY = (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo", ".dap", ".rs3", ".cef", ".ceo")
#: What MNE's readers open beside a file, under the same stem.
_BESIDE = {
    ".ahdr": (".amrk", ".eeg"),
    ".cdt": _CURRY,
    ".cnt": (".evt", ".seg", ".sen", ".trg"),
    ".dat": _CURRY,
    ".data": (".head",),
    ".eeg": (".21e", ".log", ".pnt"),
    ".lay": (".dat",),
    ".set": (".fdt",),
    ".vhdr": (".vmrk", ".eeg"),
}
_NAMED_IN_HEADER = re.compile(rb"^\s*(?:DataFile|MarkerFile|File)\s*=(.+)$", re.I | re.M)
_LIKE_A_PART = re.compile(r"(-\d+\.fif|split-\d+.*\.fif)(\.gz)?$|\.(eeg|dat|vmrk|fdt)$", re.I)
_SHORTEST_SAMPLE, _FLOAT_SAMPLE = 2, 4


def files_of(path: Path) -> list[Path]:
    """Return ``path`` and every other file that is read with it and exists."""
    if path.is_dir():
        return sorted(one for one in path.rglob("*") if one.is_file() and not is_system_file(one))
    ending = path.suffix.lower()
    others = [
        path.with_name(path.stem + spelling)
        for one in _BESIDE.get(ending, ())
        for spelling in (one, one.upper())
    ]
    # If this fails, reading the recording will too, and say why.
    with suppress(Exception):
        others += _named_inside(path)
    existing = [one for one in (path, *others) if one.is_file()]
    distinct: list[Path] = []
    for one in existing:
        if not any(map(one.samefile, distinct)):
            distinct.append(one)
    return distinct


def without_parts(paths: list[Path]) -> list[Path]:
    """Leave out the files that are read as part of another, as ``*.fif`` or ``*`` lists them."""
    if not any(_LIKE_A_PART.search(path.name) for path in paths):
        return paths
    parts = {one.resolve() for path in paths if path.is_file() for one in files_of(path)[1:]}
    return [path for path in paths if path.resolve() not in parts]


def count_samples(path: Path) -> int:
    """Return at least the number of values in a recording, from the sizes of its files."""
    name = path.name.lower()
    has_floats = name.endswith((".fif", ".set")) or (
        name.endswith(".vhdr") and path.is_file() and b"_32" in path.read_bytes()
    )
    size = sum(one.stat().st_size for one in files_of(path))
    return size // (_FLOAT_SAMPLE if has_floats else _SHORTEST_SAMPLE)


def _named_inside(path: Path) -> list[Path]:
    name = path.name.lower()
    if is_fif(path):
        return [part.path for part in fif_parts(path)[1:]]
    if name.endswith((".vhdr", ".ahdr", ".lay")):
        named = [one.strip() for one in _NAMED_IN_HEADER.findall(path.read_bytes())]
        # Older headers are in a code page.
        texts = [one.decode(code, "replace") for one in named for code in ("utf-8", "cp1252")]
        return [path.parent / text for text in texts]
    data_file = data_file_of(path) if name.endswith(".set") else None
    return [] if data_file is None else [data_file]
