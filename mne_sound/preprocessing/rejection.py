"""Marking bad channels, rejecting bad trials, and interpolating the channels."""

from collections.abc import Sequence
from typing import Any, Self

import mne
import numpy as np

from .._algorithms.spatial.space import INTERPOLATION_REG
from .._algorithms.times import MUSCLE_TAIL_END, PULSE_MARGIN
from .._checks import ALL_NAMES, counted, listing, warn
from .._containers.channels import sub_info
from .._containers.datasets import Dataset
from .._containers.screening import bad_channels, bad_trials
from .._containers.trial_numbers import kept_by_hand, numbering_of, trial_numbers
from .._docs import fill_doc
from .._steps.outline import Outline
from .._types import Array, Instance, Window
from ..head.mapping import interpolate_bads, interpolation_matrix
from ..head.model import open_forward
from .base import ENOUGH_TRIALS, PreprocessingStep

#: The pulse and the muscle artifact, which make no channel or trial bad.
_ARTIFACT_WINDOW = (-PULSE_MARGIN, MUSCLE_TAIL_END)


@fill_doc
class BadChannelMarker(PreprocessingStep):
    """Add the channels that :func:`~mne_sound.find_bad_channels` finds to the bads.

    Parameters
    ----------
    bads : list of str or None
        The channels to mark, in place of the search.
    keep : list of str
        Channels that the search must not mark.
    threshold : float
        How many times the median channel's noise makes a channel bad.
    skip : pair, list of pairs or None
        The times from the pulse to leave out, in s.
    %(step)s

    Attributes
    ----------
    bads_ : list of str
        The channels that are marked.

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import BadChannelMarker
    >>> len(BadChannelMarker().fit_transform(epochs).info["bads"])
    2
    """

    def __init__(
        self,
        bads: Sequence[str] | None = None,
        *,
        keep: Sequence[str] = (),
        threshold: float = 5.0,
        skip: Window = _ARTIFACT_WINDOW,
        copy: bool = True,
    ) -> None:
        self.bads = bads
        self.keep = keep
        self.threshold = threshold
        self.skip = skip
        self.copy = copy

    def summary(self) -> str:
        """Name the bad channels."""
        return f"bad channels: {listing(self.bads_)}" if self.bads_ else ""

    def describe(self, before: Outline, after: Outline) -> str:
        """Name the channels that were not bad before."""
        marked = listing(after.bad_until(before), ALL_NAMES)
        if self.bads is not None:
            return f"The user marked {marked} as bad" if marked else ""
        return f"A search for flat and noisy channels marked {marked or 'none'} as bad"

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        if self.bads is not None:
            datasets[0].rows(self.bads)
            self.bads_ = list(self.bads)
            return
        found = []
        for one in datasets:
            skip = None if one.continuous else self.skip
            found += bad_channels(one.inst, self.threshold, None, skip, None)
        datasets[0].rows(self.keep)
        self.bads_ = [name for name in dict.fromkeys(found) if name not in self.keep]

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        inst.info["bads"] += [
            name for name in self.bads_ if name in inst.ch_names and name not in inst.info["bads"]
        ]
        return inst


