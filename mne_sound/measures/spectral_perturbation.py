"""The event-related spectral perturbation (ERSP), and the natural frequency."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import mne
import numpy as np

from .._algorithms.resampling import interpolated
from .._algorithms.times import in_windows, to_samples
from .._algorithms.wavelets import power_and_coherence
from .._checks import check_count, check_positive, check_pulse_times
from .._containers.channels import changed_info, sub_info
from .._containers.datasets import Dataset, open_dataset
from .._containers.windows import as_pairs, parse_window
from .._docs import fill_doc
from .._types import Array, Pair
from .field_power import good_names

N_CYCLES = 3.5
#: The natural frequency is looked for in this band, in Hz, and at these times, in s.
NATURAL_BAND, NATURAL_WINDOW = (8, 50), (0.02, 0.2)
#: The baseline is the first half of at most this time before the first pulse, in s.
_BEFORE_PULSE = 0.5
#: A wavelet must lie so many of its standard deviations from a pulse, and from a trial's ends.
_FROM_PULSE, _FROM_ENDS = 3.0, 2.0
#: The frequencies in Hz and the times in s of the ROI's maps, and the step of those times.
MAP_FREQS, MAP_TIMES, _MAP_STEP = np.arange(4.0, 51.0), np.arange(-20, 101) / 200, 0.005


@dataclass(frozen=True)
class _Wavelets:
    """Morlet wavelets on some trials, at every ``step``-th sample."""

    dataset: Dataset
    freqs: Array
    n_cycles: float
    step: int

    @property
    def times(self) -> Array:
        return self.dataset.times[:: self.step]

    @property
    def deviations(self) -> Array:
        """The standard deviation of each in s, as a column."""
        return self.n_cycles / (2 * np.pi * self.freqs[:, None])

    def inside(self, times: Array) -> Array:
        """Mark (frequencies, times) at which the wavelet is clear of the trials' ends."""
        (start, stop), reach = self.dataset.span, _FROM_ENDS * self.deviations
        return (times - reach >= start) & (times + reach <= stop)

    def in_baseline(self, baseline: Pair | None, first_pulse: float) -> Array:
        """Mark (frequencies, times) of the baseline that are clear of the pulse too."""
        if baseline is None:
            length = min(first_pulse - self.dataset.span[0], _BEFORE_PULSE)
            baseline = first_pulse - length, first_pulse - length / 2
        is_before = self.times + _FROM_PULSE * self.deviations <= first_pulse
        return in_windows(self.times, [baseline]) & is_before & self.inside(self.times)

    def maps(self, trials: Array, in_baseline: Array) -> Array:
        """Return the change of power in dB and the coherence, each (channels, freqs, times)."""
        sfreq = self.dataset.sfreq
        wavelets = mne.time_frequency.morlet(sfreq, self.freqs, self.n_cycles, zero_mean=True)
        # An offset would be a step at the trials' ends.
        trials = trials - trials.mean(axis=2, keepdims=True)
        power, coherence = power_and_coherence(trials, wavelets, self.step)
        # A frequency with no baseline, or a flat channel, has no power to compare with.
        with np.errstate(invalid="ignore", divide="ignore"):
            level = (power * in_baseline).sum(axis=2) / in_baseline.sum(axis=1)
            change = 10 * np.log10(power / level[..., None])
        return np.array([np.where(np.isfinite(change), change, np.nan), coherence])


@fill_doc
def ersp(
    epochs: mne.BaseEpochs,
    picks: Any = None,
    *,
    freqs: Sequence[float] | Array | None = None,
    n_cycles: float = N_CYCLES,
    baseline: Pair | None = None,
    induced: bool = False,
    pulse_times: Sequence[float] = (0.0,),
    decim: int = 1,
) -> mne.time_frequency.AverageTFR:
    """Return the event-related spectral perturbation (ERSP): the trials' power over its baseline.

    Parameters
    ----------
    %(wavelets)s
    decim : int
        Keep every so many samples.

    Returns
    -------
    ersp : mne.time_frequency.AverageTFR
        In dB, for each channel. Near the ends of the trials, the wavelets lose power.

    %(references ROSANOVA_2009)s

    Examples
    --------
    >>> from mne_sound.measures import ersp
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> power = ersp(simulate_tms_epochs(20, artifacts=[])[0], ["C3", "C1"])
    >>> beta_rebound = power.get_data(fmin=15, fmax=30, tmin=0.2, tmax=0.4).mean()
    """
    dataset, names = _trials(epochs), good_names(epochs, picks)
    check_positive("n_cycles", n_cycles)
    check_count("decim", decim)
    check_pulse_times(pulse_times)
    wavelets = _Wavelets(dataset, _checked_frequencies(freqs, dataset), n_cycles, decim)
    if baseline is not None:
        baseline = parse_window(baseline, dataset.span, dataset.sfreq, "baseline")
    in_baseline = wavelets.in_baseline(baseline, min(pulse_times))
    if not (has_baseline := in_baseline.any(axis=1)).all():
        raise ValueError(
            f"Up to {wavelets.freqs[~has_baseline].max():g} Hz, the wavelets in the baseline reach "
            f"the pulse, or the trials' start at {dataset.span[0]:g} s. Cut longer trials, or give "
            "higher freqs, fewer n_cycles or another baseline."
        )
    trials = dataset.read_all(dataset.rows(names))
    if induced:
        averages = {code: trials[dataset.codes == code].mean(axis=0) for code in set(dataset.codes)}
        trials = trials - np.array([averages[code] for code in dataset.codes])
    return mne.time_frequency.AverageTFRArray(
        changed_info(sub_info(epochs.info, names), sfreq=dataset.sfreq / decim),
        wavelets.maps(trials, in_baseline)[0],
        wavelets.times,
        wavelets.freqs,
        nave=len(trials),
        comment="ERSP (dB)",
        method="morlet",
    )


