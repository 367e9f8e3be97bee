"""Paused files, other clocks, status bits and zeros: each trial keeps its own condition."""

import mne
import numpy as np
import pytest
from helpers import cut, faults_of, laboratory, marked, simulated

from mne_sound.recordings import describe_recording, read_trials

SFREQ, SHORT = 1000, {"tmin": -0.2, "tmax": 0.3}


def pulses(count=24, jitter=0.2, interval=1.5):
    """Return noise with a spike at each pulse, the samples of those, and random conditions."""
    rng = np.random.default_rng(0)
    intervals = SFREQ * interval * (1 + jitter * rng.uniform(-1, 1, count))
    on = 2 * SFREQ + np.round(np.cumsum(intervals)).astype(int)
    names = laboratory()[0].ch_names
    data = rng.normal(0, 5e-6, (len(names), (on[-1] // SFREQ + 6) * SFREQ))
    spike = rng.normal(0, 3e-3, (len(names), 1))
    data[:, on] += spike
    data[:, on + 1] -= 0.7 * spike
    raw = mne.io.RawArray(data, mne.create_info(names, SFREQ, "eeg"))
    return raw, on, rng.choice(["A", "B"], count)


def by_name(samples, names):
    return {name: samples[names == name] for name in "AB"}


def conditions(trials):
    epochs = trials.epochs
    names = {code: name for name, code in epochs.event_id.items()}
    return {sample: names[code] for sample, _, code in epochs.events}


def corrected(trials):
    return [one.kind for one in trials.summary.faults if one.is_corrected]


@pytest.mark.parametrize(
    ("first", "last"), [(0, -0.2), (0, 0.4), (-0.3, 1.8), (0.05, -2.5), (3.0, 3.1)]
)
@pytest.mark.parametrize("has_trigger", [False, True])
def test_drifting_markers_find_their_own_pulses(first, last, has_trigger):
    raw, on, names = pulses()
    jitter = np.random.default_rng(1).normal(0, 0.002, len(on))
    at = on + SFREQ * (np.interp(on, on[[0, -1]], [first, last]) + jitter)
    markers = by_name(at, names) | ({"TMS": on} if has_trigger else {})
    trials = read_trials(marked(raw, markers), event=["A", "B"], **SHORT)
    assert conditions(trials) == dict(zip(on, names))
    assert corrected(trials) == ["marker clock"]


@pytest.mark.parametrize(("offset", "jitter"), [(1.25, 0.03), (-1.75, 0.04), (1.1, 0.002)])
def test_markers_beside_other_pulses_than_their_own_are_matched(offset, jitter):
    raw, on, names = pulses(interval=1.4)
    at = on + SFREQ * np.random.default_rng(1).normal(offset, jitter, len(on))
    markers = by_name(at, names) | {"TMS": on}
    trials = read_trials(marked(raw, markers), event=["A", "B"], **SHORT)
    # A marker that is far off the line names no trial.
    assert conditions(trials).items() <= dict(zip(on, names)).items()
    assert len(trials.epochs) > 0.8 * len(on)


@pytest.mark.parametrize("count", [12, 16, 24])
def test_markers_that_are_rounded_to_a_tenth_of_a_second_name_their_pulses(count):
    raw, on, names = pulses(count)
    trials = read_trials(marked(raw, by_name(on.round(-2), names)), event=["A", "B"], **SHORT)
    assert conditions(trials) == dict(zip(on, names))


def test_a_dead_electrode_does_not_change_the_size_of_the_pulses():
    raw, on, _ = pulses()
    raw[0, :] = raw.get_data([0]) + 0.05 * np.isin(np.arange(raw.n_times), on)
    raw[0, on[12] - SFREQ :] = 0.0
    with pytest.warns(RuntimeWarning, match="flat in some") as caught:
        read_trials(marked(raw, {"TMS": on}), **SHORT)
    assert len(caught) == 1


def test_regular_pulses_that_either_marker_could_name_are_refused():
    raw, on, names = pulses(jitter=0)
    at = on + SFREQ * np.linspace(0.7, 1.1, len(on))
    with pytest.raises(ValueError, match="another clock.*too regular.*realign_raw"):
        read_trials(marked(raw, by_name(at, names)), **SHORT)


def test_a_button_press_is_no_clock():
    raw, on, names = pulses()
    presses = on + SFREQ * np.random.default_rng(1).uniform(0.25, 0.55, len(on))
    summary = describe_recording(marked(raw, {"TMS": on, "press": presses}), event="TMS", **SHORT)
    assert not summary.faults


@pytest.mark.parametrize("jitter", [0.002, 0.06])
def test_a_sham_at_a_fixed_time_after_each_pulse_is_not_moved_onto_it(jitter):
    raw, on, _ = pulses(interval=2)
    shams = on + np.random.default_rng(1).normal(1.2, jitter, len(on)) * SFREQ
    marked(raw, {"TMS": on, "sham": shams.round()})
    trials = read_trials(raw, event="TMS", sham="sham", **SHORT)
    assert trials.epochs["sham"].events[:, 0].tolist() == shams.round().tolist()
    assert not trials.summary.faults


def write_paused(path, raw, markers, pauses, kind="EDF+D"):
    """Write records of 1 s. ``pauses`` gives the seconds that pass before some of them."""
    is_bdf, size = path.suffix == ".bdf", 60
    width, n_records = 3 if is_bdf else 2, raw.n_times // SFREQ
    names = [*raw.ch_names, f"{kind[:3]} Annotations"]
    fields = [([0], 8), (["X X X X", "Startdate X X X X"], 80)]
    fields += [(["01.01.20", "10.00.00", 256 * (len(names) + 1)], 8), ([kind], 44)]
    fields += [([n_records, 1], 8), ([len(names)], 4), (names, 16), ([""] * len(names), 80)]
    fields += [([one] * len(names), 8) for one in ("uV", -16000, 16000, -32000, 32000)]
    fields += [([""] * len(names), 80), ([SFREQ] * (len(names) - 1) + [size], 8)]
    fields += [([""] * len(names), 32)]
    content = "".join(str(one).ljust(n) for values, n in fields for one in values).encode()
    content = b"\xffBIOSEMI" + content[8:] if is_bdf else content
    clock = np.arange(n_records) + np.cumsum([pauses.get(at, 0) for at in range(n_records)])
    for record, start in enumerate(clock):
        values = np.round(2e6 * raw.get_data(start=SFREQ * record, stop=SFREQ * (record + 1)))
        content += values.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :width].tobytes()
        text = f"+{start}\x14\x14\0"
        for sample, name in markers.items():
            if sample // SFREQ == record:
                text += f"+{start + sample % SFREQ / SFREQ:.3f}\x14{name}\x14\0"
        content += text.encode().ljust(width * size, b"\0")
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
@pytest.mark.parametrize("is_read_by_mne", [False, True])
def test_markers_after_a_pause_stay_on_their_pulses(name, is_read_by_mne, tmp_path):
    raw, on, names = pulses(jitter=0, interval=2)
    kind = f"{name[-3:].upper()}+D"
    # One pause is at a pulse, and the other is as long as two intervals.
    pauses = {on[5] // SFREQ: 0.7, on[12] // SFREQ + 1: 4}
    source = write_paused(tmp_path / name, raw, dict(zip(on, names)), pauses, kind)
    if is_read_by_mne:
        source = mne.io.read_raw(source, verbose="error")
    trials = read_trials(source, event=["A", "B"], **SHORT)
    assert conditions(trials) == {at: one for at, one in zip(on, names) if at != on[5]}
    assert corrected(trials) == ["paused recording"]


def test_time_stamps_out_of_order_are_refused(tmp_path):
    raw, on, names = pulses(6)
    with pytest.raises(ValueError, match=r"EDF\+D.*out of order"):
        read_trials(write_paused(tmp_path / "a.edf", raw, dict(zip(on, names)), {5: -3}))


def with_line(raw, name, values):
    line = mne.io.RawArray([values], mne.create_info([name], SFREQ, "stim"))
    return raw.add_channels([line], force_update_info=True)


@pytest.mark.parametrize(
    ("name", "resting", "switching"),
    [("Status", 2**20, 2**16), ("Status", -(2**23), 2**21), ("TRIG", 0xFF00, 0), ("STI", 0, 2**17)],
)
def test_status_bits_are_no_part_of_a_code(name, resting, switching):
    raw, on, names = pulses(12)
    values = np.full(raw.n_times, resting)
    values[on[:, None] + np.arange(8)] += np.where(names == "A", 1, 2)[:, None]
    values[on[5] + 500 :] += switching
    trials = read_trials(with_line(raw, name, values), event=["1", "2"], **SHORT)
    assert conditions(trials) == dict(zip(on, np.where(names == "A", "1", "2")))
    assert corrected(trials) == ["status bits"]


def test_high_codes_are_codes():
    raw, on, names = pulses(12)
    values = np.zeros(raw.n_times)
    values[on[:, None] + np.arange(8)] = np.where(names == "A", 1, 4097)[:, None]
    trials = read_trials(with_line(raw, "STI", values), event=["1", "4097"], **SHORT)
    assert conditions(trials) == dict(zip(on, np.where(names == "A", "1", "4097")))


@pytest.mark.parametrize("fill", ["zeros", "held", "NaN"])
@pytest.mark.parametrize("n_recorded", [4, 11])
@pytest.mark.parametrize("as_trials", [False, True])
@pytest.mark.filterwarnings("ignore:.* trials are left out")
def test_trials_after_the_end_of_the_data_are_left_out(fill, n_recorded, as_trials):
    raw, on, _ = pulses(12)
    end = on[n_recorded] + 150
    raw[:, end:] = {"zeros": 0.0, "held": raw.get_data()[:, [end]], "NaN": np.nan}[fill]
    source = cut(raw, on, **SHORT) if as_trials else marked(raw, {"TMS": on})
    trials = read_trials(source, **SHORT)
    assert list(conditions(trials)) == on[:n_recorded].tolist()
    assert corrected(trials) == ["held signal"]


def test_empty_trials_that_the_user_cut_are_a_fault():
    epochs = simulated()[0]
    epochs.get_data(copy=False)[12:] = 0.0
    assert list(faults_of(epochs)) == ["held signal"]
    assert "4 of 16 trials" in faults_of(epochs)["held signal"].message
