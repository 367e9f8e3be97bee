"""Reading the study table as a spreadsheet has left it."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from difflib import get_close_matches
from pathlib import Path

from ...._checks import enumerated, warn
from ...._files import existing_path
from ...._portable import folded
from ...._tables import Table, cells_as_typed, plain_word, read_table
from ....head.targets import site_key
from ...settings import Settings
from ..entities import LABELS, entities_of, plain_spelling
from .row import COLUMNS, Row, path_in

_ENDINGS, _WORKBOOKS = (".csv", ".tsv", ".txt"), (".xlsx", ".xls", ".ods", ".numbers")
#: A heading of the user's own that is this like one of ours was probably meant as that.
_LIKE_A_COLUMN = 0.8
_OTHER_WORDS = {
    "badchannels": "bads",
    "badtrials": "drop",
    "droptrials": "drop",
    "ica": "components",
    "participant": "subject",
    "participantid": "subject",
    "sub": "subject",
    "ses": "session",
    "target": "site",
}


def is_table(path: Path) -> bool:
    """Tell a study table from a recording."""
    return path.suffix.lower() in (*_ENDINGS, *_WORKBOOKS)


def lists_recordings(path: Path) -> bool:
    """Tell a study table from any other text."""
    try:
        return bool(read_table(path, ["file"]).rows)
    except (OSError, ValueError):
        return False


def open_table(path: Path) -> Table:
    """Return the cells of a study table, once it is sure that each stands in its column."""
    path = existing_path(path, "study table")
    if path.suffix.lower() in _WORKBOOKS:
        raise ValueError(f"{path} is a workbook. Save the study table as CSV, and give that file.")
    table = read_table(path, ["file"])
    for line, file in table.texts("file").items():
        # A title may fill several cells, and sorting may put rows above the headings.
        if line < table.heading_line and not _recording_at(file, path.parent).exists():
            del table.rows[line]
    counts = {line: len(cells) for line, cells in cells_as_typed(table).items()}
    width = counts.pop(table.heading_line, 0)
    for line, count in counts.items():
        # Even an empty cell at the end may have been pushed there by a list.
        if count > width:
            raise table.error(
                line,
                f"it has {count} cells, and the heading has {width}. Put spaces in a list, quotes "
                f"around a cell that contains {table.separator!r}, and none of those at the end.",
            )
    return table


def read_rows(path: Path) -> list[Row]:
    """Return the recordings of a study table, each label in one spelling."""
    table = open_table(path)
    _warn_of_headings(table)
    rows = rows_of(table)
    if not rows:
        raise ValueError(f"{path} lists no recording. Add rows, or write them with mne-sound init.")
    _check_subjects(rows)
    _check_each_once(rows)
    return in_one_spelling(rows)


def rows_of(table: Table) -> list[Row]:
    """Return each row as it is typed."""
    ours = {plain_word(name): name for name in COLUMNS}
    columns = {ours.get(plain_word(one), one): table.texts(one) for one in table.headings}
    folder, rows = Path(os.path.abspath(table.path)).parent, []
    for line in table.rows:
        cells = {name: texts[line] for name, texts in columns.items() if line in texts}
        if "file" not in cells:
            # A remark below the rows has no labels and no decisions.
            if cells.keys() & set(COLUMNS) - {"note"}:
                raise table.error(line, "it names no file. Give one, or remove the row.")
            continue
        try:
            row = Row.of(_recording_at(cells["file"], folder), cells, folder)
        except ValueError as error:
            raise table.error(line, str(error)) from None
        rows.append(replace(row, labels=_with_lost_zeros(row), table=table.path, line=line))
    return rows


def _recording_at(text: str, folder: Path) -> Path:
    """Return the file that a cell names, in any letter case if there is only one such."""
    path = Path(os.path.abspath(path_in(text, folder)))
    if os.path.exists(path):
        return path
    found = Path(path.anchor)
    for part in path.parts[1:]:
        if not os.path.exists(found / part):
            present = os.listdir(found) if os.path.isdir(found) else []
            alike = [name for name in present if folded(name) == folded(part)]
            if len(alike) != 1:
                return path
            part = alike[0]
        found /= part
    return found


def _with_lost_zeros(row: Row) -> dict[str, str]:
    """Give back the zeros that a spreadsheet takes from ``01``, where the file's name has them."""
    labels, named = dict(row.labels), entities_of(row.path.name)
    words = re.split(r"[\W_]+", "/".join(row.path.parts[-3:]))
    for key, label in row.labels.items():
        spellings = [named[key]] if key in named else words if key == "sub" else []
        alike = [one for one in spellings if one.isdecimal() and one.lstrip("0") == label]
        labels[key] = max(alike, key=len, default=label)
    return labels


def in_one_spelling(rows: Sequence[Row]) -> list[Row]:
    """Spell ``Pre`` and ``pre``, ``1`` and ``01``, or ``lM1`` and ``left M1`` as most rows do."""
    usual = {
        key: usual_spellings([row.labels[key] for row in rows if key in row.labels], plain_spelling)
        for key in LABELS.values()
    }
    return [
        replace(row, labels={key: usual[key][label] for key, label in row.labels.items()})
        for row in rows
    ]


def usual_spellings(texts: Sequence[str], plain: Callable[[str], str] = site_key) -> dict[str, str]:
    """Return for each text the most frequent one that means the same."""
    usual: dict[str, str] = {}
    for text, _ in Counter(texts).most_common():
        usual.setdefault(plain(text), text)
    return {text: usual[plain(text)] for text in texts}


def _warn_of_headings(table: Table) -> None:
    """Warn of a column that is only carried along, where the user may expect it to act."""
    ours = {plain_word(name): name for name in COLUMNS}
    options = {plain_word(one.name) for one in fields(Settings)}
    for heading in table.headings:
        word = plain_word(heading)
        if word in ours or not table.texts(heading):
            continue
        alike = [ours[one] for one in get_close_matches(word, ours, 1, _LIKE_A_COLUMN)]
        meant = _OTHER_WORDS.get(word, alike[0] if alike else None)
        if meant or word in options:
            fix = f"If you mean {meant}, name it so." if meant else "Give it as an option."
            text = f"the column {heading!r} is carried into the tables, and changes nothing. {fix}"
            warn(table.about(table.heading_line, text))


def _check_subjects(rows: list[Row]) -> None:
    has_labels = any("sub" in row.labels for row in rows)
    for row in rows:
        if (
            has_labels
            and "sub" not in (entities_of(row.path.name) | row.labels)
            and not row.exclude
        ):
            raise ValueError(row.about("it has no subject, and other rows do. Fill it in."))


def _check_each_once(rows: list[Row]) -> None:
    by_file = defaultdict(list)
    for row in rows:
        by_file[os.path.realpath(row.path)].append(row)
    for own in by_file.values():
        events = [plain_word(event) for row in own for event in row.settings.get("event", [""])]
        if len(own) > 1 and ("" in events or len(set(events)) < len(events)):
            lines = enumerated([str(row.line) for row in own])
            raise ValueError(
                f"Lines {lines} of {own[0].table} all name {own[0].path.name}. Keep one, or give "
                "each an event of its own."
            )
