"""What each step declares about itself, held against what it does. A new step is covered too."""

import json
import pickle
import warnings
from functools import cache

import mne
import numpy as np
import pytest
from helpers import DATA, error, simulated, with_data
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import mne_sound
from mne_sound import SOUND, Outline, Step, preprocessing, read_cleaner, read_pipeline
from mne_sound._storage.writing import FORMAT_VERSION
from mne_sound.pipelines import TMSPipeline
from mne_sound.preprocessing import ICACleaner

CLASSES = {
    name: getattr(module, name)
    for module in (mne_sound, preprocessing)
    for name in module.__all__
    if isinstance(getattr(module, name), type) and issubclass(getattr(module, name), Step)
}
del CLASSES["Step"], CLASSES["BaseCleaner"]
#: Parameters with which a step has work to do on the trials below, and does it quickly.
PARAMETERS = {
    "BlinkRemover": {"apply": "moving"},
    "Cropper": {"window": (-0.1, 0.2)},
    "DeferredICA": {"ica": ICACleaner(["ocular"], n_components=3), "cleaner": SOUND()},
    "Filter": {"h_freq": 80.0},
    "ICACleaner": {"n_components": 3},
    "ReferenceRestorer": {"reference": "FCz"},
    "Resampler": {"sfreq": 500.0},
    "ShamCleaner": {"sham": "sham", "length": 0.04, "step": 0.04},
    "TimeAdaptiveSOUND": {"length": 0.2, "step": 0.2},
}
#: Those whose traits depend on their parameters, with the other ones.
VARIANTS = {
    "LineNoiseRemover, told": ("LineNoiseRemover", {"line_freq": 50.0, "follow": False}),
    "NotchFilter, told": ("NotchFilter", {"line_freq": 50.0}),
    "PulseInterpolator, autoregressive": ("PulseInterpolator", {"method": "autoregressive"}),
}
STEPS = {name: (name, PARAMETERS.get(name, {})) for name in CLASSES} | VARIANTS
ARTIFACTS = ("pulse", "muscle", "decay", "blinks", "channel_noise", "sensory", "mains")


def make(label):
    name, parameters = STEPS[label]
    return clone(CLASSES[name](**parameters))


def trials():
    """Return two conditions with every kind of fault, among them a bad trial and a bad channel."""
    epochs = simulated(8, n_channels=19, artifacts=ARTIFACTS, sham=True)[0]
    data, rng = epochs.get_data(copy=False), np.random.default_rng(0)
    data[3] += 2e-4 * rng.normal(size=data[3].shape)
    data[:, :, 400] += 1e-4 * rng.normal(size=data.shape[1])
    epochs.info["bads"] = ["P4"]
    return epochs


def fit(step, inst):
    # Whether three components converge on so few trials is beside the point.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*ICA")
        return step.fit(inst)


@cache
def fitted(label):
    step = fit(make(label), trials())
    return step, step.transform(trials())


def outline(epochs):
    span = epochs.tmin, epochs.tmax
    return Outline(epochs.selection.tolist(), epochs.info["sfreq"], span, epochs.info["bads"])


