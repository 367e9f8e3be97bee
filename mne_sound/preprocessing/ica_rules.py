"""Stated rules for what a person would pick among independent components."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from scipy.stats import kurtosis

from .._algorithms.artifacts import in_windows
from .._checks import import_extra
from .._types import Array
from ..head.sphere import electrode_positions, frontal_channels

RULES = ("ocular", "muscle", "channel", "iclabel")
_MUSCLE_WINDOW = (0.004, 0.03)


@dataclass(frozen=True)
class Decomposition:
    """Independent components: patterns in columns, and time courses in trials."""

    ica: Any
    inst: Any
    patterns: Array
    #: Shape (trials, components, samples).
    sources: Array

    def ocular(self) -> Array:
        """Mark large, sparse components that peak on the forehead or oppose at the temples."""
        courses = np.hstack(list(self.sources))
        peaks = np.abs(self.patterns).max(axis=0) * np.quantile(np.abs(courses), 0.999, axis=1)
        usual = np.median(np.linalg.norm(self.patterns * courses.std(axis=1), axis=1))
        is_sparse = (kurtosis(courses, axis=1) > 1) & (peaks > 4 * usual)
        info: mne.Info = self.ica.info
        frontal = frontal_channels(info)
        if not len(frontal):
            return np.zeros(len(is_sparse), dtype=bool)
        scores = self.patterns / self.patterns.std(axis=0)
        blink = np.isin(np.abs(scores).argmax(axis=0), frontal) & (
            np.abs(scores[frontal[:2]].mean(axis=0)) > 1.5
        )
        x, y, z = np.nan_to_num(electrode_positions(info)[0]).T
        left, right = scores[(y - x - z).argmax()], scores[(y + x - z).argmax()]
        sideways = (left * right < 0) & (np.minimum(np.abs(left), np.abs(right)) > 2)
        return is_sparse & (blink | sideways) & ~self.channel()

    def muscle(self) -> Array:
        """Mark components whose average is 8 times as large at 4-30 ms as overall."""
        if isinstance(self.inst, mne.io.BaseRaw):
            return np.zeros(self.sources.shape[1], dtype=bool)
        average = self.sources.mean(axis=0)
        size = np.abs(average - np.median(average, axis=1, keepdims=True))
        early = in_windows(self.inst.times, [_MUSCLE_WINDOW])
        return size[:, early].sum(axis=1) > 8 * early.sum() * size.mean(axis=1)

    def channel(self) -> Array:
        """Mark components with over 70 % of their pattern's power in one electrode."""
        power = self.patterns**2
        return power.max(axis=0) > 0.7 * power.sum(axis=0)

    def iclabel(self) -> Array:
        """Mark components that ICLabel is 80 % sure are neither brain nor "other"."""
        module = import_extra("mne_icalabel", "ica", "ICLabel")
        with mne.use_log_level("error"):
            found = module.label_components(self.inst, self.ica, method="iclabel")
        return ~np.isin(found["labels"], ("brain", "other")) & (found["y_pred_proba"] > 0.8)
