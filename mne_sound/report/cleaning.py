"""The report on one cleaner or Pipeline."""

from typing import Any

import mne
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._docs import fill_doc
from .._steps.base import Step
from .._steps.runner import named_steps
from .._types import Instance
from ..assessment import Assessment
from ..cleaners._fitting.chain import Chain
from ..diagnostics.overcorrection import Overcorrection, compute_overcorrection
from .assessment import add_assessment
from .excerpts import RAW_SECONDS, before_and_after
from .html import Section, paragraph, table
from .overcorrection import add_overcorrection_maps, overcorrection_summary
from .provenance import add_parameters, add_step_figures, findings, notes
from .sources import add_sources, forward_of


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

    For an :class:`Assessment`, the section opens with the findings and the TEP with its confidence
    interval.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place.
    cleaner : Assessment, fitted cleaner or sklearn.pipeline.Pipeline
        What to report on. An assessment needs neither ``inst`` nor ``cleaned``.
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
    section = Section(report, str(title))
    if not isinstance(cleaner, Assessment):
        return add_cleaner(section, cleaner, inst, cleaned, forward)
    if inst is not None or cleaned is not None:
        raise ValueError("An assessment contains its own data. Leave out inst and cleaned.")
    return add_assessment(section, cleaner, forward)


def add_cleaner(
    section: Section,
    cleaner: Any,
    inst: Instance,
    cleaned: Instance,
    forward: Any = None,
    overcorrection: Overcorrection | None = None,
    is_judged: bool = True,
) -> None:
    """Add a fitted cleaner or Pipeline. Its overcorrection is computed unless it is given."""
    chain = Chain(cleaner, may_be_empty=_has_own_steps(cleaner))
    # All that can fail comes first, so that the report gains a whole section or none.
    pairs = [] if inst is None else before_and_after(cleaner, chain, inst, cleaned)
    if overcorrection is None:
        overcorrection, verdict = _overcorrection(cleaner, chain, forward)
    if overcorrection is not None:
        verdict = overcorrection_summary(overcorrection, chain, is_judged)
    steps = named_steps(cleaner) if isinstance(cleaner, Pipeline) else [("", cleaner)]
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
            "butterflies have their own scales, from which the pulse itself may run off."
        )
        title = f"Before and after ({number})" if len(pairs) > 1 else "Before and after"
        section.add_drawing(title, caption, "draw_before_after", *pair)
        if not pair[2] and is_judged and (head := forward_of(cleaner, forward)) is not None:
            add_sources(
                section, title.replace("Before and after", "Sources"), pair[1], cleaner, head
            )
    add_step_figures(section, steps)
    if overcorrection is not None:
        add_overcorrection_maps(section, overcorrection, cleaner, chain, forward)
    add_parameters(section, steps)


def _has_own_steps(cleaner: Any) -> bool:
    """Tell whether there are fitted steps of ours, which are worth a section by themselves."""
    own = [step for _, step in named_steps(cleaner) if isinstance(step, Step)]
    for step in own:
        check_is_fitted(step)
    return bool(own)


def _overcorrection(
    cleaner: Any, chain: Chain, forward: Any
) -> tuple[Overcorrection | None, list[str]]:
    """Return the overcorrection, or else why there is none."""
    if not chain.steps:
        return None, []
    try:
        result = compute_overcorrection(cleaner, forward)
    except ValueError as error:
        # A cleaner with no head of its own may have no positions, or no operator.
        if forward is not None or chain.heads:
            raise
        return None, [paragraph(f"The overcorrection cannot be measured. {error}")]
    return result, []
