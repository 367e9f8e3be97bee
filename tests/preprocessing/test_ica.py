"""An ICA says when it has not converged, or when rounding alone can change its result."""

import logging
import pickle
import warnings

import mne
import numpy as np
import pytest
from helpers import mirrored, simulated
from matplotlib.figure import Figure
from sklearn.exceptions import ConvergenceWarning

from mne_sound import SOUND, SSPSIR, assess, read_cleaner
from mne_sound.commands import main
from mne_sound.pipelines import TMSPipeline
from mne_sound.preprocessing import DeferredICA, ICACleaner
from mne_sound.simulation import make_info, relative_error
from mne_sound.study.settings import read_parameters

METHODS = ["fastica", "infomax", "picard"]


def mixture(distribution, n_sources, seed=0):
    """Return trials that mix independent sources: ICA can find Laplacian ones, no Gaussian ones."""
    random = np.random.default_rng(seed)
    sources = getattr(random, distribution)(size=(4, n_sources, 400))
    data = 1e-5 * random.normal(size=(19, n_sources)) @ sources
    return mne.EpochsArray(data, make_info(19), tmin=-0.1)


def true_change(step, epochs):
    """Return how far the TEP moves when the whole step runs on trials changed by 1e-13."""
    teps = []
    for seed in range(4):
        rounded = epochs.copy()
        data = rounded.get_data(copy=False)
        data *= 1 + 1e-13 * np.random.default_rng(100 + seed).normal(size=data.shape)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            teps.append(step.set_params(check_stability=False).fit_transform(rounded).average())
    return max(relative_error(one, teps[0], window=(0.015, 0.29)) for one in teps[1:])


@pytest.mark.parametrize("method", METHODS)
def test_a_converged_and_stable_ica_is_silent(method):
    epochs = mixture("laplace", 3)
    step = ICACleaner(exclude=[0], method=method).fit(epochs)
    assert (step.converged_, step.notes_, step.caveats) == (True, [], ())
    assert step.rounding_change_ < 0.01
    assert true_change(step, epochs) < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_an_ica_that_is_cut_off_says_so_once(method, caplog, monkeypatch):
    monkeypatch.setattr(mne.utils.logger, "propagate", True)
    step = ICACleaner(exclude=[0], method=method, max_iter=2)
    with pytest.warns(ConvergenceWarning, match="not converge in 2 iter.*raise max_iter") as caught:
        filters = list(warnings.filters)
        step.fit(mixture("laplace", 3))
        assert warnings.filters == filters
    assert step.converged_ is False
    assert step.notes_ == [str(one.message) for one in caught]
    assert not [one for one in caplog.records if one.levelno >= logging.WARNING]
    # Two iterations cannot magnify rounding, so a missing one must not pass for instability.
    assert step.rounding_change_ < 1e-6


def test_infomax_counts_as_converged_exactly_if_more_iterations_change_nothing():
    epochs = mixture("laplace", 3)
    final = ICACleaner(exclude=[0], method="infomax", max_iter=1000).fit(epochs).get_operator()
    for max_iter, converged in ((60, False), (300, True)):
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            step = ICACleaner(exclude=[0], method="infomax", max_iter=max_iter).fit(epochs)
        assert step.converged_ is np.array_equal(step.get_operator(), final) is converged


def test_an_ica_that_converges_by_chance_is_unstable():
    # Here FastICA wanders for some thousand iterations, and stops at one of several places.
    epochs = mixture("normal", 4, seed=10)
    step = ICACleaner(exclude=[0], max_iter=100_000)
    with pytest.warns(ConvergenceWarning, match=r"in all\) is unstable.* by \d+%"):
        step.fit(epochs)
    assert step.converged_
    assert true_change(step, epochs) > 0.01


@pytest.mark.parametrize("seed", [None, np.random.RandomState(1)])
def test_another_starting_point_does_not_pass_for_rounding(seed):
    with pytest.warns(ConvergenceWarning):
        step = ICACleaner(exclude=[0], max_iter=1, random_state=seed).fit(mixture("normal", 6))
    assert step.rounding_change_ < 1e-6


