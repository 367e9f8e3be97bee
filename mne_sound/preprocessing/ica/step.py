"""Removing the independent components that stated rules choose."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import ClassVar

import mne
import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from ..._algorithms.spatial.operators import SpatialFilter
from ..._checks import ALL_NAMES, check_count, check_option, counted, import_extra, listing
from ..._citations import PION_TONACHINI_2019, ROGASCH_2014, Citation
from ..._containers.channels import (
    check_enough_channels,
    eeg_info,
    mark_average_reference,
    pick_names,
    sub_info,
)
from ..._containers.datasets import Dataset, open_dataset
from ..._containers.output import Job
from ..._docs import fill_doc
from ..._steps.base import Drawing
from ..._steps.outline import Outline
from ..._types import Array, Instance
from ...cleaners._fitting.topographies import ica_topographies
from ..base import PreprocessingStep
from ..blinks.topographies import eog_names
from .decomposing import (
    METHODS,
    UNSTABLE_CHANGE,
    Solver,
    check_fit,
    converged_in_time,
    count_components,
)
from .rules import RULES, Decomposition, in_iclabel_band, inapplicable_rules

#: The ICA is fitted at about this sampling rate, in Hz.
_FITTED_SFREQ = 1000
#: What each rule's components are called, and what it looks for.
_IN_WORDS = {
    "ocular": ("ocular component", "blinks"),
    "muscle": ("muscle component", "muscle artifact"),
    "channel": ("single-electrode component", "electrode noise"),
    "iclabel": ("artifact component", "artifact components"),
    "user": ("chosen component", "components"),
}
_IN_TITLES = {"user": "by hand", "iclabel": "ICLabel"}


class ICAStep(PreprocessingStep):
    """A step that fits an ICA, and says how far its result can be relied on."""

    ica_: mne.preprocessing.ICA
    # What was not measured, as in a pickle of an earlier release.
    converged_: bool | None = None
    rounding_change_: float = np.nan
    #: The components that each rule chose, and the rules that the data did not allow.
    labels_: dict[str, list[int]] = {}
    _not_searched: Sequence[str] = ()
    #: The parameter that names the components to remove, in place of the rules.
    exclude_parameter: ClassVar[str] = "exclude"

    def drawing(self) -> Drawing | None:
        """Draw the topographies of the removed components."""
        from ...viz import draw_topographies

        ica, titles = self.ica_, []
        for index in ica.exclude:
            rules = [_IN_TITLES.get(one, one) for one, own in self.labels_.items() if index in own]
            titles.append(f"Component {index}: {', '.join(rules) or 'removed'}")
        if not titles:
            return None
        removed = ica_topographies(ica, ica.exclude)
        return partial(
            draw_topographies, topographies=removed, info=ica.info, bads=[], titles=titles
        )

    def _by_rule(self, with_numbers: bool) -> list[str]:
        """Say what each rule chose, in words that no count can be mistaken for a number in."""
        texts = []
        for rule, chosen in self.labels_.items():
            kind, sought = _IN_WORDS[rule]
            if chosen:
                numbers = f" removed (no. {listing(chosen, ALL_NAMES)})" if with_numbers else ""
                texts.append(counted(len(chosen), kind) + numbers)
            elif rule in self._not_searched:
                texts.append(f"{sought} not searched")
            else:
                texts.append(f"no {sought} {'chosen' if rule == 'user' else 'found'}")
        return texts

    @property
    def caveats(self) -> tuple[str, ...]:  # type: ignore[override]
        """What an ICA in doubt means for an assessment."""
        if not self._doubts():
            return ()
        return (
            "An ICA that has not converged or is unstable may find other components in each fit, "
            "so the recovery error and the confidence band may change from run to run.",
        )

    def _doubts(self) -> str:
        """Say what is wrong with the ICA, as a sentence's predicate; empty if nothing is."""
        doubts = []
        if self.converged_ is False:
            # MNE's file of an ICA keeps the limit only among these parameters.
            limit = self.ica_.fit_params["max_iter"]
            doubts.append(f"did not converge in {counted(limit, 'iteration')}")
        if self.rounding_change_ >= UNSTABLE_CHANGE:
            doubts.append(
                "is unstable: a change of the data at the level of rounding changed the cleaned "
                f"data by {self.rounding_change_:.0%}"
            )
        return " and ".join(doubts)

    def _with_doubts(self, text: str, lead: str) -> str:
        return f"{text}{lead} {doubts}" if (doubts := self._doubts()) else text

    def _removal_in_words(self) -> str:
        ica = self.ica_
        verb = "was" if len(ica.exclude) == 1 else "were"
        return (
            f"Of {ica.n_components_} independent components ({ica.method}; for ICA of TMS–EEG, see "
            f"Rogasch et al. 2014), {len(ica.exclude)} {verb} removed"
        )


