"""ICA whose components are removed only after a cleaner."""

from typing import Any

from sklearn.base import clone

from ..._citations import METSOMAA_2024, Citation
from ..._containers.datasets import Dataset
from ..._docs import fill_doc
from ..._steps.base import Step
from ..._steps.foreign import as_step
from ..._steps.outline import Outline
from ..._steps.sites import Site
from ..._types import Array, Instance
from ...cleaners import BeamformingCleaner
from .step import ICACleaner, ICAStep


@fill_doc
class DeferredICA(ICAStep):
    """Find components before a cleaner, and remove them after it by beamforming.

    ICA works best before SOUND has smoothed the topographies, and SOUND before ICA has
    mixed the channels' noise (Metsomaa et al. 2024, Case 3).

    Parameters
    ----------
    ica : ICACleaner
        Finds the components.
    cleaner : cleaner
        Runs in between. Its ``combine`` treats stimulation sites and recordings as it would
        directly in a pipeline.
    %(step)s

    Attributes
    ----------
    ica_ : mne.preprocessing.ICA
        The decomposition.
    steps_ : list
        The fitted cleaner and, if ICA found something, the beamformer.
    %(ica_checks)s

    %(references METSOMAA_2024 ROGASCH_2014)s

    Examples
    --------
    >>> from mne_sound import SOUND
    >>> from mne_sound.preprocessing import DeferredICA, ICACleaner
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(20, n_channels=19, artifacts=["blinks"])
    >>> ica = ICACleaner(["ocular"], n_components=3)
    >>> len(DeferredICA(ica, SOUND()).fit(epochs).steps_)
    2
    """

    #: The stimulation sites, while a pipeline fits the step on several.
    _sites: list[Site] | None = None
    exclude_parameter = "ica__exclude"

    def __init__(self, ica: ICACleaner, cleaner: Any, *, copy: bool = True) -> None:
        self.ica = ica
        self.cleaner = cleaner
        self.copy = copy

    @property
    def citations(self) -> tuple[Citation, ...]:  # type: ignore[override]
        """What to cite for the deferral, and for the ICA."""
        return METSOMAA_2024, *self.ica.citations

    def can_refit(self) -> bool:
        """Tell whether its ICA can be fitted again."""
        return self.ica.can_refit()

    def summary(self) -> str:
        """Say what the cleaner and the ICA found."""
        found = [as_step(self.steps_[0]).summary(), *self._by_rule(with_numbers=True)]
        return self._with_doubts("; ".join(filter(None, found)), "; the ICA")

    def describe(self, before: Outline, after: Outline) -> str:
        """Describe the cleaner, then count the components."""
        first = as_step(self.steps_[0])
        inner = first.describe(before, after) or f"{first!r} was applied"
        how = " after that by beamforming (Metsomaa et al. 2024), having been found before it"
        removal = self._removal_in_words() + (how if self.ica_.exclude else "")
        if "user" in self.labels_:
            removal += ". They were chosen by the user"
        if self.ica._uses_iclabel():
            removal += ". They were labelled by ICLabel (Pion-Tonachini et al. 2019)"
        return self._with_doubts(f"{inner}. {removal}", ". The ICA")

    def _without_checks(self) -> "DeferredICA":
        return clone(self).set_params(ica__check_stability=False)

    def _needs_sites(self) -> bool:
        return as_step(self.cleaner)._needs_sites()

    def _fit_sites(self, parts: list[Instance], sites: list[Site], *labels: Any) -> None:
        self._sites = sites
        try:
            super()._fit_sites(parts, sites, *labels)
        finally:
            del self._sites

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        instances = [one.inst for one in datasets]
        found = clone(self.ica).fit(instances)
        self.ica_, self.notes_ = found.ica_, found.notes_
        self.labels_, self._not_searched = found.labels_, found._not_searched
        self.converged_, self.rounding_change_ = found.converged_, found.rounding_change_
        first = clone(self.cleaner).set_params(copy=True)
        if self._sites and isinstance(first, Step):
            first._fit_sites(instances, self._sites)
        else:
            first.fit(instances, events=events)
        self.steps_ = [first]
        if self.ica_.exclude:
            second = BeamformingCleaner(
                getattr(first, "forward", None),
                topographies=self.ica_,
                n_components=len(self.ica_.exclude),
                after=first,
                copy=False,
            )
            self.steps_.append(second.fit(first.transform(instances, events)))
        first.set_params(copy=False)

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        for step in self.steps_:
            inst = step.transform(inst, events)
        return inst
