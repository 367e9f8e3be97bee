"""From a pipeline and unprocessed trials to an assessment."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import Any

import mne
import numpy as np
from sklearn.pipeline import Pipeline

from .._algorithms.times import TIME_SLACK, in_windows
from .._checks import check_count, check_pulse_times, listing, warn
from .._containers.channels import good_eeg
from .._containers.datasets import loaded, open_dataset
from .._docs import fill_doc
from .._steps.base import log_level
from .._steps.refit import fresh_copy
from .._steps.runner import Batch, named_steps
from .._steps.sites import sites_by_condition
from .._types import Instance, Pair
from ..head.model import open_forward
from ..head.pulse_artifact import measure_pulse_artifacts
from ..head.stimulation_site import Stimulated, StimulationSite, about_the_side, check_site, locate
from ..head.targets import Cap
from ..measures.peaks import checked_peaks, with_usual_peaks
from ..quality.checks import after_cleaning
from ..quality.fault import Fault
from .curves import centred
from .evidence import LATER, LEAST_TRIALS, Evidence, average_with_noise
from .injection import InjectedResponse, make_injected_responses
from .recovery import Repeat, measure_recovery
from .result import Assessment, Basis, basis_of
from .run import Run, Stage, trial_names
from .shared_steps import SharedSteps
from .tep_summary import about_the_periods, checked_local, local_channels

#: How often the cleaning is repeated, each time with another injected response.
N_PROBES = 2
#: Such a response is at least so many standard errors, or the cleaning's scatter would hide it.
_INJECTED_OVER_NOISE = 2.0
#: It has the size of the later response, though at most so many times that in a typical channel.
_MOST_FOCAL = 3.0
#: In data with neither a response nor noise, it has this size in volts.
_USUAL_RESPONSE = 2e-6
#: A step that makes the data so many times larger or smaller has changed their unit.
_OTHER_UNIT = 500.0
#: Data that correlate this well with what they were have only been scaled.
_IN_PROPORTION = 0.9999
_WITHOUT_LOSS = (
    "The uncertainty lacks the response that may be lost, and no time counts as reliable."
)
#: Trials should reach this far before the first pulse, in s.
_LEAST_BASELINE = 0.05


@dataclass(frozen=True)
class Injection:
    """How the recovery is measured. The fields are arguments of ``assess``."""

    n_probes: int
    forward: Any = None
    random_state: int = 0
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        check_count("n_probes", self.n_probes, least=0)
        check_count("random_state", self.random_state, least=0)
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise ValueError(
                f"n_jobs={self.n_jobs!r} is not valid. Give a number of jobs, or -1 for all."
            )


@dataclass(frozen=True)
class Context:
    """What is known of one dataset beside its cleaning."""

    #: The site of each condition, and the periods of peaks that the user has set.
    sites: Mapping[str, StimulationSite]
    peaks: Mapping[str, Pair] = field(default_factory=dict)
    #: The names of its sham conditions, and the faults of its recording.
    shams: Collection[str] = ()
    faults: Sequence[Fault] = ()


@fill_doc
def assess(
    pipeline: Any,
    epochs: mne.BaseEpochs,
    *,
    forward: Any = None,
    site: str | Mapping[str, str] | None = None,
    picks: Sequence[str] | None = None,
    peaks: Mapping[str, Pair] | None = None,
    pulse_times: Sequence[float] | None = None,
    n_probes: int = N_PROBES,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Assessment:
    """Clean trials, and measure how far their TEP can be trusted.

    A clone of the pipeline is fitted on the trials, and again with simulated responses injected
    into them. The arguments are not changed. :doc:`/trust` gives the method and its limits.

    Parameters
    ----------
    pipeline : sklearn.pipeline.Pipeline or cleaner
        Any steps that take Epochs and return Epochs, your own included.
    epochs : mne.Epochs
        The unprocessed trials, with the pulse at time zero. An Evoked will do too, and its noise
        is then taken from the time before the pulse.
    forward : mne.Forward, path-like, array, LeadField, SphereHead or None
        The sources of the injected responses and of the overcorrection. By default, those of the
        pipeline's own forward model, or else a sphere.
    site : str, dict or None
        :doc:`Where the coil was </sites>`: an electrode such as ``"C3"``, a target such as
        ``"left M1"``, or one for each event name. By default it is estimated from the pulse
        artifact.
    picks : list of str or None
        The region of interest (ROI); by default the usual one at the site.
    peaks : dict or None
        Periods in s, over the usual ones or beside them, as ``{"N45": (0.04, 0.055)}``.
    pulse_times : list of float or None
        The times of a trial's pulses in s, such as ``(-0.1, 0)`` for paired-pulse TMS. By default
        those that the steps were given, or else one at time zero.
    n_probes : int
        The number of injected responses, each of which costs one more fit. More cover more
        sources, and 0 leaves the recovery out.
    random_state : int
        The seed of the injected responses.
    n_jobs : int or None
        How many of those fits run at once, as in joblib. Each needs a copy of the trials.
    progress : bool
        Whether to show a progress bar. MNE hides it from the log level "warning" up.

    Returns
    -------
    assessment : Assessment
        The cleaned trials, their average with its uncertainty, and the findings.

    Examples
    --------
    >>> from mne_sound import assess
    >>> from mne_sound.pipelines import make_tms_pipeline
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(30, n_channels=32, ongoing=3e-6)
    >>> assess(make_tms_pipeline(), epochs, progress=False).findings
    []
    """
    injection = Injection(n_probes, forward, random_state, n_jobs)
    shared = SharedSteps(epochs)
    return assess_sharing(
        shared,
        pipeline,
        injection,
        site=site,
        picks=picks,
        peaks=peaks,
        pulse_times=pulse_times,
        progress=progress,
    )


def assess_sharing(
    shared: SharedSteps,
    pipeline: Any,
    injection: Injection,
    *,
    site: str | Mapping[str, str] | None = None,
    picks: Sequence[str] | None = None,
    peaks: Mapping[str, Pair] | None = None,
    pulse_times: Sequence[float] | None = None,
    progress: bool = False,
) -> Assessment:
    """Assess a pipeline on the trials of ``shared``, without fitting again what that has fitted."""
    epochs = shared.epochs
    _check_types(pipeline, epochs)
    pulses = () if pulse_times is None else _checked_pulses(pulse_times, epochs)
    if (given_forward := injection.forward) is not None:
        injection = replace(injection, forward=open_forward(given_forward))
    if picks is not None:
        checked_local(picks, epochs.info)
    check_site(site)
    periods = checked_peaks({} if peaks is None else peaks)
    artifacts = measure_pulse_artifacts(epochs)
    stated = sites_by_condition(site, list(artifacts))
    with log_level(None if progress else "warning"):
        bar = mne.utils.ProgressBar(1 + injection.n_probes, mesg="Assessing")
    notes: list[str] = []
    fitted = fresh_copy(pipeline, notes)
    if notes:
        # A step that cannot be cloned can seldom be sent to another process.
        injection = replace(injection, n_jobs=None)
    batch, watch = shared.fit(fitted, will_inject=injection.n_probes > 0)
    bar.update(1)
    (run,) = watch.runs(fitted, batch, pulses)
    cap, shams = Cap.of(run.cleaned.info), _learned_shams(run)
    known = {
        name: Stimulated(stated[name], [artifacts[name]], cap, name in shams) for name in stated
    }
    roi = [] if picks is None else checked_local(picks, run.cleaned.info)
    sites = {name: one.with_roi(roi) for name, one in locate(known).items()}
    (assessment,) = assess_cleaned(
        [run],
        [Context(sites, periods, faults=shared.faults(run.pulse_times))],
        Repeat.of(pipeline, fitted, batch, partial(_copy_of, epochs), watch.shortcut),
        injection,
        advance=lambda n_done: bar.update(1 + n_done),
    )
    basis_of(assessment).mne_forward = given_forward
    for text in [*about_the_side(known), *about_the_periods(periods, run.interpolated)]:
        basis_of(assessment).warnings.append(text)
        warn(text)
    assessment.notes[:0] = [*notes, *_about_plain_pipeline(pipeline, batch, watch.stages[0])]
    for note in assessment.notes:
        mne.utils.logger.warning(note, extra={"is_note": True})
    return assessment


def assess_cleaned(
    runs: Sequence[Run],
    contexts: Sequence[Context],
    repeat: Repeat,
    injection: Injection,
    advance: Callable[[int], None] = lambda n_done: None,
) -> list[Assessment]:
    """Assess datasets that were cleaned together, by cleaning them all again."""
    notes: list[str] = []
    responses = _responses_to_inject(runs, contexts, injection, notes)
    recoveries = measure_recovery(runs, repeat, responses, injection.n_jobs, advance, notes)
    assessments = []
    for run, context, recovery in zip(runs, contexts, recoveries):
        told = [*dict.fromkeys(notes), *([_WITHOUT_LOSS] if recovery is None else [])]
        told += _limits_of(run)
        shams, peaks = {*context.shams, *_learned_shams(run)}, with_usual_peaks(context.peaks)
        after = after_cleaning(context.faults, run.pipeline, open_dataset(run.cleaned).span)
        left = [one for one in after if not one.is_corrected]
        basis = Basis(run, context.sites, peaks, recovery, told, shams, injection.forward, left)
        assessments.append(Assessment(basis))
    return assessments


def _learned_shams(run: Run) -> set[str]:
    codes = run.sham_codes
    return {name for name, code in run.recorded.event_id.items() if code in codes}


def _check_types(pipeline: Any, epochs: Any) -> None:
    for _, step in named_steps(pipeline):
        if isinstance(step, type) or not (hasattr(step, "fit") and hasattr(step, "transform")):
            raise TypeError(
                f"{getattr(step, '__name__', type(step).__name__)} is no step with fit and "
                "transform. Call assess(pipeline, epochs) with a Pipeline of such steps, as from "
                "make_tms_pipeline(), or with one, as SOUND()."
            )
    if not isinstance(epochs, mne.BaseEpochs | mne.Evoked):
        raise TypeError(
            f"Expected Epochs, not {type(epochs).__name__}. Cut a recording with read_trials(), "
            "and join several Epochs with mne.concatenate_epochs() or assess each."
        )


def _checked_pulses(pulse_times: Sequence[float], epochs: Instance) -> list[float]:
    check_pulse_times(pulse_times)
    times = np.asarray(pulse_times)
    if not in_windows(times, [(epochs.tmin, epochs.tmax)]).all():
        raise ValueError(f"pulse_times={pulse_times!r} lies outside the trials. Give seconds.")
    return times.tolist()


def _copy_of(epochs: Instance) -> list[Instance]:
    return [loaded(epochs, copy=True)]


def _about_plain_pipeline(pipeline: Any, batch: Batch, stages: list[Stage]) -> list[str]:
    """Say where the steps did something that they would not do in scikit-learn's own loop."""
    parameters = pipeline.get_params() if isinstance(pipeline, Pipeline) else {}
    if any(name.rpartition("__")[2] == "sites" for name in parameters):
        return []
    differences = []
    if batch.sites:
        sites = listing(repr(site.name) for site in batch.sites)
        differences.append(f"The sites {sites} were fitted separately")
    dropping = [stage for stage in stages if stage.dropped]
    if any(getattr(stage.step, "drop", None) is not None for stage in dropping[1:]):
        differences.append("The numbers in drop= counted the trials that were dropped earlier too")
    return [
        f"{one} here, which these steps would not do by themselves. Put them in a TMSPipeline."
        for one in differences
    ]


