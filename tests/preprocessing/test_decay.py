"""DecayRemover on shapes inside and outside its model, and on gaps already interpolated."""

import mne
import numpy as np
import pytest
from helpers import as_raw, centred, error, simulated, with_data
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.interpolate import PchipInterpolator

from mne_sound.preprocessing import DecayRemover, PulseInterpolator
from mne_sound.simulation import relative_error

#: Two electrodes of a measured average, in ms and µV, and zero from 100 ms on.
MEASURED_MS = [0, 3, 5, 7, 10, 14, 20, 30, 45, 70, 100, 1000]
MEASURED = [
    [1200, 697, 323, 121, 76, 43, 26, 26, 29, 18, 0, 0],
    [-1000, -543, -187, -145, -65, -34, -17, -15, -13, -1, 0, 0],
]


def brain(n_trials=30, **options):
    return simulated(n_trials, artifacts={"channel_noise": 3e-7}, **options)[0]


def with_decay(epochs, time_course, sizes):
    """Add a ``time_course``, a function of the time from the pulse, to the named channels."""
    added = np.zeros(epochs.get_data().shape[1:])
    for name, size in sizes.items():
        added[epochs.ch_names.index(name)] = size * time_course(epochs.times.clip(0))
    return with_data(epochs, epochs.get_data() + added * (epochs.times > -1e-9))


def power_law(times):
    return ((times + 0.001) / 0.011) ** -1.5


def left_share(result, given, truth, tmin):
    """Return the share of the artifact that is left in the average from ``tmin`` on."""
    result, given, truth = (
        one.get_data(tmin=tmin).reshape(-1, *one.get_data(tmin=tmin).shape[-2:]).mean(axis=0)
        for one in (result, given, truth)
    )
    return np.linalg.norm(result - truth) / np.linalg.norm(given - truth)


@pytest.mark.parametrize("shape", ["exponential", "power law"])
@pytest.mark.parametrize("kind", ["epochs", "evoked", "raw", "three channels"])
def test_decays_go_and_other_channels_are_unchanged(shape, kind):
    clean = simulated(
        30, artifacts={"muscle": 3e-4 * (kind != "three channels"), "channel_noise": 3e-7}
    )[0]
    after = np.maximum(clean.times, 0)
    time_course = (clean.times > -1e-9) * (
        np.exp(-after / 0.04) if shape == "exponential" else (1 + after / 0.02) ** -2
    )
    added = np.zeros((30, 32, 501))
    added[:, [1, 20]] = np.random.default_rng(0).normal(1, 0.1, (30, 1, 1)) * np.outer(
        [2e-4, -8e-5], time_course
    )
    convert = {
        "epochs": lambda one: one,
        "evoked": lambda one: one.average(),
        "raw": as_raw,
        "three channels": lambda one: one.copy().pick(["C3", "FC2", "O1"]),
    }[kind]
    given, step = convert(with_data(clean, clean.get_data() + added)), DecayRemover()
    result = step.fit_transform(given)
    others = [name for name in given.ch_names if name not in step.ch_names_]
    assert step.ch_names_[:2] == ["C3", "FC2"]
    # Another channel may be named only where the muscle artifact's tail is a true decay too.
    tail = simulated(30, artifacts={"muscle": 3e-4}, ongoing=0, tep=0)[0].average().crop(0.03, 0.03)
    assert all(abs(tail.get_data(name).item()) > 1e-6 for name in step.ch_names_[2:])
    assert_array_equal(result.get_data(others), given.get_data(others))
    # Three channels cannot predict each other, so some of the response enters the fit.
    share = 0.3 if kind == "three channels" else 0.2
    assert np.linalg.norm(result.get_data() - convert(clean).get_data()) < share * np.linalg.norm(
        given.get_data() - convert(clean).get_data()
    )


@pytest.mark.parametrize("seed", range(3))
def test_responses_and_muscle_tails_are_no_decays(seed):
    assert DecayRemover().fit(simulated(30, seed=seed)[0]).ch_names_ == []


def test_a_widespread_decay_needs_spread():
    epochs, truth = simulated(40, n_channels=64, artifacts={"decay": 3e-4, "channel_noise": 3e-7})
    plain, spread = (
        relative_error(DecayRemover(spread=one).fit_transform(epochs), truth, window=(0.01, 0.3))
        for one in (False, True)
    )
    assert spread < plain < 0.2 * relative_error(epochs, truth, window=(0.01, 0.3))


