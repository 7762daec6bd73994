"""Compare all methods at once by their ranks, as Demsar (2006) advises."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from jaxsel.stats.base import ALPHA, Undefined, checked_scores, rounded


class Friedman(NamedTuple):
    """Friedman's test, with Iman and Davenport's and Nemenyi's.

    Attributes:
        statistic: Chi-squared, corrected for ties.
        pvalue: Its p-value.
        ranks: Each method's mean rank, where 1 is the best.
        iman_davenport: Their F, which is infinite if all subjects rank the methods alike.
        iman_davenport_pvalue: Its p-value.
        critical_difference: Nemenyi's, between mean ranks.
        nemenyi: The p-value of each pair of methods.
        n: The rows that were ranked: those with every method.
    """

    statistic: float
    pvalue: float
    ranks: pd.Series
    iman_davenport: float
    iman_davenport_pvalue: float
    critical_difference: float
    nemenyi: pd.DataFrame
    n: int

    @property
    def df(self) -> int:
        """The degrees of freedom of `statistic`: one fewer than there are methods."""
        return len(self.ranks) - 1


def friedman(frame: Any) -> Friedman:
    """Test whether the methods differ in their ranks, by Friedman's test.

    Args:
        frame: A row per subject and a column per method, of at least three. Higher is better.

    Examples:
        >>> import pandas as pd
        >>> import jaxsel
        >>> scores = pd.DataFrame(
        ...     {"a": [0.8, 0.7, 0.9, 0.6], "b": [0.7, 0.6, 0.8, 0.65], "c": [0.6, 0.5, 0.7, 0.55]}
        ... )
        >>> test = jaxsel.stats.friedman(scores)
        >>> test.ranks.to_dict()
        {'a': 1.25, 'b': 1.75, 'c': 3.0}
        >>> round(test.pvalue, 3)
        0.039
    """
    scores = checked_scores(frame).dropna()
    n, k = scores.shape
    if k < 3:
        raise Undefined(f"Friedman's test needs at least 3 methods, and has {k}")
    if n < 2:
        raise Undefined(f"Friedman's test needs at least 2 subjects with every method, and has {n}")
    ranks = scipy.stats.rankdata(-rounded(scores.to_numpy()), axis=1)
    if not np.ptp(ranks):
        raise Undefined("all methods tie on every subject, so there is nothing to rank")
    statistic, pvalue = map(float, scipy.stats.friedmanchisquare(*ranks.T))
    is_unanimous = not np.ptp(ranks, axis=0).any()
    if is_unanimous:
        f = math.inf
        # F would give 0. This is the chance that all others draw the first subject's order.
        ties = np.unique(ranks[0], return_counts=True)[1]
        f_pvalue = (math.prod(map(math.factorial, ties)) / math.factorial(k)) ** (n - 1)
    else:
        f = (n - 1) * statistic / (n * (k - 1) - statistic)
        f_pvalue = float(scipy.stats.f.sf(f, k - 1, (k - 1) * (n - 1)))
    means = ranks.mean(axis=0)
    error = math.sqrt(k * (k + 1) / (12 * n))
    ranges = scipy.stats.studentized_range(k, np.inf)
    gaps, places = np.unique(np.abs(means[:, None] - means).round(9), return_inverse=True)
    nemenyi = ranges.sf(gaps / error)[places].reshape(k, k)
    return Friedman(
        statistic,
        pvalue,
        pd.Series(means, scores.columns),
        f,
        f_pvalue,
        float(ranges.isf(ALPHA)) * error,
        pd.DataFrame(nemenyi, scores.columns, scores.columns),
        n,
    )
