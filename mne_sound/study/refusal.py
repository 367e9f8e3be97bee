"""Refusing a recording that memory cannot hold, before the system kills the process for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from ..recordings.recording import Recording
from .memory import LIMIT_VARIABLE, reachable_memory

#: The rate at which the recipes do most of their work, in Hz.
_LOW_RATE = 1000.0
#: The decay model takes so many bytes for each pair of channels.
_BYTES_A_PAIR = 6600
#: Averages and the threads' blocks take as much as so many trials in double precision.
_SPARE_TRIALS = 9


class Use(Enum):
    """How many doubles are held at once for each sample at the low rate.

    The first number holds while the samples as recorded are there too, and the second afterwards.
    """

    CONTINUOUS = (0.0, 0.0)
    CLEANED = (1.0, 2.6)
    ASSESSED = (1.1, 4.3)
    COMPARED = (1.0, 5.0)


@dataclass(frozen=True)
class Load:
    """The samples that a recording brings into memory."""

    n_trials: int
    n_channels: int
    n_samples: int
    sfreq: float
    #: How many bytes are held for each, copies included.
    depth: int = 8

    @classmethod
    def of(cls, recording: Recording, depth: int = 8) -> "Load":
        """Measure a recording whose trials are found."""
        (n_trials, n_samples), info = recording.shape, recording.info
        return cls(n_trials, info["nchan"], n_samples, info["sfreq"], depth)

    @property
    def n_values(self) -> float:
        """The number of samples in all channels and trials."""
        return float(self.n_trials) * self.n_channels * self.n_samples


def bytes_needed(loads: Sequence[Load], use: Use) -> float:
    """Return about the most that the work adds to the process's memory."""
    recorded = sum(one.n_values * one.depth for one in loads)
    if use is Use.CONTINUOUS:
        return recorded
    low = sum(8 * one.n_values * min(_LOW_RATE / one.sfreq, 1.0) for one in loads)
    beside, afterwards = use.value
    # In a comparison the trials stay as they are, and each recipe works on a copy.
    kept = recorded if use is Use.COMPARED else 0.0
    return kept + max(recorded + beside * low, afterwards * low) + max(map(_room_to_work, loads))


def _room_to_work(load: Load) -> float:
    return _BYTES_A_PAIR * load.n_channels**2 + 8 * _SPARE_TRIALS * load.n_channels * load.n_samples


def check_memory(loads: Sequence[Load], use: Use, sure_share: float = 1.0) -> None:
    """Refuse the work if even the sure share of its need is too much, and say what needs less."""
    needed, free = bytes_needed(loads, use), reachable_memory()
    if sure_share * needed <= free:
        return
    first, n_trials = loads[0], sum(one.n_trials for one in loads)
    seconds = first.n_samples / first.sfreq
    what, less = f"{n_trials} trials of {seconds:.3g} s", _for_trials(use, len(loads))
    if use is Use.CONTINUOUS:
        what, less = f"{seconds:.0f} s", "Cut the recording into parts, or clean its trials"
    raise ValueError(
        f"Not enough memory: {what} with {first.n_channels} channels at {first.sfreq:g} Hz need "
        f"about {needed / 1e9:.3g} GB, and {max(free, 0) / 1e9:.3g} GB are free. {less}. If more "
        f"is free than that, set {LIMIT_VARIABLE} to the number of GB."
    )


def _for_trials(use: Use, n_recordings: int) -> str:
    ways = ["Shorten the trials with --tmin and --tmax", "choose fewer with --event"]
    if n_recordings > 1:
        ways.append("clean the recordings apart")
    if use is Use.ASSESSED:
        ways.append("give --no-report")
    return f"{', '.join(ways)}, or use a larger machine"
