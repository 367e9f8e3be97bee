"""The recordings of a study, each with its labels, its settings and a place for its results."""

import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..._checks import enumerated, listing
from ..._portable import folded
from ..._tables import plain_word
from ..._types import Instance, PathName
from ...head.targets import site_key
from ...recordings.readers import read_recording, stem_of
from ..settings import Settings
from .bids import is_in_a_dataset, place_in_derivative, read_bids_recording
from .destination import Destination, find_parameters
from .discovery import distinct_stems, plan_files
from .entities import Entities, entities_of, labels_of, select
from .patterns import cells_by_pattern, why_not_subjects
from .sessions import label_by_folder, session_of, sham_recordings
from .table.reading import in_one_spelling, is_table, lists_recordings, read_rows
from .table.row import Row


@dataclass(frozen=True, eq=False)
class Member:
    """One recording of a study. A file with a row for each of its sites is several."""

    path: Path
    place: Destination
    #: The command's settings, with its row's over them.
    settings: Settings = field(default_factory=Settings)
    row: Row = Row(Path())
    labels: Entities = field(default_factory=dict)
    #: Whether all its trials are the sham, and whether any recording of the study is such.
    is_sham: bool = False
    has_sham_task: bool = False
    #: What the command gave for each setting of the row, which holds again if the cell is emptied.
    covered: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The stem of its results."""
        return self.place.stem

    @property
    def site(self) -> str:
        """What the recordings at its stated sites have in common; empty if it has none."""
        site = self.settings.site
        sites = site.values() if isinstance(site, Mapping) else [site] if site else []
        return " ".join(sorted(set(map(site_key, sites))))

    @property
    def shares_a_filter(self) -> bool:
        """Whether it is cleaned together with its subject's other recordings."""
        return self.settings.together or self.settings.across_sessions or self.has_sham_task

    @property
    def without_row(self) -> Settings:
        """The settings that it would have with an empty row."""
        return replace(self.settings, **self.covered)

    def with_row(self, row: Row) -> "Member":
        """Return the member with this row in place of its own."""
        usual = self.without_row
        covered = {name: value for name, value in usual.as_json().items() if name in row.settings}
        return replace(self, settings=row.applied_to(usual), row=row, covered=covered)

    def read(self) -> Instance:
        """Return what the file contains. In BIDS, that includes the events that are asked for."""
        if not self.place.bids:
            return read_recording(self.path)
        sham = None if self.has_sham_task else self.settings.sham
        return read_bids_recording(self.path, [*self.settings.event, *filter(None, [sham])])

    def as_json(self, shared: Settings) -> dict[str, Any]:
        """Return what makes the member again, given the settings that stand beside it."""
        usual, row = shared.as_json(), self.row
        return {
            "file": os.path.abspath(self.path),
            "name": self.name,
            "bids": self.place.bids,
            "labels": row.labels,
            "carried": row.carried,
            "exclude": row.exclude,
            "note": row.note,
            "from_row": row.settings,
            "covered": self.covered,
            "settings": {k: v for k, v in self.settings.as_json().items() if v != usual[k]},
        }

    @classmethod
    def from_json(cls, saved: Mapping[str, Any], out: Path, shared: Settings) -> "Member":
        """Undo ``as_json``, with the results in another folder."""
        row = row_from_json(saved)
        path = row.path
        place = place_in_derivative(path, out) if saved["bids"] else Destination(out, "")
        # The file is the user's to edit, and must not reach beyond the folder.
        place = replace(place, stem=Path(saved["name"]).name)
        return cls(path, place, replace(shared, **saved["settings"]), row, covered=saved["covered"])


def row_from_json(saved: Mapping[str, Any]) -> Row:
    """Return the row of a saved member."""
    cells = {name: saved[name] for name in ("labels", "carried", "exclude", "note")}
    return Row(Path(saved["file"]), settings=saved["from_row"], **cells)


