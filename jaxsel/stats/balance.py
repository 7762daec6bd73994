"""Balanced accuracy, for classes of unequal size."""

import numpy as np
import scipy
from jaxtyping import Float, Int

_MOST_EQUAL = 1.5  # the largest class over the smallest
_N_DRAWS = 9999


def are_unequal(counts: Float[np.ndarray, " classes"] | Int[np.ndarray, " classes"]) -> bool:
    return bool(counts.any() and counts.max() > _MOST_EQUAL * counts[counts > 0].min())


def recalls(confusion: Float[np.ndarray, "... true predicted"]) -> Float[np.ndarray, "... true"]:
    """NaN for a class without trials."""
    with np.errstate(invalid="ignore"):
        return np.diagonal(confusion, axis1=-2, axis2=-1) / confusion.sum(axis=-1)


def balanced_pvalue(confusion: Int[np.ndarray, "true predicted"]) -> float:
    """How often the same predictions, dealt out at random, reach this balanced accuracy."""
    tables = scipy.stats.random_table(confusion.sum(axis=1), confusion.sum(axis=0), seed=0)
    drawn = np.nanmean(recalls(tables.rvs(_N_DRAWS)), axis=-1)
    return float((1 + np.sum(drawn >= np.nanmean(recalls(confusion)) - 1e-12)) / (1 + _N_DRAWS))