@pytest.mark.parametrize("label", STEPS)
def test_a_step_does_what_its_traits_say(label):
    (step, result), given = fitted(label), trials()
    assert step.drops_trials or len(result) == len(given)
    assert step.changes_times or np.array_equal(result.times, given.times)
    if type(step).__module__.startswith("mne_sound") and "drops_trials" in vars(type(step)):
        assert step.drops_trials == (len(result) < len(given))
    if step.fitted_per_site:
        assert not (step.drops_trials or step.changes_times or hasattr(step, "get_operator"))
        assert result.ch_names == given.ch_names

    if step.needs_fit:
        with pytest.raises(NotFittedError):
            make(label).transform(given)
    else:
        assert_array_equal(make(label).transform(given).get_data(), result.get_data())

    if not step.mixes_channels:
        # The data move to other channels, and the result must move with them.
        good = mne.pick_types(given.info, eeg=True)
        order = np.arange(len(given.ch_names))
        order[good] = np.roll(good, 1)
        moved = step.transform(with_data(given, given.get_data()[:, order]))
        assert error(moved.get_data(), result.get_data()[:, order]) < 1e-10, "Set mixes_channels."

    if step.is_linear():
        other = with_data(
            given, 1e-5 * np.random.default_rng(1).normal(size=given.get_data().shape)
        )
        both = with_data(given, given.get_data() - 3 * other.get_data())
        expected = result.get_data() - 3 * make(label).fit_transform(other).get_data()
        assert error(make(label).fit_transform(both).get_data(), expected) < 1e-9, "Not linear."
        assert error(step.transform(given.average("all")).data, result.average("all").data) < 1e-9

    if (linear := step.linearized()) is not None:
        wave = np.sin(2 * np.pi * 20 * given.times) * (np.abs(given.times - 0.15) < 0.1)
        added = with_data(given, given.get_data() + 1e-7 * np.outer(np.arange(19) % 3 - 1, wave))
        true, claimed = (
            (one.transform(added).get_data() - one.transform(given).get_data()).mean(axis=0)
            for one in (step, linear)
        )
        # An assessment gives the recovery to within a few per cent.
        assert error(claimed, true) < 0.05

    for start, stop in step.interpolated_windows((given.tmin, given.tmax)):
        inside = (given.times >= start) & (given.times <= stop)
        spoiled = step.transform(with_data(given, given.get_data() + 1e-3 * inside))
        assert error(spoiled.get_data(), result.get_data()) < 1e-12

    if hasattr(step, "get_operator"):
        at, names = given.time_as_index(0.01)[0], step.ch_names_
        expected = given.get_data(names)[..., at] @ step.get_operator(given.times[at]).T
        good = [names.index(name) for name in names if name not in result.info["bads"]]
        assert error(result.get_data(names)[..., at][:, good], expected[:, good]) < 1e-8


@pytest.mark.parametrize("label", STEPS)
def test_a_step_comes_back_from_its_file(label, tmp_path):
    (step, result), given = fitted(label), trials()
    step.save(tmp_path / "step.h5")
    read = read_cleaner(tmp_path / "step.h5")
    assert type(read) is type(step)
    assert_array_equal(read.transform(given).get_data(), result.get_data())
    assert (read.record(), repr(read)) == (step.record(), repr(step))
    sides = outline(given), outline(result)
    assert read.describe(*sides) == step.describe(*sides)
    for name, value in vars(step).items():
        if name.endswith("_") and isinstance(value, np.ndarray | float | int | str):
            np.testing.assert_equal(getattr(read, name), value)
    if (drawing := read.drawing()) is not None:
        drawing(figure := Figure())
        assert figure.axes


def test_what_a_step_saves_changes_only_with_the_format():
    files = sorted((DATA / f"format-{FORMAT_VERSION}").glob("*.h5"))
    assert files
    for _, saved in (step for file in files for step in read_pipeline(file).steps):
        name = type(saved).__name__
        of_several_sites = {"_site_fits", "_artifacts"}
        assert fitted(name)[0].get_state().keys() == saved.get_state().keys() - of_several_sites


@pytest.mark.parametrize("label", STEPS)
def test_a_step_tells_of_itself(label):
    step, result = fitted(label)
    sentence = step.describe(outline(trials()), outline(result))
    assert sentence is None or not sentence.endswith(".") and "nan" not in sentence.split()
    assert "\n" not in repr(step) + repr(make(label))
    assert (
        json.loads(json.dumps(step.record()))["parameters"].keys() == step.get_params(False).keys()
    )
    for paper in step.citations:
        assert str(paper) in type(step).__doc__.partition("References\n")[2]


@pytest.mark.parametrize("label", STEPS)
def test_a_step_takes_scikit_learns_output_setting(label):
    step, result = fitted(label)
    pipeline = TMSPipeline([("step", pickle.loads(pickle.dumps(step)))])
    for setting in ("default", "pandas"):
        found = pipeline.set_output(transform=setting).transform(trials())
        assert_array_equal(found.get_data(), result.get_data())
