"""Fitting the decays after one pulse of the trials, and reading them from other trials."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from ..._algorithms.artifacts.transients import Screen
from ..._algorithms.decay.bins import Bins
from ..._algorithms.decay.model import Average, DecayModel, DecayReader, learn_decays
from ..._algorithms.gaps import LATEST_GAP_END
from ..._algorithms.linalg import (
    add_to_diagonal,
    median_variance,
    orthonormalize,
    precision,
    project_covariance,
)
from ..._algorithms.resampling import interpolated
from ..._algorithms.times import MUSCLE_END, MUSCLE_LARGE_END, RESPONSE_END
from ..._algorithms.trends import bin_means
from ..._containers.fit_data import check_enough_samples
from ..._types import Array
from ...head.sphere import SphereHead
from ..base import ENOUGH_CHANNELS
from .trials import (
    FAULT_THRESHOLD,
    SAME_TIME,
    BinnedTrials,
    Timing,
    from_level,
    layout,
    noise_bin_size,
    noise_of,
    repair,
    unit_of,
    unlike_decays,
    variances_about_line,
)

#: The reference may contain this many times the largest channel as muscle artifact, which no
#: topography can separate from a single time course.
_MUSCLE_IN_REFERENCE = 10.0
#: A decay is at most so many times the data at times within these factors, plus so many
#: times the noise.
_MOST_OVER_DATA = 1.3
_NEAR = (0.8, 1.6)
_MOST_OVER_NOISE = 8.0
#: No decay counts that is small beside this share of the response.
_RESPONSE_SHARE = 0.5
#: A signal before the fit that is so many times the decays is the pulse artifact, so no gap.
_PULSE_OVER_DECAY = 2.0
#: An amplifier's filter delays the start of a decay by up to this time, in s.
_PULSE_DELAY = 0.002
#: A trial needs so many bins after the pulse for its decays to be read.
_LEAST_BINS = 4
#: A decay's peak is looked for at so many times.
_N_PEAK_TIMES = 50
#: Decays are reported as sums of so many exponentials, with time constants in this range, in s.
#: None is under the first fitted time over the factor, or the fit would not see it.
_N_CONSTANTS = 24
_TIME_CONSTANTS = (0.002, 20.0)
_FASTEST_FACTOR = 1.5
#: Neighbouring exponentials are nearly the same, so their fit drops singular values under this.
_EXPONENTIAL_CUTOFF = 1e-4


@dataclass(frozen=True)
class DecayFit:
    """All that is needed to read the decays after one pulse from a trial."""

    pulse: float
    model: DecayModel
    #: The unit in which the model works.
    unit: float
    #: The first measured sample after an interpolated gap, in s from the pulse; None with no gap.
    gap_end: float | None
    #: The robust average in the model's bins, and the weights of its decays.
    template: Array
    #: How the trials vary about it, and a clean channel's score; None if too few to screen.
    variation: Array | None
    usual: float
    #: The reference and the ocular topographies, in columns, which the screening ignores.
    blind: Array
    #: What a decay is compared with in each channel.
    noise: Array

    def reader(self, times: Array, channels: Array) -> DecayReader:
        """Return the model's linear map for trials at ``times`` from the trial's zero."""
        bins = Bins.between(self.model.edges, times - self.pulse)
        n_after = int((bins.centres > 0).sum())
        check_enough_samples(n_after, "After the pulse, the trials contain", _LEAST_BINS)
        return self.model.reader(times - self.pulse, channels)

    def weights(self, reader: DecayReader, binned: Array, channels: Array, tails: bool) -> Array:
        """Return the weights of the smooth curves in (trials, marked channels, bins)."""
        centres = reader.bins.centres
        binned = from_level(binned, centres) / self.unit
        if self.variation is not None:
            fitted = self.model.edges.mean(axis=1)
            template = interpolated(self.template[channels], fitted, centres)
            ignored = self.blind[channels]
            inverse = precision(self.variation[np.ix_(channels, channels)], ignored)
            screen, deviations = Screen(inverse, self.usual, FAULT_THRESHOLD), binned - template
            repair(deviations, screen, screen.choose(unlike_decays(deviations, centres)))
            binned = template + deviations
        return self.unit * reader.weights(binned, tails)

    def average_weights(self, reader: DecayReader, tails: bool) -> Array:
        """Return the weights of the smooth curves in the fitted average."""
        return self.unit * reader.weights(self.template[None], tails)[0]

    def curves(self, times: Array, until: float, drift: bool) -> Array:
        """Return the smooth curves where they are subtracted, and zero elsewhere."""
        lags = times - self.pulse
        curves = self.model.shapes.smooth(lags)
        curves[:-1] *= (lags > (self.gap_end or 0.0) - SAME_TIME) & (lags < until - SAME_TIME)
        # The last curve is the line through the whole trial, which only the last pulse subtracts.
        if not (drift and np.isinf(until)):
            curves[-1] = 0.0
        return curves

    def over_noise(self, weights: Array, timing: Timing) -> Array:
        """Return each channel's largest decay over its noise."""
        start = self._judged_from(timing)
        if self.model.patterns.size:
            # The weakest parts of a muscle artifact have no topography, and pass for brief decays.
            start = max(start, MUSCLE_LARGE_END)
        return np.abs(self._decays_between(weights, start, np.inf)).max(axis=1) / self.noise

    def strength(self, weights: Array, timing: Timing) -> float:
        """Return the largest decay that no response explains, over its noise.

        A wave that the model has mistaken for a decay is in the neighbouring channels too. So only
        that part of a channel's decay counts which the others do not predict.
        """
        decays = self._decays_between(weights, self._judged_from(timing), RESPONSE_END)
        response = self.unit**2 * _response(self.model, self.blind)
        # The others predict a focal response badly, the more so the larger it is.
        own = np.maximum(self.noise**2, _RESPONSE_SHARE**2 * response.diagonal())
        inverse = precision(add_to_diagonal(response, own), self.blind)
        return float((np.abs(inverse @ decays).max(axis=1) / np.sqrt(inverse.diagonal())).max())

    def _judged_from(self, timing: Timing) -> float:
        """Return the start of the window or, after a gap, of the data."""
        return max(self.model.shapes.start, timing.window[0] if self.gap_end is None else 0.0)

    def _decays_between(self, weights: Array, start: float, stop: float) -> Array:
        shapes = self.model.shapes
        times = np.geomspace(min(start, shapes.stop), min(stop, shapes.stop), _N_PEAK_TIMES)
        return weights[:, :-1] @ shapes.smooth(times)[:-1]

    def as_exponentials(self, decays: Array, times: Array) -> tuple[Array, Array]:
        """Return time constants, and the amplitudes with which they make up the decays."""
        shapes, lags = self.model.shapes, times - self.pulse
        shortest = max(shapes.start / _FASTEST_FACTOR, _TIME_CONSTANTS[0])
        constants = np.geomspace(shortest, _TIME_CONSTANTS[1], _N_CONSTANTS)
        inside = (lags >= shapes.start) & (lags <= shapes.stop)
        curves = np.exp(-lags[inside] / constants[:, None])
        return constants, decays[:, inside] @ np.linalg.pinv(curves, _EXPONENTIAL_CUTOFF)


