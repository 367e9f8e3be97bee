"""Fitting the decays after one pulse of the trials, and reading them from other trials."""

from dataclasses import dataclass, replace

import numpy as np

from .._algorithms.background import Noise, typical
from .._algorithms.bins import Bins, growing_bins
from .._algorithms.decay import Average, DecayModel, DecayReader, learn_decays
from .._algorithms.decay_shapes import without_decays
from .._algorithms.gaps import find_gap_end
from .._algorithms.linalg import orthonormalize, precision, project_covariance, second_moment
from .._algorithms.medians import median_of, trial_medians
from .._algorithms.resampling import interpolated
from .._algorithms.transients import Screen, calm_covariance, make_screen, robust_mean
from .._algorithms.trends import bin_means
from .._containers.fit_data import check_enough_samples
from .._containers.pooled import PooledTrials
from .._types import Array, Pair
from ..head.sphere import SphereHead
from .eye_patterns import blind_spots, find_eyes, slow_means
from .locked import ENOUGH_CHANNELS

#: An unfilled pulse reaches from this long before its time to this long after, in s.
PULSE_LEAD = 0.002
_PULSE_LENGTH = 0.005
#: How much of the time before the pulse is used, and the least that shows the noise, in s.
_LONGEST_BASELINE = 1.0
SHORTEST_BASELINE = 0.02
_LEVEL_SECONDS = 0.1
#: Single trials are screened for faulty electrodes from this time on, if there are enough.
_AFTER_TWITCH = 0.03
_SCREENED_TRIALS = 8
_FAULT_THRESHOLD = 4.0
#: The variance of the trials about their average, as a share of the average's power.
_VARIATION = 0.1
#: The reference may hold a twitch, which no pattern can take from a single course.
_TWITCH_IN_REFERENCE = 10.0
#: A decay is at most so many times the data at times within these factors, plus so many
#: times the noise.
_MOST_OVER_DATA = 1.3
_NEAR = (0.8, 1.6)
_MOST_OVER_NOISE = 8.0
#: The weight of the average's own baseline in the noise, up to this length of time in s.
_LOCKED_SHARE = 0.2
_LOCKED_UP_TO = 0.03
#: No decay counts that is small beside this share of the response.
_RESPONSE_SHARE = 0.5


@dataclass(frozen=True)
class Timing:
    """Where a fit lies in a trial. All times are in s from its own pulse."""

    pulse: float
    #: The time of the trial's first pulse; 0 unless this is a later one.
    first: float
    window: Pair


@dataclass(frozen=True)
class DecayFit:
    """All that is needed to read the decays after one pulse from a trial."""

    pulse: float
    model: DecayModel
    #: The unit in which the model works.
    unit: float
    #: The first true sample after a filled gap, in s from the pulse; None with no gap.
    gap_end: float | None
    #: The robust average in the model's bins, and the weights of its decays.
    template: Array
    #: How the trials vary about it, and a calm channel's score; None if too few to screen.
    variation: Array | None
    usual: float
    #: The reference and the eyes, in columns, which the screening ignores.
    blind: Array
    #: What a decay is compared with in each channel.
    noise: Array

    def reader(self, times: Array, channels: Array) -> DecayReader:
        """Return the model's linear map for trials at ``times`` from the trial's zero."""
        bins = Bins.between(self.model.edges, times - self.pulse)
        check_enough_samples(int((bins.centres > 0).sum()), "After the pulse, the trials hold", 4)
        return self.model.reader(times - self.pulse, channels)

    def weights(self, reader: DecayReader, binned: Array, channels: Array, tails: bool) -> Array:
        """Return the weights of the smooth curves in (trials, marked channels, bins)."""
        centres = reader.bins.centres
        binned = _from_level(binned, centres) / self.unit
        if self.variation is not None:
            fitted = self.model.edges.mean(axis=1)
            template = interpolated(self.template[channels], fitted, centres)
            ignored = self.blind[channels]
            inverse = precision(self.variation[np.ix_(channels, channels)], ignored)
            screen, deviations = Screen(inverse, self.usual, _FAULT_THRESHOLD), binned - template
            _repair(deviations, screen, screen.choose(_unlike_decays(deviations, centres)))
            binned = template + deviations
        return self.unit * reader.weights(binned, tails)

    def average_weights(self, reader: DecayReader, tails: bool) -> Array:
        """Return the weights of the smooth curves in the fitted average."""
        return self.unit * reader.weights(self.template[None], tails)[0]


