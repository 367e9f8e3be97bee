"""The rows of a table of measures, each marked by whether its times are reliable."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import mne
import numpy as np

from .._algorithms.gaps import marked_runs
from .._algorithms.times import RESPONSE_END, TIME_SLACK, in_windows
from .._types import Array, Pair
from ..measures import (
    PEAKS,
    WINDOWS,
    Interval,
    MEPs,
    PCIst,
    PeakInterval,
    mean_intervals,
    pcist,
    peak_intervals,
    peak_to_peak,
    peak_to_peak_interval,
    power_intervals,
)
from ..measures.complexity import BASELINE
from ..measures.peaks import EARLY_LOCAL, N15
from ..measures.spectral_perturbation import NATURAL_WINDOW, LocalMaps

PEAK_TO_PEAK = "Early local peak-to-peak (µV)"
#: In Hz.
BANDS = {"theta": (4, 7), "alpha": (8, 12), "beta": (13, 30), "gamma": (31, 45)}
#: The times of the evoked oscillations and those after them, in s.
OSCILLATION_WINDOWS = (NATURAL_WINDOW, (0.2, 0.4))
#: The band is that of Tang et al., who give no window.
BETA_REBOUND = (15, 30), OSCILLATION_WINDOWS[1]
#: The N15 can be read if the times so near to its peak are reliable, in s.
_AROUND_N15 = 0.002
#: PCIst always takes in the interpolated pulse, so its mark is for these times, in s.
_PCIST_MARKED = (EARLY_LOCAL[0], RESPONSE_END)
_FACTORS = {"(µV)": 1e6, "(ms)": 1e3}


class Measure(NamedTuple):
    """A row of a table of measures in µV or ms, with the 95 % confidence interval."""

    measure: str
    value: float
    channels: str
    low: float = np.nan
    high: float = np.nan
    #: Whether all its times are reliable: "yes", "no", or empty if that is not known.
    reliable: str = ""


@dataclass(frozen=True)
class Timing:
    """When an average's first pulse came, and which of its times cannot be read, in s."""

    first_pulse: float = 0.0
    interpolated: Sequence[Pair] = ()
    unreliable: Sequence[Pair] = ()
    #: Whether all other times are known to be reliable.
    is_assessed: bool = False

    def mark(self, window: Pair) -> str:
        """Say for a table whether a window is reliable."""
        for start, stop in (*self.interpolated, *self.unreliable):
            if start <= window[1] + TIME_SLACK and window[0] - TIME_SLACK <= stop:
                return "no"
        return "yes" if self.is_assessed else ""


def spans_of(times: Array, marked: Array) -> list[Pair]:
    """Return the first and the last time of each run of marked samples."""
    return [(float(times[first]), float(times[stop - 1])) for first, stop in marked_runs(marked)]


