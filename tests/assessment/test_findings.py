"""Each fault is named where it is, and a clean result has no finding."""

import json

import mne
import numpy as np
import pytest
from helpers import simulated
from sklearn.pipeline import make_pipeline

from mne_sound import SOUND, SSPSIR, assess
from mne_sound.preprocessing import Baseline, DecayRemover, Filter, PulseInterpolator, Reference


def trials(seed=0, **options):
    return simulated(30, **{"artifacts": (), "ongoing": 3e-6, "tmax": 0.5, "seed": seed} | options)[
        0
    ]


def found(epochs, *steps):
    pipeline = make_pipeline(Baseline(), PulseInterpolator(), *steps)
    return {one.kind: one for one in assess(pipeline, epochs, n_probes=0).findings}


@pytest.mark.parametrize(
    ("kind", "artifact", "channels", "time", "advice"),
    [
        ("muscle", "muscle", {"F7", "FC5", "T7"}, 0.008, "SSPSIR"),
        ("muscle", "slow_muscle", {"F7", "FC5", "T7"}, 0.02, "SSPSIR"),
        ("decay", "decay", {"C3"}, 0.08, "DecayRemover"),
        ("eyes", "reflex_blinks", {"Fp1", "Fp2"}, 0.15, "BlinkRemover"),
        ("recharge", "recharge", {"C3", "CP5", "FC5", "FC1", "CP1"}, 0.4, "RechargeRemover"),
    ],
)
def test_an_artifact_is_named_with_its_place_time_and_size(kind, artifact, channels, time, advice):
    finding = found(trials(artifacts=(artifact,)))[kind]
    alone = trials(artifacts=(artifact,), ongoing=0.0, tep=0.0).average().crop(*finding.window)
    assert finding.channels[0] in channels
    assert finding.window[0] <= time <= finding.window[1]
    assert finding.size == pytest.approx(np.abs(alone.data).max(), rel=0.3)
    assert finding.channels[0] in finding.message
    assert advice in finding.message
    assert json.loads(json.dumps(finding.as_json()))["kind"] == kind


@pytest.mark.parametrize("artifact", ["decay", "discharge", "reference_discharge", "step"])
def test_a_discharge_is_no_muscle(artifact):
    assert set(found(trials(artifacts=(artifact,)))) == {"decay"}


def test_a_decay_that_is_back_after_a_filters_window_is_named():
    epochs = trials(artifacts={"decay": 50e-6})
    pattern = np.eye(32)[:, [epochs.ch_names.index("C3")]]
    finding = found(epochs, SSPSIR(topographies=pattern, window=(-0.01, 0.06)))["decay"]
    assert finding.channels[0] == "C3"
    assert finding.window[1] > 0.2
    assert found(epochs, DecayRemover()) == {}


def test_an_early_spike_is_no_muscle_and_shows_through_a_low_pass():
    epochs = trials(artifacts={"recharge": 100e-6}, recharge_at=0.035)
    assert set(found(epochs)) == {"recharge"}
    assert "recharge" in found(epochs, Filter(None, 100))
    assert found(epochs, PulseInterpolator((0.031, 0.039))) == {}


@pytest.mark.parametrize("n_channels", [19, 32, 64])
@pytest.mark.parametrize("ongoing", [0.3e-6, 3e-6])
def test_a_clean_response_has_no_finding_however_fast_or_clear(n_channels, ongoing):
    for seed in range(3):
        assert found(trials(seed, n_channels=n_channels, ongoing=ongoing, fast_tep=6e-6)) == {}


def test_a_measured_tep_has_no_finding(measured):
    tep = mne.read_evokeds(measured / "tep-ave.fif")[0]
    assert assess(Baseline(), tep, n_probes=0).findings == []


def test_no_response_and_a_sensory_one_are_told_apart():
    assert set(found(trials(tep=0.0))) == {"no response"}
    sensory = found(trials(tep=0.0, artifacts=("sensory",)))
    assert set(sensory) == {"sensory"}
    assert sensory["sensory"].channels[0] in ("Fz", "FC1", "FC2", "Cz")
    assert found(trials(artifacts=("sensory",))) == {}


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_response_counts_under_the_coil_and_not_elsewhere(seed):
    def kinds(site):
        pipeline = make_pipeline(Baseline(), PulseInterpolator())
        return [one.kind for one in assess(pipeline, epochs, site=site, n_probes=0).findings]

    epochs = trials(seed, tep=0.0)
    assert kinds("left M1") == ["no response"]
    # A 20 Hz wave that peaks at 3.5 standard errors, as chance does somewhere among all channels.
    rows = mne.pick_channels(epochs.ch_names, ["C3", "FC1", "FC5", "CP1", "CP5"])
    noise = epochs.copy().filter(5, 100, method="iir").standard_error().data[rows].mean(axis=1)
    wave = np.sin(2 * np.pi * 20 * (epochs.times - 0.02)) * (abs(epochs.times - 0.07) < 0.05)
    epochs.get_data(copy=False)[:, rows] += 3.5 * noise[:, None] * wave
    assert kinds("left M1") == []
    assert kinds("right PPC") == ["no response"]


