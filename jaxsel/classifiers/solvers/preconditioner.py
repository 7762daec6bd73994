"""A cheap inverse of `I + curvature * S X'X S`, for any diagonal feature weights S.

EEG features are strongly correlated, so a few huge eigenvalues of X'X hold conjugate gradients
back. X'X is approximated once as `factor @ factor.T + diag(leftover)`. Each candidate then needs
only a rank-by-rank inverse (Woodbury's identity). This changes the solver's path, never the
optimum, so it does not matter that validation rows enter X'X.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.classifiers.linalg import invert_positive_definite, matmul, orthonormalize

MAX_RANK = 32
_POWER_ITERATIONS = 2
# Bounds the cancellation in Woodbury's identity to what float32 can carry.
_MIN_LEFTOVER_SHARE = 1e-3
# In units of the mean leftover eigenvalue; 4 took fewer steps than 1 on EEG and gene data.
_WIDE_LEVEL = 4


class GramSketch(NamedTuple):
    """An approximation of X'X as a low-rank part plus a diagonal."""

    factor: Float[Array, "columns rank"]
    factor_t: Float[Array, "rank columns"]
    outer: Float[Array, "columns rank*rank"]  # of each of the factor's rows with itself
    leftover: Float[Array, " columns"]
    column_norms: Float[Array, " columns"]
    n_trials: int


def sketch_gram(X: Float[Array, "trials columns"]) -> GramSketch:
    """Find the leading directions of X by subspace iteration from a fixed random start."""
    n_trials, n_columns = X.shape
    rank = min(MAX_RANK, n_trials, n_columns)
    energy = jnp.sum(X * X, axis=0)
    norms = jnp.sqrt(energy)
    # The diagonal already absorbs each column's scale; spend the rank on correlations.
    unit = X / jnp.where(norms > 0, norms, 1)[None, :]

    def refine(_: Int[Array, ""], basis: Float[Array, "rank trials"]) -> Array:
        return orthonormalize(matmul(matmul(basis, unit), unit.T))

    start = np.random.default_rng(0).standard_normal((rank, n_trials), dtype=np.float32)
    factor = matmul(lax.fori_loop(0, _POWER_ITERATIONS, refine, start), X).T
    leftover = energy - jnp.sum(factor * factor, axis=1)
    leftover = jnp.maximum(leftover, _MIN_LEFTOVER_SHARE * energy)
    outer = (factor[:, :, None] * factor[:, None, :]).reshape(n_columns, rank * rank)
    return GramSketch(factor, factor.T, outer, leftover, norms, n_trials)


def preconditioner(
    sketch: GramSketch, weights: Float[Array, " columns"], curvature: Float[ArrayLike, ""]
) -> Callable[[Float[Array, " columns"]], Float[Array, " columns"]]:
    """Return the function that applies the approximate inverse to a gradient."""
    factor = sketch.factor
    factor_t = sketch.factor_t
    rank = len(sketch.factor_t)
    diagonal = curvature * weights**2 * sketch.leftover
    # With more features than trials the leftover sits in a few directions, not on the diagonal,
    # and an uneven diagonal would steer the solver out of the span of the trials.
    level = _WIDE_LEVEL * jnp.sum(diagonal) / jnp.maximum(sketch.n_trials - rank, 1)
    is_wide = jnp.count_nonzero(weights) > sketch.n_trials
    inverse_diagonal = 1 / (1 + jnp.maximum(diagonal, jnp.where(is_wide, level, 0)))
    damped = weights * inverse_diagonal
    # Written so that a whole population's cores come from one product with a shared matrix.
    core = matmul(curvature * weights * damped, sketch.outer).reshape(rank, rank)
    inverse_core = curvature * invert_positive_definite(core + jnp.eye(rank, dtype=core.dtype))

    def apply(gradient: Float[Array, " columns"]) -> Float[Array, " columns"]:
        projected = matmul(matmul(damped * gradient, factor), inverse_core)
        return inverse_diagonal * gradient - damped * matmul(projected, factor_t)

    return apply