class TepRows:
    """Makes the rows of one average. With no uncertainty, the bounds are NaN."""

    def __init__(
        self,
        evoked: mne.Evoked,
        local: Sequence[str],
        uncertainty: mne.Evoked | None = None,
        peaks: Mapping[str, Pair] = PEAKS,
        timing: Timing | None = None,
    ) -> None:
        self.evoked, self.peaks, self.timing = evoked, peaks, timing or Timing()
        self.local = [x for x in local if x in evoked.ch_names and x not in evoked.info["bads"]]
        self._has_bounds = uncertainty is not None
        self._spread = evoked.copy() if uncertainty is None else uncertainty
        if uncertainty is None:
            self._spread.data = np.zeros(evoked.data.shape)

    def all(self) -> list[Measure]:
        """Return the global and the local measures, and the complexity."""
        early = [self.peak_to_peak(), self.baseline_range(), *self._n15()]
        return [*self.field_powers(), *self.local_peaks(), *early, *self.complexity()]

    def field_powers(self) -> list[Measure]:
        """Return the GMFP and the LMFP in each period, and the peaks of the GMFP."""
        rows, covered = [], self._covered(WINDOWS)
        for label, picks in (("GMFP", None), ("LMFP", self.local)):
            means = {}
            if picks is None or len(picks) > 1:
                means = power_intervals(self.evoked, self._spread, covered, picks=picks)
            for name, window in WINDOWS.items():
                rows.append(self._row(f"{label} {name} (µV)", means.get(name), window, picks))
        for name, peak in peak_intervals(self.evoked, self._spread, peaks=self.peaks).items():
            latency, amplitude = peak or (None, None)
            rows.append(self._row(f"{name} latency (ms)", latency, self.peaks[name], None))
            rows.append(self._row(f"{name} GMFP (µV)", amplitude, self.peaks[name], None))
        return rows

    def local_peaks(self) -> list[Measure]:
        """Return the peaks of the ROI's mean, each with that mean over its whole period."""
        found, rows = self._local_peaks(self.peaks), []
        for (name, period), mean in zip(self.peaks.items(), self.local_means()):
            rows += [*self._peak_rows(name, found.get(name), period), mean]
        return rows

    def local_means(self) -> list[Measure]:
        """Return the ROI's mean over each peak's period."""
        covered = self._covered(self.peaks)
        means = mean_intervals(self.evoked, self._spread, self.local, covered) if self.local else {}
        return [
            self._row(f"{name} local mean (µV)", means.get(name), period, self.local)
            for name, period in self.peaks.items()
        ]

    def peak_to_peak(self) -> Measure:
        """Return the early local response."""
        interval = None
        if self.local and self._covered({"": EARLY_LOCAL}):
            interval = peak_to_peak_interval(self.evoked, self._spread, self.local)
        return self._row(PEAK_TO_PEAK, interval, EARLY_LOCAL, self.local)

    def baseline_range(self) -> Measure:
        """Return the same range as long before the first pulse, which is that of the noise."""
        window = self.timing.first_pulse - EARLY_LOCAL[1], self.timing.first_pulse - EARLY_LOCAL[0]
        value = np.nan
        if self.local and self._covered({"": window}):
            value = 1e6 * peak_to_peak(self.evoked, self.local, window=window)
        return Measure("Baseline local range (µV)", value, " ".join(self.local))

    def complexity(self) -> list[Measure]:
        """Return PCIst, with the number of components and the rate that it depends on."""
        result, mark = complexity_of(self.evoked, self.timing), self.timing.mark(_PCIST_MARKED)
        value, count = (result.value, result.n_components) if result else (np.nan, np.nan)
        return [
            Measure("PCIst", value, "all", reliable=mark),
            Measure("PCIst components", float(count), "all", reliable=mark),
            Measure("PCIst sampling rate (Hz)", float(self.evoked.info["sfreq"]), "all"),
        ]

    def _n15(self) -> list[Measure]:
        periods = {"N15": self.peaks.get("N15", N15), "P30": self.peaks.get("P30", PEAKS["P30"])}
        found, rows = self._local_peaks(periods), []
        n15, p30, window = found.get("N15"), found.get("P30"), periods["N15"]
        # With a period of the user's, it is a peak like the others.
        if "N15" not in self.peaks:
            if n15 is not None:
                window = n15.latency.value - _AROUND_N15, n15.latency.value + _AROUND_N15
                n15 = None if self.timing.mark(window) == "no" else n15
            rows = self._peak_rows("N15", n15, window)
        rise = None
        if n15 is not None and p30 is not None:
            value = p30.amplitude.value - n15.amplitude.value
            margin = math.hypot(*(one.amplitude.high - one.amplitude.value for one in (n15, p30)))
            rise = Interval(value, value - margin, value + margin)
        window = window[0], periods["P30"][1]
        return [*rows, self._row("N15-P30 local amplitude (µV)", rise, window, self.local)]

    def _local_peaks(self, periods: Mapping[str, Pair]) -> dict[str, PeakInterval | None]:
        if not self.local:
            return {}
        return peak_intervals(self.evoked, self._spread, self.local, peaks=periods)

    def _peak_rows(self, name: str, peak: PeakInterval | None, window: Pair) -> list[Measure]:
        latency, amplitude = peak or (None, None)
        return [
            self._row(f"{name} local latency (ms)", latency, window, self.local),
            self._row(f"{name} local peak (µV)", amplitude, window, self.local),
        ]

    def _row(
        self, name: str, interval: Interval | None, window: Pair, picks: list[str] | None
    ) -> Measure:
        value, low, high = (_in_table_unit(name, one) for one in interval or (np.nan,) * 3)
        bounds = (low, high) if self._has_bounds else (np.nan, np.nan)
        channels = "all" if picks is None else " ".join(picks)
        return Measure(name, value, channels, *bounds, self.timing.mark(window))

    def _covered(self, windows: Mapping[str, Pair]) -> dict[str, Pair]:
        span = [(self.evoked.times[0], self.evoked.times[-1])]
        return {name: one for name, one in windows.items() if in_windows(np.array(one), span).all()}


