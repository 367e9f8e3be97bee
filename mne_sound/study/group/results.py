"""Writing the group's results: grand averages, tables, the methods and a report."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne

from ..._checks import counted, listing
from ...diagnostics.outliers import LEAST_SUBJECTS
from ...head.stimulation_site import HOW_TO_STATE
from ...measures.peaks import with_usual_peaks
from ...report.html import Link, Section, paragraph, table
from ..inputs.destination import free_stem
from ..inputs.entities import KEYS, LABELS
from ..outputs.fif import save_fif
from ..outputs.tables import own_columns, write_table
from ..settings import Settings
from .contrasts import Request, run_contrasts, warnings_of, write_contrasts
from .methods_text import METHODS, methods_text
from .observations import Observation, observations_of
from .pool import Pool
from .reliability import reliability_rows, write_reliability
from .response import CONFIDENCE, Group, GroupResponse, drawing_arguments

MEASURES, REPORT = "measures.csv", "report.html"
#: There must be room for this name. A condition's own is shortened where its path is too long.
SHORTEST_AVERAGE = "condition_99-ave.fif"
#: More curves than this in one figure cannot be told apart.
_MOST_CURVES = 7


@dataclass
class GroupFindings:
    """What the summary and the user are told about the group."""

    notes: list[str] = field(default_factory=list)
    #: The stems of the recordings whose subject is unlike the others in some condition.
    unlike: set[str] = field(default_factory=set)
    #: Those about the contrasts.
    warnings: list[str] = field(default_factory=list)


def write_group(
    group: Group,
    folder: Path,
    notes: Sequence[str],
    settings: Settings,
    request: Request,
    left_out: Sequence[str],
) -> GroupFindings:
    """Write into an empty folder. ``left_out`` has the reason for each recording that is."""
    findings, report = GroupFindings([*notes, *_about_the_rois(group)]), mne.Report(title="Group")
    observations = observations_of(group.out, group.entries, settings)
    tested, findings.warnings = run_contrasts(request.plan(observations), request)
    if not observations:
        return findings
    write_table(folder / MEASURES, *_tidy_table(group, observations))
    has_averages = _add_averages(group, folder, report, findings)
    if tested:
        write_contrasts(tested, folder, report)
        findings.notes += [f"{one.place}: {one.result.describe()}" for one in tested]
        findings.notes += findings.warnings
        findings.warnings += warnings_of(tested)
    if reliability := reliability_rows(observations, with_usual_peaks(settings.peaks)):
        write_reliability(reliability, folder, Section(report, "Reliability"))
    contrasts = {one.title: one.result for one in tested}
    methods = methods_text(observations, left_out, contrasts, bool(reliability), settings)
    text = "\n\n".join(methods) + "\n"
    (folder / METHODS).write_text(text, encoding="utf-8", errors="backslashreplace")
    if has_averages or tested or reliability:
        Section(report, "Methods").add_html("For the paper", *map(paragraph, methods))
        report.save(folder / REPORT, open_browser=False)
    return findings


def _add_averages(
    group: Group, folder: Path, report: "mne.Report", findings: GroupFindings
) -> bool:
    """Write the grand averages, add them to the report, and tell whether there are any."""
    responses = list(group.responses())
    alone = [pool.condition for pool in group.pools.values() if len(pool.entries) == 1]
    findings.notes += [
        f"'{pool.condition}' has no grand average: {pool.obstacle()}."
        for pool in group.pools.values()
        if len(pool.entries) > 1 and pool.obstacle()
    ]
    if alone and len({one.subject for one in group.entries}) > 1:
        names = listing(f"'{one}'" for one in alone)
        findings.notes.append(f"Only one subject has {names}, so there is no grand average.")
    if not responses:
        return False
    if any(one.is_own_subject for one in group.entries):
        findings.notes.append(
            "Each file counts as one subject. A --pattern or a study table tells subjects and "
            "sessions apart."
        )
    _add_overview(Section(report, "Conditions"), responses, findings.notes)
    for pool, response in responses:
        stem = free_stem(folder, str(pool.condition), "-ave.fif")
        save_fif([response.average], folder / f"{stem}-ave.fif")
        _add_condition(Section(report, str(pool.condition)), pool, response)
        unlike = f"; unlike the rest: {listing(response.unlike, 30)}" if response.unlike else ""
        findings.notes.append(f"'{pool.condition}': {len(response.subjects)} subjects{unlike}.")
        for subject in response.unlike:
            findings.unlike |= {entry.stem for entry in pool.entries[subject]}
    return True


def _about_the_rois(group: Group) -> list[str]:
    """Say which ROI the conditions have, and why."""
    conditions: dict[str, dict[str, None]] = defaultdict(dict)
    are_stated = True
    for condition, pool in group.pools.items():
        for site in (entry.sites[condition.event] for entry in pool.recordings):
            conditions[site.describe()][f"'{condition}'"] = None
            are_stated &= site.origin in ("stated", "given")
    is_one = len(conditions) == 1
    texts = [text if is_one else f"{listing(own, 6)}: {text}" for text, own in conditions.items()]
    return texts if are_stated else [*texts, f"{HOW_TO_STATE} Use --site or the study table."]


def _tidy_table(
    group: Group, observations: Sequence[Observation]
) -> tuple[list[str], Iterator[list[Any]]]:
    keys = {key for one in group.entries for key in one.entities}
    further = sorted(keys - {*LABELS.values(), "site"})
    header = ["recording", *KEYS, "condition", "trials", "measure", "value", "channels"]
    header += [*further, "low", "high", "reliable", "verdict", "site"]
    header += ["group"] if "group" in keys else []
    carried = own_columns([one.carried for one in group.entries], header)

    def rows() -> Iterator[list[Any]]:
        for one in observations:
            entry = one.entry
            cells: dict[str, Any] = {
                name: entry.entities.get(LABELS.get(name, name)) for name in header
            }
            cells |= {"recording": entry.stem, "condition": one.condition.event}
            cells |= {"trials": one.n_trials, "verdict": entry.verdict, "site": one.labels["site"]}
            own = [entry.carried.get(heading, "") for heading in carried]
            for row in one.measured.rows:
                yield [*(cells | row._asdict()).values(), *own]

    return [*header, *carried.values()], rows()


def _add_overview(
    section: Section, responses: list[tuple[Pool, GroupResponse]], notes: list[str]
) -> None:
    rows = [
        (
            str(pool.condition),
            len(one.subjects),
            len(one.average.ch_names),
            str(one.site),
            " ".join(one.local),
            ", ".join(one.unlike)
            or ("none" if len(one.subjects) >= LEAST_SUBJECTS else "too few to tell"),
        )
        for pool, one in responses
    ]
    section.add_html(
        "Overview",
        *map(paragraph, notes),
        table(["Condition", "Subjects", "Channels", "Site", "ROI", "Unlike the rest"], rows),
        paragraph(
            "Runs are weighted by their trials, and subjects equally. Those who need a look or "
            "are unlike the rest stay in the averages."
        ),
    )
    if len(responses) < 2:
        return
    for first in range(0, len(responses), _MOST_CURVES):
        shown = [(one, one.interval()) for _, one in responses[first : first + _MOST_CURVES]]
        section.add_drawing(
            "Side by side" + (f" ({first // _MOST_CURVES + 1})" if first else ""),
            f"The mean over the ROI with its {100 * CONFIDENCE:g} % confidence interval. Bands "
            "that overlap are no test of a difference within subjects.",
            "draw_conditions",
            shown,
        )


def _add_condition(section: Section, pool: Pool, response: GroupResponse) -> None:
    caption = (
        f"Thin lines are subjects. The bands are {100 * CONFIDENCE:g} % confidence intervals of "
        "their mean, at each time by itself. The topographies are at the peaks of the grand "
        "average's GMFP."
    )
    section.add_drawing("Response", caption, "draw_group", *drawing_arguments(response))
    rows = [
        (
            subject,
            n_trials,
            Link(entry.stem, f"../{entry.report}") if entry.report else entry.stem,
            entry.verdict,
            "unlike the rest" if subject in response.unlike else "",
        )
        for subject, n_trials in zip(response.subjects, response.n_trials)
        for entry in pool.entries[subject]
    ]
    common = f"{counted(len(pool.channels), 'channel')} are good in all recordings"
    if pool.left_out:
        common += f"; left out are {listing(pool.left_out, 300)}"
    header = ["Subject", "Trials in all runs", "Recording", "Verdict", "Remarks"]
    section.add_html("Subjects", paragraph(f"{common}."), table(header, rows))
