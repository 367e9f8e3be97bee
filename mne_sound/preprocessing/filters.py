"""Band and notch filters, adapted to the data's rate and length."""

from typing import Any

from .._checks import check_count, check_option, check_positive
from .._containers.datasets import open_dataset
from .._docs import fill_doc
from .._types import Array, Instance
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
        A Butterworth filter run both ways, or MNE's default FIR filter.
    order : int
        The order of the Butterworth filter in one direction, at each edge.
    picks : str, list, slice or None
        By default EEG, MEG, EOG, ECG and EMG.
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
        order: int = 4,
        picks: Any = None,
        copy: bool = True,
    ) -> None:
        self.l_freq = l_freq
        self.h_freq = h_freq
        self.method = method
        self.order = order
        self.picks = picks
        self.copy = copy

    def _check_parameters(self) -> None:
        check_positive("l_freq", self.l_freq, also=[None])
        check_positive("h_freq", self.h_freq, also=[None])
        check_option("method", self.method, ("iir", "fir"))
        check_count("order", self.order)

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        h_freq = self.h_freq if self.h_freq and self.h_freq < inst.info["sfreq"] / 2 else None
        if not (self.l_freq or h_freq):
            return inst
        return _filter(inst, (self.l_freq, h_freq), self.method, self.order, self.picks)


@fill_doc
class NotchFilter(Step):
    """Stop the band around the mains with a Butterworth filter run both ways.

    Parameters
    ----------
    line_freq : float or None
        As in :class:`LineNoiseRemover`.
    width : float
        The width of the stop band, in Hz.
    order : int
        The order of the Butterworth filter in one direction, at each edge.
    picks : str, list, slice or None
        By default EEG, MEG, EOG, ECG and EMG.
    %(step)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import NotchFilter
    >>> quiet = NotchFilter(50).transform(epochs)
    """

    def __init__(
        self,
        line_freq: float | None = None,
        *,
        width: float = 4.0,
        order: int = 4,
        picks: Any = None,
        copy: bool = True,
    ) -> None:
        self.line_freq = line_freq
        self.width = width
        self.order = order
        self.picks = picks
        self.copy = copy

    def _check_parameters(self) -> None:
        check_positive("line_freq", self.line_freq, also=[None])
        check_positive("width", self.width)
        check_count("order", self.order)

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        frequency = line_frequency(open_dataset(inst), self.line_freq)
        low, high = frequency - self.width / 2, frequency + self.width / 2
        if high >= inst.info["sfreq"] / 2:
            return inst
        return _filter(inst, (high, low), "iir", self.order, self.picks)


def _filter(
    inst: Instance, edges: tuple[float | None, float | None], method: str, order: int, picks: Any
) -> Instance:
    design = {"order": order, "ftype": "butter", "output": "sos"} if method == "iir" else None
    # Trials are usually shorter than a 1 Hz filter; the recipes that ask for one know.
    return inst.filter(
        *edges,
        picked_rows(open_dataset(inst), picks),
        method=method,
        iir_params=design,
        verbose="error",
    )
