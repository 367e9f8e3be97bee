"""The cleaners and steps as scikit-learn estimators."""

import pickle

import numpy as np
import pytest
from helpers import CLASSES, CLEANERS, error, make_cleaner, simulated
from mne.decoding import Vectorizer
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import mne_sound
from mne_sound import SOUND, SSPSIR, preprocessing

STEPS = [name for name in preprocessing.__all__ if name[0].isupper() and name != "DeferredICA"]
# The other checks feed tables of samples by features, which carry no channels or times.
CHECKS = (
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_no_attributes_set_in_init",
    "check_parameters_default_constructible",
    "check_get_params_invariance",
    "check_set_params",
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_mixin_order",
    "check_valid_tag_types",
)


@pytest.mark.parametrize("check", CHECKS)
def test_estimator_checks(check):
    for module, names in ((mne_sound, CLASSES), (preprocessing, STEPS)):
        for name in names:
            getattr(estimator_checks, check)(name, getattr(module, name)())


@pytest.mark.parametrize("name", CLEANERS)
def test_clones_refit_and_pickles_remember(name, epochs):
    cleaner = make_cleaner(name).fit(epochs)
    expected, twin = cleaner.transform(inst=epochs).get_data(), clone(cleaner)
    with pytest.raises(NotFittedError):
        twin.get_operator()
    assert error(twin.fit_transform(epochs).get_data(), expected) < 1e-12
    assert error(pickle.loads(pickle.dumps(cleaner)).transform(epochs).get_data(), expected) < 1e-12


def test_a_pipeline_is_its_steps_in_turn(epochs, forward):
    pipeline = make_pipeline(SOUND(forward), SSPSIR(forward, window=(-0.01, 0.03)))
    by_hand = clone(pipeline[1]).fit_transform(clone(pipeline[0]).fit_transform(epochs))
    assert error(pipeline.fit_transform(epochs).get_data(), by_hand.get_data()) < 1e-12


def test_cross_validation_and_grid_search_on_epochs():
    epochs = simulated(12, sham=True, tep=6e-5, artifacts=("channel_noise",))[0].crop(-0.05, 0.2)
    labels, folds = epochs.events[:, 2], StratifiedKFold(3, shuffle=True, random_state=0)
    pipeline = make_pipeline(SOUND(), Vectorizer(), StandardScaler(), RidgeClassifier())
    scores = cross_val_score(pipeline, epochs, labels, cv=folds, error_score="raise")
    by_hand = [
        clone(pipeline).fit(epochs[train], labels[train]).score(epochs[test], labels[test])
        for train, test in folds.split(labels, labels)
    ]
    assert scores.tolist() == by_hand
    assert np.mean(scores) > 0.85
    search = GridSearchCV(pipeline, {"sound__reg": [0.1, 0.01]}, cv=folds, error_score="raise").fit(
        epochs, labels
    )
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(scores.mean())
