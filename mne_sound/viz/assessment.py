"""A TEP with its uncertainty, its trials, and what the cleaning did to it."""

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
    draw_curves,
    label_trials,
    literal,
    names_in_brief,
    runs_of,
    unit_of,
)
from .scalp import draw_maps

#: Narrower than the other figures, so that its text stays legible on a small screen.
_WIDTH = 8.5
#: The times that are shown, and those of a close view, in ms.
_SHOWN, _CLOSE = (-50.0, 350.0), (-15.0, 60.0)
#: A step gets the close view if this share of what it removed lies there.
_MOSTLY = 0.9
_INTERPOLATED = {"color": "0.82", "linewidth": 0, "zorder": 0}
_MARK = {"color": "k", "ymax": 0.03, "linewidth": 0}
_UNRELIABLE = {"facecolor": "#FBEADF", "edgecolor": "#EDB48E", "hatch": "///", "linewidth": 0}


def draw_tep(figure: Figure, view: Any, with_recovery: bool = False) -> None:
    """Draw the maps at the peaks, the butterfly, the GMFP and the ROI near the coil."""
    heights = [2.6, 1.5, 2.8, *([1.4] if with_recovery else [])]
    figure.set_size_inches(_WIDTH, 1.7 + sum(heights))
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=[1.7, sum(heights)])[:, 0]
    band, (factor, unit) = view.band, unit_of("eeg", view.data)
    times = 1e3 * band.times
    samples = [np.abs(band.times - at).argmin() for at in view.peaks.values()]
    draw_maps(top, factor * view.data[:, samples].T, view.info, list(view.peaks), unit)
    rows = bottom.subplots(len(heights), sharex=True, height_ratios=heights)
    butterfly, power, local = rows[:3]
    scaled = _scaled_times(times, ~band.unreliable & ~band.interpolated)
    shown = _near_the_view(times)
    draw_curves(butterfly, times[shown], factor * view.data[:, shown], "0.35", 0.5)
    _fit(butterfly, factor * view.data[:, scaled], unit, "All channels, in the average reference")
    edges = factor * np.array(
        [(view.power - view.power_margin).clip(0), view.power + view.power_margin]
    )
    power.fill_between(times, *edges, color=BLUE, alpha=0.2, linewidth=0)
    power.plot(times, factor * view.power, color=BLUE)
    _fit(power, edges[:, scaled], unit, "Global mean field power")
    power.set_ylim(bottom=0)
    for axes in (butterfly, power):
        for at in view.peaks.values():
            axes.axvline(1e3 * at, color="k", linewidth=0.6, linestyle=":")
    _draw_band(local, band, scaled, literal(f"ROI, site {band.site}"))
    if with_recovery:
        _draw_errors(rows[3], {"": (band.times, view.recovery_error)}, view.most_error)
    for axes in rows:
        _shade_unreadable(axes, band)
        if view.reliable_from is not None:
            label = f"Can be read from {1e3 * view.reliable_from:z.0f} ms"
            axes.axvline(1e3 * view.reliable_from, color=ORANGE, linewidth=1.2, label=label)
    _time_axis(rows[-1], times, _SHOWN)
    bottom.legend(
        *local.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )


def draw_difference(figure: Figure, band: Any) -> None:
    """Draw a difference in the ROI, and mark where its confidence interval excludes zero."""
    figure.set_size_inches(_WIDTH, 3.8)
    axes, times = figure.subplots(), 1e3 * band.times
    _draw_band(axes, band, _scaled_times(times, ~band.interpolated), literal(band.title))
    _shade_unreadable(axes, band)
    is_apart = (np.abs(band.time_course) > band.margin) & (times > 0)
    _shade(axes, times, is_apart, "Interval excludes zero", _MARK)
    _time_axis(axes, times, _SHOWN)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)


