"""The interface of ``assess``, and what it does with data and steps that allow little."""

import pickle
import threading

import mne
import numpy as np
import pytest
from helpers import READABLE, error, mirrored, simulated, volume_forward
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from mne_sound import SOUND, SSPSIR, DDWiener, ShamCleaner, assess
from mne_sound.pipelines import TMSPipeline, compare_pipelines
from mne_sound.preprocessing import (
    BadEpochDropper,
    Baseline,
    Cropper,
    Filter,
    ICACleaner,
    PulseInterpolator,
    ReferenceRestorer,
    Resampler,
)


def quiet(n_trials=24, **changes):
    return simulated(n_trials, **{"artifacts": (), "ongoing": 2e-6} | changes)[0]


def mean_error(assessment, start=0.02, stop=0.25):
    times = assessment.evoked.times
    return assessment.recovery_error[(times >= start) & (times <= stop)].mean()


def scaling(factor):
    return FunctionTransformer(lambda one: one.copy().apply_function(lambda x: factor * x))


class RemovesItsAverage(TransformerMixin, BaseEstimator):
    def fit(self, epochs, y=None):
        self.average_ = epochs.average()
        return self

    def transform(self, epochs):
        return epochs.copy().subtract_evoked(self.average_)


class Halves:
    """A step that scikit-learn does not know."""

    def fit(self, epochs, y=None):
        self.factor = 0.5

    def transform(self, epochs):
        return epochs.apply_function(lambda x: self.factor * x)


class HalvesUnderALock(Halves):
    def __init__(self):
        self.lock = threading.Lock()


class HalvesAndRefusesCopies(Halves):
    factor = 0.5

    def __reduce_ex__(self, protocol):
        raise RuntimeError("no copies")


def test_each_stimulation_site_is_judged_by_sources_under_its_own_coil():
    epochs = quiet(artifacts=("decay",), n_channels=19)
    data = epochs.get_data(copy=False)
    data[1::2] = 0.5 * mirrored(epochs[1::2]).get_data()
    epochs.events[1::2, 2], epochs.event_id = 2, {"left": 1, "right": 2}
    silences_c4 = FunctionTransformer(lambda one: one.copy().apply_function(lambda x: 0 * x, "C4"))
    pipeline = TMSPipeline([("silence", silences_c4)], sites={"L": "left", "R": "right"})
    together = assess(pipeline, epochs, picks=["Cz"], progress=False)
    for name in epochs.event_id:
        alone = assess(silences_c4, epochs[name], picks=["Cz"], progress=False)
        assert_allclose(together[name].recovery_error, alone.recovery_error, atol=1e-9)
    assert mean_error(together["right"]) > mean_error(together["left"])


def test_the_result_is_that_of_a_clone_and_the_arguments_stay(epochs):
    pipeline = make_pipeline(Baseline(copy=False), SSPSIR(copy=False))
    given = epochs.get_data().copy()
    assessment = assess(pipeline, epochs)
    assert_array_equal(epochs.get_data(), given)
    assert not hasattr(pipeline[-1], "n_components_")
    expected = pipeline.fit_transform(epochs)
    assert_array_equal(assessment.cleaned.get_data(), expected.get_data())
    assert_array_equal(assessment.evoked.data, expected.average().data)
    assert assessment.pipeline[-1].n_components_ == pipeline[-1].n_components_
    assert assessment["TMS"] is assessment
    assert pickle.loads(pickle.dumps(assessment)).describe() == assessment.describe()


@pytest.mark.parametrize("factor", [1.0, 0.7, 0.0])
def test_a_users_step_that_scales_loses_just_that(factor):
    assessment = assess(scaling(factor), quiet())
    assert mean_error(assessment) == pytest.approx(1 - factor, abs=1e-6)
    assert assessment.reliable_from == (None if factor == 0 else 0.0)


def test_the_recovery_is_of_a_new_fit():
    # The fitted step would pass a further response whole.
    assessment = assess(RemovesItsAverage(), quiet())
    assert mean_error(assessment) == pytest.approx(1.0)
    assert {one.kind for one in assessment.findings} == {
        "no response",
        "early response",
        "response lost",
    }


def test_fast_responses_are_tried_early_and_slow_ones_late():
    epochs = quiet()
    low, high = (assess(Filter(*edges), epochs) for edges in ((None, 40), (15, None)))
    assert mean_error(low, 0.015, 0.04) > 0.25
    assert mean_error(low, 0.2, 0.28) < 0.06
    assert mean_error(high, 0.2, 0.28) > 0.9


