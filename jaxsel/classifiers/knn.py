"""The k nearest neighbours: their vote on a class, or their mean target."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxsel.base.checks import InputError
from jaxsel.base.pytrees import traced, whole
from jaxsel.classifiers.base import (
    Classifier,
    Decisions,
    Features,
    OneHot,
    Rows,
    Sizes,
    Trainer,
    against_first,
)
from jaxsel.classifiers.by_distance import DistanceModel, DistanceTrainer, Moments
from jaxsel.classifiers.settings import ClassWeight, ClassWeights
from jaxsel.classifiers.solvers.least_squares import signs_of
from jaxsel.classifiers.solvers.nearest import nearest_votes
from jaxsel.classifiers.subset import Subset
from jaxsel.classifiers.tiles import ByClass, Tile

# Added to each class's votes, so that their logarithms are finite.
_HALF_A_VOTE = 0.5
# Distances that are equal come out so far apart in float32, times the root of their terms' number.
_ROUNDING = 2.0**-22


@dataclass(frozen=True)
class KNN(Classifier):
    """A vote of the k nearest training trials by Euclidean distance, as in scikit-learn's
    `KNeighborsClassifier`. Equal votes go to the first class. Trials that tie for the k-th place
    share it.

    Args:
        k: The number of neighbours.
        class_weight: What a class's votes count: `None`, `"balanced"` or a mapping from label.

    Examples:
        >>> from jaxsel.classifiers import KNN
        >>> import jaxsel
        >>> classifier = KNN()
        >>> selector = jaxsel.Selector(classifier=classifier, tune={"k": (1, 15, "integer")})
        >>> classifier.tunable  # what `tune` may search
        ('k',)
    """

    k: int = 5
    _: KW_ONLY
    class_weight: ClassWeight = None

    ignores_padding: ClassVar[bool] = True

    @property
    def tunable(self) -> tuple[str, ...]:
        return ("k",)

    def regressor(self) -> Classifier:
        return KNNRegressor(self.without_class_weight().k)

    def for_sample_weight(self) -> Self:
        raise InputError("knn counts whole neighbours, so it takes no sample_weight; pnn does")

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        k = int(whole("k", self.k))
        return _KNNTrainer(ClassWeights.checked(self.class_weight, classes), k=np.float32(k))


@traced
class Neighbours(DistanceModel):
    """A fitted `KNN`: the training trials and their classes."""

    members: Float[Array, "classes trials"]  # how often each trial counts, in its class's row
    class_weights: Float[Array, " classes"]
    k: Float[ArrayLike, ""]
    rounding: Float[ArrayLike, ""] = 0.0  # within which distances tie, if the file states it

    @property
    def counts(self) -> Float[Array, "trials classes"]:
        return self.members.T

    def of_tile(self, tile: Tile) -> ByClass:
        return nearest_votes(tile, self.k, self.rounding) * self.class_weights[:, None]

    def decisions(self, votes: Float[Array, "classes trials"]) -> Decisions:
        return against_first(jnp.log(votes + _HALF_A_VOTE))

    def chances(self, votes: ByClass) -> ByClass:
        return votes / jnp.sum(votes, axis=0, keepdims=True)

    def unpadded(self, n_trials: int, n_classes: int) -> Self:
        return replace(
            self,
            trials=self.trials[:, :n_trials],
            members=self.members[:n_classes, :n_trials],
            class_weights=self.class_weights[:n_classes],
        )


@traced
class _KNNTrainer(DistanceTrainer):
    _: KW_ONLY
    k: Float[ArrayLike, ""]

    def sized(self, sizes: Sizes) -> Self:
        if int(np.asarray(self.k)) > sizes.fewest:
            raise InputError(f"k={self.k:g}, but a fold trains on only {sizes.fewest} trials")
        return super().sized(sizes)

    def model(
        self, X: Features, one_hot: OneHot, subset: Subset, rows: Rows, moments: Moments
    ) -> DistanceModel:
        members = one_hot.T * rows[None, :]
        class_weights = self.class_weights.of_classes(one_hot, rows)
        return Neighbours(
            subset, subset.of(X), members, class_weights, self.k, _rounding_of(subset)
        )


def _rounding_of(subset: Subset) -> Float[Array, ""]:
    """Return the share of their size within which distances in these columns tie."""
    return _ROUNDING * jnp.sqrt(jnp.count_nonzero(subset.weights).astype(jnp.float32) + 1)


@dataclass(frozen=True)
class KNNRegressor(KNN):
    """The mean target of the k nearest training trials, as in scikit-learn's
    `KNeighborsRegressor`. Trials that tie for the k-th place share it."""

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        return _MeanTrainer(**vars(super().trainer(classes)))


@traced
class NearestMean(DistanceModel):
    """A fitted `KNNRegressor`: the training trials and their targets."""

    rows: Rows  # how often each trial counts
    targets: Rows
    k: Float[ArrayLike, ""]
    rounding: Float[ArrayLike, ""]

    @property
    def counts(self) -> Float[Array, "trials 1"]:
        return self.rows[:, None]

    def of_tile(self, tile: Tile) -> ByClass:
        return nearest_votes(tile, self.k, self.rounding, self.targets) / self.k

    def decisions(self, means: Float[Array, "1 trials"]) -> Decisions:
        return means

    def chances(self, means: ByClass) -> None:
        return None

    def unpadded(self, n_trials: int, n_classes: int) -> Self:
        rows, targets = self.rows[:n_trials], self.targets[:n_trials]
        return replace(self, trials=self.trials[:, :n_trials], rows=rows, targets=targets)


@traced
class _MeanTrainer(_KNNTrainer):
    def model(
        self, X: Features, one_hot: OneHot, subset: Subset, rows: Rows, moments: Moments
    ) -> NearestMean:
        (targets,) = jnp.asarray(signs_of(one_hot))
        return NearestMean(subset, subset.of(X), rows, targets, self.k, _rounding_of(subset))
