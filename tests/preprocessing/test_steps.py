"""The preprocessing steps, against known truths."""

import sys

import mne
import numpy as np
import pytest
from helpers import as_raw, centred, error, simulated, with_data
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.exceptions import ConvergenceWarning

from mne_sound import SSPSIR, preprocessing
from mne_sound.preprocessing import (
    BadChannelMarker,
    BadEpochDropper,
    BlinkRemover,
    Filter,
    ICACleaner,
    LineNoiseRemover,
    NotchFilter,
    Reference,
    Resampler,
    RobustDetrender,
)
from mne_sound.simulation import relative_error, simulate_tms_raw

STEPS = [name for name in preprocessing.__all__ if name[0].isupper() and name != "DeferredICA"]


@pytest.mark.usefixtures("rough_ica")
@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("kind", ["raw", "epochs", "evoked"])
def test_steps_keep_the_type_the_input_and_other_channels(name, kind):
    epochs = simulated(8, n_channels=19, artifacts=("decay", "blinks"))[0].set_channel_types(
        {"P8": "stim"}, on_unit_change="ignore"
    )
    epochs.get_data(copy=False)[:, -1] = 0
    epochs.get_data(copy=False)[:, 5] = np.nan
    epochs.info["bads"] = [epochs.ch_names[5]]
    inst = {"raw": as_raw(epochs), "epochs": epochs, "evoked": epochs.average("all")}[kind]
    before = inst.get_data()
    result = getattr(preprocessing, name)().fit_transform(inst)
    assert type(result) is type(inst)
    assert_array_equal(inst.get_data(), before)
    assert not result.get_data("stim").any()
    assert np.isfinite(np.delete(result.get_data(), 5, axis=-2)).all()


def test_detrending_ignores_the_response_and_outliers():
    epochs = simulated(3, tmin=-1.0, tmax=1.0)[0]
    times, rng = epochs.times, np.random.default_rng(0)
    kept = (
        1e-4 * np.exp(-(((times - 0.15) / 0.04) ** 2))
        + 1e-3 * (np.abs(times + 0.6) < 0.03)
        + rng.normal(0, 1e-6, (3, 32, len(times)))
    )
    trend = rng.normal(0, 1e-3, (3, 32, 4)) @ times ** np.arange(4)[:, None]
    assert (
        np.abs(RobustDetrender().transform(with_data(epochs, kept + trend)).get_data() - kept).max()
        < 1e-6
    )


def test_detrending_a_recording_follows_its_drift():
    raw, truth = simulate_tms_raw(6, n_channels=8, sfreq=500.0, artifacts=["offsets"], ongoing=1e-7)
    raw[:, :] = raw.get_data() + 1e-4 * np.sin(raw.times / 3 + np.arange(8)[:, None])
    assert (
        np.abs(
            centred(RobustDetrender(exclude=(0, 0.5)).transform(raw).get_data()) - truth.get_data()
        ).max()
        < 1e-6
    )


def test_the_smooth_trend_is_that_of_penalised_second_differences():
    epochs = simulated(2, n_channels=8, sfreq=200.0, tmin=-1.0, tmax=1.0, artifacts=())[0]
    data, times, cutoff = epochs.get_data(), epochs.times, 1.5
    weights = np.diag(((times < -0.0051) | (times > 0.3001)).astype(float))
    second = np.diff(np.eye(len(times)), 2, axis=0)
    penalty = (200.0 / (2 * np.pi * cutoff)) ** 4 * second.T @ second
    true = data @ np.linalg.solve(weights + penalty, weights).T
    found = data - RobustDetrender(cutoff=cutoff, threshold=1e9).transform(epochs).get_data()
    assert error(found, true) < 0.02