@fill_doc
class ICACleaner(ICAStep):
    """Remove independent components of the EEG by rule, in the average reference.

    Rogasch et al. (2014) describe the use of independent component analysis (ICA) on TMS–EEG.
    The rules are this package's own, except for ICLabel (Pion-Tonachini et al. 2019).

    An ICA that has not converged, or that is unstable, gives a ``ConvergenceWarning`` and a note.
    It is unstable if a fit on data changed at the level of rounding changes the result by 1 %.

    Parameters
    ----------
    rules : list of str
        What to remove. ``"ocular"``: sparse components that reach 4 times the usual channel's
        RMS, and peak on the forehead, oppose at the temples or follow an EOG channel.
        ``"muscle"``: those whose average is 8 times as large from
        4 to 30 ms as overall (Epochs and Evoked only). ``"channel"``: those with over
        70 % of their power in one electrode. ``"iclabel"``: those that ICLabel takes
        for artifacts with over 80 % probability (needs the ``ica`` extra). ICLabel was
        trained on extended Infomax of data from 1 to 100 Hz, so with this rule the ICA is
        fitted on a copy in that band, and ``"fastica"`` gives way to ``"infomax"``.
    exclude : list of int or None
        The components to remove, in place of the rules.
    n_components : int or None
        The most components. There are never more than the data's rank, or than the root
        of a tenth of the samples.
    method : "fastica", "infomax" or "picard"
        MNE's method; the last two are extended Infomax. Picard needs the ``ica`` extra.
    max_iter : int
        The most iterations. Components that are nearly Gaussian, as those of the ongoing EEG
        are, have no best rotation. With many of them, FastICA may not converge at any limit.
    random_state : int
        The random seed.
    check_stability : bool
        Whether to measure ``rounding_change_``. That takes one more fit, and up to four if the
        fits differ. Without it, the convergence of ``"infomax"`` may be unknown too.
    %(step)s

    Attributes
    ----------
    ica_ : mne.preprocessing.ICA
        The decomposition, with the removed components in ``exclude``.
    labels_ : dict
        The components that each rule chose.
    %(ica_checks)s

    %(references ROGASCH_2014 PION_TONACHINI_2019)s

    Examples
    --------
    >>> from mne_sound.preprocessing import ICACleaner
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(20, n_channels=19, artifacts=["blinks"])
    >>> step = ICACleaner(["ocular"], n_components=3).fit(epochs)
    >>> len(step.ica_.exclude), step.converged_
    (1, True)
    """

    def __init__(
        self,
        rules: Sequence[str] = ("ocular", "muscle", "channel"),
        *,
        exclude: Sequence[int] | None = None,
        n_components: int | None = None,
        method: str = "fastica",
        max_iter: int = 200,
        random_state: int = 0,
        check_stability: bool = True,
        copy: bool = True,
    ) -> None:
        self.rules = rules
        self.exclude = exclude
        self.n_components = n_components
        self.method = method
        self.max_iter = max_iter
        self.random_state = random_state
        self.check_stability = check_stability
        self.copy = copy

    @property
    def citations(self) -> tuple[Citation, ...]:  # type: ignore[override]
        """What to cite, with ICLabel only if that chooses the components."""
        return (ROGASCH_2014, PION_TONACHINI_2019) if self._uses_iclabel() else (ROGASCH_2014,)

    def can_refit(self) -> bool:
        """Tell whether rules choose: in a new decomposition, numbers mean other components."""
        return self.exclude is None

    def summary(self) -> str:
        """Name the components that each rule chose."""
        found = [f"bad channels: {listing(self.bads_)}"] if self.bads_ else []
        found += self._by_rule(with_numbers=True)
        return self._with_doubts("; ".join(found), "; the ICA")

    def describe(self, before: Outline, after: Outline) -> str:
        """Count the components, say what chose them, and admit any doubt."""
        how = ""
        if "user" in self.labels_:
            how = ", as chosen by the user"
        elif self.labels_:
            by = ["ICLabel (Pion-Tonachini et al. 2019)"] if "iclabel" in self.labels_ else []
            if self.labels_.keys() - {"iclabel"}:
                by.append("mne-sound's own rules")
            how = f", as chosen by {' and '.join(by)}: {', '.join(self._by_rule(False))}"
        return self._with_doubts(self._removal_in_words() + how, ". The ICA")

    def get_operator(self, time: float | None = None) -> Array:
        """Return the matrix over ``ch_names_``, which leaves bad channels as they are."""
        good = ~np.isin(self.ch_names_, self.bads_)
        operator = np.eye(len(good))
        operator[np.ix_(good, good)] = self._operator
        return operator

    def _without_checks(self) -> "ICACleaner":
        return clone(self).set_params(check_stability=False)

    def _rules(self) -> list[str]:
        return [self.rules] if isinstance(self.rules, str) else list(self.rules)

    def _uses_iclabel(self) -> bool:
        return "iclabel" in self._rules() and self.exclude is None

    def _check_parameters(self) -> None:
        for rule in self._rules():
            check_option("rules", rule, RULES)
        check_option("method", self.method, METHODS)
        check_count("n_components", self.n_components, least=2, also=[None])
        if self.method == "picard":
            import_extra("picard", "ica", "method='picard'")
        if self._uses_iclabel():
            import_extra("mne_icalabel", "ica", "ICLabel")

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        self.ch_names_ = pick_names(datasets[0].info, None, ["eeg"])
        self.info_ = sub_info(datasets[0].info, self.ch_names_)
        self.bads_ = [
            name for name in self.ch_names_ if any(name in one.info["bads"] for one in datasets)
        ]
        training = _training_data(
            datasets, [name for name in self.ch_names_ if name not in self.bads_]
        )
        method = self.method
        if "iclabel" in self._rules():
            training = in_iclabel_band(training, datasets[0].info)
            method = "infomax" if method == "fastica" else method
        # Each further fit must start where the first did, also with no seed.
        seed = np.random.default_rng() if self.random_state is None else self.random_state
        solver = Solver(method, count_components(training, self.n_components), self.max_iter, seed)
        self.ica_, eog = solver.fit(training), _training_eog(datasets)
        self.labels_, self._operator = self._removal(self.ica_, training, eog)
        self.ica_.exclude = _removed(self.labels_)
        self._not_searched = inapplicable_rules(training, has_eog=eog is not None)
        self.converged_, self.rounding_change_ = converged_in_time(self.ica_), np.nan
        if self.check_stability:
            self.converged_, self.rounding_change_ = check_fit(
                solver, self.ica_, training, lambda ica, data: self._removal(ica, data, eog)[1]
            )
        self._warn_of_doubts()

    def _removal(
        self, ica: mne.preprocessing.ICA, training: Instance, eog: Array | None
    ) -> tuple[dict[str, list[int]], Array]:
        """Return the components that each rule chooses, and the matrix that removes them."""
        patterns = ica_topographies(ica, range(ica.n_components_))
        unmixing = (
            ica.unmixing_matrix_ @ ica.pca_components_[: ica.n_components_] / ica.pre_whitener_.T
        )
        sources = unmixing @ open_dataset(training).read_all(np.arange(len(patterns)))
        labels = self._label(Decomposition(ica, training, patterns, sources, eog))
        removed, average = _removed(labels), np.eye(len(patterns)) - 1 / len(patterns)
        return labels, average - patterns[:, removed] @ unmixing[removed] @ average

    def _warn_of_doubts(self) -> None:
        if not (doubts := self._doubts()):
            return
        ica = self.ica_
        fixes = [] if ica.method == "infomax" else ["use method='infomax', which is more stable"]
        if self.converged_ is False:
            fixes.append("raise max_iter")
        fixes.append("lower n_components, or use more trials")
        purpose = "given" if self.exclude is not None else " and ".join(self._rules())
        text = (
            f"The ICA for {purpose} components ({ica.method}, {ica.n_components_} in all) "
            f"{doubts}. Components that are nearly Gaussian are poorly determined, most of all "
            f"with few trials. You can {', '.join(fixes)}."
        )
        # The warning reaches the terminal, so the note is not logged as well.
        self.notes_.append(text)
        warnings.warn(text, ConvergenceWarning, stacklevel=4)

    def _label(self, decomposition: Decomposition) -> dict[str, list[int]]:
        if self.exclude is None:
            return {
                rule: np.flatnonzero(getattr(decomposition, rule)()).tolist()
                for rule in self._rules()
            }
        n_components = decomposition.ica.n_components_
        unknown = [index for index in self.exclude if index not in range(n_components)]
        if unknown:
            raise ValueError(
                f"The components to exclude contain {listing(unknown)}, but the ICA's are 0 to "
                f"{n_components - 1}."
            )
        return {"user": [int(index) for index in self.exclude]}

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        dataset = open_dataset(inst)
        newly_bad = [name for name in self.ica_.ch_names if name in inst.info["bads"]]
        if newly_bad:
            raise ValueError(
                f"{listing(newly_bad)} were good when ICA was fitted, and would leak into the "
                "others. Fit again."
            )
        rows = dataset.rows(self.ica_.ch_names)
        job = Job(dataset, SpatialFilter(self._operator[None]), rows, rows)
        job.check()
        mark_average_reference(job.run(copy=False), self.ica_.ch_names)
        return inst


