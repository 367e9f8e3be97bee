"""A quick look at a dataset: short pieces from all over it."""

import numpy as np

from .._types import Array
from .datasets import Dataset, Part

_PIECE_SECONDS = 0.25
_N_PIECES = 24


def spread_pieces(dataset: Dataset, rows: Array) -> Array:
    """Return (pieces, rows, samples) without their means, and with zeros for NaN."""
    length = min(max(round(_PIECE_SECONDS * dataset.sfreq), 8), dataset.n_samples)
    trials = np.linspace(0, dataset.n_trials - 1, _N_PIECES).round().astype(int)
    starts = np.linspace(0, dataset.n_samples - length, _N_PIECES).astype(int)

    def read(part: Part) -> Array:
        piece = dataset.read(rows, *part)
        with np.errstate(invalid="ignore"):
            piece = piece - piece[..., :1]
            means = piece.mean(axis=2, keepdims=True)
            piece -= means
        return piece if np.isfinite(means).all() else np.nan_to_num(piece, posinf=0.0, neginf=0.0)

    parts = [
        (slice(trial, trial + 1), slice(start, start + length))
        for trial, start in zip(trials.tolist(), starts.tolist())
    ]
    return np.concatenate(dataset.each_part(read, parts))
