"""Which events of a continuous recording a fitted filter acts at.

A fit keeps the time from such an event to the trial in its name: ``"A +200.00 ms"``.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._algorithms.pulses.triggers import TRIGGER_REACH, is_near, merged, nearest_of, reach_of, snap
from .._checks import listing
from .._types import Array
from .datasets import Dataset
from .events import (
    HOW_TO_GIVE,
    TriggerLine,
    describe_kinds,
    event_kinds,
    event_number,
    event_samples,
    trigger_lines,
)
from .stimulation import Stimulation

#: A trigger this near a pulse, or one sample from it, gives its time, in s.
_OWN_TRIGGER = 0.001
#: From so many events up, their spacing identifies them at another sampling rate.
_LEAST_FOR_A_RATE = 4
_LAGGED = re.compile(r"(.+?) ([+-]\d+\.\d\d)(?: to ([+-]\d+\.\d\d))? ms", re.DOTALL)
#: Lags within this time, or one sample, are the same, in s.
_SAME_LAG = 0.001
#: So many trials of an event show whether it lies at time zero.
_N_EXAMINED = 3


def pulses_in(
    dataset: Dataset,
    events: Any,
    event_id: Mapping[str, int | None] | None,
    known: Array | None = None,
) -> Array:
    """Return the samples of the pulses in a continuous dataset.

    They are the given ``events``, else those of the fit, which had ``event_id`` at the
    ``known`` samples. With no ``event_id`` at all, the recording must contain just one kind.
    """
    first_samp = getattr(dataset.inst, "first_samp", 0)
    if events is not None:
        return event_samples(events, first_samp, dataset.n_samples)
    kinds = {}
    if isinstance(dataset.inst, mne.io.BaseRaw):
        # Trials that were cut at MNE's own events have the status bits in their codes.
        codes = [str(code) for code in (event_id or {}).values()]
        kinds = event_kinds(dataset.inst, trigger_lines(dataset.inst, codes))
    if event_id is None:
        found = list(kinds.values()) if len(kinds) == 1 else []
        problem = "It is not clear which events are the pulses"
    else:
        samples = np.empty(0, dtype=int) if known is None else np.unique(known)
        kinds |= lagged_kinds(event_id, kinds, dataset.sfreq)
        found = _FittedEvents(dataset, kinds, event_id, samples).find() if kinds else []
        problem = f"No events match those of the fit ({listing(map(repr, event_id)) or 'none'})"
    if not found:
        raise ValueError(f"{problem}; the recording has {describe_kinds(kinds)}. {HOW_TO_GIVE}")
    return merged(found, dataset.sfreq)


def pulses_seen(dataset: Dataset) -> Array:
    """Return the pulses if the signal shows them, each at its trigger if one is at hand."""
    none = np.empty(0, dtype=int)
    if "eeg" not in dataset.inst:
        return none
    stimulation = Stimulation.of(dataset)
    evidence = stimulation.scan()[0]
    if not evidence.are_certain:
        return none
    kinds = list(event_kinds(dataset.inst).values())
    found = stimulation.locate(kinds, evidence).samples
    triggers = np.concatenate([[-np.inf], *kinds])
    nearest = triggers[np.abs(found[:, None] - triggers).argmin(axis=1)]
    is_own = np.abs(nearest - found) <= max(_OWN_TRIGGER * dataset.sfreq, 1)
    return np.where(is_own, nearest, found).astype(int)


@dataclass(frozen=True)
class _FittedEvents:
    """Finds the events of a fit in a Raw. A number alone proves little: most have a 1."""

    dataset: Dataset
    kinds: Mapping[str, Array]
    event_id: Mapping[str, int | None]
    #: The samples of the fit's trials in the recording that they were cut from.
    known: Array

    def find(self) -> list[Array]:
        """Return the samples of each kind of event that matches."""
        named = [name for name in self.kinds if name in self.event_id and not name.isdigit()]
        codes = {code for name, code in self.event_id.items() if name not in named} - {None}
        numbered = [
            name
            for name in self.kinds
            if name not in named and (name in self.event_id or event_number(name) in codes)
        ]
        fitted = self.known - self.dataset.inst.first_samp
        coinciding = [name for name, at in self.kinds.items() if self._coincides(at, fitted)]
        if coinciding:
            # The very recording of the fit, whose events may have been aligned.
            reach, sfreq = reach_of(self.dataset.sfreq), self.dataset.sfreq
            return [snap(self.kinds[name], fitted, reach, sfreq)[0] for name in named + coinciding]
        if named and not numbered:
            return [self.kinds[name] for name in named]
        resampled = [name for name, at in self.kinds.items() if self._coincides_resampled(at)]
        if resampled:
            return [self.kinds[name] for name in named + resampled]
        return self._by_signal([self.kinds[name] for name in named + numbered], fitted)

    def _coincides(self, triggers: Array, fitted: Array) -> bool:
        """Tell whether most of the fit lies at a kind, or most of the kind in the fit."""
        n_shared = is_near(triggers, fitted, reach_of(self.dataset.sfreq)).sum()
        return bool(len(triggers) > 1 and n_shared > min(len(triggers), len(fitted)) / 2)

    def _coincides_resampled(self, triggers: Array) -> bool:
        """Tell whether a kind contains the fit's samples, counted at a higher rate."""
        if len(self.known) < _LEAST_FOR_A_RATE:
            return False
        triggers = triggers + self.dataset.inst.first_samp
        reach = 2 * reach_of(self.dataset.sfreq)
        ratios = triggers[triggers < self.known[-1]] / self.known[-1]
        return any(is_near(self.known * ratio, triggers, reach).all() for ratio in ratios)

    def _by_signal(self, matching: list[Array], fitted: Array) -> list[Array]:
        """Return the ``matching`` kinds, unless the stimulation is plainly elsewhere."""
        if not matching:
            return []
        stimulation = Stimulation.of(self.dataset)
        if any(map(stimulation.is_stimulated, matching)):
            return matching
        others = [at for at in self.kinds.values() if stimulation.is_stimulated(at)]
        if not others:
            unmarked = (
                fitted if stimulation.is_stimulated(fitted) else stimulation.locate([]).samples
            )
            others = [unmarked] if len(unmarked) else []
        if others:
            mne.utils.logger.info(
                "The events with the fit's number show no pulse, so the pulses are used."
            )
        return others or matching


