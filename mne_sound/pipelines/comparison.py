"""Several recipes on the same data, side by side."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
from scipy import stats

from .._checks import listing, one_line, warn
from .._containers.channels import good_eeg
from .._containers.datasets import open_dataset
from .._docs import fill_doc
from .._steps.foreign import call_of
from .._steps.runner import named_steps
from .._types import Array
from ..assessment import Finding
from ..assessment.assessing import N_PROBES, Injection, assess_sharing
from ..assessment.result import basis_of
from ..assessment.shared_steps import SharedSteps
from ..assessment.tep_summary import dimensions_removed, tep_measures
from ..cleaners._fitting.chain import Chain
from ..diagnostics import Overcorrection, compute_overcorrection
from ..head.pulse_artifact import measure_pulse_artifacts
from ..head.stimulation_site import Stimulated, StimulationSite, about_the_side, locate
from ..head.targets import Cap
from ..measures.oscillations import local_maps
from ..report.html import Section, paragraph, table
from ..report.provenance import versions
from ..stats.measure_tests import holm
from .choosing import FOR_CHOOSING, add_choice, add_mean_recovery, measures_for_choosing
from .recipes import RECIPES, make_tms_pipeline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@fill_doc
@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of :func:`compare_pipelines`. Each dict has a list over subjects.

    Attributes
    ----------
    pipelines : dict
        The fitted pipelines, by name.
    evokeds : dict
        The cleaned averages.
    measures : dict
        Dicts of field powers, peaks (NaN if absent), trials and dimensions removed, the median
        overcorrection, and from the assessment: the recovery error, the residual artifact and the
        noise in the ROI, from when the TEP can be read, and the number of findings.
    overcorrection : dict
        :class:`~mne_sound.Overcorrection` results, of the pipelines that have a spatial step.
    time_frequency : dict
        Times, frequencies, power change in dB and inter-trial coherence of ``local``.
    local : list of str
        The channels of the ROI, for the LMFP and the time-frequency maps.
    failures : dict
        Why a pipeline is left out.
    recovery : dict
        The recovery error at each time of the average.
    findings : dict
        Lists of :class:`~mne_sound.Finding`.
    notes : dict
        Lists of what could not be assessed.
    site : StimulationSite
        Where the coil was, as stated or estimated.

    Examples
    --------
    %(epochs)s
    >>> from mne_sound import SOUND, SSPSIR
    >>> from mne_sound.pipelines import compare_pipelines
    >>> compare_pipelines(epochs, {"SOUND": SOUND(), "SSP-SIR": SSPSIR()})
    <Comparison | SOUND, SSP-SIR; n=1>
    """

    pipelines: dict[str, list[Any]]
    evokeds: dict[str, list[mne.Evoked]]
    measures: dict[str, list[dict[str, float]]]
    overcorrection: dict[str, list[Overcorrection]]
    time_frequency: dict[str, list[tuple[Array, Array, Array, Array]]]
    local: list[str]
    failures: dict[str, str]
    recovery: dict[str, list[Array]] = field(default_factory=dict)
    findings: dict[str, list[list[Finding]]] = field(default_factory=dict)
    notes: dict[str, list[list[str]]] = field(default_factory=dict)
    site: StimulationSite | None = None

    def table(self) -> list[dict[str, Any]]:
        """Return a row for each pipeline and subject, as ``pandas.DataFrame`` takes them."""
        return [
            {"pipeline": name, "subject": subject, **row}
            for name, rows in self.measures.items()
            for subject, row in enumerate(rows)
        ]

    def statistics(self) -> list[dict[str, Any]]:
        """Test each measure over subjects: Friedman for all, and Wilcoxon for each pair.

        Subjects with an absent value are left out of that test, and tests need two.
        ``p_holm`` corrects the Wilcoxon tests of one measure for their number.
        """
        rows = []
        for measure in next(iter(self.measures.values()))[0]:
            values = {
                name: np.array([row[measure] for row in own]) for name, own in self.measures.items()
            }
            overall = _test(measure, values) if len(values) > 2 else None
            pairs = [
                row
                for pair in combinations(values, 2)
                if (row := _test(measure, {name: values[name] for name in pair}))
            ]
            for row, p in zip(pairs, holm([row["p"] for row in pairs])):
                row["p_holm"] = p
            rows += [overall, *pairs] if overall else pairs
        return rows

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot each pipeline's grand average, with the global and local field power."""
        from ..viz import draw_responses, shown

        return shown(draw_responses, self._grand_averages(), self.local, show=show)

    def add_to_report(self, report: "mne.Report", *, title: str = "Comparison") -> None:
        """Add the measures, responses, maps, overcorrection and tests to a report."""
        section, names = Section(report, title), list(self.measures)
        n_subjects = len(self.measures[names[0]])
        rows: list[tuple[Any, ...]] = [
            (measure, *(_mean([row[measure] for row in self.measures[name]]) for name in names))
            for measure in self.measures[names[0]][0]
        ]
        legend = "A dash marks a peak that is absent."
        if n_subjects > 1:
            legend = f"Means over {n_subjects} subjects. {legend}"
        notes = [legend, *(f"{name} is left out: {why}" for name, why in self.failures.items())]
        if self.site is not None:
            notes.append(self.site.describe())
        if self.recovery:
            assessed = [row for row in rows if row[0].startswith(FOR_CHOOSING)]
            add_choice(section, assessed, self.findings, self.notes)
            add_mean_recovery(section, self.evokeds, self.recovery)
        others = [row for row in rows if not row[0].startswith(FOR_CHOOSING)]
        section.add_html("Measures", *map(paragraph, notes), table(["Measure", *names], others))
        section.add_drawing(
            "Responses",
            "The average after each pipeline, on one scale.",
            "draw_responses",
            self._grand_averages(),
            self.local,
        )
        section.add_drawing(
            "Time and frequency",
            f"The mean over {listing(self.local)}.",
            "draw_time_frequency",
            {name: _mean_map(maps) for name, maps in self.time_frequency.items()},
        )
        whose = ", for the first subject" if n_subjects > 1 else ""
        caption = f"With every spatial step at full strength{whose}. The triangle is the nose."
        firsts = {name: own[0] for name, own in self.overcorrection.items()}
        if firsts:
            section.add_drawing(
                "Overcorrection", caption, "draw_side_by_side", firsts, "remaining_power"
            )
        tests = self.statistics()
        if tests:
            section.add_html(
                "Tests over subjects",
                table(
                    ["Measure", "Test", "Pipelines", "Subjects", "Statistic", "p", "p (Holm)"],
                    [list(row.values()) for row in tests],
                ),
            )
        steps = [(name, _calls_of(own[0])) for name, own in self.pipelines.items()]
        section.add_html(
            "Steps and versions",
            table(["Pipeline", "Steps"], steps),
            table(["Software", "Version"], versions().items()),
        )

    def _grand_averages(self) -> dict[str, mne.Evoked]:
        return {name: _grand_average(own) for name, own in self.evokeds.items()}

    def __repr__(self) -> str:
        n_subjects = len(next(iter(self.measures.values())))
        return f"<Comparison | {listing(self.measures)}; n={n_subjects}>"


