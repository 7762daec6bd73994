"""Ridge regression whose strength is the one that best predicts each trial from the others."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsel.classifiers.base import Rows
from jaxsel.classifiers.linalg import eigh, matmul
from jaxsel.classifiers.solvers.least_squares import Centres


class BestRidge(NamedTuple):
    slopes: Float[Array, "outputs inputs"]
    intercepts: Float[Array, " outputs"]
    alpha: Float[Array, ""]
    error: Float[Array, ""]  # summed over the trials, each left out in turn


def best_ridge(
    X: Float[Array, "inputs trials"],
    signs: Float[Array, "outputs trials"],
    rows: Rows,
    alphas: Float[Array, " alphas"],
) -> BestRidge:
    """Train the ridge whose strength has the least leave-one-out error.

    As in scikit-learn's `RidgeCV`, one eigendecomposition serves all strengths and all trials.
    """
    centres = Centres.of(X, signs, rows)
    roots = jnp.sqrt(rows)[None, :]
    X = (X - centres.inputs[:, None]) * roots
    targets = (signs - centres.signs[:, None]) * roots
    is_tall = len(X) <= X.shape[1]
    values, axes = eigh(matmul(X, X.T) if is_tall else matmul(X.T, X))
    values = jnp.maximum(values, 0)
    scores = matmul(axes, X) if is_tall else axes * jnp.sqrt(values)[:, None]
    inverses = 1 / (values[None, :] + alphas[:, None])
    along = matmul(targets, scores.T)
    misses = targets[None] - matmul(along[None] * inverses[:, None], scores)
    leverages = matmul(inverses, scores**2) + (rows / jnp.sum(rows))[None, :]
    errors = jnp.sum((misses / (1 - leverages)[:, None]) ** 2, axis=(1, 2))
    best = jnp.argmin(jnp.nan_to_num(errors, nan=jnp.inf))
    if is_tall:
        slopes = matmul(along * inverses[best][None, :], axes)
    else:
        slopes = matmul(matmul(matmul(targets, axes.T) * inverses[best][None, :], axes), X.T)
    return BestRidge(slopes, centres.intercepts(slopes), alphas[best], errors[best])
