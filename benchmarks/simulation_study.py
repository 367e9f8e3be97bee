"""Mutanen et al. (2024): topographic angle against trial variability, for three methods."""

import itertools
import warnings

import mne
import numpy as np
from common import start
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.special import comb
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from mne_sound import SSPSIR, BeamformingCleaner
from mne_sound._algorithms import sphere
from mne_sound.head.sphere import electrode_positions
from mne_sound.simulation import make_info, simulate_tms_epochs

METHODS = ("FastICA", "SSP-SIR", "Beamformer")
WINDOW = (-0.01, 0.03)


def daubechies_wavelet(order: int = 4, scale: int = 4) -> np.ndarray:
    """Return the wavelet by spectral factorisation and the cascade algorithm."""
    roots = 1 - 2 * np.roots([comb(order - 1 + k, k) for k in reversed(range(order))])
    zeros = roots + np.sqrt(roots**2 - 1 + 0j)
    low = np.poly([*np.where(np.abs(zeros) < 1, zeros, 1 / zeros), *[-1] * order]).real
    wavelet = low[::-1] * (-1) ** np.arange(len(low))
    for _ in range(scale - 1):
        wavelet = np.convolve(np.kron(wavelet, [1, 0])[:-1], low)
    return wavelet / np.ptp(wavelet)


def time_courses(
    times: np.ndarray, n_trials: int, variability: float, rng: np.random.Generator
) -> np.ndarray:
    """Return Eq. 13: a fixed wavelet mixed with one of random sign and delay."""
    wavelet = daubechies_wavelet()

    def delayed(delay: float) -> np.ndarray:
        return np.interp(times - delay, np.arange(len(wavelet)) / 5000, wavelet, 0, 0)

    varying = [rng.choice([-1, 1]) * delayed(rng.uniform(0, 0.01)) for _ in range(n_trials)]
    return (1 - variability) * delayed(0) + variability * np.array(varying)


def topography(info: mne.Info, skull_ratio: float, rng: np.random.Generator) -> np.ndarray:
    """Return a tangential lateral dipole's pattern, smoother with a poorer skull."""
    positions = electrode_positions(info)[0]
    offsets = positions - (sphere.fit_sphere(positions) or [0.0])[0]
    outward = np.array([-0.85, 0.1, 0.5]) + rng.normal(0, 0.15, 3)
    outward /= np.linalg.norm(outward)
    gains = sphere.layer_gains(np.array([81, 85, 88]) / 88, np.array([1, skull_ratio, 1]), 100)
    gain = sphere.dipole_gain(
        offsets / np.linalg.norm(offsets, axis=1, keepdims=True), 0.88 * outward[None], gains
    )[:, 0]
    pattern = gain @ np.cross(outward, rng.normal(size=3))
    pattern -= pattern.mean()
    return pattern / np.abs(pattern).max()


def smallest_angle(pattern: np.ndarray, truth: mne.BaseEpochs) -> float:
    """Return the 5th percentile of the angles to the response in its first 100 ms."""
    response = truth.average().get_data(tmin=0, tmax=0.1)
    cosines = (
        np.abs(pattern @ response) / np.linalg.norm(pattern) / np.linalg.norm(response, axis=0)
    )
    return float(np.quantile(np.degrees(np.arccos(cosines)), 0.05))


def without_best_component(data: np.ndarray, pattern: np.ndarray, seed: int) -> np.ndarray:
    """Remove the independent component that is most like the true pattern."""
    samples = np.hstack(data[..., ::4]).T
    ica = FastICA(25, max_iter=60, random_state=seed).fit(samples)
    best = np.argmax(np.abs(pattern @ ica.mixing_) / np.linalg.norm(ica.mixing_, axis=0))
    return data - np.outer(ica.mixing_[:, best], ica.components_[best]) @ data