@fill_doc
def compare_pipelines(
    epochs: mne.BaseEpochs | Sequence[mne.BaseEpochs],
    pipelines: Sequence[str] | Mapping[str, Any] = RECIPES,
    *,
    forward: Any = None,
    site: str | None = None,
    picks: Sequence[str] | None = None,
    sites: Any = "auto",
    n_probes: int = N_PROBES,
    n_jobs: int | None = None,
) -> Comparison:
    """Run several pipelines on the same trials, and :func:`~mne_sound.assess` each result.

    A pipeline that cannot work on the data is left out with a warning. First steps that several
    have in common, with the same names and parameters, are fitted once.

    Parameters
    ----------
    epochs : mne.Epochs or list of mne.Epochs
        Unprocessed trials; a list has one for each subject. They are not changed.
    pipelines : list of str or dict
        Names of recipes, or unfitted Pipelines and cleaners by name.
    forward : mne.Forward, path-like, array, LeadField, SphereHead or None
        The head model of the named recipes, and the sources for the overcorrection.
    site : str or None
        :doc:`Where the coil was </sites>`, such as ``"C3"`` or ``"left M1"``. By default it is
        estimated from the pulse artifacts of all subjects.
    picks : list of str or None
        The region of interest (ROI), for the LMFP, the time-frequency maps and the injected
        responses. By default the usual one at the site.
    sites : "auto", dict or None
        The stimulation sites of the named recipes, as in :func:`make_tms_pipeline`.
    n_probes : int
        The number of further fits that measure each recovery; 0 leaves it out.
    n_jobs : int or None
        How many of those run at once.

    Returns
    -------
    comparison : Comparison
        The results, which plot and report themselves.

    Examples
    --------
    %(epochs)s
    >>> from mne_sound import SOUND
    >>> from mne_sound.pipelines import compare_pipelines, make_tms_pipeline
    >>> pipelines = {"default": make_tms_pipeline(), "SOUND alone": SOUND()}
    >>> comparison = compare_pipelines(epochs, pipelines, n_probes=1)
    >>> comparison.table()[0]["Trials removed"]
    0
    """
    subjects = [epochs] if isinstance(epochs, mne.BaseEpochs) else list(epochs)
    if (
        not subjects
        or not all(isinstance(one, mne.BaseEpochs) for one in subjects)
        or not pipelines
    ):
        raise ValueError(
            "Give Epochs, or a list with the Epochs of each subject, and at least one pipeline."
        )
    if not isinstance(pipelines, Mapping):
        pipelines = {
            name: make_tms_pipeline(name, forward=forward, sites=sites, copy=False)
            for name in ([pipelines] if isinstance(pipelines, str) else pipelines)
        }
    injection = Injection(n_probes, forward, n_jobs=n_jobs)
    located = _site_of(subjects, site).with_roi([] if picks is None else list(picks))
    results: dict[str, list[_Result]] = {name: [] for name in pipelines}
    failures = {}
    for subject in subjects:
        shared = SharedSteps(subject, [pipelines[name] for name in results])
        for name in list(results):
            try:
                results[name].append(_run(shared, pipelines[name], injection, located))
            except ValueError as error:
                failures[name] = one_line(error)
                del results[name]
    if not results:
        raise ValueError(
            f"No pipeline could run. {listing(f'{name}: {why}' for name, why in failures.items())}"
        )
    for name, why in failures.items():
        warnings.warn(f"The pipeline {name!r} is left out: {why}", RuntimeWarning, stacklevel=2)

    def each(part: str) -> dict[str, list[Any]]:
        return {name: [getattr(one, part) for one in own] for name, own in results.items()}

    return Comparison(
        pipelines=each("pipeline"),
        evokeds=each("evoked"),
        measures=each("measures"),
        overcorrection={
            name: own for name, own in each("overcorrection").items() if own[0] is not None
        },
        time_frequency=each("maps"),
        local=located.roi,
        failures=failures,
        recovery=each("recovery_error"),
        findings=each("findings"),
        notes=each("notes"),
        site=located,
    )


