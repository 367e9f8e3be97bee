"""Taking the sham's response out of cleaned trials, which stay as they are beside it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from ..._checks import counted, listing
from ..._steps.sites import is_among
from ...cleaners import ShamCleaner
from ...cleaners._fitting.sham_notes import removes_nothing
from ..inputs.entities import Entities
from ..inputs.sessions import closest

PREFIX = "sham__"


@dataclass(frozen=True)
class ShamRemoval:
    """The fitted filter, and one recording's real trials before and after it."""

    cleaner: ShamCleaner
    before: mne.Evoked
    #: None if the filter found nothing to remove.
    cleaned: mne.BaseEpochs | None
    n_sham_trials: int
    #: The shares of this recording's average that went before 60 ms, and from 60 to 300 ms.
    early_share: float
    share: float

    def describe(self) -> str:
        """Say for a methods paragraph what was done to this recording."""
        shams = counted(self.n_sham_trials, "sham trial")
        if self.cleaned is None:
            return (
                f"The response to {shams} was not found in the real trials, and none was removed."
            )
        how = "with a sliding beamformer (Metsomaa et al. 2024)"
        if self.cleaner.method == "matched":
            how = "after matching it in size and latency to them (mne-sound's own method)"
        return (
            f"For a second result, the response to {shams} was removed from the real trials {how}, "
            f"which took {self.share:.0%} of their average from 60 to 300 ms, and "
            f"{self.early_share:.0%} before."
        )

    def as_json(self) -> dict[str, Any]:
        """Return what a paper should report, with None for what was not measured."""
        found = {
            "share_removed": self.share,
            "early_share_removed": self.early_share,
            "scale": float(self.cleaner.scale_),
            "delay": float(self.cleaner.delay_),
        }
        known = {name: None if np.isnan(one) else round(one, 6) for name, one in found.items()}
        return {**known, "notes": list(self.cleaner.notes_)}


def without_sham_name(condition: str) -> str:
    """Return the name of a condition once the sham's response is removed."""
    return f"{condition}, sham removed"


def make_sham_cleaner(overrides: Mapping[str, Any]) -> ShamCleaner:
    """Return the cleaner with the parameters that ``--set sham__NAME=VALUE`` gives."""
    cleaner = ShamCleaner(copy=False)
    given = {
        name.removeprefix(PREFIX): value
        for name, value in overrides.items()
        if name.startswith(PREFIX)
    }
    known = ("method", "length", "step", "window", "reg", "picks")
    for name in given:
        if name not in known:
            raise ValueError(
                f"{PREFIX}{name} is no parameter of the sham's filter. Use one of "
                f"{listing(PREFIX + one for one in known)}."
            )
    return cleaner.set_params(**given)


def remove_sham(
    cleaner: ShamCleaner,
    recordings: list[mne.BaseEpochs],
    shams: list[list[str]],
    labels: list[Entities],
) -> list[ShamRemoval | None]:
    """Fit one filter on all recordings that share their shams, whose conditions are named."""
    masks = [is_among(epochs, names) for epochs, names in zip(recordings, shams)]
    with_sham = {index: labels[index] for index, mask in enumerate(masks) if mask.any()}
    if not with_sham:
        raise ValueError("No sham trial is left after the cleaning. Check them, or omit --sham.")
    served = defaultdict(list)
    for index, mask in enumerate(masks):
        if not mask.all():
            served[tuple(closest(labels[index], with_sham))].append(index)
    removals: list[ShamRemoval | None] = [None] * len(recordings)
    for sources, indices in served.items():
        sham = _joined([recordings[index][masks[index]] for index in sources])
        real = [recordings[index][~masks[index]] for index in indices]
        fitted = clone(cleaner).set_params(sham=sham).fit(real)
        for index, epochs, shares in zip(indices, real, fitted.shares_by_dataset_):
            before, cleaned = epochs.average(), None
            if not removes_nothing(fitted.scale_, fitted.share_removed_):
                cleaned = fitted.transform(epochs)
                cleaned.event_id = {
                    without_sham_name(name): code for name, code in cleaned.event_id.items()
                }
            removals[index] = ShamRemoval(fitted, before, cleaned, len(sham), *shares)
    return removals


def _joined(parts: list[mne.BaseEpochs]) -> mne.BaseEpochs:
    if len(parts) == 1:
        return parts[0]
    start, stop = max(one.tmin for one in parts), min(one.tmax for one in parts)
    names = [name for name in parts[0].ch_names if all(name in one.ch_names for one in parts)]
    parts = [one.crop(start, stop, verbose="error").pick(names) for one in parts]
    data = np.concatenate([one.get_data(copy=False) for one in parts])
    return mne.EpochsArray(data, parts[0].info, tmin=parts[0].tmin, proj=False, verbose="error")
