"""A study from its table: labels, sites, and corrections that last."""

import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import (
    DATA,
    LOOSE_RECIPE,
    contents,
    edit_row,
    error,
    mirrored,
    read_table,
    run,
    simulated,
    small_recording,
    stimulated_at,
    write_bids,
)
from numpy.testing import assert_array_equal

from mne_sound.study import clean_files, gather_results, read_group

pytestmark = pytest.mark.usefixtures("no_drawings")
LOOSELY = ["--no-report", "--set", "sound__tol=0.1", "--set", "decay=passthrough"]
PATTERN = "{subject}/{session}_{site}-epo.fif"


def clean(files="study.csv", out="out", **options):
    options = {"overrides": LOOSE_RECIPE, "report": False, "progress": False} | options
    return {one.name: one for one in clean_files(files, out, **options)}


def cleaned_again(outcomes):
    assert "failed" not in {one.status for one in outcomes.values()}
    return [name for name, one in outcomes.items() if one.status == "cleaned"]


def subjects(out="out"):
    return {name: one.subjects for name, one in read_group(out).items()}


def average(outcome):
    return mne.read_evokeds(outcome.files["average"])[0]


def measures():
    return pd.read_csv("out/group/measures.csv", dtype={"subject": str})


def test_a_table_and_its_pattern_pool_subjects_and_nothing_else(lab):
    with pytest.warns(RuntimeWarning, match="Nothing is pooled.*subject./.session._.site.-epo"):
        clean("S*/*.fif")
    assert not list(Path("out/group").glob("*.fif"))
    expected = {f"ses-{name}_site-M1: TMS": ["S01", "S02"] for name in ("post", "pre")}
    outcomes = clean("S*/*.fif", pattern=PATTERN)
    assert outcomes["S01_pre_M1"].message == 'site was empty, and is "M1"'
    gather_results("out")
    assert subjects() == expected
    assert cleaned_again(clean()) == []
    assert subjects() == expected
    mean = mne.grand_average([average(outcomes[f"S0{number}_pre_M1"]) for number in (1, 2)])
    assert error(read_group("out")["ses-pre_site-M1: TMS"].average.data, mean.data) < 1e-5


def test_an_edit_cleans_that_recording_alone_and_each_decision_holds(lab):
    first = clean()["S01_pre_M1"]
    assert first.record["trials_dropped"] == [5]
    assert first.record["dropped_because"]["5"].startswith("much noisier")
    edit_row(lab, "S01/pre_M1", bads="p4", drop="2", keep_trials="5")
    outcomes = clean()
    assert cleaned_again(outcomes) == ["S01_pre_M1"]
    assert list(subjects().values()) == [["S01", "S02"]] * 2
    corrected = outcomes["S01_pre_M1"]
    assert mne.read_epochs(corrected.files["epochs"]).selection.tolist() == [0, 1, *range(3, 12)]
    assert corrected.record["bad_channels"] == ["P4"]
    assert corrected.record["by_hand"] == {"bads": ["P4"], "drop": [2], "keep_trials": [5]}
    assert cleaned_again(clean()) == []
    before = average(corrected).data
    # What is dropped or bad has no part in the result.
    epochs = mne.read_epochs("S01/pre_M1-epo.fif")
    epochs.get_data(copy=False)[2] *= -50
    epochs.get_data(copy=False)[:, epochs.ch_names.index("P4")] *= 3
    epochs.save("S01/pre_M1-epo.fif", overwrite=True)
    assert error(average(clean()["S01_pre_M1"]).data, before) < 1e-5
    edit_row(lab, "S01/pre_M1", bads="", drop="", keep_trials="")
    assert clean()["S01_pre_M1"].record["by_hand"] == {}


