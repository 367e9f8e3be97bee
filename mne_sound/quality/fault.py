"""What a check of a recording finds."""

from dataclasses import dataclass, field

from .._types import Pair


class CannotCheckError(Exception):
    """The data do not allow a check. The text says why, as in "these are averages"."""


@dataclass(frozen=True)
class Fault:
    """Something that the amplifier, the cap or the file did to a recording.

    Attributes
    ----------
    message : str
        What was found, and what to do about it.
    channels : list of str
        Where it shows, the worst first; none if it is of the recording as a whole.
    window : pair or None
        The times of a trial that cannot be read unless a step corrects it, in s.
    size : float
        Its largest effect in the data's unit, or else a count of channels, trials or markers.
    is_corrected : bool
        Whether it is put right: by reading the file or, in a cleaning's record, by a step.
    kind : str
        The name of the check that found it; :doc:`/faults` lists them.

    Examples
    --------
    >>> from mne_sound.recordings import describe_recording
    >>> from mne_sound.simulation import simulate_tms_raw
    >>> raw, truth = simulate_tms_raw(10, n_channels=19)
    >>> raw.info["line_freq"] = 60
    >>> describe_recording(raw).faults[0].kind
    'line frequency'
    """

    message: str
    channels: list[str] = field(default_factory=list)
    window: Pair | None = None
    size: float = 0.0
    is_corrected: bool = False
    kind: str = ""

    def __str__(self) -> str:
        return self.message
