"""Electrodes that are bridged, misplaced, dead or clipped."""

import numpy as np
import pytest
from helpers import as_raw, error, faults_of, simulated, with_data

from mne_sound import SOUND
from mne_sound.pipelines import make_tms_pipeline
from mne_sound.preprocessing import DeadChannelInterpolator

UNDER_COIL = ["C3", "FC1", "FC5", "CP1"]
RAIL = 0.1


@pytest.fixture
def epochs():
    return simulated(30, tmin=-0.6, tmax=0.5)[0]


def rows_of(epochs, names):
    return [epochs.ch_names.index(name) for name in names]


def test_a_good_cap_has_no_fault_in_any_reference_or_after_cleaning(epochs):
    assert not faults_of(epochs)
    assert not faults_of(epochs.copy().set_eeg_reference(["Cz"]))
    assert not faults_of(SOUND().fit_transform(epochs))


@pytest.mark.parametrize("groups", [[["FC1", "C3", "CP1"]], [["Fp1", "Fp2"], ["O1", "Oz"]]])
@pytest.mark.parametrize("first_trial", [0, 15])
def test_bridges_are_named_by_group(groups, first_trial, epochs):
    data, rng = epochs.get_data(copy=False)[first_trial:], np.random.default_rng(0)
    for group in groups:
        own = data[:, rows_of(epochs, group)]
        data[:, rows_of(epochs, group)] = own.mean(1, keepdims=True) + rng.normal(
            0, 5e-7, own.shape
        )
    (fault,) = faults_of(epochs).values()
    assert fault.kind == "bridged electrodes"
    assert set(fault.channels) == {name for group in groups for name in group}
    assert fault.message.count(";") == len(groups) - 1


def test_a_bridge_to_the_reference_is_named(epochs):
    own = epochs.get_data(copy=False)[:, epochs.ch_names.index("Fz")]
    own[:] = np.random.default_rng(0).normal(0, 7e-7, own.shape)
    assert "Fz, the reference" in faults_of(epochs)["bridged electrodes"].message


def test_flat_channels_are_not_bridged(epochs):
    epochs.get_data(copy=False)[:, :3] = 0.0
    assert not faults_of(epochs)


INPUTS = np.arange(32)


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        (np.roll(INPUTS, 16), r"(EEG channels 1-16) and "),
        (np.r_[8:16, 0:8, 16:32], "(EEG channels 9-16) were swapped"),
        (np.r_[0:16, 31:15:-1], "(EEG channels 17-32) was upside down"),
        (np.roll(INPUTS, 1), "has the previous one's electrode"),
        (np.random.default_rng(0).permutation(32), "may be that of another cap"),
    ],
)
def test_wrong_labels_are_named_with_their_cause(order, cause, epochs):
    epochs = with_data(epochs, epochs.get_data()[:, order])
    epochs.info["bads"] = ["Pz"]
    assert cause in faults_of(epochs)["misplaced electrodes"].message


def test_two_exchanged_electrodes_are_named(epochs):
    data, rows = epochs.get_data(copy=False), rows_of(epochs, ["F3", "P4"])
    data[:, rows] = data[:, rows[::-1]]
    assert faults_of(epochs)["misplaced electrodes"].channels == ["F3", "P4"]


def test_many_noisy_electrodes_are_not_misplaced(epochs):
    data = epochs.get_data(copy=False)[:, ::4]
    data += np.random.default_rng(0).normal(0, 3e-4, data.shape)
    assert not faults_of(epochs)


@pytest.mark.parametrize("n_trials", [4, 8, 30])
def test_noise_alone_says_nothing_about_labels(n_trials, epochs):
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 1e-5, epochs.get_data().shape) * rng.lognormal(0, 0.5, (32, 1))
    assert not faults_of(with_data(epochs, noise)[:n_trials])


def tep_at(names, epochs, **changes):
    average = make_tms_pipeline().set_params(**changes).fit_transform(epochs).average()
    return average.get_data(names, tmin=0.015, tmax=0.3)


