"""All checks of a recording, and running them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from .amplifier import line_frequency, online_highpass, online_notch
from .fault import CannotCheckError, Fault
from .held import held_signal
from .markers import marker_clock, paused_recording, status_bits
from .references import two_references
from .unprocessed import Unprocessed

#: A check returns None if it finds nothing. Its name, with spaces, is the kind of its fault.
CHECKS: tuple[Callable[[Unprocessed], Fault | None], ...] = (
    online_notch,
    online_highpass,
    line_frequency,
    paused_recording,
    marker_clock,
    status_bits,
    held_signal,
    two_references,
)


@dataclass(frozen=True)
class Checked:
    """What came of each check."""

    faults: list[Fault] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)
    #: The checks that the data do not allow, each with the reason.
    not_checked: dict[str, str] = field(default_factory=dict)


def run_checks(data: Unprocessed) -> Checked:
    """Run every check."""
    checked = Checked()
    for check in CHECKS:
        kind = check.__name__.replace("_", " ")
        try:
            fault = check(data)
        except CannotCheckError as reason:
            checked.not_checked[kind] = str(reason)
            continue
        if fault is None:
            checked.passed.append(kind)
        else:
            checked.faults.append(replace(fault, kind=kind))
    return checked
