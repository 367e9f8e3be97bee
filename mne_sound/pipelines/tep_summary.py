"""The numbers that describe a cleaned response, and what was removed to get it."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from .._algorithms.artifacts import in_windows
from .._algorithms.linalg import numerical_rank
from .._containers.channels import pick_names
from ..cleaners._fitting.chain import Chain
from ..head.sphere import electrode_positions
from ..measures import WINDOWS, find_peaks, window_means

_N_LOCAL = 5


def local_channels(evoked: mne.Evoked) -> list[str]:
    """Return the channel with the largest early response, and its four neighbours."""
    names = [
        name for name in pick_names(evoked.info, None, ["eeg"]) if name not in evoked.info["bads"]
    ]
    part = evoked.copy().pick(names)
    early = in_windows(part.times, [WINDOWS["early"]])
    sizes = np.ptp(part.data[:, early if early.any() else slice(None)], axis=1)
    positions, known = electrode_positions(part.info)
    distance = (
        np.linalg.norm(positions - positions[sizes.argmax()], axis=1) if known.all() else -sizes
    )
    return [names[row] for row in np.argsort(distance)[:_N_LOCAL]]


def tep_measures(evoked: mne.Evoked, local: Sequence[str]) -> dict[str, float]:
    """Return field powers and GMFP peaks in µV and ms, with NaN for what is absent."""
    covered = {
        name: window
        for name, window in WINDOWS.items()
        if in_windows(np.array(window), [(evoked.times[0], evoked.times[-1])]).all()
    }
    measures: dict[str, float] = {}
    for label, picks in (("GMFP", None), ("LMFP", list(local))):
        means = window_means(evoked, covered, picks=picks)
        measures |= {f"{label} {name} (µV)": 1e6 * means.get(name, np.nan) for name in WINDOWS}
    for name, peak in find_peaks(evoked).items():
        latency, amplitude = peak or (np.nan, np.nan)
        measures |= {f"{name} latency (ms)": 1e3 * latency, f"{name} GMFP (µV)": 1e6 * amplitude}
    return measures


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
