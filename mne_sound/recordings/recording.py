"""From what a file contains to data that a recipe can take."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._checks import counted, warn
from .._containers.datasets import loaded, open_dataset
from .._docs import fill_doc
from .._types import Array, Instance, PathName
from ..head.reference import add_reference, load_with_reference
from ..quality.checks import run_checks
from ..quality.stored import Stored
from ..quality.unprocessed import Unprocessed
from .channels import prepare, settle_reference
from .edf import mend_pauses
from .event_names import as_single_events, events_named, match_events, offer
from .options import ReadingOptions
from .readers import read_recording
from .summary import RecordingSummary
from .timeline import Timeline
from .trials import plan_trials
from .units import apply_scale, find_scale

#: Fewer markers than this mark a start or an end, and no pulses.
_LEAST_TRIGGERS = 3
_AT_REST = re.compile(r"(?<![a-z])rest(ing)?(?![a-z])|task-rest", re.IGNORECASE)
_OF_TMS = re.compile("tms|pulse", re.IGNORECASE)


@fill_doc
@dataclass(frozen=True)
class Trials:
    """The result of :func:`read_trials`.

    Attributes
    ----------
    epochs : mne.Epochs
        The unprocessed trials in volts, named for their conditions. For a file of averages,
        a list of them.
    pulse_times : tuple of float
        When pulses come in a trial, in s, for :func:`~mne_sound.pipelines.make_tms_pipeline`.
    notes : list of str
        The recording summary as lines of text.
    account : RecordingSummary
        Another name for :attr:`summary`.
    reference : str or None
        The channel that is the recording's reference, for the same function.

    Examples
    --------
    %(raw)s
    >>> from mne_sound.recordings import read_trials
    >>> read_trials(raw).pulse_times
    (0.0,)
    """

    epochs: Any
    pulse_times: tuple[float, ...]
    notes: list[str]
    account: RecordingSummary = field(default_factory=RecordingSummary)
    reference: str | None = None

    @property
    def summary(self) -> RecordingSummary:
        """What was found in the file, and which trials are left out."""
        return self.account


class Recording:
    """What a file contains, with its channels set up and its trials found, but not yet loaded.

    It changes ``inst``, and fills ``summary`` as it goes, so that a refusal leaves in it
    all that was found until then.
    """

    def __init__(
        self,
        inst: Instance,
        options: ReadingOptions,
        summary: RecordingSummary,
        whole: bool = False,
    ) -> None:
        self.summary = summary
        self.is_raw = isinstance(inst, mne.io.BaseRaw)
        self.contains_averages = isinstance(inst, list)
        self.pulse_times: tuple[float, ...] = (0.0,)
        self.contains_pulses = False
        #: Whether only markers speak for the pulses.
        self.rests_on_markers = False
        parts = inst if isinstance(inst, list) else [inst]
        summary.content = _describe_content(parts)
        options = replace(options, event=as_single_events(options.event, _event_names(parts)))
        if isinstance(inst, list):
            parts = _chosen_averages(parts, options)
        pauses = mend_pauses(inst) if isinstance(inst, mne.io.BaseRaw) else None
        self._set_up_channels(parts, options)
        #: The number of trials or averages that ``load`` gives, and of samples in each.
        self.shape = len(parts), open_dataset(parts[0]).n_samples
        #: The number of samples in each as the file contains them.
        self.n_stored_samples = self.shape[1]
        #: The ``selection`` of all trials, before any is left out. A trial's number is the
        #: position of its own value in it. None for averages and for a whole recording.
        self.numbering: Array | None = None
        #: The numbers of the trials that ``load`` gives.
        self.numbers: list[int] = []
        self._take: Callable[[], Instance] = lambda: inst
        self._stored = Stored(open_dataset(parts[0]), pauses=pauses)
        self._is_checked = False
        if isinstance(inst, list):
            self._plan_averages(parts, options)
        elif not whole:
            plan = plan_trials(inst, options, summary)
            self.pulse_times, self.contains_pulses = plan.pulse_times, plan.timeline.has_pulses
            self.rests_on_markers = not plan.timeline.shows_pulses
            self._take, self.shape = plan.cut, plan.shape
            self.numbering = np.arange(len(plan.stimuli)) if self.is_raw else _selection_of(inst)
            self.numbers = plan.numbers_of(sorted(plan.names))
            self._stored = replace(plan.stored, pauses=pauses, numbers=self.numbers)

    @property
    def reference(self) -> str | None:
        """The channel that is the recording's reference, and whose zeros are data."""
        return self._reference.name

    def load(self) -> Trials:
        """Return the trials, the averages or the whole recording: in volts, with the reference.

        The first call checks them, and enters the result in the summary.
        """
        with mne.use_log_level("error"):
            data = self._take()
        name, position = self._reference.name, self._reference.position
        is_on_disk = isinstance(data, mne.io.BaseRaw) and not data.preload
        if is_on_disk and name is not None and position is not None:
            data, position = load_with_reference(data, name, position), None
        for one in data if isinstance(data, list) else [data]:
            if self._scale != 1 or position is not None:
                apply_scale(loaded(one, copy=False), self._scale)
            if name is not None and position is not None:
                add_reference(one, name, position)
        if not self._is_checked:
            self._check(data if isinstance(data, list) else [data])
        return Trials(data, self.pulse_times, self.summary.lines(), self.summary, name)

    def load_and_warn(self) -> Trials:
        """Load, and warn of each fault, for a caller that cannot tell which will be corrected."""
        trials = self.load()
        for message in self.summary.uncorrected():
            warn(message)
        return trials

    def _check(self, parts: list[Instance]) -> None:
        checked = run_checks(
            [Unprocessed(open_dataset(one), self.pulse_times, self._stored) for one in parts]
        )
        self.summary.faults, self.summary.passed = checked.faults, checked.passed
        self.summary.not_checked, self._is_checked = checked.not_checked, True

    def _set_up_channels(self, parts: list[Instance], options: ReadingOptions) -> None:
        summary, first = self.summary, parts[0]
        try:
            for one in parts:
                summary.channel_notes = prepare(one, options)
        finally:
            summary.channels = _by_type(first.info)
        self.info = first.info
        self._reference = settle_reference(first, options)
        for one in parts[1:]:
            one.info["bads"] = list(first.info["bads"])
        summary.bad_channels = list(first.info["bads"])
        summary.reference = self._reference.description
        self._scale, summary.unit = find_scale(first, options.unit)

    def _plan_averages(self, averages: list[mne.Evoked], options: ReadingOptions) -> None:
        """Averages keep their time zero, wherever their pulses are."""
        timelines = [Timeline.of(one, (), options.time_zero) for one in averages]
        self.contains_pulses = any(one.has_pulses for one in timelines)
        self.summary.pulses = "none show in the signal"
        if self.contains_pulses:
            times = {
                float(sample - one.stimulation.zeros[0]) / one.sfreq
                for one in timelines
                for marking in one.markings.values()
                for stimulus in marking.stimuli
                for sample in (stimulus.zero + lag for lag in stimulus.lags)
            }
            self.pulse_times = tuple(sorted(times)) or (0.0,)
            self.summary.pulses = f"at {', '.join(f'{1e3 * at:.4g}' for at in self.pulse_times)} ms"
        for number, one in enumerate(averages, start=1):
            is_new = one.comment not in self.summary.conditions
            name = one.comment if is_new else f"{one.comment} ({number})"
            self.summary.conditions[name] = int(one.nave)
        if options.tmin or options.tmax:
            averages = [one.crop(options.tmin, options.tmax) for one in averages]
        self._take = lambda: averages


