"""Summing up a study: the page that says who needs a look, with the group's results beside it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..._checks import counted, listing, warn
from ...assessment.tep_summary import about_the_periods
from ...report.html import Link, Section, paragraph, table
from ..clean.assessment import conditions_of
from ..clean.decisions import in_words
from ..file_set import FileSet
from ..inputs.checksums import code_checksum, describe_inputs, made_by
from ..inputs.destination import FOLDER, STUDY_FILE, Destination
from ..inputs.entities import LABELS, labels_of
from ..inputs.members import Member, about_twins
from ..inputs.table.row import Row
from ..outputs.outcome import UNLIKE, Outcome
from ..outputs.tables import own_columns, write_table
from ..settings import Settings, read_parameters, write_parameters
from .contrasts import CONTRASTS, FIGURE_ENDING, FIGURES, Request
from .entries import Entry, list_entries
from .methods_text import METHODS
from .reliability import RELIABILITY
from .response import Group
from .results import MEASURES, REPORT, SHORTEST_AVERAGE, GroupFindings, write_group
from .sites import about_the_sites

_COLUMNS = (
    "Recording",
    "Status",
    "Needs a look because",
    "Trials kept",
    "Bad channels",
    "Dimensions removed",
    "Median relative error",
    "Note",
    "Findings",
    "Can be read from (ms)",
)
_CONTENTS = {
    REPORT: "Grand averages, and each subject",
    MEASURES: "All measures in one table",
    CONTRASTS: "The tests of the contrasts",
    RELIABILITY: "How well each measure repeats over the sessions",
    METHODS: "A methods text with its references",
}
_SHAM_COLUMNS = ("Share removed as sensory", "Sensory response over the sham's")
#: These findings leave an average noisy or hard to interpret. The others make it wrong.
_MILD = ("few trials", "noise", "bad trials", "sensory")


def write_overview(out: Path, stems: Sequence[str], outcomes: Sequence[Outcome]) -> list[list[str]]:
    """Write the summary, and return each outcome's concerns. The command does not call this."""
    members = [
        Member(one.path, Destination(out, stem), row=Row(one.path), labels=labels_of(stem))
        for stem, one in zip(stems, outcomes)
    ]
    named = [replace(one, name=stem) for stem, one in zip(stems, outcomes)]
    return [list(one.concerns) for one in write_summary(out, members, named, Settings())]


def check_summary_paths(out: Path) -> None:
    """Refuse a folder whose path leaves no room for the group's results."""
    _file_set(out).check_paths([f"{FOLDER}/{SHORTEST_AVERAGE}"])


def _file_set(out: Path) -> FileSet:
    return FileSet(out, "study-summary", STUDY_FILE)


def write_summary(
    out: Path,
    members: Sequence[Member],
    outcomes: Sequence[Outcome],
    settings: Settings,
    notes: Sequence[str] = (),
    request: Request | None = None,
) -> list[Outcome]:
    """Write the summary and the group's results all at once, and complete the concerns."""
    _check_each_once(members, outcomes)
    files, request = _file_set(out), request or Request()
    if request.contrasts:
        files.check_paths([f"{FOLDER}/{FIGURES}/condition_99{FIGURE_ENDING}"])
    with mne.use_log_level("error"), files.reserved():
        entries, doubts = list_entries(out, members, outcomes)
        group = Group(out, entries)
        gaps = {tuple(gap) for one in outcomes for gap in one.record.get("interpolated", [])}
        warnings = [*_mixed_versions(outcomes), *doubts, *about_twins(members)]
        warnings += about_the_sites(group.pools) + about_the_periods(settings.peaks, sorted(gaps))
        notes = [*warnings, *_about_the_recordings(members, outcomes), *notes]
        # A run that was refused has changed no results, and so the group is still valid.
        keeps_group = any(one.status == "failed" for one in outcomes) and not entries
        earlier = [] if keeps_group else _earlier(out)
        if out / FOLDER / CONTRASTS in earlier and not request.contrasts:
            notes.append(
                "The contrasts and their figures are removed, being of the group as it was. Run "
                "mne-sound group with --contrast again."
            )
        with files.replacing(earlier) as folder:
            findings = GroupFindings(warnings)
            if not keeps_group:
                (folder / FOLDER).mkdir()
                left_out = _why_left_out(members, outcomes)
                findings = write_group(group, folder / FOLDER, notes, settings, request, left_out)
                record = _record(group, folder / FOLDER, outcomes, findings.notes, warnings)
                record |= asdict(request) if request.contrasts else {}
                origin = describe_inputs(members, settings, out / FOLDER)
                write_parameters(folder / FOLDER / STUDY_FILE, origin, settings, record)
            judged = [
                replace(one, concerns=_concerns(member, one, entries, findings))
                for member, one in zip(members, outcomes)
            ]
            _write_pages(folder, out, dict(zip(members, judged)), entries, findings.notes)
    for text in [*warnings, *findings.warnings]:
        warn(text)
    return judged


