"""The events and the breaks of a continuous recording."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._algorithms.pulses.status_bits import RESTING_SHARE, as_codes, find_status_bits
from .._checks import listing
from .._types import Array

HOW_TO_GIVE = (
    "Pass events=, as from mne.find_events(), mne.events_from_annotations() or "
    "mne_sound.preprocessing.find_pulses()."
)
#: How MNE, EEGLAB and the amplifiers mark a bad span, a join or a pause.
_BREAKS = re.compile(
    r"(comment/)?\s*(?:(?P<bad>bad)|edge|boundary|new segment|dc correction|-99(\.0)?$"
    r"|(recording )?(paused?|resumed?|buffer overflow)\s*$)",
    re.IGNORECASE,
)
#: BrainVision's "Stimulus/S  3" is event 3 to MNE.
_NUMBERED = re.compile(r"(?:(?:Stimulus/)?S\s*)?(\d+)(?:\.0*)?")


@dataclass(frozen=True)
class TriggerLine:
    """The events of a stim channel, as MNE events that count from its first sample."""

    name: str
    #: Without the status bits, and with them as MNE finds them.
    events: Array
    stored_events: Array
    #: The mask of the status bits.
    status: int

    @classmethod
    def of(cls, name: str, values: Array, sfreq: float) -> "TriggerLine":
        """Read the values of a channel."""
        codes = as_codes(values, sfreq)
        status = find_status_bits(codes, sfreq, is_biosemi=name.lower() == "status")
        stored = _line_events(codes)
        return cls(name, _line_events(codes & ~status) if status else stored, stored, status)

    @property
    def codes_with_status(self) -> set[str]:
        """The codes that there are only as long as the status bits count."""
        return set(map(str, np.setdiff1d(self.stored_events[:, 2], self.events[:, 2])))


def event_kinds(raw: mne.io.BaseRaw, lines: list[TriggerLine] | None = None) -> dict[str, Array]:
    """Return the samples of each kind of event, counted from the first sample.

    Annotations go by their description and stim-channel codes by their number.
    """
    kinds = {
        text: np.unique(spans[:, 0])
        for text, spans in annotated_spans(raw).items()
        if not is_break(text)
    }
    lines = trigger_lines(raw) if lines is None else lines
    events = np.vstack([np.empty((0, 3), dtype=int), *(line.events for line in lines)])
    for code in np.unique(events[:, 2]):
        kinds.setdefault(str(code), np.unique(events[events[:, 2] == code, 0]))
    return kinds


def is_break(description: str) -> bool:
    """Tell whether an annotation marks a bad span, a join or a pause, rather than an event."""
    return bool(_BREAKS.match(description))


def is_bad_span(description: str) -> bool:
    """Tell whether a break lasts. EEGLAB gives a boundary the length of what was removed."""
    found = _BREAKS.match(description)
    return bool(found and found["bad"])


def break_spans(raw: mne.io.BaseRaw) -> dict[str, Array]:
    """Return, by description, the first sample of each break and the one after its last."""
    return {
        text: spans if is_bad_span(text) else spans[:, [0, 0]]
        for text, spans in annotated_spans(raw).items()
        if is_break(text)
    }


def annotated_spans(raw: mne.io.BaseRaw) -> dict[str, Array]:
    """Return, by description, the first sample of each annotation and the one after its last."""
    notes = raw.annotations
    edges = np.column_stack([notes.onset, notes.onset + notes.duration]) - raw.first_time
    samples = np.round(edges * raw.info["sfreq"]).astype(int)
    descriptions = np.array([str(text) for text in notes.description])
    return {text: samples[descriptions == text] for text in np.unique(descriptions).tolist()}


def event_number(name: str) -> int | None:
    """Return the trigger code that the name of an event stands for, if any."""
    found = _NUMBERED.fullmatch(name)
    return int(found[1]) if found else None


def describe_kinds(kinds: Mapping[str, Array]) -> str:
    """List kinds of events with their counts."""
    return listing((f"{name!r} ({len(at)})" for name, at in kinds.items()), 30) or "none"


def event_samples(events: Any, first_samp: int, n_samples: int) -> Array:
    """Return MNE events as sorted samples, counted from the first sample."""
    given = np.asarray(events)
    if not given.size:
        raise ValueError(f"events is empty. {HOW_TO_GIVE}")
    is_shaped = given.ndim == 1 or (given.ndim == 2 and given.shape[1] == 3)
    if not (is_shaped and given.dtype.kind in "iuf" and (given == np.round(given)).all()):
        raise ValueError(
            f"events must contain whole sample numbers in the shape (n_events, 3). {HOW_TO_GIVE}"
        )
    samples = np.unique(given.reshape(len(given), -1)[:, 0].astype(int)) - first_samp
    if not ((samples >= 0) & (samples < n_samples)).any():
        raise ValueError(
            f"No event lies inside the recording (samples {first_samp} to "
            f"{first_samp + n_samples - 1}). Events count from raw.first_samp, at the "
            "recording's own sampling rate."
        )
    return samples


def as_events(samples: Array, first_samp: int) -> Array:
    """Return samples, counted from the first one, as MNE events of code 1."""
    samples = np.asarray(samples, dtype=int)
    return np.column_stack([samples + first_samp, 0 * samples, 0 * samples + 1])


def trigger_lines(raw: mne.io.BaseRaw, wanted: Collection[str] = ()) -> list[TriggerLine]:
    """Read the stim channels. One keeps its status bits if a ``wanted`` code has them."""
    channels = [name for name, kind in zip(raw.ch_names, raw.get_channel_types()) if kind == "stim"]
    # Neuromag's sum channel repeats the single lines.
    channels = [name for name in ("STI101", "STI 014") if name in channels][:1] or channels
    lines = [TriggerLine.of(name, raw.get_data(name)[0], raw.info["sfreq"]) for name in channels]
    return [
        replace(line, events=line.stored_events) if line.codes_with_status & set(wanted) else line
        for line in lines
    ]


def _line_events(codes: Array) -> Array:
    """Return the changes of a stim channel that begin a code, and do not merely end one."""
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    levels, lengths = codes[starts], np.diff(starts, append=len(codes))
    # A line that is active low rests at its commonest code.
    known, index = np.unique(levels, return_inverse=True)
    shares = np.bincount(index, lengths) / len(codes)
    rest = known[shares.argmax()] if shares.max() > RESTING_SHARE else 0
    # An edge that takes two samples passes through a code of no meaning.
    is_passing = (lengths == 1) & (np.append(levels[1:], rest) != rest)
    starts, levels, lengths = starts[~is_passing], levels[~is_passing], lengths[~is_passing]
    active = levels ^ rest
    before = np.append(0, active[:-1])
    # A code that follows a trigger directly may have no bit of its own, as 1 after 3.
    is_new = (active > 0) & (active != before) & (lengths > 1)
    follows_trigger = is_new & (np.append(0, before[:-1]) == 0)
    is_event = ((active & ~before) > 0) | follows_trigger
    return np.column_stack([starts, 0 * starts, levels])[is_event]
