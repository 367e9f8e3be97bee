"""Band and notch filters, adapted to the data's rate and length."""

from .._checks import check_option, check_positive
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
