"""Linear discriminant analysis."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.base.checks import one_of
from jaxsel.base.pytrees import static, traced, whole
from jaxsel.classifiers.base import (
    Classifier,
    Decisions,
    Features,
    Fit,
    Memory,
    OneHot,
    Rows,
    Sizes,
    Trainer,
    Weights,
)
from jaxsel.classifiers.linalg import inner, matmul
from jaxsel.classifiers.linear_svm import Hyperplanes
from jaxsel.classifiers.settings import ClassWeight, ClassWeights, positive, within
from jaxsel.classifiers.shrinkage import BLOCK, ledoit_wolf
from jaxsel.classifiers.solvers import conjugate_gradients
from jaxsel.classifiers.subset import column_means

# The least share of a feature's variance on the diagonal. It makes a singular covariance definite.
_RIDGE = 1e-6
# A feature that varies by less than this share of its mean holds only rounding error.
_CONSTANT = 4e-6


@dataclass(frozen=True)
class LDA(Classifier):
    """scikit-learn's `LinearDiscriminantAnalysis(solver="lsqr")` on the kept features.
    Class k scores

        x . w_k - mean_k . w_k / 2 + log(prior_k),    where  covariance @ w_k = mean_k.

    Conjugate gradients solve that without forming the covariance.

    Args:
        shrinkage: From 0 (or `None`) to 1: how far the covariance moves towards a multiple of the
            identity. `"auto"` is Ledoit and Wolf's choice on standardized features; then only
            whether a feature is on matters, not its weight.
        class_weight: Factors on the priors: `None`, `"balanced"` or a mapping from label.
        tol: The relative residual at which the solver stops.
        max_iter: The limit on solver steps. Fits that reach it are counted and reported.

    Examples:
        >>> from jaxsel.classifiers import LDA
        >>> import jaxsel
        >>> classifier = LDA(shrinkage=0.2)
        >>> selector = jaxsel.Selector(classifier=classifier, max_features=10)
        >>> classifier
        LDA(shrinkage=0.2, class_weight=None, tol=0.0001, max_iter=5000)
    """

    shrinkage: float | str | None = "auto"
    _: KW_ONLY
    class_weight: ClassWeight = None
    tol: float = 1e-4
    max_iter: int = 5000

    @property
    def tunable(self) -> tuple[str, ...]:
        return ("shrinkage",)

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        is_auto = isinstance(self.shrinkage, str)
        if is_auto:
            one_of("shrinkage, unless it is a number,", self.shrinkage, "auto")
        return _LDATrainer(
            shrinkage=np.float32(0) if is_auto else within("shrinkage", self.shrinkage or 0, 0, 1),
            class_weights=ClassWeights.checked(self.class_weight, classes),
            tol=positive("tol", self.tol),
            max_iter=whole("max_iter", self.max_iter),
            is_auto=is_auto,
        )


@traced
class Discriminants(Hyperplanes):
    """A fitted `LDA`. Its decisions are log odds, or with more than two classes log posteriors."""

    def decide(self, X: Features) -> Decisions:
        scores = super().decide(X)
        return scores if len(scores) == 1 else jax.nn.log_softmax(scores, axis=0)

    def outputs(self, X: Features) -> Float[Array, "classes trials"]:
        scores = self.decide(X)
        return (
            jax.nn.sigmoid(jnp.vstack([-scores, scores])) if len(scores) == 1 else jnp.exp(scores)
        )


@traced
class _LDATrainer(Trainer):
    shrinkage: Float[ArrayLike, ""]
    class_weights: ClassWeights
    tol: Float[ArrayLike, ""]
    max_iter: Int[ArrayLike, ""]
    is_auto: bool = static()

    def share(self, X: Features, present: Rows) -> tuple[Features, Float[Array, " features"]]:
        centre = column_means(X, present)
        return X - centre[None, :], centre

    def fit(
        self, shared: tuple[Features, Array], one_hot: OneHot, weights: Weights, rows: Rows
    ) -> Fit:
        X, centre = shared
        X_t = X.T
        members = one_hot.T * rows[None, :]
        counts = jnp.sum(members, axis=1)
        averaging = members / counts[:, None]
        priors = counts * self.class_weights.of_classes(one_hot, rows)
        priors /= jnp.sum(priors)
        means = matmul(averaging, X)
        deviations = X - matmul(one_hot, means)
        variances = matmul(averaging, deviations**2)
        variances = jnp.where(variances > (_CONSTANT * means) ** 2, variances, 0)

        shrinkages, target = self._shrinking(deviations, variances, members, weights)
        trial_shares = matmul(priors * (1 - shrinkages), averaging)
        own = weights**2 * matmul(priors * (1 - shrinkages), variances)
        grand_mean = matmul(priors, means)
        offsets = weights[None, :] * (means - grand_mean[None, :])
        # The spread between the classes gives a scale to a feature that has none within them.
        ridge = _RIDGE * (own + matmul(priors, offsets**2))
        added = jnp.maximum(matmul(priors * shrinkages, target), ridge)

        def covariance_times(vector: Weights) -> Weights:
            values = matmul(weights * vector, X_t)
            values -= matmul(one_hot, matmul(averaging, values))
            return weights * matmul(trial_shares * values, X) + added * vector

        def solve(right: Weights) -> tuple[Array, Array]:
            return conjugate_gradients.solve(
                covariance_times, own + added, right, self.tol, self.max_iter
            )

        if len(priors) == 2:
            rights = offsets[1:] - offsets[:1]
            middles = jnp.mean(means, axis=0, keepdims=True)
            log_priors = jnp.log(priors[1:] / priors[:1])
        else:
            rights = offsets
            middles = (means + grand_mean[None, :]) / 2
            log_priors = jnp.log(priors)
        solutions, converged = jax.vmap(solve)(rights)
        slopes = weights[None, :] * solutions
        intercepts = log_priors - jax.vmap(inner)(slopes, middles + centre[None, :])
        return Fit(Discriminants(slopes, intercepts), jnp.all(converged))

    def memory(self, sizes: Sizes) -> Memory:
        per_fit = sizes.classes * (4 * sizes.trials + 12 * sizes.features)
        per_fold = 3 * sizes.features * sizes.trials
        if self.is_auto:
            per_fold += 2 * sizes.classes * BLOCK * (sizes.trials + sizes.features)
        return Memory(per_fit, per_fold=per_fold)

    def _shrinking(
        self,
        deviations: Features,
        variances: Float[Array, "classes features"],
        members: Float[Array, "classes trials"],
        weights: Weights,
    ) -> tuple[Float[Array, " classes"], Float[Array, "classes features"]]:
        """Return how far each class's covariance shrinks, and the diagonal that it shrinks
        towards."""
        is_on = (weights != 0).astype(jnp.float32)
        n_on = jnp.maximum(jnp.sum(is_on), 1)
        if not self.is_auto:
            levels = matmul(variances, weights**2) / n_on
            return jnp.full(len(members), self.shrinkage), levels[:, None] * is_on[None, :]
        varies = variances > 0
        scales = matmul((members > 0).T, jnp.where(varies, lax.rsqrt(variances), 0))
        levels = matmul(varies, is_on) / n_on
        # As in scikit-learn, a feature that is constant within a class has a scale of 1 there.
        units = jnp.where(varies, variances * weights[None, :] ** 2, is_on[None, :])
        return ledoit_wolf(deviations * scales, members, is_on), levels[:, None] * units
