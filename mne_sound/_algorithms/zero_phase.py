"""Butterworth filters run both ways, without the set-up that SciPy repeats for each call."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import sosfilt, sosfilt_zi

from .._types import Array


@dataclass(frozen=True)
class ZeroPhase:
    """Second-order sections, and their state after a long constant input of 1."""

    sos: Array
    rest: Array

    @classmethod
    def of(cls, sos: Array) -> "ZeroPhase":
        """Prepare a filter."""
        return cls(sos, sosfilt_zi(sos))

    def __call__(self, data: Array, padding: int, is_odd: bool = True) -> Array:
        """Return what ``sosfiltfilt`` does for (..., samples) with odd or even padding."""
        rows, n_samples = data.reshape(-1, data.shape[-1]), data.shape[-1]
        padding = min(padding, n_samples - 1)
        before, after = rows[:, padding:0:-1], rows[:, -2 : -padding - 2 : -1]
        if is_odd:
            before, after = 2 * rows[:, :1] - before, 2 * rows[:, -1:] - after
        signal = np.hstack([before, rows, after])
        for _ in range(2):
            signal = sosfilt(self.sos, signal, zi=self.rest[:, None] * signal[:, :1])[0][:, ::-1]
        return signal[:, padding : padding + n_samples].reshape(data.shape)
