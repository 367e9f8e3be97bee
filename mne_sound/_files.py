"""Files as people have them, and writing that leaves nothing half done."""

import codecs
import json
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ._portable import check_path, patiently
from ._types import PathName

#: What stands for a character of a legacy code page.
UNKNOWN = "\N{REPLACEMENT CHARACTER}"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def existing_path(fname: PathName, what: str) -> Path:
    """Return the path of a file that must exist."""
    path = Path(fname).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"The {what} {path} does not exist. Check the path.")
    return path


def folder_above(paths: Sequence[Path]) -> Path:
    """Return the lowest folder that holds all paths or, across drives, the first one's."""
    above = (one for one in paths[0].parents if all(one in path.parents for path in paths))
    return next(above, paths[0].parent)


def write_json(path: Path, content: Any) -> None:
    """Write JSON for people to read."""
    text = json.dumps(content, indent=2, ensure_ascii=False) + "\n"
    # A file's name need not be valid Unicode; JSON has the same escape for it.
    path.write_text(text, encoding="utf-8", errors="backslashreplace")


def read_text(path: Path, any_code_page: bool = False) -> str:
    """Read a text file in UTF-8, UTF-16 or UTF-32, with any line ends.

    With ``any_code_page``, a legacy file is read too, with ``UNKNOWN`` for what is not ASCII.
    """
    content = path.read_bytes()
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding).removeprefix("\N{ZERO WIDTH NO-BREAK SPACE}")
    except UnicodeDecodeError as error:
        if not (any_code_page and encoding == "utf-8"):
            raise unknown_encoding(path, content[: error.start].count(b"\n") + 1) from None
        text = content.replace(b"\xa0", b" ").decode("ascii", errors="replace")
    # Old Windows editors end a file with Ctrl-Z, and fixed-width exports pad with NUL.
    return "\n".join(text.rstrip("\x1a").replace("\xa0", " ").replace("\0", " ").splitlines())


def encoding_of(content: bytes) -> str:
    """Return the form of Unicode that a text is in. Decoded with it, it keeps a byte-order mark."""
    for mark, name in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return name
    if b"\0" in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8"


def unknown_encoding(path: Path, line: int) -> ValueError:
    """Return the error for a line whose code page would have to be guessed."""
    return ValueError(
        f"Line {line} of {path} is in an unknown text encoding. Save the file as UTF-8."
    )


@contextmanager
def replacing(fname: PathName, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path that takes the place of ``fname`` once it is written."""
    path = Path(fname).expanduser()
    # Not tempfile's, whose files only their owner may read on Windows, even after a move.
    folder = path.parent / f".writing-{secrets.token_hex(4)}"
    check_path(folder / path.name)
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it.")
    folder.mkdir()
    try:
        yield folder / path.name
        patiently(os.replace, folder / path.name, path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def named_from(folder: Path, path: Path) -> str:
    """Return the way from a folder to a file, which holds when both are moved."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    # On Windows, no relative path leads to another drive.
    except ValueError:
        return Path(os.path.abspath(path)).as_posix()
