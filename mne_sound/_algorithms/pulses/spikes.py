"""Pulses whose artifact was recorded as a spike: which spikes they are, and their exact samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._types import Array
from ..times import MUSCLE_PEAK_END
from .bursts import PLAIN_PEAK, SHORTEST_FILTERED, Burst
from .detection import PAIR_ENERGY, PulseEvidence, Pulses, bursts_at, mark_recharges, most
from .triggers import is_exact, is_near, merged, nearest_of, reach_of, usual

#: After an exact trigger, an abrupt pulse peaks within the first time and another within
#: the second, in s, or within so many samples. A muscle artifact peaks later.
PEAK_DELAYS, _PEAK_SAMPLES = (0.001, 0.002), 3
#: A kind of trigger marks pulses if one in so many lies at a spike. The amplifier's delay is
#: known if one in so many is exact.
_MARKING_IN, _EXACT_IN = 5, 4
#: A burst of this share of the usual one shows that a trigger had its pulse.
_SOME_PULSE = 0.3
#: A burst is under way at this share of its peak.
_UNDER_WAY = 0.15
#: Paired pulses this close make one spike, in s, which differs by this share from a single's.
_CLOSE_PAIR, _OTHER_SHAPE = 0.0035, 0.2
#: A pulse's size is read in this share of the channels, which show it best.
_SHOWING = 0.25


def spikes_as_pulses(evidence: PulseEvidence, kinds: Sequence[Array] = ()) -> Pulses:
    """Return the spikes that are no recharges. One with a trigger is a weaker pulse."""
    triggers = np.sort(np.concatenate([np.empty(0, dtype=int), *kinds]))
    samples = np.array([one.sample for one in evidence.onsets], dtype=int)
    is_marked = is_near(samples, triggers, reach_of(evidence.sfreq))
    kept = is_marked | ~mark_recharges(evidence.onsets, evidence.sfreq)
    sizes = _typical_sizes(np.array([one.sizes for one in evidence.onsets])[kept])
    return Pulses(samples[kept], "spikes", sizes, int((~kept).sum()))


def _typical_sizes(sizes: Array) -> Array:
    """Return one size for each of (pulses, channels)."""
    if not sizes.any():
        return np.zeros(len(sizes))
    typical = sizes.mean(axis=0)
    shown = (typical >= np.quantile(typical, 1 - _SHOWING)) & (typical > 0)
    # A dead electrode changes the norm, and a moved coil the median. The intensity changes both.
    measures = np.linalg.norm(sizes, axis=1), np.median(sizes[:, shown] / typical[shown], axis=1)
    return min(measures, key=lambda own: own.std() / own.mean() if own.any() else np.inf)


def at_spikes(kinds: list[Array], spikes: Pulses, evidence: PulseEvidence) -> Pulses | None:
    """Return the pulses if some kind of trigger lies at the spikes."""
    marking = [at for at in kinds if _marks_spikes(at, spikes, evidence)]
    if not marking or evidence.is_smeared:
        return None
    triggers = merged(marking, evidence.sfreq)
    spikes = _with_steady_triggers(_without_delay(spikes, triggers, evidence), triggers, evidence)
    spikes = _with_further(spikes, _close_seconds(marking, spikes, evidence))
    return _with_further(spikes, _overlooked(triggers, spikes, evidence))


def _marks_spikes(triggers: Array, spikes: Pulses, evidence: PulseEvidence) -> bool:
    """Tell whether triggers lie at spikes that cannot be the muscle artifact after them."""
    marking = triggers[is_near(triggers, spikes.samples, reach_of(evidence.sfreq))]
    if len(marking) < max(len(triggers) / _MARKING_IN, min(len(spikes.samples), 2), 1):
        return False
    if most(one and one.is_abrupt for one in bursts_at(marking, evidence)):
        return True
    # A slow spike counts only where it is plain, and begins and peaks as a pulse would.
    peaks = _onset_and_peak_lags(marking, evidence)[1]
    is_early = np.median(peaks) <= max(PEAK_DELAYS[1] * evidence.sfreq, _PEAK_SAMPLES)
    return bool(
        is_early and most(one and _is_sudden(one, evidence) for one in bursts_at(marking, evidence))
    )


def _is_sudden(burst: Burst, evidence: PulseEvidence) -> bool:
    """Tell a pulse from the ramp and the ringing of a gap that was interpolated and filtered."""
    if not burst.onsets:
        return False
    return burst.onsets[0].rise <= max(PEAK_DELAYS[1] * evidence.sfreq, _PEAK_SAMPLES - 1)


def _onset_and_peak_lags(triggers: Array, evidence: PulseEvidence) -> tuple[Array, Array]:
    """Return the samples from each trigger to the nearest onset, and to its first peak."""
    samples = np.array([one.sample for one in evidence.onsets])
    index = nearest_of(samples, triggers + 1)
    lags = samples[index] - triggers
    return lags, lags + np.array([one.rise for one in evidence.onsets])[index]


def _without_delay(spikes: Pulses, triggers: Array, evidence: PulseEvidence) -> Pulses:
    """Take out what the amplifier's filter adds to each onset, as the exact triggers show it."""
    lags, peaks = _onset_and_peak_lags(triggers, evidence)
    are_abrupt = most(burst.is_abrupt for burst in evidence.strong)
    latest = (PEAK_DELAYS[0] if are_abrupt else PEAK_DELAYS[1]) * evidence.sfreq
    exact = (peaks >= -1) & (peaks <= max(latest, _PEAK_SAMPLES))
    if _EXACT_IN * exact.sum() < len(triggers):
        return spikes
    return replace(spikes, samples=spikes.samples - usual(lags[exact]))


