"""Solve positive definite systems by blocks of matrix products; `linalg` says why not by LAPACK."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsel.classifiers.linalg import matmul

# Each diagonal entry grows by this share, which rounding could take from it.
_GUARD = 2e-6


def block_size(n: int) -> int:
    return 16 if n <= 256 else 32


def whole_blocks(n: int) -> int:
    """Round a size up to the next one that `factorize` takes."""
    return block_size(n) * math.ceil(n / block_size(n))


class Cholesky(NamedTuple):
    """A matrix as U'U, with U upper triangular. Entries beyond `n_blocks` are unknowns fixed at
    0."""

    upper: Float[Array, "n n"]  # U right of its diagonal blocks
    inverses: Float[Array, "blocks block block"]  # of those blocks, transposed
    n_blocks: Int[Array, ""] | int

    def solve(self, right: Float[Array, " n"]) -> Float[Array, " n"]:
        size = self.inverses.shape[1]

        def part(values: Array, k: Int[Array, ""]) -> Array:
            return lax.dynamic_slice_in_dim(values, k * size, size)

        def forward(k: Int[Array, ""], values: Array) -> Array:
            solved = matmul(self.inverses[k], part(values, k))
            values -= matmul(solved, part(self.upper, k))
            return lax.dynamic_update_slice_in_dim(values, solved, k * size, 0)

        def backward(count: Int[Array, ""], values: Array) -> Array:
            k = self.n_blocks - 1 - count
            rest = part(halfway, k) - matmul(part(self.upper, k), values)
            solved = matmul(rest, self.inverses[k])
            return lax.dynamic_update_slice_in_dim(values, solved, k * size, 0)

        halfway = lax.fori_loop(0, self.n_blocks, forward, right)
        return lax.fori_loop(0, self.n_blocks, backward, jnp.zeros_like(right))


def factorize(
    rows_from: Callable[[Int[Array, ""], int], Float[Array, "block n"]],
    diagonal: Float[Array, " n"],
    n_used: Int[Array, ""] | int | None = None,
) -> Cholesky:
    """Factorize the first `n_used` rows and columns of a matrix plus `diag(diagonal)`.

    `rows_from(first, count)` computes rows of the matrix, so that it is never held whole.
    """
    n = len(diagonal)
    size = block_size(n)
    n_blocks = n // size if n_used is None else (n_used + size - 1) // size

    def add_block(k: Int[Array, ""], factor: tuple[Array, Array]) -> tuple[Array, Array]:
        upper, inverses = factor
        first = k * size

        def columns(values: Array) -> Array:
            return lax.dynamic_slice_in_dim(values, first, size, axis=-1)

        given = rows_from(first, size)
        rest = given - matmul(columns(upper).T, upper)
        guard = _GUARD * jnp.diagonal(columns(given))
        inverse = inverse_root(columns(rest) + jnp.diag(columns(diagonal) + guard), guard / 4)
        rows = jnp.where((jnp.arange(n) >= first + size)[None, :], matmul(inverse, rest), 0)
        return (
            lax.dynamic_update_slice_in_dim(upper, rows, first, 0),
            lax.dynamic_update_index_in_dim(inverses, inverse, k, 0),
        )

    empty = jnp.zeros((n, n), jnp.float32), jnp.zeros((n // size, size, size), jnp.float32)
    upper, inverses = lax.fori_loop(0, n_blocks, add_block, empty)
    return Cholesky(upper, inverses, n_blocks)


def inverse_root(matrix: Float[Array, "n n"], floors: Float[Array, " n"]) -> Float[Array, "n n"]:
    """Return the inverse of the lower Cholesky factor, by elimination on [matrix | I].

    An unknown whose pivot is below its floor has been lost to rounding, and is fixed at 0.
    """
    n = len(matrix)
    places = jnp.arange(n)

    def pivot_row(k: Int[Array, ""] | int, tableau: Float[Array, "n 2*n"]) -> Float[Array, " 2*n"]:
        row = lax.dynamic_index_in_dim(tableau, k, keepdims=False)
        pivot, floor = (lax.dynamic_index_in_dim(each, k, keepdims=False) for each in (row, floors))
        return jnp.where(pivot > floor, row * lax.rsqrt(pivot), 0)

    # The row is carried between steps, or XLA would recompute it for each entry of the update.
    def eliminate(k: Int[Array, ""], carry: tuple[Array, Array]) -> tuple[Array, Array]:
        tableau, row = carry
        reduced = tableau - jnp.where(places > k, row[:n], 0)[:, None] * row[None, :]
        tableau = jnp.where((places == k)[:, None], row[None, :], reduced)
        return tableau, pivot_row(jnp.minimum(k + 1, n - 1), tableau)

    tableau = jnp.hstack([matrix, jnp.eye(n, dtype=matrix.dtype)])
    return lax.fori_loop(0, n, eliminate, (tableau, pivot_row(0, tableau)))[0][:, n:]
