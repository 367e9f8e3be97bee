"""The clean and compare commands on single files."""

import csv
import json
import runpy
import tracemalloc

import mne
import numpy as np
import pytest
from helpers import as_raw, error, run, simulated, small_recording

from mne_sound import SOUND, SSPSIR, set_positions
from mne_sound.pipelines import make_tms_pipeline
from mne_sound.preprocessing import find_pulses

pytestmark = pytest.mark.usefixtures("no_drawings")


def saved(raw, folder, name="a_raw.fif"):
    if name.endswith(".fif"):
        raw.save(folder / name)
    else:
        raw.export(folder / name, verbose="error")
    return folder / name


def average(folder, stem="a"):
    return mne.read_evokeds(folder / f"{stem}_clean-ave.fif")[0]


@pytest.fixture(scope="module")
def average_of_the_recipe():
    raw = small_recording()
    set_positions(raw)
    epochs = mne.Epochs(raw, find_pulses(raw), None, -0.5, 0.6, None)
    return make_tms_pipeline().fit_transform(epochs).average()


@pytest.mark.parametrize("name", ["a_raw.fif", "a.vhdr", "a.set", "a.edf"])
def test_a_raw_file_needs_nothing_else(name, average_of_the_recipe, tmp_path, capsys):
    path = saved(small_recording().rename_channels(str.upper), tmp_path, name)
    out = tmp_path / "résultats 1"
    assert run("clean", path, "--out", out, "--tmin", -0.5, "--tmax", 0.6) == 0
    assert "standard 10-05" in capsys.readouterr().out
    assert sorted(path.name for path in out.iterdir()) == [
        "a_clean-ave.fif",
        "a_clean-epo.fif",
        "a_measures.csv",
        "a_parameters.json",
        "a_removed-ave.fif.gz",
        "a_report.html",
        "a_uncertainty-ave.fif.gz",
    ]
    assert error(average(out).data, average_of_the_recipe.data) < (0.1 if name == "a.edf" else 1e-3)


def test_epochs_get_sound_and_sspsir(epochs, tmp_path):
    epochs.save(tmp_path / "a-epo.fif", fmt="double")
    assert run("clean", tmp_path / "a-epo.fif", "--out", tmp_path) == 0
    expected = SSPSIR().fit_transform(SOUND(prior="learned").fit_transform(epochs))
    assert (
        error(mne.read_epochs(tmp_path / "a_clean-epo.fif").get_data(), expected.get_data()) < 1e-4
    )
    rows = {
        row["measure"]: row
        for row in csv.DictReader((tmp_path / "a_measures.csv").read_text("utf-8-sig").splitlines())
    }
    assert float(rows["GMFP late (µV)"]["value"]) == pytest.approx(
        1e6 * expected.average().data[:, 350:451].std(axis=0).mean(), rel=1e-4
    )


def test_a_forward_and_a_montage_are_used(epochs, forward, tmp_path):
    forward.save(tmp_path / "a-fwd.fif")
    raw = as_raw(simulated(artifacts=("channel_noise",))[0])
    path = saved(raw.copy().set_montage(None), tmp_path)
    for options, expected in (
        (["--forward", tmp_path / "a-fwd.fif"], SOUND(forward, prior="learned").fit_transform(raw)),
        (
            ["--montage", "EasyCap-M1"],
            SOUND(prior="learned").fit_transform(raw.copy().set_montage("easycap-M1")),
        ),
    ):
        assert run("clean", path, "--continuous", "--out", tmp_path, "--overwrite", *options) == 0
        assert (
            error(mne.io.read_raw_fif(tmp_path / "a_clean_raw.fif").get_data(), expected.get_data())
            < 1e-3
        )


