"""Agreement with the authors' MATLAB code."""

import mne
import numpy as np
import pytest
from helpers import centred, error, simulated

from mne_sound import SOUND, SSPSIR, BeamformingCleaner, DDWiener, SphereHead


@pytest.fixture
def info(reference):
    names = reference["ch_names"].tolist()
    montage = mne.channels.make_dig_montage(
        dict(zip(names, reference["positions"])), coord_frame="head"
    )
    return mne.create_info(names, 1000.0, "eeg").set_montage(montage)


def evoked(data, info):
    return mne.EvokedArray(data, info, tmin=-0.1)


@pytest.mark.parametrize(
    ("key", "parameters", "bads"),
    [("sound", {}, []), ("sound_low_reg", {"reg": 0.01}, []), ("sound_bads", {}, [5, 21])],
)
def test_sound_matches_tesa(reference, info, key, parameters, bads):
    info["bads"] = [info.ch_names[row] for row in bads]
    cleaned = SOUND(reference["leadfield"], **parameters).fit_transform(
        evoked(reference["noisy"], info)
    )
    assert error(cleaned.data, reference[key]) < 3e-3


def test_sound_with_the_sphere_matches_tesa(reference, info):
    cleaned = SOUND(SphereHead(skull_ratio=1 / 100)).fit_transform(evoked(reference["noisy"], info))
    assert error(cleaned.data, reference["sound_sphere"]) < 3e-2


def test_ddwiener_matches_tesa(reference, info):
    cleaner = DDWiener(reg=1.0)
    assert (
        error(cleaner.fit_transform(evoked(reference["noisy"], info)).data, reference["ddwiener"])
        < 1e-6
    )
    assert error(cleaner.noise_levels_, reference["ddwiener_noise"]) < 1e-6


@pytest.mark.parametrize(
    ("key", "parameters", "tolerance"),
    [
        ("everywhere", {"window": (0, 0.03), "apply": "everywhere", "rank": 28}, 1e-6),
        ("rank20", {"window": (0, 0.03), "apply": "everywhere", "rank": 20}, 1e-6),
        ("window", {"window": (0, 0.03), "rank": 28, "reconstruct_outside": True}, 1e-3),
        ("envelope", {"rank": 28, "reconstruct_outside": True}, 1e-3),
    ],
)
def test_sspsir_matches_tesa(reference, info, key, parameters, tolerance):
    average = evoked(reference["muscle"].astype(float).mean(axis=0), info)
    cleaned = SSPSIR(reference["leadfield"], n_components=3, **parameters).fit_transform(average)
    assert error(cleaned.data, reference[f"sspsir_{key}"]) < tolerance


@pytest.mark.parametrize("as_array", [False, True])
def test_sspsir_with_a_control_matches_tesa(reference, info, as_array):
    control = reference["control"] if as_array else evoked(reference["control"], info)
    cleaner = SSPSIR(
        reference["leadfield"], n_components=2, control=control, apply="everywhere", rank=29
    )
    cleaned = cleaner.fit_transform(evoked(reference["muscle"].astype(float).mean(axis=0), info))
    assert error(cleaned.data, reference["sspsir_control"]) < 1e-6


@pytest.mark.parametrize(
    ("key", "parameters"),
    [
        ("sample", {"cov": "sample"}),
        ("model", {"cov": "model"}),
        ("combined", {"cov": "combined"}),
        ("truncate", {"cov": "combined", "inverse": "truncate", "rank": 20}),
        ("complement", {"cov": "combined", "inverse": "complement", "rank": 17}),
    ],
)
def test_beamformer_matches_metsomaa(reference, info, key, parameters):
    cleaner = BeamformingCleaner(
        reference["leadfield"],
        topographies=reference["topographies"],
        reg=0.05,
        apply="everywhere",
        **parameters,
    )
    cleaner.fit(mne.EpochsArray(reference["muscle"], info, tmin=-0.1))
    average_reference = centred(np.eye(32))
    assert (
        error(
            cleaner.get_operator() @ average_reference, reference[f"bf_{key}"] @ average_reference
        )
        < 1e-6
    )


def test_averages_of_one_nave_count_equally_as_tesas_conditions_do():
    averages = [simulated(n_trials, seed=n_trials)[0].average() for n_trials in (4, 16)]
    joined = mne.EvokedArray(np.hstack([one.data for one in averages]), averages[0].info)
    expected = SOUND().fit(joined).get_operator()
    assert error(SOUND().fit(averages).get_operator(), expected) > 0.01
    for average in averages:
        average.nave = 1
    assert error(SOUND().fit(averages).get_operator(), expected) < 1e-8
