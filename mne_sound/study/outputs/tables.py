"""CSV files in which users' text stays text."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file in which a spreadsheet takes no text for a formula."""
    # The byte-order mark tells spreadsheets that the text is UTF-8.
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        csv.writer(file).writerows(map(_cell, row) for row in chain([header], rows))


def own_columns(carried: Iterable[Mapping[str, str]], header: Sequence[str]) -> dict[str, str]:
    """Return the user's headings, each with one that no column of ours has."""
    ours = {name.casefold() for name in header}
    headings = dict.fromkeys(heading for cells in carried for heading in cells)
    return {one: f"{one} (study table)" if one.casefold() in ours else one for one in headings}


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if value != value else f"{value:.6g}"
    is_formula = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    )
    return f"'{value}" if is_formula else value
