"""The contrasts of a study: running them, and writing their table and figures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne

from ..._checks import listing, warn
from ..._types import PathName, Window
from ...report.html import Section, callout, paragraph, table
from ...report.paper import save_figure
from ...report.pictures import without_glyph_warnings
from ...stats import Contrast
from ...stats.design import Design, TooFewSubjectsError, measures_meant
from ...stats.inference import several_conditions, two_sides
from ...stats.result import COLUMNS, drawing_arguments
from ..inputs.destination import free_stem
from ..outputs.tables import write_table
from .factors import Comparison, by_key, plan_comparisons
from .observations import Observation, observations_of, pool_of, subject_average
from .response import open_group

CONTRASTS, FIGURES = "contrasts.csv", "figures"
#: Stricter than the usual 0.05, at which the slow noise of the EEG forms large clusters.
THRESHOLD = 0.01
#: The longest ending of a figure's name.
FIGURE_ENDING = "_topographies.pdf"
_IN_THE_REPORT = ("contrast", "test", "n", "effect", "low", "high", "p", "p_corrected", "d")


@dataclass(frozen=True)
class Request:
    """The contrasts that are asked for, each as a factor and its levels, and how to test them."""

    contrasts: Sequence[Sequence[str]] = ()
    by: str | Sequence[str] | None = None
    measures: Sequence[str] | None = None
    window: Window = None
    threshold: float = THRESHOLD

    def __post_init__(self) -> None:
        if not self.contrasts and (self.by or self.measures or self.window):
            raise ValueError("--by, --measure and --window belong to a contrast. Add --contrast.")

    def plan(self, observations: Sequence[Observation]) -> list[Comparison]:
        """Return what is compared at each site."""
        requests = dict.fromkeys(
            one if isinstance(one, str) else tuple(one) for one in self.contrasts
        )
        return [one for own in requests for one in plan_comparisons(observations, own, self.by)]


@dataclass(frozen=True)
class Tested:
    """A contrast at one site."""

    comparison: Comparison
    result: Contrast

    @property
    def title(self) -> str:
        """What is compared, and where."""
        return f"{self.comparison.label(self.result.name)} at {self.comparison.site}"

    @property
    def place(self) -> str:
        """The site and the levels of the other factors."""
        return ", ".join([f"At {self.comparison.site}", *self.comparison.within])

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield its rows of the table."""
        for row in self.result.table():
            start = {"contrast": self.comparison.label(row.pop("contrast"))}
            yield start | {"site": self.comparison.site} | row


def run_contrasts(
    planned: Sequence[Comparison], request: Request
) -> tuple[list[Tested], list[str]]:
    """Return the contrasts, and a warning for each that cannot be tested at all."""
    known = [
        dict.fromkeys(row.measure for x in one.observations for row in x.measured.rows)
        for one in planned
    ]
    asked = None
    if request.measures is not None:
        asked = measures_meant(request.measures, [name for own in known for name in own])
    tested, untested = [], []
    for one, own in zip(planned, known):
        title = f"{one.label(listing(one.cells))} at {one.site}"
        # Single pulses have no paired-pulse ratio, nor has a sham's removal any MEP.
        measures = None if asked is None else [name for name in asked if name in own]
        if asked and not measures:
            continue
        try:
            tested.append(Tested(one, _run(one, measures, request)))
        except TooFewSubjectsError as error:
            untested.append(f"{title}: {error}")
    if untested and not tested:
        raise ValueError(" ".join(untested))
    return tested, untested


def _run(comparison: Comparison, measures: list[str] | None, request: Request) -> Contrast:
    everyone = comparison.observations
    pool, peaks = pool_of(everyone), everyone[0].results.settings.peaks
    if obstacle := pool.obstacle():
        raise ValueError(f"The averages do not match: {obstacle}. Leave out those that differ.")
    conditions = {
        name: {
            person: subject_average(runs, pool)
            for person, runs in by_key(own, lambda one: one.person).items()
        }
        for name, own in comparison.cells.items()
    }
    design = Design.of(conditions, comparison.paired, measures, peaks)
    design = replace(design, bads=pool.left_out)
    if comparison.is_of_several:
        result = several_conditions(design)
    else:
        result = two_sides(design, request.window, request.threshold)
    notes = [*result.notes, *comparison.notes]
    if pool.left_out and "ersp" in result.figures:
        notes.append("The ERSP and the ITC are in each recording's own average reference.")
    return replace(result, cautions=[*result.cautions, *comparison.cautions], notes=notes)