def test_the_smooth_trend_follows_a_drift_that_a_cubic_cannot_and_ignores_outliers():
    epochs = simulated(3, n_channels=8, tmin=-2.0, tmax=2.0)[0]
    times, rng = epochs.times, np.random.default_rng(0)
    kept = 1e-3 * (np.abs(times + 0.6) < 0.01) + rng.normal(0, 1e-6, (3, 8, len(times)))
    given = with_data(epochs, kept + 1e-4 * np.sin(np.pi * times))
    cubic, smooth = (
        np.abs(step.transform(given).get_data() - kept).max()
        for step in (RobustDetrender(), RobustDetrender(cutoff=2.0))
    )
    assert smooth < 5e-6 < 3e-5 < cubic
    with pytest.raises(ValueError, match=r"too fast.*at most 2.9 Hz"):
        RobustDetrender(cutoff=10.0).transform(given)


@pytest.mark.parametrize(("tmin", "tmax"), [(-1.0, 1.0), (-0.5, 0.7), (-2.5, 0.7), (-4.0, 0.75)])
def test_a_slow_wave_is_spared_and_the_drift_under_it_goes(tmin, tmax):
    epochs = simulated(2, n_channels=8, tmin=tmin, tmax=tmax, artifacts=())[0]
    wave = 1e-5 * np.sin(np.pi * epochs.times.clip(0, 0.5) / 0.5) * np.ones((2, 8, 1))
    given = with_data(epochs, wave + 2e-5 * epochs.times)
    step = RobustDetrender(1, slow_until=0.6, extrapolate=False, threshold=1e9)
    assert_allclose(step.transform(given).get_data(), wave, atol=1e-9)
    with pytest.raises(ValueError, match=r"did you mean 0\.6"):
        RobustDetrender(slow_until=600).transform(given)


def test_short_trials_get_a_line_and_too_short_ones_an_error(epochs):
    assert_array_equal(
        RobustDetrender(3).transform(epochs).get_data(),
        RobustDetrender(1).transform(epochs).get_data(),
    )
    with pytest.raises(ValueError, match="outside exclude"):
        RobustDetrender().transform(epochs.crop(-0.01))


@pytest.mark.parametrize("line_freq", [50, 60])
@pytest.mark.parametrize("continuous", [False, True])
def test_line_noise_is_found_and_removed(line_freq, continuous):
    brain = simulated(artifacts=("muscle",), ongoing=1e-6)[0]
    brain = as_raw(brain) if continuous else brain
    noisy = brain.copy().apply_function(
        lambda values: values + 2e-5 * np.sin(2 * np.pi * (line_freq + 0.03) * brain.times + 1)
    )
    assert np.std(LineNoiseRemover().transform(noisy).get_data() - brain.get_data()) < 1e-6
    if continuous:
        assert (
            np.std(
                (
                    NotchFilter().transform(noisy).get_data()
                    - NotchFilter(line_freq).transform(brain).get_data()
                )[:, 1000:-1000]
            )
            < 1e-6
        )


def offset_wave(times):
    return 0.028 + 1e-5 * np.sin(2 * np.pi * 40 * times)


@pytest.mark.parametrize("sfreq", [1024, 1450, 2048, 2500, 4800, 5000, 16384, 24414.0625])
@pytest.mark.parametrize("start", [-0.2, -0.1306])
def test_resampling_keeps_latencies_and_makes_no_ripple_of_an_offset(sfreq, start):
    info, first = mne.create_info(1, sfreq, "eeg"), round(start * sfreq)
    times = np.arange(first, round(0.3 * sfreq)) / sfreq
    epochs = Resampler().transform(
        mne.EpochsArray(offset_wave(times)[None, None], info, tmin=times[0])
    )
    assert np.abs(epochs.times).min() < 1e-9
    assert_allclose(epochs.get_data()[0, 0, 20:-20], offset_wave(epochs.times[20:-20]), 0, 3e-8)
    times = (777 + np.arange(len(times))) / sfreq
    raw = Resampler().transform(mne.io.RawArray(offset_wave(times)[None], info, first_samp=777))
    assert_allclose(
        raw.get_data()[0, 20:-20], offset_wave(raw.first_time + raw.times[20:-20]), 0, 3e-8
    )


