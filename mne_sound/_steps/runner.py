"""The one loop that runs steps: for a recipe, an assessment, a comparison and the command."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

import mne
from sklearn.pipeline import Pipeline

from .._algorithms.threads import using_threads
from .._checks import is_word, listing
from .._containers.datasets import as_instances, loaded
from .._containers.trial_numbers import numbered_by, numbering_of
from .._types import Array
from .base import Step
from .foreign import as_step, is_own_step
from .sites import Condition, Site, check_sites, events_of, group_conditions, selects

Steps = list[tuple[str, Any]]
_MNE_DATA = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked
_HOW_TO_CUT = (
    "Fit on Epochs, from mne_sound.recordings.read_trials(raw).epochs or from mne.Epochs(raw, "
    "find_pulses(raw), tmin=-1, tmax=1, baseline=None). The fitted pipeline transforms a Raw too."
)


@dataclass
class Batch:
    """The datasets that go through steps together, as the latest step has left them."""

    #: Each Raw, Epochs and Evoked, or whatever a step from elsewhere has made of them.
    parts: list[Any]
    is_list: bool = False
    #: For each, what numbers its trials.
    numbering: list[Array | None] = field(default_factory=list)
    #: Empty unless there are several.
    sites: list[Site] = field(default_factory=list)
    #: Whether no one else holds the data, so that they may be changed in place.
    is_ours: bool = False
    #: The pipeline whose sites were looked for, and the conditions that there were then.
    pipeline: Any = None
    conditions: set[Condition] = field(default_factory=set)
    #: Whether a step has been fitted by site, and so may have removed what tells them apart.
    has_used_sites: bool = False
    #: The numbers of the trials that the user keeps, by the index of their dataset.
    kept_trials: dict[int, Sequence[int]] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Any, is_ours: bool = False) -> "Batch":
        """Wrap a dataset or a list of them."""
        parts, is_list = as_instances(data)
        # Loading may reject trials, which then have no number.
        are_trials = all(isinstance(one, mne.BaseEpochs) for one in parts)
        if are_trials and not all(one.preload for one in parts):
            parts, is_ours = [loaded(one, copy=not is_ours) for one in parts], True
        return cls(parts, is_list, list(map(numbering_of, parts)), is_ours=is_ours)

    @property
    def data(self) -> Any:
        """The datasets in the form in which they were given."""
        return self.parts if self.is_list else self.parts[0]

    def holding(self, parts: list[Any]) -> "Batch":
        """Return the batch with other data of the same trials, which are its own to change."""
        return replace(self, parts=parts, is_ours=True)

    def sites_of(self, parts: Collection[int]) -> list[Site]:
        """Return the sites of which these datasets have trials."""
        return [site for site in self.sites if set(site.parts) & set(parts)]

    def update_sites(self) -> None:
        """Find the sites again for a step that needs them, if one from elsewhere came between."""
        if self.pipeline is not None and _conditions_in(self.parts) - self.conditions:
            self.find_sites(self.pipeline)
        self.has_used_sites = True

    def find_sites(
        self,
        pipeline: Any,
        recordings: Sequence[Sequence[int]] = (),
        shams: Sequence[Collection[str]] = (),
    ) -> None:
        """Find the stimulation sites, as the pipeline's ``sites`` asks.

        ``recordings`` holds the indices of the datasets of each recording that is to have sites of
        its own. ``shams`` names each one's sham conditions.
        """
        wanted, self.sites = option_of(pipeline, "sites", "auto"), []
        check_sites(wanted)
        self.pipeline, self.conditions = pipeline, _conditions_in(self.parts)
        is_asked = isinstance(wanted, Mapping) or any(
            as_step(step).fitted_per_site for _, step in named_steps(pipeline)
        )
        are_trials = all(isinstance(one, mne.BaseEpochs | mne.Evoked) for one in self.parts)
        if wanted is None or not are_trials:
            return
        sites = []
        for number, own in enumerate(recordings or [range(len(self.parts))]):
            parts = {index: self.parts[index] for index in own}
            # With no step that is fitted to each, only the recordings are told apart.
            groups = group_conditions(
                parts, wanted if is_asked else None, shams[number] if shams else ()
            )
            label = f" (recording {number + 1})" if len(recordings) > 1 else ""
            sites += [Site(name + label, group) for name, group in groups.items()]
        if isinstance(wanted, Mapping):
            _check_events_exist(wanted, sites)
        if len(sites) > 1:
            self.sites = [
                replace(site, numbering=self.numbering[site.parts[0]])
                if len(site.parts) == 1
                else site
                for site in sites
            ]
            mne.utils.logger.info(f"Stimulation sites: {'; '.join(site.name for site in sites)}.")


#: Is called after each step, with its name, the fitted step and the data.
Observer = Callable[[str, Any, Batch], None]


def fit_steps(
    steps: Steps,
    batch: Batch,
    observe: Observer | None = None,
    *,
    n_jobs: int | None = None,
    labels: tuple[Any, ...] = (),
    parameters: Mapping[str, Mapping[str, Any]] | None = None,
    transform_last: bool = True,
) -> None:
    """Fit each step on what the steps before it have made of the batch, which keeps the result.

    ``labels`` holds scikit-learn's ``y``, if it is to be passed, and ``parameters`` the further
    arguments of each step's ``fit``.
    """
    # Refused before any work, unless a step from elsewhere may yet cut the trials.
    for name, step in takewhile(lambda named: is_own_step(named[1]), steps):
        _check_can_fit(name, step, batch)
    with using_threads(n_jobs):
        for count, (name, step) in enumerate(steps, start=1):
            given = (parameters or {}).get(name, {})
            _check_can_fit(name, step, batch)
            if as_step(step)._needs_sites():
                batch.update_sites()
            if count == len(steps) and not transform_last:
                _fit(step, batch, labels, given)
            elif _has_own_fit_transform(step, batch):
                _take(batch, step.fit_transform(batch.data, *labels, **given))
            else:
                _make_ours(step, batch)
                _fit(step, batch, labels, given)
                _transform(step, batch, given.get("events"))
            if observe is not None:
                observe(name, step, batch)


def apply_steps(steps: Steps, batch: Batch, n_jobs: int | None = None) -> None:
    """Pass a batch through fitted steps."""
    with using_threads(n_jobs):
        for _, step in steps:
            _make_ours(step, batch)
            _transform(step, batch, None)


def _check_can_fit(name: str, step: Any, batch: Batch) -> None:
    is_continuous = any(isinstance(one, mne.io.BaseRaw) for one in batch.parts)
    if is_continuous and not as_step(step).can_fit_raw():
        raise ValueError(f"The step {name!r} needs trials, not a Raw. {_HOW_TO_CUT}")


def _has_own_fit_transform(step: Any, batch: Batch) -> bool:
    takes_sites = isinstance(step, Step) and bool(batch.sites)
    return hasattr(step, "fit_transform") and not (is_own_step(step) or takes_sites)


def _make_ours(step: Any, batch: Batch) -> None:
    """Copy the data once, so that this step and all of ours after it can work in place."""
    is_wanted = is_own_step(step) and step.copy and not batch.is_ours
    if is_wanted and all(isinstance(one, _MNE_DATA) for one in batch.parts):
        batch.parts, batch.is_ours = [loaded(one, copy=True) for one in batch.parts], True


def _fit(step: Any, batch: Batch, labels: tuple[Any, ...], given: Mapping[str, Any]) -> None:
    # Only trials have sites, and they need no events.
    further = sorted(given.keys() - {"events"})
    if batch.sites and isinstance(step, Step) and not further:
        step._fit_sites(batch.parts, batch.sites, *labels)
        return
    if batch.sites and as_step(step)._needs_sites():
        raise ValueError(
            f"{type(step).__name__} is fitted by site, so its fit cannot take {listing(further)}. "
            "Make that a parameter of the step, or pass sites=None."
        )
    with numbered_by(batch.numbering[0] if len(batch.parts) == 1 else None):
        step.fit(batch.data, *labels, **given)


def _transform(step: Any, batch: Batch, events: Array | None) -> None:
    if not is_own_step(step):
        _take(batch, step.transform(batch.data))
        return
    copy = step.copy and not batch.is_ours
    for index, numbering in enumerate(batch.numbering):
        with numbered_by(numbering, batch.kept_trials.get(index, ())):
            batch.parts[index] = step._transform(batch.parts[index], events, copy)


def _take(batch: Batch, result: Any) -> None:
    """Go on with what a step from elsewhere returned. It may still hold that."""
    had_trials, n_before = bool(_conditions_in(batch.parts)), len(batch.parts)
    batch.is_list, batch.is_ours = isinstance(result, list), False
    batch.parts = list(result) if batch.is_list else [result]
    if len(batch.parts) != n_before or not had_trials:
        batch.numbering = list(map(numbering_of, batch.parts))
        batch.sites, batch.conditions = [], set()
    # It may have moved time zero, or changed the artifacts.
    if not batch.has_used_sites:
        batch.conditions = set()


def _conditions_in(parts: list[Any]) -> set[Condition]:
    return {
        (index, name)
        for index, inst in enumerate(parts)
        if isinstance(inst, mne.BaseEpochs | mne.Evoked)
        for name in (inst.event_id if isinstance(inst, mne.BaseEpochs) else [inst.comment])
    }


def _check_events_exist(wanted: Mapping[str, Any], sites: list[Site]) -> None:
    known = list(dict.fromkeys(name for site in sites for _, name in site.conditions))
    for events in events_of(wanted).values():
        for event in events:
            if not any(selects(event, name) for name in known):
                raise ValueError(
                    f"sites names the event {event!r}, of which there is no trial. Use "
                    f"{listing(map(repr, known))}."
                )


def named_steps(estimator: Any) -> Steps:
    """Return the steps of a Pipeline and of those in it, or a single step by its class."""
    if not isinstance(estimator, Pipeline):
        return [(type(estimator).__name__, estimator)]
    steps = []
    for name, step in estimator.steps:
        if isinstance(step, Pipeline):
            steps += [(f"{name}__{inner}", one) for inner, one in named_steps(step)]
        elif not is_skipped(step):
            steps.append((name, step))
    return steps


def is_skipped(step: Any) -> bool:
    """Tell whether a Pipeline's entry stands for no step."""
    return step is None or isinstance(step, str)


def option_of(estimator: Any, name: str, default: Any = None) -> Any:
    """Return ``sites`` or ``n_jobs``, as a Pipeline or a recipe inside it has set it."""
    if not isinstance(estimator, Pipeline):
        return default
    values = [vars(estimator).get(name, default)]
    values += [option_of(step, name, default) for _, step in estimator.steps]
    chosen = [one for one in values if not (one is default or is_word(one, default))]
    if any(one != chosen[0] for one in chosen[1:]):
        raise ValueError(
            f"Pipelines inside one another run as one, so they cannot have {name}="
            f"{' and '.join(map(repr, chosen))}. Set it on one of them only."
        )
    return chosen[0] if chosen else default