@fill_doc
class BadEpochDropper(PreprocessingStep):
    """Drop the trials that :func:`~mne_sound.find_bad_epochs` finds in the data given.

    Raw and Evoked pass unchanged, and so do Epochs of fewer than 8 trials, which cannot
    show what is usual. Dropped trials have ``"DDWiener"`` or ``"USER"`` in ``drop_log``.

    Before a decoder, where ``fit`` gets labels, each label needs its trial. The trials that the
    search finds are then named in a warning, and kept.

    Parameters
    ----------
    drop : list of int or None
        The numbers of the trials to drop, in place of the search. They count from 0 among the
        trials that the pipeline was given, whatever an earlier step has dropped.
    threshold : float
        How many times the median trial's noise makes a trial bad.
    skip : pair, list of pairs or None
        The times from the pulse to leave out, in s.
    slow : bool
        Whether to compare the trials' slow activity by itself too. That shows a movement
        which tonic muscle activity would hide.
    %(step)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import BadEpochDropper
    >>> epochs.get_data(copy=False)[3] *= 10
    >>> len(BadEpochDropper().transform(epochs))
    19
    """

    needs_fit = False
    drops_trials = True

    def __init__(
        self,
        drop: Sequence[int] | None = None,
        *,
        threshold: float = 2.5,
        skip: Window = _ARTIFACT_WINDOW,
        slow: bool = False,
        copy: bool = True,
    ) -> None:
        self.drop = drop
        self.threshold = threshold
        self.skip = skip
        self.slow = slow
        self.copy = copy

    def describe(self, before: Outline, after: Outline) -> str:
        """Count the trials, and say why they were dropped."""
        n_dropped = len(before.trials) - len(after.trials)
        why = f"for over {self.threshold:g} times the median noise"
        if self.drop is not None:
            why = "by the user"
        verb = "was" if n_dropped == 1 else "were"
        return f"{counted(n_dropped, 'trial')} {verb} dropped {why}" if n_dropped else ""

    def fit(self, inst: Instance, y: Any = None, *, events: Array | None = None) -> Self:
        """Note whether there are labels ``y``, each of which needs its trial."""
        super().fit(inst, y, events=events)
        self._has_labels = y is not None
        return self

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        if not isinstance(inst, mne.BaseEpochs):
            return inst
        bad, has_labels = self._bad_positions(inst), getattr(self, "_has_labels", False)
        if not bad:
            return inst
        if has_labels:
            outcome = "kept" if self.drop is None else "dropped, though their labels are not"
            warn(
                f"BadEpochDropper was fitted with labels, which must match the trials. The bad "
                f"trials {listing(trial_numbers(inst, numbering_of(inst))[bad])} are {outcome}. "
                "Drop trials and labels beforehand, with find_bad_epochs(), and set "
                "bad_epochs='passthrough'."
            )
        if self.drop is not None:
            return inst.drop(bad, "USER", verbose="error")
        if has_labels:
            return inst
        lost = set(inst.events[:, 2]) - set(np.delete(inst.events[:, 2], bad))
        if names := [repr(name) for name, code in inst.event_id.items() if code in lost]:
            warn(
                f"All trials of {listing(names)} are dropped as bad. If they only have other noisy "
                "channels than the rest, clean them by themselves."
            )
        return inst.drop(bad, "DDWiener", verbose="error")

    def _bad_positions(self, epochs: mne.BaseEpochs) -> list[int]:
        if self.drop is None:
            if len(epochs) < ENOUGH_TRIALS:
                return []
            found = bad_trials(epochs, self.threshold, None, self.skip, None, self.slow)
            is_kept = kept_by_hand(epochs)
            return [position for position in found if not is_kept[position]]
        numbering = numbering_of(epochs)
        n_given = len(epochs if numbering is None else numbering)
        try:
            wanted = np.arange(n_given)[list(self.drop)]
        except (IndexError, TypeError):
            raise ValueError(
                f"drop={self.drop!r} is not valid. Give a list of trial numbers from 0 to "
                f"{n_given - 1}."
            ) from None
        return np.flatnonzero(np.isin(trial_numbers(epochs, numbering), wanted)).tolist()


@fill_doc
class ChannelInterpolator(PreprocessingStep):
    """Interpolate bad channels with :func:`~mne_sound.interpolate_bads`.

    Parameters
    ----------
    %(forward)s
    reg : float
        The assumed sensor noise, as a share of the mean signal variance.
    %(step)s

    Examples
    --------
    %(epochs)s
    >>> from mne_sound.preprocessing import ChannelInterpolator
    >>> epochs.info["bads"] = ["C3"]
    >>> ChannelInterpolator().fit_transform(epochs).info["bads"]
    []
    """

    def __init__(
        self, forward: Any = None, *, reg: float = INTERPOLATION_REG, copy: bool = True
    ) -> None:
        self.forward = forward
        self.reg = reg
        self.copy = copy

    def summary(self) -> str:
        """Name the bad channels."""
        return f"bad channels: {listing(self.bads_)}" if self.bads_ else ""

    def describe(self, before: Outline, after: Outline) -> str:
        """Name the channels that were interpolated."""
        names = listing(before.bad_until(after), ALL_NAMES)
        return f"Bad channels were interpolated with a head model ({names})" if names else ""

    def get_operator(self, time: float | None = None) -> Array:
        """Return the matrix over ``ch_names_`` for the bad channels of the fit."""
        return self._operator.copy()

    def _saved_parameters(self) -> dict[str, Any]:
        # Unlike a cleaner, it needs the head model at each transform, so a path will not do.
        forward = None if self.forward is None else open_forward(self.forward)
        return super()._saved_parameters() | {"forward": forward}

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        self.ch_names_, good, operator = interpolation_matrix(
            datasets[0].info, self.forward, self.reg
        )
        self.info_ = sub_info(datasets[0].info, self.ch_names_)
        self.bads_ = list(self.info_["bads"])
        self._operator = np.zeros((len(good), len(good)))
        self._operator[:, good] = operator

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        return interpolate_bads(inst, self.forward, reg=self.reg, copy=False)
