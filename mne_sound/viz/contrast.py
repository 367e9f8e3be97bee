"""The figures of a contrast, at a journal's widths."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .figure import COLOURS, literal, names_in_brief, runs_of
from .scalp import draw_on_scalp

#: One column and two, in inches.
COLUMN, PAGE = 85 / 25.4, 180 / 25.4
_POINTS = 7
#: Of an average letter in that type, in inches.
_LETTER_WIDTH = 0.06
_STYLE: dict[Any, Any] = {
    **dict.fromkeys(["font.size", "axes.titlesize", "axes.labelsize", "legend.fontsize"], _POINTS),
    **dict.fromkeys(["axes.spines.top", "axes.spines.right", "legend.frameon"], False),
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
}
#: So the conditions stay apart in grey print too.
_LINES = ("-", "--", "-.", ":")
#: The least that the time axis shows, in ms.
_SHOWN = (-50.0, 300.0)
#: If a condition has a longer name, all are numbered, and named below the figure.
_LONGEST_NAME = 16
_MOST_IN_ROW = 6
_MICROVOLTS = 1e6


def draw_contrast(figure: Figure, view: Any, kinds: Sequence[str]) -> None:
    """Draw one kind of figure, or several as lettered panels."""
    n_measures = len(view.cells[0].values)
    names, key = [cell.name for cell in view.cells], []
    if max(map(len, names)) > _LONGEST_NAME:
        key = [f"{number}: {name}" for number, name in enumerate(names, start=1)]
        names = [str(number) for number in range(1, len(names) + 1)]
    # Below the subjects' values, long names are turned and take some of the height.
    row_height = 1.8 + _LETTER_WIDTH * max(map(len, names))
    panels = {
        "roi": (_draw_roi, 3.3 if kinds == ["roi"] else 2.3),
        "topographies": (_draw_topographies, 0.35 + 1.05 * len(view.topographies)),
        "subjects": (_draw_subjects, row_height * math.ceil(n_measures / _MOST_IN_ROW)),
        "ersp": (_draw_ersp, 1.9),
    }
    heights = [panels[kind][1] for kind in kinds]
    is_narrow = kinds == ["roi"] or kinds == ["subjects"] and n_measures <= _MOST_IN_ROW // 2
    figure.set_size_inches(COLUMN if is_narrow else PAGE, sum(heights))
    figure.set_dpi(150)
    with matplotlib.rc_context(_STYLE):
        if key:
            lines = "\n".join(_wrapped(one, 55 if is_narrow else 120) for one in key)
            figure.supxlabel(lines, fontsize=_POINTS)
            figure.set_figheight(sum(heights) + 0.12 * (1 + lines.count("\n")))
        parts = figure.subfigures(len(kinds), squeeze=False, height_ratios=heights)[:, 0]
        for letter, kind, part in zip("ABCD", kinds, parts):
            panels[kind][0](part, view, list(map(literal, names)), is_narrow)
            if len(kinds) > 1:
                part.suptitle(letter, x=0.01, ha="left", fontsize=10, fontweight="bold")
    # Ticks are made when they are drawn, and so outside the style.
    for axes in figure.axes:
        axes.tick_params(labelsize=_POINTS, length=2.5, width=0.6)


def _draw_roi(figure: Any, view: Any, names: list[str], is_narrow: bool) -> None:
    n_cells, times = len(view.cells), 1e3 * view.times
    shape = (2, 1) if is_narrow else (1, 2)
    has_difference = len(view.curves) > n_cells
    panels = figure.subplots(
        *shape if has_difference else (1, 1), sharex=True, squeeze=False
    ).ravel()
    last = max([_SHOWN[1], *(1e3 * cluster.window[1] for cluster in view.clusters)])
    shown = (times >= _SHOWN[0]) & (times <= last)
    for number, (mean, margin) in enumerate(view.curves.values()):
        axes, colour, style = panels[-1], "k", {}
        if number < n_cells:
            axes, colour = panels[0], COLOURS[number % len(COLOURS)]
            style = {"linestyle": _LINES[number % len(_LINES)], "label": names[number]}
        # What cannot be read would set the scale.
        mean = np.where(view.unreadable, np.nan, _MICROVOLTS * mean)[shown]
        margin = _MICROVOLTS * margin[shown]
        band: dict[str, Any] = {"color": colour, "alpha": 0.13 if colour == "k" else 0.2, "lw": 0}
        axes.fill_between(times[shown], mean - margin, mean + margin, **band)
        axes.plot(times[shown], mean, color=colour, **style)
    for axes in panels:
        for first, stop in runs_of(view.unreadable & shown):
            edges = times[max(first - 1, 0)], times[min(stop, len(times) - 1)]
            axes.axvspan(*edges, color="0.88", linewidth=0, zorder=0)
        axes.axhline(0, color="k", linewidth=0.4)
        axes.axvline(0, color="k", linewidth=0.4)
        axes.set(xlim=times[shown][[0, -1]], ylabel="Amplitude (µV)")
    for axes in panels[-1:] if is_narrow else panels:
        axes.set_xlabel("Time from the pulse (ms)")
    rois = [f"ROI: {names_in_brief(one)}" for one in view.rois]
    title = rois[0] if len(rois) == 1 else "Each average's ROI" if rois else "GMFP"
    panels[0].set_title(literal(title), loc="left")
    _make_room(panels[0], above=0.16 * math.ceil(n_cells / 2))
    panels[0].legend(loc="upper right", ncols=2, handlelength=2, borderaxespad=0)
    if has_difference:
        title = " − ".join(names) if n_cells == 2 else _difference_in_words(view)
        if "cluster" in view.labels:
            gap = " " if len(title) <= _LONGEST_NAME else "\n"
            title += f"{gap}(cluster test: {view.labels['cluster']})"
        panels[1].set_title(title, loc="left")
        _mark_clusters(panels[1], view.clusters)


def _mark_clusters(axes: Axes, clusters: Sequence[Any]) -> None:
    """Draw bars below the curve over the clusters' times, in a row for each sign."""
    signs = sorted({one.sign for one in clusters})
    _make_room(axes, below=0.09 * len(signs))
    place = axes.get_xaxis_transform()
    for row, sign in enumerate(signs):
        height = 0.05 + 0.07 * row
        starts, stops = 1e3 * np.array([one.window for one in clusters if one.sign == sign]).T
        axes.hlines([height] * len(starts), starts, stops, "0.25", linewidth=2, transform=place)
        axes.text(0.06, height, "+" if sign > 0 else "−", transform=axes.transAxes, va="center")


