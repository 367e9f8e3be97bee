"""Electrodes that are too alike, and neighbours that are not alike enough.

Both show in the electrical distance, the variance of the difference of two channels (Tenke and
Kayser 2001). It does not depend on the reference, and grows with the distance on the scalp.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft, rfftfreq
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ..._types import Array

#: In this band, in Hz, the EEG is larger than drifts, muscle activity and line noise.
_BAND = (2.0, 35.0)
#: A step of so many times the usual one is an artifact, and is left out of all channels.
_LARGEST_STEP = 10.0
_N_NEIGHBOURS = 4
#: Bridged channels have less than this share of the usual distance to the last neighbour, for the
#: second share of the time. Gel may spread only in the course of a session.
_BRIDGED, _BRIDGED_TIME = 0.01, 0.4
#: A channel is noisy with so many times the usual distance to the one that is most like it.
_NOISY = 6.0
#: Two channels resemble each other from this correlation up.
_ALIKE = 0.5
#: Two channels are exchanged if that lowers the logarithms of their distances by the first amount
#: on average, and each by the second.
_EXCHANGED, _LEAST_GAIN = 0.6, 0.2


def electrical_distances(pieces: Array, sfreq: float) -> Array:
    """Return (pieces, channels, channels) for pieces of EEG; NaN for a channel that is flat."""
    # In the steps from sample to sample, a drift is a constant and a pulse is brief.
    steps = np.diff(pieces)
    sizes = steps.std(axis=1, keepdims=True)
    limits = _LARGEST_STEP * np.median(sizes, axis=2, keepdims=True)
    steps *= (sizes <= limits) | (limits == 0)
    steps -= steps.mean(axis=2, keepdims=True)
    frequencies = rfftfreq(steps.shape[-1], 1 / sfreq)
    band = (frequencies >= _BAND[0]) & (frequencies <= _BAND[1])
    waves = rfft(steps * np.hanning(steps.shape[-1]))[..., band] / frequencies[band]
    waves = np.concatenate([waves.real, waves.imag], axis=-1)
    products = waves @ waves.swapaxes(1, 2)
    powers = np.einsum("pcc->pc", products).copy()
    powers[powers == 0] = np.nan
    return np.maximum(powers[:, :, None] + powers[:, None, :] - 2 * products, 0)


def find_bridges(distances: Array) -> list[list[int]]:
    """Return the groups of channels that have one signal, from the distances of each piece."""
    n_channels = distances.shape[-1]
    # Channels that are flat, or the same as themselves, are not bridged.
    distances = np.where(np.isnan(distances) | np.eye(n_channels, dtype=bool), np.inf, distances)
    to_neighbour = np.partition(distances, _N_NEIGHBOURS - 1, axis=2)[..., _N_NEIGHBOURS - 1]
    usual = np.median(to_neighbour, axis=1)[:, None, None]
    is_close = np.isfinite(usual) & (distances < _BRIDGED * usual)
    labels = connected_components(is_close.mean(axis=0) >= _BRIDGED_TIME)[1]
    groups = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
    return [group for group in groups if len(group) > 1]


@dataclass(frozen=True)
class Neighbourhood:
    """The usual electrical distances of the channels that resemble any other, as logarithms."""

    channels: Array
    logs: Array

    @classmethod
    def of(cls, distances: Array) -> "Neighbourhood":
        """Leave out noisy and bridged channels, which say nothing about their place."""
        usual = np.median(np.where(np.isnan(distances), np.inf, distances), axis=0)
        np.fill_diagonal(usual, np.inf)
        nearest = usual.min(axis=1)
        is_used = (nearest > 0) & (nearest < _NOISY * np.median(nearest))
        for group in find_bridges(distances):
            is_used[group] = False
        return cls(np.flatnonzero(is_used), np.log(usual[np.ix_(is_used, is_used)]))

    @property
    def is_smooth(self) -> bool:
        """Whether most channels resemble some other one, as they do in EEG and not in noise."""
        distances = np.where(np.eye(len(self.logs), dtype=bool), 0.0, np.exp(self.logs))
        centred = distances - distances.mean(axis=0)
        # This is the covariance in the average reference.
        covariance = (centred.mean(axis=1, keepdims=True) - centred) / 2
        sizes = np.sqrt(np.abs(np.diag(covariance)))
        correlations = np.where(distances > 0, covariance / np.outer(sizes, sizes), 0.0)
        return bool(np.median(correlations.max(axis=1)) > _ALIKE)

    def mismatch(self, positions: Array) -> Array:
        """Return for each channel how much less it resembles its neighbours than it could.

        That is the logarithm of a ratio of distances, and 0 if its neighbours are the most alike.
        """
        to_neighbours = np.take_along_axis(self.logs, self._neighbours(positions), axis=1)
        return _of_nearest(to_neighbours) - _of_nearest(self.logs)

    def exchanged(self, positions: Array) -> list[tuple[int, int]]:
        """Return the pairs of channels that both fit the other's place far better."""
        neighbours = self._neighbours(positions)
        # For each channel, at the place of each.
        fits = _of_nearest(self.logs[:, neighbours])
        gains = np.diag(fits)[:, None] - fits
        is_better = (gains > _LEAST_GAIN) & (gains.T > _LEAST_GAIN)
        mean = np.where(is_better, (gains + gains.T) / 2, 0.0)
        pairs = []
        while mean.max() > _EXCHANGED:
            pair = list(np.unravel_index(mean.argmax(), mean.shape))
            pairs.append((int(self.channels[min(pair)]), int(self.channels[max(pair)])))
            mean[pair], mean[:, pair] = 0.0, 0.0
        return pairs

    def _neighbours(self, positions: Array) -> Array:
        apart = cdist(positions[self.channels], positions[self.channels])
        np.fill_diagonal(apart, np.inf)
        return np.argsort(apart, axis=1)[:, :_N_NEIGHBOURS]


def _of_nearest(logs: Array) -> Array:
    """Return the mean of the least along the last axis. One neighbour may be a poor electrode."""
    return np.sort(logs, axis=-1)[..., : _N_NEIGHBOURS - 1].mean(axis=-1)