@pytest.mark.parametrize("step", [Filter(1, 100, order=2), NotchFilter(50, order=2)])
def test_a_filter_of_another_order_is_that_of_scipy(step):
    raw = as_raw(simulated()[0])
    edges, kind = ([1, 100], "bandpass") if isinstance(step, Filter) else ([48, 52], "bandstop")
    expected = signal.filtfilt(*signal.butter(2, edges, kind, fs=1000), raw.get_data())
    assert error(step.transform(raw).get_data()[:, 3000:-3000], expected[:, 3000:-3000]) < 1e-3


def test_the_filter_is_a_fourth_order_butterworth_both_ways():
    raw = as_raw(simulated()[0]).apply_function(
        lambda values: np.sin(2 * np.pi * 120 * np.arange(len(values)) / 1000)
    )
    gain = 1 / (1 + (np.tan(np.pi * 0.12) / np.tan(np.pi * 0.1)) ** 8)
    assert_allclose(
        Filter(None, 100).transform(raw).get_data()[0, 500:-500],
        gain * raw.get_data()[0, 500:-500],
        atol=1e-6,
    )
    assert_array_equal(Filter(None, 500).transform(raw).get_data(), raw.get_data())


def test_the_average_reference_is_that_of_mne(epochs):
    epochs.info["bads"] = ["C3"]
    assert_allclose(
        Reference().transform(epochs).get_data(),
        epochs.copy().set_eeg_reference().get_data(),
        atol=1e-18,
    )


def test_a_user_overrides_the_search(epochs):
    assert BadChannelMarker(["C3"]).fit_transform(epochs).info["bads"] == ["C3"]
    assert BadEpochDropper([1, 4]).transform(epochs).selection.tolist() == [0, 2, 3, *range(5, 16)]


def not_converging():
    return pytest.warns(ConvergenceWarning, match="The ICA .* did not converge")


@pytest.mark.parametrize(
    ("rule", "artifacts"), [("ocular", ("blinks",)), ("muscle", {"muscle": 6e-4}), ("channel", ())]
)
def test_each_ica_rule_removes_its_artifact_and_preserves_clean_data(rule, artifacts):
    epochs, truth = simulated(30, n_channels=19, artifacts=artifacts)
    if rule == "channel":
        epochs.get_data(copy=False)[::3, 9, 100:140] += 3e-4
    # The components of the ongoing EEG are Gaussian, and never settle.
    step = ICACleaner([rule], max_iter=50)
    with not_converging():
        cleaned = step.fit_transform(epochs)
    before, after = (relative_error(one, truth, average=False) for one in (epochs, cleaned))
    assert after < 0.6 * before
    with not_converging():
        assert step.fit(simulated(30, n_channels=19, artifacts=())[0]).ica_.exclude == []


@pytest.mark.parametrize("method", ["fastica", "infomax", "picard"])
def test_ica_respects_the_rank_and_equals_mne(method):
    epochs = SSPSIR(n_components=4, apply="everywhere").fit_transform(simulated(n_channels=19)[0])
    step = ICACleaner(exclude=[1], method=method, max_iter=10)
    with not_converging():
        cleaned = step.fit_transform(epochs).get_data()
    assert step.ica_.n_components_ == 14
    expected = step.ica_.apply(epochs.copy(), verbose="error").get_data()
    # MNE keeps the mean of the fitted data, which is no part of a spatial filter.
    assert np.std(cleaned - expected, axis=(0, 2)).max() < 1e-12


def test_iclabel_finds_the_blink():
    epochs = simulated(40, artifacts=("blinks",), tmin=-1.0, tmax=1.0, sfreq=250.0)[0]
    step = ICACleaner(["iclabel", "ocular"], n_components=10, method="picard").fit(
        Filter(1, 100).transform(epochs)
    )
    assert len(step.labels_["ocular"]) == 1
    assert step.labels_["ocular"][0] in step.labels_["iclabel"]