def test_power_laws_of_either_sign_go_with_that_of_the_reference():
    clean = brain()
    given = with_decay(clean, power_law, {"C3": 1e-4, "FC5": -7e-5, "CP5": 5e-5, "FC1": -4e-5})
    given = with_decay(given, power_law, dict.fromkeys(clean.ch_names, 8e-5))
    residual = with_data(clean, DecayRemover().fit_transform(given).get_data() - clean.get_data())
    # A residual artifact below the standard error of the average cannot pass for a response. Before
    # 15 ms that is true only in the average reference: some of the reference's own decay stays.
    for window, referenced in (
        ((0.006, 0.015), centred),
        ((0.015, 0.06), np.asarray),
        ((0.06, 0.3), np.asarray),
    ):
        left, trials = (
            referenced(one.get_data(tmin=window[0], tmax=window[1])) for one in (residual, clean)
        )
        assert np.linalg.norm(left.mean(axis=0)) < np.linalg.norm(stats.sem(trials)), window


def test_measured_discharges_go():
    clean = given = brain()
    for name, values in zip(("C3", "CP5"), MEASURED):
        time_course = PchipInterpolator(np.divide(MEASURED_MS, 1000), values)
        given = with_decay(given, time_course, {name: 1e-6})
    result = DecayRemover((0.005, None)).fit_transform(given)
    assert left_share(result, given, clean, 0.015) < 0.2


def test_the_fitted_curves_and_their_exponentials_are_the_true_decay():
    given = with_decay(brain(), lambda times: np.exp(-times / 0.04), {"C3": 1e-4})
    step = DecayRemover().fit(given)
    inside = step.times_ > 0.01
    true = 1e-4 * np.exp(-step.times_[inside] / 0.04)
    summed = step.amplitudes_ @ np.exp(-step.times_[inside] / step.time_constants_[:, None])
    assert error(step.decays_[0, inside], true) < 0.1
    assert error(summed[0], true) < 0.1


@pytest.mark.parametrize("method", ["zeros", "held", "linear", "cubic"])
@pytest.mark.parametrize("edge", [0.006, 0.015])
@pytest.mark.parametrize(("size", "constant"), [(74e-6, 0.006), (-92e-6, 0.12)])
def test_an_interpolated_gap_is_found_and_left_alone(method, edge, size, constant):
    clean = brain().apply_baseline((None, -0.01))
    given = with_decay(clean, lambda times: np.exp(-(times - edge) / constant), {"C3": size})
    given = with_data(given, centred(given.get_data())).average()
    gap = (given.times > -0.0025) & (given.times < edge - 0.0005)
    if method in ("linear", "cubic"):
        given = PulseInterpolator((-0.002, edge - 0.001), method).transform(given)
    else:
        given.data[:, gap] = given.data[:, [gap.argmax() - 1]] * (method == "held")
    step = DecayRemover()
    result = step.fit_transform(given)
    # A cubic through two samples on each side cannot be told from the first of them.
    assert step.gap_end_ == pytest.approx(edge + 0.001 * (method == "cubic"))
    untouched = given.times < edge - 0.0005
    assert_array_equal(result.data[:, untouched], given.data[:, untouched])
    truth = with_data(clean, centred(clean.get_data())).average()
    assert left_share(result, given, truth, step.gap_end_) < 0.2
    assert_allclose(result.data.mean(axis=0), 0, atol=1e-12)


def test_a_gap_that_was_filtered_after_its_interpolation_gets_no_spike():
    clean = brain(sfreq=5000.0, n_channels=19)
    given = with_decay(clean, lambda times: np.exp(-(times - 0.01) / 0.02), {"C3": 9e-5})
    given = PulseInterpolator((-0.002, 0.0098), "linear").transform(given.average())
    given = given.filter(None, 100, method="iir").decimate(5)
    step = DecayRemover()
    result = step.fit_transform(given)
    assert step.gap_end_ == pytest.approx(0.012, abs=0.003)
    assert np.abs(result.data).max() <= np.abs(given.data).max()
    truth = clean.average().filter(None, 100, method="iir").decimate(5)
    assert left_share(result, given, truth, 0.016) < 0.35


@pytest.mark.parametrize(("fast", "slow"), [(74e-6, -92e-6), (0.0, -2e-5), (0.0, -1.2e-5)])
@pytest.mark.parametrize("spread", [False, True])
def test_a_lasting_decay_behind_a_gap_goes_though_it_starts_small(fast, slow, spread):
    def time_course(times):
        since = (times - 0.01).clip(0)
        return fast * np.exp(-since / 0.008) + slow * np.exp(-since / 0.08)

    interpolator, clean = PulseInterpolator((-0.002, 0.009), "linear"), brain()
    given = interpolator.transform(with_decay(clean, time_course, {"C3": 1.0}))
    assert left_share(DecayRemover(spread=spread).fit_transform(given), given, clean, 0.015) < 0.3


def test_a_decay_of_the_reference_leaves_no_spike_in_a_resampled_gap():
    clean = brain(sfreq=2000.0).apply_baseline((None, -0.01))
    in_all = dict.fromkeys(clean.ch_names, 4e-5)
    given = with_decay(clean, lambda times: (times.clip(0.01) / 0.01) ** -1.5, in_all).average()
    given.data[:, (given.times > -0.002) & (given.times < 0.01)] = 0.0
    result = DecayRemover().fit_transform(given.resample(500))
    assert np.abs(result.get_data(tmin=0, tmax=0.005)).max() < 5e-6


