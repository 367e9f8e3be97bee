"""Channel names: as recordings spell them, and in the lists that people type or export."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from .._files import UNKNOWN, read_text, unknown_encoding

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_USUAL_REFERENCES = r"ref|le|re|ar|avg|av|car|[am][12]|a1a2|m1m2|tp9|tp10|(?:af|f|fc|c|cp)z"
_LABEL = re.compile(rf"(?:eeg[\s_:-]*)?(.+?)(?:\s*[-_:]\s*(?:{_USUAL_REFERENCES}))?[.\s]*")
#: Cyrillic letters that are typed for the Latin ones they look like, as in C3 and O1.
_LOOKALIKES = str.maketrans("\u0410\u0421\u041c\u041e\u0420\u0422\u0440", "ACMOPTp")
#: What taking the accents off leaves outside ASCII.
_IN_ASCII = str.maketrans(
    {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE"}
    | dict(zip("øØłŁđĐıμ‐–—−’", "oOlLdDiu----'"))
)
_HEADING = re.compile(r"(bad[ _]?)?(channels?|electrodes?)([ _]?names?)?:?|names?|labels?|bads?:?")
#: The heading of a column that says which channels are bad, and what it says of them.
_FLAG = re.compile(r"status|(is[ _]?)?bad\??|reject(ed)?|excluded?")
_BAD = ("bad", "1", "true", "yes", "y", "x")


@lru_cache(maxsize=4096)
def plain_label(name: str) -> str:
    """Reduce a label to its electrode: ``EEG T3-REF`` becomes ``t7``."""
    label = _LABEL.fullmatch(_in_ascii(name).strip().casefold())
    electrode = label[1] if label else name
    return _OLD_NAMES.get(electrode, electrode)


def ascii_names(names: Sequence[str]) -> dict[str, str]:
    """Return a name in ASCII for each that is not, distinct from all the others."""
    counts = Counter(map(_in_ascii, names))
    return {
        name: _in_ascii(name) if counts[_in_ascii(name)] == 1 else with_code_points(name)
        for name in names
        if not name.isascii()
    }


def with_code_points(name: str) -> str:
    """Write each character outside ASCII as its number in Unicode, such as ``u03B1``."""
    return "".join(one if one.isascii() else f"u{ord(one):04X}" for one in name)


def _in_ascii(name: str) -> str:
    if name.translate(_LOOKALIKES).isascii():
        return name.translate(_LOOKALIKES)
    letters = [one for one in unicodedata.normalize("NFKD", name) if not unicodedata.combining(one)]
    return with_code_points("".join(letters).translate(_IN_ASCII))


def read_typed_names(path: Path) -> list[str]:
    """Read names between lines, commas, semicolons or tabs, or a table's column of them.

    Of a table with a ``status`` (as BIDS has) or a column ``bad``, only the bad ones are read.
    """
    rows = {
        number: [cell.strip().strip("'\"").strip() for cell in re.split(r"[,;\t]", line)]
        for number, line in enumerate(read_text(path, any_code_page=True).splitlines(), start=1)
        if line.strip(" \t,;") and not line.lstrip().startswith(("#", "%"))
    }
    rows = _name_column(rows)
    for number, cells in rows.items():
        if any(UNKNOWN in cell for cell in cells):
            raise unknown_encoding(path, number)
    names = [cell for cells in rows.values() for cell in cells if cell]
    return names[0].split() if len(names) == 1 and len(rows) == 1 else names


def _name_column(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Return the names under a heading, if there is one; what is above it is a title."""
    for start, cells in rows.items():
        header = [cell.casefold() for cell in cells]
        named = [column for column, cell in enumerate(header) if _HEADING.fullmatch(cell)]
        if not named:
            continue
        below = {number: own for number, own in rows.items() if number > start}
        if not below:
            # The heading starts the only line.
            return {start: cells[named[0] + 1 :]}
        flags = [at for at, cell in enumerate(header) if at != named[0] and _FLAG.fullmatch(cell)]
        if flags:
            below = {number: own for number, own in below.items() if _is_bad(own[flags[0] :])}
        is_table = sum(map(bool, header)) > 1
        column = slice(named[0], named[0] + 1) if is_table else slice(None)
        return {number: own[column] for number, own in below.items()}
    return rows


def _is_bad(cells: list[str]) -> bool:
    return bool(cells) and cells[0].casefold() in _BAD
