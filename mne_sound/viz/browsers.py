"""MNE's own browsers, each of which waits until it is closed and returns what was marked."""

from collections.abc import Collection
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.backends import BackendFilter, backend_registry
from matplotlib.figure import Figure

from .figure import BLUE

_KEPT, _BAD_CHANNEL = "black", "lightgray"
#: How many trials and channels a page shows, and how many seconds of trials end to end.
_N_TRIALS, _N_CHANNELS, _SECONDS = 10, 32, 20.0
#: A channel's row holds so many times the usual channel's spread to each side.
_ROOM = 5.0


def has_display() -> bool:
    """Tell whether matplotlib can open a window."""
    try:
        plt.close(plt.figure())
    # A backend that the user has asked for may lack its screen or its library.
    except Exception:
        return False
    windowless = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)
    return plt.get_backend().lower() not in windowless


def mark_trials(
    epochs: mne.BaseEpochs, dropped: Collection[int], title: str
) -> tuple[list[int], list[str]]:
    """Return the numbers of the trials to drop, and the bad channels."""
    shown, bads = epochs.copy(), epochs.info["bads"]
    # MNE's browser starts with no trial marked, so a mark there reverses what the colour says.
    colours = [
        [_BAD_CHANNEL if name in bads else colour for name in epochs.ch_names]
        for colour in (BLUE if number in dropped else _KEPT for number in epochs.selection)
    ]
    with mne.viz.use_browser_backend("matplotlib"):
        figure = shown.plot(
            picks="all",
            n_epochs=_N_TRIALS,
            n_channels=_N_CHANNELS,
            scalings=_scalings(epochs),
            epoch_colors=colours,
            show=False,
        )
    _wait([figure], f"{title}: blue trials are dropped. Click a trial to reverse that (red).")
    reversed_ = set(epochs.selection.tolist()) - set(shown.selection.tolist())
    return sorted(set(dropped) ^ reversed_), list(map(str, shown.info["bads"]))


def mark_channels(epochs: mne.BaseEpochs, title: str) -> list[str]:
    """Show the trials end to end, and return the bad channels."""
    trials = epochs.get_data(copy=False)
    data = np.hstack(trials - np.median(trials, axis=2, keepdims=True))
    raw = mne.io.RawArray(data, epochs.info, verbose="error")
    with mne.viz.use_browser_backend("matplotlib"):
        figure = raw.plot(
            duration=_SECONDS, n_channels=_N_CHANNELS, scalings=_scalings(epochs), show=False
        )
    _wait([figure], f"{title}: grey channels are bad. Click a channel to change that.")
    return list(map(str, raw.info["bads"]))


def mark_components(ica: mne.preprocessing.ICA, epochs: mne.BaseEpochs, title: str) -> list[int]:
    """Show the topographies and then the time courses, and return the components to remove."""
    maps = ica.plot_components(inst=epochs, show=False)
    advice = "grey components are removed. Click a name to change that"
    _wait(maps if isinstance(maps, list) else [maps], f"{title}: {advice}, or a map for more.")
    with mne.viz.use_browser_backend("matplotlib"):
        figure = ica.plot_sources(epochs, stop=min(_N_TRIALS, len(epochs)), show=False)
    _wait([figure], f"{title}: {advice}.")
    return sorted(map(int, ica.exclude))


def _scalings(epochs: mne.BaseEpochs) -> dict[str, Any]:
    """Scale by the ongoing activity, where MNE's own choice would follow the artifacts."""
    scalings = {}
    for kind in set(epochs.get_channel_types()):
        spread = np.nanmedian(epochs.get_data(kind).std(axis=2))
        scalings[kind] = _ROOM * spread if spread > 0 else "auto"
    return scalings


def _wait(figures: list[Figure], advice: str) -> None:
    for number, figure in enumerate(figures, start=1):
        which = f"({number} of {len(figures)}) " if len(figures) > 1 else ""
        if figure.canvas.manager is not None:
            figure.canvas.manager.set_window_title(f"{which}{advice} Close it to go on.")
    try:
        plt.show(block=True)
    finally:
        for figure in figures:
            plt.close(figure)
