"""Mutanen et al. (2024): ICA and SSP-SIR against an artifact's angle and variability.

The response is a measured TEP if MNE_SOUND_TEST_DATA names its folder, and else a simulated one.
"""

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np
from common import Run, start
from joblib import Parallel, delayed
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from simulation_setup import (
    AVERAGE,
    METHODS,
    SAMPLES,
    TRIALS,
    Artifact,
    Brain,
    Method,
    errors,
    fast_ica,
    prominence,
    smallest_angle,
    ssp_sir,
    topography,
)

SKULL_RATIOS, VARIABILITIES = [1, 1 / 60, 1 / 140, 1 / 200], [0, 0.25, 0.5, 0.75, 1]
PAPER_RATIOS = [1, *(1 / contrast for contrast in range(20, 201, 20))]
PAPER_VARIABILITIES = [step / 10 for step in range(11)]
WIDE_SPREAD, DEPTHS = 0.8, 0.28
#: This puts the wavelet's peak at 6 ms, where the paper sees its residue.
LEAD = 0.005
#: Table 1 of the paper: the shares of variance due to variability and to topography.
PAPER = {
    ("FastICA", 50): (0.652, 0.002),
    ("FastICA", 250): (0.536, 0.002),
    ("FastICA", 1000): (0.516, 0.002),
    ("SSP–SIR", 50): (0.004, 0.105),
    ("SSP–SIR", 250): (0.012, 0.057),
    ("SSP–SIR", 1000): (0.043, 0.115),
}


def errors_over(
    brain: Brain, methods: Sequence[Method], *axes: Sequence[float], **more: float
) -> np.ndarray:
    """Return (microvolts, skull ratios, variabilities, sources, methods, errors)."""
    cells = (Artifact(*values, **more) for values in itertools.product(*axes))
    found = Parallel(n_jobs=-1)(delayed(errors)(brain, cell, methods) for cell in cells)
    return np.reshape(found, (*map(len, axes), len(methods), -1))


def explained_shares(found: np.ndarray) -> tuple[float, ...]:
    """Return η² of variability and topography, from errors (ratios, variabilities, sources)."""
    logs = np.log(found)
    return logs.mean(axis=(0, 2)).var() / logs.var(), logs.mean(axis=(1, 2)).var() / logs.var()


def over_draws(values: Sequence[float]) -> str:
    """Return the median of Eq. 14's draws, and their range."""
    return f"{np.median(values):.2f} ({min(values):.2f}–{max(values):.2f})"


def drawn_shares(found: np.ndarray) -> list[str]:
    """Return both η² over the draws, from errors (ratios, variabilities, sources, draws)."""
    shares = [explained_shares(draw) for draw in np.moveaxis(found, -1, 0)]
    return [over_draws(values) for values in zip(*shares)]


def paper_shares(method: str, microvolts: int) -> str:
    """Return the paper's η², with its own digits."""
    return " / ".join(map(str, PAPER.get((method, microvolts), ()))) or "–"


def ends(found: np.ndarray, axis: int) -> np.ndarray:
    """Return the geometric mean at the first and the last value of one axis."""
    logs = np.moveaxis(np.log(found), axis, 0)
    return np.exp([logs[0].mean(), logs[-1].mean()])


def study(run: Run) -> None:
    """Write the errors over the whole grid, and their analysis of variance."""
    amplitudes, ratios = run.pick([250], [50, 250, 1000]), run.pick([1, 1 / 200], SKULL_RATIOS)
    variabilities, sources = run.pick([0, 1], VARIABILITIES), range(run.pick(1, 9))
    found = errors_over(Brain(), [*METHODS.values()], amplitudes, ratios, variabilities, sources)
    of_trials = {
        (name, amplitude): found[a, ..., m, TRIALS]
        for m, name in enumerate(METHODS)
        for a, amplitude in enumerate(amplitudes)
    }
    run.table(
        "simulation_study",
        [
            "Method",
            "µV",
            "Trials, least / most variable",
            "Average, least / most variable",
            "η², variability / topography",
            "The paper's η²",
        ],
        [
            (
                name,
                amplitude,
                ends(own, axis=1),
                ends(
                    found[amplitudes.index(amplitude), ..., [*METHODS].index(name), AVERAGE], axis=1
                ),
                explained_shares(own),
                paper_shares(name, amplitude),
            )
            for (name, amplitude), own in of_trials.items()
        ],
    )
    angles = [np.median([smallest_angle(topography(one, k)) for k in sources]) for one in ratios]
    means = {key: np.exp(np.log(own).mean(axis=-1)) for key, own in of_trials.items()}
    run.figure("simulation_study", draw(means, angles, variabilities))


def draw(
    means: dict[tuple[str, int], np.ndarray], angles: list[float], variabilities: list[float]
) -> Figure:
    """Draw a map for each method and amplitude."""
    n_rows, colours = len(means) // len(METHODS), LogNorm(0.003, 1.0)
    figure = Figure((10, 1 + 2.0 * n_rows), layout="constrained")
    grid = figure.subplots(n_rows, len(METHODS), sharex=True, sharey=True, squeeze=False)
    for axes, ((name, amplitude), mean) in zip(grid.T.flat, means.items()):
        image = axes.imshow(mean, aspect="auto", norm=colours)
        axes.set_xticks(range(len(variabilities)), map(str, variabilities))
        axes.set_yticks(range(len(angles)), [f"{angle:.0f}°" for angle in angles])
        axes.set(title=f"{name}, {amplitude} µV")
    figure.supxlabel("Trial variability")
    figure.supylabel("Angle between artifact and response")
    figure.colorbar(image, ax=grid, extend="both", label="Error of single trials, 0 to 50 ms")
    return figure


