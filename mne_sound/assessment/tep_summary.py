"""The numbers that describe a cleaned response, and what was removed to get it."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from .._algorithms.linalg import numerical_rank
from .._algorithms.times import in_windows
from .._checks import in_milliseconds
from .._containers.channels import good_eeg, pick_names, sub_info
from .._types import Pair
from ..cleaners._fitting.chain import Chain
from ..head.sphere import electrode_positions
from ..measures import WINDOWS
from .measure_table import TepRows

#: The number of channels that stand for the place of the largest early response.
_N_LOCAL = 5
#: A singular value below this share of the largest counts as a removed dimension.
_RANK_TOLERANCE = 1e-11


def local_channels(evoked: mne.Evoked) -> list[str]:
    """Return the channel with the largest early response, and its four neighbours.

    They are no ROI to measure in, since they move with the response.
    """
    return around_the_largest(early_sizes(evoked), evoked.info)


def checked_local(picks: Sequence[str], info: mne.Info) -> list[str]:
    """Return the good ones of the EEG channels that a user has named."""
    names = pick_names(info, picks)
    others = set(names) - set(pick_names(info, None, ["eeg"]))
    good = [name for name in names if name not in info["bads"]]
    if others or not good:
        raise ValueError(f"picks={picks!r} is not valid. Name good EEG channels near the coil.")
    return good


def early_sizes(evoked: mne.Evoked) -> dict[str, float]:
    """Return the range of the early response in each good EEG channel."""
    names = good_eeg(evoked.info)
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


def about_the_periods(peaks: Mapping[str, Pair], interpolated: Sequence[Pair]) -> list[str]:
    """Return a warning for each of the user's periods that reaches into an interpolated time."""
    return [
        f"The period of {name}, {in_milliseconds(period)}, reaches into the times that are "
        f"interpolated, {in_milliseconds(gap)}. Its measures rest in part on no data."
        for name, period in peaks.items()
        for gap in interpolated
        if period[0] <= gap[1] and gap[0] <= period[1]
    ]


def tep_measures(evoked: mne.Evoked, local: Sequence[str]) -> dict[str, float]:
    """Return field powers and GMFP peaks in µV and ms, with NaN for what is absent."""
    return {row.measure: row.value for row in TepRows(evoked, local).field_powers()}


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
    n_dimensions = len(names) - 1 if is_eeg.any() else len(names)
    return n_dimensions - numerical_rank(np.linalg.svd(operator, compute_uv=False), _RANK_TOLERANCE)
