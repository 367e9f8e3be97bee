"""How long the trials are, and which of them something else falls into."""

from collections.abc import Sequence

import numpy as np

from .._containers.cutting import spanning
from .._types import Array, Pair
from .options import ReadingOptions
from .stimuli import Stimulus
from .timeline import Timeline

#: The usual time before a trial's first pulse and after its last, in s.
_USUAL = 1.0
#: A trial needs this much time before its first pulse and after its last, in s.
_SHORTEST = 0.02
#: A longer train is no trial, in s.
_LONGEST_TRAIN = 10.0
#: Trials stop this share short of the next pulse, and just short of overlapping.
_TO_THE_NEXT, _TO_OVERLAP = 0.9, 0.49
#: Up to this share of the trials go for holding another pulse, rather than shorten all.
_CROWDED = 0.1
#: If this share holds another pulse, the span that the user gave is too long.
_TOO_MANY = 0.25


def choose_span(stimuli: Sequence[Stimulus], timeline: Timeline, options: ReadingOptions) -> Pair:
    """Return the start and the end of the trials, in s from the last pulse."""
    sfreq = timeline.sfreq
    train = max(one.zero - one.first for one in stimuli) / sfreq
    if train > _LONGEST_TRAIN:
        raise ValueError(
            f"The pulses come in a train of {train:.0f} s, and a trial holds one of at most "
            f"{_LONGEST_TRAIN:g} s. Choose other pulses with --event, or use --continuous."
        )
    before, after = (room / sfreq for room in _room(stimuli, timeline))
    before = before - train
    least = [np.quantile(room, _CROWDED, method="lower") for room in (before, after)]
    if timeline.stimulation.dataset.continuous:
        pauses = np.concatenate([before[np.isfinite(before)], after[np.isfinite(after)]])
        apart = _TO_OVERLAP * np.median(pauses) if len(pauses) else _USUAL
        margins = [min(_USUAL, apart, _TO_THE_NEXT * min(least))] * 2
    else:
        margins = [_TO_THE_NEXT * room for room in least]
    tmin = options.tmin or -round(float(train + margins[0]), 2)
    tmax = options.tmax or round(float(margins[1]), 2)
    if train and tmin > -train - _SHORTEST:
        raise ValueError(
            f"The trials start at {tmin:g} s, but a pair or train starts {train:g} s before its "
            f"last pulse, which is time zero. Give --tmin {-train - 0.2:.2f} or earlier."
        )
    return tmin, tmax


def spoiled_trials(
    stimuli: Sequence[Stimulus], zeros: Array, span: Pair, timeline: Timeline
) -> dict[Stimulus, str]:
    """Return the stimuli whose trial is not whole or not alone, each with the reason."""
    dataset = timeline.stimulation.dataset
    first, last = (round(time * timeline.sfreq) for time in span)
    before, after = _room(stimuli, timeline, pulses_only=True)
    is_crowded = (before <= -first) | (after <= last)
    if is_crowded.mean() > _TOO_MANY:
        nearest = min(before.min(), after.min()) / timeline.sfreq
        raise ValueError(
            f"Trials of {span[0]:g} to {span[1]:g} s hold other pulses, the nearest {nearest:g} s "
            "away. Shorten them with --tmin and --tmax."
        )
    marks = {why: spanning(zeros, first, last, spans) for why, spans in timeline.breaks.items()}
    for why, spans in timeline.faults.items():
        hit = spanning(zeros, first, last, spans)
        # What most trials have is part of the protocol, and for the recipe to deal with.
        marks[why] = hit & (hit.mean() < 0.5)
    marks["another pulse inside"] = is_crowded
    if dataset.continuous:
        is_cut_off = (zeros + first < 0) | (zeros + last >= dataset.n_samples)
        marks = {"the recording's start or end inside": is_cut_off} | marks
    # The first reason that holds is the one that stays.
    return {
        stimuli[int(at)]: why for why, hit in reversed(marks.items()) for at in np.flatnonzero(hit)
    }


def _room(
    stimuli: Sequence[Stimulus], timeline: Timeline, pulses_only: bool = False
) -> tuple[Array, Array]:
    """Return the samples from each time zero back to the stimulus before, and on to the next."""
    others = sorted({*timeline.stimuli, *(() if pulses_only else stimuli)})
    lasts = np.array([-np.inf, *(one.zero for one in others)])
    firsts = np.array([*(one.first for one in others), np.inf])
    zeros, starts = np.array([(one.zero, one.first) for one in stimuli]).T
    before = zeros - lasts[np.searchsorted(lasts, starts) - 1]
    return before, firsts[np.searchsorted(firsts, zeros, "right")] - zeros
