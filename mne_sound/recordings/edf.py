"""EDF+ and BDF+ recordings that were paused.

Their markers count the time of the clock. MNE joins the data records and leaves the markers as
they are, so each comes too late by all pauses before it, and the last ones are lost.
"""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from .._algorithms.pulses.triggers import is_near
from .._containers.events import is_break
from .._types import Array
from ..quality.stored import Pauses

EDF_ENDINGS = (".edf", ".bdf")
#: As at a join of its own, MNE cuts no trial across the first, and filters up to the second.
_PAUSE_NAMES = ("BAD pause", "EDGE pause")
#: Time stamps and onsets are rounded by up to this, in s.
_ROUNDING = 0.001

# The header has a fixed part, and as much again for each signal, field by field.
_PART, _LABEL, _NUMBER, _BEFORE_SIZES = 256, 16, 8, 216
_KIND, _RECORD_SECONDS, _N_SIGNALS = slice(192, 197), slice(244, 252), slice(252, 256)
_ANNOTATION_LABELS = (b"EDF Annotations", b"BDF Annotations")
#: An onset, perhaps a duration, and texts. The first in a record is its time stamp.
_ANNOTATION = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


@dataclass(frozen=True)
class _Records:
    """The data records of a file, with all times by the clock, in s from the first sample."""

    #: NaN for a record that has no time stamp.
    starts: Array
    seconds: float
    markers: mne.Annotations

    @property
    def are_in_order(self) -> bool:
        """Whether each record begins when the one before has ended, or later."""
        return bool((np.diff(self.starts) >= self.seconds - _ROUNDING).all())

    @property
    def pauses(self) -> Array:
        """Where in the joined data the recording was paused, in s."""
        is_resumed = np.diff(self.starts) > self.seconds + _ROUNDING
        return (1 + np.flatnonzero(is_resumed)) * self.seconds

    def placed_markers(self) -> mne.Annotations:
        """Return the markers in the time of the joined data, without those inside a pause."""
        starts, is_recorded = self._in_data(self.markers.onset)
        durations = self._in_data(self.markers.onset + self.markers.duration)[0] - starts
        # A block or a bad span may begin in a pause. A brief marker's pulse was not recorded.
        is_lasting = durations >= self.seconds
        is_span = (durations > 0) & [is_break(text) for text in self.markers.description]
        kept = is_recorded | is_lasting | is_span
        return mne.Annotations(starts[kept], durations[kept], self.markers.description[kept])

    def _in_data(self, times: Array) -> tuple[Array, Array]:
        """Return times in the joined data, and mark those that were recorded."""
        record = np.maximum(np.searchsorted(self.starts, times + _ROUNDING, "right") - 1, 0)
        inside = times - self.starts[record]
        is_recorded = (inside >= -_ROUNDING) & (inside < self.seconds)
        in_data = record * self.seconds + np.minimum(inside, self.seconds)
        return np.maximum(in_data, 0), is_recorded


def read_edf(path: Path) -> mne.io.BaseRaw:
    """Read a file without MNE's warning of the lost markers, which ``mend_pauses`` restores."""
    with warnings.catch_warnings():
        if _paused_records(path) is not None:
            warnings.filterwarnings("ignore", r"(Omitted|Limited) \d+ annotation")
        return mne.io.read_raw(path)


def mend_pauses(raw: mne.io.BaseRaw) -> Pauses | None:
    """Mark the pauses of a recording and place its markers; None if it comes of no paused file."""
    paths = [Path(name) for name in raw.filenames if name is not None]
    paused = {path: records for path in paths if (records := _paused_records(path)) is not None}
    if not paused:
        return None
    path, records = next(iter(paused.items()))
    if not records.are_in_order:
        raise ValueError(
            f"{path.name} is discontinuous (EDF+D), and the time stamps of its data records are "
            "missing or out of order, so its markers cannot be placed. Export it again."
        )
    # Annotations count from the start of the file, also after a crop.
    span = raw.first_time, raw.first_time + raw.times[-1]
    given, pauses = raw.annotations, records.pauses
    stored, placed = _within(records.markers, *span), _within(records.placed_markers(), *span)
    is_other = ~(_are_among(given, stored) | _are_among(given, placed))
    is_marker = np.array([not is_break(text) for text in given.description], dtype=bool)
    is_late = is_marker & (given.onset > pauses[0])
    is_as_read = _are_among(stored, given).all() or _are_among(placed, given).all()
    is_unplaced = is_late.any() and is_near(given.onset[is_late], stored.onset, _ROUNDING).all()
    if len(paths) > 1 or (is_unplaced and not is_as_read):
        raise ValueError(
            f"{path.name} was paused (EDF+D), so MNE has misplaced its markers, and they have "
            "been edited or joined with others since. Give the file itself, with its own markers."
        )
    if is_as_read:
        given.delete(np.flatnonzero(~is_other))
        given.append(placed.onset, placed.duration, placed.description)
    inside = pauses[(pauses > span[0]) & (pauses <= span[1])]
    for name in _PAUSE_NAMES:
        given.append(inside, np.zeros(len(inside)), [name] * len(inside))
    n_unplaced = np.sum(is_late & is_other if is_as_read else is_late)
    return Pauses(inside - raw.first_time, int(n_unplaced)) if pauses[0] <= span[1] else None


