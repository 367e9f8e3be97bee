"""All that is known about one average, as arrays over its good EEG channels and its times."""

from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
from scipy import stats

from .._algorithms.times import EARLY_RESPONSE, MUSCLE_TAIL_END, RESPONSE_END, in_windows
from .._checks import in_milliseconds
from .._containers.channels import good_eeg, sub_info
from .._containers.datasets import Dataset, open_dataset
from .._containers.trial_numbers import trial_numbers
from .._storage.migrations import refuses_old_pickles
from .._types import Array, Pair
from .curves import (
    Curves,
    centred,
    from_baseline,
    last_quarter,
    local_size,
    trials_of,
    typical_size,
    waves_of,
)
from .recovery import Recovery
from .run import Run

#: Before an injected response sets in, its errors are relative to this share of its size.
_LEAST_INJECTED = 0.25
#: The times that show the size of the response, in s from the last pulse.
LATER = (MUSCLE_TAIL_END, RESPONSE_END)
#: The periods for which the mean recovery error is given, in s from the last pulse.
RECOVERY_WINDOWS = (EARLY_RESPONSE, (EARLY_RESPONSE[1], RESPONSE_END))
#: Fewer trials than this say too little about their own spread.
LEAST_TRIALS = 4
#: The time before the first pulse that a filter may have spread it over, in s.
_CLEAR_OF_PULSE = 0.01
#: A stretch of EEG this long, in s, shows about half of its variance. The rest is slower.
_HALF_SEEN = 0.15
#: A trial is an outlier if it has so many times the usual one's power about the average.
_OUTLIER_OVER_USUAL = 10.0
#: The later response and the baseline need so many samples. Else the trials' end stands in.
_LEAST_LATER_SAMPLES, _LEAST_BASELINE_SAMPLES = 5, 8
#: For the later response, that end begins after this share of the trials.
_END_FROM = 0.8


@refuses_old_pickles
@dataclass(frozen=True)
class Evidence:
    """One average, or the difference of two."""

    info: mne.Info
    times: Array
    average: Array
    #: The standard error of the average, and its number of trials.
    noise: Array
    n_trials: int
    #: The standard error of its waves in each channel, as a column; see ``waves_of``.
    wave_noise: Array
    #: The average before the cleaning.
    recorded: Curves
    #: The times of the pulses in order, and the marks of the interpolated samples.
    pulse_times: list[float]
    interpolated: Array
    #: The errors of the injected responses, (responses, channels, times), and their size over time.
    errors: Array | None = None
    injected_sizes: Array | float = 1.0
    #: Whether those errors are of these very trials.
    was_injected: bool = False

    @classmethod
    def of(
        cls, run: Run, code: int | None, average: Array, noise: Array, n_trials: int
    ) -> "Evidence":
        """Gather the trials of one event code, or all, given their ``average_with_noise``."""
        dataset, names = open_dataset(run.cleaned), good_eeg(run.cleaned.info)
        rows = dataset.rows(names)
        dataset.check_finite(average[rows], rows)
        return cls(
            sub_info(dataset.info, names),
            dataset.times,
            average[rows],
            noise[rows],
            n_trials,
            wave_noise(run, code, rows),
            run.recorded.average(code),
            run.pulse_times,
            in_windows(dataset.times, run.interpolated),
        )

    def with_recovery(self, recovery: Recovery, shares: dict[int, int]) -> "Evidence":
        """Add the errors of the injected responses in the mixture of these event codes."""
        known = {code: share for code, share in shares.items() if code in recovery.errors}
        was_injected = bool(known)
        # A sham that a step learns from gets no response, and is judged by the real trials.
        known = known or dict.fromkeys(recovery.errors, 1)
        # Side by side, since the errors of two conditions must not cancel.
        weights = np.sqrt(np.array(list(known.values())) / np.mean(list(known.values())))
        errors = np.concatenate(
            [weight * recovery.errors[code] for code, weight in zip(known, weights)]
        )
        injected = [one.at(self.times, code) for one in recovery.responses for code in known]
        truths = [one.at(self.names, self.times) for one in injected]
        sizes = local_size(centred(np.nan_to_num(truths)), self.lags)
        least = _LEAST_INJECTED * recovery.responses[0].size
        return replace(
            self, errors=errors, injected_sizes=sizes.clip(least), was_injected=was_injected
        )

    def minus(self, other: "Evidence") -> "Evidence":
        """Return the difference from another condition of the same cleaning."""
        recorded = replace(self.recorded, data=self.recorded.data - other.recorded.data)
        errors = None
        if self.errors is not None and other.errors is not None:
            errors = np.concatenate([self.errors, other.errors])
        return replace(
            self,
            average=self.average - other.average,
            noise=np.hypot(self.noise, other.noise),
            wave_noise=np.hypot(self.wave_noise, other.wave_noise),
            n_trials=round(1 / (1 / self.n_trials + 1 / other.n_trials)) or 1,
            recorded=recorded,
            errors=errors,
        )

    @property
    def names(self) -> list[str]:
        """The channels."""
        return list(self.info.ch_names)

    @property
    def pulses(self) -> Pair:
        """The times of the first and the last pulse."""
        return self.pulse_times[0], self.pulse_times[-1]

    @property
    def lags(self) -> Array:
        """The times from the last pulse."""
        return self.times - self.pulses[1]

    @cached_property
    def response(self) -> Array:
        """The average from its baseline."""
        return from_baseline(self.average, self.times, self.pulses[0])

    @cached_property
    def removed(self) -> Array:
        """What the cleaning removed from the average, without the reference."""
        return self.recorded.less(Curves(self.names, self.times, self.average), self.pulses[0])

    @cached_property
    def later(self) -> Array:
        """Mark the times that show the size of the response; in short trials, their end."""
        marked = in_windows(self.lags, [LATER]) & ~self.interpolated
        if marked.sum() >= _LEAST_LATER_SAMPLES:
            return marked
        return self.times >= np.quantile(self.times, _END_FROM)

    @cached_property
    def size(self) -> float:
        """A typical channel's root mean square in the later response, noise included."""
        return typical_size(self.response[:, self.later])

    @cached_property
    def typical_noise(self) -> float:
        """The standard error of a typical channel in the later response."""
        return float(np.median(self.noise[:, self.later]))

    @cached_property
    def recovery_error(self) -> Array:
        """The injected responses' relative error at each time; at least 1 where interpolated."""
        if self.errors is None:
            return np.where(self.interpolated, 1.0, np.nan)
        error = local_size(self.errors, self.lags) / self.injected_sizes
        return np.where(self.interpolated, np.maximum(error, 1.0), error)

    @property
    def mean_recovery(self) -> dict[str, float]:
        """The mean recovery error early and late, by the periods that the trials cover."""
        means = {}
        for window in RECOVERY_WINDOWS:
            inside = in_windows(self.lags, [window])
            if inside.any():
                period = in_milliseconds((self.times[inside][0], self.times[inside][-1]))
                means[period] = float(self.recovery_error[inside].mean())
        return means


