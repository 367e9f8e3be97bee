"""The result of an assessment."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._algorithms.times import RESPONSE_END, in_windows
from .._checks import counted, listing
from .._citations import Citation
from .._containers.datasets import open_dataset
from .._docs import fill_doc
from .._types import Array, Pair
from ..cleaners._fitting.chain import Chain
from ..diagnostics import Overcorrection, compute_overcorrection
from ..head.stimulation_site import StimulationSite
from ..measures import find_peaks
from ..measures.intervals import power_with_margin
from ..measures.spectral_perturbation import LocalMaps
from ..quality.fault import Fault
from .curves import centred
from .estimate import Band, Difference, Estimate, band_of
from .evidence import Evidence, average_with_noise, outlier_trials
from .findings import EARLY, Finding, about_fault, list_findings, spans_in_words
from .measure_table import oscillation_rows
from .methods_text import Outcome, methods_paragraph
from .recovery import Recovery
from .residuals import find_residuals
from .run import Run
from .uncertainty import MOST_ERROR, reliable_from, reliable_times

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: With no peak to show, these times are mapped, in s.
_USUAL_TIMES = (0.03, 0.1, 0.18)


@dataclass
class Basis:
    """What the assessments of all conditions of one cleaning share."""

    run: Run
    #: The site of each condition, and the periods of the peaks.
    sites: Mapping[str, StimulationSite]
    peaks: Mapping[str, Pair]
    #: None if no injected response could be recovered.
    recovery: Recovery | None
    notes: list[str]
    #: The conditions of which no direct response is expected.
    shams: Collection[str]
    #: The sources that the user gave, if any.
    forward: Any
    #: The faults of the recording that no step has corrected.
    faults: Sequence[Fault] = ()
    #: The forward model as the user gave it, for source estimates.
    mne_forward: Any = None
    #: What is in doubt beside the findings, such as the site.
    warnings: list[str] = field(default_factory=list)
    #: What was done outside the pipeline, as sentences for the methods, and what to cite for it.
    further_methods: list[str] = field(default_factory=list)
    further_references: list[Citation] = field(default_factory=list)

    def site_of(self, condition: str | None) -> StimulationSite:
        """Return the site of a condition; for all together, that of the first real one."""
        real = [name for name in self.sites if name not in self.shams]
        # A step may have given the conditions new names.
        if condition is not None and condition in self.sites:
            return self.sites[condition]
        return self.sites[(real or list(self.sites))[0]]

    @cached_property
    def codes(self) -> dict[str, int]:
        """The event code of each condition that has trials."""
        dataset = open_dataset(self.run.cleaned)
        if isinstance(dataset.inst, mne.Evoked):
            return {dataset.inst.comment: 0}
        return {name: code for name, code in dataset.inst.event_id.items() if code in dataset.codes}

    @cached_property
    def overcorrection(self) -> Overcorrection | None:
        """That of the spatial steps, if there are any and a head for them."""
        if not Chain(self.run.pipeline, may_be_empty=True).steps:
            return None
        try:
            return compute_overcorrection(self.run.pipeline, self.forward)
        except ValueError:
            return None


@fill_doc
class Assessment(Estimate):
    """How far a cleaned TEP can be trusted, from :func:`assess`.

    With several conditions, this is of all trials together, and ``assessment["name"]`` is of one.
    :doc:`/trust` gives the rules.

    Attributes
    ----------
    pipeline : sklearn.pipeline.Pipeline or cleaner
        The fitted clone.
    evoked : mne.Evoked
        The average of the cleaned trials.
    site : StimulationSite
        Where the coil was, as stated or estimated. For several conditions, that of the first.
    local : list of str
        The channels of the region of interest (ROI) at that site.
    recovery_error : array, shape (n_times,)
        For each of ``evoked.times``, the relative error with which injected responses are recovered
        from the whole refitted pipeline: 0 is intact and 1 is lost. NaN if it was not measured.
    reliable : array of bool, shape (n_times,)
        The times that are not interpolated, show no residual artifact, no early response in doubt
        and no fault of the recording, and have a recovery error of 0.5 at most.
    reliable_from : float or None
        The start in s of the first 30 ms after the pulse that are all reliable; None if never.
    findings : list of Finding
        What is still wrong, in any condition. A clean result has none.
    notes : list of str
        What could not be assessed, and why.

    Examples
    --------
    %(assessment)s
    >>> assessment.uncertainty.data.shape == assessment.evoked.data.shape
    True
    >>> 0 < assessment.reliable_from < 0.06
    True
    """

    def __init__(self, basis: Basis, condition: str | None = None) -> None:
        run, self._basis, self._condition = basis.run, basis, condition
        self._code = code = None if condition is None else basis.codes[condition]
        average, noise, n_trials = average_with_noise(run, code)
        evidence = Evidence.of(run, code, average, noise, n_trials)
        if basis.recovery is not None:
            evidence = evidence.with_recovery(basis.recovery, self._counts())
        evoked = self._mean_of_trials()
        rows = open_dataset(run.cleaned).rows(evoked.ch_names)
        residuals, site = find_residuals(evidence), basis.site_of(condition)
        super().__init__(evoked, noise[rows], evidence, residuals, site, basis.peaks)
        self.pipeline, self.notes = run.pipeline, basis.notes
        self.recovery_error: Array = evidence.recovery_error.copy()
        self.reliable = reliable_times(evidence, self._residuals)
        self.reliable &= ~in_windows(
            evoked.times, [one.window for one in basis.faults if one.window]
        )
        of_recording = [about_fault(evidence, one) for one in basis.faults]
        self._by_condition: dict[str, Assessment] = {}
        if condition is None and len(basis.codes) > 1:
            self._by_condition = {name: Assessment(basis, name) for name in basis.codes}
            own = self._by_condition.values()
            of_conditions = [found for one in own for found in one.findings if found.condition]
            self.findings: list[Finding] = [*of_recording, *of_conditions]
            self.reliable &= np.all([one.reliable for one in own], axis=0)
        else:
            is_sham = (condition or next(iter(basis.codes), None)) in basis.shams
            # One is what a file says of an average whose trials nobody has counted.
            is_counted = n_trials > 1 or not isinstance(run.cleaned, mne.Evoked)
            eeg = open_dataset(run.cleaned).rows(evidence.names)
            outliers = outlier_trials(run, code, eeg, evidence.later)
            found = list_findings(
                evidence, self._residuals, outliers, site.roi, is_sham, is_counted
            )
            self.findings = [*of_recording, *(replace(one, condition=condition) for one in found)]
            in_doubt = [one.window for one in found if one.kind == EARLY]
            self.reliable &= ~in_windows(evoked.times, in_doubt)
        self.reliable_from = reliable_from(evidence, self.reliable)
        self._unreliable = (
            ~self.reliable & ~evidence.interpolated & np.isfinite(self.recovery_error)
        )

    @property
    def cleaned(self) -> mne.BaseEpochs:
        """The cleaned trials; those of one condition are a copy."""
        cleaned = self._basis.run.cleaned
        # By code, because a name such as "TMS" would also select "TMS/sham".
        return cleaned if self._code is None else cleaned[cleaned.events[:, 2] == self._code]

    @property
    def conditions(self) -> list[str]:
        """The names of the conditions that this is of."""
        return list(self._basis.codes) if self._condition is None else [self._condition]

    @property
    def overcorrection(self) -> Overcorrection | None:
        """What the fitted spatial steps do to any source; None with no such step or no head."""
        return self._basis.overcorrection

    @property
    def references(self) -> list[Citation]:
        """The papers on the methods of the steps, in their order."""
        steps = self._basis.run.all_steps
        papers = [paper for step in steps for paper in step.citations]
        return list(dict.fromkeys([*papers, *self._basis.further_references]))

    def __getitem__(self, name: str) -> "Assessment":
        if not isinstance(name, str) or name not in self.conditions:
            raise KeyError(
                f"There is no condition {name!r}. Use one of {listing(map(repr, self.conditions))}."
            )
        return self._by_condition.get(name, self)

    def difference(self, first: str, second: str) -> Difference:
        """Return one condition minus another, with the uncertainty of that.

        Parameters
        ----------
        first, second : str
            The names of the conditions.

        Returns
        -------
        difference : Difference
            The first minus the second.
        """
        if self[first] is self[second]:
            raise ValueError(
                f"Both conditions are the trials of {first!r}. Name two different ones."
            )
        return Difference(self[first], self[second])

    def measures(self, picks: Sequence[str] | None = None) -> list[dict[str, Any]]:
        """Return :ref:`the table of measures <measure-rows>`, with 95 % confidence intervals.

        Parameters
        ----------
        picks : list of str or None
            The channels of the local measures; by default ``local``.

        Returns
        -------
        rows : list of dict
            Each has a ``measure``, its ``value`` and ``channels``, ``low`` and ``high``, and
            ``reliable`` as ``"yes"``, ``"no"`` or empty, as ``pandas.DataFrame`` takes them.
            What is absent is NaN.
        """
        tep = self._rows(picks)
        rows = tep.all()
        if (maps := maps_of(self, tep.local)) is not None:
            rows += oscillation_rows(maps, tep.local, tep.timing)
        return [row._asdict() for row in rows]

    def verdict(self) -> str:
        """Say in a sentence from when the TEP can be read."""
        if self._basis.recovery is None:
            return "It is not known from when the TEP can be read: the recovery was not measured."
        if self.reliable_from is None:
            return "No part of the TEP can be read as it is."
        text = f"The TEP can be read {self._reliable_in_words()}"
        if len(self.conditions) == 1 and "no response" in {one.kind for one in self.findings}:
            text += ", but shows no clear response above the noise"
        return f"{text}."

    def describe(self) -> str:
        """Return a paragraph for a paper's methods: the steps as they ran, and what to cite."""
        basis, conditions = self._basis, {name: self[name] for name in self.conditions}
        outcomes = [
            Outcome(name, one._evidence, one._reliable_in_words(), one.findings, one.site)
            for name, one in conditions.items()
        ]
        n_injected = len(basis.recovery.responses) if basis.recovery else 0
        return methods_paragraph(basis.run, outcomes, n_injected, basis.further_methods)

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the TEP with its confidence interval, its topographies and its recovery.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            Interpolated times are grey, and unreliable ones are hatched.
        """
        from ..viz import draw_tep, shown

        return shown(draw_tep, tep_view(self), self._basis.recovery is not None, show=show)

    def _reliable_in_words(self) -> str:
        """Say from when the TEP is reliable, and when after that it is not; empty if never."""
        if self.reliable_from is None:
            return ""
        text = f"from {1e3 * self.reliable_from:z.0f} ms"
        times, lags = self._evidence.times, self._evidence.lags
        later = ~self.reliable & (times > self.reliable_from) & (lags <= RESPONSE_END)
        return f"{text}, though not {spans_in_words(times, later)}" if later.any() else text

    def _counts(self) -> dict[int, int]:
        codes = open_dataset(self._basis.run.cleaned).codes.tolist()
        return {code: codes.count(code) for code in set(codes) if self._code in (None, code)}

    def _mean_of_trials(self) -> mne.Evoked:
        cleaned = self.cleaned
        if isinstance(cleaned, mne.Evoked):
            return cleaned
        evoked = cleaned.average()
        if len(self.conditions) == 1:
            evoked.comment = self.conditions[0]
        return evoked

    def __repr__(self) -> str:
        start = (
            "never" if self.reliable_from is None else f"from {1e3 * self.reliable_from:z.0f} ms"
        )
        reliable = "recovery unknown" if self._basis.recovery is None else f"reliable {start}"
        kinds = listing(dict.fromkeys(one.kind for one in self.findings)) or "none"
        trials = counted(self._evidence.n_trials, "trial")
        return f"<Assessment | {trials}, {reliable}; findings: {kinds}>"


def basis_of(assessment: Assessment) -> Basis:
    """Return the cleaning behind an assessment, for a report, a comparison or a record."""
    return assessment._basis


def evidence_of(assessment: Assessment) -> Evidence:
    """Return the arrays behind an assessment, for the same."""
    return assessment._evidence


def maps_of(assessment: Assessment, local: list[str]) -> LocalMaps | None:
    """Return the ERSP and the coherence of some channels; None for an average with no trials."""
    if isinstance(assessment._basis.run.cleaned, mne.Evoked):
        return None
    return LocalMaps.of(assessment.cleaned, local, assessment._evidence.pulses[0])


@dataclass(frozen=True)
class TepView:
    """All that the figure of a TEP shows."""

    band: Band
    #: The good EEG channels, and their data in the average reference.
    info: mne.Info
    data: Array
    power: Array
    power_margin: Array
    #: The time of each map, by its title.
    peaks: dict[str, float]
    reliable_from: float | None
    recovery_error: Array
    most_error: float


def tep_view(assessment: Assessment) -> TepView:
    """Return the figure's content."""
    evoked, evidence = assessment._average, assessment._evidence
    power, margin = power_with_margin(evoked, assessment._spread, None)
    doubtful = assessment._unreliable | evidence.interpolated
    maps = {}
    for name, peak in find_peaks(evoked, peaks=assessment._peaks).items():
        if peak is not None:
            is_doubtful = doubtful[np.abs(evoked.times - peak.latency).argmin()]
            remark = "\nnot reliable" if is_doubtful else ""
            maps[f"{name}, {1e3 * peak.latency:.0f} ms{remark}"] = peak.latency
    if not maps:
        covered = [at for at in _USUAL_TIMES if evoked.tmin <= at <= evoked.tmax]
        maps = {f"{1e3 * at:.0f} ms (no peak)": at for at in covered}
    return TepView(
        band_of(assessment),
        evidence.info,
        centred(evidence.average),
        power,
        margin,
        maps,
        assessment.reliable_from,
        assessment.recovery_error,
        MOST_ERROR,
    )
