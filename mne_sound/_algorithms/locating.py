"""Where the pulses are, by the triggers and the signal together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from .._types import Array
from .blanked import gap_at, gap_lengths, pulses_by_gaps, pulses_in_gaps
from .pulses import (
    PAIR_ENERGY,
    RESOLVING_RATE,
    SHORTEST_FILTERED,
    Burst,
    Onset,
    mark_recharges,
    strong_bursts,
)
from .triggers import TRIGGER_REACH, is_exact, is_near, merged, nearest_of, reach_of, usual

#: A twitch begins this long after its pulse at most, in s.
LATEST_TWITCH = 0.015
#: After an exact trigger, an abrupt pulse peaks within the first time and another within
#: the second, in s, or within so many samples. A twitch peaks later.
_PEAK_DELAYS, _PEAK_SAMPLES = (0.001, 0.002), 3
#: Spikes of this multiple of the EEG cannot be missed, so a trigger without one has no pulse.
_PLAIN_PEAK = 40.0
#: The same holds for fills of so many samples.
_PLAIN_FILL = 12
#: A burst of this share of the usual one shows that a trigger had its pulse.
_SOME_PULSE = 0.3
#: A burst is under way at this share of its peak.
_UNDER_WAY = 0.15
#: Pulses this close make one spike, in s, which differs by this share from a single's.
_CLOSE_PAIR, _OTHER_SHAPE = 0.0035, 0.2
#: A spike below this multiple of the EEG may be a recharge, up to this long after its
#: pulse, in s.
_DOUBTFUL_PEAK, _LATEST_RECHARGE = 500.0, 1.0
#: A pulse rings for longer than this, in s.
_BRIEF = 0.0015
#: A rule holds for a kind of trigger if it does for this share of them, and for all trials
#: at the second share.
_MOSTLY, _NEARLY_ALL = 0.7, 0.9

Witness = Literal["spikes", "gaps", "fills", "twitches", "nothing"]
#: What a spike or a gap was taken for, where it could have been something else.
Guess = Literal["twitch", "recharge", "small pulse", "unmarked gap", "second gap"]


@dataclass(frozen=True)
class Signs:
    """What the signal alone shows of the stimulation."""

    sfreq: float
    bursts: list[Burst]
    #: The first sample and the one after the last, of stretches that are held, zero or NaN.
    gaps: Array
    #: Whether a low-pass has spread any pulse so far that it no longer says when it came.
    is_smeared: bool = False

    @cached_property
    def strong(self) -> list[Burst]:
        """The bursts that may be pulses or recharge spikes."""
        return strong_bursts(self.bursts)

    @cached_property
    def onsets(self) -> list[Onset]:
        """Their onsets."""
        return [
            one for burst in self.strong for one in burst.onsets[: 1 if self.is_smeared else None]
        ]

    @property
    def are_certain(self) -> bool:
        """Whether the signal alone proves pulses. A blanked one leaves only its twitch."""
        return _most(burst.is_certain for burst in self.strong)


class Fills(Protocol):
    """Looks for stretches that were cut out and filled, which takes another pass."""

    def is_filled(self, triggers: Array) -> bool:
        """Tell whether there is a fill at most triggers."""

    def find_fills(self) -> Array:
        """Return the first sample of each fill, and the one after its last."""


@dataclass(frozen=True)
class Pulses:
    """The samples of the pulses, and what shows them."""

    samples: Array
    witness: Witness
    #: Of the spikes, or the lengths of the gaps; 0 where there is neither.
    sizes: Array
    n_recharges: int = 0
    #: A guess that the user should check, and the time from the triggers that it is about, in s.
    doubt: tuple[Guess, float] | None = None

    @classmethod
    def at(cls, samples: Array, witness: Witness) -> "Pulses":
        """Return pulses of unknown size."""
        return cls(samples, witness, np.zeros(len(samples)))


def locate_pulses(kinds: Sequence[Array], signs: Signs, fills: Fills, is_cut: bool) -> Pulses:
    """Return the pulses, given the sorted triggers of each kind.

    What is at the triggers decides, the surest sign first. Only if they show nothing does the
    signal alone. ``is_cut`` says that someone chose the triggers as time zero.
    """
    kinds = [at for at in kinds if len(at)]
    spikes = spikes_as_pulses(signs, kinds)
    return (
        _at_gaps(kinds, signs)
        or _at_spikes(kinds, spikes, signs)
        or _at_fills(kinds, signs, fills)
        or _before_twitches(kinds, spikes, signs)
        or _unmarked_gaps(kinds, signs)
        or _unmarked_spikes(kinds, spikes, signs, is_cut)
    )


def spikes_as_pulses(signs: Signs, kinds: Sequence[Array] = ()) -> Pulses:
    """Return the spikes that are no recharges. One with a trigger is a weaker pulse."""
    triggers = np.sort(np.concatenate([np.empty(0, dtype=int), *kinds]))
    samples = np.array([one.sample for one in signs.onsets], dtype=int)
    is_marked = is_near(samples, triggers, reach_of(signs.sfreq))
    kept = is_marked | ~mark_recharges(signs.onsets, signs.sfreq)
    sizes = np.array([np.linalg.norm(one.sizes) for one in signs.onsets])
    return Pulses(samples[kept], "spikes", sizes[kept], int((~kept).sum()))


def _at_gaps(kinds: list[Array], signs: Signs) -> Pulses | None:
    gaps, sfreq = signs.gaps, signs.sfreq
    marking = [at for at in kinds if np.mean(gap_at(at, gaps, sfreq) >= 0) > 0.5]
    if not marking:
        return None
    marked, further = pulses_in_gaps(merged(marking, sfreq), gaps, sfreq)
    samples = np.union1d(marked, further)
    found = Pulses(samples, "gaps", gap_lengths(samples, gaps, sfreq))
    if np.mean(_n_following(marked, further, sfreq) == 1) < _NEARLY_ALL:
        return found
    # Programs blank the recharge too.
    return replace(found, doubt=("second gap", _lag_to(further, marked) / sfreq))


def _at_fills(kinds: list[Array], signs: Signs, fills: Fills) -> Pulses | None:
    marking, sfreq = [at for at in kinds if fills.is_filled(at)], signs.sfreq
    if not marking:
        return None
    triggers, found = merged(marking, sfreq), fills.find_fills()
    index = gap_at(triggers, found, sfreq)
    lengths = np.diff(found)[index[index >= 0], 0]
    # Rounded or filtered fills show only in part, and then their absence proves nothing.
    if not len(lengths) or is_exact(lengths - usual(lengths), sfreq).sum() < _MOSTLY * len(index):
        return Pulses.at(triggers, "fills")
    is_shown = (index >= 0) | [burst is not None for burst in _bursts_at(triggers, signs)]
    stimulated = triggers[is_shown] if usual(lengths) >= _PLAIN_FILL else triggers
    further = pulses_in_gaps(triggers, found, sfreq)[1]
    counts = _n_following(triggers, further, sfreq)
    # What follows every trigger alike may be a filled recharge, and mixes no conditions.
    if usual(counts) and np.mean(counts == usual(counts)) >= _NEARLY_ALL:
        further = further[:0]
    return Pulses.at(np.union1d(stimulated, further), "fills")


def _at_spikes(kinds: list[Array], spikes: Pulses, signs: Signs) -> Pulses | None:
    marking = [at for at in kinds if _marks_spikes(at, spikes, signs)]
    if not marking or signs.is_smeared:
        return None
    triggers = merged(marking, signs.sfreq)
    spikes = _with_steady_triggers(_without_delay(spikes, triggers, signs), triggers, signs)
    spikes = _with_further(spikes, _close_seconds(marking, spikes, signs))
    return _with_further(spikes, _overlooked(triggers, spikes, signs))


def _before_twitches(kinds: list[Array], spikes: Pulses, signs: Signs) -> Pulses | None:
    sfreq = signs.sfreq
    marking = [
        at for at in kinds if _most(one and not one.is_abrupt for one in _bursts_at(at, signs))
    ]
    if not marking:
        return None
    triggers = merged(marking, sfreq)
    found, lag = Pulses.at(triggers, "twitches"), _lag_to(spikes.samples, triggers) / sfreq
    # Where the artifact begins at the trigger or before, it is no pulse that comes later.
    starts = [one.start - at for one, at in zip(_bursts_at(triggers, signs), triggers) if one]
    comes_later = np.median(starts) > max(_PEAK_DELAYS[0] * sfreq, 1)
    if signs.are_certain and comes_later and lag <= LATEST_TWITCH:
        return replace(found, doubt=("twitch", lag))
    return found


def _unmarked_gaps(kinds: list[Array], signs: Signs) -> Pulses | None:
    samples = pulses_by_gaps(signs.gaps, signs.sfreq)
    near = _kinds_near(samples, kinds, signs.sfreq)
    # Beside as many spikes, gaps are lost data or a blanked recharge.
    if not len(samples) or (kinds and not near) or (signs.are_certain and _precede(signs, samples)):
        return None
    lag = _offset(samples, near[0]) / signs.sfreq if near else 0.0
    sizes = gap_lengths(samples, signs.gaps, signs.sfreq)
    return Pulses(samples, "gaps", sizes, doubt=("unmarked gap", lag))


def _unmarked_spikes(kinds: list[Array], spikes: Pulses, signs: Signs, is_cut: bool) -> Pulses:
    """Judge spikes that no trigger marks: pulses after codes, or recharges after unseen ones."""
    none, sfreq = Pulses.at(np.empty(0, dtype=int), "nothing"), signs.sfreq
    near = _kinds_near(spikes.samples, kinds, sfreq)
    if not near:
        return spikes if signs.are_certain else none
    if _most(one.peak > _DOUBTFUL_PEAK * one.background for one in signs.strong):
        return spikes
    lag = _offset(spikes.samples, near[0]) / sfreq
    if sfreq < RESOLVING_RATE and not is_cut:
        return replace(spikes, doubt=("small pulse", lag))
    rings = _most(one.is_abrupt and one.end - one.start >= _BRIEF * sfreq for one in signs.strong)
    return spikes if rings and sfreq >= RESOLVING_RATE else replace(none, doubt=("recharge", lag))


def _marks_spikes(triggers: Array, spikes: Pulses, signs: Signs) -> bool:
    """Tell whether triggers lie at spikes that cannot be the twitch after them."""
    marking = triggers[is_near(triggers, spikes.samples, reach_of(signs.sfreq))]
    if len(marking) < max(len(triggers) / 5, min(len(spikes.samples), 2), 1):
        return False
    if _most(one and one.is_abrupt for one in _bursts_at(marking, signs)):
        return True
    # A slow spike counts only where it is plain, and begins and peaks as a pulse would.
    peaks = _onset_and_peak_lags(marking, signs)[1]
    is_early = np.median(peaks) <= max(_PEAK_DELAYS[1] * signs.sfreq, _PEAK_SAMPLES)
    return bool(
        is_early and _most(one and _is_sudden(one, signs) for one in _bursts_at(marking, signs))
    )


def _is_sudden(burst: Burst, signs: Signs) -> bool:
    """Tell a pulse from the ramp and the ringing of a fill that was filtered afterwards."""
    if not burst.onsets:
        return False
    return burst.onsets[0].rise <= max(_PEAK_DELAYS[1] * signs.sfreq, _PEAK_SAMPLES - 1)


def _onset_and_peak_lags(triggers: Array, signs: Signs) -> tuple[Array, Array]:
    """Return the samples from each trigger to the nearest onset, and to its first peak."""
    samples = np.array([one.sample for one in signs.onsets])
    index = nearest_of(samples, triggers + 1)
    lags = samples[index] - triggers
    return lags, lags + np.array([one.rise for one in signs.onsets])[index]


def _without_delay(spikes: Pulses, triggers: Array, signs: Signs) -> Pulses:
    """Take out what the amplifier's filter adds to each onset, as the exact triggers show it."""
    lags, peaks = _onset_and_peak_lags(triggers, signs)
    latest = _PEAK_DELAYS[not _most(burst.is_abrupt for burst in signs.strong)] * signs.sfreq
    exact = (peaks >= -1) & (peaks <= max(latest, _PEAK_SAMPLES))
    if 4 * exact.sum() < len(triggers):
        return spikes
    return replace(spikes, samples=spikes.samples - usual(lags[exact]))


