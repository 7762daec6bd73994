"""The implicit gradient of an SVM with the hinge loss, in its dual form."""

from dataclasses import replace
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsel.base.pytrees import traced
from jaxsel.classifiers.base import Decisions, Features, OneHot, Rows, Weights
from jaxsel.classifiers.kernel_svm import KernelSVMTrainer, SupportVectors
from jaxsel.classifiers.linalg import inner, matmul
from jaxsel.classifiers.pairs import pair_sides, pair_signs
from jaxsel.classifiers.subset import column_means
from jaxsel.gradients.base import DifferentiableFit, only_derivative, solved

# A coefficient within this share of 0 or of its bound counts as lying there.
_AT_BOUND = 2e-3
# Keeps the system definite where support vectors coincide, as a share of the kernel's diagonal.
_GUARD = 1e-4


@traced
class KernelSVMFit(DifferentiableFit):
    """Lets the SVM's own solver find the optimum. When the weights move a little, the coefficients
    at 0 or at their bound stay, and the others move so that their trials stay on the margin."""

    trainer: KernelSVMTrainer

    evaluations_per_step: ClassVar[int] = 2
    most_trials: ClassVar[int | None] = 1024

    def decisions(
        self,
        state: None,
        X: Features,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, None]:
        trainer = self.trainer
        model = trainer.fit(X, one_hot, lax.stop_gradient(weights), rows).model
        assert isinstance(model, SupportVectors)
        kernel = replace(model.kernel, gamma=trainer.gamma_for(X, weights, rows))
        if trainer.kernel == "rbf":
            X = X - column_means(X, one_hot.sum(axis=1))[None, :]
        trials = X.T * weights[:, None]
        gram = kernel.between(trials, trials)
        fixed = lax.stop_gradient(gram)
        level = jnp.mean(jnp.abs(jnp.diagonal(fixed)))
        bounds = trainer.C * rows * trainer.class_weights.of_trials(one_hot, rows)

        def of_pair(coefficients: Rows, intercept: Array, signs: Rows) -> Float[Array, " tested"]:
            sizes = signs * coefficients
            is_free = (sizes > _AT_BOUND * bounds) & (sizes < (1 - _AT_BOUND) * bounds)
            shares = is_free / jnp.maximum(jnp.sum(is_free), 1)

            def allowed(step: Rows) -> Rows:
                """Move only the free coefficients, and keep their sum."""
                return jnp.where(is_free, step - inner(shares, step), 0)

            def times(step: Rows) -> Rows:
                return allowed(matmul(allowed(step), fixed)) + _GUARD * level * step

            residual = allowed(only_derivative(matmul(coefficients, gram)))
            step = allowed(solved(times, jnp.ones_like(sizes), residual))
            values = matmul(coefficients - step, gram)
            return values[tested] + intercept - inner(shares, only_derivative(values))

        by_pair = jax.vmap(of_pair)(model.coefficients, model.intercepts, pair_signs(one_hot))
        if (n_classes := one_hot.shape[1]) == 2:
            return by_pair, None
        # A class's lead over the others is 1 on its own trials, and 0 on average over the classes.
        leads = matmul(pair_sides(n_classes).T, by_pair) / (n_classes - 1)
        return 2 * (1 - 1 / n_classes) * leads + 2 / n_classes - 1, None
