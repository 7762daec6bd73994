"""The k nearest neighbours."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import reduce
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.base.pytrees import static, traced, whole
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
from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.settings import ClassWeight, ClassWeights
from jaxsel.classifiers.subset import Subset

# Added to each class's votes, so that their logarithms are finite.
_HALF_A_VOTE = 0.5
# With few trials, two counts share a float32 as digits of this base, and take one pass.
_EDGE, _MOST_PACKED = 4096.0, 1024
_MOST_SLICES = 16


@dataclass(frozen=True)
class KNN(Classifier):
    """A vote of the k nearest training trials by Euclidean distance, as in scikit-learn's
    `KNeighborsClassifier`. Equal votes go to the first class. Trials that tie for the k-th place
    share it.

    Args:
        k: The number of neighbours.
        class_weight: What a class's votes count: `None`, `"balanced"` or a mapping from label.

    Example:
        `jaxsel.Selector(classifier=KNN(), tune={"k": (1, 15, "integer")})`
    """

    k: int = 5
    _: KW_ONLY
    class_weight: ClassWeight = None

    @property
    def tunable(self) -> tuple[str, ...]:
        return ("k",)

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        k = int(whole("k", self.k))
        return _Trainer(np.float32(k), ClassWeights.checked(self.class_weight, classes))


@traced
class Neighbours(Model):
    subset: Subset
    trials: Float[Array, "kept trials"]
    members: Float[Array, "classes trials"]  # how often each trial counts, in its class's row
    class_weights: Float[Array, " classes"]
    k: Float[ArrayLike, ""]

    def decide(self, X: Features) -> Decisions:
        return against_first(jnp.log(self._votes(X) + _HALF_A_VOTE))

    def outputs(self, X: Features) -> Float[Array, "classes trials"]:
        votes = self._votes(X)
        return votes / jnp.sum(votes, axis=0, keepdims=True)

    def _votes(self, X: Features) -> Float[Array, "classes trials"]:
        """k passes over the distances take less time than one `top_k`, and k may be traced."""
        is_used = jnp.sum(self.members, axis=0) > 0
        halves = jnp.where(is_used, jnp.sum(self.trials**2, axis=0) / 2, jnp.inf)
        # Half the squared distance, less a term that all of a trial's neighbours share.
        distances = halves[:, None] - matmul(self.trials.T, self.subset.of(X))

        def widen(count: Int[Array, ""], radius: Rows) -> Rows:
            wider = _lowest(
                distances, lambda part: jnp.where(part > radius[None, :], part, jnp.inf)
            )
            return jnp.where(count < self.k, wider, radius)

        def is_too_wide(state: tuple[Rows, Array, Array]) -> Bool[Array, " tested"]:
            return jnp.sum(state[1], axis=0) >= self.k

        def narrow(state: tuple[Rows, Array, Array]) -> tuple[Rows, Array, Array]:
            wide = state[0][None, :]
            less = -_lowest(distances, lambda part: jnp.where(part < wide, -part, jnp.inf))
            return self._within(distances, jnp.where(is_too_wide(state), less, state[0]))

        n_passes = batch_max(jnp.asarray(self.k, jnp.int32))
        radius = lax.fori_loop(0, n_passes, widen, jnp.full(len(X), -jnp.inf, jnp.float32))
        # Only equal distances and repeated trials make the k-th distinct distance too wide.
        _, inside, on_edge = lax.while_loop(
            lambda state: batch_max(is_too_wide(state)), narrow, self._within(distances, radius)
        )
        share = (self.k - jnp.sum(inside, axis=0)) / jnp.sum(on_edge, axis=0)
        return (inside + share[None, :] * on_edge) * self.class_weights[:, None]

    def _within(
        self, distances: Float[Array, "trials tested"], radius: Rows
    ) -> tuple[Rows, Float[Array, "classes tested"], Float[Array, "classes tested"]]:
        """Return the radius, and count each class's trials inside it and on its edge."""
        is_inside, is_on_edge = distances < radius[None, :], distances == radius[None, :]
        if len(distances) > _MOST_PACKED:
            inside, on_edge = (
                matmul(self.members, each.astype(jnp.float32)) for each in (is_inside, is_on_edge)
            )
            return radius, inside, on_edge
        both = matmul(self.members, jnp.where(is_on_edge, _EDGE, is_inside.astype(jnp.float32)))
        on_edge = jnp.floor(both / _EDGE)
        return radius, both - _EDGE * on_edge, on_edge


def _lowest(distances: Float[Array, "trials tested"], masked: Callable[[Array], Array]) -> Rows:
    """Return each column's least masked value. A CPU compares slices sooner than it reduces."""
    slices = distances.reshape(math.gcd(len(distances), _MOST_SLICES), -1, distances.shape[1])
    return jnp.min(reduce(lambda a, b: jnp.where(a < b, a, b), map(masked, slices)), axis=0)


@traced
class _Trainer(Trainer):
    k: Float[ArrayLike, ""]
    class_weights: ClassWeights
    n_kept: int = static(default=0)

    merges_candidates: ClassVar[bool] = False

    def sized(self, sizes: Sizes) -> Self:
        if int(np.asarray(self.k)) > sizes.fewest:
            raise ValueError(f"k={self.k:g}, but a fold trains on only {sizes.fewest} trials")
        return self.replace(n_kept=sizes.kept)

    def fit(self, X: Features, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        subset = Subset.gather(weights, self.n_kept).centred(X, one_hot)
        class_weights = self.class_weights.of_classes(one_hot, rows)
        model = Neighbours(subset, subset.of(X), one_hot.T * rows[None, :], class_weights, self.k)
        return Fit(model, jnp.bool_(True))

    def memory(self, sizes: Sizes) -> Memory:
        per_trial = 3 * sizes.trials + 2 * sizes.kept
        return Memory(sizes.validation * per_trial, per_candidate=2 * sizes.trials * sizes.kept)
