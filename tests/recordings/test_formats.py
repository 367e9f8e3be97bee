"""EEGLAB's files, the readers' warnings, and the recording summary that all outputs share."""

import html
import json

import hdf5storage
import numpy as np
import pytest
from helpers import cleaned, cut, error, laboratory, marked, run
from scipy.io import savemat

from mne_sound.recordings import read_trials
from mne_sound.study import clean_files

pytestmark = pytest.mark.usefixtures("no_drawings")


def structs(fields, rows):
    array = np.empty((1, len(rows)), [(name, object) for name in fields])
    array[0] = rows
    return array


def write_set(path, data, info, tmin, markers, version):
    """Write (trials, channels, samples) with markers of (name, trial, sample), as EEGLAB does."""
    n_trials, _, length = data.shape
    rows = [(name, 1.0 + length * trial + at, 1.0 + trial) for name, trial, at in markers]
    content = {
        "data": 1e6 * data.transpose(1, 2, 0).squeeze(),
        "nbchan": float(info["nchan"]),
        "pnts": float(length),
        "trials": float(n_trials),
        "srate": info["sfreq"],
        "xmin": tmin,
        "xmax": tmin + (length - 1) / info["sfreq"],
        "chanlocs": structs(["labels"], [(name,) for name in info.ch_names]),
        "event": structs(["type", "latency", "epoch"], rows),
    }
    if version == "7.3":
        hdf5storage.savemat(str(path), {"EEG": content}, False, "7.3", store_python_metadata=False)
    else:
        savemat(path, content, appendmat=False)
    return path


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_a_continuous_set_of_any_version_opens(version, tmp_path):
    raw, on, _ = laboratory(4, 1000.0)
    markers = [("TMS", 0, at) for at in on]
    path = write_set(tmp_path / "a.set", raw.get_data()[None], raw.info, 0.0, markers, version)
    assert error(read_trials(path).epochs.get_data(), cut(raw, on, -1, 1).get_data()) < 1e-6


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.parametrize("trigger", ["R128", 128.0])
def test_further_markers_in_a_trial_split_nothing_unless_asked(version, trigger, tmp_path):
    raw, on, _ = laboratory(8, 1000.0)
    epochs = cut(raw, on)
    markers = [(trigger, trial, 500) for trial in range(8)]
    markers += [("cue", trial, 300) for trial in (0, 1, 2)] + [
        ("S  9", 4, 900),
        ("boundary", 7, 100),
    ]
    markers.sort(key=lambda marker: marker[1:])
    path = write_set(tmp_path / "a.set", epochs.get_data(), raw.info, -0.5, markers, version)
    name = "R128" if trigger == "R128" else "128"
    for event in (None, name):
        with pytest.warns(RuntimeWarning, match=r"only some have 'cue' \(3\)"):
            trials = read_trials(path, event=event)
        assert trials.account.conditions == {name: 7}
        assert error(trials.epochs.get_data(), epochs.get_data()[:7]) < 1e-6
    assert error(read_trials(path, event="cue").epochs.get_data(), epochs.get_data()[:3]) < 1e-6
    assert error(read_trials(path, event="S9").epochs.get_data(), epochs.get_data()[[4]]) < 1e-6


