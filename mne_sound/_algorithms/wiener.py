"""The leave-one-out step, and the data-driven Wiener filter (DDWiener) built on it."""

import numpy as np

from .._types import Array
from .linalg import add_to_diagonal, lost_directions, precision, project_covariance


def residual_filters(inverse: Array) -> Array:
    """Return, in columns, the filters for what the other channels cannot predict."""
    diagonal = np.diag(inverse)
    # A channel that lies wholly in an ignored direction has no residual.
    return inverse / np.where(diagonal > 1e-14 * diagonal.max(), diagonal, np.inf)


def filtered_variances(filters: Array, covariance: Array) -> Array:
    """Return the variance that passes each column of ``filters``."""
    return np.maximum(np.einsum("ij,ij->j", filters, covariance @ filters), 0.0)


def published_filters(covariance: Array, reg: float) -> Array:
    """Return DDWiener's residual filters, with a ridge set by the mean variance."""
    ridge = reg * np.diag(covariance).mean()
    return residual_filters(np.linalg.inv(add_to_diagonal(covariance, ridge)))


def robust_filters(covariance: Array, n_samples: float, ignored: Array) -> Array:
    """Return residual filters that survive reduced rank and huge channels.

    Empty directions are barred from the prediction, which they would make perfect,
    and the ridge follows the median channel. It grows as samples get scarce.
    """
    lost = lost_directions(covariance, ignored)
    covariance = project_covariance(ignored, covariance)
    share = 3e-3 + 0.1 * min(len(covariance) / n_samples, 1.0)
    loaded = add_to_diagonal(covariance, share * np.median(np.diag(covariance)))
    filters = residual_filters(precision(loaded, np.hstack([ignored, lost])))
    # Channels tied by a lost direction share one residual; each gets its part.
    return filters * (1 - (lost**2).sum(axis=1))


def trial_filters(trials: Array, reg: float | None) -> Array:
    """Return the filters for what the other rows of (trials, samples) cannot predict.

    Slow signals have few independent samples, so trials predict each other by chance.
    With no ``reg``, the ridge lies well above every component of the trials but the
    first, which is their common response.
    """
    covariance = trials @ trials.T / trials.shape[1]
    if not covariance.any():
        return np.eye(len(trials))
    if reg is not None:
        return published_filters(covariance, reg)
    variances = np.maximum(np.diag(covariance), 1e-12 * np.diag(covariance).max())
    chance = np.linalg.eigvalsh(covariance / np.sqrt(np.outer(variances, variances)))[-2]
    ridge = max(4 * chance, 1e-6) * np.median(variances)
    return residual_filters(np.linalg.inv(add_to_diagonal(covariance, ridge)))
