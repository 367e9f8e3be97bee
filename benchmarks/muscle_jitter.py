"""The whole default recipe on a muscle artifact whose latency differs from trial to trial."""

import mne
import numpy as np
from common import start

from mne_sound.pipelines import make_tms_pipeline
from mne_sound.simulation import relative_error, simulate_tms_epochs

EARLY = (0.015, 0.06)
OFF = "passthrough"
#: All trials are kept, so that each has its counterpart.
KEEP_ALL = {"bad_epochs": OFF}
CHANGES = {
    "Default": {},
    "Window": {"muscle__apply": "window"},
    "No transients": {"transients": OFF},
}


def recording(jitter: float, seed: int) -> tuple[mne.BaseEpochs, mne.BaseEpochs]:
    """Return trials with a muscle artifact up to ``jitter`` seconds late, and without one."""
    options = {"n_channels": 32, "sfreq": 2000.0, "tmin": -0.5, "tmax": 0.5, "seed": seed}
    plain = simulate_tms_epochs(50, artifacts={"channel_noise": 3e-7}, **options)[0]
    muscle = simulate_tms_epochs(50, artifacts=["muscle"], ongoing=0, tep=0, **options)[0]
    delays = np.random.default_rng(seed).uniform(0, jitter, len(plain))
    shifts = np.round(delays * plain.info["sfreq"]).astype(int)
    later = [np.roll(one, shift, axis=-1) for one, shift in zip(muscle.get_data(), shifts)]
    return mne.EpochsArray(plain.get_data() + later, plain.info, tmin=plain.tmin), plain


def errors(jitter: float, seed: int) -> list[tuple[float, float]]:
    """Return each variant's error in the average and in single trials."""
    epochs, plain = recording(jitter, seed)
    truth = make_tms_pipeline().set_params(muscle=OFF, **KEEP_ALL).fit_transform(plain)
    found = []
    for change in CHANGES.values():
        cleaned = make_tms_pipeline().set_params(**change, **KEEP_ALL).fit_transform(epochs)
        in_trials = np.mean(
            [relative_error(cleaned[k], truth[k], window=EARLY) for k in range(len(truth))]
        )
        found.append((relative_error(cleaned, truth, window=EARLY), float(in_trials)))
    return found


if __name__ == "__main__":
    run = start(__doc__)
    seeds = range(run.pick(1, 10))
    run.table(
        "muscle_jitter",
        ["Delay up to", *CHANGES],
        [
            (f"{1e3 * jitter:.0f} ms", *np.mean([errors(jitter, seed) for seed in seeds], axis=0))
            for jitter in run.pick([0.012], [0.0, 0.002, 0.006, 0.012])
        ],
    )
