"""Exports, and the results of a BIDS dataset as a derivative."""

import json
import shutil
import subprocess
import sysconfig

import mne
import numpy as np
import pytest
from helpers import LOOSE_RECIPE, at_rest, error, run, small_recording, write_bids

from mne_sound.study import clean_files

pytestmark = pytest.mark.usefixtures("no_drawings")


def with_conditions(seed=0):
    """Return a recording with a trial that is left out, a sham and EMG."""
    # The sham has the same response, which must stand out of three trials to be removed.
    raw = small_recording(9, tep=3e-5, ongoing=2e-6, seed=seed).set_channel_types({"O2": "emg"})
    notes = mne.Annotations(raw.annotations.onset, 0, ["left", "right", "sham"] * 3)
    notes.append(notes.onset[0] + 0.1, 0.1, "BAD_cough")
    return raw.set_annotations(notes)


OPTIONS = [
    "--event",
    "left",
    "--event",
    "right",
    "--sham",
    "sham",
    "--export",
    "eeglab,brainvision",
]


def violations(folder):
    """Return the errors that the official validator finds."""
    validator = shutil.which("bids-validator-deno", path=sysconfig.get_path("scripts"))
    done = subprocess.run([validator, folder, "--format", "json"], capture_output=True, text=True)
    issues = json.loads(done.stdout)["issues"]["issues"]
    return [(one["code"], one.get("location")) for one in issues if one["severity"] == "error"]


@pytest.mark.parametrize(
    "options",
    [
        [*OPTIONS, "--set", "decay=passthrough"],
        ["--continuous"],
        ["--continuous", "--export", "eeglab"],
    ],
)
def test_the_derivative_is_valid_bids(options, tmp_path):
    root, out = tmp_path / "bids", tmp_path / "bids" / "derivatives" / "mne-sound"
    write_bids(with_conditions(), root, "01", session="a", run=1)
    write_bids(with_conditions(1), root, "02", session="a", description="filtered")
    write_bids(at_rest(), root, "02", "rest", session="a")
    assert run("clean", root, "--out", out, *options, "--set", "sound__tol=0.1") == 0
    assert violations(out) == []
    assert all(path.name.count("desc-") == 1 for path in out.glob("sub-*/*/eeg/*"))
    link = json.loads((out / "dataset_description.json").read_text())["DatasetLinks"]["raw"]
    for path in out.glob("sub-*/*/eeg/*.fif"):
        (source,) = json.loads(path.with_suffix(".json").read_text())["Sources"]
        assert (out / link / source.removeprefix("bids:raw:")).is_file()
    (out / ".bidsignore").unlink()
    assert violations(out)


@pytest.mark.usefixtures("no_assessment")
def test_what_users_add_to_the_description_is_kept(tmp_path):
    root, out = tmp_path / "bids", tmp_path / "out"
    write_bids(small_recording(), root, "01")
    clean_files(root, out, progress=False)
    path = out / "dataset_description.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"License": "CC0"}))
    (out / ".bidsignore").write_text("figures\n")
    clean_files(root, out, progress=False)
    assert json.loads(path.read_text())["License"] == "CC0"
    assert {"figures", "*.fif"} <= set((out / ".bidsignore").read_text().split())


@pytest.mark.usefixtures("no_assessment")
def test_config_repeats_a_recording_or_the_study(tmp_path):
    root, out = tmp_path / "bids", tmp_path / "out"
    for seed in range(3):
        raw = small_recording(seed=seed)
        raw.info["bads"] = ["O1"]
        write_bids(raw, root, f"0{seed}")
    options = {"subject": ["01", "02"], "tmin": -0.4, "overrides": LOOSE_RECIPE}
    first = clean_files(root, out, progress=False, **options)[0]
    for config, n_files in ((first.files["parameters"], 1), (out / "group" / "study.json", 3)):
        again = tmp_path / str(n_files)
        assert run("clean", "--config", config, "--out", again) == 0
        paths = [path.relative_to(again) for path in again.rglob("*ave.fif")]
        assert len(paths) == n_files
        for path in paths:
            assert np.array_equal(*(mne.read_evokeds(one / path)[0].data for one in (out, again)))


@pytest.mark.usefixtures("no_assessment")
def test_exports_contain_the_trials_with_their_conditions(tmp_path):
    with_conditions().save(tmp_path / "a_raw.fif")
    assert run("clean", tmp_path / "a_raw.fif", "--out", tmp_path, *OPTIONS) == 0
    for stem in ("a_clean", "a_shamremoved"):
        epochs = mne.read_epochs(tmp_path / f"{stem}-epo.fif")
        raw = mne.io.read_raw_brainvision(tmp_path / f"{stem}.vhdr", ignore_marker_types=True)
        cut = mne.Epochs(raw, tmin=epochs.tmin, tmax=epochs.tmax, baseline=None, preload=True)
        for read in (mne.read_epochs_eeglab(tmp_path / f"{stem}.set", verbose="error"), cut):
            assert np.allclose(read.times, epochs.times, atol=1e-6)
            assert set(read.event_id) == set(epochs.event_id)
            for name in epochs.event_id:
                assert error(read[name].get_data(), epochs[name].get_data()) < 1e-5


@pytest.mark.usefixtures("no_assessment")
def test_exports_contain_a_recording_or_averages(epochs, tmp_path):
    small_recording().crop(1).save(tmp_path / "a_raw.fif")
    options = ["--out", tmp_path, "--export", "eeglab", "--export", "BrainVision"]
    assert run("clean", tmp_path / "a_raw.fif", "--continuous", *options) == 0
    raw = mne.io.read_raw_fif(tmp_path / "a_clean_raw.fif")
    for name in ("a_clean.set", "a_clean.vhdr"):
        read = mne.io.read_raw(tmp_path / name, verbose="error")
        assert error(read.get_data(), raw.get_data()) < 1e-5
        assert np.allclose(read.annotations.onset, raw.annotations.onset - 1, atol=3e-4)
    mne.write_evokeds(tmp_path / "b-ave.fif", [epochs[:8].average(), epochs[8:].average()])
    assert run("clean", tmp_path / "b-ave.fif", *options) == 0
    averages = np.array([one.data for one in mne.read_evokeds(tmp_path / "b_clean-ave.fif")])
    trials = mne.read_epochs_eeglab(tmp_path / "b_clean.set", verbose="error")
    assert error(trials.get_data(), averages) < 1e-5