def _with_steady_triggers(spikes: Pulses, triggers: Array, evidence: PulseEvidence) -> Pulses:
    """Trust a trigger over its spike if the artifact follows it as it follows the exact ones.

    A muscle artifact can hide a small pulse, or the second of a pair.
    """
    sfreq, bursts = evidence.sfreq, bursts_at(triggers, evidence)
    nearest = nearest_of(spikes.samples, triggers)
    agrees = is_exact(spikes.samples[nearest] - triggers, sfreq)
    energies = [one.energy for one, same in zip(bursts, agrees) if one and same]
    if len(energies) < 2:
        return spikes
    template = _usual_envelope(triggers[agrees], evidence, MUSCLE_PEAK_END)
    lags, least_energy = np.arange(len(template)), PAIR_ENERGY * min(energies)
    peaks = _onset_and_peak_lags(triggers, evidence)[1]
    peak_shifts = peaks - usual(peaks[agrees])
    samples, seconds = spikes.samples.copy(), []
    for index in np.flatnonzero(~agrees):
        burst, trigger, spike = bursts[index], triggers[index], samples[nearest[index]]
        if burst is None or len(burst.onsets) != 1 or abs(spike - trigger) > len(lags):
            continue
        kept, *moved = (
            _cosine(template, burst.size_at(at + lags))
            for at in (trigger, spike, trigger + peak_shifts[index])
        )
        fits_better = kept >= max(moved)
        # A resampler rings ahead of the pulse, which moves its onset and not its peak.
        rings_ahead = peak_shifts[index] >= -1 and not burst.is_abrupt
        if spike < trigger and (fits_better or rings_ahead):
            if trigger - spike >= SHORTEST_FILTERED and burst.energy > least_energy:
                seconds.append(trigger)
            elif not burst.is_abrupt:
                samples[nearest[index]] = trigger
        elif spike > trigger and (fits_better or _is_busy_at(burst, trigger)):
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


def _overlooked(triggers: Array, spikes: Pulses, evidence: PulseEvidence) -> Array:
    """Return the triggers with no spike that cannot be said to have had no pulse."""
    lone = triggers[~is_near(triggers, spikes.samples, reach_of(evidence.sfreq))]
    if not most(one.peak > PLAIN_PEAK * one.background for one in evidence.strong):
        return lone
    least = _SOME_PULSE * np.median([one.peak for one in evidence.strong])
    shown = [bool(one and not one.onsets and one.peak > least) for one in bursts_at(lone, evidence)]
    return lone[np.array(shown, dtype=bool)]


def _close_seconds(kinds: list[Array], spikes: Pulses, evidence: PulseEvidence) -> Array:
    """Return the second triggers of pairs that make one spike, of another shape than a single's."""
    triggers, sfreq = np.unique(np.concatenate(kinds)), evidence.sfreq
    lags = triggers - spikes.samples[nearest_of(spikes.samples, triggers)]
    intervals = np.diff(triggers)
    is_second = (intervals <= _CLOSE_PAIR * sfreq) & ~is_exact(intervals, sfreq)
    seconds = triggers[1:][is_second & is_exact(lags[:-1], sfreq) & ~is_exact(lags[1:], sfreq)]
    is_paired = is_near(spikes.samples, seconds, _CLOSE_PAIR * sfreq)
    if is_paired.all() or not is_paired.any():
        return seconds[:0]
    # A trigger that bounces leaves the spike as it is.
    paired, single = (
        _usual_envelope(spikes.samples[which], evidence, _CLOSE_PAIR)
        for which in (is_paired, ~is_paired)
    )
    differs = np.linalg.norm(paired - single) > _OTHER_SHAPE * np.linalg.norm(single)
    return seconds if differs else seconds[:0]


def _usual_envelope(samples: Array, evidence: PulseEvidence, seconds: float) -> Array:
    """Return the median size of the bursts over some time from these samples."""
    lags, bursts = np.arange(round(seconds * evidence.sfreq)), bursts_at(samples, evidence)
    return np.median(
        [one.size_at(at + lags) if one else 0 * lags for one, at in zip(bursts, samples)], axis=0
    )
