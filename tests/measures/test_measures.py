"""Measures of the response, and the simulator."""

import mne
import numpy as np
import pytest
from helpers import centred, simulated, with_data
from numpy.testing import assert_allclose

from mne_sound.measures import find_peaks, gmfp, inter_trial_coherence, lmfp, window_means
from mne_sound.simulation import (
    ARTIFACTS,
    HARD_ARTIFACTS,
    make_info,
    relative_error,
    simulate_tms_epochs,
    simulate_tms_raw,
)

TIMES = np.arange(-200, 401) / 1000


def response(peaks, noise=0.0):
    time_course = (
        sum(size * np.exp(-(((TIMES - at) / (at / 8)) ** 2) / 2) for at, size in peaks) + 0 * TIMES
    )
    data = np.outer(np.resize([1, -1], 8), time_course) + np.random.default_rng(0).normal(
        0, noise, (8, len(TIMES))
    )
    return mne.EvokedArray(data, make_info(8), tmin=-0.2)


def test_field_power_is_the_rms_around_the_mean_of_the_good_channels():
    evoked = mne.EvokedArray(
        np.array([1, 3, 5, 7, 4, 4, 4, np.nan])[:, None] * (TIMES > 0.1), make_info(8), tmin=-0.2
    )
    evoked.info["bads"] = ["T7"]
    assert gmfp(evoked)[-1] == pytest.approx(np.sqrt(20 / 7))
    assert lmfp(evoked, ["Cz", "C3"])[-1] == 1
    assert window_means(evoked, picks=["Cz", "C3"]) == pytest.approx(
        {"early": 0, "middle": 50 / 71, "late": 1}
    )


@pytest.mark.parametrize("picks", [None, "Cz"])
def test_peaks_are_found_where_they_are_and_only_there(picks):
    peaks = find_peaks(response([(0.03, 4e-6), (0.1, -6e-6), (0.19, 5e-6)], 1e-7), picks)
    assert (peaks["N45"], peaks["P60"]) == (None, None)
    assert_allclose(
        [peaks[name].latency for name in ("P30", "N100", "P180")], [0.03, 0.1, 0.19], atol=0.004
    )
    assert peaks["N100"].amplitude == pytest.approx(-6e-6 if picks else 6e-6, rel=0.05)


@pytest.mark.parametrize("picks", [None, "Cz"])
def test_noise_slopes_and_short_trials_have_no_peaks(picks):
    sloping = response([], 1e-7)
    sloping.data[0] += 1e-4 * np.maximum(TIMES, 0)
    for evoked in (
        response([], 1e-6),
        response([]),
        sloping,
        response([(0.19, 5e-6)]).crop(None, 0.17),
    ):
        assert set(find_peaks(evoked, picks).values()) == {None}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"peaks": {"P30": (20, 37)}}, r"did you mean \(0.02, 0.037\)"),
        ({"peaks": {"P30": (0.037, 0.02)}}, "does not end after it starts"),
        ({"threshold": np.nan}, "threshold=nan"),
    ],
)
def test_a_mistaken_option_does_not_pass_for_an_absent_peak(options, message):
    with pytest.raises(ValueError, match=message):
        find_peaks(response([(0.03, 4e-6)], 1e-7), "Cz", **options)


def test_coherence_is_the_length_of_the_mean_phase(epochs):
    phases = np.random.default_rng(0).uniform(0, 3, (16, 1, 1))
    itc = inter_trial_coherence(
        with_data(epochs, np.cos(2 * np.pi * 30 * epochs.times + phases)), [30], n_cycles=4
    )
    assert itc.data[0, 0, 250] == pytest.approx(np.abs(np.exp(1j * phases).mean()), abs=1e-3)


