"""A folder of results that a release wrote opens whole, and is never replaced or mixed unseen."""

import json
import shutil

import mne
import numpy as np
import pytest
from helpers import DATA, contents, laboratory, marked, read_table, run
from numpy.testing import assert_allclose, assert_array_equal

from mne_sound.study import Settings, clean_files, gather_results, read_group, read_settings
from mne_sound.study.inputs.jobs import open_for_cleaning
from mne_sound.study.settings import as_recorded, with_trial_numbers

pytestmark = pytest.mark.usefixtures("no_drawings")
MIXED = "mixes results of different versions"


@pytest.fixture
def out(tmp_path):
    """Return the released results, with their inputs in the folder above."""
    study = shutil.copytree(DATA / "study-0.1.0", tmp_path.resolve() / "study")
    for path in study.rglob("*.json"):
        text = path.read_text(encoding="utf-8").replace("STUDY", study.as_posix())
        path.write_text(text, encoding="utf-8")
    return study / "results"


def of_recordings(out):
    return {name: content for name, content in contents(out).items() if name.startswith("sub-")}


def averages(out):
    return sorted(out.parent.glob("*-ave.fif"))


def test_the_group_is_read_and_made_again_as_the_release_made_it(out):
    (released,) = mne.read_evokeds(out / "group" / "TMS-ave.fif")
    measures, before = read_table(out / "group" / "measures.csv"), of_recordings(out)
    assert_allclose(read_group(out)["TMS"].average.data, released.data, atol=1e-12)
    assert [one.status for one in gather_results(out)] == ["skipped"] * 3
    response = read_group(out)["TMS"]
    assert response.subjects == ["01", "02", "03"]
    assert_allclose(response.average.data, released.data, atol=1e-12)
    new = {"reliable": "", "verdict": "Needs a look", "site": "unknown"}
    names, now = {row["measure"] for row in measures}, read_table(out / "group" / "measures.csv")
    assert [row for row in now if row["measure"] in names] == [row | new for row in measures]
    assert of_recordings(out) == before


@pytest.mark.parametrize("name", ["../sub-02-ave.fif", "sub-02_measures.csv"])
def test_released_results_that_are_out_of_date_are_refused_and_not_replaced(name, out):
    with (out / name).open("ab") as file:
        file.write(bytes(16))
    before = of_recordings(out)
    assert [one.status for one in gather_results(out)] == ["skipped", "failed", "skipped"]
    kept, refused = clean_files(averages(out), out, report=False, progress=False)
    assert (kept.status, refused.status) == ("skipped", "failed")
    assert (out / name).name in refused.message
    assert "--overwrite" in refused.message
    assert of_recordings(out) == before


def test_resuming_keeps_released_results(out, capsys):
    before = of_recordings(out)
    assert run("clean", *averages(out), "--out", out, "--no-report") == 0
    said = capsys.readouterr()
    assert said.out.count("are kept. --overwrite cleans it again") == 2
    assert MIXED not in said.err
    for options in (["--no-report", "--export", "eeglab"], [], ["--no-report", "--bads", "O1"]):
        assert run("clean", *averages(out), "--out", out, *options) == 1
    assert of_recordings(out) == before


@pytest.mark.usefixtures("rough_fits")
def test_a_group_of_two_versions_says_so_everywhere(out, capsys):
    shutil.copy(averages(out)[0], out.parent / "sub-04-ave.fif")
    for call in (["clean", *averages(out), "--out", out, "--no-report"], ["group", out]):
        assert run(*call) == 0
        (line,) = [one for one in capsys.readouterr().err.splitlines() if MIXED in one]
        assert "cleaned sub-01, sub-02" in line
        assert "cleaned sub-04." in line
        for name in ("summary.html", "group/report.html", "group/study.json"):
            assert MIXED in (out / name).read_text(encoding="utf-8")
    for function in (gather_results, read_group):
        with pytest.warns(RuntimeWarning, match=MIXED):
            function(out)
    assert run("clean", *averages(out), "--out", out, "--no-report", "--overwrite") == 0
    assert MIXED not in capsys.readouterr().err
    assert read_group(out)["TMS"].subjects == ["01", "02", "04"]


@pytest.mark.usefixtures("rough_fits")
def test_a_released_configuration_drops_the_trial_that_it_dropped_then(out, tmp_path):
    released = mne.read_epochs(out / "sub-03_clean-epo.fif").selection
    assert released.tolist() == [0, 2, 3, 5, 6]
    config = out / "sub-03_parameters.json"
    # The record of the repeat must do the same again.
    for folder in (tmp_path / "again", tmp_path / "once more"):
        assert run("clean", "--config", config, "--out", folder) == 0
        assert_array_equal(mne.read_epochs(folder / "sub-03_clean-epo.fif").selection, released)
        config = folder / config.name
    options = "--out", tmp_path, "--set", "bad_epochs__drop=[3]"
    assert run("clean", "--config", config, *options) == 0
    assert mne.read_epochs(tmp_path / "sub-03_clean-epo.fif").selection.tolist() == [0, 2, 4, 5, 6]
    assert read_settings(tmp_path / config.name).overrides["bad_epochs__drop"] == [3]


def test_the_same_numbers_are_other_settings_than_the_releases(out):
    options = {"overrides": {"bad_epochs__drop": [3]}, "report": False, "progress": False}
    (outcome,) = clean_files(out.parent / "sub-03-epo.fif", out, **options)
    assert "other settings" in outcome.message


def test_released_indices_become_the_numbers_of_a_recordings_trials(out):
    def with_a_misfire_after(index):
        raw, on, _ = laboratory(8, interval=5.0)
        marked(raw, {"T": np.sort([*on, on[index] + 5000])})
        return open_for_cleaning(raw, Settings())

    def numbers(indices, *recordings):
        settings = as_recorded(Settings(overrides={"bad_epochs__drop": indices}), record)
        return with_trial_numbers(settings, recordings).overrides

    record = json.loads((out / "sub-03_parameters.json").read_text(encoding="utf-8"))["record"]
    early, late = with_a_misfire_after(2), with_a_misfire_after(5)
    assert numbers([2, 3, -1], early) == {"bad_epochs__drop": [2, 4, 8]}
    assert numbers([1, 7], early, late) == {"bad_epochs__drop": [1, 8]}
    with pytest.raises(ValueError, match=r"numbers \[5\], \[4\] in the recordings of one session"):
        numbers([4], early, late)
    with pytest.raises(ValueError, match="does not fit the 8 trials"):
        numbers([8], early)


@pytest.mark.usefixtures("rough_fits")
def test_the_released_functions_that_the_command_does_not_call_work(out, tmp_path):
    from mne_sound.pipelines.cleaning import clean_instance
    from mne_sound.pipelines.overview import write_overview
    from mne_sound.pipelines.trials import cut_recording

    raw, on, _ = laboratory()
    marked(raw, {"T": on})
    assert_array_equal(cut_recording(raw.copy(), Settings()).epochs.events[:, 0], on)
    (outcome,) = clean_files(averages(out)[0], tmp_path / "new", report=False, progress=False)
    cleaning = clean_instance(mne.read_evokeds(outcome.path), Settings(report=False))
    (written,) = mne.read_evokeds(outcome.files["average"])
    assert_allclose(cleaning.cleaned[0].data, written.data, atol=1e-11)
    assert write_overview(tmp_path / "new", ["sub-01"], [outcome]) == [list(outcome.concerns)]
