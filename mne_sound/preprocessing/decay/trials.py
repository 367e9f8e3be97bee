"""The trials around one pulse, reduced to what the fit of their decays needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np
from scipy.signal import detrend

from ..._algorithms.artifacts.transients import (
    Screen,
    make_screen,
    quiet_covariance,
    robust_mean,
)
from ..._algorithms.decay.background import Noise
from ..._algorithms.decay.bins import Bins, growing_bins
from ..._algorithms.decay.shapes import without_decays
from ..._algorithms.gaps import find_gap_end
from ..._algorithms.linalg import median_of, second_moment, trial_medians
from ..._algorithms.times import MUSCLE_END
from ..._algorithms.trends import bin_means
from ..._containers.fit_data import check_enough_samples
from ..._containers.pooled import PooledTrials
from ..._types import Array, Pair
from ..base import ENOUGH_CHANNELS, ENOUGH_TRIALS
from ..blinks.topographies import find_eyes, ignored_directions, slow_means

#: The pulse artifact reaches from this long before its time to this long after, in s.
PULSE_LEAD = 0.002
_PULSE_LENGTH = 0.005
#: Times this close are the same, in s. Those here are computed, and never read from a file.
SAME_TIME = 1e-9
#: The data resume after the pulse, and no earlier than this, even if a gap ends before it, in s.
_EARLIEST_RESUME = 1e-4
#: How much of the time before the pulse is used, and the least that shows the noise, in s.
_LONGEST_BASELINE = 1.0
SHORTEST_BASELINE = 0.02
#: Fewer samples or bins show neither the noise, nor waves beside the decays.
_LEAST_SAMPLES = 8
#: The level from which a decay is measured is the mean of this time before the pulse.
_LEVEL_SECONDS = 0.1
#: The noise is measured at about this sampling rate, in Hz.
_NOISE_SFREQ = 1000
#: Single trials are screened for faulty electrodes if they have so many bins, and if they vary
#: by this share of a typical value.
_LEAST_SCREENED_BINS = 16
_LEAST_VARIATION = 1e-6
#: The screen counts those bins as this much time at most, in s: the late ones are wide means.
_MOST_SCREENED_SECONDS = 0.5
#: How many times the usual error of its prediction makes an electrode faulty.
FAULT_THRESHOLD = 4.0
#: The variance of the trials about their average, as a share of the average's power.
_VARIATION = 0.1
#: The weight of the average's own baseline in the noise, up to this length of time in s.
_LOCKED_SHARE = 0.2
_LOCKED_UP_TO = 0.03


@dataclass(frozen=True)
class Timing:
    """Where a fit lies in a trial. All times are in s from its own pulse."""

    pulse: float
    #: The time of the trial's first pulse; 0 unless this is a later one.
    first: float
    window: Pair


@dataclass(frozen=True)
class Screened:
    """The average of binned trials with no faulty electrode and no movement."""

    #: The unit of all the rest, in which a typical value is 1.
    unit: float
    template: Array
    #: How the trials vary about it; None if too few to screen.
    variation: Array | None = None
    screen: Screen | None = None
    #: The faulty channels of each trial; None for a movement.
    chosen: Sequence[list[int] | None] = ()

    @classmethod
    def of(cls, binned: Array, centres: Array, blind: Array) -> "Screened":
        """Screen (trials, channels, bins), other than in the ``blind`` directions."""
        if blind.shape[1]:
            binned = binned - binned.mean(axis=1, keepdims=True)
        binned = from_level(binned, centres)
        unit = unit_of(binned.mean(axis=0))
        binned /= unit
        if len(binned) < ENOUGH_TRIALS or not blind.shape[1]:
            return cls(unit, binned.mean(axis=0))
        median = trial_medians(binned)
        deviations = binned - median
        pieces = unlike_decays(deviations, centres)
        if pieces.shape[-1] < _LEAST_SCREENED_BINS or median_of(np.abs(pieces)) < _LEAST_VARIATION:
            return cls(unit, binned.mean(axis=0))
        variation = quiet_covariance(pieces, min(np.ptp(centres), _MOST_SCREENED_SECONDS))
        variation += _VARIATION * second_moment(median[:, centres > 0])
        screen = make_screen(variation, blind, pieces, FAULT_THRESHOLD)
        chosen = screen.choose(pieces)
        return cls(
            unit, median + robust_mean(deviations, screen, chosen), variation, screen, chosen
        )

    def without_faults(self, quiet: Array) -> Array:
        """Repair the same faults in other samples of the same trials, in place."""
        if self.screen is None:
            return quiet
        quiet -= quiet.mean(axis=2, keepdims=True)
        repair(quiet, self.screen, self.chosen)
        is_still = np.array([channels is not None for channels in self.chosen])
        return quiet[is_still] if is_still.any() and not is_still.all() else quiet


@dataclass(frozen=True)
class BinnedTrials:
    """Trials in the bins of one pulse, with their noise. Values are in the data's unit."""

    info: mne.Info
    timing: Timing
    #: The times from the trial's zero, and the average at each.
    times: Array
    average: Array
    #: The first measured sample after an interpolated gap.
    gap_end: int | None
    bins: Bins
    #: Shape (trials, channels, bins).
    values: Array
    #: The reference and the ocular topographies, in columns.
    blind: Array
    screened: Screened
    noise: Noise
    #: The variance of each channel's average before the pulse, about its line.
    baseline_variances: Array

    @classmethod
    def of(cls, trials: PooledTrials, timing: Timing) -> "BinnedTrials":
        """Pass over the trials once."""
        times, n_channels = trials.times - timing.pulse, len(trials.names)
        gap_end = find_gap_end(trials.average, times)
        can_rereference = n_channels >= ENOUGH_CHANNELS
        bins, baseline = layout(times, timing, gap_end)
        size = noise_bin_size(trials.sfreq)

        def reduce(block: Array) -> tuple[Array, Array, Array]:
            quiet = bin_means(block[..., baseline], size)
            if can_rereference:
                with np.errstate(invalid="ignore"):
                    quiet -= quiet.mean(axis=1, keepdims=True)
            return bins.means(block), quiet, slow_means(block, trials.sfreq)

        values, quiet, slow = trials.gather(reduce)
        trials.datasets[0].check_finite(values, trials.datasets[0].rows(trials.names))
        blind = np.empty((n_channels, 0))
        if can_rereference:
            disturbed = (times > timing.first - PULSE_LEAD) & (times < MUSCLE_END)
            blind = ignored_directions(find_eyes(slow, disturbed, trials), n_channels)
        screened = Screened.of(values, bins.centres, blind)
        quiet = screened.without_faults(quiet)
        return cls(
            trials.info,
            timing,
            trials.times,
            trials.average,
            gap_end,
            bins,
            values,
            blind,
            screened,
            noise_of(quiet, trials.sfreq / size),
            variances_about_line(quiet.mean(axis=0)),
        )

    def plus(self, response: Array) -> "BinnedTrials":
        """Add a response (channels, samples) to each trial. It leaves noise and eyes the same."""
        values = self.values + self.bins.means(response)
        screened = Screened.of(values, self.bins.centres, self.blind)
        return replace(self, average=self.average + response, values=values, screened=screened)


