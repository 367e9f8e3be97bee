"""The steps for recharge spikes, faulty electrodes, the eyes and tonic muscle activity."""

import re

import h5io
import mne
import numpy as np
import pytest
from helpers import DATA, as_raw, centred, error, simulated, with_data
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from mne_sound import BeamformingCleaner, add_to_report, read_cleaner, viz
from mne_sound.preprocessing import (
    BlinkRemover,
    DecayRemover,
    RechargeRemover,
    TensionRemover,
    TransientRemover,
)
from mne_sound.simulation import make_info, relative_error

QUIET = {"channel_noise": 3e-7}
LONG = {"tmin": -0.5, "tmax": 0.5}
#: Each step, an artifact for it, and what its report then says.
STEPS = {
    "decay": (
        DecayRemover(spread=True),
        {"overshoot": 4e-4, "decay": 2e-4},
        "decays, largest first",
    ),
    "recharge": (RechargeRemover(), {"recharge": 3e-4}, "recharge spike at 400.0 ms"),
    "transients": (TransientRemover(), {"pops": 2e-4}, "interpolated for a share"),
    "blinks": (BlinkRemover(apply="moving"), {"reflex_blinks": 7e-5}, "blinks removed"),
    "tension": (TensionRemover(), {"tension": 1e-5}, "muscle activity damped"),
}
RELEASED_DRAWINGS = {
    "decay": "draw_decays",
    "recharge": "draw_spikes",
    "transients": "draw_repairs",
    "blinks": "draw_eyes",
    "tension": "draw_tension",
}


def trials(artifacts, n_trials=30, **options):
    """Return trials with the artifacts, and the same without."""
    return tuple(
        simulated(n_trials, artifacts=QUIET | one, **LONG | options)[0] for one in (artifacts, {})
    )


def left_share(result, given, clean):
    """Return the share of the artifact that is left, apart from offsets."""
    parts = [centred(one.get_data()) for one in (result, given, clean)]
    result, given, clean = (part - np.median(part, axis=-1, keepdims=True) for part in parts)
    return np.linalg.norm(result - clean) / np.linalg.norm(given - clean)


@pytest.mark.parametrize("name", STEPS)
def test_a_step_cleans_trials_that_it_did_not_see_and_a_recording(name):
    step, artifacts, _ = STEPS[name]
    given, clean = trials(artifacts, 40)
    step, unseen = clone(step).fit(given[:24]), slice(24, None)
    assert left_share(step.transform(given[unseen]), given[unseen], clean[unseen]) < 0.35
    raws = as_raw(given[unseen]), as_raw(clean[unseen])
    assert left_share(step.transform(raws[0]), *raws) < 0.4


@pytest.mark.parametrize("name", STEPS)
def test_a_step_leaves_clean_trials_alone(name):
    clean = simulated(30, artifacts=(), fast_tep=8e-6, **LONG)[0]
    assert error(clone(STEPS[name][0]).fit_transform(clean).get_data(), clean.get_data()) < 0.02


@pytest.mark.parametrize("name", STEPS)
def test_a_step_ignores_the_reference_the_unit_and_the_labels(name):
    step, artifacts, _ = STEPS[name]
    given = trials(artifacts)[0]
    other = with_data(given, 1e6 * (given.get_data() - given.get_data()[:, 3:5].mean(1)[:, None]))
    other.events[::2, 2], other.event_id = 2, {"a": 1, "b": 2}
    one, two = (centred(clone(step).fit_transform(each).get_data()) for each in (given, other))
    assert error(two, 1e6 * one) < 1e-3


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.usefixtures("rough_fits", "own_pictures_only")
def test_a_step_is_saved_plotted_and_reported(name, tmp_path):
    step, artifacts, words = STEPS[name]
    given, step = trials(artifacts)[0], clone(step)
    for unfitted in (step.plot, lambda: step.save(tmp_path / "step.h5")):
        with pytest.raises(NotFittedError):
            unfitted()
    step.fit(given).save(tmp_path / "step.h5")
    read = read_cleaner(tmp_path / "step.h5")
    assert (type(read), read.get_params()) == (type(step), step.get_params())
    assert_allclose(read.transform(given).get_data(), step.transform(given).get_data(), atol=1e-14)
    assert read.plot().axes
    assert viz.rendered(getattr(viz, RELEASED_DRAWINGS[name]), read).axes
    report = mne.Report()
    add_to_report(report, read, given, title="Step")
    page = "".join(report.html)
    assert words in page
    assert page.count("<img") >= 2


