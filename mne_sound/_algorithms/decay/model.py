"""One Gaussian model of an average, which tells decays from the TEP and the muscle artifact."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._types import Array
from ..artifacts.muscle import DECAY_POWERS, MARGIN, any_decay, muscle_patterns, with_unit_peaks
from ..linalg import median_variance, orthonormalize, project_out
from ..times import MUSCLE_END, MUSCLE_PERIODS
from .background import Background, Modes, Noise
from .bins import Bins
from .marginal_likelihood import Gram, Posterior
from .priors import DecayPriors
from .response import TOO_FEW_BINS, ResponsePrior, blink_covariance
from .shapes import Shapes, power_laws, without_decays

#: The priors and the TEP's covariance are updated so often. More rounds would fit them to the
#: response of this one average.
_ROUNDS = 4
#: Noise averages out over a study and a half-removed decay does not, so it counts this much.
_NOISE_SHARE = 0.1
#: Beside a topography that is clearly a muscle artifact's, weaker ones are probably its parts, and
#: need only this multiple of chance.
_FURTHER_MARGIN = 0.6

# How far the early bins may miss the model
#: Before the fitted window, by this share of their size.
_MISFIT_BEFORE_WINDOW = 0.1
#: The first bins may still ring from the pulse, which a curve must not bend to follow: by this
#: share of their size, with this time constant in s.
_RINGING_SHARE, _RINGING_SECONDS = 0.2, 0.0004
#: Too few channels give the muscle artifact no topography. The misfit is then this multiple of
#: the largest value that no decay fits within so many bins.
_UNSEEN_MUSCLE, _UNSEEN_BINS = 3.0, 5


@dataclass(frozen=True)
class DecayModel:
    """The learned priors. They fix one linear map from any trial to its decays."""

    #: The bins of the fit, as rows of times.
    edges: Array
    shapes: Shapes
    background: Background
    #: The topographies of the muscle artifact, in columns.
    patterns: Array
    #: Prior covariances of the curves' weights: for each electrode, for each pattern, and
    #: the part of the latter that is the tail.
    electrodes: Array
    muscles: Array
    tails: Array

    def reader(self, times: Array, channels: Array) -> "DecayReader":
        """Return the map for data at ``times`` that have only the marked ``channels``."""
        bins, fitted = Bins.between(self.edges, times), self.background
        slack = [np.interp(bins.centres, self.edges.mean(axis=1), row) for row in fitted.slack]
        background = replace(
            fitted,
            response=fitted.response[np.ix_(channels, channels)],
            noise=fitted.noise.among(channels),
            ignored=fitted.ignored[channels],
            slack=np.array(slack)[channels],
        )
        design = Design.of(self.shapes, self.patterns[channels], bins, times)
        modes = background.modes(bins, _NOISE_SHARE)
        posterior = Posterior.of(design.gram(modes), [self.electrodes[channels], self.muscles])
        return DecayReader(bins, design, modes, posterior, self.tails)


@dataclass(frozen=True)
class Design:
    """The model's columns: smooth curves in each electrode, sharp ones in each pattern."""

    smooth: Array
    sharp: Array
    patterns: Array

    @classmethod
    def of(cls, shapes: Shapes, patterns: Array, bins: Bins, times: Array) -> "Design":
        """Average the curves in the bins."""
        return cls(bins.means(shapes.smooth(times)), bins.means(shapes.sharp(times)), patterns)

    def gram(self, modes: Modes) -> Gram:
        """Return the weighted products of all columns."""
        electrodes = np.eye(len(self.patterns)), self.smooth
        muscles = self.patterns, self.sharp
        n_channels, n_patterns = self.patterns.shape
        split = n_channels * len(self.smooth)
        matrix = np.empty((split + n_patterns * len(self.sharp),) * 2)
        modes.gram(electrodes, electrodes, matrix[:split, :split])
        modes.gram(muscles, electrodes, matrix[split:, :split])
        modes.gram(muscles, muscles, matrix[split:, split:])
        matrix[:split, split:] = matrix[split:, :split].T
        return Gram.of(matrix, [(n_channels, len(self.smooth)), (n_patterns, len(self.sharp))])

    def products(self, weighted: Array) -> Array:
        """Return the products (columns, trials) with weighted (trials, channels, bins)."""
        parts = weighted @ self.smooth.T, self.patterns.T @ weighted @ self.sharp.T
        return np.hstack([part.reshape(len(weighted), -1) for part in parts]).T

    def split(self, values: Array) -> tuple[Array, Array]:
        """Turn (columns, trials) into (trials, electrodes, curves) and the same for patterns."""
        (n_channels, n_patterns), n_trials = self.patterns.shape, values.shape[1]
        first, second = np.split(values.T, [n_channels * len(self.smooth)], axis=1)
        return (
            first.reshape(n_trials, n_channels, len(self.smooth)),
            second.reshape(n_trials, n_patterns, len(self.sharp)),
        )


