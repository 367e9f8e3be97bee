"""Time zero and the choice of trials, from triggers and signal together."""

import mne
import numpy as np
import pytest
from helpers import add_pulses, band_limited, cleaned, cut, laboratory, marked, tep_error
from numpy.testing import assert_array_equal

from mne_sound.pipelines import make_tms_pipeline
from mne_sound.preprocessing import (
    GapFiller,
    PulseInterpolator,
    Resampler,
    align_events,
    find_pulses,
)
from mne_sound.recordings import describe_recording, read_trials

pytestmark = pytest.mark.usefixtures("no_drawings")
BLANKINGS = ("zeroed", "NaN", "held", "cubic", "linear")


def treated(raw, on, how):
    """Return a recording whose pulses an amplifier or a program has dealt with."""
    if how in ("cubic", "linear"):
        return PulseInterpolator(method=how).transform(raw, on)
    data, ms = raw.get_data(), raw.info["sfreq"] / 1000
    for at in on if how != "clipped" else ():
        start, stop = at - round(2 * ms), at + round(6 * ms)
        data[:, start:stop] = {"zeroed": 0, "NaN": np.nan, "held": data[:, [start - 1]]}[how]
    raw[:, :] = data.clip(-3.2768e-3, 3.2767e-3) if how == "clipped" else data
    return raw


def zeros(trials):
    return trials.epochs.events[:, 0]


def reasons(summary):
    return {one.reason: len(one.where) for one in summary.left_out}


@pytest.mark.parametrize("how", ["clipped", *BLANKINGS])
@pytest.mark.parametrize(("sfreq", "muscle"), [(1000.0, 3e-3), (5000.0, 6e-4), (5000.0, 1e-2)])
@pytest.mark.filterwarnings("ignore:The amplifier clips")
def test_an_exact_trigger_stays_however_large_the_muscle_artifact(how, sfreq, muscle):
    raw, on, _ = laboratory(4, sfreq, interval=1.2, muscle=muscle)
    raw = treated(raw, on, how)
    trials = read_trials(raw)
    assert_array_equal(zeros(trials), on)
    assert trials.pulse_times == (0.0,)
    events = mne.events_from_annotations(raw)[0]
    assert_array_equal(align_events(raw, events), events)
    epochs = cut(raw, on, -0.3, 0.3)
    assert_array_equal(align_events(epochs).get_data(), epochs.get_data())
    assert len(find_pulses(raw)) == (4 if how == "clipped" else 0)


def test_a_muscle_artifact_with_no_trace_of_its_pulse_attracts_nothing_unless_asked():
    raw, on, _ = laboratory(4, 5000.0, interval=1.2, pulse=0, decay=0, muscle=1e-2)
    with pytest.warns(RuntimeWarning, match="taken for a muscle artifact.*--time-zero signal"):
        assert_array_equal(zeros(read_trials(raw)), on)
    assert (zeros(read_trials(raw, time_zero="signal")) - on > 10).all()


@pytest.mark.parametrize(("sfreq", "muscle"), [(1000.0, 3e-4), (1000.0, 1e-2), (5000.0, 1e-2)])
def test_a_step_on_a_recording_acts_at_the_triggers_and_not_at_the_muscle_artifact(sfreq, muscle):
    raw, on, _ = laboratory(8, sfreq, 32, interval=1.2, pulse=0, decay=0, muscle=muscle)
    step = PulseInterpolator()
    assert_array_equal(step.transform(raw).get_data(), step.transform(raw, on).get_data())


@pytest.mark.parametrize("sfreq", [1000.0, 2500.0])
def test_late_triggers_join_the_exact_ones_behind_an_amplifiers_filter(sfreq):
    raw, on, _ = laboratory(8, sfreq, interval=1.2)
    late = on + round(0.005 * sfreq) * (np.arange(8) % 4 == 1)
    assert_array_equal(zeros(read_trials(marked(band_limited(raw), {"TMS": late}))), on)
    assert_array_equal(zeros(read_trials(raw, time_zero="trigger")), late)


@pytest.mark.parametrize("how", ["clipped", "held"])
@pytest.mark.parametrize("shift", [-8, 9])
def test_a_trigger_that_is_off_moves_onto_a_clipped_or_held_pulse(how, shift):
    raw, on, _ = laboratory()
    raw = marked(treated(raw, on, how), {"TMS": on + shift * (np.arange(6) == 2)})
    assert_array_equal(zeros(read_trials(raw)), on)


