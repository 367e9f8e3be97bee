"""Writing a study table, and changing one so that all else stays as the user typed it."""

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from ...._files import encoding_of, replacing
from ...._tables import Table, cells_as_typed, plain_word
from .reading import open_table, rows_of
from .row import Row

#: A spreadsheet would run such a cell as a formula.
_FORMULA = ("=", "+", "-", "@")
_LINE_END = re.compile(r"[\n\r\v\f\x1c-\x1e\x85\u2028\u2029]+$")


def write_table(path: Path, columns: Sequence[str], rows: Sequence[Mapping[str, str]]) -> None:
    """Write a new table, with the byte-order mark that tells spreadsheets its encoding."""
    separator = _separator_for(path)
    cells = [columns, *([row.get(name, "") for name in columns] for row in rows)]
    lines = [separator.join(_as_typed(one, separator) for one in row) + "\r\n" for row in cells]
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path, overwrite=True) as temporary:
        temporary.write_bytes("".join(lines).encode("utf-8-sig", "surrogateescape"))


def add_rows(path: Path, rows: Sequence[Mapping[str, str]]) -> None:
    """Add rows below the last one."""
    text = _Text(open_table(path))
    for row in rows:
        text.add_row(row)
    text.save()


def change_cells(path: Path, changes: Sequence[tuple[Row, Mapping[str, str]]]) -> None:
    """Put new text into cells of these rows, wherever they stand by now."""
    table = open_table(path)
    text, lines = _Text(table), {_identity(one): one.line for one in rows_of(table)}
    for row, cells in changes:
        if _identity(row) not in lines:
            raise ValueError(f"{path} no longer has the row of {row.path.name}. Put it back.")
        for column, cell in cells.items():
            text.set_cell(lines[_identity(row)], column, cell)
    text.save()


def check_editable(path: Path) -> None:
    """Refuse a table that cannot be replaced."""
    real = Path(os.path.realpath(path))
    if not (os.access(real, os.W_OK) and os.access(real.parent, os.W_OK)):
        raise PermissionError(f"{path} cannot be written. Allow that, or work on a copy.")


def _identity(row: Row) -> tuple[Path, str]:
    return row.path, " ".join(row.settings.get("event", ()))


def _separator_for(path: Path) -> str:
    return "," if path.suffix.lower() == ".csv" else "\t"


def _as_typed(cell: str, separator: str) -> str:
    cell = " ".join(cell.splitlines())
    cell = f"'{cell}" if cell.startswith(_FORMULA) else cell
    if separator in cell or '"' in cell or cell.startswith("#"):
        return '"' + cell.replace('"', '""') + '"'
    # Between spaces, an empty cell would vanish.
    return cell or ("n/a" if separator == " " else "")


class _Text:
    """A table's file as lines, of which those of the headings and the rows are split into cells."""

    def __init__(self, table: Table) -> None:
        self._path, content = Path(os.path.realpath(table.path)), table.path.read_bytes()
        self._encoding = encoding_of(content)
        try:
            text = content.decode(self._encoding)
        except UnicodeDecodeError:
            self._encoding = "cp1252"
            text = content.decode(self._encoding, "surrogateescape")
        self._lines = dict(enumerate(text.splitlines(keepends=True), start=1))
        self._newline = "\r\n" if "\r\n" in text else "\r" if "\r" in text else "\n"
        self._heading_line = table.heading_line
        self._columns = dict(zip(map(plain_word, table.headings), table.positions))
        typed = cells_as_typed(table)
        is_one_column = len(typed[table.heading_line]) == 1
        self._separator = _separator_for(table.path) if is_one_column else table.separator
        self._cells = {line: self._split(line, typed[line], table) for line in typed}
        self._new_rows: list[dict[str, str]] = []

    def set_cell(self, line: int, column: str, text: str) -> None:
        """Replace one cell, in a new last column if there is none of that name."""
        if text or plain_word(column) in self._columns:
            position = self._position_of(column)
            self._cells[line][position] = _as_typed(text, self._separator)

    def add_row(self, cells: Mapping[str, str]) -> None:
        """Add a row, and the columns that it needs."""
        filled = {column: text for column, text in cells.items() if text}
        for column in filled:
            self._position_of(column)
        self._new_rows.append(filled)

    def save(self) -> None:
        """Replace the file all at once."""
        lines = dict(self._lines)
        for line, cells in self._cells.items():
            lines[line] = self._separator.join(cells) + _end_of(lines[line])
        last = max(self._cells)
        for row in self._new_rows:
            texts = {self._position_of(column): text for column, text in row.items()}
            width = len(self._cells[last])
            cells = [_as_typed(texts.get(at, ""), self._separator) for at in range(width)]
            lines[last] += "" if _end_of(lines[last]) else self._newline
            lines[last] += self._separator.join(cells) + self._newline
        try:
            content = "".join(lines.values()).encode(self._encoding, "surrogateescape")
        except UnicodeEncodeError as error:
            raise ValueError(
                f"{self._path} is in an encoding without {error.object[error.start]!r}. Save it "
                "as UTF-8."
            ) from None
        with replacing(self._path, overwrite=True) as temporary:
            temporary.write_bytes(content)
            shutil.copymode(self._path, temporary)

    def _position_of(self, column: str) -> int:
        if plain_word(column) not in self._columns:
            position = self._columns[plain_word(column)] = max(self._columns.values()) + 1
            for line, cells in self._cells.items():
                text = column if line == self._heading_line else ""
                cells.insert(position, _as_typed(text, self._separator))
        return self._columns[plain_word(column)]

    def _split(self, line: int, cells: list[str], table: Table) -> list[str]:
        """Return a line's cells with their quotes and spaces, or else spelled anew."""
        text, mark = _LINE_END.sub("", self._lines[line]), re.escape(self._separator)
        cell = rf'(?:\ufeff? *"(?:[^"]|"")*")?[^{mark}]*'
        typed = [found[1] for found in re.finditer(rf"({cell}){mark}", text + self._separator)]
        values = table.rows.get(line, table.headings)
        in_columns = [cells[at] if at < len(cells) else None for at in table.positions]
        if len(typed) == len(cells) and in_columns == values:
            return typed
        # Tabs or spaces align its columns.
        by_position = dict(zip(table.positions, values))
        positions = range(max(by_position) + 1)
        return [_as_typed(by_position.get(at, ""), self._separator) for at in positions]


def _end_of(line: str) -> str:
    end = _LINE_END.search(line)
    return end[0] if end else ""