def plan_study(
    files: Sequence[PathName],
    out: Path,
    settings: Settings,
    selection: Mapping[str, Any] | None = None,
    pattern: str | None = None,
    only: Sequence[str] = (),
    overwrite: bool = False,
) -> list[Member]:
    """Return the recordings of a study table, of a BIDS root, or that are named."""
    tables = [path for path in (Path(one).expanduser() for one in files) if is_table(path)]
    if len(files) > 1:
        # A wildcard finds notes too, which fail by themselves like any file that is no recording.
        tables = list(filter(lists_recordings, tables))
    if tables and (len(files) > 1 or pattern):
        raise ValueError(
            f"The study table {tables[0]} cannot be mixed with other inputs or a pattern. Give it "
            "alone."
        )
    if tables:
        rows = read_rows(tables[0])
    elif pattern:
        rows = rows_by_pattern(pattern, list(plan_files(files, out)))
    else:
        plan = plan_files(files, out, selection, settings.sham, only)
        members = [Member(path, place, settings, Row(path)) for path, place in plan.items()]
        # A file that is cleaned again by itself must replace its results of the whole study.
        return labelled(
            _with_earlier_names(members, out, only_longer=True) if overwrite else members
        )
    return chosen_of(labelled(members_of(rows, out, settings)), selection or {})


def rows_by_pattern(pattern: str, paths: Sequence[Path]) -> list[Row]:
    """Return the labels and the site that a pattern reads from each path."""
    found = cells_by_pattern(pattern, paths)
    return in_one_spelling([Row.of(path, cells, path.parent) for path, cells in zip(paths, found)])


def members_of(rows: Sequence[Row], out: Path, settings: Settings) -> list[Member]:
    """Give each row a place for its results, which stays as rows are added and edited."""
    n_rows = Counter(row.path for row in rows)
    files = {row.path: _with_subject(row) for row in rows if not is_in_a_dataset(row.path)}
    stems = dict(zip(files, distinct_stems(list(files), list(files.values())) if files else []))
    members = []
    for row in rows:
        if row.path in stems:
            place = Destination(out, stems[row.path])
        else:
            place = place_in_derivative(row.path, out)
        if n_rows[row.path] > 1:
            place = replace(place, stem=_with_event(place, row.settings["event"]))
        members.append(Member(row.path, place, settings).with_row(row))
    members = _with_earlier_names(members, out)
    seen: dict[str, Member] = {}
    for member in members:
        if (other := seen.setdefault(folded(member.name), member)) is not member:
            raise ValueError(
                member.row.about(
                    f"its results would have the name {member.name}, as those of {other.path} "
                    "do. Rename a file or an event."
                )
            )
    return members


def _with_subject(row: Row) -> str:
    stem, subject = stem_of(row.path), re.sub(r"[^\w-]+", "-", row.labels.get("sub", ""))
    return stem if subject.casefold() in stem.casefold() else f"{subject}_{stem}"


def _with_event(place: Destination, events: Sequence[str]) -> str:
    word = re.sub(r"[\W_]", "", "".join(events))
    if not place.bids:
        return f"{place.stem}_{word}"
    return place.stem + word if "desc" in entities_of(place.stem) else f"{place.stem}_desc-{word}"


def _with_earlier_names(
    members: list[Member], out: Path, only_longer: bool = False
) -> list[Member]:
    """Keep the name under which the folder has a recording's results."""
    earlier: dict[str, dict[str, str]] = defaultdict(dict)
    for path in find_parameters(out) if os.path.isdir(out) else ():
        with suppress(OSError, ValueError, KeyError, TypeError):
            content = json.loads(path.read_text(encoding="utf-8-sig"))
            if path.parent == out:
                stem = Destination.of_parameters(path, bids=False).stem
                earlier[content["input"]["path"]][stem] = _events(content["settings"]["event"])
    n_rows, taken = Counter(one.path for one in members), {folded(one.name) for one in members}
    renamed = []
    for member in members:
        own = {} if member.place.bids else earlier[os.path.realpath(member.path)]
        if len(own) > 1 or n_rows[member.path] > 1:
            own = {name: one for name, one in own.items() if one == _events(member.settings.event)}
        free = [name for name in own if folded(name) not in taken]
        free = [name for name in free if name.endswith(member.name) or not only_longer]
        if free and member.name not in own:
            member = replace(member, place=replace(member.place, stem=free[0]))
        renamed.append(member)
    return renamed


def _events(names: Sequence[str]) -> str:
    return plain_word("".join(names))


