"""Infomax ICA (Bell and Sejnowski 1995) of any subspace of one whitened recording.

With y = V z, Infomax maximizes the entropy of logistic(y), whose relative gradient is

    G = mean(tanh(y / 2) y') - I.

The usual stochastic ascent ends somewhere else on every run. This finds G = 0 by L-BFGS on all
samples, preconditioned as by Ablin, Cardoso and Gramfort (2018), so a subspace has one result.
All subspaces of a recording share z, so under `vmap` a step is two large matrix products.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsel.classifiers.linalg import eigh, matmul

Rows: TypeAlias = Float[Array, "sources channels"]
Square: TypeAlias = Float[Array, "sources sources"]
Whitened: TypeAlias = Float[Array, "channels samples"]

TOLERANCE = 1e-4
MAX_STEPS = 2000
# A direction with less than this share of the largest variance holds no source of its own.
NO_VARIANCE = 2e-6
_HISTORY = 7
_LEAST_CURVATURE = 1e-2
_LONGEST_STEP = 0.5
# The spread of a source, and the curvature along it, at the optimum for logistic data.
_SPREAD = 1.8
_OWN_CURVATURE = 1.43


class _Descent(NamedTuple):
    rows: Rows
    gradient: Square
    direction: Square
    moves: Float[Array, "history sources*sources"]
    changes: Float[Array, "history sources*sources"]  # of the gradient, over each move
    n_steps: Int[Array, ""]

    @property
    def converged(self) -> Bool[Array, ""]:
        return (self.n_steps > 0) & (jnp.max(jnp.abs(self.gradient)) < TOLERANCE)


def find_sources(electrodes: Rows, whitened: Whitened) -> tuple[Rows, Bool[Array, ""]]:
    """Unmix the signals `electrodes @ whitened`, and say whether that converged.

    Each source has unit variance, and its largest covariance with an electrode is positive. Rows
    beyond the rank of the electrodes are zero.
    """
    square = jnp.zeros((len(electrodes), len(electrodes)), jnp.float32)
    history = jnp.zeros((_HISTORY, square.size), jnp.float32)
    end = lax.while_loop(
        lambda state: ~state.converged & (state.n_steps < MAX_STEPS),
        lambda state: _step(state, whitened),
        _Descent(_principal_rows(electrodes), square, square, history, history, jnp.int32(0)),
    )
    covariances = matmul(end.rows, electrodes.T)
    is_upright = jnp.max(covariances, axis=1) >= -jnp.min(covariances, axis=1)
    return _unit_rows(jnp.where(is_upright[:, None], end.rows, -end.rows)), end.converged


def _principal_rows(electrodes: Rows) -> Rows:
    """Return the principal components of the standardized electrodes.

    Those beyond the rank are zero.
    """
    unit = _unit_rows(electrodes)
    variances, axes = eigh(matmul(unit, unit.T))
    is_live = variances > NO_VARIANCE * variances[-1]
    return _SPREAD * _unit_rows(jnp.where(is_live[:, None], matmul(axes, unit), 0))


def _unit_rows(rows: Rows) -> Rows:
    squares = jnp.sum(rows**2, axis=-1, keepdims=True)
    return jnp.where(squares > 0, rows * lax.rsqrt(squares), 0)


def _step(state: _Descent, whitened: Whitened) -> _Descent:
    """Try the direction in one pass over the samples, then take it or halve it."""
    move = state.direction
    once = matmul(move, state.rows)
    rows = state.rows + once + matmul(move, once) / 2
    gradient, curvatures = _derivatives(rows, whitened)
    # The trapezoid rule on the slopes tells a fall that float32 could not see in the loss itself.
    falls = jnp.sum((0.9 * state.gradient + gradient) * move) <= 0
    change = gradient - state.gradient
    is_convex = jnp.sum(move * change) > 0
    moves, changes = (
        jnp.where(is_convex, jnp.vstack([new.reshape(1, -1), old[:-1]]), old)
        for new, old in ((move, state.moves), (change, state.changes))
    )
    direction = _direction(gradient, curvatures, moves, changes)
    taken = _Descent(rows, gradient, direction, moves, changes, state.n_steps + 1)
    halved = state._replace(direction=move / 2, n_steps=state.n_steps + 1)
    return jax.tree.map(lambda new, old: jnp.where(falls, new, old), taken, halved)


def _derivatives(rows: Rows, whitened: Whitened) -> tuple[Square, Square]:
    """Return the gradient, and the Hessian's diagonal if the sources were independent."""
    n_samples = whitened.shape[1]
    scores = jnp.tanh(matmul(rows / 2, whitened))
    variances = jnp.sum(rows**2, axis=1)
    gradient = matmul(matmul(scores, whitened.T), rows.T) / n_samples - jnp.diag(variances > 0)
    slopes = (1 - jnp.sum(scores**2, axis=1) / n_samples) / 2
    return gradient, slopes[:, None] * variances[None, :]


def _direction(gradient: Square, curvatures: Square, moves: Array, changes: Array) -> Square:
    """Return the next direction by L-BFGS's two loops, from the newest move back and forth
    again."""
    products = jnp.sum(moves * changes, axis=1)
    inverses = jnp.where(products > 0, 1 / products, 0)

    def back(vector: Array, past: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        move, change, inverse = past
        share = inverse * jnp.sum(move * vector)
        return vector - share * change, share

    def forth(vector: Array, past: tuple[Array, Array, Array, Array]) -> tuple[Array, None]:
        move, change, inverse, share = past
        return vector + (share - inverse * jnp.sum(change * vector)) * move, None

    vector, shares = lax.scan(back, gradient.ravel(), (moves, changes, inverses))
    vector = _preconditioned(vector.reshape(gradient.shape), curvatures).ravel()
    vector, _ = lax.scan(forth, vector, (moves, changes, inverses, shares), reverse=True)
    length = jnp.sqrt(jnp.sum(vector**2))
    return -vector.reshape(gradient.shape) / jnp.maximum(length / _LONGEST_STEP, 1)


def _preconditioned(gradient: Square, curvatures: Square) -> Square:
    """Solve with the block [[h_ij, 1], [1, h_ji]] of each pair, raised until it is definite."""
    lowest = (curvatures + curvatures.T - jnp.sqrt((curvatures - curvatures.T) ** 2 + 4)) / 2
    raised = curvatures + jnp.maximum(_LEAST_CURVATURE - lowest, 0)
    solved = (raised.T * gradient - gradient.T) / (raised * raised.T - 1)
    return jnp.where(jnp.eye(len(gradient), dtype=bool), gradient / _OWN_CURVATURE, solved)
