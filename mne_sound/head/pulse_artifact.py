"""Where the coil was, as far as the pulse artifact shows it."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._algorithms.times import PULSE_MARGIN, in_windows
from .._containers.channels import MIN_CHANNELS, good_eeg
from .._containers.datasets import open_dataset
from .._types import Array, Instance
from .labels import plain_label
from .targets import HEAD_RADIUS, Cap, side_of

#: The root mean square of the artifact in each channel, in the data's unit.
Amplitudes = Mapping[str, float]

#: The times of the artifact, in s. They end before any response, and reach past a usual
#: sample-and-hold, after which the discharge and the muscle artifact stand in for the pulse.
_ARTIFACT, _BASELINE = (-PULSE_MARGIN, 0.01), (-0.04, -0.012)
#: So many trials show the artifact well enough.
_MOST_TRIALS = 20
#: An artifact shows if so many channels have so many times the baseline's size, and this in V.
_LEAST_CHANNELS, _OVER_BASELINE, _LEAST_SIZE = 3, 5.0, 15e-6
#: The standard deviation of the artifact's spread over the scalp, in m.
_SPREAD = 0.05
#: The muscles, and no estimate, lie this far from the midline in head radii, and so many times
#: further to the side than up.
_TEMPLE_SIDEWAYS, _TEMPLE_SLOPE = 0.5, 1.7
#: The artifact lies on the other side if it is so many times as large there as at the site.
_OTHER_SIDE = 1.5


def measure_pulse_artifacts(inst: Instance) -> dict[str, dict[str, float]]:
    """Return the amplitudes in each condition of unprocessed data; none if no artifact shows."""
    dataset, names = open_dataset(inst), good_eeg(inst.info)
    samples = np.flatnonzero(in_windows(dataset.times, [(_BASELINE[0], _ARTIFACT[1])]))
    during, before = (in_windows(dataset.times[samples], [one]) for one in (_ARTIFACT, _BASELINE))
    if len(names) < MIN_CHANNELS or not (during.any() and before.any()):
        return {name: {} for name in dataset.conditions}
    block = dataset.read(dataset.rows(names), slice(None), slice(samples[0], samples[-1] + 1))
    found = {}
    for name, is_own in dataset.conditions.items():
        trials = np.flatnonzero(is_own)
        chosen = trials[:: -(-len(trials) // _MOST_TRIALS)]
        found[name] = _amplitudes(block[chosen], during, before, names)
    return found


def _amplitudes(trials: Array, during: Array, before: Array, names: list[str]) -> dict[str, float]:
    # Zeros in place of the pulse would show the offsets.
    is_recorded = np.isfinite(trials) & (trials != 0)
    trials = np.where(is_recorded, trials, 0.0)
    # Medians, since a conditioning pulse may lie in the baseline.
    trials = is_recorded * (trials - np.median(trials[..., before], axis=2, keepdims=True))
    # What the reference has picked up is in all channels.
    trials -= np.median(trials, axis=1, keepdims=True)
    noise = np.median(np.abs(trials[..., before]), axis=(0, 2))
    sizes = np.sqrt(np.mean(trials[..., during] ** 2, axis=(0, 2)))
    stands_out = sizes > np.maximum(_OVER_BASELINE * noise, _LEAST_SIZE)
    if stands_out.sum() < _LEAST_CHANNELS:
        return {}
    # A noisy electrode is no sign of the coil.
    sizes = np.where(stands_out, sizes, np.minimum(sizes, np.median(sizes)))
    return {name: float(f"{size:.3g}") for name, size in zip(names, sizes) if size > 0}


def estimate_site(artifacts: Sequence[Amplitudes], cap: Cap) -> str | None:
    """Return the electrode on which the artifacts of some recordings centre, if any show."""
    names, directions, logs = _mean_logarithm(artifacts, cap)
    if not names:
        return None
    # Each lead forms a loop of its own, so one near the coil may pick up next to nothing.
    logs = np.maximum(logs, np.median(logs))
    shapes = _nearness(directions, directions)
    shapes -= shapes.mean(axis=1, keepdims=True)
    matches = shapes @ logs / np.linalg.norm(shapes, axis=1)
    sideways, up = np.abs(directions[:, 0]), directions[:, 2]
    is_on_muscle = (sideways > _TEMPLE_SIDEWAYS) & (sideways > _TEMPLE_SLOPE * up)
    return names[np.where(is_on_muscle, -np.inf, matches).argmax()]


def lies_opposite(artifact: Amplitudes, site: str, cap: Cap) -> bool:
    """Tell whether the artifact is clearly larger over the other hemisphere than at a site."""
    names, directions, logs = _mean_logarithm([artifact], cap)
    direction = cap.direction_of(site)
    if direction is None and (side := side_of(site)) and (at := estimate_site([artifact], cap)):
        # Of a place such as "left hotspot", only the side is known.
        direction = cap.directions[at] * [side * np.sign(cap.directions[at][0]), 1, 1]
    if not names or direction is None:
        return False
    weights = _nearness(np.array([direction, direction * [-1, 1, 1]]), directions)
    own, opposite = weights @ logs / weights.sum(axis=1)
    return bool(opposite - own > np.log(_OTHER_SIDE))


def _mean_logarithm(artifacts: Sequence[Amplitudes], cap: Cap) -> tuple[list[str], Array, Array]:
    """Return the channels, their directions and their sizes, each recording with one weight."""
    by_label: dict[str, list[float]] = {plain_label(name): [] for name in cap.directions}
    for artifact in filter(None, artifacts):
        typical = np.median(list(artifact.values()))
        for name, size in artifact.items():
            by_label.get(plain_label(name), []).append(np.log(size / typical))
    names = [name for name in cap.directions if by_label[plain_label(name)]]
    names = names if len(names) >= MIN_CHANNELS else []
    logs = [np.mean(by_label[plain_label(name)]) for name in names]
    return names, np.array([cap.directions[name] for name in names]), np.array(logs)


def _nearness(centres: Array, directions: Array) -> Array:
    distances = HEAD_RADIUS * np.linalg.norm(centres[:, None] - directions, axis=2)
    return np.exp(-0.5 * (distances / _SPREAD) ** 2)