@pytest.mark.usefixtures("no_assessment")
def test_the_readers_warning_reaches_the_user_the_record_and_the_summary(tmp_path, capsys):
    laboratory(8, 1000.0)[0].export(tmp_path / "a.vhdr", verbose="error")
    content = (tmp_path / "a.eeg").read_bytes()
    (tmp_path / "a.eeg").write_bytes(content[: len(content) * 3 // 4])
    assert run("info", tmp_path / "a.vhdr") == 0
    assert "Reading a.vhdr: Omitted 2 annotation" in capsys.readouterr().err
    (outcome,) = clean_files(tmp_path / "a.vhdr", tmp_path, progress=False)
    assert "Omitted 2 annotation" in outcome.record["warnings"][0]
    assert outcome.record["warnings"][0] in outcome.concerns


def test_a_fif_file_that_is_cut_off_is_named_as_such(tmp_path):
    path = tmp_path / "a_raw.fif"
    laboratory()[0].save(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match="cannot read .*it is cut off"):
        read_trials(path)


def test_info_the_record_and_the_report_give_one_recording_summary(tmp_path, capsys):
    raw, on, _ = laboratory(8, interval=3.0)
    late = on + 9 * (np.arange(8) == 1)
    marked(
        raw.set_eeg_reference(["Cz"]),
        {"T": [*late, on[2] + 3000], "<b>": on[:4] - 100, "B": on[4:] - 100},
    )
    raw.annotations.append(on[5] / 2000 + 0.4, 0.1, "BAD_cough")
    raw.rename_channels({"O2": "EOG"}).save(tmp_path / "a_raw.fif")
    assert run("info", tmp_path / "a_raw.fif", "--bads", "T7") == 0
    assert [path.name for path in tmp_path.iterdir()] == ["a_raw.fif"]
    lines = capsys.readouterr().out.strip().splitlines()[1:]
    for expected in (
        "Channels: 1 EOG: EOG",
        "Bad channels: T7",
        "Pulses: 8 found in the signal, with 97 to 103 % of the usual size",
        "Trigger: 'T' (9): used; 8 at +0.0 ms (+0.0 to +4.5) from a pulse",
        "Trigger: 'B' (4): used; 4 at -50.0 ms from a pulse",
        "Condition: '<b>': 4 trials",
        "Condition: 'B': 3 trials",
        "Left out: 1 with no pulse at the trigger "
        f"(at {(on[2] + 3000) / 2000:.3f} s; number 3, counted from 0)",
        "Cleaning: the recipe 'default'",
    ):
        assert expected in lines
    averages, record = cleaned(raw, tmp_path, "--bads", "T7")
    *lines, site, by_hand = lines
    assert {site.removeprefix("Site: "), by_hand} <= set(record["notes"])
    assert record["notes"][: len(lines)] == lines
    assert {name: one.nave for name, one in averages.items()} == record["account"]["conditions"]
    page = (tmp_path / "a_report.html").read_text(encoding="utf-8")
    assert [line for line in lines if html.escape(line.partition(": ")[2]) not in page] == []
    assert "'<b>'" not in page


def test_info_says_what_it_found_before_a_refusal(tmp_path, capsys):
    raw, on, _ = laboratory()
    marked(raw, {"left": on[:3], "right": on[3:]}).save(tmp_path / "a_raw.fif")
    assert run("info", tmp_path / "a_raw.fif", tmp_path / "missing.edf") == 1
    printed = capsys.readouterr()
    assert "Trigger: 'left' (3)" in printed.out
    assert "Choose with --event" in printed.err
    assert "does not exist" in printed.err


@pytest.mark.usefixtures("no_assessment")
def test_info_takes_and_checks_the_options_of_clean(epochs, tmp_path, capsys):
    cleaned(epochs, tmp_path, "--bads", "T7")
    capsys.readouterr()
    assert run("info", "--config", tmp_path / "a_parameters.json") == 0
    assert "Bad channels: T7" in capsys.readouterr().out
    for options in (["--line-freq", 50], ["--set", "sound__size=1"]):
        assert run("info", tmp_path / "a-epo.fif", *options) == 1


def test_results_whose_record_lacks_newer_settings_still_count_as_done(epochs, tmp_path):
    epochs.save(tmp_path / "a-epo.fif")
    path = clean_files(tmp_path / "a-epo.fif", tmp_path, progress=False)[0].files["parameters"]
    content = json.loads(path.read_text(encoding="utf-8"))
    for name in ("reference", "eog", "emg", "ecg", "unit", "time_zero"):
        del content["settings"][name]
    del content["record"]["account"]
    path.write_text(json.dumps(content), encoding="utf-8")
    assert clean_files(tmp_path / "a-epo.fif", tmp_path, progress=False)[0].status == "skipped"
