"""The steps that remove artifacts leave data without any alone, whatever was done to their gap."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest
from helpers import error
from sklearn.base import clone

from mne_sound._algorithms.gaps import find_gap_end
from mne_sound.pipelines import make_tms_pipeline
from mne_sound.preprocessing import DecayRemover, PulseInterpolator, RechargeRemover
from mne_sound.simulation import draw_subject

#: A change of a twentieth is well below the noise of any measured TEP.
HARMLESS = 0.05
REMOVERS = ("filter_artifacts", "recharge", "decay", "transients", "blinks", "tension")
#: The seeds of subjects with a widespread and with a focal slow wave, of tens of microvolts.
SLEEPING = (17, 44)
RATES = (250.0, 500.0, 1000.0, 2500.0, 5000.0)
NO_ARTIFACT = dict.fromkeys(("blinks", "reflex_blinks", "offsets", "line_noise", "tonic_muscle"), 0)


@cache
def response(seed):
    """Return a subject's trials or their average at 5 kHz, in either reference."""
    set_up = {"sfreq": 5000.0, "lowpass": 1200.0, "n_channels": 32, "n_trials": 10}
    subject = replace(
        draw_subject(seed), **NO_ARTIFACT, **set_up, poor_electrodes=(), pulse_handling="recorded"
    )
    epochs = subject.simulate(artifacts=0, noise=0.4)[0].crop(-0.25, 0.4).apply_baseline()
    if seed % 3:
        epochs.set_eeg_reference()
    return epochs.average() if seed % 2 else epochs


def stored_forms(inst, rng):
    """Yield the data at each rate, with a gap that is interpolated and filtered at random."""
    for sfreq in RATES:
        end, method = (
            rng.choice([0.005, 0.01, 0.015, 0.02]),
            rng.choice(["linear", "cubic", "constant"]),
        )
        stored = PulseInterpolator((-0.002, end), str(method)).transform(inst)
        if lowpass := rng.choice([0, 45, 100]):
            stored.filter(None, lowpass, method=rng.choice(["iir", "fir"]), verbose="error")
        yield stored.resample(sfreq), end


def average_of(inst):
    return inst if isinstance(inst, mne.Evoked) else inst.average()


def assert_no_new_peak(result, given, end):
    reach = 1.01 / given.info["sfreq"]
    gap = (given.times >= -0.002) & (given.times <= end)
    beside = (given.times >= -0.002 - reach) & (given.times <= end + reach) & ~gap
    allowed = max(np.abs(given.data[:, gap]).max(), np.abs(result.data[:, beside]).max())
    # A fitted sinusoid or line has its share of the noise in the gap too.
    assert np.abs(result.data[:, gap]).max() < allowed + 0.02 * np.abs(given.data).max()


def assert_no_harm(inst, seed, names):
    recipe = make_tms_pipeline()
    for stored, end in stored_forms(inst, np.random.default_rng(seed)):
        steps = [DecayRemover(), *(clone(recipe[name]) for name in names)]
        # The beamformer refuses data with nothing above its high-pass, and re-references.
        if stored.info["lowpass"] > recipe["muscle"].highpass:
            steps.append(clone(recipe["muscle"]))
            stored.set_eeg_reference()
        given = average_of(stored)
        for step in steps:
            result = average_of(step.fit_transform(stored))
            change = error(*(one.get_data(tmin=-0.01, tmax=0.3) for one in (result, given)))
            assert change < HARMLESS, (step, end, stored.info["sfreq"], stored.info["lowpass"])
            assert_no_new_peak(result, given, end)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, *SLEEPING])
def test_a_simulated_response_is_left_alone(seed):
    assert_no_harm(response(seed), seed, REMOVERS)


@pytest.mark.parametrize("seed", range(3))
def test_a_measured_response_is_left_alone(measured, seed):
    tep = mne.read_evokeds(measured / "tep-ave.fif")[0].resample(5000.0)
    # Like a notch, the fit of line noise takes the EEG's own noise at its frequencies too.
    assert_no_harm(tep, seed, (*REMOVERS, "mains"))


