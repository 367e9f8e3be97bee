"""Where MNE keeps the samples of an object, and how they may be reached."""

import pickle
from copy import deepcopy

import mne
import numpy as np

from .._types import Array, Instance

_INDEPENDENT_READERS = tuple(f"mne.io.{name}." for name in ("fiff", "brainvision", "edf", "eeglab"))


def reads_in_threads(inst: Instance) -> bool:
    """Tell whether this is a Raw on disk whose reader shares nothing between its calls."""
    is_on_disk = isinstance(inst, mne.io.BaseRaw) and not inst.preload
    return is_on_disk and type(inst).__module__.startswith(_INDEPENDENT_READERS)


def samples_of(inst: mne.io.BaseRaw | mne.BaseEpochs) -> Array | None:
    """Return the array in which loaded data are kept, if it can be told by its shape.

    A Raw's own methods give only copies, and those of Epochs take longer than a step on one trial.
    """
    is_raw, n_channels = isinstance(inst, mne.io.BaseRaw), inst.info["nchan"]
    shape = (
        (n_channels, inst.n_times) if is_raw else (len(inst.events), n_channels, len(inst.times))
    )
    found = [one for one in vars(inst).values() if type(one) is np.ndarray and one.shape == shape]
    return found[0] if inst.preload and len(found) == 1 else None


def copy_with_samples(inst: Instance, own: Array, new: Array) -> Instance:
    """Return a copy that holds ``new`` in place of the array ``own``, which is never copied."""
    # A trial holds the whole recording's annotations, which pickle copies in a third of the time.
    marks = getattr(inst, "annotations", None)
    return deepcopy(inst, {id(own): new, id(marks): pickle.loads(pickle.dumps(marks))})