def layout(times: Array, timing: Timing, gap_end: int | None) -> tuple[Bins, slice]:
    """Return the bins, and the samples that show the noise."""
    after = times > min(timing.window[0], _PULSE_LENGTH) + SAME_TIME
    lead = PULSE_LEAD
    if gap_end is not None:
        # A gap may begin as long before the pulse as it ends after it.
        after = times >= max(times[gap_end], _EARLIEST_RESUME)
        lead = max(times[gap_end], PULSE_LEAD)
    after &= times <= timing.window[1] + SAME_TIME
    check_enough_samples(int(after.sum()), "The window has")
    before = (times < timing.first - lead - SAME_TIME) & (times >= timing.first - _LONGEST_BASELINE)
    baseline = np.flatnonzero(before)
    if len(baseline) * (times[1] - times[0]) < SHORTEST_BASELINE or len(baseline) < _LEAST_SAMPLES:
        baseline = np.flatnonzero(after)[int(after.sum()) // 2 :]
    return growing_bins(times, before, after), slice(baseline[0], baseline[-1] + 1)


def noise_bin_size(sfreq: float) -> int:
    """Return how many samples are averaged before the noise is measured."""
    return max(round(sfreq / _NOISE_SFREQ), 1)


def from_level(binned: Array, centres: Array) -> Array:
    """Subtract the level just before the pulse or, with no such time, at the end."""
    before = centres[centres < 0]
    near = (centres < 0) & (centres > before[-1] - _LEVEL_SECONDS) if len(before) else [-1]
    return binned - binned[..., near].mean(axis=-1, keepdims=True)


def unit_of(values: Array) -> float:
    """Return a size that makes a typical value 1."""
    return float(np.median(np.abs(values)) or np.abs(values).max() or 1.0)


def noise_of(quiet: Array, sfreq: float) -> Noise:
    """Return the noise of the average of (trials, channels, samples)."""
    if len(quiet) == 1:
        return Noise.of(quiet, sfreq, 1)
    average = quiet.mean(axis=0, keepdims=True)
    varying, locked = Noise.of(quiet, sfreq, len(quiet) - 1, average), Noise.of(average, sfreq, 1)
    # Interference that is the same in each trial shows in the average alone.
    shares = _LOCKED_SHARE * (varying.lengths < _LOCKED_UP_TO)[:, None, None]
    return replace(varying, changes=(1 - shares) * varying.changes + shares * locked.changes)


def variances_about_line(baseline: Array) -> Array:
    """Return each channel's variance without its drift, which is a part of the decay model.

    Detrending tilts the baseline of a lasting decay, so the drift grows with the decay itself.
    """
    return detrend(baseline).var(axis=1)


def unlike_decays(deviations: Array, centres: Array) -> Array:
    """Return what of the trials' deviations no change of a decay's size could cause."""
    later = centres > MUSCLE_END
    waves = deviations[..., :0]
    if later.sum() > _LEAST_SAMPLES:
        waves = without_decays(deviations[..., later], centres[later])
    return np.concatenate([deviations[..., centres < 0], waves], axis=-1)


def repair(deviations: Array, screen: Screen, chosen: Sequence[list[int] | None]) -> None:
    """Replace the chosen channels of each trial, in place, by what the others predict."""
    for trial, channels in zip(deviations, chosen):
        if channels:
            trial[channels] -= screen.filters(channels) @ trial
