"""DDWiener's noise level for each channel in each trial."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._algorithms.linalg import second_moment
from .._algorithms.trends import bin_means
from .._algorithms.wiener import robust_filters, trial_filters
from .._checks import check_option, check_positive
from .._containers.channels import (
    active_projectors,
    check_channel_limit,
    pick_names,
    removed_directions,
    sub_info,
    type_scales,
)
from .._containers.datasets import Dataset, open_dataset
from .._containers.fit_data import FitData, check_enough_samples
from .._containers.scan import Span
from .._containers.windows import parse_windows
from .._docs import fill_doc
from .._types import Array, Instance, Window

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIECE_SECONDS = 1.0
_MOST_PIECES = 200
_RATE = 1000.0


@fill_doc
@dataclass(frozen=True, eq=False, repr=False)
class NoiseMap:
    """Noise levels by channel and trial, from :func:`compute_noise_map`.

    Attributes
    ----------
    levels : array, shape (n_channels, n_trials)
        The RMS noise in the data's unit; NaN for bad and flat channels.
    ch_names : list of str
        The channels.
    ch_types : list of str
        Their types.
    flat : list of str
        The channels that are flat and not marked bad.

    Examples
    --------
    %(epochs)s
    >>> from mne_sound import compute_noise_map
    >>> compute_noise_map(epochs)
    <NoiseMap | 32 channels, 20 trials>
    """

    levels: Array
    ch_names: list[str]
    ch_types: list[str]
    flat: list[str]

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the map, relative to the median level of each sensor type."""
        from ..viz import draw_noise_map, shown

        return shown(draw_noise_map, self.levels, self.ch_names, self.ch_types, show=show)

    def __repr__(self) -> str:
        return f"<NoiseMap | {len(self.ch_names)} channels, {self.levels.shape[1]} trials>"


@fill_doc
def compute_noise_map(
    inst: Instance,
    *,
    over: str = "trials",
    length: float | None = None,
    skip: Window = None,
    picks: Any = None,
) -> NoiseMap:
    """Measure what DDWiener cannot predict of each channel in each trial.

    Data above 2 kHz are first averaged down to about 1 kHz.

    Parameters
    ----------
    inst : Raw, Epochs or Evoked
        The data. For a Raw, up to 200 evenly spread seconds stand for trials.
    over : "trials" or "channels"
        Whether to predict from the other trials, which shows blinks and movements, or
        from the other channels, which shows poor electrodes.
    length : float or None
        Predict anew in windows of this length, in s, for noise that changes after the
        pulse. By default one prediction serves the whole trial.
    skip : pair, list of pairs or None
        The times to leave out, in s, such as those of the artifact.
    picks : str, list, slice or None
        By default EEG and MEG.

    Returns
    -------
    noise_map : NoiseMap
        The levels.

    Examples
    --------
    %(epochs)s
    >>> from mne_sound import compute_noise_map
    >>> noise = compute_noise_map(epochs, over="channels", length=0.015, skip=(0, 0.03))
    >>> noise.levels.shape
    (32, 20)
    """
    check_option("over", over, ("trials", "channels"))
    check_positive("length", length, also=[None])
    dataset = open_dataset(inst)
    names = pick_names(dataset.info, picks)
    types = np.array(sub_info(dataset.info, names).get_channel_types())
    check_channel_limit(types)
    duration = dataset.span[1] - dataset.span[0]
    if length is not None and length > duration:
        raise ValueError(f"length={length:g} exceeds the data's {duration:g} s. It is in seconds.")
    data = FitData([dataset], names, warn_of_flat=False)
    trials, rate = _as_trials(dataset, data, skip)
    if over == "trials" and len(trials) < 3:
        raise ValueError(f"Trials can be compared from 3 up, and the data have {len(trials)}.")
    n_windows = 1 if length is None else max(int(trials.shape[2] / max(length * rate, 3)), 1)
    squares = np.zeros(trials.shape[1::-1])
    for part in np.array_split(trials, n_windows, axis=2):
        residual = (
            _over_trials(part) if over == "trials" else _over_channels(part, data, types[data.good])
        )
        squares += np.einsum("ect,ect->ce", residual, residual)
    levels = np.full((len(names), len(trials)), np.nan)
    levels[data.good] = np.sqrt(squares / trials.shape[2])
    return NoiseMap(levels, names, types.tolist(), data.flat_names)


def _as_trials(dataset: Dataset, data: FitData, skip: Window) -> tuple[Array, float]:
    """Return (trials, good channels, samples) with no offsets, and their sampling rate."""
    # Times to skip may reach beyond short trials.
    span = min(dataset.span[0], -1.0), max(dataset.span[1], 1.0)
    kept = Span(parse_windows(skip, span, dataset.sfreq, "skip"), outside=True)
    rows, size = dataset.rows(data.good_names), max(int(dataset.sfreq // _RATE), 1)
    if dataset.continuous:
        length = min(round(_PIECE_SECONDS * dataset.sfreq), dataset.n_samples)
        pieces = [
            slice(start, start + length)
            for start in range(0, dataset.n_samples - length + 1, length)
        ]
        pieces = [
            one for one in pieces if (dataset.usable(one) & kept.mask(dataset.times_of(one))).all()
        ]
        blocks = (
            dataset.read(rows, slice(None), one)
            for one in pieces[:: len(pieces) // _MOST_PIECES + 1]
        )
        check_enough_samples(len(pieces) * length, "In whole unmarked seconds, the data hold")
    else:
        mask = kept.mask(dataset.times)
        check_enough_samples(int(mask.sum()) // size, "Outside skip, the trials hold")
        blocks = (dataset.read(rows, *part)[..., mask] for part in dataset.parts(len(rows)))
    trials = np.concatenate([bin_means(block, size) for block in blocks])
    trials -= trials.mean(axis=2, keepdims=True)
    return trials, dataset.sfreq / size


def _over_trials(trials: Array) -> Array:
    residual = np.empty_like(trials)
    for channel in range(trials.shape[1]):
        residual[:, channel] = trial_filters(trials[:, channel], None).T @ trials[:, channel]
    return residual


def _over_channels(trials: Array, data: FitData, types: Array) -> Array:
    covariance = sum(second_moment(trial) for trial in trials) / np.float64(len(trials))
    if not covariance.any():
        return trials
    scale = type_scales(types, np.diag(covariance))
    ignored = removed_directions(
        active_projectors(data.datasets[0].info), data.good_names, types == "eeg"
    )
    filters = robust_filters(covariance * np.outer(scale, scale), trials[:, 0].size, ignored)
    return filters.T * scale / scale[:, None] @ trials