def _with_steady_triggers(spikes: Pulses, triggers: Array, signs: Signs) -> Pulses:
    """Trust a trigger over its spike if the artifact follows it as it follows the exact ones.

    A twitch can hide a small pulse, or the second of a pair.
    """
    sfreq, bursts = signs.sfreq, _bursts_at(triggers, signs)
    nearest = nearest_of(spikes.samples, triggers)
    agrees = is_exact(spikes.samples[nearest] - triggers, sfreq)
    energies = [one.energy for one, same in zip(bursts, agrees) if one and same]
    if len(energies) < 2:
        return spikes
    template = _usual_envelope(triggers[agrees], signs, LATEST_TWITCH)
    lags, least_energy = np.arange(len(template)), PAIR_ENERGY * min(energies)
    samples, seconds = spikes.samples.copy(), []
    for index in np.flatnonzero(~agrees):
        burst, trigger, spike = bursts[index], triggers[index], samples[nearest[index]]
        if burst is None or len(burst.onsets) != 1 or abs(spike - trigger) > len(lags):
            continue
        kept, moved = (_cosine(template, burst.size_at(at + lags)) for at in (trigger, spike))
        if spike < trigger and kept > moved:
            if trigger - spike >= SHORTEST_FILTERED and burst.energy > least_energy:
                seconds.append(trigger)
            elif not burst.is_abrupt:
                samples[nearest[index]] = trigger
        elif spike > trigger and (kept > moved or _is_busy_at(burst, trigger)):
            samples[nearest[index]] = trigger
    return _with_further(replace(spikes, samples=samples), np.array(seconds, dtype=int))


