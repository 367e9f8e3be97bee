"""How well a measure repeats from session to session. All intervals are 95 % ones."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._checks import check_option, listing, warn
from .._docs import fill_doc
from .._types import Array
from ..measures import Interval

KINDS = ("2,1", "3,1")
LEAST_SUBJECTS = 3
_UPPER = 0.975
_Z = float(stats.norm.ppf(_UPPER))
#: A mean square below this share of the total is rounding.
_ROUNDING = 1e-12
_UNKNOWN = Interval(np.nan, np.nan, np.nan)


class _Anova(NamedTuple):
    """The mean squares of n subjects by k sessions."""

    n: int
    k: int
    subjects: float
    sessions: float
    error: float

    @classmethod
    def of(cls, table: Any) -> "_Anova":
        values = complete_rows(table, least_columns=2, least_rows=LEAST_SUBJECTS)
        (n, k), values = values.shape, values - values.mean()
        of_subjects, of_sessions = values.mean(axis=1), values.mean(axis=0)
        residuals = values - of_subjects[:, None] - of_sessions
        squares = [
            k * of_subjects.var(ddof=1),
            n * of_sessions.var(ddof=1),
            (residuals**2).sum() / ((n - 1) * (k - 1)),
        ]
        return cls(n, k, *(one if one > _ROUNDING * sum(squares) else 0.0 for one in squares))

    @property
    def error_df(self) -> int:
        return (self.n - 1) * (self.k - 1)

    def df_of(self, of_sessions: float, of_error: float) -> float:
        """Return Satterthwaite's degrees of freedom of a weighted sum of the two mean squares."""
        parts = of_sessions * self.sessions, of_error * self.error
        return sum(parts) ** 2 / (parts[0] ** 2 / (self.k - 1) + parts[1] ** 2 / self.error_df)


@fill_doc
def icc(table: Any, kind: str = "2,1") -> Interval:
    """Return the intraclass correlation coefficient (ICC) of single measurements.

    Parameters
    ----------
    table : array-like, shape (n_subjects, n_sessions)
        One measure. A subject with a NaN is left out, with a warning.
    kind : "2,1" or "3,1"
        Absolute agreement, or consistency, which forgives a shift of all subjects alike.

    Returns
    -------
    icc : Interval
        With its 95 % confidence interval. NaN if the values do not vary.

    %(references SHROUT_1979)s

    Examples
    --------
    >>> from mne_sound.stats import icc
    >>> round(icc([[4.1, 4.5], [6.0, 5.2], [8.3, 8.9], [2.2, 2.6]]).value, 2)
    0.98
    """
    check_option("kind", kind, KINDS)
    anova = _Anova.of(table)
    n, k, subjects, sessions, error = anova
    if not error and (kind == "3,1" or not sessions):
        return Interval(1.0, 1.0, 1.0) if subjects else _UNKNOWN

    def at(weight: float) -> float:
        spread = (k - 1) * error
        if kind == "2,1":
            spread += k * (sessions - error) / n
        return float((subjects - weight * error) / (subjects + weight * spread))

    value, df = at(1.0), float(anova.error_df)
    if kind == "2,1":
        of_sessions = k * value / (n * (1 - value))
        # With no spread over subjects, the weights cancel and the limits do not depend on them.
        df = anova.df_of(of_sessions, 1 + (n - 1) * of_sessions) if subjects else df
    low, high = stats.f.ppf(_UPPER, n - 1, df), 1 / stats.f.ppf(_UPPER, df, n - 1)
    with np.errstate(invalid="ignore"):
        return Interval(value, at(low), at(high))


