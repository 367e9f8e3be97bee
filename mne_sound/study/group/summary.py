"""Summing up a study, as it was just cleaned or as a folder contains it.

The summary page says who needs a look. The group's results are written beside it.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..._checks import counted, in_milliseconds, listing, one_line, warn
from ..._types import PathName
from ...assessment.findings import FEW_TRIALS
from ...diagnostics.overcorrection import LARGE
from ...recordings.readers import read_recording
from ...report.html import Link, Section, paragraph, table
from ..clean.assessment import is_fault
from ..clean.cleaning import roi_in
from ..execution.resuming import EarlierRun, RecordedRun
from ..execution.sigterm import tidy_on_sigterm
from ..file_set import FileSet, check_writable
from ..inputs.checksums import code_checksum, made_by, origins_of
from ..inputs.destination import FOLDER, STUDY_FILE, Destination, find_parameters
from ..inputs.entities import Labels, labels_of, select
from ..inputs.jobs import Job, Member
from ..outputs.outcome import Outcome, with_results
from ..outputs.tables import write_table
from ..settings import Settings, read_parameters, read_settings, write_parameters
from .entries import list_entries
from .response import Group
from .results import MEASURES, REPORT, SHORTEST_AVERAGE, GroupFindings, write_group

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
_SHAM_COLUMNS = ("Share removed as sensory", "Sensory response over the sham's")
#: These findings leave an average noisy or hard to interpret. The others make it wrong.
_MILD = ("few trials", "noise", "bad trials", "sensory")
#: A recording needs a look if it keeps less than this share of its trials, or if more than the
#: second share of its channels is bad.
_LEAST_KEPT, _MOST_BAD = 0.8, 0.1


def write_overview(out: Path, stems: Sequence[str], outcomes: Sequence[Outcome]) -> list[list[str]]:
    """Write the summary, and return each outcome's concerns. The command does not call this."""
    return [list(one.concerns) for one in write_summary(out, stems, outcomes, Settings(), {})]


def check_summary_paths(out: Path) -> None:
    """Refuse a folder whose path leaves no room for the group's results."""
    _file_set(out).check_paths([f"{FOLDER}/{SHORTEST_AVERAGE}"])


def _file_set(out: Path) -> FileSet:
    return FileSet(out, "study-summary", STUDY_FILE)


def write_summary(
    out: Path,
    stems: Sequence[str],
    outcomes: Sequence[Outcome],
    settings: Settings,
    origin: dict[str, Any],
    notes: Sequence[str] = (),
) -> list[Outcome]:
    """Write the summary and the group's results all at once, and add each outcome's concerns."""
    failed = [stem for stem, one in zip(stems, outcomes) if one.status == "failed"]
    if failed:
        notes = [f"Left out, having failed: {listing(failed, 30)}.", *notes]
    if doubtful := [stem for stem, one in zip(stems, outcomes) if _sham_removal(one).get("notes")]:
        notes = [*notes, f"The removal of the sham is in doubt for {listing(doubtful, 30)}."]
    warnings = _mixed_versions(stems, outcomes)
    notes = [*warnings, *notes]
    files = _file_set(out)
    with mne.use_log_level("error"), files.reserved():
        group = Group(out, list_entries(out, stems, outcomes), has_roi=bool(settings.roi))
        # A run that was refused has changed no results, and so the group is still valid.
        keeps_group = bool(failed) and not group.entries
        with files.replacing([] if keeps_group else _earlier(out)) as folder:
            findings = GroupFindings(warnings)
            if not keeps_group:
                (folder / FOLDER).mkdir()
                findings = write_group(group, folder / FOLDER, notes)
                record = _record(group, folder / FOLDER, outcomes, findings.notes, warnings)
                write_parameters(folder / FOLDER / STUDY_FILE, origin, settings, record)
            tasks = {one.entities.get("task") for one in group.entries} - {None}
            judged = []
            for stem, one in zip(stems, outcomes):
                has_stimulated_task = labels_of(stem).get("task") in tasks
                concerns = _concerns(one, has_stimulated_task, stem in findings.unlike)
                judged.append(replace(one, concerns=tuple(concerns)))
            _write_pages(folder, out, stems, judged, findings.notes)
    for text in warnings:
        warn(text)
    return judged


def _mixed_versions(stems: Sequence[str], outcomes: Sequence[Outcome]) -> list[str]:
    """Return a warning if the results are not all from one state of the code."""
    by_code = defaultdict(list)
    for stem, one in zip(stems, outcomes):
        if one.files:
            by_code[made_by(one.record)].append(stem)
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
        "files": sorted(path.name for path in folder.iterdir()),
        "recordings": [asdict(one) for one in group.entries],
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
    return [out / FOLDER / Path(name).name for name in names]


