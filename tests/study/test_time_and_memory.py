"""What saves the user time and memory: --no-report, and early refusals."""

import json
import shutil

import mne
import numpy as np
import pytest
from helpers import read_table, run

from mne_sound.pipelines import Comparison
from mne_sound.recordings.timeline import Timeline
from mne_sound.simulation import simulate_tms_epochs, simulate_tms_raw
from mne_sound.study import batch, clean_files

pytestmark = pytest.mark.usefixtures("no_drawings")


@pytest.fixture(scope="module")
def raw():
    return simulate_tms_raw(10, n_channels=19, sfreq=2000.0)[0]


@pytest.fixture
def recording(raw, tmp_path):
    raw.save(tmp_path / "a_raw.fif")
    return tmp_path / "a_raw.fif"


def names(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.usefixtures("rough_fits")
def test_no_report_writes_the_same_data_and_no_stale_report(recording, tmp_path):
    out = tmp_path / "out"
    assert run("clean", recording, "--out", out) == 0
    whole, expected = names(out), mne.read_epochs(out / "a_clean-epo.fif").get_data()
    assert run("clean", recording, "--out", out, "--no-report", "--overwrite") == 0
    assert whole - names(out) == {"a_report.html", "a_uncertainty-ave.fif.gz"}
    np.testing.assert_array_equal(mne.read_epochs(out / "a_clean-epo.fif").get_data(), expected)
    content = json.loads((out / "a_parameters.json").read_text())
    assert (content["settings"]["report"], content["record"]["assessment"]) == (False, None)


def test_no_report_with_assess_is_refused(recording, tmp_path, capsys):
    assert run("clean", recording, "--out", tmp_path / "out", "--no-report", "--assess") == 1
    assert "Leave out --assess" in capsys.readouterr().err


@pytest.mark.usefixtures("rough_fits")
def test_a_study_gains_reports_and_keeps_them(files, tmp_path):
    out = tmp_path / "out"

    def clean(**changes):
        return {
            (one.status, one.message) for one in clean_files(files, out, progress=False, **changes)
        }

    assert clean(report=False) == {("cleaned", "")}
    pages = (out / "summary.html").read_text() + (out / "group" / "report.html").read_text()
    assert "_report.html" not in pages
    assert run("group", out) == 0
    assert clean(report=False) == {("skipped", "")}
    assert clean() == {("cleaned", "the report is new")}
    assert clean(report=False) == {("skipped", "")}
    assert len(list(out.glob("*_report.html"))) == 2


@pytest.mark.parametrize("options", [["clean"], ["clean", "--continuous"], ["compare"]])
def test_far_too_much_is_refused_before_the_file_is_read(
    options, recording, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("MNE_SOUND_MEMORY", "0.001")
    monkeypatch.setattr(Timeline, "of", None)
    monkeypatch.setattr(batch, "origins_of", None)
    assert run(*options, recording, "--out", tmp_path / "out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "Not enough memory" in line
    assert "19 channels at 2000 Hz" in line
    assert not list((tmp_path / "out").glob("*"))


@pytest.mark.usefixtures("rough_fits")
def test_unmarked_pulses_are_refused_once_found_and_shorter_trials_fit(
    tmp_path, monkeypatch, capsys
):
    raw = simulate_tms_raw(10, n_channels=19, sfreq=2000.0)[0].set_annotations(None)
    raw.save(tmp_path / "a_raw.fif")
    monkeypatch.setenv("MNE_SOUND_MEMORY", "0.01")
    call = "clean", tmp_path / "a_raw.fif", "--out", tmp_path / "out", "--no-report"
    assert run(*call) == 1
    assert "10 trials of 2 s" in capsys.readouterr().err
    assert run(*call, "--tmin", "-0.3", "--tmax", "0.4") == 0


def test_stored_trials_count_whole_however_they_are_cut(tmp_path, monkeypatch, capsys):
    epochs = simulate_tms_epochs(40, n_channels=19, sfreq=2000.0, tmin=-1.0, tmax=1.0)[0]
    epochs.save(tmp_path / "a-epo.fif")
    monkeypatch.setenv("MNE_SOUND_MEMORY", str(1.5e-9 * epochs.get_data().nbytes))
    call = "clean", tmp_path / "a-epo.fif", "--out", tmp_path, "--tmin", "-0.2", "--tmax", "0.3"
    assert run(*call) == 1
    message = capsys.readouterr().err
    assert "40 trials of 2 s" in message
    assert "Save shorter trials" in message


@pytest.mark.usefixtures("rough_fits")
def test_the_early_check_does_not_count_trials_marked_as_bad(tmp_path, monkeypatch):
    raw = simulate_tms_raw(40, n_channels=19, sfreq=2000.0)[0]
    raw.save(tmp_path / "whole_raw.fif")
    raw.annotations.append(raw.annotations.onset[8] - 1.0, raw.times[-1], "BAD_rest")
    raw.save(tmp_path / "marked_raw.fif")
    monkeypatch.setenv("MNE_SOUND_MEMORY", "0.022")
    assert run("clean", tmp_path / "whole_raw.fif", "--out", tmp_path, "--no-report") == 1
    assert run("clean", tmp_path / "marked_raw.fif", "--out", tmp_path, "--no-report") == 0


@pytest.mark.usefixtures("rough_fits")
def test_compare_adds_up_its_files(recording, tmp_path, monkeypatch, capsys):
    paths = [shutil.copy(recording, tmp_path / f"{name}_raw.fif") for name in "bcdefg"]
    monkeypatch.setenv("MNE_SOUND_MEMORY", "0.05")
    options = "--out", tmp_path / "out", "--pipelines", "default", "--no-assess"
    assert run("compare", *paths, *options) == 1
    assert "60 trials" in capsys.readouterr().err
    assert run("compare", recording, *options) == 0


@pytest.mark.usefixtures("rough_fits")
def test_a_study_without_reports_says_that_nothing_was_checked(files, tmp_path, capsys):
    assert run("clean", *files, "--out", tmp_path / "out", "--no-report") == 0
    assert "2 not assessed" in capsys.readouterr().out.splitlines()[-1]
    rows = read_table(tmp_path / "out" / "summary.csv")
    assert [row["Findings"] for row in rows] == ["not assessed"] * 2


def test_a_bad_limit_is_named(recording, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MNE_SOUND_MEMORY", "16G")
    assert run("clean", recording, "--out", tmp_path / "out") == 1
    assert "Give a number of GB" in capsys.readouterr().err


@pytest.mark.usefixtures("rough_fits")
def test_compare_varies_a_parameter(recording, tmp_path, capsys):
    call = "compare", recording, "--out", tmp_path, "--no-assess", "--vary"
    assert run(*call, "lowpas__h_freq=20") == 1
    assert "sets no parameter" in capsys.readouterr().err
    assert run(*call, "lowpass__h_freq=20", "--vary", "sound__reg=0.5") == 0
    (warning,) = [line for line in capsys.readouterr().err.splitlines() if "nothing" in line]
    assert "sound__reg=0.5 changes nothing" in warning
    usual, varied, _ = read_table(tmp_path / "comparison_measures.csv")
    assert (usual["pipeline"], varied["pipeline"]) == ("default", "lowpass__h_freq=20")
    noise = "Noise 60–300 ms (µV)"
    assert float(varied[noise]) < float(usual[noise])


@pytest.mark.usefixtures("rough_fits")
def test_compare_counts_trials_as_clean_does(raw, tmp_path, monkeypatch, capsys):
    spoiled, comparisons = raw.copy(), []
    spoiled.annotations.append(raw.annotations.onset[1] + 0.2, 0.1, "BAD_cough")
    for name in ("a_raw.fif", "b_raw.fif"):
        spoiled.save(tmp_path / name)
    monkeypatch.setattr(
        Comparison, "add_to_report", lambda self, _, title: comparisons.append(self)
    )
    first, second = tmp_path / "a_raw.fif", tmp_path / "b_raw.fif"
    change, options = "bad_epochs__drop=[3]", ("--out", tmp_path / "out", "--no-assess")
    assert run("compare", first, second, *options, "--vary", change) == 1
    assert "one recording" in capsys.readouterr().err
    assert run("compare", first, *options, "--vary", change) == 0
    assert run("clean", first, *options, "--set", change) == 0
    assert 3 not in mne.read_epochs(tmp_path / "out" / "a_clean-epo.fif").selection
    (cleaned,) = mne.read_evokeds(tmp_path / "out" / "a_clean-ave.fif")
    np.testing.assert_allclose(comparisons[0].evokeds[change][0].data, cleaned.data, atol=1e-9)
