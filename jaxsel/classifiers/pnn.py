"""The probabilistic neural network."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxsel.base.pytrees import traced
from jaxsel.classifiers.base import (
    Classifier,
    Decisions,
    Features,
    OneHot,
    Rows,
    Trainer,
    against_first,
)
from jaxsel.classifiers.by_distance import DistanceModel, DistanceTrainer, Moments
from jaxsel.classifiers.linalg import computed_once, inner
from jaxsel.classifiers.settings import ClassWeight, ClassWeights, positive
from jaxsel.classifiers.subset import Subset
from jaxsel.classifiers.tiles import ByClass, Tile, least_row

# Keeps distances times 1 / sigma^2 inside float32. Far below it only the nearest trial counts.
_SHARPEST = 1e18
# The score of a class that only pads. Decisions must be finite.
_NEVER = -1e38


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

    ignores_padding: ClassVar[bool] = True

    @property
    def tunable(self) -> tuple[str, ...]:
        return ("sigma",)

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        sigma = np.float32(0) if self.sigma is None else positive("sigma", self.sigma)
        return _PNNTrainer(ClassWeights.checked(self.class_weight, classes), sigma=sigma)


@traced
class Parzen(DistanceModel):
    """A fitted `PNN`: the training trials, what each counts, and the kernels' width."""

    masses: Float[Array, "trials classes"]  # 0 outside a trial's class, and on unused trials
    sharpness: Float[Array, ""]  # 1 / (2 * sigma^2)

    @property
    def counts(self) -> Float[Array, "trials classes"]:
        return self.masses

    def of_tile(self, tile: Tile) -> ByClass:
        """Return the logarithms of the classes' chances."""
        members = tile.groups.members
        slope = 2 * self.sharpness
        nearest = least_row(jnp.where(members.T[:, :, None] > 0, tile.minima()[:, None], jnp.inf))
        own = computed_once(nearest[jnp.argmax(members, axis=0)])
        sums = tile.sums(lambda distances, masses: masses * jnp.exp(slope * (own - distances)))
        scores = jnp.log(sums) - slope * (nearest - jnp.min(nearest, axis=0, keepdims=True))
        has_trials = jnp.any(members > 0, axis=1, keepdims=True)
        return jax.nn.log_softmax(jnp.where(has_trials, scores, _NEVER), axis=0)

    def decisions(self, log_chances: Float[Array, "classes trials"]) -> Decisions:
        return against_first(log_chances)

    def chances(self, log_chances: ByClass) -> ByClass:
        return jnp.exp(log_chances)

    def unpadded(self, n_trials: int, n_classes: int) -> Self:
        trials = self.trials[:, :n_trials]
        masses = self.masses[:n_trials, :n_classes]
        return replace(self, trials=trials, masses=masses)


@traced
class _PNNTrainer(DistanceTrainer):
    _: KW_ONLY
    sigma: Float[ArrayLike, ""]  # 0 stands for Scott's rule

    def model(
        self, X: Features, one_hot: OneHot, subset: Subset, rows: Rows, moments: Moments
    ) -> Parzen:
        n_on = jnp.maximum(jnp.count_nonzero(subset.weights), 1).astype(jnp.float32)
        variance = inner(subset.weights**2, moments.variances[subset.columns]) / n_on
        by_scott = variance * jnp.sum(rows) ** (-2 / (n_on + 4))
        squared_sigma = jnp.where(jnp.greater(self.sigma, 0), self.sigma**2, by_scott)
        sharpness = jnp.clip(0.5 / squared_sigma, 1 / _SHARPEST, _SHARPEST)
        masses = one_hot * (rows * self.class_weights.of_trials(one_hot, rows))[:, None]
        return Parzen(subset, subset.of(X), masses, sharpness)
