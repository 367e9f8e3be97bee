"""Motor-evoked potentials (MEPs) in the EMG of single trials."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._algorithms.times import TIME_SLACK, in_windows, to_samples
from .._checks import check_positive, check_pulse_times, listing
from .._containers.channels import pick_names
from .._containers.datasets import open_dataset
from .._containers.windows import parse_window
from .._types import Array, Pair

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A published limit for the background of a muscle at rest, as an RMS in V.
MAX_BACKGROUND = 10e-6
#: The times of the background, in s from the first pulse.
_BACKGROUND = (-0.103, -0.003)
#: At its onset, an MEP leaves the background by so many standard deviations, for so long in s.
_ONSET_DEVIATIONS, _ONSET_LASTS = 3.0, 0.002
#: The trials are kept for the plot from and to so long around the window, in s.
_SHOWN_AROUND = 0.03
#: A larger limit in V was meant in µV.
_LARGEST_LIMIT = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class MEPs:
    """The MEP of each trial and muscle, from :func:`measure_meps`.

    Attributes
    ----------
    amplitude : array, shape (n_trials, n_channels)
        Peak to peak in V, whether an MEP is present or not.
    latency : array, shape (n_trials, n_channels)
        The onset in s. NaN if no MEP is present, or if the EMG is not at rest as the window begins.
    background : array, shape (n_trials, n_channels)
        The RMS before the first pulse, in V.
    valid : array of bool, shape (n_trials, n_channels)
        Whether the background is within the limit. A channel that is flat has no valid trial.
    present : array of bool, shape (n_trials, n_channels)
        Whether the amplitude reaches the threshold.
    ch_names : list of str
        The channels.
    conditions : array of str, shape (n_trials,)
        The event of each trial.
    selection, events : array of int
        Those of the Epochs, by which trials are matched.
    traces, times : array
        The EMG around the window without its offset, as (n_trials, n_channels, n_times), and its
        times in s.
    window : pair
        The times that were measured, in s.

    Examples
    --------
    >>> import mne, numpy as np
    >>> from mne_sound.measures import measure_meps
    >>> data = np.zeros((2, 1, 400))
    >>> data[:, 0, 222:230] = [[1e-3], [4e-4]]
    >>> info, events = mne.create_info(["FDI"], 1000, "emg"), np.array([[0, 0, 1], [999, 0, 2]])
    >>> emg = mne.EpochsArray(data, info, events, -0.2, {"test": 1, "SICI": 2})
    >>> measure_meps(emg).ratio("SICI", "test").round(2).tolist()
    [0.4]
    """

    amplitude: Array
    latency: Array
    background: Array
    valid: Array
    present: Array
    ch_names: list[str]
    conditions: Array
    selection: Array
    events: Array
    traces: Array
    times: Array
    window: Pair

    def ratio(self, conditioned: str, test: str) -> Array:
        """Return the paired-pulse ratio: one mean amplitude over another, of the valid trials.

        Parameters
        ----------
        conditioned, test : str
            The events of the paired pulses, and of the test pulse alone.

        Returns
        -------
        ratio : array, shape (n_channels,)
            Below 1 is inhibition. NaN if either has no valid trial.
        """
        means = []
        for name in (conditioned, test):
            if name not in self.conditions:
                choices = listing(map(repr, dict.fromkeys(self.conditions.tolist())), 100)
                raise ValueError(f"No trial has the event {name!r}. The choices are {choices}.")
            used = self.valid & (self.conditions == name)[:, None]
            means.append(_divided(np.where(used, self.amplitude, 0).sum(axis=0), used.sum(axis=0)))
        return _divided(*means)

    def add_to(self, epochs: mne.BaseEpochs) -> mne.BaseEpochs:
        """Enter each trial's values in the metadata of Epochs, in place, and return those.

        A channel FDI gives the columns ``mep_FDI_amplitude_uV``, ``mep_FDI_latency_ms``,
        ``mep_FDI_background_uV`` and ``mep_FDI_valid``. Other columns stay.

        Parameters
        ----------
        epochs : mne.Epochs
            The same trials or some of them, such as the cleaned EEG.

        Returns
        -------
        epochs : mne.Epochs
            The same object.
        """
        row_of = {index: row for row, index in enumerate(self.selection.tolist())}
        if missing := [index for index in epochs.selection.tolist() if index not in row_of]:
            raise ValueError(
                f"The MEPs lack these trials of the Epochs: {listing(missing)}. Measure them in "
                "the same trials, or in those that the Epochs were selected from."
            )
        rows = [row_of[index] for index in epochs.selection.tolist()]
        # Cleaning may move all events alike, to the trials' time zero.
        shifts = epochs.events[:, 0] - self.events[rows, 0]
        if len(rows) and (np.ptp(shifts) or (epochs.events[:, 2] != self.events[rows, 2]).any()):
            raise ValueError(
                "The Epochs have other events than the trials of these MEPs. Give those of the "
                "same recording."
            )
        labels = [re.sub(r"\W", "_", name) for name in self.ch_names]
        columns = {}
        for at, label in enumerate(labels):
            start = f"mep_{label}" if labels.count(label) == 1 else f"mep_{label}_{at}"
            columns[f"{start}_amplitude_uV"] = 1e6 * self.amplitude[rows, at]
            columns[f"{start}_latency_ms"] = 1e3 * self.latency[rows, at]
            columns[f"{start}_background_uV"] = 1e6 * self.background[rows, at]
            columns[f"{start}_valid"] = self.valid[rows, at]
        with mne.use_log_level("warning"):
            epochs.metadata = _with_columns(epochs.metadata, columns, len(rows))
        return epochs

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot each muscle's trials, and their amplitudes in the order of the recording."""
        from ..viz import draw_meps, shown

        return shown(draw_meps, self, show=show)

    def __repr__(self) -> str:
        counts = (f"{name}: {n} valid" for name, n in zip(self.ch_names, self.valid.sum(axis=0)))
        return f"<MEPs | {len(self.amplitude)} trials; {listing(counts)}>"


