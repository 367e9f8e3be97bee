"""Measures of one recording: its TMS-evoked potential, its oscillations and its MEPs."""

from .complexity import PCIst, pcist
from .field_power import WINDOWS, gmfp, lmfp, window_means
from .intervals import (
    Interval,
    PeakInterval,
    mean_intervals,
    peak_intervals,
    peak_to_peak_interval,
    power_intervals,
)
from .meps import MEPs, measure_meps
from .oscillations import inter_trial_coherence, time_frequency  # noqa: F401
from .peaks import PEAKS, Peak, find_peaks, peak_to_peak
from .spectral_perturbation import ersp, natural_frequency

__all__ = [
    "PEAKS",
    "WINDOWS",
    "Interval",
    "MEPs",
    "PCIst",
    "Peak",
    "PeakInterval",
    "ersp",
    "find_peaks",
    "gmfp",
    "inter_trial_coherence",
    "lmfp",
    "mean_intervals",
    "measure_meps",
    "natural_frequency",
    "pcist",
    "peak_intervals",
    "peak_to_peak",
    "peak_to_peak_interval",
    "power_intervals",
    "window_means",
]