def _site_of(subjects: list[mne.BaseEpochs], stated: str | None) -> StimulationSite:
    """Return the one site of all subjects."""
    if not (stated is None or isinstance(stated, str) and stated.strip()):
        raise ValueError(f"site={stated!r} is not valid. Give one site, such as 'C3' or 'left M1'.")
    artifacts = [own for one in subjects for own in measure_pulse_artifacts(one).values()]
    # The recipes interpolate bad channels, so one subject's must not move the ROI of all.
    cap = Cap.shared_by([Cap.of(one.info, with_bads=True) for one in subjects])
    known = {"all": Stimulated(stated, artifacts, cap)}
    for text in about_the_side(known):
        warn(text)
    return locate(known)["all"]


class _Result(NamedTuple):
    """What a comparison keeps of one pipeline on one subject. The trials are let go."""

    pipeline: Any
    evoked: mne.Evoked
    measures: dict[str, float]
    overcorrection: Overcorrection | None
    maps: tuple[Array, Array, Array, Array]
    recovery_error: Array
    findings: list[Finding]
    notes: list[str]


def _run(
    shared: SharedSteps, unfitted: Any, injection: Injection, site: StimulationSite
) -> _Result:
    """Clean and measure one subject's trials."""
    usable = [name for name in site.roi if name in good_eeg(shared.epochs.info)]
    picks = usable if usable and site.origin in ("stated", "given") else None
    assessment = assess_sharing(shared, unfitted, injection, picks=picks)
    pipeline, cleaned, evoked = assessment.pipeline, assessment.cleaned, assessment.evoked
    local = site.roi
    overcorrection, n_dimensions, median_error = None, 0, np.nan
    if Chain(pipeline, may_be_empty=True).steps:
        overcorrection = assessment.overcorrection or compute_overcorrection(
            pipeline, injection.forward
        )
        n_dimensions = dimensions_removed(pipeline)
        median_error = float(overcorrection.summary()["relative_error"])
    measures = tep_measures(evoked, local) | {
        "Trials removed": basis_of(assessment).run.recorded.n_trials - len(cleaned),
        "Dimensions removed": n_dimensions,
        "Overcorrection: median relative error": median_error,
    }
    measures |= measures_for_choosing(assessment, local)
    maps = local_maps(cleaned, local)
    return _Result(
        pipeline,
        evoked,
        measures,
        overcorrection,
        maps,
        assessment.recovery_error,
        assessment.findings,
        assessment.notes,
    )


