"""All that happens in a recording or its trials: pulses, markers and breaks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._algorithms.pulses.detection import PulseEvidence, Pulses
from .._algorithms.pulses.held import SHORTEST_LOSS, apart_from, is_inside
from .._algorithms.pulses.spikes import spikes_as_pulses
from .._algorithms.pulses.triggers import (
    is_exact,
    is_near,
    merged,
    nearest_of,
    reach_of,
)
from .._checks import counted, warn
from .._containers.datasets import open_dataset
from .._containers.stimulation import Stimulation
from .._types import Array, Instance
from ..quality.stored import OtherClock
from .clocks import synchronise
from .event_names import match_events
from .markers import Markers, Marking, read_markers, relate_all
from .stimuli import Stimulus, group_pulses, without_pattern
from .summary import Trigger

#: No pulse is blanked for as long as this, in s.
_SHORTEST_OUTAGE = 0.5
_SOURCES = {
    "spikes": "found in the signal",
    "gaps": "that the signal shows as held, zeroed or NaN",
    "interpolation": "that were cut out and interpolated, taken from the triggers",
    "muscle": "that do not show, taken from the triggers; a muscle artifact follows them",
    "nothing": "taken from the triggers",
}
_DOUBTS = {
    "muscle": "The spike {when} the triggers is taken for a muscle artifact, and they stay "
    "time zero. If it is the pulse, give --time-zero signal.",
    "recharge": "The spike {when} the triggers is taken for the recharge, and they stay time "
    "zero. If it is the pulse, give --time-zero signal.",
    "small pulse": "The spike {when} the triggers is small, but is taken for the pulse and is "
    "time zero. If it is the recharge, give --time-zero trigger.",
    "second gap": "The gap {when} each trigger is taken for a second pulse, and is time zero. "
    "If it hides the recharge, give --time-zero trigger.",
    "unmarked gap": "No trigger lies in the held, zeroed or NaN stretches, so time zero is "
    "put up to 2 ms after their start. Latencies are off if the pulse came at another time.",
}


@dataclass(frozen=True)
class Timeline:
    """The stimuli of a dataset, and what its markers have to do with them."""

    stimulation: Stimulation
    markers: Markers
    pulses: Pulses
    #: Whether the pulses are still in the data, or blanked and not yet interpolated.
    has_pulses: bool
    stimuli: list[Stimulus]
    markings: dict[str, Marking]
    #: Spans that no trial may contain, by the reason.
    breaks: dict[str, Array]
    #: The same for those that only the signal shows, and that may be part of the protocol.
    faults: dict[str, Array]
    #: The spans away from the pulses in which all channels stand still.
    held: Array
    clock: OtherClock | None

    @classmethod
    def of(cls, inst: Instance, wanted: Sequence[str], time_zero: str) -> "Timeline":
        """Read the markers, and find the pulses as ``time_zero`` asks."""
        stimulation = Stimulation.of(open_dataset(inst))
        evidence, still, missing = stimulation.scan()
        stored, sfreq = read_markers(stimulation, wanted), evidence.sfreq
        markers, lost = _without_lost(stored, still, sfreq)
        found = stimulation.locate(_triggers_among(markers), evidence)
        markers, clock = _on_one_clock(markers, found, stimulation, evidence, time_zero)
        trusted = markers.without([*clock.placed, *clock.unplaced] if clock else [])
        if trusted is not markers:
            again = stimulation.locate(_triggers_among(trusted), evidence)
            found = again if len(again.samples) else found
        pulses, are_present = _choose_pulses(found, trusted, evidence, wanted, time_zero)
        stimuli = group_pulses(pulses, sfreq)
        markings = relate_all(markers.without(clock.unplaced if clock else []), stimuli, sfreq)
        markings = {
            name: _completed(markings.get(name), at, lost[name], name in trusted.events)
            for name, at in stored.events.items()
        }
        breaks = {f"'{name}' inside": spans for name, spans in markers.breaks.items()}
        steps = np.array([[one.start] * 2 for one in evidence.bursts if one.is_step], dtype=int)
        faults = {
            "a jump of all channels, as at a pause": steps.reshape(-1, 2),
            "missing data": missing,
        }
        faults = {why: apart_from(pulses.samples, spans, sfreq) for why, spans in faults.items()}
        brief = evidence.gaps[np.diff(evidence.gaps)[:, 0] >= SHORTEST_LOSS * sfreq]
        held = apart_from(pulses.samples, np.unique(np.vstack([still, brief]), axis=0), sfreq)
        return cls(
            stimulation, stored, pulses, are_present, stimuli, markings, breaks, faults, held, clock
        )

    @property
    def sfreq(self) -> float:
        """The sampling rate in Hz."""
        return self.stimulation.dataset.sfreq

    @property
    def shows_pulses(self) -> bool:
        """Whether the signal has any trace of pulses."""
        return self.has_pulses or self.pulses.source != "nothing"

    def zeros_of(self, stimuli: Sequence[Stimulus]) -> Array:
        """Return each time zero: the last pulse, or the trigger that is exactly on it."""
        zeros = np.array([one.zero for one in stimuli], dtype=int)
        exact = zeros.copy()
        drifting = self.clock.placed + self.clock.unplaced if self.clock else []
        for triggers in _triggers_among(self.markers.without(drifting)):
            nearest = triggers[nearest_of(triggers, zeros)]
            exact = np.where(is_exact(nearest - zeros, self.sfreq), nearest, exact)
        return exact

    def describe_pulses(self) -> str:
        """Say how many pulses there are, and how they are known."""
        if not self.stimuli:
            return "none show in the signal"
        text = f"{len(self.pulses.samples)} {_SOURCES[self.pulses.source]}"
        if len(self.stimuli) < len(self.pulses.samples):
            patterns, counts = np.unique([one.pattern for one in self.stimuli], return_counts=True)
            text += f" ({', '.join(f'{n} × {name}' for name, n in zip(patterns, counts))})"
        sizes = [one.size for one in self.stimuli if one.size]
        if self.pulses.source == "spikes" and len(sizes) > 1:
            low, high = 100 * np.quantile(sizes, [0, 1]) / np.median(sizes)
            text += f", with {low:.0f} to {high:.0f} % of the usual size"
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
            if self.clock and name in self.clock.placed + self.clock.unplaced:
                use, offsets = f"{use}, of another clock", None
            elif one.role == "unrelated" and self.stimuli:
                use += ", with no pulse"
            elif one.role == "block":
                use += f", lasts over {counted(len(one.stimuli), 'trial')}"
            described.append(Trigger(name, one.count, len(one.offsets), offsets, use))
        return described


def _triggers_among(markers: Markers) -> list[Array]:
    return [markers.events[name] for name in markers.locking or markers.events]


def _without_lost(markers: Markers, still: Array, sfreq: float) -> tuple[Markers, dict[str, Array]]:
    """Set the markers aside at which nothing was recorded: they would outvote the others."""
    shortest = min(_SHORTEST_OUTAGE * sfreq, markers.length - 1)
    outages = still[np.diff(still)[:, 0] >= shortest]
    lost = {name: at[is_inside(at, outages)] for name, at in markers.events.items()}
    left = {name: np.setdiff1d(at, lost[name]) for name, at in markers.events.items()}
    remaining = replace(markers, events=left).without([one for one in left if not len(left[one])])
    if not (remaining.locking if markers.locking else remaining.events):
        return markers, {name: at[:0] for name, at in lost.items()}
    return remaining, lost


def _on_one_clock(
    markers: Markers,
    found: Pulses,
    stimulation: Stimulation,
    evidence: PulseEvidence,
    time_zero: str,
) -> tuple[Markers, OtherClock | None]:
    """Return the markers of a recording in the time of its EEG, if they had another."""
    if not (stimulation.dataset.continuous and markers.events):
        return markers, None
    # The markers in question must not decide where the pulses are, if the signal can.
    if found.source in ("spikes", "gaps") or (found.source == "nothing" and not found.doubt):
        alone = stimulation.locate([], evidence)
        found = alone if len(alone.samples) else found
    events, clock = synchronise(markers.events, group_pulses(found, evidence.sfreq), evidence.sfreq)
    if clock and time_zero == "trigger" and len(clock.placed + clock.unplaced) == len(events):
        return markers, replace(clock, placed=[], unplaced=[], doubt="")
    return replace(markers, events=events), clock


def _completed(marking: Marking | None, stored: Array, lost: Array, is_in_time: bool) -> Marking:
    """Count the markers that were set aside. Those of another clock only name their pulses."""
    if marking is None:
        return Marking("unrelated", len(stored), frozenset(), stored, np.empty(0))
    role = "code" if marking.role == "trigger" and not is_in_time else marking.role
    return replace(marking, role=role, count=len(stored), strays=np.union1d(marking.strays, lost))


def _choose_pulses(
    found: Pulses,
    markers: Markers,
    evidence: PulseEvidence,
    wanted: Sequence[str],
    time_zero: str,
) -> tuple[Pulses, bool]:
    """Return the pulses as ``time_zero`` asks, and whether the data still contain them."""
    kinds = _triggers_among(markers)
    if time_zero == "signal":
        if not evidence.onsets:
            raise ValueError("No pulses show in the signal. Leave out --time-zero signal.")
        return spikes_as_pulses(evidence, kinds), True
    are_present = found.source in ("spikes", "gaps")
    if time_zero == "auto" and found.doubt:
        guess, lag = found.doubt
        warn(
            _DOUBTS[guess].format(
                when=f"{1e3 * abs(lag):.1f} ms {'after' if lag > 0 else 'before'}"
            )
        )
    if time_zero == "auto" and len(found.samples):
        return found, are_present
    if not markers.locking and len(kinds) > 1:
        kinds = _nearest_kinds(markers, found, evidence.sfreq) or _taken_as_pulses(markers, wanted)
    triggers = merged(kinds, evidence.sfreq)
    if are_present and not found.doubt:
        _warn_if_apart(triggers, found.samples, evidence.sfreq)
    return Pulses.at(triggers, "nothing"), are_present


def _nearest_kinds(markers: Markers, pulses: Pulses, sfreq: float) -> list[Array]:
    """Return the kinds of marker that come nearest to the pulses. The others are their codes."""
    markings = relate_all(markers, group_pulses(pulses, sfreq), sfreq)
    distances = {
        name: np.median(np.abs(one.offsets)) for name, one in markings.items() if one.labels
    }
    farthest = min(distances.values(), default=0) + reach_of(sfreq)
    return [markers.events[name] for name, distance in distances.items() if distance <= farthest]


def _warn_if_apart(triggers: Array, pulses: Array, sfreq: float) -> None:
    if len(triggers) and not is_near(triggers, pulses, reach_of(sfreq)).any():
        warn(
            "The signal shows pulses, but not at the triggers that are time zero, so they stay "
            "in the trials. Unless they are the recharge, leave out --time-zero trigger."
        )


def _taken_as_pulses(markers: Markers, wanted: Sequence[str]) -> list[Array]:
    """Return the wanted kinds of marker or, with none wanted, the only one that repeats."""
    if not wanted:
        repeated = [at for at in markers.events.values() if len(at) > 1]
        return repeated if len(repeated) == 1 else []
    counts = {name: len(at) for name, at in markers.events.items()}
    bases = [name if name in counts else without_pattern(name) for name in wanted]
    return [markers.events[name] for name in match_events(bases, counts)]