@fill_doc
def read_trials(source: PathName | Instance, **options: Any) -> Trials:
    """Read a recording, and cut it into labelled trials as ``mne-sound clean`` does.

    See :doc:`/recordings` for the rules. Each :doc:`fault of the recording </faults>` that reading
    has not corrected gives a warning.

    Parameters
    ----------
    source : path-like, Raw or Epochs
        Anything that MNE reads, or its content, which is not changed.
    **options
        ``event``, ``tmin``, ``tmax``, ``time_zero``, ``bads``, ``montage``, ``reference``,
        ``eog``, ``emg``, ``ecg``, ``unit``, ``sham``, ``keep_channels`` and ``drop``, as in
        :class:`~mne_sound.study.Settings`.

    Returns
    -------
    trials : Trials
        The Epochs, and the summary of how they were found.

    Examples
    --------
    %(raw)s
    >>> from mne_sound.pipelines import make_tms_pipeline
    >>> from mne_sound.recordings import read_trials
    >>> trials = read_trials(raw, event="TMS")
    >>> recipe = make_tms_pipeline(pulse_times=trials.pulse_times, reference=trials.reference)
    >>> len(trials.epochs)
    4
    """
    return Recording(_opened(source), ReadingOptions(**options), RecordingSummary()).load_and_warn()