def _is_busy_at(burst: Burst, trigger: int) -> bool:
    """Tell whether a slow burst is well under way at a trigger, which is then not early."""
    size = burst.size_at(trigger + np.arange(_PEAK_SAMPLES)).max()
    return not burst.is_abrupt and size > _UNDER_WAY * burst.peak


def _with_further(spikes: Pulses, further: Array) -> Pulses:
    samples, order = np.unique(np.append(spikes.samples, further), return_index=True)
    return replace(spikes, samples=samples, sizes=np.append(spikes.sizes, 0.0 * further)[order])


def _cosine(one: Array, other: Array) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) or 1.0))


def _overlooked(triggers: Array, spikes: Pulses, signs: Signs) -> Array:
    """Return the triggers with no spike that cannot be said to have had no pulse."""
    lone = triggers[~is_near(triggers, spikes.samples, reach_of(signs.sfreq))]
    if not _most(one.peak > _PLAIN_PEAK * one.background for one in signs.strong):
        return lone
    least = _SOME_PULSE * np.median([one.peak for one in signs.strong])
    shown = [bool(one and not one.onsets and one.peak > least) for one in _bursts_at(lone, signs)]
    return lone[np.array(shown, dtype=bool)]


def _close_seconds(kinds: list[Array], spikes: Pulses, signs: Signs) -> Array:
    """Return the second triggers of pairs that make one spike, of another shape than a single's."""
    triggers, sfreq = np.unique(np.concatenate(kinds)), signs.sfreq
    lags = triggers - spikes.samples[nearest_of(spikes.samples, triggers)]
    intervals = np.diff(triggers)
    is_second = (intervals <= _CLOSE_PAIR * sfreq) & ~is_exact(intervals, sfreq)
    seconds = triggers[1:][is_second & is_exact(lags[:-1], sfreq) & ~is_exact(lags[1:], sfreq)]
    is_paired = is_near(spikes.samples, seconds, _CLOSE_PAIR * sfreq)
    if is_paired.all() or not is_paired.any():
        return seconds[:0]
    # A trigger that bounces leaves the spike as it is.
    paired, single = (
        _usual_envelope(spikes.samples[which], signs, _CLOSE_PAIR)
        for which in (is_paired, ~is_paired)
    )
    differs = np.linalg.norm(paired - single) > _OTHER_SHAPE * np.linalg.norm(single)
    return seconds if differs else seconds[:0]


