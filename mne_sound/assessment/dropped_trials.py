"""The trials that a cleaning drops, as they were then, and why each went."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._algorithms.times import MUSCLE_TAIL_END, PULSE_MARGIN, in_windows
from .._containers.channels import good_eeg
from .._containers.datasets import open_dataset
from .._containers.trial_numbers import trial_numbers
from .._steps.runner import Batch
from .._types import Array, Instance

#: What the entries of ``drop_log`` mean.
_REASONS = {"DDWiener": "much noisier than the other trials", "USER": "dropped by hand"}
#: Trials are kept for the figure at about this rate, in Hz.
_RATE = 500.0
#: The pulse and the muscle artifact make no trial bad.
_ARTIFACTS = (-PULSE_MARGIN, MUSCLE_TAIL_END)


@dataclass(frozen=True)
class DroppedTrial:
    """One trial, less the median of all, with the reason and its worst channel."""

    number: int
    reason: str
    times: Array
    data: Array
    worst_row: int
    worst_channel: str


@dataclass(frozen=True)
class _Trials:
    """The trials before a step. Dropping some leaves this array as it is, so it is no copy."""

    data: Array
    times: Array
    step: int
    #: The row of each good EEG channel.
    rows: dict[str, int]
    numbers: list[int]
    selection: list[int]

    @classmethod
    def of(cls, inst: Instance, numbering: Array | None) -> "_Trials | None":
        if not (isinstance(inst, mne.BaseEpochs) and inst.preload and good_eeg(inst.info)):
            return None
        names = good_eeg(inst.info)
        return cls(
            inst.get_data(copy=False),
            inst.times,
            max(round(inst.info["sfreq"] / _RATE), 1),
            dict(zip(names, open_dataset(inst).rows(names))),
            trial_numbers(inst, numbering).tolist(),
            inst.selection.tolist(),
        )


class DroppedTrials:
    """Follows a batch through the steps, and keeps the trials that each dataset loses."""

    def __init__(self, batch: Batch, earlier: "DroppedTrials | None" = None) -> None:
        """With ``earlier``, it goes on from there with a copy of its batch."""
        self.of_part: list[list[DroppedTrial]] = [
            list(earlier.of_part[part]) if earlier else [] for part in range(len(batch.parts))
        ]
        self._before = list(map(_Trials.of, batch.parts, batch.numbering))

    def __call__(self, name: str, step: Any, batch: Batch) -> None:
        """Note the trials that a step has dropped."""
        now = list(map(_Trials.of, batch.parts, batch.numbering))
        for own, before, after, inst in zip(self.of_part, self._before, now, batch.parts):
            if before and after and len(after.numbers) < len(before.numbers):
                own += _dropped(before, set(after.numbers), inst.drop_log, name)
        self._before = now


def _dropped(before: _Trials, kept: set[int], drop_log: Any, step_name: str) -> list[DroppedTrial]:
    names, times = list(before.rows), before.times[:: before.step]
    trials = np.nan_to_num(before.data[..., :: before.step][:, list(before.rows.values())])
    trials -= np.median(trials, axis=0)
    is_judged = ~in_windows(times, [_ARTIFACTS])
    judged = trials[..., is_judged] if is_judged.any() else trials
    levels, sizes = judged.mean(axis=2, keepdims=True), judged.std(axis=2)
    usual = np.median(sizes, axis=0)
    ratios = np.divide(sizes, usual, out=np.zeros(sizes.shape), where=usual > 0)
    dropped = []
    for position, (number, index) in enumerate(zip(before.numbers, before.selection)):
        if number in kept:
            continue
        entries = drop_log[index] if index < len(drop_log) else ()
        why = ", ".join(_REASONS.get(one, one) for one in entries)
        worst = int(ratios[position].argmax())
        reason = (
            f"{why or f'dropped by the step {step_name!r}'}; {names[worst]} has "
            f"{ratios[position, worst]:.1f} times its usual amplitude"
        )
        data = (trials[position] - levels[position]).astype(np.float32)
        dropped.append(DroppedTrial(number, reason, times, data, worst, names[worst]))
    return dropped
