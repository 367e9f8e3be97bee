"""What goes on regardless of the pulses. Each function adds to (channels, samples)."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

from .._types import Array
from .anatomy import Anatomy
from .caps import standard_positions

_BLOCK = 2**14
_N_SOURCES = 80
_N_ALPHA = 6
_MAINS_HZ = 50.0
#: The noise of the two poor electrodes, over that of a typical one.
_POOR_ELECTRODES = (15.0, 40.0)


def ongoing(
    data: Array, size: float, head: Anatomy, sfreq: float, rng: np.random.Generator
) -> None:
    """Add brain activity of RMS ``size``: power falls as 1/f² above 2 Hz, plus alpha."""
    gain = head.background[:, rng.choice(head.background.shape[1], _N_SOURCES, replace=False)]
    gain = gain * np.exp(rng.normal(0, 0.5, _N_SOURCES))
    gain *= size / np.sqrt(((gain - gain.mean(axis=0)) ** 2).sum(axis=1).mean())
    for samples, block in _coloured(_N_SOURCES - _N_ALPHA, data.shape[1], 2.0, 0.0, sfreq, rng):
        data[:, samples] += gain[:, _N_ALPHA:] @ block
    for samples, block in _coloured(_N_ALPHA, data.shape[1], 1.0, 10.0, sfreq, rng):
        data[:, samples] += gain[:, :_N_ALPHA] @ block


def channel_noise(
    data: Array, size: float, head: Anatomy, sfreq: float, rng: np.random.Generator
) -> None:
    """Add independent noise of a typical RMS ``size``, and two poor electrodes."""
    levels = size * np.exp(rng.normal(0, 0.3, len(data)))
    levels[rng.choice(len(data), len(_POOR_ELECTRODES), replace=False)] = size * np.array(
        _POOR_ELECTRODES
    )
    for corner in (5.0, 500.0):
        for samples, block in _coloured(len(data), data.shape[1], corner, 0.0, sfreq, rng):
            data[:, samples] += levels[:, None] / np.sqrt(2) * block


def blinks(data: Array, size: float, head: Anatomy, sfreq: float, rng: np.random.Generator) -> None:
    """Add a blink of about ``size`` every four seconds, at random times."""
    eyes = [standard_positions()[name] + [0.0, -0.015, -0.04] for name in ("Fp1", "Fp2")]
    pattern = np.mean([head.shallow_dipole(eye, np.array([0.0, 0.5, 1.0])) for eye in eyes], axis=0)
    course = np.hanning(round(0.35 * sfreq)) ** 2
    shape = size * np.outer(pattern / np.abs(pattern).max(), course)
    for start in rng.integers(0, data.shape[1], max(round(data.shape[1] / sfreq / 4), 1)):
        part = data[:, start : start + len(course)]
        part += rng.normal(1, 0.2) * shape[:, : part.shape[1]]


def mains(data: Array, size: float, head: Anatomy, sfreq: float, rng: np.random.Generator) -> None:
    """Add 50 Hz of a typical amplitude ``size``, and its third harmonic."""
    frequency = _MAINS_HZ + rng.uniform(-0.03, 0.03)
    for harmonic, share in ((1, 1.0), (3, 0.2)):
        phasors = (
            share
            * size
            * np.exp(rng.normal(0, 0.5, len(data)) + 1j * rng.normal(0, 0.5, len(data)))
        )
        for samples in _blocks(data.shape[1] if harmonic * frequency < sfreq / 2 else 0):
            phase = (
                2 * np.pi * harmonic * frequency * np.arange(samples.start, samples.stop) / sfreq
            )
            data[:, samples] += np.column_stack([phasors.real, phasors.imag]) @ [
                np.cos(phase),
                np.sin(phase),
            ]


def offsets(
    data: Array, size: float, head: Anatomy, sfreq: float, rng: np.random.Generator
) -> None:
    """Add DC offsets up to ``size``, which drift by a ten-thousandth of it a second."""
    levels, drifts = (
        rng.uniform(-size, size, (len(data), 1)),
        rng.normal(0, 1e-4 * size, (len(data), 1)),
    )
    for samples in _blocks(data.shape[1]):
        data[:, samples] += levels + drifts * 60 * np.sin(
            np.arange(samples.start, samples.stop) / sfreq / 60
        )


def _blocks(n_samples: int) -> Iterator[slice]:
    return (slice(start, min(start + _BLOCK, n_samples)) for start in range(0, n_samples, _BLOCK))


def _coloured(
    n_rows: int, n_samples: int, width: float, centre: float, sfreq: float, rng: np.random.Generator
) -> Iterator[tuple[slice, Array]]:
    """Yield blocks of unit-variance noise with a spectral peak at ``centre`` Hz."""
    radius = np.exp(-2 * np.pi * width / sfreq)
    pole = radius * np.exp(2j * np.pi * centre / sfreq) if centre else radius
    gain = np.sqrt((1 - radius**2) * (2 if centre else 1))
    state = pole * rng.normal(size=(n_rows, 1))
    for samples in _blocks(n_samples):
        white = rng.normal(size=(n_rows, samples.stop - samples.start))
        block, state = lfilter([gain], [1, -pole], white, zi=state)
        yield samples, block.real
