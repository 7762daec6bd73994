"""What KNN and the PNN share: they keep the training trials, and decide by distances to them."""

import dataclasses
from abc import abstractmethod
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers.base import (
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
)
from jaxsel.classifiers.distances import Found, Places, looked_up, multiplied, product
from jaxsel.classifiers.settings import ClassWeights
from jaxsel.classifiers.subset import Subset, column_means, column_variances, picked
from jaxsel.classifiers.tiles import ByClass, Groups, Tile, TileSizes, in_tiles

# Room for columns that are off costs little, so all narrow tables get the same.
_LEAST_KEPT = 64
# The products of so many trials with each other take 16 MB.
_MOST_SHARING = 2048


@dataclasses.dataclass(frozen=True)
class DistanceModel(Model):
    """A model that keeps its training trials, and classifies by the distances to them."""

    subset: Subset
    trials: Float[Array, "kept trials"]

    @property
    @abstractmethod
    def counts(self) -> Float[Array, "trials classes"]:
        """What each trial counts, in the column of its class."""

    @abstractmethod
    def of_tile(self, tile: Tile) -> ByClass:
        """Score the classes for some tested trials."""

    @abstractmethod
    def decisions(self, scores: Float[Array, "classes trials"]) -> Decisions: ...

    @abstractmethod
    def unpadded(self, n_trials: int, n_classes: int) -> Self:
        """Return the model without the trials and the classes that only pad."""

    @abstractmethod
    def chances(self, scores: ByClass) -> ByClass | None: ...

    def decide(self, X: Features) -> Decisions:
        return self.decisions_and_outputs(X)[0]

    def outputs(self, X: Features) -> ByClass | None:
        return self.decisions_and_outputs(X)[1]

    def decisions_and_outputs(self, X: Features) -> tuple[Decisions, ByClass | None]:
        parts = self.trials, self.subset.of(X)
        values = jnp.hstack(parts).T
        halves = jnp.concatenate([jnp.sum(part**2, axis=0) / 2 for part in parts])

        def between(train: Places, added: Rows, tested: Places) -> Found:
            rows = jnp.append(train, tested)
            return product(picked(values, rows), picked(halves, rows), added)

        tile_sizes = TileSizes.of(*self.counts.shape)
        tested = len(self.counts) + jnp.arange(len(X))
        groups = Groups.of(self.counts, tile_sizes)
        scores = in_tiles(self.of_tile, between, groups, tested, len(X), tile_sizes.n_tested)
        return self.decisions(scores), self.chances(scores)


class Moments(NamedTuple):
    """The mean and the variance of each feature, over the training trials."""

    means: Float[Array, " features"]
    variances: Float[Array, " features"]

    @classmethod
    def of(cls, X: Features, rows: Rows) -> "Moments":
        return cls(column_means(X, rows), column_variances(X, rows))


class _DistanceFold(NamedTuple):
    """What all candidates share on one fold."""

    moments: Moments
    groups: Groups
    n_tested: Int[Array, ""]  # Those that only pad come last.


@traced
class DistanceTrainer(Trainer):
    """The base of the trainers of KNN and the PNN."""

    class_weights: ClassWeights
    n_kept: int = static(default=0)
    tile_sizes: TileSizes = static(default=TileSizes(0, 0, 0))
    shares_products: bool = static(default=False)

    merges_candidates: ClassVar[bool] = False
    takes_turns: ClassVar[bool] = True
    is_light: ClassVar[bool] = True

    @abstractmethod
    def model(
        self, X: Features, one_hot: OneHot, subset: Subset, rows: Rows, moments: Moments
    ) -> DistanceModel: ...

    @property
    def folds_take_turns(self) -> bool:
        return not self.shares_products

    def sized(self, sizes: Sizes) -> Self:
        given = np.asarray(self.class_weights.given)
        padded = np.pad(given, (0, sizes.classes - len(given)), constant_values=1)
        return self.replace(
            class_weights=self.class_weights._replace(given=padded),
            n_kept=_n_kept(sizes),
            shares_products=sizes.kept > _LEAST_KEPT and sizes.trials <= _MOST_SHARING,
            tile_sizes=TileSizes.of(sizes.train, sizes.classes),
        )

    def prepare_fold(
        self,
        X: Features,
        one_hot: OneHot,
        rows: Rows,
        validation: Rows,
        tested: Int[Array, " tested"],
    ) -> _DistanceFold:
        moments = Moments.of(X, rows)
        counts = self._fitted(X, one_hot, jnp.zeros(X.shape[1]), rows, moments).counts
        groups = Groups.of(counts, self.tile_sizes)
        return _DistanceFold(moments, groups, jnp.count_nonzero(validation))

    def fit(self, X: Features, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        return Fit(self._fitted(X, one_hot, weights, rows, Moments.of(X, rows)), jnp.bool_(True))

    def validate_rows(
        self,
        fold: _DistanceFold,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        X: Features,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, Fit]:
        """Decide as the model would, from only the fold's rows and the columns that are on."""
        model = self._fitted(X, one_hot, weights, rows, fold.moments)
        if self.shares_products:  # Their centre must then not depend on the fold.
            distances = looked_up(X, Subset.gather(weights, self.n_kept).centred(X, one_hot))
        else:
            distances = multiplied(X, model.subset)
        length = self.tile_sizes.n_tested
        scores = in_tiles(model.of_tile, distances, fold.groups, tested, fold.n_tested, length)
        return model.decisions(scores), Fit(model, jnp.bool_(True))

    def _fitted(
        self, X: Features, one_hot: OneHot, weights: Weights, rows: Rows, moments: Moments
    ) -> DistanceModel:
        subset = Subset.gather(weights, self.n_kept)
        # Distances stay as they are, but no longer cancel the digits of an offset.
        centred = dataclasses.replace(subset, centre=moments.means[subset.columns])
        return self.model(X, one_hot, centred, rows, moments)

    def memory(self, sizes: Sizes) -> Memory:
        tile_sizes = TileSizes.of(sizes.train, sizes.classes)
        n_kept = _n_kept(sizes)
        n_train = tile_sizes.n_places
        n_tested = min(tile_sizes.n_tested, sizes.validation)
        per_fit = 2 * n_train * n_tested + 4 * sizes.validation * sizes.classes
        per_fold = sizes.trials * (sizes.features + 3 * sizes.classes)
        if not self.shares_products:
            return Memory(per_fit + 3 * n_kept * (n_train + n_tested), per_fold=per_fold)
        per_candidate = sizes.trials * (sizes.trials + 3 * n_kept)
        return Memory(per_fit + 2 * n_tested * sizes.trials, per_candidate, per_fold)


def _n_kept(sizes: Sizes) -> int:
    return min(max(sizes.kept, _LEAST_KEPT), sizes.features)
