"""How each kind of marker lies to the stimuli: on them, near them, or nowhere."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._algorithms.triggers import merged, nearest_of, reach_of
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
#: So many markers that keep their time before the pulses are codes up to this far off, in s.
_LEAST_STEADY, _STEADY_REACH = 3, 0.95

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
    #: For a kind with no pulses, the triggers with none that it labels.
    shams: frozenset[Stimulus] = frozenset()

    @property
    def trials(self) -> frozenset[Stimulus]:
        """What choosing it selects. With no pulses, as for a sham, a trigger is time zero."""
        return self.stimuli or self.shams or frozenset(map(Stimulus, self.strays.tolist()))

    @property
    def labels(self) -> bool:
        """Whether it can say which condition a stimulus has."""
        return self.role in ("trigger", "code")


def relate_all(
    kinds: Mapping[str, Array], stimuli: list[Stimulus], sfreq: float
) -> dict[str, Marking]:
    """Find the stimuli of each kind of marker."""
    markings = {name: _relate(at, stimuli, sfreq) for name, at in kinds.items()}
    idle = [one.strays for one in markings.values() if one.role == "trigger"]
    shams = [Stimulus(at) for at in merged(idle, sfreq).tolist()]
    for name, marking in markings.items():
        # A code with no pulses may announce the triggers that have none either.
        if marking.role == "unrelated" and (found := _relate(kinds[name], shams, sfreq)).labels:
            markings[name] = replace(marking, shams=found.stimuli)
    return markings


def _relate(markers: Array, stimuli: list[Stimulus], sfreq: float) -> Marking:
    unrelated = Marking("unrelated", len(markers), frozenset(), markers, np.empty(0))
    if not stimuli:
        return unrelated
    pulses = np.array([one.zero + lag for one in stimuli for lag in one.lags or (0,)])
    owners = np.array([index for index, one in enumerate(stimuli) for _ in one.lags or (0,)])
    nearest = nearest_of(pulses, markers)
    distances = np.abs(markers - pulses[nearest])
    following = np.minimum(np.searchsorted(pulses, markers), len(pulses) - 1)
    role: Role
    if (distances <= reach_of(sfreq)).sum() >= max(
        len(markers) / 5, min(len(stimuli), len(markers), 2)
    ):
        role, belongs = "trigger", distances <= max(_STRAY_TRIGGER * sfreq, reach_of(sfreq))
    elif (early := _steadily_early(markers, pulses, following, sfreq)).mean() >= _MOSTLY:
        role, belongs, nearest = "code", early, following
    else:
        sides = np.sign(markers - pulses[nearest])
        belongs = (distances <= _code_reach(stimuli, sfreq)) & (sides == np.sign(np.median(sides)))
        if belongs.mean() < _MOSTLY:
            return unrelated
        is_steady = _are_steady(distances[belongs], sfreq).mean() > 0.5
        role = "code" if sides[belongs][0] < 0 or is_steady else "response"
    marked = frozenset(stimuli[index] for index in owners[nearest[belongs]])
    offsets = (markers - pulses[nearest])[belongs]
    return Marking(role, len(markers), marked, markers[~belongs], offsets)


def _steadily_early(markers: Array, pulses: Array, following: Array, sfreq: float) -> Array:
    """Mark the markers that keep their time to the next pulse, and not to the one before."""
    leads, lags = pulses[following] - markers, markers - pulses[np.maximum(following - 1, 0)]
    if len(markers) < _LEAST_STEADY or _are_steady(lags, sfreq).mean() >= _MOSTLY:
        return np.zeros(len(markers), dtype=bool)
    return _are_steady(leads, sfreq) & (leads > 0) & (leads < _STEADY_REACH * sfreq)


def _are_steady(lags: Array, sfreq: float) -> Array:
    return np.abs(lags - np.median(lags)) <= _STEADY * sfreq


def _code_reach(stimuli: list[Stimulus], sfreq: float) -> float:
    pauses = [later.first - one.zero for one, later in zip(stimuli, stimuli[1:])]
    return min(_CODE_REACH * sfreq, _SHARE_OF_INTERVAL * np.median(pauses) if pauses else np.inf)
