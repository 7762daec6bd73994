"""Recursive elimination on a cohort: train a ridge, drop what it weighs least, and repeat."""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsel.search.constraints import Resolved

# The share dropped at once, of features and of a montage's channels, whose vectors cost far more.
_TABLE_STEP, _MONTAGE_STEP = 0.03, 0.12


def elimination_order(
    importance: Callable[[Float[np.ndarray, " features"]], Float[np.ndarray, " features"]],
    allowed: Resolved,
    is_montage: bool,
) -> Int[np.ndarray, " groups"]:
    """The groups, from the last survivor to the first that was dropped. Required ones lead."""
    order = np.argsort(~allowed.is_required, kind="stable")
    n_left, step = len(order), _MONTAGE_STEP if is_montage else _TABLE_STEP
    while n_left > max(allowed.is_required.sum(), 1):
        left = order[:n_left]
        found = importance(1.0 * np.isin(allowed.groups, left))
        scores = np.where(allowed.is_required, np.inf, np.bincount(allowed.groups, found))
        order[:n_left] = left[np.argsort(-scores[left], kind="stable")]
        n_left -= max(math.floor(step * n_left), 1)
    return order


def survivors(
    order: Int[np.ndarray, " groups"], allowed: Resolved, size: int
) -> Bool[np.ndarray, " features"]:
    return np.isin(allowed.groups, order[:size])
