"""Removing what an amplifier's own notch or high-pass filter has made of the pulse."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._algorithms.online_filters.average import Average
from .._algorithms.online_filters.forms import HIGHPASS, LEAD, OnlineFilter
from .._algorithms.online_filters.ringing import find_ringing
from .._algorithms.online_filters.search import find_filters
from .._checks import check_pulse_times
from .._containers.datasets import Dataset, open_dataset
from .._docs import fill_doc
from .._steps.outline import Outline
from .._types import Array, Instance
from .base import PreprocessingStep, present_channels

#: In a Raw, an artifact is subtracted for this long after its pulse, in s.
_RAW_REACH = 10.0


@fill_doc
class FilterArtifactRemover(PreprocessingStep):
    """Remove the ringing of an online notch filter, and the slow tail of an online high-pass.

    A filter that ran while recording answers the pulse for hundreds of milliseconds. Its order
    and its width or corner are fitted to the average, and its answer to each trial's own pulse is
    subtracted; see :ref:`the method <filter-artifacts>`, which is this package's own. With no
    such artifact, nothing is changed. Use it first, while the pulse is still in the data.

    Parameters
    ----------
    pulse_times : list of float
        The times of a trial's pulses, such as ``(-0.1, 0)`` for paired pulses.
    picks : str, list, slice or None
        By default the good EEG channels.
    %(step)s

    Attributes
    ----------
    filters_ : list of str
        The filters that were recognised.
    ch_names_ : list of str
        The channels that are cleaned.

    Examples
    --------
    >>> from mne_sound.preprocessing import FilterArtifactRemover
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(20, n_channels=19, artifacts=["pulse"])
    >>> design = {"order": 1, "ftype": "butter"}
    >>> _ = epochs.filter(51, 49, method="iir", iir_params=design, phase="forward")
    >>> FilterArtifactRemover().fit(epochs).filters_
    ['notch filter at 50 Hz, 2 Hz wide']
    """

    _dataclasses = {"_filters": OnlineFilter}

    def __init__(
        self, pulse_times: Sequence[float] = (0.0,), *, picks: Any = None, copy: bool = True
    ) -> None:
        self.pulse_times = pulse_times
        self.picks = picks
        self.copy = copy

    @property
    def filters_(self) -> list[str]:
        """The filters that were recognised."""
        return [str(one) for one in self._filters]

    def linearized(self) -> "FilterArtifactRemover":
        """Return the step itself: a small response changes no filter."""
        return self

    def corrected_faults(self) -> list[str]:
        """Return the filters of which nothing shows any more."""
        exact = [one for one in self._filters if not one.is_rough]
        kinds = {one.kind for one in exact if one.kind == HIGHPASS or not self._rings}
        return [f"online {kind.replace('-', '')}" for kind in sorted(kinds)]

    def summary(self) -> str:
        """Name the filters."""
        return "; ".join(self.filters_)

    def describe(self, before: Outline, after: Outline) -> str:
        """Name the filters, if there are any."""
        if not self._filters:
            return ""
        return (
            f"The response of the amplifier's {' and its '.join(self.filters_)} to the pulse "
            "artifact was calculated for each trial and subtracted"
        )

    def _check_parameters(self) -> None:
        check_pulse_times(self.pulse_times)

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        trials = self._pool(datasets, events, self.picks)
        average = Average(trials.average, trials.times, self.pulse_times, trials.sfreq)
        self.ch_names_ = trials.names
        self._filters, without = find_filters(average, trials.info["highpass"])
        self._rings = bool(self._filters) and find_ringing(without, self._filters) is not None

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        if not self._filters:
            return inst
        dataset = open_dataset(inst)
        rows = present_channels(dataset, self.ch_names_)[1]
        dataset.check_all_finite(rows)
        span = np.array([min(self.pulse_times) - 2 * LEAD, _RAW_REACH]) * dataset.sfreq
        for zero in np.sort(self._zeros(dataset, events)):
            start, stop = np.clip(zero + span, 0, dataset.n_samples).astype(int).tolist()
            times = (np.arange(start, stop) - zero) / dataset.sfreq
            samples = slice(start, stop)
            parts = [(slice(0, 1), samples)] if dataset.continuous else None
            subtract = partial(self._subtract, times, dataset.sfreq)
            dataset.update(subtract, rows, parts or dataset.parts(len(rows), samples))
        return inst

    def _subtract(self, times: Array, sfreq: float, block: Array, trials: slice) -> None:
        for one in self._filters:
            block -= one.removable(block, times, self.pulse_times, sfreq)
