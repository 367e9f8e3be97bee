"""From a factor and its levels to the conditions that are compared, at each site."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeVar

from ..._checks import enumerated, listing
from ..._tables import plain_word
from ...head.targets import site_key
from ...recordings.event_names import events_named
from ..inputs.entities import LABELS, labels_meant
from .observations import Observation, each_once

Key = TypeVar("Key", bound=Hashable)
_MOST_CHOICES = 100


@dataclass(frozen=True)
class Comparison:
    """The conditions of one contrast, by name. Four that are not ``several`` are an interaction."""

    #: One, or the two of an interaction.
    factors: list[str]
    cells: dict[str, list[Observation]]
    paired: bool
    #: The levels of the other factors at which it is made, as text.
    within: list[str]
    #: The user's columns in which some subject's averages at the site differ.
    changing: list[str]
    is_of_several: bool = False

    @property
    def site(self) -> str:
        """Where the coil was; several places if the site is a factor."""
        return ", ".join(levels_of(self.observations, "site"))

    @property
    def observations(self) -> list[Observation]:
        """Those of all conditions."""
        return [one for own in self.cells.values() for one in own]

    @property
    def notes(self) -> list[str]:
        """Say in which other labels the averages differ."""
        names = [name for one in self.observations for name in one.labels if name != "run"]
        return self._differing(names, "The averages differ in {} too.")

    @property
    def cautions(self) -> list[str]:
        """Warn of the user's own columns that change within a subject, and so may be factors."""
        text = "The averages differ in {} too. To test those apart, add it with --by."
        return self._differing(self.changing, text)

    def label(self, name: str) -> str:
        """Return what the table calls the contrast, given what is compared."""
        within = f" ({', '.join(self.within)})" if self.within else ""
        return f"{' × '.join(self.factors)}: {name}{within}"

    def _differing(self, names: list[str], text: str) -> list[str]:
        mixed = [
            f"{name} ({listing(level or 'empty' for level in levels)})"
            for name in dict.fromkeys(names)
            if name not in self.factors and len(levels := levels_of(self.observations, name)) > 1
        ]
        return [text.format(enumerated(mixed))] if mixed else []


def by_key(
    items: Iterable[Observation], key: Callable[[Observation], Key]
) -> dict[Key, list[Observation]]:
    """Return the observations in lists, by their keys in the order of first appearance."""
    groups = defaultdict(list)
    for one in items:
        groups[key(one)].append(one)
    return dict(groups)


def plan_comparisons(
    observations: Sequence[Observation], request: Sequence[str], by: str | Sequence[str] | None
) -> list[Comparison]:
    """Return those that a factor with its levels asks for, and any interaction with ``by``."""
    if isinstance(request, str) or len(request) < 3:
        raise ValueError(
            f"A contrast needs a factor and two or more of its levels, as in session post pre, and "
            f"not {request!r}. {_offer(observations)}"
        )
    if not all(one.entry.subject for one in observations):
        raise ValueError("It is not known whose the recordings are. Give --pattern or --table.")
    factor, levels = _meant(request, observations)
    wanted = {factor: levels}
    if by:
        second, own = _meant([by] if isinstance(by, str) else by, observations)
        if second == factor:
            raise ValueError(f"--by names {factor} again. Name another. {_offer(observations)}")
        wanted[second] = own
    chosen = [x for x in each_once(observations) if all(x.level(k) in v for k, v in wanted.items())]
    found: list[Comparison] = []
    for at_site in by_key(chosen, lambda x: "" if "site" in wanted else x.labels["site"]).values():
        columns = dict.fromkeys(name for one in at_site for name in one.entry.carried)
        changing = [x for x in columns if x not in wanted and _changes_within(at_site, x, [])]
        for within, own_stratum in _strata(at_site, list(wanted)):
            found += _comparisons(own_stratum, wanted, within, changing)
    if not found:
        where = by_key(chosen, lambda one: f"{one.level(factor)} at {one.labels['site']}")
        raise ValueError(
            f"No site has {enumerated(levels)} with its other labels alike. There are "
            f"{listing(where, _MOST_CHOICES) or 'none'}. Give them one site in the study table, or "
            "contrast the factor site."
        )
    if by and len(levels) == 2 and not any(len(one.factors) == 2 for one in found):
        raise ValueError(
            f"No site has {enumerated(levels)} at two levels of {second} (there are "
            f"{listing(map(repr, own))}), so there is no interaction. Leave out --by."
        )
    return found


def _changes_within(observations: list[Observation], name: str, given: list[str]) -> bool:
    """Tell whether a subject's averages differ in a factor, and not in the ``given`` ones."""
    alike = by_key(observations, lambda one: (one.person, *map(one.level, given)))
    return any(len(levels_of(own, name)) > 1 for own in alike.values())


