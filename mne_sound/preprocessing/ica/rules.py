"""Stated rules for what a person would pick among independent components."""

import warnings
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from scipy.stats import kurtosis

from ..._algorithms.times import MUSCLE_END, in_windows
from ..._checks import import_extra
from ..._containers.channels import changed_info
from ..._types import Array
from ...head.sphere import electrode_positions, frontal_channels

#: Each is a method of ``Decomposition``, which is looked up by this name.
RULES = ("ocular", "muscle", "channel", "iclabel")
_MUSCLE_WINDOW = (0.004, MUSCLE_END)
_ICLABEL_BAND = (1.0, 100.0)
#: A component follows an EOG channel from this correlation up.
_FOLLOWS_EOG = 0.7
#: The eyes move seldom and strongly. Their excess kurtosis is above the first number, and their
#: peak, which is this quantile, is so many times the usual channel's RMS.
_SPARSE_KURTOSIS = 1.0
_PEAK_QUANTILE = 0.999
_OCULAR_OVER_USUAL = 4.0
#: In standard deviations of its topography: a blink on the forehead, a saccade at each temple.
_BLINK_SCORE = 1.5
_SACCADE_SCORE = 2.0
#: The muscle artifact's average is so many times as large in its window as overall.
_MUSCLE_OVER_MEAN = 8.0
#: Volume conduction spreads any source too widely for one electrode to have this share of it.
_SINGLE_CHANNEL_SHARE = 0.7
#: A component is removed if ICLabel gives an artifact class this probability.
_ICLABEL_PROBABILITY = 0.8


def in_iclabel_band(training: Any, given: mne.Info) -> Any:
    """Filter average-referenced data as ICLabel's were, or warn that ``given`` is narrower."""
    low, high = _ICLABEL_BAND
    band = given["highpass"], min(given["lowpass"], given["sfreq"] / 2)
    if band[0] > low or band[1] < high:
        warnings.warn(
            f"ICLabel was trained on data from {low:g} to {high:g} Hz, and these contain only "
            f"{band[0]:g} to {band[1]:g} Hz, so its labels are less certain. Run it before the "
            "filter or the resampling.",
            RuntimeWarning,
            stacklevel=4,
        )
    edges = low if band[0] < low else None, high if band[1] > high else None
    if any(edges):
        training.filter(*edges, method="iir", verbose="error")
    training.info = changed_info(
        training.info, highpass=max(band[0], low), lowpass=min(band[1], high)
    )
    return training.set_eeg_reference(verbose="error")


def inapplicable_rules(training: Any, has_eog: bool) -> list[str]:
    """Return the rules that can find nothing in these data, whatever is in them."""
    rules = ["muscle"] if isinstance(training, mne.io.BaseRaw) else []
    if not (has_eog or len(frontal_channels(training.info))):
        rules.append("ocular")
    return rules


@dataclass(frozen=True)
class Decomposition:
    """Independent components: patterns in columns, and time courses in trials."""

    ica: Any
    inst: Any
    patterns: Array
    #: Shape (trials, components, samples).
    sources: Array
    #: The EOG channels in the same shape, if there are any.
    eog: Array | None = None

    def ocular(self) -> Array:
        """Mark large, sparse components that lie at the eyes or follow an EOG channel."""
        time_courses = np.hstack(list(self.sources))
        peaks = np.abs(self.patterns).max(axis=0) * np.quantile(
            np.abs(time_courses), _PEAK_QUANTILE, axis=1
        )
        usual = np.median(np.linalg.norm(self.patterns * time_courses.std(axis=1), axis=1))
        is_sparse = kurtosis(time_courses, axis=1) > _SPARSE_KURTOSIS
        is_large = peaks > _OCULAR_OVER_USUAL * usual
        is_ocular = self._lie_at_the_eyes() | self._follow_eog(time_courses)
        return is_sparse & is_large & is_ocular & ~self.channel()

    def _follow_eog(self, time_courses: Array) -> Array:
        if self.eog is None:
            return np.zeros(len(time_courses), dtype=bool)
        correlations = np.corrcoef(time_courses, np.hstack(list(self.eog)))
        with_eog = correlations[: len(time_courses), len(time_courses) :]
        return (np.abs(with_eog) > _FOLLOWS_EOG).any(axis=1)

    def _lie_at_the_eyes(self) -> Array:
        """Mark the patterns that peak on the forehead or oppose at the temples."""
        info: mne.Info = self.ica.info
        frontal = frontal_channels(info)
        if not len(frontal):
            return np.zeros(self.patterns.shape[1], dtype=bool)
        scores = self.patterns / self.patterns.std(axis=0)
        blink = np.isin(np.abs(scores).argmax(axis=0), frontal) & (
            np.abs(scores[frontal[:2]].mean(axis=0)) > _BLINK_SCORE
        )
        x, y, z = np.nan_to_num(electrode_positions(info)[0]).T
        left, right = scores[(y - x - z).argmax()], scores[(y + x - z).argmax()]
        sideways = (left * right < 0) & (np.minimum(np.abs(left), np.abs(right)) > _SACCADE_SCORE)
        return blink | sideways

    def muscle(self) -> Array:
        """Mark components whose average is 8 times as large at 4-30 ms as overall."""
        if isinstance(self.inst, mne.io.BaseRaw):
            return np.zeros(self.sources.shape[1], dtype=bool)
        average = self.sources.mean(axis=0)
        size = np.abs(average - np.median(average, axis=1, keepdims=True))
        early = in_windows(self.inst.times, [_MUSCLE_WINDOW])
        return size[:, early].sum(axis=1) > _MUSCLE_OVER_MEAN * early.sum() * size.mean(axis=1)

    def channel(self) -> Array:
        """Mark components with over 70 % of their pattern's power in one electrode."""
        power = self.patterns**2
        return power.max(axis=0) > _SINGLE_CHANNEL_SHARE * power.sum(axis=0)

    def iclabel(self) -> Array:
        """Mark components that ICLabel is 80 % sure are neither brain nor "other"."""
        module = import_extra("mne_icalabel", "ica", "ICLabel")
        with mne.use_log_level("error"):
            found = module.label_components(self.inst, self.ica, method="iclabel")
        is_artifact = ~np.isin(found["labels"], ("brain", "other"))
        return is_artifact & (found["y_pred_proba"] > _ICLABEL_PROBABILITY)
