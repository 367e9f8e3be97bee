"""One filter for a session, and the sham."""

from functools import partial

import mne
import numpy as np
import pytest
from helpers import (
    LOOSE_RECIPE,
    at_rest,
    error,
    mirrored,
    read_table,
    run,
    simulated,
    small_recording,
    write_bids,
)

from mne_sound import SOUND, SSPSIR, ShamCleaner
from mne_sound._steps.sites import group_conditions
from mne_sound.simulation import relative_error, simulate_tms_raw
from mne_sound.study import Settings, clean_files
from mne_sound.study.inputs.jobs import plan_jobs
from mne_sound.study.inputs.members import plan_study

pytestmark = pytest.mark.usefixtures("no_drawings")


def average(outcome, kind="average"):
    return mne.read_evokeds(outcome.files[kind])[0]


def test_together_is_one_filter_and_an_average_for_each(files, tmp_path):
    epochs = [mne.read_epochs(path) for path in files]
    epochs[1].info["bads"] = ["O1"]
    epochs[1].save(files[1], overwrite=True)
    outcomes = clean_files(files, tmp_path / "out", together=True, progress=False)
    expected = SSPSIR(combine="union").fit_transform(SOUND(prior="learned").fit_transform(epochs))
    for outcome, own in zip(outcomes, expected):
        assert error(average(outcome).data, own.average().data) < 1e-5
        assert outcome.record["bad_channels"] == ["O1"]
    # They are one subject's.
    assert not list((tmp_path / "out" / "group").glob("*.fif"))
    assert run("clean", "--config", outcomes[0].files["parameters"], "--out", tmp_path / "2") == 0
    again = mne.read_evokeds(tmp_path / "2" / "anna_tep_clean-ave.fif")[0]
    assert np.array_equal(again.data, average(outcomes[0]).data)


@pytest.fixture(scope="module")
def two_sites(tmp_path_factory):
    """Return a file on the left and one on the right, their truths, and what each gives alone."""
    folder, paths, truths = tmp_path_factory.mktemp("sites"), [], []
    artifacts = ("pulse", "muscle", "discharge", "recharge", "channel_noise")
    for seed, name in enumerate(["left", "right"]):
        pair = simulate_tms_raw(
            20, n_channels=32, sfreq=2000.0, interval=1.5, artifacts=artifacts, seed=seed
        )
        raw, truth = map(mirrored, pair) if seed else pair
        raw.annotations.rename({"TMS": name})
        paths += raw.save(folder / f"sub-1_{name}_raw.fif")
        truths.append(mne.Epochs(truth, tmin=-0.1, tmax=0.3, baseline=(-0.1, -0.01)).average())
    apart = clean_files(paths, folder / "apart", report=False, progress=False)
    return paths, truths, list(map(average, apart))


@pytest.mark.parametrize("in_one_file", [False, True])
@pytest.mark.usefixtures("no_assessment")
def test_two_sites_keep_their_own_decays_and_muscle_artifacts_under_one_filter(
    in_one_file, two_sites, tmp_path
):
    paths, truths, apart = two_sites
    if in_one_file:
        mne.concatenate_raws(list(map(mne.io.read_raw_fif, paths))).save(tmp_path / "both_raw.fif")
        (both,) = clean_files(
            tmp_path / "both_raw.fif", tmp_path, event=["left", "right"], progress=False
        )
        shared = mne.read_evokeds(both.files["average"])
        assert any("different stimulation sites" in note for note in both.record["notes"])
    else:
        shared = map(average, clean_files(paths, tmp_path, together=True, progress=False))
    for truth, *results in zip(truths, apart, shared, strict=True):
        errors = [relative_error(one, truth, window=(0.015, 0.06)) for one in results]
        # The filter lacks the dimensions of both muscle artifacts, which has its price.
        assert errors[1] < 1.5 * errors[0] < 0.8


def test_intensities_at_one_site_are_fitted_as_one():
    epochs = simulated(16)[0]
    epochs.events[8:, 2], epochs.event_id = 2, {"weak": 1, "strong": 2}
    epochs.get_data(copy=False)[8:] *= 3
    weak, strong = (0, "weak"), (0, "strong")
    assert list(group_conditions({0: epochs}, "auto", []).values()) == [[weak, strong]]
    assert list(group_conditions({0: epochs}, "auto", ["weak"]).values()) == [[strong], [weak]]


