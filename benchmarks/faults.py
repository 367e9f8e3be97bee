"""What the default recipe makes of faults of the recording, and what their checks cost."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
from common import start, time_ratio
from scipy import signal

from mne_sound._containers.datasets import open_dataset
from mne_sound.pipelines import make_tms_pipeline
from mne_sound.quality.checks import run_checks
from mne_sound.quality.unprocessed import Unprocessed
from mne_sound.recordings import read_trials
from mne_sound.simulation import relative_error, simulate_tms_epochs, simulate_tms_raw

SFREQ, OFF = 2000.0, "passthrough"
WINDOWS = (0.015, 0.06), (0.06, 0.3)
ARTIFACTS = {"pulse": 1e-2, "muscle": 6e-4, "decay": 1e-4, "channel_noise": 1e-6}
UNDER_COIL = ["C3", "FC1", "FC5", "CP1"]


def through(sections: np.ndarray) -> Callable[[mne.BaseEpochs], None]:
    """Return what sends trials through a causal filter."""

    def apply(epochs: mne.BaseEpochs) -> None:
        data = epochs.get_data(copy=False)
        data[:] = signal.sosfilt(sections, data - data[..., :1])

    return apply


def add_line_noise(epochs: mne.BaseEpochs) -> None:
    """Add 50 µV whose frequency drifts from 49.7 to 50.3 Hz."""
    rng, shape = np.random.default_rng(0), (len(epochs.ch_names), 1)
    sizes, lags = 5e-5 * rng.lognormal(0, 0.5, shape), rng.normal(0, 0.5, shape)
    for trial, frequency in zip(epochs.get_data(copy=False), np.linspace(49.7, 50.3, len(epochs))):
        trial += sizes * np.sin(2 * np.pi * (frequency * epochs.times + rng.random()) + lags)


def kill_c3(epochs: mne.BaseEpochs) -> None:
    """Make the electrode under the coil flat from the middle trial on."""
    epochs.get_data(copy=False)[len(epochs) // 2 :, epochs.ch_names.index("C3")] = 0.0


def clip(epochs: mne.BaseEpochs) -> None:
    """Hold four channels at the amplifier's limit for 40 ms."""
    rows = mne.pick_channels(epochs.ch_names, UNDER_COIL)[:, None]
    samples = np.flatnonzero((epochs.times >= 0) & (epochs.times < 0.04))
    epochs.get_data(copy=False)[:, rows, samples] = 0.02


NO_FILTERS, NO_DEAD = {"filter_artifacts": OFF}, {"dead_channels": OFF}
NOTCH = through(signal.tf2sos(*signal.iirnotch(50, 25, fs=SFREQ)))
HIGHPASS = through(signal.butter(1, 1.0, "highpass", fs=SFREQ, output="sos"))
#: Each fault, and the change of the recipe that leaves it in.
FAULTS = {
    "None": (lambda epochs: None, NO_FILTERS | NO_DEAD),
    "Online notch, 2 Hz wide": (NOTCH, NO_FILTERS),
    "Online high-pass at 1 Hz, not in the header": (HIGHPASS, NO_FILTERS),
    "Line noise from 49.7 to 50.3 Hz": (add_line_noise, {"mains__follow": False}),
    "C3 dead in half the trials": (kill_c3, NO_DEAD),
    "Four channels clipped for 40 ms": (clip, NO_DEAD),
}


def simulate(seed: int) -> tuple[mne.BaseEpochs, mne.BaseEpochs]:
    """Return trials without a fault, and their truth."""
    return simulate_tms_epochs(
        40, n_channels=32, sfreq=SFREQ, tmin=-1, tmax=1, artifacts=ARTIFACTS, seed=seed
    )


def errors(name: str, seed: int) -> list[list[float]]:
    """Return the early and the late error, without and with the correction."""
    spoil, left_in = FAULTS[name]
    epochs, truth = simulate(seed)
    spoil(epochs)
    # No cleaning undoes what a filter did to the response itself.
    if spoil in (NOTCH, HIGHPASS):
        spoil(truth)
    true = truth.average().resample(1000).apply_baseline((-0.1, -0.01))
    results = (make_tms_pipeline().set_params(**one).fit_transform(epochs) for one in (left_in, {}))
    return [[relative_error(one.average(), true, window=at) for at in WINDOWS] for one in results]


def errors_at_c3(seed: int) -> list[list[float]]:
    """Return the errors at C3 if it works, if it is interpolated where dead, and if it is bad."""
    epochs, truth = simulate(seed)
    true = truth.average().resample(1000).apply_baseline((-0.1, -0.01))
    dead, bad = epochs.copy(), epochs.copy()
    kill_c3(dead)
    bad.info["bads"] = ["C3"]
    found = []
    for one in (epochs, dead, bad):
        average = make_tms_pipeline().fit_transform(one).average()
        pairs = ([own.get_data("C3", None, *at) for own in (average, true)] for at in WINDOWS)
        found.append([np.linalg.norm(own - right) / np.linalg.norm(right) for own, right in pairs])
    return found


def shares_of_the_command(n_pulses: int, repeats: int) -> list[float]:
    """Return the checks' time over the command's, with and without its report."""
    raw = simulate_tms_raw(n_pulses)[0]
    dataset = open_dataset(read_trials(raw).epochs)
    with tempfile.TemporaryDirectory() as folder:
        raw.save(path := Path(folder, "a_raw.fif"))
        command = [sys.executable, "-m", "mne_sound", "clean", path, "--out", folder, "--overwrite"]
        return [
            time_ratio(
                lambda: run_checks([Unprocessed(dataset)]),
                lambda own=own: subprocess.run([*command, *own], check=True, capture_output=True),
                repeats,
            )
            for own in ([], ["--no-report"])
        ]


if __name__ == "__main__":
    run = start(__doc__)
    seeds = range(run.pick(1, 8))
    means = {name: np.mean([errors(name, seed) for seed in seeds], axis=0) for name in FAULTS}
    rows = [(name, *map(tuple, own.tolist())) for name, own in means.items()]
    run.table("faults", ["Fault", "Left in", "Corrected"], rows)
    at_c3 = np.mean([errors_at_c3(seed) for seed in seeds], axis=0).tolist()
    headings = ["It works", "Interpolated where it is dead", "Bad in all trials"]
    run.table("faults_dead", headings, [list(map(tuple, at_c3))])
    shares = shares_of_the_command(run.pick(20, 120), run.pick(1, 3))
    run.table("faults_cost", ["With the report", "With --no-report"], [shares])