def test_a_high_pass_costs_the_injected_responses_about_what_it_costs_the_true_one():
    span = {"tmin": -1.0, "tmax": 1.0}
    epochs, truth = quiet(**span), quiet(ongoing=0, **span).average()
    true_losses, estimates = [], []
    for l_freq in (1.0, 2.0, 5.0):
        pipeline = make_pipeline(Filter(l_freq), Baseline())
        filtered, true = (
            one.get_data(tmin=0.06, tmax=0.3) for one in (pipeline.fit_transform(truth), truth)
        )
        assessment = assess(pipeline, epochs)
        true_losses.append(error(filtered, true))
        estimates.append(mean_error(assessment, 0.06, 0.3))
        is_warned = "response lost" in {one.kind for one in assessment.findings}
        assert is_warned == (true_losses[-1] > READABLE)
    # Users choose a cutoff by these figures, so each must be nearer to its own filter's true loss
    # than to another's, and none may hide half of a loss.
    nearest = np.abs(np.subtract.outer(estimates, true_losses)).argmin(axis=1)
    assert nearest.tolist() == [0, 1, 2]
    assert (np.divide(estimates, true_losses) > 0.5).all()


def test_the_order_of_the_channels_near_the_coil_does_not_matter():
    first, second = (assess(SOUND(), quiet(), picks=one) for one in (["C3", "F3"], ["F3", "C3"]))
    assert_array_equal(first.recovery_error, second.recovery_error)


def test_sources_under_the_coil_weigh_more_than_others():
    epochs = quiet(artifacts=("pulse",))

    def without(name):
        silence = FunctionTransformer(lambda one: one.apply_function(lambda x: 0 * x, name))
        return mean_error(assess(make_pipeline(PulseInterpolator(), silence), epochs, picks=["C3"]))

    assert without("C3") > 2 * without("C4") > 0


def test_an_interpolated_time_is_lost_and_reading_starts_after_it():
    assessment = assess(PulseInterpolator((-0.002, 0.04)), quiet())
    times = assessment.evoked.times
    assert_array_equal(assessment.filled, (times > -0.0025) & (times < 0.0405))
    assert_array_equal(assessment.interpolated, assessment.filled)
    assert (assessment.recovery_error[assessment.interpolated] >= 1).all()
    assert 0.04 < assessment.reliable_from < 0.052
    assert mean_error(assessment, 0.07) < 1e-6


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_gap_that_the_data_came_with_stays_one_and_counts_as_interpolated(value):
    epochs, seen = quiet(), []
    gap = (epochs.times > -0.0025) & (epochs.times < 0.0105)
    epochs.get_data(copy=False)[..., gap] = value
    spy = FunctionTransformer(lambda one: seen.append(one.get_data()[..., gap].copy()) or one)
    assessment = assess(make_pipeline(spy, PulseInterpolator((-0.002, 0.01))), epochs)
    assert len(seen) == 3
    assert_array_equal(seen, value)
    assert assessment.reliable_from > 0.01
    assert np.isfinite(assessment.uncertainty.data).all()


@pytest.mark.parametrize("is_saved", [True, False])
def test_the_recordings_reference_stays_one(is_saved):
    epochs = quiet().set_eeg_reference(["Cz"])
    step = ReferenceRestorer() if is_saved else ReferenceRestorer("Cz")
    assessment = assess(step, epochs if is_saved else epochs.drop_channels("Cz"))
    assert "Cz" in assessment.uncertainty.ch_names
    assert mean_error(assessment) < 0.02


def test_trials_that_one_fit_drops_do_not_count_as_error():
    calls = []

    def drop_another(epochs):
        calls.append(len(calls))
        return epochs.drop([calls[-1]], verbose="error")

    assert mean_error(assess(FunctionTransformer(drop_another), quiet())) < 1e-6


def test_a_new_rate_span_and_bad_channel_are_followed():
    epochs = quiet(sfreq=2000.0)
    epochs.info["bads"] = ["P4"]
    epochs.get_data(copy=False)[:, epochs.ch_names.index("P4")] = np.nan
    inner = make_pipeline(Resampler(500.0), Cropper((-0.1, 0.3)))
    assessment = assess(make_pipeline(inner, "passthrough", Baseline()), epochs)
    assert assessment.recovery_error.shape == assessment.evoked.times.shape == (201,)
    assert_allclose(assessment.uncertainty.times, assessment.evoked.times)
    assert mean_error(assessment) < 0.01
    assert any("stay bad" in note for note in assessment.notes)