@pytest.mark.parametrize("level", [0.0, RAIL, np.nan, "amplifier noise"])
def test_a_dead_electrode_is_interpolated_in_its_trials_alone(level, epochs):
    true, (row,) = epochs.get_data(), rows_of(epochs, ["C3"])
    dead = epochs.get_data(copy=False)[18:, row]
    is_noise = isinstance(level, str)
    dead[:] = np.random.default_rng(0).normal(0, 8e-7, dead.shape) if is_noise else level
    assert "C3 in 12 (first in number 18)" in faults_of(epochs)["dead electrodes"].message
    step = DeadChannelInterpolator().fit(epochs)
    assert step.interpolated_ == {"C3": 12}
    assert "dead electrodes" in step.corrected_faults()
    is_changed = (step.transform(epochs).get_data() != true).any(axis=2)
    assert np.argwhere(is_changed).tolist() == [[trial, row] for trial in range(18, 30)]


def test_under_the_coil_that_is_better_than_a_bad_channel(epochs):
    intact = tep_at("C3", epochs)
    epochs.get_data(copy=False)[15:, rows_of(epochs, ["C3"])] = 0.0
    # The reference must not hide it.
    found = tep_at("C3", epochs, own_reference__reference="FCz")
    epochs.info["bads"] = ["C3"]
    assert error(found, intact) < min(0.3, error(tep_at("C3", epochs), intact))


@pytest.mark.parametrize("is_sham", [np.arange(30) % 2 == 1, np.arange(30) >= 18])
def test_an_electrodes_own_artifact_is_rebuilt_where_it_belongs(is_sham, epochs):
    data, (row,) = epochs.get_data(copy=False), rows_of(epochs, ["C3"])
    data[is_sham] = simulated(30, tmin=-0.6, tmax=0.5, artifacts=[], tep=0)[0].get_data()[is_sham]
    # No other channel has this decay.
    data[~is_sham, row] += 3e-4 * np.exp(-np.abs(epochs.times) / 0.2) * (epochs.times > 0)
    epochs.events[is_sham, 2], epochs.event_id = 2, {"real": 1, "sham": 2}
    intact = epochs.copy().apply_baseline()
    data[16:, row] = 0.0
    found = DeadChannelInterpolator().fit_transform(epochs).apply_baseline()
    for name in ("real", "sham"):
        left, right = (one[name].average().get_data("C3", tmin=0.06) for one in (found, intact))
        assert np.abs(left - right).mean() < 5e-6


def test_a_dead_electrode_is_named_in_a_whole_recording(epochs):
    epochs.get_data(copy=False)[15:, rows_of(epochs, ["Cz"])] = 0.0
    assert "Cz (5" in faults_of(as_raw(epochs))["dead electrodes"].message


def test_in_a_recording_the_interpolation_goes_on_from_the_last_sample(epochs):
    (row,) = rows_of(epochs, ["Cz"])
    true = as_raw(epochs).get_data()[row]
    epochs.get_data(copy=False)[20:, row] = epochs.get_data()[19, row, -1]
    found = DeadChannelInterpolator().fit(epochs).transform(as_raw(epochs)).get_data()[row]
    np.testing.assert_array_equal(found[:20_000], true[:20_000])
    baseline = slice(25 * len(epochs.times), 25 * len(epochs.times) + 500)
    assert np.corrcoef(found[baseline], true[baseline])[0, 1] > 0.7


def test_an_added_response_is_kept_as_the_linearized_step_says(epochs):
    response = np.random.default_rng(0).normal(0, 1e-6, (32, len(epochs.times)))
    response *= epochs.times > 0.1
    injected, results = with_data(epochs, epochs.get_data() + response), []
    for one in (epochs, injected):
        one.get_data(copy=False)[20:, rows_of(epochs, ["C3"])] = 0.0
        step = DeadChannelInterpolator().fit(one)
        results.append(step.transform(one).average().data)
    alone = with_data(epochs[:1], response[None])
    assert error(results[1] - results[0], step.linearized().transform(alone).get_data()[0]) < 1e-6


