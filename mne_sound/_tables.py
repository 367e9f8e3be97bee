"""Tables as people type them and spreadsheets save them, with errors that name the line."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ._checks import counted, listing
from ._files import read_text

_SEPARATORS = "\t;,| "
_NO_VALUE = frozenset(("", "-", "n/a", "n.a.", "#n/a", "na", "<na>", "nan"))
_QUOTED = re.compile(r"""["'“„‘](.*)["'”“’]""")
#: Spreadsheets put an apostrophe before text that looks like a formula.
_BEFORE_FORMULA = re.compile(r"^'(?=[=+@-])")
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff]")
#: Thousands that cannot be taken for decimals, as in 1,234.5 and 1 234.
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,](?=.*[.,])|['’\s])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_DECIMALS_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


@dataclass(frozen=True)
class Table:
    """The text of a table. A column goes by its heading, in any letter case and punctuation."""

    path: Path
    headings: list[str]
    #: The cells by the number of their line in the file.
    rows: dict[int, list[str]]
    #: How the file is written: the line of the headings, and where each stands among its cells.
    heading_line: int = 0
    separator: str = "\t"
    positions: Sequence[int] = ()

    def __contains__(self, column: str) -> bool:
        return plain_word(column) in self._columns

    def heading(self, *columns: str) -> str | None:
        """Return the table's spelling of the first of these columns that it has."""
        found = (self._columns[plain_word(one)] for one in columns if one in self)
        return next((self.headings[index] for index in found), None)

    def texts(self, column: str | None) -> dict[int, str]:
        """Return a column by line, without the cells that have no value; none if it is absent."""
        if column is None or column not in self:
            return {}
        index = self._columns[plain_word(column)]
        cells = {line: row[index] for line, row in self.rows.items()}
        return {line: cell for line, cell in cells.items() if cell.casefold() not in _NO_VALUE}

    def numbers(self, column: str | None) -> dict[int, float]:
        """Return a column by line, with decimal points or decimal commas."""
        texts, numbers = self.texts(column), {}
        marks = {mark for text in texts.values() for mark in re.findall(r"[.,](?=\d*$)", text)}
        for line, text in texts.items():
            number = as_number(text)
            if number is None:
                raise self.error(line, f"{column} is {text!r}. Write a plain number, or n/a.")
            if len(marks) > 1 and _DECIMALS_OR_THOUSANDS.fullmatch(text):
                raise self.error(
                    line,
                    f"{column} is {text!r}, in a column with both points and commas. Use decimal "
                    "points throughout, and no mark between thousands.",
                )
            numbers[line] = number
        return numbers

    def about(self, line: int, text: str) -> str:
        """Return a message about one line."""
        return f"Line {line} of {self.path}: {text}"

    def error(self, line: int, text: str) -> ValueError:
        """Return the error for one line. The text gives the cause and the fix."""
        return ValueError(self.about(line, text))

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {plain_word(heading): index for index, heading in enumerate(self.headings)}


def read_table(path: Path, required: Sequence[str]) -> Table:
    """Read the table whose heading has the required columns, which also tell its separator.

    Titles, comments, empty rows, repeated headings and columns without a heading are left out.
    A file with nothing in it is a table without rows.
    """
    lines = _lines_of(path)
    if not lines:
        return Table(path, list(required), {})
    start, separator, headings = _find_headings(path, lines, required)
    words = [plain_word(one) for one in headings]
    named = [index for index, word in enumerate(words) if word]
    table = Table(path, [headings[index] for index in named], {}, start, separator, named)
    for index in named:
        if words[index] in words[:index]:
            raise table.error(start, f"two columns are headed {headings[index]!r}. Rename one.")
    for number, line in lines.items():
        cells = _cells_of(line, separator)
        filled = [cell for cell in cells if cell]
        is_heading = list(map(plain_word, filled)) == [words[index] for index in named]
        # Sorting in a spreadsheet may move the heading in among the rows.
        is_title = number < start and (len(cells) < len(named) or len(filled) < 2)
        if not filled or is_heading or is_title or line.lstrip(' "').startswith("# "):
            continue
        if len(cells) != len(headings) and len(filled) == len(named):
            # Several tabs may align the columns.
            table.rows[number] = filled
        elif len(cells) > named[-1] and not any(cells[named[-1] + 1 :]):
            table.rows[number] = [cells[index] for index in named]
        elif line.count('"') % 2:
            raise table.error(
                number,
                f"{line!r} has a quote without its partner. Remove it, or any line break inside "
                "a cell.",
            )
        elif not line.startswith("#"):
            raise table.error(
                number,
                f"{line!r} has {counted(len(cells), 'cell')}, and the heading has "
                f"{named[-1] + 1}. Give one cell for each column, with n/a for an empty one, "
                f"{separator!r} between them and quotes around a cell that contains it.",
            )
    return table


def cells_as_typed(table: Table) -> dict[int, list[str]]:
    """Return all cells of the headings and of each row, those without a heading too."""
    lines = _lines_of(table.path)
    numbers = [number for number in (table.heading_line, *table.rows) if number in lines]
    return {number: _cells_of(lines[number], table.separator) for number in numbers}


def plain_word(text: str) -> str:
    """Reduce ``Trial Type``, ``trial_type`` and ``TrialType`` to the same."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def as_number(text: str) -> float | None:
    """Return the finite number that a cell spells, if any. A lone comma is a decimal mark."""
    text = text.replace("\N{MINUS SIGN}", "-")
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in text else None


def _lines_of(path: Path) -> dict[int, str]:
    try:
        text = read_text(path)
    except ValueError:
        # What spreadsheets write in the West. Names in another code page at least stay distinct.
        text = path.read_bytes().decode("cp1252", errors="backslashreplace")
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    lines = enumerate(text.splitlines(), start=1)
    return {number: line for number, line in lines if line.strip()}


def _find_headings(
    path: Path, lines: dict[int, str], required: Sequence[str]
) -> tuple[int, str, list[str]]:
    """Return the line of the headings, the separator, and the headings."""
    wanted = set(map(plain_word, required))
    for separators in (_SEPARATORS[:-1], " "):
        for number, line in lines.items():
            # A line without a separator is a table of one column, unless it is a title.
            for separator in [one for one in separators if one in line.strip(" ")] or "\t":
                cells = _cells_of(line, separator)
                is_sentence = separator == " " and number != min(lines)
                if wanted <= set(map(plain_word, cells)) and not is_sentence:
                    return number, separator, cells
    number, line = next(iter(lines.items()))
    raise ValueError(
        f"Line {number} of {path}: {line[:100]!r} is no heading with {listing(required)}, nor is "
        "any other line. Begin with the names of the columns, with tabs between them."
    )


def _cells_of(line: str, separator: str) -> list[str]:
    """Split one line by itself, so that a stray quote cannot swallow the next ones."""
    text = " ".join(line.split()) if separator == " " else line
    (cells,) = csv.reader([text], delimiter=separator, skipinitialspace=True)
    return [_unquoted(cell.strip()) for cell in cells]


def _unquoted(cell: str) -> str:
    quoted = _QUOTED.fullmatch(cell)
    return quoted[1].strip() if quoted else _BEFORE_FORMULA.sub("", cell)
