"""Band and notch filters, adapted to the data's rate and length."""

from typing import Any

import joblib

from .._algorithms.threads import count_threads
from .._checks import check_count, check_option, check_positive
from .._containers.datasets import Dataset, open_dataset
from .._containers.line_frequency import LineNoise
from .._docs import fill_doc
from .._steps.outline import Outline
from .._types import Array, Instance
from .base import LinearStep, PreprocessingStep, picked_rows


@fill_doc
class Filter(LinearStep):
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

    mixes_channels = False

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

    def describe(self, before: Outline, after: Outline) -> str:
        """Give the edges and the design."""
        edges = [f"high-pass at {self.l_freq:g} Hz"] if self.l_freq else []
        if self.h_freq and self.h_freq < before.sfreq / 2:
            edges.append(f"low-pass at {self.h_freq:g} Hz")
            if self.l_freq and self.l_freq > self.h_freq:
                edges = [f"band-stop from {self.h_freq:g} to {self.l_freq:g} Hz"]
        design = f"Butterworth of order {self.order}, run both ways"
        if self.method == "fir":
            design = "zero-phase FIR"
        return f"The data were filtered ({', '.join(edges)}; {design})" if edges else ""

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
class NotchFilter(PreprocessingStep):
    """Stop the band around the line frequency with a Butterworth filter run both ways.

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

    Attributes
    ----------
    line_freq_ : float
        The line frequency of the fitted data, in Hz.

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import NotchFilter
    >>> quiet = NotchFilter(50).transform(epochs)
    """

    needs_fit = mixes_channels = False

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

    def is_linear(self) -> bool:
        """Tell whether the frequency is given, so that no data decide on it."""
        return self.line_freq is not None

    def corrected_faults(self) -> list[str]:
        """Return the header's wrong frequency, if the data have decided."""
        return [] if self.line_freq else ["line frequency"]

    def describe(self, before: Outline, after: Outline) -> str:
        """Give the stop band."""
        low, high = self.line_freq_ - self.width / 2, self.line_freq_ + self.width / 2
        if high >= before.sfreq / 2:
            return ""
        return (
            f"The band from {low:g} to {high:g} Hz was stopped (Butterworth of order {self.order}, "
            "run both ways)"
        )

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        self.line_freq_ = self.line_freq or LineNoise(datasets[0]).nominal

    def _check_parameters(self) -> None:
        check_positive("line_freq", self.line_freq, also=[None])
        check_positive("width", self.width)
        check_count("order", self.order)

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        frequency = self.line_freq or LineNoise(open_dataset(inst)).nominal
        low, high = frequency - self.width / 2, frequency + self.width / 2
        if high >= inst.info["sfreq"] / 2:
            return inst
        return _filter(inst, (high, low), "iir", self.order, self.picks)


def _filter(
    inst: Instance, edges: tuple[float | None, float | None], method: str, order: int, picks: Any
) -> Instance:
    rows = picked_rows(open_dataset(inst), picks)
    design = {"order": order, "ftype": "butter", "output": "sos"} if method == "iir" else None
    # Trials are usually shorter than a 1 Hz filter; the recipes that ask for one know.
    with joblib.parallel_config(backend="threading"):
        return inst.filter(
            *edges, rows, method=method, iir_params=design, n_jobs=count_threads(), verbose="error"
        )
