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

    factor: str
    site: str
    cells: dict[str, list[Observation]]
    paired: bool
    #: The levels of the other factors at which it is made, as text.
    within: list[str]
    notes: list[str]
    is_of_several: bool = False

    def label(self, name: str) -> str:
        """Return what the table calls the contrast, given what is compared."""
        return f"{self.factor}: {name}" + (f" ({', '.join(self.within)})" if self.within else "")


def by_key(
    items: Iterable[Observation], key: Callable[[Observation], Key]
) -> dict[Key, list[Observation]]:
    """Return the observations in lists, by their keys in the order of first appearance."""
    groups = defaultdict(list)
    for one in items:
        groups[key(one)].append(one)
    return dict(groups)


def plan_comparisons(
    observations: Sequence[Observation], request: Sequence[str], by: str | None
) -> list[Comparison]:
    """Return those that a factor with its levels asks for, and any interaction with ``by``."""
    if isinstance(request, str) or len(request) < 3:
        raise ValueError(
            f"A contrast needs a factor and two or more of its levels, as in session post pre, and "
            f"not {request!r}. {_offer(observations)}"
        )
    if not all(one.entry.subject for one in observations):
        raise ValueError("It is not known whose the recordings are. Give --pattern or --table.")
    factor = _factor_meant(request[0], observations)
    levels = [_level_meant(str(one), factor, observations) for one in request[1:]]
    if len(set(levels)) < len(levels):
        raise ValueError(f"The contrast names a level twice: {listing(levels)}. Name each once.")
    chosen = [one for one in each_once(observations) if one.level(factor) in levels]
    if by is not None and (by := _factor_meant(by, observations)) == factor:
        raise ValueError(f"--by names {factor} again. Name another factor. {_offer(observations)}")
    factors = [factor] if by is None else [factor, by]
    chosen = [one for one in chosen if all(map(one.level, factors))]
    sites = by_key(chosen, lambda one: "" if "site" in factors else one.labels["site"])
    found = [
        comparison
        for at_site in sites.values()
        for within, own in _strata(at_site, factors)
        for comparison in _comparisons(own, factor, levels, by, within)
    ]
    if not found:
        where = by_key(chosen, lambda one: f"{one.level(factor)} at {one.labels['site']}")
        raise ValueError(
            f"No site has {enumerated(levels)} with its other labels alike. There are "
            f"{listing(where, _MOST_CHOICES)}. Give them one site in the study table, or contrast "
            "the factor site."
        )
    if by is not None and len(levels) == 2 and not any("×" in one.factor for one in found):
        own = listing(map(repr, levels_of(chosen, by)))
        raise ValueError(
            f"No site has {enumerated(levels)} at two levels of {by} (there are {own}), so there "
            "is no interaction. Leave out --by."
        )
    return found


def _strata(
    observations: list[Observation], factors: list[str]
) -> Iterator[tuple[list[str], list[Observation]]]:
    """Part by each further factor in which a subject has several averages of one condition.

    So conditions are never pooled within a subject, while a crossover's sessions stay together.
    """
    others = {name: None for one in observations for name in one.labels}
    first_and_last = {"condition": -2, "event": -1, "session": 1}
    parting: list[str] = []
    for name in sorted(others, key=lambda one: first_and_last.get(one, 0)):
        alike = by_key(observations, lambda x: (x.person, *map(x.level, [*factors, *parting])))
        differs = any(len({one.level(name) for one in own}) > 1 for own in alike.values())
        if differs and name != "run":
            parting.append(name)
    for levels, own in by_key(observations, lambda one: tuple(map(one.level, parting))).items():
        yield [f"{name} {level or 'empty'}" for name, level in zip(parting, levels)], own


def _comparisons(
    observations: list[Observation],
    factor: str,
    levels: list[str],
    by: str | None,
    within: list[str],
) -> Iterator[Comparison]:
    at_each = {}
    for other, own in by_key(observations, lambda one: one.level(by) if by else "").items():
        by_level = by_key(own, lambda one: one.level(factor))
        if len(by_level) == len(levels):
            at_each[other] = [by_level[level] for level in levels]
    for other, cells in at_each.items():
        paired = _share_subjects(*cells)
        if len(levels) > 2 and not paired:
            raise ValueError(
                f"Friedman's test needs the same subjects in {enumerated(levels)}. Contrast "
                "separate groups two at a time."
            )
        where = [*within, f"{by} {other}"] if by else within
        yield _comparison([factor], dict(zip(levels, cells)), paired, where, len(levels) > 2)
    for pair in combinations(at_each, 2) if by and len(levels) == 2 else ():
        named = [(f"{x} {level}", one) for x in pair for level, one in zip(levels, at_each[x])]
        is_within = all(_share_subjects(*at_each[other]) for other in pair)
        by_is_within = all(map(_share_subjects, *(at_each[other] for other in pair)))
        if not (is_within or by_is_within):
            raise ValueError(
                f"No subject has two levels of {factor} or of {by}, and an interaction needs one "
                "of them within subjects. Leave out --by."
            )
        if not is_within:
            # The same difference of differences, with the pairs within subjects.
            named = [named[at] for at in (0, 2, 1, 3)]
        yield _comparison([factor, str(by)], dict(named), is_within and by_is_within, within)


def _comparison(
    factors: list[str],
    cells: dict[str, list[Observation]],
    paired: bool,
    within: list[str],
    is_of_several: bool = False,
) -> Comparison:
    everyone = [one for own in cells.values() for one in own]
    others = {name: levels_of(everyone, name) for one in everyone for name in one.labels}
    mixed = [
        f"{name} ({listing(level or 'empty' for level in own)})"
        for name, own in others.items()
        if len(own) > 1 and name not in (*factors, "run")
    ]
    notes = [f"The averages differ in {enumerated(mixed)} too."] if mixed else []
    site = ", ".join(others["site"])
    return Comparison(" × ".join(factors), site, cells, paired, within, notes, is_of_several)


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
