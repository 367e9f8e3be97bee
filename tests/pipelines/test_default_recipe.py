"""The default recipe: what it removes, what it keeps, and what it never makes."""

from functools import cache

import mne
import numpy as np
import pytest
from helpers import READABLE, as_raw, centred, error, simulated, with_data
from scipy import stats

from mne_sound import assess
from mne_sound.pipelines import make_tms_pipeline
from mne_sound.preprocessing import PulseInterpolator
from mne_sound.simulation import HARD_ARTIFACTS

EARLY, LATE = (0.015, 0.06), (0.06, 0.3)
USUAL = {
    "pulse": 6e-3,
    "offsets": 2e-2,
    "line_noise": 4e-6,
    "blinks": 1.2e-4,
    "channel_noise": 2e-7,
}
TRIALS = {"n_channels": 64, "tmin": -0.6, "tmax": 0.7}
SMALL_CAP = TRIALS | {"n_channels": 32}
MOTOR = {"muscle": 6e-4, "discharge": 1.5e-4}
RESTLESS = ("saccades", "pops", "movements", "failing_electrode", "tension")
#: The steps up to the resampling, which take most of the time.
N_FIRST = list(make_tms_pipeline().named_steps).index("resample") + 1
SCENARIOS = {
    "clean": {},
    "motor": MOTOR,
    "pressed": {"decay": 2e-4, "discharge": 3e-4, "reference_discharge": 1e-4},
    "overshoot": {"overshoot": 4e-4},
    "ringing": {"ringing": 5e-4},
    "step": {"step": 5e-6},
    "slow muscle artifact": {"slow_muscle": 4e-4},
    "recharge": {"recharge": 3e-4},
    "restless": {name: HARD_ARTIFACTS[name] for name in RESTLESS},
}
#: These leave a window alone, but for a spike or for a tail below the noise of the average.
INTACT_EARLY = ("clean", "recharge")
INTACT_LATE = (*INTACT_EARLY, "motor", "overshoot", "ringing", "slow muscle artifact")
#: Errors in standard errors of the average. The first is the price of half the trials, which is
#: worth paying to be rid of an artifact. The second is that of a tenth of them.
TOLERABLE, NEGLIGIBLE = 1.0, 1 / 3


def recording(artifacts, n_trials=30, **options):
    options = TRIALS | {"recharge_at": 0.035} | options
    return simulated(n_trials, artifacts=USUAL | artifacts, **options)


def during(inst, window):
    """Return the data at 1 kHz, from the baseline and in the average reference."""
    data = centred(inst.copy().apply_baseline((-0.1, -0.01)).get_data())
    wanted = np.arange(*np.round(1000 * np.array(window))) / 1000
    return data[..., np.abs(inst.times - wanted[:, None]).argmin(axis=1)]


def errors(cleaned, truth):
    """Return the errors of the average, early and late, and of the trials."""
    truth = truth[cleaned.selection]
    of_average = [
        error(during(cleaned.average(), w), during(truth.average(), w)) for w in (EARLY, LATE)
    ]
    return *of_average, error(during(cleaned, (0.015, 0.3)), during(truth, (0.015, 0.3)))


def in_standard_errors(cleaned, truth, window):
    """Return what the cleaning has done to the average, over the noise that it has anyway."""
    true = during(truth[cleaned.selection], window)
    difference = during(cleaned.average(), window) - true.mean(axis=0)
    return np.linalg.norm(difference) / np.linalg.norm(stats.sem(true))


def motor_recording():
    return recording(MOTOR | {"pops": 3e-4, "recharge": 3e-4, "decay": 1e-4}, **SMALL_CAP)


@cache
def motor():
    epochs, truth = motor_recording()
    pipeline = make_tms_pipeline()
    return epochs, truth, pipeline, pipeline.fit_transform(epochs)


@cache
def after_the_first_steps():
    epochs, _, pipeline, _ = motor()
    return pipeline[:N_FIRST].transform(epochs)


@cache
def without_sound(**parameters):
    """Return the errors with no step that would make up for another's part."""
    epochs, truth = motor_recording()
    pipeline = make_tms_pipeline().set_params(sound="passthrough", bad_epochs="passthrough")
    pipeline.set_params(**parameters)
    if not any(name.startswith("decay") for name in parameters):
        epochs, pipeline = after_the_first_steps().copy(), pipeline[N_FIRST:]
    return errors(pipeline.fit_transform(epochs), truth)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_response_comes_through(name):
    epochs, truth = recording(SCENARIOS[name], fast_tep=5e-6 * (name == "clean"))
    cleaned = make_tms_pipeline().fit_transform(epochs)
    assert max(errors(cleaned, truth)) < READABLE
    for window, intact in ((EARLY, INTACT_EARLY), (LATE, INTACT_LATE)):
        bound = NEGLIGIBLE if name in intact else TOLERABLE
        assert in_standard_errors(cleaned, truth, window) < bound, window


def test_a_lasting_step_of_the_size_of_the_response_goes_whole():
    epochs, truth = recording({"step": 5e-6}, 60, tmin=-1.0, tmax=1.0, seed=100)
    assert max(errors(make_tms_pipeline().fit_transform(epochs), truth)) < READABLE


