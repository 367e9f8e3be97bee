"""The priors of each electrode's decay and of the muscle artifact: their sizes and shapes."""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ..times import MUSCLE_PERIODS
from .marginal_likelihood import support, updated, updated_covariance
from .shapes import BENDS, LEARNED, TAILS, Shapes

#: The evidence that a variance needs to survive; see ``marginal_likelihood.updated``. One
#: electrode's bends and a slow tail of the muscle artifact resemble a response, and need more.
_PENALTY, _STRICT_PENALTY = 0.3, 3.0
_MUSCLE_PENALTIES = np.array(
    [_PENALTY] * (len(MUSCLE_PERIODS) + 1) + [_STRICT_PENALTY] * (len(TAILS) - 1)
)
_IS_TAIL = np.arange(len(MUSCLE_PERIODS) + len(TAILS)) >= len(MUSCLE_PERIODS)
#: The learning starts from this share of what each family could fit alone. The electrodes of one
#: cap discharge alike, so the family that they share starts from the second.
_FIRST_SHARE, _FIRST_LEARNED_SHARE = 0.01, 0.02
#: A family starts no larger than this last share of the bins allows, or a fast decay would make
#: the slow families large.
_END_SHARE = 0.25
#: A variance of zero could never grow, so each gets this share of the TEP's.
_FIRST_FLOOR = 0.1
#: With fewer channels to compare, a family of any shape would follow the response.
_CHANNELS_FOR_SHAPE = 8


@dataclass(frozen=True)
class DecayPriors:
    """The variances behind the prior covariance of each block of weights."""

    #: The families of curves. The shape of one is learned from all electrodes.
    discharge_families: Array
    muscle_families: Array
    #: For each family: each electrode's own variance, one that all have, and each pattern's.
    own: Array
    pooled: Array
    muscle: Array

    @classmethod
    def initial(
        cls,
        shapes: Shapes,
        values: Array,
        time_courses: Array,
        smooth: Array,
        sharp: Array,
        level: float,
    ) -> "DecayPriors":
        """Start large enough for the channels' ``values`` and the muscles' ``time_courses``."""
        discharges, muscles = shapes.discharges(), shapes.muscles()
        discharges[LEARNED] *= len(values) >= _CHANNELS_FOR_SHAPE
        end = slice(int((1 - _END_SHARE) * values.shape[1]), None)
        alone = np.minimum(
            _variances_alone(values, smooth, discharges),
            _variances_alone(values[:, end], smooth[:, end], discharges),
        )
        shares = np.full(len(discharges), _FIRST_SHARE)
        shares[LEARNED] = _FIRST_LEARNED_SHARE
        own = shares * (alone + _FIRST_FLOOR * level)
        pooled = np.median(own, axis=0)
        # Bends that all electrodes share belong to the learned family.
        pooled[BENDS] = 0.0
        return cls(
            discharges,
            muscles,
            own,
            pooled,
            _variances_alone(time_courses, sharp, muscles) + _FIRST_FLOOR * level,
        )

    @property
    def electrodes(self) -> Array:
        """The prior covariance of each electrode's weights."""
        return np.tensordot(self.own + self.pooled, self.discharge_families, 1)

    @property
    def muscles(self) -> Array:
        """The prior covariance of each pattern's weights."""
        return np.tensordot(self.muscle, self.muscle_families, 1)

    @property
    def tails(self) -> Array:
        """The part of ``muscles`` that only falls."""
        return np.tensordot(self.muscle * _IS_TAIL, self.muscle_families, 1)

    def improved(
        self, qualities: Array, muscle_qualities: Array, of_electrodes: Array, of_muscles: Array
    ) -> "DecayPriors":
        """Return priors with more evidence, given each block's quality and sparsity."""
        observed, expected = support(qualities, of_electrodes, self.discharge_families)
        penalties = np.full(len(self.pooled), _PENALTY)
        penalties[BENDS] = _STRICT_PENALTY
        own = updated(self.own, observed, expected, penalties)
        pooled = updated(self.pooled, observed.sum(axis=0), expected.sum(axis=0), _PENALTY)
        families = self.discharge_families.copy()
        sizes = self.own[:, LEARNED] + self.pooled[LEARNED]
        families[LEARNED] = updated_covariance(
            families[LEARNED],
            qualities.T * sizes @ qualities,
            np.tensordot(sizes, of_electrodes, 1),
            _PENALTY,
        )
        observed, expected = support(muscle_qualities, of_muscles, self.muscle_families)
        muscle = updated(self.muscle, observed, expected, _MUSCLE_PENALTIES)
        return replace(self, discharge_families=families, own=own, pooled=pooled, muscle=muscle)


def _variances_alone(signals: Array, curves: Array, families: Array) -> Array:
    """Return about the variance with which each family would fit each signal by itself."""
    kernels = curves.T @ families @ curves
    powers = np.einsum("fcj,cj->cf", signals @ kernels, signals)
    return powers / np.maximum((kernels**2).sum(axis=(1, 2)), np.finfo(float).tiny)
