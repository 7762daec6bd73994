"""Soft nearest neighbours, whose gradient serves `knn` and `pnn`."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsel.base.pytrees import traced
from jaxsel.classifiers.base import Decisions, Features, OneHot, Rows, Weights
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.settings import ClassWeights
from jaxsel.classifiers.solvers.least_squares import signs_of
from jaxsel.classifiers.subset import column_means, column_variances
from jaxsel.gradients.base import DifferentiableFit

# Distances are scaled to those of so many standardized features, among which a few trials are near.
_SHARPNESS = 8
_NEVER = -1e30


@traced
class SoftNeighbours(DifferentiableFit):
    """Lets every training trial vote, by the softmax of minus its squared distance, as in
    neighbourhood components analysis (Goldberger et al. 2004)."""

    class_weights: ClassWeights

    evaluations_per_step: ClassVar[int] = 4
    most_trials: ClassVar[int | None] = 2048

    def decisions(
        self,
        state: None,
        X: Features,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, None]:
        present = one_hot.sum(axis=1)
        X = X - column_means(X, present)[None, :]
        squares = weights**2 * _SHARPNESS / matmul(weights**2, column_variances(X, present))
        # A tested trial's own length is the same for all its neighbours, and cancels.
        nearness: Float[Array, "tested trials"] = (
            2 * matmul(X[tested] * squares[None, :], X.T) - matmul(X**2, squares)[None, :]
        )
        counts = rows * self.class_weights.of_trials(one_hot, rows)
        votes = jax.nn.softmax(nearness + jnp.where(counts > 0, jnp.log(counts), _NEVER)[None, :])
        return signs_of(matmul(votes, one_hot)), None