def draw_trials(
    figure: Figure,
    times: Array,
    trials: Array,
    maps: tuple[Array, Array, Array, Array] | None,
    numbers: list[int] | None = None,
) -> None:
    """Draw (trials, samples) as an image, over the power change and the inter-trial coherence."""
    heights = [2.6] if maps is None else [2.6, 1.8, 1.8]
    figure.set_size_inches(_WIDTH, 0.4 + sum(heights))
    rows = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    (factor, unit), times = unit_of("eeg", trials), 1e3 * times
    shown, scaled = _near_the_view(times), _scaled_times(times, np.ones(len(times), dtype=bool))
    limit = factor * np.quantile(np.abs(trials[:, scaled]), 0.99) or 1.0
    positions = np.arange(len(trials))
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True}
    image = rows[0].pcolormesh(times[shown], positions, factor * trials[:, shown], **style)
    rows[0].set(ylabel="Trial", title="Single trials")
    label_trials(rows[0].yaxis, numbers or range(len(trials)))
    figure.colorbar(image, ax=rows[0], label=unit)
    if maps is not None:
        own_times, freqs, power, coherence = maps
        peak = max(np.abs(np.nan_to_num(power)).max(), 1.0)
        panels = (
            (
                "Event-related spectral perturbation",
                power,
                "ERSP (dB)",
                {"vmin": -peak, "vmax": peak},
            ),
            ("Inter-trial coherence", coherence, "ITC", {"cmap": "viridis", "vmin": 0, "vmax": 1}),
        )
        for axes, (title, values, label, own) in zip(rows[1:], panels):
            image = axes.pcolormesh(1e3 * own_times, freqs, values, **style | own)
            axes.set(ylabel="Frequency (Hz)", title=title, facecolor=_INTERPOLATED["color"])
            figure.colorbar(image, ax=axes, label=label, aspect=14)
    _time_axis(rows[-1], times, _SHOWN)


def draw_dropped(figure: Figure, trials: Sequence[Any]) -> None:
    """Draw each dropped trial as a butterfly, with its worst channel in colour."""
    for axes, trial in zip(_grid(figure, len(trials)), trials):
        times, (factor, unit) = 1e3 * trial.times, unit_of("eeg", trial.data)
        draw_curves(axes, times, factor * trial.data, "0.6", 0.4)
        axes.plot(times, factor * trial.data[trial.worst_row], color=ORANGE, linewidth=0.9)
        beside_pulse = (times < _CLOSE[0]) | (times > _CLOSE[1])
        scaled = trial.data[:, beside_pulse] if beside_pulse.any() else trial.data
        _fit(axes, factor * scaled, unit, literal(f"Trial {trial.number}: {trial.worst_channel}"))
        _time_axis(axes, times, (-np.inf, np.inf))