@fill_doc
def describe_recording(source: PathName | Instance, **options: Any) -> RecordingSummary:
    """Say what :func:`read_trials` would make of a recording, as ``mne-sound info`` does.

    Parameters
    ----------
    source : path-like, Raw or Epochs
        Anything that MNE reads, or its content, which is not changed.
    **options
        As in :func:`read_trials`.

    Returns
    -------
    summary : RecordingSummary
        Channels, reference, unit, pulses, triggers, conditions, what is left out, and any faults.

    Examples
    --------
    %(raw)s
    >>> from mne_sound.recordings import describe_recording
    >>> describe_recording(raw).trials
    '4 from -1 to 1 s'
    """
    return Recording(_opened(source), ReadingOptions(**options), RecordingSummary()).load().summary


def _opened(source: PathName | Instance) -> Instance:
    if isinstance(source, str | PathLike):
        return read_recording(Path(source))
    if not isinstance(source, mne.io.BaseRaw | mne.BaseEpochs):
        raise TypeError(f"Expected a path, Raw or Epochs, not {type(source).__name__}.")
    copy = source.copy()
    return copy if isinstance(copy, mne.io.BaseRaw) else copy.drop_bad(verbose="error")


def _selection_of(epochs: mne.BaseEpochs) -> Array:
    """Return the trials' ``selection``, and renew it if it does not tell them apart."""
    if len(np.unique(epochs.selection)) < len(epochs.selection):
        epochs.reset_drop_log_selection()
    return np.array(epochs.selection)


def _chosen_averages(averages: list[mne.Evoked], options: ReadingOptions) -> list[mne.Evoked]:
    if options.sham:
        raise ValueError(
            "--sham needs single trials, which show how much of the sham average is noise, and "
            "this file contains averages. Give a recording or epochs."
        )
    if options.drop:
        raise ValueError("Trials cannot be dropped from a file of averages. Leave out drop.")
    names = match_events(options.event, {one.comment: one.nave for one in averages})
    return [one for one in averages if one.comment in names or not options.event]


def _event_names(parts: list[Instance]) -> list[str]:
    if isinstance(parts[0], mne.Evoked):
        return [one.comment for one in parts]
    annotations = parts[0].annotations
    annotated = set(map(str, annotations.description)) if annotations else ()
    return [*getattr(parts[0], "event_id", ()), *annotated]


def _describe_content(parts: list[Instance]) -> str:
    dataset = open_dataset(parts[0])
    start, stop = dataset.span
    if dataset.continuous:
        return f"a recording of {stop:.1f} s at {dataset.sfreq:g} Hz"
    count = (
        counted(len(parts), "average")
        if isinstance(parts[0], mne.Evoked)
        else counted(dataset.n_trials, "trial")
    )
    return f"{count} from {start:g} to {stop:g} s at {dataset.sfreq:g} Hz"


def _by_type(info: mne.Info) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name, kind in zip(info.ch_names, info.get_channel_types()):
        names.setdefault(kind, []).append(name)
    return names


def why_unstimulated(
    inst: mne.io.BaseRaw | mne.BaseEpochs, options: ReadingOptions, name: str
) -> str | None:
    """Say why a recording counts as one without pulses, or return None if it has some."""
    is_raw = isinstance(inst, mne.io.BaseRaw)
    # Trials that were cleaned before show no pulses either.
    if not is_raw and "task-rest" not in name.lower():
        return None
    timeline = Timeline.of(inst, (), "auto")
    counts = {marker: len(at) for marker, at in timeline.markers.events.items()}
    if timeline.shows_pulses and timeline.stimuli:
        return None
    if options.event:
        if any(events_named(one, list(counts)) for one in options.event):
            return None
        return (
            f"No pulses show in the signal, and --event fits none of its events: {offer(counts)}."
        )
    is_rest = _AT_REST.search(name) and not any(map(_OF_TMS.search, counts))
    if len(timeline.stimuli) >= _LEAST_TRIGGERS and not is_rest:
        return None
    if not counts:
        return "No pulses show in the signal, and there are no events."
    return f"No pulses show in the signal. If one of {offer(counts)} marks them, give --event."
