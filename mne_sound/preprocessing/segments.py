"""Subtracting a fitted curve from each trial, or piece by piece from a recording."""

from collections.abc import Callable

import numpy as np

from .._algorithms.artifacts import in_windows
from .._containers.datasets import Dataset
from .._types import Array, Pair

#: Returns the curve for a block (trials, channels, samples), given which samples to fit.
Fitter = Callable[[Array, Array], Array]


def usable_samples(
    dataset: Dataset, excluded: tuple[Pair, ...] | None, pulses: Array | None
) -> Array:
    """Mark the samples outside the ``excluded`` times around each pulse."""
    if not dataset.continuous:
        return ~in_windows(dataset.times, excluded or ())
    usable = dataset.usable(slice(0, dataset.n_samples))
    for start, stop in np.round(np.reshape(excluded or (), (-1, 2)) * dataset.sfreq).astype(int):
        for pulse in () if pulses is None else pulses:
            usable[max(pulse + start, 0) : max(pulse + stop + 1, 0)] = False
    return usable


def subtract_fits(dataset: Dataset, rows: Array, usable: Array, length: float, fit: Fitter) -> None:
    """Subtract ``fit`` from each trial or, cross-faded, from pieces of ``length`` s."""
    for trials, samples in dataset.parts(len(rows)):
        dataset.check_finite(dataset.read(rows, trials, samples), rows)
    if not dataset.continuous:
        for trials, samples in dataset.parts(len(rows)):
            block = dataset.read(rows, trials, samples)
            dataset.write(rows, trials, samples, block - fit(block, usable))
        return
    n_halves = max(round(2 * dataset.n_samples / (length * dataset.sfreq)), 2)
    edges = np.linspace(0, dataset.n_samples, n_halves + 1).astype(int).tolist()
    earlier = None
    for start, middle, stop in zip(edges, edges[1:], edges[2:]):
        block = dataset.read(rows, slice(None), slice(start, stop))
        own = usable[start:stop]
        # A piece that is nearly all excluded is better fitted whole than extrapolated.
        curve = fit(block, own if own.mean() > 0.2 else np.ones_like(own))
        first, second = curve[..., : middle - start], curve[..., middle - start :]
        if earlier is not None:
            first = (
                earlier + (first - earlier) * np.sin(np.linspace(0, np.pi / 2, middle - start)) ** 2
            )
        dataset.write(rows, slice(None), slice(start, middle), block[..., : middle - start] - first)
        earlier = second
    dataset.write(rows, slice(None), slice(middle, stop), block[..., middle - start :] - second)
