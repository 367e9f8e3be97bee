"""Measures over the sources, as flat views of the brain with a histogram."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from .._types import Array
from .figure import BLUE, ORANGE, WIDTH, literal

#: Title, then the directions that point right, up and at the viewer.
_VIEWS = (
    ("From the left", (0, -1, 0), (0, 0, 1), (-1, 0, 0)),
    ("From above", (1, 0, 0), (0, 1, 0), (0, 0, 1)),
    ("From the right", (0, 1, 0), (0, 0, 1), (1, 0, 0)),
)
#: The room before and behind the mark for the nose, in m.
_NOSE_GAP = 0.006


@dataclass(frozen=True)
class _Scale:
    """A fixed colour scale, so that a small change looks small."""

    label: str
    low: float
    high: float
    colours: str


_SCALES = {
    "amplitude_change": _Scale("Amplitude change\n(ideal 0)", -1, 1, "RdBu_r"),
    "correlation": _Scale("Correlation\n(ideal 1)", 0, 1, "viridis_r"),
    "relative_error": _Scale("Relative error\n(ideal 0)", 0, 1, "viridis"),
    "goodness_of_fit": _Scale("Goodness of fit\n(ideal 1)", 0, 1, "viridis_r"),
    "remaining_power": _Scale("Remaining power\n(ideal 1)", 0, 2, "RdBu_r"),
}
_RESOLUTION = {
    "psf_peak_error": "Point spread:\npeak error (mm)",
    "psf_dispersion": "Point spread:\ndispersion (mm)",
    "ctf_peak_error": "Cross-talk:\npeak error (mm)",
    "ctf_dispersion": "Cross-talk:\ndispersion (mm)",
}


def draw_overcorrection(figure: Figure, result: Any, metrics: Sequence[str]) -> None:
    """Draw a row of maps for each measure, or curves if it has several times."""
    if result.correlation.ndim == 1:
        rows = [
            (_SCALES[name].label, getattr(result, name), result.positions, _SCALES[name])
            for name in metrics
        ]
        _draw_rows(figure, rows)
        return
    figure.set_size_inches(WIDTH, 3)
    for axes, name in zip(figure.subplots(1, len(metrics), squeeze=False)[0], metrics):
        values = getattr(result, name)
        seen = values[np.isfinite(values).all(axis=1)]
        low, median, high = np.quantile(seen, (0.05, 0.5, 0.95), axis=0)
        times, label = 1e3 * result.times, "90 % of sources"
        axes.fill_between(times, low, high, color=BLUE, alpha=0.3, linewidth=0, label=label)
        axes.plot(times, median, color=BLUE, label="Median")
        axes.set(title=_SCALES[name].label, xlabel="Time (ms)")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )


def draw_side_by_side(figure: Figure, results: Mapping[str, Any], metric: str) -> None:
    """Draw one measure for several cleaners."""
    scale = _SCALES[metric]
    rows = [
        (literal(name), getattr(one, metric), one.positions, scale) for name, one in results.items()
    ]
    _draw_rows(figure, rows)
    figure.suptitle(scale.label.replace("\n", " "))


def draw_resolution(figure: Figure, result: Any) -> None:
    """Draw the resolution measures on one scale."""
    values = {name: 1e3 * getattr(result, name) for name in _RESOLUTION}
    scale = _Scale("", 0, max(max(one.max() for one in values.values()), 1.0), "viridis")
    positions = result.sources.positions
    rows = [(label, values[name], positions, scale) for name, label in _RESOLUTION.items()]
    _draw_rows(figure, rows)


def draw_sources(figure: Figure, estimates: Mapping[str, Array], positions: Array) -> None:
    """Draw each estimate over its maximum. The strongest lie in front, whatever their depth."""
    figure.set_size_inches(WIDTH, 2.0 * -(-len(estimates) // 2) + 0.3)
    grid = figure.subplots(-(-len(estimates) // 2), 2, squeeze=False)
    scale = _Scale("", 0, 1, "inferno")
    for axes in grid.ravel():
        axes.set(xticks=[], yticks=[], frame_on=False)
    for axes, (name, values) in zip(grid.ravel(), estimates.items()):
        relative = values / (values.max() or 1.0)
        dots = _draw_views(axes, relative, positions, scale, are_named=False, in_front=relative)
        axes.set_title(literal(name))
    views = ", ".join(title.lower() for title, *_ in _VIEWS)
    figure.suptitle(f"The largest values as seen through the brain: {views}")
    figure.colorbar(dots, ax=grid, shrink=0.7, label="Relative sLORETA")


def _draw_rows(figure: Figure, rows: Sequence[tuple[str, Array, Array | None, _Scale]]) -> None:
    figure.set_size_inches(WIDTH, 1.75 * len(rows) + 0.4)
    has_views = any(positions is not None for _, _, positions, _ in rows)
    ratios = [4, 1.5] if has_views else [1]
    grid = figure.subplots(len(rows), len(ratios), squeeze=False, width_ratios=ratios)
    for number, (line, (label, values, positions, scale)) in enumerate(zip(grid, rows)):
        if has_views:
            line[0].set(xticks=[], yticks=[], frame_on=False)
        if positions is not None:
            dots = _draw_views(line[0], values, positions, scale, are_named=number == 0)
            figure.colorbar(dots, ax=line[0], shrink=0.9, pad=0.02, extend=_overflow(values, scale))
        _draw_histogram(line[-1], values, scale)
        line[0].set_ylabel(label)


def _draw_views(
    axes: Axes,
    values: Array,
    positions: Array,
    scale: _Scale,
    are_named: bool,
    in_front: Array | None = None,
) -> Any:
    """Draw the sources as discs, the nearest last, so that a volume shows its outside.

    The views lie side by side in one axes, since more axes take far longer to draw.
    """
    spacing = (
        np.median(KDTree(positions).query(positions, k=2)[0][:, 1]) if len(positions) > 1 else 0.01
    )
    size = 1.6 * max(spacing, 0.002)
    centred = positions - (positions.min(axis=0) + positions.max(axis=0)) / 2
    to_nose = centred[:, 1].max() + size + _NOSE_GAP
    reach = max(np.abs(centred).max() + size, to_nose) + _NOSE_GAP
    places, shown = [], []
    for number, (title, *directions) in enumerate(_VIEWS):
        across, up, depth = np.array(directions) @ centred.T
        depth = depth if in_front is None else in_front
        order, middle = _visible(across, up, depth), 2 * reach * number
        places.append(np.column_stack([middle + across[order], up[order]]))
        shown.append(values[order])
        (_, right, _), (_, upward, _), _ = directions
        marker = {-1: "<", 0: "^", 1: ">"}[right]
        axes.plot(middle + right * to_nose, upward * to_nose, marker=marker, color="0.3")
        if are_named:
            axes.text(middle, reach, title, ha="center", va="bottom", fontsize="large")
    discs = partial(
        EllipseCollection,
        angles=0,
        units="xy",
        offsets=np.vstack(places),
        offset_transform=axes.transData,
        rasterized=True,
    )
    # A grey rim shows the brain's outline where the colours are white.
    axes.add_collection(discs(size + 0.002, size + 0.002, facecolors="0.6"), autolim=False)
    dots = discs(size, size, cmap=scale.colours, norm=Normalize(scale.low, scale.high))
    dots.set_array(np.concatenate(shown))
    axes.add_collection(dots, autolim=False)
    axes.set(aspect="equal", xlim=(-reach, (2 * len(_VIEWS) - 1) * reach), ylim=(-reach, reach))
    return dots


def _visible(across: Array, up: Array, depth: Array) -> Array:
    """Order the sources from far to near, without those that lie right behind another."""
    nearest_first = np.argsort(depth)[::-1]
    places = np.column_stack([across, up])[nearest_first].round(5) + 0.0
    return nearest_first[np.sort(np.unique(places, axis=0, return_index=True)[1])][::-1]


def _draw_histogram(axes: Axes, values: Array, scale: _Scale) -> None:
    values = values[np.isfinite(values)]
    edges = np.linspace(min(values.min(), scale.low), max(values.max(), scale.high), 61)
    axes.stairs(100 * np.histogram(values, edges)[0] / len(values), edges, fill=True, color=BLUE)
    axes.axvline(np.median(values), color=ORANGE, label=f"Median {np.median(values):z.2f}")
    axes.yaxis.tick_right()
    axes.yaxis.set_major_formatter("{x:g} %")
    axes.legend(frameon=False, fontsize=8, title="Share of sources", title_fontsize=8)


def _overflow(values: Array, scale: _Scale) -> str:
    """Name the ends of the colour bar that some values lie beyond."""
    is_above = np.nanmax(values) > scale.high + 1e-9
    if np.nanmin(values) < scale.low - 1e-9:
        return "both" if is_above else "min"
    return "max" if is_above else "neither"