def test_a_sham_that_a_step_learns_from_carries_no_injected_response():
    epochs = quiet(sham=True)
    assessment = assess(ShamCleaner("sham", length=0.04, step=0.02), epochs)
    assert mean_error(assessment["TMS"], 0.015, 0.05) < 0.3
    assert not {one.kind for one in assessment["sham"].findings} & {"no response", "sensory"}
    assert "No response was injected into 'sham'" in assessment.describe()
    assert "For 'sham'" not in assessment.describe()


def test_components_that_the_user_has_numbered_are_not_found_anew(monkeypatch):
    fits, learn = [], ICACleaner._learn
    monkeypatch.setattr(ICACleaner, "_learn", lambda *args: fits.append(1) or learn(*args))
    # Gaussian data have no independent components to converge on.
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assessment = assess(ICACleaner(exclude=[0], n_components=5, max_iter=5), quiet())
    assert len(fits) == 1
    assert 0 < mean_error(assessment) < 0.6
    assert "chosen by the user" in assessment.describe()


def test_jobs_and_units_change_nothing_and_a_seed_or_a_head_does(epochs):
    first = assess(SOUND(), epochs)
    assert_allclose(
        assess(SOUND(), epochs, n_jobs=2).recovery_error, first.recovery_error, 1e-6, 1e-9
    )
    large = assess(SOUND(), epochs.copy().apply_function(lambda x: 1e6 * x))
    assert_allclose(large.uncertainty.data, 1e6 * first.uncertainty.data, rtol=1e-4)
    assert [one.kind for one in large.findings] == [one.kind for one in first.findings]
    for options in ({"random_state": 1}, {"forward": volume_forward()}):
        assert 0 < abs(mean_error(assess(SOUND(), epochs, **options)) - mean_error(first)) < 0.3


def test_the_progress_bar_counts_the_fits(monkeypatch):
    counts = []
    monkeypatch.setattr(mne.utils.ProgressBar, "update", lambda bar, count: counts.append(count))
    assess(Baseline(), quiet(), n_probes=3)
    assert counts == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (Halves, "copies of it"),
        (HalvesUnderALock, "copies of it"),
        (HalvesAndRefusesCopies, "as it is"),
    ],
)
def test_a_step_that_cannot_be_cloned_is_assessed_with_a_note(step, words):
    own = step()
    assessment = assess(make_pipeline(Baseline(), own), quiet(), n_jobs=2)
    assert mean_error(assessment) == pytest.approx(0.5)
    assert "factor" not in vars(own)
    (note,) = assessment.notes
    assert step.__name__ in note
    assert words in note


def test_a_fit_that_fails_the_second_time_leaves_the_rest():
    calls = []

    def once(epochs):
        calls.append(1)
        if len(calls) > 1:
            raise RuntimeError("worn out")
        return epochs

    assessment = assess(FunctionTransformer(once), quiet())
    assert np.isnan(assessment.recovery_error).all()
    assert assessment.reliable_from is None
    assert "worn out" in assessment.notes[0]
    assert "lacks the response that may be lost" in assessment.notes[1]
    assert "not known" in assessment.verdict()
    assert "simulated response" not in assessment.describe()
    assert (assessment.uncertainty.data > 0).all()


def test_without_positions_the_note_says_how_to_give_them():
    assessment = assess(DDWiener(), quiet().set_montage(None))
    assert "set_montage" in assessment.notes[0]
    assert assessment.overcorrection is None
    assessment.plot(show=False)


@pytest.mark.parametrize("n_trials", [1, 2, 3, 5])
def test_few_trials_are_named_and_their_band_still_covers_the_truth(n_trials):
    epochs = quiet(40)[:n_trials]
    truth = simulated(40, artifacts=(), ongoing=0.0)[1][:n_trials].average()
    assessment = assess(Baseline(), epochs)
    (finding,) = [one for one in assessment.findings if one.kind == "few trials"]
    assert finding.size == n_trials
    deviation = assessment.evoked.data - assessment.evoked.data.mean(axis=0) - truth.data
    assert np.mean(np.abs(deviation) < 1.96 * assessment.uncertainty.data) > 0.85
    assert any("single trials" in note for note in assessment.notes) == (n_trials < 4)


