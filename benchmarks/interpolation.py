"""Rebuilding left-out channels: minimum norm beside MNE's spherical splines.

Measured recordings are used too if MNE_SOUND_TEST_DATA names their folder.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
from common import start

from mne_sound import interpolate_bads
from mne_sound.simulation import relative_error, simulate_tms_epochs


def recordings() -> Iterator[tuple[str, mne.Evoked]]:
    """Yield EEG with positions, in the average reference."""
    yield "Simulated TEP", simulate_tms_epochs(20, artifacts=[])[1].average()
    if "MNE_SOUND_TEST_DATA" in os.environ:
        folder = Path(os.environ["MNE_SOUND_TEST_DATA"])
        yield (
            "Measured TEP",
            mne.read_evokeds(folder / "tep-ave.fif", 0).crop(0, 0.3).set_eeg_reference(),
        )
        yield (
            "Auditory response",
            mne.read_evokeds(folder / "meg-eeg-ave.fif.gz", 1, baseline=(None, 0)).pick("eeg"),
        )
        raw = (
            mne.io.read_raw_fif(folder / "visual-task_raw.fif", preload=True)
            .pick("eeg")
            .filter(1, None)
            .crop(0, 60)
        )
        yield "Ongoing EEG", mne.EvokedArray(raw.get_data(), raw.info).set_eeg_reference()


def errors(evoked: mne.Evoked, n_left_out: int, n_draws: int) -> list[float]:
    """Return both methods' error over all left-out channels."""
    order = np.concatenate(
        [
            np.random.default_rng(draw).permutation(evoked.ch_names)[
                : len(evoked.ch_names) // n_left_out * n_left_out
            ]
            for draw in range(n_left_out)
        ]
    )
    parts = []
    for bads in order.reshape(-1, n_left_out)[:n_draws].tolist():
        damaged = evoked.copy()
        damaged.info["bads"] = bads
        parts.append(
            [
                one.get_data(bads)
                for one in (evoked, interpolate_bads(damaged), damaged.interpolate_bads())
            ]
        )
    true, *rebuilt = np.concatenate(parts, axis=1)
    return [relative_error(one, true) for one in rebuilt]


if __name__ == "__main__":
    run = start(__doc__.splitlines()[0])
    run.table(
        "interpolation",
        ["Recording", "Channels", "Left out at once", "Minimum norm", "Splines"],
        [
            (name, len(evoked.ch_names), count, *errors(evoked, count, run.pick(5, 64)))
            for name, evoked in recordings()
            for count in (1, 6)
        ],
    )
