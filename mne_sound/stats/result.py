"""The result of a contrast, as numbers, sentences and figures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._checks import check_option, counted, enumerated, rounded
from .._citations import MARIS_2007, SASSENHAGEN_2019, Citation
from .._docs import fill_doc
from ..assessment.findings import spans_in_words
from .clusters import Cluster, ClusterTest
from .design import Design, without_unit
from .measure_tests import ALPHA, MeasureTest
from .view import ContrastView

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Those of a row, after which come the names of a contrast's site and of what it compares.
COLUMNS = (
    *("test", "n", "effect", "low", "high", "p", "p_corrected", "channels", "start", "stop"),
    *("warning", "method", "statistic", "df", "d", "note"),
)
NOT_COMPARED = "What the cleaning removed is not known, so the artifacts were not compared."


@fill_doc
@dataclass(frozen=True, eq=False, repr=False)
class Contrast:
    """The tests of :func:`contrast`, :func:`interaction` or :func:`compare_conditions`.

    Attributes
    ----------
    name : str
        What is compared.
    difference : mne.Evoked or None
        The mean of the first less that of the second, on the channels that are good in all. A
        subject's unreliable times are left out of it. None for three or more conditions.
    clusters : list of Cluster
        All of them, from the smallest p.
    tests : list of MeasureTest
        The tests of the measures.
    warning : str
        How the conditions differ in their artifacts, trials or bad channels; empty if they do not.
    cautions : list of str
        Who lacks a partner, and whether the subjects are too few to reach significance.
    notes : list of str
        The channels and times that are left out.

    Examples
    --------
    %(study)s
    >>> from mne_sound.stats import contrast
    >>> contrast(post, pre, roi="C3", names=("post", "pre")).table()[0]["contrast"]
    'post − pre'
    """

    name: str
    difference: mne.Evoked | None
    clusters: list[Cluster]
    tests: list[MeasureTest]
    warning: str
    cautions: list[str]
    notes: list[str]
    _design: Design
    _test: ClusterTest | None

    @property
    def subjects(self) -> dict[str, list[str]]:
        """The subjects that were tested in each condition."""
        return {cell.name: list(cell.subjects) for cell in self._design.cells}

    @property
    def compares_removed(self) -> bool:
        """Whether what the cleaning removed was known, and so was compared too."""
        return all(cell.removed is not None for cell in self._design.cells)

    @property
    def references(self) -> list[Citation]:
        """The papers that :meth:`methods` cites."""
        return [MARIS_2007, SASSENHAGEN_2019] if self._test else []

    @property
    def figures(self) -> list[str]:
        """The kinds of figure that :meth:`plot` has for this contrast."""
        cells = self._design.cells
        has = {
            "roi": True,
            "topographies": True,
            "subjects": bool(cells[0].values),
            "ersp": all(x.power is not None and np.isfinite(x.power).any() for x in cells),
        }
        return [kind for kind, is_there in has.items() if is_there]

    def table(self) -> list[dict[str, Any]]:
        """Return the rows of :ref:`contrasts.csv <contrast-table>`, for ``pandas.DataFrame``.

        The clusters are those with p < 0.05, or else the one with the smallest.
        """
        rows = self._cluster_rows()
        for one in self.tests:
            own = one._asdict() | {"test": one.measure, "contrast": one.conditions}
            named = [x for cell in self._design.cells for x in cell.channels[one.measure]]
            rows.append(own | {"channels": " | ".join(dict.fromkeys(named))})
        warning = " ".join(filter(None, [self.warning, *self._about_the_removed()]))
        shared = {"warning": warning, "note": " ".join([*self.cautions, *self.notes])}
        return [
            {key: (row | shared).get(key, np.nan) for key in ("contrast", *COLUMNS)} for row in rows
        ]

    def describe(self) -> str:
        """Return the results in sentences for a paper, with all that limits them."""
        sentences = [
            f"{self.name} ({self._who()}):",
            self._about_the_clusters(),
            self._about_the_measures(),
            self.warning,
            *self._about_the_removed(),
            *self.cautions,
            *self.notes,
        ]
        return " ".join(filter(None, sentences))

    def methods(self) -> str:
        """Return the tests in sentences for a paper's methods."""
        sentences, test = [], self._test
        if test is not None and test.samples:
            how = "a paired t" if self._design.paired else "Student's t"
            drawn = f"{test.n_permutations} random permutations (seed {test.random_state})"
            n_windows = len(test.samples)
            apart = (
                f", with Bonferroni's correction for {n_windows} windows" if n_windows > 1 else ""
            )
            sentences.append(
                "The averages were compared with a two-sided cluster-based permutation test "
                f"(Maris and Oostenveld 2007) over {counted(len(test.rows), 'channel')} "
                f"{_when(test)}{apart}. Clusters were formed of neighbouring channels (by "
                f"triangulation) and times at which {how} had p < {test.threshold:g}, and their "
                f"summed t was compared with {'all permutations' if test.is_exact else drawn}. "
                "Such a test does not establish when or where the conditions differ (Sassenhagen "
                "and Draschkow 2019)."
            )
        if measures := dict.fromkeys(one.measure for one in self.tests if np.isfinite(one.p)):
            how = "Friedman's test and Durbin–Conover tests of the pairs"
            if test is not None:
                how = f"two-sided {'paired' if self._design.paired else 'Welch'} t-tests"
            correction = ", with Holm's correction" if len(measures) > 1 or test is None else ""
            names = enumerated([without_unit(one) for one in measures])
            sentences.append(f"These measures were tested with {how}{correction}: {names}.")
        cells = self._design.cells
        if any(cell.interpolated.any() for cell in cells):
            sentences.append("Interpolated times, and measures that included them, were left out.")
        if any((cell.left_out & ~cell.interpolated).any() for cell in cells):
            sentences.append(
                "A subject's unreliable times, and the measures that included them, were left out "
                "for that subject."
            )
        what = "what the cleaning had removed, and " if self.compares_removed else ""
        sentences.append(
            f"As a check for artifacts, the conditions were also compared in {what}the numbers of "
            "trials and of bad channels."
        )
        return " ".join(sentences)

    def plot(self, kind: str = "all", *, show: bool = True) -> "Figure":
        """Plot a figure at a journal's width, for :func:`~mne_sound.save_figure`.

        Parameters
        ----------
        kind : "all", "roi", "topographies", "subjects" or "ersp"
            The conditions and their difference in the ROI (with none, the GMFP), with 95 %
            confidence intervals and the clusters; the mean over each peak's period on one scale;
            each subject's measures; the ERSP of the ROI; or all of these as panels.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            85 mm wide for the ROI, and else 180 mm.
        """
        from ..viz import draw_contrast, shown

        return shown(draw_contrast, *drawing_arguments(self, kind), show=show)

    def _who(self) -> str:
        counts = [len(cell.subjects) for cell in self._design.cells]
        if self._design.paired:
            return f"{counts[0]} subjects, paired"
        return f"{counts[0]} and {counts[-1]} subjects, independent"

    def _about_the_removed(self) -> list[str]:
        return [] if self.compares_removed else [NOT_COMPARED]

    def _cluster_rows(self) -> list[dict[str, Any]]:
        if self._test is None or self.difference is None:
            return []
        how = "paired" if self._design.paired else "independent"
        start = {"contrast": self.name, "test": "cluster", "n": sum(self._test.sizes)}
        start["method"] = f"{how} permutation"
        shown = [one for one in self.clusters if one.p < ALPHA] or self.clusters[:1]
        rows = [
            start
            | {"effect": 1e6 * float(self.difference.data[one.mask].mean()), "statistic": one.mass}
            | {"p": one.p, "p_corrected": one.p, "channels": " ".join(one.channels)}
            | {"start": 1e3 * one.window[0], "stop": 1e3 * one.window[1]}
            for one in shown
        ]
        p = 1.0 if self._test.is_tested.any() else np.nan
        return rows or [start | {"p": p, "p_corrected": p}]

    def _about_the_clusters(self) -> str:
        if self._test is None or not self._test.is_tested.any():
            return ""
        start = f"The cluster-based permutation test of the times {_when(self._test)}"
        if not self.clusters:
            return f"{start} gave no evidence of a difference (no cluster was formed)."
        p = self.clusters[0].p
        what = "an interaction" if len(self._design.cells) > 2 else "a difference"
        found = "showed" if p < ALPHA else "gave no evidence of"
        return f"{start} {found} {what} (smallest corrected {p_in_words(p)})."

    def _about_the_measures(self) -> str:
        main = [one for one in self.tests if one.method != "Durbin-Conover"]
        found = [one for one in main if one.p_corrected < ALPHA]
        sentences = []
        for test in found:
            pairs = [
                f"{one.conditions}: {_effect_in_words(one)}, {_corrected_p(one)}"
                for one in self.tests
                if one.measure == test.measure and one is not test and one.p_corrected < ALPHA
            ]
            sentences.append(_test_in_words(test) + "".join(f"; {one}" for one in pairs) + ".")
        if others := [x for x in main if np.isfinite(x.p) and x not in found]:
            names = enumerated([without_unit(one.measure) for one in others])
            least = p_in_words(min(one.p_corrected for one in others))
            sentences.append(f"Not significant were: {names} (smallest corrected {least}).")
        if untested := [without_unit(one.measure) for one in main if np.isnan(one.p)]:
            sentences.append(f"There were too few distinct values to test {enumerated(untested)}.")
        return " ".join(sentences)

    def __repr__(self) -> str:
        p = f"; cluster {p_in_words(self.clusters[0].p)}" if self.clusters else ""
        return f"<Contrast | {self.name}, {self._who()}{p}>"


