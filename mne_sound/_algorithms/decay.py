"""Electrode decays: what single channels show, the others cannot predict, and only falls."""

import numpy as np
from scipy.optimize import nnls

from .._types import Array
from .linalg import (
    add_to_diagonal,
    orthonormalize,
    precision,
    project_out,
    second_moment,
    with_unit_diagonal_mean,
)

_MOST_MUSCLES = 6
_ROUNDS = 4
_RIDGE = 0.03
#: What a decay's shape picks up by chance, over the median channel's response power.
_CHANCE_OVERLAP = 0.5
#: A decay is this many times what its fit leaves unexplained.
_GOOD_FIT = 2.5


def decay_constants(start: float, stop: float) -> Array:
    """Return the time constants that a fit from ``start`` to ``stop`` can tell apart."""
    return np.geomspace(max(start / 1.5, 0.002), 2 * stop, 24)


def decay_curves(times: Array, constants: Array) -> Array:
    """Return one exponential for each constant, and zero before the pulse."""
    return np.exp(-np.maximum(times, 0.0) / constants[:, None]) * (times > -1e-9)


def fit_decay(signal: Array, curves: Array) -> Array:
    """Return amplitudes of one sign for the ``curves``.

    Such a sum can follow one exponential, several or a power law, but cannot turn.
    """
    unit = max(np.abs(signal).max(), np.finfo(float).tiny)
    fits = [
        (*nnls(curves.T, sign * signal / unit, maxiter=100 * len(curves)), sign) for sign in (1, -1)
    ]
    amplitudes, _, sign = min(fits, key=lambda fit: fit[1])
    return np.asarray(sign * unit * amplitudes)


def muscle_directions(early: Array, before: Array) -> Array:
    """Return the topographies that bend sharply in ``early``, as no decay does."""
    if early.shape[1] < 4 or before.shape[1] < early.shape[1]:
        return early[:, :0]
    # In units of each channel's own noise, so that a poor electrode hides no muscle.
    noise = np.diff(before, 2).std(axis=1, keepdims=True)
    noise = np.maximum(noise, np.median(noise)) if np.median(noise) > 0 else np.ones_like(noise)
    early, before = early / noise, before / noise
    axes, sizes, _ = np.linalg.svd(np.diff(early, 2), full_matrices=False)
    chance = np.linalg.norm(np.diff(before[:, -early.shape[1] :], 2), 2)
    # Even a fast decay bends by no more than a hundredth of its size in a millisecond.
    is_sharp = sizes > np.maximum(3 * chance, 0.02 * np.linalg.norm(axes.T @ early, axis=1))
    return noise * axes[:, is_sharp][:, : min(_MOST_MUSCLES, len(early) // 4)]


def find_decays(
    response: Array, before: Array, ongoing: Array, ignored: Array, curves: Array, threshold: float
) -> tuple[list[int], Array]:
    """Return the channels with a decay, and the amplitudes of their ``curves``.

    ``response`` is the average in the window and ``before`` the average before the
    pulse. The ``ongoing`` covariance says how brain activity in one channel follows from
    the others. Channels are taken one at a time, the least predictable first.
    """
    level = np.median(np.diag(ongoing))
    loaded = add_to_diagonal(ongoing / level, _RIDGE) if level > 0 else np.eye(len(ongoing))
    identity = np.eye(len(ongoing))
    early = slice(0, max(response.shape[1] // 4, min(response.shape[1], 50)))
    inverse = precision(loaded, orthonormalize(ignored))
    chosen: list[int] = []
    # With a reference to predict, the channels with no decay must be the majority.
    most = (len(ongoing) - ignored.shape[1]) // 2 if ignored.shape[1] else len(ongoing)
    while len(chosen) < most:
        rest = precision(loaded, orthonormalize(np.hstack([ignored, identity[:, chosen]])))
        free = rest.diagonal() > 1e-9 * inverse.diagonal().max()
        scores = rest / np.sqrt(np.where(free, rest.diagonal(), np.inf))[:, None]
        sizes = np.sqrt(((scores @ response[:, early]) ** 2).mean(axis=1))
        chance = np.sqrt(((scores @ before) ** 2).mean()) if before.size else 0.0
        if free.sum() >= 8:
            chance = max(chance, np.quantile(sizes[free], 0.25))
        if sizes.max() <= max(
            threshold * chance, 1e-6 * np.abs(response).max() * np.abs(scores).max()
        ):
            break
        chosen.append(int(sizes.argmax()))
    # Large responses in single channels were taken too, so that they predict no others.
    courses = np.linalg.solve(inverse[np.ix_(chosen, chosen)], inverse[chosen] @ response)
    amplitudes = np.array([fit_decay(course, curves) for course in courses]).reshape(
        len(chosen), len(curves)
    )
    fitted = (amplitudes @ curves)[:, early]
    falls = np.linalg.norm(fitted, axis=1) > _GOOD_FIT * np.linalg.norm(
        courses[:, early] - fitted, axis=1
    )
    return [channel for channel, kept in zip(chosen, falls) if kept], amplitudes[falls]


def spread_of(shape: Array, response: Array, ongoing: Array, ignored: Array) -> Array:
    """Return how much of a decay's ``shape`` each channel of ``response`` holds.

    Each channel's overlap with the shape is part decay and part brain response. The
    brain's part is as large as chance makes it, and covaries as brain activity does;
    the variance of each channel's decay is learned.
    """
    basis = orthonormalize(ignored)
    overlap = response @ shape / (shape @ shape)
    rest = second_moment(project_out(basis, response - np.outer(overlap, shape)))
    brain = with_unit_diagonal_mean(
        with_unit_diagonal_mean(rest) + ongoing / np.median(np.diag(ongoing))
    )
    chance = _CHANCE_OVERLAP * np.median(np.diag(rest)) / np.mean(shape**2)
    variances = project_out(basis, overlap) ** 2 + chance
    for _ in range(_ROUNDS):
        inverse = precision(add_to_diagonal(chance * brain, variances + 1e-3 * chance), basis)
        weighted = inverse @ overlap
        sizes = variances * weighted
        variances = sizes**2 + variances - variances**2 * inverse.diagonal()
    return sizes
