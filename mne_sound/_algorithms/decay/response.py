"""How the TEP covaries between channels, learned from an average that has decays too."""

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
#: A wave in one electrode alone is no response. The waves are smoothed as if each electrode had
#: noise with this share of the variance that the head model gives it.
_ELECTRODE_NOISE = 0.2


@dataclass(frozen=True)
class ResponsePrior:
    """What is known of the TEP's covariance before its waves are seen."""

    centres: Array
    #: The spatial filter that leaves what the brain could have made.
    to_brain: Array
    #: The covariance of ongoing EEG and head model, with a median variance of 1.
    usual: Array
    least_level: float

    @classmethod
    def of(
        cls,
        centres: Array,
        noise: Noise,
        head: Array | None,
        ignored: Array,
        eyes: Array,
        least_level: float,
    ) -> "ResponsePrior":
        """Combine the noise with a head model's covariance, if there is one."""
        unlike_brain = orthonormalize(np.hstack([ignored, eyes]))
        to_brain = project_out(unlike_brain, np.eye(len(ignored)))
        usual, rough = with_unit_median(noise.spatial, unlike_brain), noise.ridge
        if head is not None:
            head = with_unit_median(head, ignored)
            to_brain = head @ np.linalg.solve(add_to_diagonal(head, _ELECTRODE_NOISE), to_brain)
            usual, rough = usual + _HEAD_SHARE * head, _ROUGH_SHARE
        usual = add_to_diagonal(with_unit_median(usual, ignored), rough)
        return cls(centres, to_brain, usual, max(least_level, median_variance(noise.spatial), 1e-8))

    def beside_artifacts(self, values: Array) -> Array:
        """Return the covariance from what no decay can fit after the muscle artifact."""
        later = (self.centres > MUSCLE_END) & (self.centres < RESPONSE_END)
        if later.sum() <= TOO_FEW_BINS:
            return _USUAL_GAIN * self.least_level * self.usual
        return self._covariance(without_decays(values[:, later], self.centres[later]))

    def without_artifacts(self, rest: Array) -> Array:
        """Return the covariance from the ``rest`` that the model of the artifacts leaves."""
        during = (self.centres > _RESPONSE_START) & (self.centres < RESPONSE_END)
        if during.sum() <= TOO_FEW_BINS:
            return _USUAL_GAIN * self.least_level * self.usual
        left = decay_curves(self.centres[during], _LEFT_POWER, _LEFT_CONSTANT)
        return self._covariance(without_curves(rest[:, during], left))

    def _covariance(self, waves: Array) -> Array:
        own = second_moment(self.to_brain @ waves)
        level = max(median_variance(own), self.least_level)
        return _OWN_GAIN * own + _USUAL_GAIN * level * self.usual


def blink_covariance(values: Array, centres: Array, eyes: Array) -> Array:
    """Let the eyes' patterns vary as a response does, at the size that they have later on."""
    later = centres > MUSCLE_END
    time_courses = np.linalg.pinv(eyes) @ values[:, later]
    if later.sum() > TOO_FEW_BINS:
        time_courses = without_decays(time_courses, centres[later])
    return eyes * (time_courses**2).max(axis=1, initial=0.0) @ eyes.T