def test_blinks_and_noise_in_single_trials_are_named():
    assert set(found(trials(artifacts=("blinks",)))) == {"eyes"}
    epochs = trials()
    noise = np.random.default_rng(0).normal(0, 40e-6, (len(epochs), len(epochs.times)))
    epochs.get_data(copy=False)[:, epochs.ch_names.index("P4")] += noise
    assert found(epochs)["noise"].channels == ["P4"]
    assert "noise" not in found(epochs, SOUND(reg=0.01))


def test_a_trial_that_contains_most_of_the_noise_is_named_by_its_index_among_those_given():
    epochs = trials()[3:]
    epochs.get_data(copy=False)[4, :10] += 1e-3 * np.exp(-(((epochs.times - 0.15) / 0.03) ** 2))
    finding = found(epochs)["bad trials"]
    assert "1 trial (4, counted from 0)" in finding.message
    assert set(finding.channels) == set(epochs.ch_names[:10])


@pytest.mark.parametrize(
    ("at", "pulse_times", "interpolation"),
    [
        (-0.006, None, PulseInterpolator()),
        (-0.05, (-0.1, -0.05, 0), PulseInterpolator([(-0.102, -0.095), (-0.002, 0.005)])),
        (0.0, None, PulseInterpolator(picks=["C3"])),
    ],
    ids=["before its trigger", "in the middle of a train", "interpolated in one channel"],
)
def test_a_pulse_that_the_interpolation_misses_is_named(at, pulse_times, interpolation):
    epochs = trials()
    sample = np.abs(epochs.times - at).argmin()
    epochs.get_data(copy=False)[:, :, sample] += np.linspace(-2e-3, 2e-3, 32)
    pipeline = make_pipeline(Baseline((-0.2, -0.11)), interpolation)
    assessment = assess(pipeline, epochs, pulse_times=pulse_times)
    (finding,) = assessment.findings
    assert finding.kind == "pulse"
    assert finding.window == pytest.approx((at, at), abs=1e-3)
    assert not assessment.reliable[sample]


def test_a_muscle_artifact_after_the_first_pulse_of_a_pair_is_named():
    epochs = trials(tmin=-0.4)
    epochs.get_data(copy=False)[:, 3] += 3e-4 * np.exp(-(((epochs.times + 0.085) / 0.003) ** 2))
    assessment = assess(Baseline((-0.2, -0.11)), epochs, pulse_times=(-0.1, 0))
    (finding,) = assessment.findings
    assert -0.095 < finding.window[0] < -0.085 < finding.window[1] < -0.075
    assert assessment.reliable_from < 0.01


def test_a_pulse_and_an_offset_that_no_step_removes_are_named():
    findings = assess(
        Filter(None, 600), trials(artifacts=("pulse", "offsets")), n_probes=0
    ).findings
    assert [one.kind for one in findings[:2]] == ["offset", "pulse"]


def test_an_artifact_that_is_left_delays_the_reading_and_is_inside_the_band():
    epochs, truth = trials(artifacts=("decay",)), trials(ongoing=0.0).average()
    assessment = assess(Baseline(), epochs)
    assert assessment.reliable_from is None or assessment.reliable_from > 0.1
    error = np.abs(assessment.evoked.get_data("C3", tmin=0.015) - truth.get_data("C3", tmin=0.015))
    assert np.mean(error < 1.96 * assessment.uncertainty.get_data("C3", tmin=0.015)) > 0.95
    assert np.mean(error < 1.96 * assessment.parts["noise"].get_data("C3", tmin=0.015)) < 0.2


DISTURBANCES = {
    "interference": lambda times: 5e-6 * np.sin(2 * np.pi * 50 * times),
    "drift": lambda times: 30e-6 * times,
    "large": lambda times: 200e-6 * np.exp(-(((times - 0.1) / 0.02) ** 2)),
}


@pytest.mark.parametrize("kind", DISTURBANCES)
def test_what_has_no_usual_shape_is_named_and_is_inside_the_band(kind):
    epochs, truth = trials(tmin=-0.5), trials(ongoing=0.0, tmin=-0.5).average()
    pattern = np.random.default_rng(0).normal(size=32) if kind != "large" else np.eye(32)[3]
    epochs.get_data(copy=False)[:] += np.outer(
        pattern - pattern.mean(), DISTURBANCES[kind](epochs.times)
    )
    assessment = assess(make_pipeline(Reference(), Baseline()), epochs)
    assert kind in {one.kind for one in assessment.findings}
    assert not assessment.reliable[np.abs(epochs.times - 0.1).argmin()]
    error, band = (
        one[:, epochs.times > 0]
        for one in (assessment.evoked.data - truth.data, assessment.uncertainty.data)
    )
    assert np.mean(np.abs(error) < 1.96 * band) > 0.9


def test_filtering_before_the_pulse_is_interpolated_is_named():
    epochs, truth = trials(artifacts=("pulse", "muscle")), trials(ongoing=0.0).average()
    steps = Baseline(), Filter(1, 45), PulseInterpolator(), Baseline(), Reference()
    assessment = assess(make_pipeline(*steps), epochs)
    assert "ringing" in {one.kind for one in assessment.findings}
    error = np.abs(assessment.evoked.data - truth.data).max(axis=0)
    assert error[assessment.reliable & (epochs.times > 0)].max(initial=0.0) < 0.05 * error.max()
