"""Balanced accuracy, for classes of unequal size."""

import numpy as np
import scipy
from jaxtyping import Float, Int

from jaxsel.stats.base import ALPHA

_MOST_EQUAL = 1.5  # the largest class over the smallest
_N_DRAWS = 9999


def are_unequal(counts: Float[np.ndarray, " classes"] | Int[np.ndarray, " classes"]) -> bool:
    """Tell whether classes differ so much in size that plain accuracy would mislead."""
    return bool(counts.any() and counts.max() > _MOST_EQUAL * counts[counts > 0].min())


def recalls(confusion: Float[np.ndarray, "... true predicted"]) -> Float[np.ndarray, "... true"]:
    """Return each class's recall, or NaN for a class without trials."""
    with np.errstate(invalid="ignore"):
        return np.diagonal(confusion, axis1=-2, axis2=-1) / confusion.sum(axis=-1)


def by_fold(confusions: Float[np.ndarray, "folds true predicted"]) -> Float[np.ndarray, " folds"]:
    """Return a score for each fold, whose mean is the balanced accuracy of all folds together.

    Where the folds test equal shares of each class, it is the fold's own balanced accuracy.
    """
    n_right = np.diagonal(confusions, 0, 1, 2)
    n_true = confusions.sum(axis=2)
    is_tested = n_true.any(axis=0)
    n_right, n_true = n_right[:, is_tested], n_true[:, is_tested]
    recall = n_right.sum(axis=0) / n_true.sum(axis=0)
    return recall.mean() + np.mean((n_right - recall * n_true) / n_true.mean(axis=0), axis=1)


def balanced_chance_level(counts: Float[np.ndarray, " classes"]) -> float:
    """Return the balanced accuracy that guessing exceeds in about 5% of experiments."""
    counts = counts[counts > 0]
    guess = 1 / len(counts)
    error = guess * np.sqrt(np.sum(guess * (1 - guess) / counts))
    return float(min(guess + scipy.special.ndtri(1 - ALPHA) * error, 1))


def balanced_pvalue(*confusions: Int[np.ndarray, "true predicted"]) -> float:
    """Return the p-value of the mean balanced accuracy over the subjects' confusion matrices.

    It is how often the same predictions, shuffled within each subject, score at least as high.
    """
    rng = np.random.default_rng(0)
    lead = np.zeros(_N_DRAWS)
    for confusion in confusions:
        tables = scipy.stats.random_table(confusion.sum(axis=1), confusion.sum(axis=0), seed=rng)
        lead += np.nanmean(recalls(tables.rvs(_N_DRAWS)), axis=-1) - np.nanmean(recalls(confusion))
    return float((1 + np.sum(lead >= -1e-12)) / (1 + _N_DRAWS))
