"""An average with its uncertainty, and the difference of two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._containers.datasets import open_dataset
from .._containers.time_axis import starting_at
from .._docs import fill_doc
from .._types import Array, Pair
from ..head.stimulation_site import StimulationSite
from ..measures.intervals import standard_deviations, time_course_with_margin
from .evidence import Evidence
from .measure_table import TepRows, Timing, spans_of
from .residuals import Residual
from .tep_summary import checked_local
from .uncertainty import residual_artifact, response_lost

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Estimate:
    """An average, and how far from the truth each of its values may be."""

    #: The times that are not interpolated, and are known not to be reliable.
    _unreliable: Array

    def __init__(
        self,
        evoked: mne.Evoked,
        noise: Array,
        evidence: Evidence,
        residuals: Sequence[Residual],
        site: StimulationSite,
        peaks: Mapping[str, Pair],
    ) -> None:
        self.evoked, self.site, self.local, self._peaks = evoked, site, list(site.roi), peaks
        self._noise, self._evidence, self._residuals = noise, evidence, list(residuals)
        # A copy, since the user may crop or re-reference ``evoked``.
        self._average = evoked.copy()

    @cached_property
    def parts(self) -> dict[str, mne.Evoked]:
        """The ``"noise"``, the ``"artifact"`` and the ``"loss"``, whose squares add up."""
        return {name: self._as_deviations(data) for name, data in self._parts.items()}

    @cached_property
    def uncertainty(self) -> mne.Evoked:
        """One standard deviation of ``evoked`` about the true response."""
        return self._spread.copy()

    @property
    def interpolated(self) -> Array:
        """For each time, whether the data were cut out and interpolated."""
        return self._evidence.interpolated.copy()

    @property
    def filled(self) -> Array:
        """An alias of ``interpolated``."""
        return self.interpolated

    def interval(self, level: float = 0.95) -> tuple[mne.Evoked, mne.Evoked]:
        """Return the confidence interval, for each channel and time by itself.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        low, high : mne.Evoked
            Its lower and upper bound.
        """
        margin = standard_deviations(level) * self._spread.data
        low, high = self._average.copy(), self._average.copy()
        low.data, high.data = low.data - margin, high.data + margin
        return low, high

    @cached_property
    def _parts(self) -> dict[str, Array]:
        rows = open_dataset(self._average).rows(self._evidence.names)
        artifact, loss = np.zeros((2, *self._noise.shape))
        artifact[rows], loss[rows] = self._artifact_and_loss()
        return {"noise": self._noise, "artifact": artifact, "loss": loss}

    @cached_property
    def _spread(self) -> mne.Evoked:
        """The uncertainty, out of the user's reach as ``_average`` is."""
        return self._as_deviations(np.sqrt(sum(part**2 for part in self._parts.values())))

    def _artifact_and_loss(self) -> tuple[Array, Array]:
        evidence = self._evidence
        return residual_artifact(evidence, self._residuals, evidence.size), response_lost(evidence)

    def _rows(self, picks: Sequence[str] | None) -> TepRows:
        local = self.local if picks is None else checked_local(picks, self._average.info)
        return TepRows(self._average, local, self._spread, self._peaks, timing_of(self))

    def _as_deviations(self, data: Array) -> mne.Evoked:
        like, info = self._average, self._average.info.copy()
        # A projector would mix standard deviations as if they were voltages.
        info["projs"].clear()
        deviations = mne.EvokedArray(
            data.copy(), info, like.tmin, like.comment, like.nave, "standard_error", verbose="error"
        )
        return starting_at(deviations, like.tmin)


