"""Ridge regression on targets of +1 and -1, in closed form."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.classifiers import stacks
from jaxsel.classifiers.base import AnyArray, Rows
from jaxsel.classifiers.linalg import inner, matmul, solve_positive_definite
from jaxsel.classifiers.solvers.cholesky import factorize, whole_blocks
from jaxsel.classifiers.subset import first_true

# Larger systems are solved faster by blocks of matrix products.
_MOST_STACKED = 48
# Each diagonal entry grows by this share, which rounding could take from it.
_GUARD = 1e-6
# Two of these hold what a fold of five leaves out.
_AMENDING_STEPS = 9
# A matrix, what is added to its diagonal, and the right sides -> the solutions
Solver: TypeAlias = Callable[[Array, Float[ArrayLike, ""], Array], Array]


def signs_of(one_hot: Float[AnyArray, "trials classes"]) -> Float[AnyArray, "outputs trials"]:
    """Return targets of +1 and -1 for each class against the rest. Two classes get one row, for the
    second."""
    first = 1 if one_hot.shape[1] == 2 else 0
    return 2 * one_hot.T[first:] - 1


class Centres(NamedTuple):
    """The means of the inputs and of the targets, from which the intercepts follow."""

    inputs: Float[Array, " inputs"]
    signs: Float[Array, " outputs"]

    @classmethod
    def of(
        cls, X: Float[Array, "inputs trials"], signs: Float[Array, "outputs trials"], rows: Rows
    ) -> "Centres":
        return cls(matmul(X, rows) / jnp.sum(rows), matmul(signs, rows) / jnp.sum(rows))

    def intercepts(self, slopes: Float[Array, "outputs inputs"]) -> Float[Array, " outputs"]:
        return self.signs - matmul(slopes, self.inputs)


class Products(NamedTuple):
    """The centred products X'X, X'y and y'y, which are all that least squares needs of the
    trials."""

    gram: Float[Array, "inputs inputs"]
    cross: Float[Array, "outputs inputs"]
    energy: Float[Array, ""]  # of the signs

    @classmethod
    def of(
        cls,
        X: Float[Array, "inputs trials"],
        signs: Float[Array, "outputs trials"],
        rows: Rows,
        centres: Centres,
    ) -> "Products":
        X = X - centres.inputs[:, None]
        signs = signs - centres.signs[:, None]
        counted = (X * rows[None, :]).T
        return cls(matmul(X, counted), matmul(signs, counted), jnp.sum(signs**2 * rows[None, :]))

    def only(self, columns: Int[Array, " kept"], weights: Float[Array, " kept"]) -> "Products":
        """Return the products of these columns alone, each with its weight."""
        entries = columns[:, None] * len(self.gram) + columns[None, :]
        gram = self.gram.ravel().at[entries].get(mode="promise_in_bounds")
        return Products(
            gram * weights[:, None] * weights[None, :],
            self.cross[:, columns] * weights[None, :],
            self.energy,
        )

    def slopes(
        self, alpha: Float[ArrayLike, ""], solve: Solver | None = None
    ) -> Float[Array, "outputs inputs"]:
        return (solve or _solve)(self.gram, alpha, self.cross)

    def squared_error(self, slopes: Float[Array, "outputs inputs"]) -> Float[Array, ""]:
        squares = jnp.sum(slopes[:, :, None] * slopes[:, None, :], axis=0)
        fitted = inner(squares.ravel(), self.gram.ravel())
        return self.energy + fitted - 2 * inner(slopes.ravel(), self.cross.ravel())


def fit_ridge(
    X: Float[Array, "inputs trials"],
    signs: Float[Array, "outputs trials"],
    rows: Rows,
    alpha: Float[ArrayLike, ""],
    solve: Solver | None = None,
) -> tuple[Float[Array, "outputs inputs"], Float[Array, " outputs"]]:
    """Return a ridge's slopes and intercepts, solved among the inputs or among the trials,
    whichever are fewer."""
    centres = Centres.of(X, signs, rows)
    if len(X) <= X.shape[1]:
        slopes = Products.of(X, signs, rows, centres).slopes(alpha, solve)
        return slopes, centres.intercepts(slopes)
    roots = jnp.sqrt(rows)[None, :]
    centred = (X - centres.inputs[:, None]) * roots
    kernel = matmul(centred.T, centred)
    # Centring leaves one direction empty. The solution has no part in it, so it can be filled.
    kernel += jnp.mean(jnp.diagonal(kernel)) * roots.T * roots / jnp.sum(rows)
    targets = (signs - centres.signs[:, None]) * roots
    slopes = matmul((solve or _solve)(kernel, alpha, targets), centred.T)
    return slopes, centres.intercepts(slopes)


def fit_from_whole(
    X: Float[Array, "inputs trials"],
    signs: Float[Array, "outputs trials"],
    rows: Rows,
    whole: Rows,
    alpha: Float[ArrayLike, ""],
    solve: Solver,
) -> tuple[Float[Array, "outputs inputs"], Float[Array, " outputs"]]:
    """Return the result of `fit_ridge`, for inputs that are centred over the trials `whole`.

    All folds share the products of those trials, and each amends them for the trials that it counts
    otherwise.
    """
    changes = rows - whole
    by_trial = X.T
    step = math.ceil(len(rows) / _AMENDING_STEPS)
    places, is_real = first_true(changes != 0, _AMENDING_STEPS * step)
    amounts = jnp.where(is_real, changes[places], 0).reshape(-1, step)

    def amend(k: Int[Array, ""], gram: Float[Array, "inputs inputs"]) -> Array:
        part = by_trial.at[places.reshape(-1, step)[k]].get(mode="promise_in_bounds")
        return gram + matmul(part.T * amounts[k][None, :], part)

    gram = matmul(X * whole[None, :], by_trial)
    gram = lax.fori_loop(0, (jnp.sum(is_real) + step - 1) // step, amend, gram)
    centres = Centres.of(X, signs, rows)
    gram -= jnp.sum(rows) * centres.inputs[:, None] * centres.inputs[None, :]
    cross = matmul((signs - centres.signs[:, None]) * rows[None, :], by_trial)
    slopes = solve(gram, alpha, cross)
    return slopes, centres.intercepts(slopes)


def kernel_decisions(
    kernel: Float[Array, "trials trials"],
    signs: Float[Array, "outputs trials"],
    rows: Rows,
    alpha: Float[ArrayLike, ""],
    solve: Solver,
) -> Float[Array, "outputs trials"]:
    """Return the decisions of `fit_ridge` on all trials, from the products of their vectors."""
    along = matmul(kernel, rows / jnp.sum(rows))
    solution, centred, offsets = solve_among_trials(kernel, along, signs, rows, alpha, solve)
    return matmul(solution, centred) + offsets


def solve_among_trials(
    kernel: Float[Array, "trials trials"],
    along: Float[Array, " trials"],
    signs: Float[Array, "outputs trials"],
    rows: Rows,
    alpha: Float[ArrayLike, ""],
    solve: Solver,
) -> tuple[Array, Array, Array]:
    """Solve a ridge's dual problem, from a kernel that is not centred and that folds can share.

    `along` is each trial's product with the mean trial. Return the solution, the centred kernel
    with each row scaled by the root of its trial's count, and the mean signs.
    """
    shares = rows / jnp.sum(rows)
    roots = jnp.sqrt(rows)[None, :]
    offsets = matmul(signs, shares)[:, None]
    centred = roots.T * (kernel - along[:, None] - along[None, :] + inner(along, shares))
    return solve(centred * roots, alpha, (signs - offsets) * roots), centred, offsets


def solve_ridge(
    matrix: Float[Array, "n n"], alpha: Float[ArrayLike, ""], sides: Float[Array, "sides n"]
) -> Float[Array, "sides n"]:
    """Solve with `matrix + alpha * I` by the libraries' Cholesky factor, in float32 or float64.

    This is the fastest `Solver` for a few large ridges, such as a bank's or a cohort's.
    """
    return solve_positive_definite(matrix + alpha * jnp.eye(len(matrix), dtype=matrix.dtype), sides)


def working_values(n_inputs: int, n_trials: int) -> int:
    """Return an upper estimate of the memory of `fit_ridge`, in float32 values."""
    return 3 * n_inputs * n_trials + 5 * whole_blocks(min(n_inputs, n_trials)) ** 2


def _solve(
    matrix: Float[Array, "n n"], alpha: Float[ArrayLike, ""], sides: Float[Array, "sides n"]
) -> Float[Array, "sides n"]:
    n = len(matrix)
    if n <= _MOST_STACKED:
        matrix += jnp.eye(n, dtype=matrix.dtype) * (alpha + _GUARD * matrix)
        return stacks.solve(jnp.hstack([matrix, sides.T])[:, :, None])[:, :, 0].T
    spare = whole_blocks(n) - n
    matrix = jnp.pad(matrix, (0, spare))
    factor = factorize(
        lambda first, count: lax.dynamic_slice_in_dim(matrix, first, count),
        jnp.full(n + spare, alpha),
    )
    return jax.vmap(factor.solve)(jnp.pad(sides, ((0, 0), (0, spare))))[:, :n]
