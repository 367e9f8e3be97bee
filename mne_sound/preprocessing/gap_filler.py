"""Giving values to the samples that an amplifier or a program blanked at the pulse."""

from collections.abc import Sequence

import numpy as np

from .._algorithms.gaps import blanked_samples, held_over, marked_runs
from .._containers.channels import channel_types, is_bad
from .._containers.datasets import Dataset, open_dataset
from .._docs import fill_doc
from .._types import Array, Instance
from .base import Step, picked_rows

#: A gap comes this near its pulse, and ends within the second time from it, in s.
_NEAR, _REACH = 0.005, 0.05


@fill_doc
class GapFiller(Step):
    """Hold the last value over a pulse that was replaced by NaN or zeros.

    The data then look like those of a sample-and-hold amplifier, which the other steps
    know: zeros would be a box as large as each channel's offset. Data with no such gap
    pass unchanged, and NaN further than 50 ms from a pulse stays.

    Parameters
    ----------
    pulse_times : list of float
        The times of a trial's pulses, such as ``(-0.1, 0)`` for a pair.
    %(step)s

    Examples
    --------
    %(epochs)s
    >>> import numpy as np
    >>> from mne_sound.preprocessing import GapFiller
    >>> epochs.get_data(copy=False)[..., 498:506] = np.nan
    >>> bool(np.isfinite(GapFiller().transform(epochs).get_data()).all())
    True
    """

    def __init__(self, pulse_times: Sequence[float] = (0.0,), *, copy: bool = True) -> None:
        self.pulse_times = pulse_times
        self.copy = copy

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        dataset = open_dataset(inst)
        zeros = self._zeros(dataset, events)
        for pulse in np.add.outer(zeros, np.multiply(self.pulse_times, dataset.sfreq)).ravel():
            _fill_at(dataset, round(pulse))
        return inst


def _fill_at(dataset: Dataset, pulse: int) -> None:
    rows, reach = picked_rows(dataset, None), round(_REACH * dataset.sfreq) + 2
    start, stop = np.clip([pulse - reach, pulse + reach], 0, dataset.n_samples).tolist()
    info, near = dataset.info, max(_NEAR * dataset.sfreq, 1)
    is_good = ~is_bad(info, info.ch_names)[rows]
    is_eeg = np.array(channel_types(info))[rows] == "eeg"
    judged = is_good & is_eeg if is_eeg.any() else is_good
    if stop - start < 3 or not judged.any():
        return
    for trial in range(dataset.n_trials):
        place = slice(trial, trial + 1), slice(start, stop)
        segment = dataset.read(rows, *place)[0]
        blanked = ~np.isfinite(segment) | blanked_samples(segment[judged])
        if not blanked.any():
            continue
        gap = np.zeros(stop - start, dtype=bool)
        for first, end in marked_runs(blanked[judged].any(axis=0)):
            is_whole = first > 0 and end < len(gap)
            gap[first:end] = is_whole and first - near <= pulse - start <= end + near
        if gap.any():
            # A channel that goes on through the gap, as an EMG may, keeps its samples.
            goes_on = np.isfinite(segment[:, gap]).all(axis=1) & np.diff(segment[:, gap]).any(
                axis=1
            )
            blanked &= gap & (judged | ~goes_on)[:, None]
            dataset.write(rows, *place, held_over(segment, blanked)[None])
