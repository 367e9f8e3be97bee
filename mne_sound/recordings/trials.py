"""From a raw recording to trials around its pulses."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._containers.events import as_events, clear_span, describe_kinds, event_kinds, event_number
from .._types import Array
from ..preprocessing import align_events, find_pulses

if TYPE_CHECKING:
    from ..study.settings import Settings

#: A trigger this near a pulse marks it, in s.
_TRIGGER_REACH = 0.01
#: Pulses this near each other belong to one trial, in s.
_PAIR_REACH = 0.25
_UNNAMED = "TMS"


@dataclass(frozen=True)
class Trials:
    """Unloaded epochs, the times of each trial's pulses, and how they were found."""

    epochs: mne.BaseEpochs
    pulse_times: tuple[float, ...]
    notes: list[str]


def cut_recording(raw: mne.io.BaseRaw, settings: "Settings") -> Trials:
    """Find the pulses, and cut a trial around each single pulse or pair."""
    sfreq, kinds = raw.info["sfreq"], event_kinds(raw)
    pulses = find_pulses(raw)[:, 0] - raw.first_samp
    notes = [f"Found {len(pulses)} pulses in the signal."]
    # The last pulse of a pair is the test pulse, and time zero.
    tests = pulses[np.diff(pulses, append=np.inf) > _PAIR_REACH * sfreq]
    if settings.event:
        zeros = {
            name: _align(raw, kinds[name], pulses, tests) for name in _named(settings.event, kinds)
        }
    else:
        zeros = _unambiguous(kinds, pulses, tests, sfreq)
    events = np.vstack(
        [
            as_events(at, raw.first_samp) * [1, 1, code]
            for code, at in enumerate(zeros.values(), start=1)
        ]
    )
    events = events[np.argsort(events[:, 0])]
    if (np.diff(events[:, 0]) == 0).any():
        raise ValueError(
            "Two of the chosen events mark the same pulse. Name only one of them with --event."
        )
    samples = events[:, 0] - raw.first_samp
    default = clear_span(samples, sfreq, (-1.0, 1.0))
    tmin, tmax = settings.tmin or default[0], settings.tmax or default[1]
    event_id = {name: code for code, name in enumerate(zeros, start=1)}
    epochs = mne.Epochs(
        raw, events, event_id, tmin, tmax, baseline=None, proj=False, verbose="error"
    )
    if not len(epochs.drop_bad(verbose="error")):
        raise ValueError(
            f"No pulse has {tmin:g} to {tmax:g} s of unmarked data around it. Shorten --tmin "
            "and --tmax."
        )
    notes.append(
        f"Cut {len(epochs)} trials of {tmin:g} to {tmax:g} s around {describe_kinds(zeros)}."
    )
    pulse_times = _pulse_times(epochs.events[:, 0] - raw.first_samp, pulses, sfreq, tmin, tmax)
    if len(pulse_times) > 1:
        notes.append(
            f"Pulses come at {', '.join(f'{1e3 * at:g}' for at in pulse_times)} ms in a trial."
        )
    return Trials(epochs, pulse_times, notes)


def _named(wanted: Sequence[str], kinds: dict[str, Array]) -> list[str]:
    def plain(text: str) -> str:
        return "".join(text.casefold().split())

    names = []
    for one in wanted:
        alike = [
            name
            for name in kinds
            if plain(one) in (plain(name), plain(name.split("/")[-1]), str(event_number(name)))
        ]
        matches = [one] if one in kinds else alike
        if len(matches) != 1:
            problem = "fits several events" if matches else "is not in the recording"
            raise ValueError(
                f"The event {one!r} {problem}. The choices for --event are: "
                f"{describe_kinds(kinds)}."
            )
        names += matches
    return list(dict.fromkeys(names))


def _align(raw: mne.io.BaseRaw, triggers: Array, pulses: Array, tests: Array) -> Array:
    """Move triggers onto their trial's test pulse; a sham's stay where they are."""
    if not _near(triggers, pulses, raw.info["sfreq"]).any():
        if len(pulses):
            warnings.warn(
                "A chosen event has no pulse within 10 ms. Unless it marks a sham, check --event.",
                RuntimeWarning,
                stacklevel=2,
            )
        return triggers
    first = raw.first_samp
    moved = (
        align_events(
            raw,
            as_events(triggers, first),
            max_shift=_TRIGGER_REACH,
            pulses=as_events(pulses, first),
        )[:, 0]
        - first
    )
    on_pulse = np.isin(moved, pulses)
    moved[on_pulse] = tests[np.searchsorted(tests, moved[on_pulse])]
    return np.unique(moved)


def _unambiguous(
    kinds: dict[str, Array], pulses: Array, tests: Array, sfreq: float
) -> dict[str, Array]:
    if len(pulses):
        marking = {name: at for name, at in kinds.items() if _near(at, pulses, sfreq).mean() > 0.5}
        # Kinds that all mark every pulse, such as a trigger and its annotation, agree.
        if len(marking) < 2 or all(
            _near(at, pulses, sfreq).sum() >= len(tests) for at in marking.values()
        ):
            return {next(iter(marking), _UNNAMED): tests}
        problem = "Several kinds of event mark the pulses"
    elif len(kinds) == 1:
        return kinds
    else:
        problem = "No pulses show in the signal"
    if not kinds:
        raise ValueError(
            f"{problem}, and there are no events. For a recording without TMS, use --continuous."
        )
    raise ValueError(
        f"{problem}. Choose with --event from: {describe_kinds(kinds)}; or use --continuous."
    )


def _near(triggers: Array, pulses: Array, sfreq: float) -> Array:
    reach = max(_TRIGGER_REACH * sfreq, 1)
    return np.searchsorted(pulses, triggers + reach, "right") > np.searchsorted(
        pulses, triggers - reach
    )


def _pulse_times(
    zeros: Array, pulses: Array, sfreq: float, tmin: float, tmax: float
) -> tuple[float, ...]:
    lags = np.concatenate(
        [
            pulses[(pulses >= zero + tmin * sfreq) & (pulses <= zero + tmax * sfreq)] - zero
            for zero in zeros
        ]
    )
    own = (lags <= 0) & (lags >= -_PAIR_REACH * sfreq)
    if not own.all():
        raise ValueError(
            f"Trials of {tmin:g} to {tmax:g} s hold other pulses, the nearest at "
            f"{lags[~own][np.abs(lags[~own]).argmin()] / sfreq:g} s. Shorten them with --tmin "
            "and --tmax."
        )
    return tuple((np.unique(np.append(lags, 0)) / sfreq).tolist())
