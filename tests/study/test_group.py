"""Grand averages, the group's report and its table."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import (
    LOOSE_RECIPE,
    LOOSE_SOUND,
    contents,
    error,
    mirrored,
    read_table,
    run,
    simulated,
    small_recording,
    write_bids,
)
from scipy import stats

from mne_sound.study import clean_files, gather_results, read_group

QUICKLY = {"overrides": LOOSE_SOUND | {"sspsir": "passthrough"}, "report": False, "progress": False}


def save(folder, name, seed, n_trials=12, scale=1.0, change=lambda epochs: epochs, pulse=False):
    epochs = simulated(n_trials, artifacts=("pulse",) * pulse, ongoing=2e-6, seed=seed)[0]
    epochs.get_data(copy=False)[:] *= scale
    change(epochs).save(folder / f"{name}-epo.fif")


def cleaned(outcomes):
    return [mne.read_evokeds(one.files["average"])[0] for one in outcomes]


def test_runs_weigh_by_trials_and_subjects_alike_on_common_channels(tmp_path, no_drawings):
    save(tmp_path, "sub-01_task-a_run-1", 0, 20)
    save(tmp_path, "sub-01_task-a_run-2", 1, 5, scale=3)
    save(tmp_path, "sub-02_task-a", 2, change=lambda one: one.drop_channels(["O1"]).crop(-0.1))
    save(
        tmp_path,
        "sub-03_task-a",
        3,
        change=lambda one: one.reorder_channels(one.ch_names[::-1]).rename_channels({"T7": "t3"}),
    )
    outcomes = clean_files(tmp_path / "*.fif", tmp_path / "out", **QUICKLY)
    first, second, *others = cleaned(outcomes)
    others[1].rename_channels({"t3": "T7"})
    subjects = [mne.combine_evoked([first, second], "nave"), *others]
    names = [name for name in first.ch_names if name != "O1"]
    subjects = [one.pick(names).crop(-0.1).set_eeg_reference() for one in subjects]
    (stored,) = mne.read_evokeds(tmp_path / "out" / "group" / "task-a_TMS-ave.fif")
    assert (stored.nave, stored.ch_names, stored.comment) == (3, names, "task-a: TMS")
    assert np.allclose(stored.times, subjects[0].times, atol=1e-6)
    assert error(stored.data, mne.grand_average(subjects).data) < 1e-5
    (response,) = read_group(tmp_path / "out").values()
    assert (response.subjects, response.n_trials) == (["01", "02", "03"], [25, 12, 12])
    traces = np.array([one.get_data(response.local).mean(axis=0) for one in subjects])
    bounds = stats.ttest_1samp(traces, 0).confidence_interval()
    assert error(response.interval(), np.array(bounds)) < 1e-4
    assert "left out are O1" in (tmp_path / "out" / "group" / "report.html").read_text("utf-8")


def test_the_table_has_a_row_for_each_measure_of_each_average(tmp_path, no_drawings):
    for seed, name in enumerate(["sub-01_ses-pre_task-a_acq-x_run-1", "sub-01_ses-post_task-a"]):
        save(tmp_path, name, seed)
    outcomes = clean_files(tmp_path / "*.fif", tmp_path / "out", roi="c3, fc1", **QUICKLY)
    table = pd.read_csv(tmp_path / "out" / "group" / "measures.csv", dtype={"subject": str})
    keys = ["subject", "session", "task", "run", "condition", "measure"]
    assert not table.duplicated(keys).any()
    row = table.set_index(keys).loc["01", "pre", "a", 1, "TMS", "P30 local mean (µV)"]
    expected = cleaned(outcomes)[1].copy().pick(["C3", "FC1"]).crop(0.02, 0.037).data.mean()
    assert (row.channels, row.trials, row.acq) == ("C3 FC1", 12, "x")
    assert row.value == pytest.approx(1e6 * expected, rel=1e-4)


def test_an_roi_is_checked_and_may_be_one_channel(files, tmp_path, no_drawings):
    assert "Check --roi" in clean_files(files, tmp_path, roi="Q9", progress=False)[0].message
    assert "names no channel" in clean_files(files, tmp_path, roi=",", progress=False)[0].message
    clean_files(files, tmp_path, roi="C3", progress=False)
    values = pd.read_csv(tmp_path / "group" / "measures.csv").set_index("measure").value
    assert values["LMFP early (µV)"].isna().all()
    assert values["N100 local mean (µV)"].notna().all()


def test_each_estimated_site_has_its_own_channels_and_its_intensities_share_them(
    tmp_path, no_drawings
):
    for seed in range(2):
        save(tmp_path, f"sub-{seed}_task-left", seed, pulse=True)
        save(tmp_path, f"sub-{seed}_task-weak", seed + 2, scale=0.5, pulse=True)
        save(tmp_path, f"sub-{seed}_task-right", seed, change=mirrored, pulse=True)
    clean_files(tmp_path / "*.fif", tmp_path / "out", overrides=LOOSE_RECIPE, report=False)
    left, right, weak = read_group(tmp_path / "out").values()
    assert (left.local[0], right.local[0], weak.local) == ("C3", "C4", left.local)
    table = pd.read_csv(tmp_path / "out" / "group" / "measures.csv")
    assert set(table.site) == {"C3 (estimated)", "C4 (estimated)"}
    assert "C4, an estimate" in (tmp_path / "out" / "group" / "report.html").read_text("utf-8")


def test_a_site_and_a_period_can_be_given_to_the_group_alone(tmp_path, no_drawings, capsys):
    for seed in range(2):
        save(tmp_path, f"sub-{seed}", seed, pulse=True)
    out = tmp_path / "out"
    outcomes = clean_files(tmp_path / "*.fif", out, overrides=LOOSE_RECIPE, report=False)
    assert run("group", out, "--site", "P3", "--peak", "n45", "0.04", "0.06") == 0
    table = pd.read_csv(out / "group" / "measures.csv").set_index(["recording", "measure"])
    row = table.loc["sub-1", "N45 local mean (µV)"]
    assert (row.site, row.channels.split()[0]) == ("P3", "P3")
    expected = cleaned(outcomes)[1].pick(row.channels.split()).crop(0.04, 0.06).data.mean()
    assert row.value == pytest.approx(1e6 * expected, rel=1e-4)
    assert not capsys.readouterr().err.count("warning")
    assert run("group", out, "--site", "right M1", "--peak", "N15", "0.004", "0.02") == 0
    said = capsys.readouterr().err
    assert "sub-0, sub-1 lies on the other side" in said
    assert "N15, from 4 to 20 ms, reaches into the times that are interpolated" in said


@pytest.mark.parametrize(
    ("sessions", "expected"),
    [
        (["20260301", "20260301", "20260309"], ["TMS"]),
        (["drug", "drug", "none"], ["ses-drug: TMS"]),
    ],
)
def test_sessions_are_conditions_unless_they_are_dates(sessions, expected, tmp_path, no_drawings):
    for seed, session in enumerate(sessions):
        save(tmp_path, f"sub-{seed}_ses-{session}", seed)
    clean_files(tmp_path / "*.fif", tmp_path / "out", **QUICKLY)
    assert list(read_group(tmp_path / "out")) == expected


def test_the_report_names_who_is_unlike_and_a_new_group_replaces_the_old(tmp_path, capsys):
    name, out = "<b>$x$/ä中", tmp_path / "out"
    for seed in range(5):
        evoked = simulated(12, artifacts=(), ongoing=2e-6, n_channels=19, seed=seed)[0].average()
        evoked.comment = name.replace("中", "&#020013;")
        evoked.data *= -1 if seed == 3 else 1
        evoked.save(tmp_path / f"s{seed}-ave.fif")
    outcomes = clean_files(tmp_path / "*.fif", out, **QUICKLY)
    is_unlike = ["its response is unlike the others'" in one.concerns for one in outcomes]
    assert is_unlike == [False, False, False, True, False]
    # Its report cannot know of the others, so this is no part of its verdict.
    assert outcomes[3].reasons == outcomes[3].concerns[:-1]
    assert "unlike the others" in read_table(out / "summary.csv")[0]["Note"]
    page = (out / "group" / "report.html").read_text("utf-8")
    assert "<b>$x" not in page
    assert "Each file counts as one subject" in page
    assert page.count("data:image/png") >= 1
    assert read_group(out)[name].unlike == ["s3"]
    (out / "group" / "mine-ave.fif").write_text("mine")
    clean_files(tmp_path / "s0-ave.fif", out, **QUICKLY)
    assert sorted(path.name for path in (out / "group").iterdir()) == [
        "measures.csv",
        "methods.txt",
        "mine-ave.fif",
        "study.json",
    ]


@pytest.mark.usefixtures("no_assessment")
def test_subjects_with_settings_of_their_own_are_gathered(tmp_path, no_drawings, capsys):
    root, out = tmp_path / "bids", tmp_path / "out"
    for seed, bad in enumerate(["O1", "O2", "T8"]):
        path = write_bids(small_recording(seed=seed), root, f"0{seed}", description="raw")
        assert run("clean", root, "--out", out, "--subject", seed, "--bads", bad) == 0
    assert read_group(out) == {}
    assert run("group", out, "--roi", "cz", "Pz") == 0
    assert "differ in these settings: bads" in capsys.readouterr().out
    (response,) = read_group(out).values()
    assert (response.subjects, response.local) == (["00", "01", "02"], ["Cz", "Pz"])
    small_recording(seed=9).export(path, overwrite=True, verbose="error")
    assert run("group", out) == 1
    assert "out of date (changed: sub-02" in capsys.readouterr().err
    assert next(iter(read_group(out).values())).subjects == ["00", "01"]
    assert "having failed: sub-02" in (out / "group" / "report.html").read_text("utf-8")
    assert run("group", out, "--subject", "00", "01") == 0
    next(out.glob("sub-00/eeg/*ave.fif")).write_bytes(b"")
    with pytest.raises(ValueError, match="has changed since the group was made"):
        read_group(out)


@pytest.mark.usefixtures("no_assessment")
def test_files_that_shared_a_filter_are_gathered(files, tmp_path, no_drawings):
    clean_files(files, tmp_path / "out", together=True, progress=False)
    gathered = gather_results(tmp_path / "out")
    assert [(one.path, one.status) for one in gathered] == [(path, "skipped") for path in files]


def test_the_rest_of_a_name_tells_conditions_apart(tmp_path, no_drawings):
    for seed, name in enumerate(["sub-1_left", "sub-1_right", "sub-2_left", "sub-2_right"]):
        save(tmp_path, name, seed)
    clean_files(tmp_path / "*.fif", tmp_path / "out", **QUICKLY)
    assert list(read_group(tmp_path / "out")) == ["task-left: TMS", "task-right: TMS"]


@pytest.mark.usefixtures("no_assessment")
def test_a_run_that_is_refused_leaves_the_group_alone(files, tmp_path, no_drawings):
    clean_files(files, tmp_path, progress=False)
    before = contents(tmp_path / "group")
    assert run("clean", *files, "--out", tmp_path, "--bads", "Cz") == 1
    assert contents(tmp_path / "group") == before


@pytest.mark.usefixtures("no_assessment")
def test_a_recording_with_two_sets_of_results_is_not_counted_twice(files, tmp_path, no_drawings):
    for chosen in (files[:1], files):
        clean_files(chosen, tmp_path / "out", progress=False)
    with pytest.raises(ValueError, match="anna_tep_parameters.json and tep_parameters.json"):
        gather_results(tmp_path / "out")
