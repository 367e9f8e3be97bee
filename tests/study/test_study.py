"""Many files at once."""

import json
import os
from functools import partial

import mne
import mne_bids
import numpy as np
import pytest
from distributed import LocalCluster
from helpers import LOOSE_SOUND, error, run, simulated, small_recording

from mne_sound.pipelines import clean_files

pytestmark = pytest.mark.usefixtures("no_drawings")


def averages(outcomes):
    return np.array([mne.read_evokeds(one.files["average"])[0].data for one in outcomes])


@pytest.mark.usefixtures("no_assessment")
def test_a_bad_file_stops_nothing_and_stems_do_not_collide(files, tmp_path, capsys):
    broken, out = tmp_path / "=<img src=x>.edf", tmp_path / "out"
    broken.write_text("junk")
    assert run("clean", files[0], broken, files[1], files[0], "--out", out) == 1
    assert "2 cleaned, 0 skipped, 1 failed" in capsys.readouterr().out
    assert [
        json.loads((out / f"{name}_tep_parameters.json").read_text())["input"]["path"]
        for name in ("anna", "bo")
    ] == list(map(str, files))
    page = (out / "summary.html").read_text()
    assert "<img src=x>" not in page
    assert page.index("=&lt;img src=x&gt;") < page.index('href="anna_tep_report.html"')
    assert (out / "summary.csv").read_text().splitlines()[1].startswith("'=<img src=x>,failed")


@pytest.mark.parametrize("moves_before_the_kill", [0, 2])
def test_a_killed_run_resumes(moves_before_the_kill, files, tmp_path, monkeypatch):
    out, replace, moved = tmp_path / "out", os.replace, []

    def die_in_the_second_file(source, target):
        if "bo_tep" in str(target):
            if len(moved) == moves_before_the_kill:
                raise KeyboardInterrupt
            moved.append(target)
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", die_in_the_second_file)
        clean_files(files, out, overrides=LOOSE_SOUND, progress=False)
    assert not (out / "bo_tep_parameters.json").exists()
    stamp = (out / "anna_tep_clean-epo.fif").stat().st_mtime_ns
    outcomes = clean_files(files, out, overrides=LOOSE_SOUND, progress=False)
    assert [len(one.files) for one in outcomes] == [7, 7]
    assert (out / "anna_tep_clean-epo.fif").stat().st_mtime_ns == stamp
    assert not list(out.glob(".*"))


@pytest.mark.usefixtures("no_assessment")
def test_partial_files_of_a_run_killed_while_writing_are_discarded(files, tmp_path):
    (tmp_path / ".tep.writing").mkdir()
    (tmp_path / ".tep.writing" / "tep_clean-epo.fif").write_text("half")
    (outcome,) = clean_files(files[0], tmp_path, progress=False)
    assert len(mne.read_epochs(outcome.files["epochs"])) == 20


@pytest.mark.usefixtures("no_assessment")
def test_other_settings_or_a_changed_input_are_not_taken_for_done(files, tmp_path):
    clean_files(files, tmp_path, progress=False)
    assert [one.status for one in clean_files(files, tmp_path, bads=["Cz"], progress=False)] == [
        "failed",
        "failed",
    ]
    simulated(8, n_channels=19)[0].save(files[1], overwrite=True)
    assert [one.status for one in clean_files(files, tmp_path, progress=False)] == [
        "skipped",
        "cleaned",
    ]
    assert (
        "only 8 trials" in clean_files(files, tmp_path, overwrite=True, progress=False)[1].concerns
    )


def test_processes_and_a_dask_cluster_give_the_same_results(files, tmp_path):
    # Other processes draw their figures, of which SOUND alone has few.
    clean = partial(clean_files, files, overrides={"sspsir": "passthrough"}, progress=False)
    expected = averages(clean(tmp_path / "serial", report=False))
    in_processes = clean(tmp_path / "jobs", n_jobs=2, assess=False)
    assert error(averages(in_processes), expected) < 1e-6
    with LocalCluster(
        host="127.0.0.1",
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        outcomes = clean(tmp_path / "dask", scheduler=cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count >= 2
    assert error(averages(outcomes), expected) < 1e-6


@pytest.mark.usefixtures("no_assessment")
def test_a_bids_root_is_written_back_as_a_derivative(tmp_path):
    root, out = tmp_path / "bids", tmp_path / "bids" / "derivatives" / "mne-sound"
    for subject in ("01", "02"):
        raw = small_recording(seed=int(subject))
        raw.info["bads"], raw.info["line_freq"] = ["O1"], 50
        path = mne_bids.BIDSPath(subject, "a", task="tms", root=root)
        mne_bids.write_raw_bids(
            raw,
            path,
            format="BrainVision",
            allow_preload=True,
            event_id={"TMS": 1},
            verbose="error",
        )
    assert run("clean", root, "--out", out) == 0
    stem = out / "sub-02" / "ses-a" / "eeg" / "sub-02_ses-a_task-tms_desc-clean"
    assert mne.read_evokeds(f"{stem}_ave.fif")[0].comment == "TMS"
    assert json.loads(stem.with_name(f"{stem.name}_parameters.json").read_text())["record"][
        "bad_channels"
    ] == ["O1"]
    assert json.loads((out / "dataset_description.json").read_text())["DatasetType"] == "derivative"