def supported_shares(fit: DecayFit, weights: Array) -> Array:
    """Return the share of each channel's decay that the average supports.

    A decay may exceed the data a little, where the response has the other sign. One that is
    far larger only cancels another part of the model.
    """
    centres = fit.model.edges.mean(axis=1)
    after = centres > 0
    times, decays = centres[after], weights @ fit.model.shapes.smooth(centres[after])
    if fit.model.background.ignored.shape[1]:
        decays -= decays.mean(axis=0)
    is_near = (times > _NEAR[0] * times[:, None]) & (times < _NEAR[1] * times[:, None])
    # The muscle artifact's tail is extrapolated back to the start, under its peak.
    is_near |= np.outer(times < MUSCLE_END / 2, times < MUSCLE_END)
    shown = fit.unit * (np.abs(fit.template[:, after])[:, None] * is_near).max(axis=2)
    allowed = _MOST_OVER_DATA * shown + _MOST_OVER_NOISE * fit.noise[:, None]
    return (allowed / np.maximum(np.abs(decays), allowed)).min(axis=1)


def without_spike(trials: BinnedTrials, fit: DecayFit, weights: Array) -> DecayFit:
    """Take the first samples for a gap, up to the last in which the decays would make a new peak.

    That finds a gap which a filter has blurred beyond what ``find_gap_end`` sees.
    """
    lags, start = trials.times - fit.pulse, fit.model.shapes.start
    early = (lags > -SAME_TIME) & (lags < max(start, LATEST_GAP_END) - SAME_TIME)
    binned = trials.bins.means(trials.average)
    level = (binned - from_level(binned, trials.bins.centres))[:, :1]
    recorded = np.nan_to_num(trials.average[:, early] - level)
    decays = weights @ fit.curves(trials.times[early], np.inf, False)
    subtracted, left, given = (
        np.abs(one).max(axis=0) for one in (decays, recorded - decays, recorded)
    )
    before_fit = given[lags[early] < start - SAME_TIME].max(initial=0.0)
    if before_fit > _PULSE_OVER_DECAY * subtracted.max(initial=0.0):
        return fit
    at_pulse = given[lags[early] < _PULSE_DELAY + SAME_TIME].max(initial=0.0)
    is_new_peak = np.minimum(subtracted, left) > np.maximum.accumulate(given).clip(at_pulse)
    if not is_new_peak.any():
        return fit
    after_peak = lags[early][is_new_peak][-1] + 1 / trials.info["sfreq"]
    return replace(fit, gap_end=float(max(start, after_peak)))


