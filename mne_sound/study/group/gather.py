"""The summary and the group for the results that a folder contains, with no cleaning."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._checks import counted, listing, one_line
from ..._types import Pair, PathName, Window
from ..execution.corrections import as_cleaned
from ..execution.resuming import EarlierRun, RecordedRun, recorded_member
from ..execution.sigterm import tidy_on_sigterm
from ..file_set import check_writable
from ..inputs.checksums import origins_of, table_of
from ..inputs.destination import FOLDER, STUDY_FILE, Destination, find_parameters
from ..inputs.entities import Labels, labels_of, select
from ..inputs.jobs import Job
from ..inputs.members import Member, labelled, members_of, row_from_json, rows_by_pattern
from ..inputs.table.reading import read_rows
from ..inputs.table.row import Row
from ..outputs.outcome import Outcome, excluded, with_results, without_results
from ..settings import MEASURING, Settings, read_parameters
from .contrasts import THRESHOLD, Request
from .summary import check_summary_paths, write_summary

_NO_RESULTS = "It has no results. If it has pulses, clean it."


def gather_results(
    out: PathName,
    *,
    table: PathName | None = None,
    pattern: str | None = None,
    site: str | Mapping[str, str] | None = None,
    roi: Sequence[str] | None = None,
    peaks: Mapping[str, Pair] | None = None,
    subject: Labels = None,
    session: Labels = None,
    task: Labels = None,
    run: Labels = None,
    max_background: float | None = None,
    contrasts: Sequence[Sequence[str]] = (),
    by: str | Sequence[str] | None = None,
    measures: Sequence[str] | None = None,
    window: Window = None,
    threshold: float = THRESHOLD,
) -> list[Outcome]:
    """Write the summary and the group's results for what a folder contains, and clean nothing.

    Each recording may have been cleaned with settings of its own, such as its head model. One
    whose inputs, results or manual decisions have changed since then fails, and is left out.
    Results of any version of mne-sound are taken, with a warning if the group mixes versions.

    Parameters
    ----------
    out : path-like
        The folder of results.
    table : path-like or None
        The :doc:`study table </table>`, for the labels, sites and exclusions. By default the one
        that the results were made from, if any.
    pattern : str or None
        The labels in the paths of the recordings, in place of a table.
    site : str, dict or None
        :doc:`Where the coil was </sites>`, unless the table or the pattern says so. By default
        where the cleanings were told, or else at an estimate.
    roi : list of str or None
        The channels of the region of interest (ROI). By default they are those that the
        cleanings were given, or else those at the site.
    peaks : dict or None
        Periods in s, over the usual ones or beside them, as ``{"N45": (0.04, 0.055)}``.
    subject, session, task, run : str, list of str or None
        The recordings to choose by their labels; by default all.
    max_background : float or None
        The largest RMS of the EMG before the pulse at which an MEP counts, in V.
    contrasts : list
        The contrasts to test and write, each as ``("session", "post", "pre")``.
    by, measures, window, threshold
        How to test them, as for :func:`contrast_group`.

    Returns
    -------
    outcomes : list of Outcome
        One for each recording: ``"skipped"`` if its results are valid, and else ``"failed"``.

    Examples
    --------
    >>> from mne_sound.study import gather_results
    >>> outcomes = gather_results("results", site="left M1")  # doctest: +SKIP
    """
    out = Path(out).expanduser().absolute()
    request = Request(contrasts, by, measures, window, threshold)
    members, notes = recordings_in(out, table, pattern)
    check_summary_paths(out)
    check_writable(out)
    selection = {"subject": subject, "session": session, "task": task, "run": run}
    everyone, members = members, select({one: one.labels for one in members}, selection)
    outcomes = [outcome_on_disk(one, everyone) for one in members]
    if missing := [one.name for one, own in zip(members, outcomes) if own.message == _NO_RESULTS]:
        notes.append(f"Left out, having no results: {listing(missing, 30)}.")
    given = {"site": site, "roi": roi, "peaks": peaks, "max_background": max_background}
    members = [_measured_with(one, given) for one in members]
    settings, differing = _shared([one for one, own in zip(members, outcomes) if own.files])
    if differing:
        notes.append(f"The recordings differ in these settings: {listing(differing)}.")
    with tidy_on_sigterm():
        return write_summary(out, members, outcomes, settings, notes, request)


def recordings_in(
    out: Path, table: PathName | None = None, pattern: str | None = None
) -> tuple[list[Member], list[str]]:
    """Return the recordings of a folder as they were cleaned and are labelled now, and notes."""
    paths = find_parameters(out)
    if not paths:
        raise FileNotFoundError(f"{out} contains no results. Give the --out of mne-sound clean.")
    if table and pattern:
        raise ValueError("A study table and a pattern both give the labels. Give one of them.")
    if not pattern and (table := table or _last_table(out, paths)):
        rows = read_rows(Path(table).expanduser())
        members = labelled(
            [_with_recorded_settings(one) for one in members_of(rows, out, Settings())]
        )
        others = set(paths) - {one.place.path("parameters") for one in members}
        notes = [f"The study table is {table}."]
        if others:
            notes.append(f"Left out, having no row in it: {counted(len(others), 'recording')}.")
        return members, notes
    members = [_recorded(path, out) for path in paths]
    rows_now = _rows_of_the_last_group(out)
    if pattern:
        readable = [one for one in members if one.row.path != Path()]
        found = rows_by_pattern(pattern, [one.path for one in readable])
        rows_now = {one.name: row for one, row in zip(readable, found)}
    return [_with_row(one, rows_now.get(one.name)) for one in members], []


def _last_table(out: Path, parameters: list[Path]) -> Path | None:
    """Return the study table of the last group or, with no group, of the recordings."""
    for path in [out / FOLDER / STUDY_FILE, *parameters]:
        named = None
        with suppress(OSError, ValueError, KeyError, TypeError):
            named = table_of(read_parameters(path)["input"], path.parent)
        if named is not None and not named.is_file():
            raise FileNotFoundError(
                f"These results were made from the study table {named}, which is gone. Say where "
                "it is now with --table."
            )
        if named is not None:
            return named
    return None


def _with_recorded_settings(member: Member) -> Member:
    """Give a row the other settings of its results, if it has any that can be read."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        content = EarlierRun.at(member.place).content
        return as_cleaned(member, content).with_row(member.row)
    return member


