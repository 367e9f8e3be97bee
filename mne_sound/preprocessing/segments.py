"""Subtracting a fitted curve from each trial, or piece by piece from a recording."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._algorithms.times import in_windows
from .._containers.datasets import BLOCK_VALUES, Dataset, Part
from .._types import Array, Pair

#: A fit makes many small calls, which larger blocks spread over more trials.
_BLOCKS_AT_ONCE = 4
#: A piece with no more than this share of usable samples is better fitted whole than extrapolated.
_LEAST_USABLE = 0.2


@dataclass(frozen=True)
class CurveFit:
    """Curves, and how the reduced values of (trials, channels, samples) give their weights."""

    #: Shape (curves, samples).
    curves: Array
    #: A linear function that reduces the samples to a few values, none of which hides NaN.
    reduce: Callable[[Array], Array]
    weights: Callable[[Array], Array] = np.asarray


#: Returns the fit to the marked samples.
Fitter = Callable[[Array], CurveFit]


def usable_samples(
    dataset: Dataset, excluded: tuple[Pair, ...] | None, pulses: Array | None
) -> Array:
    """Mark the samples outside the ``excluded`` times around each pulse."""
    if not dataset.continuous:
        return ~in_windows(dataset.times, excluded or ())
    usable = dataset.usable(slice(0, dataset.n_samples))
    if not excluded or pulses is None:
        return usable
    for start, stop in np.round(np.reshape(excluded, (-1, 2)) * dataset.sfreq).astype(int):
        for pulse in pulses:
            usable[max(pulse + start, 0) : max(pulse + stop + 1, 0)] = False
    return usable


def subtract_fits(dataset: Dataset, rows: Array, usable: Array, length: float, fit: Fitter) -> None:
    """Subtract ``fit`` from each trial or, cross-faded, from pieces of ``length`` s."""
    if dataset.continuous:
        subtract_in_pieces(dataset, rows, usable, length, partial(_fitted_curves, fit))
        return
    found = fit(usable)

    def weights_of(part: Part) -> Array:
        with np.errstate(invalid="ignore"):
            reduced = found.reduce(dataset.read(rows, *part))
        dataset.check_finite(reduced, rows)
        return found.weights(reduced)

    parts = dataset.parts(len(rows), values=_BLOCKS_AT_ONCE * BLOCK_VALUES)
    weights = np.concatenate(dataset.each_part(weights_of, parts))
    dataset.subtract(rows, weights, found.curves)


def _fitted_curves(fit: Fitter, piece: Array, usable: Array) -> Array:
    found = fit(usable)
    return found.weights(found.reduce(piece[None]))[0] @ found.curves


def subtract_in_pieces(
    dataset: Dataset,
    rows: Array,
    usable: Array,
    length: float,
    fitted: Callable[[Array, Array], Array],
) -> None:
    """Subtract cross-faded curves from pieces of ``length`` s of a continuous recording.

    ``fitted`` gives the curves for a piece (channels, samples) and its usable samples.
    """
    dataset.check_all_finite(rows)
    n_halves = max(round(2 * dataset.n_samples / (length * dataset.sfreq)), 2)
    edges = np.linspace(0, dataset.n_samples, n_halves + 1).astype(int).tolist()
    earlier = None
    for start, middle, stop in zip(edges, edges[1:], edges[2:]):
        block = dataset.read(rows, slice(None), slice(start, stop))
        own = usable[start:stop]
        curve = fitted(block[0], own if own.mean() > _LEAST_USABLE else np.ones_like(own))
        first, second = curve[..., : middle - start], curve[..., middle - start :]
        if earlier is not None:
            fade = np.sin(np.linspace(0, np.pi / 2, middle - start)) ** 2
            first = earlier + (first - earlier) * fade
        dataset.write(rows, slice(None), slice(start, middle), block[..., : middle - start] - first)
        earlier = second
    dataset.write(rows, slice(None), slice(middle, stop), block[..., middle - start :] - second)