@pytest.mark.parametrize("deferred", [False, True])
def test_the_verdict_is_saved_and_an_old_pickle_has_none(deferred, tmp_path):
    epochs, step = mixture("laplace", 12), ICACleaner(exclude=[0], max_iter=2)
    step = DeferredICA(step, SOUND()) if deferred else step
    with pytest.warns(ConvergenceWarning) as caught:
        step.fit(epochs).save(tmp_path / "step.h5")
    read = read_cleaner(tmp_path / "step.h5")
    assert (read.converged_, read.rounding_change_) == (False, step.rounding_change_)
    assert read.notes_ == [str(one.message) for one in caught]
    assert "did not converge in 2 iterations" in read.record()["found"]
    del step.converged_, step.rounding_change_, (step.ica if deferred else step).check_stability
    old = pickle.loads(pickle.dumps(step))
    assert old.converged_ is None
    assert "converge" not in old.record()["found"]
    assert np.allclose(old.transform(epochs).get_data(), read.transform(epochs).get_data(), atol=0)


@pytest.mark.usefixtures("no_drawings")
@pytest.mark.parametrize("deferred", [False, True])
def test_an_assessment_tells_and_its_further_fits_skip_the_check(deferred, monkeypatch):
    fits, fit = [], mne.preprocessing.ICA.fit
    monkeypatch.setattr(
        mne.preprocessing.ICA, "fit", lambda *args, **more: fits.append(1) or fit(*args, **more)
    )
    step = ICACleaner(["ocular"], max_iter=2)
    epochs = simulated(n_channels=19, artifacts=("blinks",))[0]
    with pytest.warns(ConvergenceWarning) as caught:
        assessment = assess(
            DeferredICA(step, SOUND()) if deferred else step, epochs, n_probes=2, progress=False
        )
    assert (len(caught), len(fits)) == (1, 2 + 2)
    assert "The ICA did not converge in 2 iterations" in assessment.describe()
    assert any("has not converged" in note for note in assessment.notes)


@pytest.mark.usefixtures("no_drawings", "rough_ica")
def test_the_command_says_it_once_and_records_it(tmp_path, capsys):
    epochs = simulated(n_channels=19, artifacts=("pulse", "blinks"))[0]
    epochs.save(path := tmp_path / "a-epo.fif")
    assert main(["clean", str(path), "--out", str(tmp_path / "out"), "--pipeline", "metsomaa"]) == 0
    said = "The ICA for ocular components"
    assert "".join(capsys.readouterr()).count(said) == 1
    record = read_parameters(next(tmp_path.rglob("*_parameters.json")))["record"]
    assert all(said in " ".join(record[key]) for key in ("notes", "warnings"))
    assert next(tmp_path.rglob("*.html")).read_text().count(said) == 1


def test_iclabel_is_cited_only_where_it_chooses():
    def cited(step):
        return any("ICLabel" in one for one in step.record()["references"])

    epochs = simulated(8, n_channels=19, tmin=-1.0, tmax=1.0, sfreq=250.0, artifacts=("blinks",))[0]
    with pytest.warns(ConvergenceWarning):
        assert cited(ICACleaner(["iclabel"], n_components=3, max_iter=2).fit(epochs))
    assert not cited(ICACleaner(exclude=[0]).fit(mixture("laplace", 3)))


@pytest.mark.parametrize(("combine", "meant"), [("sites", "union"), ("pool", "pool")])
def test_a_deferred_icas_cleaner_takes_the_muscle_artifact_of_each_site(combine, meant):
    left = simulated(12, n_channels=19, artifacts=("muscle", "blinks"))[0]
    recordings = [left, mirrored(left.copy())]
    ica = ICACleaner(exclude=[0], n_components=3, check_stability=False)
    step = DeferredICA(ica, SSPSIR(n_components=2, combine=combine))
    recordings[1].event_id = {"right": left.event_id["TMS"]}
    TMSPipeline([("joint", step)], sites={"A": "TMS", "B": "right"}).fit(recordings)
    expected = SSPSIR(n_components=2, combine=meant).fit(recordings)
    assert step.steps_[0].n_components_ == (4 if meant == "union" else 2)
    assert np.array_equal(step.steps_[0].get_operator(), expected.get_operator())
    # The sites of one fit do not carry over to the next.
    assert step.fit(recordings).steps_[0].n_components_ == 2


def test_the_removed_components_are_drawn():
    step = ICACleaner(exclude=[0, 2]).fit(mixture("laplace", 3))
    step.drawing()(figure := Figure())
    assert [axes.get_title() for axes in figure.axes] == [
        "Component 0: by hand",
        "Component 2: by hand",
    ]
