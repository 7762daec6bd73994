"""The squared hinge's conjugate gradients, with every vector a combination of the trials.

With w = X'a, a step needs one product with the trials' Gram matrix K = XX', whatever the number of
features. K squares the rounding errors of X, so this is only for a strong regularization.
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.linalg import inner, matmul
from jaxsel.classifiers.solvers.squared_hinge import Line, line_search

Vector: TypeAlias = Float[Array, " trials"]
_EPSILON = float(jnp.finfo(jnp.float32).eps)


class _Combination(NamedTuple):
    """The vector X' @ factors."""

    factors: Vector
    products: Vector  # with each trial

    def plus(self, scale: Float[Array, ""], other: "_Combination") -> "_Combination":
        return _Combination(*(own + scale * more for own, more in zip(self, other, strict=True)))

    def times(self, other: "_Combination") -> Float[Array, ""]:
        return inner(self.factors, other.products)


class _State(NamedTuple):
    w: _Combination
    descent: _Combination  # minus the gradient
    direction: _Combination
    energy: Float[Array, ""]  # the gradient's squared length
    momentum: Float[Array, ""]
    steps: Int[Array, ""]
    converged: Bool[Array, ""]


def solve(
    gram: Float[Array, "trials trials"],
    signs: Vector,
    penalties: Vector,
    tol: Float[ArrayLike, ""],
    max_iter: Int[ArrayLike, ""],
) -> tuple[Vector, Vector, Bool[Array, ""]]:
    """Return a, each trial's decision, and whether `|gradient| <= tol * |w|` was reached."""
    stiffness, lengths = 2 * penalties, jnp.diagonal(gram)

    def descent_at(w: _Combination) -> _Combination:
        factors = stiffness * signs * jnp.maximum(1 - signs * w.products, 0) - w.factors
        return _Combination(factors, matmul(factors, gram))

    def is_open(state: _State) -> Bool[Array, ""]:
        return ~state.converged & (state.steps < max_iter)

    def step(state: _State) -> _State:
        direction = state.descent.plus(state.momentum, state.direction)
        slack, rate = 1 - signs * state.w.products, signs * direction.products
        line = Line(slack, rate, state.w.times(direction), direction.times(direction))
        w = state.w.plus(line_search(line, stiffness, state.energy, is_open(state)), direction)
        descent = descent_at(w)
        energy = descent.times(descent)
        # Where w is 0, the gradient cannot be made smaller than the rounding error of its length.
        rounding = _EPSILON * inner(descent.factors * lengths, descent.factors)
        excess = energy - jnp.maximum(tol * tol * w.times(w), rounding)
        converged = state.converged | ((excess <= 0) & jnp.isfinite(excess))
        polak_ribiere = (energy - state.descent.times(descent)) / state.energy
        momentum = jnp.where(~converged & (polak_ribiere > 0), polak_ribiere, 0)
        return _State(w, descent, direction, energy, momentum, state.steps + 1, converged)

    zero = _Combination(jnp.zeros_like(signs), jnp.zeros_like(signs))
    descent = descent_at(zero)
    start = _State(
        zero, descent, zero, descent.times(descent), jnp.float32(0), jnp.int32(0), jnp.bool_(False)
    )
    end = lax.while_loop(lambda state: batch_max(is_open(state)), step, start)
    return end.w.factors, end.w.products, end.converged
