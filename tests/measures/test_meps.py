"""MEPs of known size and onset, in Python and through the command."""

import sys

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import LOOSE_RECIPE, add_pulses, laboratory, marked, run
from numpy.testing import assert_allclose, assert_array_equal

from mne_sound.assessment.measure_table import MepRun, mep_rows
from mne_sound.measures import measure_meps
from mne_sound.study import clean_files, contrast_group

SFREQ, ONSET = 5000.0, 0.022
TIMES = np.arange(-1500, 501) / SFREQ


def wave(times):
    """Return one cycle of 100 Hz with a peak-to-peak amplitude of 1."""
    age = times - ONSET
    return 0.5 * np.sin(2 * np.pi * 100 * age) * ((age >= 0) & (age <= 0.01))


def emg(amplitudes, backgrounds=2e-6, codes=None):
    noise = np.random.default_rng(0).normal(size=(len(amplitudes), len(TIMES)))
    data = np.outer(amplitudes, wave(TIMES)) + np.c_[np.atleast_1d(backgrounds)] * noise + 3e-3
    data[:, TIMES == 0] = 0.01
    count = np.arange(len(data))
    events = np.column_stack([9000 * count, 0 * count, 1 + 0 * count if codes is None else codes])
    names = {"test": 1} if codes is None else {"test": 1, "test/SICI": 2}
    info = mne.create_info(["FDI left"], SFREQ, "emg")
    return mne.EpochsArray(data[:, None], info, events, TIMES[0], names)


def test_each_trial_has_its_amplitude_onset_and_background():
    amplitudes, backgrounds = [2e-3, 3e-4, 0, 1e-3], [2e-6, 4e-6, 2e-6, 3e-5]
    meps = measure_meps(emg(amplitudes, backgrounds))
    assert_allclose(meps.amplitude[:3, 0], amplitudes[:3], atol=2e-5)
    assert_allclose(meps.latency[:, 0], [ONSET, ONSET, np.nan, ONSET], atol=6e-4)
    assert_allclose(meps.background[:, 0], backgrounds, rtol=0.1)
    assert meps.valid[:, 0].tolist() == [True, True, True, False]
    assert meps.present[:, 0].tolist() == [True, True, False, True]
    assert measure_meps(emg(amplitudes, backgrounds), max_background=5e-5).valid.all()
    assert len(meps.plot(show=False).axes) == 3


def test_a_pulse_artifact_that_lasts_into_the_window_is_no_onset():
    epochs = emg([1e-3])
    epochs.get_data(copy=False)[:] += 1e-3 * np.exp(-np.abs(TIMES) / 0.004) * (TIMES > 0)
    assert np.isnan(measure_meps(epochs).latency).all()


def test_the_ratio_is_of_the_means_of_valid_trials_before_the_first_pulse():
    epochs = emg([1e-3, 3e-3, 9e-3, 2e-4, 8e-4], [1e-6, 1e-6, 5e-5, 1e-6, 1e-6], [1, 1, 1, 2, 2])
    # The conditioning pulse has an MEP of its own.
    epochs.get_data(copy=False)[3:] += 1e-3 * wave(TIMES + 0.1)
    meps = measure_meps(epochs, pulse_times=(-0.1, 0))
    assert meps.ratio("test/SICI", "test") == pytest.approx([0.25], rel=0.02)
    assert np.isnan(measure_meps(epochs).ratio("test/SICI", "test")).all()
    with pytest.raises(ValueError, match="The choices are 'test', 'test/SICI'"):
        meps.ratio("ICF", "test")


def test_metadata_go_to_the_same_trials_and_keep_other_columns():
    epochs = emg([1e-3, 2e-3, 3e-3, 4e-3])
    meps, fewer = measure_meps(epochs), epochs.copy().drop([1])
    fewer.metadata = pd.DataFrame({"block": [1, 1, 2]})
    meps.add_to(fewer)
    assert fewer["mep_FDI_left_valid and mep_FDI_left_amplitude_uV > 2500"].selection.tolist() == [
        2,
        3,
    ]
    assert fewer.metadata["block"].tolist() == [1, 1, 2]
    with pytest.raises(ValueError, match="lack these trials of the Epochs: 1"):
        measure_meps(fewer).add_to(epochs)
    epochs.events[2, 0] += 700
    with pytest.raises(ValueError, match="same recording"):
        meps.add_to(epochs)


def test_runs_are_pooled_by_their_valid_trials():
    runs = [emg([1e-3] * 4, 1e-6), emg([3e-3, 9e-3], [1e-6, 1e-4]), emg([9e-3], 1e-4)]
    rows = mep_rows([MepRun(measure_meps(one), "test", []) for one in runs])
    assert_allclose([rows[0].value, rows[1].value, rows[5].value], [1000, 1400, 5], rtol=0.01)


