"""Metsomaa et al. (2024): error of the artifact subspace against its dimension."""

import itertools

import mne
import numpy as np
from common import start
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from mne_sound import BeamformingCleaner
from mne_sound.simulation import relative_error, simulate_tms_epochs

VARIANTS = list(itertools.product(("truncate", "complement"), ("sample", "model", "combined")))
N_TRUE, N_BRAIN = 5, 35


def with_artifacts(truth: mne.BaseEpochs, seed: int) -> tuple[mne.BaseEpochs, np.ndarray]:
    """Return Eqs. 23 and 24, and the five topographies, which are the simulator's muscles."""
    muscles = simulate_tms_epochs(
        5, info=truth.info, artifacts=["muscle"], ongoing=0, tep=0, seed=seed
    )[0].set_eeg_reference()
    patterns = np.linalg.svd(np.hstack(muscles.get_data(tmin=0, tmax=0.03)), full_matrices=False)[
        0
    ][:, :N_TRUE]
    lags, omega = truth.times - 0.07 * np.arange(1, N_TRUE + 1)[:, None], 2 * np.pi / 0.07
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, (len(truth), 1, 1))
    courses = (
        200e-6
        * np.exp(-((lags / 0.07) ** 2))
        * (0.8 * np.cos(omega * lags) + 0.2 * np.cos(omega * truth.times + phases))
    )
    return mne.EpochsArray(truth.get_data() + patterns @ courses, truth.info), patterns


def estimated_subspace(
    true: np.ndarray, brain: np.ndarray, size: int, share: float, rng: np.random.Generator
) -> np.ndarray:
    """Return Eq. 26: the true subspace, widened to ``size`` and mixed with the brain's."""

    def mixing(n_rows: int) -> np.ndarray:
        weights = rng.normal(size=(n_rows, size))
        return weights / np.linalg.norm(weights, axis=0)

    widened = np.linalg.qr(np.hstack([true, brain @ mixing(N_BRAIN)]))[0][:, :size]
    return widened @ mixing(size) + share * brain @ mixing(N_BRAIN)


if __name__ == "__main__":
    run = start(__doc__)
    shares, sizes = (
        run.pick([0, 0.05], [0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5]),
        run.pick([5, 13], [5, 6, 7, 10, 13, 17, 25]),
    )
    errors = np.zeros((len(VARIANTS), len(shares), len(sizes), run.pick(1, 5)))
    for seed in range(errors.shape[-1]):
        truth = simulate_tms_epochs(
            run.pick(20, 60),
            n_channels=116,
            sfreq=500.0,
            tmin=0.0,
            tmax=0.5,
            artifacts=[],
            seed=seed,
        )[1]
        epochs, true = with_artifacts(truth, seed)
        samples, rng = np.hstack(truth.get_data()), np.random.default_rng(seed)
        brain = np.linalg.svd(samples - true @ true.T @ samples, full_matrices=False)[0][
            :, :N_BRAIN
        ]
        for (p, share), (n, size) in itertools.product(enumerate(shares), enumerate(sizes)):
            estimate = estimated_subspace(true, brain, size, share, rng)
            for v, (inverse, cov) in enumerate(VARIANTS):
                cleaner = BeamformingCleaner(
                    topographies=estimate,
                    cov=cov,
                    inverse=inverse,
                    rank=N_BRAIN - size * (inverse == "complement"),
                )
                errors[v, p, n, seed] = relative_error(
                    cleaner.fit(epochs).transform(epochs.average()), truth
                )
    medians = np.median(errors, axis=-1)
    cells = [(0, 5), (0, 13), (0.05, 5), (0.05, 13)]
    run.table(
        "beamforming_study",
        [
            "Inverse",
            "Covariance",
            *(f"{100 * share:g} % error, {size} dimensions" for share, size in cells),
        ],
        [
            (*variant, *(own[shares.index(share), sizes.index(size)] for share, size in cells))
            for variant, own in zip(VARIANTS, medians)
        ],
    )
    figure = Figure((9, 5.4), layout="constrained")
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, variant, own in zip(grid.flat, VARIANTS, medians):
        image = axes.imshow(
            own, origin="lower", aspect="auto", norm=LogNorm(medians.min(), medians.max())
        )
        axes.set_xticks(range(len(sizes)), map(str, sizes))
        axes.set_yticks(range(len(shares)), [f"{100 * share:g} %" for share in shares])
        axes.set(title=", ".join(variant))
    figure.supxlabel("Dimension of the estimated subspace (5 are true)")
    figure.supylabel("Error of the subspace")
    figure.colorbar(image, ax=grid, label="Relative error of the average")
    run.figure("beamforming_study", figure)
