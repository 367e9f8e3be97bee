"""The trials of several datasets as one series, over the good channels and shared times."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._algorithms.artifacts import in_windows
from .._types import Array
from .channels import check_channel_limit, check_enough_channels, sub_info
from .datasets import Dataset
from .fit_data import check_enough_samples, common_span


class PooledTrials:
    """Trials at the first dataset's sampling rate. An Evoked counts as one trial.

    Parameters
    ----------
    datasets : list of Dataset
        Trials or averages.
    names : list of str
        The picked channels. Those that are bad or flat are left out.
    """

    def __init__(self, datasets: Sequence[Dataset], names: Sequence[str]) -> None:
        self.datasets, first = list(datasets), datasets[0]
        marked = {name for dataset in datasets for name in dataset.info["bads"]}
        self.names = [name for name in names if name not in marked]
        check_enough_channels(len(self.names), 1)
        check_channel_limit(np.array(sub_info(first.info, self.names).get_channel_types()))
        self.sfreq = first.sfreq
        self.times = first.times[in_windows(first.times, [common_span(datasets)])]
        check_enough_samples(len(self.times), "The data hold")
        self.n_trials = sum(dataset.n_trials for dataset in datasets)
        average = np.zeros((len(self.names), len(self.times)))
        for block in self.blocks():
            for trial in block:
                average += trial
        average /= self.n_trials
        spread = np.fmax.reduce(average, axis=1) - np.fmin.reduce(average, axis=1)
        is_flat = spread <= 1e-9 * np.median(np.nan_to_num(spread))
        self.names = [name for name, flat in zip(self.names, is_flat) if not flat]
        check_enough_channels(len(self.names), 1)
        self.average = average[~is_flat]
        self.info = sub_info(first.info, self.names)

    def check_finite(self, samples: Array | slice = slice(None)) -> None:
        """Refuse NaN or infinite values among these samples."""
        first = self.datasets[0]
        first.check_finite(self.average[:, samples], first.rows(self.names))

    def blocks(self, names: Sequence[str] | None = None) -> Iterator[Array]:
        """Yield (trials, channels, samples), a few trials at a time. Do not change them."""
        for dataset in self.datasets:
            rows = dataset.rows(names or self.names)
            position = (self.times - dataset.tmin) * dataset.sfreq
            first = round(position[0])
            if not np.allclose(position, first + np.arange(len(position)), rtol=0, atol=1e-3):
                yield dataset.read_at(rows, self.times)
                continue
            for part in dataset.parts(len(rows), slice(first, first + len(position))):
                yield dataset.read(rows, *part)

    def centred(self) -> Array:
        """Return all trials as a new array, in the average reference."""
        self.check_finite()
        trials, start = np.empty((self.n_trials, *self.average.shape)), 0
        for block in self.blocks():
            trials[start : start + len(block)] = block - block.mean(axis=1, keepdims=True)
            start += len(block)
        return trials
