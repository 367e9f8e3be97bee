"""Cleaning what one file holds: a recording, trials or averages."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from sklearn.pipeline import Pipeline

from .._checks import listing
from .._types import Instance
from ..cleaners import SOUND, SSPSIR
from ..pipelines.recipes import make_tms_pipeline
from ..preprocessing import find_pulses
from ..recordings.trials import Trials, cut_recording
from ..report.excerpts import excerpt
from .settings import Settings

#: The time around a pulse that does not count as channel noise, in s.
_PULSE_SPAN = (-0.005, 0.1)


@dataclass(frozen=True)
class Cleaning:
    """A fitted pipeline, what went in (in brief), and what came out."""

    pipeline: Pipeline
    before: Instance
    cleaned: Instance
    notes: list[str]
    n_trials_before: int | None = None


def clean_instance(inst: Instance, settings: Settings) -> Cleaning:
    """Clean a Raw, Epochs or list of Evoked, using it up to spare memory."""
    if settings.continuous:
        if not isinstance(inst, mne.io.BaseRaw):
            raise ValueError(
                "--continuous needs a raw recording, and this file holds trials or averages. "
                "Leave it out."
            )
        return _clean_continuous(inst, settings)
    trials = as_trials(inst, settings)
    data, notes = trials.epochs, list(trials.notes)
    if settings.pipeline is not None or isinstance(inst, mne.io.BaseRaw):
        pipeline = recipe_for(settings.pipeline or "default", settings, trials.pulse_times)
    else:
        pipeline = _sound_and_sspsir(
            (data[0] if isinstance(data, list) else data).info, settings, notes
        )
    _override(pipeline, settings)
    if isinstance(data, list):
        before, n_trials = [one.copy() for one in data], None
    else:
        before, n_trials = excerpt(data.load_data()), len(data)
    return Cleaning(pipeline, before, pipeline.fit_transform(data), notes, n_trials)


def as_trials(inst: Instance, settings: Settings) -> Trials:
    """Cut a recording, or select and crop trials or averages as the settings ask."""
    if isinstance(inst, mne.io.BaseRaw):
        return cut_recording(inst, settings)
    known = [one.comment for one in inst] if isinstance(inst, list) else list(inst.event_id)
    unknown = [name for name in settings.event if name not in known]
    if unknown:
        raise ValueError(
            f"The event {unknown[0]!r} is not in the file. The choices for --event are: "
            f"{listing(map(repr, known), 30)}."
        )
    if settings.event:
        inst = (
            [one for one in inst if one.comment in settings.event]
            if isinstance(inst, list)
            else inst[list(settings.event)]
        )
    if settings.tmin or settings.tmax:
        for one in inst if isinstance(inst, list) else [inst.load_data()]:
            one.crop(settings.tmin, settings.tmax)
    return Trials(inst, (0.0,), [])


def recipe_for(name: str, settings: Settings, pulse_times: tuple[float, ...]) -> Pipeline:
    """Return a recipe that works in place, with the settings."""
    return make_tms_pipeline(
        name,
        forward=settings.forward,
        line_freq=settings.line_freq,
        pulse_times=pulse_times,
        copy=False,
    )


def _sound_and_sspsir(info: mne.Info, settings: Settings, notes: list[str]) -> Pipeline:
    if settings.line_freq is not None:
        raise ValueError(
            "--line-freq has no effect on SOUND and SSP-SIR. Add --pipeline default to remove "
            "the mains."
        )
    sspsir = SSPSIR(settings.forward, copy=False)
    steps: list[tuple[str, Any]] = [
        ("sound", SOUND(settings.forward, prior="learned", copy=False)),
        ("sspsir", sspsir),
    ]
    if (
        min(info["sfreq"] / 2, info["lowpass"]) <= sspsir.highpass
        and "sspsir__highpass" not in settings.overrides
    ):
        notes.append(
            f"SSP-SIR is left out: the data hold nothing above {sspsir.highpass:g} Hz to find "
            "muscle by."
        )
        steps.pop()
    return Pipeline(steps)


def _clean_continuous(raw: mne.io.BaseRaw, settings: Settings) -> Cleaning:
    pipeline = Pipeline([("sound", SOUND(settings.forward, prior="learned", copy=False))])
    _override(pipeline, settings)
    before, training = excerpt(raw), raw.copy()
    pulses = find_pulses(raw)[:, 0] if "eeg" in raw else np.empty(0)
    for pulse in pulses:
        training.annotations.append(
            pulse / raw.info["sfreq"] + _PULSE_SPAN[0], _PULSE_SPAN[1] - _PULSE_SPAN[0], "BAD_pulse"
        )
    notes = [
        f"{len(pulses)} pulses are left out of the noise estimate, and stay in the data."
    ] * bool(len(pulses))
    return Cleaning(pipeline, before, pipeline.fit(training).transform(raw), notes)


def _override(pipeline: Pipeline, settings: Settings) -> None:
    known = [name for name in pipeline.get_params() if name.split("__")[0] in pipeline.named_steps]
    for name, value in settings.overrides.items():
        if name not in known or ("__" not in name and value != "passthrough"):
            own = [one for one in known if one.startswith(f"{name.split('__')[0]}__")]
            raise ValueError(
                f"{name}={value!r} sets no parameter of a step. Use STEP__PARAMETER=VALUE or "
                f"STEP=passthrough, with {listing(own or pipeline.named_steps, 30)}."
            )
    pipeline.set_params(**settings.overrides)
