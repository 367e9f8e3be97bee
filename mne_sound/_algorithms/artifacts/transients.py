"""Transient artifacts such as electrode pops: what the other channels cannot predict."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..._types import Array
from ..linalg import (
    add_to_diagonal,
    median_of,
    median_variance,
    precision,
    row_medians,
    second_moment,
)
from ..threads import joined_blocks, map_blocks
from ..times import to_samples
from ..trends import bin_means

# Finding the bad channels of a piece of a trial
#: Where more than this share of the channels is bad at once, the others cannot predict them.
_MOST_CHANNELS = 0.25
#: A piece whose typical channel has this many times its usual amplitude is a movement artifact.
_MOVEMENT = 3.0
#: A channel that is bad in all trials keeps this much of its median.
_MEDIAN_WEIGHT = 0.02

# The covariance of the artifact-free EEG
#: It comes from this share of the pieces, the quietest. Each channel's power is compared with
#: this quantile of its own, which artifacts seldom reach.
_QUIET_SHARE, _QUIET_QUANTILE = 0.4, 0.25
#: EEG has about this many independent samples a second.
_INDEPENDENT_RATE = 50.0
#: Its ridge, as a share of the median variance, and what is added where samples are scarce.
_RIDGE, _SCARCE_RIDGE = 0.003, 0.1

#: A channel's offset is the running median of bins of the first length over the second, in s.
_LEVEL_BIN, _LEVEL_SECONDS = 0.02, 4.0


class Fault(NamedTuple):
    """The bad channels in one piece of a trial; None where nearly all are bad."""

    trial: int
    piece: int
    channels: list[int] | None


@dataclass(frozen=True)
class Screen:
    """Finds the channels that the others cannot predict, and what they have in excess."""

    precision: Array
    #: The typical channel's score in a typical piece of data.
    usual: float
    threshold: float

    def scores(self, pieces: Array) -> Array:
        """Return each channel's unpredictable power in (pieces, channels, samples)."""
        powers = joined_blocks(lambda block: _mean_squares(self.precision @ block), pieces)
        return powers / self.precision.diagonal()

    def choose(self, pieces: Array) -> list[list[int] | None]:
        """Return the bad channels of each piece; None where nearly all are bad."""
        is_suspect = self._is_suspect(self.scores(pieces))
        return [self._worst(piece) if flag else [] for piece, flag in zip(pieces, is_suspect)]

    def choose_along(self, trials: Array, pieces: list[slice]) -> list[Fault]:
        """Return the faults in these pieces of (trials, channels, samples), which may overlap."""
        first = pieces[0].start
        errors = self.precision @ trials[..., first : pieces[-1].stop]
        powers = [
            _mean_squares(errors[..., one.start - first : one.stop - first]) for one in pieces
        ]
        scores = np.stack(powers, axis=-1) / self.precision.diagonal()[:, None]
        return [
            Fault(trial, piece, self._worst(trials[trial, :, pieces[piece]]))
            for trial, piece in np.argwhere(self._is_suspect(scores)).tolist()
        ]

    def _is_suspect(self, scores: Array) -> Array:
        return scores.max(axis=1) > self.threshold**2 * self.usual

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
            scores = _mean_squares(errors) / np.where(is_free, inverse.diagonal(), np.inf)
            level, worst = median_of(scores[is_free]), int(scores.argmax())
            if scores[worst] <= self.threshold**2 * max(level, self.usual):
                return chosen if level < _MOVEMENT**2 * self.usual else None
            chosen.append(worst)
            share = inverse[:, worst] / inverse[worst, worst]
            errors -= np.outer(share, errors[worst])
            inverse -= np.outer(share, inverse[worst])
        return None


def quietest(pieces: Array) -> Array:
    """Return those of (pieces, channels, samples) in which no channel is far above its usual."""
    power = _mean_squares(pieces)
    usual = np.maximum(np.quantile(power, _QUIET_QUANTILE, axis=0), 1e-12 * power.max())
    order = np.argsort((power / usual).max(axis=1))
    return pieces[order[: max(int(_QUIET_SHARE * len(pieces)), 1)]]


def quiet_covariance(pieces: Array, seconds: float) -> Array:
    """Return the covariance of the quietest of (pieces, channels, samples).

    ``seconds`` is the length of a piece. Too little data makes channels less predictable.
    """
    quiet = quietest(pieces)
    covariance = second_moment(quiet)
    n_independent = len(quiet) * seconds * _INDEPENDENT_RATE
    ridge = _RIDGE + _SCARCE_RIDGE * (len(covariance) / (len(covariance) + n_independent))
    return add_to_diagonal(covariance, ridge * median_variance(covariance))


def make_screen(covariance: Array, ignored: Array, pieces: Array, threshold: float) -> Screen:
    """Return a screen whose usual score is that of ``pieces``."""
    screen = Screen(precision(covariance, ignored), 1.0, threshold)
    usual = median_of(screen.scores(pieces))
    return Screen(screen.precision, usual, threshold)


def robust_mean(deviations: Array, screen: Screen, chosen: list[list[int] | None]) -> Array:
    """Average (trials, channels, samples), each channel over the trials in which it is good.

    This is the generalised least-squares mean: it equals the plain mean of the trials once
    their ``chosen`` channels are repaired around it. Movements are left out.
    """
    is_kept = np.array([channels is not None for channels in chosen])
    if not is_kept.any():
        return np.zeros(deviations.shape[1:])
    # As a product, which sums a short piece of each trial far faster.
    total = is_kept.astype(float) @ deviations.swapaxes(0, 1)
    weight = is_kept.sum() * np.eye(deviations.shape[1])
    for trial, channels in zip(deviations, chosen):
        if channels:
            filters = (1 - _MEDIAN_WEIGHT) * screen.filters(channels)
            total[channels] -= filters @ trial
            weight[channels] -= filters
    return np.linalg.solve(weight, total)


def subtract_level(data: Array, sfreq: float) -> None:
    """Subtract in place the median of (..., samples); in a long recording, a running one."""
    size, width = to_samples(_LEVEL_BIN, sfreq), round(_LEVEL_SECONDS / _LEVEL_BIN)

    def from_block(block: Array) -> None:
        slow = bin_means(block, size)
        if slow.shape[-1] <= width:
            block -= row_medians(slow)
            return
        rows = [median_filter(row, width + 1) for row in slow.reshape(-1, slow.shape[-1])]
        block -= np.repeat(np.reshape(rows, slow.shape), size, axis=-1)[..., : block.shape[-1]]

    map_blocks(from_block, data)


def overlapping_pieces(n_samples: int, length: int) -> list[tuple[slice, Array]]:
    """Return pieces that overlap by half, with weights that add up to 1 at each sample."""
    n_hops = max(round(2 * n_samples / length), 1)
    hop, pieces = (n_samples - 1) / n_hops, []
    for centre in hop * np.arange(n_hops + 1):
        first, last = max(int(np.ceil(centre - hop)), 0), min(int(centre + hop), n_samples - 1)
        phase = (np.arange(first, last + 1) - centre) / hop
        pieces.append((slice(first, last + 1), np.cos(np.pi / 2 * phase) ** 2))
    return pieces


def _mean_squares(data: Array) -> Array:
    return np.vecdot(data, data) / data.shape[-1]
