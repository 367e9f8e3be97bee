"""Telling from a stream's timestamps that samples were lost.

A sample's delay is its timestamp less the time that its number implies. Jitter lets the delay rise
and fall again, whereas a loss raises it for good. So the least delays of successive blocks are
compared.
"""

from collections import deque

import numpy as np

from .._types import Array

#: A block has at least this length, in s, and so many chunks.
_BLOCK_SECONDS, _LEAST_CHUNKS = 0.5, 8
#: By this share, the amplifier's clock may differ from the computer's.
_CLOCK_ERROR = 1.5e-3
#: The usual jitter is that of so many blocks. One with so many times more has a stall.
_BLOCKS_KEPT, _STALL = 20, 5.0


class LossCounter:
    """Counts the samples that are missing between those of a stream."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._n_received = self.n_lost = 0
        self._chunks: list[Array] = []
        #: The least delay of the last block that was judged in s, and that block's first sample.
        self._floor, self._floor_at = np.inf, 0
        #: How far the delay fell in each recent block, in s.
        self._falls: deque[float] = deque(maxlen=_BLOCKS_KEPT)

    def add(self, timestamps: Array) -> None:
        """Take the timestamps of the next chunk."""
        if not len(timestamps):
            return
        has_enough = len(self._chunks) >= _LEAST_CHUNKS
        if has_enough and timestamps[0] >= self._chunks[0][-1] + _BLOCK_SECONDS:
            self._judge(np.concatenate(self._chunks))
            self._chunks = []
        self._chunks.append(np.array(timestamps, float))
        self._n_received += len(timestamps)

    def _judge(self, timestamps: Array) -> None:
        start = self._n_received - len(timestamps)
        delays = timestamps - np.arange(start, self._n_received) / self._sfreq
        self._falls.append(float(np.max(np.maximum.accumulate(delays) - delays)))
        drift = max(_CLOCK_ERROR * (start - self._floor_at), 0.5) / self._sfreq
        tolerance, gap = np.median(self._falls) + drift, delays.min() - self._floor
        if gap > tolerance:
            # Samples that were held up may still be coming.
            if self._falls[-1] > _STALL * tolerance:
                return
            self.n_lost += round(gap * self._sfreq)
        self._floor, self._floor_at = delays.min(), start