def _check_each_once(members: Sequence[Member], outcomes: Sequence[Outcome]) -> None:
    """Refuse to count trials twice, which two rows or two runs may name differently."""
    seen: dict[tuple[Path, str], Path] = {}
    for member, one in zip(members, outcomes):
        if (own := one.files.get("parameters")) is None:
            continue
        account = one.record.get("account", {})
        # Each row of a file has the file's sham.
        for event in {*(account.get("conditions") or [""])} - {*account.get("shams", [])}:
            if (other := seen.setdefault((member.path.resolve(), event), own)) != own:
                fix = "one row" if member.row.table else "the results of one"
                raise ValueError(
                    f"{other.name} and {own.name} are both of the same trials of {one.path}. "
                    f"Remove {fix}."
                )


def _about_the_recordings(members: Sequence[Member], outcomes: Sequence[Outcome]) -> list[str]:
    """Say who is left out of the group, whose sham is in doubt, and what was decided by hand."""
    shams = [one for one in outcomes if _sham_removal(one)]
    names = {
        "Left out, having failed:": [one.name for one in outcomes if one.status == "failed"],
        "Excluded by hand:": [f"{x.name} ({x.row.exclude})" for x in members if x.row.exclude],
        "The removal of the sham is in doubt for": [
            one.name for one in shams if _sham_removal(one).get("notes")
        ],
        "Nothing was removed as the sham's response, so the averages without it lack": [
            one.name for one in shams if "sham_removed_average" not in one.files
        ],
    }
    notes = [f"{start} {listing(own, 30)}." for start, own in names.items() if own]
    if corrected := [one.name for one in outcomes if one.record.get("by_hand")]:
        count = f"{len(corrected)} of {counted(len(outcomes), 'recording')}"
        notes.append(f"Corrected by hand, {count}: {listing(corrected, 30)}.")
    return notes


def _why_left_out(members: Sequence[Member], outcomes: Sequence[Outcome]) -> list[str]:
    """Return the reason for each recording that is excluded or has failed."""
    failed = ["no valid results" for one in outcomes if one.status == "failed"]
    return [*(one.row.exclude for one in members if one.row.exclude), *failed]


def _concerns(
    member: Member, outcome: Outcome, entries: Sequence[Entry], findings: GroupFindings
) -> tuple[str, ...]:
    """Add what only the other recordings show."""
    concerns, task = list(outcome.reasons), member.labels.get("task")
    has_no_pulses = outcome.status == "skipped" and outcome.message.startswith("No pulses")
    # A study table's rows are meant to have pulses, unless they have a task of their own.
    is_expected = task is not None or "sub" in member.row.labels
    if has_no_pulses and is_expected and any(one.entities.get("task") == task for one in entries):
        concerns.insert(0, "it has no pulses, though others of its task do")
    return (*concerns, UNLIKE) if outcome.name in findings.unlike else tuple(concerns)


def _mixed_versions(outcomes: Sequence[Outcome]) -> list[str]:
    """Return a warning if the results are not all from one state of the code."""
    by_code = defaultdict(list)
    for one in outcomes:
        if one.files:
            by_code[made_by(one.record)].append(one.name)
    if len(by_code) < 2:
        return []
    parts = "; ".join(f"{code} cleaned {listing(own, 30)}" for code, own in by_code.items())
    return [
        f"The group mixes results of different versions: {parts}. A difference between "
        "recordings may come from the code. To clean all alike, clean again with --overwrite, "
        "or into another --out."
    ]


def _record(
    group: Group, folder: Path, outcomes: Sequence[Outcome], notes: list[str], warnings: list[str]
) -> dict[str, Any]:
    records = [one.record for one in outcomes if one.files]
    states = {one.get("code_checksum") for one in records} or {code_checksum()}
    return {
        "notes": notes,
        "warnings": warnings,
        "files": sorted(x.relative_to(folder).as_posix() for x in folder.rglob("*") if x.is_file()),
        "recordings": [one.as_json() for one in group.entries],
        "sham_removal": [_sham_removal(one) or None for one in outcomes if one.files],
        # That of the code which cleaned, since --config asks whether it would do the same now.
        "code_checksum": states.pop() if len(states) == 1 else None,
        "made_by": [made_by(one) for one in records],
        "input_checksums": [one.get("input_checksum") for one in records],
    }


def _earlier(out: Path) -> list[Path]:
    """Return the group's files of the last run. Users may keep their own beside them."""
    names = [MEASURES, REPORT]
    with suppress(OSError, ValueError, KeyError, TypeError):
        names += read_parameters(out / FOLDER / STUDY_FILE)["record"]["files"]
    # The record is the user's to edit, and must not reach anything else.
    below = [FIGURES if Path(name).parent.name == FIGURES else "" for name in names]
    return [out / FOLDER / folder / Path(name).name for folder, name in zip(below, names)]


