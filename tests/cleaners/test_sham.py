"""Removing a sham response while sparing the direct one."""

import numpy as np
import pytest
from helpers import centred, error, simulated, with_data

from mne_sound import ShamCleaner


def alone(name, sfreq):
    """Return the noise-free direct or sensory response."""
    silent = simulated(1, sfreq=sfreq, sham=True, ongoing=0, artifacts=())
    return silent[1]["TMS"].average() if name == "direct" else silent[0]["sham"].average()


@pytest.mark.parametrize("sfreq", [1000.0, 5000.0])
@pytest.mark.parametrize("n_trials", [20, 60])
def test_the_sham_response_goes_and_the_early_direct_one_stays(sfreq, n_trials):
    epochs = simulated(
        n_trials, sfreq=sfreq, sham=True, artifacts={"sensory": 2e-5, "channel_noise": 1e-6}
    )[0]
    cleaner = ShamCleaner("sham").fit(epochs)
    sensory, direct = alone("sensory", sfreq), alone("direct", sfreq)
    assert np.linalg.norm(cleaner.transform(sensory).data) < 0.4 * np.linalg.norm(
        centred(sensory.data)
    )
    assert (
        error(
            cleaner.transform(direct).get_data(tmin=0, tmax=0.05),
            direct.get_data(tmin=0, tmax=0.05),
        )
        < 0.15
    )
    assert error(cleaner.transform(direct).data, direct.data) < 0.7


def test_a_sham_of_noise_removes_next_to_nothing():
    epochs, sham = (
        simulated(artifacts=("channel_noise",))[0],
        simulated(20, artifacts=("channel_noise",), tep=0, seed=3)[0],
    )
    assert (
        error(ShamCleaner(sham).fit_transform(epochs).get_data(), centred(epochs.get_data())) < 0.1
    )


def test_the_size_of_the_sham_response_does_not_matter():
    sham = simulated(30, artifacts={"sensory": 4e-5}, tep=0)[0]
    tripled = with_data(sham, 3 * sham.get_data()).average()
    left = ShamCleaner(sham).fit_transform(tripled).get_data(tmin=0.07, tmax=0.25)
    assert np.linalg.norm(left) < 0.1 * np.linalg.norm(
        centred(tripled.get_data(tmin=0.07, tmax=0.25))
    )


def test_a_name_and_epochs_give_one_filter_inside_the_window():
    epochs = simulated(12, sham=True, artifacts={"sensory": 3e-5})[0].set_eeg_reference()
    named = ShamCleaner("sham", window=(0.08, 0.15)).fit_transform(epochs)["TMS"].get_data()
    assert (
        error(
            named,
            ShamCleaner(epochs["sham"], window=(0.08, 0.15))
            .fit_transform(epochs["TMS"])
            .get_data(),
        )
        < 1e-9
    )
    changed = np.abs(named - epochs["TMS"].get_data()).max(axis=(0, 1)) > 1e-15
    assert 0.08 <= epochs.times[changed].min() < epochs.times[changed].max() <= 0.151


def test_a_missing_sham_is_explained(epochs):
    with pytest.raises(ValueError, match="events are TMS"):
        ShamCleaner("sham").fit(epochs)
    with pytest.raises(ValueError, match="Epochs or an event name"):
        ShamCleaner(epochs.average()).fit(epochs)
    with pytest.raises(ValueError, match="Both are in seconds"):
        ShamCleaner(epochs, length=6, step=2).fit(epochs)
