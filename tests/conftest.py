import os
from pathlib import Path

import mne
import numpy as np
import pytest
from helpers import DATA, simulated, volume_forward

from mne_sound._algorithms.sphere import even_directions
from mne_sound.simulation import make_info


@pytest.fixture
def epochs():
    return simulated()[0]


@pytest.fixture
def truth():
    return simulated()[1]


@pytest.fixture
def forward():
    return volume_forward().copy()


@pytest.fixture(scope="session")
def reference():
    """Return the stored inputs, and what the authors' MATLAB code makes of them."""
    with np.load(DATA / "reference.npz") as stored:
        return dict(stored)


@pytest.fixture(scope="session")
def measured():
    """Return the folder of measured recordings, which is not part of the project."""
    folder = Path(
        os.environ.get("MNE_SOUND_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")
    )
    if not folder.is_dir():
        pytest.skip("Set MNE_SOUND_TEST_DATA to the folder of measured recordings.")
    return folder


@pytest.fixture(scope="session")
def surface_forward(tmp_path_factory):
    """Return a Forward on a subject whose hemispheres are two small spheres."""
    from scipy.spatial import ConvexHull

    subjects, info = tmp_path_factory.mktemp("subjects"), make_info(32)
    (subjects / "ball" / "surf").mkdir(parents=True)
    sphere = mne.make_sphere_model("auto", "auto", info)
    points = even_directions(120)
    triangles = ConvexHull(points).simplices
    inward = (
        np.einsum(
            "ij,ij->i",
            np.cross(*(points[triangles[:, k]] - points[triangles[:, 0]] for k in (1, 2))),
            points[triangles[:, 0]],
        )
        < 0
    )
    triangles[inward] = triangles[inward, ::-1]
    for side, shift in (("lh", -32), ("rh", 32)):
        surface = points * [28, 55, 45] + [shift, 0, 8] + 1e3 * sphere["r0"]
        mne.write_surface(subjects / "ball" / "surf" / f"{side}.white", surface, triangles)
    sources = mne.setup_source_space("ball", "all", subjects_dir=subjects, add_dist=False)
    return mne.make_forward_solution(info, mne.Transform("head", "mri"), sources, sphere)


@pytest.fixture
def no_drawings(monkeypatch):
    """Leave the figures out of reports, where a test is about something else."""
    monkeypatch.setattr("mne_sound.report.html.Section.add_drawing", lambda *args: None)


@pytest.fixture
def no_assessment(monkeypatch):
    """Spare the command its two further fits, where a test is about something else."""
    monkeypatch.setattr("mne_sound.study.cleaning.can_assess", lambda datasets: False)


@pytest.fixture
def rough_ica(monkeypatch):
    """Stop every ICA after five iterations, where its components are beside the point."""
    fit = mne.preprocessing.ICA.fit

    def fit_briefly(ica, *args, **kwargs):
        ica.fit_params["max_iter"] = 5
        return fit(ica, *args, **kwargs)

    monkeypatch.setattr(mne.preprocessing.ICA, "fit", fit_briefly)


@pytest.fixture
def coarse_head(monkeypatch):
    """Give the sphere a tenth of its sources, where their number is beside the point."""
    monkeypatch.setattr("mne_sound.head.sphere._SHELL_POINTS", 200)
    monkeypatch.setattr("mne_sound.head.sphere._GRID_SPACING", 0.026)


@pytest.fixture
def rough_fits(coarse_head, monkeypatch):
    """Also learn decays in one update of fifteen, where no result is held against a truth."""
    monkeypatch.setattr("mne_sound._algorithms.decay._ROUNDS", 1)
    monkeypatch.setattr("mne_sound._algorithms.decay._UPDATES", 1)