@fill_doc
def smallest_detectable_change(table: Any, kind: str = "2,1") -> Interval:
    """Return the change in one subject that measurement error exceeds in 5 % of retests.

    It is 1.96 √2 times the standard error of measurement. For the mean of n subjects, divide it
    by √n.

    Parameters
    ----------
    table : array-like, shape (n_subjects, n_sessions)
        One measure. A subject with a NaN is left out, with a warning.
    kind : "2,1" or "3,1"
        As for :func:`icc`: whether a shift of all subjects alike counts as error, or not.

    Returns
    -------
    change : Interval
        In the measure's unit. Its 95 % confidence interval is from χ², for agreement with
        Satterthwaite's degrees of freedom.

    %(references DE_VET_2006)s

    Examples
    --------
    >>> from mne_sound.stats import smallest_detectable_change
    >>> round(smallest_detectable_change([[4.1, 4.5], [6.0, 5.2], [8.3, 8.9], [2.2, 2.6]]).value, 1)
    1.3
    """
    check_option("kind", kind, KINDS)
    anova = _Anova.of(table)
    variance, df = anova.error, float(anova.error_df)
    if kind == "2,1" and anova.sessions > anova.error:
        variance += (anova.sessions - anova.error) / anova.n
        df = anova.df_of(1 / anova.n, 1 - 1 / anova.n)
    change = _Z * np.sqrt(2 * variance)
    low, high = change * np.sqrt(df / stats.chi2.ppf([_UPPER, 1 - _UPPER], df))
    return Interval(float(change), float(low), float(high))


@fill_doc
def ccc(first: Any, second: Any) -> Interval:
    """Return Lin's concordance correlation coefficient (CCC): how near pairs lie to equality.

    Parameters
    ----------
    first, second : array-like, shape (n_subjects,)
        One measure in two sessions. A subject with a NaN is left out, with a warning.

    Returns
    -------
    ccc : Interval
        With its 95 % confidence interval, which is NaN if a session's values do not vary.

    %(references LIN_1989)s

    Examples
    --------
    >>> from mne_sound.stats import ccc
    >>> round(ccc([4.1, 6.0, 8.3, 2.2], [4.5, 5.2, 8.9, 2.6]).value, 2)
    0.97
    """
    if np.ndim(first) != 1 or np.shape(first) != np.shape(second):
        raise ValueError(
            f"The sessions have the shapes {np.shape(first)} and {np.shape(second)}. Give one "
            "value for each subject in both."
        )
    first, second = complete_rows(np.column_stack([first, second]), 2, LEAST_SUBJECTS).T
    value = float(concordance(first, second))
    if not (np.ptp(first) and np.ptp(second)):
        return Interval(value, np.nan, np.nan)
    if abs(value) > 1 - _ROUNDING:
        return Interval(value, value, value)
    spread = first.std() * second.std()
    shift, rest = (first.mean() - second.mean()) ** 2 / spread, 1 - value**2
    # The CCC over Pearson's r, which stays finite where both are zero.
    accuracy = 2 * spread / (first.var() + second.var() + shift * spread)
    variance = (
        (accuracy**2 - value**2) / rest
        + 2 * value**2 * accuracy * (1 - value) * shift / rest**2
        - (value * accuracy * shift) ** 2 / (2 * rest**2)
    ) / (len(first) - 2)
    margin = _Z * np.sqrt(max(variance, 0.0))
    return Interval(value, *(float(np.tanh(np.arctanh(value) + one)) for one in (-margin, margin)))


def concordance(first: Array, second: Array) -> Array:
    """Return the CCC along the last axis; NaN where all values are the same."""
    means = first.mean(axis=-1, keepdims=True), second.mean(axis=-1, keepdims=True)
    covariance = ((first - means[0]) * (second - means[1])).mean(axis=-1)
    total = first.var(axis=-1) + second.var(axis=-1) + (means[0] - means[1])[..., 0] ** 2
    with np.errstate(invalid="ignore"):
        return 2 * covariance / total


def complete_rows(table: Any, least_columns: int, least_rows: int) -> Array:
    """Return a table of subjects by conditions, without the subjects that lack a value."""
    try:
        values = np.asarray(table, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2 or values.shape[1] < least_columns:
        raise ValueError(
            f"Give a table of numbers with a row for each subject and at least {least_columns} "
            "columns, one for each session or condition."
        )
    is_complete = np.isfinite(values).all(axis=1)
    if is_complete.sum() < least_rows:
        raise ValueError(
            f"Too few subjects: {is_complete.sum()} have all values, and {least_rows} are needed. "
            "Give a row for each subject."
        )
    if not is_complete.all():
        rows = listing(np.flatnonzero(~is_complete))
        warn(f"Left out, lacking a value: the subjects in rows {rows}, counted from 0.")
    return values[is_complete]
