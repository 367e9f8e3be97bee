"""Writing FIF files, which cannot store every name and date."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import mne

from ..._checks import listing
from ..._types import Instance
from ...head.labels import ascii_names
from ...recordings.event_names import for_fif

#: FIF counts the seconds from 1970 in 32 bits.
_ZERO_DATE, _DATE_RANGE = datetime(1970, 1, 1, tzinfo=UTC), timedelta(seconds=2**31 - 1)


def make_storable(inst: Instance) -> list[str]:
    """Change in place what a FIF file could not store, and say what that was."""
    notes = []
    for one in inst if isinstance(inst, list) else [inst]:
        if names := ascii_names(one.ch_names):
            one.rename_channels(names)
            changes = listing(f"{old} is now {new}" for old, new in names.items())
            notes.append(f"FIF files store channel names in ASCII: {changes}.")
    date = inst.info["meas_date"] if isinstance(inst, mne.io.BaseRaw) else None
    if date is not None and abs(date - _ZERO_DATE) > _DATE_RANGE:
        inst.set_meas_date(None)
        notes.append(f"FIF files store dates from 1902 to 2037: {date.date()} is left out.")
    return list(dict.fromkeys(notes))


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
