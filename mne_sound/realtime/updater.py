"""What happens in the background: from new samples to new filters and flags."""

import threading
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np

from .._algorithms.pulses.bursts import find_jumps
from .._types import Array
from .filters import Fader
from .tracker import MIN_SAMPLES, Tracker

#: So many of the latest sudden changes are remembered.
_MOST_FLAGS = 200
#: How often the background thread asks whether an update is due, in s.
_POLL_SECONDS = 0.02


class Ring:
    """A buffer of bounded size, addressed by the number of a sample in the stream.

    It keeps each chunk's bytes: a NumPy copy would hand Python's lock to the reading thread, and
    the writer would have to wait to get it back.
    """

    def __init__(self, n_channels: int, size: int) -> None:
        self._n_channels = n_channels
        #: The number of each chunk's first sample, and its bytes.
        self._chunks: deque[tuple[int, bytes]] = deque()
        self.size = size
        self.count = 0

    def append(self, chunk: Array) -> None:
        """Add (channels, samples) in double precision, of at most ``size`` samples."""
        chunks = self._chunks
        chunks.append((self.count, chunk.tobytes()))
        self.count += chunk.shape[1]
        while self.count - chunks[0][0] > self.size:
            chunks.popleft()

    def sample(self, number: int) -> Array:
        """Return one recent sample; zeros before the first."""
        block = self.read(number, number + 1)
        return np.zeros(self._n_channels) if block is None else block[:, 0]

    def read(self, start: int, stop: int) -> Array | None:
        """Return a copy (channels, samples), or None if they are no longer kept."""
        chunks = list(self._chunks)
        first = bisect_right(chunks, start, key=itemgetter(0)) - 1
        if first < 0:
            return None
        last, parts = bisect_left(chunks, stop, key=itemgetter(0)), []
        for n_bytes, alike in groupby(map(itemgetter(1), chunks[first:last]), len):
            length = n_bytes // 8 // self._n_channels
            joined = np.frombuffer(b"".join(alike)).reshape(-1, self._n_channels, length)
            parts.append(joined.swapaxes(0, 1).reshape(self._n_channels, -1))
        origin = chunks[first][0]
        return np.hstack(parts)[:, start - origin : stop - origin]


@dataclass(eq=False)
class Updater:
    """Feeds the samples that are clear of pulses to trackers, and offers their filters."""

    ring: Ring
    #: The samples between updates.
    hop: int
    #: One pair, or a second for the first ``post_samples`` after a marked pulse.
    tracks: list[tuple[Tracker, Fader]]
    #: The samples of the marked pulses, and those to leave out around each.
    pulses: deque[int]
    excluded: tuple[int, int]
    post_samples: int
    #: The factor by which a level must change between updates to be flagged.
    alarm: float
    n_updates: int = 0
    n_failed: int = 0
    last_error: Exception | None = None

    def __post_init__(self) -> None:
        self._due_at = self.hop
        self._read_up_to = self._clear_from = 0
        self.flags: deque[tuple[int, int]] = deque(maxlen=_MOST_FLAGS)

    def is_due(self) -> bool:
        """Tell whether enough samples have come since the last update."""
        return self.ring.count >= self._due_at

    def update(self) -> None:
        """Take in what is new. After any failure, the last filter simply stays."""
        self._due_at = (self.ring.count // self.hop + 1) * self.hop
        try:
            with np.errstate(all="ignore"):
                self._update()
        except Exception as error:
            self.last_error = error
            self.n_failed += 1

    def _update(self) -> None:
        # The newest samples wait, in case a pulse turns out to follow them.
        newest = self.ring.count
        start = max(self._read_up_to, newest - self.ring.size // 2)
        stop = newest + min(self.excluded[0], 0)
        block = self.ring.read(start, newest) if stop - start >= MIN_SAMPLES else None
        if block is None:
            return
        self._read_up_to = stop
        clear, after = self._sort(block, start, stop)
        samples = block[:, : stop - start]
        (main_tracker, main), (post_tracker, post) = self.tracks[0], self.tracks[-1]
        for (tracker, fader), own in zip(self.tracks, (clear & ~after, clear & after)):
            if tracker.add(samples if own.all() else samples[:, own]):
                earlier = tracker.levels
                new = tracker.solve()
                fader.offer(new, tracker.change(fader.latest, new))
                self._flag(earlier, tracker.levels, newest)
                if tracker is main_tracker:
                    self.n_updates += 1
        # Until it has seen a pulse, the second track follows the first.
        if np.isnan(post_tracker.levels).all() and post.latest is not main.latest:
            post.offer(main.latest, 1.0)

    def _sort(self, block: Array, start: int, stop: int) -> tuple[Array, Array]:
        """Mark the samples that are clear of pulses, and those that follow a marked one."""
        numbers = np.arange(start, stop)
        clear, after = numbers >= self._clear_from, np.zeros(len(numbers), dtype=bool)
        reach = max(self.excluded[1], self.post_samples)
        marked = [pulse for pulse in self.pulses.copy() if pulse + reach >= start]
        jumps = start + find_jumps(block)
        # The first jump of each burst counts as a pulse, and so does the very last.
        onsets = jumps[np.diff(jumps, prepend=-np.inf) > self.excluded[1] // 4]
        for pulse in (*marked, *onsets, *jumps[-1:]):
            clear &= (numbers < pulse + self.excluded[0]) | (numbers > pulse + self.excluded[1])
        if len(jumps):
            clear[np.isin(numbers, jumps)] = False
            self._clear_from = int(jumps[-1]) + self.excluded[1] + 1
        for pulse in marked:
            after |= (numbers >= pulse) & (numbers < pulse + self.post_samples)
        return clear, after

    def _flag(self, earlier: Array, levels: Array, sample: int) -> None:
        changed = (
            (levels > self.alarm * earlier)
            | (earlier > self.alarm * levels)
            | (np.isnan(levels) & ~np.isnan(earlier))
        )
        self.flags.extend((sample, int(row)) for row in np.flatnonzero(changed))


class Worker:
    """Runs ``job`` whenever ``is_due``. It asks, because waking it would cost the caller."""

    def __init__(self, job: Callable[[], None], is_due: Callable[[], bool]) -> None:
        self._job, self._is_due = job, is_due
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="mne-sound updates", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Let a run finish, and end the thread."""
        self._stopped.set()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _serve(self) -> None:
        while not self._stopped.wait(_POLL_SECONDS):
            if self._is_due():
                self._job()
