"""Filling a gap in a signal from the samples on either side."""

import numpy as np
from numpy.polynomial.polynomial import polyvander

from .._types import Array


def polynomial_fill(before: Array, after: Array, length: int, degree: int) -> Array:
    """Return the least-squares polynomial through both sides, over the gap.

    With one side alone, a polynomial would run away, so the nearest value is held.
    """
    if not (before.shape[-1] and after.shape[-1]):
        return np.repeat(before[..., -1:] if before.shape[-1] else after[..., :1], length, axis=-1)
    known = np.r_[-before.shape[-1] : 0, length : length + after.shape[-1]]
    degree = min(degree, len(known) - 1)
    basis, wanted = (
        polyvander((at - length / 2) / (length + 1), degree) for at in (known, np.arange(length))
    )
    return np.concatenate([before, after], axis=-1) @ (wanted @ np.linalg.pinv(basis)).T


def constant_fill(before: Array, after: Array, length: int) -> Array:
    """Return the mean before the gap, or after it if there is no before."""
    level = (before if before.shape[-1] else after).mean(axis=-1, keepdims=True)
    return np.repeat(level, length, axis=-1)


def autoregressive_fill(before: Array, after: Array, length: int, order: int) -> Array:
    """Predict forward from before and backward from after, and cross-fade the two."""
    if not before.shape[-1]:
        return _predict(after[..., ::-1], length, order)[..., ::-1]
    forward = _predict(before, length, order)
    if not after.shape[-1]:
        return forward
    share = np.sin(np.pi / 2 * np.arange(1, length + 1) / (length + 1)) ** 2
    return (1 - share) * forward + share * _predict(after[..., ::-1], length, order)[..., ::-1]


def _predict(history: Array, length: int, order: int) -> Array:
    level = history.mean(axis=-1, keepdims=True)
    order = min(order, history.shape[-1] // 3)
    if not order:
        return np.repeat(history[..., -1:], length, axis=-1)
    weights = _burg(history - level, order)
    series = np.concatenate(
        [history[..., -order:] - level, np.zeros((*history.shape[:-1], length))], axis=-1
    )
    for sample in range(length):
        series[..., order + sample] = (weights * series[..., sample : order + sample]).sum(axis=-1)
    return series[..., order:] + level


def _burg(signal: Array, order: int) -> Array:
    """Return stable prediction weights, the oldest sample's first."""
    forward, backward = signal[..., 1:], signal[..., :-1]
    weights = np.zeros((*signal.shape[:-1], 0))
    for _ in range(order):
        power = (forward**2 + backward**2).sum(axis=-1, keepdims=True)
        reflection = (
            2 * (forward * backward).sum(axis=-1, keepdims=True) / np.where(power > 0, power, 1.0)
        )
        weights = np.concatenate([reflection, weights - reflection * weights[..., ::-1]], axis=-1)
        forward, backward = (
            (forward - reflection * backward)[..., 1:],
            (backward - reflection * forward)[..., :-1],
        )
    return weights
