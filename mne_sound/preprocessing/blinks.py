"""Removing blinks with no ICA, so that a handful of trials is enough."""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._algorithms.trends import bin_means
from .._checks import check_positive
from .._containers.channels import pick_names, sub_info
from .._containers.datasets import Dataset
from .._docs import fill_doc
from .._types import Array, Instance
from ..cleaners import BeamformingCleaner
from ..head.sphere import frontal_channels
from .base import Step

_BIN_SECONDS = 0.02
_DRIFT_SECONDS = 2.0


@fill_doc
class BlinkRemover(Step):
    """Find blinks in the front channels, and remove their topography by beamforming.

    With no blink in the data, or no electrode on the forehead, nothing is changed. Bad
    channels stay marked.

    Parameters
    ----------
    %(forward)s
    threshold : float
        How many robust standard deviations a blink must rise above the forehead's EEG.
    %(step)s

    Attributes
    ----------
    steps_ : list
        The fitted :class:`~mne_sound.BeamformingCleaner`, if there were blinks.

    Examples
    --------
    >>> from mne_sound.preprocessing import BlinkRemover
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(20, n_channels=32, artifacts=["blinks"])
    >>> BlinkRemover().fit(epochs).steps_[0].n_components_
    1
    """

    _learns = True

    def __init__(self, forward: Any = None, *, threshold: float = 6.0, copy: bool = True) -> None:
        self.forward = forward
        self.threshold = threshold
        self.copy = copy

    def _check_parameters(self) -> None:
        check_positive("threshold", self.threshold)

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        info = datasets[0].info
        names = pick_names(info, None, ["eeg"])
        good = np.array([all(name not in one.info["bads"] for one in datasets) for name in names])
        good_names = np.array(names)[good].tolist()
        frontal = frontal_channels(sub_info(info, good_names))
        pattern = self._pattern(
            np.hstack([_slow_activity(one, good_names) for one in datasets]), frontal
        )
        self.steps_: list[BeamformingCleaner] = []
        if pattern is not None:
            topography = np.zeros(len(names))
            topography[good] = pattern
            cleaner = BeamformingCleaner(
                self.forward, topographies=topography, picks=names, reset_bads=False, copy=False
            )
            self.steps_.append(cleaner.fit([one.inst for one in datasets]))

    def _pattern(self, slow: Array, frontal: Array) -> Array | None:
        if not len(frontal):
            return None
        vertical = slow[frontal].mean(axis=0)
        centre = np.median(vertical)
        # Blinks are positive, so the lower half shows the spread without them.
        spread = (centre - np.quantile(vertical, 0.25)) / 0.6745
        during = vertical - centre > self.threshold * spread
        if during.sum() < 3 or not spread > 0:
            return None
        pattern = (slow[:, during] - np.median(slow, axis=1, keepdims=True)) @ (
            vertical[during] - centre
        )
        return pattern if np.abs(pattern).argmax() in frontal else None

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        return self.steps_[0].transform(inst) if self.steps_ else inst


def _slow_activity(dataset: Dataset, names: list[str]) -> Array:
    """Return 20 ms means in the average reference, without offsets and the response."""
    rows, size = dataset.rows(names), max(round(_BIN_SECONDS * dataset.sfreq), 1)
    parts = [bin_means(dataset.read(rows, *part), size) for part in dataset.parts(len(rows))]
    slow = np.concatenate(parts, axis=2 if dataset.continuous else 0)
    dataset.check_finite(slow, rows)
    if dataset.continuous:
        slow -= uniform_filter1d(slow, round(_DRIFT_SECONDS / _BIN_SECONDS))
    slow -= np.median(slow, axis=2, keepdims=True)
    if len(slow) > 2:
        slow -= np.median(slow, axis=0)
    return np.hstack(list(slow - slow.mean(axis=1, keepdims=True)))
