"""The assessment in the command, in the results on disk, and in a study's summary."""

import json

import mne
import numpy as np
import pytest
from helpers import laboratory, read_table, run, simulated
from numpy.testing import assert_allclose, assert_array_equal

from mne_sound import assess
from mne_sound.diagnostics import overcorrection
from mne_sound.pipelines import make_tms_pipeline
from mne_sound.recordings import read_trials
from mne_sound.study import clean_files

pytestmark = pytest.mark.usefixtures("no_drawings")


def record_of(folder, stem="a"):
    return json.loads((folder / f"{stem}_parameters.json").read_text("utf-8"))["record"]


@pytest.mark.parametrize("name", ["a_raw.fif", "a-epo.fif"])
def test_the_command_stores_and_prints_what_assess_gives(name, tmp_path, capsys):
    raw = laboratory(8)[0]
    (raw if "raw" in name else read_trials(raw).epochs).save(tmp_path / name)
    assert run("clean", tmp_path / name, "--out", tmp_path) == 0
    expected = assess(make_tms_pipeline(), read_trials(tmp_path / name).epochs)
    assert expected.pipeline["decay"].ch_names_
    (stored,) = mne.read_evokeds(tmp_path / "a_uncertainty-ave.fif.gz")
    assert_allclose(stored.data, expected.uncertainty.data, rtol=1e-4)
    record, printed = record_of(tmp_path)["assessment"], capsys.readouterr().out
    (condition,) = record["conditions"]
    assert condition["reliable_from"] == expected.reliable_from
    assert [one["message"] for one in condition["findings"]] == list(map(str, expected.findings))
    assert expected.findings
    assert all(line in printed for line in (expected.verdict(), *map(str, expected.findings)))
    assert condition["methods"] == expected.describe()
    rows = read_table(tmp_path / "a_measures.csv")
    assert list(rows[0])[-5:] == ["channels", "low", "high", "reliable", "site"]
    for column in ("value", "low", "high"):
        values = [float(row[column] or "nan") for row in rows]
        assert_allclose(values, [row[column] for row in expected.measures()], rtol=1e-4)


def test_without_the_assessment_the_data_are_the_same_and_a_study_can_gain_it(files, tmp_path):
    out = tmp_path / "out"
    before = clean_files(files, out, assess=False, progress=False)
    assert "uncertainty" not in before[0].files
    assert {row["low"] for row in read_table(out / "group" / "measures.csv")} == {""}
    data = mne.read_evokeds(before[0].files["average"])[0].data
    after = clean_files(files, out, progress=False)
    assert (after[0].status, after[0].message) == ("cleaned", "the assessment is new")
    assert_array_equal(mne.read_evokeds(after[0].files["average"])[0].data, data)
    assert list(out.glob("*ave.fif")) != []
    assert all("clean" in path.name for path in out.glob("*ave.fif"))
    assert "assess=true" in clean_files(files, out, assess=False, progress=False)[0].message


def test_the_summary_ranks_by_findings_and_the_group_has_intervals(tmp_path, capsys):
    # The first has a true response of 40 µV, which a bound in microvolts would flag.
    contents = {
        "a": {"tep": 60e-6},
        "b": {"n_trials": 12},
        "c": {"artifacts": ("reflex_blinks",)},
    }
    for stem, own in contents.items():
        options = {"n_trials": 24, "artifacts": (), "ongoing": 2e-6} | own
        simulated(**options)[0].apply_baseline().save(tmp_path / f"{stem}-epo.fif")
    out, paths = tmp_path / "out", sorted(tmp_path.glob("*.fif"))
    assert run("clean", *paths, "--out", out, "--roi", "C3", "Cz") == 0
    assert "c-epo.fif: Finding: A blink" in capsys.readouterr().out
    rows = read_table(out / "summary.csv")
    assert [(row["Recording"], row["Findings"]) for row in rows] == [
        ("c", "eyes"),
        ("b", "few trials"),
        ("a", ""),
    ]
    assert rows[0]["Needs a look because"].startswith("eyes left at Fp")
    assert rows[2]["Needs a look because"] == ""
    own = read_table(out / "b_measures.csv")
    group = [row for row in read_table(out / "group" / "measures.csv") if row["recording"] == "b"]
    bounds = [[float(row["high"] or "nan") for row in table] for table in (own, group)]
    assert np.isfinite(bounds[0]).sum() > 10
    assert_allclose(*bounds, rtol=1e-4)


def test_a_summary_says_what_was_not_assessed(files, tmp_path):
    assert run("clean", *files[:2], "--out", tmp_path / "out", "--no-assess") == 0
    page = (tmp_path / "out" / "summary.html").read_text(encoding="utf-8")
    assert "not checked for artifacts: 2" in page


def test_a_sham_is_expected_to_lack_a_response_and_its_removal_has_no_interval(tmp_path):
    simulated(24, artifacts=(), ongoing=2e-6, sham=True)[0].save(tmp_path / "a-epo.fif")
    assert run("clean", tmp_path / "a-epo.fif", "--out", tmp_path, "--sham", "sham") == 0
    conditions = record_of(tmp_path)["assessment"]["conditions"]
    assert [(one["condition"], one["findings"]) for one in conditions] == [
        ("TMS", []),
        ("sham", []),
    ]
    rows = read_table(tmp_path / "a_measures.csv")
    has_bounds = {
        row["condition"]: bool(row["low"]) for row in rows if "GMFP late" in row["measure"]
    }
    assert "sham trials was removed from the real trials" in conditions[0]["methods"]
    assert has_bounds == {"TMS": True, "sham": True, "TMS, sham removed": False}


def test_each_average_of_a_file_has_its_own_uncertainty(tmp_path):
    averages = [simulated(24, artifacts=(), ongoing=size)[0].average() for size in (1e-6, 8e-6)]
    mne.write_evokeds(tmp_path / "a-ave.fif", averages)
    assert run("clean", tmp_path / "a-ave.fif", "--out", tmp_path / "out") == 0
    low, high = mne.read_evokeds(tmp_path / "out" / "a_uncertainty-ave.fif.gz")
    assert np.median(high.data) > 3 * np.median(low.data)


@pytest.mark.parametrize("flag", ["--assess", "--no-assess"])
def test_the_overcorrection_at_full_strength_is_computed_once(flag, files, tmp_path, monkeypatch):
    made, make = [], overcorrection.Overcorrection
    monkeypatch.setattr(
        overcorrection, "Overcorrection", lambda *args: made.append(args[-1]) or make(*args)
    )
    assert run("clean", files[0], "--out", tmp_path / "out", flag) == 0
    assert sum(times is None for times in made) == 1
