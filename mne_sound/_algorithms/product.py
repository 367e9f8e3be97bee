"""The product of data with a stack of operators, at little more than one product's cost."""

from copy import copy

import numpy as np

from .._types import Array

_MOST_RANK = 12


class Product:
    """Multiplies by a mixture of neighbouring operators that changes from sample to sample.

    Parameters
    ----------
    operators : array, shape (n_operators, n_outputs, n_inputs)
        The stack.
    """

    def __init__(self, operators: Array) -> None:
        self.operators = operators
        self._factors = _low_rank_changes(operators)
        if self._factors is None:
            self._with_slopes = np.concatenate([operators[:-1], np.diff(operators, axis=0)], axis=2)
        self._terms: list[tuple[slice, int, Array | None]] = []

    def at(self, positions: Array) -> "Product":
        """Return the product for samples with these positions in the stack."""
        placed = copy(self)
        placed.set_positions(positions)
        return placed

    def set_positions(self, positions: Array) -> None:
        """Take each sample's position in the stack, for the calls that follow."""
        index = np.minimum(positions.astype(int), max(len(self.operators) - 2, 0))
        edges = np.flatnonzero(np.diff(np.where(positions > 0, index, -1))) + 1
        bounds = [0, *edges.tolist(), len(positions)]
        runs = [
            (slice(a, b), int(index[a]), positions[a:b] - index[a])
            for a, b in zip(bounds, bounds[1:])
            if b > a
        ]
        if self._factors is None:
            self._terms = [
                (samples, low, share if share.any() else None) for samples, low, share in runs
            ]
            return
        # An operator acts in the run before its own and in that one: join the two.
        self._terms = []
        for samples, low, share in runs:
            for own, weights in ((low, 1 - share), (low + 1, share)):
                if own and weights.any() and self._factors[own][1].size:
                    self._add_term(samples, own, weights)

    def apply(self, data: Array, out: Array) -> None:
        """Write the filtered (..., inputs, samples) into ``out``, another array."""
        if self._factors is not None:
            np.matmul(self.operators[0], data, out=out)
            for samples, own, weights in self._terms:
                patterns, filters = self._factors[own]
                out[..., samples] += patterns @ (filters @ data[..., samples] * weights)
            return
        for samples, low, share in self._terms:
            given = data[..., samples]
            if share is None:
                np.matmul(self.operators[low], given, out=out[..., samples])
            else:
                # One product with both operators, of the samples and their weighted copy.
                both = np.empty((*given.shape[:-2], 2, *given.shape[-2:]))
                both[..., 0, :, :] = given
                np.multiply(given, share, out=both[..., 1, :, :])
                stacked = both.reshape(*given.shape[:-2], -1, given.shape[-1])
                np.matmul(self._with_slopes[low], stacked, out=out[..., samples])

    def _add_term(self, samples: slice, own: int, weights: Array) -> None:
        if self._terms:
            earlier, earlier_own, earlier_weights = self._terms[-1]
            if earlier_own == own and earlier.stop == samples.start:
                self._terms.pop()
                samples, weights = (
                    slice(earlier.start, samples.stop),
                    np.r_[earlier_weights, weights],
                )
        self._terms.append((samples, own, weights))


def _low_rank_changes(operators: Array) -> list[tuple[Array, Array]] | None:
    """Return each operator's difference from the first as two thin factors, if all have them.

    Removing a few topographies is such a difference. Sensor types in different units
    would hide the weaker from the test of the factors, so they get none.
    """
    first = operators[0]
    factors = [(first[:, :0], first[:0])]
    probe = np.random.default_rng(0).normal(size=(first.shape[1], _MOST_RANK))
    for operator in operators[1:]:
        change = operator - first
        axes, sizes, _ = np.linalg.svd(change @ probe, full_matrices=False)
        patterns = axes[:, sizes > 1e-12 * max(sizes[0], 1.0)]
        filters = patterns.T @ change
        if np.abs(change).max() > 1e3 or np.abs(change - patterns @ filters).max() > 1e-12:
            return None
        factors.append((patterns, filters))
    return factors