@pytest.mark.parametrize(
    ("name", "entry"), [("DecayRemover", "threshold"), ("BlinkRemover", "correction_")]
)
def test_no_entry_that_a_current_step_file_lacks_is_made_up(name, entry, tmp_path):
    content = h5io.read_hdf5(DATA / "step-format-2" / f"{name}.h5")
    state = re.sub(rf', "{entry}": [\d.]+|"{entry}": [\d.]+, ', "", content["state"], count=1)
    h5io.write_hdf5(tmp_path / "a.h5", content | {"state": state})
    with pytest.raises(ValueError, match=f"damaged.*missing.*{entry}"):
        read_cleaner(tmp_path / "a.h5")


@pytest.mark.parametrize("name", ["transients", "tension"])
def test_with_two_trials_a_step_does_nothing_and_says_so(name, caplog):
    step, artifacts, _ = STEPS[name]
    given, step = trials(artifacts, 2)[0], clone(step)
    mne.utils.logger.addHandler(caplog.handler)
    try:
        assert_array_equal(step.fit_transform(given).get_data(), given.get_data())
    finally:
        mne.utils.logger.removeHandler(caplog.handler)
    assert " not re" in step.notes_[0]
    assert step.notes_[0] in caplog.text


@pytest.mark.parametrize("latency", [0.018, 0.035, 0.12, 0.47])
@pytest.mark.parametrize("sfreq", [1000.0, 5000.0])
def test_a_recharge_spike_is_found_at_any_latency(latency, sfreq):
    others = {"pulse": 6e-3, "muscle": 6e-4, "discharge": 1e-4}
    options = {"n_trials": 12, "sfreq": sfreq, "n_channels": 19, "recharge_at": latency}
    given, clean = trials(others | {"recharge": 3e-4}, **options)[0], trials(others, **options)[0]
    step = RechargeRemover()
    # At 18 ms the twitch is not over, and bends the bridge.
    assert left_share(step.fit_transform(given), given, clean) < (0.1 if latency > 0.02 else 0.25)
    assert step.latencies_ == pytest.approx([latency], abs=1e-3)
    assert RechargeRemover().fit(clean).latencies_ == []


def test_spikes_of_two_conditions_and_a_tail_go_but_a_pop_is_no_spike():
    clean = trials({})[0]
    given, pattern = clean.copy(), np.random.default_rng(0).normal(size=(32, 1))
    for condition, latency in enumerate((0.06, 0.3)):
        since = clean.times - latency + 1e-9
        course = 3e-4 * np.exp(-np.abs(since) / 0.0007) + 2e-5 * np.exp(-np.abs(since) / 0.012)
        given.get_data(copy=False)[condition::2] += pattern * course * (since >= 0)
    for one in (given, clean):
        one.get_data(copy=False)[4, 9, 700:702] += 2e-3
    step = RechargeRemover()
    assert left_share(step.fit_transform(given), given, clean) < 0.1
    assert step.latencies_ == pytest.approx([0.06, 0.3], abs=1e-3)


def test_an_electrode_that_fails_half_way_is_repaired_only_then():
    given, clean = trials({"failing_electrode": 1e-4})
    row = np.abs(given.get_data() - clean.get_data()).max(axis=(0, 2)).argmax()
    step = TransientRemover()
    assert left_share(step.fit_transform(given), given, clean) < 0.05
    assert step.repaired_[row, :15].max() < 0.1
    assert step.repaired_[row, 15:].min() > 0.95