@pytest.mark.parametrize("latency", [0.03, 0.045])
@pytest.mark.parametrize("size", [1e-5, 4e-5])
def test_a_focal_wave_is_no_decay(latency, size):
    given = response(1).copy()
    places = np.array([channel["loc"][:3] for channel in given.info["chs"]])
    distances = np.linalg.norm(places - places[given.ch_names.index("C3")], axis=1)
    wave = np.exp(-(((given.times - latency) / (0.38 * latency)) ** 2))
    given.data += size * np.outer(np.exp(-((distances / 0.03) ** 2)), wave)
    for step in (DecayRemover(), make_tms_pipeline()["decay"]):
        assert error(step.fit_transform(given).data, given.data) < HARMLESS


@pytest.mark.parametrize("seed", range(1, 21, 2))
def test_a_decay_behind_a_gap_leaves_no_spike_in_it(seed):
    rng, given = np.random.default_rng(seed), response(seed % 4).copy()
    after = given.times.clip(0)
    shapes = [((after + 0.001) / 0.011) ** -1.5, np.exp(-after / 0.03)] * (given.times > 0)
    given.data[rng.choice(32, 2, replace=False)] += rng.normal(0, 7e-5, (2, 1)) * shapes
    for stored, end in stored_forms(given, rng):
        for step in (DecayRemover(), make_tms_pipeline()["decay"]):
            assert_no_new_peak(step.fit_transform(stored), stored, end)


def held_before_a_decay(end, sfreq, lowpass):
    """Return an average whose gap was held until ``end``, with a decay and without."""
    plain = response(3)
    decayed, after = plain.copy(), plain.times.clip(0)
    decayed.data[[4, 20]] += [[6e-5], [-4e-5]] * np.exp(-after / 0.03) * (plain.times > 0)
    pair = [PulseInterpolator((-0.002, end), "constant").transform(one) for one in (decayed, plain)]
    return [one.filter(None, lowpass, verbose="error").resample(sfreq) for one in pair]


@pytest.mark.parametrize("end", [0.005, 0.01, 0.015, 0.02])
@pytest.mark.parametrize(("sfreq", "lowpass"), [(500.0, None), (1000.0, 100.0), (1000.0, 45.0)])
def test_a_blurred_jump_at_the_end_of_a_gap_makes_no_spike_in_it(end, sfreq, lowpass):
    stored = held_before_a_decay(end, sfreq, lowpass)[0]
    for step in (DecayRemover(), make_tms_pipeline()["decay"]):
        assert_no_new_peak(step.fit_transform(stored), stored, end)


@pytest.mark.parametrize("end", [0.005, 0.01])
@pytest.mark.parametrize("sfreq", [2500.0, 1000.0])
def test_the_ringing_of_a_resampled_jump_does_not_hide_where_the_gap_ends(end, sfreq):
    stored, plain = held_before_a_decay(end, sfreq, None)
    step = DecayRemover()
    cleaned = step.fit_transform(stored)
    assert end < step.gap_end_ <= end + 2.01 / sfreq
    left, decay = (
        np.abs(one.data - plain.data)[:, one.times > step.gap_end_].max()
        for one in (cleaned, stored)
    )
    assert left < 0.1 * decay


@pytest.mark.parametrize("method", ["linear", "constant"])
@pytest.mark.parametrize("tail", [0.001, 0.01])
def test_a_recharge_spike_is_not_the_end_of_the_gap_before_it(method, tail):
    given = PulseInterpolator((-0.002, 0.005), method).transform(response(1).copy().resample(1000))
    since = given.times - 0.0199
    given.data[4] += 1e-4 * np.exp(-since.clip(0) / tail) * (since > 0)
    assert given.times[find_gap_end(given.data, given.times)] == pytest.approx(0.006)
    assert RechargeRemover().fit(given).latencies_ == pytest.approx([0.02], abs=0.0015)


def test_a_recorded_pulse_that_comes_late_is_no_gap():
    given = response(1).copy()
    since = given.times - 0.003
    given.data[4] += 1e-4 * np.exp(-since.clip(0) / 0.03) * (since > 0)
    given.data[:8] += 5e-3 * np.exp(-((since / 0.0002) ** 2))
    step = DecayRemover().fit(given)
    assert (step.ch_names_[0], step.gap_end_) == (given.ch_names[4], None)
