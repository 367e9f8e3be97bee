"""A recipe gives what its steps do one by one, though it copies once and folds the first ones."""

import pickle

import mne
import numpy as np
import pytest
from helpers import error
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from mne_sound.assessment.shared_steps import SharedSteps
from mne_sound.pipelines import compare_pipelines, make_tms_pipeline
from mne_sound.preprocessing import DecayRemover
from mne_sound.simulation import simulate_tms_epochs

ARTIFACTS = ["pulse", "muscle", "discharge", "recharge", "blinks", "offsets", "mains"]


@pytest.fixture(scope="module")
def given():
    epochs = simulate_tms_epochs(14, n_channels=32, sfreq=3000.0, artifacts=ARTIFACTS)[0]
    epochs.set_channel_types({"O1": "emg", "O2": "stim"}, on_unit_change="ignore")
    epochs.get_data(copy=False)[:, epochs.ch_names.index("O2")] = 4 * (np.abs(epochs.times) < 1e-4)
    return epochs


@pytest.fixture(scope="module")
def fitted(given):
    return make_tms_pipeline().fit(given)


def with_a_dead_channel(epochs):
    epochs.get_data(copy=False)[:, epochs.ch_names.index("Pz")] = np.nan
    epochs.info["bads"] = ["Pz"]
    return epochs


def with_a_gap(epochs):
    epochs.get_data(copy=False)[:, :20, np.abs(epochs.times - 0.001) < 0.003] = np.nan
    return epochs


CHANGES = {
    "one trial": lambda epochs: epochs[3],
    "all trials": lambda epochs: epochs,
    "shorter trials": lambda epochs: epochs.crop(-0.3003, 0.4),
    "another order": lambda epochs: epochs.reorder_channels(epochs.ch_names[::-1]),
    "a dead channel": with_a_dead_channel,
    "a gap": with_a_gap,
    "an average": lambda epochs: epochs.average("all"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_fitted_recipe_equals_its_steps(change, given, fitted):
    inst = CHANGES[change](given.copy())
    before = inst.copy()
    # A pickle holds nothing that earlier calls have prepared.
    expected = Pipeline(pickle.loads(pickle.dumps(fitted)).steps).transform(inst)
    found = fitted.transform(inst)
    assert_allclose(found.get_data(), expected.get_data(), rtol=0, atol=1e-13)
    assert_array_equal(found.times, expected.times)
    assert mne.utils.object_diff(found.info, expected.info) == ""
    assert_array_equal(inst.get_data(), before.get_data())
    assert mne.utils.object_diff(inst.info, before.info) == ""


@pytest.mark.usefixtures("rough_fits")
def test_the_fit_equals_that_of_its_steps(given):
    before, recipe = given.get_data(), make_tms_pipeline()
    expected = Pipeline(clone(recipe).steps).fit_transform(given).get_data("eeg")
    assert error(recipe.fit_transform(given).get_data("eeg"), expected) < 1e-8
    assert_array_equal(given.get_data(), before)


@pytest.mark.usefixtures("rough_fits")
def test_parameters_that_are_set_after_a_call_count(given):
    drifting = given.copy().apply_function(lambda values: values + 1e-4 * given.times, "C3")
    changed = make_tms_pipeline().set_params(detrend__order=0).fit(drifting)
    for change in (
        {"decay__drift": False},
        {"transients__threshold": 1.5},
        {"lowpass__h_freq": 60},
    ):
        first = changed.transform(drifting).get_data("eeg")
        changed.set_params(**change)
        expected = pickle.loads(pickle.dumps(changed)).transform(drifting).get_data("eeg")
        assert_array_equal(changed.transform(drifting).get_data("eeg"), expected)
        assert error(first, expected) > 1e-6, change


def test_a_channel_that_died_since_the_fit_counts_alike_at_any_level(given, fitted):
    results = []
    for level in (0.0, 0.02):
        dead = given.copy()
        dead.get_data(copy=False)[:, dead.ch_names.index("Pz")] = level
        results.append(fitted.transform(dead).get_data("eeg"))
    assert error(*results) < 1e-6


def test_steps_of_one_name_are_refused(given):
    recipe = make_tms_pipeline()
    recipe.steps.append(recipe.steps[-1])
    with pytest.raises(ValueError, match="not unique"):
        recipe.fit(given)


@pytest.mark.usefixtures("rough_fits")
def test_a_comparison_fits_common_steps_once(given, monkeypatch):
    changes = {
        "default": {},
        "later": {"lowpass__h_freq": 40.0},
        "earlier": {"muscle": "passthrough"},
        "same": {},
        "apart": {"detrend__order": 0},
    }
    recipes = {name: make_tms_pipeline().set_params(**own) for name, own in changes.items()}
    fits, learn = [], DecayRemover._learn
    monkeypatch.setattr(DecayRemover, "_learn", lambda *args: fits.append(learn(*args)))
    together = compare_pipelines(given, recipes, n_probes=1, picks=["C3", "Cz"])
    assert len(fits) == 2
    for name in ("later", "earlier", "same"):
        alone = compare_pipelines(given, {name: recipes[name]}, n_probes=1, picks=["C3", "Cz"])
        assert error(together.evokeds[name][0].data, alone.evokeds[name][0].data) < 1e-9
        assert_allclose(together.recovery[name], alone.recovery[name], atol=1e-6)
        assert together.pipelines[name][0]["decay"] is not together.pipelines["default"][0]["decay"]
        again = together.pipelines[name][0].transform(given).average()
        assert error(again.data, alone.evokeds[name][0].data) < 1e-8


@pytest.mark.usefixtures("rough_fits")
def test_many_early_forks_keep_one_copy_at_the_full_rate(given):
    changes = [
        {},
        {"decay__threshold": 3.0},
        {"mains__line_freq": 60.0},
        {"pulse__method": "cubic"},
    ]
    recipes = [make_tms_pipeline()[:10].set_params(**own) for own in changes]
    shared = SharedSteps(given, recipes)
    for recipe in recipes:
        found = shared.fit(clone(recipe), will_inject=False).batch.data
        assert len(shared._kept) <= 1
        assert error(found.get_data(), recipe.fit_transform(given).get_data()) < 1e-9
