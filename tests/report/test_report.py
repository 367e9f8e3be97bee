"""Plots and reports, down to a real browser."""

import os
import re
import shutil

import mne
import numpy as np
import pytest
from helpers import CLASSES, READABLE, as_raw, make_cleaner, run, simulated
from matplotlib.collections import EllipseCollection
from mne.decoding import Vectorizer
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from mne_sound import (
    SOUND,
    SSPSIR,
    DDWiener,
    add_to_report,
    compare_overcorrection,
    compute_noise_map,
    compute_overcorrection,
    compute_resolution,
)
from mne_sound.pipelines import compare_pipelines
from mne_sound.preprocessing import ICACleaner

HOSTILE = '<img src=x onerror="window.hacked=1">$\\oops$ & "x"'


def page_of(report, folder):
    report.save(folder / "report.html", open_browser=False)
    return (folder / "report.html").read_text(encoding="utf-8")


def titled(figure, title):
    return next(axes for axes in figure.axes if axes.get_title() == title)


@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.usefixtures("own_pictures_only")
def test_every_cleaner_has_a_plot_and_a_section(name, epochs, tmp_path):
    epochs.info["bads"] = ["P3"]
    cleaner, report, before = (
        make_cleaner(name, copy=False).fit(epochs),
        mne.Report(),
        epochs.get_data(),
    )
    assert cleaner.plot().axes
    add_to_report(report, cleaner, epochs, title="Cleaning")
    assert_array_equal(epochs.get_data(), before)
    page = page_of(report, tmp_path)
    for title in ("Before and after", name, "Overcorrection"):
        assert f'alt="{title}"' in page
    assert f"changes by {np.median(compute_overcorrection(cleaner).relative_error):.0%}" in page
    assert mne.__version__ in page


def test_plots_show_the_fitted_values(epochs):
    sound, sspsir = SOUND().fit(epochs), SSPSIR().fit(epochs)
    bars = titled(sound.plot(), "Noisiest channels")
    assert bars.get_yticklabels()[0].get_text() == epochs.ch_names[sound.noise_levels_.argmax()]
    assert bars.patches[0].get_width() == pytest.approx(1e6 * sound.noise_levels_.max())
    removed, _, thresholds = titled(sspsir.plot(), "Spectrum of the artifact").lines
    assert_allclose(removed.get_ydata(), 1e6 * sspsir.singular_values_[: sspsir.n_components_])
    assert_allclose(thresholds.get_ydata(), 1e6 * sspsir.thresholds_[:15])


def test_the_scalp_has_the_colours_of_its_colour_bar(epochs):
    sound = SOUND().fit(epochs)
    scalp = titled(sound.plot(), "EEG noise")
    expected = scalp.images[0].colorbar.mappable.to_rgba(1e6 * np.median(sound.noise_levels_[:31]))
    assert (
        min(np.abs(np.subtract(patch.get_facecolor(), expected)).max() for patch in scalp.patches)
        < 0.02
    )


@pytest.mark.parametrize("sources", ["sphere", "volume", "surface"])
def test_maps_put_each_value_where_its_source_is(sources, epochs, forward, surface_forward):
    result = compute_overcorrection(
        SSPSIR().fit(epochs),
        {"sphere": None, "volume": forward, "surface": surface_forward}[sources],
    )
    axes = result.plot("relative_error").axes[0]
    dots = [one for one in axes.collections if isinstance(one, EllipseCollection)][-1]
    (title,) = [one for one in axes.texts if one.get_text() == "From above"]
    middle, places = title.get_position()[0], np.array(dots.get_offsets())
    is_own = np.abs(places[:, 0] - middle) < middle / 2
    centre = (result.positions.min(axis=0) + result.positions.max(axis=0))[:2] / 2
    for place, value in zip(places[is_own] - [middle, 0] + centre, dots.get_array()[is_own]):
        there = np.flatnonzero(np.abs(result.positions[:, :2] - place).max(axis=1) < 2e-5)
        assert value == result.relative_error[there[result.positions[there, 2].argmax()]]
    assert is_own.sum() == len(np.unique(result.positions[:, :2].round(5) + 0.0, axis=0))


