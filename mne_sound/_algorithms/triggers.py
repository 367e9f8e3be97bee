"""Where the pulses are, by the triggers and the signal together."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from .._types import Array
from .pulses import Burst, Onset, mark_recharges, strong_bursts

#: A trigger this near a pulse marks it, in s.
TRIGGER_REACH = 0.01
#: A trigger this near a pulse, or one sample from it, is exact, in s.
_EXACT = 0.0005
#: A twitch begins between these times from its pulse, in s.
TWITCH_TIMES = (0.002, 0.015)
#: A gap is that of a pulse if it is as long as the marked ones, within this factor.
_LIKE_GAP = 1.5
#: Where this share of the triggers has one place in its gap, the others are off.
_AGREEING = 0.6
#: An amplifier's filter delays a pulse's first jump by up to this time, in s, and its
#: onset by up to so many samples.
_FILTER_DELAY, _ONSET_DELAY = 0.001, 3
#: A spike below this multiple of the EEG may be a recharge, up to this long after its
#: pulse, in s.
_DOUBTFUL_PEAK, _LATEST_RECHARGE = 500.0, 1.0
#: A pulse rings for longer than this, in s, and from this rate up it is always abrupt, in Hz.
_BRIEF, _RESOLVING_RATE = 0.0015, 2000.0
#: Triggers go with spikes if this share of them has one so near.
_MOSTLY = 0.7

Witness = Literal["spikes", "gaps", "fills", "twitches", "triggers", "nothing"]


@dataclass(frozen=True)
class Signs:
    """What the signal alone shows of the stimulation."""

    sfreq: float
    bursts: list[Burst]
    #: The first sample and the one after the last, of stretches that are held, zero or NaN.
    gaps: Array

    @cached_property
    def strong(self) -> list[Burst]:
        """The bursts that may be pulses or recharge spikes."""
        return strong_bursts(self.bursts)

    @cached_property
    def onsets(self) -> list[Onset]:
        """Their onsets."""
        return [onset for burst in self.strong for onset in burst.onsets]

    @property
    def are_certain(self) -> bool:
        """Whether the signal alone proves pulses. A blanked one leaves only its twitch."""
        return _most(burst.is_certain for burst in self.strong)


@dataclass(frozen=True)
class Pulses:
    """The samples of the pulses, and what shows them."""

    samples: Array
    witness: Witness
    #: In the unit of the data; NaN where a pulse cannot be seen.
    sizes: Array
    n_recharges: int = 0
    #: The time from the triggers to spikes that may or may not be the pulses, in s.
    doubt: float | None = None

    @property
    def are_in_data(self) -> bool:
        """Whether the data still hold them, as spikes or blanked and not yet filled."""
        return self.witness in ("spikes", "gaps", "triggers")

    @classmethod
    def unseen(cls, samples: Array, witness: Witness, doubt: float | None = None) -> "Pulses":
        """Return pulses that left no spike."""
        return cls(samples, witness, np.full(len(samples), np.nan), doubt=doubt)


def locate_pulses(
    kinds: Sequence[Array], signs: Signs, is_filled: Callable[[Array], bool], is_cut: bool
) -> Pulses:
    """Return the pulses, given the sorted triggers of each kind.

    Spikes are the pulses unless the triggers know better: those in a gap or before a twitch
    are where a pulse was. ``is_filled`` tells whether the data are filled at some triggers,
    and ``is_cut`` that someone chose the triggers as time zero.
    """
    kinds, sfreq = [at for at in kinds if len(at)], signs.sfreq
    in_gaps = [at for at in kinds if np.mean(_gap_of(at, signs) >= 0) > 0.5]
    if in_gaps:
        return Pulses.unseen(_in_gaps(merged(in_gaps, sfreq), signs), "gaps")
    spikes = spikes_as_pulses(signs, kinds)
    marking = [at for at in kinds if _marks_spikes(at, spikes.samples, signs)]
    if marking:
        return _by_exact_triggers(spikes, merged(marking, sfreq), signs)
    filled = [at for at in kinds if is_filled(at)]
    if filled:
        return Pulses.unseen(merged(filled, sfreq), "fills")
    twitching = [at for at in kinds if _precedes_twitches(at, signs)]
    if twitching:
        triggers = merged(twitching, sfreq)
        return Pulses.unseen(triggers, "twitches", _doubted_twitch(triggers, spikes, signs))
    return _apart_from_triggers(spikes, kinds, signs, is_cut)


def spikes_as_pulses(signs: Signs, kinds: Sequence[Array] = ()) -> Pulses:
    """Return the spikes that are no recharges. One with a trigger is a weaker pulse."""
    triggers = np.sort(np.concatenate([np.empty(0, dtype=int), *kinds]))
    samples = np.array([one.sample for one in signs.onsets], dtype=int)
    is_marked = is_near(samples, triggers, reach_of(signs.sfreq))
    kept = is_marked | ~mark_recharges(signs.onsets, signs.sfreq)
    sizes = np.array([np.linalg.norm(one.sizes) for one in signs.onsets])
    return Pulses(samples[kept], "spikes", sizes[kept], int((~kept).sum()))


def snap(triggers: Array, pulses: Array, reach: float, sfreq: float) -> tuple[Array, Array]:
    """Return the triggers moved onto pulses, and which found one. Exact ones stay."""
    if not len(pulses):
        return triggers, np.zeros(len(triggers), dtype=bool)
    nearest = nearest_of(pulses, triggers)
    matched = np.abs(pulses[nearest] - triggers) <= reach
    # A late trigger may be nearer the other pulse of a pair than the one that most mark.
    group = np.cumsum(np.diff(pulses, prepend=-np.inf) > 2 * reach)
    first = np.searchsorted(group, group[nearest])
    last = np.searchsorted(group, group[nearest], "right") - 1
    paired = matched & (last > first)
    if paired.any():
        usual = np.minimum(first + np.bincount((nearest - first)[paired]).argmax(), last)
        is_own = is_exact(pulses[nearest] - triggers, sfreq) & np.isin(pulses[usual], triggers)
        nearest = np.where((np.abs(pulses[usual] - triggers) <= reach) & ~is_own, usual, nearest)
    moves = matched & ~is_exact(pulses[nearest] - triggers, sfreq)
    return np.where(moves, pulses[nearest], triggers), matched


def reach_of(sfreq: float) -> float:
    """Return how many samples a trigger may be from the pulse that it marks."""
    return max(TRIGGER_REACH * sfreq, 1.0)


def is_exact(offsets: Array, sfreq: float) -> Array:
    """Mark the offsets, in samples, that the onset's own uncertainty explains."""
    return np.abs(offsets) <= max(_EXACT * sfreq, 1.0)


