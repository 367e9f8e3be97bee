"""DDWiener over channels, trials and subjects."""

import numpy as np
import pytest
from helpers import as_raw, error, simulated, with_data
from numpy.testing import assert_allclose

from mne_sound import (
    DDWiener,
    compute_noise_map,
    find_bad_channels,
    find_bad_epochs,
    find_outlier_subjects,
)


def with_white_noise(levels, seed=0, n_trials=16):
    brain = simulated(n_trials, artifacts=(), seed=seed)[0]
    return with_data(
        brain,
        brain.get_data()
        + np.reshape(levels, (-1, 1))
        * np.random.default_rng(seed).normal(size=(n_trials, 32, 501)),
    )


@pytest.mark.parametrize("reduction", ["none", "average", "projection", "bridge"])
def test_the_default_survives_a_huge_channel_and_reduced_rank(reduction):
    levels = np.full(32, 1e-6)
    levels[[9, 20]] = 2e-3, 2e-5
    epochs = with_white_noise(levels)
    data = epochs.get_data(copy=False)
    if reduction == "average":
        epochs.set_eeg_reference()
    elif reduction == "projection":
        basis = np.linalg.qr(np.random.default_rng(0).normal(size=(32, 2)))[0]
        data -= basis @ basis.T @ data
    elif reduction == "bridge":
        data[:, 1] = data[:, 23]
    cleaner = DDWiener()
    cleaned = cleaner.fit_transform(epochs).get_data()
    assert_allclose(cleaner.noise_levels_[[9, 20]], [2e-3, 2e-5], rtol=0.25)
    assert 5e-7 < np.median(cleaner.noise_levels_) < 5e-6
    assert cleaned.std(axis=(0, 2)).max() < 3e-5
    if reduction == "average":
        assert np.abs(cleaned.mean(axis=1)).max() < 1e-15


def test_over_trials_is_a_ridge_regression_on_the_other_trials(epochs):
    cleaner = DDWiener(over="trials", reg=0.5)
    cleaned, trials = cleaner.fit_transform(epochs).get_data()[3, 7], epochs.get_data()[:, 7]
    others = np.delete(trials, 3, axis=0)
    ridge = 0.5 * (trials**2).sum(axis=1).mean()
    expected = others.T @ np.linalg.solve(
        others @ others.T + ridge * np.eye(15), others @ trials[3]
    )
    assert error(cleaned, expected) < 1e-9
    assert_allclose(cleaner.noise_levels_[7, 3], np.sqrt(np.mean((trials[3] - expected) ** 2)))
    with pytest.raises(ValueError, match="no spatial operator"):
        cleaner.get_operator()


def test_more_trials_than_samples_do_not_overfit_in_silence():
    epochs = with_white_noise(1e-4, n_trials=60).crop(0, 0.019)
    assert np.median(DDWiener(over="trials").fit(epochs).noise_levels_) == pytest.approx(
        1e-4, rel=0.25
    )
    with pytest.warns(RuntimeWarning, match="60 trials and only 20 samples"):
        DDWiener(over="trials", reg=1e-4).fit(epochs)


@pytest.mark.parametrize("over", ["trials", "channels"])
@pytest.mark.parametrize("length", [None, 0.05])
def test_the_map_shows_where_noise_was_added(over, length):
    epochs = with_white_noise(1e-6)
    epochs.get_data(copy=False)[5, 11] += np.random.default_rng(1).normal(0, 1e-4, 501)
    levels = compute_noise_map(epochs, over=over, length=length).levels
    assert np.unravel_index(levels.argmax(), levels.shape) == (11, 5)
    assert levels.max() == pytest.approx(1e-4, rel=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_clean_data_give_no_detections(seed):
    epochs = with_white_noise(1e-6, seed)
    assert (
        find_bad_channels(epochs)
        == find_bad_channels(as_raw(epochs))
        == find_bad_channels(epochs, length=0.015)
        == []
    )
    assert find_bad_epochs(epochs) == find_bad_epochs(epochs, length=0.05) == []
    assert (
        find_outlier_subjects(
            [simulated(artifacts=(), seed=4 * seed + k)[0].average() for k in range(6)]
        )
        == []
    )


def test_bad_channels_are_found_worst_first():
    levels = np.full(32, 1e-6)
    levels[[1, 10]] = 3e-5, 2e-4
    epochs = with_white_noise(levels)
    epochs.get_data(copy=False)[:, 4] = 0.0
    assert find_bad_channels(epochs) == find_bad_channels(as_raw(epochs)) == ["Fp2", "Pz", "C3"]
    epochs.info["bads"] = ["Pz"]
    assert find_bad_channels(epochs) == ["Fp2", "C3"]


def test_the_artifact_period_can_be_skipped():
    epochs = with_white_noise(1e-6)
    data = epochs.get_data(copy=False)
    data[:, 1, 200:230] += np.random.default_rng(1).normal(0, 5e-4, (16, 30))
    data[6, :, 200:230] += np.random.default_rng(2).normal(0, 5e-4, (32, 30))
    assert (find_bad_channels(epochs), find_bad_epochs(epochs)) == (["C3"], [6])
    assert (
        find_bad_channels(epochs, skip=(0, 0.03)) == find_bad_epochs(epochs, skip=(0, 0.03)) == []
    )


@pytest.mark.parametrize("fault", ["absent", "inverted", "noisy", "unit"])
def test_an_odd_subject_is_found(fault):
    evokeds = [
        simulated(artifacts=(), tep=0 if (fault, seed) == ("absent", 2) else 2e-5, seed=seed)[
            0
        ].average()
        for seed in range(6)
    ]
    evokeds[2].data *= {"inverted": -1, "unit": 1e6}.get(fault, 1)
    evokeds[2].data += np.random.default_rng(0).normal(0, 2e-5 * (fault == "noisy"), (32, 501))
    evokeds[4].reorder_channels(evokeds[4].ch_names[::-1])
    assert find_outlier_subjects(evokeds) == [2]
