"""The sensory response in each real condition, as the sham shows it."""

from dataclasses import dataclass

import numpy as np

from ..._algorithms.sham_match import EvenBins, Match, ShamMatcher
from ..._algorithms.space import SignalSpace
from ..._containers.datasets import Dataset
from ..._containers.fit_data import MIN_SAMPLES, FitData
from ..._types import Array, Pair

#: Before this time, in s, the sham is matched apart: its artifacts there are its own, and the
#: direct response must not pay for a match that only the late waves support.
EARLY_END = 0.06
#: The two matches are blended for so long on either side of it.
_BLEND = 0.005
_EARLY_WIDTH = 0.004
_LATE_WIDTH = 0.01
#: Long trials get wider bins, and a span with fewer than the least is not matched.
_MOST_BINS = 80
_LEAST_BINS = 4
#: The sham may come this much earlier or later, in s.
MOST_DELAY = 0.04
_DELAYS = np.linspace(-MOST_DELAY, MOST_DELAY, 41)
#: Conditions with fewer trials are matched together.
_LEAST_TRIALS = 10
#: The baseline ends here, in s.
_BASELINE_END = -0.005


@dataclass(frozen=True)
class Condition:
    """The trials of one kind, in the common unit and reference."""

    name: str
    times: Array
    average: Array
    n_trials: int
    #: For each set of bins: the trials around their average, as (trials, channels, bins).
    deviations: list[Array]
    #: Each channel's level before the pulse, if the data have no baseline of their own.
    level: Array

    @property
    def response(self) -> Array:
        """The average without its level."""
        return self.average - self.level


class SensoryResponses:
    """The sham's response, matched to each real condition. The sham is the last dataset."""

    def __init__(self, data: FitData, space: SignalSpace) -> None:
        self._bins = _stages(data.span, min(one.sfreq for one in data.datasets))
        every = [
            condition
            for index in range(len(data.datasets))
            for condition in _read(data, space, index, list(self._bins.values()))
        ]
        *self.conditions, sham = every
        self._matchers = {
            stage: ShamMatcher(
                bins, sham.response, sham.times, [one.deviations[k] for one in every]
            )
            for k, (stage, bins) in enumerate(self._bins.items())
        }
        # An average that does not say how many trials it holds is taken to be as good as the sham.
        self._matches = [
            self._match(one, one.n_trials if one.n_trials > 1 else sham.n_trials)
            for one in self.conditions
        ]

    @property
    def sham_has_response(self) -> bool:
        """Whether the sham exceeds its noise, after the early span if the data reach beyond it."""
        return [*self._matchers.values()][-1].has_response

    @property
    def main_matches(self) -> list[Match]:
        """Each condition's match, after the early span if the data reach beyond it."""
        return [matches.get("late") or matches["early"] for matches in self._matches]

    def at(self, times: Array) -> tuple[Array, Array]:
        """Return the averages and their sensory parts, as (conditions, channels, times)."""
        real = [
            [np.interp(times, one.times, row) for row in one.average] for one in self.conditions
        ]
        early = np.interp(times, (EARLY_END - _BLEND, EARLY_END + _BLEND), (1.0, 0.0))
        shares = {"early": early if "late" in self._bins else 1.0, "late": 1.0 - early}
        sensory = [
            sum(
                shares[stage] * self._bins[stage].at(match.response, times)
                for stage, match in matches.items()
            )
            for matches in self._matches
        ]
        return np.array(real), np.array(sensory) * (times >= 0)

    def _match(self, real: Condition, n_trials: int) -> dict[str, Match]:
        matches, delays = {}, _DELAYS if "late" in self._bins else np.zeros(1)
        for stage, matcher in reversed(self._matchers.items()):
            binned = real.response @ matcher.bins.weights(real.times)
            matches[stage] = matcher.match(binned, n_trials, delays)
            # A free search would also find the sham's N100 in an early peak.
            delays = np.linspace(0.0, matches[stage].delay, 5)
        return matches


def _stages(span: Pair, sfreq: float) -> dict[str, EvenBins]:
    """Return the bins of the early and the late span, where the data hold enough of them."""
    late = _bins(max(span[0], EARLY_END - _BLEND), span[1], max(_LATE_WIDTH, 1 / sfreq))
    early_stop = EARLY_END + _BLEND if late else span[1]
    early = _bins(max(span[0], 0.0), early_stop, max(_EARLY_WIDTH, 1 / sfreq))
    stages = {stage: bins for stage, bins in (("early", early), ("late", late)) if bins}
    if not stages:
        raise ValueError(
            f"Too few samples: the real and the sham trials share only {span[0]:g} to "
            f"{span[1]:g} s. Cut both to at least 0.1 s after the pulse."
        )
    return stages


def _bins(start: float, stop: float, width: float) -> EvenBins | None:
    if stop - start < _LEAST_BINS * width:
        return None
    return EvenBins.across((start, stop), max(width, (stop - start) / _MOST_BINS))


def _read(data: FitData, space: SignalSpace, index: int, bins: list[EvenBins]) -> list[Condition]:
    """Return the conditions of one dataset; the sham's trials are all one."""
    dataset = data.datasets[index]
    is_sham = index == len(data.datasets) - 1
    groups = np.zeros(dataset.n_trials, dtype=int) if is_sham else _groups(dataset.codes)
    baseline = _baseline_weights(dataset)
    weights = [one.weights(dataset.times) - baseline for one in bins]
    sums = np.zeros((groups.max() + 1, len(data.scale), dataset.n_samples))
    blocks = []
    for trials, block in data.trials(index):
        for group, trial in zip(groups[trials], block):
            sums[group] += trial
        blocks.append([space.reduce(block @ one) for one in weights])
    binned = [np.concatenate(stage) for stage in zip(*blocks)]
    conditions = []
    for group, summed in enumerate(sums):
        own = groups == group
        average = space.reduce(summed / own.sum())
        conditions.append(
            Condition(
                _name(dataset, own),
                dataset.times,
                average,
                int(own.sum()) * getattr(dataset.inst, "nave", 1),
                [stage[own] - stage[own].mean(axis=0) for stage in binned],
                average @ baseline,
            )
        )
    return conditions


def _groups(codes: Array) -> Array:
    """Return each trial's condition, counted from 0."""
    kinds, counts = np.unique(codes, return_counts=True)
    is_rare = np.isin(codes, kinds[counts < _LEAST_TRIALS])
    return np.unique(np.where(is_rare, kinds[-1] + 1, codes), return_inverse=True)[1]


def _name(dataset: Dataset, own: Array) -> str:
    codes = dataset.codes[own]
    names = [name for name, code in dataset.event_id.items() if code is None or code in codes]
    return " + ".join(names) or "unnamed"


def _baseline_weights(dataset: Dataset) -> Array:
    """Return the column that gives the level before the pulse, or zeros if none is needed."""
    before = dataset.times < _BASELINE_END
    if getattr(dataset.inst, "baseline", None) is not None or before.sum() < MIN_SAMPLES:
        return np.zeros((dataset.n_samples, 1))
    return before[:, None] / before.sum()
