"""The data that a review shows, made again from the recordings so that none need be stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne

from ..._containers.trial_numbers import trial_numbers
from ..._steps.foreign import as_step
from ..._steps.refit import for_refit
from ..._steps.runner import fit_steps, named_steps
from ...cleaners.base import BaseCleaner
from ..clean.cleaning import Prepared, prepare_cleaning
from ..clean.decisions import ica_steps
from ..execution.job import open_job
from ..inputs.jobs import Job
from ..inputs.members import Member


@dataclass(frozen=True)
class Components:
    """An ICA, and the trials of its recordings as it saw them."""

    step: str
    ica: mne.preprocessing.ICA
    epochs: mne.BaseEpochs


def trials_to_review(job: Job) -> dict[str, mne.BaseEpochs]:
    """Return all trials of each recording before any is dropped, with their numbers as selection.

    The steps stop short of the first spatial filter too, which would hide a noisy channel.
    """
    members = [replace(one, settings=replace(one.settings, drop=())) for one in job.members]
    names, prepared = _prepare(members)
    steps = named_steps(prepared.pipeline)
    first = next((at for at, (_, step) in enumerate(steps) if _ends_the_view(step)), len(steps))
    fit_steps(steps[:first], prepared.batch)
    trials = {}
    for name, own in zip(names, prepared.members):
        epochs, numbering = prepared.batch.parts[own.start], prepared.batch.numbering[own.start]
        if isinstance(epochs, mne.BaseEpochs):
            trials[name] = _plain_trials(epochs, trial_numbers(epochs, numbering).tolist())
    return trials


def components_to_review(job: Job) -> list[Components]:
    """Fit the steps as the cleaning did, up to its last ICA."""
    prepared = _prepare(job.members)[1]
    batch, steps = prepared.batch, named_steps(prepared.pipeline)
    found: list[Components] = []
    icas = ica_steps(prepared.pipeline)
    for name, step in steps:
        if len(found) == len(icas):
            break
        if name not in icas:
            fit_steps([(name, step)], batch)
            continue
        first = batch.parts[0]
        numbers = trial_numbers(first, batch.numbering[0]).tolist()
        epochs = _plain_trials(first, numbers)
        # Whether the ICA is stable has been told already.
        quick = for_refit(step, step) if step.can_refit() else step
        fit_steps([(name, quick)], batch)
        found.append(Components(name, quick.ica_.copy(), epochs))
    return found


def _prepare(members: Sequence[Member]) -> tuple[list[str], Prepared]:
    unassessed = [replace(one, settings=replace(one.settings, assess=False)) for one in members]
    opened = open_job(Job(tuple(unassessed)))[0]
    if not opened:
        raise ValueError("It has no pulses.")
    return [one.member.name for one in opened], prepare_cleaning([one.as_input() for one in opened])


def _ends_the_view(step: Any) -> bool:
    return isinstance(step, BaseCleaner) or as_step(step).drops_trials


def _plain_trials(epochs: mne.BaseEpochs, numbers: list[int]) -> mne.BaseEpochs:
    """Return a copy of the trials, which MNE's browser labels with these numbers."""
    return mne.EpochsArray(
        epochs.get_data(),
        epochs.info,
        epochs.events.copy(),
        epochs.tmin,
        dict(epochs.event_id),
        proj=False,
        on_missing="ignore",
        selection=numbers,
        drop_log=tuple(() if at in numbers else ("IGNORED",) for at in range(max(numbers) + 1)),
        verbose="error",
    )
