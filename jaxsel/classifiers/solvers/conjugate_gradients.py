"""Conjugate gradients for a positive definite system that is given as a function."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.linalg import inner

Vector: TypeAlias = Float[Array, " unknowns"]


class _ConjugateState(NamedTuple):
    solution: Vector
    residual: Vector
    direction: Vector
    energy: Float[Array, ""]
    steps: Int[Array, ""]


def solve(
    times: Callable[[Vector], Vector],
    diagonal: Vector,
    right: Vector,
    tol: Float[ArrayLike, ""],
    max_iter: Int[ArrayLike, ""],
) -> tuple[Vector, Bool[Array, ""]]:
    """Return the x for which `times(x)` is `right`, and whether the solver converged.

    It is preconditioned by the matrix's diagonal. Unknowns whose diagonal is 0 stay 0.
    """
    inverse = jnp.where(diagonal > 0, 1 / diagonal, 0)
    first_energy = inner(inverse * right, right)
    goal = tol * tol * first_energy

    def step(state: _ConjugateState) -> _ConjugateState:
        solution, residual, direction, energy, steps = state
        product = times(direction)
        is_open = energy > goal
        length = jnp.where(is_open, energy / inner(direction, product), 0)
        residual -= length * product
        new_energy = inner(inverse * residual, residual)
        new_direction = inverse * residual + jnp.where(is_open, new_energy / energy, 0) * direction
        return _ConjugateState(
            solution + length * direction, residual, new_direction, new_energy, steps + 1
        )

    start = _ConjugateState(
        jnp.zeros_like(right), right, inverse * right, first_energy, jnp.int32(0)
    )
    solution, _, _, energy, _ = lax.while_loop(
        lambda state: batch_max((state.energy > goal) & (state.steps < max_iter)), step, start
    )
    return solution, energy <= goal
