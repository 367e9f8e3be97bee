"""How many trials a response needs: the agreement of two disjoint sets of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._algorithms.times import in_windows
from .._checks import check_count, listing, warn
from .._containers.datasets import open_dataset
from .._containers.windows import parse_window
from .._docs import fill_doc
from .._types import Array, Pair
from ..measures.field_power import good_names
from ..measures.peaks import EARLY_LOCAL
from .reliability import LEAST_SUBJECTS, concordance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: From this CCC on, Gogulski et al. (2024) count the early local response as reliable.
RELIABLE = 0.7
_MOST_COUNTS, _LEAST_SAMPLES = 25, 3


@dataclass(frozen=True, eq=False, repr=False)
class SplitHalf:
    """The agreement of two averages for each number of trials, from :func:`split_half`.

    Attributes
    ----------
    n_trials : array of int
        The trials in each of the two averages.
    ccc : array
        The median over the draws of their concordance correlation coefficient (CCC).
    low, high : array
        The range of the middle 80 % of the draws.
    measure : str
        What was compared.

    Examples
    --------
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> from mne_sound.stats import split_half
    >>> int(split_half(simulate_tms_epochs(20, artifacts=[])[0], "C3").n_trials[-1])
    10
    """

    n_trials: Array
    ccc: Array
    low: Array
    high: Array
    measure: str

    def needed(self, level: float = RELIABLE) -> int | None:
        """Return the number of trials from which the CCC stays at ``level`` or above, if any."""
        stays = np.minimum.accumulate(self.ccc[::-1])[::-1] >= level
        return int(self.n_trials[stays][0]) if stays.any() else None

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the CCC over the number of trials."""
        from ..viz import draw_split_half, shown

        return shown(draw_split_half, self, RELIABLE, show=show)

    def __repr__(self) -> str:
        return f"<SplitHalf | CCC {self.ccc[-1]:.2f} at n_trials={self.n_trials[-1]}>"


@fill_doc
def split_half(
    epochs: mne.BaseEpochs | Sequence[mne.BaseEpochs],
    picks: Any = None,
    *,
    window: Pair = EARLY_LOCAL,
    n_draws: int = 200,
    random_state: int = 0,
) -> SplitHalf:
    """Draw two disjoint sets of trials of each size, and measure how well their averages agree.

    For one recording, the two waveforms in the window are compared. For a list of subjects, each
    average gives its peak-to-peak amplitude, and those are compared over the subjects. An
    artifact that repeats agrees well too, and so does noise that the cleaning has made alike.

    Parameters
    ----------
    epochs : mne.Epochs or list of mne.Epochs
        The cleaned trials of one condition, or those of each of at least three subjects.
    picks : str, list, slice or None
        The region of interest (ROI), whose mean is taken. By default each good EEG channel counts
        by itself, and a subject's amplitude is the mean of theirs.
    window : pair
        The times, in s.
    n_draws : int
        The number of random draws.
    random_state : int
        Their seed.

    Returns
    -------
    result : SplitHalf
        The agreement for up to half of the trials, of the subject with the fewest.

    %(references LIN_1989)s

    Examples
    --------
    >>> from mne_sound.simulation import simulate_tms_epochs
    >>> from mne_sound.stats import split_half
    >>> epochs, truth = simulate_tms_epochs(40, ongoing=2e-6, artifacts=[])
    >>> split_half(epochs, ["C3", "C1"]).needed() <= 20
    True
    """
    check_count("n_draws", n_draws)
    check_count("random_state", random_state, least=0)
    is_group = isinstance(epochs, Sequence)
    subjects = [_in_window(one, picks, window) for one in (epochs if is_group else [epochs])]
    if is_group and len(subjects) < LEAST_SUBJECTS:
        raise ValueError(
            f"Amplitudes are compared over at least {LEAST_SUBJECTS} subjects, and there are "
            f"{len(subjects)}. Give more, or one Epochs to compare its waveforms."
        )
    most = min(map(len, subjects)) // 2
    if not most:
        raise ValueError("Two sets of trials need at least two trials. Give more.")
    counts = np.unique(np.linspace(1, most, _MOST_COUNTS).round().astype(int))
    rng, draws = np.random.default_rng(random_state), []
    for _ in range(n_draws):
        averages = [_two_averages(one, counts, rng) for one in subjects]
        if is_group:
            values = np.stack([np.ptp(one, axis=3).mean(axis=2) for one in averages], axis=2)
        else:
            # An offset of a channel is no agreement of its waveform.
            centred = averages[0] - averages[0].mean(axis=(0, 3), keepdims=True)
            values = centred.reshape(2, len(counts), -1)
        draws.append(concordance(*values))
    low, median, high = np.quantile(draws, [0.1, 0.5, 0.9], axis=0)
    measure = f"Peak-to-peak amplitudes of {len(subjects)} subjects" if is_group else "Waveforms"
    return SplitHalf(counts, median, low, high, measure)


def _in_window(epochs: mne.BaseEpochs, picks: Any, window: Pair) -> Array:
    """Return (trials, channels, times), with an ROI as one channel."""
    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(f"split_half needs the trials of Epochs, not {type(epochs).__name__}.")
    dataset = open_dataset(epochs)
    if len(dataset.conditions) > 1:
        warn(f"The trials mix the conditions {listing(dataset.conditions)}. Select one of them.")
    inside = in_windows(dataset.times, [parse_window(window, dataset.span, dataset.sfreq)])
    if inside.sum() < _LEAST_SAMPLES:
        raise ValueError(f"window={window} has under {_LEAST_SAMPLES} samples. Give a longer one.")
    trials = dataset.read_all(dataset.rows(good_names(epochs, picks)))[..., inside]
    return trials if picks is None else trials.mean(axis=1, keepdims=True)


def _two_averages(trials: Array, counts: Array, rng: np.random.Generator) -> Array:
    """Return (2, counts, channels, times)."""
    order = rng.permutation(len(trials))[: 2 * counts[-1]].reshape(2, -1)
    return trials[order].cumsum(axis=1)[:, counts - 1] / counts[:, None, None]
