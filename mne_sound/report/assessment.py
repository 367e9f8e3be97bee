"""The report on an assessed TEP, which begins with how far it can be trusted."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from .._algorithms.times import in_windows
from .._checks import ALL_NAMES, listing, rounded
from .._containers.trial_numbers import trial_numbers
from ..assessment import Assessment
from ..assessment.estimate import band_of, timing_of
from ..assessment.measure_table import Measure, complexity_of
from ..assessment.result import basis_of, evidence_of, maps_of, tep_view
from ..assessment.run import Run
from ..assessment.uncertainty import MOST_ERROR
from ..cleaners._fitting.chain import Chain
from ..diagnostics import compute_overcorrection
from .dropped_trials import add_dropped_trials
from .html import Section, callout, paragraph, table
from .overcorrection import add_overcorrection_maps, overcorrection_summary
from .provenance import add_parameters, add_step_figures, findings, notes, step_title
from .sources import add_sources, forward_of

#: On a narrow screen, MNE's table of contents and margins would leave the figures half the width.
_ON_A_PHONE = """@media (max-width: 700px) {
    #content p, #content .accordion-button, #content figcaption { overflow-wrap: anywhere; }
    #toc { display: none; }
    #content { width: 100%; margin-left: 0; padding: 0; }
    #content .accordion-body { padding: 0.25rem; }
    #content table { font-size: 0.8rem; }
}"""
#: With more conditions than this, their differences are left to the user.
_MOST_COMPARED = 4
#: A step is drawn if it removes this share of the response's size.
_VISIBLE = 0.1
#: A change of the trials' noise is told from this share on.
_NOTICEABLE = 0.02
#: The pulse itself would hide all else that a step removes, in s around it.
_PULSE = (-0.003, 0.005)


def add_assessment(
    section: Section,
    assessment: Assessment,
    forward: Any = None,
    left_out: Mapping[int, str] | None = None,
    has_verdict: bool = False,
) -> None:
    """Add the answer first, then the TEP and its trials, then how the cleaning came to it.

    ``left_out`` gives the reason for each trial that never reached the cleaning. If the report
    ``has_verdict`` on the whole recording, with the findings, this section gives no other.
    """
    # All that can fail comes first, so that the report gains a whole section or none.
    chain, overcorrection = Chain(assessment.pipeline, may_be_empty=True), assessment.overcorrection
    if forward is not None and chain.steps:
        overcorrection = compute_overcorrection(assessment.pipeline, forward)
    conditions = {name: assessment[name] for name in assessment.conditions}
    # A single condition needs no name.
    named = conditions if len(conditions) > 1 else {"": assessment}
    basis = basis_of(assessment)
    steps = [(one.name, one.step) for one in basis.run.stages]
    remarks = [*assessment.notes, *notes(step for _, step in steps)]
    section.report.add_custom_css(_ON_A_PHONE)
    if not has_verdict:
        answers = map(_answer, named.values(), named)
        section.add_html("Findings", *answers, *map(paragraph, remarks))
    caption = (
        "The confidence intervals are pointwise, and allow for noise, residual artifact and loss "
        "of the response. Where the TEP is not reliable, it may run off the scale."
    )
    for name, one in named.items():
        own = f"{one.site.describe()} {caption}"
        section.add_drawing(_joined("TEP", name), own, "draw_tep", tep_view(one))
    _add_differences(section, assessment)
    if (head := forward_of(assessment.pipeline, forward, basis.mne_forward)) is not None:
        for name, one in named.items():
            title, doubtful = _joined("Sources", name), ~one.reliable
            add_sources(section, title, one.evoked, one.pipeline, head, basis.peaks, doubtful)
    for name, one in named.items():
        _add_trials(section, one, _joined("Trials", name))
        _add_complexity(section, one, _joined("PCIst", name))
    if isinstance(basis.run.cleaned, mne.BaseEpochs):
        add_dropped_trials(section, basis.run.dropped, left_out or {})
    _add_stages(section, basis.run, evidence_of(assessment).size)
    add_step_figures(section, steps)
    _add_recovery(section, conditions)
    if overcorrection is not None:
        # The recovery judges what the filters cost this TEP, wherever it can be read.
        is_judged = all(one.reliable_from is None for one in conditions.values())
        summary = overcorrection_summary(overcorrection, chain, is_judged)
        section.add_html("Spatial filters", *summary)
        own_forward = basis.forward if forward is None else forward
        add_overcorrection_maps(section, overcorrection, assessment.pipeline, chain, own_forward)
    rows = [(name, Measure(**row)) for name, one in conditions.items() for row in one.measures()]
    add_measures(section, rows, len(conditions) > 1)
    section.add_html(
        "Methods", *map(paragraph, [assessment.describe(), *map(str, assessment.references)])
    )
    add_parameters(section, steps)


def add_measures(section: Section, rows: Sequence[tuple[str, Measure]], is_named: bool) -> None:
    """Add a table of measures, each with its condition."""
    header = ["Condition", "Measure", "Value", "95 % confidence interval", "Reliable", "Channels"]
    cells = [
        [condition, row.measure, row.value, _bounds(row), row.reliable or None, row.channels]
        for condition, row in rows
    ]
    if not is_named:
        header, cells = header[1:], [row[1:] for row in cells]
    section.add_html(
        "Measures",
        paragraph(
            "A dash marks what is absent, or what these trials do not allow. A measure is reliable "
            "if all its times are."
        ),
        table(header, cells),
    )


def _joined(*parts: str) -> str:
    return ": ".join(filter(None, parts))


def _bounds(row: Measure) -> str | None:
    return None if np.isnan(row.low) else f"{rounded(row.low)} to {rounded(row.high)}"


def _answer(assessment: Assessment, condition: str) -> str:
    headline = _joined(condition, assessment.verdict())
    lines = [*(one.message for one in assessment.findings), *basis_of(assessment).warnings]
    is_good = not lines and assessment.reliable_from is not None
    return callout(headline, lines or ["The checks found nothing wrong with the result."], is_good)


def _add_differences(section: Section, assessment: Assessment) -> None:
    if len(assessment.conditions) > _MOST_COMPARED:
        return
    first, *others = assessment.conditions
    # Conditions at two sites have no ROI in common.
    for other in (name for name in others if assessment[name].local == assessment[first].local):
        band = band_of(assessment.difference(first, other))
        caption = (
            "The confidence interval is pointwise, so it excludes zero by chance at up to one "
            "time in twenty."
        )
        section.add_drawing(f"Difference: {band.title}", caption, "draw_difference", band)


def _add_trials(section: Section, assessment: Assessment, title: str) -> None:
    cleaned, local = assessment.cleaned, assessment.local
    if isinstance(cleaned, mne.Evoked) or len(cleaned) < 2:
        return
    caption = f"{len(cleaned)} trials, numbered from 0, as the mean over {listing(local)}."
    maps = maps_of(assessment, local)
    if maps is not None and np.isfinite(maps.change).any():
        caption += (
            " A wavelet lasts 3.5 cycles, and spreads residual artifacts as far. Where the maps "
            "are grey, the trials are too short for it."
        )
    else:
        maps, caption = None, f"{caption} The trials are too short for a time–frequency map."
    trials = cleaned.get_data(local).mean(axis=1)
    numbers = trial_numbers(cleaned, basis_of(assessment).run.recorded.numbering).tolist()
    section.add_drawing(title, caption, "draw_trials", cleaned.times, trials, maps, numbers)


def _add_complexity(section: Section, assessment: Assessment, title: str) -> None:
    if result := complexity_of(assessment.evoked, timing_of(assessment)):
        caption = (
            "The perturbational complexity index depends on the sampling rate and on the band. Its "
            "published cut-offs came from another preprocessing, and do not carry over."
        )
        section.add_drawing(title, caption, "draw_pcist", result)


def _add_stages(section: Section, run: Run, response_size: float) -> None:
    least, drawn, rows = _VISIBLE * response_size, {}, []
    pulses = [(at + _PULSE[0], at + _PULSE[1]) for at in run.pulse_times]
    for stage in run.stages:
        removed, title = stage.removed, step_title(stage.name, stage.step)
        sizes, beside = np.abs(removed.data).max(axis=0), ~in_windows(removed.times, pulses)
        scaled = beside if sizes[beside].max(initial=0.0) > least else np.ones_like(beside)
        if sizes.max() > least:
            drawn[title] = removed.times, removed.data, scaled
        change = stage.after.spread / (stage.before.spread or np.nan) - 1
        noise = f"{change:+.0%}" if abs(change) >= _NOTICEABLE else ""
        dropped = f"dropped trials: {listing(stage.dropped, ALL_NAMES)}" if stage.dropped else ""
        found = "; ".join(filter(None, [findings(stage.step), dropped]))
        if noise or found:
            rows.append((title, noise, found))
    if drawn:
        caption = (
            "The average before each step, minus that after it. Each panel has its own scale, from "
            "which the pulse itself may run off. The other steps leave the average as it is."
        )
        section.add_drawing("What each step removed", caption, "draw_stages", drawn)
    section.add_html(
        "What each step found", table(["Step", "Noise of single trials", "Found"], rows)
    )


def _add_recovery(section: Section, conditions: dict[str, Assessment]) -> None:
    errors, means = {}, []
    for name, one in conditions.items():
        evidence = evidence_of(one)
        if evidence.was_injected:
            errors[name] = evidence.times, one.recovery_error
            means = [f"{error:.0%} {period}" for period, error in evidence.mean_recovery.items()]
    caption = (
        "Simulated responses, slow and fast, under the coil and away from it, were injected into "
        "these trials, and the cleaning was repeated."
    )
    if means and len(errors) == 1:
        caption += f" They were recovered with an error of {' and '.join(means)}."
    if errors:
        section.add_drawing("Recovery", caption, "draw_recovery", errors, MOST_ERROR)