@pytest.mark.parametrize("how", ["cubic", "linear", None])
@pytest.mark.parametrize("muscle", [6e-4, 3e-3])
@pytest.mark.parametrize("band", [None, (1, 100)])
@pytest.mark.filterwarnings("ignore:By the header, the artifacts have passed a high-pass")
def test_triggers_stay_in_data_that_were_resampled_or_filtered(how, muscle, band):
    raw, on, _ = laboratory(6, 5000.0, interval=1.2, muscle=muscle, offsets=0)
    raw = Resampler().transform(treated(raw, on, how) if how else raw)
    raw = raw.filter(*band, verbose="error") if band else raw
    assert_array_equal(zeros(read_trials(raw)), np.round(on / 5))


@pytest.mark.parametrize("how", ["held", "zeroed"])
@pytest.mark.parametrize("low_pass", [None, 500])
@pytest.mark.parametrize("muscle", [0, 3e-3])
def test_the_edges_of_a_gap_that_was_filtered_afterwards_are_no_pulses(how, low_pass, muscle):
    raw, on, _ = laboratory(6, 5000.0, interval=1.2, muscle=muscle, decay=3e-3, offsets=2e-2)
    raw = treated(raw, on, how)
    raw = raw.filter(None, low_pass) if low_pass else raw.resample(1000)
    trials = read_trials(raw)
    assert_array_equal(zeros(trials), np.round(on * raw.info["sfreq"] / 5000))
    assert trials.pulse_times == (0.0,)


@pytest.mark.parametrize("lag", [-0.1, 0.03])
def test_gaps_are_the_pulses_if_no_trigger_lies_in_them(lag):
    raw, on, _ = laboratory()
    marked(treated(raw, on, "zeroed"), {"TMS": on + round(2000 * lag)})
    with pytest.warns(RuntimeWarning, match="No trigger lies in the held"):
        assert_array_equal(zeros(read_trials(raw)), on)


def test_an_interpolated_recharge_is_no_second_pulse_and_a_blanked_one_is_doubted():
    raw, on, _ = laboratory()
    both = np.sort([*on, *on + 100])
    assert_array_equal(zeros(read_trials(treated(raw.copy(), both, "linear"))), on)
    with pytest.warns(RuntimeWarning, match="gap 50.0 ms after.*--time-zero trigger"):
        describe_recording(treated(raw, both, "zeroed"))


@pytest.mark.parametrize("nuisance", ["common line noise", "coarse steps"])
def test_pulses_show_through_what_amplifiers_add(nuisance):
    raw, on, _ = laboratory(6, 5000.0, interval=1.2, channel_noise=0, mains=0)
    if nuisance == "common line noise":
        raw[:, :] = raw.get_data() + 1e-3 * np.sin(2 * np.pi * 50 * raw.times)
    else:
        raw[:, :] = 5e-6 * np.round(raw.get_data() / 5e-6)
    assert_array_equal(zeros(read_trials(marked(raw, {"TMS": on + 20}))), on)


@pytest.mark.parametrize("latency", [0.02, 0.1, 0.5, 0.9])
@pytest.mark.parametrize("how", ["clipped", "held"])
def test_a_recharge_spike_is_no_pulse(latency, how):
    raw, on, _ = laboratory()
    raw = treated(add_pulses(raw, on + round(2000 * latency), 0.3, ["pulse"]), on, how)
    trials = read_trials(raw)
    assert_array_equal(zeros(trials), on)
    assert trials.pulse_times == (0.0,)
    if how == "clipped":
        assert_array_equal(find_pulses(raw)[:, 0], on)


def test_a_recharge_spike_alone_does_not_become_time_zero():
    raw, on, _ = laboratory(pulse=0, muscle=0, decay=0, recharge=5e-4)
    with pytest.warns(RuntimeWarning, match="taken for the recharge"):
        assert_array_equal(zeros(read_trials(raw)), on)


def test_at_a_low_rate_a_small_spike_moves_no_trials_and_no_recording_in_silence():
    raw, on, _ = laboratory(sfreq=1000.0, pulse=0, muscle=0, decay=0, recharge=5e-4)
    with pytest.warns(RuntimeWarning, match="taken for the recharge"):
        assert_array_equal(zeros(read_trials(cut(raw, on))), on)
    with pytest.warns(RuntimeWarning, match="taken for the pulse.*--time-zero trigger"):
        describe_recording(raw)


@pytest.mark.parametrize("event", [None, "TMS"])
@pytest.mark.parametrize("form", ["recording", "held", "linear", "trials"])
def test_a_trigger_with_no_pulse_is_left_out_and_counted(event, form):
    raw, on, _ = laboratory(interval=5.0)
    triggers = np.sort([*on, on[2] + 5000])
    raw = marked(treated(raw, on, form) if form in BLANKINGS else raw, {"TMS": triggers})
    trials = read_trials(cut(raw, triggers) if form == "trials" else raw, event=event)
    assert_array_equal(zeros(trials), on)
    assert reasons(trials.account) == {"no pulse at the trigger": 1}
    assert trials.epochs.drop_log[3] == ("no pulse at the trigger",)


