"""What the user says about one recording, and the cells that spell it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...._checks import listing
from ....head.labels import plain_label
from ...settings import Settings
from ..entities import LABELS, Entities

#: The columns that are settings of one recording. The last five are the manual decisions.
DECISIONS = ("bads", "keep_channels", "drop", "keep_trials", "components")
SETTINGS = ("site", "roi", "event", "montage", "forward", "reference", *DECISIONS)
COLUMNS = ("file", *LABELS, *SETTINGS, "exclude", "note")
_NONE = "none"
#: What people type under ``exclude`` for a recording that stays.
_NOT_EXCLUDED = (_NONE, "no", "n", "false", "0", "keep", "include", "included", "nein", "falsch")
#: A spreadsheet or pandas may give a whole number decimals.
_WHOLE = re.compile(r"(\d+)\.0+")
_RANGE = re.compile(r"(\d{1,6})(?:[-–](\d{1,6}))?")


@dataclass(frozen=True)
class Row:
    """A row of the study table, or as much of one as a pattern gives."""

    path: Path
    labels: Entities = field(default_factory=dict)
    #: The fields of ``Settings`` that it sets, as JSON data.
    settings: dict[str, Any] = field(default_factory=dict)
    #: The cells of the user's own columns, by their headings.
    carried: dict[str, str] = field(default_factory=dict)
    #: Why the recording is left out of the group; empty if it is not.
    exclude: str = ""
    note: str = ""
    #: Where it stands, if in a table.
    table: Path | None = None
    line: int = 0

    @classmethod
    def of(cls, path: Path, cells: Mapping[str, str], folder: Path) -> "Row":
        """Read the filled cells, by column. Files in them are named from ``folder``."""
        cells = {name: _without_decimals(text) for name, text in cells.items()}
        labels = {key: cells[column] for column, key in LABELS.items() if column in cells}
        given = {name: _value_of(name, cells[name], folder) for name in SETTINGS if name in cells}
        given = {name: value for name, value in given.items() if value is not None}
        _check_channels(given)
        checked = Settings(**given).as_json()
        exclude = cells.get("exclude", "")
        return cls(
            path,
            labels,
            {name: checked[name] for name in given},
            {name: text for name, text in cells.items() if name not in COLUMNS},
            "" if exclude.casefold().rstrip(".") in _NOT_EXCLUDED else exclude,
            cells.get("note", ""),
        )

    def applied_to(self, settings: Settings) -> Settings:
        """Return the settings with the row's over them. Bad channels add up."""
        own = dict(self.settings)
        if "bads" in own:
            own["bads"] = list(dict.fromkeys([*settings.bads, *own["bads"]]))
        try:
            return replace(settings, **own)
        except ValueError as error:
            raise ValueError(self.about(str(error))) from None

    def about(self, text: str) -> str:
        """Return a message that says where the row stands."""
        return text if self.table is None else f"Line {self.line} of {self.table}: {text}"


def as_cell(column: str, value: Any) -> str:
    """Return a manual decision as the text that reads back as it."""
    if column == "components" and isinstance(value, Mapping):
        return " ".join(f"{step}: {as_cell(column, own)}" for step, own in value.items())
    if column == "components" and value is not None and not len(value):
        return _NONE
    words = list(map(str, value or ()))
    # Only a comma keeps a name with a space whole.
    return ", ".join(words) + "," if any(" " in one for one in words) else " ".join(words)


def _without_decimals(text: str) -> str:
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def _value_of(column: str, text: str, folder: Path) -> Any:
    if column == "components":
        return _components_in(text)
    if text.casefold() == _NONE:
        return None
    if column in ("drop", "keep_trials"):
        return _numbers_in(column, text)
    if column in ("site", "reference"):
        return text
    if column == "event":
        return _parts_of(text)
    file = path_in(text, folder)
    # A bare word is a channel or a built-in montage, although a file has the same name.
    if not text.isalnum() and file.is_file():
        return str(file)
    if column == "forward" or column == "montage" and re.search(r"/|\\|\.[a-zA-Z]\w*$", text):
        raise ValueError(f"the {column} {file} does not exist. Name it from the table's folder.")
    if column == "montage":
        return text
    return _parts_of(text) if re.search("[,;]", text) else text.split()


def path_in(text: str, folder: Path) -> Path:
    """Return the file that a cell names, with the slashes of any system."""
    return folder / Path(text.replace("\\", "/")).expanduser()


def _parts_of(text: str) -> list[str]:
    return [part.strip() for part in re.split("[,;]", text) if part.strip()]


def _numbers_in(column: str, text: str) -> list[int]:
    numbers: list[int] = []
    for word in re.findall(r"[^\s,;\[\]]+", re.sub(r"\s*([-–])\s*", r"\1", text)):
        found = _RANGE.fullmatch(word)
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else ()
        if not span:
            raise ValueError(
                f"{column} is {text!r}. Write whole numbers from 0 with spaces between them, as in "
                "3 17 20-24. If a spreadsheet changes them, format the column as text."
            )
        numbers += span
    return numbers


def _components_in(text: str) -> list[int] | dict[str, list[int]]:
    """Read ``0 3``, ``none``, or ``ica1: 0 3 ica2: none``."""

    def numbers(part: str) -> list[int]:
        if not part.strip(" ,;"):
            raise ValueError(f"components is {text!r}. Give each step its numbers, or none.")
        return [] if part.strip(" ,;").casefold() == _NONE else _numbers_in("components", part)

    unnamed, *named = re.split(r"([A-Za-z]\w*)\s*:", text)
    if not named:
        return numbers(text)
    if unnamed.strip():
        raise ValueError(f"components is {text!r}. Begin with a step, as in ica1: 0 3 ica2: 1.")
    by_step: dict[str, list[int]] = {}
    for step, part in zip(named[::2], named[1::2]):
        by_step.setdefault(step.casefold(), []).extend(numbers(part))
    return by_step


def _check_channels(given: Mapping[str, Sequence[str]]) -> None:
    kept = set(map(plain_label, given.get("keep_channels", ())))
    if both := [name for name in given.get("bads", ()) if plain_label(name) in kept]:
        raise ValueError(f"bads and keep_channels both name {listing(both)}. Choose one.")