def drawing_arguments(result: Contrast, kind: str) -> tuple[ContrastView, list[str]]:
    """Return what ``viz.draw_contrast`` takes."""
    check_option("kind", kind, ["all", *result.figures])
    clusters = [one for one in result.clusters if one.p < ALPHA]
    labels = {
        one.measure: p_in_words(one.p_corrected)
        for one in result.tests
        if one.conditions == result.name and np.isfinite(one.p)
    }
    if result.clusters:
        labels["cluster"] = p_in_words(result.clusters[0].p)
    view = ContrastView.of(result._design, result.difference, clusters, labels)
    return view, result.figures if kind == "all" else [kind]


def p_in_words(p: float) -> str:
    """Return a p-value as papers give it, and never rounded across 0.05."""
    if p < 0.001:
        return "p < 0.001"
    digits = 2 if p >= 0.1 else 4 if round(p, 3) == ALPHA != p else 3
    return f"p = {p:.{digits}f}"


def _when(test: ClusterTest) -> str:
    """Say which times were tested, in each window."""
    return enumerated([spans_in_words(test.times, one) for one in test.samples])


def _corrected_p(test: MeasureTest) -> str:
    return f"corrected {p_in_words(test.p_corrected)}"


def _effect_in_words(test: MeasureTest) -> str:
    unit = test.measure.removeprefix(without_unit(test.measure)).strip(" ()")
    effect = f"{rounded(test.effect)} {unit}".strip()
    return f"{effect} (95 % CI {rounded(test.low)} to {rounded(test.high)})"


def _test_in_words(test: MeasureTest) -> str:
    start, p = f"{without_unit(test.measure)} differed", _corrected_p(test)
    if test.method == "Friedman":
        statistic = f"χ²({test.df:g}) = {test.statistic:.1f}"
        return f"{start} (n = {test.n}, {statistic}, {p}, W = {test.effect:.2f})"
    statistic = f"t({round(test.df, 1):g}) = {test.statistic:.2f}"
    return f"{start} by {_effect_in_words(test)}, {statistic}, {p}, d = {test.d:.2f}"
