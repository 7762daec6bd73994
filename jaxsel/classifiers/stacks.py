"""Algebra on many small matrices at once. They lie along the last axis, so that each operation
works on long rows of numbers, which suits vector units and GPUs alike."""

import math
import operator
from functools import partial, reduce
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.classifiers import large_logarithms
from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.linalg import computed_once, eigh, matmul

Stack: TypeAlias = Float[Array, "n n count"]

# Larger matrices are multiplied faster one by one.
_MOST_UNROLLED = 16
# A shorter row is not computed by a CPU's vector units.
_LANES = 8
_LOGARITHM_ERROR = 2e-4
# Beyond this ratio of eigenvalues, float32 holds too few digits of the smallest.
MOST_CONDITION = 1e7


def identity(n: int) -> Float[Array, "n n 1"]:
    return jnp.eye(n, dtype=jnp.float32)[:, :, None]


@jax.custom_jvp
def product(
    left: Float[Array, "rows inner #count"], right: Float[Array, "inner columns #count"]
) -> Float[Array, "rows columns count"]:
    if len(right) > _MOST_UNROLLED:
        return _one_by_one(left, right)
    return reduce(operator.add, (left[:, j, None] * right[None, j] for j in range(len(right))))


@product.defjvp
def _product_rule(
    factors: tuple[Array, Array], changes: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Differentiate without unrolling, whose reverse would take far longer to compile."""
    left, right = factors
    return product(left, right), _one_by_one(changes[0], right) + _one_by_one(left, changes[1])


def _one_by_one(left: Array, right: Array) -> Array:
    return jnp.einsum("ijc,jkc->ikc", left, right, precision=lax.Precision.HIGHEST)


def product_of_three(left: Array, middle: Array, right: Array) -> Stack:
    """Multiply from the left, and compute each of the two products only once."""
    return computed_once(product(computed_once(product(left, middle)), right))


def inverse(matrices: Stack) -> Stack:
    """Invert positive definite matrices, by the sweep operator."""
    n = len(matrices)
    one = identity(len(matrices))
    roots = computed_once(_inverse_roots(matrices))
    scale = roots[:, None] * roots[None, :]

    def pivot_vector(k: Int[Array, ""] | int, partial: Stack) -> Float[Array, "n count"]:
        row = lax.dynamic_index_in_dim(partial, k, keepdims=False)
        return (row - one[k]) * lax.rsqrt(lax.dynamic_index_in_dim(row, k))

    # With the vector carried between steps, XLA updates the matrices in place.
    def sweep(k: Int[Array, ""], carry: tuple[Stack, Array]) -> tuple[Stack, Array]:
        partial, vector = carry
        partial -= vector[:, None] * vector[None, :]
        return partial, pivot_vector((k + 1) % n, partial)

    unit = matrices * scale
    return (2 * one - lax.fori_loop(0, n, sweep, (unit, pivot_vector(0, unit)))[0]) * scale


def _inverse_roots(matrices: Float[Array, "n columns count"]) -> Float[Array, "n count"]:
    """Return the inverse roots of the diagonals.

    Scaled by them, pivots are at most 1, and their updates cancel no digits.
    """
    places = np.arange(len(matrices))
    return lax.rsqrt(matrices[places, places])


def inverse_root(matrices: Stack, lowest: float) -> Stack:
    """Return the inverse square roots of matrices, by Newton and Schulz's iteration.

    The eigenvalues must have a mean of at most 1, and be at least `lowest`. Each step is scaled to
    raise the smallest as far as it can.
    """
    n, _, count = matrices.shape
    matrices = matrices[:, :, np.arange(_LANES * math.ceil(count / _LANES)) % count]
    one = jnp.broadcast_to(identity(n), matrices.shape)

    def step(pair: tuple[Stack, Stack], scale: Array) -> tuple[tuple[Stack, Stack], None]:
        root, inverse = pair
        factor = computed_once(scale * (3 * one - scale**2 * product(inverse, root)) / 2)
        return (product(root, factor), product(factor, inverse)), None

    scales = []
    smallest = math.sqrt(lowest / n)
    while smallest < 1 - 1e-7:
        scales.append(math.sqrt(3 / (1 + smallest + smallest**2)))
        smallest *= scales[-1] * (3 - (scales[-1] * smallest) ** 2) / 2
    (_, inverse), _ = lax.scan(step, (matrices / n, one), jnp.asarray(scales, jnp.float32))
    return inverse[:, :, :count] / math.sqrt(n)


def logarithm(matrices: Stack, axes: tuple[str, ...] = ()) -> tuple[Stack, Bool[Array, " count"]]:
    """Return the logarithms of positive definite matrices, and whether each is accurate.

    Under `vmap`, a stack's result depends on no other stack, except on those along these named
    axes.
    """
    highest = norm(matrices)
    lowest = 1 / norm(inverse(matrices))
    is_accurate = (highest < MOST_CONDITION * lowest) & (highest > 0)
    return _logarithm(matrices, lowest, highest, is_accurate, axes), is_accurate


@jax.custom_jvp
def logarithm_between(
    matrices: Stack, lowest: Float[ArrayLike, ""], most: Float[ArrayLike, ""]
) -> tuple[Stack, Bool[Array, " count"]]:
    """Like `logarithm`, for matrices whose eigenvalues are known to lie within these bounds.

    No matrix has an effect on another's result, not even by rounding.
    """
    highest = norm(matrices - identity(len(matrices)) * lowest) + lowest
    is_accurate = highest < MOST_CONDITION * jnp.asarray(lowest)
    if len(matrices) <= _MOST_UNROLLED:
        return _logarithm(matrices, lowest, highest, is_accurate, stops_each=True), is_accurate

    def by_polynomial() -> Stack:
        by_count = jnp.moveaxis(matrices, 2, 0)

        def all_at_once() -> Array:
            return large_logarithms.logarithms(by_count, lowest, highest)

        def of_one(pair: tuple[Array, Array]) -> Array:
            return large_logarithms.logarithms(pair[0][None], lowest, pair[1][None])[0]

        in_turns = partial(lax.map, of_one, (by_count, highest))  # Each stays in a CPU's cache.
        return jnp.moveaxis(lax.platform_dependent(cpu=in_turns, default=all_at_once), 0, 2)

    def by_eigenvectors() -> Stack:
        return _logarithm_of(*_decomposed(matrices, lowest))

    is_wide = batch_max(jnp.greater(most, large_logarithms.MOST_RATIO * lowest))
    return lax.cond(is_wide, by_eigenvectors, by_polynomial), is_accurate


def _decomposed(
    matrices: Stack, lowest: Float[ArrayLike, ""]
) -> tuple[Float[Array, "count n"], Float[Array, "count n n"]]:
    values, axes = jax.vmap(eigh, 2)(matrices)
    return jnp.maximum(values, lowest), axes


def _logarithm_of(values: Float[Array, "count n"], axes: Float[Array, "count n n"]) -> Stack:
    return jnp.moveaxis(matmul(axes.mT * jnp.log(values)[:, None, :], axes), 0, 2)


@logarithm_between.defjvp
def _change_of_logarithm(
    given: tuple[Stack, Array, Array], changes: tuple[Stack, Array, Array]
) -> tuple[tuple[Stack, Array], tuple[Stack, Any]]:
    """Differentiate by Daleckii and Krein's formula: between the eigenvectors, each entry of a
    change is scaled by the divided difference of the logarithm."""
    matrices, lowest, _ = given
    values, axes = _decomposed(matrices, lowest)
    ratios = values[:, :, None] / values[:, None, :] - 1
    divided = jnp.where(ratios == 0, 1, jnp.log1p(ratios) / ratios) / values[:, None, :]
    between = matmul(matmul(axes, jnp.moveaxis(changes[0], 2, 0)), axes.mT)
    change = jnp.moveaxis(matmul(matmul(axes.mT, divided * between), axes), 0, 2)
    is_accurate = values[:, -1] < MOST_CONDITION * lowest
    no_change = np.zeros(is_accurate.shape, jax.dtypes.float0)
    return (_logarithm_of(values, axes), is_accurate), (change, no_change)


def _logarithm(
    matrices: Stack,
    lowest: Float[ArrayLike, "*count"],
    highest: Float[Array, " count"],
    is_accurate: Bool[Array, " count"],
    axes: tuple[str, ...] = (),
    stops_each: bool = False,
) -> Stack:
    """Sum a series for the logarithm, given bounds on the eigenvalues.

    With its eigenvalues scaled to lie around 1, log C = 2 atanh(Z) for Z = (C - I) / (C + I).
    That is summed as a Chebyshev series, for as many terms as the widest spectrum needs.
    """
    one = identity(len(matrices))
    root = jnp.sqrt(jnp.clip(jnp.where(is_accurate, highest / lowest, 2), min=2))
    centre = highest / root
    reach = (root - 1) / (root + 1)
    rate = (jnp.sqrt(root) - 1) / (jnp.sqrt(root) + 1)
    shifted = matrices * computed_once(1 / centre)[None, None] + one
    first = computed_once((one - 2 * inverse(shifted)) * computed_once(1 / reach)[None, None])
    doubling = 4 * product(first, first) - 2 * one
    slowest = lax.pmax(jnp.max(rate), axes)

    def needs_term(degree: Float[Array, ""]) -> Bool[Array, ""]:
        return 4 * slowest**degree / (degree * (1 - slowest**2)) > _LOGARITHM_ERROR

    def add_term(state: tuple[Array, ...]) -> tuple[Array, ...]:
        degree, power, earlier, last, total = state
        term = product(doubling, last) - earlier
        power = power * rate**2
        if stops_each:
            power = jnp.where(4 * power > _LOGARITHM_ERROR * degree * (1 - rate**2), power, 0)
        else:  # The loop goes on for as long as any stack of a batch needs it.
            power = jnp.where(needs_term(degree), power, 0)
        return degree + 2, power, last, term, total + (4 * power / degree)[None, None] * term

    start: tuple[Array, ...] = jnp.float32(3), rate, first, first, 4 * rate[None, None] * first
    total = lax.while_loop(lambda state: batch_max(needs_term(state[0])), add_term, start)[-1]
    return total + jnp.log(centre)[None, None] * one


def norm(matrices: Stack) -> Float[Array, " count"]:
    """Return each matrix's Frobenius norm, which no eigenvalue exceeds."""
    if len(matrices) > _MOST_UNROLLED:
        return _root(jnp.sum(matrices**2, axis=(0, 1)))
    return computed_once(_root(reduce(operator.add, reduce(operator.add, matrices**2))))


def _root(squares: Float[Array, " count"]) -> Float[Array, " count"]:
    """Return the square roots, with a finite derivative at 0."""
    return jnp.where(squares == 0, 0, jnp.sqrt(jnp.where(squares == 0, 1, squares)))


@custom_vmap
def solve(tableau: Float[Array, "n n+sides count"]) -> Float[Array, "n sides count"]:
    """Solve [positive definite matrix | right sides] by Gauss-Jordan elimination. Under `vmap`, the
    whole batch joins the last axis."""
    n, width, _ = tableau.shape
    roots = _inverse_roots(tableau)
    unit = (
        tableau * roots[:, None] * jnp.pad(roots, ((0, width - n), (0, 0)), constant_values=1)[None]
    )

    def pivots(k: Int[Array, ""] | int, partial: Array) -> tuple[Array, Array]:
        row, column = (lax.dynamic_index_in_dim(partial, k, axis) for axis in (0, 1))
        return column - identity(n)[k][:, None], row / lax.dynamic_index_in_dim(row, k, 1)

    def eliminate(k: Int[Array, ""], carry: tuple[Array, Array, Array]) -> tuple[Array, ...]:
        partial, column, row = carry
        partial -= column * row
        return partial, *pivots(jnp.minimum(k + 1, n - 1), partial)

    return lax.fori_loop(0, n, eliminate, (unit, *pivots(0, unit)))[0][:, n:] * roots[:, None]


@solve.def_vmap
def _solve_batch(
    n_members: int, is_batched: list[bool], tableaus: Float[Array, "members n n+sides count"]
) -> tuple[Float[Array, "members n sides count"], bool]:
    _, n, width, count = tableaus.shape
    solved = solve(jnp.moveaxis(tableaus, 0, 3).reshape(n, width, -1))
    return jnp.moveaxis(solved.reshape(n, -1, count, n_members), 3, 0), True