def _draw_topographies(figure: Any, view: Any, names: list[str], is_narrow: bool) -> None:
    if not view.periods:
        figure.text(0.5, 0.5, "The averages cover no peak's period.", ha="center")
        return
    grid = figure.subplots(len(view.topographies), len(view.periods), squeeze=False)
    limit = _MICROVOLTS * np.abs(list(view.topographies.values())).max() or 1.0
    dots = {"marker": "o", "markerfacecolor": "k", "markeredgecolor": "w", "markersize": 2.6}
    style = {"vlim": (-limit, limit), "cmap": "RdBu_r", "sensors": False, "res": 128}
    style["mask_params"] = dots | {"markeredgewidth": 0.3, "linestyle": "none"}
    rows = np.arange(view.info["nchan"])
    for number, (line, maps) in enumerate(zip(grid, view.topographies.values())):
        is_difference = number == len(view.cells)
        for axes, values, reached in zip(line, _MICROVOLTS * maps, view.in_clusters):
            mask = reached if is_difference else None
            image = draw_on_scalp(axes, values, view.info, rows, mask=mask, **style)
            for outline in axes.lines:
                outline.set_linewidth(0.6)
        label = _difference_in_words(view) if is_difference else names[number]
        # As the axes' label, it gets its room in the layout.
        line[0].set_axis_on()
        line[0].set_frame_on(False)
        line[0].set_ylabel(label, rotation=0, ha="right", va="center")
    for axes, (name, period) in zip(grid[0], view.periods.items()):
        is_doubtful = view.unreadable[(view.times >= period[0]) & (view.times <= period[1])].any()
        remark = "\nnot reliable" if is_doubtful else ""
        axes.set_title(f"{literal(name)}\n{1e3 * period[0]:g}–{1e3 * period[1]:g} ms{remark}")
    if image is not None:
        # With the heads at the right of their cells, the layout would cut off the rows' labels.
        place = {"shrink": 0.6, "aspect": 25, "panchor": (0.0, 0.5)}
        figure.colorbar(image, ax=grid, label="Amplitude (µV)", **place)


