"""Second moments in windows that slide along the trials."""

from dataclasses import dataclass

import numpy as np

from .._algorithms.linalg import second_moment
from .._checks import check_positive
from .._types import Array, Pair
from .datasets import BLOCK_VALUES
from .fit_data import FitData


@dataclass(frozen=True)
class SlidingWindows:
    """Windows of one length, at even steps."""

    centres: Array
    length: float

    @classmethod
    def across(cls, span: Pair, length: float, step: float, sfreq: float) -> "SlidingWindows":
        """Fill ``span`` with windows, after checking a user's ``length`` and ``step``."""
        check_positive("length", length)
        check_positive("step", step)
        duration = span[1] - span[0]
        if length > duration + 1.01 / sfreq or step > length:
            raise ValueError(
                f"length={length:g} and step={step:g} do not fit {duration:g} s of data. "
                "Both are in seconds, and step must not exceed length."
            )
        length, step = max(length, 1 / sfreq), max(step, 1 / sfreq)
        n_steps = max(int(np.ceil((duration - length) / step - 1e-6)), 0) + 1
        return cls(span[0] + length / 2 + step * np.arange(n_steps), length)

    def samples(self, times: Array) -> Array:
        """Return each window's first sample, and the one after its last."""
        edges = self.centres[:, None] + np.array([-0.5, 0.5]) * self.length
        bounds = np.searchsorted(times, edges - 1e-8)
        bounds[:, 0] = np.minimum(bounds[:, 0], len(times) - 1)
        bounds[:, 1] = np.maximum(bounds[:, 1], bounds[:, 0] + 1)
        return bounds

    def average_moments(self, data: FitData, index: int) -> Array:
        """Return the moment of one dataset's average in each window."""
        average = data.average(index)
        return np.array(
            [second_moment(average[:, a:b]) for a, b in self.samples(data.datasets[index].times)]
        )

    def trial_moments(self, data: FitData, index: int) -> Array:
        """Return the moment of one dataset's trials in each window."""
        dataset = data.datasets[index]
        bounds = self.samples(dataset.times)
        # Overlapping windows share bins, so that each sample is multiplied once.
        edges, bins = np.unique(bounds, return_inverse=True)
        sums = np.zeros((len(edges) - 1, len(data.scale), len(data.scale)))
        for _, block in data.trials(index, slice(edges[0], edges[-1]), 3 * BLOCK_VALUES):
            for summed, a, b in zip(sums, edges[:-1] - edges[0], edges[1:] - edges[0]):
                columns = block[..., a:b].transpose(1, 0, 2).reshape(len(summed), -1)
                summed += columns @ columns.T
        moments = np.empty((len(bounds), *sums.shape[1:]))
        for moment, (first, last), (a, b) in zip(moments, bins.reshape(-1, 2), bounds):
            moment[:] = sums[first:last].sum(axis=0) / ((b - a) * dataset.n_trials)
        return moments