def _write_pages(
    folder: Path,
    out: Path,
    by_member: Mapping[Member, Outcome],
    entries: Sequence[Entry],
    notes: list[str],
) -> None:
    outcomes = list(by_member.values())
    has_sham = any(map(_sham_removal, outcomes))
    columns = [*_COLUMNS, *(_SHAM_COLUMNS if has_sham else ()), "Verdict", "By hand"]
    labels = [name for name, key in LABELS.items() if any(key in x.row.labels for x in by_member)]
    carried = own_columns([one.row.carried for one in by_member], [*columns, *labels])
    columns += [*labels, "site", *carried.values()]
    sites = {one.stem: dict.fromkeys(map(str, one.sites.values())) for one in entries}
    plain, linked = [], []
    for member, one in sorted(by_member.items(), key=lambda pair: rank(pair[1])):
        stated = [member.settings.site] if isinstance(member.settings.site, str) else []
        cells = [
            *_cells(one, member.row.note, has_sham),
            *(member.labels.get(LABELS[name], "") for name in labels),
            ", ".join(sites.get(one.name, stated)),
            *(member.row.carried.get(heading, "") for heading in carried),
        ]
        name, page = one.name, one.files.get("report")
        plain.append([name, *cells])
        linked.append([Link(name, page.relative_to(out).as_posix()) if page else name, *cells])
    write_table(folder / "summary.csv", columns, plain)
    report = mne.Report(title="Study summary")
    section, n_concerned = Section(report, "Study"), sum(bool(one.reasons) for one in outcomes)
    results = [
        (Link(f"{FOLDER}/{name}", f"{FOLDER}/{name}"), content)
        for name, content in _CONTENTS.items()
        if (folder / FOLDER / name).exists()
    ]
    parts = list(map(paragraph, notes))
    if results:
        parts.append(table(["File", "Content"], results))
    if parts:
        section.add_html("Group", *parts)
    lead = f"{n_concerned} of {len(outcomes)} recordings need a look. The worst come first."
    n_unassessed = sum(map(is_unassessed, outcomes))
    if n_unassessed:
        lead += f" Not assessed, and so not checked for artifacts: {n_unassessed}."
    # On a screen the last columns are out of view. In the CSV file, programs expect them there.
    first = ["Recording", "Verdict", "Needs a look because", *labels, "site"]
    order = [columns.index(name) for name in first]
    order += [at for at in range(len(columns)) if at not in order]
    header, rows = [columns[at] for at in order], [[row[at] for at in order] for row in linked]
    section.add_html("Recordings", paragraph(lead), table(header, rows))
    report.save(folder / "summary.html", open_browser=False)


def _cells(outcome: Outcome, note: str, has_sham: bool) -> list[Any]:
    record, start = outcome.record, _readable_from(outcome)
    remarks = ["" if outcome.status == "failed" else outcome.message, note]
    if UNLIKE in outcome.concerns:
        remarks.append(f"In the group, {UNLIKE}")
    cells = [
        outcome.status,
        "; ".join(outcome.reasons),
        record.get("trials_kept"),
        " ".join(record.get("bad_channels", [])),
        record.get("dimensions_removed"),
        record.get("median_overcorrection", {}).get("relative_error"),
        "; ".join(filter(None, remarks)),
        "not assessed" if is_unassessed(outcome) else ", ".join(_kinds(outcome)),
        "never" if start == np.inf else start,
    ]
    if has_sham:
        cells += [_sham_removal(outcome).get(key) for key in ("share_removed", "scale")]
    by_hand = in_words(record.get("by_hand", {})).removeprefix("By hand, ").removesuffix(".")
    return [*cells, outcome.verdict, by_hand]


def _sham_removal(outcome: Outcome) -> dict[str, Any]:
    return outcome.record.get("sham_removal") or {}


def is_unassessed(outcome: Outcome) -> bool:
    """Tell whether a recording has results in which nothing has looked for artifacts."""
    return bool(outcome.files) and not conditions_of(outcome.record)


def _kinds(outcome: Outcome) -> list[str]:
    found = [
        finding["kind"] for one in conditions_of(outcome.record) for finding in one["findings"]
    ]
    return list(dict.fromkeys(found))


def _readable_from(outcome: Outcome) -> float | None:
    """Return the time in ms from which all conditions can be read; infinite if one never can."""
    starts = [one["reliable_from"] for one in conditions_of(outcome.record)]
    return max((np.inf if at is None else 1e3 * at for at in starts), default=None)


def rank(outcome: Outcome) -> tuple[Any, ...]:
    """Order by failure, by grave findings, by all findings, and by how late the TEP can be read."""
    kinds, start = _kinds(outcome), _readable_from(outcome) or 0.0
    n_grave = sum(kind not in _MILD for kind in kinds) + np.isinf(start)
    is_plain = not outcome.reasons, not outcome.concerns
    return outcome.status != "failed", -n_grave, -len(kinds), *is_plain, -start
