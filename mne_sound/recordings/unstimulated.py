"""Telling a run without TMS, such as one at rest, from a run whose pulses do not show."""

import re

import mne

from .event_names import events_named, offer
from .options import ReadingOptions
from .timeline import Timeline

#: Fewer markers than this mark a start or an end, and no pulses.
_LEAST_TRIGGERS = 3
_AT_REST = re.compile(r"(?<![a-z])rest(ing)?(?![a-z])|task-rest", re.IGNORECASE)
_OF_TMS = re.compile("tms|pulse", re.IGNORECASE)


def why_unstimulated(
    inst: mne.io.BaseRaw | mne.BaseEpochs, options: ReadingOptions, name: str
) -> str | None:
    """Say why a recording counts as one without pulses, or return None if it has some."""
    is_raw = isinstance(inst, mne.io.BaseRaw)
    # Trials that were cleaned before show no pulses either.
    if not is_raw and "task-rest" not in name.lower():
        return None
    timeline = Timeline.of(inst, (), "auto")
    counts = {marker: len(at) for marker, at in timeline.markers.events.items()}
    if timeline.shows_pulses and timeline.stimuli:
        return None
    if options.event:
        if any(events_named(one, list(counts)) for one in options.event):
            return None
        return (
            f"No pulses show in the signal, and --event fits none of its events: {offer(counts)}."
        )
    is_rest = _AT_REST.search(name) and not any(map(_OF_TMS.search, counts))
    if len(timeline.stimuli) >= _LEAST_TRIGGERS and not is_rest:
        return None
    if not counts:
        return "No pulses show in the signal, and there are no events."
    return f"No pulses show in the signal. If one of {offer(counts)} marks them, give --event."
