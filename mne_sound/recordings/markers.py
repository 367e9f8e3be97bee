"""The markers and the breaks of a recording or of trials, on the axis of their pulses."""

from dataclasses import dataclass

import mne
import numpy as np

from .._containers.events import (
    annotated_spans,
    break_spans,
    event_kinds,
    is_bad_span,
    is_break,
    stim_events,
)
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
    #: The same for the events that are annotations, some of which last.
    spans: dict[str, Array]
    #: The number of samples of the recording, or of each trial.
    length: int


def read_markers(stimulation: Stimulation) -> Markers:
    """Return the markers of a Raw, Epochs or Evoked."""
    inst, length = stimulation.dataset.inst, stimulation.dataset.n_samples
    if isinstance(inst, mne.io.BaseRaw):
        events = event_kinds(inst) | _by_trigger_line(inst)
        spans = {name: own for name, own in annotated_spans(inst).items() if name in events}
        return Markers(events, [], break_spans(inst), spans, length)
    if isinstance(inst, mne.Evoked):
        return Markers({inst.comment: stimulation.zeros}, [inst.comment], {}, {}, length)
    own = {
        name: stimulation.zeros[inst.events[:, 2] == code] for name, code in inst.event_id.items()
    }
    own = {name: at for name, at in own.items() if len(at)}
    annotated = _annotated(inst, stimulation.zeros)
    breaks = {name: spans for name, spans in annotated.items() if is_break(name)}
    further = {name: spans for name, spans in annotated.items() if name not in breaks | own}
    events = own | {name: np.unique(spans[:, 0]) for name, spans in further.items()}
    return Markers(events, list(own), breaks, further, length)


def _by_trigger_line(raw: mne.io.BaseRaw) -> dict[str, Array]:
    """Tell one code on several stim channels apart, as two stimulators give it."""
    lines = stim_events(raw) if raw.get_channel_types().count("stim") > 1 else {}
    kinds = {}
    for name, events in lines.items():
        elsewhere = [code for other, own in lines.items() if other != name for code in own[:, 2]]
        for code in np.intersect1d(events[:, 2], elsewhere):
            kinds[f"{name}/{code}"] = events[events[:, 2] == code, 0] - raw.first_samp
    return kinds


def _annotated(epochs: mne.BaseEpochs, zeros: Array) -> dict[str, Array]:
    """Return the spans of the annotations inside the trials."""
    spans: dict[str, list[Array]] = {}
    for zero, notes in zip(zeros, epochs.get_annotations_per_epoch()):
        for onset, duration, text in notes:
            length = duration if is_bad_span(text) or not is_break(text) else 0.0
            edges = np.clip([onset, onset + length], epochs.times[0], epochs.times[-1])
            spans.setdefault(str(text), []).append(zero + np.round(edges * epochs.info["sfreq"]))
    return {text: np.array(own, dtype=int) for text, own in spans.items()}
