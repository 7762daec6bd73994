"""Preconditioned nonlinear conjugate gradients for one two-class squared-hinge problem:

    minimize  |w|^2 / 2 + sum_i penalty_i * max(0, 1 - sign_i * x_i . (weights * w))^2

X is only ever multiplied by a vector, so under `vmap` a step is two large matrix products.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.classifiers.batch import while_any
from jaxsel.classifiers.linalg import inner, matmul
from jaxsel.classifiers.solvers.line_search import Line, LineSearch

CONVERGED = -1
# Of the line search. A turn costs far more than a try, and two nearly always suffice.
_TRIES_PER_TURN = 2
_EPSILON = float(jnp.finfo(jnp.float32).eps)


class Candidate(NamedTuple):
    """The weighted design, which all folds and classes of one candidate share."""

    X: Float[Array, "trials columns"]
    X_t: Float[Array, "columns trials"]
    weights: Float[Array, " columns"]
    column_norms: Float[Array, " columns"]
    precondition: Callable[[Float[Array, " columns"]], Float[Array, " columns"]]


class _SquaredHingeState(NamedTuple):
    w: Float[Array, " columns"]
    slack: Float[Array, " trials"]  # 1 - margin; the loss counts where it is positive
    gradient: Float[Array, " columns"]
    direction: Float[Array, " columns"]
    overlap: Float[Array, ""]  # of the gradient with the last one, through the preconditioner
    last_energy: Float[Array, ""]
    search: LineSearch
    steps_left: Int[Array, ""]  # or `CONVERGED`


def solve(
    candidate: Candidate,
    signs: Float[Array, " trials"],
    penalties: Float[Array, " trials"],
    tol: Float[ArrayLike, ""],
    max_iter: Int[ArrayLike, ""],
) -> tuple[Float[Array, " columns"], Bool[Array, ""]]:
    """Return w, and whether `|gradient| <= tol * |w|` was reached.

    The objective is strongly convex with modulus 1, so that test bounds the distance to the
    optimum by `tol * |w|`.
    """
    X, X_t, weights, column_norms, precondition = candidate
    stiffness = 2 * penalties
    signed_stiffness = stiffness * signs

    def force(slack: Float[Array, " trials"]) -> Float[Array, " trials"]:
        return signed_stiffness * jnp.maximum(slack, 0)

    def step(state: _SquaredHingeState) -> _SquaredHingeState:
        """Take one step. A fit that has ended takes steps of length 0 while its batch goes on."""
        scaled = precondition(state.gradient)
        energy = inner(scaled, state.gradient)
        polak_ribiere = (energy - state.overlap) / state.last_energy
        direction = jnp.maximum(polak_ribiere, 0) * state.direction - scaled
        margin_rate = signs * matmul(weights * direction, X_t)
        along = inner(state.w, direction)
        squared_length = inner(direction, direction)
        line = Line(state.slack, margin_rate, stiffness, along, squared_length, energy)
        search = state.search.continued(line, _TRIES_PER_TURN)
        length = search.length(state.steps_left > 0)
        w = state.w + length * direction
        slack = state.slack - length * margin_rate
        forces = force(slack)
        gradient = w - weights * matmul(forces, X)
        # A gradient entry below the rounding error of its own sum cannot be made smaller.
        rounding = _EPSILON * jnp.sqrt(inner(forces, forces)) * jnp.abs(weights) * column_norms
        beyond = jnp.maximum(jnp.abs(gradient) - rounding, 0)
        excess = inner(beyond - tol * w, beyond + tol * w)  # |beyond|^2 - |tol * w|^2
        direction, overlap, energy = (
            jnp.where(search.is_finished, new, old)
            for new, old in (
                (direction, state.direction),
                (inner(scaled, gradient), state.overlap),
                (jnp.where(energy > 0, energy, jnp.inf), state.last_energy),
            )
        )
        steps_left = counted_down(state.steps_left, search, excess)
        return _SquaredHingeState(
            w, slack, gradient, direction, overlap, energy, search, steps_left
        )

    zeros, ones = jnp.zeros_like(weights), jnp.ones_like(signs)
    start = _SquaredHingeState(
        w=zeros,
        slack=ones,
        gradient=-weights * matmul(force(ones), X),
        direction=zeros,
        overlap=jnp.float32(0),
        last_energy=jnp.float32(jnp.inf),
        search=LineSearch.finished(),
        steps_left=jnp.int32(max_iter),
    )
    end = while_any(lambda state: state.steps_left > 0, step, start)
    return end.w, end.steps_left == CONVERGED


def counted_down(
    steps_left: Int[Array, ""], search: LineSearch, excess: Float[Array, ""]
) -> Int[Array, ""]:
    """Return the steps that are left after a turn, or `CONVERGED`.

    `excess` says how far the gradient is above the tolerance.
    """
    converged = (steps_left == CONVERGED) | ((excess <= 0) & jnp.isfinite(excess))
    return jnp.where(converged, CONVERGED, jnp.maximum(steps_left - search.is_finished, 0))
