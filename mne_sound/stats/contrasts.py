"""Contrasts between conditions, from each subject's average."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from .._checks import listing, warn
from .._docs import fill_doc
from .._types import Pair, Window
from .design import Conditions, Design
from .inference import N_PERMUTATIONS, WINDOW, several_conditions, two_sides
from .result import Contrast
from .samples import SubjectAverage, by_subject


@fill_doc
def contrast(
    first: Any,
    second: Any,
    *,
    paired: bool = True,
    window: Window = WINDOW,
    picks: Any = None,
    threshold: float = 0.05,
    roi: Any = None,
    names: Sequence[str] = ("first", "second"),
    measures: Sequence[str] | None = None,
    peaks: Mapping[str, Pair] | None = None,
    skip: Window = None,
    n_permutations: int = N_PERMUTATIONS,
    random_state: int = 0,
) -> Contrast:
    """Test one condition less another over channels and time, and in the measures of an ROI.

    It warns if the artifacts or the numbers of trials or of bad channels differ, if a subject
    lacks a partner, and if there are too few subjects. :doc:`/statistics` gives the methods.

    Parameters
    ----------
    first, second : list or dict of mne.Evoked or Assessment
        One for each subject, with the same channels and times. Lists are paired by place, and
        dicts by their keys. An :class:`~mne_sound.Assessment` of one condition brings its ROI, its
        interpolated and unreliable times, and what the cleaning removed.
    paired : bool
        Whether both conditions are of the same subjects, or of two groups.
    %(clusters)s
    %(measure_tests)s
    names : pair of str
        What the conditions are called in the text and the figures.
    %(permutations)s

    Returns
    -------
    contrast : Contrast
        The difference, its clusters, and the tests of the measures.

    %(references MARIS_2007 SASSENHAGEN_2019)s

    Examples
    --------
    %(study)s
    >>> from mne_sound.stats import contrast
    >>> result = contrast(post, pre, roi=["C3", "Cz"], names=("post", "pre"))
    >>> result.clusters[0].p < 0.05
    True
    """
    pairs = [(0, 1)] if paired else []
    conditions = _named(names, [first, second], roi, picks, pairs)
    design = Design.of(conditions, paired, measures, peaks, skip)
    return _told(two_sides(design, window, threshold, picks, n_permutations, random_state))


@fill_doc
def interaction(
    first: Sequence[Any],
    second: Sequence[Any],
    *,
    paired: bool = True,
    window: Window = WINDOW,
    picks: Any = None,
    threshold: float = 0.05,
    roi: Any = None,
    names: Sequence[str] = ("A1", "A2", "B1", "B2"),
    measures: Sequence[str] | None = None,
    peaks: Mapping[str, Pair] | None = None,
    skip: Window = None,
    n_permutations: int = N_PERMUTATIONS,
    random_state: int = 0,
) -> Contrast:
    """Test the interaction of two factors, (A1 − A2) − (B1 − B2), as :func:`contrast` does.

    Parameters
    ----------
    first, second : pair
        The conditions (A1, A2) and (B1, B2), each as :func:`contrast` takes it. The two of a pair
        are of the same subjects.
    paired : bool
        Whether A and B are of the same subjects too, or of two groups.
    %(clusters)s
    %(measure_tests)s
    names : four str
        What the conditions are called in the text and the figures.
    %(permutations)s

    Returns
    -------
    contrast : Contrast
        The difference of the differences, its clusters, and the tests of the measures.

    Examples
    --------
    %(study)s
    >>> from mne_sound.stats import interaction
    >>> sham_post, sham_pre = averages(8e-6, 20), averages(8e-6, 30)
    >>> interaction((post, pre), (sham_post, sham_pre)).clusters[0].p < 0.05
    True
    """
    if not all(isinstance(one, Sequence) and len(one) == 2 for one in (first, second)):
        raise ValueError("Give two pairs of conditions, as in interaction((a1, a2), (b1, b2)).")
    pairs = [(0, 1), (2, 3), (0, 2)] if paired else [(0, 1), (2, 3)]
    conditions = _named(names, [*first, *second], roi, picks, pairs)
    design = Design.of(conditions, paired, measures, peaks, skip)
    return _told(two_sides(design, window, threshold, picks, n_permutations, random_state))


@fill_doc
def compare_conditions(
    conditions: Mapping[str, Any],
    *,
    roi: Any = None,
    measures: Sequence[str] | None = None,
    peaks: Mapping[str, Pair] | None = None,
    skip: Window = None,
) -> Contrast:
    """Test each measure over three or more conditions of the same subjects with :func:`friedman`.

    Parameters
    ----------
    conditions : dict
        The conditions by name, each as :func:`contrast` takes it.
    %(measure_tests)s

    Returns
    -------
    contrast : Contrast
        Friedman's test and the Durbin–Conover pairs among its ``tests``. It has no clusters.

    Examples
    --------
    %(study)s
    >>> from mne_sound.stats import compare_conditions
    >>> conditions = {"low": averages(4e-6, 20), "middle": pre, "high": post}
    >>> compare_conditions(conditions, roi="C3").tests[0].method
    'Friedman'
    """
    if not isinstance(conditions, Mapping) or len(conditions) < 3:
        raise ValueError("Give a dict of three or more conditions. For two, call contrast().")
    pairs = list(combinations(range(len(conditions)), 2))
    named = _named(list(map(str, conditions)), list(conditions.values()), roi, None, pairs)
    return _told(several_conditions(Design.of(named, True, measures, peaks, skip)))


def _named(
    names: Sequence[str],
    given: Sequence[Any],
    roi: Any,
    picks: Any,
    pairs: Sequence[tuple[int, int]],
) -> Conditions:
    """Open the conditions, of which ``pairs`` must be of the same subjects."""
    if isinstance(names, str) or len(set(names)) != len(given) or len(names) != len(given):
        raise ValueError(f"names={names!r} is not valid. Give {len(given)} different names.")
    opened = [by_subject(one, roi, picks) for one in given]
    for one, other in pairs:
        are_lists = [not isinstance(given[at], Mapping) for at in (one, other)]
        if any(are_lists) and (not all(are_lists) or len(opened[one]) != len(opened[other])):
            raise ValueError(
                f"{names[one]} has {len(opened[one])} averages and {names[other]} has "
                f"{len(opened[other])}, which cannot be paired. Give two lists in one order, or "
                "two dicts by subject; for two groups, paired=False."
            )
        if all(are_lists) and (moved := _out_of_place(opened[one], opened[other])):
            raise ValueError(
                f"Lists are paired by place, and {names[one]} and {names[other]} have the averages "
                f"called {listing(moved)} in different places. Give two dicts by subject, as "
                "{one.comment: one for one in evokeds}."
            )
    return dict(zip(map(str, names), opened))


def _out_of_place(*lists: Mapping[str, SubjectAverage]) -> list[str]:
    """Return the comments that seem to name a subject in both lists, but not in one place."""
    first, second = ([one.evoked.comment for one in own.values()] for own in lists)
    if len(set(first)) < len(first) or len(set(second)) < len(second):
        return []
    return [name for name, other in zip(first, second) if name != other and name in second]


def _told(result: Contrast) -> Contrast:
    for text in filter(None, [result.warning, *result.cautions]):
        warn(text)
    return result
