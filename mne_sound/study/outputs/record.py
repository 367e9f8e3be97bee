"""The record of a cleaning: what was found and done, as JSON data."""

from dataclasses import asdict
from itertools import pairwise
from typing import Any

import mne

from ..._checks import ALL_NAMES, listing
from ..._containers.datasets import as_instances
from ..._steps.foreign import as_step
from ..._steps.runner import named_steps
from ...assessment.methods_text import sentence_of
from ...assessment.run import interpolated_by, pulse_times_of
from ...assessment.tep_summary import about_the_periods, dimensions_removed
from ...cleaners._fitting.chain import Chain
from ...diagnostics.overcorrection import size_in_words
from ...report import provenance
from ..clean.assessment import as_record
from ..clean.cleaning import Cleaning
from ..clean.decisions import components_as_json, in_words
from ..inputs.checksums import code_checksum
from ..settings import Settings
from .verdict import has_recovery


def make_record(cleaning: Cleaning, warned: list[str], settings: Settings) -> dict[str, Any]:
    """Return the record of a recording with these settings, of which this was warned."""
    pipeline, cleaned, removal = cleaning.pipeline, cleaning.cleaned, cleaning.sham_removal
    overcorrection, stimulation = cleaning.overcorrection, cleaning.stimulation
    steps = named_steps(pipeline)
    by_steps = interpolated_by((step for _, step in steps), as_instances(cleaned)[0][0])
    gaps = [gap for one in cleaning.recorded for gap in one.gaps(pulse_times_of(pipeline))]
    interpolated = sorted({*by_steps, *gaps})
    warnings = [
        *warned,
        *stimulation.warnings,
        *about_the_periods(settings.peaks, interpolated),
        *cleaning.overruled,
        # An assessment has the faults among its findings.
        *([] if cleaning.assessments else cleaning.account.uncorrected()),
    ]
    record = {
        "account": cleaning.account.as_json(),
        "notes": _notes(cleaning),
        "warnings": warnings,
        "trials_found": cleaning.n_trials_before,
        "trials_kept": len(cleaned) if isinstance(cleaned, mne.BaseEpochs) else None,
        "trials_dropped": cleaning.dropped,
        "dropped_because": {str(one.number): one.reason for one in cleaning.dropped_trials},
        "channels": len(Chain(pipeline).ch_names),
        "bad_channels": cleaning.bad_channels,
        "components": components_as_json(pipeline),
        "by_hand": cleaning.by_hand,
        "sites": {name: asdict(site) for name, site in stimulation.sites.items()},
        "local_channels": [] if stimulation.first is None else stimulation.first.roi,
        "pulse_artifacts": stimulation.artifacts,
        "interpolated": [list(map(float, one)) for one in interpolated],
        "dimensions_removed": dimensions_removed(pipeline),
        "median_overcorrection": {
            name: float(value) for name, value in overcorrection.summary().items()
        },
        "assessment": as_record(cleaning.assessments) if cleaning.assessments else None,
        "sham_removal": removal.as_json() if removal else None,
        "steps": [
            {"name": name, **step.record()}
            for name, step in [*steps, *([("sham", removal.cleaner)] if removal else [])]
        ],
        "methods": _sentences(cleaning),
        "versions": provenance.versions(),
        "code_checksum": code_checksum(),
    }
    # The sentence on the overcorrection, which judges only where the recovery cannot.
    in_a_sentence = (
        size_in_words(overcorrection) if has_recovery(record) else overcorrection.verdict()
    )
    return record | {"verdict": in_a_sentence}


def _sentences(cleaning: Cleaning) -> dict[str, list[str]]:
    """Return what each step did, at each site, for the study's methods."""
    first = cleaning.outlines[0]
    span = first.in_words(first.span)
    sentences = {"data": [f"The data reached {span} around the pulse, at {first.sfreq:g} Hz."]}
    for (name, step), sides in zip(named_steps(cleaning.pipeline), pairwise(cleaning.outlines)):
        fits = as_step(step).sites_.values() or [as_step(step)]
        sentences[name] = [text for fit in fits if (text := sentence_of(name, fit, *sides))]
    if cleaning.sham_removal is not None:
        sentences["sham"] = [cleaning.sham_removal.describe()]
    return {name: own for name, own in sentences.items() if own}


def _notes(cleaning: Cleaning) -> list[str]:
    cleaned, removal = cleaning.cleaned, cleaning.sham_removal
    notes = [*cleaning.notes, *provenance.notes(step for _, step in cleaning.pipeline.steps)]
    if cleaning.dropped:
        notes.append(
            f"Kept {len(cleaned)} of {cleaning.n_trials_before} trials. Dropped, counted from 0: "
            f"{listing(cleaning.dropped, ALL_NAMES)}."
        )
    if cleaning.by_hand:
        notes.append(in_words(cleaning.by_hand))
    if cleaning.emg is not None:
        notes.append(
            f"The EMG is among the cleaned trials at {cleaned.info['sfreq']:g} Hz, and untouched "
            f"at {cleaning.emg.info['sfreq']:g} Hz in a file of its own, for the MEPs."
        )
    if removal is not None and removal.cleaned is None:
        notes.append("Nothing was removed as the sham's response, so no such result is written.")
    elif removal is not None:
        notes.append(
            f"The response of {removal.n_sham_trials} sham trials is removed from a "
            f"copy of the results: {removal.share:.0%} of the average from 60 to 300 ms, and "
            f"{removal.early_share:.0%} before. The assessment and the overcorrection are of "
            "the cleaning without this step."
        )
    notes += removal.cleaner.notes_ if removal else []
    return [*notes, *cleaning.stimulation.lines()]