def measure_meps(
    epochs: mne.BaseEpochs,
    picks: Any = None,
    *,
    window: Pair = (0.01, 0.05),
    pulse_times: Sequence[float] = (0.0,),
    threshold: float = 50e-6,
    max_background: float = MAX_BACKGROUND,
) -> MEPs:
    """Measure the motor-evoked potential (MEP) of each trial in the unrectified EMG.

    The background is the RMS about the mean of the 100 ms that end 3 ms before the first pulse.
    The onset is the first sample from which the EMG stays over three times that far from the mean
    for 2 ms.

    Parameters
    ----------
    epochs : mne.Epochs
        Trials with the test pulse at time zero, best at the recorded rate.
    picks : str, list, slice or None
        By default the good EMG channels.
    window : pair
        The times of the MEP, in s.
    pulse_times : list of float
        The times of a trial's pulses in s, such as ``(-0.1, 0)`` for paired-pulse TMS.
    threshold : float
        The amplitude in V from which an MEP is present. Absent ones stay valid.
    max_background : float
        The largest background in V of a valid trial. Raise it for an active muscle.

    Returns
    -------
    meps : MEPs
        The values of each trial and channel.

    Examples
    --------
    >>> import mne, numpy as np
    >>> from mne_sound.measures import measure_meps
    >>> data = np.zeros((1, 1, 400))
    >>> data[..., 222:230] = 1e-3
    >>> emg = mne.EpochsArray(data, mne.create_info(["FDI"], 1000, "emg"), tmin=-0.2)
    >>> measure_meps(emg).latency.round(3).tolist()
    [[0.022]]
    """
    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(f"MEPs are measured in single trials, not in {type(epochs).__name__}.")
    check_pulse_times(pulse_times)
    check_voltage("threshold", threshold)
    check_voltage("max_background", max_background)
    names, dataset = _muscles(epochs, picks), open_dataset(epochs)
    times, window = dataset.times, parse_window(window, dataset.span, dataset.sfreq)
    start, stop = (min(pulse_times) + one for one in _BACKGROUND)
    if start < times[0] - 1 / dataset.sfreq:
        raise ValueError(
            f"The background is measured from {start:g} s, and the trials begin at {times[0]:g} s. "
            "Cut longer trials."
        )
    # The pulse itself may have been cut out as NaN.
    data = dataset.read(dataset.rows(names), slice(None), slice(0, dataset.n_samples))
    before = data[..., (times > start - TIME_SLACK) & (times < stop - TIME_SLACK)]
    data, background = data - before.mean(axis=2, keepdims=True), before.std(axis=2)
    inside = in_windows(times, [window])
    n_lasting = to_samples(_ONSET_LASTS, dataset.sfreq)
    if inside.sum() <= n_lasting:
        raise ValueError(f"window={window} is too short for an MEP. Give at least 5 ms.")
    amplitude = np.ptp(data[..., inside], axis=2)
    is_flat = ((amplitude == 0) & (background == 0)).all(axis=0)

    is_away = np.abs(data[..., inside]) > _ONSET_DEVIATIONS * background[..., None]
    # With no such sample the index is 0 too, as it is where the pulse's artifact lasts until then.
    onset = sliding_window_view(is_away, n_lasting, axis=2).all(axis=3).argmax(axis=2)
    present = amplitude >= threshold
    conditions = np.empty(len(data), dtype=object)
    for name, is_own in dataset.conditions.items():
        conditions[is_own] = name
    shown = in_windows(times, [window], _SHOWN_AROUND)
    return MEPs(
        amplitude=amplitude,
        latency=np.where(present & (onset > 0), times[inside][onset], np.nan),
        background=background,
        valid=(background <= max_background) & np.isfinite(amplitude) & ~is_flat,
        present=present,
        ch_names=names,
        conditions=conditions.astype(str),
        selection=_selection(epochs),
        events=dataset.events.copy(),
        traces=data[..., shown],
        times=times[shown],
        window=window,
    )


def check_voltage(name: str, value: Any) -> None:
    """Refuse a limit for the EMG that is no positive number of volts."""
    check_positive(name, value)
    if value > _LARGEST_LIMIT:
        raise ValueError(f"{name}={value:g} is in volts: did you mean {value / 1e6:g}?")


def _muscles(epochs: mne.BaseEpochs, picks: Any) -> list[str]:
    has_emg = "emg" in epochs
    names = pick_names(epochs.info, picks, ["emg"]) if has_emg or picks is not None else []
    good = [name for name in names if name not in epochs.info["bads"]]
    if not good:
        raise ValueError(
            "There is no good EMG channel. Name one with picks, or give it the type 'emg' with "
            f"set_channel_types(). The channels are {listing(epochs.ch_names, 300)}."
        )
    return good


def _selection(epochs: mne.BaseEpochs) -> Array:
    """Return that of the trials which are left once they are loaded."""
    kept = epochs if epochs.preload else epochs.copy().drop_bad(verbose="error")
    return np.array(kept.selection)


def _divided(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.full(len(above), np.nan), where=below > 0)


def _with_columns(metadata: Any, columns: dict[str, Array], n_trials: int) -> Any:
    """Return a DataFrame or, as MNE does where pandas is not installed, a list of rows."""
    if find_spec("pandas") is None:
        return [
            row | {name: values[at].item() for name, values in columns.items()}
            for at, row in enumerate(metadata or [{}] * n_trials)
        ]
    import pandas as pd

    return pd.DataFrame(columns) if metadata is None else metadata.assign(**columns)
