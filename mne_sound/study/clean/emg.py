"""The EMG as it was recorded, and its MEPs."""

from collections.abc import Sequence

import mne
import numpy as np

from ..._checks import counted, listing
from ...measures import MEPs, measure_meps
from ..settings import Settings


def recorded_emg(epochs: mne.BaseEpochs) -> mne.BaseEpochs | None:
    """Return a copy of the EMG channels alone, without copying the others on the way."""
    if "emg" not in epochs:
        return None
    rows = mne.pick_types(epochs.info, emg=True, exclude=())
    info = mne.pick_info(epochs.info, rows, verbose="error")
    info["projs"].clear()
    return mne.EpochsArray(
        epochs.get_data(rows),
        info,
        epochs.events.copy(),
        epochs.tmin,
        dict(epochs.event_id),
        selection=epochs.selection,
        drop_log=epochs.drop_log,
        verbose="error",
    )


def add_meps(
    emg: mne.BaseEpochs, cleaned: mne.BaseEpochs, pulse_times: Sequence[float], settings: Settings
) -> tuple[MEPs | None, str]:
    """Keep the EMG of the cleaned trials, enter its MEPs in both, and return them with a note."""
    emg.drop(~np.isin(emg.selection, cleaned.selection), verbose="error")
    limit = settings.max_background
    try:
        meps = measure_meps(emg, pulse_times=pulse_times, max_background=limit)
        meps.add_to(cleaned)
    except ValueError as error:
        return None, f"No MEPs were measured. {error}"
    meps.add_to(emg)
    counts = (f"{count} of {name}" for name, count in zip(meps.ch_names, meps.valid.sum(axis=0)))
    return meps, (
        f"Of the MEPs in {counted(len(meps.valid), 'trial')}, {listing(counts)} are valid, having "
        f"a background of at most {1e6 * limit:g} µV (--max-background)."
    )
