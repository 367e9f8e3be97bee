"""One pass over a dataset, which reduces it to sums."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._algorithms.linalg import median_of, summed_products
from .._algorithms.times import PULSE_MARGIN, in_windows
from .._checks import listing
from .._types import Array, Pair
from .datasets import Dataset, Part

#: An offset is large when it is this many times the signal on top of it.
_LARGE_OFFSET = 5.0
#: Seconds from which a continuous mean is an offset as soon as it exceeds the signal.
_LONG_BLOCK = 1.0
_EXCERPT_SAMPLES = 2000
_LEAST_BASELINE_SAMPLES = 10
#: A channel is flat below this share of the usual range. Detrending leaves rounding errors in it.
_ROUNDING = 1e-9
_PIECE_SECONDS = 0.25
_N_PIECES, _N_PIECES_IF_HELD = 24, 120


@dataclass(frozen=True)
class Span:
    """The samples inside, or outside, some windows; all of them for no windows."""

    windows: tuple[Pair, ...] | None = None
    outside: bool = False

    def mask(self, times: Array) -> Array:
        """Mark the times that belong to the span."""
        if self.windows is None:
            return np.ones(len(times), dtype=bool)
        return in_windows(times, self.windows) != self.outside


@dataclass(frozen=True)
class Scan:
    """What one pass found, in physical units and with large offsets removed."""

    #: Shape (channels, samples); None for a continuous recording.
    average: Array | None
    #: The range of each channel, which is 0 for a flat one.
    spread: Array
    has_offsets: bool
    #: Single-trial samples from all over the data, and their times.
    excerpt: Array
    excerpt_times: Array
    #: Summed ``x xᵀ`` of the single trials in the span, and the number of samples.
    total: Array
    n_total: int
    #: The same without each condition's average, and its degrees of freedom.
    varying: Array
    n_varying: int


def count_baseline(times: Array) -> int:
    """Count the first samples that give the level before the pulse; 0 if they are too few."""
    n_before = int(np.searchsorted(times, -PULSE_MARGIN))
    return n_before if n_before >= _LEAST_BASELINE_SAMPLES else 0


def offsets(block: Array, times: Array) -> Array:
    """Return each trial's level before the pulse, or overall if there is no before."""
    return block[..., : count_baseline(times) or None].mean(axis=-1, keepdims=True)


