"""What a running stream tells of lost samples and failed updates."""

import numpy as np
import pytest
from helpers import laboratory

from mne_sound.realtime import OnlineSOUND
from mne_sound.realtime.losses import LossCounter
from mne_sound.realtime.status import StreamStatus

SFREQ, CHUNK = 1000.0, 20


@pytest.mark.parametrize("n_lost", [0, 40, 2000])
@pytest.mark.parametrize("jitter", [0.0, 0.003])
@pytest.mark.parametrize("rate", [0.9995, 1.0005])
def test_losses_are_counted_and_jitter_or_another_clock_is_none(n_lost, jitter, rate):
    rng, counter = np.random.default_rng(0), LossCounter(SFREQ)
    for chunk in np.delete(np.arange(60_000), slice(30_000, 30_000 + n_lost)).reshape(-1, CHUNK):
        counter.add(rate * chunk / SFREQ + rng.exponential(jitter))
    # Jitter hides a few samples of a loss, but must never make one up.
    assert counter.n_lost == pytest.approx(n_lost, abs=3 if n_lost else 0)


def test_failed_updates_are_told_with_their_cause_and_not_too_often(monkeypatch):
    raw = laboratory(sfreq=SFREQ)[0]
    sound = OnlineSOUND(raw.info, synchronous=True)
    status = StreamStatus(sound, now=0.0)
    assert status.troubles(0.1) == status.totals() == []

    def fail(self):
        raise np.linalg.LinAlgError("no convergence")

    monkeypatch.setattr("mne_sound.realtime.updater.Updater._update", fail)
    sound.process(raw.get_data(stop=4000))
    (told,) = status.troubles(0.2)
    assert "of the filter failed" in told and "no convergence" in told
    sound.process(raw.get_data(start=4000, stop=8000))
    assert status.troubles(0.3) == []
    assert status.totals()[0].startswith(f"In all: {sound.n_failed_updates_} updates")


def test_a_silent_stream_is_told_once():
    status = StreamStatus(OnlineSOUND(laboratory()[0].info, synchronous=True), now=0.0)
    assert "No samples have come" in status.troubles(2.5)[0]
    assert status.troubles(9.0) == []