def test_metadata_are_saved_without_pandas(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pandas", None)
        epochs = emg([1e-3, 0])
        measure_meps(epochs).add_to(epochs).save(tmp_path / "a-epo.fif")
    stored = mne.read_epochs(tmp_path / "a-epo.fif").metadata
    assert_allclose(stored["mep_FDI_left_latency_ms"], [22, np.nan], atol=0.6)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda one: one.crop(-0.05), {}, "background is measured from -0.103 s"),
        (lambda one: one, {"window": (10, 50)}, r"did you mean \(0.01, 0.05\)"),
        (lambda one: one, {"max_background": 20}, "did you mean 2e-05"),
        (
            lambda one: one.set_channel_types({"FDI left": "eeg"}),
            {},
            "no good EMG channel.*The channels are FDI left",
        ),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        measure_meps(change(emg([1e-3])), **options)


@pytest.mark.usefixtures("no_assessment", "own_pictures_only")
def test_the_command_gives_the_ratio_of_paired_pulses_and_each_trials_mep(tmp_path):
    raw, on, _ = laboratory(8)
    marked(add_pulses(raw, on[1::2] - 200), {"TMS": on})
    amplitudes = np.array([1000, 300, 2000, 500, 3000, 400, 9000, 400]) * 1e-6
    signal = np.random.default_rng(0).normal(0, 1e-6, raw.n_times)
    signal += sum(size * wave(raw.times - raw.times[at]) for size, at in zip(amplitudes, on))
    signal[on[6] - 420 : on[6] - 200] *= 15
    info = mne.create_info(["FDI"], raw.info["sfreq"], "emg")
    raw.add_channels([mne.io.RawArray(signal[None], info)], force_update_info=True)
    raw.save(tmp_path / "a_raw.fif")
    out, options = tmp_path / "out", ["--set", "bad_epochs=passthrough"]
    assert run("clean", tmp_path / "a_raw.fif", "--out", out, *options) == 0
    metadata = mne.read_epochs(out / "a_clean-epo.fif").metadata
    assert_allclose(metadata["mep_FDI_amplitude_uV"], 1e6 * amplitudes, atol=6)
    assert_array_equal(metadata["mep_FDI_valid"], np.arange(8) != 6)
    report = (out / "a_report.html").read_text("utf-8")
    assert "paired-pulse ratio" in report
    assert f">{np.median(metadata['mep_FDI_amplitude_uV'][0:6:2]):.0f}<" in report

    def values(path):
        return pd.read_csv(path).set_index(["condition", "measure"])["value"]

    own, ratio = values(out / "a_measures.csv"), ("TMS/pair 100 ms", "FDI MEP paired-pulse ratio")
    assert own[ratio] == pytest.approx(400 / 2000, rel=0.02)
    assert own["TMS/single", "FDI MEP geometric mean amplitude (µV)"] == pytest.approx(1817, abs=6)
    assert own["TMS/single", "FDI MEP valid trials"] == 3
    assert run("group", out, "--max-background", 20) == 0
    assert values(out / "group" / "measures.csv")[ratio] == pytest.approx(400 / 3750, rel=0.02)


def test_the_ratio_is_contrasted_although_single_pulses_have_none(tmp_path, no_drawings):
    raw, on, _ = laboratory(4)
    marked(add_pulses(raw, on[1::2] - 200), {"TMS": on})
    info = mne.create_info(["FDI"], raw.info["sfreq"], "emg")
    for subject, ratios in enumerate([(0.3, 0.5), (0.4, 0.8)]):
        for session, ratio in zip(("pre", "post"), ratios):
            sizes = 1e-3 * np.array([1, ratio, 1, ratio])
            signal = sum(size * wave(raw.times - raw.times[at]) for size, at in zip(sizes, on))
            own = raw.copy().add_channels([mne.io.RawArray(signal[None], info)], True)
            own.save(tmp_path / f"sub-{subject}_ses-{session}_raw.fif")
    options = {"overrides": LOOSE_RECIPE, "report": False, "progress": False}
    clean_files(tmp_path / "*.fif", tmp_path / "out", **options)
    with pytest.warns(RuntimeWarning, match="too few"):
        (result,) = contrast_group(
            tmp_path / "out", "session", "post", "pre", measures=["FDI MEP paired-pulse ratio"]
        ).values()
    assert result.tests[0].effect == pytest.approx(0.3, rel=1e-3)
