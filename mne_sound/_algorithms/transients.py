"""Electrodes that misbehave for a while: what the others cannot predict of one trial."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from .._types import Array
from .background import typical
from .linalg import add_to_diagonal, precision, second_moment
from .trends import bin_means

#: Where more channels than this share misbehave at once, the others cannot stand in.
_MOST_CHANNELS = 0.25
#: A piece whose typical channel is this many times as restless as usual is a movement.
_MOVEMENT = 3.0
#: EEG has about this many independent samples a second.
_INDEPENDENT_RATE = 50.0
_RIDGE = 0.003
#: A channel that misbehaves in all trials keeps this much of its median.
_MEDIAN_WEIGHT = 0.02
_LEVEL_BIN = 0.02
_LEVEL_SECONDS = 4.0


@dataclass(frozen=True)
class Screen:
    """Finds the channels that the others cannot predict, and what they have in excess."""

    precision: Array
    #: The typical channel's score in a typical piece of data.
    usual: float
    threshold: float

    def scores(self, pieces: Array) -> Array:
        """Return each channel's unpredictable power in (..., channels, samples)."""
        return ((self.precision @ pieces) ** 2).mean(axis=-1) / self.precision.diagonal()

    def choose(self, pieces: Array) -> list[list[int] | None]:
        """Return the misbehaving channels of each piece; None where nearly all do."""
        scores = self.scores(pieces)
        is_suspect = scores.max(axis=1) > self.threshold**2 * self.usual
        return [self._worst(piece) if flag else [] for piece, flag in zip(pieces, is_suspect)]

    def filters(self, channels: list[int]) -> Array:
        """Return the rows that give these channels' excess over the others' prediction."""
        return np.linalg.solve(self.precision[np.ix_(channels, channels)], self.precision[channels])

    def _worst(self, piece: Array) -> list[int] | None:
        """Take channels one at a time, since each bad one disturbs its neighbours' scores."""
        inverse, errors = self.precision.copy(), self.precision @ piece
        floor = 1e-6 * self.precision.diagonal()
        chosen: list[int] = []
        while len(chosen) <= _MOST_CHANNELS * len(piece):
            is_free = inverse.diagonal() > floor
            scores = (errors**2).mean(axis=1) / np.where(is_free, inverse.diagonal(), np.inf)
            level, worst = np.median(scores[is_free]), int(scores.argmax())
            if scores[worst] <= self.threshold**2 * max(level, self.usual):
                return chosen if level < _MOVEMENT**2 * self.usual else None
            chosen.append(worst)
            share = inverse[:, worst] / inverse[worst, worst]
            errors -= np.outer(share, errors[worst])
            inverse -= np.outer(share, inverse[worst])
        return None


def calm_covariance(pieces: Array, seconds: float) -> Array:
    """Return the covariance of the calmer half of (pieces, channels, samples).

    ``seconds`` is the length of a piece. Too little data makes channels less predictable.
    """
    power = (pieces**2).mean(axis=2)
    loudness = (power / np.maximum(np.quantile(power, 0.25, axis=0), 1e-12 * power.max())).max(
        axis=1
    )
    calm = pieces[np.argsort(loudness)[: max(int(0.4 * len(pieces)), 1)]]
    covariance = second_moment(calm)
    n_independent = len(calm) * seconds * _INDEPENDENT_RATE
    doubt = len(covariance) / (len(covariance) + n_independent)
    return add_to_diagonal(covariance, (_RIDGE + 0.1 * doubt) * typical(covariance))


def make_screen(covariance: Array, ignored: Array, pieces: Array, threshold: float) -> Screen:
    """Return a screen whose usual score is that of ``pieces``."""
    screen = Screen(precision(covariance, ignored), 1.0, threshold)
    usual = float(np.median(screen.scores(pieces)))
    return Screen(screen.precision, usual, threshold)


def robust_mean(deviations: Array, screen: Screen, chosen: list[list[int] | None]) -> Array:
    """Average (trials, channels, samples), each channel over the trials where it behaves.

    This is the generalised least-squares mean: it equals the plain mean of the trials once
    their ``chosen`` channels are repaired around it. Movements are left out.
    """
    kept = [index for index, channels in enumerate(chosen) if channels is not None]
    if not kept:
        return np.zeros(deviations.shape[1:])
    total, weight = deviations[kept].sum(axis=0), len(kept) * np.eye(deviations.shape[1])
    for trial, channels in zip(deviations, chosen):
        if channels:
            filters = (1 - _MEDIAN_WEIGHT) * screen.filters(channels)
            total[channels] -= filters @ trial
            weight[channels] -= filters
    return np.linalg.solve(weight, total)


def without_level(data: Array, sfreq: float) -> Array:
    """Subtract the median of (..., samples); in a long recording, a running one."""
    size = max(round(_LEVEL_BIN * sfreq), 1)
    slow, width = bin_means(data, size), round(_LEVEL_SECONDS / _LEVEL_BIN)
    if slow.shape[-1] <= width:
        return data - np.median(slow, axis=-1, keepdims=True)
    rows = [median_filter(row, width + 1) for row in slow.reshape(-1, slow.shape[-1])]
    return data - np.repeat(np.reshape(rows, slow.shape), size, axis=-1)[..., : data.shape[-1]]


def overlapping_pieces(n_samples: int, length: int) -> list[tuple[slice, Array]]:
    """Return pieces that overlap by half, with weights that add up to 1 at each sample."""
    n_hops = max(round(2 * n_samples / length), 1)
    hop, pieces = (n_samples - 1) / n_hops, []
    for centre in hop * np.arange(n_hops + 1):
        first, last = max(int(np.ceil(centre - hop)), 0), min(int(centre + hop), n_samples - 1)
        phase = (np.arange(first, last + 1) - centre) / hop
        pieces.append((slice(first, last + 1), np.cos(np.pi / 2 * phase) ** 2))
    return pieces
