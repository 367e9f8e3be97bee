"""What the spatial steps do to any source, in words and in maps."""

from typing import Any

import numpy as np

from .._checks import listing
from ..cleaners._fitting.chain import Chain
from ..diagnostics.overcorrection import (
    METRICS,
    Overcorrection,
    compute_overcorrection,
    size_in_words,
)
from .html import Section, paragraph, table

#: The curves cover at most these times from the pulse, and a margin on each side, in s.
_SHOWN, _MARGIN = (-0.2, 0.5), 0.01
_N_TIMES = 50
#: Each measure's ideal value, and what it means.
_MEANINGS = {
    "amplitude_change": (0, "Relative change of a source's signal strength"),
    "correlation": (1, "Similarity of its topography before and after"),
    "relative_error": (0, "Size of the change, in strength and shape together"),
    "goodness_of_fit": (1, "One minus the squared relative error"),
    "remaining_power": (1, "Signal strength after, over that before"),
}


def overcorrection_summary(
    result: Overcorrection, chain: Chain, is_judged: bool = True
) -> list[str]:
    """Return the size in words, with or without a verdict on it, and a table of the measures."""
    remarks = [result.verdict() if is_judged else size_in_words(result)]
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
    return [
        paragraph(" ".join(remarks)),
        table(["Overcorrection", "Median", "90 % of sources", "Ideal", "Meaning"], rows),
    ]


def add_overcorrection_maps(
    section: Section, result: Overcorrection, cleaner: Any, chain: Chain, forward: Any
) -> None:
    """Add the maps at full strength, and curves if the filter changes with time."""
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
        start, stop = max(chain.span[0], _SHOWN[0]), min(chain.span[1], _SHOWN[1])
        times = np.linspace(start - _MARGIN, stop + _MARGIN, _N_TIMES)
        over_time = compute_overcorrection(cleaner, forward, time=times)
        section.add_drawing(
            "Overcorrection over time",
            "The same measures at each time from the pulse.",
            "draw_overcorrection",
            over_time,
            METRICS[:3],
        )
