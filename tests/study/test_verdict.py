"""One verdict on a recording: in the terminal, its report and the summary."""

import re

import mne
import pytest
from helpers import read_table, run, simulated

from mne_sound import assess
from mne_sound.pipelines import make_tms_pipeline
from mne_sound.preprocessing import BlinkRemover
from mne_sound.simulation import relative_error

pytestmark = pytest.mark.usefixtures("no_drawings")
COLOURS = {"Needs a look": "warning", "Nothing wrong found": "success", "Not assessed": "secondary"}


@pytest.mark.parametrize(
    ("flag", "good"), [("--assess", "Nothing wrong found"), ("--no-assess", "Not assessed")]
)
def test_the_terminal_the_report_and_the_summary_agree(flag, good, tmp_path, capsys):
    for stem, bads in (("anna", []), ("bo", ["O1", "O2", "T8", "P8"])):
        epochs = simulated(24, artifacts=(), ongoing=2e-6)[0]
        # No finding knows of this, and it needs a look all the same.
        epochs.info["bads"] = bads
        epochs.save(tmp_path / f"{stem}-epo.fif")
    assert run("clean", tmp_path / "*.fif", "--out", tmp_path / "out", flag) == 0
    printed = capsys.readouterr().out
    rows = read_table(tmp_path / "out" / "summary.csv")
    assert [(row["Recording"], row["Verdict"]) for row in rows] == [
        ("bo", "Needs a look"),
        ("anna", good),
    ]
    for row in rows:
        stem, verdict, reasons = row["Recording"], row["Verdict"], row["Needs a look because"]
        page = (tmp_path / "out" / f"{stem}_report.html").read_text(encoding="utf-8")
        boxes = re.findall(r'"alert alert-(\w+)"[^>]*><h5>([^<]*)', page)
        assert boxes == [(COLOURS[verdict], verdict)]
        assert re.search(f"{stem}-epo.fif: Verdict: {verdict}.*{reasons}", printed)
        assert reasons in page


def test_a_large_overcorrection_that_spares_the_response_contradicts_nothing(tmp_path, capsys):
    simulated(24, n_channels=12, artifacts=("pulse", "muscle"), ongoing=2e-6)[0].save(
        tmp_path / "a-epo.fif"
    )
    # So many components, but only while the muscle artifact lasts.
    options = ["--set", "muscle__n_components=8", "--set", "muscle__window=[0,0.01]"]
    options += ["--set", "muscle__apply=window", "--out", tmp_path, "--overwrite"]
    for flag, is_judged in (("--assess", False), ("--no-assess", True)):
        assert run("clean", tmp_path / "a-epo.fif", *options, flag) == 0
        for text in (capsys.readouterr().out, (tmp_path / "a_report.html").read_text("utf-8")):
            assert ("distorted" in text, "overcorrection is large" in text) == (is_judged,) * 2


def test_a_response_that_comes_through_is_not_called_lost():
    artifacts = ("pulse", "muscle", "channel_noise")
    for seed in (8, 19):
        epochs, truth = simulated(
            24, n_channels=24, tmin=-0.3, tmax=0.4, artifacts=artifacts, tep=12e-6, seed=seed
        )
        assessment = assess(make_tms_pipeline(), epochs)
        truth.apply_baseline((-0.1, -0.01))
        assert relative_error(assessment.cleaned, truth, window=(0.03, 0.3)) < 0.4
        assert "response lost" not in {one.kind for one in assessment.findings}


@pytest.mark.parametrize("apply", ["moving", "everywhere"])
def test_no_blinks_found_is_not_the_same_as_not_searched(apply):
    epochs = simulated(artifacts=())[0]
    assert BlinkRemover(apply=apply).fit(epochs).summary() == "no blinks found"
    behind = mne.pick_channels_regexp(epochs.ch_names, "[CPOT]")
    assert BlinkRemover(apply=apply).fit(epochs.pick(behind)).summary() == "not searched"
