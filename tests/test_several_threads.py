"""The assessment and the command on two threads, against one, with the full fits."""

import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import joblib
import mne
import pytest
from helpers import cleaned, laboratory, read_table, simulated
from numpy.testing import assert_array_equal
from sklearn.preprocessing import FunctionTransformer
from threadpoolctl import threadpool_info, threadpool_limits

import mne_sound
from mne_sound import assess
from mne_sound._algorithms import threads
from mne_sound.pipelines import make_tms_pipeline

PACKAGE = str(Path(mne_sound.__file__).parent)
ARTIFACTS = ("pulse", "muscle", "discharge", "recharge", "offsets", "blinks", "channel_noise")


@contextmanager
def on_two_threads():
    """Allow two threads on any machine, and fail unless the second took part in the work."""
    at_work = []

    def watch(frame, event, argument):
        file = frame.f_code.co_filename
        if file.startswith(PACKAGE) and file != threads.__file__:
            at_work.append(file)
            sys.setprofile(None)

    with threadpool_limits(2), pytest.MonkeyPatch.context() as patch:
        if any(one["num_threads"] < 2 for one in threadpool_info() if one["user_api"] == "blas"):
            pytest.skip("This BLAS has no threads to lend.")
        patch.setattr(joblib, "cpu_count", lambda: 2)
        for name in ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
            patch.setenv(name, "2")
        threading.setprofile(watch)
        try:
            yield
        finally:
            threading.setprofile(None)
    assert at_work


def test_the_assessment_is_the_same_on_two_threads():
    epochs = simulated(20, sfreq=2000.0, tmin=-0.6, tmax=0.6, artifacts=ARTIFACTS)[0]
    counts = []

    def assessed(n_jobs):
        pipeline = make_tms_pipeline(n_jobs=n_jobs)
        spy = FunctionTransformer(lambda one: counts.append(threads.count_threads()) or one)
        pipeline.steps.insert(list(pipeline.named_steps).index("sound"), ("spy", spy))
        return assess(pipeline, epochs)

    expected = assessed(1)
    with on_two_threads():
        found = assessed(2)
    # The cleaning itself, and one for each injected response.
    assert counts == [1, 1, 1, 2, 2, 2]
    assert_array_equal(found.cleaned.get_data(), expected.cleaned.get_data())
    assert_array_equal(found.recovery_error, expected.recovery_error)
    assert_array_equal(found.uncertainty.data, expected.uncertainty.data)
    assert found.describe() == expected.describe()


@pytest.mark.usefixtures("no_drawings")
def test_the_command_writes_the_same_on_two_threads(tmp_path):
    raw = laboratory(10, n_channels=32)[0]

    def written():
        record = cleaned(raw, tmp_path)[1]
        # MNE's own projection would run on BLAS's threads.
        trials = mne.read_epochs(tmp_path / "a_clean-epo.fif", proj=False).get_data()
        uncertainty = mne.read_evokeds(tmp_path / "a_uncertainty-ave.fif.gz", proj=False)[0].data
        return trials, uncertainty, record, read_table(tmp_path / "a_measures.csv")

    trials, uncertainty, record, measures = written()
    with on_two_threads():
        other_trials, other_uncertainty, other_record, other_measures = written()
    assert_array_equal(other_trials, trials)
    assert_array_equal(other_uncertainty, uncertainty)
    assert other_measures == measures
    for key in ("steps", "assessment"):
        assert other_record[key] == record[key]
