"""The early local response, the N15, and the marks of a table."""

import mne
import numpy as np
import pytest
from helpers import simulated

from mne_sound import SSPSIR, assess
from mne_sound.assessment.measure_table import TepRows, Timing
from mne_sound.measures import peak_to_peak, peak_to_peak_interval

TIMES = np.arange(-200, 301) / 1000
ROI = ["C3", "C1"]


def with_waves(**sizes):
    """Return an average whose ROI has these waves in µV, by their latency as in ``at30``."""
    curve = sum(
        size * np.exp(-0.5 * ((1e3 * TIMES - int(name[2:])) / 2) ** 2)
        for name, size in sizes.items()
    )
    info = mne.create_info([*ROI, "C4"], 1000.0, "eeg")
    return mne.EvokedArray(1e-6 * np.outer([1.5, 0.5, -2], curve), info, TIMES[0])


def rows_of(evoked, timing):
    return {row.measure: row for row in TepRows(evoked, ROI, timing=timing).all()}


def test_the_peak_to_peak_is_that_of_the_mean_of_the_good_channels_in_the_window():
    evoked = with_waves(at10=-9, at30=4, at45=-3, at100=-8)
    assert peak_to_peak(evoked, ROI) == pytest.approx(7e-6, rel=1e-4)
    assert peak_to_peak(evoked, ROI, window=(0.02, 0.12)) == pytest.approx(12e-6, rel=1e-4)
    evoked.info["bads"] = ["C1"]
    assert peak_to_peak(evoked, ROI) == pytest.approx(10.5e-6, rel=1e-4)
    with pytest.raises(ValueError, match="Give the channels under the coil"):
        peak_to_peak(evoked, None)
    with pytest.raises(ValueError, match=r"did you mean \(0.02, 0.06\)"):
        peak_to_peak(evoked, ROI, window=(20, 60))


def test_its_interval_covers_the_truth_in_95_of_100_noisy_averages():
    truth, rng, covered = with_waves(at30=8, at45=-6), np.random.default_rng(0), []
    uncertainty = truth.copy()
    uncertainty.data[:] = 4e-7
    for _ in range(400):
        noisy = truth.copy()
        noisy.data += rng.normal(0, 4e-7, len(TIMES))
        _, low, high = peak_to_peak_interval(noisy, uncertainty, ROI)
        covered.append(low <= 14e-6 <= high)
    assert 0.92 <= np.mean(covered) <= 0.99


def test_the_n15_is_given_only_where_it_can_be_read():
    evoked = with_waves(at15=-5, at30=4)
    rows = rows_of(evoked, Timing(0.0, [(-0.002, 0.01)], is_assessed=True))
    assert rows["N15 local latency (ms)"].value == pytest.approx(15)
    assert rows["N15-P30 local amplitude (µV)"].value == pytest.approx(9, rel=1e-3)
    assert rows["N15 local peak (µV)"].reliable == "yes"
    rows = rows_of(evoked, Timing(0.0, [(-0.002, 0.01)], [(0.011, 0.016)], is_assessed=True))
    assert np.isnan([rows[name].value for name in rows if name.startswith("N15")]).all()


@pytest.mark.parametrize(("is_assessed", "other"), [(True, "yes"), (False, "")])
def test_a_measure_is_marked_by_the_times_of_its_own_window(is_assessed, other):
    rows = rows_of(with_waves(at30=4), Timing(0.0, [(0.04, 0.041)], [], is_assessed))
    marked = {name.split(" (")[0] for name, row in rows.items() if row.reliable == "no"}
    n45 = {f"N45 {one}" for one in ("latency", "GMFP", "local latency", "local peak", "local mean")}
    whole = {"GMFP early", "LMFP early", "Early local peak-to-peak", "PCIst", "PCIst components"}
    assert marked == n45 | whole
    assert rows["P30 local mean (µV)"].reliable == other


def test_an_assessment_marks_the_measures_under_a_muscle_artifact_that_is_left():
    epochs = simulated(24, artifacts=("muscle",), ongoing=2e-6)[0]
    unfiltered = SSPSIR(n_components=1, window=(0.25, 0.28))
    marks = {
        x["measure"]: x["reliable"] for x in assess(unfiltered, epochs, progress=False).measures()
    }
    assert (marks["P30 local mean (µV)"], marks["N100 local mean (µV)"]) == ("no", "yes")