@pytest.mark.parametrize("n_channels", [8, 32])
def test_a_decay_from_the_pulse_on_has_no_gap(n_channels):
    clean = brain().pick(range(n_channels))
    given = with_decay(clean, lambda times: np.exp(-times / 0.04), {"C3": 2e-5})
    step = DecayRemover().fit(given)
    assert (step.ch_names_, step.gap_end_) == (["C3"], None)


def test_nan_in_the_gap_stays_there():
    clean = brain()
    given = with_decay(clean, power_law, {"C3": 1e-4})
    gap = np.abs(given.times) < 0.0055
    given.get_data(copy=False)[..., gap] = np.nan
    result = DecayRemover().fit_transform(given)
    assert_array_equal(np.isnan(result.get_data()).all(axis=(0, 1)), gap)
    assert left_share(result, given, clean, 0.006) < 0.1


@pytest.mark.parametrize("spread", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_clean_averages_hardly_change(seed, spread):
    average = PulseInterpolator().transform(brain(60, seed=seed, fast_tep=6e-6).average())
    assert error(DecayRemover(spread=spread).fit_transform(average).data, average.data) < 0.1


def test_each_pulse_of_a_pair_loses_its_decay():
    clean = brain(tmin=-0.4)
    since = [(clean.times - pulse).clip(0) for pulse in (-0.1, 0.0)]
    time_course = sum(np.exp(-lag / 0.05) * (lag > 0) for lag in since)
    given = clean.copy()
    given.get_data(copy=False)[:, 1] += 1e-4 * time_course
    result = DecayRemover(pulse_times=(-0.1, 0.0)).fit_transform(given)
    inside = (np.abs(clean.times + 0.05) < 0.04) | (clean.times > 0.01)
    left = (result.average().data - clean.average().data)[:, inside]
    assert np.linalg.norm(left) < 0.15 * np.linalg.norm(1e-4 * time_course[inside])


def test_a_fit_serves_another_rate_span_and_set_of_bad_channels():
    step = DecayRemover().fit(with_decay(brain(sfreq=2000.0), power_law, {"C3": 1e-4}))
    clean = brain(8, tmin=-0.1, tmax=0.5)
    given = with_decay(clean, power_law, {"C3": 2e-4})
    given.info["bads"] = ["CP5"]
    given.get_data(copy=False)[:, given.ch_names.index("CP5")] = np.nan
    parts = [one.copy().drop_channels("CP5") for one in (step.transform(given), given, clean)]
    assert left_share(*parts, 0.006) < 0.1


def test_pops_do_not_spread_to_the_decays_of_other_channels():
    given = simulated(30, artifacts={"discharge": 1e-4, "channel_noise": 3e-7})[0]
    popped = given.copy()
    popped.get_data(copy=False)[:6, given.ch_names.index("CP1"), 150:] += 3e-4
    plain, disturbed = (
        centred(DecayRemover(spread=True).fit_transform(one).drop_channels("CP1").get_data())
        for one in (given, popped)
    )
    assert np.abs(plain - disturbed)[..., 215:].max() < 1e-5


def test_a_clean_measured_tep_is_left_alone_and_loses_an_added_decay(measured):
    tep = mne.read_evokeds(measured / "tep-ave.fif")[0]
    assert error(DecayRemover().fit_transform(tep).data, tep.data) < 0.1
    given = tep.copy()
    given.data[tep.ch_names.index("C3")] -= (
        92e-6 * np.exp(-tep.times.clip(0) / 0.1) * (tep.times > 0.0075)
    )
    given = PulseInterpolator((-0.002, 0.007), "linear").transform(given)
    assert left_share(DecayRemover().fit_transform(given), given, tep, 0.008) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_an_artifact_outside_the_model_makes_no_decay_larger_than_the_data(seed):
    given = simulated(20, n_channels=19, artifacts=("muscle",), tmax=0.095, seed=seed)[0]
    hum = np.random.default_rng(seed).normal(0, 2e-5, (19, 1)) * np.sin(100 * np.pi * given.times)
    given = with_data(given, given.get_data() + hum)
    result = DecayRemover((0.005, None), spread=True).fit_transform(given)
    after, before = (np.abs(one.average().get_data(tmin=0.02)).max() for one in (result, given))
    assert after < 2 * before


def test_one_picked_channel_loses_its_decay_beside_a_muscle_artifact():
    clean = simulated(16, n_channels=19, artifacts=("muscle",))[0]
    given = with_decay(clean, lambda times: np.exp(-times / 0.08), {"C3": 1.2e-4})
    result = DecayRemover((0.005, None), picks=["C3"]).fit_transform(given)
    assert left_share(result, given, clean, 0.015) < 0.3