def _recorded(parameters: Path, out: Path) -> Member:
    place = Destination.of_parameters(parameters, bids=parameters.parent != out)
    # Checking the results will tell what is wrong with the file.
    with suppress(OSError, ValueError, KeyError, TypeError):
        return recorded_member(place)
    return Member(parameters, place, labels=labels_of(place.stem))


def _rows_of_the_last_group(out: Path) -> dict[str, Row]:
    """Return the labels and sites that a pattern gave, maybe after the recordings were cleaned."""
    rows = {}
    with suppress(OSError, ValueError, KeyError, TypeError):
        for saved in read_parameters(out / FOLDER / STUDY_FILE)["input"]["rows"]:
            row = row_from_json(saved)
            site = {"site": row.settings["site"]} if "site" in row.settings else {}
            if row.labels or site:
                rows[saved["name"]] = replace(row, settings=site)
    return rows


def _with_row(member: Member, row: Row | None) -> Member:
    if row is None:
        return member
    own = member.with_row(row)
    return replace(own, labels=labelled([own])[0].labels if "sub" in row.labels else own.labels)


def outcome_on_disk(member: Member, members: Sequence[Member]) -> Outcome:
    """Check a recording's results against its row, and against the inputs of its filter."""
    place, path = member.place, member.place.path("parameters")
    if member.row.exclude:
        return excluded(member)
    if not path.exists():
        return without_results(member, "skipped", _NO_RESULTS)
    try:
        with place.file_set.reserved():
            cleaned, earlier = recorded_member(place), EarlierRun.at(place)
            measured = {name: getattr(cleaned.settings, name) for name in MEASURING}
            now = replace(member, settings=replace(member.settings, **measured))
            job = Job((now, *_partners(cleaned, RecordedRun.read(path), members)))
            origin = origins_of(job)[0] | {"path": earlier.content["input"]["path"]}
            earlier = earlier.compared_with(origin, now)
    except Exception as error:
        return without_results(member, "failed", one_line(error))
    if not earlier.is_valid:
        reason = earlier.changes or f"they {earlier.objection}"
        message = f"Its results are out of date ({reason}). Clean it again."
        return without_results(member, "failed", message)
    return with_results(member.path, place, "skipped", "", earlier.content["record"])


def _partners(cleaned: Member, run: RecordedRun, members: Sequence[Member]) -> list[Member]:
    """Return the others that shared its filter, as they are now, unless they are excluded."""
    if not run.rows:
        others = [one for one in run.recordings if one.resolve() != cleaned.path.resolve()]
        return [replace(cleaned, path=one) for one in others]
    now = {one.name: one for one in members}
    partners = [
        now.get(row["name"], replace(cleaned, path=Path(row["file"])))
        for row in run.rows
        if row["name"] != cleaned.name
    ]
    return [one for one in partners if not one.row.exclude]


def _measured_with(member: Member, given: Mapping[str, Any]) -> Member:
    """Put what the user gives over the settings of the cleaning, but not over the row's site."""
    changes = {name: value for name, value in given.items() if value is not None}
    if "site" in member.row.settings:
        changes.pop("site", None)
    return replace(member, settings=replace(member.settings, **changes))


def _shared(members: Sequence[Member]) -> tuple[Settings, list[str]]:
    """Return the settings that all have, and the names of others that no row or site explains."""
    first, *others = [one.settings.as_json() for one in members] or [Settings().as_json()]
    differing = [name for name in first if any(one[name] != first[name] for one in others)]
    shared: dict[str, Any] = {name: first[name] for name in first if name not in differing}
    own = {"site", *(name for one in members for name in one.row.settings)}
    return Settings(**shared), [name for name in differing if name not in own]
