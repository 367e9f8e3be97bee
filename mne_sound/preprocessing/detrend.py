"""Removing slow drift without touching the response."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import mne
import numpy as np

from .._algorithms.times import PULSE_MARGIN, RESPONSE_END
from .._algorithms.trends import bin_means, polynomial_trends, robust_coefficients, smooth_trends
from .._checks import check_count, check_positive
from .._citations import DE_CHEVEIGNE_2018
from .._containers.datasets import Dataset, open_dataset
from .._containers.fit_data import check_enough_samples
from .._containers.windows import parse_skipped
from .._docs import fill_doc
from .._steps.outline import Outline
from .._types import Array, Instance, Window
from .base import PreprocessingStep, picked_rows
from .segments import CurveFit, subtract_fits

#: A slow trend shows as well in so many means as in every sample.
_N_BINS = 400
#: A smooth trend has at most so many cycles of its cutoff in a trial, which those means resolve.
_MOST_CYCLES = 12
#: So much of a trial's end is needed to anchor the trend, in s.
_LEAST_AFTER = 0.15
#: A curve needs this share of a trial on each side of the excluded times, or it runs away.
_EDGE_SHARE = 0.05
#: No evoked slow wave lasts longer, in s.
_LONGEST_SLOW_WAVE = 10.0
#: At this threshold the fit leaves out nothing, and is linear.
_NO_OUTLIERS = 1e30

#: Gives the curves of a trend over so many samples, and their penalties.
Trends = Callable[[int], tuple[Array, Array]]


@fill_doc
class RobustDetrender(PreprocessingStep):
    """Subtract a polynomial or a smooth trend that ignores outliers and the response.

    Unlike a high-pass filter, this does not smear an artifact over the trial
    (de Cheveigné and Arzounian 2018). Bad channels are left as they are.

    Parameters
    ----------
    order : int
        The degree. If ``exclude`` leaves less than a twentieth of a trial on one side,
        the degree is at most 1, since a curve would run away there.
    cutoff : float or None
        A frequency in Hz puts a smooth (Laplacian) trend in the polynomial's place, as in the first
        experiment of Metsomaa et al. (2024). It follows half of a wave of this frequency and nearly
        all of a slower one, and crosses ``exclude`` with the least curvature. Where a polynomial
        would have a degree of 1 at most, so has this trend.
    exclude : pair, list of pairs or None
        The times from the pulse to leave out of the fit, in s. A Raw in which no pulses
        are known or seen has nothing left out.
    slow_until : float or None
        The time in s until which an evoked slow wave may last, as in sleep. The times from the end
        of ``exclude`` to this are left out too, as far as 150 ms and a twentieth of a trial
        remain after them.
    threshold : float
        How many robust standard deviations make an outlier.
    length : float
        For a Raw, the length of the overlapping pieces that are fitted, in s.
    extrapolate : bool
        If False, trials with too little time on one side of ``exclude`` lose only their
        offset. A line fitted to one side carries its noise far into the other.
    any_reference : bool
        Whether to look for the EEG's outliers without its mean over channels, so that the
        result does not depend on the reference. A trend of all channels is removed too.
    picks : str, list, slice or None
        By default EEG, MEG, EOG, ECG and EMG.
    %(step)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import RobustDetrender
    >>> flat = RobustDetrender(order=1).fit_transform(epochs)
    """

    needs_fit = False
    citations = (DE_CHEVEIGNE_2018,)

    def __init__(
        self,
        order: int = 3,
        *,
        cutoff: float | None = None,
        exclude: Window = (-PULSE_MARGIN, RESPONSE_END),
        slow_until: float | None = None,
        threshold: float = 3.0,
        length: float = 5.0,
        extrapolate: bool = True,
        any_reference: bool = False,
        picks: Any = None,
        copy: bool = True,
    ) -> None:
        self.order = order
        self.cutoff = cutoff
        self.exclude = exclude
        self.slow_until = slow_until
        self.threshold = threshold
        self.length = length
        self.extrapolate = extrapolate
        self.any_reference = any_reference
        self.picks = picks
        self.copy = copy

    def linearized(self) -> "RobustDetrender":
        """Return the step with no outliers: a small response makes none."""
        return copy(self).set_params(threshold=_NO_OUTLIERS)

    def describe(self, before: Outline, after: Outline) -> str:
        """Give the degree or the cutoff."""
        if self.cutoff:
            return (
                f"Drifts were removed with a robust Laplacian trend (cutoff {self.cutoff:g} Hz), "
                "or with at most a line in trials that were too short for it"
            )
        return f"Drifts were removed with a robust polynomial of degree {self.order} at most"

    def _check_parameters(self) -> None:
        check_count("order", self.order, least=0)
        check_positive("cutoff", self.cutoff, also=[None])
        check_positive("slow_until", self.slow_until, also=[None])
        if self.slow_until and self.slow_until > _LONGEST_SLOW_WAVE:
            raise ValueError(
                f"slow_until={self.slow_until:g} is longer than any slow wave. Times are in "
                f"seconds: did you mean {self.slow_until / 1e3:g}?"
            )
        check_positive("threshold", self.threshold)
        check_positive("length", self.length)

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        dataset = open_dataset(inst)
        usable = self._outside(dataset, self._excluded(dataset), events)
        check_enough_samples(
            int(usable.sum()), "Outside exclude, the data contain", 3 * (self.order + 1)
        )
        rows = picked_rows(dataset, self.picks, bads=False)
        is_eeg = np.array(dataset.info.get_channel_types())[rows] == "eeg"
        trend = partial(self._trend, self._trends(dataset, usable), is_eeg & self.any_reference)
        subtract_fits(dataset, rows, usable, self.length, trend)
        return inst

    def _excluded(self, dataset: Dataset) -> Window:
        windows = parse_skipped(self.exclude, dataset, "exclude")
        if not (windows and self.slow_until):
            return self.exclude
        end = max(stop for _, stop in windows)
        first, last = dataset.span
        anchor = max(_LEAST_AFTER, _EDGE_SHARE * (last - first) + 2 / dataset.sfreq)
        latest = np.inf if dataset.continuous else last - anchor
        until = min(self.slow_until, latest)
        return [*windows, (end, until)] if until > end else self.exclude

    def _trends(self, dataset: Dataset, usable: Array) -> Trends:
        margin = max(int(_EDGE_SHARE * len(usable)), 1)
        is_one_sided = not (dataset.continuous or usable[:margin].all() and usable[-margin:].all())
        highest = 1 if self.extrapolate else 0
        if is_one_sided and (self.cutoff or self.order > highest):
            mne.utils.logger.info(
                "The excluded times reach the edge of the trials, so the trend is "
                f"{'a line' if highest else 'a constant'}."
            )
            return partial(polynomial_trends, order=highest)
        if not self.cutoff:
            return partial(polynomial_trends, order=self.order)
        seconds = min(len(usable) / dataset.sfreq, self.length if dataset.continuous else np.inf)
        if self.cutoff * seconds > _MOST_CYCLES:
            raise ValueError(
                f"cutoff={self.cutoff:g} is too fast for a trend over {seconds:.3g} s. Use at most "
                f"{np.floor(10 * _MOST_CYCLES / seconds) / 10:g} Hz, or a high-pass Filter."
            )
        return partial(smooth_trends, cutoff=self.cutoff / dataset.sfreq)

    def _trend(self, trends: Trends, together: Array, usable: Array) -> CurveFit:
        curves, penalties = trends(len(usable))
        size = max(int(usable.sum()) // _N_BINS, 1)
        binned, usable_bins = bin_means(curves, size), bin_means(usable, size) == 1

        def weights(means: Array) -> Array:
            common = together[None] @ means / max(together.sum(), 1)
            signals = np.hstack([means - together[:, None] * common, common])
            found = robust_coefficients(signals, binned, penalties, usable_bins, self.threshold)
            return found[:, :-1] + together[:, None] * found[:, -1:]

        return CurveFit(curves, partial(bin_means, size=size), weights)
