"""Measuring the results of one recording, as they are written or when the group reads them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from ..._types import Instance
from ...assessment.measure_table import Measure, MepRun, TepRows, Timing, mep_rows, oscillation_rows
from ...measures import MEPs, measure_meps
from ...measures.peaks import with_usual_peaks
from ...measures.spectral_perturbation import LocalMaps
from ...recordings.stimuli import without_pattern
from ..clean.assessment import conditions_of
from ..clean.sham import without_sham_name
from ..settings import Settings

#: The kinds of result that are measured.
KINDS = ("average", "sham_removed_average", "epochs", "sham_removed_epochs", "uncertainty", "emg")


@dataclass(frozen=True)
class Measured:
    """What was measured in one average and its trials."""

    rows: list[Measure]
    timing: Timing
    #: None for an average that came without trials.
    maps: LocalMaps | None
    meps: MepRun | None
    #: The place in the file of cleaned averages of this one, or of that before the sham's removal.
    index: int


def eeg_averages(data: Mapping[str, Instance]) -> list[mne.Evoked]:
    """Return the cleaned averages, and then those without the sham's response."""
    averages = [*data.get("average", []), *data.get("sham_removed_average", [])]
    return [one for one in averages if "eeg" in one]


def measure_recording(
    data: Mapping[str, Instance],
    record: dict[str, Any],
    rois: Sequence[list[str]],
    settings: Settings,
) -> list[Measured]:
    """Measure each of ``eeg_averages`` in its ROI. The record may be of any version."""
    peaks, meps, found = with_usual_peaks(settings.peaks), _meps(data, record, settings), []
    cleaned = [one.comment for one in data.get("average", [])]
    for index, (average, roi) in enumerate(zip(eeg_averages(data), rois)):
        name, trials, uncertainty = average.comment, data.get("epochs"), None
        if index < len(cleaned):
            timing = _timing(record, index)
            uncertainty = data["uncertainty"][index] if "uncertainty" in data else None
        else:
            # The assessment is of the cleaning without the sham's removal.
            index = list(map(without_sham_name, cleaned)).index(name)
            timing = replace(_timing(record, index), is_assessed=False)
            trials = data.get("sham_removed_epochs")
        tep = TepRows(average, roi, uncertainty, peaks, timing)
        rows, maps, run = tep.all(), None, None
        if trials is not None:
            is_own = trials.events[:, 2] == trials.event_id[name]
            own = trials if is_own.all() else trials[np.flatnonzero(is_own)]
            maps = LocalMaps.of(own, tep.local, timing.first_pulse)
            rows += oscillation_rows(maps, tep.local, timing)
        if meps is not None and name in meps.conditions:
            run = MepRun(meps, name, _test_conditions(name, meps, record))
            rows += mep_rows([run])
        found.append(Measured(rows, timing, maps, run, index))
    return found


def _pulse_times(record: dict[str, Any]) -> list[float]:
    told = [at for step in record["steps"] for at in step["parameters"].get("pulse_times", ())]
    return sorted(set(told)) or [0.0]


def _timing(record: dict[str, Any], index: int) -> Timing:
    timing = Timing(_pulse_times(record)[0], record.get("interpolated", []))
    if not (conditions := conditions_of(record)):
        return timing
    assessed = conditions[index]
    if assessed.get("unreliable") is not None:
        return replace(timing, unreliable=assessed["unreliable"], is_assessed=True)
    if not assessed.get("recovery_error"):
        return timing
    # Earlier versions recorded only from when the TEP can be read.
    start = assessed["reliable_from"]
    return replace(timing, unreliable=[(0.0, np.inf if start is None else start - 1e-5)])


def _meps(data: Mapping[str, Instance], record: dict[str, Any], settings: Settings) -> MEPs | None:
    if "emg" in data:
        # The record's notes say why there are none.
        with suppress(ValueError):
            limit = settings.max_background
            return measure_meps(data["emg"], pulse_times=_pulse_times(record), max_background=limit)
    return None


def _test_conditions(name: str, meps: MEPs, record: dict[str, Any]) -> list[str]:
    """Return the single pulses that paired ones are compared with: of the same event, or all."""
    summary = record.get("account", {})
    counts, shams = summary.get("n_pulses", {}), summary.get("shams", [])
    singles = [one for one, count in counts.items() if count == 1 and one in meps.conditions]
    singles = [one for one in singles if (one in shams) == (name in shams)]
    of_event = [one for one in singles if without_pattern(one) == without_pattern(name)]
    return (of_event or singles) if counts.get(name) == 2 else []
