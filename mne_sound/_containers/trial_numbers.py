"""The number of a trial: its index, from 0, among the trials that the user gave.

It stays the same when other trials are dropped, so ``drop=``, reports and records agree.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import mne
import numpy as np

from .._types import Array, Instance

_NUMBERING: ContextVar[Array | None] = ContextVar("numbering", default=None)
_KEPT: ContextVar[Collection[int]] = ContextVar("kept", default=())


def numbering_of(inst: Instance) -> Array | None:
    """Return the ``selection`` of all trials that were given; None for other data than Epochs."""
    if not isinstance(inst, mne.BaseEpochs):
        return None
    running = _NUMBERING.get()
    return np.array(inst.selection) if running is None else running


@contextmanager
def numbered_by(numbering: Array | None, kept: Collection[int] = ()) -> Iterator[None]:
    """Let the steps that run meanwhile number trials by this earlier ``selection``.

    No search may drop those with the ``kept`` numbers.
    """
    numbering_before, kept_before = _NUMBERING.set(numbering), _KEPT.set(kept)
    try:
        yield
    finally:
        _NUMBERING.reset(numbering_before)
        _KEPT.reset(kept_before)


def kept_by_hand(epochs: mne.BaseEpochs) -> Array:
    """Mark the trials that the user keeps, whatever a search finds."""
    return np.isin(trial_numbers(epochs, numbering_of(epochs)), list(_KEPT.get()))


def trial_numbers(inst: Instance, numbering: Array | None) -> Array:
    """Return the number of each trial. An average counts as one."""
    if not isinstance(inst, mne.BaseEpochs):
        return np.zeros(1, dtype=int)
    given = [] if numbering is None else numbering.tolist()
    numbers = {index: number for number, index in enumerate(given)}
    # Trials that were drawn twice, or that a step has built anew, have only their position.
    if len(numbers) < len(given) or not numbers.keys() >= set(inst.selection):
        return np.arange(len(inst.selection))
    return np.array([numbers[index] for index in inst.selection], dtype=int)
