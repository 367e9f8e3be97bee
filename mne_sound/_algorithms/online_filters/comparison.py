"""How much of an average a filter's artifact explains."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.fft import dct
from scipy.optimize import minimize, minimize_scalar

from ..._types import Array
from ..linalg import add_to_diagonal, median_variance, orthonormalize, second_moment, whitener
from ..times import MUSCLE_END, MUSCLE_PEAK_END, MUSCLE_TAIL_END, PULSE_MARGIN, in_windows
from ..trends import bin_means
from .average import Average
from .forms import LEAD, NOTCH, OnlineFilter

#: The widths and the corners that are tried, in Hz.
_WIDTHS, CORNERS = np.geomspace(0.2, 15, 11), np.geomspace(0.01, 6, 10)
#: A filter's artifact is compared with the data until this time in s, at about this rate in Hz,
#: and only if that gives so many samples.
_COMPARED_UNTIL, _RATE, _LEAST_SAMPLES = 0.65, 600.0, 50
#: It is no online filter's if it has this share of its size as far before the pulse, in s.
_MIRRORED, _MIRROR_WINDOW = 0.5, (MUSCLE_TAIL_END, 0.15)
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


@dataclass(frozen=True)
class Comparison:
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
    ) -> "Comparison | None":
        """Prepare for filters like the guess; None if the average is too short or too coarse."""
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
        """Return the compared frequencies of the compared times."""
        seen = _in_band(bin_means(data[:, self.compared], self.bin_size), self.band)
        return seen - seen @ self.others @ self.others.T

    def along(self, form: OnlineFilter, count: int) -> "Comparison":
        """Keep the main topographies of a filter's artifact."""
        artifact = self.view(self.average.artifact_of(form))
        rows = np.linalg.eigh(artifact @ artifact.T)[1][:, -count:].T
        near, earlier = (
            replace(one, data=rows @ one.data) for one in (self.average, self.baseline)
        )
        return replace(self, average=near, baseline=earlier)

    def candidate(self, guess: OnlineFilter, needed: float) -> "Comparison | None":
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
        name, values = ("width", _WIDTHS) if form.kind == NOTCH else ("frequency", CORNERS)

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