@pytest.mark.parametrize("options", [[], ["--reference", "FCz"]])
def test_continuous_keeps_one_copy_of_the_recording(options, tmp_path):
    raw = small_recording(12, interval=20.0, artifacts=("pulse", "channel_noise"))
    path, size = saved(raw.crop(3), tmp_path), 8 * raw.n_times * len(raw.ch_names)
    tracemalloc.start()
    status = run("clean", path, "--continuous", "--out", tmp_path, *options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert status == 0
    assert peak < 1.7 * size
    cleaned = mne.io.read_raw_fif(tmp_path / "a_clean_raw.fif")
    assert np.array_equal(*(mne.events_from_annotations(one)[0] for one in (cleaned, raw)))
    assert set(cleaned.annotations.description) == {"TMS"}


@pytest.mark.usefixtures("no_assessment")
def test_the_parameters_file_repeats_the_run(tmp_path):
    path, options = (
        saved(small_recording(), tmp_path),
        [
            "--bads",
            "t3,fz",
            "--line-freq",
            50,
            "--tmin",
            -0.4,
            "--set",
            "muscle__n_components=2",
            "--set",
            "blinks=passthrough",
        ],
    )
    assert run("clean", path, "--out", tmp_path / "1", *options) == 0
    record = json.loads((tmp_path / "1" / "a_parameters.json").read_text())["record"]
    assert (record["bad_channels"], record["dimensions_removed"], record["versions"]["mne"]) == (
        ["Fz", "T7"],
        4,
        mne.__version__,
    )
    assert (
        run("clean", "--config", tmp_path / "1" / "a_parameters.json", "--out", tmp_path / "2") == 0
    )
    assert np.array_equal(average(tmp_path / "1").data, average(tmp_path / "2").data)


@pytest.mark.usefixtures("no_assessment")
def test_ambiguous_events_are_listed_and_can_be_chosen(tmp_path, capsys):
    raw = small_recording(6)
    raw.set_annotations(
        mne.Annotations([*raw.annotations.onset, 0.3], 0, ["=left", "right"] * 3 + ["start"])
    )
    path = saved(raw, tmp_path)
    assert run("clean", path, "--out", tmp_path / "out") == 1
    assert "--event from: '=left' (3), 'right' (3)" in capsys.readouterr().err
    assert run("clean", path, "--out", tmp_path, "--event", "=left", "--event", "RIGHT") == 0
    assert [(one.comment, one.nave) for one in mne.read_evokeds(tmp_path / "a_clean-ave.fif")] == [
        ("=left", 3),
        ("right", 3),
    ]
    assert (
        mne.read_epochs(tmp_path / "a_clean-epo.fif").events[:, 0].tolist()
        == find_pulses(raw)[:, 0].tolist()
    )
    assert "a,'=left,3," in (tmp_path / "a_measures.csv").read_text()


@pytest.mark.usefixtures("no_assessment")
def test_both_pulses_of_a_pair_are_removed(tmp_path):
    raw, alone = small_recording(), small_recording(artifacts=("pulse",), ongoing=0, tep=0)
    raw[:, :] = raw.get_data() + 0.7 * np.roll(alone.get_data(), -200, axis=1)
    assert run("clean", saved(raw, tmp_path), "--out", tmp_path) == 0
    assert average(tmp_path).nave == 5
    assert np.abs(average(tmp_path).get_data(tmin=-0.15, tmax=0.05)).max() < 40e-6


def test_run_as_a_module_it_exits_with_the_status(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["mne_sound", "info", str(tmp_path / "missing.vhdr")])
    with pytest.raises(SystemExit) as stop:
        runpy.run_module("mne_sound", run_name="__main__")
    assert stop.value.code == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.vhdr"], "does not exist"),
        (["junk.edf"], "cannot read"),
        (["junk.fif"], "cannot read"),
        (["a_raw.fif", "--montage", "nowhere"], "neither a file nor built in"),
        (["a_raw.fif", "--montage", "GSN-HydroCel-32"], "have a position"),
        (["a_raw.fif", "--forward", "junk.fif"], "not a forward model"),
        (["a_raw.fif", "--event", "S1"], "choices for --event are: 'TMS' (5)"),
        (["a_raw.fif", "--bads", "Q9"], "missing from the recording: Q9"),
        (["a_raw.fif", "--tmin", "-500"], "in seconds"),
        (["a_raw.fif", "--tmax", "2"], "contain other pulses"),
        (["a_raw.fif", "--pipeline", "best"], "'default', 'mutanen'"),
        (["a_raw.fif", "--set", "muscle__count=2"], "muscle__n_components"),
        (["a_raw.fif", "--continuous", "--event", "TMS"], "no effect"),
        (["a_raw.fif", "--config", "junk.edf"], "not valid JSON"),
        (["a_raw.fif", "--jobs", "many"], "invalid int"),
        (["a_raw.fif", "--out", "junk.edf"], "is a file"),
        ([], "no file to clean"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(
    arguments, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    saved(small_recording(), tmp_path)
    for name in ("junk.edf", "junk.fif"):
        (tmp_path / name).write_text("junk")
    assert run("clean", "--out", "out", *arguments) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("no_assessment")
def test_results_are_neither_overwritten_nor_half_written(epochs, tmp_path, monkeypatch, capsys):
    epochs.save(tmp_path / "a-epo.fif")
    out = tmp_path / "out"
    out.mkdir()
    (out / "a_report.html").write_text("mine")
    assert run("clean", tmp_path / "a-epo.fif", "--out", out) == 1
    assert "--overwrite" in capsys.readouterr().err

    def fill_the_disk(*args, **kwargs):
        raise OSError("No space left on device")

    monkeypatch.setattr(mne.Report, "save", fill_the_disk)
    assert run("clean", tmp_path / "a-epo.fif", "--out", out, "--overwrite") == 1
    assert [(path.name, path.read_text()) for path in out.iterdir()] == [("a_report.html", "mine")]


@pytest.mark.usefixtures("rough_ica")
def test_compare_writes_a_row_for_each_pipeline_and_subject(tmp_path):
    paths = [saved(small_recording(seed=seed), tmp_path, f"s{seed}_raw.fif") for seed in range(2)]
    assert run("compare", *paths, "--pipelines", "default", "mutanen", "--out", tmp_path) == 0
    rows = list(
        csv.DictReader((tmp_path / "comparison_measures.csv").read_text("utf-8-sig").splitlines())
    )
    assert [(row["pipeline"], row["subject"]) for row in rows] == [
        ("default", "s0"),
        ("default", "s1"),
        ("mutanen", "s0"),
        ("mutanen", "s1"),
    ]
    assert "Wilcoxon" in (tmp_path / "comparison_report.html").read_text()
    assert run("compare", *paths, "--out", tmp_path) == 1
