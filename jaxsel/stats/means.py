"""A mean with its interval and t test."""

import math
from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from jaxsel.base.checks import number
from jaxsel.stats.base import ALPHA, Undefined, checked_values, rounded


class TTest(NamedTuple):
    """A mean with its interval and its t test.

    Attributes:
        mean: The mean of the values.
        low: The lower end of its interval.
        high: The upper end.
        statistic: Student's t.
        df: The degrees of freedom.
        pvalue: The two-sided p value.
        effect_size: Cohen's d: the distance from what was expected, in standard deviations.
    """

    mean: float
    low: float
    high: float
    statistic: float
    df: int
    pvalue: float
    effect_size: float


def one_sample_t(values: ArrayLike, expected: float = 0) -> TTest:
    """Test the mean of independent values, and give its interval.

    Args:
        values: Independent values, such as one per subject.
        expected: The mean to test against.

    Examples:
        >>> import jaxsel
        >>> test = jaxsel.stats.one_sample_t([0.8, 0.7, 0.9, 0.6], expected=0.5)
        >>> print(f"{test.low:.2f} to {test.high:.2f}, p = {test.pvalue:.3f}")
        0.54 to 0.96, p = 0.030
    """
    return _t_test(values, number("expected", expected), 0)


def corrected_t(values: ArrayLike, test_ratio: float, expected: float = 0) -> TTest:
    """Test one subject's scores or differences per split, by Nadeau and Bengio's resampled t test.

    Splits share training trials, so the variance of the mean of J values is taken as
    (1 / J + `test_ratio`) s^2.

    Args:
        values: A score, or a difference of scores, for each split.
        test_ratio: Test trials over training trials, such as 1 / 4 for five folds.
        expected: The mean to test against.

    Examples:
        >>> import jaxsel
        >>> test = jaxsel.stats.corrected_t([0.8, 0.7, 0.9, 0.6, 0.75], 1 / 4, expected=0.5)
        >>> print(f"{test.low:.2f} to {test.high:.2f}, p = {test.pvalue:.3f}")
        0.54 to 0.96, p = 0.029
    """
    return _t_test(values, number("expected", expected), number("test_ratio", test_ratio, 0))


def of_accuracies(values: ArrayLike, test_ratio: float, n_trials: float) -> TTest:
    """Test accuracies, or their differences, which were counted on `n_trials` in all.

    A few folds or subjects can be nearly equal by chance. But a mean of d needs at least a share
    |d| of the trials to count, so its variance is never below that of drawing those.
    """
    array = checked_values(values)
    size = abs(array.mean()) if len(array) else 0
    least = size * (1 - size) / n_trials * (1 + len(array) * test_ratio)
    return _t_test(array, 0, test_ratio, math.sqrt(max(least, 0)))


def t_reach(df: float) -> float:
    """Return the critical value of t: how many standard errors an interval spans to each side."""
    return float(scipy.special.stdtrit(df, 1 - ALPHA / 2))


def t_pvalue(statistic: float, df: float) -> float:
    """Return the two-sided p value."""
    return 2 * float(scipy.special.stdtr(df, -abs(statistic)))


def _t_test(values: ArrayLike, expected: float, test_ratio: float, least_error: float = 0) -> TTest:
    """Test a mean. `overlap` is Nadeau and Bengio's term, and `least_error` a floor on the
    error."""
    array = checked_values(values)
    if len(array) < 2:
        raise Undefined(f"a t test needs at least 2 values, and has {len(array)}")
    if not np.ptp(rounded(array)):
        raise Undefined("all values are equal, so a t test has no spread to go by")
    mean = float(array.mean())
    deviation = float(array.std(ddof=1))
    df = len(array) - 1
    error = max(deviation * math.sqrt(1 / len(array) + test_ratio), least_error)
    margin = error * t_reach(df)
    statistic = (mean - expected) / error
    return TTest(
        mean=mean,
        low=mean - margin,
        high=mean + margin,
        statistic=statistic,
        df=df,
        pvalue=t_pvalue(statistic, df),
        effect_size=(mean - expected) / deviation,
    )
