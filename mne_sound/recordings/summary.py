"""The recording summary, which the command prints and the record and the report repeat."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from .._checks import counted, listing
from .._docs import fill_doc
from ..quality.fault import Fault

_TYPE_NAMES = {"mag": "magnetometer", "grad": "gradiometer", "misc": "other", "stim": "trigger"}
_MOST_NAMES, _MOST_PLACES = 300, 6


@dataclass(frozen=True)
class Trigger:
    """One kind of marker, and how it lies to the pulses."""

    name: str
    count: int
    #: How many of them belong to a pulse.
    with_pulse: int
    #: The least, the median and the most time from that pulse to the marker, in ms.
    offsets_ms: tuple[float, float, float] | None
    use: str

    def __str__(self) -> str:
        text = f"'{self.name}' ({self.count}): {self.use}"
        if self.offsets_ms is None:
            return text
        least, median, most = (f"{one:+z.1f}" for one in self.offsets_ms)
        spread = "" if least == most else f" ({least} to {most})"
        return f"{text}; {self.with_pulse} at {median} ms{spread} from a pulse"


@dataclass(frozen=True)
class Omission:
    """The trials that are left out for one reason."""

    reason: str
    #: Their times in the recording in s or, in a file of epochs, their numbers.
    where: list[float]
    unit: str
    #: Their indices, from 0, among all trials of the file or the recording. A pickle from a
    #: release has none, and its ``where`` counts from 1.
    numbers: Sequence[int] = ()

    def __str__(self) -> str:
        places = listing((f"{one:g}" for one in self.where), _MOST_PLACES)
        text = f"at {places} s" if self.unit == "s" else f"number {places}"
        if self.numbers and self.unit == "s":
            text += f"; number {listing(self.numbers, _MOST_PLACES)}"
        if self.numbers:
            text += ", counted from 0"
        return f"{len(self.where)} with {self.reason} ({text})"


@fill_doc
@dataclass
class RecordingSummary:
    """What a file contains, and which trials come of it. It prints itself.

    ``Account`` is another name for this class.

    Attributes
    ----------
    content : str
        A recording, trials or averages, with their length and rate.
    channels : dict
        The names of the channels of each type.
    bad_channels : list of str
        The channels that the file or the user marks as bad.
    channel_notes : list of str
        Which types and positions were set.
    reference, unit, pulses, trials : str
        What was found, in words.
    triggers : list
        Each kind of marker, with its count, its offset from the pulses and its use.
    conditions : dict
        The number of trials of each condition.
    left_out : list
        The trials that are left out, by reason. A trial's number is its index, from 0, in a
        file of epochs, or among all trials of a continuous recording.
    shams : list of str
        The conditions that are the sham.
    faults : list of Fault
        What the :doc:`checks of the recording </faults>` have found.
    passed : list of str
        The checks that found nothing.
    not_checked : dict
        The checks that these data do not allow, each with the reason.
    n_pulses : dict
        The number of pulses in a trial of each condition; 0 where none shows in the signal.

    Examples
    --------
    %(raw)s
    >>> from mne_sound.recordings import describe_recording
    >>> describe_recording(raw).conditions
    {'TMS': 4}
    """

    content: str = ""
    channels: dict[str, list[str]] = field(default_factory=dict)
    bad_channels: list[str] = field(default_factory=list)
    channel_notes: list[str] = field(default_factory=list)
    reference: str = ""
    unit: str = ""
    pulses: str = ""
    triggers: list[Trigger] = field(default_factory=list)
    trials: str = ""
    conditions: dict[str, int] = field(default_factory=dict)
    left_out: list[Omission] = field(default_factory=list)
    shams: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)
    not_checked: dict[str, str] = field(default_factory=dict)
    n_pulses: dict[str, int] = field(default_factory=dict)

    def rows(self) -> list[tuple[str, str]]:
        """Return a heading and a text for each thing that is known."""
        rows = [("Content", self.content)]
        for kind, names in self.channels.items():
            what = f"{len(names)} {_TYPE_NAMES.get(kind, kind.upper())}"
            rows.append(("Channels", f"{what}: {listing(names, _MOST_NAMES)}"))
        rows += [("Channels", note) for note in self.channel_notes]
        rows += [
            ("Bad channels", listing(self.bad_channels, _MOST_NAMES)),
            ("Reference", self.reference),
            ("Unit", self.unit),
            ("Pulses", self.pulses),
            *(("Trigger", str(one)) for one in self.triggers),
            ("Trials", self.trials),
            *(
                ("Condition", f"'{name}': {counted(count, 'trial')}")
                for name, count in self.conditions.items()
            ),
            ("Sham", listing(map(repr, self.shams))),
            *(("Left out", str(one)) for one in self.left_out),
        ]
        if self.conditions and not self.left_out:
            rows.append(("Left out", "none"))
        return [row for row in [*rows, *self._rows_of_checks()] if row[1]]

    def _rows_of_checks(self) -> list[tuple[str, str]]:
        rows = [("Checks passed", ", ".join(self.passed))]
        for reason in dict.fromkeys(self.not_checked.values()):
            kinds = [kind for kind, why in self.not_checked.items() if why == reason]
            rows.append(("Not checked", f"{', '.join(kinds)} ({reason})"))
        for fault in self.faults:
            heading = "Corrected" if fault.is_corrected else "Fault"
            rows.append((heading, f"{fault.kind}. {fault.message}"))
        return rows

    def uncorrected(self) -> list[str]:
        """Return the messages of the faults that are not corrected."""
        return [one.message for one in self.faults if not one.is_corrected]

    def lines(self) -> list[str]:
        """Return the rows as lines of text."""
        return [f"{heading}: {text}" for heading, text in self.rows()]

    def as_json(self) -> dict[str, Any]:
        """Return the recording summary as JSON data."""
        left_out = [asdict(one) | {"count": len(one.where)} for one in self.left_out]
        return asdict(self) | {"left_out": left_out}

    def __str__(self) -> str:
        return "\n".join(self.lines())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from a release has no checks.
        self.__dict__.update(vars(RecordingSummary()) | state)


#: The released name.
Account = RecordingSummary
