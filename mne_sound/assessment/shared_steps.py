"""The first steps of several pipelines, fitted only once where they are the same."""

from collections import Counter
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import joblib
import numpy as np
from sklearn.pipeline import Pipeline

from .._containers.datasets import loaded, open_dataset
from .._steps.foreign import as_step, is_own_step
from .._steps.runner import Batch, fit_steps, is_skipped, named_steps, option_of
from .._types import Instance
from ..quality.checks import run_checks
from ..quality.fault import Fault
from ..quality.unprocessed import Unprocessed
from .dropped_trials import DroppedTrials
from .run import Watch
from .shortcut import count_shortcut_steps

#: The kept copies together contain at most so many times the samples of the unprocessed trials.
MOST_KEPT = 1.5

#: What tells a series of steps from any other.
Beginning = tuple[str, ...]


class Progress(NamedTuple):
    """Trials part of the way through a pipeline."""

    batch: Batch
    watch: Watch


class SharedSteps:
    """Fits pipelines on the same trials, each from where it parts from an earlier one.

    Parameters
    ----------
    epochs : Epochs or Evoked
        The unprocessed trials, which are not changed.
    pipelines : iterable
        All that will be fitted, so that only what a later one needs is kept.
    """

    def __init__(self, epochs: Instance, pipelines: Iterable[Any] = ()) -> None:
        self.epochs = epochs
        self._waiting = Counter(one for pipeline in pipelines for one in _beginnings(pipeline))
        self._kept: dict[Beginning, Progress] = {}
        self._faults: list[Fault] | None = None

    def faults(self, pulse_times: Sequence[float]) -> list[Fault]:
        """Return what the checks find in the unprocessed trials."""
        if self._faults is None:
            dataset = open_dataset(loaded(self.epochs, copy=not self.epochs.preload))
            self._faults = run_checks([Unprocessed(dataset, pulse_times)]).faults
        return self._faults

    def fit(self, pipeline: Any, will_inject: bool) -> Progress:
        """Fit a fresh pipeline in place. It may get copies of steps that are fitted already."""
        beginnings = _beginnings(pipeline) if self._waiting else []
        self._waiting.subtract(beginnings)
        progress = self._start(pipeline, beginnings, will_inject)
        self._kept = {key: one for key, one in self._kept.items() if self._waiting[key] > 0}

        def observe(name: str, step: Any, batch: Batch) -> None:
            progress.watch(name, step, batch)
            count = len(progress.watch.stages[0])
            if self._is_fork(beginnings, count) and self._is_worth_keeping(progress):
                self._kept[beginnings[count - 1]] = _branch(progress)

        steps = named_steps(pipeline)[len(progress.watch.stages[0]) :]
        fit_steps(steps, progress.batch, observe, n_jobs=option_of(pipeline, "n_jobs"))
        return progress

    def _start(self, pipeline: Any, beginnings: list[Beginning], will_inject: bool) -> Progress:
        known = [one for one in beginnings if one in self._kept]
        given = Batch.of(self.epochs)
        given.find_sites(pipeline)
        n_shortcut = count_shortcut_steps(named_steps(pipeline), given) if will_inject else 0
        if not known:
            batch = given if given.is_ours else given.holding([self.epochs.copy()])
            return Progress(batch, Watch(batch, n_shortcut))
        progress = _branch(self._kept[known[-1]])
        if n_shortcut != progress.watch.n_shortcut_steps:
            progress.watch.n_shortcut_steps, progress.watch.shortcut = 0, None
        fitted = {stage.name: stage.step for stage in progress.watch.stages[0]}
        pipeline.steps = [(name, fitted.get(name, step)) for name, step in pipeline.steps]
        return progress

    def _is_fork(self, beginnings: list[Beginning], count: int) -> bool:
        """Tell whether a later pipeline has these first steps, and then goes its own way."""
        if count > len(beginnings):
            return False
        n_further = self._waiting[beginnings[count]] if count < len(beginnings) else 0
        return self._waiting[beginnings[count - 1]] > n_further

    def _is_worth_keeping(self, new: Progress) -> bool:
        """Tell whether the steps have changed the data, and there is room for a copy."""
        first, last = new.watch.stages[0][0].before.average, new.watch.stages[0][-1].after.average
        kept = sum(_count_values(one.batch.data) for one in (*self._kept.values(), new))
        is_same = np.array_equal(first.data, last.data, equal_nan=True)
        return not is_same and kept <= MOST_KEPT * _count_values(self.epochs)


def _count_values(inst: Instance) -> int:
    dataset = open_dataset(inst)
    return dataset.n_trials * dataset.info["nchan"] * dataset.n_samples


def _beginnings(pipeline: Any) -> list[Beginning]:
    """Return the first step, the first two, and so on, as far as they are this package's own."""
    if not isinstance(pipeline, Pipeline):
        return []
    # The same steps find other things where the sites are told apart in another way.
    fits_apart = any(as_step(step).fitted_per_site for _, step in named_steps(pipeline))
    beginnings: list[Beginning] = [(repr(option_of(pipeline, "sites", "auto")), str(fits_apart))]
    for name, step in pipeline.steps:
        if is_skipped(step):
            continue
        if not is_own_step(step):
            break
        # A user's parameter can refuse to be hashed with any error.
        try:
            fingerprint = joblib.hash((name, type(step), step.get_params(deep=False)))
        except Exception:
            break
        beginnings.append((*beginnings[-1], fingerprint))
    return beginnings[1:]


def _branch(progress: Progress) -> Progress:
    """Return a copy that can go on by itself."""
    watch = copy(progress.watch)
    watch.stages = [[replace(stage, step=copy(stage.step)) for stage in watch.stages[0]]]
    batch = progress.batch.holding([progress.batch.data.copy()])
    watch.dropped = DroppedTrials(batch, watch.dropped)
    return Progress(batch, watch)