@pytest.mark.parametrize(("n_working", "hum"), [(2, 0.0), (15, 3e-6), (15, 1e-4)])
@pytest.mark.parametrize("line", [49.9, 60])
def test_a_dead_electrode_is_found_under_amplifier_and_line_noise(n_working, hum, line, epochs):
    dead = epochs.get_data(copy=False)[n_working:, epochs.ch_names.index("C3")]
    dead[:] = np.random.default_rng(0).normal(0, 1.5e-6, dead.shape)
    dead += hum * np.sin(2 * np.pi * line * epochs.times)
    assert f"C3 in {30 - n_working} " in faults_of(epochs)["dead electrodes"].message


def test_a_dead_electrode_gets_its_own_recordings_average(epochs):
    other, (row,) = simulated(30, tmin=-0.6, tmax=0.5, seed=1)[0], rows_of(epochs, ["C3"])
    other.get_data(copy=False)[:, row] += 3e-4 * (epochs.times > 0)
    intact = epochs.copy().apply_baseline().average().get_data("C3", tmin=0.06)
    epochs.get_data(copy=False)[15:, row] = 0.0
    found = DeadChannelInterpolator().fit([other, epochs]).transform(epochs).apply_baseline()
    assert np.abs(found.average().get_data("C3", tmin=0.06) - intact).mean() < 2e-6


def test_an_electrode_that_is_dead_in_a_whole_condition_is_not_called_corrected(epochs):
    epochs.events[15:, 2], epochs.event_id = 2, {"pre": 1, "post": 2}
    epochs.get_data(copy=False)[15:, rows_of(epochs, ["C3"])] = 0.0
    step = DeadChannelInterpolator().fit(epochs)
    assert "rests on the other conditions" in step.notes_[0]
    assert "dead electrodes" not in step.corrected_faults()


def test_too_many_dead_channels_are_left_and_not_called_corrected(epochs):
    epochs.get_data(copy=False)[20:, 16:] = 0.0
    step = DeadChannelInterpolator().fit(epochs)
    assert len(faults_of(epochs)["dead electrodes"].channels) == 16
    assert "dead electrodes" not in step.corrected_faults()
    np.testing.assert_array_equal(step.transform(epochs).get_data(), epochs.get_data())


def clipped(epochs, until, trials=slice(None), names=UNDER_COIL):
    data = epochs.get_data(copy=False)[trials]
    samples = np.flatnonzero((epochs.times >= 0) & (epochs.times <= until + 1e-6))
    data[:, np.array(rows_of(epochs, names))[:, None], samples] = RAIL
    return epochs


def test_channels_that_clip_in_all_trials_are_bad(epochs):
    intact = tep_at("eeg", epochs)
    fault = faults_of(clipped(epochs, 0.04))["clipping"]
    assert set(fault.channels) == set(UNDER_COIL)
    assert fault.window == pytest.approx((0, 0.04))
    assert set(DeadChannelInterpolator().fit_transform(epochs).info["bads"]) == set(UNDER_COIL)
    assert error(tep_at("eeg", epochs), intact) < 0.5


def test_channels_that_clip_in_some_trials_are_interpolated_there(epochs):
    step = DeadChannelInterpolator().fit(clipped(epochs, 0.3, slice(0, 10)))
    assert list(faults_of(epochs)) == ["clipping"]
    assert step.interpolated_ == dict.fromkeys(UNDER_COIL, 10)


@pytest.mark.parametrize(("until", "is_fault"), [(0.004, False), (0.01, True)])
@pytest.mark.parametrize("in_all", [False, True])
def test_brief_clipping_counts_only_after_the_pulse(until, is_fault, in_all, epochs):
    clipped(epochs, until, names=epochs.ch_names if in_all else UNDER_COIL)
    assert ("clipping" in faults_of(epochs)) == is_fault
    step = DeadChannelInterpolator().fit(epochs)
    assert not step.bads_
    assert ("clipping" in step.corrected_faults()) != is_fault


def test_blanking_is_no_clipping(epochs):
    epochs.get_data(copy=False)[..., np.abs(epochs.times - 0.004) < 0.007] = 0.0
    assert not faults_of(epochs)
