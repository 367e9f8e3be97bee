"""The cluster permutation test over channels and time, through MNE."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from scipy import sparse, stats

from .._algorithms.times import in_windows
from .._checks import listing
from .._docs import fill_doc
from .._types import Array, Pair
from ..head.sphere import electrode_positions

#: Two cluster masses this near are the same, so that rounding breaks no tie.
_SAME_MASS = 1e-9
#: With fewer channels than a triangulation needs, all are neighbours.
_LEAST_TRIANGULATED = 4


@fill_doc
@dataclass(frozen=True, eq=False)
class Cluster:
    """Neighbouring channels and times at which t exceeds its threshold with one sign.

    A small ``p`` says that the conditions differ somewhere in the data that were tested. The
    channels and the window only describe the cluster: they do not show when or where.

    Attributes
    ----------
    p : float
        The share of permutations with as large a cluster, times the number of windows. So it
        is corrected for all clusters.
    channels : list of str
        The channels that it reaches.
    window : pair
        Its first and last time, in s.
    sign : int
        1 where the first condition is more positive, and -1 where it is more negative.
    mass : float
        The sum of its t values.
    mask : array of bool, shape (n_channels, n_times)
        Its samples in the contrast's ``difference``.

    Examples
    --------
    %(study)s
    >>> from mne_sound.stats import contrast
    >>> contrast(post, pre).clusters[0].p
    0.03125
    """

    p: float
    channels: list[str]
    window: Pair
    sign: int
    mass: float
    #: The rows and the samples, and the shape that they index.
    _points: tuple[Array, Array] = field(repr=False)
    _shape: tuple[int, int] = field(repr=False)

    @property
    def mask(self) -> Array:
        """Its samples in the contrast's ``difference``."""
        mask = np.zeros(self._shape, dtype=bool)
        mask[self._points] = True
        return mask


@dataclass(frozen=True)
class ClusterTest:
    """What is tested, and how."""

    #: All channels and times, and those of them that are tested.
    info: mne.Info
    times: Array
    rows: Array
    windows: Sequence[Pair]
    is_readable: Array
    #: The (subjects, times) to leave out: of the pairs, or of each of two groups.
    left_out: Sequence[Array]
    #: The p of one sample's t below which it joins a cluster.
    threshold: float
    n_permutations: int
    random_state: int

    @property
    def samples(self) -> list[Array]:
        """The marks of the times that are tested, in each window that has any."""
        marks = [in_windows(self.times, [one]) & self.is_readable for one in self.windows]
        return [one for one in marks if one.any()]

    @property
    def is_tested(self) -> Array:
        """Mark the times that are tested in any window."""
        return in_windows(self.times, self.windows) & self.is_readable

    @property
    def sizes(self) -> list[int]:
        """The number of pairs, or of the subjects in each group."""
        return [len(one) for one in self.left_out]

    @property
    def is_exact(self) -> bool:
        """Whether all permutations are made, which MNE does for few pairs alone."""
        return len(self.sizes) == 1 and 2 ** (self.sizes[0] - 1) <= self.n_permutations

    @property
    def least_p(self) -> float:
        """The smallest two-sided p that so many subjects and windows allow."""
        first, *others = self.sizes
        n_distinct = 2 ** (first - 1)
        if others:
            n_distinct = math.comb(first + others[0], first) // (2 if first == others[0] else 1)
        return min(len(self.samples) / min(n_distinct, self.n_permutations), 1.0)

    def run(self, groups: Sequence[Array]) -> list[Cluster]:
        """Test (subjects, channels, times) against zero, or two such groups against each other.

        The cluster with the smallest p comes first.
        """
        clusters = [one for is_tested in self.samples for one in self._in_window(groups, is_tested)]
        return sorted(clusters, key=lambda one: (one.p, -abs(one.mass)))

    def _in_window(self, groups: Sequence[Array], is_tested: Array) -> list[Cluster]:
        first, last = np.flatnonzero(is_tested)[[0, -1]]
        span = slice(first, last + 1)
        data = _without_evidence(
            [one[:, self.rows, span].transpose(0, 2, 1) for one in groups],
            [one[:, span] for one in self.left_out],
        )
        holes = np.repeat(~is_tested[span], len(self.rows))
        options: dict[str, Any] = {
            "threshold": stats.t.ppf(1 - self.threshold / 2, sum(self.sizes) - len(self.sizes)),
            "n_permutations": self.n_permutations,
            "adjacency": _neighbours(self.info, self.rows),
            "exclude": holes if holes.any() else None,
            "buffer_size": None,
            "rng": self.random_state,
            "verbose": "error",
        }
        # Samples that are the same in all subjects have no t, and join no cluster.
        with np.errstate(invalid="ignore", divide="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No clusters found")
            if len(data) == 1:
                t, found, _, null = mne.stats.permutation_cluster_1samp_test(data[0], **options)
            else:
                t, found, null = _two_groups(data, **options)
        clusters, n_windows, least = [], len(self.samples), self.least_p
        for samples, picked in found:
            mass, rows = float(t[samples, picked].sum()), self.rows[picked]
            share = np.mean(np.abs(null) >= abs(mass) * (1 - _SAME_MASS))
            # Groups are drawn at random, and by chance too seldom as they are.
            p = float(np.clip(n_windows * share, least, 1.0))
            channels = [self.info.ch_names[row] for row in np.unique(rows)]
            start, stop = self.times[first + np.array([samples.min(), samples.max()])].tolist()
            points, shape = (rows, first + samples), (self.info["nchan"], len(self.times))
            sign = 1 if mass > 0 else -1
            clusters.append(Cluster(p, channels, (start, stop), sign, mass, points, shape))
        return clusters


