"""Stimulation sites: which conditions were stimulated alike, and which fit each trial gets.

A step that models the artifacts from the average must be fitted to each site by itself. Fitted on
the average of two, it can leave an error larger than the response.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._algorithms.linalg import second_moment
from .._algorithms.pulses.triggers import is_near, reach_of
from .._algorithms.times import MUSCLE_END, in_windows
from .._checks import is_word, listing, warn
from .._containers.channels import good_eeg
from .._containers.datasets import Dataset, open_dataset
from .._containers.events import as_events, event_kinds
from .._types import Array, Instance, Pair

#: The times of the decay and the muscle artifact, and as long a time before the pulse, in s.
_ARTIFACTS, _BASELINE = (0.006, MUSCLE_END), (-0.034, -0.01)
#: A conditioning pulse may lie in that baseline. So one of these times earlier is taken, in s,
#: where the later ones are so many times as large as the quietest.
_EARLIER_BASELINES, _DISTURBED = (0.0, 0.05, 0.1), 3.0
#: Fewer trials than this cannot be fitted by themselves.
_LEAST_TRIALS = 8
#: An artifact has this many times the size of the average before the pulse, and this size in V.
_OVER_BASELINE, _LEAST_SIZE = 5.0, 10e-6
#: Below this similarity of their covariances, two artifacts come from different places.
_ALIKE = 0.8
#: In a continuous recording, a pulse's fit takes over so long before it, in s.
_HANDOVER = 0.01

#: A condition's ``name``, and the ``moment`` of its artifact over ``ch_names``. A fit saves it.
Artifact = dict[str, Any]
#: The index of a dataset, and the name of one of its conditions.
Condition = tuple[int, str]


@dataclass(frozen=True)
class Site:
    """The conditions that were stimulated alike."""

    name: str
    conditions: list[Condition]
    #: What numbers the trials, if they are of one dataset.
    numbering: Array | None = None

    @property
    def parts(self) -> list[int]:
        """The indices of the datasets that have trials of this site."""
        return sorted({part for part, _ in self.conditions})

    def select(self, parts: Sequence[Instance]) -> list[Instance]:
        """Return the site's data, as far as any are left. Part of an Epochs is a copy."""
        selected = []
        for part in self.parts:
            is_own = self.marks(part, parts[part])
            if is_own.any():
                selected.append(parts[part] if is_own.all() else parts[part][is_own])
        return selected

    def marks(self, part: int, inst: Instance) -> Array:
        """Mark the site's trials in one of its datasets. An average counts as one trial."""
        if not isinstance(inst, mne.BaseEpochs):
            return np.ones(1, dtype=bool)
        return is_among(inst, [name for own, name in self.conditions if own == part])


def is_among(epochs: mne.BaseEpochs, names: Collection[str]) -> Array:
    """Mark the trials of these conditions."""
    codes = [code for name, code in epochs.event_id.items() if name in names]
    return np.isin(epochs.events[:, 2], codes)


def check_sites(sites: Any) -> None:
    """Refuse a ``sites`` parameter of the wrong form."""
    if sites is None or is_word(sites, "auto"):
        return
    is_valid = isinstance(sites, Mapping) and len(sites) > 0
    if not (is_valid and all(_is_names(names) for names in sites.values())):
        raise ValueError(
            f"sites={sites!r} is not valid. Use 'auto', None, or the event names of each site, as "
            "in {'M1': ['low', 'high'], 'DLPFC': ['front']}."
        )


def _is_names(value: Any) -> bool:
    is_list = isinstance(value, list | tuple | set) and len(value) > 0
    return isinstance(value, str) or is_list and all(isinstance(one, str) for one in value)


def group_conditions(
    parts: Mapping[int, Instance], sites: Any, shams: Collection[str]
) -> dict[str, list[Condition]]:
    """Return the conditions by site: as ``sites`` names them, or by their artifacts."""
    datasets = {part: open_dataset(inst) for part, inst in parts.items()}
    marks = {
        (part, name): chosen
        for part, dataset in datasets.items()
        for name, chosen in dataset.conditions.items()
    }
    if sites is None:
        return {"all": list(marks)}
    if isinstance(sites, Mapping):
        return _as_named(list(marks), sites)
    real = {one: chosen for one, chosen in marks.items() if one[1] not in shams}
    groups = [*_by_artifact(datasets, real), [one for one in marks if one not in real]]
    named: dict[str, list[Condition]] = {}
    for group in filter(None, groups):
        name = ", ".join(dict.fromkeys(name for _, name in group))
        named[name if name not in named else f"{name} ({len(named) + 1})"] = group
    return named