def test_blinks_and_movements_are_left_to_their_own_steps():
    given = trials({"blinks": 1.2e-4, "movements": 1e-4})[0]
    assert error(TransientRemover().fit_transform(given).get_data(), given.get_data()) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_muscle_artifact_whose_latency_varies_is_no_pop(seed):
    clean = simulated(30, artifacts=QUIET, seed=seed, **LONG)[0]
    muscle = simulated(30, artifacts=["muscle"], ongoing=0, tep=0, seed=seed, **LONG)[0].get_data()
    delays = np.random.default_rng(seed).integers(0, 13, 30)
    later = [np.roll(one, delay, axis=-1) for one, delay in zip(muscle, delays)]
    given = with_data(clean, clean.get_data() + later)
    change = TransientRemover().fit_transform(given).average().data - given.average().data
    assert np.linalg.norm(change) < 0.05 * np.linalg.norm(clean.average().data)


def test_a_pop_during_the_muscle_artifact_stays_out_of_the_other_trials():
    clean = trials({"muscle": 5e-4})[0]
    given, row, since = clean.copy(), clean.ch_names.index("C3"), clean.times - 0.01
    given.get_data(copy=False)[0, row] += 3e-3 * np.exp(-since.clip(0) / 0.08) * (since > 0)
    result = TransientRemover().fit_transform(given)
    assert np.abs(result.get_data("C3")[1:] - clean.get_data("C3")[1:]).max() < 1e-6
    assert left_share(result, given, clean) < 0.05


def test_a_response_in_the_direction_of_the_eyes_survives():
    given, clean = trials({"reflex_blinks": 7e-5}, 40)
    pattern = centred((given.average().data - clean.average().data)[:, [620]])
    response = 4e-6 * pattern / pattern.max() * np.exp(-(((given.times - 0.12) / 0.03) ** 2))
    without, with_it = (
        BlinkRemover(apply="moving").fit_transform(with_data(given, given.get_data() + one))
        for one in (0, response)
    )
    assert error(centred(with_it.average().data - without.average().data), response) < 0.3


def test_saccades_go():
    given, clean = trials({"saccades": 3e-5, "blinks": 1.2e-4}, tmin=-1.0, tmax=1.0)
    step = BlinkRemover(apply="moving")
    parts = [one.apply_baseline((None, None)) for one in (step.fit_transform(given), given, clean)]
    assert step.kinds_ == ["blinks", "saccades"]
    assert left_share(*parts) < 0.2


def test_the_adaptive_beamformer_takes_slow_twitches_and_spares_fast_responses():
    given, truth = simulated(30, artifacts=QUIET | {"slow_twitch": 4e-4})
    cleaned = BeamformingCleaner(apply="adaptive").fit_transform(given)
    after, before = (relative_error(one, truth, window=(0, 0.06)) for one in (cleaned, given))
    assert after < 0.02 * before
    fast = simulated(30, artifacts=QUIET, fast_tep=1e-5)[0]
    assert BeamformingCleaner(apply="adaptive").fit(fast).n_components_ == 0


@pytest.mark.parametrize("width", [0.002, 0.003])
def test_a_wide_spike_goes(width):
    clean = trials({}, 12)[0]
    course = 1e-4 * np.exp(-(((clean.times - 0.2) / width) ** 2) / 2)
    given = with_data(clean, clean.get_data() + np.outer(np.linspace(-1, 1, 32) ** 3, course))
    step = RechargeRemover()
    assert left_share(step.fit_transform(given), given, clean) < 0.2
    assert step.latencies_ == pytest.approx([0.2], abs=2e-3)


@pytest.mark.parametrize("n_trials", [2, 3, 4, 6])
@pytest.mark.parametrize("seed", range(3))
def test_blinks_go_from_a_few_trials(n_trials, seed):
    given, clean = trials({"blinks": 1.2e-4}, n_trials, seed=seed)
    step = BlinkRemover(apply="moving")
    assert left_share(step.fit_transform(given), given, clean) < 0.6
    assert bool(step.notes_) == (n_trials < 3)


@pytest.mark.parametrize("name", [type(step).__name__ for step, _, _ in STEPS.values()])
@pytest.mark.parametrize("folder", ["step-format-1", "step-format-2"])
def test_step_files_of_each_format_version_open(folder, name):
    step = read_cleaner(DATA / folder / f"{name}.h5")
    given, expected = np.load(DATA / folder / f"{name}.npy")
    cleaned = step.transform(mne.EvokedArray(given, make_info(19, 500.0), tmin=-0.2))
    assert type(step).__name__ == name
    assert error(cleaned.data, expected) < 1e-4 < 0.1 < error(given, expected)