def write_contrasts(tested: Sequence[Tested], folder: Path, report: "mne.Report") -> None:
    """Write the table and the figures, and give each contrast a section of the report."""
    from ... import viz

    rows = [list(row.values()) for one in tested for row in one.rows()]
    write_table(folder / CONTRASTS, ["contrast", "site", *COLUMNS], rows)
    (folder / FIGURES).mkdir()
    for one in tested:
        result, section = one.result, Section(report, one.title)
        stem = free_stem(folder / FIGURES, one.title, FIGURE_ENDING)
        for kind in result.figures:
            with without_glyph_warnings():
                figure = viz.rendered(viz.draw_contrast, *drawing_arguments(result, kind))
                save_figure(figure, folder / FIGURES / f"{stem}_{kind}.pdf")
        cells = [[row[key] for key in _IN_THE_REPORT] for row in one.rows()]
        parts = [paragraph(result.describe()), table(_IN_THE_REPORT, cells)]
        if result.warning:
            parts.insert(0, callout("The artifacts differ", [result.warning], is_good=False))
        section.add_html("Tests", *parts)
        caption = (
            "Bands are pointwise 95 % confidence intervals, and grey times cannot be read. Bars "
            "and dots mark the times and channels of clusters with p < 0.05, which describe a "
            "cluster and do not show when or where the conditions differ. The measures' p are "
            f"corrected. Each panel lies in {FIGURES}/{stem}_*.pdf and .png."
        )
        section.add_drawing("Figures", caption, "draw_contrast", *drawing_arguments(result, "all"))


def warnings_of(tested: Sequence[Tested]) -> list[str]:
    """Return all that the user must know before reporting these."""
    return [
        f"{one.title}: {text}"
        for one in tested
        for text in filter(None, [one.result.warning, *one.result.cautions])
    ]


def contrast_group(
    folder: PathName,
    factor: str,
    *levels: str,
    by: str | Sequence[str] | None = None,
    measures: Sequence[str] | None = None,
    window: Window = None,
    threshold: float = THRESHOLD,
) -> dict[str, Contrast]:
    """Run the contrast of ``mne-sound group --contrast`` on a study's results, and write nothing.

    Parameters
    ----------
    folder : path-like
        The ``out`` of :func:`clean_files`, or the ``--out`` of ``mne-sound clean``.
    factor : str
        A label such as ``"session"``, ``"condition"`` or ``"group"``, or a column of your own.
    *levels : str
        Two of its levels, for the first less the second, or more for Friedman's test.
    by : str, list of str or None
        A second factor, for the contrast at each of its levels and for the interaction. Any of
        its levels after it, as in ``("session", "post", "pre")``, are taken alone, in that order.
    measures : list of str or None
        The :ref:`measures <measure-rows>` to test. By default the early peak-to-peak, and the
        ROI's mean over each peak's period.
    window : pair, list of pairs or None
        The times of the cluster test, in s. Several are tested apart, with Bonferroni's correction.
        By default 15 to 80 and 80 to 300 ms, or both as one if the subjects are too few for two.
    threshold : float
        The two-sided p of one channel and time below which it joins a cluster.

    Returns
    -------
    contrasts : dict of mne_sound.stats.Contrast
        One for each site, by names such as ``"session: post − pre at lM1"``.

    Examples
    --------
    >>> from mne_sound.study import contrast_group
    >>> (result,) = contrast_group("results", "session", "post", "pre").values()  # doctest: +SKIP
    """
    request = Request([(factor, *levels)], by, measures, window, threshold)
    with mne.use_log_level("error"):
        group, settings = open_group(folder)
        planned = request.plan(observations_of(group.out, group.entries, settings))
        tested, untested = run_contrasts(planned, request)
    for text in [*untested, *warnings_of(tested)]:
        warn(text)
    return {one.title: one.result for one in tested}
