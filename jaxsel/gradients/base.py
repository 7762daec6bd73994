"""The validation loss as a differentiable function of the features' weights, through the fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from jaxsel.classifiers.base import Decisions, Features, OneHot, Rows, Weights
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.settings import balanced_rows
from jaxsel.classifiers.solvers import conjugate_gradients
from jaxsel.classifiers.solvers.conjugate_gradients import Vector
from jaxsel.classifiers.solvers.least_squares import signs_of
from jaxsel.search.kernel import Folds

# A gradient needs few digits, and a system that is slow to give those has a useless one anyway.
_TOLERANCE, _MOST_ITERATIONS = 1e-3, 200
_TINY = 1e-12


class DifferentiableFit(ABC):
    """A classifier's fit on one fold, which JAX can differentiate. It is a `traced` dataclass."""

    # What a step costs, in evaluations of a population. `benchmarks.speed.steps` measures it.
    evaluations_per_step: ClassVar[int]
    # Where the cost grows with the square of the trials, a descent samples so many of them.
    most_trials: ClassVar[int | None] = None

    def first_state(self, weights: Weights) -> PyTree:
        """Return what a fold's fit carries from one step to the next, before the first."""
        return None

    @abstractmethod
    def decisions(
        self,
        state: PyTree,
        X: Features,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, PyTree]:
        """Train on `X * weights`, where trial i counts `rows[i]` times. Return the decisions on the
        tested rows, which aim at +1 and -1, and the next state."""


class Agreement(NamedTuple):
    """The summed products of the decisions on the validation trials and of their true classes. Both
    are measured from what guessing the training trials' mean would give."""

    overlap: Float[Array, ""]
    of_decisions: Float[Array, ""]
    of_classes: Float[Array, ""]

    @property
    def squared_error(self) -> Float[Array, ""]:
        """As a share of guessing's. It favours a few strong weights over many weak ones, which
        could fit any validation trials."""
        return 1 + (self.of_decisions - 2 * self.overlap) / (self.of_classes + _TINY)

    @property
    def rescaled_error(self) -> Float[Array, ""]:
        """The same, for decisions that are scaled to fit best: 1 - r |r|, for the correlation r."""
        squares = self.of_decisions * self.of_classes + _TINY
        return 1 - self.overlap * jnp.abs(self.overlap) / squares


def validate(
    fit: DifferentiableFit,
    states: PyTree,
    X: Features,
    one_hot: OneHot,
    weights: Weights,
    folds: Folds,
    is_balanced: bool,
) -> tuple[Agreement, PyTree]:
    """Train and decide on every fold. Return the agreement, and each fold's next state."""

    def on_fold(state: PyTree, fold: Folds) -> tuple[Float[Array, " 3"], PyTree]:
        rows, tested, counts = map(jnp.asarray, fold)
        decisions, state = fit.decisions(state, X, one_hot, weights, rows, tested)
        trained = rows
        if is_balanced:
            trained, counts = balanced_rows(one_hot, rows), balanced_rows(one_hot[tested], counts)
        guess = matmul(signs_of(one_hot), trained / jnp.sum(trained))[:, None]
        said, true = decisions - guess, signs_of(one_hot[tested]) - guess
        products = jnp.stack([said * true, said**2, true**2])
        return jnp.sum(matmul(products, counts), axis=1), state

    sums, states = jax.vmap(on_fold)(states, folds)
    return Agreement(*jnp.sum(sums, axis=0)), states


def solved(times: Callable[[Vector], Vector], diagonal: Vector, right: Vector) -> Vector:
    """Solve a positive definite system by conjugate gradients. Its derivative solves the same
    system once more, and does not go back through the iterations."""
    diagonal = lax.stop_gradient(diagonal)

    def by_iteration(times: Callable[[Vector], Vector], right: Vector) -> Vector:
        return conjugate_gradients.solve(times, diagonal, right, _TOLERANCE, _MOST_ITERATIONS)[0]

    return lax.custom_linear_solve(times, right, by_iteration, symmetric=True)


def only_derivative(values: Array) -> Array:
    """Return zeros that have the derivative of these values.

    At an optimum the equations' residual is 0. With this as the residual, one step of Newton's
    method leaves the optimum where it is, and gives it the implicit function's derivative.
    """
    return values - lax.stop_gradient(values)
