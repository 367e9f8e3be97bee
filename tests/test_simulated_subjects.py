"""Random subjects: their parts add up, have their stated sizes and cover their ranges."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import welch

from mne_sound.simulation import draw_subject
from mne_sound.simulation.cortex import _with_fewest_sources

ARTIFACTS = ("pulse", "muscle", "discharge", "reference_discharge", "polarization", "recharge")
NOISE = ("ongoing", "channel_noise", "tonic_muscle", "line_noise")
SIZES = (*ARTIFACTS, *NOISE, "response", "sensory", "slow_wave", "blinks", "reflex_blinks")
#: A small recording with every part.
FULL = replace(
    draw_subject(0),
    **dict.fromkeys((*SIZES, "offsets"), 20e-6),
    n_channels=19,
    n_trials=4,
    sfreq=1000.0,
    highpass=0.0,
    lowpass=300.0,
    pulse_handling="recorded",
)
#: No part at all, and an amplifier that changes next to nothing.
SILENT = replace(FULL, **dict.fromkeys((*SIZES, "offsets"), 0.0), sfreq=10000.0, lowpass=4500.0)


def trials(subject, **factors):
    return subject.simulate(**factors)[0].get_data()


def assert_same(actual, desired):
    assert_allclose(actual, desired, rtol=0, atol=1e-14)


def test_a_seed_gives_the_same_recording_and_another_seed_does_not():
    assert draw_subject(3) == draw_subject(3) != draw_subject(4)
    assert_array_equal(trials(FULL), trials(FULL))
    assert not np.allclose(trials(FULL), trials(replace(FULL, seed=1)))


@pytest.mark.parametrize("n_sources", [7, 300])
def test_a_slightly_other_head_gives_the_same_ongoing_eeg(n_sources):
    # Versions of SciPy change MNE's head a little, and a gain near zero may then change its sign.
    gain = np.random.default_rng(0).normal(size=(20, n_sources))
    other = gain.copy()
    gain[0, 0], other[0, 0] = 1e-6, -1e-6
    mixing = _with_fewest_sources(gain)
    assert_allclose(mixing @ mixing.T, gain @ gain.T, atol=1e-9)
    assert_allclose(_with_fewest_sources(other), mixing, atol=1e-4)


@pytest.mark.parametrize("handling", ["recorded", "held", "interpolated"])
def test_inverted_noise_cancels(handling):
    subject = replace(FULL, pulse_handling=handling, gap_end=0.004)
    without = trials(replace(subject, **dict.fromkeys(NOISE, 0.0)))
    assert_same(trials(subject, noise=0), without)
    assert_same((trials(subject) + trials(subject, noise=-1)) / 2, without)


def test_artifacts_scale_linearly_from_none():
    without = trials(replace(FULL, **dict.fromkeys(ARTIFACTS, 0.0)))
    assert_same(trials(FULL, artifacts=3) - without, 3 * (trials(FULL) - without))


def test_switching_off_a_part_leaves_the_rest():
    others = dict.fromkeys({*SIZES, "offsets"} - {"muscle", "ongoing"}, 0.0)
    rest = trials(replace(FULL, muscle=0.0, ongoing=0.0))
    assert_same(trials(FULL) - rest, trials(replace(FULL, **others)))


def test_the_truth_is_the_average_of_a_recording_of_the_response_alone():
    subject = replace(FULL, highpass=0.1)
    epochs, _ = replace(subject, blinks=0.0, reflex_blinks=0.0).simulate(artifacts=0, noise=0)
    truth = subject.simulate()[1]
    assert_same(truth.data, epochs.average().set_eeg_reference().data)
    assert_allclose(truth.times[[0, -1]], [-0.8, 0.8])
    assert not truth.data[:, truth.times < 0].any()


def test_early_scales_the_early_response_only():
    usual, doubled = (FULL.simulate(early=early, noise=0)[1] for early in (1, 2))
    assert_same(doubled.get_data(tmax=0.05), 2 * usual.get_data(tmax=0.05))
    assert_same(doubled.get_data(tmin=0.12), usual.get_data(tmin=0.12))


@pytest.mark.parametrize("name", ["response", "sensory", "slow_wave", "muscle", "recharge"])
def test_peaks_are_as_stated(name):
    average = replace(SILENT, **{name: 1e-5}).simulate(noise=0)[0].average().set_eeg_reference()
    peak = np.abs(average.get_data(tmax=0.06 if name == "response" else None)).max()
    assert peak == pytest.approx(1e-5, rel=0.02)


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("discharge", 0.005, 0.2), ("reference_discharge", 0.005, 0.2), ("polarization", 0.08, 0.8)],
)
def test_decays_are_as_stated_at_10_ms_and_fall_by_100_ms(name, least, most):
    average = replace(SILENT, **{name: 1e-4}).simulate(noise=0)[0].average()
    at_10, at_100 = np.abs(average.data[:, average.time_as_index([0.01, 0.1], True)]).max(axis=0)
    assert at_10 == pytest.approx(1e-4, rel=0.02)
    assert least < at_100 / at_10 < most


def test_ongoing_eeg_has_its_size_and_line_noise_its_frequency_and_no_fixed_phase():
    quiet = replace(SILENT, sfreq=500.0, lowpass=200.0, n_trials=40)
    eeg = trials(replace(quiet, ongoing=6e-6))
    assert np.sqrt(eeg.var(axis=1).mean()) == pytest.approx(6e-6, rel=0.1)
    line = trials(replace(quiet, line_noise=1e-5, line_freq=60.0))
    freqs, power = welch(line, 500.0, nperseg=500)
    assert freqs[power.mean(axis=(0, 1)).argmax()] == 60
    assert line.mean(axis=0).std() < 0.4 * line.std()


@pytest.mark.parametrize(("handling", "start", "order"), [("held", -1, 1), ("interpolated", -2, 2)])
def test_the_gap_is_flat_or_straight(handling, start, order):
    gap = trials(replace(FULL, pulse_handling=handling, gap_end=0.005))[..., 800 + start : 805]
    assert_same(np.diff(gap, order), 0)


def test_the_reference_is_not_a_channel():
    names = replace(FULL, reference="Cz").simulate(noise=0)[0].ch_names
    assert len(names) == FULL.n_channels
    assert "Cz" not in names


def test_seeds_cover_the_ranges():
    subjects = [draw_subject(seed) for seed in range(400)]

    def values(name, sites=None):
        return np.array([getattr(one, name) for one in subjects if not sites or one.site in sites])

    assert {"C3", "C4", "F3", "F4", "FC1", "FC2", "P3", "P4", "O1", "O2"} <= set(values("site"))
    for name, span in {"n_trials": (40, 80), "n_channels": (32, 64), "sfreq": (1e3, 5e3)}.items():
        assert (values(name).min(), values(name).max()) == span
    assert np.mean(values("sfreq") <= 2500) > 0.8
    assert values("muscle", ["CP1", "CP2"]).min() == 0
    assert values("muscle", ["CP1", "CP2"]).max() < np.median(values("muscle", ["F3", "F4"]))
    assert values("muscle").max() > 2e-3
    for name in ("slow_wave", "recharge", "polarization", "reflex_blinks", "highpass"):
        assert 0.03 < np.mean(values(name) > 0) < 0.5


@pytest.mark.parametrize(
    "change",
    [
        {"seed": -1},
        {"site": "M1"},
        {"muscle": -1e-6},
        {"response": np.nan},
        {"n_trials": 0},
        {"lowpass": 500.0},
        {"pulse_handling": "cut"},
        {"gap_end": 5.0, "pulse_handling": "held"},
        {"poor_electrodes": 2},
    ],
)
def test_a_bad_setting_is_named(change):
    with pytest.raises(ValueError, match=f"{next(iter(change))}="):
        replace(FULL, **change)


@pytest.mark.parametrize("factor", [{"early": -1}, {"artifacts": None}, {"noise": np.inf}])
def test_a_bad_factor_is_named(factor):
    with pytest.raises(ValueError, match=f"{next(iter(factor))}="):
        FULL.simulate(**factor)