def _calls_of(pipeline: Any) -> str:
    return "; ".join(f"{name}: {call_of(step)}" for name, step in named_steps(pipeline))


def _mean_map(maps: list[tuple[Array, Array, Array, Array]]) -> tuple[Array, ...]:
    """Average over subjects on the first one's grid."""
    times, freqs = maps[0][:2]

    def regrid(own: tuple[Array, ...], part: int) -> Array:
        rows = np.array([np.interp(times, own[0], row) for row in own[part]])
        return np.array([np.interp(freqs, own[1], column) for column in rows.T]).T

    return (
        times,
        freqs,
        *(np.mean([regrid(own, part) for own in maps], axis=0) for part in (2, 3)),
    )


def _grand_average(evokeds: list[mne.Evoked]) -> mne.Evoked:
    """Average the shared channels over the shared times, at the first subject's rate."""
    names = [
        name
        for name in evokeds[0].ch_names
        if all(name in one.ch_names and name not in one.info["bads"] for one in evokeds)
    ]
    mean = (
        evokeds[0]
        .copy()
        .pick(names)
        .crop(max(one.tmin for one in evokeds), min(one.tmax for one in evokeds), verbose="error")
    )
    datasets = [open_dataset(one) for one in evokeds]
    mean.data = np.mean([one.read_at(one.rows(names), mean.times)[0] for one in datasets], axis=0)
    return mean


def _mean(values: list[float]) -> float:
    known = [value for value in values if np.isfinite(value)]
    return float(np.mean(known)) if known else np.nan


def _test(measure: str, values: dict[str, Array]) -> dict[str, Any] | None:
    samples = np.array(list(values.values()), dtype=float)
    samples = samples[:, np.isfinite(samples).all(axis=0)]
    if samples.shape[1] < 2:
        return None
    name, test = (
        ("Wilcoxon", stats.wilcoxon) if len(values) == 2 else ("Friedman", stats.friedmanchisquare)
    )
    with warnings.catch_warnings():
        # With tied counts, an older SciPy approximates the p-value, and warns of few subjects.
        warnings.filterwarnings("ignore", "Sample size too small|Exact p-value calculation")
        # SciPy divides by zero when nothing differs.
        statistic, p = test(*samples)[:2] if np.ptp(samples, axis=0).any() else (0.0, 1.0)
    return {
        "measure": measure,
        "test": name,
        "pipelines": " vs ".join(values),
        "subjects": samples.shape[1],
        "statistic": float(statistic),
        "p": float(p),
        "p_holm": np.nan,
    }
