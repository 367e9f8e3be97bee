"""What reading a file has found out, for the checks that trials alone do not allow."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._checks import listing
from .._containers.datasets import Dataset
from .._containers.events import TriggerLine
from .._types import Array, Pair


@dataclass(frozen=True)
class Pauses:
    """Where a discontinuous file was paused."""

    #: In the joined data, in s.
    times: Array
    #: The later markers that are not the file's own, and so stay where they are.
    n_unplaced: int


@dataclass(frozen=True)
class OtherClock:
    """Markers that were timed by another clock than the EEG."""

    #: The kinds that show it, and the lags of the first and the last from their pulses, in s.
    kinds: list[str]
    lags: Pair
    #: The kinds that are now in the time of the EEG, and those for which that is not possible.
    placed: list[str]
    unplaced: list[str]
    #: Why even the kinds that show it cannot be matched to the pulses.
    doubt: str = ""

    def __str__(self) -> str:
        first, last = (f"{1e3 * lag:+z.0f}" for lag in self.lags)
        lags = f"at {first}" if first == last else f"drifting from {first} to {last}"
        names = listing(map(repr, self.kinds))
        return f"The markers {names} follow another clock than the EEG, {lags} ms from the pulses"


@dataclass(frozen=True)
class Stored:
    """What a file contains before its trials are cut."""

    #: The continuous recording, or all trials of the file. It need not be loaded.
    dataset: Dataset
    n_pulses: int = 0
    #: The numbers of the trials that are kept, among all.
    numbers: Sequence[int] = ()
    #: The stim channels of a continuous recording.
    lines: Sequence[TriggerLine] = ()
    pauses: Pauses | None = None
    clock: OtherClock | None = None
    #: The spans (start, stop) in which all channels stand still, and the trials lost to them.
    held: Array = field(default_factory=lambda: np.empty((0, 2), dtype=int))
    n_held_trials: int = 0
