"""Tests of one number for each subject and condition."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._types import Array
from .reliability import complete_rows

ALPHA = 0.05
#: A spread below this share of the values is rounding.
_ROUNDING = 1e-9


class MeasureTest(NamedTuple):
    """The test of one measure in a :class:`Contrast`. What a test does not give is NaN.

    Attributes
    ----------
    measure : str
        Its name in :ref:`the table of measures <measure-rows>`, with its unit.
    conditions : str
        What is compared.
    method : str
        ``"paired t"``, ``"Welch t"``, ``"Friedman"`` or ``"Durbin-Conover"``.
    n : int
        The subjects whose values are present and not marked as unreliable.
    effect, low, high : float
        The mean difference in the measure's unit with its 95 % confidence interval, which is not
        corrected. For Friedman's test, Kendall's W.
    p, p_corrected : float
        Two-sided; and after Holm's correction over the contrast's tests of this method.
    statistic, df : float
        t or χ², and its degrees of freedom.
    d : float
        Cohen's d: the effect over the standard deviation of the differences, or the pooled one.

    Examples
    --------
    >>> from mne_sound.stats import MeasureTest
    >>> MeasureTest("N100 local mean (µV)", "post − pre", "paired t", 12, effect=-1.5).effect
    -1.5
    """

    measure: str
    conditions: str
    method: str
    n: int
    effect: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p: float = np.nan
    p_corrected: float = np.nan
    statistic: float = np.nan
    df: float = np.nan
    d: float = np.nan


def t_test(measure: str, conditions: str, first: Array, second: Array, paired: bool) -> MeasureTest:
    """Test the subjects that have values. A difference with no spread has no p."""
    samples = [first - second] if paired else [first, second]
    samples = [one[np.isfinite(one)] for one in samples]
    n = sum(map(len, samples))
    test = MeasureTest(measure, conditions, "paired t" if paired else "Welch t", n)
    if min(map(len, samples)) < 2:
        return test
    effect = float(samples[0].mean() - (0 if paired else samples[1].mean()))
    pooled = np.sqrt(sum(len(one) * one.var() for one in samples) / (n - len(samples)))
    if pooled <= _ROUNDING * np.abs(np.concatenate(samples)).max():
        return test._replace(effect=effect, low=effect, high=effect)
    with warnings.catch_warnings():
        # One of two groups of counts may well have no spread.
        warnings.filterwarnings("ignore", "Precision loss")
        t = stats.ttest_1samp(*samples, 0) if paired else stats.ttest_ind(*samples, equal_var=False)
    low, high = t.confidence_interval(1 - ALPHA)
    found = effect, low, high, t.pvalue, np.nan, t.statistic, t.df, effect / pooled
    return MeasureTest(measure, conditions, test.method, n, *map(float, found))


def holm(p_values: Sequence[float]) -> list[float]:
    """Correct p-values for their number. A NaN is no test."""
    values = np.array(p_values, dtype=float)
    order = np.argsort(values)[: np.isfinite(values).sum()]
    scaled = values[order] * np.arange(len(order), 0, -1)
    values[order] = np.maximum.accumulate(scaled).clip(max=1.0)
    return values.tolist()


def corrected(tests: Sequence[MeasureTest]) -> list[MeasureTest]:
    """Return the tests with Holm's correction over them."""
    return [one._replace(p_corrected=p) for one, p in zip(tests, holm([x.p for x in tests]))]


class Friedman(NamedTuple):
    """The result of :func:`friedman`.

    Attributes
    ----------
    statistic, p : float
        Friedman's χ², corrected for ties, and its p-value.
    kendall_w : float
        How far the subjects rank the conditions alike, from 0 to 1.
    pairs, pairs_corrected : dict
        The two-sided Durbin–Conover p-value for each pair of column numbers, and the same after
        Holm's correction.

    Examples
    --------
    >>> from mne_sound.stats import friedman
    >>> list(friedman([[1, 2, 3], [2, 3, 1], [1, 3, 2]]).pairs)
    [(0, 1), (0, 2), (1, 2)]
    """

    statistic: float
    p: float
    kendall_w: float
    pairs: dict[tuple[int, int], float]
    pairs_corrected: dict[tuple[int, int], float]


def friedman(table: Any) -> Friedman:
    """Test three or more conditions of the same subjects by ranks, and then each pair of them.

    Read the pairs only if Friedman's test finds a difference. If all subjects rank the conditions
    alike, the Durbin–Conover t is infinite, and its p is the exact chance of such agreement.

    Parameters
    ----------
    table : array-like, shape (n_subjects, n_conditions)
        One measure. A subject with a NaN is left out, with a warning.

    Returns
    -------
    result : Friedman
        The test of all conditions, and the Durbin–Conover test of each pair.

    Examples
    --------
    >>> from mne_sound.stats import friedman
    >>> result = friedman([[2, 3, 1], [2, 3, 1], [2, 3, 1], [3, 2, 1], [1, 3, 2]])
    >>> round(result.p, 3), round(result.pairs[1, 2], 3)
    (0.041, 0.005)
    """
    ranks = stats.rankdata(complete_rows(table, least_columns=3, least_rows=2), axis=1)
    (n, k), sums = ranks.shape, ranks.sum(axis=0)
    statistic, p = stats.friedmanchisquare(*ranks.T) if np.ptp(ranks) else (0.0, 1.0)
    df = (n - 1) * (k - 1)
    error = np.sqrt(2 * (n * (ranks**2).sum() - (sums**2).sum()) / df)
    n_orders = math.factorial(k) / math.prod(map(math.factorial, Counter(ranks[0]).values()))
    pairs = {}
    for one, other in combinations(range(k), 2):
        gap = abs(sums[one] - sums[other])
        if error:
            pairs[one, other] = float(2 * stats.t.sf(gap / error, df))
        else:
            pairs[one, other] = n_orders ** (1.0 - n) if gap else 1.0
    kendall_w = float(statistic / (n * (k - 1)))
    after_holm = dict(zip(pairs, holm(list(pairs.values()))))
    return Friedman(float(statistic), float(p), kendall_w, pairs, after_holm)
