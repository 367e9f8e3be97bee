"""What test_lsl.py runs, inside a network namespace that has only loopback."""

import fcntl
import io
import signal
import socket
import struct
import subprocess
import sys
import time
from contextlib import redirect_stderr

import mne
import numpy as np

_SET_FLAGS, _UP = 0x8914, 0x1


def isolate():
    """Refuse to go on beside a real network, and switch loopback on."""
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        raise SystemExit("LSL would reach a real network here.")
    with socket.socket() as control:
        fcntl.ioctl(control, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP))


def player():
    """Play 19 channels of which C4 is broken, after a counter that is not EEG."""
    from mne_lsl.player import PlayerLSL

    from mne_sound.simulation import simulate_tms_raw

    raw = simulate_tms_raw(8, n_channels=19, sfreq=500.0, artifacts=[])[0].set_annotations(None)
    raw["C4", :] = np.random.default_rng(0).normal(0, 3e-4, raw.n_times)
    counter = mne.io.RawArray(
        np.arange(raw.n_times, dtype=float)[None], mne.create_info(["count"], 500.0, "misc")
    )
    raw = counter.add_channels([raw], force_update_info=True)
    return PlayerLSL(raw, name="amplifier"), raw


def check(stream):
    """Wait for the broken channel to be repaired, and check the counter."""
    for _ in range(300):
        time.sleep(0.1)
        data = stream.get_data(0.5, picks=["count", "C4"])[0]
        if data[0, 0] and data[1].std() < 2e-5:
            break
    assert 1e-7 < data[1].std() < 2e-5, data[1].std()
    assert np.median(np.diff(data[0])) == 1


def attach():
    from mne_lsl.stream import StreamLSL

    from mne_sound.realtime import OnlineSOUND

    source, raw = player()
    with source, OnlineSOUND(raw.copy().reorder_channels(raw.ch_names[::-1]).info) as sound:
        stream = sound.attach(StreamLSL(2, name="amplifier").connect(timeout=10))
        check(stream)
        sound._clean_piece = lambda piece: 1 / 0
        time.sleep(0.3)
        assert stream.connected
        assert isinstance(sound.last_error_, ZeroDivisionError)
        assert sound.n_uncleaned_samples_ > 0
        stream.disconnect()


def command():
    from mne_lsl.stream import StreamLSL

    from mne_sound.commands import main

    call = [sys.executable, "-m", "mne_sound", "stream", "amplifier", "--duration", "60"]
    with player()[0], subprocess.Popen(call, stdout=subprocess.PIPE, text=True) as process:
        assert any("Publishing 'amplifier-clean'" in line for line in process.stdout)
        stream = StreamLSL(2, name="amplifier-clean").connect(timeout=10)
        check(stream)
        stream.disconnect()
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
    with redirect_stderr(io.StringIO()) as said:
        assert main(["stream", "nobody", "--timeout", "0.2"]) == 1
    assert "stream named 'nobody'" in said.getvalue()


def losses():
    from mne_lsl.lsl import StreamInfo, StreamOutlet, local_clock

    raw = player()[1].pick("eeg")
    description = StreamInfo("lossy", "eeg", len(raw.ch_names), 500.0, "float64", "lossy")
    description.set_channel_info(raw.info)
    outlet, data = StreamOutlet(description), raw.get_data().T
    call = [sys.executable, "-m", "mne_sound", "stream", "lossy", "--duration", "4"]
    with subprocess.Popen(call, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        assert any("Publishing" in line for line in run.stdout)
        start = local_clock()
        for first in range(0, 1750, 10):
            due = start + (first + 9) / 500
            time.sleep(max(due - local_clock(), 0))
            if not 750 <= first < 850:
                outlet.push_chunk(data[first : first + 10].copy(), due)
        said = run.communicate(timeout=30)[1]
    assert "In all: 100 samples lost" in said, said


if __name__ == "__main__":
    isolate()
    # A child of a background job would otherwise inherit an ignored Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    mne.set_log_level("error")
    for scenario in sys.argv[1:]:
        {"attach": attach, "command": command, "losses": losses}[scenario]()
