"""Measured recordings, where they are at hand."""

import json
from functools import cache

import mne
import numpy as np
import pytest
from helpers import centred, error, outward_triangles

from mne_sound import SOUND, SSPSIR, BeamformingCleaner, find_bad_channels, interpolate_bads
from mne_sound.commands import main
from mne_sound.preprocessing import find_pulses

BROKEN = {"Oz", "FC4", "C4", "POz"}


def test_the_broken_electrodes_of_a_nexstim_recording_are_repaired(measured, tmp_path, capsys):
    assert (
        main(["clean", str(measured / "test_eximia.nxe"), "--continuous", "--out", str(tmp_path)])
        == 0
    )
    assert "standard 10-05" in capsys.readouterr().out
    found = json.loads((tmp_path / "test_eximia_parameters.json").read_text())["record"]["steps"][
        0
    ]["found"]
    assert set(found.split(";")[0].removeprefix("noisiest: ").split(", ")) == BROKEN
    assert found in (tmp_path / "test_eximia_report.html").read_text()
    cleaned = mne.io.read_raw_fif(tmp_path / "test_eximia_clean_raw.fif")
    assert cleaned.get_data(list(BROKEN)).std(axis=1).max() < 3 * np.median(
        cleaned.get_data("eeg").std(axis=1)
    )
    assert set(find_bad_channels(mne.io.read_raw(measured / "test_eximia.nxe"))[:4]) == BROKEN


@pytest.mark.parametrize("name", ["test.vhdr", "visual-task_raw.fif", "test_eximia.nxe"])
@pytest.mark.usefixtures("no_drawings")
def test_recordings_without_tms_have_no_pulses_and_clean(name, measured, tmp_path):
    raw = mne.io.read_raw(measured / name, verbose="error")
    assert len(find_pulses(raw)) == 0
    assert main(["clean", str(measured / name), "--continuous", "--out", str(tmp_path)]) == 0
    cleaned = mne.io.read_raw_fif(next(tmp_path.glob("*_clean_raw.fif")))
    assert (cleaned.ch_names, cleaned.n_times, len(cleaned.annotations)) == (
        raw.ch_names,
        raw.n_times,
        len(raw.annotations),
    )


def test_a_clean_tep_is_left_alone(measured):
    tep = mne.read_evokeds(measured / "tep-ave.fif")[0]
    assert SSPSIR().fit(tep).n_components_ == BeamformingCleaner().fit(tep).n_components_ == 0
    assert error(SOUND(prior="learned").fit_transform(tep).data, centred(tep.data)) < 0.05
    expected, tep.info["bads"] = tep.get_data("CP1"), ["CP1"]
    assert error(interpolate_bads(tep).get_data("CP1"), expected) < 0.4


@pytest.mark.parametrize("prior", ["uniform", "learned"])
def test_sound_on_meg_and_eeg_with_a_three_layer_head(prior, measured):
    evoked = mne.read_evokeds(measured / "meg-eeg-ave.fif.gz", 1, baseline=(None, 0))
    forward = three_layer_forward(measured)
    noisy, rows = (
        evoked.copy(),
        [evoked.ch_names.index(name) for name in ("MEG 0713", "MEG 1011", "EEG 030")],
    )
    noisy.data[rows] += (
        30
        * evoked.data[rows].std(axis=1, keepdims=True)
        * np.random.default_rng(0).normal(size=(3, len(evoked.times)))
    )
    cleaner = SOUND(forward, prior=prior, tol=0.01)
    cleaned = cleaner.fit_transform(noisy)
    for row in rows:
        assert error(cleaned.data[row], evoked.data[row]) < 1.2
    covariance = mne.compute_covariance(
        mne.EpochsArray(cleaned.data[None], cleaned.info, baseline=(None, None)),
        rank=cleaner.rank_,
        verbose="error",
    )
    inverse = mne.minimum_norm.make_inverse_operator(
        cleaned.info, forward, covariance, loose=1.0, rank=cleaner.rank_
    )
    assert np.isfinite(mne.minimum_norm.apply_inverse(cleaned, inverse).data).all()


def coarser(surface):
    """Keep the first 162 points, which are an icosahedral mesh too and much quicker to solve."""
    points = surface["rr"][:162]
    triangles = outward_triangles(points)
    mesh = {"rr": points, "tris": triangles, "np": len(points), "ntri": len(triangles)}
    labels = {key: surface[key] for key in ("id", "sigma", "coord_frame")}
    return mne.surface.complete_surface_info(mesh | labels)


@cache
def three_layer_forward(folder):
    surfaces = mne.read_bem_surfaces(folder / "sample-1280-1280-1280-bem.fif")
    head = mne.make_bem_solution([coarser(one) for one in surfaces])
    sources = mne.setup_volume_source_space(pos=20.0, bem=head)
    return mne.make_forward_solution(
        mne.io.read_info(folder / "meg-eeg-ave.fif.gz"), folder / "sample-trans.fif", sources, head
    )