def supported_shares(fit: DecayFit, weights: Array) -> Array:
    """Return the share of each channel's decay that the average bears out.

    A decay may exceed the data a little, where the response has the other sign. One that is
    far larger only cancels another part of the model.
    """
    centres = fit.model.edges.mean(axis=1)
    after = centres > 0
    times, decays = centres[after], weights @ fit.model.shapes.smooth(centres[after])
    if fit.model.background.ignored.shape[1]:
        decays -= decays.mean(axis=0)
    is_near = (times > _NEAR[0] * times[:, None]) & (times < _NEAR[1] * times[:, None])
    # A twitch's tail is drawn back to the start, under the twitch.
    is_near |= np.outer(times < _AFTER_TWITCH / 2, times < _AFTER_TWITCH)
    shown = fit.unit * (np.abs(fit.template[:, after])[:, None] * is_near).max(axis=2)
    allowed = _MOST_OVER_DATA * shown + _MOST_OVER_NOISE * fit.noise[:, None]
    return (allowed / np.maximum(np.abs(decays), allowed)).min(axis=1)


def fit_decays(trials: PooledTrials, timing: Timing) -> DecayFit:
    """Learn the decays of all channels after one pulse."""
    times, n_channels = trials.times - timing.pulse, len(trials.names)
    gap_end = find_gap_end(trials.average, times)
    bins, calm = _layout(times, timing, gap_end)
    disturbed = (times > timing.first - PULSE_LEAD) & (times < _AFTER_TWITCH)
    size = max(round(trials.sfreq / 1000), 1)
    parts = trials.map(
        lambda block: (
            bins.means(block),
            bin_means(block[..., calm], size),
            slow_means(block, trials.sfreq),
        )
    )
    binned, quiet, slow = (np.concatenate(part) for part in zip(*parts))
    del parts
    trials.datasets[0].check_finite(binned, trials.datasets[0].rows(trials.names))
    blind = np.empty((n_channels, 0))
    if n_channels >= ENOUGH_CHANNELS:
        blind = blind_spots(find_eyes(slow, disturbed, trials), n_channels)
        binned -= binned.mean(axis=1, keepdims=True)
        quiet -= quiet.mean(axis=1, keepdims=True)
    binned = _from_level(binned, bins.centres)
    unit = _unit_of(binned.mean(axis=0))
    binned /= unit
    quiet /= unit
    template, variation, usual, quiet = _robust_average(binned, quiet, bins.centres, blind)
    average = Average(
        template,
        bins,
        times,
        _noise_of(quiet, trials.sfreq / size),
        orthonormalize(blind[:, :1]),
        blind[:, 1:],
        _head_covariance(trials),
        timing.window[0],
        timing.first == 0,
    )
    return _learned(average, timing.pulse, unit, quiet, gap_end, variation, usual)


def fit_common_decay(
    trials: PooledTrials, timing: Timing, found: DecayFit, removed: Array
) -> DecayFit:
    """Learn what the mean over channels holds once ``removed`` is gone: the reference's decay."""
    times = trials.times - timing.pulse
    gap_end = None if found.gap_end is None else int(np.abs(times - found.gap_end).argmin())
    bins, calm = _layout(times, timing, gap_end)
    course = trials.average.mean(axis=0, keepdims=True) - removed
    values = _from_level(bins.means(course), bins.centres)
    unit, size = _unit_of(values), max(round(trials.sfreq / 1000), 1)
    quiet = bin_means(course[None, :, calm], size) / unit
    noise, nothing = _noise_of(quiet, trials.sfreq / size), np.empty((1, 0))
    average = Average(
        values / unit,
        bins,
        times,
        noise,
        nothing,
        nothing,
        None,
        timing.window[0],
        timing.first == 0,
        least_level=_level(found.model, found.blind) * (found.unit / unit) ** 2,
        elsewhere=_TWITCH_IN_REFERENCE * np.abs(found.template).max(axis=0) * found.unit / unit,
    )
    return _learned(average, timing.pulse, unit, quiet, gap_end, None, 0.0)


def _learned(
    average: Average,
    pulse: float,
    unit: float,
    quiet: Array,
    gap_end: int | None,
    variation: Array | None,
    usual: float,
) -> DecayFit:
    model, blind = learn_decays(average), np.hstack([average.ignored, average.eyes])
    noise = quiet.mean(axis=0).var(axis=1)
    noise = unit * np.sqrt(np.maximum(noise, _RESPONSE_SHARE**2 * _level(model, blind)))
    edge = None if gap_end is None else float(average.times[gap_end])
    return DecayFit(pulse, model, unit, edge, average.values, variation, usual, blind, noise)


