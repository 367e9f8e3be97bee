"""The power and the phase of trials over time and frequency."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from .._algorithms.wavelets import power_and_coherence
from .._docs import fill_doc
from .._types import Array
from .field_power import good_names

#: The cycles of a time-frequency map's wavelets, and its sampling rate in Hz.
_MAP_CYCLES, _MAP_RATE = 3.0, 200.0
#: Its times, in s.
_MAP_TIMES = (-0.2, 0.4)


@fill_doc
def inter_trial_coherence(
    epochs: mne.BaseEpochs,
    freqs: Sequence[float] | Array | None = None,
    *,
    n_cycles: float | Array = 3.0,
    picks: Any = None,
    decim: int = 1,
) -> mne.time_frequency.AverageTFR:
    """Return the inter-trial coherence (ITC), or phase-locking factor, from Morlet wavelets.

    Parameters
    ----------
    epochs : mne.Epochs
        At least 2 trials.
    freqs : array or None
        The frequencies in Hz. By default, 20 up to 45 Hz from the lowest whose wavelet
        fits the trials, and from 4 Hz at the least.
    n_cycles : float or array
        The length of the wavelets.
    picks : str, list, slice or None
        By default the good EEG channels.
    decim : int
        Keep every so many samples.

    Returns
    -------
    itc : mne.time_frequency.AverageTFR
        From 0 for random phases to 1 for equal ones.

    %(references TALLON_BAUDRY_1996)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.measures import inter_trial_coherence
    >>> inter_trial_coherence(truth, [10, 20], picks=["C3"]).data.shape
    (1, 2, 1001)
    """
    return time_frequency(epochs, freqs, n_cycles, picks, decim)[1]


def time_frequency(
    epochs: mne.BaseEpochs,
    freqs: Sequence[float] | Array | None,
    n_cycles: float | Array,
    picks: Any,
    decim: int,
) -> tuple[Any, Any]:
    """Return the power and the inter-trial coherence."""
    _check_trials(epochs)
    freqs = _usual_frequencies(epochs, n_cycles) if freqs is None else freqs
    return epochs.compute_tfr(
        "morlet",
        np.asarray(freqs, dtype=float),
        picks=good_names(epochs, picks),
        n_cycles=n_cycles,
        average=True,
        return_itc=True,
        decim=decim,
        use_fft=True,
        verbose=False,
    )


def local_maps(epochs: mne.BaseEpochs, local: list[str]) -> tuple[Array, Array, Array, Array]:
    """Return a comparison's times, frequencies, power change in dB and coherence in ``local``."""
    _check_trials(epochs)
    epochs = epochs if epochs.preload else epochs.copy().load_data()
    freqs, sfreq = _usual_frequencies(epochs, _MAP_CYCLES), epochs.info["sfreq"]
    wavelets = mne.time_frequency.morlet(sfreq, freqs, _MAP_CYCLES, zero_mean=True)
    if freqs.max() > sfreq / 2 or max(map(len, wavelets)) > len(epochs.times):
        raise ValueError("The trials are too short for a time-frequency map. Cut longer ones.")
    step, trials = max(round(sfreq / _MAP_RATE), 1), epochs.get_data(good_names(epochs, local))
    power, coherence = power_and_coherence(trials, wavelets, step).mean(axis=1)
    times = epochs.times[::step]
    before = (times >= times[0] / 2) & (times <= times[0] / 4)
    change = 10 * np.log10(
        power / power[:, before if before.any() else slice(None)].mean(axis=1, keepdims=True)
    )
    shown = (times >= _MAP_TIMES[0]) & (times <= _MAP_TIMES[1])
    return times[shown], freqs, change[:, shown], coherence[:, shown]


def _check_trials(epochs: mne.BaseEpochs) -> None:
    if not isinstance(epochs, mne.BaseEpochs) or len(epochs.events) < 2:
        raise ValueError("Inter-trial coherence needs Epochs with at least 2 trials.")


def _usual_frequencies(epochs: mne.BaseEpochs, n_cycles: float | Array) -> Array:
    # MNE's wavelets span ten standard deviations.
    lowest = max(1.1 * 10 * np.max(n_cycles) / (2 * np.pi * np.ptp(epochs.times)), 4.0)
    return np.geomspace(lowest, min(max(45.0, 2 * lowest), epochs.info["sfreq"] / 2.5), 20)
