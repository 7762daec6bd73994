"""The method of multipliers for libsvm's two-class problem, with its free intercept:

    minimize  |w|^2 / 2 + sum_i cost_i * max(0, slack_i),    slack_i = 1 - sign_i * (x_i . w + b)

Each hinge is rounded off to one whose slope is clip(multiplier_i + stiffness_i * slack_i, 0,
cost_i). Conjugate gradients minimize the smooth problem, the slopes become the next multipliers,
and at the fixed point the rounding has no effect. The trials are only ever multiplied by a vector,
so under `vmap` a step is made of large matrix products.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.classifiers.base import Rows
from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.linalg import inner

Vector: TypeAlias = Float[Array, " coordinates"]
Scalar: TypeAlias = Float[Array, ""]

_ROUNDING = 4 * float(jnp.finfo(jnp.float32).eps)  # of a long sum
_TINY = float(jnp.finfo(jnp.float32).tiny)
_LINE_SEARCH_STEPS = 20
_LINE_SEARCH_SLOPE = 0.1
# The multipliers move once the gradient's energy is below this share of their move's.
_INNER_PRECISION = 0.5
# Each move of the multipliers sharpens the corners by this factor, up to a limit.
_GROWTH = 1.3
_HARDEST = 1e4
_SEPARABLE_MULTIPLIER = 10  # times the trials' variance
_SMALLEST_SPREAD = 0.01
_NO_VARIANCE = 1e-20


class WeightSpace(NamedTuple):
    """The coordinates in which w is written: the features, or a combination of the trials."""

    n_coordinates: int
    # About the mean squared distance of the trials from their centre, and above 0.
    variance: Scalar
    # Coordinates of sum_i values_i * x_i.
    combine: Callable[[Rows], Vector]
    precondition: Callable[[Vector], Vector]
    # x_i . v for each trial.
    project: Callable[[Vector], Rows]
    # From v and its projection, the vector whose plain product with any u is v . u.
    metric: Callable[[Vector, Rows], Vector]
    # The rounding error of v . v, over the plain square of v's coordinates. Those of a combination
    # of dependent trials can be huge where v is tiny.
    doubt: Scalar | float = 0


class Solution(NamedTuple):
    w: Vector
    intercept: Scalar
    converged: Bool[Array, ""]


class _HingeState(NamedTuple):
    w: Vector
    intercept: Scalar
    slack: Rows  # kept up step by step, so that it stays precise near 0
    multipliers: Rows
    hardening: Scalar
    direction: tuple[Vector, Scalar, Rows]  # of w, the intercept and w's projection
    last_gradient: tuple[Vector, Scalar]
    last_energy: Scalar
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


def usable_variance(variance: Scalar) -> Scalar:
    """Replace a variance of about 0 by 1. If all trials are alike, any scale will do."""
    return jnp.where(variance > _NO_VARIANCE, variance, 1)


def first_stiffness(C: Float[ArrayLike, ""], variance: Scalar) -> Scalar:
    """Return the stiffness to start with: C, but at most the size that multipliers have when the
    classes are separable."""
    return jnp.minimum(C, _SEPARABLE_MULTIPLIER / variance)


def solve(
    space: WeightSpace,
    signs: Rows,
    counts: Rows,
    C: Float[ArrayLike, ""],
    tol: Float[ArrayLike, ""],
    max_iter: Int[ArrayLike, ""],
) -> Solution:
    """Solve one two-class problem.

    It stops when w is within `tol * |w|` of the optimum for margins that are within `tol` of 1.

    A trial costs `C * counts`, and is left out where that is 0.
    """
    costs = counts * C
    shares = counts / jnp.sum(counts)
    stiffness = first_stiffness(C, space.variance) * counts
    softness = jnp.where(counts > 0, 1 / stiffness, 0)
    intercept_scale = 2 / jnp.sum(stiffness)

    def step(state: _HingeState) -> _HingeState:
        firmness = state.hardening * stiffness
        load = state.multipliers + firmness * state.slack
        slopes = jnp.clip(load, 0, costs)
        pull = -inner(signs, slopes)
        # The trials are centred, which the free intercept allows and which speeds the solver up.
        gradient = state.w - space.combine(signs * slopes + pull * shares)
        scaled = space.precondition(gradient)
        projection = space.project(scaled)
        projection -= inner(shares, projection)
        lowered = space.metric(scaled, projection)
        scaled_pull = intercept_scale * pull
        energy = inner(lowered, gradient) + scaled_pull * pull

        values = signs * (1 - state.slack) - state.intercept
        # With a small C all decision values are small, and the margins must be that much finer.
        spread = jnp.clip(jnp.sqrt(inner(shares * values, values)), _SMALLEST_SPREAD, 1)
        moves = slopes - state.multipliers
        margins_fit = jnp.max(jnp.abs(moves) * softness) <= tol * spread * state.hardening
        error = inner(space.metric(gradient, projection), gradient) + scaled_pull * pull
        size = inner(space.metric(state.w, values), state.w) + _SMALLEST_SPREAD**2 / space.variance
        rounding = _ROUNDING**2 * space.variance * inner(slopes, slopes)
        is_optimal = error + space.doubt * inner(gradient, gradient) <= tol * tol * size + rounding
        converged = state.converged | (margins_fit & is_optimal & jnp.isfinite(size))

        overlap = inner(lowered, state.last_gradient[0]) + scaled_pull * state.last_gradient[1]
        momentum = jnp.maximum((energy - overlap) / state.last_energy, 0)
        of_w, of_intercept, of_values = (
            momentum * old - new
            for old, new in zip(state.direction, (scaled, scaled_pull, projection), strict=True)
        )
        rate = signs * (of_values + of_intercept)
        lowered = space.metric(of_w, of_values)
        line = _Line(inner(lowered, state.w), inner(lowered, of_w), load, rate, firmness, costs)
        length = _line_search(line, energy, ~converged)
        slack = state.slack - length * rate

        progress = inner(moves * softness, moves) / state.hardening
        moves_on = ~margins_fit & (energy <= _INNER_PRECISION * progress)
        slopes = jnp.clip(state.multipliers + firmness * slack, 0, costs)
        return _HingeState(
            w=state.w + length * of_w,
            intercept=state.intercept + length * of_intercept,
            slack=slack,
            multipliers=jnp.where(moves_on, slopes, state.multipliers),
            hardening=jnp.minimum(jnp.where(moves_on, _GROWTH, 1) * state.hardening, _HARDEST),
            direction=(of_w, of_intercept, of_values),
            last_gradient=(gradient, pull),
            last_energy=jnp.where(moves_on | ~(energy > 0), jnp.inf, energy),
            converged=converged,
            steps=state.steps + 1,
        )

    zero = jnp.float32(0)
    origin = jnp.zeros(space.n_coordinates, jnp.float32)
    start = _HingeState(
        w=origin,
        intercept=zero,
        slack=jnp.ones_like(costs),
        multipliers=jnp.zeros_like(costs),
        hardening=jnp.float32(1),
        direction=(origin, zero, jnp.zeros_like(costs)),
        last_gradient=(origin, zero),
        last_energy=jnp.float32(jnp.inf),
        converged=jnp.bool_(False),
        steps=jnp.int32(0),
    )
    end = lax.while_loop(
        lambda state: batch_max(~state.converged & (state.steps < max_iter)), step, start
    )
    projection = space.project(end.w)
    intercept = end.intercept - inner(shares, projection)
    return Solution(
        end.w, middle_intercept(projection, intercept, signs, costs, tol), end.converged
    )


def middle_intercept(
    projection: Rows, found: Scalar, signs: Rows, costs: Rows, tol: Float[ArrayLike, ""]
) -> Scalar:
    """Return the middle of the optimal intercepts, as libsvm does, or else the one that was
    `found`.

    A whole interval of intercepts is optimal when no trial lies on the margin.

    The loss's slope rises by a trial's cost at each kink, so the ends are weighted quantiles.
    """
    kinks = signs - projection
    level = inner(costs, (signs > 0).astype(costs.dtype))
    slop = jnp.min(costs, where=costs > 0, initial=jnp.inf) / 100

    def crossing(level: Scalar) -> Scalar:
        def halve(_: Int[Array, ""], bracket: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            low, high = bracket
            middle = (low + high) / 2
            is_past = inner(costs, (kinks <= middle).astype(costs.dtype)) > level
            return jnp.where(is_past, low, middle), jnp.where(is_past, middle, high)

        reach = jnp.max(jnp.abs(kinks), where=costs > 0, initial=0)
        return lax.fori_loop(0, 26, halve, (-reach, reach))[1]

    low, high = jax.vmap(crossing)(jnp.stack([level - slop, level + slop]))
    return jnp.where(high - low > 2 * tol, (low + high) / 2, found)


class _Line(NamedTuple):
    along: Scalar  # w . direction
    squared_length: Scalar
    load: Rows  # the slopes before they are clipped
    rate: Rows  # at which the margins grow
    stiffness: Rows
    costs: Rows

    def derivatives(self, length: Scalar | float) -> tuple[Scalar, Scalar]:
        give = self.stiffness * self.rate
        load = self.load - length * give
        slope = self.along + length * self.squared_length
        slope -= inner(jnp.clip(load, 0, self.costs), self.rate)
        curvature = inner(jnp.where((load > 0) & (load < self.costs), give, 0), self.rate)
        return slope, self.squared_length + curvature + _TINY


class _Bracket(NamedTuple):
    length: Scalar
    low: Scalar
    high: Scalar
    is_open: Bool[Array, ""]
    tries: Int[Array, ""]


def _line_search(line: _Line, descent: Scalar, is_wanted: Bool[Array, ""]) -> Scalar:
    """Find a step's length by Newton's method inside a bracket. `descent` is about minus the slope
    at 0."""
    # The highest curvature anywhere on the line. It bounds a step where the slope is straight.
    steepest = line.squared_length + inner(line.stiffness * line.rate, line.rate) + _TINY

    def refine(search: _Bracket) -> _Bracket:
        length, low, high, is_open, tries = search
        slope, curvature = line.derivatives(length)
        low, high = jnp.where(slope < 0, length, low), jnp.where(slope > 0, length, high)
        newton = length - slope / jnp.maximum(curvature, steepest / 1000)
        is_steep = jnp.abs(slope) > _LINE_SEARCH_SLOPE * jnp.abs(descent)
        # Between two straight stretches of the slope, Newton's method alone would cycle.
        is_inside = jnp.where(slope < 0, newton < high, newton > low)
        is_near = jnp.abs(newton - length) < jnp.abs(length) / 4
        better = jnp.where(is_inside, newton, (low + high) / 2)
        better = jnp.where(is_steep | (is_inside & is_near), better, length)
        length = jnp.where(is_open, better, length)
        return _Bracket(length, low, high, is_open & is_steep, tries + 1)

    infinity = jnp.float32(jnp.inf)
    start = _Bracket(jnp.float32(0), -infinity, infinity, is_wanted, jnp.int32(0))
    return lax.while_loop(
        lambda search: batch_max(search.is_open) & (search.tries < _LINE_SEARCH_STEPS),
        refine,
        start,
    ).length
