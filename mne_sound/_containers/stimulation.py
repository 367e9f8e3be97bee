"""Reading the evidence of stimulation from a recording or from trials.

Trials are laid on one axis of samples, so far apart that none reaches into the next.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from .._algorithms.gaps import interpolated_runs, is_blurred_gap, runs_of, still_samples
from .._algorithms.pulses.bursts import Burst, examine, find_jumps, is_clipped
from .._algorithms.pulses.detection import PulseEvidence, Pulses, most
from .._algorithms.pulses.held import LONGEST_GAP
from .._algorithms.pulses.locating import locate_pulses
from .._algorithms.pulses.triggers import reach_of
from .._algorithms.times import MUSCLE_END, MUSCLE_PEAK_END
from .._types import Array
from .channels import pick_names
from .datasets import Dataset, Part, Result

#: The room between two trials on the axis, in s.
_BETWEEN_TRIALS = 60.0
#: So many triggers of a kind are looked at closely, this far to each side in s.
_N_EXAMINED, _EXAMINED_REACH = 9, 0.06
#: A gap lasts at least this long, in s. With so many still intervals a second, they come of
#: coarse steps, and a gap is this many times as long as nearly all of them.
_SHORTEST_GAP, _COARSE_RATE, _OVER_CHANCE = 0.001, 20.0, 3
#: Below this low-pass, a pulse is no spike any more, in Hz.
_LOWEST_LOWPASS = 200.0
#: A burst is read with this much to each side, in s, and with at least so many samples.
_BURST_MARGIN, _LEAST_MARGIN = 0.7 * MUSCLE_END, 8
_OVERLAP, _SHORTEST_BLOCK = 8, 1024


@dataclass(frozen=True)
class Stimulation:
    """The channels of a dataset in which pulses are looked for."""

    dataset: Dataset
    rows: Array

    @classmethod
    def of(cls, dataset: Dataset, picks: Any = None) -> "Stimulation":
        """Look at the picked channels that are not bad: by default EEG, or else MEG."""
        info = dataset.info
        types = ["eeg"] if "eeg" in info.get_channel_types() else ["eeg", "mag", "grad"]
        names = [name for name in pick_names(info, picks, types) if name not in info["bads"]]
        if not names:
            raise ValueError(
                "All picked channels are marked bad, so no pulse can be seen. Check info['bads']."
            )
        return cls(dataset, dataset.rows(names))

    @property
    def stride(self) -> int:
        """The distance on the axis from one trial to the next."""
        return self.dataset.n_samples + round(_BETWEEN_TRIALS * self.dataset.sfreq)

    @property
    def zeros(self) -> Array:
        """The place on the axis of each trial's time zero."""
        first = round(-self.dataset.tmin * self.dataset.sfreq)
        return first + self.stride * np.arange(self.dataset.n_trials)

    def trial_of(self, samples: Array) -> Array:
        """Return the trial that each place on the axis is nearest to."""
        return (samples + (self.stride - self.dataset.n_samples) // 2) // self.stride

    def scan(self) -> tuple[PulseEvidence, Array, Array]:
        """Return the evidence of pulses, and the spans that are long still, and that have NaN."""
        sfreq = self.dataset.sfreq
        marked = zip(*self._map(_marked_in))
        jumps, still, missing = (np.unique(np.concatenate(places)) for places in marked)
        # The ringing and the muscle artifact after a jump belong to its burst.
        together = np.split(jumps, np.flatnonzero(np.diff(jumps) > MUSCLE_END * sfreq) + 1)
        examined = self.dataset.each_part(self._examine, together if len(jumps) else [])
        bursts = [burst for burst in examined if burst]
        runs = runs_of(still)
        lengths = np.diff(runs)[:, 0]
        is_lost = lengths > LONGEST_GAP * sfreq
        is_gap = ~is_lost & (lengths >= self._shortest_gap(lengths))
        is_gap[is_gap] = [not is_clipped(self.read(*run)[0]) for run in runs[is_gap]]
        evidence = PulseEvidence(
            sfreq, bursts, runs[is_gap], self.dataset.info["lowpass"] < _LOWEST_LOWPASS
        )
        return evidence, runs[is_lost], runs_of(missing)

    def locate(self, kinds: list[Array], evidence: PulseEvidence | None = None) -> Pulses:
        """Return the pulses, given the triggers of each kind."""
        evidence = evidence or self.scan()[0]
        return locate_pulses(kinds, evidence, self, not self.dataset.continuous)

    def read(self, start: int, stop: int) -> tuple[Array, int]:
        """Return the samples of a span that lie in its trial, and the place of the first."""
        trial = int(np.clip(self.trial_of(np.array(start)), 0, self.dataset.n_trials - 1))
        origin = trial * self.stride
        first, last = np.clip([start - origin, stop - origin], 0, self.dataset.n_samples).tolist()
        if last <= first:
            return np.empty((len(self.rows), 0)), start
        segment = self.dataset.read(self.rows, slice(trial, trial + 1), slice(first, last))
        return segment[0], origin + first

    def is_interpolated(self, triggers: Array) -> bool:
        """Tell whether, at most triggers, the signal was cut out and interpolated."""
        return most(self._shows_interpolation(*excerpt) for excerpt in self._excerpts(triggers))

    def is_blurred(self, triggers: Array) -> bool:
        """Tell whether most triggers lie in a gap that was filtered afterwards."""
        sfreq = self.dataset.sfreq
        return most(is_blurred_gap(segment, at, sfreq) for segment, at in self._excerpts(triggers))

    def find_interpolated(self) -> Array:
        """Return the first sample of each interpolated interval, and the one after its last."""
        return runs_of(np.unique(np.concatenate(self._map(_interpolated_in))))

    def is_stimulated(self, triggers: Array) -> bool:
        """Tell whether most triggers have a pulse, a muscle artifact or interpolated samples."""
        excerpts = self._excerpts(triggers)
        return most(
            self._shows_interpolation(*excerpt) or self._shows_jump(*excerpt)
            for excerpt in excerpts
        )

    def _shows_interpolation(self, segment: Array, trigger: int) -> bool:
        starts, ends = (interpolated_runs(np.nan_to_num(segment)) - trigger).T
        reach = reach_of(self.dataset.sfreq)
        return bool(((starts <= reach) & (ends >= -reach)).any())

    def _shows_jump(self, segment: Array, trigger: int) -> bool:
        lags, sfreq = find_jumps(segment) - trigger, self.dataset.sfreq
        return bool(((lags >= -reach_of(sfreq)) & (lags <= MUSCLE_PEAK_END * sfreq)).any())

    def _excerpts(self, triggers: Array) -> Iterator[tuple[Array, int]]:
        """Yield the samples around some of the triggers, and the trigger's place in them."""
        margin = max(round(_EXAMINED_REACH * self.dataset.sfreq), 20)
        for trigger in triggers[:: max(len(triggers) // _N_EXAMINED, 1)].tolist():
            segment, first = self.read(trigger - margin, trigger + margin)
            if segment.shape[1] > margin:
                yield segment, trigger - first

    def _shortest_gap(self, lengths: Array) -> float:
        """Return the length from which samples do not stand still by chance."""
        dataset = self.dataset
        least = max(_SHORTEST_GAP * dataset.sfreq, 2)
        if len(lengths) < _COARSE_RATE * dataset.n_trials * dataset.n_samples / dataset.sfreq:
            return least
        return max(least, _OVER_CHANCE * float(np.quantile(lengths, 0.99)))

    def _map(self, function: Callable[[int, Array], Result]) -> list[Result]:
        """Call a function on all data, given the place of a (channels, samples) and itself."""

        def of_part(part: Part) -> list[Result]:
            trials, samples = part
            # The overlap shows what lies across two blocks, and fills a short last one.
            start = max(min(samples.start - _OVERLAP, samples.stop - _SHORTEST_BLOCK), 0)
            blocks = self.dataset.read(self.rows, trials, slice(start, samples.stop))
            return [
                function(trial * self.stride + start, block)
                for trial, block in enumerate(blocks, trials.start)
            ]

        found = self.dataset.each_part(of_part, self.dataset.parts(len(self.rows)))
        return list(chain.from_iterable(found))

    def _examine(self, jumps: Array) -> Burst | None:
        start, end, sfreq = int(jumps[0]), int(jumps[-1]), self.dataset.sfreq
        margin = max(round(_BURST_MARGIN * sfreq), _LEAST_MARGIN)
        segment, first = self.read(start - margin, end + margin)
        burst = examine(segment, start - first, end - first, sfreq)
        return burst and burst.moved(first)


def _marked_in(first: int, block: Array) -> tuple[Array, Array, Array]:
    """Return the places of jumps, of still samples and of NaN."""
    with np.errstate(invalid="ignore"):
        missing = np.flatnonzero(~np.isfinite(np.ones(len(block)) @ block))
        jumps, still = find_jumps(block), np.flatnonzero(still_samples(block))
    return first + jumps, first + still, first + missing


def _interpolated_in(first: int, block: Array) -> Array:
    runs = [np.arange(start, last + 1) for start, last in interpolated_runs(np.nan_to_num(block))]
    return first + np.concatenate([np.empty(0, dtype=int), *runs])
