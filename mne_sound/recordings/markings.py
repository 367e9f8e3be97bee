"""How each kind of marker lies to the stimuli: on them, near them, or nowhere."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._algorithms.triggers import nearest_of, reach_of
from .._types import Array
from .stimuli import Stimulus

#: A trigger that is late or early by this much still belongs to its pulse, in s.
_STRAY_TRIGGER = 0.05
#: A code comes within this time of its pulse in s, and this share of that between stimuli.
_CODE_REACH, _SHARE_OF_INTERVAL = 0.6, 0.4
#: This share of a kind's markers must be on one side of a pulse for it to be a code.
_MOSTLY = 0.7
#: A code after the pulse keeps its time within this, in s; a person's response does not.
_STEADY = 0.02

Role = Literal["trigger", "code", "response", "unrelated"]


@dataclass(frozen=True)
class Marking:
    """One kind of marker, and the stimuli that it belongs to."""

    role: Role
    count: int
    stimuli: frozenset[Stimulus]
    #: The samples of the markers that have no stimulus.
    strays: Array
    #: For the others, the samples from the nearest pulse to the marker.
    offsets: Array

    @property
    def labels(self) -> bool:
        """Whether it can say which condition a stimulus has."""
        return self.role in ("trigger", "code")


def relate(markers: Array, stimuli: list[Stimulus], sfreq: float) -> Marking:
    """Find the stimulus of each marker of one kind."""
    unrelated = Marking("unrelated", len(markers), frozenset(), markers, np.empty(0))
    if not stimuli:
        return unrelated
    pulses = np.array([one.zero + lag for one in stimuli for lag in one.lags])
    owners = np.array([index for index, one in enumerate(stimuli) for _ in one.lags])
    nearest = nearest_of(pulses, markers)
    offsets, owner = markers - pulses[nearest], owners[nearest]
    is_on = np.abs(offsets) <= reach_of(sfreq)
    role: Role
    if is_on.sum() >= max(len(markers) / 5, min(len(stimuli), len(markers), 2)):
        role, belongs = "trigger", np.abs(offsets) <= max(_STRAY_TRIGGER * sfreq, reach_of(sfreq))
    else:
        is_near = np.abs(offsets) <= _code_reach(stimuli, sfreq)
        belongs = is_near & (np.sign(offsets) == np.sign(np.median(offsets)))
        if belongs.mean() < _MOSTLY:
            return unrelated
        own = offsets[belongs]
        is_steady = np.median(np.abs(own - np.median(own))) <= _STEADY * sfreq
        role = "code" if own[0] < 0 or is_steady else "response"
    marked = frozenset(stimuli[index] for index in owner[belongs])
    return Marking(role, len(markers), marked, markers[~belongs], offsets[belongs])


def _code_reach(stimuli: list[Stimulus], sfreq: float) -> float:
    pauses = [later.first - one.zero for one, later in zip(stimuli, stimuli[1:])]
    return min(_CODE_REACH * sfreq, _SHARE_OF_INTERVAL * np.median(pauses) if pauses else np.inf)
