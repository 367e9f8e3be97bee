"""The check for stretches in which nothing was recorded."""

import numpy as np

from .._algorithms.gaps import marked_runs, still_samples
from .._algorithms.pulses.held import SHORTEST_LOSS, apart_from, held_in_trials
from .._checks import counted, in_milliseconds, listing
from .._types import Array
from .fault import Fault
from .unprocessed import Unprocessed

_WHAT = "All EEG channels are zero, held or NaN"
#: So many channels tell whether all stand still.
_N_WATCHED = 10
#: Where this share of the steps is still, the amplifier's resolution makes brief stretches.
_COARSE_SHARE = 0.05
#: A stretch that costs no trial is worth a word beyond this length in s. EDF pads its last second.
_NOTABLE = 1.0


def held_signal(data: Unprocessed) -> Fault | None:
    """Find stretches in which all channels stand still, as after an amplifier's crash."""
    if data.dataset.continuous:
        return _in_recording(data)
    return _in_trials(data) or _left_out(data)


def _in_recording(data: Unprocessed) -> Fault | None:
    share = np.mean(~data.background.pieces.any(axis=(1, 2)))
    if not share:
        return None
    return Fault(
        f"{_WHAT} in about {100 * share:.0f} % of the recording. Crop it, or annotate these "
        "stretches as BAD.",
        size=float(share),
    )


def _in_trials(data: Unprocessed) -> Fault | None:
    dataset = data.trials
    sfreq, first = dataset.sfreq, round(dataset.tmin * dataset.sfreq)
    # The trials are laid on one axis, with room between them.
    zeros = 2 * dataset.n_samples * np.arange(dataset.n_trials)
    lags = np.round(np.multiply(data.pulse_times, sfreq))
    rows = data.rows[:: max(len(data.rows) // _N_WATCHED, 1)]
    spans = [
        zero + first + _still_runs(dataset.read(rows, slice(at, at + 1), slice(None))[0], sfreq)
        for at, zero in enumerate(zeros)
    ]
    apart = apart_from(np.sort((zeros[:, None] + lags).ravel()), np.vstack(spans), sfreq)
    found = held_in_trials(zeros, first, first + dataset.n_samples - 1, apart, sfreq)
    if not len(found):
        return None
    trials = np.unique(found[:, 0])
    window = float(found[:, 1].min() / sfreq), float((found[:, 2].max() - 1) / sfreq)
    if len(trials) == dataset.n_trials:
        where, fix = "every trial", "Do not read these times, or shorten the trials."
    else:
        numbers = listing(data.numbers[trials])
        where = f"{len(trials)} of {dataset.n_trials} trials ({numbers}, counted from 0)"
        fix = "They shrink the average. Drop them, as read_trials() does."
    message = f"{_WHAT} in {where}, at times {in_milliseconds(window)}. {fix}"
    return Fault(message, window=window, size=len(trials))


def _still_runs(trial: Array, sfreq: float) -> Array:
    with np.errstate(invalid="ignore"):
        runs = marked_runs(still_samples(trial))
    lengths = np.diff(runs)[:, 0]
    is_long = lengths >= max(SHORTEST_LOSS * sfreq, 2)
    is_coarse = lengths[~is_long].sum() > _COARSE_SHARE * trial.shape[1]
    return runs[:0] if is_coarse else runs[is_long]


def _left_out(data: Unprocessed) -> Fault | None:
    if data.stored is None:
        return None
    stored = data.stored
    spans = stored.held / stored.dataset.sfreq
    if not (stored.n_held_trials or (np.diff(spans) > _NOTABLE).any()):
        return None
    when = ""
    if stored.dataset.continuous:
        when = f" from {listing((f'{start:.2f} to {stop:.2f}' for start, stop in spans), 6)} s"
    outcome = "No chosen trial reaches into it."
    if stored.n_held_trials:
        outcome = f"That leaves out {counted(stored.n_held_trials, 'trial')}."
    return Fault(
        f"{_WHAT}{when or ' at times'}. {outcome}", size=stored.n_held_trials, is_corrected=True
    )