def nearest_of(known: Array, samples: Array) -> Array:
    """Return for each sample the index of the nearest among the sorted ``known``."""
    return np.searchsorted((known[1:] + known[:-1]) / 2, samples)


def is_near(samples: Array, known: Array, reach: float) -> Array:
    """Mark the samples within ``reach`` of one of the sorted ``known``."""
    return np.searchsorted(known, samples + reach, "right") > np.searchsorted(
        known, samples - reach
    )


def merged(kinds: Sequence[Array], sfreq: float) -> Array:
    """Return the triggers of all kinds, once where two kinds mark the same moment."""
    samples = np.empty(0, dtype=int)
    for at in sorted(kinds, key=len, reverse=True):
        samples = np.union1d(samples, at[~is_near(at, samples, reach_of(sfreq))])
    return samples


def _gap_of(triggers: Array, signs: Signs) -> Array:
    """Return the index of the gap at each trigger, or -1."""
    if not len(signs.gaps):
        return np.full(len(triggers), -1)
    index = nearest_of(signs.gaps.mean(axis=1), triggers)
    start, stop = signs.gaps[index].T
    reach = reach_of(signs.sfreq)
    return np.where((triggers >= start - reach) & (triggers < stop + reach), index, -1)


def _in_gaps(triggers: Array, signs: Signs) -> Array:
    """Return the triggers in gaps, and their usual place in the like gaps that have none."""
    index = _gap_of(triggers, signs)
    triggers, index = triggers[index >= 0], index[index >= 0]
    starts, lengths = signs.gaps[:, 0], np.diff(signs.gaps)[:, 0]
    leads = triggers - starts[index]
    lead, length = (np.quantile(one, 0.5, method="lower") for one in (leads, lengths[index]))
    agrees = is_exact(leads - lead, signs.sfreq)
    if agrees.mean() >= _AGREEING:
        is_off = ~agrees & is_exact(lengths[index] - length, signs.sfreq)
        triggers = np.where(is_off, starts[index] + lead, triggers)
    unmarked = (lengths < _LIKE_GAP * length) & (length < _LIKE_GAP * lengths)
    unmarked[index] = False
    return np.union1d(triggers, starts[unmarked] + lead)


