"""Writing FIF files, which cannot store every name of an event."""

from pathlib import Path

import mne

from ..._types import Instance
from ...recordings.event_names import for_fif


def save_fif(inst: Instance, path: Path) -> None:
    """Write a Raw, Epochs or a list of averages, with names in a form that FIF can store."""
    if isinstance(inst, list):
        copies = [one.copy() for one in inst]
        for one in copies:
            one.comment = for_fif(one.comment)
        mne.write_evokeds(path, copies)
        return
    names = getattr(inst, "event_id", {})
    texts = set(map(str, inst.annotations.description)) if inst.annotations else set()
    escaped = {text: for_fif(text) for text in texts if not text.isascii()}
    if escaped:
        inst.annotations.rename(escaped)
    if names:
        inst.event_id = {for_fif(name): code for name, code in names.items()}
    inst.save(path)
    if names:
        inst.event_id = names
