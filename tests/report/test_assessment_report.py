"""The report on an assessment, and its figures."""

import re
from html import unescape

import mne
import numpy as np
import pytest
from helpers import mirrored, simulated
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from mne_sound import SOUND, SSPSIR, add_to_report, assess
from mne_sound.assessment.result import basis_of
from mne_sound.pipelines import TMSPipeline, compare_pipelines
from mne_sound.preprocessing import Baseline, DecayRemover, PulseInterpolator

HOSTILE = '<img src=x onerror="window.hacked=1">$\\oops$'


def page_with(assessment, folder):
    report = mne.Report()
    add_to_report(report, assessment, title="TEP")
    report.save(folder / "report.html", open_browser=False)
    return (folder / "report.html").read_text("utf-8")


@pytest.mark.usefixtures("own_pictures_only")
def test_the_page_leads_with_the_answer_and_keeps_names_as_text(tmp_path):
    epochs = simulated(artifacts=("muscle", "decay"), sham=True)[0]
    epochs.rename_channels({"C3": HOSTILE}).event_id = {f"a {HOSTILE}": 1, "b": 2}
    assessment = assess(make_pipeline(Baseline(), PulseInterpolator(), SSPSIR()), epochs)
    page = page_with(assessment, tmp_path)
    assert "<img src=x" not in page
    parts = [
        assessment["b"].verdict(),
        'alt="TEP: b"',
        'alt="Difference: ',
        'alt="Trials: b"',
        'alt="What each step removed"',
        'alt="Recovery"',
        'alt="Overcorrection"',
        "95 % confidence interval</th>",
        assessment.describe(),
        "n_components=",
    ]
    text = unescape(page)
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert text.index(assessment.findings[0].message) < places[1]


@pytest.mark.parametrize("span", [(-0.2, 0.3), (-0.005, 0.02)])
@pytest.mark.parametrize("n_trials", [1, 2])
def test_little_data_and_no_spatial_step_still_give_a_page(n_trials, span, tmp_path):
    assessment = assess(PulseInterpolator(), simulated()[0][:n_trials].crop(*span))
    page = page_with(assessment, tmp_path)
    assert all(note in unescape(page) for note in assessment.notes)
    assert 'alt="TEP"' in page
    assert 'alt="Overcorrection"' not in page


@pytest.mark.usefixtures("own_pictures_only")
def test_the_page_shows_the_fit_of_each_stimulation_site(tmp_path):
    epochs = simulated(artifacts=("decay",), n_channels=19)[0]
    epochs.get_data(copy=False)[1::2] = mirrored(epochs[1::2]).get_data()
    epochs.events[1::2, 2], epochs.event_id = 2, {"left": 1, "right": 2}
    pipeline, site = TMSPipeline([("first", DecayRemover())]), {"left": "C3", "right": "C4"}
    page = page_with(assess(pipeline, epochs, site=site, n_probes=0), tmp_path)
    assert "<td>first: DecayRemover</td>" in page
    assert "at the stimulation site C4" in page
    assert "Difference" not in page.partition('id="content"')[2]
    for site, channel in (("left", "C3"), ("right", "C4")):
        figure = page.partition(f'alt="first: DecayRemover, {site}"')[2]
        assert re.search(r"Found: .*?([A-Z]+\d)", figure)[1] == channel


def test_an_assessment_takes_no_further_data(epochs):
    with pytest.raises(ValueError, match="own data"):
        add_to_report(mne.Report(), assess(Baseline(), epochs), epochs, title="TEP")


def test_the_figure_shows_the_band_and_marks_what_cannot_be_read():
    epochs = simulated(artifacts=("decay",))[0]
    assessment = assess(PulseInterpolator((-0.002, 0.02)), epochs, site="C3", picks=["C3", "Cz"])
    figure = assessment.plot(show=False)
    (axes,) = [one for one in figure.axes if one.get_title("left") == "ROI, site C3: C3, Cz"]
    shapes = {one.get_label(): one for one in (*axes.collections, *axes.patches, *axes.lines)}
    x, y = shapes["95 % confidence interval"].get_paths()[0].vertices.T
    edges = [1e6 * one.get_data(["C3", "Cz"])[:, 300].mean() for one in assessment.interval()]
    assert_allclose(np.sort(y[np.isclose(x, 100)]), edges)
    assert (shapes["Interpolated"].get_x(), shapes["Interpolated"].get_width()) == pytest.approx(
        (-2.5, 23)
    )
    assert "Not reliable" in shapes


def test_each_step_shows_what_it_took():
    epochs = simulated(artifacts=("decay",))[0]
    decay = simulated(artifacts=("decay",), ongoing=0.0, tep=0.0)[0].average()
    stages = basis_of(assess(make_pipeline(Baseline(), DecayRemover()), epochs)).run.stages
    assert np.abs(stages[0].removed.data).max() < 1e-15
    taken = stages[1].removed.at(["C3"], np.array([0.05]))[0, 0]
    true = decay.set_eeg_reference().get_data("C3")[0, 250]
    assert taken == pytest.approx(true, rel=0.1)


def test_the_plot_before_a_cleaning_looks_past_the_pulse():
    from mne_sound.viz import draw_before_after, rendered

    evoked = simulated(artifacts=("pulse", "muscle"))[0].average()
    low, high = rendered(draw_before_after, evoked, evoked, False).axes[0].get_ylim()
    assert 300 < high == -low < 1000 < 1e6 * np.abs(evoked.data).max()


@pytest.mark.usefixtures("no_drawings")
def test_a_comparison_shows_what_each_loses_beside_what_it_leaves(tmp_path):
    epochs = simulated(24, artifacts=("decay",), ongoing=2e-6)[0]
    pipelines = {
        "gentle": make_pipeline(Baseline(), SOUND(reg=1e-4)),
        "fitting": make_pipeline(DecayRemover(), Baseline(), SOUND(prior="learned")),
        "harsh": make_pipeline(DecayRemover(), Baseline(), SOUND(reg=10.0)),
    }
    comparison = compare_pipelines(epochs, pipelines, picks=["C3", "FC1"])
    gentle, fitting, harsh = comparison.table()
    lost, left = "Recovery error 60–300 ms", "Artifact that may be left 15–60 ms (µV)"
    assert fitting[lost] < 0.3 < 0.7 < harsh[lost]
    assert gentle[left] > 3 * fitting[left]
    assert (fitting["Findings"], comparison.findings["gentle"][0][0].kind) == (0, "decay")
    report = mne.Report()
    comparison.add_to_report(report)
    assert re.search("Recovery error.*A decay", report.html[0], re.DOTALL)
