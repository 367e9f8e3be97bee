"""Removing slow drift without touching the response."""

from functools import partial
from typing import Any

import mne
import numpy as np
from numpy.polynomial.legendre import legvander

from .._algorithms.trends import bin_means, robust_coefficients
from .._checks import check_count, check_positive
from .._containers.datasets import open_dataset
from .._containers.fit_data import check_enough_samples
from .._docs import fill_doc
from .._types import Array, Instance, Window
from .base import Step, picked_rows
from .segments import subtract_fits

_N_BINS = 400


@fill_doc
class RobustDetrender(Step):
    """Subtract a polynomial that ignores outliers and the response.

    Unlike a high-pass filter, this does not smear an artifact over the trial
    (de Cheveigné and Arzounian 2018). Bad channels are left as they are.

    Parameters
    ----------
    order : int
        The degree. If ``exclude`` leaves less than a twentieth of a trial on one side,
        the degree is at most 1, since a curve would run away there.
    exclude : pair, list of pairs or None
        The times from the pulse to leave out of the fit, in s. A Raw in which no pulses
        are known or seen has nothing left out.
    threshold : float
        How many robust standard deviations make an outlier.
    length : float
        For a Raw, the length of the overlapping pieces that are fitted, in s.
    picks : str, list, slice or None
        By default EEG, MEG, EOG, ECG and EMG.
    %(step)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import RobustDetrender
    >>> flat = RobustDetrender(order=1).fit_transform(epochs)
    """

    def __init__(
        self,
        order: int = 3,
        *,
        exclude: Window = (-0.005, 0.3),
        threshold: float = 3.0,
        length: float = 5.0,
        picks: Any = None,
        copy: bool = True,
    ) -> None:
        self.order = order
        self.exclude = exclude
        self.threshold = threshold
        self.length = length
        self.picks = picks
        self.copy = copy

    def _check_parameters(self) -> None:
        check_count("order", self.order, least=0)
        check_positive("threshold", self.threshold)
        check_positive("length", self.length)

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        dataset = open_dataset(inst)
        usable = self._outside(dataset, self.exclude, events)
        check_enough_samples(
            int(usable.sum()), "Outside exclude, the data hold", 3 * (self.order + 1)
        )
        order, margin = self.order, max(len(usable) // 20, 1)
        if (
            order > 1
            and not dataset.continuous
            and not (usable[:margin].all() and usable[-margin:].all())
        ):
            mne.utils.logger.info(
                "The excluded times reach the edge of the trials, so the trend is a line."
            )
            order = 1
        subtract_fits(
            dataset,
            picked_rows(dataset, self.picks, bads=False),
            usable,
            self.length,
            partial(self._trend, order),
        )
        return inst

    def _trend(self, order: int, block: Array, usable: Array) -> Array:
        basis = legvander(np.linspace(-1, 1, len(usable)), order).T
        # A slow trend shows as well in a few hundred means as in every sample.
        size = max(int(usable.sum()) // _N_BINS, 1)
        whole = bin_means(usable.astype(float), size) == 1
        return (
            robust_coefficients(
                bin_means(block, size), bin_means(basis, size), whole, self.threshold
            )
            @ basis
        )
