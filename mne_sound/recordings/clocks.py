"""Markers that were timed by another clock than the EEG, and giving each its own pulse."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from .._algorithms.gaps import marked_runs
from .._algorithms.pulses.alignment import LEAST_ALIGNED, Aligner, Alignment
from .._algorithms.pulses.triggers import is_exact, is_near, nearest_of, usual
from .._types import Array
from ..quality.stored import OtherClock
from .markers import STEADY, STEADY_REACH, STRAY_TRIGGER, code_reach
from .stimuli import Stimulus

_MOST_LINES = 6
#: A kind keeps its time if this share has one lag exactly, or the second share has it roughly.
_EXACT_SHARE, _STEADY_SHARE = 0.4, 0.9
#: A kind is on a line with this share of its markers, or with more than chance would give.
_ON_LINE, _BY_CHANCE = 0.6, 1e-4
#: So many markers in a row without a pulse, and pulses without a marker, show a jump of a clock.
_LEAST_RUN = 4
#: A person's responses may slow down by up to so many times their scatter.
_SLOWING = 10.0
#: A lone kind that marks this share of the pulses names no condition among others.
_COMMON = 0.75

_REGULAR = "the pulses are too regular to tell which marker belongs to which"
_JUMP = "some of them then fit no pulse, as if a clock had jumped"
_NEXT = "they may as well announce the next pulse as follow the last"


@dataclass(frozen=True)
class _Line:
    """An alignment, the kinds that are on it, and what can be concluded from it."""

    alignment: Alignment
    kinds: list[str]
    is_of_other_clock: bool
    #: Why the markers may belong to other pulses.
    doubt: str = ""


def synchronise(
    events: Mapping[str, Array], stimuli: list[Stimulus], sfreq: float
) -> tuple[dict[str, Array], OtherClock | None]:
    """Return the markers in the time of the EEG, and what was found if some had another."""
    if len(stimuli) < LEAST_ALIGNED:
        return dict(events), None
    pulses = np.array([one.zero + lag for one in stimuli for lag in one.lags or (0,)])
    steady = {name: at[_keep_their_time(at, pulses, sfreq)] for name, at in events.items()}
    loose = {name: np.setdiff1d(at, steady[name]) for name, at in events.items()}
    # A marker may go with the first pulse of a pair or train, or with the last.
    choices = dict.fromkeys(zip(*((one.first, one.zero) for one in stimuli)))
    anchors, lines = max(
        ((at, list(_lines(loose, steady, at, sfreq))) for at in map(np.array, choices)),
        key=lambda found: found[1][0].alignment.evidence if found[1] else 0.0,
    )
    foreign = [line for line in lines if line.is_of_other_clock]
    if not foreign:
        return dict(events), None
    main, reach = foreign[0].alignment, code_reach(np.median(np.diff(anchors)), sfreq)
    kinds = [name for name in events if any(name in line.kinds for line in foreign)]
    matched, unmatched = {}, {}
    for name in kinds:
        own = [line.alignment for line in lines if name in line.kinds]
        on_lines = [one.pulses[np.isin(one.markers, loose[name])] for one in own]
        matched[name] = np.unique(
            np.hstack([anchors[nearest_of(anchors, steady[name])], *on_lines])
        )
        unmatched[name] = np.setdiff1d(loose[name], np.hstack([one.markers for one in own]))
    has_jumped = _has_run(_pooled(events, kinds), _pooled(unmatched, kinds)) and _has_run(
        anchors, np.setdiff1d(anchors, _pooled(matched, kinds))
    )
    doubt = next((line.doubt for line in foreign if line.doubt), _JUMP if has_jumped else "")
    others = [name for name in events if name not in kinds]
    in_time = _pooled(steady, others)
    if len(kinds) == 1 and len(matched[kinds[0]]) >= _COMMON * len(anchors):
        # Whichever pulses it marks, no trial gets another name. Or it is some periodic signal,
        # or a cue, a response or a sham with a fixed lag.
        if (doubt == _REGULAR or not main.drifts) and len(in_time):
            return dict(events), None
        doubt = "" if len(others) == sum(len(events[name]) < 2 for name in others) else doubt
    placed = dict(events)
    for name in kinds:
        rest = _moved(unmatched[name], main)
        # Near a pulse and off the line, a marker may be that of any trial.
        placed[name] = np.union1d(matched[name], rest[~is_near(rest, pulses, reach)])
    unplaced = []
    if np.abs(main.lags).max() > STRAY_TRIGGER * sfreq:
        on_a_line = {name for line in lines for name in line.kinds}
        for name in [one for one in others if not len(steady[one]) and one not in on_a_line]:
            moved = _moved(events[name], main)
            if not len(in_time) or _are_at(moved, _pooled(events, set(others) - {name}), main):
                placed[name] = moved
            else:
                unplaced.append(name)
    start, end = main.lags[[0, -1]] / sfreq
    moved_kinds = [name for name in events if placed[name] is not events[name]]
    if doubt:
        return dict(events), OtherClock(kinds, (start, end), [], moved_kinds + unplaced, doubt)
    return placed, OtherClock(kinds, (start, end), moved_kinds, unplaced)


def _keep_their_time(markers: Array, pulses: Array, sfreq: float) -> Array:
    """Mark the markers that have one lag to the pulses, if their kind has one."""
    none = np.zeros(len(markers), dtype=bool)
    if len(markers) < 2:
        return none
    nearest = pulses[nearest_of(pulses, markers)]
    lags = markers - nearest
    values, counts = np.unique(lags, return_counts=True)
    is_precise = is_exact(lags - values[counts.argmax()], sfreq)
    lag = usual(lags[is_precise] if is_precise.mean() >= _EXACT_SHARE else lags)
    is_steady = np.abs(lags - lag) <= STEADY * sfreq
    has_lag = is_precise.sum() >= max(_EXACT_SHARE * len(lags), 2)
    if not (has_lag or is_steady.mean() >= _STEADY_SHARE):
        return none
    drifts = Alignment(markers[is_steady], nearest[is_steady], sfreq).drifts
    is_far = abs(lag) > STEADY_REACH * sfreq
    return none if drifts or is_far else is_steady


def _lines(
    loose: Mapping[str, Array], steady: Mapping[str, Array], pulses: Array, sfreq: float
) -> Iterator[_Line]:
    """Yield the lines of the markers that do not keep their time, the best first."""
    left = dict(loose)
    taken = {name: pulses[nearest_of(pulses, at)] for name, at in steady.items()}
    are_unmarked = not any(map(len, steady.values()))
    for _ in range(_MOST_LINES):
        aligner = Aligner(_pooled(left, left), pulses, sfreq)
        found = aligner.best()
        if found is None:
            return
        chance = 2 * found.tolerance / aligner.interval
        kinds = [name for name, at in left.items() if _is_on(at, found.markers, chance)]
        own = Aligner(_pooled(left, kinds), pulses, sfreq)
        found = (own.shifted(found, 0) if kinds else None) or found
        # A trigger that comes between the pulses too, as for a sham, has not moved.
        is_second = np.isin(found.pulses, _pooled(taken, kinds)).mean() > 0.5
        if kinds and not is_second:
            line = _judged(found, kinds, own, are_unmarked)
            found, are_unmarked = line.alignment, are_unmarked and line.is_of_other_clock
            yield line
        for name in kinds or left:
            taken[name] = np.append(taken[name], found.pulses[np.isin(found.markers, left[name])])
            left[name] = np.setdiff1d(left[name], found.markers)


def _is_on(markers: Array, on_line: Array, chance: float) -> bool:
    count = np.isin(markers, on_line).sum()
    if not count:
        return False
    return (
        count >= _ON_LINE * len(markers) or binom.sf(count - 1, len(markers), chance) < _BY_CHANCE
    )


def _judged(found: Alignment, kinds: list[str], aligner: Aligner, are_unmarked: bool) -> _Line:
    """Decide whether a line shows another clock, and whether it is the only one that fits."""
    pulses, sfreq = aligner.pulses, aligner.sfreq
    # A block of shams may repeat the intervals of the real block.
    if is_near(found.markers, pulses, aligner.interval).mean() < 0.5:
        return _Line(found, kinds, False)
    if aligner.rivals(found):
        return _among_regular(found, kinds, aligner)
    nearest = pulses[nearest_of(pulses, found.markers)]
    reach = code_reach(aligner.interval, sfreq)
    at_another = (nearest != found.pulses) & (np.abs(found.markers - nearest) <= reach)
    misleads, is_tight = at_another.any(), found.scatter <= STEADY * sfreq
    if found.drifts:
        is_other = is_tight or misleads or abs(found.drift) > _SLOWING * found.scatter
    else:
        lag = np.abs(found.lags).min()
        is_far = is_tight and lag > STEADY_REACH * sfreq and (misleads or are_unmarked)
        # So many markers beside other pulses would pass for the codes of those.
        are_many = _is_on(found.markers, found.markers[at_another], reach / aligner.interval)
        is_other = is_far or lag > aligner.interval or are_many
    # A script may send the next trial's code at a fixed time after each pulse.
    if is_other and misleads and reach < found.lags[0] < aligner.interval:
        has_first_code = aligner.markers[0] < min(pulses[0], found.markers[0])
        has_last_marker = aligner.markers[-1] > pulses[-1] + reach
        if has_first_code and not has_last_marker and not found.drifts:
            return _Line(found, kinds, False)
        if has_first_code or not has_last_marker:
            return _Line(found, kinds, True, _NEXT)
    return _Line(found, kinds, bool(is_other))


def _among_regular(found: Alignment, kinds: list[str], aligner: Aligner) -> _Line:
    """Trust the line on which the clocks agree at first, unless another matches more markers."""
    pulses, first = aligner.pulses, found.markers[0]
    shift = nearest_of(pulses, first) - np.searchsorted(pulses, found.pulses[0])
    line = aligner.shifted(found, int(shift)) or found
    is_tight = line.scatter <= STEADY * aligner.sfreq
    if not line.drifts or not (is_tight or abs(line.drift) > _SLOWING * line.scatter):
        return _Line(line, kinds, False)
    others = [one for one in [found, *aligner.rivals(line)] if one.lags[0] != line.lags[0]]
    lead = len(line.markers) - max((len(one.markers) for one in others), default=0)
    is_close = np.abs(line.lags) <= code_reach(aligner.interval, aligner.sfreq)
    is_certain = (is_close[0] and lead > 0) or (is_close.all() and lead == 0)
    return _Line(line, kinds, True, "" if is_certain else _REGULAR)


def _moved(markers: Array, line: Alignment) -> Array:
    moved = np.round(markers - line.lag_at(markers)).astype(int)
    return moved[moved >= 0]


def _are_at(markers: Array, triggers: Array, line: Alignment) -> bool:
    return bool(2 * is_near(markers, triggers, line.tolerance).sum() > len(markers))


def _has_run(samples: Array, chosen: Array) -> bool:
    return bool((np.diff(marked_runs(np.isin(samples, chosen))) >= _LEAST_RUN).any())


def _pooled(kinds: Mapping[str, Array], names: Collection[str]) -> Array:
    return np.unique(np.hstack([np.empty(0, dtype=int), *(kinds[name] for name in names)]))
