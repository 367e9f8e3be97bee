"""Removing the decay artifact: the discharge of electrodes after the pulse."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._algorithms.decay.bins import Bins
from ..._algorithms.decay.model import DecayReader
from ..._algorithms.times import TIME_SLACK
from ..._checks import check_positive, check_pulse_times, counted, listing
from ..._containers.datasets import Dataset, open_dataset
from ..._containers.pooled import PooledTrials
from ..._containers.windows import parse_window
from ..._docs import fill_doc
from ..._steps.base import Drawing
from ..._steps.outline import Outline
from ..._types import Array, Instance, Pair, Window
from ..base import ENOUGH_CHANNELS, PreprocessingStep, present_channels
from .fit import (
    DecayFit,
    fit_common_decay,
    fit_decays,
    supported_shares,
    without_spike,
)
from .trials import PULSE_LEAD, SHORTEST_BASELINE, BinnedTrials, Timing

#: A window with an open end stops here, in s.
_LONGEST_FIT = 1.0
#: A pulse gets a fit of its own if this much time follows it, in s, and so many samples.
_SHORTEST_FIT = 0.02
_FEWEST_SAMPLES = 12
#: An earlier pulse's fit ends this long before the next, which is just clear of its artifact.
_BEFORE_NEXT_PULSE = 1.01 * PULSE_LEAD
#: The largest decay must be the first multiple of ``threshold`` for any to be subtracted, and the
#: second for all of it.
_RISE = (0.8, 1.4)
#: The user is told of a decay of which the data support less than this share.
_POORLY_SUPPORTED = 0.5
#: Data are in the average reference if their mean over channels is under this share of the peak.
_CENTRED = 1e-5
#: Under this name the memo keeps the binned trials of the fit, for an assessment to add to.
_FITTED_TRIALS = "fitted trials"


@dataclass(frozen=True)
class Removal:
    """The decays after one pulse, and which of them are subtracted."""

    fit: DecayFit
    #: The share of each channel's decay that is subtracted.
    shares: Array
    #: The decay of the reference, if it has one.
    common: DecayFit | None
    #: When the next pulse comes, in s from this one.
    until: float


@fill_doc
class DecayRemover(PreprocessingStep):
    """Subtract the decay artifact, which is the discharge of electrodes after the pulse.

    Decays, the muscle artifact and the TEP are fitted to the average together, so that none is
    taken for another; see :ref:`the method <decay-model>`, which is this package's own. A decay
    may be a power law, exponentials or a lasting step, of either sign, in any number of channels
    and in the reference. The fit yields one linear map, which estimates each trial's own decays.

    If the pulse was already interpolated, zeroed or held, the gap is found and left
    as it is. Use this step before any spatial filter, which would spread the decays.

    Parameters
    ----------
    window : pair
        The times to fit, in s. An end of None means 1 s or the end of the trial. Earlier
        samples only guide the curves back to the pulse or to the edge of its gap.
    threshold : float
        How many times the average's noise before the pulse a decay must be. The noise
        counts as at least half the size of the response. Where even the largest decay is near
        this, apart from what the other channels predict, only a share is subtracted.
    spread : bool
        Whether, if there is a decay, to subtract the weak ones in all other channels too,
        and the slow tail of the muscle artifact. Every channel may then change a little.
    drift : bool
        Whether to subtract the line that the model finds under a decay too, from the whole
        trial. Detrending leaves such a line where a decay or a step outlasts ``exclude``.
    pulse_times : list of float
        The times of a trial's pulses, such as ``(-0.1, 0)`` for paired pulses.
    picks : str, list, slice or None
        By default the good EEG channels.
    %(step)s

    Attributes
    ----------
    ch_names_ : list of str
        The channels with a decay, the largest against its noise first.
    decays_ : array, shape (n_decays, n_times)
        What is subtracted from each of them in the fitted average.
    times_ : array, shape (n_times,)
        The times of ``decays_``, in s.
    gap_end_ : float or None
        The time of the first measured sample after an interpolated gap, in s; None with no gap.
        Samples in which the decays would make a new peak count as a gap too.
    amplitudes_ : array, shape (n_decays, n_constants)
        The decays as sums of exponentials: the amplitude of each at time 0.
    time_constants_ : array, shape (n_constants,)
        Their time constants, in s.
    %(notes)s

    Examples
    --------
    >>> from mne_sound.preprocessing import DecayRemover
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> epochs, truth = simulate_tms_epochs(30, n_channels=19, artifacts=["decay"])
    >>> DecayRemover().fit(epochs).ch_names_[0]
    'C3'
    """

    fitted_per_site = True
    _dataclasses = {"_removals": Removal}

    def __init__(
        self,
        window: Window = (0.012, None),
        *,
        threshold: float = 5.0,
        spread: bool = False,
        drift: bool = False,
        pulse_times: Sequence[float] = (0.0,),
        picks: Any = None,
        copy: bool = True,
    ) -> None:
        self.window = window
        self.threshold = threshold
        self.spread = spread
        self.drift = drift
        self.pulse_times = pulse_times
        self.picks = picks
        self.copy = copy

    def summary(self) -> str:
        """Name the channels with the largest decays, and the end of any gap."""
        largest = np.argsort(-np.abs(self.decays_).max(axis=1))
        names = listing(np.array(self.ch_names_)[largest], 4) or "none"
        gap = "" if self.gap_end_ is None else f"; data resume at {1e3 * self.gap_end_:.1f} ms"
        return f"decays, largest first: {names}{gap}"

    def describe(self, before: Outline, after: Outline) -> str:
        """Say in how many channels decays were subtracted."""
        if not self.ch_names_:
            return "No electrode decay was found"
        share = max(one.shares.max() for one in self._removals)
        part = f"{share:.0%} of them " if 0 < share < 1 else ""
        return (
            f"Decays were modelled together with the response and {part}subtracted from "
            f"{counted(len(self.ch_names_), 'channel')} (mne-sound's own method)"
        )

    def drawing(self) -> Drawing | None:
        """Draw the subtracted curves, and their size on the scalp."""
        from ...viz.steps import draw_decay_curves

        if not self.ch_names_:
            return None
        return partial(
            draw_decay_curves,
            times=self.times_,
            decays=self.decays_,
            names=self.ch_names_,
            info=self._info,
            gap_end=self.gap_end_,
        )

    def _refitter(self) -> Callable[[Array, list[str]], tuple[list[str], Array, Array]]:
        """Return a function that gives the fit's change when a response is injected.

        The fit needs only the trials' means in its bins, so the trials need not be read again.
        """
        binned = self._memo.kept(_FITTED_TRIALS)
        return partial(_change_by_response, clone(self), binned, self._decays_of_fit(binned))

    def _check_parameters(self) -> None:
        check_positive("threshold", self.threshold)
        check_pulse_times(self.pulse_times)

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        trials = self._pool(datasets, events, self.picks)
        if min(self.pulse_times) - trials.times[0] < SHORTEST_BASELINE + PULSE_LEAD:
            self._note(
                "The trials contain too little time before the pulse to tell slow decays from "
                "offsets, so some may stay. Cut them from at least 100 ms before it."
            )
        binned = [(BinnedTrials.of(trials, one), until) for one, until in self._timings(trials)]
        self._learn_binned(binned)
        self._memo.keep(_FITTED_TRIALS, binned)

    def _learn_binned(self, binned: list[tuple[BinnedTrials, float]]) -> None:
        """Learn from the trials around each pulse, given with the time until the next."""
        first = binned[0][0]
        self._info, self.times_ = first.info, first.times
        known = np.nan_to_num(first.average)
        self._is_centred = bool(
            len(known) >= ENOUGH_CHANNELS
            and np.abs(known.mean(axis=0)).max() < _CENTRED * np.abs(known).max()
        )
        self._removals: list[Removal] = []
        decays, over_noise = np.zeros(known.shape), np.zeros(len(known))
        for trials, until in binned:
            removal, curves, ratios = self._fit_pulse(trials, until)
            self._removals.append(removal)
            decays, over_noise = decays + curves, np.maximum(over_noise, ratios)
        order = [row for row in np.argsort(-over_noise) if decays[row].any()]
        self.ch_names_, self.decays_ = [first.info.ch_names[row] for row in order], decays[order]
        last = self._removals[0].fit
        self.gap_end_ = None if last.gap_end is None else last.pulse + last.gap_end
        self.time_constants_, self.amplitudes_ = last.as_exponentials(self.decays_, self.times_)

    def _timings(self, trials: PooledTrials) -> Iterator[tuple[Timing, float]]:
        """Yield the pulses that get a fit, the last one first."""
        pulses = np.unique(np.asarray(self.pulse_times, dtype=float))
        start, stop = self._fit_window(
            (trials.times[0], trials.times[-1] - pulses[-1]), trials.sfreq
        )
        yield Timing(float(pulses[-1]), float(pulses[0] - pulses[-1]), (start, stop)), np.inf
        for pulse, interval in zip(pulses[:-1].tolist(), np.diff(pulses).tolist()):
            has_room = (interval - start) >= max(_SHORTEST_FIT, _FEWEST_SAMPLES / trials.sfreq)
            if has_room and pulse > trials.times[0]:
                window = start, min(stop, interval - _BEFORE_NEXT_PULSE)
                yield Timing(pulse, float(pulses[0] - pulse), window), interval

    def _fit_window(self, span: Pair, sfreq: float) -> Pair:
        start, stop = parse_window(self.window, span, sfreq)
        if start < 0:
            raise ValueError(
                f"window={self.window} starts before the pulse. Start it after the pulse."
            )
        is_open = self.window is None or self.window[1] is None
        return start, min(stop, _LONGEST_FIT) if is_open else stop

    def _fit_pulse(self, trials: BinnedTrials, until: float) -> tuple[Removal, Array, Array]:
        """Return the removal, what it takes from the average, and each decay over its noise."""
        fit, timing = fit_decays(trials, self.spread), trials.timing
        all_channels = np.ones(len(trials.average), dtype=bool)
        reader = self._reader((len(self._removals), "channels"), fit, trials.times, all_channels)
        weights = fit.average_weights(reader, self.spread)
        shares = supported_shares(fit, weights)
        ratios = shares * fit.over_noise(weights, timing)
        strength = fit.strength(shares[:, None] * weights, timing)
        # The share rises gradually, so that the result never jumps.
        presence = float(np.interp(strength / self.threshold, _RISE, (0.0, 1.0)))
        channels = (self.spread | (ratios > self.threshold)) & (presence > 0)
        poorly_fitted = np.array(trials.info.ch_names)[channels & (shares < _POORLY_SUPPORTED)]
        if len(poorly_fitted):
            self._note(
                f"The decays fit badly in {listing(poorly_fitted, 4)}, and only as much is "
                "subtracted as the data show. Check these channels for another artifact."
            )
        # Beside a muscle artifact, small decays are mostly its tails, which a later filter takes.
        if 0 < presence < 1 and channels.any() and not (self.spread and fit.model.patterns.size):
            self._note(
                f"The decays are hardly larger than a response could be, so only {presence:.0%} of "
                "them is subtracted. If they are artifacts, lower threshold; if not, raise it."
            )
        shares = presence * shares * channels
        weights = self._shares_of(weights, shares)
        common, curves = None, fit.curves(trials.times, until, self.drift)
        if len(channels) >= ENOUGH_CHANNELS and not self._is_centred:
            removed = weights.mean(axis=0) @ curves
            found = fit_common_decay(trials, fit, removed)
            shared = found.average_weights(found.reader(trials.times, all_channels[:1]), False)
            is_supported = supported_shares(found, shared)[0] == 1
            if is_supported and found.strength(shared, timing) > self.threshold:
                common, weights = found, weights + shared
        fit = without_spike(trials, fit, weights)
        curves = fit.curves(trials.times, until, self.drift)
        return Removal(fit, shares, common, until), weights @ curves, ratios

    def _shares_of(self, weights: Array, shares: Array) -> Array:
        """Keep these shares of the weights, in the reference that the data have."""
        weights = weights * shares[:, None]
        return weights - weights.mean(axis=-2, keepdims=True) if self._is_centred else weights

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        if not self.ch_names_:
            return inst
        dataset = open_dataset(inst)
        present, rows = present_channels(dataset, self._info.ch_names)
        if not dataset.continuous:
            in_bins = partial(_in_bins, dataset, rows, slice(0, dataset.n_samples))
            for weights, curves in self._decays_in(in_bins, dataset.times, present, self.drift):
                dataset.subtract(rows, weights, curves)
            return inst
        for samples, times in self._around_pulses(dataset, events):
            block = dataset.read(rows, slice(None), samples)
            in_bins = partial(_in_bins, dataset, rows, samples)
            # A line through one trial's part of a recording would leave steps.
            terms = self._decays_in(in_bins, times, present, drift=False)
            decays = sum(weights @ curves for weights, curves in terms)
            # What outlasts the fit fades out, so that the next trial starts untouched.
            fade = np.interp(
                times, [min(self.times_[-1], times[-1]), times[-1] + TIME_SLACK], [1, 0]
            )
            dataset.write(rows, slice(None), samples, block - decays * fade)
        return inst

    def _decays_of_fit(self, binned: list[tuple[BinnedTrials, float]]) -> list[tuple[Array, Array]]:
        """Return what ``transform`` would subtract from the very trials of the fit."""
        if not self.ch_names_:
            return []
        all_channels = np.ones(self._info["nchan"], dtype=bool)
        values = [trials.values for trials, _ in binned]
        return self._decays_in(
            lambda pulse, _: values[pulse], self.times_, all_channels, self.drift
        )

    def _around_pulses(
        self, dataset: Dataset, events: Array | None
    ) -> Iterator[tuple[slice, Array]]:
        """Yield each pulse's samples up to the next trial's first pulse, and their times."""
        pulses, sfreq = self._pulses(dataset, events), dataset.sfreq
        lead = round((PULSE_LEAD - min(self.pulse_times)) * sfreq)
        # Of paired pulses, the last pulse is the trial's zero.
        pulses = pulses[np.diff(pulses, append=np.inf) > lead]
        earliest = 0
        for pulse, following in zip(pulses, [*(pulses[1:] - lead), dataset.n_samples]):
            start = int(max(pulse + round(self.times_[0] * sfreq), earliest))
            stop = int(min(following, dataset.n_samples))
            if pulse >= 0 and stop - pulse > max(_SHORTEST_FIT * sfreq, _FEWEST_SAMPLES):
                yield slice(start, stop), (np.arange(start, stop) - pulse) / sfreq
            earliest = max(pulse + round(_SHORTEST_FIT * sfreq), 0)

    def _decays_in(
        self, in_bins: Callable[[int, Bins], Array], times: Array, present: Array, drift: bool
    ) -> list[tuple[Array, Array]]:
        """Return each pulse's decays as weights (trials, rows, curves) and curves.

        ``in_bins`` gives the trials in the bins of the pulse with that number.
        """
        terms = []
        for number, removal in enumerate(self._removals):
            fit = removal.fit
            key = len(times), float(times[0]), float(times[1]), drift
            make = partial(fit.curves, times, removal.until, drift)
            curves = self._memo.recall((number, "curves"), key, make)
            reader = self._reader((number, "channels"), fit, times, present)
            binned = in_bins(number, reader.bins)
            weights = fit.weights(reader, binned, present, self.spread)
            weights = self._shares_of(weights, removal.shares[present])
            if removal.common is not None:
                # The reference's decay is fitted in the same bins.
                removed = weights.mean(axis=1, keepdims=True) @ reader.bins.means(curves)
                time_course, single = binned.mean(axis=1, keepdims=True) - removed, np.ones(1, bool)
                reader = self._reader((number, "common"), removal.common, times, single)
                weights = weights + removal.common.weights(reader, time_course, single, False)
            terms.append((weights, curves))
        return terms

    def _reader(
        self, role: tuple[int, str], fit: DecayFit, times: Array, present: Array
    ) -> DecayReader:
        """Return the map for these times and channels."""
        times = times[times <= fit.pulse + fit.model.edges[-1, 1]]
        key = len(times), float(times[0]), float(times[1]), present.tobytes()
        return self._memo.recall(role, key, partial(fit.reader, times, present))


def _change_by_response(
    unfitted: DecayRemover,
    binned: list[tuple[BinnedTrials, float]],
    subtracted: list[tuple[Array, Array]],
    response: Array,
    ch_names: list[str],
) -> tuple[list[str], Array, Array]:
    """Return channels, weights (trials, channels, curves) and curves that are subtracted too."""
    first, step = binned[0][0], clone(unfitted)
    own = response[[ch_names.index(name) for name in first.info.ch_names]]
    changed = [(trials.plus(own), until) for trials, until in binned]
    step.notes_ = []
    step._learn_binned(changed)
    nothing = first.values[..., :0], np.empty((0, len(first.times)))
    undone = [(-weights, curves) for weights, curves in subtracted]
    weights, curves = zip(nothing, *step._decays_of_fit(changed), *undone)
    return first.info.ch_names, np.concatenate(weights, axis=2), np.vstack(curves)


def _in_bins(dataset: Dataset, rows: Array, samples: slice, number: int, bins: Bins) -> Array:
    parts = [(slice(None), samples)] if dataset.continuous else dataset.parts(len(rows))
    with np.errstate(invalid="ignore"):
        found = dataset.each_part(lambda part: bins.means(dataset.read(rows, *part)), parts)
    binned = np.concatenate(found)
    dataset.check_finite(binned, rows)
    return binned
