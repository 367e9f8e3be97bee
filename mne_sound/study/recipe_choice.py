"""Which pipeline the content of a file gets, and running it."""

from dataclasses import dataclass, field

import mne
import numpy as np
from sklearn.pipeline import Pipeline

from .._checks import listing
from .._types import Instance
from ..cleaners import SOUND, SSPSIR
from ..pipelines.recipes import Steps, make_tms_pipeline
from ..preprocessing import ReferenceRestorer, find_pulses
from ..recordings import Account, Trials
from ..recordings.recording import Recording
from ..report.excerpts import excerpt
from .settings import Settings

#: The time around a pulse that does not count as channel noise, in s.
_PULSE_SPAN = (-0.005, 0.1)
_PULSE_MARK = "BAD_pulse, while SOUND is fitted"


@dataclass(frozen=True)
class Cleaning:
    """A fitted pipeline, what went in (in brief), and what came out."""

    pipeline: Pipeline
    before: Instance
    cleaned: Instance
    notes: list[str]
    n_trials_before: int | None = None
    account: Account = field(default_factory=Account)
    #: The EMG of the cleaned trials, as it was recorded.
    emg: mne.BaseEpochs | None = None


def open_for_cleaning(inst: Instance, settings: Settings, account: Account) -> Recording:
    """Set up the channels and find the trials, as the settings ask."""
    if settings.continuous and not isinstance(inst, mne.io.BaseRaw):
        raise ValueError(
            "--continuous needs a raw recording, and this file holds trials or averages. "
            "Leave it out."
        )
    return Recording(inst, settings.for_reading(), account, whole=settings.continuous)


def choose_pipeline(recording: Recording, settings: Settings) -> tuple[Pipeline, list[str]]:
    """Return the unfitted steps for a recording, and lines that say what they are."""
    name = settings.pipeline
    if name is None and (recording.is_raw or recording.holds_pulses):
        name = "default"
    if settings.continuous:
        notes = ["Cleaning: SOUND over the whole recording"]
        sound = SOUND(settings.forward, prior="learned", copy=False)
        pipeline = _after_reference([("sound", sound)], recording.reference)
    elif name is None:
        notes = ["Cleaning: SOUND and SSP-SIR, since no pulse shows; --pipeline gives a recipe"]
        steps = _sound_and_sspsir(recording.info, settings, notes)
        pipeline = _after_reference(steps, recording.reference)
    else:
        notes = [f"Cleaning: the recipe '{name}'"]
        pipeline = recipe_for(name, settings, recording.pulse_times, recording.reference)
    _override(pipeline, settings)
    return pipeline, notes


def clean_instance(inst: Instance, settings: Settings) -> Cleaning:
    """Clean a Raw, Epochs or list of Evoked, using it up to spare memory."""
    recording = open_for_cleaning(inst, settings, Account())
    pipeline, choice = choose_pipeline(recording, settings)
    data, account = recording.load().epochs, recording.account
    notes = [*account.lines(), *choice]
    if settings.continuous:
        return _clean_continuous(data, pipeline, notes, account)
    if isinstance(data, list):
        before = [one.copy() for one in data]
        return Cleaning(pipeline, before, pipeline.fit_transform(data), notes, None, account)
    before, n_trials, emg = excerpt(data), len(data), _recorded_emg(data)
    cleaned = pipeline.fit_transform(data)
    if emg is not None:
        emg.drop(~np.isin(emg.selection, cleaned.selection), verbose="error")
    return Cleaning(pipeline, before, cleaned, notes, n_trials, account, emg)


def as_trials(inst: Instance, settings: Settings) -> Trials:
    """Return the trials of a recording, or the trials or averages that the settings choose."""
    return open_for_cleaning(inst, settings, Account()).load()


def recipe_for(
    name: str, settings: Settings, pulse_times: tuple[float, ...], reference: str | None = None
) -> Pipeline:
    """Return a recipe that works in place, with the settings."""
    return make_tms_pipeline(
        name,
        forward=settings.forward,
        line_freq=settings.line_freq,
        pulse_times=pulse_times,
        reference=reference,
        copy=False,
    )


def _recorded_emg(epochs: mne.BaseEpochs) -> mne.BaseEpochs | None:
    """Return a copy of the EMG channels alone, without copying the others on the way."""
    if "emg" not in epochs:
        return None
    rows = mne.pick_types(epochs.info, emg=True, exclude=())
    info = mne.pick_info(epochs.info, rows, verbose="error")
    info["projs"].clear()
    return mne.EpochsArray(
        epochs.get_data(rows),
        info,
        epochs.events.copy(),
        epochs.tmin,
        dict(epochs.event_id),
        selection=epochs.selection,
        drop_log=epochs.drop_log,
        verbose="error",
    )


def _after_reference(steps: Steps, reference: str | None) -> Pipeline:
    own = [("own_reference", ReferenceRestorer(reference, copy=False))] if reference else []
    return Pipeline([*own, *steps])


def _sound_and_sspsir(info: mne.Info, settings: Settings, notes: list[str]) -> Steps:
    if settings.line_freq is not None:
        raise ValueError(
            "--line-freq has no effect on SOUND and SSP-SIR. Add --pipeline default to remove "
            "the mains."
        )
    sspsir = SSPSIR(settings.forward, copy=False)
    steps: Steps = [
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
    return steps


def _clean_continuous(
    raw: mne.io.BaseRaw, pipeline: Pipeline, notes: list[str], account: Account
) -> Cleaning:
    before = excerpt(raw)
    pulses = find_pulses(raw)[:, 0] if "eeg" in raw else np.empty(0)
    for pulse in pulses:
        raw.annotations.append(
            pulse / raw.info["sfreq"] + _PULSE_SPAN[0], _PULSE_SPAN[1] - _PULSE_SPAN[0], _PULSE_MARK
        )
    if len(pulses):
        notes.append(
            f"{len(pulses)} pulses are left out of the noise estimate, and stay in the data."
        )
    cleaned = pipeline.fit_transform(raw)
    cleaned.annotations.delete(np.flatnonzero(cleaned.annotations.description == _PULSE_MARK))
    return Cleaning(pipeline, before, cleaned, notes, None, account)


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
