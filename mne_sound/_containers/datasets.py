"""One view of Raw, Epochs, Evoked and arrays, read in blocks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np

from .._algorithms.resampling import interpolated
from .._algorithms.threads import BLOCK_VALUES, Item, Result, in_threads
from .._algorithms.times import TIME_SLACK
from .._checks import listing
from .._types import Array, Instance, Pair
from .channels import as_slice, changed_info, eeg_info, match_names
from .events import annotated_spans
from .time_axis import event_rate, starting_at, time_shift

Part = tuple[slice, slice]
#: The formats whose readers open the file anew for each call, and so can run in several threads.
_READ_IN_THREADS = {".fif", ".eeg", ".edf", ".bdf", ".fdt"}
#: So many channels of a trial at the full rate stay in the processor's cache.
_ROWS_IN_CACHE = 16


@dataclass(frozen=True)
class Dataset:
    """Data as trials × channels × samples. A continuous recording is one long trial."""

    inst: Instance
    info: mne.Info
    #: The time of the first sample: from the pulse, or 0 for a continuous recording.
    tmin: float
    n_samples: int
    continuous: bool

    @property
    def sfreq(self) -> float:
        """The sampling rate in Hz."""
        return float(self.info["sfreq"])

    @property
    def span(self) -> Pair:
        """The times of the first and the last sample."""
        return self.tmin, self.tmin + (self.n_samples - 1) / self.sfreq

    @cached_property
    def times(self) -> Array:
        """The time of every sample."""
        return self.times_of(slice(0, self.n_samples))

    @property
    def n_trials(self) -> int:
        """The number of trials."""
        return len(self.codes)

    @cached_property
    def codes(self) -> Array:
        """The event code of each trial."""
        if isinstance(self.inst, mne.BaseEpochs):
            return self.events[:, 2]
        return np.zeros(1 if self.array is None else len(self.array), dtype=int)

    @property
    def events(self) -> Array:
        """The events of the trials of Epochs, without those that loading would drop."""
        return self._epochs.events

    @property
    def event_samples(self) -> Array:
        """The samples of the trials' time zero in the recording they were cut from."""
        if not isinstance(self.inst, mne.BaseEpochs):
            return np.empty(0, dtype=int)
        moved = round(self.time_shift * event_rate(self.inst)) if self.time_shift else 0
        return self.inst.events[:, 0].astype(int) - moved

    @cached_property
    def time_shift(self) -> float:
        """The time of the trials' events in s, which ``Epochs.shift_time`` moves away from 0."""
        return time_shift(self.inst) if isinstance(self.inst, mne.BaseEpochs) else 0.0

    @property
    def event_id(self) -> dict[str, int | None]:
        """The names of the events that the data are locked to, with their codes."""
        if isinstance(self.inst, mne.BaseEpochs):
            return {name: int(code) for name, code in self.inst.event_id.items()}
        if isinstance(self.inst, mne.Evoked) and self.inst.comment:
            # An average over several kinds is called "0.50 × a + 0.50 × b".
            return {part.split(" × ")[-1]: None for part in self.inst.comment.split(" + ")}
        return {}

    @property
    def conditions(self) -> dict[str, Array]:
        """Marks the trials of each condition that has any."""
        if not isinstance(self.inst, mne.BaseEpochs):
            return {getattr(self.inst, "comment", None) or "": np.ones(1, dtype=bool)}
        # Of two names for one code, the first counts.
        names = {code: name for name, code in reversed(self.event_id.items())}
        return {
            name: self.codes == code
            for name, code in self.event_id.items()
            if names[code] == name and code in self.codes
        }

    @cached_property
    def array(self) -> Array | None:
        """The data as a view (trials, channels, samples), where MNE offers one."""
        if isinstance(self.inst, np.ndarray):
            return self.inst if self.inst.ndim == 3 else self.inst[None]
        if isinstance(self.inst, mne.Evoked):
            return self.inst.data[None]
        if isinstance(self.inst, mne.BaseEpochs) and self.inst.preload:
            return self.inst.get_data(copy=False)
        return None

    def subset(self, chosen: Array) -> "Dataset":
        """Return the marked trials of Epochs."""
        return self if chosen.all() else open_dataset(self._epochs[np.flatnonzero(chosen)])

    def times_of(self, samples: slice) -> Array:
        """Return the times of a range of samples."""
        return self.tmin + np.arange(samples.start, samples.stop) / self.sfreq

    def rows(self, names: Sequence[str]) -> Array:
        """Return where the named channels are."""
        fix = "Use the same channels throughout, or fit on the channels that all data share."
        return match_names(names, self.info.ch_names, "the data", fix)

    def parts(
        self, n_rows: int, samples: slice | None = None, values: int = BLOCK_VALUES
    ) -> Iterator[Part]:
        """Yield the trials and samples of each block."""
        samples = samples or slice(0, self.n_samples)
        if self.continuous:
            step = max(values // n_rows, 1024)
            for start in range(samples.start, samples.stop, step):
                yield slice(0, 1), slice(start, min(start + step, samples.stop))
        else:
            # Unloaded epochs are read whole, however few samples are wanted.
            length = self.n_samples if self.array is None else samples.stop - samples.start
            step = max(values // (n_rows * max(length, 1)), 1)
            for start in range(0, self.n_trials, step):
                yield slice(start, min(start + step, self.n_trials)), samples

    def read(self, rows: Array, trials: slice, samples: slice) -> Array:
        """Return a block (trials, rows, samples). It may be a view: do not change it."""
        if self.array is not None:
            block = self.array[trials, :, samples][:, as_slice(rows)]
        elif self.continuous:
            block = self.inst.get_data(rows, samples.start, samples.stop)[None]
        else:
            block = self._epochs.get_data(rows, item=trials, verbose=False)[..., samples]
        if np.iscomplexobj(block):
            raise ValueError("The data are complex. Clean them before apply_hilbert().")
        return block.astype(float, copy=False)

    def each_part(self, function: Callable[[Item], Result], parts: Iterable[Item]) -> list[Result]:
        """Call a function for each part; at once if the data can be read so."""
        if self.array is not None or _reads_in_threads(self.inst):
            return in_threads(function, parts)
        return [function(part) for part in parts]

    def map(
        self, function: Callable[[Array], Result], rows: Array, samples: slice | None = None
    ) -> list[Result]:
        """Return what a function makes of each block, which it must not change."""
        return self.each_part(
            lambda part: function(self.read(rows, *part)), self.parts(len(rows), samples)
        )

    def update(
        self,
        change: Callable[[Array, slice], None],
        rows: Array,
        parts: Iterable[Part] | None = None,
    ) -> None:
        """Let a function change each block of loaded data in place, given it and its trials."""

        def update_part(part: Part) -> None:
            block = self.read(rows, *part)
            change(block, part[0])
            if self.array is None or not np.may_share_memory(block, self.array):
                self.write(rows, *part, block)

        self.each_part(update_part, parts or self.parts(len(rows)))

    def update_trials(self, change: Callable[[Array], None], rows: Array) -> None:
        """Let a function change a few whole trials at a time, or all of a recording, in place."""
        self.check_all_finite(rows)
        whole = [(slice(None), slice(0, self.n_samples))]
        self.update(lambda block, trials: change(block), rows, whole if self.continuous else None)

    def subtract(self, rows: Array, weights: Array, curves: Array | Sequence[Array]) -> None:
        """Subtract (trials, rows, curves) times (curves, samples) from loaded trials.

        The curves are one array for all trials, or a sequence with those of each.
        """
        each = [curves] * len(weights) if isinstance(curves, np.ndarray) else curves

        def from_block(block: Array, trials: slice) -> None:
            for trial, own, own_curves in zip(block, weights[trials], each[trials]):
                for start in range(0, len(rows), _ROWS_IN_CACHE):
                    some = slice(start, start + _ROWS_IN_CACHE)
                    trial[some] -= own[some] @ own_curves

        self.update(from_block, rows)

    def write(self, rows: Array, trials: slice, samples: slice, block: Array) -> None:
        """Put a block (trials, rows, samples) into loaded data."""
        if self.array is None:
            self.inst[rows, samples] = block[0]
        else:
            self.array[trials, as_slice(rows), samples] = block

    def read_all(self, rows: Array) -> Array:
        """Return all finite data of some channels; for work that cannot go by block."""
        data = self.read(rows, slice(None), slice(0, self.n_samples))
        self.check_finite(data, rows)
        return data

    def read_at(self, rows: Array, times: Array) -> Array:
        """Return all trials of some channels, interpolated linearly to other times."""
        return interpolated(self.read_all(rows), self.times, times)

    def usable(self, samples: slice) -> Array:
        """Mark the samples outside the spans annotated as bad."""
        usable = np.ones(samples.stop - samples.start, dtype=bool)
        starts, stops = self._bad_spans.T
        touched = (starts < samples.stop) & (stops > samples.start)
        for start, stop in zip(starts[touched], stops[touched]):
            usable[max(start - samples.start, 0) : stop - samples.start] = False
        return usable

    def check_finite(self, block: Array, rows: Array) -> None:
        """Refuse NaN or infinite values in (..., rows, samples)."""
        with np.errstate(invalid="ignore", over="ignore"):
            sums = block @ np.ones(block.shape[-1], block.dtype)
        finite = np.isfinite(sums).reshape(-1, len(rows)).all(axis=0)
        if not finite.all():
            names = listing(self.info.ch_names[row] for row in rows[~finite])
            raise ValueError(
                f"NaN or infinite values in {names}. Add these channels to "
                "info['bads'], or remove the affected trials or spans."
            )

    def check_all_finite(self, rows: Array) -> None:
        """Look for NaN up front, so that work in place is never left half done."""
        self.map(lambda block: self.check_finite(block, rows), rows)

    @cached_property
    def _epochs(self) -> mne.BaseEpochs:
        # Reading unloaded epochs drops the bad ones, which must not touch the caller's.
        return self.inst if self.inst.preload else self.inst.copy().drop_bad(verbose=False)

    @cached_property
    def _bad_spans(self) -> Array:
        spans = annotated_spans(self.inst) if isinstance(self.inst, mne.io.BaseRaw) else {}
        bad = [own for text, own in spans.items() if text.lower().startswith("bad")]
        return np.vstack([np.empty((0, 2), dtype=int), *bad])


def _reads_in_threads(inst: Instance) -> bool:
    if not isinstance(inst, mne.io.BaseRaw):
        return False
    return inst.preload or all(path and path.suffix in _READ_IN_THREADS for path in inst.filenames)


def open_dataset(
    inst: Instance, info: mne.Info | None = None, tmin: float = 0.0, continuous: bool = False
) -> Dataset:
    """Wrap one Raw, Epochs, Evoked or array. The other arguments describe an array."""
    if isinstance(inst, Dataset):
        return inst
    if isinstance(inst, mne.io.BaseRaw):
        return Dataset(inst, inst.info, 0.0, int(inst.n_times), True)
    if isinstance(inst, mne.BaseEpochs | mne.Evoked):
        if isinstance(inst, mne.BaseEpochs) and not len(inst.events):
            raise ValueError(
                "The epochs contain no trials. Check the events and the rejection limits."
            )
        return Dataset(inst, inst.info, _first_time(inst), len(inst.times), False)
    if not isinstance(inst, np.ndarray):
        raise TypeError(f"Expected Raw, Epochs, Evoked or an array, not {type(inst).__name__}.")
    if info is None:
        raise ValueError(
            "An array does not say which channels it contains. Pass info= (and tmin=), or use "
            "Raw, Epochs or Evoked."
        )
    if inst.ndim not in (2, 3) or inst.shape[-2] != info["nchan"] or not inst.size:
        raise ValueError(
            f"The array has shape {inst.shape}, but info has {info['nchan']} channels. "
            "Give (channels, samples) or (trials, channels, samples)."
        )
    continuous = continuous and inst.ndim == 2
    return Dataset(inst, info, 0.0 if continuous else tmin, inst.shape[-1], continuous)


def _first_time(inst: Instance) -> float:
    """Return the time of the first sample, without the rounding of a FIF file."""
    first, sfreq = float(inst.times[0]), float(inst.info["sfreq"])
    on_grid = round(first * sfreq) / sfreq
    return on_grid if abs(on_grid - first) < TIME_SLACK else first


def as_instances(inst: Any) -> tuple[list[Instance], bool]:
    """Return the separate datasets in ``inst``, and whether it stands for a list.

    scikit-learn's splitters hand over Epochs as a list of single trials.
    """
    if not isinstance(inst, list | tuple):
        return [inst], False
    if not inst:
        raise ValueError("The list of datasets is empty. Give at least one.")
    if all(isinstance(one, mne.BaseEpochs) and len(one.events) == 1 for one in inst):
        trials = [one if one.preload else one.copy() for one in inst]
        repeats = len({one.events[0, 0] for one in inst}) < len(inst)
        joined = mne.concatenate_epochs(trials, add_offset=repeats, verbose="error")
        return [starting_at(joined, inst[0].tmin)], False
    return list(inst), True


def loaded(inst: Instance, copy: bool) -> Instance:
    """Return Raw, Epochs or Evoked with data in memory that may be changed."""
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise TypeError(f"Expected Raw, Epochs or Evoked, not {type(inst).__name__}.")
    inst = inst.copy() if copy else inst
    inst = inst if inst.preload else inst.load_data()
    # Cropping leaves the trials in an order that MNE cannot filter once one of them is dropped.
    if isinstance(inst, mne.BaseEpochs) and not inst.get_data(copy=False).flags.c_contiguous:
        inst.reorder_channels(inst.ch_names)
    return inst


def raw_like(raw: mne.io.BaseRaw, data: Array, info: mne.Info, start: int = 0) -> mne.io.BaseRaw:
    """Return ``data`` as the samples of ``raw`` from ``start`` on, with their annotations."""
    result = mne.io.RawArray(data, info, raw.first_samp + start, verbose="error")
    notes = raw.annotations.copy()
    if notes.orig_time is None:
        notes.onset -= result.first_time
    known = set(info.ch_names)
    for index, names in enumerate(notes.ch_names):
        notes.ch_names[index] = tuple(name for name in names if name in known)
    return result.set_annotations(notes, emit_warning=False, verbose="error")


def with_new_channels(inst: Instance, channels: mne.Info, data: Array) -> Instance:
    """Return ``inst`` with other EEG channels, whose data are (trials, rows, samples)."""
    old = inst.info
    kept = ("highpass", "lowpass", "meas_date", "line_freq", "subject_info")
    entries = {key: value for key, value in old.to_json_dict().items() if key in kept}
    info = changed_info(eeg_info(channels, old["sfreq"]), **entries)
    if isinstance(inst, mne.io.BaseRaw):
        return raw_like(inst, data[0], info)
    if isinstance(inst, mne.Evoked):
        result = mne.EvokedArray(
            data[0], info, inst.tmin, inst.comment, inst.nave, inst.kind, verbose=False
        )
    else:
        inst = inst if inst.preload else inst.copy().drop_bad(verbose=False)
        result = mne.EpochsArray(
            data,
            info,
            inst.events,
            inst.tmin,
            inst.event_id,
            on_missing="ignore",
            metadata=inst.metadata,
            selection=inst.selection,
            drop_log=inst.drop_log,
            raw_sfreq=event_rate(inst),
            verbose="error",
        ).set_annotations(inst.annotations, on_missing="ignore", verbose="error")
    result.baseline = inst.baseline
    return starting_at(result, inst.tmin)
