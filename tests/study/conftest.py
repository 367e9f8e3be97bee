from pathlib import Path

import numpy as np
import pytest
from helpers import run, simulated, two_files


@pytest.fixture
def files(tmp_path):
    return two_files(tmp_path)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """Work in a laboratory's folder: two subjects before and after, and their study table.

    In each recording, trial 5 is noisy.
    """
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(["S01/pre", "S01/post", "S02/pre", "S02/post"]):
        epochs = simulated(12, n_channels=19, artifacts=("pulse",), ongoing=2e-6, seed=seed)[0]
        noise = np.random.default_rng(seed).normal(0, 4e-5, (19, len(epochs.times)))
        epochs.get_data(copy=False)[5] += noise
        Path(name).parent.mkdir(exist_ok=True)
        epochs.save(f"{name}_M1-epo.fif")
    assert run("init", "S*/*.fif", "--pattern", "{subject}/{session}_{site}-epo.fif") == 0
    return Path("study.csv")
