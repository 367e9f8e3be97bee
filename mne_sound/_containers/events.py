"""Finding the events of a continuous recording, and cutting trials around them."""

import re
from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from .._algorithms.filtering import EDGE_REACH
from .._checks import listing
from .._types import Array, Pair, Window
from .datasets import Dataset, open_dataset
from .windows import as_pairs

_HOW_TO_GIVE = (
    "Pass events=, as from mne.find_events(), mne.events_from_annotations() or "
    "mne_sound.preprocessing.find_pulses()."
)
_NOT_EVENTS = re.compile(r"bad|edge|boundary|new segment", re.IGNORECASE)
#: BrainVision's "Stimulus/S  3" is event 3 to MNE.
_NUMBERED = re.compile(r"(?:(?:Stimulus/)?S\s*)?(\d+)(?:\.0*)?")


def event_kinds(raw: mne.io.BaseRaw) -> dict[str, Array]:
    """Return the samples of each kind of event, counted from the first sample.

    Annotations go by their description and stim-channel codes by their number.
    """
    notes = raw.annotations
    onsets = np.round((notes.onset - raw.first_time) * raw.info["sfreq"]).astype(int)
    descriptions = np.array([str(text) for text in notes.description])
    kinds = {
        str(text): np.unique(onsets[descriptions == text])
        for text in np.unique(descriptions)
        if not _NOT_EVENTS.match(text)
    }
    events = _stim_events(raw)
    for code in np.unique(events[:, 2]):
        kinds.setdefault(str(code), events[events[:, 2] == code, 0] - raw.first_samp)
    return kinds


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
        raise ValueError(f"events is empty. {_HOW_TO_GIVE}")
    is_shaped = given.ndim == 1 or (given.ndim == 2 and given.shape[1] == 3)
    if not (is_shaped and given.dtype.kind in "iuf" and (given == np.round(given)).all()):
        raise ValueError(
            f"events must hold whole sample numbers in the shape (n_events, 3). {_HOW_TO_GIVE}"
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


def pulses_in(
    dataset: Dataset,
    events: Any,
    event_id: Mapping[str, int | None] | None,
    known: Array | None = None,
) -> Array:
    """Return the samples of the pulses in a continuous dataset.

    They are the given ``events``, else those that match ``event_id``. With no
    ``event_id`` at all, the recording must hold just one kind. ``known`` are the event
    samples of the fit, by which a kind is recognised in the recording they came from.
    """
    first_samp = getattr(dataset.inst, "first_samp", 0)
    if events is not None:
        return event_samples(events, first_samp, dataset.n_samples)
    kinds = event_kinds(dataset.inst) if isinstance(dataset.inst, mne.io.BaseRaw) else {}
    if event_id is None:
        names = list(kinds) if len(kinds) == 1 else []
        problem = "It is not clear which events are the pulses"
    else:
        names = _matching(kinds, event_id, None if known is None else known - first_samp)
        problem = f"No events match those of the fit ({listing(map(repr, event_id)) or 'none'})"
    if not names:
        raise ValueError(f"{problem}; the recording has {describe_kinds(kinds)}. {_HOW_TO_GIVE}")
    return np.unique(np.concatenate([kinds[name] for name in names]))


def cut_trials(dataset: Dataset, events: Any, window: Window) -> Dataset:
    """Return unloaded epochs around the pulses that leave out the neighbouring ones."""
    raw = dataset.inst
    if isinstance(raw, np.ndarray):
        raw = mne.io.RawArray(raw, dataset.info, verbose=False)
    pulses = pulses_in(dataset, events, None)
    tmin, tmax = clear_span(pulses, dataset.sfreq, (-0.3, 0.5))
    if window is not None:
        edges = np.ravel(as_pairs(window, (tmin, tmax)))
        # A window of many seconds is one in milliseconds, and is refused later.
        if np.abs(edges).max() < 2:
            tmin, tmax = (min(tmin, edges.min() - EDGE_REACH), max(tmax, edges.max() + EDGE_REACH))
    given = as_events(pulses, raw.first_samp)
    if np.ndim(events) == 2:
        events = np.asarray(events, dtype=int)
        given = events[np.unique(events[:, 0], return_index=True)[1]]
    epochs = mne.Epochs(raw, given, None, tmin, tmax, baseline=None, proj=False, verbose="error")
    epochs.drop_bad(verbose="error")
    if not len(epochs):
        raise ValueError(
            f"No pulse has {tmin:g} to {tmax:g} s of unmarked data around it. Fit on "
            "Epochs instead."
        )
    kinds = event_kinds(raw)
    for code in np.unique(epochs.events[:, 2]):
        own = epochs.events[epochs.events[:, 2] == code, 0] - raw.first_samp
        name = next((name for name, at in kinds.items() if np.isin(own, at).all()), None)
        if name is not None and name not in epochs.event_id:
            epochs.event_id[name] = epochs.event_id.pop(str(code))
    return open_dataset(epochs)


def clear_span(pulses: Array, sfreq: float, longest: Pair) -> Pair:
    """Shorten ``longest`` so that trials seldom overlap, and never reach another pulse."""
    intervals = np.diff(pulses) / sfreq
    # Shorter intervals are those within a pair of pulses.
    intervals = intervals[intervals > 0.25]
    if not len(intervals):
        return longest
    apart = 0.98 * np.median(intervals) / (longest[1] - longest[0])
    share = min(1.0, apart, 0.9 * intervals.min() / max(-longest[0], longest[1]))
    return round(float(share * longest[0]), 2), round(float(share * longest[1]), 2)


def _matching(
    kinds: Mapping[str, Array], event_id: Mapping[str, int | None], known: Array | None
) -> list[str]:
    named = [name for name in kinds if name in event_id]
    codes = {code for name, code in event_id.items() if name not in named}
    named += [name for name in kinds if event_number(name) in codes - {None}]
    if named or known is None:
        return named
    return [name for name, at in kinds.items() if np.isin(at, known).mean() > 0.5]


def _stim_events(raw: mne.io.BaseRaw) -> Array:
    channels = [name for name, kind in zip(raw.ch_names, raw.get_channel_types()) if kind == "stim"]
    # Neuromag's sum channel repeats the single lines.
    channels = [name for name in ("STI101", "STI 014") if name in channels][:1] or channels
    if not channels:
        return np.empty((0, 3), dtype=int)
    return mne.find_events(raw, channels, initial_event=True, shortest_event=1, verbose="error")
