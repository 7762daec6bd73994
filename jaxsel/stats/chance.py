"""Chance levels and permutation tests."""

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError, number, whole_number
from jaxsel.stats.base import ALPHA, checked_values, rounded


def chance_level(n_trials: int, share: float = 0.5) -> float:
    """Return the accuracy that guessing exceeds in at most 5% of experiments.

    The binomial law takes trials as independent, which cross-validated ones are not quite; a
    permutation test needs no such assumption.

    Args:
        n_trials: The number of test trials.
        share: The largest class's share of them.

    Examples:
        >>> import jaxsel
        >>> jaxsel.stats.chance_level(40)
        0.625
    """
    n_trials = whole_number("n_trials", n_trials, at_least=1)
    if number("share", share, at_least=0) > 1:
        raise InputError(f"share must be from 0 to 1, got {share!r}")
    at_most = scipy.special.bdtr(np.arange(n_trials + 1), n_trials, share)
    return float(np.argmax(at_most >= 1 - ALPHA)) / n_trials


def permutation_pvalue(observed: float, shuffled: ArrayLike) -> float:
    """Return the share of all scores, the observed one among them, that are at least as high.

    Args:
        observed: The score with the real labels.
        shuffled: The score of each shuffle of the labels.

    Examples:
        >>> import jaxsel
        >>> jaxsel.stats.permutation_pvalue(0.7, [0.45, 0.5, 0.55, 0.75])
        0.4
    """
    scores = rounded(np.r_[number("observed", observed), checked_values(shuffled, "shuffled")])
    return float(np.mean(scores >= scores[0]))
