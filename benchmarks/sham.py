"""Both sides of ShamCleaner: the sensory response left, and the direct one lost."""

import itertools

import numpy as np
from common import start

from mne_sound import ShamCleaner
from mne_sound.simulation import relative_error, simulate_tms_epochs


def both_sides(n_trials: int, sfreq: float, size: float, seed: int) -> list[float]:
    """Fit on noisy trials, and pass the two noise-free responses through the filter."""
    options = {"sfreq": sfreq, "tmin": -0.1, "tmax": 0.35, "sham": True, "seed": seed}
    cleaner = ShamCleaner("sham").fit(
        simulate_tms_epochs(
            n_trials, artifacts={"sensory": size, "channel_noise": 5e-7}, **options
        )[0]
    )
    silent, truth = simulate_tms_epochs(n_trials, artifacts={"sensory": size}, ongoing=0, **options)
    sensory, direct = silent["sham"].average().set_eeg_reference(), truth["TMS"].average()
    left, kept = cleaner.transform([sensory, direct])
    return [
        np.linalg.norm(left.data) / np.linalg.norm(sensory.data),
        *(relative_error(kept, direct, window=window) for window in ((0, 0.06), (0.06, 0.3))),
    ]


if __name__ == "__main__":
    run = start(__doc__)
    cases = list(
        itertools.product(
            run.pick([30], [30, 150]), run.pick([1000.0], [1000.0, 5000.0]), [6e-6, 20e-6]
        )
    )
    run.table(
        "sham",
        [
            "Sham trials",
            "Rate",
            "Sensory peak",
            "Sensory response left",
            "Direct response changed, 0–60 ms",
            "The same, 60–300 ms",
        ],
        [
            (
                n_trials,
                f"{sfreq / 1e3:g} kHz",
                f"{1e6 * size:g} µV",
                *np.mean(
                    [both_sides(n_trials, sfreq, size, seed) for seed in range(run.pick(1, 3))],
                    axis=0,
                ),
            )
            for n_trials, sfreq, size in cases
        ],
    )
