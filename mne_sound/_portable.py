"""What Windows, macOS and their file systems allow, where they differ from Linux."""

import ctypes
import errno
import os
import re
import sys
import time
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any, TypeVar

Result = TypeVar("Result")

#: Of Windows' 260 characters, one ends the text. A folder must leave room for a name of twelve.
_LONGEST_PATH, _LONGEST_FOLDER = 259, 247
_LONGEST_NAME = 255
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]')
_DEVICE = re.compile(r"(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\..*)?", re.IGNORECASE)
#: How long to wait between the attempts at a file that Windows calls open, in s.
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)


def is_windows() -> bool:
    """Tell whether Windows' rules for names and open files apply."""
    return sys.platform == "win32"


def is_system_file(path: PurePath) -> bool:
    """Tell what macOS and Windows put into folders, such as ``._NAME`` beside each file."""
    return path.name.startswith("._") or path.name in (".DS_Store", "Thumbs.db", "desktop.ini")


def folded(name: str) -> str:
    """Return what is left of a name where letter case and the coding of accents do not count."""
    return unicodedata.normalize("NFC", name).casefold()


def patiently(action: Callable[..., Result], *arguments: Any) -> Result:
    """Try for some seconds on Windows, whose virus scanners and indexers open each new file."""
    for pause in _PAUSES if is_windows() else ():
        with suppress(PermissionError):
            return action(*arguments)
        time.sleep(pause)
    return action(*arguments)


def spare_characters(path: Path) -> int:
    """Return by how much a file's name could grow; negative if its path is too long."""
    text = os.path.abspath(path)
    if not is_windows() or text.startswith("\\\\?\\") or _has_long_paths():
        return sys.maxsize
    in_folder = _LONGEST_FOLDER - _length(os.path.dirname(text))
    in_path = _LONGEST_PATH - _length(text)
    return min(in_folder, in_path) if in_folder < 0 else in_path


def check_path(path: Path) -> None:
    """Refuse the path of a file that this system could not make."""
    path = path.absolute()
    nearest = next((one for one in path.parents if os.path.isdir(one)), Path(path.anchor))
    for name in path.relative_to(nearest).parts:
        if objection := _objection_to(name, nearest):
            raise OSError(f"{path} cannot be written: {objection}. Choose another name.")
    if (spare := spare_characters(path)) < 0:
        raise OSError(
            f"{path} cannot be written: Windows allows 260 characters in a path, and this has "
            f"{-spare} too many. Choose a folder with a shorter path, or a shorter name, or "
            "switch on Windows' long paths (LongPathsEnabled)."
        )


def _objection_to(name: str, folder: Path) -> str | None:
    if _is_too_long(name, folder):
        return "a name in it is longer than the file system allows"
    if not is_windows() or name == "..":
        return None
    if forbidden := _FORBIDDEN.search(name):
        return f"Windows allows no {forbidden[0]!r} in a name"
    if name.endswith((".", " ")):
        return f"Windows allows no dot or space at the end of a name, as in {name!r}"
    if _DEVICE.fullmatch(name):
        return f"Windows keeps the name {name!r} for a device"
    return None


def _is_too_long(name: str, folder: Path) -> bool:
    if is_windows():
        return _length(name) > _LONGEST_NAME
    # File systems count in bytes or in characters, and to different limits, so we ask.
    try:
        os.lstat(folder / name)
    except OSError as error:
        return error.errno == errno.ENAMETOOLONG
    return False


def _length(text: str) -> int:
    """Count as Windows does, for which some characters are two."""
    return len(text.encode("utf-16-le", "surrogatepass")) // 2


def _has_long_paths() -> bool:
    # Before Windows 10 there is no such function.
    with suppress(AttributeError):
        libraries: Any = getattr(ctypes, "windll", None)
        are_enabled = libraries.ntdll.RtlAreLongPathsEnabled
        are_enabled.restype = ctypes.c_ubyte
        return bool(are_enabled())
    return False
