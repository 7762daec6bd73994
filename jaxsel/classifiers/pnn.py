"""The probabilistic neural network."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers.base import (
    Classifier,
    Decisions,
    Features,
    Fit,
    Memory,
    Model,
    OneHot,
    Rows,
    Sizes,
    Trainer,
    Weights,
    against_first,
)
from jaxsel.classifiers.linalg import inner, matmul
from jaxsel.classifiers.settings import ClassWeight, ClassWeights, positive
from jaxsel.classifiers.subset import Subset, column_variances, squared_distances

# Keeps distances times 1 / sigma^2 inside float32. Far below it only the nearest trial counts.
_SHARPEST = 1e18


@dataclass(frozen=True)
class PNN(Classifier):
    """Specht's (1990) network: each class scores

        sum over its training trials of  c_i * exp(-|x - x_i|^2 / (2 * sigma^2))

    Each class's largest term is taken out before the sum, so where every term would underflow the
    nearest trial still decides.

    Args:
        sigma: The kernels' width. By default Scott's rule on each fold's training trials:
            s * n^(-1 / (d + 4)), for n trials and d kept features whose mean variance is s^2.
        class_weight: `None`, `"balanced"` (equal priors) or a mapping from label to weight.

    Examples:
        >>> from jaxsel.classifiers import PNN
        >>> import jaxsel
        >>> classifier = PNN()
        >>> selector = jaxsel.Selector(classifier=classifier, tune={"sigma": (0.1, 10, "log")})
        >>> classifier.tunable  # what `tune` may search
        ('sigma',)
    """

    sigma: float | None = None
    _: KW_ONLY
    class_weight: ClassWeight = None

    @property
    def tunable(self) -> tuple[str, ...]:
        return ("sigma",)

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        sigma = np.float32(0) if self.sigma is None else positive("sigma", self.sigma)
        return _Trainer(sigma, ClassWeights.checked(self.class_weight, classes))


@traced
class Parzen(Model):
    subset: Subset
    trials: Float[Array, "kept trials"]
    masses: Float[Array, "trials classes"]  # 0 outside a trial's class, and on unused trials
    sharpness: Float[Array, ""]  # 1 / (2 * sigma^2)

    def decide(self, X: Features) -> Decisions:
        return against_first(self._log_chances(X))

    def outputs(self, X: Features) -> Float[Array, "classes trials"]:
        return jnp.exp(self._log_chances(X))

    def _log_chances(self, X: Features) -> Float[Array, "classes trials"]:
        distances = squared_distances(self.trials, self.subset.of(X))
        members = (self.masses > 0).T[:, :, None]
        nearest = [jnp.min(jnp.where(each, distances, jnp.inf), axis=0) for each in members]
        own_nearest = jnp.full_like(distances, -jnp.inf)
        for is_member, least in zip(members, nearest, strict=True):
            own_nearest = jnp.where(is_member, least[None, :], own_nearest)
        sums = matmul(self.masses.T, jnp.exp(self.sharpness * (own_nearest - distances)))
        behind = jnp.stack(nearest) - jnp.min(jnp.stack(nearest), axis=0, keepdims=True)
        return jax.nn.log_softmax(jnp.log(sums) - self.sharpness * behind, axis=0)


@traced
class _Trainer(Trainer):
    sigma: Float[ArrayLike, ""]  # 0 stands for Scott's rule
    class_weights: ClassWeights
    n_kept: int = static(default=0)

    merges_candidates: ClassVar[bool] = False

    def sized(self, sizes: Sizes) -> Self:
        return self.replace(n_kept=sizes.kept)

    def fit(self, X: Features, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        subset = Subset.gather(weights, self.n_kept).centred(X, one_hot)
        n_on = jnp.maximum(jnp.count_nonzero(weights), 1).astype(jnp.float32)
        variance = inner(weights * weights, column_variances(X, rows)) / n_on
        by_scott = variance * jnp.sum(rows) ** (-2 / (n_on + 4))
        squared_sigma = jnp.where(jnp.greater(self.sigma, 0), self.sigma**2, by_scott)
        sharpness = jnp.clip(0.5 / squared_sigma, 1 / _SHARPEST, _SHARPEST)
        masses = one_hot * (rows * self.class_weights.of_trials(one_hot, rows))[:, None]
        return Fit(Parzen(subset, subset.of(X), masses, sharpness), jnp.bool_(True))

    def memory(self, sizes: Sizes) -> Memory:
        per_trial = 3 * sizes.trials + 2 * sizes.kept
        return Memory(sizes.validation * per_trial, per_candidate=2 * sizes.trials * sizes.kept)