@pytest.mark.usefixtures("rough_fits")
def test_the_report_and_the_methods_give_the_decisions(lab):
    edit_row(lab, "S01/pre_M1", bads="P4 O1", drop="2")
    (outcome,) = clean(report=True, subject="S01", session="pre").values()
    assert (
        "By hand, 2 channels were marked as bad (P4, O1) and 1 trial was dropped"
        in outcome.record["assessment"]["conditions"][0]["methods"]
    )
    page = outcome.files["report"].read_text(encoding="utf-8")
    assert "<td>2</td><td>left out for a mark by hand" in page
    assert "<td>5</td><td>much noisier than the other trials" in page


def test_a_channel_is_kept_against_the_file_and_the_search_but_not_if_flat(lab):
    epochs = mne.read_epochs("S01/pre_M1-epo.fif")
    epochs.info["bads"], data = ["O1"], epochs.get_data(copy=False)
    data[:, epochs.ch_names.index("T8")] += np.random.default_rng(0).normal(
        0, 5e-5, data[:, 0].shape
    )
    data[:, [epochs.ch_names.index(name) for name in ("Fz", "Pz")]] = 0
    epochs.save("S01/pre_M1-epo.fif", overwrite=True)
    options = {"overrides": LOOSE_RECIPE | {"bad_channels__threshold": 5}, "subject": "S01"}
    assert clean(**options)["S01_pre_M1"].record["bad_channels"] == ["Fz", "O1", "Pz", "T8"]
    edit_row(lab, "S01/pre_M1", keep_channels="o1 T8 Fz")
    outcome = clean(**options)["S01_pre_M1"]
    assert outcome.record["bad_channels"] == ["Fz", "Pz"]
    assert outcome.record["by_hand"] == {"keep_channels": ["O1", "T8"]}
    assert any("keep_channels cannot keep Fz" in text for text in outcome.concerns)


def test_labels_notes_and_exclusions_reach_the_group_with_no_cleaning(lab):
    clean()
    before = {name: content for name, content in contents(Path("out")).items() if name[0] == "S"}
    edit_row(lab, "S02/post_M1", exclude="fell asleep")
    edit_row(lab, "S02/pre_M1", note="coil slipped", age="45", value="x")
    for name in ("S01/pre_M1", "S02/pre_M1"):
        edit_row(lab, name, group="patients", condition="active")
    for call in (
        ["group", "out"],
        ["group", lab, "--out", "out"],
        ["clean", lab, "--out", "out", *LOOSELY],
    ):
        assert run(*call) == 0
        assert subjects() == {"group-patients_ses-pre_site-M1: active": ["S01", "S02"]}
    assert list(measures())[-8:] == [
        "low",
        "high",
        "reliable",
        "verdict",
        "site",
        "group",
        "age",
        "value (study table)",
    ]
    assert set(measures().query("subject == 'S02'").age) == {45}
    rows = {row["Recording"]: row for row in read_table(Path("out/summary.csv"))}
    assert rows["S02_post_M1"]["Note"] == "Excluded: fell asleep"
    assert (rows["S02_pre_M1"]["Note"], rows["S02_pre_M1"]["session"]) == ("coil slipped", "pre")
    assert before.items() <= contents(Path("out")).items()
    edit_row(lab, "S01/pre_M1", subject="Anna")
    assert cleaned_again(clean()) == []


def test_the_group_refuses_results_that_lack_a_decision_and_a_table_that_is_gone(lab):
    clean()
    edit_row(lab, "S01/pre_M1", bads="P4")
    (stale,) = [one for one in gather_results("out") if one.status == "failed"]
    assert "Line 3 of" in stale.message
    assert 'out of date (bads was empty, and is ["P4"])' in stale.message
    lab.rename("moved.csv")
    with pytest.raises(FileNotFoundError, match="--table"):
        gather_results("out")
    assert len(gather_results("out", table="moved.csv")) == 4


def test_a_wrong_cell_fails_its_row_alone_and_keeps_its_results(lab):
    clean()
    edit_row(lab, "S01/pre_M1", drop="12")
    edit_row(lab, "S02/pre_M1", bads="Q9")
    outcomes = clean()
    assert [one.status for one in outcomes.values()] == ["skipped", "failed"] * 2
    assert "Line 3 of study.csv: drop names no trial with 12" in outcomes["S01_pre_M1"].message
    assert Path("out/S01_pre_M1_clean-ave.fif").exists()