def causes(run: Run) -> None:
    """Write what makes ICA fail on a fixed artifact, with one thing changed at a time."""
    few_components = partial(fast_ica, n_components=25)
    changes = {
        "Nothing": (Brain(), fast_ica),
        "No response": (Brain(response=0.0), fast_ica),
        "The response at its own latency": (Brain(advance=0.0), fast_ica),
        "The simulated response": (Brain(measured=False), fast_ica),
        "The same, ten times as strong": (Brain(measured=False, response=10.0), fast_ica),
        "Half the ongoing EEG": (Brain(ongoing=3e-6), fast_ica),
        "1 µV of electrode noise": (Brain(noise=1e-6), fast_ica),
        "No SOUND beforehand": (Brain(sound=False), fast_ica),
        "25 components": (Brain(), few_components),
    }
    rows = []
    for name in run.pick(["No response"], changes):
        brain, ica = changes[name]
        found = errors_over(brain, [ica, ssp_sir], [250], [1 / 60], [0, 1], range(run.pick(1, 9)))
        rows.append(
            (name, prominence(brain), *(ends(found[0, ..., m, TRIALS], axis=1) for m in range(2)))
        )
    run.table("simulation_causes", ["Changed", "Prominence", "FastICA", "SSP–SIR"], rows)


def edge(run: Run) -> None:
    """Write why SSP-SIR minds the variability of a large artifact, one change at a time."""
    changes = {
        "Nothing": (ssp_sir, 0.0),
        "The window ends at 40 ms": (partial(ssp_sir, stop=0.04), 0.0),
        "The wavelet peaks at 6 ms": (ssp_sir, LEAD),
    }
    rows, sources = [], range(run.pick(1, 9))
    for name in run.pick(["The wavelet peaks at 6 ms"], changes):
        method, lead = changes[name]
        found = errors_over(Brain(), [method], [1000], [1 / 60], [0, 1], sources, lead=lead)
        draws = [ends(draw, axis=1) for draw in np.moveaxis(found[0, ..., 0, SAMPLES], -1, 0)]
        rise = over_draws([most / least for least, most in draws])
        rows.append((name, ends(found[0, ..., 0, TRIALS], axis=1), rise))
    header = ["Changed", "Trials, least / most variable", "Eq. 14, most over least variable"]
    run.table("simulation_edge", header, rows)


def scatter(run: Run) -> None:
    """Write what brings the shares of variance towards the paper's, each on top of the last."""
    ratios = run.pick(SKULL_RATIOS, PAPER_RATIOS)
    variabilities, sources = run.pick([0, 1], [0, 0.5, 1]), range(run.pick(1, 9))
    found = errors_over(
        Brain(), [fast_ica, ssp_sir], [250], ratios, variabilities, sources, spread=WIDE_SPREAD
    )[0]
    stages = {
        "Sources all over the hemisphere": found[np.isin(ratios, SKULL_RATIOS)][..., TRIALS],
        "And all eleven skulls": found[..., TRIALS],
    }
    rows = [
        (name, *(explained_shares(own[..., m]) for m in range(2))) for name, own in stages.items()
    ]
    by_samples = (tuple(drawn_shares(found[..., m, SAMPLES])) for m in range(2))
    rows.append(("And Eq. 14 sample by sample", *by_samples))
    rows += topography_scatter(ratios, sources)
    rows.append(on_the_papers_grid(ratios, run.pick([0, 1], PAPER_VARIABILITIES), sources))
    rows.append(("The paper", *(paper_shares(name, 250) for name in ("FastICA", "SSP–SIR"))))
    run.table("simulation_scatter", ["Changed", "FastICA", "SSP–SIR"], rows)


def topography_scatter(ratios: list[float], sources: range) -> list[tuple]:
    """Return further rows for SSP-SIR alone, with the artifact that is the same in each trial."""
    methods = {
        "And sources at other depths": ssp_sir,
        "And a reconstruction of rank 30": partial(ssp_sir, rank=30),
    }
    placing = {"spread": WIDE_SPREAD, "depths": DEPTHS}
    found = errors_over(Brain(), [*methods.values()], [250], ratios, [0], sources, **placing)[0]
    return [
        (name, "–", ("–", drawn_shares(found[..., m, SAMPLES])[1]))
        for m, name in enumerate(methods)
    ]


def on_the_papers_grid(ratios: list[float], variabilities: list[float], sources: range) -> tuple:
    """Return a further row for ICA alone."""
    placing = {"spread": WIDE_SPREAD, "depths": DEPTHS}
    found = errors_over(Brain(), [fast_ica], [250], ratios, variabilities, sources, **placing)[0]
    return "And all eleven mixtures", tuple(drawn_shares(found[..., 0, SAMPLES])), "–"


if __name__ == "__main__":
    run = start(__doc__.splitlines()[0])
    study(run)
    causes(run)
    edge(run)
    scatter(run)