@pytest.mark.parametrize(
    ("names", "sessions"),
    [
        (["pre/a", "post/a"], [["pre/a", "post/a"]]),
        (["s1/m1", "s1/sham", "s2/m1", "s2/sham"], [["s1/m1", "s1/sham"], ["s2/m1", "s2/sham"]]),
        (["sub-1/m1", "sub-2/m1"], [["sub-1/m1"], ["sub-2/m1"]]),
        (["sub-1_a", "sub-2_a", "sub-1_b"], [["sub-1_a", "sub-1_b"], ["sub-2_a"]]),
    ],
)
def test_names_and_folders_tell_the_sessions(names, sessions, tmp_path):
    paths = [tmp_path / f"{name}.edf" for name in names]
    jobs = plan_jobs(plan_study(paths, tmp_path / "out", Settings(together=True, sham="sham")))
    assert [[one.path for one in job.members] for job in jobs] == [
        [tmp_path / f"{name}.edf" for name in own] for own in sessions
    ]
    assert all(one.is_sham == (one.path.stem == "sham") for job in jobs for one in job.members)


@pytest.mark.usefixtures("no_assessment")
def test_sessions_are_a_subject_and_a_session_and_resume_as_one(tmp_path):
    root, out = tmp_path / "bids", tmp_path / "out"
    for seed, (session, task) in enumerate([("a", "m1"), ("a", "pfc"), ("b", "m1")]):
        write_bids(small_recording(seed=seed), root, "01", task, session=session)
    write_bids(at_rest(), root, "01", "rest", session="a")
    clean = partial(clean_files, root, out, together=True, overrides=LOOSE_RECIPE, progress=False)
    first = clean()
    assert [len(one.record.get("cleaned_together", [])) for one in first] == [2, 2, 0, 1]
    assert {one.status for one in clean()} == {"skipped"}
    first[1].files["epochs"].unlink()
    again = clean()
    assert [one.status for one in again] == ["cleaned", "cleaned", "skipped", "skipped"]
    assert "shares its filter" in again[0].message
    (part, _) = clean(task="m1")
    assert "were cleaned together with sub-01_ses-a_task-pfc" in part.message


def test_unlike_recordings_get_no_common_filter(files, tmp_path):
    mne.read_epochs(files[1]).drop_channels(["O1"]).save(files[1], overwrite=True)
    outcomes = clean_files(files, tmp_path / "out", together=True, progress=False)
    assert all("only one has O1" in one.message for one in outcomes)
    files[1].write_text("junk")
    outcomes = clean_files(files, tmp_path / "out", together=True, progress=False)
    assert all(str(files[1]) in one.message for one in outcomes)


@pytest.fixture(scope="module")
def with_sham():
    """Return a recording with sham events between its pulses, and its direct response."""
    raw, truth = simulate_tms_raw(
        40,
        n_channels=32,
        sfreq=1000.0,
        interval=1.5,
        artifacts={"pulse": 5e-3, "sensory": 3e-5},
        sham=True,
    )
    return raw, mne.Epochs(truth, tmin=-0.1, tmax=0.3, baseline=(-0.1, -0.01))["TMS"].average()


@pytest.mark.usefixtures("no_assessment")
def test_a_sham_event_is_removed_from_a_copy(with_sham, tmp_path):
    raw, direct = with_sham
    raw.save(tmp_path / "a_raw.fif")
    assert (
        run(
            "clean",
            tmp_path / "a_raw.fif",
            "--out",
            tmp_path,
            "--sham",
            "SHAM",
            "--set",
            "sham__reg=0.02",
        )
        == 0
    )
    kept, sham = mne.read_evokeds(tmp_path / "a_clean-ave.fif")
    (removed,) = mne.read_evokeds(tmp_path / "a_shamremoved-ave.fif")
    assert [one.comment for one in (kept, sham, removed)] == ["TMS", "sham", "TMS, sham removed"]
    late = [relative_error(one, direct, window=(0.08, 0.25)) for one in (kept, removed)]
    assert late[1] < 0.5 * late[0]
    epochs = mne.read_epochs(tmp_path / "a_clean-epo.fif")
    expected = ShamCleaner("sham", reg=0.02).fit(epochs).transform(epochs["TMS"]).average()
    assert error(removed.data, expected.data) < 1e-3
    rows = read_table(tmp_path / "a_measures.csv")
    assert len({row["condition"] for row in rows}) == 3
    assert len({row["channels"] for row in rows} - {"all"}) == 1


