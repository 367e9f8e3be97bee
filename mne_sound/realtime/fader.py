"""Going from one operator to the next without a step."""

from typing import NamedTuple

import numpy as np

from .._types import Array


class Affine(NamedTuple):
    """An operator, and what it makes of the channels' offsets if they are large."""

    operator: Array
    offset: Array | None = None

    def apply(self, chunk: Array) -> Array:
        """Return the filtered (channels, samples)."""
        result = self.operator.dot(chunk)
        if self.offset is not None:
            result -= self.offset
        return result


class Fader:
    """Applies the current filter, and fades to the one that another thread offers."""

    def __init__(self, first: Affine, n_samples: int) -> None:
        self.current = self.offered = first
        self._next: Affine | None = None
        self._ramp = np.sin(np.linspace(0, np.pi / 2, n_samples + 1)[1:]) ** 2
        self._done = 0

    def apply(self, chunk: Array) -> Array:
        """Filter the next (channels, samples) of the stream."""
        if self._next is None:
            if self.offered is self.current:
                return self.current.apply(chunk)
            self._next, self._done = self.offered, 0
        shares = self._ramp[self._done : self._done + chunk.shape[1]]
        result = self._next.apply(chunk)
        fading = result[:, : len(shares)]
        old = self.current.apply(chunk[:, : len(shares)])
        fading -= old
        fading *= shares
        fading += old
        self._done += len(shares)
        if self._done == len(self._ramp):
            self.current, self._next = self._next, None
        return result
