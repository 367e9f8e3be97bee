"""The trials that are not in the average, and the reason for each."""

from collections.abc import Mapping, Sequence

from ..assessment.dropped_trials import DroppedTrial
from .html import Section, paragraph, table

_MOST_DRAWN = 12


def add_dropped_trials(
    section: Section, dropped: Sequence[DroppedTrial], left_out: Mapping[int, str]
) -> None:
    """List those that were left out before the cleaning, and draw those that it dropped too."""
    reasons = {**left_out, **{one.number: one.reason for one in dropped}}
    if not reasons:
        section.add_html("Dropped trials", paragraph("No trial was dropped."))
        return
    header = ["Trial, counted from 0", "Reason"]
    section.add_html("Dropped trials", table(header, sorted(reasons.items())))
    if dropped:
        caption = (
            "Each trial that the cleaning dropped, as it was then, less the median of all. Its "
            "worst channel is in colour."
        )
        if len(dropped) > _MOST_DRAWN:
            caption += f" These are the first {_MOST_DRAWN} of {len(dropped)}."
        section.add_drawing("Their signals", caption, "draw_dropped", dropped[:_MOST_DRAWN])
