"""Writing the group's results: grand averages, a report, and one table of all measures."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne

from ..._checks import counted, listing
from ..._portable import spare_characters
from ..._types import Pair
from ...assessment.tep_summary import measure_rows
from ...diagnostics.outliers import LEAST_SUBJECTS
from ...head.stimulation_site import HOW_TO_STATE
from ...report.html import Link, Section, paragraph, table
from ..inputs.entities import KEYS, LABELS
from ..outputs.fif import save_fif
from ..outputs.tables import own_columns, write_table
from .pool import Pool, spelled_as_in
from .response import CONFIDENCE, Group, GroupResponse, drawing_arguments

MEASURES, REPORT = "measures.csv", "report.html"
_LONGEST_NAME = 80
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


def write_group(
    group: Group, folder: Path, notes: Sequence[str], peaks: Mapping[str, Pair]
) -> GroupFindings:
    """Write into an empty folder. With no two subjects in a condition, there is only the table."""
    findings, report = GroupFindings([*notes, *_about_the_rois(group)]), mne.Report(title="Group")
    if group.pools:
        write_table(folder / MEASURES, *_tidy_table(group, peaks))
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
        return findings
    if any(one.is_own_subject for one in group.entries):
        findings.notes.append(
            "Each file counts as one subject. A --pattern or a study table tells subjects and "
            "sessions apart."
        )
    _add_overview(Section(report, "Conditions"), responses, findings.notes)
    for pool, response in responses:
        save_fif([response.average], _free_name(folder, str(pool.condition)))
        _add_condition(Section(report, str(pool.condition)), pool, response)
        unlike = f"; unlike the rest: {listing(response.unlike, 30)}" if response.unlike else ""
        findings.notes.append(f"'{pool.condition}': {len(response.subjects)} subjects{unlike}.")
        for subject in response.unlike:
            findings.unlike |= {entry.stem for entry in pool.entries[subject]}
    report.save(folder / REPORT, open_browser=False)
    return findings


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


def _tidy_table(group: Group, peaks: Mapping[str, Pair]) -> tuple[list[str], Iterator[list[Any]]]:
    keys = {key for one in group.entries for key in one.entities}
    further = sorted(keys - {*LABELS.values(), "site"})
    header = ["recording", *KEYS, "condition", "trials", "measure", "value", "channels"]
    header += [*further, "low", "high", "verdict", "site", *(["group"] if "group" in keys else [])]
    carried = own_columns([one.carried for one in group.entries], header)

    def rows() -> Iterator[list[Any]]:
        for entry in group.entries:
            cells: dict[str, Any] = {
                name: entry.entities.get(LABELS.get(name, name)) for name in header
            }
            own = [entry.carried.get(heading, "") for heading in carried]
            uncertainties = iter(entry.read_uncertainties(group.out))
            for condition, evoked in entry.read(group.out):
                site = entry.sites[condition.event]
                cells |= {"recording": entry.stem, "condition": condition.event}
                cells |= {"trials": evoked.nave, "verdict": entry.verdict, "site": str(site)}
                local = spelled_as_in(evoked, site.roi)
                for row in measure_rows(evoked, local, next(uncertainties, None), peaks):
                    yield [*(cells | row._asdict()).values(), *own]

    return [*header, *carried.values()], rows()


def _free_name(folder: Path, condition: str) -> Path:
    """Return a name that any file system takes, even one that ignores letter case."""
    # The folder in which it will be replaced has one character more.
    room = min(_LONGEST_NAME, spare_characters(folder / "_99-ave.fif") - 1)
    base = re.sub(r"[^A-Za-z0-9-]+", "_", condition).strip("_-")[:room] or "condition"
    taken = {path.name.casefold() for path in folder.iterdir()}
    name, number = f"{base}-ave.fif", 1
    while name.casefold() in taken:
        number += 1
        name = f"{base}_{number}-ave.fif"
    return folder / name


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