def _two_groups(
    groups: list[Array], adjacency: sparse.csr_array, exclude: Array | None, **options: Any
) -> tuple[Array, list[tuple[Array, Array]], Array]:
    """Return t, the clusters of either sign, and the largest of each permutation.

    For two groups, MNE's two-sided test keeps only a permutation's largest positive cluster, and
    so finds up to twice as many false effects as it should. Here each channel comes a second time
    with its t negated, so that one side covers both.
    """
    n_times, n_channels = groups[0].shape[1:]

    def both_signs(*doubled: Array) -> Array:
        first, second = (one.reshape(len(one), n_times, 2, n_channels)[:, :, 0] for one in doubled)
        t = mne.stats.ttest_ind_no_p(first, second)
        return np.hstack([t, -t]).ravel()

    t, found, _, null = mne.stats.permutation_cluster_test(
        [np.tile(one, 2) for one in groups],
        tail=1,
        stat_fun=both_signs,
        adjacency=sparse.block_diag([adjacency, adjacency], format="csr"),
        exclude=None if exclude is None else np.repeat(exclude, 2),
        **options,
    )
    return t[:, :n_channels], [(samples, rows % n_channels) for samples, rows in found], null


def _without_evidence(groups: list[Array], left_out: list[Array]) -> list[Array]:
    """Give what is left out a value that favours no permutation: zero, or the mean of the rest."""
    neutral = np.zeros(groups[0].shape[1:])
    if len(groups) > 1:
        used = ~np.concatenate(left_out)[..., None]
        neutral = (np.concatenate(groups) * used).sum(axis=0) / used.sum(axis=0).clip(1)
    filled = (np.where(marked[..., None], neutral, one) for one, marked in zip(groups, left_out))
    return list(map(np.ascontiguousarray, filled))


def _neighbours(info: mne.Info, rows: Array) -> sparse.csr_array:
    """Triangulate the whole cap, since a part of it would make distant channels neighbours."""
    if len(rows) == 1 or info["nchan"] < _LEAST_TRIANGULATED:
        return sparse.csr_array(np.ones((len(rows), len(rows))))
    if not (is_known := electrode_positions(info)[1]).all():
        raise ValueError(
            f"Clusters need the positions of {listing(np.array(info.ch_names)[~is_known])}. Give "
            "the averages a montage with set_montage(), or drop those channels."
        )
    with mne.use_log_level("error"):
        adjacency = mne.channels.find_ch_adjacency(info, "eeg")[0]
    return sparse.csr_array(adjacency.toarray()[np.ix_(rows, rows)])
