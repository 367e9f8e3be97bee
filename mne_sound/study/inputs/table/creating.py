"""The first rows of a study table, from the files' paths or their BIDS names."""

import os
from collections.abc import Sequence
from pathlib import Path

from ...._checks import listing, warn
from ...._files import existing_path, named_from
from ...._types import PathName
from ....head.targets import TARGETS_IN_WORDS
from ....recordings.readers import stem_of
from ..bids import group_of, is_in_a_dataset
from ..discovery import distinct_stems, plan_files
from ..entities import KEYS, labels_of
from ..patterns import cells_by_pattern, is_a_site, why_not_subjects
from .editing import add_rows, write_table
from .reading import is_table, open_table, rows_of
from .row import COLUMNS, DECISIONS

#: The columns of a new table, even if they are empty.
_USUAL = ("file", "subject", "session", "run", "condition", "group", "site")
_USUAL_DECISIONS = (*DECISIONS, "exclude", "note")


def write_study_table(
    files: Sequence[PathName], table: Path, pattern: str | None, site: str | None, overwrite: bool
) -> list[dict[str, str]]:
    """Write a row for each recording that the table lacks, and return those rows."""
    if table.suffix.lower() not in (".csv", ".tsv"):
        raise ValueError(f"{table} is no name for a study table. End it in .csv or .tsv.")
    # A wildcard finds tables too.
    paths = [path for path in plan_files(files, Path(os.devnull)) if not is_table(path)]
    if not paths:
        raise ValueError("There are no recordings among these files. Give at least one.")
    for path in paths:
        existing_path(path, "recording")
    labels = cells_by_pattern(pattern, paths) if pattern else _labels_by_name(paths)
    rows = {
        path: {"file": named_from(table.parent, path)} | ({"site": site} if site else {}) | own
        for path, own in zip(paths, labels)
    }
    _warn_of_unknown_sites([row["site"] for row in rows.values() if "site" in row])
    if overwrite or not table.exists() or not open_table(table).positions:
        filled = dict.fromkeys(name for row in rows.values() for name in row if row[name])
        ours = [name for name in COLUMNS if name in (*_USUAL, *_USUAL_DECISIONS, *filled)]
        write_table(table, [*ours, *(one for one in filled if one not in ours)], [*rows.values()])
        return list(rows.values())
    known = {os.path.realpath(row.path) for row in rows_of(open_table(table))}
    new = [row for path, row in rows.items() if os.path.realpath(path) not in known]
    if new:
        add_rows(table, new)
    return new


def _labels_by_name(paths: list[Path]) -> list[dict[str, str]]:
    """Read BIDS names. Other files are a subject each, unless they plainly are not."""
    unnamed = [path for path in paths if labels_of(stem_of(path))["sub"] == stem_of(path)]
    if doubt := why_not_subjects(unnamed):
        warn(f"{doubt} The column subject is left for you to fill in.")
    rows = []
    for path, stem in zip(paths, distinct_stems(paths)):
        labels = labels_of(stem if path in unnamed else stem_of(path))
        row = {name: labels[key] for name, key in KEYS.items() if key in labels}
        if is_in_a_dataset(path):
            row["group"] = group_of(path)
        rows.append({} if doubt and path in unnamed else row)
    return rows


def _warn_of_unknown_sites(sites: Sequence[str]) -> None:
    if unknown := [repr(site) for site in dict.fromkeys(sites) if not is_a_site(site)]:
        warn(
            f"The place of the site {listing(unknown)} will be estimated, unless a channel has "
            f"that name. Known are the 10-05 electrodes, and {TARGETS_IN_WORDS}."
        )
