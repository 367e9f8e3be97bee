"""A trial counts as a repeat if it was cut around the same pulses, whatever its event's sample."""

import mne
import numpy as np
import pytest
from helpers import add_pulses, cut, laboratory

from mne_sound.recordings import describe_recording, read_trials

N_PULSES = 12
NUMBERS = np.arange(N_PULSES)
SAMPLES = {
    "in two blocks": NUMBERS + 20_000 * (NUMBERS >= 6),
    "in blocks of two": NUMBERS + 20_000 * (NUMBERS // 2),
    "from the last": NUMBERS[::-1] + 5000 * (NUMBERS < 3),
    "repeated": 5000 * (NUMBERS // 2),
    "all the same": 0 * NUMBERS,
    "as far apart as the late triggers": 1000 + 20 * NUMBERS,
}


def as_arrays(epochs, n_blocks=1):
    blocks = np.array_split(epochs.get_data(), n_blocks)
    return mne.concatenate_epochs([mne.EpochsArray(one, epochs.info, tmin=-0.5) for one in blocks])


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("are_pairs", [False, True])
def test_distinct_trials_stay_whatever_their_events(name, are_pairs):
    raw, on, _ = laboratory(N_PULSES, interval=1.5)
    if are_pairs:
        add_pulses(raw, on - 20)
    epochs = as_arrays(cut(raw, on - 20 * (NUMBERS % 3 == 0)))
    epochs.events[:, 0] = SAMPLES[name]
    trials = read_trials(epochs)
    assert len(trials.epochs) == N_PULSES
    assert len(set(trials.epochs.events[:, 0])) >= len(set(SAMPLES[name]))


@pytest.mark.parametrize("n_blocks", [1, 2, 4])
@pytest.mark.parametrize("name", ["a-epo.fif", "a.set"])
def test_joined_arrays_keep_all_trials_and_can_be_saved(n_blocks, name, tmp_path):
    raw, on, _ = laboratory(N_PULSES, interval=1.5)
    joined, path = as_arrays(cut(raw, on - NUMBERS % 4 * 3), n_blocks), tmp_path / name
    joined.save(path) if name.endswith("fif") else joined.set_montage(None).export(path)
    read_trials(path).epochs.save(tmp_path / "b-epo.fif")
    assert len(mne.read_epochs(tmp_path / "b-epo.fif")) == N_PULSES


@pytest.mark.parametrize("interval", [10, 200])
@pytest.mark.parametrize("form", ["detrended", "filtered", "shuffled", "arrays", "a.set"])
def test_a_pair_that_was_cut_twice_counts_once(form, interval, tmp_path):
    raw, on, _ = laboratory(N_PULSES, interval=1.5)
    options = {"baseline": (None, -0.2), "detrend": 1} if form == "detrended" else {}
    source = cut(add_pulses(raw, on - interval), np.sort([*on, *on - interval]), **options)
    order = np.arange(2 * N_PULSES)
    if form == "filtered":
        source.filter(1.0, None, method="iir")
    elif form == "shuffled":
        order = np.random.default_rng(0).permutation(order)
        source = source[order]
    elif form == "arrays":
        source = as_arrays(source, 3)
    elif form == "a.set":
        source.set_annotations(None).set_montage(None).export(tmp_path / form)
        source = tmp_path / form
    with pytest.warns(RuntimeWarning, match="12 with the pulses of the trial before"):
        (left_out,) = describe_recording(source).left_out
    assert sorted(order[left_out.numbers] // 2) == list(range(N_PULSES))


def test_a_trigger_that_bounces_gives_one_trial():
    raw, on, _ = laboratory(N_PULSES, interval=1.5)
    trials = read_trials(cut(raw, np.sort([*on, on[4] + 8])))
    assert trials.epochs.events[:, 0].tolist() == on.tolist()
