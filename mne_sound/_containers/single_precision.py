"""Trials in single precision, which take half the memory until their rate is lowered."""

import mne
import numpy as np

from .._algorithms.threads import in_threads
from .._types import Instance
from .datasets import open_dataset
from .storage import copy_with_samples, reads_in_threads


def load_in_single(epochs: mne.BaseEpochs, raw: mne.io.BaseRaw) -> mne.BaseEpochs:
    """Return what ``load_data`` would make of the trials of ``raw``, never held as doubles."""
    epochs.drop_bad(verbose="error")
    data = np.empty((len(epochs), epochs.info["nchan"], len(epochs.times)), np.float32)
    starts = epochs.events[:, 0] + round(epochs.tmin * raw.info["sfreq"]) - raw.first_samp

    def read(trial: int) -> None:
        # Epochs apply the projectors again; else they only add a copy.
        if raw.proj:
            data[trial] = epochs.get_data(item=trial, copy=False)[0]
        else:
            data[trial] = raw.get_data(start=starts[trial], stop=starts[trial] + data.shape[2])

    if reads_in_threads(raw):
        in_threads(read, range(len(data)))
    else:
        for trial in range(len(data)):
            read(trial)
    # MNE takes only doubles. Zeros that are never written to need no memory.
    blank = mne.EpochsArray(
        np.zeros(data.shape),
        epochs.info,
        epochs.events,
        epochs.tmin,
        epochs.event_id,
        proj=False,
        on_missing="ignore",
        selection=epochs.selection,
        drop_log=epochs.drop_log,
        verbose="error",
    ).set_annotations(epochs.annotations, verbose="error")
    return copy_with_samples(blank, blank.get_data(copy=False), data)


def make_double(inst: Instance) -> None:
    """Convert trials in single precision in place, and leave all else as it is."""
    if isinstance(inst, mne.BaseEpochs) and open_dataset(inst).precision is np.float32:
        # MNE converts all channels, whichever the function is for.
        inst.apply_function(lambda same: same, [0], float, channel_wise=False, verbose="error")