def test_simulated_artifacts_have_their_stated_sizes():
    def alone(name):
        return simulated(8, n_channels=64, sfreq=5000.0, artifacts=(name,), ongoing=0, tep=0)[
            0
        ].average()

    pulse, muscle, decay = map(alone, ("pulse", "muscle", "decay"))
    assert_allclose(
        [np.abs(pulse.get_data(tmin=at)).max() for at in (0, 0.002)], [6e-3, 1.2e-3], rtol=0.05
    )
    assert np.abs(muscle.data).max() == pytest.approx(6e-4, rel=0.15)
    assert 0.004 < muscle.get_peak()[1] < 0.0105
    assert_allclose(np.abs(decay.get_data("C3")[0, [1050, 1500]]), [1e-4, 3e-5], rtol=0.15)
    assert simulate_tms_raw(4, sfreq=1000.0, artifacts=[], tep=0)[
        1
    ].get_data().std() == pytest.approx(6e-6, rel=0.1)


def test_each_artifact_adds_independently_of_the_others():
    everything, truth = simulated(3, artifacts=tuple(ARTIFACTS))
    parts = sum(
        simulated(3, artifacts=(name,), ongoing=0, tep=0)[0].get_data() for name in ARTIFACTS
    )
    assert_allclose(centred(everything.get_data() - parts), truth.get_data(), atol=1e-15)


@pytest.mark.parametrize(
    ("name", "released"),
    [("line_noise", "mains"), ("tonic_muscle", "tension"), ("slow_muscle", "slow_twitch")],
)
def test_both_names_of_an_artifact_give_the_same_data(name, released):
    def data(artifacts):
        return simulate_tms_epochs(2, n_channels=19, artifacts=artifacts)[0].get_data()

    assert not np.array_equal(data([name]), data([]))
    assert np.array_equal(data([name]), data([released]))
    assert np.array_equal(data([name]), data([released, name]))
    sizes = ARTIFACTS | HARD_ARTIFACTS
    without = data([one for one in sizes if one != released])
    assert np.array_equal(data(sizes | {name: 0}), without)
    assert np.array_equal(data(sizes | {released: 0}), without)


def test_the_error_matches_channels_times_and_trials(truth):
    scaled = (
        with_data(truth, 1.25 * truth.get_data() + 7.0)
        .drop([3])
        .crop(0, 0.2)
        .reorder_channels(truth.ch_names[::-1])
    )
    assert relative_error(scaled, truth) == pytest.approx(0.25, rel=1e-6)
    assert relative_error(scaled, truth, window=(0.1, 0.2), average=False) == pytest.approx(
        0.25, rel=1e-6
    )


@pytest.mark.parametrize("name", HARD_ARTIFACTS)
def test_a_hard_artifact_has_its_size_and_leaves_all_else_as_it_was(name):
    plain, truth = simulated(8, artifacts=("muscle",), fast_tep=5e-6)
    both, same = simulated(8, artifacts=("muscle", name), fast_tep=5e-6)
    alone = simulated(8, artifacts=(name,), ongoing=0, tep=0)[0].get_data()
    assert np.array_equal(truth.get_data(), same.get_data())
    assert np.allclose(both.get_data() - plain.get_data(), alone, rtol=0, atol=1e-15)
    # A power law is far larger at the pulse than at 10 ms, where its size is given.
    assert 0.1 < np.abs(alone[..., 208:]).max() / HARD_ARTIFACTS[name] < 25


@pytest.mark.parametrize(("tmin", "sfreq"), [(-0.8, 1000.0), (-0.3, 5000.0), (-2.7, 1450.0)])
def test_measures_are_the_same_after_a_trip_through_fif(tmin, sfreq, tmp_path):
    evoked = simulated(2, tmin=tmin, sfreq=sfreq, n_channels=8)[0].average()
    evoked.save(tmp_path / "a-ave.fif")
    (read,) = mne.read_evokeds(tmp_path / "a-ave.fif")
    assert window_means(read) == pytest.approx(window_means(evoked), rel=1e-6, abs=0)


def test_the_gmfp_can_divide_by_one_channel_less(epochs):
    data = epochs.average().data
    expected = np.sqrt(((data - data.mean(axis=0)) ** 2).sum(axis=0) / 31)
    assert gmfp(epochs, ddof=1) == pytest.approx(expected, rel=1e-9, abs=0)