@pytest.mark.parametrize(
    "name", ["New Segment/", "boundary", "EDGE boundary", "BAD_move", "Comment/BAD_move", "Pause"]
)
@pytest.mark.parametrize("as_trials", [False, True])
def test_a_trial_with_a_marked_break_is_left_out(name, as_trials):
    raw, on, _ = laboratory()
    # EEGLAB gives a boundary the length of the data that were removed.
    raw.annotations.append((on[3] + 600) / 2000, 9.0 if name == "boundary" else 0.0, name)
    raw.annotations.append(0.0, 0.0, "New Segment/")
    trials = read_trials(cut(raw, on, reject_by_annotation=False) if as_trials else raw)
    assert_array_equal(zeros(trials), np.delete(on, 3))
    assert reasons(trials.account) == {f"'{name}' inside": 1}


@pytest.mark.parametrize("fault", ["jump", "zeros", "NaN"])
@pytest.mark.parametrize("as_trials", [False, True])
def test_a_trial_with_an_unmarked_break_is_left_out(fault, as_trials):
    raw, on, _ = laboratory()
    data, at = raw.get_data(), on[1] - 700
    if fault == "jump":
        data[:, at:] += np.random.default_rng(0).normal(0, 1e-3, (19, 1))
    else:
        data[:, at : at + 300] = 0.0 if fault == "zeros" else np.nan
    raw[:, :] = data
    assert_array_equal(zeros(read_trials(cut(raw, on) if as_trials else raw)), np.delete(on, 1))


def test_a_stray_pulse_costs_one_trial_and_does_not_shorten_the_rest():
    raw, on, _ = laboratory(12)
    trials = read_trials(add_pulses(raw, [on[4] + 1400]), event="TMS")
    assert (trials.epochs.tmin, trials.epochs.tmax) == (-1, 1)
    assert reasons(trials.account) == {"another pulse inside": 1}


def test_nothing_left_is_an_error_that_says_why():
    raw, on, _ = laboratory()
    raw.annotations.append(on / 2000, 0.01, ["BAD_pulse"] * 6)
    with pytest.raises(ValueError, match="No trial.*6 with 'BAD_pulse' inside"):
        describe_recording(raw)


def test_trials_are_aligned_as_if_they_had_been_cut_right():
    raw, on, _ = laboratory()
    epochs = cut(raw, on + [0, 9, 0, -14, 0, 0])
    before = epochs.get_data()
    assert_array_equal(align_events(epochs, epochs.events)[:, 0], on)
    expected = cut(raw, on, -0.5 + 9 / 2000, 0.5 - 14 / 2000)
    for aligned in (align_events(epochs), read_trials(epochs).epochs):
        assert_array_equal(aligned.get_data(), expected.get_data())
        assert np.allclose(aligned.times, expected.times)
        assert_array_equal(aligned.events, expected.events)
    assert_array_equal(epochs.get_data(), before)
    with pytest.raises(TypeError, match="Raw or Epochs"):
        align_events(epochs.average())


@pytest.mark.parametrize("how", ["zeroed", "NaN"])
@pytest.mark.parametrize("baseline", [None, (None, -0.01)])
def test_a_blanked_pulse_becomes_a_held_one(how, baseline):
    raw, on, _ = laboratory()
    blanked, held = (
        cut(treated(raw.copy(), on, one), on, baseline=baseline) for one in (how, "held")
    )
    assert_array_equal(GapFiller().transform(blanked).get_data(), held.get_data())
    assert_array_equal(GapFiller().transform(held).get_data(), held.get_data())


@pytest.mark.parametrize("name", ["default", "rogasch"])
@pytest.mark.usefixtures("rough_ica")
def test_a_recipe_takes_nan_at_the_pulse_and_refuses_it_elsewhere(name):
    raw, on, _ = laboratory(8)
    epochs = cut(treated(raw, on, "NaN"), on)
    assert np.isfinite(make_tms_pipeline(name).fit_transform(epochs).get_data()).all()
    epochs.get_data(copy=False)[2, :, 100] = np.nan
    with pytest.raises(ValueError, match="NaN or infinite values in Cz, C3"):
        make_tms_pipeline(name).fit(epochs)


@pytest.mark.parametrize("how", [None, "zeroed"])
@pytest.mark.usefixtures("no_assessment")
def test_trials_that_contain_the_pulse_are_cleaned_as_their_recording_is(how, tmp_path):
    raw, on, truth = laboratory(12, offsets=2e-2)
    raw = treated(raw, on, how) if how else raw
    from_trials = cleaned(cut(raw, on, -1, 1), tmp_path)[0]["TMS"]
    assert np.allclose(from_trials.data, cleaned(raw, tmp_path)[0]["TMS"].data, atol=1e-8)
    assert tep_error(from_trials, truth, on) < 0.5
