"""Removing line noise by regression, which does not ring as a notch filter does."""

from copy import copy
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np

from .._algorithms.artifacts.line_noise import BELOW_NYQUIST, line_noise_regression, measure_tone
from .._algorithms.times import PULSE_MARGIN
from .._checks import check_positive
from .._containers.datasets import Dataset, open_dataset
from .._containers.fit_data import check_enough_samples
from .._containers.line_frequency import LineNoise
from .._docs import fill_doc
from .._steps.outline import Outline
from .._types import Array, Instance, Window
from .base import PreprocessingStep, picked_rows
from .segments import subtract_in_pieces

_PIECE_SECONDS = 2.0
_LEAST_CYCLES = 4


@fill_doc
class LineNoiseRemover(PreprocessingStep):
    """Subtract the sinusoids of line noise, fitted away from the early response.

    Parameters
    ----------
    line_freq : float or None
        The nominal line frequency in Hz. By default whichever of 50 and 60 Hz the data contain;
        ``info["line_freq"]`` counts unless they clearly contradict it, and is then corrected.
    follow : bool
        Whether to measure the exact frequency, within 2 Hz of that, in each trial or in every
        2 s of a Raw.
    exclude : pair, list of pairs or None
        The times from the pulse to leave out of the fit, in s.
    picks : str, list, slice or None
        By default EEG, MEG, EOG, ECG and EMG. Bad channels are left as they are.
    %(step)s

    Attributes
    ----------
    line_freq_ : float
        The nominal line frequency of the fitted data, in Hz.
    measured_freq_ : float or None
        Their usual exact one; None if it is not followed, or too weak to measure.

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import LineNoiseRemover
    >>> quiet = LineNoiseRemover(50).fit_transform(epochs)
    """

    needs_fit = mixes_channels = False
    measured_freq_: float | None = None

    def __init__(
        self,
        line_freq: float | None = None,
        *,
        follow: bool = True,
        exclude: Window = (-PULSE_MARGIN, 0.08),
        picks: Any = None,
        copy: bool = True,
    ) -> None:
        self.line_freq = line_freq
        self.follow = follow
        self.exclude = exclude
        self.picks = picks
        self.copy = copy

    def is_linear(self) -> bool:
        """Tell whether the frequency is given and fixed, so that no data decide on it."""
        return self.line_freq is not None and not self.follow

    def linearized(self) -> "LineNoiseRemover":
        """Return the step with the usual frequency of the fit."""
        fitted = self.measured_freq_ or getattr(self, "line_freq_", None)
        return copy(self).set_params(line_freq=fitted or self.line_freq, follow=False)

    def corrected_faults(self) -> list[str]:
        """Return the header's wrong frequency, unless a wrong one was given too."""
        return [] if self.notes_ else ["line frequency"]

    def summary(self) -> str:
        """Give the measured frequency."""
        return f"line noise at {self.measured_freq_:.2f} Hz" if self.measured_freq_ else ""

    def describe(self, before: Outline, after: Outline) -> str:
        """Give the frequency."""
        text = f"Sinusoids fitted to the line noise at {self.line_freq_:g} Hz were subtracted"
        return f"{text}, at its measured frequency in each trial" if self.measured_freq_ else text

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        found = LineNoise(datasets[0])
        self.line_freq_ = self.line_freq or found.nominal
        self.measured_freq_ = found.measured(self.line_freq_) if self.follow else None
        if self.line_freq and (actual := found.instead_of(self.line_freq)):
            self._note(
                f"The line noise is at {actual:g} Hz, not at the given {self.line_freq:g} Hz, and "
                "stays in the data. Leave out the line frequency."
            )

    def _check_parameters(self) -> None:
        check_positive("line_freq", self.line_freq, also=[None])

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        dataset = open_dataset(inst)
        nominal = line_frequency(dataset, self.line_freq)
        usable = self._outside(dataset, self.exclude, events)
        least = round(_LEAST_CYCLES * dataset.sfreq / nominal)
        check_enough_samples(int(usable.sum()), "Outside exclude, the data contain", least)
        rows = picked_rows(dataset, self.picks, bads=False)
        if dataset.continuous:
            fitted = partial(self._sinusoids, nominal, dataset.sfreq)
            subtract_in_pieces(dataset, rows, usable, _PIECE_SECONDS, fitted)
        else:
            self._subtract_from_trials(dataset, rows, usable, nominal)
        if not self.line_freq and inst.info["line_freq"]:
            inst.info["line_freq"] = nominal
        return inst

    def _frequency(self, nominal: float, sfreq: float, piece: Array, usable: Array) -> float:
        """Return the frequency of a piece; noise that is too weak to measure does no harm."""
        if not self.follow or nominal >= BELOW_NYQUIST * sfreq:
            return nominal
        tone = measure_tone(piece, usable, nominal, sfreq)
        return tone.frequency if tone.is_clear else nominal

    def _sinusoids(self, nominal: float, sfreq: float, piece: Array, usable: Array) -> Array:
        frequency = self._frequency(nominal, sfreq, piece, usable)
        waves, filters = line_noise_regression(frequency, sfreq, usable)
        return piece @ filters @ waves

    def _subtract_from_trials(
        self, dataset: Dataset, rows: Array, usable: Array, nominal: float
    ) -> None:
        regression = cache(partial(line_noise_regression, sfreq=dataset.sfreq, usable=usable))

        def fit(block: Array) -> list[tuple[Array, Array]]:
            fits = []
            for trial in block:
                with np.errstate(invalid="ignore"):
                    frequency = self._frequency(nominal, dataset.sfreq, trial, usable)
                    waves, filters = regression(frequency)
                    fits.append((trial @ filters, waves))
                dataset.check_finite(fits[-1][0], rows)
            return fits

        weights, curves = zip(*chain.from_iterable(dataset.map(fit, rows)))
        dataset.subtract(rows, np.array(weights), curves)


def line_frequency(dataset: Dataset, given: float | None) -> float:
    """Return the given line frequency, or else the nominal one of the data."""
    return given or LineNoise(dataset).nominal