def _where_to_inject(run: Run, context: Context) -> list[str]:
    """Return the one ROI that the user has chosen, or else where the response is largest."""
    first, *others = context.sites.values()
    if first.origin in ("stated", "given") and all(one.roi == first.roi for one in others):
        return first.roi
    cleaned = run.cleaned
    return local_channels(cleaned if isinstance(cleaned, mne.Evoked) else cleaned.average())


def _responses_to_inject(
    runs: Sequence[Run], contexts: Sequence[Context], injection: Injection, notes: list[str]
) -> list[list[InjectedResponse]]:
    """Return each dataset's responses; none, and a note, if they cannot be made."""
    forward, count, seed = injection.forward, injection.n_probes, injection.random_state
    if not count:
        notes.append("No response was injected, as asked.")
        return []
    obstacles = [one for one in map(_obstacle, runs) if one]
    if obstacles:
        notes.append(
            f"The recovery cannot be measured: {obstacles[0]}. Do that outside the pipeline."
        )
        return []
    try:
        return [
            make_injected_responses(run, forward, names, _size_to_inject(run), count, seed)
            for run, names in zip(runs, map(_where_to_inject, runs, contexts))
        ]
    except ValueError as error:
        if forward is not None:
            raise
        notes.append(f"No response could be injected. {error}")
        return []


