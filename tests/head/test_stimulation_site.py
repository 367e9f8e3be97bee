"""The stimulation site: its names, its ROI, and its estimate from the pulse artifact."""

import mne
import numpy as np
import pytest
from helpers import mirrored, simulated, stimulated_at, with_data

from mne_sound import assess
from mne_sound.head.pulse_artifact import estimate_site, measure_pulse_artifacts
from mne_sound.head.targets import Cap, site_key
from mne_sound.pipelines import compare_pipelines
from mne_sound.preprocessing import Baseline
from mne_sound.simulation import make_info

LEFT_M1 = ["C3", "C1", "C5", "FC3", "CP3"]


def site_of(epochs, **options):
    return assess(Baseline(), epochs, n_probes=0, progress=False, **options).site


@pytest.mark.parametrize(
    ("names", "roi"),
    [
        (["left M1", "lM1", "L-M1", "m1_left", "M1L", "M1", "Left motor cortex"], LEFT_M1),
        (["right M1", "rM1", "M1_R"], ["C4", "C2", "C6", "FC4", "CP4"]),
        (["left DLPFC", "lDLPFC", "DLPFC"], ["F3", "F1", "F5", "FC3", "FC1", "AF3"]),
        (["C3", "c3", "EEG C3-REF"], LEFT_M1),
    ],
)
def test_all_spellings_of_a_site_have_its_usual_roi(names, roi):
    cap = Cap.of(make_info(64))
    assert len(set(map(site_key, names))) == 1
    assert all(sorted(cap.roi_at(name)) == sorted(roi) for name in names)


def test_a_smaller_cap_gets_the_nearest_electrodes_whatever_the_head():
    info, rng = make_info(32), np.random.default_rng(0)
    for channel in info["chs"]:
        channel["loc"][:3] += rng.normal(0, 0.01, 3)
    assert set(Cap.of(info).roi_at("left M1")) == {"C3", "FC1", "FC5", "CP1", "CP5"}


@pytest.mark.parametrize("montage", ["biosemi128", "GSN-HydroCel-129"])
def test_a_cap_with_other_labels_gets_the_electrodes_at_the_place(montage):
    made = mne.channels.make_standard_montage(montage)
    roi = Cap.of(mne.create_info(made.ch_names, 1000.0, "eeg").set_montage(made)).roi_at("left M1")
    # The makers' own equivalents of C3.
    assert {"biosemi128": "D19", "GSN-HydroCel-129": "E36"}[montage] in roi


@pytest.mark.parametrize("electrode", ["C4", "F3", "P3", "FCz"])
def test_the_estimate_follows_the_artifact_and_not_the_response(electrode):
    site = site_of(stimulated_at(electrode, tep=5e-5))
    assert electrode in site.roi
    assert str(site) == f"{site.estimate} (estimated)"


def test_with_no_artifact_the_site_is_unknown_however_large_the_response():
    site = site_of(simulated(8, artifacts=("channel_noise",), tep=5e-5)[0])
    assert (str(site), site.roi[0]) == ("unknown", "Cz")


@pytest.mark.parametrize("fill", [0.0, np.nan])
def test_offsets_beside_a_blanked_pulse_are_no_artifact(fill):
    epochs = simulated(8, artifacts=("offsets",))[0]
    epochs.get_data(copy=False)[..., np.abs(epochs.times) < 0.004] = fill
    assert (
        estimate_site(list(measure_pulse_artifacts(epochs).values()), Cap.of(epochs.info)) is None
    )


def test_a_stated_site_gives_the_roi_and_an_artifact_opposite_it_a_warning():
    assessment = assess(Baseline(), stimulated_at("C3"), site="M1", n_probes=0)
    assert assessment.local == LEFT_M1
    assert "at the stimulation site M1 (taken as left M1)" in assessment.describe()
    with pytest.warns(RuntimeWarning, match="other side from the stated site left M1"):
        assert site_of(stimulated_at("C4"), site="left M1").roi == LEFT_M1
    assert site_of(stimulated_at("C3"), site="left hotspot").estimate == "C3"
    with pytest.warns(RuntimeWarning, match="other side from the stated site right hotspot"):
        site_of(stimulated_at("C3"), site="right hotspot")


def test_each_event_has_its_site_and_alike_ones_share_an_estimate():
    epochs = stimulated_at("C3")
    data = np.concatenate([epochs.get_data(), 2 * epochs.get_data(), mirrored(epochs).get_data()])
    events = np.column_stack([1000 * np.arange(24), np.zeros(24, int), np.repeat([1, 2, 3], 8)])
    names = {"left/low": 1, "left/high": 2, "right": 3}
    epochs = mne.EpochsArray(data, epochs.info, events, epochs.tmin, names)
    for site in (None, {"left": "C3", "right": "C4"}):
        assessment = assess(Baseline(), epochs, site=site, n_probes=0)
        low, high, right = (assessment[name].local for name in names)
        assert ("C3" in low, high, "C4" in right) == (True, low, True)
    with pytest.raises(ValueError, match="'front', of which there is no trial"):
        site_of(epochs, site={"front": "F3"})


def test_a_name_of_the_users_own_is_a_label_with_an_estimated_place():
    site = site_of(stimulated_at("P3"), site="hotspot")
    assert (str(site), "P3" in site.roi) == ("hotspot", True)
    assert "an estimate of the site 'hotspot'" in site.describe()


def test_a_peak_is_measured_in_the_period_that_is_given():
    epochs = simulated(8, artifacts=())[0]
    wave = -2e-5 * np.exp(-(((epochs.times - 0.016) / 0.002) ** 2))
    epochs = with_data(
        epochs, epochs.get_data() + wave * (np.array(epochs.ch_names) == "C3")[:, None]
    )
    rows = assess(
        Baseline(), epochs, picks=["C3"], peaks={"N15": (0.01, 0.02)}, n_probes=0
    ).measures()
    assert {row["measure"]: row["value"] for row in rows}[
        "N15 local latency (ms)"
    ] == pytest.approx(16)
    for peaks, message in (({"N45": (40, 55)}, "Give seconds"), ({"45": (0, 1)}, "N or P")):
        with pytest.raises(ValueError, match=message):
            site_of(epochs, peaks=peaks)


def test_a_comparison_has_one_estimate_for_all_subjects():
    subjects = [stimulated_at("F3", seed) for seed in range(3)]
    comparison = compare_pipelines(subjects, {"none": Baseline()}, n_probes=0)
    assert (str(comparison.site), comparison.local[0]) == ("F3 (estimated)", "F3")
