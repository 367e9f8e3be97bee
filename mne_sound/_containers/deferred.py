"""Trials whose changes are only noted, so that they can be made once the rate is lowered."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._types import Array, Instance
from .channels import as_slice
from .datasets import Dataset, open_dataset

#: Each written sample becomes a curve of its own.
_MOST_WRITTEN = 160


class NotDeferrableError(Exception):
    """A change replaces NaN, or is quicker made than noted."""


class Change(NamedTuple):
    """What is to be subtracted: (trials, all channels, curves) times (curves, samples)."""

    weights: Array
    curves: Array


@dataclass(frozen=True)
class DeferredTrials(Dataset):
    """Reads as if its changes had been made, and leaves the loaded trials of ``inst`` untouched."""

    changes: list[Change] = field(default_factory=list)

    @classmethod
    def of(cls, inst: Instance) -> "DeferredTrials":
        """Wrap loaded Epochs."""
        plain = open_dataset(inst)
        return cls(inst, plain.info, plain.tmin, plain.n_samples, False)

    def read_as_stored(self, rows: Array, trials: slice, samples: slice) -> Array:
        """Return a block (trials, rows, samples) with the changes."""
        block = super().read_as_stored(rows, trials, samples)
        for weights, curves in self.changes:
            block = block - weights[trials, as_slice(rows)] @ curves[:, samples]
        return block

    def reduced(
        self, linear: Callable[[Array], Array], rows: Array, trials: slice, samples: slice
    ) -> Array:
        """Reduce the trials and the few curves each by themselves."""
        result = linear(super().read_as_stored(rows, trials, samples))
        for weights, curves in self.changes:
            result = result - weights[trials, as_slice(rows)] @ linear(curves[:, samples])
        return result

    def subtract(self, rows: Array, weights: Array, curves: Array) -> None:
        """Note a change."""
        everywhere = np.zeros((self.n_trials, self.info["nchan"], len(curves)))
        everywhere[:, rows] = weights
        self.changes.append(Change(everywhere, curves))

    def write(self, rows: Array, trials: slice, samples: slice, block: Array) -> None:
        """Note the change that leads to these values in a few samples."""
        weights = np.zeros((self.n_trials, *block.shape[1:]))
        with np.errstate(invalid="ignore"):
            weights[trials] = self.read(rows, trials, samples) - block
        is_for_all = len(block) == self.n_trials
        if not (is_for_all and block.shape[2] <= _MOST_WRITTEN and np.isfinite(weights).all()):
            raise NotDeferrableError
        self.subtract(rows, weights, _single_samples(samples.start, samples.stop, self.n_samples))


@lru_cache(maxsize=8)
def _single_samples(start: int, stop: int, n_samples: int) -> Array:
    return np.eye(stop - start, n_samples, start)
