"""The squared hinge's conjugate gradients, with every vector a combination of the trials.

With w = X'a, a step needs one product with the trials' Gram matrix K = XX', whatever the number of
features. K squares the rounding errors of X, so this is only for a strong regularization.
"""

from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.classifiers.batch import while_any
from jaxsel.classifiers.linalg import inner, matmul
from jaxsel.classifiers.solvers.line_search import Line, LineSearch
from jaxsel.classifiers.solvers.squared_hinge import CONVERGED, counted_down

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


class _FewTrialsState(NamedTuple):
    w: _Combination
    direction: _Combination
    descent_products: Vector  # of minus the gradient with each trial
    energy: Float[Array, ""]  # the gradient's squared length
    search: LineSearch
    steps_left: Int[Array, ""]  # or `CONVERGED`


def solve(
    gram: Float[Array, "trials trials"],
    signs: Vector,
    penalties: Vector,
    tol: Float[ArrayLike, ""],
    max_iter: Int[ArrayLike, ""],
) -> tuple[Vector, Vector, Bool[Array, ""]]:
    """Return the factors a, each trial's decision, and whether `|gradient| <= tol * |w|` was
    reached."""
    stiffness = 2 * penalties
    diagonal = jnp.diagonal(gram)

    def descent_at(w: _Combination) -> _Combination:
        factors = stiffness * signs * jnp.maximum(1 - signs * w.products, 0) - w.factors
        return _Combination(factors, matmul(factors, gram))

    def step(state: _FewTrialsState) -> _FewTrialsState:
        w = state.w
        direction = state.direction
        slack = 1 - signs * w.products
        rate = signs * direction.products
        lengths = w.times(direction), direction.times(direction)
        line = Line(slack, rate, stiffness, *lengths, state.energy)
        search = state.search.continued(line, n_tries=1)
        w = w.plus(search.length(state.steps_left > 0), direction)
        descent = descent_at(w)
        energy = descent.times(descent)
        # Where w is 0, the gradient cannot be made smaller than the rounding error of its length.
        rounding = _EPSILON * inner(descent.factors * diagonal, descent.factors)
        excess = energy - jnp.maximum(tol * tol * w.times(w), rounding)
        steps_left = counted_down(state.steps_left, search, excess)
        polak_ribiere = (energy - inner(descent.factors, state.descent_products)) / state.energy
        momentum = jnp.where((steps_left > 0) & (polak_ribiere > 0), polak_ribiere, 0)
        turned = descent.plus(momentum, direction)
        direction, products = jax.tree.map(
            partial(jnp.where, search.is_finished),
            (turned, descent.products),
            (direction, state.descent_products),
        )
        return _FewTrialsState(w, direction, products, energy, search, steps_left)

    zero = _Combination(jnp.zeros_like(signs), jnp.zeros_like(signs))
    descent = descent_at(zero)
    energy = descent.times(descent)
    search = LineSearch.finished()
    start = _FewTrialsState(zero, descent, descent.products, energy, search, jnp.int32(max_iter))
    end = while_any(lambda state: state.steps_left > 0, step, start)
    return end.w.factors, end.w.products, end.steps_left == CONVERGED
