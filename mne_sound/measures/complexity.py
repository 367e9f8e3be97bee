"""The perturbational complexity index from state transitions (PCIst)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._algorithms.times import TIME_SLACK
from .._checks import check_count, check_positive
from .._containers.datasets import open_dataset
from .._containers.windows import parse_window
from .._docs import fill_doc
from .._types import Array, Pair
from .field_power import picked_average

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: In s.
BASELINE = (-0.4, -0.05)
#: The samples of a window. Its distances take memory as the square of their number.
_LEAST_SAMPLES, _MOST_SAMPLES = 2, 2500


@dataclass(frozen=True, eq=False, repr=False)
class PCIst:
    """The complexity of a response, from :func:`pcist`.

    Attributes
    ----------
    value : float
        The index: the sum of ``contributions``.
    n_components : int
        The number of components that stand out from their baseline.
    contributions : array, shape (n_components,)
        By how many state transitions each exceeds its baseline (ΔNST).
    components : array, shape (n_components, n_times)
        Their time courses from the baseline to the end of the response, in the data's unit.
    times : array, shape (n_times,)
        In s.
    sfreq : float
        The sampling rate in Hz, on which the index depends.

    Examples
    --------
    >>> from mne_sound.measures import pcist
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> result = pcist(simulate_tms_epochs(20, n_channels=32, artifacts=[])[0].average())
    >>> len(result.contributions) == result.n_components
    True
    """

    value: float
    n_components: int
    contributions: Array
    components: Array
    times: Array
    sfreq: float

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot each component, and what it adds to the index."""
        from ..viz import draw_pcist, shown

        return shown(draw_pcist, self, show=show)

    def __repr__(self) -> str:
        return f"<PCIst | {self.value:.1f}, n_components={self.n_components}, {self.sfreq:g} Hz>"


@fill_doc
def pcist(
    evoked: mne.Evoked,
    *,
    baseline: Pair = BASELINE,
    response: Pair = (0.0, 0.3),
    picks: Any = None,
    variance: float = 0.99,
    min_snr: float = 1.1,
    baseline_weight: float = 1.2,
    n_thresholds: int = 100,
) -> PCIst:
    """Return the perturbational complexity index from state transitions (PCIst).

    The index depends on the sampling rate and on the band that the data were filtered to, so
    compare only data that are alike in both. Its published cut-offs came from another
    preprocessing, and do not carry over. Nothing is re-referenced or filtered here.

    Parameters
    ----------
    evoked : mne.Evoked
        The cleaned average. Epochs are averaged first.
    baseline, response : pair
        The two windows in s, each with its start and without its end.
    picks : str, list, slice or None
        By default the good EEG channels.
    variance : float
        The share of the response's sum of squares that the leading components must reach.
    min_snr : float
        A component counts if its RMS in the response is over so many times that in the baseline.
    baseline_weight : float
        The factor on the baseline's state transitions, which are subtracted.
    n_thresholds : int
        The number of distances at which state transitions are counted.

    Returns
    -------
    result : PCIst
        The index as ``value``, and its components.

    %(references COMOLATTI_2019)s

    Examples
    --------
    >>> from mne_sound.measures import pcist
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(20, n_channels=32, artifacts=[])
    >>> pcist(epochs.average()).value > 0
    True
    """
    if not isinstance(evoked, mne.Evoked | mne.BaseEpochs):
        raise TypeError(f"PCIst needs an mne.Evoked, not {type(evoked).__name__}.")
    if not (isinstance(variance, int | float) and 0 < variance <= 1):
        raise ValueError(f"variance={variance!r} is not valid. Give a share, such as 0.99.")
    check_positive("min_snr", min_snr, zero=True)
    check_positive("baseline_weight", baseline_weight, zero=True)
    check_count("n_thresholds", n_thresholds, least=2)
    before, after = _samples(evoked, baseline, "baseline"), _samples(evoked, response, "response")
    data = picked_average(evoked, picks)

    patterns, sizes, _ = np.linalg.svd(data[:, after], full_matrices=False)
    explained = np.cumsum(sizes**2)
    n_leading = np.searchsorted(explained, variance * explained[-1]) + 1
    components = patterns[:, :n_leading].T @ data
    rms_before, rms_after = (np.sqrt((components[:, x] ** 2).mean(axis=1)) for x in (before, after))
    components = components[rms_after > min_snr * rms_before]
    contributions = np.array(
        [
            _excess_transitions(one[before], one[after], baseline_weight, n_thresholds)
            for one in components
        ]
    )
    first, last = np.flatnonzero(before | after)[[0, -1]]
    return PCIst(
        float(contributions.sum()),
        len(components),
        contributions,
        components[:, first : last + 1],
        evoked.times[first : last + 1].copy(),
        float(evoked.info["sfreq"]),
    )


def _samples(evoked: mne.Evoked, window: Pair, name: str) -> Array:
    dataset = open_dataset(evoked)
    # The end is left out, so it may lie one sample after the data.
    span = dataset.span[0], dataset.span[1] + 1 / dataset.sfreq
    start, stop = parse_window(window, span, dataset.sfreq, name)
    inside = (dataset.times > start - TIME_SLACK) & (dataset.times < stop - TIME_SLACK)
    if not _LEAST_SAMPLES <= inside.sum() <= _MOST_SAMPLES:
        raise ValueError(
            f"{name}=({start:g}, {stop:g}) has {inside.sum()} samples, and PCIst takes "
            f"{_LEAST_SAMPLES} to {_MOST_SAMPLES}. Change the window, or resample the average."
        )
    return inside


def _excess_transitions(before: Array, after: Array, weight: float, n_thresholds: int) -> float:
    """Return one component's ΔNST, at the threshold at which it is largest."""
    baseline, response = (np.abs(one[:, None] - one) for one in (before, after))
    thresholds = np.sort(np.linspace(np.median(baseline), response.max(), n_thresholds))
    excess = _transitions(response, thresholds) - weight * _transitions(baseline, thresholds)
    return max(len(after) * float(excess.max()), 0.0)


def _transitions(distances: Array, thresholds: Array) -> Array:
    """Return for each threshold the share of neighbours in a row of which just one is within it."""
    first_within = np.searchsorted(thresholds, distances)
    left, right = first_within[:, :-1], first_within[:, 1:]
    n_either, n_both = (
        np.bincount(one.ravel(), minlength=len(thresholds) + 1).cumsum()[:-1]
        for one in (np.minimum(left, right), np.maximum(left, right))
    )
    return (n_either - n_both) / distances.size
