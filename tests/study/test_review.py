"""The review, with clicks and keys sent to MNE's browsers."""

from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from helpers import edit_row, read_table, run, simulated
from matplotlib.backend_bases import CloseEvent, FigureManagerBase, KeyEvent, MouseEvent
from matplotlib.colors import same_color

from mne_sound.study import clean_files
from mne_sound.viz import browsers
from mne_sound.viz.figure import BLUE

pytestmark = pytest.mark.usefixtures("no_drawings")
QUICKLY = {"report": False, "progress": False}
LOOSELY = QUICKLY | {"overrides": {"sound__tol": 0.1, "decay": "passthrough"}}


def send(figure, event):
    figure.canvas.callbacks.process(event.name, event)


def press(figure, key):
    send(figure, KeyEvent("key_press_event", figure.canvas, key))


def click(figure, x, y):
    for name in ("button_press_event", "button_release_event"):
        send(figure, MouseEvent(name, figure.canvas, x, y, button=1))


def click_trial(figure, number):
    """Click the trace under the label of a trial, scrolling on until that shows."""
    axes = figure.mne.ax_main
    for _ in range(20):
        figure.canvas.draw()
        labels = {one.get_text(): one.get_position()[0] for one in axes.get_xticklabels(minor=True)}
        if str(number) in labels and axes.get_xlim()[0] < labels[str(number)] < axes.get_xlim()[1]:
            break
        press(figure, "right")
    times, values = map(np.ma.getdata, figure.mne.traces[0].get_data())
    at = np.abs(times - labels[str(number)]).argmin()
    click(figure, *axes.transData.transform((times[at], values[at])))


def click_name(figure, name):
    """Click a channel's or a component's name."""
    figure.canvas.draw()
    labels = [*figure.axes[0].get_yticklabels(), *(axes.title for axes in figure.axes)]
    (label,) = [one for one in labels if one.get_text() == name]
    click(figure, *label.get_window_extent().get_points().mean(axis=0))


@pytest.fixture
def user(monkeypatch, tmp_path):
    """Return the titles of the windows that were shown, and take what to do in each, by number."""
    titles, actions = [], {}

    def show(block):
        figures = [plt.figure(number) for number in plt.get_fignums()]
        titles.append(figures[0].canvas.manager.title)
        actions.get(len(titles) - 1, lambda figure: None)(figures[0])
        for figure in figures:
            send(figure, CloseEvent("close_event", figure.canvas))

    plt.close("all")
    # MNE saves the size of a browser in the user's configuration.
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setattr(browsers, "has_display", lambda: True)
    monkeypatch.setattr(plt, "show", show)
    # With no window, older versions of matplotlib forget the title.
    monkeypatch.setattr(
        FigureManagerBase, "set_window_title", lambda self, title: setattr(self, "title", title)
    )
    return titles, actions


def review(*options):
    return run("review", "study.csv", "--out", "out", *options)


def row_of(name):
    return next(row for row in read_table(Path("study.csv")) if row["file"].startswith(name))


def test_with_no_display_one_line_says_so(lab, capsys):
    assert review() == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "no display" in line


def test_marks_go_into_the_table_and_the_next_cleaning_follows_them(lab, user):
    titles, actions = user
    edit_row(lab, "S01/pre_M1", drop="1")
    clean_files(lab, "out", subject="S01", session="pre", **LOOSELY)
    before = lab.read_text()

    def on_trials(figure):
        shown = [same_color(own[0], BLUE) for own in figure.mne.epoch_colors]
        assert np.flatnonzero(shown).tolist() == [1, 5]
        for number in (1, 3, 3, 5, 11):
            click_trial(figure, number)

    actions |= {0: on_trials, 1: lambda figure: click_name(figure, "P4")}
    assert review() == 0
    assert lab.read_text() == before.replace("M1,,,1,,", "M1,P4,,11,5,")
    (outcome,) = clean_files(lab, "out", subject="S01", session="pre", **LOOSELY)
    assert mne.read_epochs(outcome.files["epochs"]).selection.tolist() == list(range(11))
    assert outcome.record["bad_channels"] == ["P4"]

    actions |= {2: lambda figure: click_trial(figure, 5), 3: actions[1]}
    assert review() == 0
    assert lab.read_text() == before.replace("M1,,,1,,", "M1,,,5 11,,")