def _obstacle(run: Run) -> str:
    """Say why the output cannot be compared with the input, if it cannot."""
    # One new channel is the reference.
    if len(set(good_eeg(run.cleaned.info)) - set(run.recorded.info.ch_names)) > 1:
        return "a step renames the channels, or maps them to others"
    for stage in run.stages:
        if _changes_unit(stage):
            return f"the step {stage.name!r} changes the unit"
    return ""


def _changes_unit(stage: Stage) -> bool:
    after = stage.after.average
    old, new = stage.before.average.at(after.names, after.times), after.data
    is_known = np.isfinite(old + new)
    old, new = old[is_known], new[is_known]
    old_size, new_size = np.linalg.norm(old), np.linalg.norm(new)
    if old_size > _OTHER_UNIT * new_size > 0:
        # Removing an offset or the pulse shrinks the data as much, but not in proportion.
        return bool(old @ new > _IN_PROPORTION * old_size * new_size)
    return bool(new_size > _OTHER_UNIT * old_size > 0)


def _size_to_inject(run: Run) -> float:
    evidence = Evidence.of(run, None, *average_with_noise(run, None))
    overall = min(centred(evidence.response)[:, evidence.later].std(), _MOST_FOCAL * evidence.size)
    return max(overall, _INJECTED_OVER_NOISE * evidence.typical_noise) or _USUAL_RESPONSE


