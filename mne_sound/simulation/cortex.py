"""One person's cortex: its response to the pulse and its ongoing EEG.

Ranges for which no source is given are judged.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfftfreq
from scipy.linalg import qr

from .._algorithms.sphere import fit_sphere
from .._algorithms.times import EARLY_RESPONSE
from .._types import Array
from .amplifier import Sources, bump
from .anatomy import RADIUS, Anatomy, free_gain, unit, with_unit_peak
from .caps import standard_positions

#: The end of the early response, in s.
EARLY = EARLY_RESPONSE[1]
#: From the crown of a gyrus to the floor of a sulcus, in m under the scalp.
_DEPTHS = (0.015, 0.035)
#: Enough dipoles for a spacing of under 1 cm, and enough patches for ongoing EEG of full rank.
_N_DIPOLES, _N_PATCHES = 1500, 300
#: Area, latency in s, relative width and size: the N15, P30, N45, P60, N100, P180 and N280 of the
#: motor cortex (Panizzolo Terrin 2023), spreading from the site. Each person departs from them.
_DIRECT = (
    ("site", 0.015, 0.2, -0.6),
    ("site", 0.030, 0.18, 1.0),
    ("opposite", 0.032, 0.2, 0.35),
    ("connected", 0.045, 0.13, -0.7),
    ("site", 0.060, 0.15, 0.7),
    ("opposite", 0.075, 0.18, -0.3),
    ("site", 0.105, 0.2, -0.8),
    ("connected", 0.180, 0.18, 0.6),
    ("connected", 0.280, 0.15, -0.3),
)
#: The N100 and P200 of both auditory cortices and of the midline, and a small P50.
_SENSORY = (
    ("FCz", 0.050, 0.15, 0.15),
    ("C5", 0.095, 0.17, -0.5),
    ("C6", 0.095, 0.17, -0.5),
    ("FCz", 0.105, 0.17, -0.9),
    ("Cz", 0.195, 0.17, 1.0),
)
#: As in deep sleep: a positive wave under the coil, then a long negative one.
_SLOW_WAVE = (("site", 0.04, 0.45, 0.6), ("site", 0.2, 0.35, -1.0), ("Fz", 0.45, 0.2, 0.3))
#: Occipital and parietal alpha, and the mu rhythm.
_ALPHA_AREAS = ("O1", "O2", "POz", "P3", "P4", "C3", "C4")
#: The ongoing EEG is flat below the first frequency and negligible above the second, in Hz.
_KNEE, _HIGHEST = 1.0, 250.0


class Cortex:
    """Dipoles in a four-layer head, with a cap and a skull that depart from the ideal."""

    def __init__(self, positions: Array, skull: float, rng: np.random.Generator) -> None:
        fitted = fit_sphere(positions)
        assert fitted is not None
        self.centre = fitted[0] + rng.normal(0, 0.004, 3)
        outward = unit(rng.normal(size=(_N_DIPOLES, 3)))
        outward = outward[outward[:, 2] > -0.4]
        self.places = outward * (RADIUS - rng.uniform(*_DEPTHS, (len(outward), 1)))
        # An uneven skull makes the potentials a tenth larger or smaller over several centimetres.
        ripples, phases = rng.normal(0, 25.0, (3, 8)), rng.uniform(0, 2 * np.pi, 8)
        unevenness = np.exp(0.05 * np.cos(positions @ ripples + phases).sum(axis=1))
        electrodes = RADIUS * unit(positions + rng.normal(0, 0.003, positions.shape) - self.centre)
        self.gain = unevenness[:, None, None] * free_gain(electrodes, self.places, skull)
        background = [self.patch(self.centre + place, rng) for place in self.places[:_N_PATCHES]]
        self.head = Anatomy(positions, np.array(background).T, {})

    def patch(self, under: Array, rng: np.random.Generator) -> Array:
        """Return the topography of a patch of cortex near a place, with a peak of 1."""
        outward = unit((under - self.centre + rng.normal(0, 0.008, 3))[None])[0]
        middle = outward * (RADIUS - rng.uniform(*_DEPTHS))
        distances = np.linalg.norm(self.places - middle, axis=1)
        weights = np.exp(-0.5 * (distances / rng.uniform(0.005, 0.015)) ** 2)
        # Folding tilts the net current away from the radial, by about 40 degrees.
        return with_unit_peak(weights @ self.gain @ (outward + rng.normal(0, 0.6, 3)))

    def direct(
        self, site: str, frequency: float, times: Array, n_trials: int, rng: np.random.Generator
    ) -> Sources:
        """Return the waves that spread from the site, and its oscillation at ``frequency``."""
        # Two patches a quarter of a cycle apart make the oscillation travel.
        patches = np.array([self.patch(standard_positions()[site], rng) for _ in range(2)]).T
        sizes = rng.uniform(0.2, 0.6) * np.array([1.0, 0.5])
        phases = rng.uniform(0, 2 * np.pi) + np.array([[0.0], [np.pi / 2]])
        envelope = bump(times, np.array(rng.uniform(1, 1.8) / frequency), 0.6)
        waves = self._waves(_DIRECT, site, times, n_trials, rng)
        frequencies = frequency * rng.normal(1, 0.05, (n_trials, 1, 1))
        oscillation = envelope * np.cos(2 * np.pi * frequencies * times + phases)
        return Sources(
            np.hstack([waves.topographies, patches * sizes]),
            np.hstack([waves.time_courses, oscillation]),
            np.hstack([waves.gains, rng.normal(1, 0.3, (n_trials, 2))]),
        )

    def sensory(self, site: str, times: Array, n_trials: int, rng: np.random.Generator) -> Sources:
        """Return the auditory and somatosensory response."""
        return self._waves(_SENSORY, site, times, n_trials, rng)

    def slow_wave(
        self, site: str, times: Array, n_trials: int, rng: np.random.Generator
    ) -> Sources:
        """Return a sleep-like slow wave."""
        return self._waves(_SLOW_WAVE, site, times, n_trials, rng)

    def add_ongoing(
        self, trials: Array, size: float, sfreq: float, rng: np.random.Generator
    ) -> None:
        """Add 1/f activity and alpha of RMS ``size`` to (trials, electrodes, samples)."""
        # The noise repeats after this many samples, so they exceed a trial.
        period = next_fast_len(round(1.3 * trials.shape[2]), real=True)
        freqs = rfftfreq(period, 1 / sfreq)
        freqs = freqs[freqs < _HIGHEST]
        aperiodic = (freqs > 0) / (_KNEE + freqs ** rng.uniform(1.2, 2.0))
        alpha = np.exp(-0.5 * ((freqs - rng.uniform(8.5, 11.5)) / rng.uniform(0.6, 1.2)) ** 2)
        alpha_share = rng.uniform(0.05, 0.5)
        rhythms = np.array([self.patch(standard_positions()[at], rng) for at in _ALPHA_AREAS]).T
        parts = []
        for gain, power in (
            (self.head.background, (1 - alpha_share) * aperiodic / aperiodic.sum()),
            (rhythms, alpha_share * alpha / alpha.sum()),
        ):
            gain = gain * rng.lognormal(0, 0.5, gain.shape[1])
            gain /= np.sqrt(gain[:-1].var(axis=0).sum())
            parts.append((_with_fewest_sources(gain), size * np.sqrt(power) * period / 2))
        for trial in trials:
            spectrum = np.zeros((len(trial), len(freqs)), complex)
            for mixing, amplitudes in parts:
                real, imaginary = mixing @ rng.normal(size=(2, mixing.shape[1], len(freqs)))
                spectrum += amplitudes * (real + 1j * imaginary)
            trial += irfft(spectrum, period)[:, : trial.shape[1]]

    def _waves(
        self,
        waves: tuple[tuple[str, float, float, float], ...],
        site: str,
        times: Array,
        n_trials: int,
        rng: np.random.Generator,
    ) -> Sources:
        areas, *columns = zip(*waves)
        latencies, widths, sizes = np.array(columns)
        coil, patches = standard_positions()[site], []
        for area in areas:
            connected = coil + rng.normal(0, 0.025, 3)
            places = {"site": coil, "opposite": coil * [-1, 1, 1], "connected": connected}
            patches.append(self.patch((standard_positions() | places)[area], rng))
        topographies = np.array(patches).T * sizes * rng.lognormal(0, 0.35, len(waves))
        latencies = latencies * rng.lognormal(0, 0.08) * rng.lognormal(0, 0.07, len(waves))
        widths = widths * rng.lognormal(0, 0.2, len(waves))
        jittered = latencies * rng.lognormal(0, 0.05, (n_trials, len(waves)))
        gains = rng.normal(1, 0.2, (n_trials, 1)) * rng.normal(1, 0.25, jittered.shape)
        return Sources(topographies, bump(times, jittered[..., None], widths[:, None]), gains)


def _with_fewest_sources(gain: Array) -> Array:
    """Return a gain with the same covariance that needs fewer random numbers, if there is one."""
    if gain.shape[1] <= len(gain):
        return gain
    triangular = qr(gain.T, mode="economic")[1].T
    # MNE's head differs a little between versions of SciPy, which must not flip a source's sign.
    return triangular * np.sign(np.diag(triangular))
