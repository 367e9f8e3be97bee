"""Checks of what the file, the amplifier or another computer did to the markers."""

import numpy as np

from .._algorithms.pulses.status_bits import INPUT
from .._checks import counted, listing
from .._containers.events import TriggerLine
from .fault import CannotCheckError, Fault
from .unprocessed import Unprocessed


def paused_recording(data: Unprocessed) -> Fault | None:
    """Report the pauses of a discontinuous EDF+ or BDF+ file."""
    pauses = data.file.pauses
    if not data.file.dataset.continuous:
        raise CannotCheckError("the trials were cut elsewhere")
    if pauses is None:
        return None
    times = listing(f"{time:g}" for time in pauses.times)
    when = f"at {times} s" if times else "before these data begin"
    text = f"The file is discontinuous (EDF+D): it was paused {when}."
    if pauses.n_unplaced:
        return Fault(
            f"{text} The time stamps cannot place {counted(pauses.n_unplaced, 'later marker')} "
            "from another source. Check that their times do not include the pauses.",
            size=pauses.n_unplaced,
        )
    text += " Its markers are placed by the time stamps of the data, and no trial spans a pause."
    return Fault(text, size=len(pauses.times), is_corrected=True)


def marker_clock(data: Unprocessed) -> Fault | None:
    """Report markers that drift against the pulses, or are far from their own."""
    if not data.file.n_pulses:
        raise CannotCheckError("no pulses were located")
    clock = data.file.clock
    if clock is None:
        return None
    if not (clock.placed or clock.unplaced):
        return Fault(
            f"{clock}. They are time zero, which blurs the average. Leave out --time-zero trigger.",
            size=len(clock.kinds),
        )
    text = (
        f"{clock}, but {clock.doubt}." if clock.doubt else f"{clock}. Each is matched to its own."
    )
    if clock.unplaced:
        text += f" The times of {listing(map(repr, clock.unplaced))} are unknown, and not used."
    return Fault(text, size=len(clock.kinds), is_corrected=True)


def status_bits(data: Unprocessed) -> Fault | None:
    """Find bits of a trigger channel that give a state, and would change or split the codes."""
    if not data.file.lines:
        raise CannotCheckError("no trigger channel was read")
    faults = [_status_fault(line) for line in data.file.lines if line.status and len(line.events)]
    return min(faults, key=lambda fault: fault.is_corrected, default=None)


def _status_fault(line: TriggerLine) -> Fault:
    bits = [place for place in range(line.status.bit_length()) if line.status >> place & 1]
    text = f"The trigger channel {line.name} has status bits ({listing(bits)}, counted from 0)"
    stored = line.stored_events[line.stored_events[:, 2] & ~line.status > 0, 2]
    n_codes = len(np.unique(stored & ~line.status))
    if (line.events[:, 2] & line.status).any():
        text += ", which stay in the codes because the chosen events have them."
        is_corrected = len(np.unique(stored)) == n_codes
        advice = " They split a code: unless they name a condition, choose it without them."
    else:
        text += ", which are taken out of the codes."
        # The bits of the trigger input may be the experiment's own, and mark a block.
        is_corrected = len(np.unique(stored & (INPUT | ~line.status))) == n_codes
        advice = (
            " They change during the recording. If they name a condition, choose with --event "
            f"from the codes as they are stored: {listing(np.unique(stored))}."
        )
    message = text if is_corrected else text + advice
    return Fault(message, size=len(line.events), is_corrected=is_corrected)
