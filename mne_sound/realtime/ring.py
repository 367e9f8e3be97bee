"""The most recent samples, written by one thread and read by another."""

import numpy as np

from .._types import Array


class Ring:
    """A buffer of fixed size, addressed by the number of a sample in the stream."""

    def __init__(self, n_channels: int, size: int) -> None:
        # With samples in rows, a short chunk is one contiguous write.
        self._samples = np.zeros((size, n_channels))
        self.size = size
        self.count = 0

    def append(self, chunk: Array) -> None:
        """Add (channels, samples), of at most ``size`` samples."""
        start, length = self.count % self.size, chunk.shape[1]
        if start + length <= self.size:
            self._samples[start : start + length] = chunk.T
        else:
            self._samples[np.arange(start, start + length) % self.size] = chunk.T
        self.count += length

    def sample(self, number: int) -> Array:
        """Return one recent sample; zeros before the first."""
        return self._samples[number % self.size]

    def read(self, start: int, stop: int) -> Array | None:
        """Return a copy (channels, samples), or None if they have been overwritten."""
        block = self._samples.take(np.arange(start, stop), axis=0, mode="wrap").T.copy()
        # The margin allows for a write that has begun but is not yet counted.
        return block if self.count - start <= 0.75 * self.size else None