def test_iclabel_gets_what_it_was_trained_for_or_the_user_a_warning(monkeypatch):
    import mne_icalabel

    epochs, seen = simulated(8, n_channels=19, tmin=-1.0, tmax=1.0, artifacts=("blinks",))[0], []
    label = mne_icalabel.label_components

    def label_aloud(inst, ica, method):
        seen.append(inst)
        # mne-icalabel warns, and so fails this test, of any requirement that is not met.
        with mne.use_log_level("warning"):
            return label(inst, ica, method)

    with monkeypatch.context() as patch, not_converging():
        patch.setattr(mne_icalabel, "label_components", label_aloud)
        ICACleaner(["iclabel"], n_components=5, max_iter=20).fit(epochs)
    spectra = [np.abs(np.fft.rfft(one.get_data() * np.hanning(2001))) for one in (seen[0], epochs)]
    assert spectra[0][..., 400:].mean() < 0.05 * spectra[1][..., 400:].mean()
    with not_converging(), pytest.warns(RuntimeWarning, match="ICLabel was tr.*only 0 to 40 Hz"):
        ICACleaner(["iclabel"], n_components=5, max_iter=20).fit(Filter(None, 40).transform(epochs))


def test_a_missing_extra_is_named(epochs, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne_icalabel", None)
    with pytest.raises(ImportError, match="'ica' extra"):
        ICACleaner(["iclabel"]).fit(epochs)


@pytest.mark.parametrize("continuous", [False, True])
def test_blinks_go_without_ica_and_no_blink_changes_nothing(continuous):
    convert = as_raw if continuous else lambda one: one
    (epochs, truth), artifact_free = (
        map(convert, simulated(8, artifacts=("blinks",))),
        convert(simulated(8, artifacts=())[0]),
    )
    assert relative_error(
        BlinkRemover().fit_transform(epochs), truth, average=False
    ) < 0.6 * relative_error(epochs, truth, average=False)
    assert (
        error(BlinkRemover().fit_transform(artifact_free).get_data(), artifact_free.get_data()) == 0
    )


def test_detrending_can_ignore_the_reference_and_refuse_to_extrapolate():
    epochs = simulated(artifacts=("blinks", "offsets", "channel_noise"), tmin=-0.5, tmax=0.7)[0]
    other = with_data(epochs, epochs.get_data() - epochs.get_data("Fp1"))
    step = RobustDetrender(1, any_reference=True, extrapolate=False)
    assert error(*(centred(step.transform(one).get_data()) for one in (epochs, other))) < 1e-6
    short = epochs.crop(-0.1, 0.3)
    assert np.ptp(step.transform(short).get_data() - short.get_data(), axis=-1).max() < 1e-12


def test_a_sway_shows_through_fast_noise_only_to_the_slow_comparison():
    epochs, rng = simulated(artifacts=())[0], np.random.default_rng(0)
    data = epochs.get_data() + rng.normal(0, 3e-5, (16, 32, 501))
    data[5] += rng.normal(0, 5e-5, (32, 1)) * np.sin(2 * np.pi * 2 * epochs.times)
    kept = [BadEpochDropper(slow=slow).transform(with_data(epochs, data)) for slow in (False, True)]
    assert [5 in one.selection for one in kept] == [True, False]


@pytest.mark.parametrize("sfreq", [2048.0, 5000.0])
def test_resampled_trials_keep_their_trigger_codes(sfreq):
    data = np.zeros((2, 2, round(sfreq)))
    data[:, 1, round(0.3 * sfreq)] = [4, 9]
    info = mne.create_info(["Cz", "STI"], sfreq, ["eeg", "stim"])
    result = Resampler().transform(mne.EpochsArray(data, info, tmin=-0.5))
    trials, samples = np.nonzero(result.get_data("stim")[:, 0])
    assert result.get_data("stim")[trials, 0, samples].tolist() == [4, 9]
    assert result.times[samples] == pytest.approx([-0.2, -0.2])


@pytest.mark.parametrize("copy", [True, False])
def test_trials_that_were_cropped_and_then_dropped_are_filtered(copy, epochs):
    epochs = epochs.crop(-0.1, 0.2).drop([3])
    expected = Filter(None, 40.0).transform(
        mne.EpochsArray(epochs.get_data().copy(order="C"), epochs.info, tmin=epochs.tmin)
    )
    assert_allclose(Filter(None, 40.0, copy=copy).transform(epochs).get_data(), expected.get_data())
