"""Pieces of the ongoing EEG, away from the pulses and at a low rate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._algorithms.times import PULSE_MARGIN, RESPONSE_END
from .._types import Array
from .datasets import Dataset, Part

_N_PIECES = 32
#: A piece lasts this long, in s.
_SHORTEST_PIECE, _LONGEST_PIECE = 0.09, 1.0
#: Neighbouring samples are averaged, as long as the rate stays at least this, in Hz.
_LEAST_RATE = 500.0


@dataclass(frozen=True)
class Background:
    """Pieces in the order of the data. Each is without its mean, and is zero where it had NaN."""

    #: Shape (pieces, channels, samples).
    pieces: Array
    sfreq: float


def read_background(
    dataset: Dataset, rows: Array, pulse_times: Sequence[float] = (0.0,)
) -> Background | None:
    """Read the time before the first pulse, or else after the response; None if both are brief.

    The pieces of a continuous recording are evenly spaced, so some may contain a pulse.
    """
    parts = _of_recording(dataset) if dataset.continuous else _of_trials(dataset, pulse_times)
    length = parts[0][1].stop - parts[0][1].start
    if length < _SHORTEST_PIECE * dataset.sfreq:
        return None
    factor = max(int(dataset.sfreq // _LEAST_RATE), 1)
    mean_of_factor = np.full(factor, 1 / factor)

    def read(part: Part) -> Array:
        piece = dataset.read(rows, *part)[0, :, length % factor :]
        with np.errstate(invalid="ignore", over="ignore"):
            piece = piece.reshape(len(rows), -1, factor) @ mean_of_factor
            # From the first sample, so that a constant becomes exactly zero.
            piece = piece - piece[:, :1]
            piece -= piece.mean(axis=1, keepdims=True)
        piece[~np.isfinite(piece).all(axis=1)] = 0.0
        return piece

    return Background(np.array(dataset.each_part(read, parts)), dataset.sfreq / factor)


def _of_recording(dataset: Dataset) -> list[Part]:
    length = min(round(_LONGEST_PIECE * dataset.sfreq), dataset.n_samples)
    count = min(_N_PIECES, dataset.n_samples // length)
    starts = np.linspace(0, dataset.n_samples - length, count).astype(int).tolist()
    return [(slice(0, 1), slice(start, start + length)) for start in starts]


def _of_trials(dataset: Dataset, pulse_times: Sequence[float]) -> list[Part]:
    longest = round(_LONGEST_PIECE * dataset.sfreq)
    before = int(np.searchsorted(dataset.times, min(pulse_times) - PULSE_MARGIN))
    after = int(np.searchsorted(dataset.times, max(pulse_times) + RESPONSE_END))
    samples = slice(max(before - longest, 0), before)
    if before < _SHORTEST_PIECE * dataset.sfreq:
        samples = slice(max(after, dataset.n_samples - longest), dataset.n_samples)
    count = min(_N_PIECES, dataset.n_trials)
    trials = np.linspace(0, dataset.n_trials - 1, count).round().astype(int).tolist()
    return [(slice(trial, trial + 1), samples) for trial in trials]
