"""Aligning markers to pulses by their intervals, whatever the offset and the rate of their clock.

The lag of each marker from its own pulse lies on a straight line over time. A line is as good as
it is unlikely that so many unrelated markers come so near to pulses.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln, stdtr

from ..._types import Array
from .triggers import nearest_of

#: Fewer markers or pulses prove nothing.
LEAST_ALIGNED = 5
#: Two clocks differ in rate by at most this share, even if one has a wrong sampling rate.
_MOST_DRIFT = 0.15
#: A marker is at most this share of the usual interval off its line.
_WIDEST = 0.15
#: Where a clock has jumped, a wide line through all markers may outdo the true ones. A line counts
#: first that keeps within this time in s, for this share of the markers from its first to its last.
_TIGHT, _UNBROKEN = 0.03, 0.9
#: Markers are never known better than this, and may always be off by the second time, in s.
_FINEST, _ALWAYS_NEAR = 0.001, 0.01
#: Lines start from so many pairs of markers, are tried on so many around them, and so many of
#: the best are followed through the recording.
_N_PAIRS, _N_AROUND, _N_FOLLOWED = 24, 12, 6
#: A line, or its slope, is no accident below this probability.
_BY_CHANCE = 1e-4
#: A drift counts from this size in s, and from so many times the scatter around it.
_LEAST_DRIFT, _DRIFT_OVER_SCATTER = 0.003, 4.0
#: The intervals decide if no shift by up to so many pulses has this share of the evidence.
_SHIFTS, _RIVAL_SHARE = (-2, -1, 1, 2), 0.6


@dataclass(frozen=True)
class Alignment:
    """Markers, and the pulse of each. All times are in samples."""

    markers: Array
    pulses: Array
    sfreq: float
    #: The negative logarithm of the chance of so good a match.
    evidence: float = 0.0
    #: How far a marker may be off the line.
    tolerance: float = 0.0

    @property
    def lags(self) -> Array:
        """The time from each pulse to its marker."""
        return self.markers - self.pulses

    @cached_property
    def slope(self) -> float:
        """What the lag gains with each sample of the markers' clock."""
        times = self.markers - self.markers.mean()
        return float(times @ self.lags / (times @ times or 1.0))

    def lag_at(self, markers: Array) -> Array:
        """Return the lags that the line gives."""
        return self.lags.mean() + self.slope * (markers - self.markers.mean())

    @cached_property
    def scatter(self) -> float:
        """The standard deviation of the lags around the line."""
        residuals = self.lags - self.lag_at(self.markers)
        return float(np.sqrt(residuals @ residuals / max(len(residuals) - 2, 1)))

    @property
    def drift(self) -> float:
        """The change of the lag from the first marker to the last."""
        return self.slope * float(np.ptp(self.markers))

    @property
    def drifts(self) -> bool:
        """Whether the lag changes steadily, and by more than rounding or jitter explain."""
        least = max(_LEAST_DRIFT * self.sfreq, 2.0, _DRIFT_OVER_SCATTER * self.scatter)
        if len(self.markers) < LEAST_ALIGNED or abs(self.drift) < least:
            return False
        error = max(self.scatter, 1e-9) / (self.markers.std() * np.sqrt(len(self.markers)))
        return bool(2 * stdtr(len(self.markers) - 2, -abs(self.slope) / error) < _BY_CHANCE)


