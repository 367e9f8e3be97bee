"""Measures of a TMS-evoked potential."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy import ndimage, signal

from ._algorithms.artifacts import in_windows
from ._containers.channels import pick_names
from ._containers.datasets import open_dataset
from ._containers.windows import parse_window
from ._docs import fill_doc
from ._types import Array, Instance, Pair

__all__ = [
    "PEAKS",
    "WINDOWS",
    "Peak",
    "find_peaks",
    "gmfp",
    "inter_trial_coherence",
    "lmfp",
    "window_means",
]

#: The early, middle and late periods, in s.
WINDOWS = MappingProxyType({"early": (0.02, 0.08), "middle": (0.08, 0.15), "late": (0.15, 0.25)})
#: Where each peak is looked for, in s. The first letter gives its polarity.
PEAKS = MappingProxyType(
    {
        "P30": (0.02, 0.037),
        "N45": (0.038, 0.052),
        "P60": (0.053, 0.075),
        "N100": (0.08, 0.14),
        "P180": (0.15, 0.25),
    }
)


class Peak(NamedTuple):
    """A peak's latency in s, and its amplitude in the data's unit.

    Examples
    --------
    >>> from mne_sound.measures import Peak
    >>> Peak(0.1, -5e-6).latency
    0.1
    """

    latency: float
    amplitude: float


@fill_doc
def gmfp(inst: Instance, *, ddof: int = 0) -> Array:
    """Return the global mean field power: the standard deviation over the good EEG.

    Parameters
    ----------
    inst : Evoked, Epochs, Raw or array
        The data. Epochs are averaged first, and an array is (..., channels, samples).
    ddof : int
        The sum of squares is divided by the number of channels less this. TESA's GMFA has 1.

    Returns
    -------
    gmfp : array, shape (n_times,)
        In the data's unit.

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.measures import gmfp
    >>> gmfp(truth.average()).shape
    (1001,)
    """
    return (inst if isinstance(inst, np.ndarray) else _average(inst, None)).std(axis=-2, ddof=ddof)


@fill_doc
def lmfp(inst: Instance, picks: Any) -> Array:
    """Return the local mean field power: the standard deviation over some channels.

    Parameters
    ----------
    inst : Evoked, Epochs or Raw
        The data. Epochs are averaged first.
    picks : list of str
        Two or more channels, such as those around the coil. Bad ones are left out.

    Returns
    -------
    lmfp : array, shape (n_times,)
        In the data's unit.

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.measures import lmfp
    >>> lmfp(truth.average(), ["C3", "FC1", "FC5", "CP1", "CP5"]).shape
    (1001,)
    """
    data = _average(inst, picks)
    if len(data) < 2:
        raise ValueError("The field power of one channel is zero. Pick at least two good channels.")
    return data.std(axis=0)


@fill_doc
def window_means(
    inst: Instance, windows: Mapping[str, Pair] = WINDOWS, *, picks: Any = None
) -> dict[str, float]:
    """Return the mean field power in each of several periods.

    Parameters
    ----------
    inst : Evoked or Epochs
        The data. Epochs are averaged first.
    windows : dict
        The periods by name, in s, both ends included.
    picks : list of str or None
        The channels for :func:`lmfp`; by default :func:`gmfp` is used.

    Returns
    -------
    means : dict
        In the data's unit, by name.

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.measures import window_means
    >>> list(window_means(truth))
    ['early', 'middle', 'late']
    """
    dataset, power = (open_dataset(inst), gmfp(inst) if picks is None else lmfp(inst, picks))
    checked = {
        name: parse_window(window, dataset.span, dataset.sfreq, name)
        for name, window in windows.items()
    }
    return {
        name: float(power[in_windows(dataset.times, [window])].mean())
        for name, window in checked.items()
    }


@fill_doc
def find_peaks(
    inst: Instance, picks: Any = None, *, peaks: Mapping[str, Pair] = PEAKS, threshold: float = 3.0
) -> dict[str, Peak | None]:
    """Find the P30, N45, P60, N100 and P180, or report them absent.

    A peak is a local extremum inside its period, never merely the period's largest
    value. It must differ from the mean of the 300 ms before the pulse by ``threshold`` standard
    deviations of that time, and stand out from its surroundings by half as many.

    Parameters
    ----------
    inst : Evoked or Epochs
        The data. Epochs are averaged first.
    picks : str, list of str or None
        The channels whose mean is searched, with each peak's polarity. By default the
        maxima of the :func:`gmfp` are taken.
    peaks : dict
        The periods by name, in s. Names that start with N are negative.
    threshold : float
        The least height, in standard deviations before the pulse.

    Returns
    -------
    peaks : dict
        A :class:`Peak` for each name, or None where it is absent.

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.measures import find_peaks
    >>> round(find_peaks(truth, "C3")["N100"].latency, 1)
    0.1
    """
    dataset = open_dataset(inst)
    times, course = (
        dataset.times,
        gmfp(inst) if picks is None else _average(inst, picks).mean(axis=0),
    )
    before = course[(times >= -0.3) & (times < -0.01)]
    level, spread = (
        (before.mean(), before.std()) if len(before) >= 5 else (0.0, np.diff(course).std())
    )
    spread = max(spread, 1e-3 * np.abs(course - level).max())
    # Smoothing keeps a ripple on a slope from passing for a peak.
    smooth = ndimage.gaussian_filter1d(course - level, 0.0015 * dataset.sfreq)
    reach = round(0.002 * dataset.sfreq)
    found: dict[str, Peak | None] = {}
    for name, window in peaks.items():
        sign = -1 if picks is not None and name.startswith("N") else 1
        tops = signal.find_peaks(
            sign * smooth, height=threshold * spread, prominence=threshold * spread / 2
        )[0]
        tops = tops[in_windows(times[tops], [window])]
        found[name] = None
        if len(tops):
            start = max(tops[np.argmax(sign * smooth[tops])] - reach, 0)
            top = start + np.argmax(sign * course[start : start + 2 * reach + 1])
            found[name] = Peak(float(times[top]), float(course[top]))
    return found


@fill_doc
def inter_trial_coherence(
    epochs: mne.BaseEpochs,
    freqs: Sequence[float] | Array | None = None,
    *,
    n_cycles: float | Array = 3.0,
    picks: Any = None,
    decim: int = 1,
) -> mne.time_frequency.AverageTFR:
    """Return how alike the trials' phases are, from Morlet wavelets.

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
    if not isinstance(epochs, mne.BaseEpochs) or len(epochs.events) < 2:
        raise ValueError("Inter-trial coherence needs Epochs with at least 2 trials.")
    if freqs is None:
        # MNE's wavelets span ten standard deviations.
        lowest = max(1.1 * 10 * np.max(n_cycles) / (2 * np.pi * np.ptp(epochs.times)), 4.0)
        freqs = np.geomspace(lowest, min(max(45.0, 2 * lowest), epochs.info["sfreq"] / 2.5), 20)
    return epochs.compute_tfr(
        "morlet",
        np.asarray(freqs, dtype=float),
        picks=_good_names(epochs, picks),
        n_cycles=n_cycles,
        average=True,
        return_itc=True,
        decim=decim,
        use_fft=True,
        verbose=False,
    )


def _good_names(inst: Instance, picks: Any) -> list[str]:
    names = [
        name for name in pick_names(inst.info, picks, ["eeg"]) if name not in inst.info["bads"]
    ]
    if not names:
        raise ValueError("All picked channels are marked bad. Rebuild them, or pick others.")
    return names


def _average(inst: Instance, picks: Any) -> Array:
    dataset = open_dataset(inst)
    return dataset.read_all(dataset.rows(_good_names(inst, picks))).mean(axis=0)