def test_reflex_blinks_cost_the_late_response_no_more_than_its_band_allows():
    # A limit of the recipe: beside a large muscle artifact, the late error exceeds READABLE.
    epochs, truth = recording({"reflex_blinks": 7e-5, "muscle": 1.5e-3})
    assessment = assess(make_tms_pipeline(), epochs)
    early, _, of_trials = errors(assessment.cleaned, truth)
    assert max(early, of_trials) < READABLE
    for window in (EARLY, LATE):
        assert in_standard_errors(assessment.cleaned, truth, window) < TOLERABLE
    response = simulated(30, artifacts=(), ongoing=0, **TRIALS)[1].average()
    deviation = np.abs(during(assessment.evoked, LATE) - during(response, LATE))
    band = 1.96 * assessment.uncertainty.get_data(tmin=LATE[0], tmax=LATE[1])
    # One recording's errors go together, so the band may miss twice as often as its nominal 5 %.
    assert np.mean(deviation < band) > 0.9


def assert_no_new_swing(cleaned, epochs, truth):
    result, given, true = (
        during(one.average(), (0.015, 0.3)) for one in (cleaned, epochs, truth[cleaned.selection])
    )
    # A wave that is neither in the recording nor in the truth must not pass for the main peak.
    # One that is lost is no new wave.
    known = np.array([given, true, 0 * true])
    beyond = np.maximum(result - known.max(axis=0), known.min(axis=0) - result)
    assert beyond.max() < 0.5 * np.abs(true).max()


@pytest.mark.parametrize(
    "options",
    [{"n_trials": 4}, {"n_trials": 12, "n_channels": 128}, {"tmin": -0.1, "tmax": 0.3}],
    ids=["4 trials", "128 channels", "short"],
)
def test_no_swing_is_made_that_the_recording_lacks(options):
    epochs, truth = recording(MOTOR | {"overshoot": 2e-4}, **options)
    cleaned = make_tms_pipeline().fit_transform(epochs)
    assert_no_new_swing(cleaned, epochs, truth)
    assert max(errors(cleaned, truth)) < READABLE


@pytest.mark.parametrize(
    "options",
    [{"n_trials": 400, "tmin": -0.2, "tmax": 0.3}, {"n_trials": 8, "sfreq": 20000.0}],
    ids=["400 trials", "20 kHz"],
)
def test_a_small_cap_gets_no_swing_and_is_told_what_cannot_be_read(options):
    # A limit of the recipe: 19 channels cannot tell the early response from these artifacts.
    epochs, truth = recording(MOTOR | {"overshoot": 2e-4}, n_channels=19, **options)
    assessment = assess(make_tms_pipeline(), epochs)
    assert_no_new_swing(assessment.cleaned, epochs, truth)
    early, late, _ = errors(assessment.cleaned, truth)
    assert late < READABLE
    times = assessment.evoked.times
    is_early = (times >= EARLY[0]) & (times < EARLY[1])
    assert (assessment.reliable[is_early].mean() > 0.5) == (early < READABLE)


def test_the_reference_does_not_matter():
    epochs, _, _, cleaned = motor()
    other = with_data(epochs, epochs.get_data() - epochs.get_data(["T7", "Fp2"]).mean(1)[:, None])
    assert error(make_tms_pipeline().fit_transform(other).get_data(), cleaned.get_data()) < 1e-3


def test_unseen_trials_are_cleaned_alone_as_among_others():
    epochs, truth = recording(MOTOR | {"pops": 1.5e-4, "reflex_blinks": 7e-5}, 60)
    pipeline = make_tms_pipeline().fit(epochs[:30])
    cleaned = pipeline.transform(epochs[30:])
    assert (np.array(errors(cleaned, truth)) < [0.45, 0.6, 0.45]).all()
    alone = pipeline.transform(epochs[int(cleaned.selection[3])])
    assert error(alone.get_data(), cleaned[3].get_data()) < 1e-6


def test_a_fitted_recipe_cleans_the_recording():
    artifacts = MOTOR | {"offsets": 0, "line_noise": 0}
    epochs, truth = recording(artifacts, n_channels=32, tmin=-1.0, tmax=1.0)
    pipeline = make_tms_pipeline()
    of_trials = np.array(errors(pipeline.fit_transform(epochs), truth))
    raw = pipeline.transform(as_raw(epochs))
    cut = mne.Epochs(raw, tmin=-0.2, tmax=0.4, baseline=None, preload=True)
    assert (np.array(errors(cut, truth)) < 1.1 * of_trials).all()


def two_conditions(artifact_gain, added):
    """Return the cleaned difference of 15 trials from 45 others, and its truth."""
    artifacts = MOTOR | {"decay": 1e-4}
    epochs = recording(artifacts, 60, **SMALL_CAP)[0]
    artifact = simulated(60, artifacts=artifacts, ongoing=0, tep=0, **SMALL_CAP)[0].get_data()
    few = np.arange(60) % 4 == 0
    epochs.get_data(copy=False)[few] += (artifact_gain - 1) * artifact[few] + added
    epochs.events[few, 2], epochs.event_id = 2, {"many": 1, "few": 2}
    cleaned = (
        make_tms_pipeline(copy=False).set_params(bad_epochs="passthrough").fit_transform(epochs)
    )
    data = during(cleaned, (0.015, 0.3))
    return data[few].mean(axis=0) - data[~few].mean(axis=0)


