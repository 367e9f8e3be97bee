"""Four ways to remove a sensory response, with shams that are unlike the real pulse."""

from dataclasses import dataclass

import mne
import numpy as np
from common import start

from mne_sound import SSPSIR, ShamCleaner
from mne_sound.simulation import relative_error, simulate_tms_epochs

EARLY, LATE = (0.015, 0.06), (0.06, 0.3)
BASELINE = (None, -0.005)
SENSORY_PEAK = 10e-6
METHODS = ("Nothing", "Subtraction", "SSP–SIR", "Beamformer", "Matched")
#: The share of the sham's variance that SSP-SIR removes.
CONTROL_SHARE = 0.9


@dataclass(frozen=True)
class Case:
    """The sensory response in the real and the sham trials, in multiples of the usual one."""

    real: float = 1.0
    sham: float = 1.0
    delay: float = 0.0
    #: Further factors on the sham's P200, and on its left half.
    p200: float = 1.0
    left: float = 1.0
    n_trials: int = 100
    n_channels: int = 64


CASES = {
    "An equal sham": Case(),
    "Half as strong": Case(sham=0.5),
    "A quarter as strong": Case(sham=0.25),
    "1.5 times as strong": Case(sham=1.5),
    "0.6 times, 8 ms later": Case(sham=0.6, delay=0.008),
    "The same, 30 trials": Case(sham=0.6, delay=0.008, n_trials=30),
    "The same, 19 channels": Case(sham=0.6, delay=0.008, n_channels=19),
    "Half the P200": Case(p200=0.5),
    "Half on the left side": Case(left=0.5),
    "None in the real trials": Case(real=0.0),
    "None in the sham": Case(sham=0.0),
}


def recording(case: Case, seed: int) -> tuple[mne.BaseEpochs, mne.BaseEpochs, mne.Evoked]:
    """Return the real and the sham trials, and the real average without its sensory response."""
    options = {"n_channels": case.n_channels, "tmin": -0.1, "tmax": 0.4, "sham": True, "seed": seed}
    plain = simulate_tms_epochs(
        case.n_trials, artifacts={"sensory": 0.0, "channel_noise": 3e-7}, **options
    )[0]
    sensory = simulate_tms_epochs(
        case.n_trials, artifacts={"sensory": SENSORY_PEAK}, ongoing=0, tep=0, **options
    )[0]
    times = plain.times
    is_left = np.array([channel["loc"][0] < -0.01 for channel in plain.info["chs"]])
    unlike = np.outer(
        np.where(is_left, case.left, 1), np.interp(times, [0.13, 0.16], [1, case.p200])
    )
    later = np.roll(sensory["sham"].get_data(), round(case.delay * plain.info["sfreq"]), axis=-1)
    real, sham, direct = (
        mne.EpochsArray(
            plain[name].get_data() + added, plain.info, tmin=times[0], baseline=BASELINE
        )
        for name, added in (
            ("TMS", case.real * sensory["TMS"].get_data()),
            ("sham", case.sham * unlike * later),
            ("TMS", 0.0),
        )
    )
    return real, sham, direct.average()


def scores(case: Case, seed: int) -> np.ndarray:
    """Return each method's early and late error, and then the share removed and the true one."""
    real, sham, direct = recording(case, seed)
    average, matched = real.average(), ShamCleaner(sham).fit(real)
    projection = SSPSIR(control=sham, n_components=CONTROL_SHARE, window=(LATE[0], real.tmax))
    results = (
        average,
        mne.combine_evoked([average, sham.average()], [1, -1]),
        projection.fit(real).transform(average),
        ShamCleaner(sham, method="beamformer").fit(real).transform(average),
        matched.transform(average),
    )
    errors = [
        [relative_error(one, direct, window=span) for span in (EARLY, LATE)] for one in results
    ]
    shares = [matched.share_removed_, relative_error(direct, average, window=LATE)]
    return np.array([*errors, shares])


if __name__ == "__main__":
    run = start(__doc__)
    names = run.pick(["0.6 times, 8 ms later", "None in the real trials"], list(CASES))
    seeds = range(20, 20 + run.pick(1, 4))
    run.table(
        "sham",
        ["The sham's response", *METHODS, "Share removed / true"],
        [(name, *np.mean([scores(CASES[name], seed) for seed in seeds], axis=0)) for name in names],
    )
