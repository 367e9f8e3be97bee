"""Slow trends and mains, fitted so that the response stays out."""

import numpy as np

from .._types import Array

_ROUNDS = 4


def bin_means(data: Array, size: int) -> Array:
    """Average the last axis in bins; the last bin may be shorter."""
    starts = np.arange(0, data.shape[-1], size)
    return np.add.reduceat(data, starts, axis=-1) / np.diff(starts, append=data.shape[-1])


def robust_coefficients(data: Array, basis: Array, usable: Array, threshold: float) -> Array:
    """Fit rows of ``basis`` to (..., samples), leaving out each row's outliers.

    An outlier lies ``threshold`` robust standard deviations off the fit before
    (de Cheveigné and Arzounian 2018).
    """
    data, basis = data[..., usable], basis[:, usable]
    products = (basis[:, None] * basis).reshape(-1, basis.shape[1]).T
    coefficients = data @ np.linalg.pinv(basis)
    for _ in range(_ROUNDS):
        residual = data - coefficients @ basis
        distance = np.abs(residual - np.median(residual, axis=-1, keepdims=True))
        kept = (
            distance <= threshold * np.median(distance, axis=-1, keepdims=True) / 0.6745
        ).astype(float)
        gram = (kept @ products).reshape(*data.shape[:-1], len(basis), len(basis)) + 1e-9 * np.eye(
            len(basis)
        )
        coefficients = (
            coefficients + np.linalg.solve(gram, ((kept * residual) @ basis.T)[..., None])[..., 0]
        )
    return coefficients


def mains_basis(times: Array, frequency: float, sfreq: float) -> Array:
    """Return sinusoids at the mains frequency and its harmonics up to 300 Hz.

    The fundamental may change linearly, which covers a slightly wrong frequency.
    """
    harmonics = np.arange(frequency, min(0.49 * sfreq, 301), frequency)[:, None]
    waves = np.vstack(
        [np.cos(2 * np.pi * harmonics * times), np.sin(2 * np.pi * harmonics * times)]
    )
    ramp = np.linspace(-1, 1, len(times))
    return np.vstack([waves, ramp * waves[:: max(len(harmonics), 1)]])
