"""Which pipeline the content of a file gets."""

import mne
from sklearn.pipeline import Pipeline

from ..._checks import listing
from ..._steps.runner import Steps
from ..._types import Instance
from ...cleaners import SOUND, SSPSIR
from ...pipelines import TMSPipeline
from ...pipelines.recipes import make_tms_pipeline
from ...preprocessing import DeadChannelInterpolator, ReferenceRestorer
from ...recordings import Trials
from ...recordings.recording import Recording
from ..inputs.jobs import open_for_cleaning
from ..settings import Settings
from .decisions import pass_to_steps
from .sham import PREFIX


def choose_pipeline(recordings: list[Recording], settings: Settings) -> tuple[Pipeline, list[str]]:
    """Return the unfitted steps for alike recordings, and lines that say what they are."""
    name, reference = settings.pipeline, recordings[0].reference
    if name is None and any(one.is_raw or one.contains_pulses for one in recordings):
        name = "default"
    if name is not None and not settings.continuous:
        notes = [f"Cleaning: the recipe '{name}'"]
        pulse_times = tuple(sorted({at for one in recordings for at in one.pulse_times}))
        pipeline = recipe_for(name, settings, pulse_times, reference)
    else:
        steps: Steps = [("sound", SOUND(settings.forward, prior="learned", copy=False))]
        if reference:
            steps.insert(0, ("own_reference", ReferenceRestorer(reference, copy=False)))
        if settings.continuous:
            notes = ["Cleaning: SOUND over the whole recording"]
        else:
            notes = [
                "Cleaning: SOUND and SSP-SIR, since no pulse shows; --pipeline gives a recipe",
                "Blinks and bad trials: not searched",
            ]
            steps += _sspsir(recordings[0].info, settings, notes)
            if not recordings[0].contains_averages:
                steps.insert(0, ("dead_channels", DeadChannelInterpolator(copy=False)))
        pipeline = TMSPipeline(steps)
    override(pipeline, settings)
    pass_to_steps(pipeline, settings, recordings[0].info.ch_names)
    return pipeline, notes


def as_trials(inst: Instance, settings: Settings) -> Trials:
    """Return the trials or averages that the settings choose. The command does not call this."""
    return open_for_cleaning(inst, settings).load_and_warn()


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


def _sspsir(info: mne.Info, settings: Settings, notes: list[str]) -> Steps:
    """Return the step that follows SOUND, or note why there is none."""
    if settings.line_freq is not None:
        raise ValueError(
            "--line-freq has no effect on SOUND and SSP-SIR. Add --pipeline default to remove "
            "line noise."
        )
    sspsir = SSPSIR(settings.forward, combine="sites", copy=False)
    highest = min(info["sfreq"] / 2, info["lowpass"])
    if highest > sspsir.highpass or "sspsir__highpass" in settings.overrides:
        return [("sspsir", sspsir)]
    notes.append(
        f"SSP-SIR is left out: the data contain nothing above {sspsir.highpass:g} Hz, by which "
        "it finds the muscle artifact."
    )
    return []


def override(pipeline: Pipeline, settings: Settings) -> None:
    """Set the parameters that the settings name, or say which there are."""
    known = [name for name in pipeline.get_params() if name.split("__")[0] in pipeline.named_steps]
    overrides = {
        name: value
        for name, value in settings.overrides.items()
        if not (settings.sham and name.startswith(PREFIX))
    }
    for name, value in overrides.items():
        if name not in known or ("__" not in name and value != "passthrough"):
            own = [one for one in known if one.startswith(f"{name.split('__')[0]}__")]
            raise ValueError(
                f"{name}={value!r} sets no parameter of a step. Use STEP__PARAMETER=VALUE or "
                f"STEP=passthrough, with {listing(own or pipeline.named_steps, 30)}."
            )
    pipeline.set_params(**overrides)
