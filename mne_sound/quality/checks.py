"""All checks of a recording, and running them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._algorithms.times import in_windows
from .._steps.foreign import as_step
from .._types import Pair
from ..cleaners._fitting.chain import flatten
from .amplifier import line_frequency, online_highpass, online_notch
from .cap import bridged_electrodes, misplaced_electrodes
from .fault import CannotCheckError, Fault
from .held import held_signal
from .markers import marker_clock, paused_recording, status_bits
from .outages import clipping, dead_electrodes
from .references import two_references
from .unprocessed import Unprocessed

#: A check returns None if it finds nothing. Its name, with spaces, is the kind of its fault.
CHECKS: tuple[Callable[[Unprocessed], Fault | None], ...] = (
    online_notch,
    online_highpass,
    line_frequency,
    clipping,
    held_signal,
    status_bits,
    bridged_electrodes,
    dead_electrodes,
    misplaced_electrodes,
    two_references,
    paused_recording,
    marker_clock,
)


@dataclass(frozen=True)
class Checked:
    """What came of each check."""

    faults: list[Fault] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)
    #: The checks that the data do not allow, each with the reason.
    not_checked: dict[str, str] = field(default_factory=dict)


def run_checks(parts: Sequence[Unprocessed]) -> Checked:
    """Run every check on the parts of a file, such as its averages, until it finds a fault."""
    checked = Checked()
    for check in CHECKS:
        kind = check.__name__.replace("_", " ")
        try:
            fault = next(filter(None, map(check, parts)), None)
        except CannotCheckError as reason:
            checked.not_checked[kind] = str(reason)
            continue
        if fault is None:
            checked.passed.append(kind)
        else:
            checked.faults.append(replace(fault, kind=kind))
    return checked


def after_cleaning(faults: Iterable[Fault], pipeline: Any, span: Pair) -> list[Fault]:
    """Mark the faults as corrected that a fitted step has put right, or has interpolated over."""
    steps = [as_step(step) for step in flatten(pipeline)]
    kinds = {kind for step in steps for kind in step.corrected_faults()}
    windows = [window for step in steps for window in step.interpolated_windows(span)]

    def is_gone(fault: Fault) -> bool:
        ends = np.array(fault.window or np.nan, ndmin=1)
        return fault.kind in kinds or any(in_windows(ends, [one]).all() for one in windows)

    return [replace(one, is_corrected=True) if is_gone(one) else one for one in faults]
