"""How the TEP covaries between channels, learned from an average that has decays too."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ..linalg import add_to_diagonal, median_variance, orthonormalize, project_out, second_moment
from ..times import MUSCLE_END, RESPONSE_END
from .background import Noise, with_unit_median
from .shapes import decay_curves, without_curves, without_decays

#: The typical decays would fit so few bins entirely, or nearly so.
TOO_FEW_BINS = 8
#: Once the artifacts are modelled, the waves are measured from this time on, in s.
_RESPONSE_START = 0.009
#: What the model has left of a decay is a power law with this exponent, an exponential with this
#: time constant in s, or a step. More curves would fit a slow wave too.
_LEFT_POWER, _LEFT_CONSTANT = 1.2, 0.028
#: The weights of the waves' own covariance, and of a usual one of the same size.
_OWN_GAIN, _USUAL_GAIN = 1.3, 0.5
#: The weights of the head model and of single channels in the usual one, beside the ongoing EEG.
_HEAD_SHARE, _ROUGH_SHARE = 0.3, 0.003
#: Beside large artifacts, a wave in one electrode alone is their misfit. The waves are then
#: smoothed as if each electrode had this share of the head model's variance as noise.
_ELECTRODE_NOISE = 0.2
#: Without such artifacts it is a focal response. So that share grows with the square of the data's
#: first value, up to this multiple of the largest wave.
_LARGE_START = 30.0
#: The head model is singular, so the share is never less than this.
_LEAST_NOISE = 1e-5


@dataclass(frozen=True)
class ResponsePrior:
    """What is known of the TEP's covariance before its waves are seen."""

    centres: Array
    #: Orthonormal directions to leave out: the reference and the eyes.
    unlike_brain: Array
    #: The head model's covariance with a median variance of 1, if there are positions.
    head: Array | None
    #: The largest channel's first value after the pulse.
    first_value: float
    #: The covariance of ongoing EEG and head model, with a median variance of 1.
    usual: Array
    least_level: float

    @classmethod
    def of(
        cls,
        values: Array,
        centres: Array,
        noise: Noise,
        head: Array | None,
        ignored: Array,
        eyes: Array,
        least_level: float,
    ) -> "ResponsePrior":
        """Combine the noise with a head model's covariance, if there is one."""
        unlike_brain = orthonormalize(np.hstack([ignored, eyes]))
        usual, rough = with_unit_median(noise.spatial, unlike_brain), noise.ridge
        if head is not None:
            head = with_unit_median(head, ignored)
            usual, rough = usual + _HEAD_SHARE * head, _ROUGH_SHARE
        usual = add_to_diagonal(with_unit_median(usual, ignored), rough)
        least_level = max(least_level, median_variance(noise.spatial), 1e-8)
        first_value = float(np.abs(values[:, centres > 0][:, 0]).max())
        return cls(centres, unlike_brain, head, first_value, usual, least_level)

    def beside_artifacts(self, values: Array) -> Array:
        """Return the covariance from what no decay can fit after the muscle artifact."""
        return self._covariance(values, MUSCLE_END, without_decays)

    def without_artifacts(self, rest: Array) -> Array:
        """Return the covariance from the ``rest`` that the model of the artifacts leaves."""
        return self._covariance(rest, _RESPONSE_START, _without_what_is_left)

    def _covariance(
        self, values: Array, start: float, waves_of: Callable[[Array, Array], Array]
    ) -> Array:
        during = (self.centres > start) & (self.centres < RESPONSE_END)
        if during.sum() <= TOO_FEW_BINS:
            return _USUAL_GAIN * self.least_level * self.usual
        waves = project_out(self.unlike_brain, waves_of(values[:, during], self.centres[during]))
        if self.head is not None:
            largest = max((waves**2).mean(axis=1).max(), self.least_level)
            share = min(self.first_value**2 / (_LARGE_START**2 * largest), 1.0)
            noise = max(share * _ELECTRODE_NOISE, _LEAST_NOISE)
            waves = self.head @ np.linalg.solve(add_to_diagonal(self.head, noise), waves)
        own = second_moment(waves)
        level = max(median_variance(own), self.least_level)
        return _OWN_GAIN * own + _USUAL_GAIN * level * self.usual


def _without_what_is_left(rest: Array, times: Array) -> Array:
    return without_curves(rest, decay_curves(times, _LEFT_POWER, _LEFT_CONSTANT))


def blink_covariance(values: Array, centres: Array, eyes: Array) -> Array:
    """Let the eyes' patterns vary as a response does, at the size that they have later on."""
    later = centres > MUSCLE_END
    time_courses = np.linalg.pinv(eyes) @ values[:, later]
    if later.sum() > TOO_FEW_BINS:
        time_courses = without_decays(time_courses, centres[later])
    return eyes * (time_courses**2).max(axis=1, initial=0.0) @ eyes.T
