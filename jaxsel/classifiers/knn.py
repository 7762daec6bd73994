"""The k nearest neighbours."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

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
from jaxsel.classifiers.kept_products import Columns, kept_products
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.settings import ClassWeight, ClassWeights
from jaxsel.classifiers.solvers.nearest import nearest_votes
from jaxsel.classifiers.subset import Subset, column_means

# Added to each class's votes, so that their logarithms are finite.
_HALF_A_VOTE = 0.5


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
        return _decisions(self._votes(X))

    def outputs(self, X: Features) -> Float[Array, "classes trials"]:
        votes = self._votes(X)
        return votes / jnp.sum(votes, axis=0, keepdims=True)

    def _votes(self, X: Features) -> Float[Array, "classes trials"]:
        halves = jnp.sum(self.trials**2, axis=0) / 2
        return self.votes(halves, matmul(self.subset.of(X).T, self.trials))

    def votes(
        self, halves: Rows, products: Float[Array, "tested trials"]
    ) -> Float[Array, "classes tested"]:
        """Vote from half the training trials' squared lengths, and the tested trials' products
        with them."""
        is_used = jnp.sum(self.members, axis=0) > 0
        # Half the squared distance, less a term that all of a trial's neighbours share.
        distances = jnp.where(is_used, halves, jnp.inf)[None, :] - products
        return nearest_votes(distances, self.members, self.k).T * self.class_weights[:, None]


def _decisions(votes: Float[Array, "classes trials"]) -> Decisions:
    return against_first(jnp.log(votes + _HALF_A_VOTE))


class _Shared(NamedTuple):
    X: Features
    centred: Columns


@traced
class _Trainer(Trainer):
    k: Float[ArrayLike, ""]
    class_weights: ClassWeights
    n_kept: int = static(default=0)

    merges_candidates: ClassVar[bool] = False
    takes_turns: ClassVar[bool] = True

    def sized(self, sizes: Sizes) -> Self:
        if int(np.asarray(self.k)) > sizes.fewest:
            raise ValueError(f"k={self.k:g}, but a fold trains on only {sizes.fewest} trials")
        return self.replace(n_kept=sizes.kept)

    def share(self, X: Features, present: Rows) -> _Shared:
        return _Shared(X, (X - column_means(X, present)[None, :]).T)

    def fit(self, shared: _Shared, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        return Fit(self._model(shared.X, one_hot, weights, rows), jnp.bool_(True))

    def validate_rows(
        self,
        shared: _Shared,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        X: Features,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, Fit]:
        """Decide as the model would, but multiply only about as many columns as are on."""
        model = self._model(X, one_hot, weights, rows)
        found = kept_products(shared.centred, model.subset, tested)
        return _decisions(model.votes(*found)), Fit(model, jnp.bool_(True))

    def _model(self, X: Features, one_hot: OneHot, weights: Weights, rows: Rows) -> Neighbours:
        subset = Subset.gather(weights, self.n_kept).centred(X, one_hot)
        class_weights = self.class_weights.of_classes(one_hot, rows)
        return Neighbours(subset, subset.of(X), one_hot.T * rows[None, :], class_weights, self.k)

    def memory(self, sizes: Sizes) -> Memory:
        per_trial = 3 * sizes.trials + 2 * sizes.kept
        return Memory(sizes.validation * per_trial, per_candidate=2 * sizes.trials * sizes.kept)