def errors(
    truth: mne.BaseEpochs, pattern: np.ndarray, courses: np.ndarray, seed: int
) -> list[float]:
    """Return each method's mean relative error of the single trials from 0 to 50 ms."""
    brain = truth.get_data(copy=False)
    data, arrays = (
        brain + pattern[:, None] * courses[:, None],
        {"info": make_info(60, 5000.0), "tmin": truth.tmin},
    )
    cleaned = (
        without_best_component(data, pattern, seed),
        SSPSIR(n_components=1, window=WINDOW, fit_on="trials", **arrays).fit_transform(data),
        BeamformingCleaner(n_components=1, window=WINDOW, **arrays).fit_transform(data),
    )
    scored = (truth.times >= 0) & (truth.times <= 0.05)
    return [
        np.mean(
            np.linalg.norm((one - brain)[..., scored], axis=(1, 2))
            / np.linalg.norm(brain[..., scored], axis=(1, 2))
        )
        for one in cleaned
    ]


def explained_shares(results: np.ndarray) -> tuple[float, ...]:
    """Return the shares of the variance of log error due to angle and to variability."""
    logs = np.log(results)
    return logs.mean(axis=(1, 2)).var() / logs.var(), logs.mean(axis=(0, 2)).var() / logs.var()


if __name__ == "__main__":
    run = start(__doc__)
    # Gaussian background has no best rotation, so FastICA never settles on it.
    warnings.simplefilter("ignore", ConvergenceWarning)
    amplitudes, ratios = (
        run.pick([250], [50, 250, 1000]),
        run.pick([1 / 200, 1], [1 / 200, 1 / 60, 1 / 20, 1]),
    )
    variabilities, n_seeds = run.pick([0, 1], [0, 0.1, 0.3, 1]), run.pick(1, 4)
    results, angles = (
        np.zeros((len(amplitudes), len(METHODS), len(ratios), len(variabilities), n_seeds)),
        np.zeros((len(ratios), n_seeds)),
    )
    for seed in range(n_seeds):
        truth = simulate_tms_epochs(
            run.pick(30, 173),
            n_channels=60,
            sfreq=5000.0,
            tmin=-0.15,
            tmax=0.25,
            artifacts=[],
            seed=seed,
        )[1]
        truth.filter(None, 80, method="iir").crop(-0.05, 0.15).apply_baseline((None, -0.005))
        for (a, amplitude), (r, ratio), (v, variability) in itertools.product(
            *map(enumerate, (amplitudes, ratios, variabilities))
        ):
            rng = np.random.default_rng(seed)
            pattern = topography(truth.info, ratio, rng)
            angles[r, seed] = smallest_angle(pattern, truth)
            courses = time_courses(truth.times, len(truth), variability, rng)
            results[a, :, r, v, seed] = errors(
                truth, pattern, 1e-6 * amplitude / np.ptp(courses, axis=1).max() * courses, seed
            )
    run.table(
        "simulation_study",
        [
            "Amplitude",
            "Method",
            "Error: least / most variability",
            "Error: smallest / largest angle",
            "Variance due to angle / variability",
        ],
        [
            (
                f"{amplitude} µV",
                method,
                own.mean(axis=(0, 2))[[0, -1]],
                own.mean(axis=(1, 2))[[0, -1]],
                explained_shares(own),
            )
            for amplitude, by_method in zip(amplitudes, results)
            for method, own in zip(METHODS, by_method)
        ],
    )
    figure = Figure((9, 1 + 2.1 * len(amplitudes)), layout="constrained")
    means, grid = (
        results.mean(axis=-1),
        figure.subplots(len(amplitudes), len(METHODS), sharex=True, sharey=True, squeeze=False),
    )
    for (a, m), axes in np.ndenumerate(grid):
        image = axes.imshow(
            means[a, m], origin="lower", aspect="auto", norm=LogNorm(means.min(), means.max())
        )
        axes.set_xticks(range(len(variabilities)), map(str, variabilities))
        axes.set_yticks(range(len(ratios)), [f"{angle:.0f}°" for angle in angles.mean(axis=1)])
        axes.set(title=f"{METHODS[m]}, {amplitudes[a]} µV")
    figure.supxlabel("Trial variability")
    figure.supylabel("Angle between artifact and response")
    figure.colorbar(image, ax=grid, label="Relative error of single trials, 0 to 50 ms")
    run.figure("simulation_study", figure)