@fill_doc
class Difference(Estimate):
    """One condition minus another, from :meth:`Assessment.difference`.

    What both conditions have lost or kept alike cancels. Its ``uncertainty`` combines the noise of
    both, the residual artifact in their difference, and the loss of the difference.

    Attributes
    ----------
    evoked : mne.Evoked
        The difference of the averages.
    local : list of str
        The channels of the region of interest (ROI): that of the first condition.

    Examples
    --------
    >>> from mne_sound import SOUND, assess
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(30, n_channels=32, artifacts=[], sham=True)
    >>> difference = assess(SOUND(reg=0.01), epochs, progress=False).difference("TMS", "sham")
    >>> difference.uncertainty.data.shape
    (32, 1001)
    """

    def __init__(self, first: Estimate, second: Estimate) -> None:
        evidence = first._evidence.minus(second._evidence)
        evoked = mne.combine_evoked([first._average, second._average], [1, -1])
        evoked.comment = f"{first._average.comment} − {second._average.comment}"
        # Where either has a residual artifact, all of the difference may be artifact.
        shown = {"offset": evidence.average - evidence.response}
        residuals = [
            replace(one, field=(one.field != 0) * shown.get(one.kind, evidence.response))
            for one in (*first._residuals, *second._residuals)
        ]
        noise = np.hypot(first._noise, second._noise)
        super().__init__(evoked, noise, evidence, residuals, first.site, first._peaks)
        self._pair = first._evidence, second._evidence
        self._unreliable = first._unreliable | second._unreliable

    def measures(self, picks: Sequence[str] | None = None) -> list[dict[str, Any]]:
        """Return the mean difference in µV in each peak's period, with 95 % confidence limits.

        Parameters
        ----------
        picks : list of str or None
            The channels to average; by default ``local``.

        Returns
        -------
        rows : list of dict
            As those of :meth:`Assessment.measures`, for the periods that the trials cover.
        """
        rows = self._rows(picks).local_means()
        return [row._asdict() for row in rows if np.isfinite(row.value)]

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the difference in the ROI, with its 95 % confidence interval.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz import draw_difference, shown

        return shown(draw_difference, band_of(self), show=show)

    def _artifact_and_loss(self) -> tuple[Array, Array]:
        first, second = self._pair
        larger = max(self._pair, key=lambda one: one.size)
        # Artifacts hide in the responses themselves, however little those differ.
        size = max(larger.size, self._evidence.size)
        artifact = residual_artifact(self._evidence, self._residuals, size)
        loss = response_lost(self._evidence)
        if first.errors is None or second.errors is None or len(first.errors) != len(second.errors):
            return artifact, loss
        # A response that both share leaves a difference where they lose it unequally.
        unequal = replace(larger, errors=first.errors - second.errors)
        return artifact, np.hypot(loss, response_lost(unequal) * ~larger.interpolated)

    def __repr__(self) -> str:
        return f"<Difference | {self.evoked.comment}>"


def timing_of(estimate: Estimate) -> Timing:
    """Return the first pulse, and the times that cannot be read."""
    evidence = estimate._evidence
    return Timing(
        evidence.pulses[0],
        spans_of(evidence.times, evidence.interpolated),
        spans_of(evidence.times, estimate._unreliable),
        is_assessed=evidence.errors is not None,
    )


@dataclass(frozen=True)
class Band:
    """The mean over the ROI, and half the width of its 95 % confidence interval, for a figure."""

    title: str
    site: StimulationSite
    local: list[str]
    times: Array
    time_course: Array
    margin: Array
    #: The same from the noise alone, and each of the channels.
    noise_margin: Array
    channels: Array
    interpolated: Array
    unreliable: Array


def band_of(estimate: Estimate) -> Band:
    """Return the time course in the ROI."""
    evoked, local = estimate._average, estimate.local
    time_course, margin = time_course_with_margin(evoked, estimate._spread, local)
    rows = [evoked.ch_names.index(name) for name in local]
    noise = standard_deviations(0.95) * estimate._noise[rows].mean(axis=0)
    return Band(
        evoked.comment,
        estimate.site,
        local,
        evoked.times,
        time_course,
        margin,
        noise,
        evoked.data[rows],
        estimate.interpolated,
        estimate._unreliable,
    )