def _bursts_at(triggers: Array, signs: Signs) -> list[Burst]:
    """Return the bursts that begin from a trigger's reach before it to a twitch's after."""
    if not signs.bursts:
        return []
    starts = np.array([burst.start for burst in signs.bursts])
    index = nearest_of(starts, triggers)
    lags = (starts[index] - triggers) / signs.sfreq
    return [
        signs.bursts[one] for one in index[(lags >= -TRIGGER_REACH) & (lags <= TWITCH_TIMES[1])]
    ]


def _marks_spikes(triggers: Array, spikes: Array, signs: Signs) -> bool:
    """Tell whether triggers lie at spikes that cannot be the twitch after them."""
    marking = triggers[is_near(triggers, spikes, reach_of(signs.sfreq))]
    if len(marking) < max(len(triggers) / 5, min(len(spikes), 2), 1):
        return False
    lag = np.median(spikes[nearest_of(spikes, marking)] - marking)
    is_abrupt = _most(burst.is_abrupt for burst in _bursts_at(marking, signs))
    return bool(is_abrupt or lag <= max(TWITCH_TIMES[0] * signs.sfreq, _ONSET_DELAY))


def _precedes_twitches(triggers: Array, signs: Signs) -> bool:
    return 2 * sum(not one.is_abrupt for one in _bursts_at(triggers, signs)) > len(triggers)


def _by_exact_triggers(spikes: Pulses, triggers: Array, signs: Signs) -> Pulses:
    """Take out the amplifier's delay, which the triggers at a burst's first jump show."""
    samples = spikes.samples.copy()
    lead = max(_FILTER_DELAY * signs.sfreq, 1)
    exact = [
        (burst, trigger)
        for burst in signs.strong
        for trigger in triggers[(triggers <= burst.start) & (triggers >= burst.start - lead)][-1:]
    ]
    delays = [burst.onsets[0].sample - trigger for burst, trigger in exact]
    if 4 * len(delays) < len(triggers):
        return spikes
    delay = int(min(np.quantile(delays, 0.5, method="lower"), max(lead, _ONSET_DELAY)))
    for burst, trigger in exact:
        # The pulse was too small to count, and the onset is that of its twitch.
        if not burst.is_abrupt and burst.onsets[0].sample - trigger > delay + 1:
            samples[samples == burst.onsets[0].sample] = trigger + delay
    return replace(spikes, samples=samples - delay)


def _lag_to(spikes: Pulses, triggers: Array) -> float:
    """Return the usual number of samples from a trigger to the next spike."""
    following = np.append(spikes.samples, np.inf)[np.searchsorted(spikes.samples, triggers)]
    return float(np.quantile(following - triggers, 0.5, method="lower"))


def _doubted_twitch(triggers: Array, spikes: Pulses, signs: Signs) -> float | None:
    """Return the time to a twitch so large that it might be the pulse after early triggers."""
    starts = np.array([burst.start for burst in signs.bursts])
    begins_there = is_near(triggers, starts, max(_FILTER_DELAY * signs.sfreq, 1)).mean() > 0.5
    lag = _lag_to(spikes, triggers) / signs.sfreq
    return lag if signs.are_certain and not begins_there and lag <= TWITCH_TIMES[1] else None


def _apart_from_triggers(spikes: Pulses, kinds: list[Array], signs: Signs, is_cut: bool) -> Pulses:
    """Judge spikes that no trigger marks: pulses after codes, or recharges after unseen ones."""
    none = Pulses.unseen(np.empty(0, dtype=int), "nothing")
    reach = _LATEST_RECHARGE * signs.sfreq
    near = [at for at in kinds if is_near(at, spikes.samples, reach).mean() > _MOSTLY]
    if not near:
        return spikes if signs.are_certain else none
    if _most(one.peak > _DOUBTFUL_PEAK * one.background for one in signs.strong):
        return spikes
    lag = float(np.median(spikes.samples[nearest_of(spikes.samples, near[0])] - near[0]))
    if signs.sfreq < _RESOLVING_RATE:
        return replace(none if is_cut else spikes, doubt=lag / signs.sfreq)
    brief = _BRIEF * signs.sfreq
    if _most(one.is_abrupt and one.end - one.start >= brief for one in signs.strong):
        return spikes
    return replace(none, doubt=lag / signs.sfreq)


def _most(marks: Iterable[bool]) -> bool:
    votes = list(marks)
    return 2 * sum(votes) > len(votes)
