"""Going from one operator to the next without a step."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm

from .._types import Array

#: A filter that would change the output by less than this share is not worth a fade.
_NEGLIGIBLE = 0.01
#: A change of this share or more takes the whole time allowed; smaller ones take less.
_LARGE = 0.25


class Affine(NamedTuple):
    """An operator, and what it makes of the channels' offsets if they are large."""

    operator: Array
    offset: Array | None = None

    def apply(self, chunk: Array) -> Array:
        """Return the filtered (channels, samples)."""
        # Unlike NumPy's product, this keeps Python's lock, so an update cannot get in between.
        result = dgemm(1.0, chunk.T, self.operator.T).T
        if self.offset is not None:
            result -= self.offset
        return result


class Fader:
    """Applies the current filter, and fades to the one that another thread offers.

    A fade costs a second product for each chunk, so it is kept short and rare.
    """

    def __init__(self, first: Affine, longest_fade: int, longest_chunk: int) -> None:
        self._longest_fade, self._longest_chunk = longest_fade, longest_chunk
        self._current = first
        self._offer = self._taken = first, np.ones(0), 0
        self._done: int | None = None

    @property
    def latest(self) -> Affine:
        """The filter that was offered last."""
        return self._offer[0]

    def offer(self, new: Affine, change: float) -> None:
        """Queue a filter whose output differs from the latest one's by a share."""
        if change > _NEGLIGIBLE:
            length = max(round(self._longest_fade * min(change / _LARGE, 1.0)), 1)
            ramp = np.sin(np.linspace(0, np.pi / 2, length + 1)[1:]) ** 2
            self._offer = new, np.r_[ramp, np.ones(self._longest_chunk)], length

    def apply(self, chunk: Array) -> Array:
        """Filter the next (channels, samples) of the stream."""
        if self._done is None:
            if self._offer is self._taken:
                return self._current.apply(chunk)
            self._taken, self._done = self._offer, 0
        new, ramp, length = self._taken
        result, old = new.apply(chunk), self._current.apply(chunk)
        result -= old
        result *= ramp[self._done : self._done + chunk.shape[1]]
        result += old
        self._done += chunk.shape[1]
        if self._done >= length:
            self._current, self._done = new, None
        return result