def _removed(labels: dict[str, list[int]]) -> list[int]:
    return sorted({index for found in labels.values() for index in found})


def _training_data(datasets: list[Dataset], names: list[str]) -> Instance:
    """Return the good EEG without offsets, in the average reference, at about 1 kHz."""
    check_enough_channels(len(names))
    first = datasets[0]
    if len(datasets) > 1 and any(
        one.continuous or (one.n_samples, one.sfreq) != (first.n_samples, first.sfreq)
        for one in datasets
    ):
        raise ValueError(
            "One ICA for several datasets needs trials of one length and rate. Crop them, or "
            "concatenate the recordings."
        )
    data = _samples(datasets, names)
    data -= data.mean(axis=1, keepdims=True)
    info = eeg_info(sub_info(first.info, names), first.sfreq / _decimation(first))
    if first.continuous:
        return mne.io.RawArray(data[0], info, verbose=False)
    return mne.EpochsArray(data, info, tmin=first.tmin, verbose=False)


def _training_eog(datasets: list[Dataset]) -> Array | None:
    names = eog_names(datasets)
    return _samples(datasets, names) if names else None


def _samples(datasets: list[Dataset], names: list[str]) -> Array:
    """Return (trials, channels, samples) at about 1 kHz, without offsets and bad spans."""
    blocks = []
    for one in datasets:
        rows = one.rows(names)
        # The same blocks for any channels, so that the same samples are taken.
        for trials, samples in one.parts(one.info["nchan"]):
            usable = one.read(rows, trials, samples)[..., one.usable(samples)]
            block = usable[..., :: _decimation(one)]
            one.check_finite(block, rows)
            if block.size:
                blocks.append(block - block.mean(axis=2, keepdims=True))
    return np.concatenate(blocks, axis=2 if datasets[0].continuous else 0)


def _decimation(dataset: Dataset) -> int:
    return max(int(dataset.sfreq // _FITTED_SFREQ), 1)