def _grid(figure: Figure, count: int) -> Array:
    """Return so many panels, in rows of three."""
    n_columns = min(count, 3)
    n_rows = -(-count // n_columns)
    figure.set_size_inches(_WIDTH, 0.3 + 2.2 * n_rows)
    grid = figure.subplots(n_rows, n_columns, squeeze=False).ravel()
    for unused in grid[count:]:
        unused.set_axis_off()
    return grid[:count]


def draw_stages(figure: Figure, taken: Mapping[str, tuple[Array, Array, Array]]) -> None:
    """Draw what each step removed, from its times, its data, and those that set its scale."""
    for axes, (name, (seconds, data, scaled)) in zip(_grid(figure, len(taken)), taken.items()):
        times, (factor, unit) = 1e3 * seconds, unit_of("eeg", data)
        power = (data**2).sum(axis=0) * scaled
        is_early = power[(times >= _CLOSE[0]) & (times <= _CLOSE[1])].sum() > _MOSTLY * power.sum()
        view = _CLOSE if is_early else _SHOWN
        shown = _near_the_view(times, view)
        draw_curves(axes, times[shown], factor * data[:, shown], "0.35", 0.4)
        _fit(axes, factor * data[:, scaled], unit, literal(name).replace(": ", ":\n"))
        _time_axis(axes, times, view)


def draw_recovery(
    figure: Figure, errors: Mapping[str, tuple[Array, Array]], most_error: float
) -> None:
    """Draw the recovery error over time, for each name from its times and values."""
    figure.set_size_inches(_WIDTH, 3.0)
    axes = figure.subplots()
    _draw_errors(axes, errors, most_error)
    _time_axis(axes, 1e3 * np.concatenate([times for times, _ in errors.values()]), _SHOWN)
    axes.legend(loc="upper right", ncols=2)


def _draw_errors(axes: Axes, errors: Mapping[str, tuple[Array, Array]], most_error: float) -> None:
    for number, (name, (times, values)) in enumerate(errors.items()):
        axes.plot(1e3 * times, values, color=COLOURS[number % len(COLOURS)], label=literal(name))
    axes.axhline(most_error, color="0.3", linewidth=0.8, linestyle="--", label="Reliability limit")
    axes.set(ylim=(0, 1.15), ylabel="Relative error")
    axes.set_title("Error of injected responses: 0 is intact, 1 is lost", loc="left")


def _draw_band(axes: Axes, band: Any, scaled: Array, title: str) -> None:
    times, (factor, unit) = 1e3 * band.times, unit_of("eeg", band.channels)
    signs = np.array([[-1], [1]])
    edges, inner = (
        factor * (band.time_course + signs * one) for one in (band.margin, band.noise_margin)
    )
    axes.axhline(0, color="k", linewidth=0.5)
    style: dict[str, Any] = {"color": BLUE, "linewidth": 0}
    axes.fill_between(times, *edges, alpha=0.15, label="95 % confidence interval", **style)
    axes.fill_between(times, *inner, alpha=0.25, label="From noise alone", **style)
    lines = axes.plot(times, factor * band.channels.T, color="0.45", linewidth=0.5)
    lines[0].set_label("Each channel")
    axes.plot(times, factor * band.time_course, color=BLUE, linewidth=2, label="ROI mean")
    values = np.vstack([edges, factor * band.channels])[:, scaled]
    _fit(axes, values, unit, f"{title}: {literal(names_in_brief(band.local))}")


def _near_the_view(times: Array, view: Sequence[float] = _SHOWN) -> Array:
    """Mark the samples that are shown, and one more on each side."""
    step = times[1] - times[0]
    return (times >= view[0] - step) & (times <= view[1] + step)


def _scaled_times(times: Array, readable: Array) -> Array:
    """Mark the times that set a scale: the readable ones after the pulse, if there are enough."""
    after = (times >= 1e3 * SCALED_FROM) & (times <= _SHOWN[1])
    if (after & readable).sum() > after.sum() / 2:
        return after & readable
    return after if after.any() else np.ones(len(times), dtype=bool)


def _fit(axes: Axes, values: Array, unit: str, title: str) -> None:
    margin = 0.15 * np.ptp(values)
    if margin > 0:
        axes.set_ylim(values.min() - margin, values.max() + margin)
    axes.set_ylabel(unit)
    axes.set_title(title, loc="left")


def _time_axis(axes: Axes, times: Array, view: Sequence[float]) -> None:
    axes.set(xlim=np.clip(view, times.min(), times.max()), xlabel="Time (ms)")


def _shade_unreadable(axes: Axes, band: Any) -> None:
    _shade(axes, 1e3 * band.times, band.interpolated, "Interpolated", _INTERPOLATED)
    _shade(axes, 1e3 * band.times, band.unreliable, "Not reliable", _UNRELIABLE | {"zorder": 0})


def _shade(axes: Axes, times: Array, marked: Array, label: str, style: dict[str, Any]) -> None:
    half = (times[1] - times[0]) / 2
    for number, (first, stop) in enumerate(runs_of(marked & _near_the_view(times))):
        named = label if number == 0 else None
        axes.axvspan(times[first] - half, times[stop - 1] + half, label=named, **style)
