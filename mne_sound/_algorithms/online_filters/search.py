"""Recognising an online filter in the average, by what it has made of the pulse."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.fft import dct
from scipy.optimize import minimize, minimize_scalar

from ..._types import Array, Pair
from ..linalg import add_to_diagonal, median_variance, orthonormalize, second_moment, whitener
from ..times import MUSCLE_END, MUSCLE_PEAK_END, MUSCLE_TAIL_END, PULSE_MARGIN, in_windows
from ..trends import bin_means
from .forms import HIGHPASS, LEAD, NOTCH, OnlineFilter

_GRIDS, _HARMONICS = (50.0, 60.0), (1, 2, 3)
#: The search begins with this width of a notch and this corner of a high-pass, in Hz.
_USUAL_WIDTH, _USUAL_CORNER = 2.0, 0.3
#: The orders, and the widths and corners in Hz, that are tried.
_ORDERS, _WIDTHS, _CORNERS = (1, 2, 3, 4), np.geomspace(0.2, 15, 11), np.geomspace(0.01, 6, 10)
#: No brain response reaches this within 15 ms, in V. Without such an artifact, nothing rings.
_LEAST_PULSE = 1e-4
#: A filter's artifact is compared with the data until this time in s, at about this rate in Hz,
#: and only if that gives so many samples.
_COMPARED_UNTIL, _RATE, _LEAST_SAMPLES = 0.65, 600.0, 50
#: The share of their power that it must explain. A high-pass competes with the response.
_NOTCH_EXPLAINS, _HIGHPASS_EXPLAINS, _STATED_EXPLAINS = 0.5, 0.15, 0.05
#: In its own topographies, a high-pass that no header names must explain this share.
_ALONG_ARTIFACT = 0.8
#: It is no online filter's if it has this share of its size as far before the pulse, in s.
_MIRRORED, _MIRROR_WINDOW = 0.5, (MUSCLE_TAIL_END, 0.15)
#: The header's corner counts unless another explains this much more.
_BETTER_THAN_STATED = 0.25
#: A lower order is preferred if it leaves at most so many times the least residual.
_NEARLY_AS_GOOD = 1.2
#: A polynomial of this degree follows the tail of a high-pass, and not the response.
_SLOW_DEGREE = 4
#: An electrode's decay falls about as this power of time.
_DECAY_POWER = -1.5
#: A channel has a decay if it falls so many times as much as most do between these times, in s.
_LARGE_FALL, _DECAY_WINDOWS = 4.0, ((MUSCLE_PEAK_END, MUSCLE_END), (MUSCLE_TAIL_END, 0.08))
#: The search uses so many topographies of the artifact.
_N_TOPOGRAPHIES = 4
#: The channels' own noise, as a share of the median variance of the baseline.
_RIDGE = 0.1
#: Ringing is told from the waves that are this much slower, in Hz.
_APART = 20.0
#: An artifact counts from this size in V, and lasts until it is half that.
LEAST_ARTIFACT = 1e-6
#: Windows in s, each with the amplitude in V that no brain response has there at 50 or 60 Hz.
_RINGING = (((0.05, 0.15), 4e-6), ((0.1, 0.4), LEAST_ARTIFACT))
#: Ringing is so many times the noise at these distances in Hz, and so many times the baseline's.
_OVER_NOISE, _RIVALS, _OVER_BASELINE = 4.0, (-27, -20, 20, 27, 34, 41, 68, 75), 3.0


@dataclass(frozen=True)
class Average:
    """An unprocessed average (channels, samples), with the times of its pulses."""

    data: Array
    times: Array
    pulses: Sequence[float]
    sfreq: float

    @property
    def has_pulse(self) -> bool:
        """Whether the artifacts are still there, with a baseline before them and no NaN."""
        first, last = min(self.pulses), max(self.pulses)
        early = self.data[:, in_windows(self.times, [(first - LEAD, last + MUSCLE_PEAK_END)])]
        if self.times[0] > first - LEAD or not early.size or not np.isfinite(self.data).all():
            return False
        return bool(np.ptp(early - early.mean(axis=0), axis=1).max() > _LEAST_PULSE)

    def artifact_of(self, form: OnlineFilter) -> Array:
        """Return what a filter would have added."""
        return form.artifact(self.data, self.times, self.pulses, self.sfreq)

    def extent(self, form: OnlineFilter) -> tuple[Array, Pair]:
        """Return the largest artifact of a filter in each channel, and when it matters."""
        artifact = self.artifact_of(form)
        sizes = np.abs(artifact - artifact.mean(axis=0))[:, self.times > max(self.pulses)]
        lasting = self.times[-sizes.shape[1] :][sizes.max(axis=0) > LEAST_ARTIFACT / 2]
        after_pulse = sizes[:, round(MUSCLE_PEAK_END * self.sfreq) :]
        return after_pulse.max(axis=1, initial=0), (min(self.pulses), lasting.max(initial=0.0))


def find_filters(average: Average, stated_corner: float) -> tuple[list[OnlineFilter], Average]:
    """Return the filters whose artifacts the average shows, and the average without those."""
    found: list[OnlineFilter] = []

    def take_out(form: OnlineFilter | None) -> bool:
        nonlocal average
        if form is None or average.extent(form)[0].max() < LEAST_ARTIFACT:
            return False
        found.append(form)
        average = replace(average, data=average.data - average.artifact_of(form))
        return True

    if not average.has_pulse:
        return found, average
    for line in _GRIDS:
        fundamental, *harmonics = (
            OnlineFilter(NOTCH, line * number, width=_USUAL_WIDTH) for number in _HARMONICS
        )
        if take_out(_fitted_notch(fundamental, average)):
            for guess in harmonics:
                take_out(_fitted_notch(guess, average))
    # The channels without a decay give the truer corner, but may have too little of the tail.
    if not take_out(_fitted_highpass(average, stated_corner, without_decays=True)):
        take_out(_fitted_highpass(average, stated_corner, without_decays=False))
    return found, average


def find_ringing(average: Average) -> tuple[float, Array, Pair] | None:
    """Return the frequency, sizes and times of a line-frequency wave that starts at the pulse."""
    first, last, found = min(average.pulses), max(average.pulses), None
    for (start, stop), least in _RINGING:
        baseline = first - PULSE_MARGIN - (stop - start), first - PULSE_MARGIN
        for line in _GRIDS:
            frequencies = line + np.array([0, *_RIVALS])
            after = _amplitudes(average, (last + start, last + stop), frequencies)
            before = _amplitudes(average, baseline, frequencies)
            worst = after[:, 0].argmax()
            noise = np.sqrt(np.mean(after[worst, 1:] ** 2))
            rivals = np.fmax(_OVER_NOISE * noise, _OVER_BASELINE * before[worst, 0])
            if after[worst, 0] > max(least, rivals) and (
                found is None or found[2][1] < last + stop or after[worst, 0] > found[1].max()
            ):
                found = line, after[:, 0], (first, last + stop)
    return found


def _amplitudes(average: Average, window: Pair, frequencies: Array) -> Array:
    """Return (channels, frequencies); NaN if too little of the window is there."""
    inside = in_windows(average.times, [window])
    if inside.sum() < 0.3 * (window[1] - window[0]) * average.sfreq:
        return np.full((len(average.data), len(frequencies)), np.nan)
    data, times = average.data[:, inside], average.times[inside]
    slow = orthonormalize(legvander(np.linspace(-1, 1, len(times)), 3))
    data = data - data.mean(axis=0)
    taper = np.hanning(len(times))
    waves = taper[:, None] * np.exp(2j * np.pi * np.outer(times, frequencies))
    return 2 * np.abs((data - data @ slow @ slow.T) @ waves) / taper.sum()


def _fitted_notch(guess: OnlineFilter, average: Average) -> OnlineFilter | None:
    """Return the notch near the guess that explains the average, if there is one."""
    whole = _Comparison.of(guess, average)
    few = whole and whole.candidate(guess, _NOTCH_EXPLAINS)
    if whole is None or few is None:
        return None
    best = few.simplest([few.best_of(replace(guess, order=one)) for one in _ORDERS])
    return few.tuned(best) if whole.residual(best) < 1 - _NOTCH_EXPLAINS else None


def _fitted_highpass(
    average: Average, stated_corner: float, without_decays: bool
) -> OnlineFilter | None:
    """Return the high-pass that explains the average, with the stated corner if that will do."""
    guess = OnlineFilter(HIGHPASS, stated_corner or _USUAL_CORNER)
    needed = _STATED_EXPLAINS if stated_corner else _HIGHPASS_EXPLAINS
    whole = _Comparison.of(guess, average, without_decays)
    few = whole and whole.candidate(guess, needed)
    if whole is None or few is None:
        return None
    best = few.simplest([few.best_of(replace(guess, order=one)) for one in _ORDERS[:2]])
    left = whole.residual(best)
    if stated_corner:
        stated = few.simplest([replace(guess, order=one) for one in _ORDERS])
        if whole.residual(stated) < min(1 - needed, left + _BETTER_THAN_STATED):
            return stated
    # A faster tail is the muscle artifact's own.
    is_slow = best.frequency < _CORNERS[-2]
    is_close = whole.along(best, 1).residual(best) < 1 - _ALONG_ARTIFACT
    return best if is_slow and is_close and left < 1 - _HIGHPASS_EXPLAINS else None


@dataclass(frozen=True)
class _Comparison:
    """A whitened average, and the part of it that a filter's artifact must explain."""

    average: Average
    compared: Array
    bin_size: int
    #: Marks the cosine transform's frequencies that are compared.
    band: Array
    #: What decays, drifts and lasting line noise add to those, in orthonormal columns.
    others: Array
    #: The time before the first pulse, which the average has lost.
    baseline: Average

    @classmethod
    def of(
        cls, guess: OnlineFilter, average: Average, without_decays: bool = False
    ) -> "_Comparison | None":
        first, last = min(average.pulses), max(average.pulses)
        size = max(int(average.sfreq // _RATE), 1)
        needed = in_windows(average.times, [(first - 2 * LEAD, last + _COMPARED_UNTIL)])
        times = average.times[needed]
        compared = times > last + MUSCLE_TAIL_END
        since = bin_means(times[compared] - last, size)
        if len(since) < _LEAST_SAMPLES or guess.frequency + _APART >= average.sfreq / size / 2:
            return None
        data = average.data - average.data.mean(axis=0)
        baseline = bin_means(data[:, average.times < first - PULSE_MARGIN], size)
        level = baseline.mean(axis=1, keepdims=True)
        data = data - level
        covariance = second_moment(baseline - level)
        frequencies = np.arange(len(since)) * average.sfreq / size / len(since) / 2
        if guess.kind == NOTCH:
            band = np.abs(frequencies - guess.frequency) < _APART
            phases = 2 * np.pi * guess.frequency * since
            others = [since**_DECAY_POWER, since, since**2, np.cos(phases), np.sin(phases)]
        else:
            # A decay cannot pass for the tail, which has the other sign than what went in.
            band, others = frequencies < _APART, []
            # The response's waves show its topographies, which then count for little.
            slow = orthonormalize(legvander(np.linspace(-1, 1, len(since)), _SLOW_DEGREE))
            response = bin_means(data[:, needed][:, compared], size)
            covariance += second_moment(response - response @ slow @ slow.T)
            if without_decays:
                covariance += _of_decays(data, average.times - last)
        if noise := _RIDGE * median_variance(covariance):
            data = whitener(add_to_diagonal(covariance, noise)) @ data
        in_band = [_in_band(one / np.linalg.norm(one), band) for one in others]
        basis = np.linalg.qr(np.reshape(in_band, (len(others), band.sum())).T)[0]
        before = average.times < first - PULSE_MARGIN
        near = replace(average, data=data[:, needed], times=times)
        earlier = replace(average, data=data[:, before], times=average.times[before])
        return cls(near, compared, size, band, basis, earlier)

    def view(self, data: Array) -> Array:
        seen = _in_band(bin_means(data[:, self.compared], self.bin_size), self.band)
        return seen - seen @ self.others @ self.others.T

    def along(self, form: OnlineFilter, count: int) -> "_Comparison":
        """Keep the main topographies of a filter's artifact."""
        artifact = self.view(self.average.artifact_of(form))
        rows = np.linalg.eigh(artifact @ artifact.T)[1][:, -count:].T
        near, earlier = (
            replace(one, data=rows @ one.data) for one in (self.average, self.baseline)
        )
        return replace(self, average=near, baseline=earlier)

    def candidate(self, guess: OnlineFilter, needed: float) -> "_Comparison | None":
        """Return a quicker comparison; None if no filter like the guess can explain enough."""
        few = self.along(guess, _N_TOPOGRAPHIES)
        powers = [np.sum(self.view(one.average.data) ** 2) for one in (few, self)]
        is_possible = powers[0] > needed * powers[1] and not self.along(guess, 1).is_mirrored(guess)
        return few if is_possible else None

    def is_mirrored(self, form: OnlineFilter) -> bool:
        """Tell whether the artifact precedes the pulse too, as if the filter also ran backwards."""
        first, last = min(self.average.pulses), max(self.average.pulses)
        frequency = form.frequency if form.kind == NOTCH else 0.0
        sizes = []
        for part, lags in (
            (self.baseline, first - self.baseline.times),
            (self.average, self.average.times - last),
        ):
            inside = in_windows(lags, [_MIRROR_WINDOW])
            wave = np.exp(2j * np.pi * frequency * lags[inside])
            sizes.append(part.data[0, inside] @ wave / max(len(wave), 1))
        is_alike = form.kind == NOTCH or (sizes[0] * sizes[1]).real > 0
        return bool(is_alike and abs(sizes[0]) > _MIRRORED * abs(sizes[1]))

    def simplest(self, forms: list[OnlineFilter]) -> OnlineFilter:
        """Return the first filter that is nearly as good as the best."""
        residuals = np.array([self.residual(one) for one in forms])
        return forms[int(np.argmax(residuals <= _NEARLY_AS_GOOD * residuals.min()))]

    def residual(self, form: OnlineFilter) -> float:
        """Return the share of the power that a filter leaves unexplained."""
        data = self.average.data
        left = self.view(data - self.average.artifact_of(form))
        return float(np.sum(left**2) / np.sum(self.view(data) ** 2))

    def best_of(self, form: OnlineFilter) -> OnlineFilter:
        """Return the filter with the best width or corner."""
        name, values = ("width", _WIDTHS) if form.kind == NOTCH else ("frequency", _CORNERS)

        def with_value(value: float) -> OnlineFilter:
            return replace(form, **{name: float(value)})  # type: ignore[arg-type]

        at = int(np.argmin([self.residual(with_value(one)) for one in values]))
        bounds = values[max(at - 1, 0)], values[min(at + 1, len(values) - 1)]
        found = minimize_scalar(
            lambda value: self.residual(with_value(value)),
            bounds=bounds,
            options={"xatol": 0.01 * values[at]},
        )
        return with_value(found.x)

    def tuned(self, notch: OnlineFilter) -> OnlineFilter:
        """Adjust a notch's width and centre together: an analogue one is never exact."""

        def moved(by: Array) -> OnlineFilter:
            centre, width = notch.frequency + notch.width * by[0], notch.width * np.exp(by[1])
            return replace(notch, frequency=float(centre), width=float(width))

        options = {"initial_simplex": [[0, 0], [0.02, 0], [0, 0.02]], "xatol": 2e-4, "fatol": 1}
        found = minimize(
            lambda by: self.residual(moved(by)),
            [0.0, 0.0],
            method="Nelder-Mead",
            bounds=[(-0.5, 0.5)] * 2,
            options=options,
        )
        return moved(found.x)


def _of_decays(data: Array, since: Array) -> Array:
    """Return a covariance in which the channels with a decay, which hides a tail, are noisy."""
    early, late = (data[:, in_windows(since, [one])].mean(axis=1) for one in _DECAY_WINDOWS)
    falls = early - late
    falls = np.abs(falls - np.median(falls))
    sizes = np.where(falls > _LARGE_FALL * np.median(falls), falls, 0.0)
    in_average_reference = np.eye(len(sizes)) - 1 / len(sizes)
    return in_average_reference * sizes**2 @ in_average_reference


def _in_band(data: Array, band: Array) -> Array:
    return dct(data, norm="ortho")[..., band]