@pytest.mark.parametrize("study", [["study.csv"], ["S*/*.fif", "--pattern", PATTERN]])
def test_a_correction_on_the_command_line_lasts_too(study, lab, capsys):
    options = ["--out", "out", *LOOSELY]
    assert run("clean", *study, *options) == 0
    assert run("clean", "S02/pre_M1-epo.fif", *options, "--bads", "P4", "--overwrite") == 0
    assert run("clean", *study, *options) == 0
    assert 'namely bads=["P4"], which it keeps' in capsys.readouterr().out
    assert json.loads(Path("out/S02_pre_M1_parameters.json").read_text())["record"]["by_hand"]
    assert list(subjects().values()) == [["S01", "S02"]] * 2


def test_the_commands_options_and_a_rows_cells_each_last_by_themselves(lab):
    def bads(**options):
        record = clean(subject="S01", session="pre", **options)["S01_pre_M1"].record
        assert [one.status for one in gather_results("out", subject="S01")] == ["skipped"] * 2
        return record["bad_channels"]

    assert bads(bads=["T7", "O1"], site="C3") == ["O1", "T7"]
    edit_row(lab, "S01/pre_M1", bads="P4 T7")
    assert bads(site="C3") == ["O1", "P4", "T7"]
    edit_row(lab, "S01/pre_M1", site="")
    gather_results("out")
    assert set(measures().site) == {"C3"}
    edit_row(lab, "S01/pre_M1", bads="")
    assert bads(site="C3") == ["O1", "T7"]


def test_a_decision_can_be_taken_back_after_the_groups_file_has_repeated_it(lab):
    edit_row(lab, "S01/pre_M1", drop="3")
    clean(subject="S01", session="pre")
    assert run("clean", "--config", "out/group/study.json", "--out", "out", "--overwrite") == 0
    edit_row(lab, "S01/pre_M1", drop="")
    assert clean(subject="S01", session="pre")["S01_pre_M1"].record["by_hand"] == {}


def test_results_are_of_the_rows_file_when_subjects_are_swapped(lab):
    first = {name: average(one).data for name, one in clean().items()}
    edit_row(lab, "S01/post_M1", subject="S02")
    edit_row(lab, "S02/post_M1", subject="S01")
    assert [one.status for one in gather_results("out")] == ["failed", "skipped"] * 2
    outcomes = clean()
    assert sorted(cleaned_again(outcomes)) == ["S01_post_M1", "S02_post_M1"]
    assert_array_equal(average(outcomes["S01_post_M1"]).data, first["S02_post_M1"])


def test_a_copy_of_a_study_has_its_own_table_and_needs_no_original(lab, tmp_path_factory):
    clean(across_sessions=True)
    copy = shutil.copytree(".", tmp_path_factory.mktemp("copy") / "lab")
    shutil.rmtree("S01")
    for name in ("S02/pre_M1", "S01/pre_M1", "S01/post_M1", "S02/post_M1"):
        edit_row(copy / lab, name, group="all")
    assert {one.status for one in gather_results(copy / "out")} == {"skipped"}
    assert all(name.startswith("group-all") for name in subjects(copy / "out"))
    # Its trials have shaped the filter of the other session.
    edit_row(copy / lab, "S02/post_M1", exclude="noisy")
    failed = [one.name for one in gather_results(copy / "out") if one.status == "failed"]
    assert failed == ["S02_pre_M1"]


def test_the_group_warns_of_what_a_column_of_ones_own_does_not_keep_apart(lab):
    said = "pooled as runs: S01_post_M1 and S01_pre_M1, S02_.* differ in when, which is no factor"
    with pytest.warns(RuntimeWarning, match=said):
        clean("S*/*.fif", pattern="{subject}/{when}_{site}-epo.fif")
    with pytest.warns(RuntimeWarning, match=said):
        gather_results("out")
    assert "pooled as runs" in Path("out/summary.html").read_text(encoding="utf-8")


