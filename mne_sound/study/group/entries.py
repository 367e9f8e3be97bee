"""The averages of a study on disk, each with its subject, its condition and its site."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import mne

from ...head.stimulation_site import StimulationSite
from ...recordings.event_names import for_fif, from_fif
from ...recordings.readers import read_recording
from ..clean.sham import without_sham_name
from ..clean.sites import roi_in, stated_sites
from ..inputs.checksums import checksum
from ..inputs.entities import join_entities
from ..inputs.members import Member, doubt_about_subjects, is_unlabelled
from ..inputs.table.reading import usual_spellings
from ..outputs.outcome import Outcome

_AVERAGES = ("average", "sham_removed_average")
_DATE = re.compile(r"\d{6}|\d\d-\d\d-\d\d")
#: The order of a table's labels in the name of a condition. Any others come last.
_ORDER = ("group", "ses", "task")


class Condition(NamedTuple):
    """What averages share if they may be averaged over runs and subjects."""

    #: The group, the session, the task, any other entity but subject and run, and the site.
    context: str
    event: str

    def __str__(self) -> str:
        return f"{self.context}: {self.event}" if self.context else self.event


@dataclass
class Entry:
    """One recording with averages. Its paths start at the folder of the study's results.

    ``shams``, ``stated``, ``artifacts`` and ``sites`` go by the ``event`` of a condition.
    """

    stem: str
    entities: dict[str, str]
    #: The checksum of each file of averages.
    averages: dict[str, str]
    #: Empty if it has none.
    report: str
    #: The conditions that are the sham, and the ROI that its own results have or that was given.
    shams: list[str]
    local: list[str]
    context: str = ""
    #: The uncertainty of the first file of averages, if they were assessed.
    uncertainty: str | None = None
    #: What the study table's ``condition`` makes of each event's name, and its further columns.
    renamed: dict[str, str] = field(default_factory=dict)
    carried: dict[str, str] = field(default_factory=dict)
    #: The site that the user gave each condition, and whether the user gave the ROI.
    stated: dict[str, str] = field(default_factory=dict)
    has_roi: bool = False
    #: The pulse artifacts; None for the results of a version that did not measure them.
    artifacts: dict[str, dict[str, float]] | None = None
    #: The recording's file, which several rows may name, and whether it counts as a subject.
    source: str = ""
    is_own_subject: bool = False
    verdict: str = ""
    #: The site and the ROI of each condition in the group, once they are found.
    sites: dict[str, StimulationSite] = field(default_factory=dict)

    @property
    def subject(self) -> str:
        """The label of the subject; empty if it is not known."""
        return self.entities["sub"]

    def read(self, out: Path) -> Iterator[tuple[Condition, mne.Evoked]]:
        """Yield each average of EEG with its condition."""
        for event, evoked in _averages_in([out / name for name in self.averages]):
            event = self.renamed.get(event, event)
            site = f"site-{self.stated[event]}" if event in self.stated else ""
            yield Condition("_".join(filter(None, [self.context, site])), event), evoked

    def is_sham(self, condition: Condition) -> bool:
        """Tell whether one of its conditions is the sham."""
        return condition.event in self.shams

    def trials_of(self, condition: Condition) -> str:
        """Name the source of a condition's trials. Each row of a file has the file's sham."""
        return self.source if self.source and self.is_sham(condition) else self.stem

    def as_json(self) -> dict[str, Any]:
        """Return all that reading the group needs."""
        return {name: value for name, value in asdict(self).items() if name != "artifacts"}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Entry":
        """Undo ``as_json``, of any version."""
        sites = {name: StimulationSite(**one) for name, one in saved.get("sites", {}).items()}
        return replace(cls(**saved), sites=sites)


def _averages_in(paths: Sequence[Path]) -> Iterator[tuple[str, mne.Evoked]]:
    seen: set[str] = set()
    for path in paths:
        for number, evoked in enumerate(read_recording(path), start=1):
            event = f"{evoked.comment} ({number})" if evoked.comment in seen else evoked.comment
            seen.add(event)
            if "eeg" in evoked:
                yield event, evoked


def list_entries(
    out: Path, members: Sequence[Member], outcomes: Sequence[Outcome]
) -> tuple[list[Entry], list[str]]:
    """Return the recordings that have averages, and a warning if it is not known whose they are."""
    entries = {
        member: _entry(out, member, one)
        for member, one in zip(members, outcomes)
        if "average" in one.files
    }
    keys = {key for one in entries.values() for key in one.entities}
    dates = {key for key in keys if _is_date_of_visit(key, list(entries.values()))}
    spellings = usual_spellings([site for one in entries.values() for site in one.stated.values()])
    for member, one in entries.items():
        own = [
            key for key in one.entities if key not in {"sub", "run", "condition", "site", *dates}
        ]
        if member.row.labels:
            own.sort(key=lambda key: (*_ORDER, key).index(key))
        one.context = join_entities({key: one.entities[key] for key in own})
        one.stated = {event: spellings[site] for event, site in one.stated.items()}
    files, doubt = doubt_about_subjects(members)
    for member in files if doubt else ():
        if member in entries:
            entries[member].entities = member.labels | {"sub": ""}
            entries[member].context = member.name
    return list(entries.values()), [f"Nothing is pooled over subjects. {doubt}"] if doubt else []


def _entry(out: Path, member: Member, outcome: Outcome) -> Entry:
    files, record = outcome.files, outcome.record
    paths = {kind: path.relative_to(out).as_posix() for kind, path in files.items()}
    averages = dict(_averages_in([files["average"]]))
    label = member.labels.get("condition")
    names = {
        event: event if label is None else label if len(averages) == 1 else f"{label}/{event}"
        for event in averages
    }
    stated = stated_sites(member.settings.site or member.labels.get("site"), list(averages))
    stated |= {without_sham_name(event): site for event, site in stated.items()}
    names |= {without_sham_name(event): without_sham_name(name) for event, name in names.items()}
    try:
        roi = roi_in(next(iter(averages.values())), member.settings) if averages else []
    except ValueError as error:
        if "roi" in member.row.settings:
            raise ValueError(member.row.about(str(error))) from None
        raise

    def name_of(event: str) -> str:
        return names.get(from_fif(for_fif(event)), event)

    artifacts = record.get("pulse_artifacts")
    return Entry(
        member.name,
        member.labels,
        {paths[kind]: checksum(files[kind]) for kind in _AVERAGES if kind in paths},
        paths.get("report", ""),
        list(map(name_of, record.get("account", {}).get("shams", []))),
        roi or record.get("local_channels", []),
        uncertainty=paths.get("uncertainty"),
        renamed=names if label else {},
        carried=member.row.carried,
        stated={names[event]: site for event, site in stated.items() if site},
        has_roi=bool(roi),
        artifacts=None if artifacts is None else {name_of(k): v for k, v in artifacts.items()},
        source=os.path.realpath(member.path),
        is_own_subject=is_unlabelled(member) and member.labels["sub"] == member.name,
        verdict=outcome.verdict,
    )


def _is_date_of_visit(key: str, entries: list[Entry]) -> bool:
    """Tell the date of each subject's only visit from a label such as "pre" or "post"."""
    visits = defaultdict(set)
    for one in entries:
        visits[one.subject].add(one.entities.get(key, ""))
    return all(len(own) == 1 and _DATE.search(min(own)) for own in visits.values())
