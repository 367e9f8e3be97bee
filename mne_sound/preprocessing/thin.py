"""MNE's own operations as steps, adapted to the data's rate and length."""

from collections.abc import Sequence
from fractions import Fraction

import mne
import numpy as np

from .._checks import check_option, check_positive
from .._containers.channels import changed_info, mark_average_reference
from .._containers.datasets import open_dataset
from .._containers.windows import as_pairs
from .._docs import fill_doc
from .._types import Array, Instance, Pair, Window
from .base import Step, picked_rows
from .mains import line_frequency


@fill_doc
class Filter(Step):
    """Filter with no phase shift. A low-pass at or above Nyquist is skipped.

    Parameters
    ----------
    l_freq, h_freq : float or None
        The edges of the pass band, in Hz.
    method : "iir" or "fir"
        A fourth-order Butterworth filter run both ways, or MNE's default FIR filter.
    %(step)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import Filter
    >>> Filter(None, 100).transform(epochs).info["lowpass"]
    100.0
    """

    def __init__(
        self,
        l_freq: float | None = None,
        h_freq: float | None = None,
        *,
        method: str = "iir",
        copy: bool = True,
    ) -> None:
        self.l_freq = l_freq
        self.h_freq = h_freq
        self.method = method
        self.copy = copy

    def _check_parameters(self) -> None:
        check_positive("l_freq", self.l_freq, also=[None])
        check_positive("h_freq", self.h_freq, also=[None])
        check_option("method", self.method, ("iir", "fir"))

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        h_freq = self.h_freq if self.h_freq and self.h_freq < inst.info["sfreq"] / 2 else None
        return _filter(inst, self.l_freq, h_freq, self.method) if self.l_freq or h_freq else inst


@fill_doc
class NotchFilter(Step):
    """Stop the band around the mains with a fourth-order Butterworth filter.

    Parameters
    ----------
    line_freq : float or None
        As in :class:`LineNoiseRemover`.
    width : float
        The width of the stop band, in Hz.
    %(step)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import NotchFilter
    >>> quiet = NotchFilter(50).transform(epochs)
    """

    def __init__(
        self, line_freq: float | None = None, *, width: float = 4.0, copy: bool = True
    ) -> None:
        self.line_freq = line_freq
        self.width = width
        self.copy = copy

    def _check_parameters(self) -> None:
        check_positive("line_freq", self.line_freq, also=[None])
        check_positive("width", self.width)

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        frequency = line_frequency(open_dataset(inst), self.line_freq)
        low, high = frequency - self.width / 2, frequency + self.width / 2
        return _filter(inst, high, low, "iir") if high < inst.info["sfreq"] / 2 else inst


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


@fill_doc
class Baseline(Step):
    """Subtract the mean of a period, cut to what the trials cover.

    A Raw has no baseline, and has each channel's mean subtracted.

    Parameters
    ----------
    window : pair
        The period, in s.
    %(step)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import Baseline
    >>> Baseline((-1.0, -0.01)).transform(epochs).baseline
    (-0.5, -0.01)
    """

    def __init__(self, window: Window = (-0.1, -0.01), *, copy: bool = True) -> None:
        self.window = window
        self.copy = copy

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        if isinstance(inst, mne.io.BaseRaw):
            return inst.apply_function(
                lambda values: values - values.mean(),
                picked_rows(open_dataset(inst), None),
                verbose="error",
            )
        return inst.apply_baseline(_overlap(self.window, inst, "The baseline"), verbose="error")


@fill_doc
class Cropper(Step):
    """Cut trials to a period, or to as much of it as they cover. A Raw passes unchanged.

    Parameters
    ----------
    window : pair
        The period, in s.
    %(step)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import Cropper
    >>> len(Cropper((-1.0, 0.3)).transform(epochs).times)
    801
    """

    def __init__(self, window: Window = (-1.0, 1.0), *, copy: bool = True) -> None:
        self.window = window
        self.copy = copy

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        if isinstance(inst, mne.io.BaseRaw):
            return inst
        return inst.crop(*_overlap(self.window, inst, "The period to keep"), verbose="error")


@fill_doc
class Reference(Step):
    """Re-reference the EEG.

    Parameters
    ----------
    ref_channels : "average", str or list of str
        The new reference. The average is that of the good channels, and is recorded as
        the projector that inverse solutions need.
    %(step)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import Reference
    >>> float(abs(Reference("Cz").transform(epochs).get_data("Cz")).max())
    0.0
    """

    def __init__(self, ref_channels: str | Sequence[str] = "average", *, copy: bool = True) -> None:
        self.ref_channels = ref_channels
        self.copy = copy

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        if self.ref_channels != "average":
            names = (
                [self.ref_channels]
                if isinstance(self.ref_channels, str)
                else list(self.ref_channels)
            )
            open_dataset(inst).rows(names)
            return inst.set_eeg_reference(names, ch_type="eeg", verbose="error")
        dataset = open_dataset(inst)
        rows = picked_rows(dataset, None, ["eeg"], bads=False)
        # Block by block, because MNE's own way copies all the data twice.
        for trials, samples in dataset.parts(len(rows)):
            block = dataset.read(rows, trials, samples)
            dataset.write(rows, trials, samples, block - block.mean(axis=1, keepdims=True))
        mark_average_reference(inst, [inst.ch_names[row] for row in rows])
        return inst


def _filter(inst: Instance, l_freq: float | None, h_freq: float | None, method: str) -> Instance:
    design = {"order": 4, "ftype": "butter", "output": "sos"} if method == "iir" else None
    # Trials are usually shorter than a 1 Hz filter; the recipes that ask for one know.
    return inst.filter(
        l_freq,
        h_freq,
        picked_rows(open_dataset(inst), None),
        method=method,
        iir_params=design,
        verbose="error",
    )


def _overlap(window: Window, inst: Instance, what: str) -> Pair:
    span = float(inst.times[0]), float(inst.times[-1])
    start, stop = as_pairs(window, span)[0]
    if stop < span[0] or start > span[1]:
        raise ValueError(
            f"{what} ({start:g} to {stop:g} s) lies outside the trials ({span[0]:g} to "
            f"{span[1]:g} s). Times are in seconds; cut longer trials or move it."
        )
    return max(start, span[0]), min(stop, span[1])