def fit_decays(trials: BinnedTrials, tails: bool) -> DecayFit:
    """Learn the decays of all channels after one pulse, and say if ``tails`` are subtracted too."""
    timing, screened = trials.timing, trials.screened
    average = Average(
        screened.template,
        trials.bins,
        trials.times - timing.pulse,
        trials.noise.in_unit(screened.unit),
        orthonormalize(trials.blind[:, :1]),
        trials.blind[:, 1:],
        _head_covariance(trials.info),
        timing.window[0],
        timing.first == 0,
        tails=tails,
    )
    fit = _learned(average, trials, screened.unit, trials.baseline_variances)
    if screened.screen is None:
        return fit
    return replace(fit, variation=screened.variation, usual=screened.screen.usual)


def fit_common_decay(trials: BinnedTrials, found: DecayFit, removed: Array) -> DecayFit:
    """Learn the reference's decay from the mean over channels, once ``removed`` is gone."""
    timing, sfreq = trials.timing, trials.info["sfreq"]
    times = trials.times - timing.pulse
    bins, baseline = layout(times, timing, trials.gap_end)
    time_course = trials.average.mean(axis=0, keepdims=True) - removed
    values = from_level(bins.means(time_course), bins.centres)
    unit, size = unit_of(values), noise_bin_size(sfreq)
    quiet, nothing = bin_means(time_course[None, :, baseline], size), np.empty((1, 0))
    level = median_variance(_response(found.model, found.blind))
    average = Average(
        values / unit,
        bins,
        times,
        noise_of(quiet / unit, sfreq / size),
        nothing,
        nothing,
        None,
        timing.window[0],
        timing.first == 0,
        least_level=level * (found.unit / unit) ** 2,
        elsewhere=_MUSCLE_IN_REFERENCE * np.abs(found.template).max(axis=0) * found.unit / unit,
    )
    return _learned(average, trials, unit, variances_about_line(quiet[0]))


def _learned(
    average: Average, trials: BinnedTrials, unit: float, baseline_variances: Array
) -> DecayFit:
    model, blind = learn_decays(average), np.hstack([average.ignored, average.eyes])
    least = (_RESPONSE_SHARE * unit) ** 2 * median_variance(_response(model, blind))
    noise = np.sqrt(np.maximum(baseline_variances, least))
    edge = None if trials.gap_end is None else float(average.times[trials.gap_end])
    return DecayFit(trials.timing.pulse, model, unit, edge, average.values, None, 0.0, blind, noise)


def _response(model: DecayModel, blind: Array) -> Array:
    """Return the response's covariance, without the reference and the eyes."""
    return project_covariance(orthonormalize(blind), model.background.response)


def _head_covariance(info: mne.Info) -> Array | None:
    if info["nchan"] < ENOUGH_CHANNELS:
        return None
    try:
        return SphereHead().covariance(info)
    except ValueError:
        # Without usable positions, the ongoing EEG alone says how channels covary.
        return None
