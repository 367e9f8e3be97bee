"""The report on one cleaner or Pipeline."""

from typing import Any

import mne
import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._checks import listing
from .._docs import fill_doc
from .._estimator import brief
from .._types import Instance
from ..cleaners import BaseCleaner
from ..cleaners._fitting.chain import Chain, flatten
from ..cleaners._fitting.topographies import ica_topographies
from ..diagnostics.overcorrection import METRICS, Overcorrection, compute_overcorrection
from ..preprocessing.locked import PulseLockedStep
from .excerpts import RAW_SECONDS, before_and_after
from .html import Section, paragraph, table
from .provenance import findings, notes, parameters, versions

_MEANINGS = {
    "amplitude_change": (0, "Relative change of a source's signal strength"),
    "correlation": (1, "Likeness of its topography before and after"),
    "relative_error": (0, "Size of the change, in strength and shape together"),
    "goodness_of_fit": (1, "One minus the squared relative error"),
    "remaining_power": (1, "Signal strength after, over that before"),
}


@fill_doc
def add_to_report(
    report: "mne.Report",
    cleaner: Any,
    inst: Instance = None,
    *,
    forward: Any = None,
    title: str,
    cleaned: Instance = None,
) -> None:
    """Add a section on what a cleaning removed, and what it cost the brain signal.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place.
    %(cleaner)s
    inst : Raw, Epochs, Evoked, a list of them, or None
        The data before cleaning, for the butterflies. They are not changed.
    forward : mne.Forward, path-like, array, LeadField, SphereHead or None
        The sources for the maps; by default those of the cleaner's own head model.
    title : str
        The title of the section.
    cleaned : Raw, Epochs, Evoked, a list of them, or None
        The data after cleaning, if they are at hand.

    Examples
    --------
    %(epochs)s
    >>> import mne
    >>> from mne_sound import SOUND, add_to_report
    >>> report = mne.Report()
    >>> add_to_report(report, SOUND().fit(epochs), epochs, title="Cleaning")
    """
    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report, not {type(report).__name__}.")
    chain, section = (
        Chain(cleaner, may_be_empty=_has_own_figure(cleaner)),
        Section(report, str(title)),
    )
    # All that can fail comes first, so that the report gains a whole section or none.
    pairs = [] if inst is None else before_and_after(cleaner, chain, inst, cleaned)
    overcorrection, verdict = _assess(cleaner, chain, forward)
    steps = (
        [(name, step) for name, step in cleaner.steps if step not in (None, "passthrough")]
        if isinstance(cleaner, Pipeline)
        else [("", cleaner)]
    )
    found = [(name, type(step).__name__, findings(step)) for name, step in steps]
    section.add_html(
        "Summary",
        *verdict,
        *map(paragraph, notes(step for _, step in steps)),
        table(["Step", "Class", "What it found"], [row for row in found if row[2]]),
    )
    for number, pair in enumerate(pairs, start=1):
        what = f"{RAW_SECONDS:g} s of the recording at most" if pair[2] else "The average"
        caption = (
            f"{what}, without offsets and with EEG in the average reference. The two "
            "butterflies have their own scales."
        )
        section.add_drawing(
            "Before and after" + f" ({number})" * (len(pairs) > 1),
            caption,
            "draw_before_after",
            *pair,
        )
    for name, outer in steps:
        for step in [outer] if isinstance(outer, PulseLockedStep) else flatten(outer):
            _add_step(section, f"{name}: " * bool(name) + type(step).__name__, step)
    if overcorrection is not None:
        _add_overcorrection(section, overcorrection, cleaner, chain, forward)
    rows = [
        (
            name,
            type(step).__name__,
            ", ".join(f"{key}={brief(value)}" for key, value in parameters(step).items()),
        )
        for name, step in steps
    ]
    section.add_html(
        "Parameters and versions",
        table(["Step", "Class", "Parameters"], rows),
        table(["Software", "Version"], versions().items()),
    )


def _has_own_figure(cleaner: Any) -> bool:
    """Tell whether a fitted step is worth a section although it has no spatial operator."""
    steps = [step for _, step in cleaner.steps] if isinstance(cleaner, Pipeline) else [cleaner]
    own = [step for step in steps if isinstance(step, PulseLockedStep)]
    for step in own:
        check_is_fitted(step)
    return bool(own)


def _assess(cleaner: Any, chain: Chain, forward: Any) -> tuple[Overcorrection | None, list[str]]:
    """Return the overcorrection and the verdict on it."""
    if not chain.steps:
        return None, []
    try:
        result = compute_overcorrection(cleaner, forward)
    except ValueError as error:
        # A cleaner with no head of its own may have no positions, or no operator.
        if forward is not None or any(step._has_head for step in chain.cleaners):
            raise
        return None, [paragraph(f"The overcorrection cannot be measured. {error}")]
    remarks = [result.verdict()]
    if chain.varies:
        remarks.append(
            "That is with every step at full strength; the curves below show when it applies."
        )
    if chain.foreign:
        remarks.append(f"Not counted, having no known operator: {listing(chain.foreign)}.")
    low, median, high = (result.summary(at) for at in (0.05, 0.5, 0.95))
    rows = [
        (
            name.replace("_", " ").capitalize(),
            f"{median[name]:z.2f}",
            f"{low[name]:z.2f} to {high[name]:z.2f}",
            *_MEANINGS[name],
        )
        for name in METRICS
    ]
    return result, [
        paragraph(" ".join(remarks)),
        table(["Overcorrection", "Median", "90 % of sources", "Ideal", "Meaning"], rows),
    ]


def _add_step(section: Section, name: str, step: Any) -> None:
    if isinstance(step, BaseCleaner):
        section.add_drawing(name, f"Found: {findings(step)}.", "draw_cleaner", step)
    elif isinstance(step, PulseLockedStep):
        if step._has_findings():
            section.add_drawing(name, f"Found: {findings(step)}.", step._drawing, step)
    elif getattr(getattr(step, "ica_", None), "exclude", None):
        ica = step.ica_
        titles = [
            f"{index}: "
            f"{', '.join(rule for rule, chosen in step.labels_.items() if index in chosen)}"
            for index in ica.exclude
        ]
        section.add_drawing(
            name,
            f"Found: {findings(step)}.",
            "draw_topographies",
            ica_topographies(ica, ica.exclude),
            ica.info,
            [],
            titles,
        )


def _add_overcorrection(
    section: Section, result: Overcorrection, cleaner: Any, chain: Chain, forward: Any
) -> None:
    sources = (
        "sources of a bare gain matrix"
        if result.sources is None
        else f"sources ({result.sources.kind})"
    )
    caption = (
        f"How the filter changes each of {len(result.correlation)} modelled {sources}. The "
        "triangle is the nose."
    )
    section.add_drawing("Overcorrection", caption, "draw_overcorrection", result, METRICS)
    if chain.varies:
        spans = np.array(
            [step._fitted.filter.span for step in chain.cleaners if step._fitted.filter.varies]
        )
        times = np.linspace(max(spans.min(), -0.2) - 0.01, min(spans.max(), 0.5) + 0.01, 50)
        over_time = compute_overcorrection(cleaner, forward, time=times)
        section.add_drawing(
            "Overcorrection over time",
            "The same measures at each time from the pulse.",
            "draw_overcorrection",
            over_time,
            METRICS[:3],
        )