def _write_pages(
    folder: Path, out: Path, stems: Sequence[str], outcomes: list[Outcome], notes: list[str]
) -> None:
    has_sham = any(map(_sham_removal, outcomes))
    columns = _COLUMNS + _SHAM_COLUMNS if has_sham else _COLUMNS
    plain, linked = [], []
    for stem, one in sorted(zip(stems, outcomes), key=lambda named: _rank(named[1])):
        cells, page = _cells(one, has_sham), one.files.get("report")
        plain.append([stem, *cells])
        linked.append([Link(stem, page.relative_to(out).as_posix()) if page else stem, *cells])
    write_table(folder / "summary.csv", columns, plain)
    report = mne.Report(title="Study summary")
    section, n_concerned = Section(report, "Study"), sum(bool(one.concerns) for one in outcomes)
    contents = {REPORT: "Grand averages, and each subject", MEASURES: "All measures in one table"}
    results = [
        (Link(f"{FOLDER}/{name}", f"{FOLDER}/{name}"), content)
        for name, content in contents.items()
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
    section.add_html("Recordings", paragraph(lead), table(columns, linked))
    report.save(folder / "summary.html", open_browser=False)


def _cells(outcome: Outcome, has_sham: bool) -> list[Any]:
    record, start = outcome.record, _readable_from(outcome)
    cells = [
        outcome.status,
        "; ".join(outcome.concerns),
        record.get("trials_kept"),
        " ".join(record.get("bad_channels", [])),
        record.get("dimensions_removed"),
        record.get("median_overcorrection", {}).get("relative_error"),
        "" if outcome.status == "failed" else outcome.message,
        "not assessed" if is_unassessed(outcome) else ", ".join(_kinds(outcome)),
        "never" if start == np.inf else start,
    ]
    if has_sham:
        cells += [_sham_removal(outcome).get(key) for key in ("share_removed", "scale")]
    return cells


def _sham_removal(outcome: Outcome) -> dict[str, Any]:
    return outcome.record.get("sham_removal") or {}


def _concerns(outcome: Outcome, has_stimulated_task: bool, is_unlike: bool) -> list[str]:
    if outcome.status == "failed":
        return [outcome.message]
    if not outcome.files:
        odd = ["it has no pulses, though others of its task do"] if has_stimulated_task else []
        return [*odd, *outcome.concerns]
    record = outcome.record
    kept, found = record["trials_kept"], record["trials_found"]
    conditions, concerns = _conditions(outcome), []
    for one in conditions:
        label = f" in '{one['condition']}'" if len(conditions) > 1 else ""
        concerns += [
            _in_brief(found) + ("" if is_fault(found) else label) for found in one["findings"]
        ]
        if one["reliable_from"] is None:
            concerns.append(f"no time is known to be reliable{label}")
    # An assessment has a finding of its own for few trials.
    if not conditions and kept is not None and kept < FEW_TRIALS:
        concerns.append(f"only {kept} trials")
    if kept is not None and kept < _LEAST_KEPT * found:
        concerns.append("over a fifth of the trials were dropped")
    if len(record["bad_channels"]) > _MOST_BAD * record["channels"]:
        concerns.append("over a tenth of the channels are bad")
    if record["median_overcorrection"]["relative_error"] >= LARGE:
        concerns.append("the overcorrection is large")
    concerns += record["warnings"]
    concerns += _sham_removal(outcome).get("notes", [])
    if is_unlike:
        concerns.append("its response is unlike the others'")
    return list(dict.fromkeys(concerns))


def _in_brief(finding: dict[str, Any]) -> str:
    kind, when = finding["kind"], in_milliseconds(finding["window"])
    if is_fault(finding):
        return f"a fault of the recording ({kind})"
    if kind == "few trials":
        return f"only {counted(round(finding['size']), 'trial')}"
    if kind in ("no response", "response lost"):
        return f"{kind} {when}"
    what = "only a sensory response" if kind == "sensory" else f"{kind} left"
    return f"{what} at {listing(finding['channels'], 2)} {when}"


def is_unassessed(outcome: Outcome) -> bool:
    """Tell whether a recording has results in which nothing has looked for artifacts."""
    return bool(outcome.files) and not _conditions(outcome)


def _conditions(outcome: Outcome) -> list[dict[str, Any]]:
    return (outcome.record.get("assessment") or {}).get("conditions", [])


def _kinds(outcome: Outcome) -> list[str]:
    found = [finding["kind"] for one in _conditions(outcome) for finding in one["findings"]]
    return list(dict.fromkeys(found))


def _readable_from(outcome: Outcome) -> float | None:
    """Return the time in ms from which all conditions can be read; infinite if one never can."""
    starts = [one["reliable_from"] for one in _conditions(outcome)]
    return max((np.inf if at is None else 1e3 * at for at in starts), default=None)


def _rank(outcome: Outcome) -> tuple[Any, ...]:
    """Order by failure, by grave findings, by all findings, and by how late the TEP can be read."""
    kinds, start = _kinds(outcome), _readable_from(outcome) or 0.0
    n_grave = sum(kind not in _MILD for kind in kinds) + np.isinf(start)
    return outcome.status != "failed", -n_grave, -len(kinds), not outcome.concerns, -start


def gather_results(
    out: PathName,
    *,
    roi: Sequence[str] | None = None,
    subject: Labels = None,
    session: Labels = None,
    task: Labels = None,
    run: Labels = None,
) -> list[Outcome]:
    """Write the summary and the group's results for what a folder contains, and clean nothing.

    Each recording may have been cleaned with settings of its own, such as its head model. One
    whose inputs or results have changed since then fails, and is left out. Results of any version
    of mne-sound are taken, with a warning if the group mixes versions.

    Parameters
    ----------
    out : path-like
        The folder of results.
    roi : list of str or None
        The channels of the region of interest (ROI). By default they are those that all
        cleanings were given, or else those near the coil.
    subject, session, task, run : str, list of str or None
        The recordings to choose by their BIDS names; by default all.

    Returns
    -------
    outcomes : list of Outcome
        One for each recording: ``"skipped"`` if its results are valid, and else ``"failed"``.

    Examples
    --------
    >>> from mne_sound.study import gather_results
    >>> outcomes = gather_results("results", roi=["C3", "FC1", "CP1"])  # doctest: +SKIP
    """
    out = Path(out).expanduser().absolute()
    paths = find_parameters(out)
    if not paths:
        raise FileNotFoundError(f"{out} contains no results. Give the --out of mne-sound clean.")
    check_summary_paths(out)
    check_writable(out)
    paths = select(paths, {"subject": subject, "session": session, "task": task, "run": run})
    places = [Destination.of_parameters(path, bids=path.parent != out) for path in paths]
    checked = [_check(place) for place in places]
    outcomes = [outcome for outcome, _ in checked]
    _check_each_once(outcomes)
    settings, differing = _shared([own for _, own in checked if own is not None])
    if roi is not None:
        settings = replace(settings, roi=roi)
        outcomes = [_at_channels(one, settings) for one in outcomes]
    notes = [f"The recordings differ in the settings {listing(differing)}."] if differing else []
    with tidy_on_sigterm():
        return write_summary(out, [one.stem for one in places], outcomes, settings, {}, notes)


def _check(place: Destination) -> tuple[Outcome, Settings | None]:
    """Check one recording's results against its inputs, and return its settings if valid."""
    path = place.path("parameters")
    try:
        with place.file_set.reserved():
            settings, run = read_settings(path), RecordedRun.read(path)
            files = [run.files[0] / name for name in run.names] or run.files
            if not files:
                raise ValueError("It was not cleaned from a file.")
            origin = origins_of(Job(tuple(Member(one, place) for one in files)), settings)[0]
            earlier = EarlierRun.at(place)
            own = earlier.content["input"]["path"]
            earlier = earlier.compared_with(origin | {"path": own}, settings)
    except Exception as error:
        return Outcome(path, "failed", one_line(error), {}, {}), None
    if not earlier.is_valid:
        reason = earlier.changes or f"they {earlier.objection}"
        message = f"Its results are out of date ({reason}). Clean it again."
        return Outcome(Path(own), "failed", message, {}, {}), None
    return with_results(Path(own), place, "skipped", "", earlier.content["record"]), settings


def _check_each_once(outcomes: list[Outcome]) -> None:
    """Refuse to count a recording twice, which one run may have named otherwise than the next."""
    seen: dict[Path, Path] = {}
    for one in outcomes:
        own = one.files.get("parameters")
        if own is not None and seen.setdefault(one.path, own) != own:
            raise ValueError(
                f"{seen[one.path].name} and {own.name} are both of {one.path}. Remove the "
                "results of one."
            )


def _shared(all_settings: list[Settings]) -> tuple[Settings, list[str]]:
    """Return the settings that all have, and the names of the others."""
    first, *others = [one.as_json() for one in all_settings or [Settings()]]
    differing = [name for name in first if any(one[name] != first[name] for one in others)]
    shared: dict[str, Any] = {name: first[name] for name in first if name not in differing}
    return Settings(**shared), differing


def _at_channels(outcome: Outcome, settings: Settings) -> Outcome:
    if "average" not in outcome.files:
        return outcome
    local = roi_in(read_recording(outcome.files["average"])[0], settings)
    return replace(outcome, record=outcome.record | {"local_channels": local})
