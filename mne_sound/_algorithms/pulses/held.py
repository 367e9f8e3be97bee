"""Stretches in which all channels are zero, held or NaN, and the trials that they spoil."""

import numpy as np

from ..._types import Array
from .triggers import TRIGGER_REACH, is_near

#: A still interval is a pulse's gap up to this length, and lost data beyond it, in s.
LONGEST_GAP = 0.1
#: A still stretch away from the pulses spoils a trial from this length up, in s.
SHORTEST_LOSS = 0.005
#: A jump or a loss of data up to this long after a pulse is the pulse's own, in s.
_AFTERMATH = 0.1
#: A blanked recharge keeps its time within this in s, in at least one of so many trials.
_RECHARGE_JITTER, _RECURS_IN = 0.02, 8


def apart_from(pulses: Array, spans: Array, sfreq: float) -> Array:
    """Return the spans that do not begin and end with a pulse."""
    middle = (_AFTERMATH - TRIGGER_REACH) / 2 * sfreq
    reach = (_AFTERMATH + TRIGGER_REACH) / 2 * sfreq
    # Both ends lie between TRIGGER_REACH before a pulse and _AFTERMATH after it.
    is_own = is_near(spans - middle, pulses, reach).all(axis=1)
    return spans[~is_own | (np.diff(spans)[:, 0] > 2 * reach)]


def is_inside(samples: Array, spans: Array) -> Array:
    """Mark the samples that lie in one of the spans (start, stop)."""
    return np.asarray(((spans[:, 0] <= samples[:, None]) & (samples[:, None] < spans[:, 1])).any(1))


def held_in_trials(zeros: Array, first: int, last: int, spans: Array, sfreq: float) -> Array:
    """Return the trial, the start and the stop from its zero, of each stretch that is a loss.

    A brief one that most trials have at recurring times was blanked on purpose.
    """
    starts, stops = spans.T
    trials, which = np.nonzero((starts <= zeros[:, None] + last) & (stops > zeros[:, None] + first))
    edges = np.clip(spans[which] - zeros[trials, None], first, last + 1)
    is_brief = (stops - starts)[which] <= LONGEST_GAP * sfreq
    times, reach = np.sort(edges[is_brief, 0]), _RECHARGE_JITTER * sfreq
    n_alike = np.searchsorted(times, times + reach, "right") - np.searchsorted(times, times - reach)
    recurs = n_alike >= max(len(times) / _RECURS_IN, min(len(zeros), 2))
    is_common = 2 * len(np.unique(trials[is_brief])) >= len(zeros)
    is_blanked = is_brief & (is_common and 2 * recurs.sum() > len(recurs))
    return np.column_stack([trials, edges])[~is_blanked]


def lost_trials(zeros: Array, first: int, last: int, spans: Array, sfreq: float) -> Array:
    """Mark the trials that have lost data or, if all have, those with none after the pulse."""
    trials, starts, stops = held_in_trials(zeros, first, last, spans, sfreq).T
    if len(np.unique(trials)) == len(zeros):
        trials = trials[(starts <= _AFTERMATH * sfreq) & (stops > last)]
    return np.isin(np.arange(len(zeros)), trials)
