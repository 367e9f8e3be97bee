"""All that happens in a recording or its trials: pulses, markers and breaks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._algorithms.pulses.detection import PulseEvidence, Pulses
from .._algorithms.pulses.spikes import spikes_as_pulses
from .._algorithms.pulses.triggers import (
    TRIGGER_REACH,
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
from .event_names import match_events
from .markers import Markers, Marking, read_markers, relate_all
from .stimuli import Stimulus, group_pulses, without_pattern
from .summary import Trigger

#: A jump or a loss of data up to this long after a pulse is the pulse's own, in s.
_AFTERMATH = 0.1
#: A still stretch away from the pulses spoils a trial from this length up, in s.
_SHORTEST_LOSS = 0.005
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

    @classmethod
    def of(cls, inst: Instance, wanted: Sequence[str], time_zero: str) -> "Timeline":
        """Read the markers, and find the pulses as ``time_zero`` asks."""
        stimulation = Stimulation.of(open_dataset(inst))
        markers, (evidence, missing) = read_markers(stimulation, wanted), stimulation.scan()
        pulses, are_present = _find_pulses(stimulation, markers, evidence, wanted, time_zero)
        stimuli = group_pulses(pulses, evidence.sfreq)
        markings = relate_all(markers, stimuli, evidence.sfreq)
        breaks = {f"'{name}' inside": spans for name, spans in markers.breaks.items()}
        steps = np.array([[one.start] * 2 for one in evidence.bursts if one.is_step], dtype=int)
        faults = {
            "a jump of all channels, as at a pause": steps.reshape(-1, 2),
            "missing data": np.vstack([missing, _long(evidence.gaps, evidence.sfreq)]),
        }
        faults = {
            why: _apart(spans, pulses.samples, evidence.sfreq) for why, spans in faults.items()
        }
        return cls(stimulation, markers, pulses, are_present, stimuli, markings, breaks, faults)

    @property
    def sfreq(self) -> float:
        """The sampling rate in Hz."""
        return self.stimulation.dataset.sfreq

    @property
    def shows_pulses(self) -> bool:
        """Whether the signal has any trace of pulses."""
        return self.has_pulses or self.pulses.source != "nothing"

    def zeros_of(self, stimuli: Sequence[Stimulus], names: Sequence[str]) -> Array:
        """Return each time zero: the last pulse, or the named trigger that is exactly on it."""
        zeros = np.array([one.zero for one in stimuli], dtype=int)
        exact = zeros.copy()
        for name in names:
            triggers = self.markers.events[name]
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
            if one.role == "unrelated" and self.stimuli:
                use += ", with no pulse"
            elif one.role == "block":
                use += f", lasts over {counted(len(one.stimuli), 'trial')}"
            described.append(Trigger(name, one.count, len(one.offsets), offsets, use))
        return described


def _find_pulses(
    stimulation: Stimulation,
    markers: Markers,
    evidence: PulseEvidence,
    wanted: Sequence[str],
    time_zero: str,
) -> tuple[Pulses, bool]:
    """Return the pulses, and whether the data still contain them."""
    kinds = [markers.events[name] for name in markers.locking or markers.events]
    if time_zero == "signal":
        if not evidence.onsets:
            raise ValueError("No pulses show in the signal. Leave out --time-zero signal.")
        return spikes_as_pulses(evidence, kinds), True
    found = stimulation.locate(kinds, evidence)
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


def _long(gaps: Array, sfreq: float) -> Array:
    return gaps[np.diff(gaps)[:, 0] >= _SHORTEST_LOSS * sfreq]


def _apart(spans: Array, pulses: Array, sfreq: float) -> Array:
    """Return the spans that do not begin and end with a pulse."""
    middle = (_AFTERMATH - TRIGGER_REACH) / 2 * sfreq
    reach = (_AFTERMATH + TRIGGER_REACH) / 2 * sfreq
    # Both ends lie between TRIGGER_REACH before a pulse and _AFTERMATH after it.
    is_own = is_near(spans - middle, pulses, reach).all(axis=1)
    return spans[~is_own]
