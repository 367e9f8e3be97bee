"""PCIst, against its reference value and against a count by hand."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_sound.measures import pcist


def reference_input(sfreq=1000):
    times, channels = np.arange(round(-0.4 * sfreq), round(0.3 * sfreq)) / sfreq, np.c_[:8]
    data = 0.05 * np.sin(2 * np.pi * (7 + 3 * channels) * times + channels)
    for number, frequency in enumerate((10, 21, 37), start=1):
        wave = np.exp(-times * number / 0.15) * np.sin(2 * np.pi * frequency * times)
        data += (times >= 0) * np.cos(np.pi * number * (channels + 0.5) / 8) * wave
    return mne.EvokedArray(data, mne.create_info(8, sfreq, "eeg"), times[0])


def test_it_equals_the_value_of_the_authors_code_in_any_unit_and_from_a_file(tmp_path):
    evoked = reference_input()
    result = pcist(evoked)
    assert result.value == pytest.approx(37.350136054421775, rel=1e-12)
    assert_allclose(result.contributions, [8.15, 13.232163, 15.967973], rtol=1e-6)
    evoked.data *= 1e-6
    evoked.save(tmp_path / "a-ave.fif")
    assert pcist(mne.read_evokeds(tmp_path / "a-ave.fif")[0]).value == pytest.approx(
        37.350, abs=2e-3
    )


@pytest.mark.parametrize(("sfreq", "expected"), [(100, 22.9), (250, 30.6), (500, 35.4)])
def test_it_depends_on_the_rate_as_the_reference_does(sfreq, expected):
    result = pcist(reference_input(sfreq))
    assert (round(result.value, 1), result.sfreq) == (expected, sfreq)


def test_one_noisy_channel_has_the_transitions_that_loops_count():
    wave = np.random.default_rng(0).normal(size=70) * np.r_[np.ones(40), np.full(30, 2.0)]
    evoked = mne.EvokedArray(wave[None], mne.create_info(1, 100, "eeg"), -0.4)
    before, after = ([[abs(a - b) for b in one] for a in one] for one in (wave[:35], wave[40:]))

    def share(rows, limit):
        count = sum((a <= limit) != (b <= limit) for row in rows for a, b in zip(row, row[1:]))
        return count / len(rows) ** 2

    limits = np.linspace(np.median(before), np.max(after), 100)
    expected = 30 * max(share(after, one) - 1.2 * share(before, one) for one in limits)
    assert pcist(evoked).value == pytest.approx(expected)


def test_a_response_that_is_no_larger_than_its_baseline_has_none():
    evoked = reference_input()
    evoked.data[:, 400:] = evoked.data[:, :300]
    result = pcist(evoked)
    assert (result.value, result.n_components) == (0, 0)
    assert "PCIst 0.0" in result.plot(show=False).get_suptitle()


def test_a_window_outside_the_data_or_in_milliseconds_is_refused():
    with pytest.raises(ValueError, match=r"baseline=\(-0.4, -0.05\) lies outside"):
        pcist(reference_input().crop(-0.2))
    with pytest.raises(ValueError, match=r"did you mean \(0, 0.25\)"):
        pcist(reference_input(), response=(0, 250))