def _usual_envelope(samples: Array, signs: Signs, seconds: float) -> Array:
    """Return the median size of the bursts over some time from these samples."""
    lags, bursts = np.arange(round(seconds * signs.sfreq)), _bursts_at(samples, signs)
    return np.median(
        [one.size_at(at + lags) if one else 0 * lags for one, at in zip(bursts, samples)], axis=0
    )


def _bursts_at(triggers: Array, signs: Signs) -> list[Burst | None]:
    """Return each trigger's burst: one that lasts until near it, and starts as a twitch may."""
    ends = np.array([burst.end for burst in signs.bursts])
    index = np.searchsorted(ends, triggers - TRIGGER_REACH * signs.sfreq)
    found = [signs.bursts[one] if one < len(ends) else None for one in index]
    latest = triggers + LATEST_TWITCH * signs.sfreq
    return [one if one and one.start <= at else None for one, at in zip(found, latest)]


def _precede(signs: Signs, gaps: Array) -> bool:
    """Tell whether spikes come before most gaps, as a pulse does before its recharge."""
    starts = np.array([burst.start for burst in signs.strong])
    reach = _LATEST_RECHARGE * signs.sfreq / 2
    return bool(is_near(gaps - reach, starts, reach).mean() > _MOSTLY)


def _kinds_near(samples: Array, kinds: list[Array], sfreq: float) -> list[Array]:
    return [at for at in kinds if is_near(at, samples, _LATEST_RECHARGE * sfreq).mean() > _MOSTLY]


def _n_following(triggers: Array, samples: Array, sfreq: float) -> Array:
    """Count the samples in the time after each trigger in which a recharge can come."""
    ends = triggers + _LATEST_RECHARGE * sfreq
    return np.searchsorted(samples, ends) - np.searchsorted(samples, triggers)


def _lag_to(samples: Array, triggers: Array) -> float:
    """Return the usual distance from a trigger to the next of the samples."""
    following = np.append(samples, np.inf)[np.searchsorted(samples, triggers)]
    return float(np.quantile(following - triggers, 0.5, method="lower"))


def _offset(samples: Array, triggers: Array) -> int:
    """Return the usual distance from a trigger to the nearest of the samples."""
    return usual(samples[nearest_of(samples, triggers)] - triggers)


def _most(marks: Iterable[object]) -> bool:
    votes = [bool(mark) for mark in marks]
    return 2 * sum(votes) > len(votes)
