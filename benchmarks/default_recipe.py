"""The default recipe on hard artifacts, and what its fit costs."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

import mne
import numpy as np
from common import Run, peak_bytes, start

from mne_sound.pipelines import make_tms_pipeline
from mne_sound.simulation import simulate_tms_epochs

#: The release whose default recipe the fit's time is compared with.
RELEASE = "d3b2817"
USUAL = ("pulse", "offsets", "line_noise", "blinks", "channel_noise")
RESTLESS = ("saccades", "pops", "movements", "failing_electrode", "tonic_muscle")
#: What each kind of recording contains besides the usual.
RECORDINGS = {
    "No artifact, 50–75 Hz response": (),
    "Muscle artifact and power-law decay": ("muscle", "discharge"),
    "Slow decay, and one in the reference": ("decay", "discharge", "reference_discharge"),
    "Overshoot and ringing": ("overshoot", "ringing"),
    "Lasting step": ("step",),
    "Slow muscle artifact": ("slow_muscle",),
    "Muscle artifact and reflex blinks": ("muscle", "reflex_blinks"),
    "Recharge at 35 ms": ("recharge",),
    "Restless subject": RESTLESS,
}
#: The artifacts that are not locked to the pulse, and are inverted with the ongoing EEG.
NOISE = ("channel_noise", "line_noise", "tonic_muscle")
RECIPES = ("default", "mutanen")
WINDOWS = ((0.015, 0.06), (0.06, 0.3))
FIT = """
import sys, time, mne
from mne_sound.pipelines import make_tms_pipeline
mne.set_log_level("error")
epochs = mne.read_epochs(sys.argv[1])
start = time.perf_counter()
make_tms_pipeline().fit(epochs)
print(time.perf_counter() - start)
"""


def scored(inst: mne.BaseEpochs) -> list[np.ndarray]:
    """Return the average in each window, from its baseline and in the average reference."""
    tep = inst.average().apply_baseline((-0.1, -0.01))
    data = tep.data - tep.data.mean(axis=0)
    wanted = [np.arange(round(1e3 * first), round(1e3 * stop)) / 1e3 for first, stop in WINDOWS]
    return [np.array([np.interp(times, tep.times, row) for row in data]) for times in wanted]


def with_either_sign(
    names: tuple[str, ...], n_trials: int, seed: int
) -> tuple[list[mne.BaseEpochs], mne.BaseEpochs]:
    """Return trials with either sign of their EEG and noise, and the true response."""
    simulate = partial(
        simulate_tms_epochs, n_trials, sfreq=1000.0, tmin=-1, tmax=1, recharge_at=0.035, seed=seed
    )
    random = [name for name in (*USUAL, *names) if name in NOISE]
    others = [name for name in (*USUAL, *names) if name not in NOISE]
    fixed, truth = simulate(artifacts=others, ongoing=0, fast_tep=0 if names else 6e-6)
    noise, pair = simulate(artifacts=random, tep=0)[0].get_data(), [fixed, fixed.copy()]
    for epochs, sign in zip(pair, (1, -1)):
        epochs.get_data(copy=False)[:] += sign * noise
    return pair, truth


def biases(names: tuple[str, ...], n_trials: int, seed: int) -> dict[str, list[float]]:
    """Return each recipe's errors, as a mean over the EEG and noise with either sign."""
    pair, truth = with_either_sign(names, n_trials, seed)
    found, true = {}, scored(truth)
    for recipe in RECIPES:
        runs = [scored(make_tms_pipeline(recipe).fit_transform(epochs)) for epochs in pair]
        found[recipe] = [
            float(np.linalg.norm((plus + minus) / 2 - wanted) / np.linalg.norm(wanted))
            for plus, minus, wanted in zip(*runs, true)
        ]
    return found


def accuracy(run: Run) -> None:
    """Write the table of errors. The recipe was chosen on seeds below 100."""
    rows = []
    for title, names in list(RECORDINGS.items())[: run.pick(2, None)]:
        found = [biases(names, run.pick(12, 60), seed) for seed in range(100, run.pick(101, 102))]
        rows.append((title, *(np.mean([one[name] for one in found], axis=0) for name in found[0])))
    rows.append(("Mean", *np.mean([row[1:] for row in rows], axis=0)))
    run.table("default_recipe", ["Recording", *RECIPES], rows)


def usual_trials(n_trials: int, sfreq: float) -> mne.BaseEpochs:
    """Return unprocessed trials of 62 channels."""
    names = (*USUAL, "muscle", "decay", "discharge", "recharge")
    return simulate_tms_epochs(
        n_trials, n_channels=62, sfreq=sfreq, tmin=-1, tmax=1, artifacts=names
    )[0]


def time_over_release(epochs: mne.BaseEpochs, repeats: int) -> float:
    """Return the fit's time over that of the release; NaN outside a clone that has it."""
    root = Path(__file__).resolve().parents[1]
    archive = subprocess.run(
        ["git", "archive", RELEASE, "mne_sound"], cwd=root, capture_output=True
    )
    if archive.returncode:
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        path = Path(folder, "trials-epo.fif")
        epochs.save(path, fmt="double")

        def seconds(code: Path | str) -> float:
            paths = os.environ | {"PYTHONPATH": str(code)}
            return float(
                subprocess.check_output([sys.executable, "-c", FIT, path], cwd=code, env=paths)
            )

        return float(np.median([seconds(root) / seconds(folder) for _ in range(repeats)]))


def fit_costs(epochs: mne.BaseEpochs) -> np.ndarray:
    """Return the seconds and the peak bytes of a fit."""
    first = time.perf_counter()
    make_tms_pipeline().fit(epochs)
    seconds = time.perf_counter() - first
    return np.array([seconds, peak_bytes(partial(make_tms_pipeline().fit, epochs))])


def cost(run: Run) -> None:
    """Write the fit's time beside the release's, and its growth with the trials."""
    usual, few = run.pick(20, 120), run.pick(10, 100)
    ratio = time_over_release(usual_trials(usual, 5000.0), run.pick(1, 3))
    many = usual_trials(4 * few, 1000.0)
    growth = fit_costs(many) / fit_costs(many[:few])
    rows = [
        (
            f"Time over that of the first release: {usual} trials, 62 channels, 5 kHz",
            ratio,
            "2 at most",
        ),
        (f"Time for {4 * few} trials over that for {few}, at 1 kHz", growth[0], "about 4 at most"),
        ("The same for peak memory", growth[1], "about 4 at most"),
    ]
    run.table("default_recipe_cost", ["The fit", "Measured", "Target"], rows)


if __name__ == "__main__":
    run = start(__doc__)
    cost(run)
    accuracy(run)