def test_conditions_keep_a_real_difference_and_get_none_from_unequal_artifacts():
    response = simulated(60, artifacts=(), ongoing=0, **SMALL_CAP)[1].average()
    none, real = two_conditions(1.0, 0.0), two_conditions(1.0, 0.5 * response.data)
    false = two_conditions(2.0, 0.0) - none
    true = 0.5 * during(response, (0.015, 0.3))
    assert np.vdot(real - none, true) / np.vdot(true, true) == pytest.approx(1, abs=0.12)
    # Well under the noise that the difference has anyway, in the early response too.
    assert np.linalg.norm(false[:, :45]) < 0.4 * np.linalg.norm(none[:, :45])
    assert np.linalg.norm(false) < 0.3 * np.linalg.norm(none)


@pytest.mark.parametrize(
    ("parameters", "column"),
    [
        ({"muscle": "passthrough"}, 0),
        ({"muscle__n_components": 0}, 0),
        ({"muscle__window": (0.1, 0.2), "muscle__n_components": 4}, 0),
        ({"decay": "passthrough"}, 1),
        ({"decay__threshold": 1e6}, 1),
        ({"blinks": "passthrough"}, 2),
        ({"blinks__threshold": 1e3}, 2),
        ({"transients": "passthrough"}, 2),
    ],
    ids=str,
)
def test_turning_a_step_down_leaves_its_artifact_in(parameters, column):
    assert without_sound(**parameters)[column] > 1.3 * without_sound()[column]


def test_the_repair_of_pops_costs_little_where_the_muscle_artifact_varies_in_latency():
    plain, truth = simulated(40, artifacts={"channel_noise": 3e-7}, sfreq=2000.0)
    muscle = simulated(40, artifacts=["muscle"], ongoing=0, tep=0, sfreq=2000.0)[0].get_data()
    later = [np.roll(one, trial % 12, axis=-1) for trial, one in enumerate(muscle)]
    given = with_data(plain, plain.get_data() + later)
    recipes = make_tms_pipeline(), make_tms_pipeline().set_params(transients="passthrough")
    repaired, unrepaired = (
        error(during(cleaned, EARLY), during(truth[cleaned.selection], EARLY))
        for cleaned in (one.fit_transform(given) for one in recipes)
    )
    assert repaired < 1.1 * unrepaired


def test_the_released_steps_are_there_and_say_what_they_found():
    pipeline = motor()[2]
    released = "detrend mains decay pulse resample bad_channels blinks sound muscle bad_epochs"
    assert {*released.split(), "lowpass", "baseline"} <= set(pipeline.named_steps)
    assert pipeline["recharge"].latencies_ == pytest.approx([0.035], abs=1e-3)
    assert pipeline["blinks"].steps_[0].n_components_ == 1
    assert 3 <= pipeline["muscle"].n_components_ <= 6


def test_bad_channels_are_never_read_and_come_back():
    epochs, truth = recording(MOTOR)
    epochs.info["bads"] = ["Fp1", "P4"]
    epochs.get_data(copy=False)[:, [epochs.ch_names.index(name) for name in ("Fp1", "P4")]] = np.nan
    cleaned = make_tms_pipeline().fit_transform(epochs)
    assert cleaned.info["bads"] == []
    assert (np.array(errors(cleaned, truth)) < [0.4, 0.3, 0.45]).all()


@pytest.mark.parametrize("end", [0.005, 0.012])
def test_trials_whose_pulse_was_interpolated_before(end):
    epochs, truth = recording(MOTOR)
    interpolated = PulseInterpolator((-0.002, end), "linear").transform(epochs)
    pipeline = make_tms_pipeline()
    assert errors(pipeline.fit_transform(interpolated), truth)[0] < 0.45
    assert pipeline["recharge"].latencies_ == []


@pytest.mark.parametrize("other", [-0.1, 0.1])
def test_a_second_pulse_before_or_after_zero(other):
    artifacts = {"pulse": 6e-3, "muscle": 6e-4}
    epochs, truth = simulated(20, artifacts=artifacts, tmin=-0.6, tmax=0.7)
    second = simulated(20, artifacts=artifacts, ongoing=0, tep=0, tmin=-0.6, tmax=0.7)[0].get_data()
    epochs.get_data(copy=False)[:] += np.roll(second, round(1000 * other), axis=-1)
    cleaned = make_tms_pipeline(pulse_times=(0.0, other)).fit_transform(epochs).average()
    true = truth.apply_baseline(cleaned.baseline).average()
    left = np.abs(cleaned.data - true.data)[:, (true.times > 0.015) & (true.times < 0.3)]
    assert np.quantile(left.max(axis=0), 0.9) < 5e-6
    assert left.max() < 4e-5
