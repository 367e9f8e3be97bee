"""Simulated responses, which are injected into a user's trials to measure their recovery."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._algorithms.artifacts.outages import Outages
from .._algorithms.linalg import project_out
from .._algorithms.times import MUSCLE_END, MUSCLE_PEAK_END, RESPONSE_END, in_windows
from .._containers.channels import good_eeg, sub_info
from .._containers.datasets import open_dataset
from .._types import Array, Instance, Pair
from ..cleaners._fitting.chain import Chain
from ..head.leadfield import LeadField
from ..head.model import Head, open_forward
from ..head.sphere import SphereHead
from .curves import Curves, centred, from_baseline, trials_of
from .run import Run

#: Not the cleaners' sphere, whose own sources they would preserve better than a real head's.
_OTHER_HEAD = SphereHead(skull_ratio=1 / 25)
#: Of the stronger half of the sources, this share counts as lying under an electrode.
_UNDER = 0.03
#: The times whose largest signal shows where the coil was, in s.
_COIL_TIMES = (-0.002, MUSCLE_END)
#: A stimulation site with under this share of the largest such signal shows no coil, as a sham.
_LEAST_COIL_SHARE = 0.1
#: Each kind of wave: its first frequency in Hz, the time in s in which that halves, the times in
#: s in which the wave rises and fades, and its share of the amplitude.
_WAVES = np.array(
    [
        # The N100–P180. If it rose at once it would be a decay, which a cleaning should remove.
        (2.5, 0.1, 0.15, np.inf, 1.2),
        (18.0, 0.06, 0.008, np.inf, 1.0),
        (40.0, 0.03, 0.008, np.inf, 1.0),
        (70.0, 0.2, 0.008, 0.06, 0.8),
    ]
)
#: All slow down towards this, in Hz.
_SLOWEST = 2.5
#: A source sets in between these times, in s.
_ONSETS = (0.003, 0.009)
#: Between these times in s, the response falls to this share, which it then keeps.
_FADE, _LATE_SHARE = (0.3, 0.6), 0.3
#: A pulse has a response of its own if the next comes so much later, in s.
_OWN_RESPONSE = 0.05
#: The times over which a response has its nominal size, in s.
_FULL = np.arange(MUSCLE_PEAK_END, RESPONSE_END, 0.001)
#: Each pair of sources has its frequency scaled by a factor in this range.
_DETUNING = (0.85, 1.15)
#: The empty directions include a reference if they carry this much of a signal common to all.
_LEAST_REFERENCE = 1e-3


@dataclass(frozen=True)
class InjectedResponse:
    """A response of slow, medium and fast sources, under the coil and elsewhere."""

    names: list[str]
    #: For each event code, the topography of each source, in columns and in the data's unit.
    patterns: dict[int, Array]
    #: For each source: a row of ``_WAVES``, its phase and its onset.
    waves: Array
    phases: Array
    onsets: Array
    #: Its root mean square from 15 to 300 ms.
    size: float
    #: The pulses that evoke it, and the times that the amplifier or a program has blanked.
    pulses: list[float]
    gaps: list[Pair]
    #: The event codes whose trials do not get it.
    skipped: set[int]

    def at(self, times: Array, code: int) -> Curves:
        """Return the response as the brain would give it in the trials of an event code."""
        # A step may have given the trials new codes.
        patterns = self.patterns.get(code, next(iter(self.patterns.values())))
        time_courses = sum(
            _time_courses(self.waves, self.phases, self.onsets, times - at) for at in self.pulses
        )
        return Curves(self.names, times, patterns @ time_courses)

    def add_to(self, inst: Instance) -> None:
        """Add the response to loaded data in place."""
        dataset = open_dataset(inst)
        trials, times = trials_of(dataset), dataset.times
        outages = Outages.joined(
            [Outages.of(one[None], times, (), dataset.sfreq) for one in trials]
        )
        # A channel that is dead or clipped must stay so.
        is_open = ~(outages.dies | outages.clips_long)
        for code in set(dataset.codes.tolist()) - self.skipped:
            response = np.nan_to_num(self.at(times, code).at(dataset.info.ch_names, times))
            # A gap must stay one, or the steps would treat these data otherwise.
            response[:, in_windows(times, self.gaps)] = 0.0
            for trial in np.flatnonzero(dataset.codes == code):
                trials[trial] += is_open[trial, :, None] * response


def make_injected_responses(
    run: Run, forward: Any, local: Sequence[str], size: float, count: int, seed: int
) -> list[InjectedResponse]:
    """Draw responses of this size. Without a head for the channels, raise a ValueError."""
    names, gain = _candidates(run, forward)
    central, coils = _most_central(local, names, gain), _coil_channels(run)
    n_under = max(round(_UNDER * gain.shape[1]), 1)
    times = np.array(run.pulse_times)
    pulses = times[np.diff(times, append=np.inf) >= _OWN_RESPONSE].tolist()
    rng, responses = np.random.default_rng(seed), []
    for _ in range(count):
        # Two sources a quarter of a cycle apart keep the size even over time.
        pairs = np.tile(_WAVES, (2, 1))
        pairs[:, 0] *= rng.uniform(*_DETUNING, len(pairs))
        waves, n_near = np.repeat(pairs, 2, axis=0), len(pairs)
        phases = (rng.uniform(0, 2 * np.pi, (len(pairs), 1)) + [0, np.pi / 2]).ravel()
        onsets = rng.uniform(*_ONSETS, len(waves))
        ranks, order = rng.integers(n_under, size=n_near), rng.permutation(n_near)
        anywhere = rng.integers(gain.shape[1], size=n_near)
        time_courses, patterns = _time_courses(waves, phases, onsets, _FULL), {}
        for code, coil in coils.items():
            anchors = [names.index(name) for name in (coil, central) if name in names]
            near = _sources_under(gain, anchors, ranks)[order]
            own = _as_recorded(gain[:, [*near, *anywhere]], names, run)
            patterns[code] = own * size / centred(own @ time_courses).std()
        responses.append(
            InjectedResponse(
                names, patterns, waves, phases, onsets, size, pulses, run.gaps, run.sham_codes
            )
        )
    return responses


def _time_courses(waves: Array, phases: Array, onsets: Array, times: Array) -> Array:
    """Return oscillations that slow down with the latency, as a TEP's waves do."""
    frequency, halving, rising, fading, share = waves.T[:, :, None]
    since = np.maximum(times - onsets[:, None], 0.0)
    cycles = (frequency - _SLOWEST) * halving * np.log1p(since / halving) + _SLOWEST * since
    rise = np.sin(np.pi / 2 * np.minimum(since / rising, 1.0)) ** 2
    envelope = share * rise * np.exp(-since / fading) * np.interp(times, _FADE, [1, _LATE_SHARE])
    return envelope * np.sin(2 * np.pi * cycles + phases[:, None])


