"""Assessing the recordings of one cleaning, and what their records say of it."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import mne
import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ..._containers.channels import MIN_CHANNELS, good_eeg
from ..._steps.runner import Batch, named_steps
from ..._types import Instance
from ...assessment import Assessment, assessing
from ...assessment.assessing import Context, Injection, assess_cleaned
from ...assessment.estimate import timing_of
from ...assessment.findings import KIND_IN_WORDS
from ...assessment.recovery import Repeat
from ...assessment.result import evidence_of
from ...assessment.run import Watch
from ...assessment.shortcut import count_shortcut_steps


def can_assess(parts: Sequence[Instance]) -> bool:
    """Tell whether all are trials or averages of EEG around a pulse."""
    return all(
        not isinstance(one, mne.io.BaseRaw)
        and len(good_eeg(one.info)) >= MIN_CHANNELS
        and one.tmin <= 0 < one.tmax
        for one in parts
    )


@dataclass(frozen=True)
class Assessor:
    """What must be kept of a cleaning, which uses up its input, to assess it afterwards."""

    unfitted: Pipeline
    #: Returns the unprocessed datasets anew.
    load: Callable[[], list[Instance]]
    watch: Watch

    @classmethod
    def start(
        cls, pipeline: Pipeline, batch: Batch, reload: Callable[[], list[Instance]] | None
    ) -> "Assessor":
        """Summarise the unprocessed datasets, and copy them if they are needed and on no disk."""
        n_shortcut = count_shortcut_steps(named_steps(pipeline), batch)
        load = reload or partial(deepcopy, [] if n_shortcut else deepcopy(batch.parts))
        return cls(clone(pipeline), load, Watch(batch, n_shortcut))

    def assess(self, fitted: Pipeline, batch: Batch, contexts: list[Context]) -> list[Assessment]:
        """Clean all again with injected responses. Each dataset has its context."""
        runs = self.watch.runs(fitted, batch)
        repeat = Repeat.of(self.unfitted, fitted, batch, self.load, self.watch.shortcut)
        return assess_cleaned(runs, contexts, repeat, Injection(assessing.N_PROBES))


def each_condition(assessments: Sequence[Assessment]) -> list[Assessment]:
    """Return the assessment of each condition or average, in the order of the averages."""
    return [whole[name] for whole in assessments for name in whole.conditions]


def as_record(assessments: Sequence[Assessment]) -> dict[str, Any]:
    """Return the answers of one recording as JSON data."""
    conditions: list[dict[str, Any]] = []
    for one in each_condition(assessments):
        name, errors, timing = one.conditions[0], evidence_of(one).mean_recovery, timing_of(one)
        if name in [earlier["condition"] for earlier in conditions]:
            name = f"{name} ({len(conditions) + 1})"
        conditions.append(
            {
                "condition": name,
                "verdict": one.verdict(),
                "reliable_from": one.reliable_from,
                "unreliable": timing.unreliable if timing.is_assessed else None,
                "recovery_error": {
                    key: value for key, value in errors.items() if np.isfinite(value)
                },
                "findings": [found.as_json() | {"condition": name} for found in one.findings],
                "methods": one.describe(),
            }
        )
    return {
        "conditions": conditions,
        "notes": list(dict.fromkeys(note for one in assessments for note in one.notes)),
    }


def conditions_of(record: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the assessment of each condition in a record; none if it was not assessed."""
    return (record.get("assessment") or {}).get("conditions", [])


def answer_lines(record: dict[str, Any]) -> list[str]:
    """Return what a user is told of a recording's assessment; nothing if it has none."""
    assessment = record.get("assessment") or {"conditions": [], "notes": []}
    lines = []
    for one in assessment["conditions"]:
        label = f"'{one['condition']}': " if len(assessment["conditions"]) > 1 else ""
        found = [
            f"Finding: {'' if is_fault(finding) else label}{finding['message']}"
            for finding in one["findings"]
        ]
        lines += [f"{label}{one['verdict']}", *found]
    return [*dict.fromkeys(lines), *assessment["notes"]]


def is_fault(finding: dict[str, Any]) -> bool:
    """Tell whether a finding in a record is of the recording, and so of all conditions."""
    return finding["kind"] not in KIND_IN_WORDS