def labelled(members: Sequence[Member]) -> list[Member]:
    """Give each its labels, from its row and its name, and tell which are shams."""
    labels = {one: _own_labels(one) for one in members}
    shams: list[Member] = []
    with_sham_task: list[Member] = []
    for sham in {one.settings.sham for one in members}:
        own = {one: (one.path, labels[one]) for one in members if one.settings.sham == sham}
        if found := sham_recordings(own, sham):
            shams += found
            with_sham_task += own
    marked = {
        one: replace(one, is_sham=one in shams, has_sham_task=one in with_sham_task)
        for one in members
    }
    unnamed = [one for one in members if marked[one].shares_a_filter and is_unlabelled(one)]
    by_folder = label_by_folder([one.path for one in unnamed], [one.name for one in unnamed])
    labels |= {one: own | one.row.labels for one, own in zip(unnamed, by_folder)}
    return [replace(marked[one], labels=labels[one]) for one in members]


def is_unlabelled(member: Member) -> bool:
    """Tell whether neither its row nor its name says whose recording it is."""
    return "sub" not in member.row.labels and not entities_of(member.name)


def doubt_about_subjects(members: Sequence[Member]) -> tuple[list[Member], str | None]:
    """Return the files whose subjects are guessed, and why the guess is plainly wrong, if so."""
    files = [one for one in members if is_unlabelled(one) and "task" not in one.row.labels]
    # Those that share a filter have their folder for a subject, and their name for a task.
    folders = {one.labels["sub"] for one in files if "task" in one.labels}
    paths = list(dict.fromkeys(one.path for one in files))
    return files, why_not_subjects(paths, sorted(folders))


def _own_labels(member: Member) -> Entities:
    if "sub" in member.row.labels:
        named = entities_of(stem_of(member.path))
        return {key: one for key, one in named.items() if key != "split"} | member.row.labels
    # The rows of one file are one subject's.
    ending = _with_event(replace(member.place, stem=""), member.row.settings.get("event", ()))
    return labels_of(member.name.removesuffix(ending)) | member.row.labels


def about_twins(members: Sequence[Member]) -> list[str]:
    """Return a warning if a table or a pattern has recordings that no label tells apart."""
    alike = defaultdict(list)
    for one in members:
        if (one.row.table or one.row.labels) and not one.row.exclude:
            key = *sorted(one.labels.items()), one.site, _events(one.settings.event)
            alike[key].append(one)
    twins = [own for own in alike.values() if len(own) > 1]
    if not twins:
        return []
    names = listing(enumerated([one.name for one in own]) for own in twins)
    carried = [
        name
        for own in twins
        for name in own[0].row.carried
        if len({one.row.carried.get(name) for one in own}) > 1
    ]
    why = (
        f" They differ in {listing(dict.fromkeys(carried))}, which is no factor." if carried else ""
    )
    return [
        f"These have the same labels, so they are pooled as runs: {names}.{why} Give each a run if "
        "that is meant, and else a session or a condition of its own."
    ]


def chosen_of(members: Sequence[Member], selection: Mapping[str, Any]) -> list[Member]:
    """Return those that have the wanted labels, and all that share a filter with them."""
    chosen = select({one: one.labels for one in members}, selection)
    filters = {filter_of(one, members) for one in chosen}
    return [one for one in members if filter_of(one, members) in filters]


def filter_of(member: Member, members: Sequence[Member]) -> tuple[Any, ...]:
    """Return what the recordings have in common that one filter cleans."""
    if not member.shares_a_filter:
        return (member.name,)
    visit = _visit_of(member)
    own = [one for one in members if _visit_of(one) == visit and not one.row.exclude]
    # A sham at no site of the real pulses serves all of them, and so needs the filter of all.
    sites = {one.site for one in own if not one.is_sham}
    serves_all = any(one.is_sham and one.site not in sites for one in own)
    return (*visit, "" if serves_all else member.site)


def _visit_of(member: Member) -> tuple[Any, ...]:
    (subject, session), settings = session_of(member.labels), member.settings
    # Patients and controls may each be numbered from 1.
    person = member.labels.get("group"), subject
    return person, None if settings.across_sessions else session, settings.sham, settings.together