def has_large_offsets(block: Array, times: Array, limit: float = _LARGE_OFFSET) -> bool:
    """Tell whether an offset dwarfs the signal of any channel that is not flat."""
    step = max(len(times) // 500, 1)
    block, times = block[:8, :, ::step], times[::step]
    level = offsets(block, times)
    signal = ((block - level) ** 2).mean(axis=(0, 2))
    power = (level**2).mean(axis=(0, 2))
    return bool(((power > limit**2 * signal) & (signal > 1e-24 * power)).any())


def flat_rows(dataset: Dataset, rows: Array) -> Array:
    """Mark the few channels that never change, at next to no cost if there are none."""
    first = dataset.read(rows, slice(0, 1), slice(0, min(dataset.n_samples, 200)))[0]
    with np.errstate(invalid="ignore"):
        ranges, limits = np.ptp(first, axis=1), np.zeros(len(rows))
    if len(rows) and not ranges.any():
        ranges = np.ptp(spread_pieces(dataset, rows), axis=2).max(axis=0)
    if not len(rows) or ranges.min() > _ROUNDING * ranges.max():
        return np.zeros(len(rows), dtype=bool)
    units = np.array([dataset.info["chs"][row]["unit"] for row in rows])
    for unit in set(units.tolist()):
        known = ranges[(units == unit) & np.isfinite(ranges)]
        limits[units == unit] = _ROUNDING * median_of(known) if len(known) else 0.0
    flat = ranges <= limits
    # Data in which many channels are still are simulated, and not a recording.
    if not flat.any() or 4 * flat.sum() > len(rows):
        return np.zeros_like(flat)
    for trials, samples in dataset.parts(len(rows)):
        if not flat.any():
            break
        block = dataset.read(rows[flat], trials, samples)
        with np.errstate(invalid="ignore"):
            flat[flat] = (np.ptp(block, axis=2) <= limits[flat]).all(axis=0)
    return flat


def warn_of_flat(names: Sequence[str]) -> None:
    """Say that flat channels count as bad, if there are any."""
    if names:
        warnings.warn(
            f"Flat channels are treated as bad: {listing(names)}. Add them to info['bads'] or, "
            "if one is the recording's reference, call set_eeg_reference() first.",
            RuntimeWarning,
            stacklevel=5,
        )


def scan(dataset: Dataset, rows: Array, span: Span | None) -> Scan:
    """Read a dataset once. Single-trial moments are summed only if given a ``span``."""
    with np.errstate(invalid="ignore"):
        return (_scan_continuous if dataset.continuous else _scan_trials)(dataset, rows, span)


def _scan_trials(dataset: Dataset, rows: Array, span: Span | None) -> Scan:
    times, n_trials = dataset.times, dataset.n_trials
    mask = np.zeros(len(times), dtype=bool) if span is None else span.mask(times)
    kinds, conditions = np.unique(dataset.codes, return_inverse=True)
    # With few trials each, the conditions' averages would contain most of the variation.
    if span is None or 2 * len(kinds) > n_trials:
        conditions = np.zeros(n_trials, dtype=int)
    counts = np.bincount(conditions)
    stride = max(n_trials * len(times) // max(_EXCERPT_SAMPLES, 8 * len(rows)), 1)
    sampled = [slice(index * 37 % stride, None, stride) for index in range(n_trials)]
    parts = list(dataset.parts(len(rows)))
    has_offsets = has_large_offsets(dataset.read(rows, *parts[0]), times)
    sums, total = np.zeros((len(counts), len(rows), len(times))), np.zeros((len(rows), len(rows)))
    excerpts = []
    for trials, samples in parts:
        block = dataset.read(rows, trials, samples)
        if has_offsets:
            block = block - offsets(block, times)
        for index, trial in enumerate(block, trials.start):
            sums[conditions[index]] += trial
            excerpts.append(trial[:, sampled[index]].copy())
        if mask.any():
            total += _products_at(block, mask)
    average = sums.sum(axis=0) / n_trials
    dataset.check_finite(average, rows)
    varying, n_samples = total.copy(), int(mask.sum())
    for summed, count in zip(sums, counts):
        varying -= _products_at(summed, mask) / count
    return Scan(
        average,
        np.ptp(average, axis=1),
        has_offsets,
        np.hstack(excerpts),
        np.concatenate([times[chosen] for chosen in sampled]),
        total,
        n_trials * n_samples,
        varying,
        (n_trials - len(counts)) * n_samples,
    )


def _products_at(data: Array, mask: Array) -> Array:
    return summed_products(data if mask.all() else data.compress(mask, axis=-1))


def _scan_continuous(dataset: Dataset, rows: Array, span: Span | None) -> Scan:
    total, spread = np.zeros((len(rows), len(rows))), np.zeros(len(rows))
    stride = max(dataset.n_samples // max(_EXCERPT_SAMPLES, 8 * len(rows)), 1)
    excerpts, n_total, has_offsets = [np.empty((len(rows), 0))], 0, False
    for trials, samples in dataset.parts(len(rows)):
        times = dataset.times_of(samples)
        mask = dataset.usable(samples) & (span or Span()).mask(times)
        if not mask.any():
            continue
        block = dataset.read(rows, trials, samples)
        block, times = (block, times) if mask.all() else (block[..., mask], times[mask])
        dataset.check_finite(block, rows)
        spread = np.maximum(spread, np.ptp(block[0], axis=1))
        is_long = dataset.n_samples > 2 * _LONG_BLOCK * dataset.sfreq
        if has_offsets or has_large_offsets(block, times, 1.0 if is_long else _LARGE_OFFSET):
            # Removing each block's own mean takes slow drift with it.
            block, has_offsets = block - offsets(block, times), True
        total += block[0] @ block[0].T
        n_total += len(times)
        excerpts.append(block[0, :, ::stride].copy())
    excerpt = np.hstack(excerpts)
    # No time is near a pulse here.
    excerpt_times = np.full(excerpt.shape[1], -np.inf)
    return Scan(None, spread, has_offsets, excerpt, excerpt_times, total, n_total, total, n_total)


def spread_pieces(dataset: Dataset, rows: Array) -> Array:
    """Return (pieces, rows, samples) without their means, and with zeros for NaN.

    Pieces in which nothing was recorded are left out, unless all are such.
    """
    pieces = _pieces(dataset, rows, _N_PIECES)
    is_recorded = pieces.any(axis=(1, 2))
    if is_recorded.all() or hasattr(dataset.inst, "nave"):
        return pieces
    if is_recorded.mean() > 0.5:
        return pieces[is_recorded]
    more = _pieces(dataset, rows, _N_PIECES_IF_HELD)
    recorded = more[more.any(axis=(1, 2))]
    return recorded[:: max(len(recorded) // _N_PIECES, 1)] if len(recorded) else pieces


def _pieces(dataset: Dataset, rows: Array, count: int) -> Array:
    length = min(max(round(_PIECE_SECONDS * dataset.sfreq), 8), dataset.n_samples)
    trials = np.linspace(0, dataset.n_trials - 1, count).round().astype(int)
    starts = np.linspace(0, dataset.n_samples - length, count).astype(int)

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