def _limits_of(run: Run) -> list[str]:
    """Say where the data allow less than usual."""
    dataset, notes = open_dataset(run.cleaned), []
    (start, stop), codes = dataset.span, dataset.codes.tolist()
    if min(map(codes.count, set(codes))) < LEAST_TRIALS:
        notes.append(
            f"With under {LEAST_TRIALS} single trials, the noise is judged from the average "
            "outside the response, and the confidence intervals may be too narrow."
        )
    if run.pulses[0] - start < _LEAST_BASELINE:
        notes.append(
            f"The trials start at {1e3 * start:z.0f} ms, so the baseline is poorly known, and "
            "decays may be missed. Cut them from at least 100 ms before the pulse."
        )
    if stop - run.pulses[1] < LATER[1] - 0.5 / dataset.sfreq:
        notes.append(
            f"The trials end at {1e3 * stop:.0f} ms, so the size of the response is poorly known, "
            f"and blinks and a sensory response may be missed. Cut them to {1e3 * LATER[1]:.0f} ms "
            "after the last pulse."
        )
    others = len(mne.pick_types(dataset.info, meg=True, eeg=True, exclude=()))
    if others > len(good_eeg(dataset.info)):
        notes.append("For MEG and for channels that stay bad, the uncertainty is the noise alone.")
    if abs(run.pulses[1]) > TIME_SLACK:
        notes.append(
            "Peaks and measures count from time zero, which is not "
            f"the last pulse. For its response, call epochs.shift_time({-run.pulses[1]:g}) first, "
            "and count pulse_times from there."
        )
    notes += dict.fromkeys(text for step in run.all_steps for text in step.caveats)
    return notes + _about_the_trials(run)


def _about_the_trials(run: Run) -> list[str]:
    recorded, cleaned = run.recorded, run.cleaned
    if isinstance(cleaned, mne.Evoked) or len(cleaned) == recorded.n_trials:
        return []
    if not np.isin(trial_names(cleaned), recorded.trials).all():
        return [
            "A step drops trials and gives the rest new events, so they cannot be matched from "
            "fit to fit, and the recovery error may be too large. Pass the events on."
        ]
    emptied = set(recorded.averages) - set(cleaned.events[:, 2].tolist())
    names = [repr(name) for name, code in recorded.event_id.items() if code in emptied]
    return [f"No trial of {listing(names)} is left after the cleaning."] if names else []
