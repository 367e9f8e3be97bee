"""Finding out before the cleaning whether its results can be written."""

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np

from ..._checks import one_line
from .export import check_writers, export
from .fif import save_fif

_ENDINGS = {"eeglab": ".set", "brainvision": ".vhdr"}
_N_SAMPLES = 4


def check_storable(info: mne.Info, conditions: Sequence[str], formats: Sequence[str]) -> None:
    """Write a few samples with a recording's header and conditions, as its results will be."""
    check_writers(formats)
    event_id = {name: code for code, name in enumerate(conditions or ["TMS"], start=1)}
    events = [[_N_SAMPLES * code, 0, code] for code in event_id.values()]
    zeros = np.zeros((len(events), info["nchan"], _N_SAMPLES))
    # A full disk says nothing about the recording.
    with suppress(OSError), mne.use_log_level("error"), tempfile.TemporaryDirectory() as folder:
        trials = mne.EpochsArray(zeros, info, np.array(events), event_id=event_id, proj=False)
        for name in ("FIF", *formats):
            try:
                if name == "FIF":
                    save_fif(trials, Path(folder, "trial-epo.fif"))
                else:
                    export(trials, name, Path(folder, "trial" + _ENDINGS[name]))
            except OSError:
                raise
            # Writers fail in every way on what their format cannot store.
            except Exception as error:
                raise ValueError(
                    f"The results could not be saved as {name}: {one_line(error).rstrip('.')}. "
                    "Check the recording's names, date and channel types."
                ) from error