def test_a_patterns_sites_stay_apart_whatever_site_the_group_is_given(lab):
    clean("S*/*.fif", pattern="{subject}/{site}_M1-epo.fif")
    for site in ("C3", None):
        gather_results("out", site=site)
        assert set(subjects()) == {"site-pre: TMS", "site-post: TMS"}
    with pytest.warns(RuntimeWarning, match="sites post, pre are all measured at C3"):
        gather_results("out", roi=["C3"])


def test_folders_of_sessions_are_not_pooled_as_subjects_under_one_filter_each(lab):
    for path in Path().glob("S*/*.fif"):
        folder = path.parent / path.name.partition("_")[0]
        folder.mkdir()
        for name in "ab":
            shutil.copy(path, folder / f"{name}-epo.fif")
    with pytest.warns(RuntimeWarning, match="folders are not one subject each.*subject./.session"):
        clean("S*/*/*.fif", together=True)
    assert not list(Path("out/group").glob("*.fif"))


def test_another_sham_cleans_the_session_again(lab):
    for conditions in (("real", "sham"), ("sham", "real")):
        for name, condition in zip(("S01/pre_M1", "S01/post_M1"), conditions):
            edit_row(lab, name, session="", condition=condition)
        outcomes = clean(sham="sham", subject="S01")
        assert len(cleaned_again(outcomes)) == 2
        assert bool(outcomes["S01_pre_M1"].record["sham_removal"]) == (conditions[0] == "real")


def test_the_rows_of_one_file_count_no_trial_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = ["file,event,site"]
    for seed in range(2):
        epochs = simulated(24, n_channels=19, artifacts=("pulse",), seed=seed)[0]
        epochs.events[:, 2], epochs.event_id = [1, 2, 3] * 8, {"A/S 1": 1, "high": 2, "sham": 3}
        epochs.save(f"sub-{seed}-epo.fif")
        rows += [f"sub-{seed}-epo.fif,{event},C3" for event in ("S 1", "high")]
    Path("study.csv").write_text("\n".join(rows))
    options = {"overrides": LOOSE_RECIPE | {"bad_epochs": "passthrough"}, "sham": "sham"}
    clean(**options)
    gather_results("out")
    assert read_group("out")["site-C3: sham"].n_trials == [8, 8]
    Path("study.csv").write_text("\n".join([*rows, "sub-0-epo.fif,A/S 1,C3"]))
    with pytest.raises(ValueError, match="both of the same trials.*Remove one row"):
        clean(**options)


def test_the_group_warns_where_estimated_sites_lie_apart_on_one_side(tmp_path):
    for seed, electrode in enumerate(["F3", "P3"]):
        stimulated_at(electrode, seed).save(tmp_path / f"sub-{seed}-epo.fif")
    with pytest.warns(RuntimeWarning, match="different sites: sub-0 at A?F.* and sub-1 at PO?"):
        clean(tmp_path / "*.fif", tmp_path / "out")


def test_the_groups_file_repeats_each_recording_with_its_own_decisions(lab):
    edit_row(lab, "S01/pre_M1", bads="P4", drop="1")
    edit_row(lab, "S02/post_M1", exclude="yes")
    first = clean()
    assert run("group", "out") == 0
    lab.unlink()
    assert run("clean", "--config", "out/group/study.json", "--out", "again") == 0
    assert subjects("again") == subjects()
    for name in ("S01_pre_M1", "S02_pre_M1"):
        again = mne.read_evokeds(f"again/{name}_clean-ave.fif")[0]
        assert_array_equal(again.data, average(first[name]).data)


def test_one_filter_across_sessions_takes_each_rows_trials(lab):
    edit_row(lab, "S01/pre_M1", keep_trials="5")
    outcomes = clean(across_sessions=True, subject="S01", session="pre")
    assert {name: one.record["trials_dropped"] for name, one in outcomes.items()} == {
        "S01_post_M1": [5],
        "S01_pre_M1": [],
    }
    edit_row(lab, "S01/post_M1", exclude="noisy")
    alone = clean(across_sessions=True, subject="S01")["S01_pre_M1"]
    assert (alone.status, alone.record["cleaned_together"]) == ("cleaned", ["S01_pre_M1"])