def test_an_average_is_assessed_by_its_baseline():
    epochs = quiet(tmin=-1.0)
    of_trials, of_average = (assess(Baseline(), one) for one in (epochs, epochs.average()))
    ratio = np.median(of_average.uncertainty.data / of_trials.uncertainty.data)
    assert 0.7 < ratio < 1.4
    assert of_average.findings == []


def test_the_band_of_an_average_nearly_covers_the_truth_with_a_short_baseline():
    covered = []
    for seed in range(4):
        noise = quiet(tep=0.0, seed=seed).average().crop(-0.05)
        assessment = assess(Baseline((-0.05, -0.01)), noise, n_probes=0)
        inside = np.abs(assessment.evoked.data) < 1.96 * assessment.parts["noise"].data
        covered.append(inside[:, noise.times > 0].mean())
    assert np.mean(covered) > 0.85


@pytest.mark.parametrize(
    ("span", "words"),
    [
        ((0.0, 0.3), "start at 0 ms"),
        ((-0.1, 0.08), "end at 80 ms"),
        ((-0.005, 0.012), "end at 12 ms"),
    ],
)
def test_short_trials_give_what_they_can(span, words):
    assessment = assess(scaling(1.0), quiet().crop(*span))
    assert any(words in note for note in assessment.notes)
    assert np.isfinite(assessment.uncertainty.data).all()
    assert assessment.recovery_error.max() < 1e-6
    rows = {row["measure"]: row["value"] for row in assessment.measures()}
    assert np.isnan([rows["PCIst"], rows["ERSP alpha 20-200 ms (dB)"]]).all()
    assert np.isfinite(rows["Early local peak-to-peak (µV)"]) == (span[1] >= 0.06)
    assessment.plot(show=False)


def test_bad_arguments_are_named(epochs):
    to_features = make_pipeline(Baseline(), FunctionTransformer(lambda one: one.get_data()))
    cases = [
        (TypeError, "no step with fit", (epochs, SOUND()), {}),
        (TypeError, "no step with fit", ("default", epochs), {}),
        (TypeError, "SOUND is no step", (SOUND, epochs), {}),
        (TypeError, "concatenate_epochs", (SOUND(), [epochs, epochs]), {}),
        (ValueError, r"pipeline\[:-1\]", (to_features, epochs), {}),
        (ValueError, "needs 4 good EEG", (Baseline(), epochs.copy().pick("C3")), {}),
        (ValueError, "pulse_times", (SOUND(), epochs), {"pulse_times": (0, 100)}),
        (ValueError, "n_probes", (SOUND(), epochs), {"n_probes": -1}),
        (ValueError, "n_jobs", (SOUND(), epochs), {"n_jobs": 0}),
        (ValueError, "Z9", (SOUND(), epochs), {"picks": ["Z9"]}),
    ]
    for kind, words, arguments, options in cases:
        with pytest.raises(kind, match=words):
            assess(*arguments, **options)
    with pytest.raises(KeyError, match="Use one of 'TMS'"):
        assess(Baseline(), epochs)["sham"]


def test_the_methods_paragraph_is_true_of_what_ran():
    epochs = simulated(24, artifacts=("muscle", "pulse"))[0]
    epochs.info["bads"] = ["P4"]
    epochs.get_data(copy=False)[5] *= 30
    steps = [
        PulseInterpolator((-0.002, 0.004)),
        Resampler(2000.0),
        Filter(1, 600),
        BadEpochDropper(),
    ]
    assessment = assess(make_pipeline(*steps, SSPSIR(n_components=3), scaling(1.0)), epochs)
    text = assessment.describe()
    for words in (
        "24 trials, 32 EEG channels at 1000 Hz",
        "from -2 to 4 ms were replaced by cubic",
        "high-pass at 1 Hz; Butterworth",
        "1 trial was dropped",
        "SSP–SIR (signal-space projection with source-informed reconstruction; Mutanen et al. 2016",
        "3 dimensions",
        "interpolated P4",
        "'functiontransformer' was applied",
        "mean of 23 trials",
        f"{mean_error(assessment, 0.06, 0.3):.0%} from 60 to 300 ms",
    ):
        assert words in text
    for untrue in ("resampled", "low-pass", "own rule", "SOUND", "0x"):
        assert untrue not in text


