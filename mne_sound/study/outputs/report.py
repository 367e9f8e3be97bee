"""The report on one recording, which opens with its verdict."""

from functools import partial
from pathlib import Path
from typing import Any

import mne

from ...assessment.measure_table import Measure
from ...report.assessment import add_assessment, add_measures
from ...report.cleaning import add_cleaner
from ...report.dropped_trials import add_dropped_trials
from ...report.html import Part, Section, add_parts, callout, paragraph, table
from ..clean.assessment import answer_lines
from ..clean.cleaning import Cleaning
from ..clean.decisions import in_words
from .verdict import Verdict


def make_report(
    cleaning: Cleaning,
    title: str,
    origin: dict[str, Any],
    record: dict[str, Any],
    measures: list[dict[str, Any]],
) -> "mne.Report":
    """Return the report, given the recording's record and its table of measures."""
    report, summary = mne.Report(title=title), cleaning.account
    waiting: list[Part] = []
    section_named = partial(Section, report, waiting=waiting)
    _add_verdict(section_named("Verdict"), cleaning, record)
    left_out = {
        number: f"left out for {one.reason}" for one in summary.left_out for number in one.numbers
    }
    for one in cleaning.assessments:
        name = f"TEP: {one.conditions[0]}" if len(cleaning.assessments) > 1 else "TEP"
        add_assessment(section_named(name), one, left_out=left_out, has_verdict=True)
    source = Path(origin.get("path", "a simulation")).name
    notes = [
        note for note in record["notes"] if note not in (*summary.lines(), *record["warnings"])
    ]
    section = section_named("Recording")
    section.add_html("What was read", table(["Input", source], summary.rows()))
    section.add_html("What was done", *map(paragraph, notes))
    if not cleaning.assessments:
        section, known = section_named("Cleaning"), cleaning.overcorrection
        add_cleaner(section, cleaning.pipeline, cleaning.before, cleaning.cleaned, None, known)
        if isinstance(cleaning.cleaned, mne.BaseEpochs):
            add_dropped_trials(section, cleaning.dropped_trials, left_out)
    if (sham := cleaning.sham_removal) is not None and sham.cleaned is not None:
        # Its filter is meant to remove brain activity, so its overcorrection is no fault.
        section = section_named("Sham removal")
        add_cleaner(section, sham.cleaner, sham.before, sham.cleaned, is_judged=False)
    if cleaning.meps is not None:
        caption = "The EMG as it was recorded, and in grey the window of the amplitude."
        section_named("MEPs").add_drawing("Single trials", caption, "draw_meps", cleaning.meps)
    shown = {name for one in cleaning.assessments for name in one.conditions}
    rows = [(row["condition"], Measure(*(row[key] for key in Measure._fields))) for row in measures]
    of_meps = [(name, row) for name, row in rows if " MEP " in row.measure]
    others = [(name, row) for name, row in rows if name not in shown and " MEP " not in row.measure]
    for name, own in {"MEPs": of_meps, "Response": others}.items():
        if own:
            add_measures(section_named(name), own, is_named=True)
    add_parts(waiting)
    return report


def _add_verdict(section: Section, cleaning: Cleaning, record: dict[str, Any]) -> None:
    verdict = Verdict.of(record)
    is_good = False if verdict.concerns else verdict.is_assessed or None
    lines = [f"Because: {verdict.reasons}."] if verdict.concerns else []
    lines += [] if verdict.is_assessed else ["Nothing has checked the result for artifacts."]
    remarks = [*cleaning.stimulation.lines(), in_words(record["by_hand"])]
    section.add_html(
        "This recording",
        callout(verdict.headline, [*lines, *answer_lines(record)], is_good),
        *map(paragraph, filter(None, remarks)),
    )
