"""Gradients through the linear classifiers: the ridge's closed form, and the SVM's optimum."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.base.pytrees import traced
from jaxsel.classifiers.base import Decisions, Features, OneHot, Rows, Weights
from jaxsel.classifiers.linalg import inner, matmul
from jaxsel.classifiers.linear_svm import Hyperplanes, SquaredHingeTrainer
from jaxsel.classifiers.settings import ClassWeights
from jaxsel.classifiers.solvers.least_squares import signs_of
from jaxsel.gradients.base import DifferentiableFit, only_derivative, solved


@traced
class RidgeFit(DifferentiableFit):
    """Solves the ridge's normal equations. X is only multiplied by vectors, so all folds share two
    large products in each iteration, however many trials and features there are."""

    alpha: Float[ArrayLike, ""]
    class_weights: ClassWeights

    evaluations_per_step: ClassVar[int] = 20

    def decisions(
        self,
        state: None,
        X: Features,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, None]:
        counts = rows * self.class_weights.of_trials(one_hot, rows)
        shares = counts / jnp.sum(counts)
        squares = matmul(counts, X**2) - matmul(counts, X) * matmul(shares, X)
        diagonal = weights**2 * jnp.maximum(squares, 0) + self.alpha

        def centred(values: Rows) -> Rows:
            return values - inner(shares, values)

        def fitted(slopes: Weights) -> Rows:
            return centred(matmul(weights * slopes, X.T))

        def times(slopes: Weights) -> Weights:
            return weights * matmul(counts * fitted(slopes), X) + self.alpha * slopes

        def of_output(signs: Rows) -> Float[Array, " tested"]:
            slopes = solved(times, diagonal, weights * matmul(counts * centred(signs), X))
            return fitted(slopes)[tested] + inner(shares, signs)

        return jax.vmap(of_output)(signs_of(one_hot)), None


@traced
class SquaredHingeFit(DifferentiableFit):
    """Lets the SVM's own solver find the optimum, and differentiates the condition that holds
    there. Only the trials inside the margin enter it."""

    trainer: SquaredHingeTrainer

    evaluations_per_step: ClassVar[int] = 4

    def decisions(
        self,
        state: None,
        X: Features,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, None]:
        trainer, fixed = self.trainer, lax.stop_gradient(weights)
        model = trainer.fit(trainer.share(X, one_hot.sum(axis=1)), one_hot, fixed, rows).model
        assert isinstance(model, Hyperplanes)
        # The intercept is penalized like any slope, so it is that of a column of ones.
        X = jnp.pad(X, ((0, 0), (0, 1)), constant_values=1)
        weights, fixed = jnp.append(weights, 1), jnp.append(fixed, 1)
        slopes = jnp.column_stack([model.slopes, model.intercepts])
        optima = slopes / jnp.where(fixed != 0, fixed, 1)[None, :]

        def of_plane(optimum: Weights, signs: Rows, penalties: Rows) -> Float[Array, " tested"]:
            values = matmul(weights * optimum, X.T)
            stiffness = jnp.where(signs * values < 1, 2 * penalties, 0)
            gradient = weights * matmul(stiffness * (values - signs), X)

            def hessian_times(step: Weights) -> Weights:
                return step + fixed * matmul(stiffness * matmul(fixed * step, X.T), X)

            diagonal = 1 + fixed**2 * matmul(stiffness, X**2)
            step = solved(hessian_times, diagonal, only_derivative(gradient))
            return matmul(weights * (optimum - step), X.T)[tested]

        return jax.vmap(of_plane)(optima, *trainer.problems(one_hot, rows)), None
