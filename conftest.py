"""Settings for the tests and for the examples in docstrings."""

import gc

import matplotlib
import matplotlib.pyplot as plt
import mne
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=6, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Keep the garbage collector from searching all imported modules again and again."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def _quiet_and_single_threaded():
    # The matrices are small, and the test workers already fill the cores.
    with mne.use_log_level("warning"), threadpool_limits(1), pytest.MonkeyPatch.context() as patch:
        # For the processes that tests start.
        for library in ("OMP", "OPENBLAS", "MKL"):
            patch.setenv(f"{library}_NUM_THREADS", "1")
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
