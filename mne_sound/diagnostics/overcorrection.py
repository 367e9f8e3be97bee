"""How much a filter changes each brain source (Mutanen et al. 2022, section 6.2)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import check_option
from .._docs import fill_doc
from .._types import Array
from ..cleaners._fitting.chain import Chain
from ..head.leadfield import SourceSpace
from .sources import SourceView, as_source_estimate, restrict, select_sources

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STORED = ("amplitude_change", "correlation", "relative_error")
METRICS = (*_STORED, "goodness_of_fit", "remaining_power")
#: The bounds of the verdict on the median relative error. In benchmarks/trust.py, cleanings that
#: preserve the TEP stay under the second, and those above it change the TEP by 40 % or more.
SMALL, LARGE = 0.1, 0.55
#: From this error on, the worst 5 % of the sources are worth a look.
_LOCAL = 0.3


@fill_doc
@dataclass(frozen=True, eq=False, repr=False)
class Overcorrection:
    """The change of each source's topography, from :func:`compute_overcorrection`.

    Each measure has the shape (n_sources,), or (n_sources, n_times) for several times.
    The three orientations of a free source count together.

    Attributes
    ----------
    amplitude_change : array
        The relative change of the norm (Eq. 26): 0 is ideal, and -1 is all lost.
    correlation : array
        The cosine between the topographies before and after (Eq. 27): 1 is ideal.
    relative_error : array
        The norm of the difference over the norm before (Eq. 28): 0 is ideal.
    sources : SourceSpace or None
        The sources; None for a bare gain matrix.
    times : array or None
        The times from the pulse in s; None for the filter at full strength.

    Examples
    --------
    %(epochs)s
    >>> from mne_sound import SSPSIR, compute_overcorrection
    >>> result = compute_overcorrection(SSPSIR().fit(epochs))
    >>> near_coil = result.in_region(((-0.05, 0.0, 0.1), 0.03))
    >>> bool(near_coil.summary()["correlation"] > 0.5)
    True
    """

    amplitude_change: Array
    correlation: Array
    relative_error: Array
    sources: SourceSpace | None = None
    times: Array | None = None

    @property
    def goodness_of_fit(self) -> Array:
        """One minus the squared relative error (Eq. 29): 1 is ideal."""
        return 1 - self.relative_error**2

    @property
    def remaining_power(self) -> Array:
        """The norm after over the norm before (Eq. 32): 1 is ideal."""
        return 1 + self.amplitude_change

    @property
    def positions(self) -> Array | None:
        """The sources' positions (n_sources, 3) in head coordinates, if they are known."""
        return None if self.sources is None else self.sources.positions

    def in_region(self, roi: Any) -> "Overcorrection":
        """Return the sources in an :class:`mne.Label`, or in ``(point, radius)`` in m."""
        chosen = select_sources(self.sources, roi)
        kept = {name: getattr(self, name)[chosen] for name in _STORED}
        return replace(self, sources=self.sources and restrict(self.sources, chosen), **kept)

    def summary(self, quantile: float = 0.5) -> dict[str, Any]:
        """Return the median, or another quantile, of each measure over the sources."""
        return {name: np.nanquantile(getattr(self, name), quantile, axis=0) for name in METRICS}

    def verdict(self) -> str:
        """Say in plain words how much the brain signal is changed, at the worst time."""
        typical, worst = _typical_and_worst(self)
        if typical < SMALL and worst < _LOCAL:
            advice = "Small: amplitudes and topographies can be read as they are."
        elif typical < SMALL:
            advice = "Local: most of the brain is preserved, but check your region of interest."
        elif typical < LARGE:
            advice = (
                "Moderate: that is usual, and the response itself may lose less or more. Compare "
                "only data that went through the same filter."
            )
        else:
            advice = (
                "Large: the response is probably distorted. Remove less, or use apply_to_forward "
                "for source analysis."
            )
        return f"{size_in_words(self)} {advice}"

    def to_stc(self, metric: str = "relative_error") -> Any:
        """Return one measure as a source estimate, for MNE's brain plots."""
        check_option("metric", metric, METRICS)
        return as_source_estimate(getattr(self, metric), self.sources, self.times)

    def plot(self, metrics: str | Sequence[str] = METRICS, *, show: bool = True) -> "Figure":
        """Plot measures as maps with a histogram, or as curves for several times."""
        from ..viz import draw_overcorrection, shown

        metrics = [metrics] if isinstance(metrics, str) else metrics
        for metric in metrics:
            check_option("metric", metric, METRICS)
        return shown(draw_overcorrection, self, metrics, show=show)

    def __repr__(self) -> str:
        typical = np.max(self.summary()["relative_error"])
        return (
            f"<Overcorrection | {len(self.correlation)} sources, median relative error "
            f"{typical:.2f}>"
        )


