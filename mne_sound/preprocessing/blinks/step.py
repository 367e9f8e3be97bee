"""Removing blinks with no ICA, so that a handful of trials is enough."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d

from ..._algorithms.artifacts.eyes import EYE_BIN
from ..._algorithms.artifacts.transients import subtract_level
from ..._algorithms.linalg import MEDIAN_DEVIATION
from ..._algorithms.times import MUSCLE_WINDOW, in_windows, to_samples
from ..._algorithms.trends import bin_means
from ..._checks import check_option, check_positive
from ..._containers.channels import pick_names, sub_info
from ..._containers.datasets import Dataset, open_dataset
from ..._docs import fill_doc
from ..._steps.base import Drawing
from ..._steps.outline import Outline
from ..._types import Array, Instance, Pair, Window
from ...cleaners import BeamformingCleaner
from ...head.model import Head, open_forward
from ...head.sphere import frontal_channels
from ..base import PreprocessingStep, muscle_windows, present_channels
from .movements import EyeMovements
from .topographies import EYE_THRESHOLD, LEAST_TRIALS, eog_names, find_eyes, slow_means

#: In a continuous recording, the running mean over this time is drift.
_DRIFT_SECONDS = 2.0
#: A blink lasts at least so many bins.
_SHORTEST_BLINK = 3
#: The covariance of the movements has a ridge already, so the beamformer needs next to none.
_SMALL_RIDGE = 1e-6
_NOT_SEARCHED = (
    "Blinks are not removed: no good electrode is known to be on the forehead, and no EOG "
    "channel takes its place."
)


@fill_doc
class BlinkRemover(PreprocessingStep):
    """Find blinks in the frontal channels, and remove their topography by beamforming.

    With no blink in the data, or no electrode on the forehead, nothing is changed. Bad
    channels stay marked.

    With ``apply="moving"``, the filter acts only while the eyes move, and the trials in
    which they are still supply the response in their direction. That also finds blinks that
    the pulse causes, and saccades; see :ref:`the method <eye-model>`, which is this
    package's own. EOG channels then say when the eyes move, also in a cap that has no
    electrode on the forehead. They are not changed.

    Parameters
    ----------
    %(forward)s
    threshold : float
        How many robust standard deviations a blink must rise above the forehead's EEG.
    apply : "everywhere" or "moving"
        Whether to filter all samples, or only those in which the eyes move.
    %(muscle_window)s
    %(step)s

    Attributes
    ----------
    steps_ : list
        The fitted :class:`~mne_sound.BeamformingCleaner`, if there were blinks.
    kinds_ : list of str
        Which of ``"blinks"`` and ``"saccades"`` were found, in the order of its topographies.
    %(notes)s

    Examples
    --------
    >>> from mne_sound.preprocessing import BlinkRemover
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(20, n_channels=32, artifacts=["blinks"])
    >>> BlinkRemover().fit(epochs).steps_[0].n_components_
    1
    """

    _dataclasses = {"_movements": EyeMovements}

    def __init__(
        self,
        forward: Any = None,
        *,
        threshold: float = EYE_THRESHOLD,
        apply: str = "everywhere",
        muscle_window: Window = None,
        twitch: Window = MUSCLE_WINDOW,
        copy: bool = True,
    ) -> None:
        self.forward = forward
        self.threshold = threshold
        self.apply = apply
        self.muscle_window = muscle_window
        self.twitch = twitch
        self.copy = copy

    def summary(self) -> str:
        """Say whether blinks, saccades or neither were found."""
        if self.kinds_:
            return f"{' and '.join(self.kinds_)} removed"
        return "not searched" if self._was_not_searched() else "no blinks found"

    def describe(self, before: Outline, after: Outline) -> str:
        """Say what was removed, and when."""
        if not self.kinds_:
            return f"Blinks were {'not searched for' if self._was_not_searched() else 'not found'}"
        when = "at all times" if self._movements is None else "while the eyes moved"
        return (
            f"{' and '.join(self.kinds_).capitalize()} were removed with a spatial filter, {when}"
        )

    def drawing(self) -> Drawing | None:
        """Draw the ocular topographies and, if only movements are filtered, when those happen."""
        from ...viz import draw_topographies
        from ...viz.steps import draw_eye_movements

        if not self.steps_:
            return None
        cleaner, titles = self.steps_[0], [kind.capitalize() for kind in self.kinds_]
        info, found = cleaner.info_, self._movements
        if found is None:
            removed, bads = cleaner.topographies_, cleaner.bads_
            return partial(
                draw_topographies, topographies=removed, info=info, bads=bads, titles=titles
            )
        own: dict[str, Any] = {
            "patterns": found.patterns,
            "times": found.times,
            "moving": found.moving,
        }
        return partial(draw_eye_movements, **own, names=found.ch_names, info=info, titles=titles)

    def _was_not_searched(self) -> bool:
        return any(note.startswith("Blinks are not removed") for note in self.notes_)

    def _check_parameters(self) -> None:
        check_positive("threshold", self.threshold)
        check_option("apply", self.apply, ("everywhere", "moving"))

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        self.steps_: list[BeamformingCleaner] = []
        self.kinds_: list[str] = []
        self._movements: EyeMovements | None = None
        if self.apply == "moving":
            self._learn_movements(datasets, events)
        else:
            self._learn_everywhere(datasets)

    def _learn_movements(self, datasets: list[Dataset], events: Array | None) -> None:
        trials = self._pool(datasets, events, None)
        muscle_window = muscle_windows(self, trials.datasets[0])
        if trials.n_trials < LEAST_TRIALS:
            self._note(
                f"With fewer than {LEAST_TRIALS} trials, only clear blinks are found, and their "
                "topography is removed everywhere, with any response in it."
            )
            self._learn_everywhere(datasets)
            return
        if not (len(frontal_channels(trials.info)) or eog_names(trials.datasets)):
            self._note(_NOT_SEARCHED)
            return
        data = trials.centred()
        in_muscle_window = in_windows(trials.times, muscle_window)
        eyes = find_eyes(slow_means(data, trials.sfreq), in_muscle_window, trials, self.threshold)
        if "blinks" not in eyes:
            # A blink that the pulse or a trial's end cuts off shows by its height alone.
            slow = [_slow_activity(one, trials.names, muscle_window) for one in trials.datasets]
            pattern = self._blink_pattern(np.hstack(slow), frontal_channels(trials.info))
            if pattern is not None:
                eyes = {"blinks": pattern / np.abs(pattern).max()} | eyes
        if not eyes:
            return
        self.kinds_, patterns = list(eyes), np.column_stack(list(eyes.values()))
        info = trials.datasets[0].info
        names = pick_names(info, None, ["eeg"])
        good = np.isin(names, trials.names)
        head = Head.match(open_forward(self.forward), sub_info(info, names)).covariance()
        subtract_level(data, trials.sfreq)
        self._movements = EyeMovements.of(
            data, trials, patterns, head[np.ix_(good, good)], muscle_window
        )
        covariance = mne.Covariance(self._movements.covariances[0], trials.names, [], [], 1)
        self._fit_beamformer(
            trials.datasets, names, good, patterns, cov=covariance, reg=_SMALL_RIDGE
        )

    def _fit_beamformer(
        self, datasets: list[Dataset], names: list[str], good: Array, patterns: Array, **more: Any
    ) -> None:
        topographies = np.zeros((len(names), patterns.shape[1]))
        topographies[good] = patterns
        cleaner = BeamformingCleaner(
            self.forward,
            topographies=topographies,
            picks=names,
            reset_bads=False,
            copy=False,
            **more,
        )
        self.steps_.append(cleaner.fit([one.inst for one in datasets]))

    def _learn_everywhere(self, datasets: list[Dataset]) -> None:
        info = datasets[0].info
        names = pick_names(info, None, ["eeg"])
        good = np.array([all(name not in one.info["bads"] for one in datasets) for name in names])
        good_names = np.array(names)[good].tolist()
        frontal = frontal_channels(sub_info(info, good_names))
        if not len(frontal):
            self._note(_NOT_SEARCHED)
            return
        pattern = self._blink_pattern(
            np.hstack([_slow_activity(one, good_names) for one in datasets]), frontal
        )
        if pattern is not None:
            self.kinds_ = ["blinks"]
            self._fit_beamformer(datasets, names, good, pattern[:, None])

    def _blink_pattern(self, slow: Array, frontal: Array) -> Array | None:
        """Return the topography of the large positive waves on the forehead, if there are any."""
        if not len(frontal):
            return None
        vertical = slow[frontal].mean(axis=0)
        centre = np.median(vertical)
        # Blinks are positive, so the lower half shows the spread without them.
        spread = (centre - np.quantile(vertical, 0.25)) / MEDIAN_DEVIATION
        during = vertical - centre > self.threshold * spread
        if during.sum() < _SHORTEST_BLINK or not spread > 0:
            return None
        waves = slow[:, during] - np.median(slow, axis=1, keepdims=True)
        pattern = waves @ (vertical[during] - centre)
        return pattern if np.abs(pattern).argmax() in frontal else None

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        if self._movements is None:
            return self.steps_[0].transform(inst) if self.steps_ else inst
        dataset = open_dataset(inst)
        present, rows = present_channels(dataset, self._movements.ch_names)
        remove = self._movements.remover(self._lags(dataset, events), dataset.sfreq, present)
        dataset.update_trials(remove, rows)
        return inst


def _slow_activity(dataset: Dataset, names: list[str], skipped: Sequence[Pair] = ()) -> Array:
    """Return 20 ms means in the average reference, without offsets and the response."""
    rows, size = dataset.rows(names), to_samples(EYE_BIN, dataset.sfreq)
    parts = [bin_means(dataset.read(rows, *part), size) for part in dataset.parts(len(rows))]
    slow = np.concatenate(parts, axis=2 if dataset.continuous else 0)
    dataset.check_finite(slow, rows)
    if dataset.continuous:
        slow -= uniform_filter1d(slow, round(_DRIFT_SECONDS / EYE_BIN))
    if skipped:
        slow = slow[..., bin_means(in_windows(dataset.times, skipped).astype(float), size) == 0]
    slow -= np.median(slow, axis=2, keepdims=True)
    if len(slow) > 2:
        slow -= np.median(slow, axis=0)
    return np.hstack(list(slow - slow.mean(axis=1, keepdims=True)))