def average_with_noise(run: Run, code: int | None) -> tuple[Array, Array, int]:
    """Return the average of all channels, its standard error, and its number of trials."""
    dataset = open_dataset(run.cleaned)
    trials = _trials(dataset, code)
    count = len(trials)
    with np.errstate(invalid="ignore"):
        average = np.asarray(sum(trials)) / count
        if count < LEAST_TRIALS:
            baseline = _before_the_pulse(dataset.times, run.pulses[0])
            spread = _whole_spread(average[:, baseline], dataset.sfreq)
            # A sample and the level of its baseline each vary by as much.
            noise = np.sqrt(2) * spread * np.ones(dataset.n_samples)
            return average, noise, int(getattr(run.cleaned, "nave", count))
        variance = sum((trial - average) ** 2 for trial in trials) / (count - 1)
    # Widened so that 1.96 of them cover the truth as often with few trials as with many.
    widening = stats.t.ppf(0.975, count - 1) / stats.norm.ppf(0.975)
    return average, widening * np.sqrt(variance / count), count


def wave_noise(run: Run, code: int | None, rows: Array) -> Array:
    """Return the standard error of the waves in these channels, as a column."""
    dataset = open_dataset(run.cleaned)
    trials, times = _trials(dataset, code), dataset.times
    if len(trials) < LEAST_TRIALS:
        baseline = centred(
            np.mean(trials, axis=0)[rows][:, _before_the_pulse(times, run.pulses[0])]
        )
        return _whole_spread(waves_of(baseline, dataset.sfreq), dataset.sfreq)
    later = in_windows(times - run.pulses[1], [LATER])
    later = later if later.any() else _before_the_pulse(times, run.pulses[0])
    waves = waves_of(centred(np.array([one[:, later][rows] for one in trials])), dataset.sfreq)
    return np.sqrt(waves.var(axis=0, ddof=1).mean(axis=1, keepdims=True) / len(trials))


def outlier_trials(run: Run, code: int | None, rows: Array, samples: Array) -> list[int]:
    """Return the numbers of a few trials that cause most of the noise, if there are such."""
    dataset = open_dataset(run.cleaned)
    trials = np.array([one[:, samples][rows] for one in _trials(dataset, code)])
    if len(trials) < LEAST_TRIALS:
        return []
    powers = ((trials - trials.mean(axis=0)) ** 2).sum(axis=(1, 2))
    outliers = powers > _OUTLIER_OVER_USUAL * np.median(powers)
    if powers[outliers].sum() <= powers.sum() / 2:
        return []
    numbers = trial_numbers(run.cleaned, run.recorded.numbering)
    return (numbers if code is None else numbers[dataset.codes == code])[outliers].tolist()


def _whole_spread(stretch: Array, sfreq: float) -> Array:
    """Return each channel's standard deviation, with what is too slow to show in the stretch."""
    unseen = _HALF_SEEN * sfreq / stretch.shape[1]
    return np.sqrt(1 + unseen) * stretch.std(axis=1, keepdims=True)


def _trials(dataset: Dataset, code: int | None) -> list[Array]:
    return [trial for trial, own in zip(trials_of(dataset), dataset.codes) if code in (None, own)]


def _before_the_pulse(times: Array, first_pulse: float) -> Array:
    """Mark the times before the pulse; in trials with too few, their last quarter."""
    baseline = times < first_pulse - _CLEAR_OF_PULSE
    return baseline if baseline.sum() >= _LEAST_BASELINE_SAMPLES else last_quarter(times)
