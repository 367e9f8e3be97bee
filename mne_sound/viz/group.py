"""The response of a group."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._types import Array
from .figure import (
    BLUE,
    COLOURS,
    ORANGE,
    SCALED_FROM,
    SHOWN_SECONDS,
    WIDTH,
    literal,
    names_in_brief,
)
from .scalp import draw_maps

_MICROVOLTS = 1e6


def draw_group(
    figure: Figure,
    response: Any,
    trace_bounds: Array,
    power_bounds: Array,
    peaks: Mapping[str, float],
) -> None:
    """Draw the subjects near the coil and in field power, the grand average, and its maps."""
    figure.set_size_inches(WIDTH, 8.2)
    figure.suptitle(literal(f"{response.average.comment} ({len(response.subjects)} subjects)"))
    top, middle, bottom = figure.subfigures(3, squeeze=False, height_ratios=[3, 2.7, 2.1])[:, 0]
    local = top.subplots()
    _draw_subjects(local, response, response.traces, trace_bounds)
    local.set_title(literal(f"ROI, site {response.site}: {names_in_brief(response.local)}"))
    local.legend(loc="upper right", fontsize=8, ncols=2)
    power, butterfly = middle.subplots(1, 2)
    _draw_subjects(power, response, response.field_powers, power_bounds)
    power.set(title="Global mean field power", ylim=(0, None))
    average = response.average
    butterfly.plot(1e3 * average.times, _MICROVOLTS * average.data.T, color="0.45", linewidth=0.5)
    _frame(butterfly, average.times, average.data)
    butterfly.set_title("Grand average")
    for latency in peaks.values():
        butterfly.axvline(1e3 * latency, color=BLUE, linewidth=0.7, linestyle=":")
    if not peaks:
        bottom.text(0.5, 0.5, "No peak stands out from the baseline.", ha="center")
        return
    maps = _MICROVOLTS * average.data[:, average.time_as_index(list(peaks.values()), True)].T
    titles = [f"{name}, {1e3 * latency:.0f} ms" for name, latency in peaks.items()]
    draw_maps(bottom, maps, average.info, titles, "µV")


def draw_conditions(figure: Figure, conditions: Sequence[tuple[Any, Array]]) -> None:
    """Draw each condition's mean near the coil, with its confidence interval."""
    figure.set_size_inches(WIDTH, 4)
    axes = figure.subplots()
    for colour, (response, bounds) in zip(COLOURS, conditions):
        times = 1e3 * response.average.times
        label = literal(f"{response.average.comment} ({names_in_brief(response.local)})")
        axes.plot(times, _MICROVOLTS * response.traces.mean(axis=0), color=colour, label=label)
        axes.fill_between(times, *(_MICROVOLTS * bounds), color=colour, alpha=0.2, linewidth=0)
    times = np.concatenate([response.average.times for response, _ in conditions])
    _frame(axes, times, np.hstack([bounds for _, bounds in conditions]))
    figure.legend(loc="outside lower center", fontsize=8, ncols=2)


def _draw_subjects(axes: Axes, response: Any, values: Array, bounds: Array) -> None:
    times = 1e3 * response.average.times
    is_unlike = np.isin(response.subjects, response.unlike)
    groups = (
        (~is_unlike, "0.6", "Subjects"),
        (is_unlike, ORANGE, literal(f"Outliers: {names_in_brief(response.unlike)}")),
    )
    for chosen, colour, label in groups:
        if chosen.any():
            lines = axes.plot(times, _MICROVOLTS * values[chosen].T, color=colour, linewidth=0.6)
            lines[0].set_label(label)
    axes.plot(times, _MICROVOLTS * values.mean(axis=0), color=BLUE, linewidth=2, label="Mean")
    label = "95 % confidence interval"
    axes.fill_between(
        times, *_MICROVOLTS * bounds, color=BLUE, alpha=0.25, linewidth=0, label=label
    )
    _frame(axes, response.average.times, np.vstack([values, bounds]))


def _frame(axes: Axes, times: Array, values: Array) -> None:
    """Label the axes, and fit them to the response."""
    start, stop = max(times.min(), SHOWN_SECONDS[0]), min(times.max(), SHOWN_SECONDS[1])
    axes.set(xlabel="Time (ms)", ylabel="µV")
    if start < stop:
        axes.set_xlim(1e3 * start, 1e3 * stop)
    axes.axvline(0, color="k", linewidth=0.6)
    readable = _MICROVOLTS * values[:, (times >= SCALED_FROM) & (times <= stop)]
    if readable.size and np.ptp(readable) > 0:
        margin = 0.12 * np.ptp(readable)
        axes.set_ylim(readable.min() - margin, readable.max() + margin)
