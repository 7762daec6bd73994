"""Common spatial patterns: filters whose output's variance differs most between classes.

A channel that only pads has zero rows and columns in the classes' mean covariances.
"""

from typing import TypeAlias

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsel.classifiers.linalg import eigh, matmul
from jaxsel.classifiers.solvers.cholesky import inverse_root

Means: TypeAlias = Float[Array, "classes channels channels"]
Filters: TypeAlias = Float[Array, "filters channels"]

# A channel that others predict to within this share of its variance adds no filter.
_DEPENDENT = 1e-5
_SWEEPS = 20


def best_filters(
    means: Means, priors: Float[Array, " classes"], count: int
) -> tuple[Filters, Bool[Array, " filters"]]:
    """Return the `count` best filters, and which of them exist."""
    filters, merits = _of_two(means) if len(means) == 2 else _of_more(means, priors)
    merits, best = lax.top_k(merits, count)
    return filters[best], merits > -jnp.inf


def _of_two(means: Means) -> tuple[Filters, Float[Array, " filters"]]:
    """Return the filters of two classes and their merits. The filters are the generalized
    eigenvectors of the classes' difference against their sum."""
    total = means[0] + means[1]
    whitening = inverse_root(total, _DEPENDENT * jnp.diagonal(total))
    contrast = matmul(matmul(whitening, means[1] - means[0]), whitening.T)
    # Contrasts lie in [-1, 1], so a direction that does not exist cannot mix with one at 3.
    values, axes = eigh(contrast + jnp.diag(3.0 * (jnp.diagonal(whitening) == 0)))
    return matmul(axes, whitening), jnp.where(values < 2, jnp.abs(values), -jnp.inf)


def _of_more(
    means: Means, priors: Float[Array, " classes"]
) -> tuple[Filters, Float[Array, " filters"]]:
    """Return the filters of more classes and their merits, after Grosse-Wentrup and Buss (2008).

    All classes are diagonalized at once, and a filter's merit is an estimate of its information on
    the class.
    """
    variances = jnp.diagonal(means, axis1=1, axis2=2)
    exists = jnp.all(variances > 0, axis=0)
    ridge = jnp.where(exists[None, :], _DEPENDENT * variances, 1)
    identity = jnp.eye(len(exists), dtype=means.dtype)
    filters, diagonals = _joint_diagonalization(means + ridge[:, :, None] * identity[None])
    scales = jnp.mean(diagonals, axis=0)
    shares = diagonals / scales[None, :]
    information = -matmul(priors, jnp.log(shares)) / 2 - 3 / 16 * matmul(priors, shares**2 - 1) ** 2
    return filters * lax.rsqrt(scales)[:, None], jnp.where(exists, information, -jnp.inf)


def _joint_diagonalization(means: Means) -> tuple[Filters, Float[Array, "classes filters"]]:
    """Diagonalize all matrices at once, by Pham's (2001) sweeps over all pairs of rows.

    Pair (i, j) of sweep s has its turn at time i + j + s n. Pairs with one time share no row, so
    they are transformed together, with the result of taking them one by one.
    """
    n = means.shape[1]
    rows = jnp.arange(n)

    def coefficients(time: Int[Array, ""], matrices: Means) -> Float[Array, " n"]:
        partners = (time - rows) % n
        own = matrices[:, rows, rows]
        shared = matrices[:, rows, partners]
        pull = jnp.mean(shared / own, axis=0)
        spread = jnp.mean(own[:, partners] / own, axis=0)
        # Each row works out its own half of the pair's 2 x 2 Newton step.
        omega = jnp.sqrt(spread * spread[partners])
        ratio = jnp.sqrt(spread[partners] / spread)
        step = (ratio * pull + pull[partners]) / (omega + 1)
        step += (ratio * pull - pull[partners]) / jnp.maximum(omega - 1, 1e-6)
        sweep = (time - rows - partners) // n
        is_due = (partners != rows) & (sweep >= 0) & (sweep < _SWEEPS)
        return jnp.where(
            is_due, step / (1 + jnp.sqrt(jnp.maximum(1 - step * step[partners], 0))), 0
        )

    def transform(time: Int[Array, ""], state: tuple[Array, ...]) -> tuple[Array, ...]:
        filters, matrices, shares = state
        partners = (time - rows) % n
        matrices -= shares[None, :, None] * matrices[:, partners]
        matrices = matrices.mT
        matrices -= shares[None, :, None] * matrices[:, partners]
        filters -= shares[:, None] * filters[partners]
        return filters, matrices, coefficients(time + 1, matrices)

    start = jnp.eye(n, dtype=means.dtype), means, jnp.zeros(n, means.dtype)
    filters, matrices, _ = lax.fori_loop(0, (_SWEEPS + 1) * n, transform, start)
    return filters, matrices[:, rows, rows]
