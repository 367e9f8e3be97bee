import pytest
from helpers import simulated


@pytest.fixture
def files(tmp_path):
    """Return two different epochs files with one name."""
    paths = [tmp_path / folder / "tep-epo.fif" for folder in ("anna", "bo")]
    for seed, path in enumerate(paths):
        path.parent.mkdir()
        simulated(20, n_channels=19, seed=seed, artifacts={"channel_noise": 1e-7})[0].save(path)
    return paths
