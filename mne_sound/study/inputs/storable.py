"""Changing the names and dates that a FIF file of results could not store."""

from datetime import UTC, datetime, timedelta

import mne

from ..._checks import listing
from ..._types import Instance
from ...head.labels import ascii_names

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