@pytest.mark.usefixtures("no_assessment")
def test_a_sham_task_serves_its_own_session(with_sham, tmp_path):
    (raw, direct), root = with_sham, tmp_path / "bids"
    real, sham = (raw.annotations[raw.annotations.description == name] for name in ("TMS", "sham"))
    # A run of sham trials alone, which shows no pulses and has the real runs' marker.
    trials = mne.Epochs(raw.copy().set_annotations(sham), tmin=-0.6, tmax=0.599, baseline=None)
    quiet = mne.io.RawArray(np.hstack(trials.get_data()), raw.info)
    quiet.set_annotations(mne.Annotations(0.6 + 1.2 * np.arange(len(trials)), 0, "TMS"))
    write_bids(raw.copy().set_annotations(real), root, "01", "m1")
    write_bids(quiet, root, "01", "auditory")
    write_bids(small_recording(), root, "02", "m1")
    auditory, first, second = clean_files(
        root, tmp_path / "out", task="m1", sham="auditory", tmin=-0.4, tmax=0.5, progress=False
    )
    assert "sham_removed_average" not in auditory.files
    late = [
        relative_error(average(first, kind), direct, window=(0.08, 0.25))
        for kind in ("average", "sham_removed_average")
    ]
    assert late[1] < 0.5 * late[0]
    assert "no trials of the sham 'auditory'" in second.message
    rows = read_table(tmp_path / "out" / "group" / "measures.csv")
    assert len({row["channels"] for row in rows} - {"all"}) == 1


@pytest.mark.parametrize("shares_trigger", [False, True])
def test_a_sham_with_pulses_is_set_apart(shares_trigger, tmp_path):
    raw = small_recording(8)
    onsets = raw.annotations.onset
    notes = mne.Annotations(onsets if shares_trigger else onsets[:5], 0, "TMS")
    notes.append(onsets[5:] - 0.1 * shares_trigger, 0, "sham")
    raw.set_annotations(notes).save(tmp_path / "a_raw.fif")
    for event in ([], ["TMS"]):
        (outcome,) = clean_files(
            tmp_path / "a_raw.fif",
            tmp_path,
            sham="sham",
            event=event,
            assess=not (event or shares_trigger),
            overrides=LOOSE_RECIPE,
            overwrite=True,
            progress=False,
        )
        assert outcome.record["account"]["conditions"] == {"TMS": 5, "sham": 3}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a-epo.fif", ["--sham", "auditory"], "choices for --sham are: 'TMS' (8), 'sham' (8)"),
        ("a-epo.fif", ["--sham", "sham", "--event", "sham"], "only trials of the sham"),
        ("a-epo.fif", ["--sham", "sham", "--set", "sham__size=1"], "sham__length"),
        ("a-ave.fif", ["--sham", "sham"], "needs single trials"),
    ],
)
def test_a_sham_that_cannot_work_is_refused(name, options, message, tmp_path, capsys):
    epochs = simulated(8, sham=True)[0]
    epochs.save(tmp_path / "a-epo.fif")
    mne.write_evokeds(tmp_path / "a-ave.fif", epochs.average(by_event_type=True))
    assert run("clean", tmp_path / name, "--out", tmp_path / "out", *options) == 1
    assert message in capsys.readouterr().err


