"""Relative error against a simulated truth, beside mne-denoise."""

from collections.abc import Callable
from typing import Any

import mne
import numpy as np
from common import Run, peer, start
from matplotlib.figure import Figure

from mne_sound import SOUND, SSPSIR, BeamformingCleaner, MultipleSourceCleaner, TimeAdaptiveSOUND
from mne_sound.simulation import relative_error, simulate_tms_epochs
from mne_sound.viz.figure import COLOURS

Cleaning = Callable[[mne.BaseEpochs], mne.BaseEpochs]
QUIET, POOR = {"channel_noise": 5e-8}, {"channel_noise": 1e-6}
MUSCLE = QUIET | {"muscle": 6e-4}
SHAPES = {
    "19 channels": {"n_channels": 19},
    "32 channels": {"n_channels": 32},
    "128 channels": {"n_channels": 128},
    "5 kHz": {"sfreq": 5000.0},
    "10 trials": {"n_trials": 10},
}

NOISE_CASES = {
    "Quiet": {"artifacts": QUIET},
    "Two poor electrodes": {"artifacts": POOR},
    "All channels noisy": {"artifacts": {"channel_noise": 4e-6}},
    "Widespread decay": {"artifacts": POOR | {"decay": 1e-4}},
} | {name: shape | {"artifacts": POOR} for name, shape in SHAPES.items()}
NOISE_METHODS: dict[str, Cleaning] = {
    "mne-denoise": lambda epochs: peer("SOUND")(random_state=0).fit_transform(epochs),
    "SOUND()": SOUND().fit_transform,
    "reg='auto'": SOUND(reg="auto").fit_transform,
    "Learned": SOUND(prior="learned").fit_transform,
    "Learned, adaptive": TimeAdaptiveSOUND(prior="learned", length=0.1, step=0.05).fit_transform,
}
MUSCLE_CASES = {
    "No artifact": {"artifacts": QUIET},
    "50 µV": {"artifacts": QUIET | {"muscle": 5e-5}},
    "600 µV": {"artifacts": MUSCLE},
    "2 mV": {"artifacts": QUIET | {"muscle": 2e-3}},
} | {name: shape | {"artifacts": MUSCLE} for name, shape in SHAPES.items()}
MUSCLE_METHODS: dict[str, Cleaning] = {
    # It is told the true number of muscles and a fitting window; ours are told nothing.
    "mne-denoise": lambda epochs: peer("SSPSIR")(
        n_components=5, art_window=(-0.01, 0.05)
    ).fit_transform(epochs.copy().set_eeg_reference()),
    "SSPSIR()": SSPSIR().fit_transform,
    "BeamformingCleaner()": BeamformingCleaner().fit_transform,
    "Beamformer on the average": lambda epochs: (
        BeamformingCleaner().fit(epochs.average()).transform(epochs)
    ),
    "MultipleSourceCleaner()": MultipleSourceCleaner().fit_transform,
}


def contest(
    run: Run,
    name: str,
    cases: dict[str, Any],
    methods: dict[str, Cleaning],
    window: tuple[float, float],
) -> dict[str, np.ndarray]:
    """Write a table of errors, and return those of the averages by method."""
    methods = {"Uncleaned": lambda epochs: epochs} | methods
    errors = np.zeros((len(cases), len(methods), run.pick(1, 4), 2))
    for row, options in enumerate(cases.values()):
        for seed in range(errors.shape[2]):
            epochs, truth = simulate_tms_epochs(
                **{"n_trials": run.pick(20, 60), "tmin": -0.3, "seed": seed} | options
            )
            for column, (method, clean) in enumerate(methods.items()):
                is_told_of_nothing = (
                    method == "mne-denoise"
                    and name == "muscle"
                    and "muscle" not in options["artifacts"]
                )
                cleaned = epochs if is_told_of_nothing else clean(epochs)
                errors[row, column, seed] = [
                    relative_error(cleaned, truth, window=window, average=one)
                    for one in (True, False)
                ]
    means = errors.mean(axis=2)
    ratios = means.mean(axis=0) / means.mean(axis=0)[1]
    run.table(
        f"accuracy_{name}",
        ["Case", *methods],
        [*((case, *row) for case, row in zip(cases, means)), ("Mean over mne-denoise's", *ratios)],
    )
    return dict(zip(methods, means[..., 0].T))


if __name__ == "__main__":
    run = start(__doc__)
    figure = Figure((10, 4.6), layout="constrained")
    for axes, (name, title, cases, methods, window) in zip(
        figure.subplots(1, 2),
        (
            ("noise", "Channel noise, 0 to 300 ms", NOISE_CASES, NOISE_METHODS, (0.0, 0.3)),
            ("muscle", "Muscle, 0 to 50 ms", MUSCLE_CASES, MUSCLE_METHODS, (0.0, 0.05)),
        ),
    ):
        cases = dict(list(cases.items())[: run.pick(2, None)])
        for (method, errors), colour, marker in zip(
            contest(run, name, cases, methods, window).items(), ("0.6", *COLOURS), "xsDo^v"
        ):
            axes.semilogx(errors, list(cases), marker, color=colour, label=method, fillstyle="none")
        axes.set(title=title, xlabel="Relative error of the average")
        axes.invert_yaxis()
        axes.grid(axis="y", color="0.9")
        axes.legend(
            loc="upper center", bbox_to_anchor=(0.4, -0.16), ncols=2, fontsize=8, frameon=False
        )
    run.figure("accuracy", figure)
