"""The markers and breaks of a recording, and how each kind of marker lies to the pulses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import mne
import numpy as np
from scipy.stats import binom

from .._algorithms.pulses.triggers import is_near, merged, nearest_of, reach_of
from .._containers.events import (
    TriggerLine,
    annotated_spans,
    break_spans,
    event_kinds,
    is_bad_span,
    is_break,
    trigger_lines,
)
from .._containers.stimulation import Stimulation
from .._types import Array
from .stimuli import Stimulus

#: A trigger that is late or early by this much still belongs to its pulse, in s.
STRAY_TRIGGER = 0.05
#: A kind is a trigger if this share of it lies on pulses.
_ON_PULSES = 0.2
#: A code comes within this time of its pulse in s, and this share of that between stimuli.
_CODE_REACH, _SHARE_OF_INTERVAL = 0.6, 0.4
#: A kind is a code if this share of its markers is on one side of a pulse.
_MOSTLY = 0.7
#: Nobody responds within this time in s, so rounded or jittered codes may be on both sides.
_BESIDE = 0.1
#: A smaller share will do if chance would give it with less than this probability.
_BY_CHANCE = 1e-3
#: A code after the pulse keeps its time within this, in s; a person's response does not.
#: One that hardware sends keeps it within the second time.
STEADY, _PRECISE = 0.02, 0.002
#: So many markers that keep their time before the pulses are codes up to this far off, in s.
_LEAST_STEADY, STEADY_REACH = 3, 0.95
#: An annotation that lasts over so many trials marks a block of them.
_BLOCK_TRIALS = 3

Role = Literal["trigger", "code", "response", "block", "unrelated"]


@dataclass(frozen=True)
class Markers:
    """Sorted samples by name."""

    events: dict[str, Array]
    #: The events that cut trials are locked to; none for a continuous recording.
    locking: list[str]
    #: The first sample of each bad span, join or pause, and the one after its last.
    breaks: dict[str, Array]
    #: The same for the events that are annotations, some of which last.
    spans: dict[str, Array]
    #: The number of samples of the recording, or of each trial.
    length: int
    #: The stim channels of a continuous recording.
    lines: Sequence[TriggerLine] = ()

    def without(self, names: Sequence[str]) -> "Markers":
        """Return the other kinds of event; the same object if there are no names."""
        if not names:
            return self
        return replace(
            self,
            events={name: at for name, at in self.events.items() if name not in names},
            locking=[name for name in self.locking if name not in names],
            spans={name: own for name, own in self.spans.items() if name not in names},
        )


def read_markers(stimulation: Stimulation, wanted: Sequence[str]) -> Markers:
    """Return the markers of a Raw, Epochs or Evoked."""
    inst, length = stimulation.dataset.inst, stimulation.dataset.n_samples
    if isinstance(inst, mne.io.BaseRaw):
        lines = trigger_lines(inst, wanted)
        events = event_kinds(inst, lines) | _by_trigger_line(lines)
        spans = {name: own for name, own in annotated_spans(inst).items() if name in events}
        return Markers(events, [], break_spans(inst), spans, length, lines)
    if isinstance(inst, mne.Evoked):
        return Markers({inst.comment: stimulation.zeros}, [inst.comment], {}, {}, length)
    own = {
        name: stimulation.zeros[inst.events[:, 2] == code] for name, code in inst.event_id.items()
    }
    own = {name: at for name, at in own.items() if len(at)}
    annotated = _annotated(inst, stimulation.zeros)
    breaks = {name: spans for name, spans in annotated.items() if is_break(name)}
    further = {name: spans for name, spans in annotated.items() if name not in breaks | own}
    events = own | {name: np.unique(spans[:, 0]) for name, spans in further.items()}
    return Markers(events, list(own), breaks, further, length)


def _by_trigger_line(lines: list[TriggerLine]) -> dict[str, Array]:
    """Tell one code on several stim channels apart, as two stimulators give it."""
    kinds = {}
    for line in lines:
        elsewhere = [code for other in lines if other is not line for code in other.events[:, 2]]
        for code in np.intersect1d(line.events[:, 2], elsewhere):
            kinds[f"{line.name}/{code}"] = line.events[line.events[:, 2] == code, 0]
    return kinds


def _annotated(epochs: mne.BaseEpochs, zeros: Array) -> dict[str, Array]:
    """Return the spans of the annotations inside the trials."""
    spans: dict[str, list[Array]] = {}
    for zero, notes in zip(zeros, epochs.get_annotations_per_epoch()):
        for onset, duration, text in notes:
            length = duration if is_bad_span(text) or not is_break(text) else 0.0
            edges = np.clip([onset, onset + length], epochs.times[0], epochs.times[-1])
            spans.setdefault(str(text), []).append(zero + np.round(edges * epochs.info["sfreq"]))
    return {text: np.array(own, dtype=int) for text, own in spans.items()}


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
    #: The triggers with no pulse that it labels.
    shams: frozenset[Stimulus] = frozenset()

    @property
    def trials(self) -> frozenset[Stimulus]:
        """What choosing it selects. With no pulses, as for a sham, a trigger is time zero."""
        return self.stimuli or self.shams or _as_stimuli(self.strays)

    @property
    def is_own_zero(self) -> bool:
        """Whether it goes with no pulse and no trigger, so that it is itself time zero."""
        return not (self.stimuli or self.shams)

    @property
    def missed(self) -> frozenset[Stimulus]:
        """The markers that lack the pulse which others of their kind have."""
        return _as_stimuli(self.strays) if self.stimuli else frozenset()

    @property
    def labels(self) -> bool:
        """Whether it can say which condition a stimulus has."""
        return self.role in ("trigger", "code")


def relate_all(markers: Markers, stimuli: list[Stimulus], sfreq: float) -> dict[str, Marking]:
    """Find the stimuli of each kind of marker."""
    known = _Stimuli(stimuli, sfreq, markers.length)
    markings = {name: known.relate(at) for name, at in markers.events.items()}
    idle = merged([one.strays for one in markings.values() if one.role == "trigger"], sfreq)
    for name, marking in markings.items():
        if marking.role != "trigger":
            shams = _idle_ones_of(marking, idle, sfreq, markers.length)
            markings[name] = replace(marking, shams=shams)
    return markings | _blocks(markers.spans, markings, known)


def _idle_ones_of(marking: Marking, idle: Array, sfreq: float, length: int) -> frozenset[Stimulus]:
    """Return the triggers with no pulse that a code announces, as it would a pulse."""
    if not len(marking.offsets):
        found = _Stimuli(list(map(Stimulus, idle.tolist())), sfreq, length).relate(marking.strays)
        return found.stimuli if found.labels else frozenset()
    least, most = marking.offsets.min(), marking.offsets.max()
    reach = (most - least) / 2 + STEADY * sfreq
    is_labelled = is_near(idle + (least + most) / 2, marking.strays, reach)
    return _as_stimuli(idle[is_labelled])


def _blocks(
    spans: Mapping[str, Array], markings: Mapping[str, Marking], known: "_Stimuli"
) -> dict[str, Marking]:
    """Return the kinds that last over whole trials, as "eyes closed" does."""
    blocks, none = {}, np.empty(0, dtype=int)
    zeros = np.array([one.zero for one in known.stimuli])[:, None]
    shortest = min(_BLOCK_TRIALS * known.pause, known.length - 1)
    for name, own in spans.items():
        if np.median(np.diff(own)) < shortest:
            continue
        is_inside = ((own[:, 0] <= zeros) & (zeros < own[:, 1])).any(axis=1)
        if is_inside.sum() > len(markings[name].stimuli):
            inside = frozenset(known.stimuli[index] for index in np.flatnonzero(is_inside))
            blocks[name] = Marking("block", markings[name].count, inside, none, none)
    return blocks


@dataclass(frozen=True)
class _Stimuli:
    """The stimuli of a dataset, to which markers are related."""

    stimuli: list[Stimulus]
    sfreq: float
    #: The samples of the recording, or of each trial.
    length: int

    @cached_property
    def pulses(self) -> Array:
        return np.array([one.zero + lag for one in self.stimuli for lag in one.lags or (0,)])

    @cached_property
    def owners(self) -> Array:
        """The index of each pulse's stimulus."""
        return np.repeat(np.arange(len(self.stimuli)), [len(one.lags) or 1 for one in self.stimuli])

    @cached_property
    def pause(self) -> float:
        """The usual number of samples between two stimuli."""
        pauses = [later.first - one.zero for one, later in zip(self.stimuli, self.stimuli[1:])]
        return float(np.median(pauses)) if pauses else np.inf

    @cached_property
    def code_reach(self) -> float:
        return code_reach(self.pause, self.sfreq)

    def relate(self, markers: Array) -> Marking:
        """Say what one kind of marker is to the stimuli."""
        if not self.stimuli:
            return Marking("unrelated", len(markers), frozenset(), markers, np.empty(0))
        nearest = nearest_of(self.pulses, markers)
        following = np.minimum(np.searchsorted(self.pulses, markers), len(self.pulses) - 1)
        lags = markers - self.pulses[nearest]
        n_on_pulses = (np.abs(lags) <= reach_of(self.sfreq)).sum()
        if n_on_pulses >= max(_ON_PULSES * len(markers), min(len(self.stimuli), len(markers), 2)):
            role, belongs = self._as_trigger(lags, self.owners[nearest])
        elif (early := self._steadily_early(markers, following)).mean() >= _MOSTLY:
            role, belongs, nearest = "code", early, following
        else:
            role, belongs = self._as_code(lags)
        marked = frozenset(self.stimuli[index] for index in self.owners[nearest[belongs]])
        offsets = (markers - self.pulses[nearest])[belongs]
        return Marking(role, len(markers), marked, markers[~belongs], offsets)

    def _as_trigger(self, lags: Array, owners: Array) -> tuple[Role, Array]:
        """Take a kind that lies on some pulses, and near many others, for a code."""
        is_on = np.abs(lags) <= max(STRAY_TRIGGER * self.sfreq, reach_of(self.sfreq))
        is_beside = (np.abs(lags) <= self.code_reach) & ~np.isin(owners, owners[is_on])
        if is_beside.sum() >= max(_ON_PULSES * len(lags), 2):
            return "code", is_on | is_beside
        return "trigger", is_on

    def _as_code(self, lags: Array) -> tuple[Role, Array]:
        """Find the markers that go with pulses; others may be in trials without one."""
        is_close = np.abs(lags) <= self.code_reach
        n_beside = (np.abs(lags) <= _BESIDE * self.sfreq).sum()
        is_chance = self._chance(n_beside, len(lags), 2 * _BESIDE * self.sfreq) > _BY_CHANCE
        if n_beside >= _MOSTLY * len(lags) and not is_chance:
            return "code", is_close
        before, after = is_close & (lags < 0), is_close & (lags > 0)
        side = before if before.sum() >= after.sum() else after
        recurring = self._recurring(lags, _PRECISE) | self._recurring(lags, STEADY)
        chance = self._chance(side.sum(), len(lags), self.code_reach)
        if side.mean() < _MOSTLY and chance > _BY_CHANCE:
            return "code" if recurring.any() else "unrelated", recurring
        is_code = side is before or _are_steady(lags[side], self.sfreq).mean() > 0.5
        return "code" if is_code or recurring.mean() > 0.5 else "response", side | recurring

    def _recurring(self, lags: Array, tolerance: float) -> Array:
        """Mark the lags that more markers share, within ``tolerance`` in s, than chance gives."""
        reach, known = max(tolerance * self.sfreq, 1.0), np.sort(lags)
        counts = np.searchsorted(known, lags + reach, "right") - np.searchsorted(
            known, lags - reach
        )
        # Each marker in turn proposes a lag, which the others may share.
        chances = len(lags) * self._chance(counts - 1, len(lags) - 1, 2 * reach + 1)
        is_close = (lags > -STEADY_REACH * self.sfreq) & (lags <= self.code_reach)
        return is_close & (chances < _BY_CHANCE)

    def _chance(self, counts: Array, n_markers: int, width: float) -> Array:
        """Return the chance that so many unrelated markers lie in one window at the pulses."""
        return binom.sf(counts - 1, n_markers, min(width / min(self.pause, self.length), 1.0))

    def _steadily_early(self, markers: Array, following: Array) -> Array:
        """Mark the markers that keep their time to the next pulse, and not to the one before."""
        leads = self.pulses[following] - markers
        lags = markers - self.pulses[np.maximum(following - 1, 0)]
        if len(markers) < _LEAST_STEADY or _are_steady(lags, self.sfreq).mean() >= _MOSTLY:
            return np.zeros(len(markers), dtype=bool)
        return _are_steady(leads, self.sfreq) & (leads > 0) & (leads < STEADY_REACH * self.sfreq)


def code_reach(pause: float, sfreq: float) -> float:
    """Return how many samples a code may be from its pulse, given those between two stimuli."""
    return min(_CODE_REACH * sfreq, _SHARE_OF_INTERVAL * pause)


def _as_stimuli(triggers: Array) -> frozenset[Stimulus]:
    return frozenset(map(Stimulus, triggers.tolist()))


def _are_steady(lags: Array, sfreq: float) -> Array:
    return np.abs(lags - np.median(lags)) <= STEADY * sfreq