@dataclass(frozen=True)
class DecayReader:
    """A model's linear map, for one set of times and channels."""

    bins: Bins
    design: Design
    modes: Modes
    posterior: Posterior
    tails: Array

    def weights(self, binned: Array, with_tails: bool) -> Array:
        """Return the weights of the smooth curves for (trials, channels, bins)."""
        products = self.design.products(self.modes.weigh(binned))
        (weights, _), (_, qualities) = map(self.design.split, self.posterior.solve(products))
        if with_tails:
            tails = np.einsum("pij,epj->epi", self.tails, qualities)[..., : weights.shape[-1]]
            weights = weights + self.design.patterns @ tails
        return weights


@dataclass(frozen=True)
class Average:
    """An average in bins, and what is known about it beforehand."""

    #: Shape (channels, bins), from the level before the pulse, in a unit near 1.
    values: Array
    bins: Bins
    times: Array
    noise: Noise
    #: Orthonormal directions to leave out.
    ignored: Array
    #: The eyes' patterns, in columns.
    eyes: Array
    #: The covariance that a head model gives, if there are positions.
    head: Array | None
    #: The start of the window; earlier samples only guide the curves back to their edge.
    trusted_from: float
    from_rest: bool
    #: Whether the muscle artifact's tails will be subtracted with the decays.
    tails: bool = False
    #: For the reference's decay: the response's variance in the other channels, and their
    #: largest value in each bin, of which the reference has its share.
    least_level: float = 0.0
    elsewhere: Array | float = 0.0


def learn_decays(average: Average) -> DecayModel:
    """Learn the priors of the decays, the muscle artifact and the TEP together."""
    bins, ignored, centres = average.bins, average.ignored, average.bins.centres
    values = project_out(ignored, average.values)
    blinks = blink_covariance(values, centres, average.eyes)
    expected = ResponsePrior.of(
        values, centres, average.noise, average.head, ignored, average.eyes, average.least_level
    )
    response = expected.beside_artifacts(values)
    level, shapes = median_variance(response), _shapes(average)
    patterns = _muscle_patterns(average, response + blinks)
    slack = _slack(average, project_out(orthonormalize(patterns), average.values))
    background = Background(response + blinks, average.noise, ignored, slack, average.from_rest)
    design = Design.of(shapes, patterns, bins, average.times)
    time_courses = np.linalg.pinv(patterns) @ average.values
    priors = DecayPriors.initial(shapes, values, time_courses, design.smooth, design.sharp, level)
    for _ in range(_ROUNDS):
        modes = background.modes(bins)
        posterior = Posterior.of(design.gram(modes), [priors.electrodes, priors.muscles])
        weights, all_qualities = posterior.solve(design.products(modes.weigh(values[None])))
        qualities, muscle_qualities = design.split(all_qualities)
        priors = priors.improved(qualities[0], muscle_qualities[0], *posterior.sparsities())
        decays, muscles = design.split(weights)
        rest = values - decays[0] @ design.smooth - patterns @ muscles[0] @ design.sharp
        background = replace(background, response=expected.without_artifacts(rest) + blinks)
    return DecayModel(
        bins.edges, shapes, background, patterns, priors.electrodes, priors.muscles, priors.tails
    )


def _muscle_patterns(average: Average, response: Array) -> Array:
    # A tail is an exponential. If both are subtracted, a decay may as well pass for one.
    decays = partial(power_laws, powers=DECAY_POWERS) if average.tails else any_decay
    patterns, sizes = muscle_patterns(
        average.values,
        average.bins.centres,
        response,
        average.noise.changes[0] / 2,
        average.ignored,
        decays,
    )
    return with_unit_peaks(patterns[:, (sizes > _FURTHER_MARGIN) & (sizes > MARGIN).any()])


def _shapes(average: Average) -> Shapes:
    bins = average.bins
    after = bins.centres > 0
    start, stop = average.times[bins.firsts[after][0]], average.times[bins.stops[-1] - 1]
    return Shapes(start, stop, bins.edges[after & (bins.centres < MUSCLE_PERIODS[-1])])


def _slack(average: Average, decays: Array) -> Array:
    """Return the variance by which ``decays``, free of muscle artifact, may miss the model."""
    centres, sizes = average.bins.centres, np.hypot(decays, average.elsewhere)
    since_start = (centres - centres[centres > 0][0]).clip(0)
    misfit = _RINGING_SHARE * sizes * np.exp(-since_start / _RINGING_SECONDS)
    misfit += _MISFIT_BEFORE_WINDOW * sizes * (centres < average.trusted_from)
    early = (centres > 0) & (centres < MUSCLE_END)
    if not average.ignored.shape[1] and early.sum() > TOO_FEW_BINS:
        muscle = np.abs(without_decays(decays[:, early], centres[early]))
        misfit[:, early] += _UNSEEN_MUSCLE * maximum_filter1d(muscle, _UNSEEN_BINS)
    return (centres > 0) * misfit**2
