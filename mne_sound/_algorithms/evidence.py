"""Linear models whose prior variances are learned by maximising the evidence.

The weights come in independent blocks, one for each electrode or twitch pattern. With the
data's precision ``Λ`` and the model's columns ``Φ``, a block's *pull* is ``Φᵀ Λ y`` and its
*stiffness* is ``Φᵀ Λ Φ``. A variance should grow while the squared pull exceeds the
stiffness (MacKay 1992).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from .._types import Array

#: A direction of a prior whose signal-to-noise ratio is below this changes nothing.
_NEGLIGIBLE = 0.02


@dataclass(frozen=True)
class Posterior:
    """What the priors explain of any data, given the weighted products of the columns."""

    gram: Array
    blocks: list[slice]
    #: For each block, a factor of its prior without the negligible directions.
    factors: list[Array]
    #: The inverse Cholesky factor of the posterior precision of the factors' weights.
    whitener: Array
    #: ``Λ`` takes ``explained.T @ explained`` from the gram.
    explained: Array

    @classmethod
    def of(cls, gram: Array, priors: Sequence[Array]) -> "Posterior":
        """Combine the ``gram`` of all columns with the prior covariance of each block."""
        bounds = np.cumsum([0, *map(len, priors)])
        blocks = [slice(start, stop) for start, stop in zip(bounds, bounds[1:])]
        factors = [_factor(prior, gram[own, own]) for prior, own in zip(priors, blocks)]
        crossed = np.vstack([factor.T @ gram[own] for factor, own in zip(factors, blocks)])
        inner = np.hstack([crossed[:, own] @ factor for factor, own in zip(factors, blocks)])
        whitener = np.eye(len(inner))
        if len(inner):
            whitener = solve_triangular(np.linalg.cholesky(inner + whitener), whitener, lower=True)
        return cls(gram, blocks, factors, whitener, whitener @ crossed)

    def weights(self, products: Array) -> Array:
        """Return the mean weights (columns, ...) for the data's weighted ``products``."""
        reduced = self.whitener.T @ self._whitened(products)
        parts = np.split(reduced, np.cumsum([factor.shape[1] for factor in self.factors])[:-1])
        return np.concatenate([factor @ part for factor, part in zip(self.factors, parts)])

    def pulls(self, products: Array) -> Array:
        """Return the pull on each weight."""
        return products - self.explained.T @ self._whitened(products)

    def stiffnesses(self) -> list[Array]:
        """Return the stiffness of each block."""
        return [
            self.gram[own, own] - self.explained[:, own].T @ self.explained[:, own]
            for own in self.blocks
        ]

    def _whitened(self, products: Array) -> Array:
        reduced = [factor.T @ products[own] for factor, own in zip(self.factors, self.blocks)]
        return self.whitener @ np.concatenate(reduced)


def support(pulls: Array, stiffnesses: Array, families: Array) -> tuple[Array, Array]:
    """Return the observed and the expected squared pull, as (blocks, families)."""
    observed = np.einsum("fbj,bj->bf", pulls @ families, pulls)
    return observed.clip(0), np.tensordot(stiffnesses, families, ((1, 2), (1, 2))).clip(0)


def updated(variances: Array, observed: Array, expected: Array, penalty: Array | float) -> Array:
    """Return better variances.

    With the ``penalty`` p, a lone variance survives only if its signal stands
    ``sqrt(p) + sqrt(p + 1)`` standard deviations above the rest.
    """
    return variances**2 * observed / (variances * expected + penalty)


def updated_covariance(
    covariance: Array, observed: Array, expected: Array, penalty: float
) -> Array:
    """Return a better covariance: the matrix form of ``v * sqrt(observed / expected)``."""
    root = _power(covariance, 0.5)
    stiffness = root @ expected @ root
    stiffness += (penalty + 1e-9 * np.trace(stiffness)) * np.eye(len(root))
    half, inverse_half = _power(stiffness, 0.5), _power(stiffness, -0.5)
    middle = _power(half @ root @ observed @ root @ half, 0.5)
    return root @ inverse_half @ middle @ inverse_half @ root


def _power(matrix: Array, exponent: float) -> Array:
    values, axes = np.linalg.eigh(matrix)
    return axes * values.clip(0) ** exponent @ axes.T


def _factor(prior: Array, gram: Array) -> Array:
    root = _power(prior, 0.5)
    ratios, axes = np.linalg.eigh(root @ gram @ root)
    return root @ axes[:, ratios > _NEGLIGIBLE]
