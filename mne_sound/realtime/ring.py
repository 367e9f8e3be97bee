"""The most recent samples, written by one thread and read by another."""

from bisect import bisect_left, bisect_right
from collections import deque
from itertools import groupby
from operator import itemgetter

import numpy as np

from .._types import Array


class Ring:
    """A buffer of bounded size, addressed by the number of a sample in the stream.

    It keeps each chunk's bytes: a NumPy copy would hand Python's lock to the reading thread, and
    the writer would have to wait to get it back.
    """

    def __init__(self, n_channels: int, size: int) -> None:
        self._n_channels = n_channels
        #: The number of each chunk's first sample, and its bytes.
        self._chunks: deque[tuple[int, bytes]] = deque()
        self.size = size
        self.count = 0

    def append(self, chunk: Array) -> None:
        """Add (channels, samples) in double precision, of at most ``size`` samples."""
        chunks = self._chunks
        chunks.append((self.count, chunk.tobytes()))
        self.count += chunk.shape[1]
        while self.count - chunks[0][0] > self.size:
            chunks.popleft()

    def sample(self, number: int) -> Array:
        """Return one recent sample; zeros before the first."""
        block = self.read(number, number + 1)
        return np.zeros(self._n_channels) if block is None else block[:, 0]

    def read(self, start: int, stop: int) -> Array | None:
        """Return a copy (channels, samples), or None if they are no longer kept."""
        chunks = list(self._chunks)
        first = bisect_right(chunks, start, key=itemgetter(0)) - 1
        if first < 0:
            return None
        last, parts = bisect_left(chunks, stop, key=itemgetter(0)), []
        for n_bytes, alike in groupby(map(itemgetter(1), chunks[first:last]), len):
            length = n_bytes // 8 // self._n_channels
            joined = np.frombuffer(b"".join(alike)).reshape(-1, self._n_channels, length)
            parts.append(joined.swapaxes(0, 1).reshape(self._n_channels, -1))
        origin = chunks[first][0]
        return np.hstack(parts)[:, start - origin : stop - origin]