def _strata(
    observations: list[Observation], factors: list[str]
) -> Iterator[tuple[list[str], list[Observation]]]:
    """Part by each further label in which a subject has several averages of one condition.

    The session is tried last: in a crossover, the condition has told the averages apart by then.
    """
    labels = dict.fromkeys(name for one in observations for name in one.labels)
    others = [name for name in labels if name not in ("condition", "event", "session", "run")]
    parting: list[str] = []
    for name in ("condition", "event", *others, "session"):
        if name in labels and _changes_within(observations, name, [*factors, *parting]):
            parting.append(name)
    for levels, own in by_key(observations, lambda one: tuple(map(one.level, parting))).items():
        yield [f"{name} {level or 'empty'}" for name, level in zip(parting, levels)], own


def _comparisons(
    observations: list[Observation],
    wanted: dict[str, list[str]],
    within: list[str],
    changing: list[str],
) -> Iterator[Comparison]:
    """Yield the contrast at each level of any second factor, and then the interactions."""
    (factor, levels), *second = wanted.items()
    by, others = second[0] if second else ("", [""])
    at_each = {}
    for other in others:
        own = [one for one in observations if one.level(by) == other]
        by_level = by_key(own, lambda one: one.level(factor))
        if len(by_level) == len(levels):
            at_each[other] = {level: by_level[level] for level in levels}
    for other, cells in at_each.items():
        paired, where = (
            _share_subjects(*cells.values()),
            [*within, f"{by} {other}"] if by else within,
        )
        if len(levels) > 2 and not paired:
            raise ValueError(
                f"Friedman's test needs the same subjects in {enumerated(levels)}. Contrast "
                "separate groups two at a time."
            )
        yield Comparison([factor], cells, paired, where, changing, is_of_several=len(levels) > 2)
    for pair in combinations(at_each, 2) if len(levels) == 2 else ():
        is_within = all(_share_subjects(*at_each[other].values()) for other in pair)
        by_is_within = all(_share_subjects(*(at_each[x][level] for x in pair)) for level in levels)
        if not (is_within or by_is_within):
            raise ValueError(
                f"No subject has two levels of {factor} or of {by}, and an interaction needs one "
                "of them within subjects. Leave out --by."
            )
        # Both orders give the same difference of differences, whose inner ones must be paired.
        order = [(other, level) for other in pair for level in levels]
        if not is_within:
            order = [(other, level) for level in levels for other in pair]
        cells = {f"{other} {level}": at_each[other][level] for other, level in order}
        yield Comparison([factor, by], cells, is_within and by_is_within, within, changing)


def _share_subjects(*cells: list[Observation]) -> bool:
    return bool(set.intersection(*({one.person for one in own} for own in cells)))


def levels_of(observations: Sequence[Observation], factor: str) -> list[str]:
    """Return the levels of a factor in their order; an empty one if some have none."""
    return list(dict.fromkeys(one.level(factor) for one in observations))


def _levels(observations: Sequence[Observation]) -> dict[str, list[str]]:
    names = {name: None for one in observations for name in (*one.labels, *one.entry.carried)}
    return {name: list(filter(None, levels_of(observations, name))) for name in names}


def _offer(observations: Sequence[Observation]) -> str:
    levels = _levels(observations).items()
    each = [f"{name} ({listing(map(repr, own))})" for name, own in levels if len(own) > 1]
    if not each:
        return "No factor has two levels. Label the recordings with a study table or --pattern."
    return f"The factors are {listing(each, _MOST_CHOICES)}."


def _meant(typed: Sequence[str], observations: Sequence[Observation]) -> tuple[str, list[str]]:
    """Return a factor, and the levels that are named after it, or else all."""
    factor = _factor_meant(typed[0], observations)
    levels = [_level_meant(str(one), factor, observations) for one in typed[1:]]
    if len(set(levels)) < len(levels):
        raise ValueError(f"A level of {factor} is named twice: {listing(levels)}. Name each once.")
    return factor, levels or _levels(observations)[factor]


def _factor_meant(typed: str, observations: Sequence[Observation]) -> str:
    names = list(_levels(observations))
    aliases = {"event": "condition", **{key: column for column, key in LABELS.items()}}
    spellings = {alias: name for alias, name in aliases.items() if name in names}
    spellings |= {plain_word(name): name for name in reversed(names)}
    if typed not in names and plain_word(str(typed)) not in spellings:
        raise ValueError(f"There is no factor {typed!r}. {_offer(observations)}")
    return typed if typed in names else spellings[plain_word(typed)]


def _level_meant(typed: str, factor: str, observations: Sequence[Observation]) -> str:
    levels = _levels(observations)[factor]
    meant = labels_meant(typed, re.escape(LABELS.get(factor, factor)), set(levels))
    if not meant and factor == "site":
        meant = {
            one for one in levels if site_key(one.removesuffix(" (estimated)")) == site_key(typed)
        }
    if not meant and factor in ("condition", "event"):
        meant = set(events_named(typed, levels))
    if len(meant) != 1:
        problem = "fits several levels" if meant else "is no level"
        choices = listing(map(repr, levels), _MOST_CHOICES) or "none"
        raise ValueError(f"{typed!r} {problem} of {factor}. The choices are {choices}.")
    return meant.pop()
