"""Which line noise a dataset contains, whatever its header says."""

from functools import cached_property

import numpy as np

from .._algorithms.artifacts.line_noise import (
    BELOW_NYQUIST,
    LINE_FREQUENCIES,
    REACH,
    Tone,
    measure_tone,
)
from .._algorithms.times import MUSCLE_TAIL_END, PULSE_MARGIN, in_windows
from .._types import Array
from .channels import SIGNAL_TYPES, good_eeg, pick_names
from .datasets import Dataset

#: So many trials or pieces are looked at, and this much of each, in s.
_N_PIECES, _PIECE_SECONDS = 8, 2.0
#: With no header it counts as 50 Hz, unless 60 Hz is so many times as strong.
_MARGIN_FOR_60 = 1.5
#: A stated frequency is wrong if another one is clear, and so many times as strong.
_MARGIN_OVER_STATED = 3.0


class LineNoise:
    """The line noise in pieces from all over a dataset."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self._tones: dict[float, list[Tone]] = {}

    @property
    def nominal(self) -> float:
        """The header's line frequency unless the data contradict it; else 50 or 60 Hz."""
        stated = self._dataset.info["line_freq"]
        if stated:
            return self.instead_of(stated) or float(stated)
        at_50, at_60 = (np.median(self._sizes(one)) for one in LINE_FREQUENCIES)
        return 60.0 if at_60 > _MARGIN_FOR_60 * at_50 else self.instead_of(50.0) or 50.0

    def measured(self, nominal: float) -> float | None:
        """Return the usual frequency near a nominal one, if most pieces show it clearly."""
        tones = self._near(nominal)
        clear = [one.frequency for one in tones if one.is_clear]
        return float(np.median(clear)) if 2 * len(clear) > len(tones) else None

    def instead_of(self, stated: float) -> float | None:
        """Return 50 or 60 Hz if the data clearly contain that, and not the stated frequency."""
        for other in LINE_FREQUENCIES:
            is_there = abs(other - stated) > REACH and self.measured(other)
            if is_there and self.size(other) > _MARGIN_OVER_STATED * self.size(stated):
                return other
        return None

    def size(self, nominal: float) -> float:
        """Return the usual amplitude near a frequency, as the root mean square of the channels."""
        return float(np.sqrt(np.mean(self._sizes(nominal) ** 2)))

    def _sizes(self, nominal: float) -> Array:
        return np.median([one.sizes for one in self._near(nominal)] or [np.zeros(1)], axis=0)

    def _near(self, nominal: float) -> list[Tone]:
        if nominal not in self._tones:
            sfreq = self._dataset.sfreq
            pieces = self._pieces if nominal < BELOW_NYQUIST * sfreq else []
            self._tones[nominal] = [measure_tone(*one, nominal, sfreq) for one in pieces]
        return self._tones[nominal]

    @cached_property
    def _pieces(self) -> list[tuple[Array, Array]]:
        """Pieces (channels, samples) with zeros for NaN, each with its usable samples."""
        dataset, info = self._dataset, self._dataset.info
        rows = dataset.rows(good_eeg(info) or pick_names(info, None, SIGNAL_TYPES))
        length = min(round(_PIECE_SECONDS * dataset.sfreq), dataset.n_samples)
        trials = np.linspace(0, dataset.n_trials - 1, _N_PIECES).astype(int).tolist()
        starts = np.linspace(0, dataset.n_samples - length, _N_PIECES).astype(int).tolist()
        pieces = []
        for trial, start in dict.fromkeys(zip(trials, starts)):
            samples = slice(start, start + length)
            piece = dataset.read(rows, slice(trial, trial + 1), samples)[0]
            if not np.isfinite(piece).all():
                piece = np.nan_to_num(piece, posinf=0.0, neginf=0.0)
            pieces.append((piece, self._without_pulse(piece, samples)))
        return pieces

    def _without_pulse(self, piece: Array, samples: slice) -> Array:
        times = self._dataset.times_of(samples)
        pulse = 0.0
        if self._dataset.continuous:
            # The largest jump of a piece is its pulse, if it has one.
            pulse = times[np.abs(np.diff(piece)).sum(axis=0).argmax()]
        return ~in_windows(times, [(pulse - PULSE_MARGIN, pulse + MUSCLE_TAIL_END)])
