"""Lowering the sampling rate."""

from fractions import Fraction

import mne
import numpy as np

from .._checks import check_positive
from .._containers.channels import changed_info
from .._containers.datasets import open_dataset
from .._docs import fill_doc
from .._types import Array, Instance
from .base import Step


@fill_doc
class Resampler(Step):
    """Lower the sampling rate. Data at that rate or below pass unchanged.

    A few samples may go at either end, so that times stay exact and the pulse stays on a
    sample. For a Raw, an events array of the old rate no longer fits;
    annotations do.

    Parameters
    ----------
    sfreq : float
        The new rate in Hz.
    %(step)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import Resampler
    >>> Resampler(250).transform(epochs).info["sfreq"]
    250.0
    """

    def __init__(self, sfreq: float = 1000.0, *, copy: bool = True) -> None:
        self.sfreq = sfreq
        self.copy = copy

    def _check_parameters(self) -> None:
        check_positive("sfreq", self.sfreq)

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        if inst.info["sfreq"] <= self.sfreq:
            return inst
        ratio = Fraction(self.sfreq / inst.info["sfreq"]).limit_denominator(200)
        is_exact = abs(ratio * inst.info["sfreq"] - self.sfreq) < 1e-6
        if not isinstance(inst, mne.io.BaseRaw):
            if is_exact and ratio.numerator == 1:
                return self._decimate(inst, ratio.denominator)
            early = inst.times[: max(len(inst.times) // 20, 1)] * self.sfreq
            first = int(np.round(np.abs(early - np.round(early)), 2).argmin())
            inst = inst.crop(inst.times[first], verbose="error") if first else inst
        if not is_exact:
            return inst.resample(self.sfreq, npad="auto", verbose="error")
        # MNE takes its ratio from the two lengths, and stretches time unless they divide.
        dataset = open_dataset(inst)
        n_kept = dataset.n_samples - dataset.n_samples % ratio.denominator
        inst.crop(tmax=dataset.tmin + (n_kept - 1) / dataset.sfreq, verbose="error")
        # The polyphase filter is short; the FFT would ring through the whole trial.
        return inst.resample(self.sfreq, method="polyphase", pad="edge", verbose="error")

    def _decimate(self, inst: Instance, factor: int) -> Instance:
        """Resample block by block into the samples that stay; MNE would copy all trials."""
        dataset, rows = open_dataset(inst), np.arange(inst.info["nchan"])
        first = round(-dataset.tmin * dataset.sfreq) % factor
        padding = ((0, 0), (0, 0), (-first % factor, (first - dataset.n_samples) % factor))
        for trials, samples in dataset.parts(len(rows)):
            block = np.pad(dataset.read(rows, trials, samples), padding, "edge")
            block = mne.filter.resample(
                block, down=factor, method="polyphase", pad="edge", verbose="error"
            )
            dataset.write(rows, trials, slice(first, None, factor), block[..., int(first > 0) :])
        inst.decimate(factor, verbose="error")
        inst.info = changed_info(inst.info, lowpass=min(inst.info["lowpass"], self.sfreq / 2))
        return inst
