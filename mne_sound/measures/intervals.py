"""Confidence intervals for peaks and means, from the uncertainty of an average.

The errors of neighbouring channels and times are taken to add up, since an Evoked of standard
deviations does not say how far they cancel. The intervals therefore err on the wide side.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy import stats

from .._algorithms.times import TIME_SLACK
from .._containers.datasets import open_dataset
from .._docs import fill_doc
from .._types import Array, Pair
from .field_power import WINDOWS, good_names, picked_average, window_means, window_samples
from .peaks import EARLY_LOCAL, PEAKS, find_peaks, range_samples

#: Only the part of an error that is like the field changes its power. The errors of EEG have
#: about three strong patterns, so that part is at most about this share.
_ALONG_THE_FIELD = 0.6


class Interval(NamedTuple):
    """A value, and the bounds of its confidence interval.

    Examples
    --------
    >>> from mne_sound.measures import Interval
    >>> Interval(5e-6, 3e-6, 7e-6).low
    3e-06
    """

    value: float
    low: float
    high: float


class PeakInterval(NamedTuple):
    """The :class:`Interval` of a peak's latency in s, and that of its amplitude.

    Examples
    --------
    >>> from mne_sound.measures import Interval, PeakInterval
    >>> PeakInterval(Interval(0.1, 0.09, 0.12), Interval(-5e-6, -7e-6, -3e-6)).latency.high
    0.12
    """

    latency: Interval
    amplitude: Interval


@fill_doc
def mean_intervals(
    evoked: mne.Evoked,
    uncertainty: mne.Evoked,
    picks: Any,
    windows: Mapping[str, Pair] = PEAKS,
    *,
    level: float = 0.95,
) -> dict[str, Interval]:
    """Return the mean amplitude of some channels in several periods, with confidence intervals.

    Parameters
    ----------
    %(uncertain)s
    picks : str or list of str
        The channels.
    windows : dict
        The periods by name, in s, both ends included.
    %(level)s

    Returns
    -------
    intervals : dict
        An :class:`Interval` for each name, in the data's unit.

    Examples
    --------
    %(assessment)s
    >>> from mne_sound.measures import mean_intervals
    >>> mean_intervals(assessment.evoked, assessment.uncertainty, "Cz")["P180"].low > 0
    True
    """
    time_course, margin = time_course_with_margin(evoked, uncertainty, picks, level)
    return {
        name: _around(time_course[inside].mean(), margin[inside].mean())
        for name, inside in window_samples(evoked, windows).items()
    }


@fill_doc
def power_intervals(
    evoked: mne.Evoked,
    uncertainty: mne.Evoked,
    windows: Mapping[str, Pair] = WINDOWS,
    *,
    picks: Any = None,
    level: float = 0.95,
) -> dict[str, Interval]:
    """Return the field powers of :func:`window_means` with their confidence intervals.

    Parameters
    ----------
    %(uncertain)s
    windows : dict
        The periods by name, in s, both ends included.
    picks : list of str or None
        The channels for :func:`lmfp`; by default :func:`gmfp` is used.
    %(level)s

    Returns
    -------
    intervals : dict
        An :class:`Interval` for each name, in the data's unit.

    Examples
    --------
    %(assessment)s
    >>> from mne_sound.measures import power_intervals
    >>> power_intervals(assessment.evoked, assessment.uncertainty)["late"].low >= 0
    True
    """
    margin = power_with_margin(evoked, uncertainty, picks, level)[1]
    means = window_means(evoked, windows, picks=picks)
    return {
        name: _around(means[name], margin[inside].mean(), least=0.0)
        for name, inside in window_samples(evoked, windows).items()
    }


@fill_doc
def peak_intervals(
    evoked: mne.Evoked,
    uncertainty: mne.Evoked,
    picks: Any = None,
    *,
    peaks: Mapping[str, Pair] = PEAKS,
    level: float = 0.95,
) -> dict[str, PeakInterval | None]:
    """Return the peaks of :func:`find_peaks` with their confidence intervals.

    The latency's interval is the time around the peak in which the curve stays inside the
    amplitude's interval, up to the ends of the peak's period.

    Parameters
    ----------
    %(uncertain)s
    picks : str, list of str or None
        The channels whose mean is searched; by default the :func:`gmfp` is.
    peaks : dict
        The periods by name, in s. Names that start with N are negative.
    %(level)s

    Returns
    -------
    intervals : dict
        A :class:`PeakInterval` for each name, or None where the peak is absent.

    Examples
    --------
    %(assessment)s
    >>> from mne_sound.measures import peak_intervals
    >>> peak = peak_intervals(assessment.evoked, assessment.uncertainty)["P180"]
    >>> peak.latency.low < 0.18 < peak.latency.high
    True
    """
    curve = power_with_margin if picks is None else time_course_with_margin
    (time_course, margin), times = curve(evoked, uncertainty, picks, level), evoked.times
    found: dict[str, PeakInterval | None] = dict.fromkeys(peaks)
    for name, peak in find_peaks(evoked, picks, peaks=peaks).items():
        if peak is not None:
            top = int(np.abs(times - peak.latency).argmin())
            outside = np.flatnonzero(np.abs(time_course - peak.amplitude) > margin[top])
            first = outside[outside < top].max(initial=0)
            last = outside[outside > top].min(initial=len(times) - 1)
            earliest, latest = np.clip(times[[first, last]], *peaks[name]).tolist()
            found[name] = PeakInterval(
                Interval(peak.latency, min(earliest, peak.latency), max(latest, peak.latency)),
                _around(peak.amplitude, margin[top], 0.0 if picks is None else -np.inf),
            )
    return found


@fill_doc
def peak_to_peak_interval(
    evoked: mne.Evoked,
    uncertainty: mne.Evoked,
    picks: Any,
    *,
    window: Pair = EARLY_LOCAL,
    level: float = 0.95,
) -> Interval:
    """Return the amplitude of :func:`peak_to_peak` with its confidence interval.

    The errors at the maximum and at the minimum are taken to be independent.

    Parameters
    ----------
    %(uncertain)s
    picks : str or list of str
        The channels of the region of interest (ROI).
    window : pair
        The times in s, both ends included.
    %(level)s

    Returns
    -------
    interval : Interval
        In the data's unit.

    Examples
    --------
    %(assessment)s
    >>> from mne_sound.measures import peak_to_peak_interval
    >>> peak_to_peak_interval(assessment.evoked, assessment.uncertainty, "C3").low >= 0
    True
    """
    inside = range_samples(evoked, picks, window)
    curves = time_course_with_margin(evoked, uncertainty, picks, level)
    time_course, margin = (one[inside] for one in curves)
    at_extremes = margin[time_course.argmax()], margin[time_course.argmin()]
    return _around(np.ptp(time_course), np.hypot(*at_extremes), least=0.0)


def time_course_with_margin(
    evoked: mne.Evoked, uncertainty: mne.Evoked, picks: Any, level: float = 0.95
) -> tuple[Array, Array]:
    """Return the mean of some channels, and half the width of its confidence interval."""
    data, margins = _with_margins(evoked, uncertainty, picks, level)
    return data.mean(axis=0), margins.mean(axis=0)


def power_with_margin(
    evoked: mne.Evoked, uncertainty: mne.Evoked, picks: Any, level: float = 0.95
) -> tuple[Array, Array]:
    """Return the field power of some channels, and half the width of its confidence interval."""
    data, margins = _with_margins(evoked, uncertainty, picks, level)
    return data.std(axis=0), _ALONG_THE_FIELD * np.sqrt((margins**2).mean(axis=0))


def standard_deviations(level: float) -> float:
    """Return how many standard deviations to each side contain this share of a Gaussian."""
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise ValueError(f"level={level!r} is not valid. Give a share between 0 and 1, as 0.95.")
    return float(stats.norm.ppf(0.5 + level / 2))


def _with_margins(
    evoked: mne.Evoked, uncertainty: mne.Evoked, picks: Any, level: float
) -> tuple[Array, Array]:
    for name, inst in (("evoked", evoked), ("uncertainty", uncertainty)):
        if not isinstance(inst, mne.Evoked):
            raise TypeError(
                f"{name} must be an mne.Evoked, not {type(inst).__name__}. Give assessment.{name}."
            )
    is_alike = len(evoked.times) == len(uncertainty.times) and np.allclose(
        evoked.times, uncertainty.times, rtol=0, atol=TIME_SLACK
    )
    if not is_alike:
        raise ValueError("The average and its uncertainty have other times. Crop both alike.")
    deviations = uncertainty.data[open_dataset(uncertainty).rows(good_names(evoked, picks))]
    if not (deviations >= 0).all():
        raise ValueError(
            "The uncertainty has negative or missing values. Give it as the assessment did: a "
            "baseline, a filter or a new reference does not apply to standard deviations."
        )
    return picked_average(evoked, picks), standard_deviations(level) * deviations


def _around(value: float, margin: float, least: float = -np.inf) -> Interval:
    return Interval(float(value), float(max(value - margin, least)), float(value + margin))
