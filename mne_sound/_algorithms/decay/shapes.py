"""The curves that an electrode's decay, and a muscle artifact with its tail, can follow."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from ..._types import Array
from ..times import MUSCLE_PERIODS

#: The first and the last family of ``Shapes.discharges``.
BENDS, LEARNED = 0, -1
#: The exponents of the power laws, and the time constants of the exponentials in s.
_POWERS = np.linspace(1.0, 2.2, 12)
_FAST_CONSTANTS, _SLOW_CONSTANTS = np.geomspace(0.012, 0.06, 12), np.geomspace(0.06, 0.5, 12)
#: A real decay bends away from a power law: around these times in s, over this width in log time.
_BEND_TIMES, _BEND_WIDTH, _BENT_POWER = np.geomspace(0.005, 0.1, 8), 0.35, 1.0
#: The family whose shape is learned starts as power laws with this share of such bends.
_FIRST_BENDS = 0.3
#: The few exponents and time constants that stand for all of them where a rough fit will do.
_TYPICAL_POWERS, _TYPICAL_CONSTANTS = (1.2, 1.9), (0.028, 0.18)

#: The ranges of the time constants of the muscle artifact's tail, in s.
TAILS = ((0.004, 0.01), (0.01, 0.02), (0.02, 0.032))
#: Before this time a tail levels off, or it could be huge and cancel the artifact's free bins.
_TAIL_START = 0.008
#: Curves have the size 1 at this time, and tails so much later, in s.
_ANCHOR, _TAIL_DELAY = 0.01, 0.005
#: The amplifier rounds off a power law over this time, in s.
_ROUNDING = 0.001
#: The distance between the knots of the splines, in the logarithm of time.
_KNOT_SPACING = 0.4


@dataclass(frozen=True)
class Shapes:
    """Smooth curves from ``start`` to ``stop``, and single bins for the muscle artifact."""

    start: float
    stop: float
    #: The edges of the bins in which a muscle artifact may take any value, in rows.
    muscle_edges: Array

    def smooth(self, times: Array) -> Array:
        """Return splines in the logarithm of time, and last a line through the whole trial.

        After their span the splines are constant. Before it they go on straight, back
        to the pulse, which stays below any decay that slows down.
        """
        first, last = np.log([self.start, self.stop])
        n_pieces = max(int(np.ceil((last - first) / _KNOT_SPACING)), 1)
        knots = first + (last - first) * np.arange(-3, n_pieces + 4) / n_pieces
        clock = np.log(np.clip(times, self.start, self.stop))
        basis = BSpline(knots, np.eye(n_pieces + 3), 3)
        later = min(2 * self.start, self.stop)
        slopes = (basis(np.log(later)) - basis(first)) / (later - self.start)
        splines = basis(clock).T + np.outer(slopes, np.minimum(times - self.start, 0.0))
        return np.vstack([splines * (times > -1e-9), times])

    def sharp(self, times: Array) -> Array:
        """Return the smooth curves, then one for each bin of the muscle artifact."""
        inside = (times > self.muscle_edges[:, :1]) & (times < self.muscle_edges[:, 1:])
        return np.vstack([self.smooth(times), inside])

    def discharges(self) -> Array:
        """Return each family of discharges as a covariance of the smooth curves' weights.

        They are bends, power laws, fast and slow exponentials, a step, a drift and the learned one.
        """
        times = self._grid
        bumps = np.exp(-(((np.log(times) - np.log(_BEND_TIMES)[:, None]) / _BEND_WIDTH) ** 2) / 2)
        bends = len(bumps) * self._covariance(power_laws(times, _BENT_POWER) * bumps)
        powers = self._covariance(power_laws(times, _POWERS))
        fast = self._covariance(exponentials(times, _FAST_CONSTANTS))
        slow = self._covariance(exponentials(times, _SLOW_CONSTANTS))
        step, drift = self._covariance(np.ones((1, len(times)))), np.zeros_like(powers)
        drift[-1, -1] = 1.0
        return np.array([bends, powers, fast, slow, step, drift, powers + _FIRST_BENDS * bends])

    def muscles(self) -> Array:
        """Return the muscle artifact's periods, then its tails, as covariances of sharp curves."""
        n_smooth, n_bins = len(self.smooth(self._grid[:1])), len(self.muscle_edges)
        periods = np.searchsorted(MUSCLE_PERIODS, self.muscle_edges.mean(axis=1))
        covariances = [
            np.diag(np.r_[np.zeros(n_smooth), periods == period])
            for period in range(len(MUSCLE_PERIODS))
        ]
        levelled = (self._grid**4 + _TAIL_START**4) ** 0.25
        for shortest, longest in TAILS:
            tails = exponentials(levelled - _TAIL_DELAY, np.geomspace(shortest, longest, 8))
            covariances.append(np.pad(self._covariance(tails), (0, n_bins)))
        return np.array(covariances)

    @property
    def _grid(self) -> Array:
        return np.geomspace(self.start, self.stop, 200)

    def _covariance(self, curves: Array) -> Array:
        weights = np.pad(curves @ np.linalg.pinv(self.smooth(self._grid)[:-1]), ((0, 0), (0, 1)))
        return weights.T @ weights / len(weights)


def power_laws(times: Array, powers: ArrayLike) -> Array:
    """Return falling powers of the time, in rows."""
    return ((times + _ROUNDING) / (_ANCHOR + _ROUNDING)) ** -np.reshape(powers, (-1, 1))


def exponentials(times: Array, constants: ArrayLike) -> Array:
    """Return one exponential for each time constant, in rows."""
    return np.exp(-(times - _ANCHOR) / np.reshape(constants, (-1, 1)))


def decay_curves(times: Array, powers: ArrayLike, constants: ArrayLike) -> Array:
    """Return power laws, exponentials and a constant, in rows."""
    return np.vstack(
        [power_laws(times, powers), exponentials(times, constants), np.ones(len(times))]
    )


def without_decays(data: Array, times: Array) -> Array:
    """Remove from (..., samples) after the pulse what a few typical decays can fit."""
    return without_curves(data, decay_curves(times, _TYPICAL_POWERS, _TYPICAL_CONSTANTS))


def without_curves(data: Array, curves: Array) -> Array:
    """Remove from (..., samples) what the ``curves``, in rows, can fit."""
    return data - data @ np.linalg.pinv(curves, 1e-6) @ curves