@pytest.mark.parametrize("span", [(-0.2, -0.05), (0.45, 0.6)])
def test_trials_away_from_the_pulse_can_still_be_compared(span):
    epochs = quiet(tmax=0.6).crop(*span)
    (row,) = compare_pipelines(epochs, {"SOUND": SOUND()}).table()
    assert np.isnan(row["Recovery error 15–60 ms"])


def test_each_pulse_of_a_pair_has_its_own_response_and_gap():
    epochs, pulses = quiet(tmax=0.5), (0.0, 0.1)
    single, pair = (assess(Filter(None, 25), epochs, pulse_times=one) for one in (None, pulses))
    assert mean_error(pair, 0.115, 0.14) > 0.5 * mean_error(single, 0.015, 0.04) > 0.2
    assert mean_error(pair, 0.115, 0.14) > 3 * mean_error(single, 0.115, 0.14)
    assert "from 115 to 160 ms" in pair.describe()
    PulseInterpolator([(-0.01, 0.02), (0.09, 0.12)], "linear", copy=False).transform(epochs)
    gapped = assess(Baseline(), epochs, pulse_times=pulses)
    interpolated = np.round(1e3 * epochs.times[gapped.filled])
    assert_array_equal(interpolated, np.r_[-10:21, 90:121])
    assert gapped.reliable_from > 0.12
    assert "shift_time(-0.1)" in gapped.notes[0]


def test_the_errors_of_two_conditions_do_not_cancel():
    def unequal(epochs):
        epochs.get_data(copy=False)[:] *= np.where(epochs.events[:, 2] == 1, 1.4, 0.6)[
            :, None, None
        ]
        return epochs

    assessment = assess(FunctionTransformer(unequal), quiet(sham=True))
    assert mean_error(assessment) == pytest.approx(0.4)
    assert "For 'sham', this error was 40%" in assessment.describe()


def test_a_step_that_builds_new_epochs_is_followed():
    calls = []

    def rebuild(epochs):
        calls.append(len(calls))
        kept = np.arange(len(epochs)) != calls[-1]
        return mne.EpochsArray(
            epochs.get_data()[kept], epochs.info, epochs.events[kept], epochs.tmin
        )

    assessment = assess(FunctionTransformer(rebuild), quiet())
    assert mean_error(assessment) < 1e-6
    assert "which dropped 1 trial" in assessment.describe()


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (scaling(1e6), "changes the unit"),
        (scaling(1e-6), "changes the unit"),
        (FunctionTransformer(lambda one: one.rename_channels(str.upper)), "renames"),
    ],
)
def test_another_unit_or_other_names_are_no_loss(step, words):
    assessment = assess(step, quiet())
    assert words in assessment.notes[0]
    assert assessment.findings == []


def test_removing_a_large_offset_is_no_change_of_unit():
    epochs = quiet()
    epochs.get_data(copy=False)[:] += np.linspace(-0.028, 0.028, len(epochs.ch_names))[:, None]
    assessment = assess(Baseline(), epochs)
    assert assessment.notes == []
    assert assessment.reliable_from < 0.01


def test_trials_that_cannot_be_matched_and_a_lost_condition_are_told():
    def anonymous(epochs):
        return mne.EpochsArray(epochs.get_data()[1:], epochs.info, tmin=epochs.tmin)

    assert "cannot be matched" in assess(FunctionTransformer(anonymous), quiet()).notes[0]
    only_real = FunctionTransformer(lambda one: one["TMS"])
    assert assess(only_real, quiet(sham=True)).notes == [
        "No trial of 'sham' is left after the cleaning."
    ]


def test_the_measures_keep_to_the_average_that_was_assessed():
    assessment = assess(Baseline(), quiet(), n_probes=0)
    before = assessment.measures("Cz")[-1]
    assessment.evoked.set_eeg_reference(["Oz"])
    assert assessment.measures("Cz")[-1] == before


def test_a_pipeline_with_no_spatial_step_can_be_compared(no_drawings):
    comparison = compare_pipelines(quiet(), {"none": Baseline(), "SOUND": SOUND()})
    plain, filtered = (row["Recovery error 60–300 ms"] for row in comparison.table())
    assert plain < 1e-6 < filtered
    assert list(comparison.overcorrection) == ["SOUND"]
    comparison.add_to_report(mne.Report())
