"""What the user of a running stream is told."""

import math

import mne

from .._checks import counted, one_line
from .._types import Array
from .online import OnlineSOUND

#: Trouble of one kind is told at most this often, and so is a silence of this length, in s.
_INTERVAL = 2.0
_LOST = "{} lost before cleaning: the network, the amplifier or this computer fell behind."
_UNCLEANED = "{} published without cleaning ({})."
_FAILED = "{} of the filter failed, so the one before stayed in use ({})."


class StreamStatus:
    """Words what is new since it was last asked. ``now`` is a clock's time, in s."""

    def __init__(self, sound: OnlineSOUND, now: float) -> None:
        self._sound, self._start = sound, now
        self._last_change = -1.0
        #: For each kind of trouble, the count that was last told, and when.
        self._told: dict[str, tuple[int, float]] = {}
        self._has_new_samples, self._last_heard = False, now

    def note_samples(self, data: Array, timestamps: Array, info: mne.Info) -> tuple[Array, Array]:
        """Note that samples have come, as a callback of the stream."""
        self._has_new_samples = True
        return data, timestamps

    def sudden_changes(self) -> list[str]:
        """Name the channels whose noise has changed."""
        changes = [one for one in self._sound.sudden_changes_ if one[0] > self._last_change]
        self._last_change = max([self._last_change, *(at for at, _ in changes)])
        return [f"{at:.1f} s: the noise in {name} changed suddenly" for at, name in changes]

    def troubles(self, now: float) -> list[str]:
        """Say what was lost, passed uncleaned or failed, and if the stream has fallen silent."""
        texts = []
        for template, noun, total in self._counts():
            n_told, when = self._told.get(template, (0, -math.inf))
            if total > n_told and now - when >= _INTERVAL:
                self._told[template] = total, now
                texts.append(self._worded(template, total - n_told, noun))
        if self._has_new_samples:
            self._has_new_samples, self._last_heard = False, now
        elif now - self._last_heard >= _INTERVAL:
            self._last_heard = math.inf
            texts.append(f"No samples have come for {_INTERVAL:g} s. Check the stream's source.")
        return [f"{now - self._start:.1f} s: {text}" for text in texts]

    def totals(self) -> list[str]:
        """Sum up the troubles of the whole run."""
        return [
            f"In all: {self._worded(template, total, noun)}"
            for template, noun, total in self._counts()
            if total
        ]

    def _counts(self) -> list[tuple[str, str, int]]:
        return [
            (_LOST, "sample", self._sound.n_lost_samples_),
            (_UNCLEANED, "sample", self._sound.n_uncleaned_samples_),
            (_FAILED, "update", self._sound.n_failed_updates_),
        ]

    def _worded(self, template: str, count: int, noun: str) -> str:
        error = self._sound.last_error_
        return template.format(counted(count, noun), one_line(error) if error else "")
