"""Measures of a TMS-evoked potential."""

from .field_power import WINDOWS, gmfp, lmfp, window_means
from .intervals import Interval, PeakInterval, mean_intervals, peak_intervals, power_intervals
from .oscillations import inter_trial_coherence, time_frequency  # noqa: F401
from .peaks import PEAKS, Peak, find_peaks

__all__ = [
    "PEAKS",
    "WINDOWS",
    "Interval",
    "Peak",
    "PeakInterval",
    "find_peaks",
    "gmfp",
    "inter_trial_coherence",
    "lmfp",
    "mean_intervals",
    "peak_intervals",
    "power_intervals",
    "window_means",
]
