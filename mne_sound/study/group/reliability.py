"""How well each measure repeats over the sessions of a study."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ..._types import Pair
from ...assessment.measure_table import Measure
from ...report.html import Section, paragraph, table
from ...stats import ccc, icc, smallest_detectable_change
from ...stats.reliability import LEAST_SUBJECTS
from ...stats.samples import usable
from ..outputs.tables import write_table
from .factors import by_key
from .observations import Observation, each_once, pool_of, subject_average

RELIABILITY = "reliability.csv"
#: Each has a value, a lower and an upper bound.
_ESTIMATES = {
    "icc": "ICC(2,1)",
    "icc_consistency": "ICC(3,1)",
    "ccc": "CCC",
    "sdc": "Smallest detectable change",
}
_LABELS = ("condition", "site", "sessions", "measure", "n")


def reliability_rows(
    observations: Sequence[Observation], periods: Mapping[str, Pair]
) -> list[list[Any]]:
    """Return a row for each measure and pair of sessions, and for all sessions together."""

    def other_labels(one: Observation) -> tuple[tuple[str, str], ...]:
        return tuple(item for item in one.labels.items() if item[0] not in ("session", "run"))

    rows = []
    for labels, own in by_key(
        each_once(observations), lambda x: tuple(sorted(other_labels(x)))
    ).items():
        sessions = {
            session: by_key(visits, lambda one: one.person)
            for session, visits in by_key(own, lambda one: one.level("session")).items()
            if session and len({one.person for one in visits}) >= LEAST_SUBJECTS
        }
        if len(sessions) < 2 or (pool := pool_of(own)).obstacle():
            continue
        # On common channels, or another cap would pass for a change.
        measures = {
            session: {
                person: subject_average(runs, pool, with_removed=False).measures(periods)
                for person, runs in people.items()
            }
            for session, people in sessions.items()
        }
        others = dict(labels)
        site, condition = others.pop("site"), others.pop("condition")
        name = ", ".join([condition, *(f"{factor} {level}" for factor, level in others.items())])
        for chosen in dict.fromkeys([tuple(sessions), *combinations(sessions, 2)]):
            start = [name, site, ", ".join(chosen)]
            rows += [[*start, *row] for row in _of_each_measure([measures[one] for one in chosen])]
    return rows


def _of_each_measure(sessions: list[dict[str, dict[str, Measure]]]) -> Iterator[list[Any]]:
    people = [one for one in sessions[0] if all(one in session for session in sessions)]
    for name in dict.fromkeys(name for one in people for name in sessions[0][one]):
        values = np.array(
            [[usable(session[one].get(name)) for session in sessions] for one in people]
        )
        values = values[np.isfinite(values).all(axis=1)]
        if len(values) >= LEAST_SUBJECTS and np.ptp(values):
            concordance = ccc(*values.T) if len(sessions) == 2 else (np.nan,) * 3
            estimates = (
                icc(values),
                icc(values, "3,1"),
                concordance,
                smallest_detectable_change(values),
            )
            yield [name, len(values), *(number for one in estimates for number in one)]


def write_reliability(rows: Sequence[list[Any]], folder: Path, section: Section) -> None:
    """Write the table, and add it to the report."""
    estimates = [name + end for name in _ESTIMATES for end in ("", "_low", "_high")]
    write_table(folder / RELIABILITY, [*_LABELS, *estimates], rows)
    shown: dict[str, list[list[Any]]] = {}
    for condition, site, sessions, measure, n, *numbers in rows:
        cells = [
            None if np.isnan(value) else f"{value:z.2f} ({low:z.2f} to {high:z.2f})"
            for value, low, high in np.reshape(numbers, (-1, 3))
        ]
        shown.setdefault(f"{condition} at {site}: {sessions}", []).append([measure, n, *cells])
    remark = paragraph(
        "With 95 % confidence intervals. These are a retest's only if nothing was meant to change "
        "between the sessions, and an artifact that repeats scores well too."
    )
    for title, own in shown.items():
        section.add_html(title, remark, table(["Measure", "Subjects", *_ESTIMATES.values()], own))