def events_of(sites: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the event names that a ``sites`` parameter gives for each site."""
    return {
        str(site): [names] if isinstance(names, str) else list(names)
        for site, names in sites.items()
    }


def selects(event: str, condition: str) -> bool:
    """Tell whether a name selects a condition, by its tags as in ``epochs[event]``."""
    return set(event.split("/")) <= set(condition.split("/"))


def sites_by_condition(
    site: str | Mapping[str, str] | None, conditions: Sequence[str]
) -> dict[str, str | None]:
    """Return where the coil was in each condition, given one site or one for each event."""
    if not isinstance(site, Mapping):
        return dict.fromkeys(conditions, site)
    for event in site:
        if not any(selects(event, name) for name in conditions):
            raise ValueError(
                f"A site is given for the event {event!r}, of which there is no trial. Use "
                f"{listing(map(repr, conditions))}."
            )
    stated = {}
    for name in conditions:
        own = {site[name]} if name in site else {site[one] for one in site if selects(one, name)}
        if len(own) > 1:
            raise ValueError(
                f"The condition {name!r} gets the sites {listing(sorted(own))}. Give its whole "
                "name with one of them."
            )
        stated[name] = own.pop() if own else None
    return stated


def _as_named(conditions: list[Condition], sites: Mapping[str, Any]) -> dict[str, list[Condition]]:
    events, groups = events_of(sites), {}
    for condition in conditions:
        name = condition[1]
        own = [site for site, names in events.items() if name in names] or [
            site for site, names in events.items() if any(selects(one, name) for one in names)
        ]
        if len(own) != 1:
            problem = f"at {' and '.join(map(repr, own))}" if own else "at no site"
            raise ValueError(
                f"sites={sites!r} puts the condition {name!r} {problem}. List each of "
                f"{listing(repr(name) for _, name in conditions)} once, after its site's name, as "
                f"in {{'M1': [{name!r}]}}. A sham is a site too."
            )
        groups[condition] = own[0]
    named = {site: [one for one in conditions if groups[one] == site] for site in events}
    return {site: group for site, group in named.items() if group}


def _by_artifact(
    datasets: Mapping[int, Dataset], marks: Mapping[Condition, Array]
) -> list[list[Condition]]:
    counts = {
        one: int(chosen.sum()) * getattr(datasets[one[0]].inst, "nave", 1)
        for one, chosen in marks.items()
    }
    large = [one for one in marks if counts[one] >= _LEAST_TRIALS]
    if len(large) < 2:
        return [list(marks)]
    measured = {one: _artifact_of(datasets[one[0]], one[1], marks[one]) for one in marks}

    def similarity(first: Condition, second: Condition) -> float:
        stands_out = measured[first]["stands_out"], measured[second]["stands_out"]
        if not all(stands_out):
            return float(not any(stands_out))
        return _resemblance(measured[first], measured[second])[0]

    groups: list[list[Condition]] = []
    for one in sorted(marks, key=lambda one: -counts[one]):
        similarities = [similarity(one, group[0]) for group in groups]
        if one in large and max(similarities, default=0.0) < _ALIKE:
            groups.append([one])
        else:
            groups[int(np.argmax(similarities))].append(one)
    return groups


def artifacts_of(instances: Sequence[Instance]) -> list[Artifact]:
    """Return the artifact of each condition, by which a fit knows its trials again."""
    return [
        _artifact_of(dataset, name, chosen)
        for dataset in map(open_dataset, instances)
        for name, chosen in dataset.conditions.items()
    ]


def _artifact_of(dataset: Dataset, name: str, trials: Array | slice, zero: float = 0.0) -> Artifact:
    """Measure the early average of some trials, or the samples after a pulse at ``zero`` s."""
    names = good_eeg(dataset.info)

    def average_in(window: Pair, offset: float) -> Array:
        samples = np.flatnonzero(in_windows(dataset.times - offset, [window]))
        if not (len(samples) and names):
            return np.empty((0, 0))
        block = dataset.read(dataset.rows(names), slice(None), slice(samples[0], samples[-1] + 1))
        return block[trials].mean(axis=0)

    def from_level(values: Array, baseline: Array) -> Array:
        values = np.nan_to_num(values - baseline.mean(axis=1, keepdims=True))
        return values - values.mean(axis=0)

    early = average_in(_ARTIFACTS, zero)
    usual, *earlier = (average_in(_BASELINE, zero - lead) for lead in _EARLIER_BASELINES)
    if not (early.size and usual.size):
        return {"name": name, "ch_names": [], "moment": np.empty((0, 0)), "stands_out": False}
    baselines = [usual, *(one for one in earlier if 2 * one.size > usual.size)]
    sizes = np.array([from_level(one, one).std() for one in baselines])
    quiet = baselines[np.argmax(sizes <= _DISTURBED * sizes.min())]
    baseline, early = from_level(quiet, quiet), from_level(early, quiet)
    stands_out = bool(early.std() > max(_OVER_BASELINE * baseline.std(), _LEAST_SIZE))
    moment = second_moment(early)
    return {"name": name, "ch_names": names, "moment": moment, "stands_out": stands_out}


def _resemblance(first: Artifact, second: Artifact) -> tuple[float, float]:
    """Return how alike two artifacts are in their topographies and in size, each up to 1."""
    _, *rows = np.intersect1d(first["ch_names"], second["ch_names"], return_indices=True)
    one, other = (own["moment"][np.ix_(at, at)] for own, at in zip((first, second), rows))
    sizes = float(np.linalg.norm(one)), float(np.linalg.norm(other))
    if not all(sizes):
        return 0.0, 0.0
    # Rounded, so that the size decides between artifacts of one shape.
    return round(float((one * other).sum()) / sizes[0] / sizes[1], 9), min(sizes) / max(sizes)


def apply_by_site(fits: Mapping[str, Any], dataset: Dataset, pulses: Array | None) -> Instance:
    """Change loaded data in place, each trial by the fit of its site.

    A trial's condition gives its site. Where several sites have that condition, or none does, the
    most similar artifact decides.
    """
    if pulses is not None:
        sites = _sites_of_pulses(fits, dataset, pulses)
    else:
        sites = _sites_of_trials(fits, dataset)
    inst, used = dataset.inst, list(dict.fromkeys(sites))
    events = None if pulses is None else as_events(pulses, inst.first_samp)
    if len(used) == 1:
        return fits[used[0]]._apply(inst, events)
    if pulses is None:
        for site in used:
            own = sites == site
            inst.get_data(copy=False)[own] = fits[site]._apply(inst[own], None).get_data(copy=False)
        return inst
    # Each fit sees all pulses, or it would take those of the other sites for faults.
    lead = _HANDOVER - min(getattr(fits[used[0]], "pulse_times", [0.0]))
    handovers = np.clip(pulses[1:] - round(lead * dataset.sfreq), 0, dataset.n_samples)
    edges, original = np.array([0, *handovers, dataset.n_samples]), inst.copy()
    for site in used:
        cleaned = fits[site]._apply(original.copy(), events)
        for start, stop in zip(edges[:-1][sites == site], edges[1:][sites == site]):
            if stop > start:
                inst[:, start:stop] = cleaned.get_data(start=start, stop=stop)
    return inst


def _sites_of_trials(fits: Mapping[str, Any], dataset: Dataset) -> Array:
    sites, unknown = np.empty(dataset.n_trials, dtype=object), []
    for name, chosen in dataset.conditions.items():
        if candidates := _candidates(fits, [name]):
            sites[chosen] = _most_similar(candidates, dataset, chosen)
            continue
        unknown.append(repr(name))
        for trial in np.flatnonzero(chosen):
            sites[trial] = _most_similar(_candidates(fits), dataset, slice(trial, trial + 1))
    if unknown:
        _warn_of_unknown(fits, listing(unknown))
    return sites


def _sites_of_pulses(fits: Mapping[str, Any], dataset: Dataset, pulses: Array) -> Array:
    kinds, reach = event_kinds(dataset.inst), reach_of(dataset.sfreq)
    is_marked = {name: is_near(pulses, at, reach) for name, at in kinds.items()}
    sites, n_unknown = np.empty(len(pulses), dtype=object), 0
    for index, pulse in enumerate(pulses):
        named = _candidates(fits, [name for name in kinds if is_marked[name][index]])
        n_unknown += not named
        candidates = named or _candidates(fits)
        sites[index] = _most_similar(candidates, dataset, slice(None), pulse / dataset.sfreq)
    if n_unknown:
        _warn_of_unknown(fits, f"{n_unknown} of the {len(pulses)} pulses")
    return sites


def _candidates(
    fits: Mapping[str, Any], names: Collection[str] | None = None
) -> list[tuple[str, Artifact]]:
    """Return the fitted conditions with one of these names, or all, each with its site."""
    known = [(site, artifact) for site, fit in fits.items() for artifact in fit._artifacts]
    return [one for one in known if names is None or one[1]["name"] in names]


def _most_similar(
    candidates: list[tuple[str, Artifact]], dataset: Dataset, trials: Array | slice, zero: float = 0
) -> str:
    if len({site for site, _ in candidates}) == 1:
        return candidates[0][0]
    own = _artifact_of(dataset, "", trials, zero)
    return max(candidates, key=lambda one: _resemblance(one[1], own))[0]


def _warn_of_unknown(fits: Mapping[str, Any], what: str) -> None:
    known = dict.fromkeys(repr(artifact["name"]) for _, artifact in _candidates(fits))
    warn(
        f"The stimulation sites were fitted apart, and that of {what} is not known, so the fit "
        f"with the most similar artifact is used. To be sure, name the events {listing(known)}, "
        "and average each by itself."
    )
