"""All that the figures of a contrast show, in volts and seconds."""

from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np
from scipy import stats

from .._algorithms.times import in_windows
from .._types import Array, Pair
from ..measures.spectral_perturbation import MAP_FREQS, MAP_TIMES
from .clusters import Cluster
from .design import Design
from .measure_tests import ALPHA
from .samples import Sample


class Curve(NamedTuple):
    """A mean over subjects, and half the width of its confidence interval."""

    mean: Array
    margin: Array


@dataclass(frozen=True)
class ContrastView:
    """Each dict goes by the names of the conditions, after which comes any difference."""

    cells: list[Sample]
    paired: bool
    info: mne.Info
    times: Array
    rois: list[tuple[str, ...]]
    unreadable: Array
    curves: dict[str, Curve]
    #: The peaks' periods, and the mean over each as (periods, channels).
    periods: dict[str, Pair]
    topographies: dict[str, Array]
    #: The significant clusters, and the channels that they reach in each period.
    clusters: list[Cluster]
    in_clusters: Array
    #: The corrected p of each measure, and the smallest of a "cluster".
    labels: dict[str, str]
    #: The ERSP, if all have one, with its times and frequencies.
    powers: dict[str, Array]
    map_axes: tuple[Array, Array] = (MAP_TIMES, MAP_FREQS)

    @classmethod
    def of(
        cls,
        design: Design,
        difference: mne.Evoked | None,
        clusters: list[Cluster],
        labels: dict[str, str],
    ) -> "ContrastView":
        """Average over the subjects."""
        cells, times = design.cells, design.times
        curves = {cell.name: _curve([cell]) for cell in cells}
        means = {cell.name: cell.mean(cell.data) for cell in cells}
        powers = {cell.name: cell.power.mean(axis=0) for cell in cells if cell.power is not None}
        unreadable = np.any([cell.unreadable for cell in cells], axis=0)
        if difference is not None:
            curves[design.name], means[design.name] = _curve(design.groups), difference.data
            unreadable = design.unreadable
            own = [one.power.mean(axis=0) for one in design.sides if one.power is not None]
            if len(own) == 2:
                powers[design.name] = own[0] - own[1]
        periods = {name: one for name, one in design.periods.items() if one[1] <= times[-1]}
        samples = [in_windows(times, [one]) for one in periods.values()]
        reached = np.zeros((design.info["nchan"], len(times)), dtype=bool)
        for cluster in clusters:
            reached |= cluster.mask
        return cls(
            cells,
            design.paired,
            design.info,
            times,
            design.rois,
            unreadable,
            curves,
            periods,
            {
                name: np.array([x[:, at].mean(axis=1) for at in samples])
                for name, x in means.items()
            },
            clusters,
            np.array([reached[:, at].any(axis=1) for at in samples]),
            labels,
            powers,
        )


def _curve(groups: list[Sample]) -> Curve:
    """Return one group's mean trace, or the first's less the second's with Welch's interval."""
    means, errors, counts = [], [], []
    for group in groups:
        traces = np.ma.masked_array(group.traces, ~group.used)
        means.append(traces.mean(axis=0).data)
        counts.append(group.used.sum(axis=0))
        errors.append(traces.var(axis=0, ddof=1).filled(np.nan) / counts[-1])
    with np.errstate(invalid="ignore", divide="ignore"):
        df = sum(errors) ** 2 / sum(one**2 / (count - 1) for one, count in zip(errors, counts))
    margin = stats.t.ppf(1 - ALPHA / 2, df) * np.sqrt(sum(errors))
    return Curve(means[0] if len(groups) == 1 else means[0] - means[1], margin)