def _candidates(run: Run, forward: Any) -> tuple[list[str], Array]:
    """Return the channels, and the topographies of the sources that they see well."""
    before, after = run.recorded.info, run.cleaned.info
    wanted = list(dict.fromkeys([*good_eeg(before), *good_eeg(after)]))
    info = before if set(wanted) <= set(before.ch_names) else after
    names = [name for name in wanted if name in info.ch_names]
    source = open_forward(forward) if forward is not None else _own_head(run, names)
    if isinstance(source, LeadField) and source.ch_names is None:
        names = [
            name for name, kind in zip(info.ch_names, info.get_channel_types()) if kind == "eeg"
        ]
    gain = centred(Head.match(source, sub_info(info, names)).candidates())
    norms = np.linalg.norm(gain, axis=0)
    is_strong = (norms >= np.median(norms)) & (norms > 0)
    return names, gain[:, is_strong] / norms[is_strong]


def _own_head(run: Run, names: list[str]) -> SphereHead | LeadField:
    """Return the pipeline's lead field if it has one for these channels, and else a sphere."""
    for head in Chain(run.pipeline, may_be_empty=True).heads:
        if isinstance(head.source, LeadField) and set(names) <= set(head.source.ch_names or ()):
            return head.source
    return _OTHER_HEAD


def _coil_channels(run: Run) -> dict[int, str]:
    """Return for each event code the channel with the largest artifact at its stimulation site."""
    overall, largest = _largest_artifact(run, run.recorded.average())
    coils = dict.fromkeys(run.recorded.averages, overall)
    for codes in run.site_codes:
        name, size = _largest_artifact(run, run.recorded.pooled(codes))
        if size > _LEAST_COIL_SHARE * largest:
            coils |= dict.fromkeys(codes, name)
    return coils


def _largest_artifact(run: Run, average: Curves) -> tuple[str, float]:
    data = from_baseline(np.nan_to_num(average.data), average.times, run.pulses[0])
    sizes = np.abs(data - np.median(data, axis=0))[:, in_windows(average.times, [_COIL_TIMES])]
    peaks = sizes.max(axis=1, initial=0.0)
    return average.names[peaks.argmax()], peaks.max()


def _most_central(local: Sequence[str], names: list[str], gain: Array) -> str | None:
    """Return the channel that sees most nearly what all of ``local`` see, in whatever order."""
    rows = [row for row, name in enumerate(names) if name in local]
    if not rows:
        return None
    distances = np.linalg.norm(gain[rows] - gain[rows].mean(axis=0), axis=1)
    # Two channels always tie, and rounding errors must not choose between them.
    return names[rows[distances.round(9).argmin()]]


def _sources_under(gain: Array, rows: list[int], ranks: Array) -> Array:
    """Return sources under these channels in turn. Rank 0 is the one that a channel sees best."""
    best_first = np.argsort(-np.abs(gain[rows]), axis=1)
    return best_first[np.arange(len(ranks)) % len(rows), ranks]


def _as_recorded(patterns: Array, names: list[str], run: Run) -> Array:
    """Give topographies the reference of the data, and leave empty what is empty in them."""
    given, empty = good_eeg(run.recorded.info), run.recorded.empty
    unsaved = [row for row, name in enumerate(names) if name not in run.recorded.info.ch_names]
    patterns = patterns - patterns[unsaved[0]] if unsaved else patterns.copy()
    if set(given) <= set(names):
        rows = [names.index(name) for name in given]
        reference = empty @ empty.sum(axis=0)
        if reference.sum() > _LEAST_REFERENCE:
            patterns -= reference @ patterns[rows] / reference.sum()
        patterns[rows] = project_out(empty, patterns[rows])
    return patterns
