"""The real-time cleaner: it multiplies, and leaves the estimating to the background."""

import math
import weakref
from collections import deque
from collections.abc import Sequence
from typing import Any, Self

import mne
import numpy as np
from scipy.linalg.blas import ddot

from .._algorithms.gaps import held_over
from .._algorithms.spatial.operators import EDGE_REACH, SpatialFilter
from .._algorithms.times import MUSCLE_TAIL_END, PULSE_MARGIN
from .._checks import check_positive
from .._containers.channels import as_slice, check_channel_limit, match_names
from .._containers.windows import parse_window
from .._docs import fill_doc
from .._types import Array, Pair
from ..head.model import Head
from .filters import Affine, ChainedFilters, Fader
from .losses import LossCounter
from .tracker import Tracker
from .updater import Ring, Updater, Worker

#: An update takes at least so many new samples, and the samples of so many updates are kept.
_LEAST_HOP, _HOPS_KEPT = 20, 16
#: In this machine's byte order, which is how the ring reads its bytes.
_DOUBLE = np.dtype(float)


@fill_doc
class OnlineSOUND:
    """Real-time SOUND (source-estimate-utilizing noise-discarding algorithm).

    This is the closed-loop method of Mutanen et al. (2022, section 7.3). :meth:`process` only
    multiplies by the current filter. A background thread measures the noise of the last seconds,
    and each new filter is faded in. Until the first update, the data are only re-referenced.
    Large DC offsets are removed.

    Parameters
    ----------
    info : mne.Info
        All channels of the stream. Those in ``info["bads"]`` are interpolated.
    %(forward)s
    reg : float
        One over the assumed signal-to-noise ratio.
    reference : "best" or str
        The EEG reference while noise is estimated. It is kept unless it breaks.
    buffer : float
        How much of the past the noise is measured in, in s.
    update_every : float
        The time between updates, in s.
    blend : float
        How long a new filter takes to fade in, in s; at most ``update_every``. Small
        changes take less time, and those under 1 % of the output wait until they add up.
    pulse_window : pair
        The times around a pulse that stay out of the noise estimate, in s. Pulses that
        show in the signal are left out even if they are not marked.
    post_duration : float or None
        If given, a separate filter is learned and used for this long after each marked
        pulse, in s.
    chain : fitted cleaner, Pipeline, or a list of them
        Applied after SOUND. Those that vary with time act around the marked pulses. Of a
        Pipeline, only the spatial filters act.
    stim_channel : str or None
        A channel whose steps up from zero mark the pulses.
    alarm : float
        The factor by which a noise level must change between updates to be flagged.
    synchronous : bool
        If True, :meth:`process` runs the updates itself. The output then repeats exactly,
        however the stream is cut into chunks.
    picks : str, list, slice or None
        The channels to clean; the others pass unchanged.

    Attributes
    ----------
    ch_names_ : list of str
        The cleaned channels.

    %(references MUTANEN_2018 MAKKONEN_2021 MUTANEN_2022)s

    Examples
    --------
    >>> from mne_sound.realtime import OnlineSOUND
    >>> from mne_sound.simulation import simulate_tms_raw
    >>> raw, _ = simulate_tms_raw(1, n_channels=32, artifacts=["channel_noise"])
    >>> with OnlineSOUND(raw.info, synchronous=True) as sound:
    ...     for start in range(0, 5000, 50):
    ...         clean = sound.process(raw.get_data(start=start, stop=start + 50))
    >>> sound.n_updates_
    4
    """

    def __init__(
        self,
        info: mne.Info,
        forward: Any = None,
        *,
        reg: float = 0.1,
        reference: str = "best",
        buffer: float = 4.0,
        update_every: float = 0.25,
        blend: float = 0.05,
        pulse_window: Pair = (-PULSE_MARGIN, MUSCLE_TAIL_END),
        post_duration: float | None = None,
        chain: Any = (),
        stim_channel: str | None = None,
        alarm: float = 3.0,
        synchronous: bool = False,
        picks: Any = None,
    ) -> None:
        sizes = dict(reg=reg, buffer=buffer, update_every=update_every, blend=blend, alarm=alarm)
        for name, value in sizes.items():
            check_positive(name, value)
        check_positive("post_duration", post_duration, also=[None])
        self._sfreq = sfreq = info["sfreq"]
        self._hop = max(round(update_every * sfreq), _LEAST_HOP)
        self._n_channels, self._stim_channel = info["nchan"], stim_channel
        head = Head.of(forward, info, picks)
        self.ch_names_ = list(head.info.ch_names)
        self._rows, self._stim_row = self._locate(info.ch_names)
        self._is_whole = self.ch_names_ == info.ch_names and not synchronous
        types = np.array(head.info.get_channel_types())
        check_channel_limit(types)
        space, is_eeg = head.space(), types == "eeg"
        named = None if reference == "best" else self._reference_row(reference, space.good & is_eeg)
        # Until the first update, the data are only re-referenced and interpolated.
        first = np.zeros((len(types), len(types)))
        first[:, space.good] = space.to_physical(space.passthrough)
        n_blended = min(max(round(blend * sfreq), 1), self._hop)
        self._tracks = []
        for _ in range(2 if post_duration else 1):
            tracker = Tracker(space, is_eeg, reg, round(buffer * sfreq), named)
            self._tracks.append((tracker, Fader(Affine(first), n_blended, self._hop)))
        self._ring = Ring(len(self.ch_names_), _HOPS_KEPT * self._hop)
        self._pulses: deque[int] = deque()
        excluded = parse_window(pulse_window, (-2.0, 2.0), sfreq, "pulse_window")
        self._updater = Updater(
            self._ring,
            self._hop,
            self._tracks,
            self._pulses,
            (math.floor(excluded[0] * sfreq), math.ceil(excluded[1] * sfreq)),
            round((post_duration or 0) * sfreq),
            alarm,
        )
        # Only its time weights are used: they mix the filters before and after a pulse.
        self._post = None
        if post_duration:
            self._post = SpatialFilter(np.empty((2, 0, 0)), np.array([[0.0, post_duration]]))
        cleaners = list(chain) if isinstance(chain, list | tuple) else [chain]
        self._chain = ChainedFilters(cleaners, self.ch_names_, sfreq) if cleaners else None
        self._reach = max(
            math.ceil((post_duration + EDGE_REACH) * sfreq) if post_duration else 0,
            self._chain.reach if self._chain else 0,
        )
        self._active_until, self._last_stim = -1, 0.0
        self._held = np.zeros(len(self.ch_names_))
        self._losses, self._n_uncleaned = LossCounter(sfreq), 0
        self._updates_itself = synchronous
        worker = None if synchronous else Worker(self._updater.update, self._updater.is_due)
        self._stop = None if worker is None else weakref.finalize(self, worker.stop)

    def process(self, chunk: Array, pulses: Sequence[int] | Array = ()) -> Array:
        """Clean the next samples of the stream.

        Parameters
        ----------
        chunk : array, shape (n_channels, n_samples)
            All channels of ``info``. A sample that is NaN or infinite counts as the
            channel's last finite value, until the channel is left out and interpolated.
        pulses : list of int
            The pulses, in samples from the start of this chunk. They may lie ahead of
            it, which lets a chained filter start before the pulse.

        Returns
        -------
        chunk : array, shape (n_channels, n_samples)
            A new array, with EEG in the average reference.
        """
        chunk = np.asarray(chunk)
        if chunk.ndim != 2 or len(chunk) != self._n_channels:
            if not chunk.size:
                return np.empty((self._n_channels, 0))
            raise ValueError(
                f"The chunk has shape {chunk.shape}, but info has {self._n_channels} channels. "
                "Give (channels, samples)."
            )
        for pulse in pulses:
            self._mark(self._ring.count + int(pulse))
        # The usual call: nothing to pick, convert or split. Every NumPy call saved counts.
        if self._is_whole and chunk.dtype == _DOUBLE and 0 < chunk.shape[1] <= self._hop:
            return self._clean_piece(chunk)
        result = chunk.astype(chunk.dtype if chunk.dtype.kind == "f" else float)
        self._clean_in_place(result, self._rows, self._stim_row)
        return result

    def attach(self, stream: Any) -> Any:
        """Clean everything that an mne-lsl stream acquires from now on.

        Parameters
        ----------
        stream : mne_lsl.stream.StreamLSL
            A connected stream with the cleaned channels, in any order.

        Returns
        -------
        stream : mne_lsl.stream.StreamLSL
            The same stream.
        """
        if stream.info["sfreq"] != self._sfreq or np.dtype(stream.dtype).kind != "f":
            raise ValueError(
                f"The stream has {np.dtype(stream.dtype)} at {stream.info['sfreq']:g} Hz. It "
                f"must have floats at the {self._sfreq:g} Hz of info."
            )
        rows, stim_row = self._locate(stream.info.ch_names)

        def clean(data: Array, timestamps: Array, info: mne.Info) -> tuple[Array, Array]:
            # An exception here would disconnect the stream.
            try:
                self._losses.add(timestamps)
                result = data.copy()
                self._clean_in_place(result.T, rows, stim_row)
            except Exception as error:
                self._updater.last_error = error
                self._n_uncleaned += len(data)
                return data, timestamps
            return result, timestamps

        return stream.add_callback(clean)

    def close(self) -> None:
        """Stop the updates. :meth:`process` goes on with the last filter."""
        self._updates_itself = False
        if self._stop is not None:
            self._stop()

    @property
    def noise_levels_(self) -> Array:
        """The RMS noise of each of ``ch_names_``; NaN if not, or not yet, measured."""
        return self._tracks[0][0].levels.copy()

    @property
    def reference_channel_(self) -> str | None:
        """The reference of the noise estimate."""
        row = self._tracks[0][0].reference
        return None if row is None else self.ch_names_[row]

    @property
    def sudden_changes_(self) -> list[tuple[float, str]]:
        """The latest times (in s) and channels at which noise jumped or a channel failed."""
        return [
            (sample / self._sfreq, self.ch_names_[row])
            for sample, row in self._updater.flags.copy()
        ]

    @property
    def n_updates_(self) -> int:
        """The number of filters computed so far."""
        return self._updater.n_updates

    @property
    def n_failed_updates_(self) -> int:
        """The number of updates that failed, and left the filter as it was."""
        return self._updater.n_failed

    @property
    def n_uncleaned_samples_(self) -> int:
        """The number of an attached stream's samples that passed as they were, after an error."""
        return self._n_uncleaned

    @property
    def n_lost_samples_(self) -> int:
        """The number of samples that an attached stream has lost, by its timestamps."""
        return self._losses.n_lost

    @property
    def last_error_(self) -> Exception | None:
        """Why an update or the cleaning of a chunk last failed; None if none has."""
        return self._updater.last_error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<OnlineSOUND | {len(self.ch_names_)} channels, {self.n_updates_} updates>"

    def _locate(self, names: Sequence[str]) -> tuple[slice | Array, int | None]:
        fix = "Use the stream's own info."
        stim = None
        if self._stim_channel is not None:
            stim = int(match_names([self._stim_channel], names, "the stream", fix)[0])
        return as_slice(match_names(self.ch_names_, names, "the stream", fix)), stim

    def _reference_row(self, name: str, is_usable: Array) -> int:
        usable = np.where(is_usable, self.ch_names_, "").tolist()
        fix = "Name one of them as reference, or use 'best'."
        return int(match_names([name], usable, "the good EEG channels", fix)[0])

    def _mark(self, sample: int) -> None:
        # A pulse is forgotten once it can affect none of the samples that are still kept.
        oldest = self._ring.count - self._ring.size - max(self._reach, self._updater.excluded[1])
        while self._pulses and self._pulses[0] < oldest:
            self._pulses.popleft()
        self._pulses.append(sample)
        self._active_until = max(self._active_until, sample + self._reach)

    def _clean_in_place(self, chunk: Array, rows: slice | Array, stim_row: int | None) -> None:
        length, start = chunk.shape[1], 0
        if stim_row is not None and length:
            stim = chunk[stim_row]
            if stim.any():
                for sample in np.flatnonzero((stim > 0) & ~(np.r_[self._last_stim, stim[:-1]] > 0)):
                    self._mark(self._ring.count + int(sample))
            self._last_stim = stim[-1]
        # Pieces end where updates are due, so that results do not depend on the chunks.
        while start < length:
            stop = min(length, start + self._hop - self._ring.count % self._hop)
            chunk[rows, start:stop] = self._clean_piece(
                chunk[rows, start:stop].astype(float, copy=False)
            )
            if self._updates_itself and self._ring.count % self._hop == 0:
                self._updater.update()
            start = stop

    def _clean_piece(self, piece: Array) -> Array:
        start, values = self._ring.count, piece.ravel()
        self._ring.append(piece)
        if not math.isfinite(ddot(values, values)):
            extended = np.column_stack([self._held, self._ring.sample(start - 1), piece])
            piece = held_over(extended, ~np.isfinite(extended))[:, 2:]
            self._held = piece[:, -1]
        pulses = np.sort(self._pulses) if start <= self._active_until else None
        result = self._tracks[0][1].apply(piece)
        if self._post is not None:
            after = self._tracks[1][1].apply(piece)
            if pulses is not None:
                share = self._post.positions_near(pulses, start, self._ring.count, self._sfreq)
                result += share * (after - result)
        return result if self._chain is None else self._chain.apply(result, start, pulses)
