"""Finding the pulses in a recording, and moving triggers onto them."""

import warnings
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from .._algorithms.pulses import BURST, Burst, examine, find_jumps, strong_onsets
from .._checks import check_positive
from .._containers.channels import pick_names
from .._containers.datasets import Dataset, open_dataset
from .._containers.events import as_events, event_samples
from .._docs import fill_doc
from .._types import Array


@fill_doc
def find_pulses(raw: mne.io.BaseRaw, *, picks: Any = None) -> Array:
    """Find the TMS pulses from the signal alone.

    A pulse is a jump of several channels at once that dwarfs the EEG and is over within
    milliseconds. The two pulses of a pair are told apart from 3 ms up, if the weaker is
    at least 40 % of the stronger.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, loaded or not, before any filter.
    picks : str, list, slice or None
        The channels to look at; by default the good EEG channels.

    Returns
    -------
    events : array, shape (n_pulses, 3)
        The first sample of each pulse as an MNE event of code 1; empty if there is none.

    Examples
    --------
    %(raw)s
    >>> from mne_sound.preprocessing import find_pulses
    >>> len(find_pulses(raw))
    4
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"Pulses are found in a Raw, not in {type(raw).__name__}.")
    dataset = open_dataset(raw)
    rows = dataset.rows(
        [name for name in pick_names(raw.info, picks, ["eeg"]) if name not in raw.info["bads"]]
    )
    if not len(rows):
        raise ValueError(
            "All picked channels are marked bad, so no pulse can be seen. Check info['bads']."
        )
    jumps = _all_jumps(dataset, rows)
    runs = (
        np.split(jumps, np.flatnonzero(np.diff(jumps) > BURST * dataset.sfreq) + 1)
        if len(jumps)
        else []
    )
    bursts = [_examine(dataset, rows, run) for run in runs]
    return as_events(np.array(strong_onsets([burst for burst in bursts if burst])), raw.first_samp)


@fill_doc
def align_events(
    raw: mne.io.BaseRaw, events: Array, *, max_shift: float = 0.01, pulses: Array | None = None
) -> Array:
    """Move each trigger onto the pulse that it marks.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, before any filter.
    events : array, shape (n_events, 3)
        The triggers.
    max_shift : float
        How far a trigger may be from its pulse, in s. Those with no pulse so near stay
        where they are, with a warning if others of their code have one or none has.
    pulses : array, shape (n_pulses, 3), or None
        The result of :func:`find_pulses`, if it is at hand.

    Returns
    -------
    events : array, shape (n_events, 3)
        A copy with the same codes, in the same order.

    Examples
    --------
    %(raw)s
    >>> import mne
    >>> from mne_sound.preprocessing import align_events
    >>> triggers, _ = mne.events_from_annotations(raw)
    >>> int((align_events(raw, triggers) - triggers).min())  # 4.6 ms at 5 kHz
    -23
    """
    check_positive("max_shift", max_shift)
    event_samples(events, raw.first_samp, raw.n_times)
    aligned = np.array(events, dtype=int, ndmin=2)
    if aligned.shape[1] != 3 or np.ndim(events) != 2:
        raise ValueError("events must have the shape (n_events, 3), as MNE's events do.")
    at = (find_pulses(raw) if pulses is None else pulses)[:, 0]
    reach = max(max_shift * raw.info["sfreq"], 1.0)
    matched = np.zeros(len(aligned), dtype=bool)
    for code in np.unique(aligned[:, 2]):
        own = aligned[:, 2] == code
        aligned[own, 0], matched[own] = _snap(aligned[own, 0], at, reach)
    missed = ~matched & (np.isin(aligned[:, 2], aligned[matched, 2]) | ~matched.any())
    if missed.any():
        warnings.warn(
            f"{missed.sum()} of {len(aligned)} events have no pulse within {max_shift:g} s and "
            "were not moved. Check that they mark pulses, or raise max_shift.",
            RuntimeWarning,
            stacklevel=2,
        )
    return aligned


def _snap(triggers: Array, pulses: Array, reach: float) -> tuple[Array, Array]:
    """Return the triggers moved onto pulses, and which of them found one."""
    if not len(pulses):
        return triggers, np.zeros(len(triggers), dtype=bool)
    nearest = np.abs(triggers[:, None] - pulses).argmin(axis=1)
    matched = np.abs(pulses[nearest] - triggers) <= reach
    # A late trigger may be nearer the other pulse of a pair than the one that most mark.
    group = np.cumsum(np.diff(pulses, prepend=-np.inf) > 2 * reach)
    first, last = (
        np.searchsorted(group, group[nearest]),
        np.searchsorted(group, group[nearest], "right") - 1,
    )
    paired = matched & (last > first)
    if paired.any():
        usual = np.minimum(first + np.bincount((nearest - first)[paired]).argmax(), last)
        nearest = np.where(np.abs(pulses[usual] - triggers) <= reach, usual, nearest)
    return np.where(matched, pulses[nearest], triggers), matched


def _all_jumps(dataset: Dataset, rows: Array) -> Array:
    found = [np.empty(0, dtype=int)]
    for trials, samples in dataset.parts(len(rows)):
        # The overlap shows a jump at a block's first sample, and fills a short last block.
        start = max(min(samples.start - 1, samples.stop - 1024), 0)
        block = dataset.read(rows, trials, slice(start, samples.stop))
        dataset.check_finite(block, rows)
        found.append(start + find_jumps(block[0]))
    return np.unique(np.concatenate(found))


def _examine(dataset: Dataset, rows: Array, jumps: Array) -> Burst | None:
    margin = max(round(0.7 * BURST * dataset.sfreq), 8)
    start, stop = max(jumps[0] - margin, 0), min(jumps[-1] + margin, dataset.n_samples)
    segment = dataset.read(rows, slice(None), slice(int(start), int(stop)))[0]
    burst = examine(segment, jumps[0] - start, jumps[-1] - start, dataset.sfreq)
    return burst and replace(burst, onsets=[start + onset for onset in burst.onsets])