@pytest.mark.parametrize("by_rows", [True, False])
def test_the_sites_of_one_file_are_never_pooled(by_rows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = ["file,subject,event,site"]
    for seed in range(2):
        epochs = simulated(24, n_channels=19, artifacts=("pulse",), seed=seed)[0]
        epochs.get_data(copy=False)[2::3] = mirrored(epochs[2::3]).get_data()
        epochs.events[:, 2], epochs.event_id = [1, 2, 3] * 8, {"low": 1, "high": 2, "S 3": 3}
        epochs.save(f"sub-{seed}-epo.fif")
        rows += [f"sub-{seed}-epo.fif,{seed},{one}" for one in ("low high,C3", "S 3,right M1")]
    Path("study.csv").write_text("\n".join(rows))
    sites = ["--site", "low=C3", "--site", "high=C3", "--site", "S 3=right M1"]
    assert (
        run("clean", *(["study.csv"] if by_rows else ["*.fif", *sites]), "--out", "out", *LOOSELY)
        == 0
    )
    assert run("group", "out") == 0
    assert {name: one.local[0] for name, one in read_group("out").items()} == {
        "site-C3: low": "C3",
        "site-C3: high": "C3",
        "site-right M1: S 3": "C4",
    }


def test_a_site_opposite_the_artifact_needs_a_look(lab, capsys):
    edit_row(lab, "S01/pre_M1", site="right M1")
    for command in (["info"], ["clean", "--out", "out", *LOOSELY]):
        assert run(*command, lab, "--subject", "S01") == 0
        assert capsys.readouterr().err.count("other side from the stated site right M1") == 1
    row = read_table(Path("out/summary.csv"))
    assert ["other side" in one["Needs a look because"] for one in row].count(True) == 1


def test_a_comparison_keeps_sessions_and_sites_apart(lab):
    edit_row(lab, "S02/post_M1", exclude="yes")
    assert run("compare", lab, "--out", "out", "--no-assess", "--vary", "sound__tol=0.1") == 0
    table = pd.read_csv("out/comparison_measures.csv")
    assert list(table)[-2:] == ["session", "site"]
    assert set(table.subject) == {"S01_pre_M1", "S01_post_M1", "S02_pre_M1"}
    assert set(pd.read_csv("out/comparison_tests.csv").session) == {"pre"}


def test_a_table_of_a_bids_root_reads_its_sidecars_and_writes_a_derivative(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw = small_recording()
    raw.info["bads"] = ["O1"]
    write_bids(raw, Path("bids"), "01")
    (by_root,) = clean("bids", site="C3").values()
    assert run("init", "bids", "--site", "C3") == 0
    (by_table,) = clean().values()
    assert (by_table.status, by_table.files) == ("skipped", by_root.files)
    assert by_table.record["bad_channels"] == ["O1"]


def test_released_results_take_labels_and_a_site_from_a_table_and_stay_as_they_are(tmp_path):
    study = shutil.copytree(DATA / "study-0.1.0", tmp_path.resolve() / "study")
    for path in study.rglob("*.json"):
        path.write_text(path.read_text("utf-8").replace("STUDY", study.as_posix()), "utf-8")
    out, table = study / "results", study / "study.csv"
    assert run("clean", "--config", out / "group" / "study.json", "--out", tmp_path / "again") == 0
    assert len(list((tmp_path / "again").glob("*_clean-ave.fif"))) == 3
    before = {name: one for name, one in contents(out).items() if name.startswith("sub-")}
    table.write_text("file,session,site\nsub-01-ave.fif,pre,C4\nsub-02-ave.fif,pre,C4\n")
    for call in (["group", out, "--table", table], ["clean", table, "--out", out, "--no-report"]):
        assert run(*call) == 0
        assert read_group(out)["ses-pre_site-C4: TMS"].local[0] == "C4"
    assert before.items() <= contents(out).items()
