"""OnlineSOUND on 128 channels at 5 kHz, fed 1 ms chunks at the pace of an amplifier."""

import time
import tracemalloc
from collections.abc import Callable

import mne
import numpy as np
from common import start

from mne_sound import SOUND
from mne_sound.realtime import OnlineSOUND
from mne_sound.simulation import relative_error, simulate_tms_raw

SFREQ, CHUNK = 5000, 5


def play(
    process: Callable[[np.ndarray], np.ndarray], data: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the output, and each call's time as a share of its chunk's length."""
    chunks = np.ascontiguousarray(data.reshape(len(data), -1, CHUNK).swapaxes(0, 1))
    output, shares, begun = np.ones_like(chunks), np.ones(len(chunks)), time.perf_counter()
    for index, chunk in enumerate(chunks):
        time.sleep(max(begun + index * CHUNK / SFREQ - time.perf_counter(), 0.0))
        called = time.perf_counter()
        cleaned = process(chunk)
        shares[index] = (time.perf_counter() - called) * SFREQ / CHUNK
        output[index] = cleaned
    return np.hstack(output), shares


def memory_growth(info: mne.Info, data: np.ndarray, minutes: float) -> float:
    """Return the memory in use at the end of a long replay over that after a minute."""
    sizes = []
    tracemalloc.start()
    with OnlineSOUND(info, synchronous=True) as sound:
        for _ in range(round(minutes * 12)):
            sound.process(data[:, : 5 * SFREQ], pulses=[100, 12000])
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    return sizes[-1] / sizes[min(12, len(sizes) // 2)]


if __name__ == "__main__":
    run = start(__doc__)
    seconds = run.pick(8, 40)
    raw = simulate_tms_raw(
        1, n_channels=128, interval=0.6 * seconds, artifacts=["channel_noise"], tep=0
    )[0]
    data = raw.get_data(stop=seconds * SFREQ)
    offline = SOUND().fit_transform(raw).get_data(stop=seconds * SFREQ)
    breaks = (seconds - 2) * SFREQ + 100
    data[1, breaks:] += np.random.default_rng(0).normal(0, 3e-4, data.shape[1] - breaks)
    with OnlineSOUND(raw.info) as sound:
        online, shares = play(sound.process, data)
    bare = play(np.eye(128).dot, data)[1]
    left = np.abs(online[1, breaks:] - offline[1, breaks:])
    settled = slice(4 * SFREQ, breaks)
    minutes = run.pick(0.5, 60)
    run.table(
        "realtime",
        ["What", "Measured", "Target"],
        [
            ("Time of process over the chunk's length: median", np.median(shares), ""),
            (
                f"The same, 99th percentile, during {sound.n_updates_} updates",
                np.quantile(shares, 0.99),
                "under 0.1",
            ),
            ("The same, 99.9th percentile", np.quantile(shares, 0.999), ""),
            (
                "One bare matrix product at the same pace: median / 99th percentile",
                np.quantile(bare, [0.5, 0.99]),
                "",
            ),
            (
                "The 99th percentile of process over that of the product",
                np.quantile(shares, 0.99) / np.quantile(bare, 0.99),
                "1.25",
            ),
            (
                "Seconds until 300 µV of new noise in one channel stay under 15 µV",
                np.flatnonzero(left > 15e-6).max() / SFREQ,
                "under 1",
            ),
            (
                "Relative difference from offline SOUND",
                relative_error(online[:, settled], offline[:, settled]),
                "under 0.05",
            ),
            (
                f"Memory after {minutes:g} minutes of data over that at the start",
                memory_growth(raw.info, data, minutes),
                "flat",
            ),
        ],
    )
