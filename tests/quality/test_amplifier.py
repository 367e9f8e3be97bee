"""What an amplifier's filters and the line noise do, against filters and tones made here."""

import mne
import numpy as np
import pytest
from helpers import READABLE, as_raw, error, faults_of, simulated, with_data
from scipy import signal

from mne_sound.preprocessing import FilterArtifactRemover, LineNoiseRemover, NotchFilter

SFREQ = 2000.0
PULSE = {"pulse": 1e-2, "muscle": 6e-4, "channel_noise": 1e-6}
FILTERS = {
    "notch filter at 50 Hz, 2 Hz wide": signal.tf2sos(*signal.iirnotch(50, 25, fs=SFREQ)),
    "notch filter at 60 Hz, 4 Hz wide": signal.butter(2, (58, 62), "stop", fs=SFREQ, output="sos"),
    "high-pass filter at 1 Hz, of order 1": signal.butter(1, 1, "high", fs=SFREQ, output="sos"),
}


def trials(artifacts=PULSE):
    return simulated(30, sfreq=SFREQ, tmin=-0.6, tmax=0.7, artifacts=artifacts)[0]


def filtered(epochs, sections):
    data = epochs.get_data()
    return with_data(epochs, signal.sosfilt(sections, data - data[..., :1]))


def later(epochs):
    data = epochs.average().get_data(tmin=0.08, tmax=0.4)
    return data - data.mean(axis=0)


@pytest.mark.parametrize("name", FILTERS)
def test_a_filters_answer_to_the_pulse_is_named_and_removed(name):
    # The tail that a high-pass makes of a muscle artifact is left to the decay's step.
    epochs = filtered(trials(PULSE | {"muscle": 0} if "high" in name else PULSE), FILTERS[name])
    true = later(filtered(trials(PULSE | {"pulse": 0, "muscle": 0}), FILTERS[name]))
    (fault,) = faults_of(epochs).values()
    assert name.partition(" filter")[0] in fault.message
    assert fault.window[0] <= 0 and fault.window[1] > 0.2
    step = FilterArtifactRemover().fit(epochs)
    assert step.corrected_faults() == [fault.kind]
    assert step.filters_ == [name] or "high-pass" in name
    assert error(later(epochs), true) > READABLE
    assert error(later(step.transform(epochs)), true) < 0.25


def test_the_headers_corner_counts_and_a_recording_is_cleaned_as_its_trials_are():
    design = {"method": "iir", "iir_params": {"order": 1, "ftype": "butter"}, "phase": "forward"}
    epochs = trials().filter(1.0, None, **design)
    step = FilterArtifactRemover().fit(epochs)
    assert step.filters_ == ["high-pass filter at 1 Hz, of order 1"]
    first = step.transform(as_raw(epochs)).get_data()[:, : len(epochs.times)]
    assert error(first, step.transform(epochs).get_data()[0]) < 1e-6


def test_data_without_such_a_filter_stay_exactly_as_they_are():
    epochs = trials(PULSE | {"decay": 3e-4, "mains": 2e-5})
    assert not faults_of(epochs)
    np.testing.assert_array_equal(
        FilterArtifactRemover().fit_transform(epochs).get_data(), epochs.get_data()
    )


@pytest.mark.parametrize("name", FILTERS)
def test_a_filter_that_also_ran_backwards_is_no_online_filter(name):
    epochs = trials()
    epochs = with_data(epochs, signal.sosfiltfilt(FILTERS[name], epochs.get_data()))
    assert FilterArtifactRemover().fit(epochs).filters_ == []


def test_ringing_whose_pulse_was_cut_out_is_named_but_not_called_corrected():
    epochs = filtered(trials(), FILTERS["notch filter at 50 Hz, 2 Hz wide"])
    mne.preprocessing.fix_stim_artifact(epochs, tmin=-0.004, tmax=0.025)
    assert "Switch the notch filter off" in faults_of(epochs)["online notch"].message
    assert FilterArtifactRemover().fit(epochs).corrected_faults() == []


def test_a_comb_filter_is_named_but_not_called_corrected():
    epochs = trials()
    data = epochs.get_data()
    comb = signal.iircomb(50, 30, fs=SFREQ)
    epochs = with_data(epochs, signal.lfilter(*comb, data - data[..., :1]))
    assert "Only a part" in faults_of(epochs)["online notch"].message
    assert "online notch" not in FilterArtifactRemover().fit(epochs).corrected_faults()