@dataclass(frozen=True)
class Aligner:
    """Finds the lines of sorted markers among sorted pulses."""

    markers: Array
    pulses: Array
    sfreq: float
    is_tight: bool = False

    @cached_property
    def interval(self) -> float:
        """The usual time between two pulses."""
        return float(np.median(np.diff(self.pulses)))

    def best(self) -> Alignment | None:
        """Return the line with the most evidence, if it is no accident."""
        if min(len(self.markers), len(self.pulses)) < LEAST_ALIGNED:
            return None
        tight = None if self.is_tight else replace(self, is_tight=True).best()
        if tight is not None:
            n_within = np.ptp(np.searchsorted(self.markers, tight.markers)) + 1
            if len(tight.markers) >= _UNBROKEN * n_within:
                return tight
        lines = [line for line in map(self._followed, self._starts()) if line is not None]
        best = max(lines, key=lambda line: line.evidence, default=None)
        n_lines = len(self.markers) * len(self.pulses)
        return best if best and best.evidence > np.log(n_lines / _BY_CHANCE) else None

    def shifted(self, line: Alignment, shift: int) -> Alignment | None:
        """Return the line on which each marker has the pulse so many further on."""
        index = np.searchsorted(self.pulses, line.pulses) + shift
        exists = (index >= 0) & (index < len(self.pulses))
        if exists.sum() < 2:
            return None
        markers, own = line.markers[exists], line.pulses[exists]
        # Breaks between blocks would pull a fit through the shifted pairs themselves.
        start = Alignment(markers, own + np.median(self.pulses[index[exists]] - own), self.sfreq)
        alike = replace(self, is_tight=line.tolerance <= _TIGHT * self.sfreq)
        nearer = alike._refitted(start, self.markers)
        return nearer and alike._refitted(nearer, self.markers)

    def rivals(self, line: Alignment) -> list[Alignment]:
        """Return the shifted lines that fit nearly as well, as they do for regular pulses."""
        others = [self.shifted(line, shift) for shift in _SHIFTS]
        return [
            other
            for other in others
            if other is not None
            and other.evidence > _RIVAL_SHARE * line.evidence
            and np.median(np.abs(other.lags - line.lag_at(other.markers))) > self.interval / 2
        ]

    def _starts(self) -> list[Alignment]:
        """Return the best lines through two markers and two pulses that are as far apart."""
        markers, pulses = self.markers, self.pulses
        firsts = np.linspace(0, len(markers) - 2, _N_PAIRS).astype(int)
        # Markers of other kinds may lie between those of one line.
        seconds = np.searchsorted(markers, markers[firsts] + 1.5 * self.interval)
        seconds = np.minimum(seconds + np.arange(_N_PAIRS) % 3, len(markers) - 1)
        scored = []
        for first, second in sorted({*zip(firsts.tolist(), seconds.tolist())}):
            pair = markers[[first, second]]
            gap = pair[1] - pair[0]
            partners = pulses[nearest_of(pulses, pulses + gap)]
            rates = (partners - pulses) / gap
            start = max(min(first - _N_AROUND // 3, len(markers) - _N_AROUND), 0)
            expected = pulses[:, None] + rates[:, None] * (markers[start:][:_N_AROUND] - pair[0])
            errors = np.maximum(self._errors(expected), _ALWAYS_NEAR * self.sfreq)
            scores = np.maximum(np.log(_WIDEST * self.interval / errors), 0).sum(axis=1)
            # Of equal lines, the one with the least lag.
            scores -= np.abs(pulses - pair[0]) / np.ptp(pulses)
            scores[np.abs(rates - 1) > _MOST_DRIFT] = -np.inf
            at = int(scores.argmax())
            if np.isfinite(scores[at]):
                own = np.array([pulses[at], partners[at]])
                scored.append((scores[at], Alignment(pair, own, self.sfreq)))
        return [line for _, line in sorted(scored, key=lambda one: -one[0])[:_N_FOLLOWED]]

    def _followed(self, start: Alignment) -> Alignment | None:
        """Fit a line to ever more markers, since an error of its slope grows with the distance."""
        by_distance = self.markers[np.argsort(np.abs(self.markers - start.markers.mean()))]
        line: Alignment | None = start
        count = _N_AROUND
        while line is not None and count < 4 * len(by_distance):
            line, count = self._refitted(line, np.sort(by_distance[:count])), 2 * count
        return line if line and abs(line.slope) <= _MOST_DRIFT else None

    def _refitted(self, line: Alignment, markers: Array) -> Alignment | None:
        """Choose the tolerance that gives the most evidence, and the markers within it."""
        expected = markers - line.lag_at(markers)
        errors = self._errors(expected)
        widest = min(_WIDEST * self.interval, _TIGHT * self.sfreq if self.is_tight else np.inf)
        limits = np.maximum(np.sort(errors[errors <= widest]), max(_FINEST * self.sfreq, 1.0))
        if len(limits) < 3:
            return None
        counts, total = 1 + np.arange(len(limits)), len(markers)
        choices = gammaln(total + 1) - gammaln(counts + 1) - gammaln(total - counts + 1)
        # Any two markers lie on a line.
        evidence = (counts - 2) * np.log(self.interval / (2 * limits)) - choices
        best = 2 + int(evidence[2:].argmax())
        tolerance = min(max(2 * limits[best], _ALWAYS_NEAR * self.sfreq), widest)
        is_on = errors <= tolerance
        if is_on.sum() < 3:
            return None
        pulses = self.pulses[nearest_of(self.pulses, expected[is_on])]
        return Alignment(markers[is_on], pulses, self.sfreq, float(evidence[best]), tolerance)

    def _errors(self, expected: Array) -> Array:
        return np.abs(expected - self.pulses[nearest_of(self.pulses, expected)])