def test_the_other_results_plot_themselves(epochs, forward):
    sspsir = SSPSIR().fit(epochs)
    figures = [
        compute_noise_map(epochs).plot(),
        compute_resolution(sspsir, forward).plot(),
        compute_overcorrection(sspsir, forward["sol"]["data"]).plot(),
        compare_overcorrection(
            {HOSTILE: sspsir, "SOUND": SOUND().fit(epochs)}, roi=((-0.05, 0, 0.1), 0.04)
        ),
        compare_pipelines(epochs, {HOSTILE: sspsir}).plot(),
    ]
    for figure in figures:
        figure.canvas.draw()
    assert [len(figure.axes) for figure in figures] == [2, 12, 5, 6, 3]


@pytest.mark.usefixtures("own_pictures_only")
def test_reports_on_ica_decoders_recordings_and_no_positions(epochs, tmp_path):
    report = mne.Report()
    add_to_report(
        report,
        make_pipeline(ICACleaner(exclude=[0], n_components=5), SSPSIR(), Vectorizer()).fit(epochs),
        as_raw(epochs),
        title="Decoder",
    )
    add_to_report(report, DDWiener().fit(epochs.set_montage(None)), title="No positions")
    page = page_of(report, tmp_path)
    assert 'alt="icacleaner: ICACleaner"' in page
    assert "cannot be measured. No electrode positions" in page


@pytest.fixture
def browser():
    """Yield a page in headless Chromium, and the list of its errors."""
    executable = (
        os.environ.get("MNE_SOUND_BROWSER")
        or shutil.which("chromium")
        or shutil.which("chromium-browser")
    )
    if executable is None:
        pytest.skip("Chromium is not installed.")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=executable)
        page, errors = chromium.new_page(offline=True), []
        page.on(
            "console",
            lambda message: errors.append(message.text) if message.type == "error" else None,
        )
        page.on("pageerror", lambda problem: errors.append(str(problem)))
        yield page, errors
        chromium.close()


def test_the_demo_report_works_in_a_browser(browser, tmp_path, capsys):
    # With fewer pulses the demo itself says that there are too few.
    assert run("demo", "--out", tmp_path, "--pulses", 20) == 0
    printed = capsys.readouterr().out
    for pattern in (r"goes from ([\d.]+) to (\d+\.\d+)", r"([\d.]+) before, ([\d.]+) after"):
        before, after = map(float, re.search(pattern, printed).groups())
        # The demo is to show a TEP that its artifacts bury, and that can be read afterwards.
        assert after < READABLE < 1 < before
    assert "The TEP can be read" in printed
    page, errors = browser
    page.goto((tmp_path / "demo_report.html").as_uri())
    widths = page.eval_on_selector_all(
        "figure img", "images => images.map(image => image.naturalWidth)"
    )
    assert len(widths) >= 5
    assert min(widths) > 300
    image, button = (
        page.locator('img[alt="What each step removed"]'),
        page.locator("button.accordion-button", has_text="What each step removed"),
    )
    for state in ("hidden", "visible"):
        button.click(position={"x": 400, "y": 10})
        image.wait_for(state=state)
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        page.evaluate("window.scrollTo({top: 0, behavior: 'instant'})")
        answer = page.locator(".alert h5")
        assert f"Verdict: {answer.inner_text()}" in printed
        assert answer.bounding_box()["y"] < 400
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert errors == []


@pytest.mark.usefixtures("own_pictures_only")
def test_hostile_names_stay_text_in_a_browser(browser, tmp_path):
    epochs = simulated()[0]
    epochs.rename_channels({epochs.ch_names[SOUND().fit(epochs).noise_levels_.argmax()]: HOSTILE})
    report = mne.Report(title=HOSTILE)
    add_to_report(report, SOUND().fit(epochs), epochs, title=HOSTILE)
    page_of(report, tmp_path)
    page, errors = browser
    page.goto((tmp_path / "report.html").as_uri())
    assert page.evaluate("window.hacked") is None
    assert page.locator("#toc-navbar a").first.inner_text() == page.title() == HOSTILE
    assert f"noisiest: {HOSTILE}" in page.locator("td", has_text="noisiest").inner_text()
    assert errors == []