def _within(markers: mne.Annotations, start: float, stop: float) -> mne.Annotations:
    kept = (markers.onset >= start) & (markers.onset <= stop)
    return mne.Annotations(markers.onset[kept], markers.duration[kept], markers.description[kept])


def _are_among(markers: mne.Annotations, others: mne.Annotations) -> Array:
    """Mark the markers that the others have too, by their name and onset."""
    found = np.zeros(len(markers), dtype=bool)
    for text in set(markers.description):
        own = markers.description == text
        onsets = others.onset[others.description == text]
        found[own] = is_near(markers.onset[own], onsets, _ROUNDING)
    return found


def _paused_records(path: Path) -> _Records | None:
    """Return the records of a file that has pauses, or says so and has no valid time stamps."""
    if path.suffix.lower() not in EDF_ENDINGS or not path.is_file():
        return None
    with path.open("rb") as file:
        header = file.read(_PART)
    if header[_KIND] not in (b"EDF+C", b"EDF+D", b"BDF+C", b"BDF+D"):
        return None
    records = _parsed(_annotation_bytes(path, _number(header[_N_SIGNALS])), header)
    if records.are_in_order:
        return records if len(records.pauses) else None
    return records if header[_KIND].endswith(b"D") else None


def _annotation_bytes(path: Path, n_signals: float) -> list[bytes]:
    """Return what the annotation signals of each whole data record contain."""
    count, width = int(n_signals), 3 if path.suffix.lower() == ".bdf" else 2
    with path.open("rb", buffering=0) as file:
        fields = file.read(_PART * (1 + count))[_PART:]
        labels = np.frombuffer(fields, f"S{_LABEL}", count)
        sizes = np.frombuffer(fields, f"S{_NUMBER}", count, _BEFORE_SIZES * count)
        edges = np.cumsum([0, *(width * int(_number(size)) for size in sizes)]).tolist()
        signals = [at for at, label in enumerate(labels) if label.strip() in _ANNOTATION_LABELS]

        def read(record: int, signal: int) -> bytes:
            file.seek(record + edges[signal])
            return file.read(edges[signal + 1] - edges[signal])

        records = range(file.tell(), path.stat().st_size - edges[-1] + 1, edges[-1])
        return [b"\0".join(read(record, signal) for signal in signals) for record in records]


def _parsed(contents: list[bytes], header: bytes) -> _Records:
    starts, onsets, durations, names = [], [], [], []
    for content in contents:
        found = _ANNOTATION.findall(content)
        is_stamped = found and not found[0][2].split(b"\x14")[0]
        starts.append(float(found[0][0]) if is_stamped else np.nan)
        for onset, duration, texts in found:
            for text in filter(None, texts.split(b"\x14")):
                onsets.append(float(onset))
                durations.append(float(duration or 0))
                names.append(_decoded(text))
    first = np.nan_to_num(starts[0]) if starts else 0.0
    markers = mne.Annotations(np.subtract(onsets, first), durations, names)
    return _Records(np.subtract(starts, first), _number(header[_RECORD_SECONDS]), markers)


def _decoded(text: bytes) -> str:
    """Return the name of a marker, without the channel that MNE's own files add to it."""
    try:
        return text.decode().partition("@@")[0]
    except UnicodeDecodeError:
        return text.decode("latin-1").partition("@@")[0]


def _number(field: bytes) -> float:
    return float(field.split(b"\0")[0].replace(b",", b"."))
