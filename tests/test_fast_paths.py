"""Each quick way gives what the usual one of NumPy, SciPy or MNE does."""

import mne
import numpy as np
import pytest
from helpers import error, simulated
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample_poly
from threadpoolctl import threadpool_limits

from mne_sound import SOUND, SSPSIR, TimeAdaptiveSOUND, find_bad_epochs
from mne_sound._algorithms.artifacts import tonic_muscle
from mne_sound._algorithms.linalg import row_medians, trial_medians
from mne_sound._algorithms.resampling import decimated, interpolated
from mne_sound._algorithms.spatial.operators import Product
from mne_sound._algorithms.threads import trial_sum, using_threads
from mne_sound._containers.cutting import load_trials
from mne_sound.measures.oscillations import local_maps
from mne_sound.preprocessing import Baseline, Filter, Reference
from mne_sound.simulation import simulate_tms_epochs


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("cleaner", [SOUND(), SSPSIR(n_components=2), TimeAdaptiveSOUND()])
def test_a_long_raw_is_filtered_as_its_trials_are(cleaner):
    epochs = simulated(80)[0]
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
    given, length = raw.get_data(), len(epochs.times)
    events = np.array([[200 + length * trial, 0, 1] for trial in range(80)])
    with threadpool_limits(2), using_threads(2):
        cleaned = cleaner.fit(epochs).transform(raw, events).get_data()
    trials = cleaned.reshape(32, 80, length).swapaxes(0, 1)
    assert error(trials[..., 100:-100], cleaner.transform(epochs).get_data()[..., 100:-100]) < 1e-9
    assert_array_equal(raw.get_data(), given)


@pytest.mark.parametrize("projector", [None, "waiting", "applied"])
def test_trials_loaded_in_threads_are_those_of_mne(projector, tmp_path):
    raw = mne.io.RawArray(noise(4, 3000), mne.create_info(4, 500.0, "eeg"), first_samp=700)
    raw.set_annotations(mne.Annotations([1.0, 3.1], [0.0, 0.2], ["TMS", "note"]))
    if projector:
        raw.set_eeg_reference(projection=True)
    (raw.apply_proj() if projector == "applied" else raw).save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw_fif(tmp_path / "a_raw.fif")
    # The first trial starts before the recording.
    events = np.array([[710, 0, 1], [1200, 0, 2], [1700, 0, 1], [2200, 0, 1], [3000, 0, 2]])
    epochs = mne.Epochs(raw, events, {"a": 1, "b": 2}, baseline=None, proj=False, verbose="error")
    expected = epochs.drop([2], "a reason").copy().load_data()
    with threadpool_limits(2), using_threads(2):
        found = load_trials(epochs, raw)
    for name in ("times", "events", "selection"):
        assert_array_equal(getattr(found, name), getattr(expected, name))
    assert_array_equal(found.get_data(), expected.get_data())
    assert (found.event_id, found.drop_log) == (expected.event_id, expected.drop_log)
    assert found.get_annotations_per_epoch() == expected.get_annotations_per_epoch()
    assert mne.utils.object_diff(found.info, expected.info) == ""


@pytest.mark.parametrize("length", [1, 2, 7, 400])
def test_medians_and_sums(length):
    data, chosen = noise(length, 3, length), np.arange(length) % 3 == 0
    assert_allclose(row_medians(data), np.median(data, axis=-1, keepdims=True))
    assert_allclose(trial_medians(data), np.median(data, axis=0))
    assert_allclose(trial_sum(data, chosen), data[chosen].sum(axis=0))