@fill_doc
def natural_frequency(
    epochs: mne.BaseEpochs,
    picks: Any = None,
    *,
    freqs: Sequence[float] | Array | None = None,
    n_cycles: float = N_CYCLES,
    baseline: Pair | None = None,
    induced: bool = False,
    pulse_times: Sequence[float] = (0.0,),
    window: Pair = NATURAL_WINDOW,
) -> float:
    """Return the frequency with the largest :func:`ersp`, in the mean over channels and a window.

    Parameters
    ----------
    %(wavelets)s
    window : pair
        The times, in s.

    Returns
    -------
    frequency : float
        In Hz. NaN if the largest ERSP lies at an end of ``freqs``, and so is no peak.

    %(references ROSANOVA_2009)s

    Examples
    --------
    >>> from mne_sound.measures import natural_frequency
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> frequency = natural_frequency(simulate_tms_epochs(20, artifacts=[])[0], ["C3", "C1"])
    """
    dataset = _trials(epochs)
    parse_window(window, dataset.span, dataset.sfreq)
    options: dict[str, Any] = {"n_cycles": n_cycles, "baseline": baseline, "induced": induced}
    step = to_samples(_MAP_STEP, dataset.sfreq)
    power = ersp(epochs, picks, freqs=freqs, pulse_times=pulse_times, decim=step, **options)
    times = power.times[in_windows(power.times, as_pairs(window, dataset.span))]
    if not (len(times) and _Wavelets(dataset, power.freqs, n_cycles, step).inside(times).all()):
        raise ValueError(
            f"window={window} is shorter than 5 ms, or its wavelets reach an end of the trials "
            f"({dataset.span[0]:g} to {dataset.span[1]:g} s). Change it, or cut longer trials."
        )
    spectrum = power.data[..., np.isin(power.times, times)].mean(axis=(0, 2))
    return _at_the_peak(power.freqs, spectrum)


class LocalMaps(NamedTuple):
    """The ERSP in dB and the inter-trial coherence in the mean over an ROI, as (freqs, times).

    All have the same times and frequencies, and are NaN where the trials are too short.
    """

    times: Array
    freqs: Array
    change: Array
    coherence: Array

    @classmethod
    def of(cls, epochs: mne.BaseEpochs, roi: list[str], first_pulse: float) -> "LocalMaps":
        """Transform the trials of one condition."""
        dataset = _trials(epochs)
        wavelets = _Wavelets(dataset, MAP_FREQS, N_CYCLES, to_samples(_MAP_STEP, dataset.sfreq))
        in_baseline = wavelets.in_baseline(None, first_pulse)
        has_maps = in_baseline.any(axis=1) & (_highest_frequency(dataset) >= MAP_FREQS)
        maps = np.full((2, len(MAP_FREQS), len(MAP_TIMES)), np.nan)
        if has_maps.any() and roi and dataset.n_trials > 1:
            usable = _Wavelets(dataset, MAP_FREQS[has_maps], N_CYCLES, wavelets.step)
            own = usable.maps(dataset.read_all(dataset.rows(roi)), in_baseline[has_maps])
            maps[:, has_maps] = interpolated(own.mean(axis=1), usable.times, MAP_TIMES)
        return cls(MAP_TIMES, MAP_FREQS, *np.where(wavelets.inside(MAP_TIMES), maps, np.nan))

    def means(self, band: Pair, window: Pair) -> Pair:
        """Return the ERSP and the coherence in a band and a window; NaN if any part is missing."""
        part = np.ix_(in_windows(self.freqs, [band]), in_windows(self.times, [window]))
        return float(self.change[part].mean()), float(self.coherence[part].mean())

    def natural_frequency(self) -> float:
        """Return that of :func:`natural_frequency`, or NaN if the trials are too short."""
        spectrum = self.change[:, in_windows(self.times, [NATURAL_WINDOW])].mean(axis=1)
        # A low-pass may have cut the band short.
        highest = self.freqs[np.isfinite(spectrum)].max(initial=NATURAL_BAND[0])
        in_band = in_windows(self.freqs, [(NATURAL_BAND[0], min(NATURAL_BAND[1], highest))])
        return _at_the_peak(self.freqs[in_band], spectrum[in_band])


def _trials(epochs: mne.BaseEpochs) -> Dataset:
    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(f"The ERSP needs the single trials of Epochs, not {type(epochs).__name__}.")
    return open_dataset(epochs)


def _highest_frequency(dataset: Dataset) -> float:
    """Return the data's low-pass, or less where a wavelet's band would pass half the rate."""
    return min(dataset.info["lowpass"], dataset.sfreq / 3)


def _checked_frequencies(freqs: Sequence[float] | Array | None, dataset: Dataset) -> Array:
    if freqs is None:
        freqs = np.arange(
            NATURAL_BAND[0], int(min(NATURAL_BAND[1], _highest_frequency(dataset))) + 1
        )
    values = np.atleast_1d(np.asarray(freqs, dtype=float))
    is_rising = values.ndim == 1 and len(values) > 0 and (np.diff(values) > 0).all()
    if not (is_rising and values[0] > 0 and values[-1] < dataset.sfreq / 2):
        raise ValueError(
            f"freqs={freqs!r} is not valid. Give rising frequencies in Hz, above 0 and below half "
            f"the sampling rate of {dataset.sfreq:g} Hz."
        )
    return values


def _at_the_peak(freqs: Array, spectrum: Array) -> float:
    top = int(spectrum.argmax())
    is_peak = np.isfinite(spectrum).all() and 0 < top < len(freqs) - 1
    return float(freqs[top]) if is_peak else np.nan
