"""Preconditioned nonlinear conjugate gradients for one two-class squared-hinge problem:

    minimize  |w|^2 / 2 + sum_i penalty_i * max(0, 1 - sign_i * x_i . (weights * w))^2

X is only ever multiplied by a vector, so under `vmap` a step is two large matrix products.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.linalg import inner, matmul

_EPSILON = float(jnp.finfo(jnp.float32).eps)
_TINY = float(jnp.finfo(jnp.float32).tiny)
_LINE_SEARCH_STEPS = 20
_LINE_SEARCH_SLOPE = 0.1


class Candidate(NamedTuple):
    """The weighted design, which all folds and classes of one candidate share."""

    X: Float[Array, "trials columns"]
    X_t: Float[Array, "columns trials"]
    weights: Float[Array, " columns"]
    column_norms: Float[Array, " columns"]
    precondition: Callable[[Float[Array, " columns"]], Float[Array, " columns"]]


class _State(NamedTuple):
    w: Float[Array, " columns"]
    slack: Float[Array, " trials"]  # 1 - margin; the loss counts where it is positive
    gradient: Float[Array, " columns"]
    direction: Float[Array, " columns"]
    overlap: Float[Array, ""]  # of the gradient with the last one, through the preconditioner
    last_energy: Float[Array, ""]
    steps: Int[Array, ""]
    converged: Bool[Array, ""]


class Line(NamedTuple):
    """The objective from w along a direction."""

    slack: Float[Array, " trials"]
    margin_rate: Float[Array, " trials"]
    along: Float[Array, ""]  # w . direction
    squared_length: Float[Array, ""]


class _LineSearch(NamedTuple):
    step: Float[Array, ""]
    low: Float[Array, ""]
    high: Float[Array, ""]
    tries: Int[Array, ""]
    too_steep: Bool[Array, ""]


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

    def force(slack: Float[Array, " trials"]) -> Float[Array, " trials"]:
        return stiffness * signs * jnp.maximum(slack, 0)

    def is_open(state: _State) -> Bool[Array, ""]:
        return ~state.converged & (state.steps < max_iter)

    def step(state: _State) -> _State:
        """A fit that has ended takes steps of length 0 while its batch goes on."""
        scaled = precondition(state.gradient)
        energy = inner(scaled, state.gradient)
        polak_ribiere = (energy - state.overlap) / state.last_energy
        direction = jnp.maximum(polak_ribiere, 0) * state.direction - scaled
        margin_rate = signs * matmul(weights * direction, X_t)
        along, squared_length = inner(state.w, direction), inner(direction, direction)
        line = Line(state.slack, margin_rate, along, squared_length)
        length = line_search(line, stiffness, energy, is_open(state))
        w = state.w + length * direction
        slack = state.slack - length * margin_rate
        forces = force(slack)
        gradient = w - weights * matmul(forces, X)
        # A gradient entry below the rounding error of its own sum cannot be made smaller.
        rounding = _EPSILON * jnp.sqrt(inner(forces, forces)) * jnp.abs(weights) * column_norms
        beyond = jnp.maximum(jnp.abs(gradient) - rounding, 0)
        excess = inner(beyond - tol * w, beyond + tol * w)  # |beyond|^2 - |tol * w|^2
        converged = state.converged | ((excess <= 0) & jnp.isfinite(excess))
        energy = jnp.where(energy > 0, energy, jnp.inf)
        overlap = inner(scaled, gradient)
        return _State(w, slack, gradient, direction, overlap, energy, state.steps + 1, converged)

    zeros, ones = jnp.zeros_like(weights), jnp.ones_like(signs)
    gradient = -weights * matmul(force(ones), X)
    no_overlap, no_energy = jnp.float32(0), jnp.float32(jnp.inf)
    start = _State(
        zeros, ones, gradient, zeros, no_overlap, no_energy, jnp.int32(0), jnp.bool_(False)
    )
    end = lax.while_loop(lambda state: batch_max(is_open(state)), step, start)
    return end.w, end.converged


def line_search(
    line: Line,
    stiffness: Float[Array, " trials"],
    descent: Float[Array, ""],
    is_open: Bool[Array, ""],
) -> Float[Array, ""]:
    """Newton's method on the piecewise quadratic along the line, kept inside a bracket.

    `descent` is about minus the slope at 0. It sets only the first guess and the precision.
    """
    margin_rate, along = line.margin_rate, line.along
    squared_length = jnp.maximum(line.squared_length, 0) + _TINY

    def derivatives(step: Float[Array, ""] | float) -> tuple[Array, Array]:
        slack = line.slack - step * margin_rate
        pull = jnp.where(slack > 0, stiffness * margin_rate, 0)
        slope = along + step * squared_length - inner(pull, slack)
        return slope, squared_length + inner(pull, margin_rate)

    def refine(search: _LineSearch) -> _LineSearch:
        slope, curvature = derivatives(search.step)
        low = jnp.where(slope < 0, search.step, search.low)
        high = jnp.where(slope > 0, search.step, search.high)
        newton = search.step - slope / curvature
        step = jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        too_steep = jnp.abs(slope) > _LINE_SEARCH_SLOPE * jnp.abs(descent)
        return _LineSearch(step, low, high, search.tries + 1, too_steep)

    start = _LineSearch(
        step=descent / derivatives(0.0)[1],
        low=jnp.float32(-jnp.inf),
        high=jnp.float32(jnp.inf),
        tries=jnp.int32(0),
        too_steep=is_open,
    )
    end = lax.while_loop(
        lambda search: search.too_steep & (search.tries < _LINE_SEARCH_STEPS), refine, start
    )
    return jnp.where(is_open, end.step, 0)
