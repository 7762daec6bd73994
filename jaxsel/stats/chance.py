"""What guessing would score."""

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from jaxsel.base.checks import number, whole_number
from jaxsel.stats.base import ALPHA, checked_values, rounded


def chance_level(n_trials: int, share: float = 0.5) -> float:
    """The accuracy that guessing exceeds in at most 5% of experiments with this many test trials.

    `share` is that of the largest class. The binomial law takes trials as independent, which
    cross-validated ones are not quite; a permutation test needs no such assumption.
    """
    n_trials = whole_number("n_trials", n_trials, at_least=1)
    if number("share", share, at_least=0) > 1:
        raise ValueError(f"share must be from 0 to 1, got {share!r}")
    at_most = scipy.special.bdtr(np.arange(n_trials + 1), n_trials, share)
    return float(np.argmax(at_most >= 1 - ALPHA)) / n_trials


def permutation_pvalue(observed: float, shuffled: ArrayLike) -> float:
    """The share of all scores, the observed one among them, that are at least as high."""
    scores = rounded(np.r_[number("observed", observed), checked_values(shuffled, "shuffled")])
    return float(np.mean(scores >= scores[0]))
