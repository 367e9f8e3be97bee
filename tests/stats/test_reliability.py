"""Reliability, against the table of Shrout and Fleiss and against known variances."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_sound.stats import ccc, icc, smallest_detectable_change, split_half

TABLE = np.array(
    [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_the_published_table_gives_the_published_values(unit):
    table = unit * TABLE
    assert_allclose(icc(table), [0.2898, 0.0188, 0.7611], atol=5e-5)
    assert_allclose(icc(table, "3,1"), [0.7148, 0.3425, 0.9459], atol=5e-5)
    assert_allclose(ccc(table[:, 0], table[:, 3]), [0.6053, -0.0540, 0.8970], atol=1e-4)
    changes = [smallest_detectable_change(table, kind).value for kind in ("2,1", "3,1")]
    assert_allclose(changes, unit * 1.96 * np.sqrt(2) * np.array([2.5028, 1.0097]), rtol=1e-4)


def test_the_intervals_cover_the_truth_of_a_retest():
    rng, covered = np.random.default_rng(0), []
    truths = {icc: 0.8, ccc: 0.8, smallest_detectable_change: 1.96 * np.sqrt(2)}
    for _ in range(300):
        table = rng.normal(0, 2, (20, 1)) + rng.normal(0, 1, (20, 2))
        found = icc(table), ccc(*table.T), smallest_detectable_change(table)
        covered.append([one.low <= true <= one.high for one, true in zip(found, truths.values())])
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.04)


def test_tables_with_no_error_or_no_spread_have_their_limits():
    same, shifted = np.c_[:5] + [0, 0], np.c_[:5] + [0, 1]
    assert icc(same) == ccc(*same.T) == icc(shifted, "3,1") == (1, 1, 1)
    assert icc(shifted).value == pytest.approx(2.5 / (2.5 + 0.5))
    assert np.isnan([*icc(np.ones((4, 2))), *ccc(np.ones(4), np.ones(4))]).all()
    value, low, high = ccc([1, -1, 1, -1], [1, 1, -1, -1])
    assert (value, low) == (0, pytest.approx(-high))
    assert high == pytest.approx(np.tanh(1.96 / np.sqrt(2)), rel=1e-4)


def test_a_subject_that_lacks_a_value_is_named_and_bad_tables_are_refused():
    with pytest.warns(RuntimeWarning, match="subjects in rows 6"):
        assert icc(np.vstack([TABLE, [1, np.nan, 2, 3]])) == icc(TABLE)
    with pytest.raises(ValueError, match="Too few subjects: 2"):
        icc(TABLE[:2])
    with pytest.raises(ValueError, match="at least 2 columns"):
        icc(TABLE[:, 0])
    with pytest.raises(ValueError, match="'2,1', '3,1'"):
        icc(TABLE, "2,k")
    with pytest.raises(ValueError, match="shapes"):
        ccc([1, 2, 3], [1, 2])


def trials_of(response, noise, seed, n_trials=80):
    data = response + np.random.default_rng(seed).normal(0, noise, (n_trials, 1, len(response)))
    return mne.EpochsArray(1e-6 * data, mne.create_info(["C3"], 1000.0, "eeg"))


def test_the_waveforms_of_two_halves_agree_as_their_signal_to_noise_ratio_says():
    response = np.sqrt(2) * np.sin(np.arange(2000) / 5)
    result = split_half(trials_of(response, 3, 0), "C3", window=(0, 1.999), n_draws=20)
    assert_allclose(result.ccc, 1 / (1 + 9 / result.n_trials), atol=0.03)
    assert 19 <= result.needed() <= 24
    assert result.needed(0.95) is None
    assert result.plot(show=False).axes[0].get_xlabel() == "Trials in each average"


def test_amplitudes_agree_over_subjects_only_if_the_subjects_differ():
    wave = np.sin(np.arange(80) / 6)
    alike, unlike = (
        split_half([trials_of(size * wave, 2, seed, 40) for seed, size in enumerate(sizes)], "C3")
        for sizes in (np.full(12, 5), np.linspace(2, 10, 12))
    )
    assert abs(alike.ccc[0]) < 0.3
    assert unlike.ccc[-1] > 0.95
    with pytest.raises(ValueError, match="at least 3 subjects"):
        split_half([trials_of(wave, 1, 0)])