def fitted_event_id(datasets: Sequence[Dataset]) -> dict[str, int | None]:
    """Return the names and codes by which a fit finds its trials' time zero in a recording."""
    event_id: dict[str, int | None] = {}
    for dataset in datasets:
        if _has_lags(dataset):
            event_id |= _event_id_of_trials(dataset, np.arange(dataset.n_trials))
        else:
            event_id |= dataset.event_id
    return event_id


def lagged_kinds(
    names: Iterable[str], kinds: Mapping[str, Array], sfreq: float
) -> dict[str, Array]:
    """Return the samples of time zero, for those names that have a lag to one of the ``kinds``."""
    lagged = [found for name in names if name not in kinds and (found := _LAGGED.fullmatch(name))]
    codes = {found[1] for found in lagged}
    others = [at for name, at in kinds.items() if name not in codes]
    return {
        found[0]: _zeros_of(found, kinds[found[1]], others, sfreq)
        for found in lagged
        if found[1] in kinds
    }


def _zeros_of(name: re.Match[str], codes: Array, others: list[Array], sfreq: float) -> Array:
    """Add a steady lag. A varying one needs a trigger within its range."""
    least, most = (float(text) / 1000 * sfreq for text in (name[2], name[3] or name[2]))
    if not name[3]:
        return codes + round(least)
    expected, reach = codes + (least + most) / 2, (most - least) / 2 + TRIGGER_REACH * sfreq
    for triggers in sorted(others, key=len, reverse=True):
        nearest = triggers[nearest_of(triggers, expected)]
        is_own = np.abs(nearest - expected) <= reach
        if is_own.mean() > 0.5:
            return np.unique(nearest[is_own])
    raise ValueError(
        f"The fitted trials are timed {name[2]} to {name[3]} ms from the event {name[1]!r}, and "
        f"no trigger says where. {HOW_TO_GIVE}"
    )


