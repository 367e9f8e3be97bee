"""The markers and the breaks of a recording or of trials, on the axis of their pulses."""

from dataclasses import dataclass

import mne
import numpy as np

from .._containers.events import break_spans, event_kinds, is_break, stim_events
from .._containers.stimulation import Stimulation
from .._types import Array


@dataclass(frozen=True)
class Markers:
    """Sorted samples by name."""

    events: dict[str, Array]
    #: The events that cut trials are locked to; none for a continuous recording.
    locking: list[str]
    #: The first sample of each bad span, join or pause, and the one after its last.
    breaks: dict[str, Array]


def read_markers(stimulation: Stimulation) -> Markers:
    """Return the markers of a Raw, Epochs or Evoked."""
    inst = stimulation.dataset.inst
    if isinstance(inst, mne.io.BaseRaw):
        return Markers(event_kinds(inst) | _by_trigger_line(inst), [], break_spans(inst))
    if isinstance(inst, mne.Evoked):
        return Markers({inst.comment: stimulation.zeros}, [inst.comment], {})
    own = {
        name: stimulation.zeros[inst.events[:, 2] == code] for name, code in inst.event_id.items()
    }
    own = {name: at for name, at in own.items() if len(at)}
    further, breaks = _annotated(inst, stimulation.zeros)
    return Markers(
        own | {name: at for name, at in further.items() if name not in own}, list(own), breaks
    )


def _by_trigger_line(raw: mne.io.BaseRaw) -> dict[str, Array]:
    """Tell one code on several stim channels apart, as two stimulators give it."""
    lines = stim_events(raw) if raw.get_channel_types().count("stim") > 1 else {}
    kinds = {}
    for name, events in lines.items():
        elsewhere = [code for other, own in lines.items() if other != name for code in own[:, 2]]
        for code in np.intersect1d(events[:, 2], elsewhere):
            kinds[f"{name}/{code}"] = events[events[:, 2] == code, 0] - raw.first_samp
    return kinds


def _annotated(epochs: mne.BaseEpochs, zeros: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the events and the breaks that the annotations put inside the trials."""
    spans: dict[str, list[Array]] = {}
    for zero, notes in zip(zeros, epochs.get_annotations_per_epoch()):
        for onset, duration, text in notes:
            length = duration if text.lower().startswith("bad") else 0.0
            edges = np.clip([onset, onset + length], epochs.times[0], epochs.times[-1])
            spans.setdefault(str(text), []).append(zero + np.round(edges * epochs.info["sfreq"]))
    found = {text: np.array(own, dtype=int) for text, own in spans.items()}
    events = {text: np.unique(own[:, 0]) for text, own in found.items() if not is_break(text)}
    return events, {text: own for text, own in found.items() if is_break(text)}