def test_the_worst_comes_first_and_the_terminal_excludes_or_stops(lab, user, monkeypatch, capsys):
    titles, _ = user
    edit_row(lab, "S02/pre_M1", drop="6-11")
    edit_row(lab, "S01/post_M1", exclude="yes")
    Path("S01/pre_M1-epo.fif").unlink()
    simulated(24, n_channels=19, artifacts=("pulse",))[0].save("S01/pre_M1-epo.fif")
    clean_files(lab, "out", session="pre", **LOOSELY)
    answers = iter(["what?", "x too few trials", "q"])
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("builtins.input", lambda question: next(answers))
    assert review() == 0
    assert [title.partition(":")[0] for title in titles[::2]] == ["S02_pre_M1", "S01_pre_M1"]
    assert row_of("S02/pre")["exclude"] == "too few trials"
    assert "1 recording changed" in capsys.readouterr().out


def test_what_was_marked_stays_when_the_review_is_interrupted(lab, user):
    def interrupt(figure):
        click_name(figure, "P4")
        raise KeyboardInterrupt

    user[1].update({0: lambda figure: click_trial(figure, 2), 1: interrupt})
    clean_files(lab, "out", subject="S01", session="pre", **LOOSELY)
    assert review() == 130
    assert (row_of("S01/pre")["drop"], row_of("S01/pre")["bads"]) == ("2", "")


@pytest.fixture
def with_ica(tmp_path, monkeypatch):
    """Return a function that cleans a recording with blinks by a recipe with an ICA."""
    monkeypatch.chdir(tmp_path)
    artifacts = ("pulse", "blinks")
    simulated(20, n_channels=19, artifacts=artifacts, tmin=-0.5, tmax=0.5)[0].save("a-epo.fif")
    assert run("init", "a-epo.fif", "--site", "C3") == 0
    overrides = {"ica__n_components": 4, "ica__check_stability": False, "sound__tol": 0.1}

    def clean(**options):
        options = QUICKLY | {"pipeline": "mutanen", "overrides": overrides} | options
        return clean_files("study.csv", "out", **options)[0]

    return clean


def test_components_that_are_marked_are_the_ones_removed(with_ica, user):
    titles, actions = user
    first = with_ica()
    (blink,) = first.record["components"]["ica"]["removed"]
    assert f"1 ocular component removed (no. {blink})" in str(first.record["steps"])
    before = mne.read_epochs(first.files["epochs"]).get_data("Fp1").std()
    second, third = (f"ICA00{(blink + step) % 4}" for step in (1, 2))
    actions[2] = lambda maps: [click_name(maps, name) for name in (second, third)]
    actions[3] = lambda sources: [click_name(sources, name) for name in (f"ICA00{blink}", third)]
    assert review() == 0
    assert (len(titles), row_of("a")["components"]) == (4, str((blink + 1) % 4))
    again = with_ica()
    assert again.record["by_hand"] == {"components": {"ica": [(blink + 1) % 4]}}
    # The blinks are back.
    assert mne.read_epochs(again.files["epochs"]).get_data("Fp1").std() > 2 * before


def test_numbers_are_never_applied_to_another_ica_than_they_were_chosen_in(with_ica, user, capsys):
    titles, actions = user
    (blink,) = with_ica().record["components"]["ica"]["removed"]
    actions[1] = lambda figure: click_name(figure, "Fp1")
    assert review() == 0
    assert len(titles) == 2
    assert "Clean again, and then review the components" in capsys.readouterr().out
    # With the blinks gone, another component has their number.
    simulated(20, n_channels=19, artifacts=("pulse",), tmin=-0.5, tmax=0.5, seed=1)[0].save(
        "a-epo.fif", overwrite=True
    )
    edit_row(Path("study.csv"), "a", components=str(blink))
    for overwrite in (False, True):
        outcome = with_ica(overwrite=overwrite)
        assert outcome.status == "failed"
        assert "not the ones that were chosen" in outcome.message


@pytest.mark.parametrize(
    ("recipe", "cell", "message"),
    [
        ("default", "1", "this recipe has no ICA"),
        ("rogasch", "1", "as in ica1: 0 ica2: 1"),
        ("rogasch", "ica: 1", "as in ica1: 0 ica2: 1"),
    ],
)
def test_components_must_name_an_ica_of_the_recipe(recipe, cell, message, with_ica):
    edit_row(Path("study.csv"), "a", components=cell)
    assert message in with_ica(pipeline=recipe, overrides={}).message


def test_a_channel_that_the_command_marked_can_be_kept(lab, user):
    options = {"subject": "S01", "session": "pre", "bads": ["P4", "T7"], **LOOSELY}
    clean_files(lab, "out", **options)
    user[1][1] = lambda figure: [click_name(figure, name) for name in ("P4", "O1")]
    assert review() == 0
    assert (row_of("S01/pre")["bads"], row_of("S01/pre")["keep_channels"]) == ("O1", "P4")
    assert clean_files(lab, "out", **options)[0].record["bad_channels"] == ["O1", "T7"]
