"""A study's contrasts, reliability, figures and methods, by the command."""

import csv
import json
import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import LOOSE_RECIPE, contents, run, simulated
from numpy.testing import assert_allclose
from scipy import stats

from mne_sound.stats import contrast, icc
from mne_sound.study import clean_files, contrast_group, read_group
from mne_sound.study.group.methods_text import _about_the_steps

pytestmark = pytest.mark.usefixtures("no_drawings")
#: The response and the artifacts of each session, over the usual ones.
SESSIONS = {"pre": (1, 1), "post": (2, 1), "loud": (1, 2)}
SUBJECTS = [f"S{number}" for number in range(7)]
N100 = "N100 local mean (µV)"


@pytest.fixture(scope="module")
def cleaned_study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for number in range(len(SUBJECTS)):
        for block, (session, (response, size)) in enumerate(SESSIONS.items()):
            options = {"artifacts": {"pulse": 6e-3 * size, "muscle": 4e-4 * size}, "ongoing": 1e-6}
            options |= {"tep": response * (6 + number) * 1e-6, "seed": number}
            epochs = simulated(6, n_channels=19, tmax=0.35, **options)[0]
            # The same head and muscles, in other trials.
            own = simulated(
                6,
                n_channels=19,
                tmax=0.35,
                tep=0,
                artifacts=(),
                ongoing=1e-6,
                seed=10 + 3 * number + block,
            )
            epochs.get_data(copy=False)[:] += own[0].get_data()
            epochs.save(folder / file_of(number, session))
    label(folder)
    quickly = {"overrides": LOOSE_RECIPE, "report": False, "progress": False}
    with mne.use_log_level("error"):
        clean_files(folder / "study.csv", folder / "out", **quickly)
    return folder


@pytest.fixture
def lab(cleaned_study, tmp_path, monkeypatch):
    """Return a copy of the study, in which contrasts draw no figure."""
    monkeypatch.setattr("mne_sound.stats.Contrast.figures", [])
    return shutil.copytree(cleaned_study, tmp_path / "lab")


def file_of(number, session):
    """Name a recording for its subject, and for the subject's number in a group of four."""
    return f"S{number}_{session}_{number % 4}-epo.fif"


