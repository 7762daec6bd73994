"""Small dense linear algebra in plain XLA operations.

`jnp.linalg` calls LAPACK on CPUs. Its batched form waits on the thread pool that runs it, so two
calls at once can deadlock a two-core machine, and its own threads compete with XLA's.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, ArrayLike, Float, Int


def matmul(left: Float[ArrayLike, "..."], right: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """Multiply matrices at full precision. NVIDIA cards default to TF32, which keeps 10 bits."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


@jax.custom_jvp
def computed_once(values: Array) -> Array:
    """Keep XLA from computing these values anew for each entry that uses them.

    On a CPU it looks through a barrier, but not through a loop, even one that never runs.
    """

    def through_loop(values: Array) -> Array:
        return lax.while_loop(lambda _: lax.optimization_barrier(False), jnp.negative, values)

    return lax.platform_dependent(values, cpu=through_loop, default=lax.optimization_barrier)


@computed_once.defjvp
def _unchanged(values: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    return computed_once(*values), changes[0]


def invert_positive_definite(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    # A unit diagonal keeps the pivots at most 1, so that the updates cancel no digits.
    root = lax.rsqrt(jnp.diagonal(matrix))
    scale = root[:, None] * root[None, :]
    return scale * lax.platform_dependent(matrix * scale, cpu=_by_sweeps, default=_by_cholesky)


def _by_cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Invert by the libraries' Cholesky factor.

    A GPU's libraries take a whole batch at once, where a sweep launches kernels per column.
    """
    lower = lax.linalg.cholesky(matrix.T, symmetrize_input=False)
    inverse = jnp.eye(len(matrix), dtype=matrix.dtype)
    for is_transposed in (False, True):
        inverse = lax.linalg.triangular_solve(
            lower, inverse, left_side=True, lower=True, transpose_a=is_transposed
        )
    return inverse.T  # The same, but in the libraries' layout.


def _by_sweeps(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Invert by the sweep operator: a rank-one update per pivot."""
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)

    def pivot_vector(k: Int[Array, ""] | int, partial: Float[Array, "n n"]) -> Float[Array, " n"]:
        return (partial[k] - identity[k]) * lax.rsqrt(partial[k, k])

    # The vector is carried between steps, or XLA would recompute it for each entry of the update.
    def sweep(k: Int[Array, ""], carry: tuple[Array, Array]) -> tuple[Array, Array]:
        partial, vector = carry
        partial -= vector[:, None] * vector[None, :]
        return partial, pivot_vector((k + 1) % len(matrix), partial)

    swept, _ = lax.fori_loop(0, len(matrix), sweep, (matrix, pivot_vector(0, matrix)))
    return 2 * identity - swept


def orthonormalize(rows: Float[Array, "n length"]) -> Float[Array, "n length"]:
    """Orthonormalize rows by Gram-Schmidt. A row that depends on earlier ones becomes zero."""

    def add_row(k: Int[Array, ""], basis: Float[Array, "n length"]) -> Float[Array, "n length"]:
        once = rows[k] - matmul(matmul(basis, rows[k]), basis)
        twice = once - matmul(matmul(basis, once), basis)
        length = jnp.linalg.norm(twice)
        # Kahan's test: if the second pass still removed much, the rest is rounding error.
        is_new = length > jnp.linalg.norm(once) / 2
        return basis.at[k].set(jnp.where(is_new, twice / length, 0))

    return lax.fori_loop(0, len(rows), add_row, jnp.zeros_like(rows))


def inner(left: Float[Array, " n"], right: Float[Array, " n"]) -> Float[Array, ""]:
    """Return the dot product of two vectors.

    Under `vmap` this is one matrix-vector product, faster on CPUs than a batched sum.
    """
    return matmul(left * right, jnp.ones_like(left))


def group_sums(
    values: Float[Array, " items"], groups: Int[ArrayLike, " items"], n_groups: int
) -> Float[Array, " groups"]:
    """Sum the values of each group. A GPU's scatter would add them in another order each time."""

    def by_masks(values: Array, groups: Array) -> Array:
        is_member = groups[None, :] == jnp.arange(n_groups)[:, None]
        return jnp.sum(jnp.where(is_member, values[None, :], 0), axis=1)

    by_scatter = partial(jax.ops.segment_sum, num_segments=n_groups)
    return lax.platform_dependent(values, groups, cpu=by_scatter, default=by_masks)


def eigh(matrix: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """Return ascending eigenvalues, and an eigenvector per row. A CPU takes a batch one by one."""

    def decompose(matrix: Float[Array, "n n"]) -> tuple[Array, Array]:
        columns, values = lax.linalg.eigh(matrix, symmetrize_input=False)
        return values, columns.T

    return lax.platform_dependent(matrix, cpu=sequential_vmap(decompose), default=decompose)


def solve_positive_definite(
    matrix: Float[Array, "n n"], sides: Float[Array, "sides n"]
) -> Float[Array, "sides n"]:
    """Solve by the libraries' Cholesky factor. A CPU takes a batch one by one."""

    def solve(matrix: Float[Array, "n n"], sides: Float[Array, "sides n"]) -> Array:
        lower = lax.linalg.cholesky(matrix, symmetrize_input=False)
        for is_transposed in (True, False):
            sides = lax.linalg.triangular_solve(lower, sides, lower=True, transpose_a=is_transposed)
        return sides

    return lax.platform_dependent(matrix, sides, cpu=sequential_vmap(solve), default=solve)