def _draw_subjects(figure: Any, view: Any, names: list[str], is_narrow: bool) -> None:
    cells, measures = view.cells, list(view.cells[0].values)
    n_columns = min(len(measures), _MOST_IN_ROW)
    grid = figure.subplots(math.ceil(len(measures) / n_columns), n_columns, squeeze=False).ravel()
    half = len(cells) // 2
    alike = [range(len(cells))] if view.paired else [range(half), range(half, len(cells))]
    if view.paired and len(view.curves) > len(cells) > 2:
        alike = [range(half), range(half, len(cells))]
    # What is subtracted comes first, as "pre" does before "post".
    place_of = np.arange(len(cells))
    if len(view.curves) > len(cells):
        place_of = place_of.reshape(-1, 2)[:, ::-1].ravel()
    for axes, measure in zip(grid, measures):
        for numbers in alike:
            values, places = (
                np.array([cells[at].values[measure] for at in numbers]),
                place_of[numbers],
            )
            # Only the subjects that were tested.
            values = values[:, np.isfinite(values).all(axis=0)]
            across = np.add.outer(places, np.linspace(-0.1, 0.1, values.shape[1]))
            axes.plot(across, values, color="0.7", linewidth=0.5, zorder=1)
            for number, at, beside, own in zip(numbers, places, across, values):
                axes.scatter(beside, own, s=7, color=COLOURS[number % len(COLOURS)], lw=0, zorder=2)
                if len(own):
                    axes.hlines(own.mean(), at - 0.27, at + 0.27, color="k", linewidth=1.1)
        name, _, unit = measure.removesuffix(")").partition(" (")
        label = view.labels.get(measure, "not tested")
        axes.set_title(f"{_wrapped(name, 12)}\n{label}")
        axes.set(ylabel=literal(unit), xlim=(-0.5, len(cells) - 0.5))
        is_crowded = sum(map(len, names)) * n_columns > (30 if is_narrow else 60)
        turned = {"rotation": 65, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        axes.set_xticks(place_of, names, **turned)
        axes.yaxis.set_major_locator(MaxNLocator(5))
    for unused in grid[len(measures) :]:
        unused.set_axis_off()


def _draw_ersp(figure: Any, view: Any, names: list[str], is_narrow: bool) -> None:
    line = figure.subplots(1, len(view.powers), sharex=True, sharey=True, squeeze=False)[0]
    (times, freqs), maps = view.map_axes, np.array(list(view.powers.values()))
    limit = np.abs(np.nan_to_num(maps)).max() or 1.0
    known = np.isfinite(maps).any(axis=0)
    for axes, title, power in zip(line, [*names, _difference_in_words(view)], maps):
        style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True}
        image = axes.pcolormesh(1e3 * times, freqs, power, **style)
        axes.axvline(0, color="k", linewidth=0.4)
        axes.set(title=title, xlabel="Time (ms)", facecolor="0.88")
    if known.any():
        line[0].set_xlim(1e3 * times[known.any(axis=0)][[0, -1]])
        line[0].set_ylim(freqs[known.any(axis=1)][[0, -1]] + [-0.5, 0.5])
    line[0].set_ylabel("Frequency (Hz)")
    figure.colorbar(image, ax=line, label="ERSP (dB)", aspect=15)


def _difference_in_words(view: Any) -> str:
    return "Difference" if len(view.cells) == 2 else "Interaction"


def _make_room(axes: Axes, above: float = 0.0, below: float = 0.0) -> None:
    """Extend the vertical axis by these shares of its range."""
    low, high = axes.get_ylim()
    axes.set_ylim(low - below * (high - low), high + above * (high - low))


def _wrapped(text: str, width: int) -> str:
    return literal(textwrap.fill(text, width, break_on_hyphens=False))