def size_in_words(result: Overcorrection) -> str:
    """Say how much the sources' topographies change at the worst time, without judging it."""
    typical, worst = _typical_and_worst(result)
    return (
        f"A typical source's topography changes by {typical:.0%}, and the worst 5% by {worst:.0%} "
        "or more."
    )


def _typical_and_worst(result: Overcorrection) -> list[float]:
    return [np.max(result.summary(at)["relative_error"]) for at in (0.5, 0.95)]


@fill_doc
def compute_overcorrection(
    cleaner: Any,
    forward: Any = None,
    *,
    time: float | Sequence[float] | Array | None = None,
    roi: Any = None,
) -> Overcorrection:
    """Pass each source's topography through a filter, and measure the change.

    Topographies are compared in the average reference, with the data's projectors, over
    the channels that are good or interpolated.

    Parameters
    ----------
    %(cleaner)s
    forward : mne.Forward, path-like, array, LeadField, SphereHead or None
        The sources to test; by default those of the cleaner's own head model.
    time : float, array or None
        The time or times from the pulse, in s. None takes each step at full strength.
    roi : mne.Label, (point, radius) or None
        The region of interest (ROI). A point is in head coordinates, and both are in m.

    Returns
    -------
    overcorrection : Overcorrection
        The measures for each source.

    %(references MUTANEN_2022)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound import SSPSIR, compute_overcorrection
    >>> result = compute_overcorrection(SSPSIR().fit(epochs), time=[0.01, 0.3])
    >>> float(result.relative_error[:, 1].max().round(6))
    0.0
    """
    view = SourceView.of(Chain(cleaner), forward)
    before, leadfield = view.before, view.leadfield
    times = None if time is None else np.atleast_1d(np.asarray(time, dtype=float))
    measures = [
        _compare(before, view.after(at), leadfield.n_sources)
        for at in ([None] if times is None else times)
    ]
    stacked = np.stack(measures, axis=-1) if np.iterable(time) else measures[0]
    result = Overcorrection(stacked[0], stacked[1], stacked[2], leadfield.sources, times)
    return result if roi is None else result.in_region(roi)


@fill_doc
def compare_overcorrection(
    cleaners: Mapping[str, Any],
    forward: Any = None,
    *,
    metric: str = "remaining_power",
    time: float | None = None,
    roi: Any = None,
    show: bool = True,
) -> "Figure":
    """Plot one measure for several cleaners side by side (Mutanen et al. 2022, Fig. 7).

    Parameters
    ----------
    cleaners : dict
        Fitted cleaners, Pipelines or :class:`Overcorrection` results, by name.
    forward : mne.Forward, path-like, array, LeadField, SphereHead or None
        The sources to test; by default those of each cleaner's own head model.
    metric : str
        The name of a measure of :class:`Overcorrection`.
    time : float or None
        The time from the pulse, in s. None takes each step at full strength.
    roi : mne.Label, (point, radius) or None
        The region of interest (ROI).
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        A row of maps for each cleaner, on one colour scale, with histograms.

    %(references MUTANEN_2022)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound import SOUND, compare_overcorrection
    >>> fits = {f"reg={reg}": SOUND(reg=reg).fit(epochs) for reg in (0.01, 0.1)}
    >>> figure = compare_overcorrection(fits, show=False)
    """
    from ..viz import draw_side_by_side, shown

    check_option("metric", metric, METRICS)
    results = {
        str(name): one
        if isinstance(one, Overcorrection)
        else compute_overcorrection(one, forward, time=time)
        for name, one in cleaners.items()
    }
    if not results or any(one.correlation.ndim > 1 for one in results.values()):
        raise ValueError("Give at least one cleaner, and one time for each.")
    results = {name: one if roi is None else one.in_region(roi) for name, one in results.items()}
    return shown(draw_side_by_side, results, metric, show=show)


def _compare(before: Array, after: Array, n_sources: int) -> Array:
    def products(left: Array, right: Array) -> Array:
        return np.einsum("cs,cs->s", left, right).reshape(n_sources, -1).sum(axis=1)

    old, new = np.sqrt(products(before, before)), np.sqrt(products(after, after))
    # A source that the sensors never saw has no change to speak of.
    old[old <= 1e-12 * old.max()] = np.nan
    correlation = products(before, after) / old / np.maximum(new, 1e-12 * old)
    return np.array(
        [new / old - 1, correlation, np.sqrt(products(after - before, after - before)) / old]
    )
