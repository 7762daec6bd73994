"""Mehrotra's predictor-corrector method for the problem of `hinge`, on explicit features:

    minimize  |w|^2 / 2 + costs . loss   where  signs * (w . x + b) + loss - surplus = 1,

with loss and surplus at least 0. A step factorizes a matrix, but the number of steps hardly
depends on C or on the conditioning.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.classifiers.base import Rows
from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.linalg import inner, matmul
from jaxsel.classifiers.solvers.cholesky import factorize, whole_blocks
from jaxsel.classifiers.solvers.hinge import Scalar, Solution, middle_intercept

_MAX_STEPS = 100
_TO_BOUNDARY = 0.99
# Above this many features per trial, the first multipliers are at most _START / |x|^2.
_RICH = 0.6
_START = 300
# Added to the surplus in the Newton matrix alone. It bounds the condition, and moves no optimum.
_CUSHION = 3e-3
# In units of `tol`: the relative duality gap, and the last change of any margin, at the end.
_GAP, _CHANGE = 0.05, 50


class _Point(NamedTuple):
    model: Float[Array, " unknowns"]  # the intercept, then w
    surplus: Rows
    loss: Rows
    multipliers: Rows
    headroom: Rows  # costs - multipliers, kept apart so that it stays precise near 0

    def moved(self, move: "_Point", length: Scalar) -> "_Point":
        return _Point(*(old + length * new for old, new in zip(self, move, strict=True)))

    def gap(self) -> Rows:
        return self.surplus * self.multipliers + self.loss * self.headroom


def solve(
    features: Float[Array, "features trials"],
    rank: Int[Array, ""],
    signs: Rows,
    costs: Rows,
    is_wanted: Bool[Array, ""],
    tol: Float[ArrayLike, ""],
    max_iter: Int[ArrayLike, ""],
) -> Solution:
    """Solve one two-class problem. Only the first `rank` features may be nonzero, and trials that
    cost 0 are left out."""
    n_features = len(features)
    n_unknowns = whole_blocks(n_features + 1)
    is_used = costs > 0
    used = is_used.astype(costs.dtype)
    design = jnp.vstack([jnp.ones_like(costs), features]) * (signs * used)[None, :]
    design = jnp.pad(design, ((0, n_unknowns - n_features - 1), (0, 0)))
    design_t = design.T
    ridge = (jnp.arange(n_unknowns) > 0).astype(costs.dtype)

    def longest(at: _Point, move: _Point) -> Scalar:
        shrinking = [-new / old for old, new in zip(at[1:], move[1:], strict=True)]
        return 1 / jnp.max(jnp.stack(shrinking), initial=1e-3)

    def step(carry: tuple[_Point, Array, Array, Array]) -> tuple[_Point, Array, Array, Array]:
        at, converged, is_open, steps = carry
        imbalance = ridge * at.model - matmul(design, at.multipliers)
        shortfall = used * (1 + at.surplus - at.loss - matmul(at.model, design))
        give = used / (at.loss / at.headroom + (at.surplus + _CUSHION) / at.multipliers)

        def hessian_rows(first: Int[Array, ""], count: int) -> Array:
            return matmul(lax.dynamic_slice_in_dim(design, first, count) * give[None, :], design_t)

        hessian = factorize(hessian_rows, ridge, rank + 1)

        def newton(move: _Point, target: Scalar) -> _Point:
            """Aim each product of a bound and its multiplier at `target`, given a first `move`."""
            lower = (target - move.surplus * move.multipliers) / at.multipliers - at.surplus
            upper = (target - move.loss * move.headroom) / at.headroom - at.loss
            wanted = shortfall + lower - upper
            model = hessian.solve(matmul(design, give * wanted) - imbalance)
            multipliers = give * (wanted - matmul(model, design))
            surplus = used * lower - at.surplus / at.multipliers * multipliers
            loss = used * upper + at.loss / at.headroom * multipliers
            return _Point(model, surplus, loss, multipliers, -multipliers)

        gap = inner(used, at.gap())
        objective = inner(ridge * at.model, at.model) / 2 + inner(costs, at.loss)
        small_gap = _GAP * tol * objective

        def refine(_: Int[Array, ""], last: tuple[_Point, Scalar]) -> tuple[_Point, Scalar]:
            move = newton(*last)
            reached = inner(used, at.moved(move, jnp.minimum(longest(at, move), 1)).gap())
            # A smaller gap than needed would only make the matrix too ill-conditioned for float32.
            wanted = jnp.maximum((reached / gap) ** 3 * gap, small_gap / 2)
            return move, wanted / (2 * jnp.sum(used))

        # The predictor, then the corrector.
        move, _ = lax.fori_loop(0, 2, refine, (jax.tree.map(jnp.zeros_like, at), jnp.float32(0)))
        length = jnp.minimum(_TO_BOUNDARY * longest(at, move), 1)
        is_open &= jnp.isfinite(length) & jnp.all(jnp.isfinite(move.model))
        at = jax.tree.map(lambda new, old: jnp.where(is_open, new, old), at.moved(move, length), at)

        change = jnp.max(jnp.abs(matmul(move.model, design)) / (1 + at.surplus + at.loss))
        converged |= is_open & (inner(used, at.gap()) <= small_gap) & (change <= _CHANGE * tol)
        return at, converged, is_open & ~converged, steps + 1

    lengths = jnp.sum(features * features, axis=0)
    # With many features the classes are separable, and the multipliers end far below a large C.
    # With few, many end at C, and they would climb there much more slowly than they fall.
    is_rich = jnp.count_nonzero(jnp.any(features != 0, axis=1)) > _RICH * jnp.sum(used)
    multipliers = jnp.minimum(costs / 2, jnp.where(is_rich, _START / lengths, jnp.inf))
    multipliers = jnp.where(is_used, multipliers, 1)
    headroom = jnp.where(is_used, costs - multipliers, 1)
    level = inner(used, multipliers) / jnp.sum(used)
    start = _Point(
        jnp.zeros_like(ridge), level / multipliers, level / headroom, multipliers, headroom
    )
    end, converged, _, _ = lax.while_loop(
        lambda carry: batch_max(carry[2] & (carry[3] < jnp.minimum(max_iter, _MAX_STEPS))),
        step,
        (start, jnp.bool_(False), is_wanted, jnp.int32(0)),
    )
    w = end.model[1 : n_features + 1]
    return Solution(
        w, middle_intercept(matmul(w, features), end.model[0], signs, costs, tol), converged
    )