def _level(model: DecayModel, blind: Array) -> float:
    """Return the response's variance in a typical channel."""
    return typical(project_covariance(orthonormalize(blind), model.background.response))


def _layout(times: Array, timing: Timing, gap_end: int | None) -> tuple[Bins, slice]:
    """Return the bins, and the samples that show the noise."""
    after = times > min(timing.window[0], _PULSE_LENGTH) + 1e-9
    lead = PULSE_LEAD
    if gap_end is not None:
        # A fill may begin as long before the pulse as it ends after it.
        after, lead = times >= max(times[gap_end], 1e-4), max(times[gap_end], PULSE_LEAD)
    after &= times <= timing.window[1] + 1e-9
    check_enough_samples(int(after.sum()), "The window holds")
    before = (times < timing.first - lead - 1e-9) & (times >= timing.first - _LONGEST_BASELINE)
    calm = np.flatnonzero(before)
    if len(calm) * (times[1] - times[0]) < SHORTEST_BASELINE or len(calm) < 8:
        calm = np.flatnonzero(after)[int(after.sum()) // 2 :]
    return growing_bins(times, before, after), slice(calm[0], calm[-1] + 1)


def _from_level(binned: Array, centres: Array) -> Array:
    """Subtract the level just before the pulse or, with no such time, at the end."""
    before = centres[centres < 0]
    near = (centres < 0) & (centres > before[-1] - _LEVEL_SECONDS) if len(before) else [-1]
    return binned - binned[..., near].mean(axis=-1, keepdims=True)


def _unit_of(values: Array) -> float:
    return float(np.median(np.abs(values)) or np.abs(values).max() or 1.0)


def _noise_of(quiet: Array, sfreq: float) -> Noise:
    if len(quiet) == 1:
        return Noise.of(quiet, sfreq, 1)
    average = quiet.mean(axis=0, keepdims=True)
    varying, locked = Noise.of(quiet - average, sfreq, len(quiet) - 1), Noise.of(average, sfreq, 1)
    # Interference that is the same in each trial shows in the average alone.
    shares = _LOCKED_SHARE * (varying.lengths < _LOCKED_UP_TO)[:, None, None]
    return replace(varying, changes=(1 - shares) * varying.changes + shares * locked.changes)


def _robust_average(
    binned: Array, quiet: Array, centres: Array, ignored: Array
) -> tuple[Array, Array | None, float, Array]:
    """Average with no faulty electrode and no movement, and take both from ``quiet`` too."""
    if len(binned) < _SCREENED_TRIALS or not ignored.shape[1]:
        return binned.mean(axis=0), None, 0.0, quiet
    median = trial_medians(binned)
    deviations = binned - median
    pieces = _unlike_decays(deviations, centres)
    if pieces.shape[-1] < 16 or median_of(np.abs(pieces)) < 1e-6:
        return binned.mean(axis=0), None, 0.0, quiet
    variation = calm_covariance(pieces, min(np.ptp(centres), 0.5))
    variation += _VARIATION * second_moment(median[:, centres > 0])
    screen = make_screen(variation, ignored, pieces, _FAULT_THRESHOLD)
    chosen = screen.choose(pieces)
    template = median + robust_mean(deviations, screen, chosen)
    level = quiet.mean(axis=2, keepdims=True)
    quiet -= level
    _repair(quiet, screen, chosen)
    is_still = np.array([channels is not None for channels in chosen])
    if is_still.any() and not is_still.all():
        quiet = quiet[is_still]
    return template, variation, screen.usual, quiet


def _unlike_decays(deviations: Array, centres: Array) -> Array:
    """Return what of the trials' deviations no change of a decay's size could cause."""
    later = centres > _AFTER_TWITCH
    waves = deviations[..., :0]
    if later.sum() > 8:
        waves = without_decays(deviations[..., later], centres[later])
    return np.concatenate([deviations[..., centres < 0], waves], axis=-1)


def _repair(deviations: Array, screen: Screen, chosen: list[list[int] | None]) -> None:
    for trial, channels in zip(deviations, chosen):
        if channels:
            trial[channels] -= screen.filters(channels) @ trial


def _head_covariance(trials: PooledTrials) -> Array | None:
    if len(trials.names) < ENOUGH_CHANNELS:
        return None
    try:
        return SphereHead().covariance(trials.info)
    except ValueError:
        # Without usable positions, the ongoing EEG alone says how channels covary.
        return None
