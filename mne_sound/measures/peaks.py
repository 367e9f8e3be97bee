"""The peaks of a TMS-evoked potential."""

import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, signal

from .._algorithms.times import in_windows
from .._checks import check_positive
from .._containers.datasets import open_dataset
from .._containers.windows import as_pairs, parse_skipped, parse_window
from .._docs import fill_doc
from .._types import Array, Instance, Pair
from .field_power import gmfp, picked_average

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
#: The window of the early local response, and the period of the N15, in s.
EARLY_LOCAL, N15 = (0.02, 0.06), (0.01, 0.02)
#: The baseline that a peak must stand out from, in s, and the fewest samples that show its noise.
_BASELINE, _LEAST_BASELINE = (-0.3, -0.01), 5
#: Smoothing over the first time keeps a ripple on a slope from passing for a peak. The peak is
#: then read from the unsmoothed data, within the second time. In s.
_SMOOTHING, _REACH = 0.0015, 0.002
#: A period that ends later than this, in s, was given in milliseconds.
_LATEST = 2.0


def checked_peaks(given: Any) -> dict[str, Pair]:
    """Return the periods that a user has set, by names such as ``N45``."""
    if not isinstance(given, Mapping):
        raise ValueError(f"peaks={given!r} is not valid. Give periods as {{'N45': (0.04, 0.055)}}.")
    peaks = {}
    for typed, window in given.items():
        name = str(typed).strip().upper()
        if not re.fullmatch(r"[NP]\d+\w*", name):
            raise ValueError(
                f"{typed!r} is no name of a peak. Begin it with N or P for its polarity, as in N45."
            )
        start, stop = as_pairs(window, (0.0, _LATEST), name)[0]
        if start < 0 or stop > _LATEST:
            raise ValueError(
                f"The period {start:g} to {stop:g} of {name} is not valid. Give seconds after the "
                "pulse, as in 0.04 to 0.055."
            )
        peaks[name] = start, stop
    return peaks


def with_usual_peaks(given: Mapping[str, Pair]) -> dict[str, Pair]:
    """Return the usual periods with these over and among them, in the order of time."""
    return dict(sorted({**PEAKS, **given}.items(), key=lambda named: named[1]))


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
    check_positive("threshold", threshold, zero=True)
    dataset = open_dataset(inst)
    times = dataset.times
    time_course = gmfp(inst) if picks is None else picked_average(inst, picks).mean(axis=0)
    before = time_course[(times >= _BASELINE[0]) & (times < _BASELINE[1])]
    if len(before) >= _LEAST_BASELINE:
        level, spread = before.mean(), before.std()
    else:
        level, spread = 0.0, np.diff(time_course).std()
    spread = max(spread, 1e-3 * np.abs(time_course - level).max())
    smooth = ndimage.gaussian_filter1d(time_course - level, _SMOOTHING * dataset.sfreq)
    reach = round(_REACH * dataset.sfreq)
    found: dict[str, Peak | None] = {}
    for name, window in peaks.items():
        sign = -1 if picks is not None and name.startswith("N") else 1
        tops = signal.find_peaks(
            sign * smooth, height=threshold * spread, prominence=threshold * spread / 2
        )[0]
        tops = tops[in_windows(times[tops], parse_skipped(window, dataset, name))]
        found[name] = None
        if len(tops):
            start = max(tops[np.argmax(sign * smooth[tops])] - reach, 0)
            top = start + np.argmax(sign * time_course[start : start + 2 * reach + 1])
            found[name] = Peak(float(times[top]), float(time_course[top]))
    return found


@fill_doc
def peak_to_peak(evoked: Instance, picks: Any, *, window: Pair = EARLY_LOCAL) -> float:
    """Return the early local response: the maximum minus the minimum of the ROI's mean.

    Noise and decays inflate a range, so compare it with that of an equal window before the pulse.

    Parameters
    ----------
    evoked : Evoked or Epochs
        The data in the average reference, as the cleaners return them; nothing is re-referenced
        here. Epochs are averaged first.
    picks : str or list of str
        The channels of the region of interest (ROI). Bad ones are left out.
    window : pair
        The times in s, both ends included.

    Returns
    -------
    amplitude : float
        In the data's unit.

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.measures import peak_to_peak
    >>> peak_to_peak(truth.average(), ["C3", "FC1"]) > 1e-6
    True
    """
    inside = range_samples(evoked, picks, window)
    return float(np.ptp(picked_average(evoked, picks).mean(axis=0)[inside]))


def range_samples(inst: Instance, picks: Any, window: Pair) -> Array:
    """Mark the samples of a peak-to-peak amplitude, or say why there is none."""
    if picks is None:
        raise ValueError(
            "The mean of all channels is zero in the average reference. Give the channels under "
            "the coil as picks."
        )
    dataset = open_dataset(inst)
    inside = in_windows(dataset.times, [parse_window(window, dataset.span, dataset.sfreq)])
    if inside.sum() < 2:
        raise ValueError(f"window={window} has fewer than two samples. Give a longer one, in s.")
    return inside
