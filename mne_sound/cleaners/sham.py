"""Removal of the sensory response that a sham condition measures."""

from typing import Any

import mne
import numpy as np

from .._algorithms.beamforming import mix_covariances
from .._algorithms.filtering import SpatialFilter
from .._algorithms.linalg import add_to_diagonal, project_covariance
from .._algorithms.sham import sham_cleaning_matrix, sign_patterns
from .._algorithms.space import SignalSpace
from .._checks import check_positive, listing
from .._containers.datasets import Dataset, open_dataset
from .._containers.fit_data import FitData, common_span
from .._containers.scan import Span
from .._containers.sliding import SlidingWindows
from .._containers.windows import parse_window
from .._docs import fill_doc
from .._types import Array, Instance, Verbose, Window
from .base import BaseCleaner


@fill_doc
class ShamCleaner(BaseCleaner):
    """Remove peripheral-evoked potentials with a sliding beamformer.

    This is Case 4 of Metsomaa et al. (2024). In each window, what the sham average
    shows above its own noise is the artifact. Unlike a subtraction, the result does not
    depend on the sham response having the right amplitude.

    Parameters
    ----------
    sham : mne.Epochs or str
        The sham trials, processed like the data, or their event name in the data.
    length : float
        The length of a window, in s.
    step : float
        The time from one window to the next, in s.
    window : pair or None
        The times to clean, in s; by default from the pulse to the end.
    reg : float
        The ridge, as a share of the mean variance.
    %(common)s

    Attributes
    ----------
    times_ : array, shape (n_steps,)
        The centres of the windows, in s.
    n_removed_ : array, shape (n_steps,)
        The number of topographies removed in each window; one near the noise counts in part.
    sham_gmfp_ : array, shape (2, n_steps)
        The RMS of the sham average over the channels, before and after the filter.
    %(fitted)s

    Examples
    --------
    >>> from mne_sound import ShamCleaner, simulation
    >>> epochs, truth = simulation.simulate_tms_epochs(
    ...     20, n_channels=32, artifacts=["sensory"], sham=True
    ... )
    >>> direct = ShamCleaner("sham").fit(epochs).transform(epochs["TMS"])
    """

    _has_head = False
    _saved = ("times_", "n_removed_", "sham_gmfp_")

    def __init__(
        self,
        sham: Any = None,
        *,
        length: float = 0.006,
        step: float = 0.002,
        window: Window = None,
        reg: float = 0.01,
        picks: Any = None,
        reset_bads: bool = True,
        info: mne.Info | None = None,
        tmin: float = 0.0,
        copy: bool = True,
        verbose: Verbose = None,
    ) -> None:
        self.sham = sham
        self.length = length
        self.step = step
        self.window = window
        self.reg = reg
        self._store_common(picks, reset_bads, info, tmin, copy, verbose)

    def _solve(self, data: FitData, space: SignalSpace) -> SpatialFilter:
        last = len(data.datasets) - 1
        windows = self._windows(data.datasets)
        covariances = self._local_covariances(data, windows)
        sham, noise = (space.reduce(data.average(last)), self._noise_averages(data, last))
        overall = project_covariance(space.ignored, data.varying_moment(Span()).matrix)
        operators = np.empty((len(windows.centres), *space.passthrough.shape))
        self.n_removed_, self.sham_gmfp_ = (np.zeros(len(operators)), np.zeros((2, len(operators))))
        for index, (local, (start, stop)) in enumerate(
            zip(covariances, windows.samples(data.datasets[last].times))
        ):
            # One short window holds about one independent sample a trial: too few alone.
            mixed = mix_covariances(
                [(1.0, project_covariance(space.ignored, local)), (3.0, overall)]
            )
            part = sham[:, start:stop]
            cleaning, self.n_removed_[index] = sham_cleaning_matrix(
                part, space.reduce(noise[..., start:stop]), add_to_diagonal(mixed, self.reg)
            )
            operators[index] = space.passthrough @ cleaning
            self.sham_gmfp_[:, index] = np.sqrt([np.mean(part**2), np.mean((cleaning @ part) ** 2)])
        self.times_ = windows.centres
        strongest = int((self.sham_gmfp_[0] - self.sham_gmfp_[1]).argmax())
        return SpatialFilter.sliding(
            space.passthrough, operators, windows.centres, windows.length / 2, strongest
        )

    def _summary(self) -> str:
        return f"active in {np.count_nonzero(self.n_removed_)} of {len(self.times_)} windows"

    def _noise_averages(self, data: FitData, index: int) -> Array:
        signs = sign_patterns(data.datasets[index].n_trials)
        averages = np.zeros((len(signs), len(data.scale), data.datasets[index].n_samples))
        for trials, block in data.trials(index):
            for average, weights in zip(averages, signs[:, trials]):
                average += np.tensordot(weights, block, axes=1)
        return averages

    def _local_covariances(self, data: FitData, windows: SlidingWindows) -> Array:
        total = np.zeros((len(windows.centres), len(data.scale), len(data.scale)))
        for index, n_trials in enumerate(data.n_trials):
            if n_trials > 1:
                moments = windows.trial_moments(data, index)
                moments -= windows.average_moments(data, index)
                moments *= n_trials
                total += moments
        return total

    def _windows(self, datasets: list[Dataset]) -> SlidingWindows:
        span, sfreq = common_span(datasets), datasets[-1].sfreq
        window = (max(span[0], 0.0), span[1]) if self.window is None else self.window
        return SlidingWindows.across(
            parse_window(window, span, sfreq), self.length, self.step, sfreq
        )

    def _open_for_fit(self, inst: Instance, events: Array | None) -> list[Dataset]:
        """Return the datasets, with the sham trials as the last."""
        datasets = super()._open_for_fit(inst, events)
        if not isinstance(self.sham, str):
            return [*datasets, open_dataset(self.sham)]
        known = {name for one in datasets for name in one.event_id}
        real, sham = [], []
        for one in datasets:
            codes = [
                code for name, code in one.event_id.items() if self.sham in (name, *name.split("/"))
            ]
            is_sham = np.array([code in codes for code in one.codes])
            if is_sham.any():
                sham.append(one.subset(is_sham))
            if not is_sham.all():
                real.append(one.subset(~is_sham))
        if len(sham) != 1:
            raise ValueError(
                f"sham={self.sham!r} must name trials in one set of Epochs, whose events "
                f"are {listing(sorted(known)) or 'unnamed'}. Name one, or pass the sham Epochs."
            )
        return [*real, *sham]

    def _check_parameters(self) -> None:
        if not isinstance(self.sham, str | mne.BaseEpochs):
            raise ValueError(
                f"sham must be Epochs or an event name, not {self.sham!r}. The single "
                "trials show how much of the sham average is noise."
            )
        check_positive("reg", self.reg)

    def _check_data(self, datasets: list[Dataset]) -> None:
        self._windows(datasets)
        if datasets[-1].n_trials < 2:
            raise ValueError(
                "Too few sham trials: at least 2 are needed to tell response from noise."
            )

    def _needs_pulses(self, dataset: Dataset) -> bool:
        return True

    def _trial_span(self, datasets: list[Dataset]) -> Span | None:
        return Span()
