"""The ERSP and the natural frequency, against MNE and against oscillations of known size."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_sound.assessment.measure_table import Timing, oscillation_rows
from mne_sound.measures import ersp, natural_frequency
from mne_sound.measures.spectral_perturbation import LocalMaps

TIMES = np.arange(-1000, 1001) / 1000
INFO = mne.create_info(["C3", "Cz"], 1000.0, "eeg")


def trials(added=0.0, n_trials=30):
    noise = np.random.default_rng(0).normal(size=(n_trials, 2, len(TIMES)))
    return mne.EpochsArray(1e-6 * (noise + added), INFO, tmin=-1.0)


def burst(frequency, centre=0.11, width=0.06, phases=0.0):
    envelope = np.exp(-0.5 * ((TIMES - centre) / width) ** 2)
    return envelope * np.cos(2 * np.pi * frequency * TIMES + phases)


def rows_of(epochs):
    rows = oscillation_rows(LocalMaps.of(epochs, ["C3", "Cz"], 0.0), ["C3", "Cz"], Timing())
    return {row.measure: row.value for row in rows}


def test_the_ersp_and_the_tables_rows_are_those_of_mne():
    epochs, freqs = trials(burst(20)), np.arange(8.0, 51)
    power, coherence = epochs.compute_tfr(
        "morlet", freqs, n_cycles=3.5, average=True, return_itc=True
    )
    power.apply_baseline((-0.5, -0.25), "logratio")
    found, rows = ersp(epochs), rows_of(epochs)
    assert isinstance(found, mne.time_frequency.AverageTFR)
    assert_allclose(found.data[..., 400:1600], 10 * power.data[..., 400:1600], atol=1e-3)
    part = np.s_[:, 5:23, 1020:1201]
    assert rows["ERSP beta 20-200 ms (dB)"] == pytest.approx(10 * power.data[part].mean(), abs=0.1)
    assert rows["ITC beta 20-200 ms"] == pytest.approx(coherence.data[part].mean(), abs=0.01)


def test_a_rhythm_that_doubles_gains_six_decibels_whatever_its_phase_and_offset():
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, (30, 1, 1))
    rhythm = 100 * np.cos(2 * np.pi * 22 * TIMES + phases) * np.where(TIMES > 0.05, 2, 1)
    epochs = trials(rhythm + 2e4)
    at_rhythm = ersp(epochs, "C3", freqs=[22], decim=4)
    assert at_rhythm.sfreq == 250
    assert_allclose(at_rhythm.get_data(tmin=0.2, tmax=0.8), 20 * np.log10(2), atol=0.02)
    assert rows_of(epochs)["ERSP beta rebound (dB)"] == pytest.approx(6.02, abs=0.1)


def test_induced_power_lacks_each_conditions_own_average():
    epochs = trials(np.repeat([1, -1], 15)[:, None, None] * 3 * burst(20))
    epochs.events[15:, 2], epochs.event_id = 2, {"up": 1, "down": 2}
    total, induced = (
        ersp(epochs, freqs=[20], induced=one).get_data(tmin=0.1, tmax=0.12).mean()
        for one in (False, True)
    )
    assert total > 15
    assert abs(induced) < 1.5


def test_a_conditioning_pulse_stays_out_of_the_baseline():
    epochs = trials(20 * burst(20, centre=-0.2, width=0.02))
    late = ersp(epochs, freqs=[20], pulse_times=(-0.25, 0)).get_data(tmin=0.3, tmax=0.7).mean()
    assert abs(late) < 1


@pytest.mark.parametrize("frequency", [11, 19, 30])
def test_the_natural_frequency_is_that_of_the_evoked_oscillation(frequency):
    epochs = trials(2 * burst(frequency, width=0.1))
    # A wavelet's band is 2 / 7 of its frequency wide, and the estimate must be well within it.
    assert natural_frequency(epochs) == pytest.approx(frequency, rel=0.1)
    assert rows_of(epochs)["Natural frequency (Hz)"] == natural_frequency(epochs)


def test_a_maximum_at_the_end_of_the_band_is_no_natural_frequency():
    assert np.isnan(natural_frequency(trials(5 * burst(5, width=0.15))))


def test_trials_that_are_too_short_give_an_error_or_an_empty_row():
    short = trials(burst(30)).crop(-0.2, 0.35)
    with pytest.raises(ValueError, match="Up to 1. Hz, the wavelets in the baseline reach"):
        ersp(short)
    with pytest.raises(ValueError, match="reach an end of the trials"):
        natural_frequency(trials().crop(None, 0.25))
    rows = rows_of(short)
    known = [name for name, value in rows.items() if np.isfinite(value)]
    assert known == ["ERSP gamma 20-200 ms (dB)", "ITC gamma 20-200 ms"]
