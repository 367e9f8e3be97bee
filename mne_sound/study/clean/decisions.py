"""The manual decisions: giving them to the steps, checking that they held, and counting them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from ..._checks import ALL_NAMES, counted, enumerated, listing
from ..._steps.runner import named_steps
from ...cleaners._fitting.topographies import ica_topographies
from ...preprocessing import BadChannelMarker
from ...preprocessing.ica.step import ICAStep
from ...recordings.channels import channel_names
from ..settings import Settings

#: Two topographies that correlate this well are of one component.
_SAME_COMPONENT = 0.9
#: The settings that belong to the filter, and so to all recordings that share it.
_OF_THE_FILTER = ("pipeline", "forward", "line_freq", "overrides", "components")
#: What is counted for each decision, and what became of it.
_IN_WORDS = {
    "bads": ("channel", "marked as bad"),
    "keep_channels": ("channel", "kept"),
    "drop": ("trial", "dropped before the cleaning"),
    "keep_trials": ("trial", "kept"),
    "components": ("independent component", "chosen for removal"),
}


def settings_of_filter(named: Mapping[str, Settings]) -> Settings:
    """Return the settings of the one filter of these recordings, or say where they disagree."""
    shared: dict[str, Any] = {}
    for setting in _OF_THE_FILTER:
        usual = getattr(Settings(), setting)
        given = {name: getattr(one, setting) for name, one in named.items()}
        values = [value for value in given.values() if value != usual]
        if any(value != values[0] for value in values):
            names = enumerated([name for name, value in given.items() if value != usual])
            raise ValueError(
                f"One filter cleans {names}, which differ in {setting}. Make that the same, or "
                "clean them apart."
            )
        shared[setting] = values[0] if values else usual
    kept = dict.fromkeys(name for one in named.values() for name in one.keep_channels)
    return replace(next(iter(named.values())), keep_channels=list(kept), **shared)


def ica_steps(pipeline: Pipeline) -> dict[str, ICAStep]:
    """Return the steps that fit an ICA, by name."""
    return {name: step for name, step in named_steps(pipeline) if isinstance(step, ICAStep)}


def components_by_step(components: Any, steps: Sequence[str]) -> dict[str, list[int]]:
    """Return the chosen components by the name of their ICA."""
    if components is None:
        return {}
    if not steps:
        raise ValueError(
            "components names ICA components, and this recipe has no ICA. Leave it empty, or use "
            "a --pipeline that has one, such as mutanen."
        )
    by_step = components if isinstance(components, Mapping) else {steps[0]: components}
    if not set(by_step) <= set(steps) or len(steps) > 1 and by_step is not components:
        example = " ".join(f"{name}: {number}" for number, name in enumerate(steps))
        raise ValueError(f"components must say which ICA of this recipe it means, as in {example}.")
    return {name: list(numbers) for name, numbers in by_step.items()}


def pass_to_steps(pipeline: Pipeline, settings: Settings, ch_names: list[str]) -> None:
    """Tell the steps which channels to keep, and which components to remove."""
    icas = ica_steps(pipeline)
    for name, numbers in components_by_step(settings.components, list(icas)).items():
        icas[name].set_params(**{icas[name].exclude_parameter: numbers})
    kept = channel_names(settings.keep_channels, ch_names, "keep_channels")
    for _, step in named_steps(pipeline):
        if kept and isinstance(step, BadChannelMarker):
            step.set_params(keep=kept)


def decided_by_hand(settings: Settings, pipeline: Pipeline, ch_names: list[str]) -> dict[str, Any]:
    """Return the decisions that there are, as JSON data. The pipeline has been given its own."""
    kept = channel_names(settings.keep_channels, ch_names, "keep_channels")
    bads = channel_names(settings.bads, ch_names, "--bads") if settings.bads else []
    chosen = {
        name: step.get_params()[step.exclude_parameter]
        for name, step in ica_steps(pipeline).items()
    }
    decided = {
        "bads": [name for name in dict.fromkeys(bads) if name not in kept],
        "keep_channels": kept,
        "drop": list(settings.drop),
        "keep_trials": list(settings.keep_trials),
        "components": {
            name: list(map(int, own)) for name, own in chosen.items() if own is not None
        },
    }
    return {name: own for name, own in decided.items() if own}


def in_words(decided: Mapping[str, Any]) -> str:
    """Count the decisions in a sentence; empty if there are none."""
    parts = []
    for name, (noun, outcome) in _IN_WORDS.items():
        if name in decided:
            own = decided[name]
            count = sum(map(len, own.values())) if isinstance(own, Mapping) else len(own)
            names = f" ({listing(own, ALL_NAMES)})" if noun == "channel" else ""
            parts.append(
                f"{counted(count, noun)} {'was' if count == 1 else 'were'} {outcome}{names}"
            )
    return f"By hand, {enumerated(parts)}." if parts else ""


def as_they_held(
    decided: Mapping[str, Any], bad_channels: Sequence[str], trials: Sequence[int]
) -> tuple[dict[str, Any], list[str]]:
    """Return the decisions without what could not be kept, and a warning for that."""
    held, texts = dict(decided), []
    if lost := [name for name in decided.get("keep_channels", ()) if name in bad_channels]:
        held["keep_channels"] = [name for name in held["keep_channels"] if name not in lost]
        texts.append(
            f"keep_channels cannot keep {listing(lost)}: flat or clipped, or marked as bad for "
            "another recording of the same filter."
        )
    if lost := [number for number in decided.get("keep_trials", ()) if number not in trials]:
        held["keep_trials"] = [number for number in held["keep_trials"] if number not in lost]
        texts.append(
            f"keep_trials cannot keep {listing(lost)}: no such trial, or one that is left out "
            "for another reason than its noise. The report gives the numbers."
        )
    return {name: own for name, own in held.items() if own}, texts


def components_as_json(pipeline: Pipeline) -> dict[str, Any]:
    """Return for each ICA what it removed, and the topographies by which it is known again."""
    described = {}
    for name, step in ica_steps(pipeline).items():
        patterns = ica_topographies(step.ica_, range(step.ica_.n_components_)).T
        percents = np.round(100 * patterns / np.abs(patterns).max(axis=1, keepdims=True))
        described[name] = {
            "removed": list(map(int, step.ica_.exclude)),
            "channels": " | ".join(step.ica_.ch_names),
            "topographies": [" ".join(map(str, row)) for row in percents.astype(int)],
        }
    return described


def about_moved_components(
    chosen: Mapping[str, Sequence[int]], then: Mapping[str, Any], now: Mapping[str, Any]
) -> str | None:
    """Say if chosen numbers mean other components than in the results that they were chosen in."""
    for step, numbers in chosen.items():
        moved = [number for number in numbers if not _is_same(number, then.get(step), now[step])]
        if moved:
            return (
                f"The ICA of the step '{step}' has changed, as it does with the channels and "
                f"trials, so its components {listing(moved)} are not the ones that were chosen. "
                "Empty components, clean again, and then choose anew."
            )
    return None


def _is_same(number: int, then: Mapping[str, Any] | None, now: Mapping[str, Any]) -> bool:
    if then is None:
        return True
    with suppress(IndexError):
        old, new = (
            dict(zip(one["channels"].split(" | "), map(int, one["topographies"][number].split())))
            for one in (then, now)
        )
        shared = np.array([(old[name], new[name]) for name in old if name in new]).T
        return bool(abs(np.corrcoef(shared)[0, 1]) >= _SAME_COMPONENT)
    return False
