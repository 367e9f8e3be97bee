"""Tense muscles: directions with far more fast activity than a brain gives."""

import numpy as np
from scipy.linalg import eigh
from scipy.signal import sosfiltfilt

from .._types import Array
from .artifacts import butterworth
from .background import kept_axes
from .linalg import add_to_diagonal, principal_axes

#: Muscles dominate above this frequency and the brain in the band below, in Hz.
FAST = 30.0
_BRAIN_BAND = (4.0, 20.0)
#: They are removed above this frequency.
_REMOVED = 12.0
#: The brain's fast power is at most about this share of that in its band.
_BRAIN_SHARE = 0.3
#: How much more than a single trial's EEG the response counts.
_RESPONSE_WEIGHT = 10.0
_AVERAGED_NOISE = 2.0


def fast_part(data: Array, sfreq: float) -> Array:
    """Return the part of (..., samples) that muscles dominate."""
    return _filtered(data, sfreq, FAST, "highpass")


def brain_part(data: Array, sfreq: float) -> Array:
    """Return the part of (..., samples) that the brain dominates."""
    return _filtered(data, sfreq, _BRAIN_BAND, "bandpass")


def removed_part(data: Array, sfreq: float) -> Array:
    """Return the part of (..., samples) in which tension is removed."""
    return _filtered(data, sfreq, _REMOVED, "highpass")


def spared_covariance(fast: Array, brain: Array, response: Array, n_trials: int) -> Array:
    """Return what fast activity is no muscle: ongoing EEG, the response, and sensor noise."""
    floor = max(np.median(np.linalg.eigvalsh(fast)), 1e-6 * np.trace(fast + brain) / len(fast))
    # The average holds its share of the tension too, which is no response.
    variances, axes = principal_axes(response - _AVERAGED_NOISE * fast / n_trials)
    response = min(_RESPONSE_WEIGHT, n_trials / 4) * axes * variances @ axes.T
    return add_to_diagonal(_BRAIN_SHARE * brain + response, floor)


def tension_filters(fast: Array, spared: Array, threshold: float) -> tuple[Array, Array]:
    """Return the patterns with too much ``fast`` power, and the Wiener filter for each."""
    axes = kept_axes(np.ones((len(fast), 1)))
    ratios, filters = eigh(axes.T @ fast @ axes, axes.T @ spared @ axes)
    chosen = np.flatnonzero(ratios > threshold**2)[::-1][: len(fast) // 3]
    filters = filters[:, chosen]
    patterns = axes @ axes.T @ spared @ axes @ filters
    return patterns, axes @ filters * (1 - 1 / ratios[chosen])


def _filtered(data: Array, sfreq: float, edges: float | tuple[float, float], kind: str) -> Array:
    sos = butterworth(edges, kind, sfreq)
    return sosfiltfilt(sos, data, padtype="even", padlen=min(round(sfreq / 10), data.shape[-1] - 1))