@pytest.mark.parametrize(("factor", "length"), [(2, 9), (5, 1001), (20, 4000)])
def test_decimation_is_the_polyphase_filter(factor, length):
    data = noise(3, length) + 100
    data[1, length // 2] = np.nan
    for first in (0, factor - 1):
        padded = np.pad(data, [(0, 0), (-first % factor, 0)], "edge")
        expected = resample_poly(padded, 1, factor, axis=1, padtype="edge")[:, int(first > 0) :]
        found = decimated(data, first, factor)
        is_known = np.isfinite(expected)
        assert_allclose(found[is_known], expected[is_known])
        assert np.isnan(found[1]).any()


@pytest.mark.parametrize("weights", [np.full(5, 0.2), np.eye(5)[2], np.zeros(5)])
def test_a_change_of_reference_is_the_product_with_its_matrix(weights):
    operator, data = np.eye(5) - weights, np.random.default_rng(0).normal(size=(3, 5, 40))
    Product(operator[None]).at(np.zeros(40))(data, found := np.empty_like(data))
    assert_allclose(found, operator @ data, atol=1e-14)


def test_interpolation_keeps_exact_samples_beside_nan():
    times, wanted = np.arange(6.0), np.array([-1.0, 0.25, 2.0, 3.5, 5.0, 9.0])
    curves = noise(2, 6)
    curves[1, 3] = np.nan
    assert_allclose(
        interpolated(curves, times, wanted), [np.interp(wanted, times, row) for row in curves]
    )


@pytest.mark.parametrize("other", ["eog", "stim", "misc", "emg", "ecg", "bio", "seeg"])
def test_steps_leave_what_mne_leaves(other):
    epochs = simulated(4)[0]
    epochs.set_channel_types({"Cz": other}, on_unit_change="ignore").info["bads"] = ["C3"]
    design = {"order": 4, "ftype": "butter", "output": "sos"}
    rows = mne.pick_types(epochs.info, eeg=True, eog=True, ecg=True, emg=True, exclude=())
    pairs = [
        (Filter(None, 40.0), epochs.copy().filter(None, 40, rows, method="iir", iir_params=design)),
        (Baseline((-0.1, -0.01)), epochs.copy().apply_baseline((-0.1, -0.01))),
        (Reference(), epochs.copy().set_eeg_reference(projection=True, ch_type="eeg").apply_proj()),
    ]
    for step, expected in pairs:
        found = step.transform(epochs)
        assert error(found.get_data(), expected.get_data()) < 1e-12
        assert mne.utils.object_diff(found.info, expected.info) == ""
        assert found.baseline == expected.baseline


def test_the_maps_are_those_of_mne():
    epochs, local = simulate_tms_epochs(6, n_channels=19)[1], ["C3", "Cz"]
    times, freqs, change, coherence = local_maps(epochs, local)
    power, expected = epochs.compute_tfr(
        "morlet", freqs, picks=local, n_cycles=3.0, average=True, return_itc=True, decim=5
    )
    shown, mean = np.isin(power.times.round(6), times.round(6)), power.data.mean(axis=0)
    before = mean[:, (power.times >= -0.25) & (power.times <= -0.125)].mean(axis=1, keepdims=True)
    assert_allclose(coherence, expected.data.mean(axis=0)[:, shown], atol=1e-4)
    assert_allclose(change, 10 * np.log10(mean / before)[:, shown], atol=1e-4)


def test_the_quick_look_for_tonic_muscle_activity_is_near_the_filters():
    trials = 1e-6 * noise(10, 8, 1500).cumsum(axis=-1)
    for quick, exact in zip(
        tonic_muscle.spectral_products(trials, 1000.0),
        tonic_muscle.filtered_products(trials, 1000.0),
    ):
        assert error(quick, exact) < 0.02


def test_bad_trials_are_found_among_very_many():
    epochs = simulate_tms_epochs(700, n_channels=19, tmin=-0.1, tmax=0.2, artifacts=[])[0]
    epochs.get_data(copy=False)[[4, 351, 699]] += 1e-4 * noise(3, 19, len(epochs.times))
    assert find_bad_epochs(epochs) == [4, 351, 699]


def test_many_trials_get_the_windowed_filter_of_one():
    epochs = simulate_tms_epochs(12, sfreq=5000.0, tmin=-0.1, tmax=0.2)[0]
    cleaner = SSPSIR(n_components=3, window=(-0.01, 0.05)).fit(epochs)
    alone = [cleaner.transform(epochs[index]).get_data()[0] for index in range(len(epochs))]
    assert_allclose(cleaner.transform(epochs).get_data(), alone, atol=1e-15)
