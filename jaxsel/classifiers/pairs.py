"""Classification of one class against one, with libsvm's votes."""

import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsel.classifiers.base import Decisions, OneHot
from jaxsel.classifiers.linalg import matmul


def count_pairs(n_classes: int) -> int:
    return n_classes * (n_classes - 1) // 2


def pair_signs(one_hot: OneHot) -> Float[Array, "pairs trials"]:
    """Return -1 for the trials of a pair's first class, +1 for its second, and 0 for the others."""
    return matmul(pair_sides(one_hot.shape[1]), one_hot.T)


def vote(values: Float[Array, "pairs trials"]) -> Decisions:
    """Count each class's votes, from the decisions of all pairs.

    Less than one vote is added, so that equal votes go to the first class, as in libsvm, and within
    a class the summed decision values rank the trials.
    """
    if len(values) == 1:
        return values
    n_classes = int((2 * len(values)) ** 0.5) + 1
    sides = pair_sides(n_classes).T
    votes = (matmul(sides, jnp.where(values > 0, 1.0, -1.0)) + n_classes - 1) / 2
    total = matmul(sides, values)
    precedence = np.arange(n_classes, 0, -1, dtype=np.float32)[:, None] - 0.5
    return votes + (precedence + total / (3 * (jnp.abs(total) + 1))) / n_classes


def pair_sides(n_classes: int) -> Float[np.ndarray, "pairs classes"]:
    """Return -1 for each pair's first class, +1 for its second, and 0 for the others."""
    first, second = np.array(list(itertools.combinations(range(n_classes), 2))).T
    identity = np.eye(n_classes, dtype=np.float32)
    return identity[second] - identity[first]
