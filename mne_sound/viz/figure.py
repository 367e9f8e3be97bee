"""Making figures, and the colours and units that all drawings share."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends import BackendFilter, backend_registry
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from .._types import Array

#: Okabe and Ito's colours, which stay distinct with any colour vision.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, ORANGE = COLOURS[:2]
WIDTH = 10.0
#: The times around the pulse that a response is shown for, in s.
SHOWN_SECONDS = (-0.1, 0.4)
#: The residual pulse artifact before this time does not set a plot's scale, in s.
SCALED_FROM = 0.012
_MOST_NAMES = 6
_UNITS = {"eeg": (1e6, "µV"), "mag": (1e15, "fT"), "grad": (1e13, "fT/cm")}


def rendered(draw: Callable[..., None], *args: Any) -> Figure:
    """Draw into a figure that pyplot does not know, and so opens no window."""
    figure = Figure(layout="constrained")
    FigureCanvasAgg(figure)
    # A fixed place saves searching one for each title.
    with matplotlib.rc_context({"axes.titley": 1.0}):
        draw(figure, *args)
    for axes in figure.axes:
        _skip_measuring(axes)
    # Laid out here, or saving it would draw it twice.
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)
    return figure


def _skip_measuring(axes: Axes) -> None:
    """Keep out of the layout what cannot change it. Measuring takes longer than drawing."""
    for artist in (*axes.spines.values(), *axes.collections, *axes.images):
        artist.set_in_layout(False)
    for axis in (axes.xaxis, axes.yaxis):
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)


def draw_curves(axes: Axes, times: Array, curves: Array, colour: str, width: float) -> None:
    """Draw the rows of ``curves`` alike, as one artist."""
    points = np.stack(np.broadcast_arrays(times, curves), axis=-1)
    axes.add_collection(LineCollection(list(points), colors=colour, linewidths=width))
    axes.autoscale_view()


def shown(draw: Callable[..., None], *args: Any, show: bool) -> Figure:
    """Draw into a pyplot figure, and show it if there is a screen."""
    import matplotlib.pyplot as plt

    figure = plt.figure(layout="constrained")
    draw(figure, *args)
    windowless = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
    if show and matplotlib.get_backend().lower() not in windowless:
        plt.show()
    return figure


def unit_of(ch_type: str, values: Array) -> tuple[float, str]:
    """Return the factor and the name of the usual unit, if the values are in SI units."""
    factor, name = _UNITS.get(ch_type, (1.0, "data unit"))
    finite = np.abs(values[np.isfinite(values)])
    # Some readers return microvolts for volts; no EEG is a tenth of a volt.
    is_too_large = finite.size and np.median(finite) * factor > 1e5
    return (1.0, "data unit") if is_too_large else (factor, name)


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return text.replace("$", r"\$")


def names_in_brief(names: Sequence[str]) -> str:
    """Join as many names as a title has room for."""
    return ", ".join(names[:_MOST_NAMES]) + (", ..." if len(names) > _MOST_NAMES else "")


def label_trials(axis: Axis, numbers: Sequence[int]) -> None:
    """Label rows or columns 0, 1, ... with their trials' numbers, which skip dropped ones."""
    labels: dict[float, str] = dict(enumerate(map(str, numbers)))
    axis.set_major_locator(MaxNLocator(integer=True))
    axis.set_major_formatter(lambda position, _: labels.get(position, ""))


def runs_of(marked: Array) -> Array:
    """Return the first index of each run of marked samples, and the one after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
