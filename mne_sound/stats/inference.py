"""Running the tests of a design."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from typing import Any

import mne
import numpy as np

from .._algorithms.times import EARLY_RESPONSE, RESPONSE_END, in_windows
from .._checks import ALL_NAMES, check_count, counted, enumerated, listing
from .._containers.channels import pick_names
from .._containers.time_axis import starting_at
from .._containers.windows import parse_windows
from .._types import Array, Window
from ..assessment.findings import spans_in_words
from ..measures import WINDOWS
from .artifacts import ArtifactCheck, as_warning
from .clusters import ClusterTest
from .design import Design, without_unit
from .measure_tests import ALPHA, MeasureTest, corrected, friedman, t_test
from .result import Contrast
from .samples import Sample

WINDOW = (EARLY_RESPONSE[0], RESPONSE_END)
#: Late waves last longer, and so does their noise, whose clusters would hide an early effect.
_EARLY_AND_LATE = (WINDOW[0], WINDOWS["early"][1]), (WINDOWS["early"][1], WINDOW[1])
N_PERMUTATIONS = 5000


def two_sides(
    design: Design,
    window: Window,
    threshold: float,
    picks: Any = None,
    n_permutations: int = N_PERMUTATIONS,
    random_state: int = 0,
) -> Contrast:
    """Test two conditions, or the interaction of four."""
    check_count("n_permutations", n_permutations, least=round(1 / ALPHA) + 1)
    check_count("random_state", random_state, least=0)
    if not (isinstance(threshold, float) and 0 < threshold < 1):
        raise ValueError(f"threshold={threshold!r} is not valid. Give a p-value, such as 0.01.")
    info, times, groups, (first, second) = design.info, design.times, design.groups, design.sides
    windows = parse_windows(
        WINDOW if window is None else window, tuple(times[[0, -1]]), info["sfreq"]
    )
    test = ClusterTest(
        info,
        times,
        _picked_rows(design, picks),
        windows or (),
        ~design.unreadable,
        [one.left_out for one in groups],
        threshold,
        n_permutations,
        random_state,
    )
    if window is None and (in_two := replace(test, windows=_EARLY_AND_LATE)).least_p < ALPHA:
        test = in_two
    data = [one.data for one in groups]
    difference = mne.EvokedArray(
        design.mean_difference(data), info, times[0], design.name, sum(test.sizes), verbose="error"
    )
    tests = [
        t_test(measure, design.name, values, second.values[measure], design.paired)
        for measure, values in first.values.items()
    ]
    check = ArtifactCheck(design.halves, design.paired, times)
    differences = check.sizes_and_counts()
    if check.knows_removed:
        removed = [one.removed for one in groups if one.removed is not None]
        differences += check.clusters(test, removed, design.mean_difference(removed))
    return Contrast(
        design.name,
        starting_at(difference, times[0]),
        test.run(data),
        corrected(tests),
        as_warning(differences),
        [*design.cautions, *filter(None, [_about_the_power(test)])],
        [*_what_is_left_out(design, test), *_who_lacks_measures(design.groups)],
        design,
        test,
    )


def several_conditions(design: Design) -> Contrast:
    """Test three or more conditions of the same subjects."""
    cells, name = design.cells, ", ".join(cell.name for cell in design.cells)
    if not cells[0].values:
        raise ValueError("There is no measure to test. Give an roi, or measures such as 'PCIst'.")
    overall, pairs = [], []
    for measure in cells[0].values:
        table = np.column_stack([cell.values[measure] for cell in cells])
        table = table[np.isfinite(table).all(axis=1)]
        test = MeasureTest(measure, name, "Friedman", len(table))
        if len(table) > 1:
            found = friedman(table)
            test = test._replace(
                effect=found.kendall_w, p=found.p, statistic=found.statistic, df=len(cells) - 1
            )
            for (one, other), p in found.pairs.items():
                names = f"{cells[one].name} − {cells[other].name}"
                pair = t_test(measure, names, table[:, one], table[:, other], paired=True)
                pairs.append(
                    pair._replace(method="Durbin-Conover", p=p, statistic=np.nan, df=np.nan)
                )
        overall.append(test)
    checks = [ArtifactCheck([[a], [b]], True, design.times) for a, b in combinations(cells, 2)]
    warning = as_warning([text for one in checks for text in one.sizes_and_counts()])
    cautions, n_subjects = list(design.cautions), len(cells[0].subjects)
    all_alike = np.tile(np.arange(len(cells)), (n_subjects, 1))
    if (least := friedman(all_alike).p * len(overall)) >= ALPHA:
        cautions.append(
            f"{n_subjects} subjects are too few to reach significance: Friedman's test cannot give "
            f"a corrected p below {min(least, 1):.2g}."
        )
    tests = [*corrected(overall), *corrected(pairs)]
    return Contrast(
        name, None, [], tests, warning, cautions, _who_lacks_measures(cells), design, None
    )


def _picked_rows(design: Design, picks: Any) -> Array:
    names = design.info.ch_names
    if picks is None:
        return np.arange(len(names))
    # Indices are those of the averages, which may have other channels too.
    picked = pick_names(design.cells[0].info, picks)
    if not (rows := [row for row, name in enumerate(names) if name in picked]):
        raise ValueError(
            f"picks={picks!r} has no EEG channel that is good in all averages. The choices are "
            f"{listing(names, ALL_NAMES)}."
        )
    return np.array(rows)


def _about_the_power(test: ClusterTest) -> str:
    if not test.is_tested.any():
        return "No time of the window can be read, so there is no cluster test."
    if test.least_p < ALPHA:
        return ""
    where = f" in {len(test.samples)} windows" if len(test.samples) > 1 else ""
    who = counted(test.sizes[0], "subject")
    if len(test.sizes) > 1:
        who = f"Groups of {test.sizes[0]} and {test.sizes[1]} subjects"
    return (
        f"{who} are too few to reach significance{where}: the cluster test cannot give a p "
        f"below {test.least_p:.2g}."
    )


def _what_is_left_out(design: Design, test: ClusterTest) -> list[str]:
    notes = []
    if design.bads:
        notes.append(
            f"Left out, being bad or absent in some average: {listing(design.bads, ALL_NAMES)}."
        )
    if (untested := in_windows(test.times, test.windows) & ~test.is_tested).any():
        notes.append(
            f"The cluster test leaves out the times {spans_in_words(test.times, untested)}, which "
            "are interpolated, or not reliable in half of the subjects or more."
        )
    of_subjects = [
        f"{subject} {spans_in_words(test.times, marked & test.is_tested)}"
        for group in design.groups
        for subject, marked in zip(group.subjects, group.left_out)
        if (marked & test.is_tested).any()
    ]
    if of_subjects:
        notes.append(f"Left out, being not reliable: subject {'; '.join(of_subjects)}.")
    return notes


def _who_lacks_measures(samples: list[Sample]) -> list[str]:
    measures: dict[str, list[str]] = defaultdict(list)
    for measure in samples[0].values:
        lacking = [
            subject
            for one in samples
            for subject, value in zip(one.subjects, one.values[measure])
            if np.isnan(value)
        ]
        if lacking:
            measures[listing(dict.fromkeys(lacking), ALL_NAMES)].append(without_unit(measure))
    return [
        f"Left out of {enumerated(own)}, having no reliable value: subject {subjects}."
        for subjects, own in measures.items()
    ]
