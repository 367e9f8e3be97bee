"""A whole study: the parent's memory, the gain from two jobs, and the price of one filter."""

import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
import psutil
from common import Run, start, time_ratio

from mne_sound.pipelines import make_tms_pipeline
from mne_sound.recordings import read_trials
from mne_sound.simulation import relative_error, simulate_tms_raw
from mne_sound.study import clean_files
from mne_sound.study.inputs.destination import Destination
from mne_sound.study.inputs.jobs import Job
from mne_sound.study.inputs.members import Member
from mne_sound.study.inputs.memory import memory_for

ARTIFACTS = ("pulse", "muscle", "discharge", "recharge", "channel_noise")
EARLY = (0.015, 0.06)


def write_study(folder: Path, n_recordings: int, **options: float) -> list[Path]:
    """Write one simulated recording under the names of many subjects."""
    folder.mkdir()
    paths = [folder / f"sub-{number:03}_task-tms_raw.fif" for number in range(n_recordings)]
    simulate_tms_raw(**options)[0].save(paths[0])
    for path in paths[1:]:
        path.hardlink_to(paths[0])
    return paths


def clean(paths: list[Path], n_jobs: int, flag: str = "--no-assess") -> tuple[int, int]:
    """Run the command afresh, and return the most memory of the parent and of a worker."""
    out = paths[0].parent / "out"
    shutil.rmtree(out, ignore_errors=True)
    call = [sys.executable, "-m", "mne_sound", "clean", *paths, "--out", out, "--jobs", str(n_jobs)]
    parent = worker = 0
    with psutil.Popen(
        [*call, flag], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as command:
        while command.poll() is None:
            try:
                parent = max(parent, command.memory_info().rss)
                worker = max([worker, *(one.memory_info().rss for one in command.children())])
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.1)
    if command.returncode:
        raise RuntimeError(f"The command ended with status {command.returncode}.")
    return parent, worker


def resources(run: Run, folder: Path) -> None:
    """Measure memory and speed."""
    few, many = run.pick((2, 6), (10, 100))
    small = write_study(folder / "small", many, n_pulses=10, sfreq=1000.0, interval=1.5)
    growth = clean(small, 2)[0] / clean(small[:few], 2)[0]
    usual = write_study(folder / "usual", run.pick(2, 12), n_pulses=run.pick(10, 60))
    gain = time_ratio(lambda: clean(usual, 1), lambda: clean(usual, 2), run.pick(1, 2))
    worker = clean(usual[:2], 2, "--assess")[1]
    estimate = memory_for(Job((Member(usual[0], Destination(folder, "")),)))
    rows = [
        (f"The parent's peak memory with {many} recordings, over that with {few}", growth),
        (f"The time of one job for {len(usual)} recordings, over that of two jobs", gain),
        ("A worker's peak memory, over the estimate that --jobs uses", worker / estimate),
    ]
    run.table("study", ["Ratio", "Value"], rows)


def other_side(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Swap the data of the left and the right electrodes."""

    def opposite(number: re.Match) -> str:
        return str(int(number[0]) + (1 if int(number[0]) % 2 else -1))

    raw[:, :] = raw.get_data([re.sub(r"\d+", opposite, name) for name in raw.ch_names])
    return raw


def early_errors(folder: Path, seed: int, n_pulses: int, n_channels: int) -> list[float]:
    """Return the error at two sites: cleaned apart, together, and with no sites told apart."""
    paths, truths = [folder / "first_raw.fif", folder / "second_raw.fif"], []
    for number, path in enumerate(paths):
        pair = simulate_tms_raw(
            n_pulses,
            n_channels=n_channels,
            sfreq=2500.0,
            artifacts=ARTIFACTS,
            seed=2 * seed + number,
        )
        raw, truth = map(other_side, pair) if number else pair
        raw.save(path, overwrite=True)
        truths.append(mne.Epochs(truth, tmin=-0.1, tmax=0.3, baseline=(-0.1, -0.01)).average())
    results = []
    for together in (False, True):
        outcomes = clean_files(
            paths, folder, together=together, assess=False, overwrite=True, progress=False
        )
        results.append([mne.read_evokeds(one.files["average"])[0] for one in outcomes])
    trials = [read_trials(path).epochs for path in paths]
    results.append([one.average() for one in make_tms_pipeline(sites=None).fit_transform(trials)])
    return [
        np.mean([relative_error(one, truth, window=EARLY) for one, truth in zip(own, truths)])
        for own in results
    ]


def one_filter(run: Run, folder: Path) -> None:
    """Measure what cleaning together does to the early response."""
    seeds, n_pulses = range(run.pick(1, 3)), run.pick(20, 60)
    rows = [
        (count, *np.mean([early_errors(folder, seed, n_pulses, count) for seed in seeds], axis=0))
        for count in (64, 32)
    ]
    run.table("together", ["Channels", "Separately", "--together", "sites=None"], rows)


if __name__ == "__main__":
    run = start(__doc__)
    with tempfile.TemporaryDirectory() as name:
        one_filter(run, Path(name))
        resources(run, Path(name))
