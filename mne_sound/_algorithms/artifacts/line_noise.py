"""The sinusoids of line noise, and their exact frequency in a piece of data."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._types import Array
from ..gaps import marked_runs

#: The nominal frequencies of the power grids, in Hz.
LINE_FREQUENCIES = (50.0, 60.0)
#: Line noise is looked for this far from its nominal frequency, and in these steps, in Hz.
REACH, _STEP = 2.0, 0.02
#: Its phase is read in windows of this length, in s: five cycles of 50 Hz, and six of 60 Hz.
_PHASE_WINDOW = 0.1
#: Short trials get a shorter one, of so many cycles at least.
_LEAST_CYCLES = 1.5
#: It is clear if noise would keep its phase as well with a chance of e to minus this.
_CLEAR = 20.0
#: No channel's noise counts as less than this share of its power, or one would outweigh all.
_LEAST_NOISE = 1e-4
#: Line noise is common to all channels if it is so many times what a usual one has of its own.
_ALL_COMMON = 5.0
#: Harmonics are fitted below this frequency in Hz, and below this share of the sampling rate.
_HIGHEST_HARMONIC, BELOW_NYQUIST = 313, 0.49


class Tone(NamedTuple):
    """The strongest sinusoid near a nominal frequency."""

    frequency: float
    #: Its amplitude in each channel.
    sizes: Array
    is_clear: bool


def measure_tone(data: Array, usable: Array, nominal: float, sfreq: float) -> Tone:
    """Find the frequency at which the usable samples of (channels, samples) keep their phase."""
    phasors, starts = _phasors(data, usable, nominal, sfreq)
    if not len(starts):
        return Tone(nominal, np.zeros(len(data)), False)
    frequencies, waves = _candidates(nominal, starts.tobytes())
    common = np.median(phasors.real, axis=0) + 1j * np.median(phasors.imag, axis=0)
    # What all channels share depends on the reference, so it counts only if there is nothing else.
    best, is_clear = _best_fit(phasors - common, waves)
    if not is_clear and np.abs(common).mean() > _ALL_COMMON * np.median(np.abs(phasors - common)):
        best, is_clear = _best_fit(common[None], waves)
    return Tone(float(frequencies[best]), np.abs(phasors @ waves[:, best]), is_clear)


def _best_fit(phasors: Array, waves: Array) -> tuple[int, bool]:
    """Return the wave that explains the phasors best, and whether it does so clearly."""
    powers = np.abs(phasors @ waves) ** 2
    total = np.mean(np.abs(phasors) ** 2, axis=1, keepdims=True)
    shares = np.divide(powers, total, out=np.zeros_like(powers), where=total > 0)
    # The log-likelihood ratio of a sinusoid in noise of an unknown size.
    evidence = -(len(waves) - 1) * np.log(np.maximum(1 - shares, _LEAST_NOISE))
    best = int(evidence.sum(axis=0).argmax())
    return best, bool(evidence[:, best].max() > _CLEAR)


def _phasors(data: Array, usable: Array, frequency: float, sfreq: float) -> tuple[Array, Array]:
    """Return the complex amplitudes (channels, windows), and the time at which each starts."""
    runs = marked_runs(usable)
    longest = max((stop - start for start, stop in runs), default=0)
    length = min(round(_PHASE_WINDOW * sfreq), longest)
    if length < _LEAST_CYCLES * sfreq / frequency:
        return np.empty((len(data), 0)), np.empty(0)
    filters, phasors, starts = _phase_filters(frequency, sfreq, length), [], []
    for start, stop in runs:
        count = (stop - start) // length
        parts = data[:, start : start + count * length].reshape(len(data), count, length) @ filters
        phasors.append(parts[..., 0] - 1j * parts[..., 1])
        starts.append(start + length * np.arange(count))
    return np.hstack(phasors), np.concatenate(starts) / sfreq


@lru_cache(maxsize=4)
def _phase_filters(frequency: float, sfreq: float, length: int) -> Array:
    phases = 2 * np.pi * frequency * np.arange(length) / sfreq
    slow = legvander(np.linspace(-1, 1, length), 2).T
    return np.linalg.pinv(np.vstack([np.cos(phases), np.sin(phases), slow]))[:, :2].copy()


@lru_cache(maxsize=4)
def _candidates(nominal: float, starts_bytes: bytes) -> tuple[Array, Array]:
    """Return the frequencies to try, and in columns the weights that average each one's phasors."""
    starts = np.frombuffer(starts_bytes)
    n_steps = round(REACH / _STEP)
    frequencies = np.round(nominal + _STEP * np.arange(-n_steps, n_steps + 1), 6)
    return frequencies, np.exp(-2j * np.pi * np.outer(starts, frequencies)) / len(starts)


def line_noise_regression(frequency: float, sfreq: float, usable: Array) -> tuple[Array, Array]:
    """Return the sinusoids of line noise in rows, and the filters for their sizes in columns.

    They are the fundamental, which may change linearly, and its harmonics up to 300 Hz.
    """
    harmonics = np.arange(frequency, min(BELOW_NYQUIST * sfreq, _HIGHEST_HARMONIC), frequency)
    phases = 2 * np.pi * np.outer(harmonics, np.arange(len(usable)) / sfreq)
    waves, ramp = np.vstack([np.cos(phases), np.sin(phases)]), np.linspace(-1, 1, len(usable))
    waves = np.vstack([waves, ramp * waves[:: max(len(harmonics), 1)]])
    # The polynomials keep offsets and slow waves out of the sinusoids.
    basis = np.vstack([waves, legvander(ramp, 5).T]) * usable
    return waves, basis.T @ np.linalg.pinv(basis @ basis.T, hermitian=True)[:, : len(waves)]
