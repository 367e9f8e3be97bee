"""PCIst, MEPs, and the curves by which a number of trials or a regularisation is chosen."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .figure import BLUE, COLOURS, ORANGE, WIDTH, draw_curves, literal

_INVALID = "0.7"
#: More components cannot be told apart in one panel.
_MOST_COMPONENTS = 12


def draw_pcist(figure: Figure, result: Any) -> None:
    """Draw the components one above the other, each beside its share of the index."""
    figure.set_size_inches(WIDTH, 1.8 + 0.25 * min(result.n_components, _MOST_COMPONENTS))
    figure.suptitle(f"PCIst {result.value:.1f} at {result.sfreq:g} Hz")
    curves, bars = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    shown = result.components[:_MOST_COMPONENTS]
    places = np.arange(1, len(shown) + 1)
    for place, one in zip(places, shown):
        curves.plot(1e3 * result.times, place - 0.6 * one / np.abs(one).max(), color=BLUE, lw=0.9)
    curves.axvline(0, color="k", linewidth=0.6)
    label = f"{len(shown)} of {result.n_components} components, each on its own scale"
    curves.set(title=label, xlabel="Time (ms)", xlim=1e3 * result.times[[0, -1]])
    curves.set(ylim=(len(shown) + 0.8, 0.2), yticks=places)
    bars.barh(places, result.contributions[: len(shown)], color=BLUE)
    bars.set(title="Share of the index", xlabel="State transitions (ΔNST)")


def draw_meps(figure: Figure, meps: Any) -> None:
    """Draw a row for each muscle: its trials, their amplitudes and their backgrounds."""
    figure.set_size_inches(WIDTH, 0.5 + 2.6 * len(meps.ch_names))
    rows = figure.subplots(len(meps.ch_names), 3, squeeze=False, width_ratios=[3, 3, 2])
    names, trials = dict.fromkeys(meps.conditions.tolist()), np.arange(len(meps.conditions))
    for at, (curves, amplitudes, backgrounds) in enumerate(rows):
        groups = [
            (name, COLOURS[number % len(COLOURS)], meps.valid[:, at] & (meps.conditions == name))
            for number, name in enumerate(names)
        ]
        for name, colour, own in [("Not valid", _INVALID, ~meps.valid[:, at]), *groups]:
            if own.any():
                draw_curves(curves, 1e3 * meps.times, 1e6 * meps.traces[own, at], colour, 0.5)
            style = {"color": colour, "marker": "x" if colour == _INVALID else "o", "s": 12}
            amplitudes.scatter(
                trials[own], 1e6 * meps.amplitude[own, at], label=literal(name), **style
            )
            backgrounds.scatter(trials[own], 1e6 * meps.background[own, at], **style)
        # The pulse's artifact would hide the MEP.
        after = 1e6 * np.nan_to_num(meps.traces[:, at, meps.times >= meps.window[0]])
        limit = 1.1 * np.abs(after).max() or 1.0
        curves.axvspan(*(1e3 * np.array(meps.window)), color="0.94", zorder=0)
        curves.set(title=literal(meps.ch_names[at]), xlabel="Time (ms)", ylabel="µV")
        curves.set(ylim=(-limit, limit), xlim=1e3 * meps.times[[0, -1]])
        for axes, title in ((amplitudes, "Peak to peak"), (backgrounds, "Background RMS")):
            axes.set(title=title, xlabel="Trial, among those kept", ylabel="µV", ylim=(0, None))
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.legend(
        *amplitudes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )


def draw_split_half(figure: Figure, result: Any, level: float) -> None:
    """Draw the agreement over the number of trials, and the level that counts as reliable."""
    figure.set_size_inches(5.5, 3.6)
    axes = figure.subplots()
    band: dict[str, Any] = {
        "color": BLUE,
        "alpha": 0.2,
        "linewidth": 0,
        "label": "80 % of the draws",
    }
    axes.fill_between(result.n_trials, result.low, result.high, **band)
    axes.plot(result.n_trials, result.ccc, ".-", color=BLUE, label="Median")
    axes.axhline(level, color=ORANGE, linestyle="--", linewidth=1, label=f"CCC {level:g}")
    axes.set(title=result.measure, xlabel="Trials in each average", ylabel="Split-half CCC")
    axes.set_ylim(top=1.02)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="lower right", frameon=False)


def draw_regularization(figure: Figure, curve: Any) -> None:
    """Draw the signal-to-noise ratio against each measure of the overcorrection."""
    figure.set_size_inches(WIDTH, 3.8)
    panels = {
        "Correlation of what is removed with what is kept": curve.correlation,
        "Median relative error of modelled sources": curve.relative_error,
    }
    line = figure.subplots(1, 2, sharey=True)
    for axes, (label, values) in zip(line, panels.items()):
        axes.axhline(curve.snr_before, color="k", linestyle=":", linewidth=1, label="Not cleaned")
        axes.plot(values, curve.snr, "o-", color=BLUE, label="Cleaned, with each reg")
        for reg, place in zip(curve.regs, zip(values, curve.snr)):
            axes.annotate(f"{reg:g}", place, (5, -11), textcoords="offset points", fontsize=8)
        axes.set_xlabel(f"Overcorrection:\n{label[0].lower()}{label[1:]}")
        axes.margins(0.1)
    line[0].set_ylabel(f"SNR (dB): power below {curve.cutoff:g} Hz / above it")
    line[0].legend(loc="center right", frameon=False)