def label(folder, cells=lambda subject, session: {}):
    """Write the study table, with these cells over the usual ones."""
    rows = [
        {"file": file_of(number, session), "subject": subject, "session": session}
        | {"site": "C3", "exclude": ""}
        | cells(number, session)
        for number, subject in enumerate(SUBJECTS)
        for session in SESSIONS
    ]
    with (folder / "study.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)


def contrasts(lab, *options):
    assert run("group", lab / "out", "--contrast", *options) == 0
    return pd.read_csv(lab / "out" / "group" / "contrasts.csv")


def n100(lab):
    table = pd.read_csv(lab / "out" / "group" / "measures.csv")
    table = table[table["measure"] == N100]
    table["block"] = table["recording"].str.split("_").str[1]
    return table.pivot(index="subject", columns="block", values="value")


def test_an_effect_is_found_and_larger_artifacts_are_told_with_no_report(lab, capsys):
    rows = contrasts(lab, "Session", "POST", "pre", "--contrast", "ses", "loud", "pre")
    assert list(rows)[:13] == [
        *("contrast", "site", "test", "n", "effect", "low", "high", "p", "p_corrected"),
        *("channels", "start", "stop", "warning"),
    ]
    post, loud = (rows[rows["contrast"] == f"session: {one} − pre"] for one in ("post", "loud"))
    assert post["warning"].isna().all()
    assert loud["warning"].str.contains("size of what the cleaning removed").all()
    assert "warning: session: loud − pre at C3: The conditions differ" in capsys.readouterr().err
    values, row = n100(lab), post.set_index("test").loc[N100]
    expected = stats.ttest_rel(values["post"], values["pre"])
    assert_allclose(
        [row.low, row.high, row.p], [*expected.confidence_interval(), expected.pvalue], 1e-3
    )
    group = read_group(lab / "out")
    own = [group[f"ses-{one}_site-C3: TMS"].evokeds for one in ("post", "pre")]
    assert [(one.comment, one.nave) for one in own[0]] == [(one, 6) for one in SUBJECTS]
    found = [one for one in contrast(*own, window=None, threshold=0.01).clusters if one.p < 0.05]
    clusters = post[post["test"] == "cluster"]
    assert_allclose(clusters[["start", "stop"]], [1e3 * np.array(one.window) for one in found])


def test_what_was_removed_is_the_unprocessed_average_less_the_cleaned_one(cleaned_study):
    before = mne.read_epochs(cleaned_study / file_of(0, "pre")).average()
    after, removed = (
        mne.read_evokeds(cleaned_study / "out" / f"S0_pre_0_{one}")[0]
        for one in ("clean-ave.fif", "removed-ave.fif.gz")
    )
    expected = mne.combine_evoked([before.set_eeg_reference(), after], [1, -1])
    assert_allclose(removed.data, expected.apply_baseline((-0.1, -0.01)).data, atol=1e-9)


def test_a_crossover_is_paired_over_its_sessions_and_names_who_lacks_a_partner(lab):
    def crossover(subject, session):
        cells = {"session": 1 + (subject + (session == "post")) % 2, "drug": session}
        return cells | {"exclude": "left" * (session == "loud" or (subject, session) == (6, "pre"))}

    label(lab, crossover)
    rows = contrasts(lab, "drug", "post", "pre")
    assert (set(rows["contrast"]), set(rows["n"])) == ({"drug: post − pre"}, {6})
    assert "lacking a partner: S6 (no pre)" in rows["note"][0]
    assert "8 further recordings were left out (left)" in (lab / "out/group/methods.txt").read_text(
        "utf-8"
    )


def test_groups_with_the_same_numbers_are_independent_and_interact_with_a_session(lab):
    values = n100(lab)
    label(lab, lambda subject, _: {"subject": subject % 4, "group": "ab"[subject // 4]})
    rows = contrasts(
        lab, "group", "a", "b", "--by", "session", "post", "pre", "--measure", "n100 local mean"
    )
    rows = rows[rows["test"] == N100].set_index("contrast")
    change = values["post"] - values["pre"]
    expected = {
        "group: a − b (session pre)": values["pre"],
        "group × session: (post a − pre a) − (post b − pre b)": change,
    }
    for name, own in expected.items():
        test = stats.ttest_ind(own[:4], own[4:], equal_var=False)
        assert_allclose(rows.loc[name, ["statistic", "p"]].astype(float), test[:2], rtol=1e-3)


def test_conditions_of_one_subject_are_never_pooled_and_runs_are(lab):
    def cells(subject, session):
        return {"session": "pre", "run": 2} if session == "loud" else {"run": 1}

    values = n100(lab)
    label(
        lab,
        lambda *row: cells(*row) | {"coil": "new" if row[1] == "loud" else "old", "age": row[0]},
    )
    row = contrasts(lab, "session", "post", "pre").set_index("test").loc[N100]
    pooled = values["post"] - (values["pre"] + values["loud"]) / 2
    assert row["effect"] == pytest.approx(pooled.mean(), rel=1e-3)
    assert "differ in coil (old, new) too" in row["note"]
    label(lab, lambda *row: cells(*row) | {"condition": "high" if row[1] == "loud" else "low"})
    assert set(contrasts(lab, "session", "post", "pre")["contrast"]) == {
        "session: post − pre (condition low)"
    }


def test_another_cap_is_no_effect(tmp_path):
    for number in range(3):
        epochs = simulated(6, artifacts=(), ongoing=1e-6, seed=number, tep=(5 + number) * 1e-6)[0]
        epochs.events[::2, 2], epochs.event_id = 2, {"low": 1, "high": 2}
        epochs.save(tmp_path / f"sub-{number}_ses-pre-epo.fif")
        epochs.drop_channels(["O1", "O2", "P7", "P8", "T8", "Fp2", "F8", "Pz"])
        epochs.save(tmp_path / f"sub-{number}_ses-post-epo.fif")
    overrides = {"sspsir": "passthrough", "sound__prior": "uniform", "sound__reg": 1e-9}
    options = {"overrides": overrides, "roi": ["C3"], "report": False, "progress": False}
    clean_files(tmp_path / "*.fif", tmp_path / "out", **options)
    with pytest.warns(RuntimeWarning, match="too few"):
        results = contrast_group(tmp_path / "out", "session", "post", "pre", measures=[N100])
    assert len(results) == 2
    assert all(abs(one.tests[0].effect) < 0.01 for one in results.values())
    table = pd.read_csv(tmp_path / "out" / "group" / "reliability.csv")
    assert (table[table["measure"] == N100]["icc"] > 0.999).all()


def test_three_levels_get_friedman(lab):
    rows = contrasts(lab, "session", "pre", "post", "loud", "--measure", N100)
    assert rows["method"].tolist() == ["Friedman", *["Durbin-Conover"] * 3]
    assert rows["p"][0] == pytest.approx(stats.friedmanchisquare(*n100(lab).T.values).pvalue, 1e-4)
    assert rows["warning"].str.contains("in loud").all()


def test_the_reliability_is_that_of_the_table_of_measures(lab):
    table = pd.read_csv(lab / "out" / "group" / "reliability.csv").set_index(
        ["measure", "sessions"]
    )
    values, row = n100(lab), table.loc[N100, "pre, loud"]
    assert_allclose([row.icc, row.icc_low, row.icc_high], icc(values[["pre", "loud"]]), atol=1e-4)
    assert row.ccc_low < row.ccc < row.ccc_high
    assert table.loc[N100, "pre, post, loud"].icc == pytest.approx(icc(values).value, abs=1e-4)


def test_figures_are_written_and_go_with_the_contrast(cleaned_study, tmp_path, capsys):
    lab = shutil.copytree(cleaned_study, tmp_path / "lab")
    contrasts(lab, "session", "post", "pre")
    figures = lab / "out" / "group" / "figures"
    assert {path.name.removeprefix("session_post_pre_at_C3_") for path in figures.iterdir()} == {
        kind + ending
        for kind in ("roi", "topographies", "subjects", "ersp")
        for ending in (".pdf", ".png")
    }
    assert "Maris and Oostenveld (2007)" in (figures.parent / "methods.txt").read_text("utf-8")
    (figures / "mine.pdf").write_text("mine")
    assert run("group", lab / "out") == 0
    assert "The contrasts and their figures are removed" in capsys.readouterr().out
    assert [path.name for path in figures.iterdir()] == ["mine.pdf"]
    assert not (figures.parent / "contrasts.csv").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            ["--contrast", "time", "post", "pre"],
            "no factor 'time'. The factors are session ('pre',",
        ),
        (["--contrast", "session", "after", "pre"], "The choices are 'pre', 'post', 'loud'"),
        (["--contrast", "session", "post"], "a factor and two or more of its levels"),
        (["--contrast", "session", "post", "pre", "--by", "site"], "no interaction"),
        (
            ["--contrast", "session", "post", "pre", "--window", 15, 80],
            "did you mean (0.015, 0.08)",
        ),
        (["--contrast", "session", "post", "pre", "--subject", "S0"], "Too few subjects"),
        (["--by", "session"], "Add --contrast"),
    ],
)
def test_a_bad_request_names_the_choices_and_changes_nothing(options, message, lab, capsys):
    before = contents(lab / "out")
    assert run("group", lab / "out", *options) == 1
    assert message in capsys.readouterr().err
    assert contents(lab / "out") == before


def test_results_of_earlier_versions_are_tested_from_when_they_can_be_read(lab):
    for path in (lab / "out").glob("*_parameters.json"):
        content = json.loads(path.read_text("utf-8"))
        content["record"]["files"].remove("removed")
        assessed = {"reliable_from": 0.04, "recovery_error": {"early": 0.2}}
        content["record"]["assessment"] = {"conditions": [assessed]}
        path.write_text(json.dumps(content), "utf-8")
    (result,) = contrast_group(lab / "out", "session", "post", "pre").values()
    assert min(one.window[0] for one in result.clusters) == pytest.approx(0.04)
    assert [one.n for one in result.tests] == [0, 0, 0, 7, 7, 7]
    assert "were not compared" in result.table()[0]["warning"]


def test_the_methods_give_each_step_once_with_ranges_over_the_recordings():
    def record(marked, dropped, start):
        said = {"bads": [f"A search marked {marked} as bad."], "mean": [f"From {start} to 9 ms."]}
        said |= {"drop": [f"{dropped} dropped for over 2.5 times the noise."]} if dropped else {}
        steps = [{"name": name} for name in ("bads", "drop", "mean")]
        return {
            "steps": steps,
            "methods": said,
            "account": {"channels": {"eeg": ["1", "T7", "T8"]}},
        }

    records = [
        record("none", "", -600),
        record("T7, 1, T8", "1 trial was", -1000),
        record("1", "12 trials were", -600),
    ]
    assert _about_the_steps(records) == (
        "A search marked 0–3 channels as bad. 1–12 trials were dropped for over 2.5 times the "
        "noise [in 2 of 3 recordings]. From between -1000 and -600 to 9 ms."
    )
