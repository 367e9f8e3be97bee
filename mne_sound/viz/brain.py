"""Measures over the sources, as flat views of the brain with a histogram."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
        _draw_rows(
            figure,
            [
                (_SCALES[name].label, getattr(result, name), result.positions, _SCALES[name])
                for name in metrics
            ],
        )
        return
    figure.set_size_inches(WIDTH, 3)
    low, median, high = (result.summary(at) for at in (0.05, 0.5, 0.95))
    for axes, name in zip(figure.subplots(1, len(metrics), squeeze=False)[0], metrics):
        axes.fill_between(
            1e3 * result.times,
            low[name],
            high[name],
            color=BLUE,
            alpha=0.3,
            linewidth=0,
            label="90 % of sources",
        )
        axes.plot(1e3 * result.times, median[name], color=BLUE, label="Median")
        axes.set(title=_SCALES[name].label, xlabel="Time (ms)")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )


def draw_side_by_side(figure: Figure, results: Mapping[str, Any], metric: str) -> None:
    """Draw one measure for several cleaners."""
    scale = _SCALES[metric]
    _draw_rows(
        figure,
        [
            (literal(name), getattr(one, metric), one.positions, scale)
            for name, one in results.items()
        ],
    )
    figure.suptitle(scale.label.replace("\n", " "))


def draw_resolution(figure: Figure, result: Any) -> None:
    """Draw the resolution measures on one scale."""
    values = {name: 1e3 * getattr(result, name) for name in _RESOLUTION}
    scale = _Scale("", 0, max(max(one.max() for one in values.values()), 1.0), "viridis")
    _draw_rows(
        figure,
        [
            (label, values[name], result.sources.positions, scale)
            for name, label in _RESOLUTION.items()
        ],
    )


def _draw_rows(figure: Figure, rows: list[tuple[str, Array, Array | None, _Scale]]) -> None:
    figure.set_size_inches(WIDTH, 1.75 * len(rows) + 0.4)
    n_views = len(_VIEWS) * any(positions is not None for _, _, positions, _ in rows)
    grid = figure.subplots(
        len(rows), n_views + 1, squeeze=False, width_ratios=[1] * n_views + [1.5]
    )
    for line, (label, values, positions, scale) in zip(grid, rows):
        for axes, view in zip(line[:-1], _VIEWS):
            axes.set(
                xticks=[],
                yticks=[],
                frame_on=False,
                aspect="equal",
                title=view[0] if line[0] is grid[0, 0] else "",
            )
            dots = (
                None
                if positions is None
                else _draw_view(axes, values, positions, np.array(view[1:]), scale)
            )
        if n_views and dots is not None:
            figure.colorbar(dots, ax=line[-2], shrink=0.9, extend=_overflow(values, scale))
        _draw_histogram(line[-1], values, scale)
        line[0].set_ylabel(label)


def _draw_view(
    axes: Axes, values: Array, positions: Array, directions: Array, scale: _Scale
) -> Any:
    """Draw the sources as discs, the nearest last, so that a volume shows its outside."""
    spacing = (
        np.median(KDTree(positions).query(positions, k=2)[0][:, 1]) if len(positions) > 1 else 0.01
    )
    across, up, depth = directions @ positions.T
    order, size = np.argsort(depth), 1.6 * max(spacing, 0.002)
    dots = EllipseCollection(
        size,
        size,
        0,
        units="xy",
        offsets=np.column_stack([across, up])[order],
        offset_transform=axes.transData,
        cmap=scale.colours,
        norm=Normalize(scale.low, scale.high),
        rasterized=True,
    )
    dots.set_array(values[order])
    # A grey rim shows the brain's outline where the colours are white.
    axes.add_collection(
        EllipseCollection(
            size + 0.002,
            size + 0.002,
            0,
            units="xy",
            offsets=dots.get_offsets(),
            offset_transform=axes.transData,
            facecolors="0.6",
            rasterized=True,
        )
    )
    axes.add_collection(dots)
    front = directions[:2, 1] * ((positions[:, 1].max() + size + 0.006) - positions[:, 1].mean())
    nose = np.array([across.mean(), up.mean()]) + front
    axes.plot(
        *nose, marker={-1: "<", 0: "^", 1: ">"}[int(directions[0, 1])], color="0.3", clip_on=False
    )
    axes.set(
        xlim=(min(across.min() - size, nose[0]), max(across.max() + size, nose[0])),
        ylim=(up.min() - size, max(up.max() + size, nose[1])),
    )
    return dots


def _draw_histogram(axes: Axes, values: Array, scale: _Scale) -> None:
    values = values[np.isfinite(values)]
    edges = np.linspace(min(values.min(), scale.low), max(values.max(), scale.high), 61)
    axes.hist(values, edges.tolist(), weights=np.full(len(values), 100 / len(values)), color=BLUE)
    axes.axvline(np.median(values), color=ORANGE, label=f"Median {np.median(values):z.2f}")
    axes.yaxis.tick_right()
    axes.yaxis.set_major_formatter("{x:g} %")
    axes.legend(frameon=False, fontsize=8, title="Share of sources", title_fontsize=8)


def _overflow(values: Array, scale: _Scale) -> str:
    below, above = (np.nanmin(values) < scale.low - 1e-9, np.nanmax(values) > scale.high + 1e-9)
    return ("neither", "min", "max", "both")[below + 2 * above]