def _with_lag(name: str, lags: Array, sfreq: float) -> str:
    if np.median(np.abs(lags)) <= TRIGGER_REACH:
        return name
    if np.ptp(lags) <= max(_SAME_LAG, 1.5 / sfreq):
        return f"{name} {1e3 * np.median(lags):+.2f} ms"
    # A number that comes at any time is more likely another event's.
    return (
        name if name.isdigit() else f"{name} {1e3 * lags.min():+.2f} to {1e3 * lags.max():+.2f} ms"
    )


def _has_lags(dataset: Dataset) -> bool:
    """Look at a few trials of each event, since MNE lists the annotations of all trials slowly."""
    epochs = dataset.inst
    if not isinstance(epochs, mne.BaseEpochs):
        return False
    if dataset.time_shift:
        return True
    if not (_annotated_names(epochs) & dataset.event_id.keys() or _has_stim_codes(dataset)):
        return False
    trials = [
        np.flatnonzero(dataset.codes == code)[:_N_EXAMINED] for code in np.unique(dataset.codes)
    ]
    examined = _event_id_of_trials(dataset, np.concatenate(trials))
    return not examined.keys() <= dataset.event_id.keys()


def _annotated_names(epochs: mne.BaseEpochs) -> set[str]:
    return set() if epochs.annotations is None else set(epochs.annotations.description)


def _has_stim_codes(dataset: Dataset) -> bool:
    # Stim channels are not worth reading a file for.
    epochs = dataset.inst
    return epochs.preload and any(map(str.isdigit, dataset.event_id)) and "stim" in epochs


def _event_id_of_trials(dataset: Dataset, trials: Array) -> dict[str, int | None]:
    markers, annotated = _markers_by_trial(dataset, trials), _annotated_names(dataset.inst)
    event_id: dict[str, int | None] = {}
    for name, code in dataset.event_id.items():
        own = [markers[trial] for trial in np.flatnonzero(dataset.codes[trials] == code)]
        times = [[time for time, text in one if text == name] for one in own]
        lags = np.array([-min(one, key=abs) for one in times if one])
        if 2 * len(lags) > len(own):
            event_id[_with_lag(name, lags, dataset.sfreq)] = code
        elif own and not len(lags) and name in annotated and dataset.tmin < 0 < dataset.span[1]:
            event_id[f"{name} (outside the trials)"] = None
        else:
            event_id[_with_lag(name, np.array([-dataset.time_shift]), dataset.sfreq)] = code
    return event_id


def _markers_by_trial(dataset: Dataset, trials: Array) -> list[list[tuple[float, str]]]:
    """Return the times and names of the annotations and the stim codes in each of some trials."""
    # Indexing would copy the trials, and all annotations of the recording.
    chosen = copy(dataset.inst)
    chosen.events = dataset.events[trials]
    markers = [
        [(onset + dataset.time_shift, str(text)) for onset, _, text in notes]
        for notes in chosen.get_annotations_per_epoch()
    ]
    if _has_stim_codes(dataset):
        rows = np.flatnonzero(np.array(dataset.info.get_channel_types()) == "stim")
        for own, trial in zip(markers, trials):
            lines = dataset.read(rows, slice(trial, trial + 1), slice(None))[0]
            for row, values in zip(rows, lines):
                line = TriggerLine.of(dataset.info.ch_names[row], values, dataset.sfreq)
                events = np.vstack([line.events, line.stored_events])
                own += [(dataset.times[sample], str(code)) for sample, _, code in events]
    return markers