def complexity_of(evoked: mne.Evoked, timing: Timing) -> PCIst | None:
    """Return PCIst with its usual windows; None if the average's times do not allow them."""
    start, stop = (timing.first_pulse + time for time in BASELINE)
    with suppress(ValueError):
        return pcist(evoked, baseline=(start, stop))
    return None


def oscillation_rows(maps: LocalMaps, local: Sequence[str], timing: Timing) -> list[Measure]:
    """Return the ERSP and the inter-trial coherence by band and window, and what follows."""

    def row(name: str, value: float, window: Pair) -> Measure:
        return Measure(name, value, " ".join(local), reliable=timing.mark(window))

    powers, coherences = [], []
    for band, freqs in BANDS.items():
        for window in OSCILLATION_WINDOWS:
            where = f"{band} {1e3 * window[0]:.0f}-{1e3 * window[1]:.0f} ms"
            change, coherence = maps.means(freqs, window)
            powers.append(row(f"ERSP {where} (dB)", change, window))
            coherences.append(row(f"ITC {where}", coherence, window))
    return [
        *powers,
        row("ERSP beta rebound (dB)", maps.means(*BETA_REBOUND)[0], BETA_REBOUND[1]),
        *coherences,
        row("Natural frequency (Hz)", maps.natural_frequency(), NATURAL_WINDOW),
    ]


class MepRun(NamedTuple):
    """The MEPs of a recording, one of its conditions, and those that a pair is compared with."""

    meps: MEPs
    condition: str
    tests: Sequence[str]


def mep_rows(runs: Sequence[MepRun]) -> list[Measure]:
    """Return each muscle's MEP in the valid trials of all runs, and any paired-pulse ratios."""

    def pooled(values: str, muscle: str, test: str = "", only_valid: bool = True) -> Array:
        parts = []
        for meps, condition, _ in runs:
            if muscle in meps.ch_names:
                at, used = meps.ch_names.index(muscle), meps.conditions == (test or condition)
                parts.append(
                    getattr(meps, values)[used & meps.valid[:, at] if only_valid else used, at]
                )
        return np.concatenate(parts)

    rows, tests = [], dict.fromkeys(test for run in runs for test in run.tests)
    for muscle in dict.fromkeys(name for run in runs for name in run.meps.ch_names):
        amplitudes = pooled("amplitude", muscle)
        mean, logs = _of_finite(np.mean, amplitudes), np.log(amplitudes[amplitudes > 0])
        backgrounds = pooled("background", muscle, only_valid=False)
        values = {
            "median amplitude (µV)": _of_finite(np.median, amplitudes),
            "mean amplitude (µV)": mean,
            "geometric mean amplitude (µV)": np.exp(_of_finite(np.mean, logs)),
            "median latency (ms)": _of_finite(np.median, pooled("latency", muscle)),
            "median background (µV)": _of_finite(np.median, backgrounds),
            "valid trials": len(amplitudes),
            "present trials": pooled("present", muscle).sum(),
        }
        for test in tests:
            name = "paired-pulse ratio" + (f" to {test}" if len(tests) > 1 else "")
            values[name] = mean / (_of_finite(np.mean, pooled("amplitude", muscle, test)) or np.nan)
        rows += [
            Measure(f"{muscle} MEP {name}", _in_table_unit(name, value), muscle)
            for name, value in values.items()
        ]
    return rows


def _of_finite(statistic: Callable[[Array], Any], values: Array) -> float:
    return statistic(values[np.isfinite(values)]) if np.isfinite(values).any() else np.nan


def _in_table_unit(name: str, value: float) -> float:
    return float(value * _FACTORS.get(name[-4:], 1.0))