def test_a_tail_whose_form_a_decay_hides_is_named_but_not_called_corrected():
    epochs = simulated(30, sfreq=5000.0, tmin=-1, tmax=1, artifacts=PULSE | {"decay": 1e-4})[0]
    epochs = filtered(epochs, signal.butter(3, 0.5, "high", fs=5000, output="sos"))
    assert "Only a part" in faults_of(epochs)["online highpass"].message
    assert FilterArtifactRemover().fit(epochs).corrected_faults() == []


def test_a_high_pass_that_only_the_header_shows_is_named():
    epochs = trials().filter(1.0, None, method="iir")
    assert "By the header" in faults_of(epochs)["online highpass"].message


def with_tone(epochs, frequencies, size=5e-5):
    """Add line noise that has one of the frequencies in each trial."""
    rng = np.random.default_rng(1)
    sizes = size * rng.lognormal(0, 0.5, (len(epochs.ch_names), 1))
    phases = 2 * np.pi * np.outer(np.resize(frequencies, len(epochs)), epochs.times)[:, None]
    phases = phases + rng.uniform(0, 7, (len(epochs), 1, 1)) + rng.normal(0, 0.5, sizes.shape)
    return with_data(epochs, epochs.get_data() + sizes * (np.sin(phases) + np.sin(3 * phases) / 5))


@pytest.mark.parametrize("frequencies", [[49.8], [61.2], np.linspace(49.6, 50.4, 30)])
@pytest.mark.parametrize("continuous", [False, True])
def test_line_noise_is_followed(frequencies, continuous):
    quiet = trials()
    noisy = with_tone(quiet, frequencies)
    if continuous:
        times = np.arange(len(quiet) * len(quiet.times)) / SFREQ
        drift = np.interp(times, np.linspace(0, times[-1], len(frequencies)), frequencies)
        quiet = as_raw(quiet)
        tone = np.linspace(1e-5, 1e-4, 32)[:, None] * np.sin(2 * np.pi * np.cumsum(drift) / SFREQ)
        noisy = quiet.copy().apply_function(lambda data: data + tone, channel_wise=False)
    step = LineNoiseRemover().fit(noisy)
    assert step.measured_freq_ == pytest.approx(np.median(frequencies), abs=0.1)
    # What is left of 50 µV must be small beside a TEP's few microvolts.
    assert np.std(step.transform(noisy).get_data() - quiet.get_data()) < 1.5e-6


def test_drifting_line_noise_is_no_ringing():
    quiet = simulated(20, tmin=-1, tmax=0.5, artifacts=PULSE)[0].average()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        cycles = rng.uniform(49.6, 50.4, (20, 1)) * quiet.times + rng.random((20, 1))
        noisy = quiet.copy()
        noisy.data += rng.normal(0, 5e-5, (32, 1)) * np.sin(2 * np.pi * cycles).mean(axis=0)
        assert not faults_of(noisy)


def test_line_noise_that_all_channels_share_is_followed():
    quiet = trials()
    noisy = with_data(quiet, quiet.get_data() + 1e-4 * np.sin(2 * np.pi * 50.4 * quiet.times))
    assert LineNoiseRemover().fit(noisy).measured_freq_ == pytest.approx(50.4, abs=0.05)


def test_a_wrong_header_is_named_and_overruled():
    epochs = with_tone(trials(), [50.0])
    epochs.info["line_freq"] = 60
    assert "is at 50 Hz" in faults_of(epochs)["line frequency"].message
    assert NotchFilter().fit(epochs).line_freq_ == 50
    assert LineNoiseRemover().fit_transform(epochs).info["line_freq"] == 50
    step = LineNoiseRemover(60).fit(epochs)
    assert "at 50 Hz, not at the given 60 Hz" in step.notes_[0]
    assert step.corrected_faults() == []


def test_a_header_stands_where_there_is_no_line_noise():
    epochs = trials()
    epochs.info["line_freq"] = 60
    assert not faults_of(epochs)
    assert LineNoiseRemover().fit(epochs).line_freq_ == 60