@pytest.mark.usefixtures("no_assessment")
def test_each_site_has_its_own_sham(tmp_path):
    for side, n_shams in (("left", 4), ("right", 6)):
        for task, n_trials in (("tms", 12), ("sham", n_shams)):
            epochs = simulated(n_trials, artifacts=("pulse",) * (task == "tms"), ongoing=1e-6)[0]
            epochs = mirrored(epochs) if side == "right" else epochs
            epochs.save(tmp_path / f"sub-1_task-{task}_acq-{side}-epo.fif")
    outcomes = clean_files(tmp_path / "*.fif", tmp_path / "out", sham="sham", progress=False)
    assert [one.record["local_channels"][0] for one in outcomes] == ["C3", "C4", "C3", "C4"]
    for outcome, n_shams in zip(outcomes[2:], (4, 6)):
        assert any(f"of {n_shams} sham trials" in note for note in outcome.record["notes"])
    rows = read_table(tmp_path / "out" / "group" / "measures.csv")
    local = {(row["acq"], row["channels"][:2]) for row in rows if row["channels"] != "all"}
    assert local == {("left", "C3"), ("right", "C4")}


def test_a_sham_event_of_one_recording_serves_its_session(tmp_path):
    simulated(8, sham=True)[0].save(tmp_path / "a-epo.fif")
    simulated(8)[0].save(tmp_path / "b-epo.fif")
    outcomes = clean_files(tmp_path / "*.fif", tmp_path, sham="sham", together=True, progress=False)
    assert all("sham_removed_average" in one.files for one in outcomes)


@pytest.mark.usefixtures("no_assessment")
def test_a_sham_that_is_cut_at_an_unknown_marker_is_a_concern(tmp_path):
    small_recording().save(tmp_path / "m1_raw.fif")
    at_rest().set_annotations(mne.Annotations([2, 4, 6], 0, "button")).save(
        tmp_path / "sham_raw.fif"
    )
    sham = clean_files(tmp_path / "*.fif", tmp_path, sham="sham", event="TMS", progress=False)[1]
    assert any("cut at 'button'" in text for text in sham.concerns)


@pytest.mark.usefixtures("no_assessment")
def test_a_sham_that_removes_nothing_is_a_concern(tmp_path):
    for name, size in (("good", 3e-5), ("silent", 0.0)):
        epochs = simulated(30, sham=True, artifacts={"sensory": size})[0]
        epochs.save(tmp_path / f"{name}-epo.fif")
    options = {"sham": "sham", "overrides": {"sham__window": [0, None]}, "progress": False}
    good, silent = clean_files(tmp_path / "*.fif", tmp_path / "out", **options)
    assert not any("sham" in text for text in good.concerns)
    assert any("sham shows no response" in text for text in silent.concerns)
    before, after = (
        average(good, kind).set_eeg_reference().get_data(tmin=0.06)
        for kind in ("average", "sham_removed_average")
    )
    rows = read_table(tmp_path / "out" / "summary.csv")
    shares = {row["Recording"]: float(row["Share removed as sensory"]) for row in rows}
    assert shares == pytest.approx({"good": error(after, before), "silent": 0.0}, abs=0.02)
    page = (tmp_path / "out" / "group" / "report.html").read_text(encoding="utf-8")
    assert "sham is in doubt for silent." in page
    assert not list((tmp_path / "out").glob("silent_shamremoved*"))
    conditions = {row["condition"] for row in read_table(silent.files["measures"])}
    assert conditions == {"TMS", "sham"}


@pytest.mark.usefixtures("no_assessment")
def test_recordings_with_one_sham_have_their_own_shares(tmp_path):
    sensory = {"artifacts": {"sensory": 3e-5}}
    tasks = {"a": sensory, "b": {"artifacts": ()}, "sham": sensory | {"tep": 0}}
    for seed, (task, options) in enumerate(tasks.items()):
        simulated(30, seed=seed, **options)[0].save(tmp_path / f"sub-1_task-{task}-epo.fif")
    outcomes = clean_files(tmp_path / "*.fif", tmp_path / "out", sham="sham", progress=False)[:2]
    shares = [one.record["sham_removal"]["share_removed"] for one in outcomes]
    for outcome, share in zip(outcomes, shares):
        after, before = (
            average(outcome, kind).apply_baseline((None, -0.005))
            for kind in ("sham_removed_average", "average")
        )
        assert share == pytest.approx(relative_error(after, before, window=(0.06, 0.3)), abs=0.03)
    assert shares[0] > shares[1] + 0.1
