"""The numbers that describe a cleaned response, and what was removed to get it."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from .._algorithms.artifacts import in_windows
from .._algorithms.linalg import numerical_rank
from .._containers.channels import pick_names, sub_info
from .._types import Pair
from ..cleaners._fitting.chain import Chain
from ..head.sphere import electrode_positions
from ..measures import PEAKS, WINDOWS, find_peaks, window_means

_N_LOCAL = 5


def local_channels(evoked: mne.Evoked) -> list[str]:
    """Return the channel with the largest early response, and its four neighbours."""
    return around_the_largest(early_sizes(evoked), evoked.info)


def early_sizes(evoked: mne.Evoked) -> dict[str, float]:
    """Return the range of the early response in each good EEG channel."""
    names = [
        name for name in pick_names(evoked.info, None, ["eeg"]) if name not in evoked.info["bads"]
    ]
    early = in_windows(evoked.times, [WINDOWS["early"]])
    data = evoked.get_data(names)[:, early if early.any() else slice(None)]
    return dict(zip(names, np.ptp(data, axis=1).tolist()))


def around_the_largest(sizes: Mapping[str, float], info: mne.Info) -> list[str]:
    """Return the largest channel and its neighbours; with no positions, the largest channels."""
    names, values = list(sizes), np.array(list(sizes.values()))
    positions, known = electrode_positions(sub_info(info, names))
    distance = (
        np.linalg.norm(positions - positions[values.argmax()], axis=1) if known.all() else -values
    )
    return [names[row] for row in np.argsort(distance)[:_N_LOCAL]]


def measure_rows(evoked: mne.Evoked, local: Sequence[str]) -> list[tuple[str, float, str]]:
    """Return the name, the value and the channels of each global and each local measure."""
    good = [name for name in local if name in evoked.ch_names and name not in evoked.info["bads"]]
    overall = [
        (name, value, " ".join(good) if name.startswith("LMFP") else "all")
        for name, value in tep_measures(evoked, good).items()
    ]
    return overall + [
        (name, value, " ".join(good)) for name, value in _local_peaks(evoked, good).items()
    ]


def tep_measures(evoked: mne.Evoked, local: Sequence[str]) -> dict[str, float]:
    """Return field powers and GMFP peaks in µV and ms, with NaN for what is absent."""
    covered = {name: window for name, window in WINDOWS.items() if _covers(evoked, window)}
    measures: dict[str, float] = {}
    for label, picks in (("GMFP", None), ("LMFP", list(local))):
        has_spread = picks is None or len(picks) > 1
        means = window_means(evoked, covered, picks=picks) if has_spread else {}
        measures |= {f"{label} {name} (µV)": 1e6 * means.get(name, np.nan) for name in WINDOWS}
    for name, peak in find_peaks(evoked).items():
        latency, amplitude = peak or (np.nan, np.nan)
        measures |= {f"{name} latency (ms)": 1e3 * latency, f"{name} GMFP (µV)": 1e6 * amplitude}
    return measures


def _local_peaks(evoked: mne.Evoked, local: list[str]) -> dict[str, float]:
    """Return the peaks of the channels' mean, and its mean over each peak's period."""
    peaks = find_peaks(evoked, local) if local else dict.fromkeys(PEAKS)
    measures: dict[str, float] = {}
    for name, window in PEAKS.items():
        latency, amplitude = peaks[name] or (np.nan, np.nan)
        mean = np.nan
        if local and _covers(evoked, window):
            mean = evoked.get_data(local)[:, in_windows(evoked.times, [window])].mean()
        measures |= {
            f"{name} local latency (ms)": 1e3 * latency,
            f"{name} local peak (µV)": 1e6 * amplitude,
            f"{name} local mean (µV)": 1e6 * mean,
        }
    return measures


def _covers(evoked: mne.Evoked, window: Pair) -> bool:
    return bool(in_windows(np.array(window), [(evoked.times[0], evoked.times[-1])]).all())


def dimensions_removed(pipeline: Any) -> int:
    """Count the dimensions that the spatial steps take out, besides the reference."""
    chain = Chain(pipeline)
    names, types = chain.info.ch_names, np.array(chain.info.get_channel_types())
    kept = ~np.isin(names, list(chain.left_bad()))
    operator = chain.operator_among(None, names)[kept]
    is_eeg = (types == "eeg")[kept]
    if is_eeg.any():
        operator[is_eeg] -= operator[is_eeg].mean(axis=0)
    # Sensor types differ by many orders of magnitude; a rank does not depend on that.
    for axis in (0, 1):
        norms = np.linalg.norm(operator, axis=axis, keepdims=True)
        operator = operator / np.where(norms > 0, norms, 1.0)
    return (
        len(names)
        - bool(is_eeg.any())
        - numerical_rank(np.linalg.svd(operator, compute_uv=False), 1e-11)
    )
