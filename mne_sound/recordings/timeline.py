"""All that happens in a recording or its trials: pulses, markers and breaks."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._algorithms.triggers import (
    TRIGGER_REACH,
    Pulses,
    Signs,
    is_exact,
    is_near,
    merged,
    spikes_as_pulses,
)
from .._containers.datasets import open_dataset
from .._containers.stimulation import Stimulation
from .._types import Array, Instance
from .account import Trigger
from .event_names import match_events
from .markers import Markers, read_markers
from .markings import Marking, relate
from .stimuli import Stimulus, group_pulses

#: A jump or a loss of data up to this long after a pulse is the pulse's own, in s.
_AFTERMATH = 0.1
_WITNESSES = {
    "spikes": "found in the signal",
    "gaps": "that the signal shows as held, zeroed or NaN",
    "fills": "that were cut out and filled, taken from the triggers",
    "twitches": "that do not show, taken from the triggers; a twitch follows them",
    "triggers": "taken from the triggers as asked",
    "nothing": "that do not show, taken from the triggers",
}


@dataclass(frozen=True)
class Timeline:
    """The stimuli of a dataset, and what its markers have to do with them."""

    stimulation: Stimulation
    markers: Markers
    pulses: Pulses
    stimuli: list[Stimulus]
    markings: dict[str, Marking]
    #: Spans that no trial may hold, by the reason.
    breaks: dict[str, Array]
    #: The same for those that only the signal shows, and that may be part of the protocol.
    faults: dict[str, Array]

    @classmethod
    def of(cls, inst: Instance, wanted: Sequence[str], time_zero: str) -> "Timeline":
        """Read the markers, and find the pulses as ``time_zero`` asks."""
        stimulation = Stimulation.of(open_dataset(inst))
        markers, (signs, missing) = read_markers(stimulation), stimulation.scan()
        pulses = _find_pulses(stimulation, markers, signs, wanted, time_zero)
        stimuli = group_pulses(pulses, signs.sfreq)
        markings = {name: relate(at, stimuli, signs.sfreq) for name, at in markers.events.items()}
        breaks = {f"'{name}' inside": spans for name, spans in markers.breaks.items()}
        steps = np.array([[one.start] * 2 for one in signs.bursts if one.is_step], dtype=int)
        faults = {
            "a jump of all channels, as at a pause": steps.reshape(-1, 2),
            "missing data": np.vstack([missing, signs.gaps]),
        }
        faults = {why: _apart(spans, pulses.samples, signs.sfreq) for why, spans in faults.items()}
        return cls(stimulation, markers, pulses, stimuli, markings, breaks, faults)

    @property
    def sfreq(self) -> float:
        """The sampling rate in Hz."""
        return self.stimulation.dataset.sfreq

    @property
    def holds_pulses(self) -> bool:
        """Whether the pulses are still in the data, or blanked and not yet filled."""
        return self.pulses.are_in_data

    def zeros_of(self, stimuli: Sequence[Stimulus], names: Sequence[str]) -> Array:
        """Return each time zero: the last pulse, or the named trigger that is exactly on it."""
        zeros = np.array([one.zero for one in stimuli], dtype=int)
        exact = zeros.copy()
        for name in names:
            triggers = self.markers.events[name]
            nearest = triggers[np.abs(zeros[:, None] - triggers).argmin(axis=1)]
            exact = np.where(is_exact(nearest - zeros, self.sfreq), nearest, exact)
        return exact

    def describe_pulses(self) -> str:
        """Say how many pulses there are, and how they are known."""
        if not self.stimuli:
            return "none show in the signal"
        text = f"{len(self.pulses.samples)} {_WITNESSES[self.pulses.witness]}"
        if len(self.stimuli) < len(self.pulses.samples):
            patterns, counts = np.unique([one.pattern for one in self.stimuli], return_counts=True)
            text += f" ({', '.join(f'{n} × {name}' for name, n in zip(patterns, counts))})"
        if self.pulses.n_recharges:
            text += f"; {self.pulses.n_recharges} weaker spikes after them are the recharge"
        return text

    def describe_triggers(self, used: Sequence[str]) -> list[Trigger]:
        """Say of each kind of marker how it lies to the pulses, and whether it is used."""
        described = []
        for name, one in self.markings.items():
            offsets = None
            if len(one.offsets):
                low, middle, high = np.quantile(1e3 * one.offsets / self.sfreq, [0, 0.5, 1])
                offsets = round(float(low), 2), round(float(middle), 2), round(float(high), 2)
            use = "used" if name in used else "not used"
            described.append(Trigger(name, one.count, len(one.offsets), offsets, use))
        return described


def _find_pulses(
    stimulation: Stimulation, markers: Markers, signs: Signs, wanted: Sequence[str], time_zero: str
) -> Pulses:
    kinds = [markers.events[name] for name in markers.locking or markers.events]
    if time_zero == "signal":
        if not signs.onsets:
            raise ValueError("No pulses show in the signal. Leave out --time-zero signal.")
        return spikes_as_pulses(signs, kinds)
    found = stimulation.locate(kinds, signs)
    if time_zero == "auto" and found.doubt is not None:
        warnings.warn(_describe_doubt(found.doubt, found.witness), RuntimeWarning, stacklevel=2)
    if time_zero == "auto" and len(found.samples):
        return found
    if not markers.locking and len(kinds) > 1:
        kinds = _taken_as_pulses(markers, wanted)
    # Told to keep the triggers, the data still hold what they hold.
    return Pulses.unseen(merged(kinds, signs.sfreq), "triggers" if found.are_in_data else "nothing")


def _describe_doubt(lag: float, witness: str) -> str:
    spike = f"The spike {1e3 * abs(lag):.1f} ms {'after' if lag > 0 else 'before'} the triggers"
    if witness == "spikes":
        return (
            f"{spike} is small, but is taken for the pulse and is time zero. If it is the "
            "recharge, give --time-zero trigger."
        )
    suspect = "a twitch" if witness == "twitches" else "the recharge"
    return (
        f"{spike} is taken for {suspect}, and they stay time zero. If it is the pulse, give "
        "--time-zero signal."
    )


def _taken_as_pulses(markers: Markers, wanted: Sequence[str]) -> list[Array]:
    """Return the wanted kinds of marker or, with none wanted, the only one that repeats."""
    if not wanted:
        repeated = [at for at in markers.events.values() if len(at) > 1]
        return repeated if len(repeated) == 1 else []
    counts = {name: len(at) for name, at in markers.events.items()}
    bases = [name.rpartition("/")[0] if _is_pattern(name) else name for name in wanted]
    return [markers.events[name] for name in match_events(bases, counts)]


def _is_pattern(name: str) -> bool:
    return name.rpartition("/")[2].startswith(("single", "pair ", "train of ")) and "/" in name


def _apart(spans: Array, pulses: Array, sfreq: float) -> Array:
    """Return the spans that do not begin and end with a pulse."""
    middle, reach = (
        (_AFTERMATH - TRIGGER_REACH) / 2 * sfreq,
        (_AFTERMATH + TRIGGER_REACH) / 2 * sfreq,
    )
    is_own = is_near(spans - middle, pulses, reach).all(axis=1)
    return spans[~is_own]
