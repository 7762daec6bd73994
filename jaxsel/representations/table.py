"""A table of trials by features, in which each feature is one number."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsel.classifiers import LDA, LinearSVM, Ridge
from jaxsel.classifiers.base import Classifier, Sizes
from jaxsel.classifiers.solvers.least_squares import solve_ridge
from jaxsel.data.tables.user_arrays import checked_matrix
from jaxsel.gradients import fit_kind
from jaxsel.gradients.descent import Descent
from jaxsel.gradients.gates import plain_table
from jaxsel.representations.base import (
    DefaultSearch,
    Descended,
    FeatureMask,
    FeatureValues,
    Start,
    TrainingSet,
    TrialMask,
    refuse_bank,
)
from jaxsel.representations.elimination import Importance, Order
from jaxsel.representations.forward_selection import forward_starts
from jaxsel.representations.gating import MOST_GATED, gated_starts
from jaxsel.representations.pooling import ByRidge, PooledRepresentation, PoolOf, SpaceShape
from jaxsel.search.genome import Genome
from jaxsel.transforms.alignment import FeatureSpace
from jaxsel.transforms.artifact_regression import Suspects
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.scaling import Scaler, fit_scaler, most_power, weighted_scaler
from jaxsel.transforms.sessions import FeatureFollower

_SHARE_ELIMINATED = 0.03


@dataclass(frozen=True)
class TableRepresentation(PooledRepresentation):
    """A table of features. Each column is scaled and aligned on its own. One subject's search
    starts from a forward selection, and a cohort's from recursive elimination."""

    name: ClassVar[str] = "table"
    noun: ClassVar[str] = "a table"
    from_signals: ClassVar[str] = "put jaxsel.FeatureExtractor before"
    gain_power: ClassVar[int | None] = None
    has_plain_columns: ClassVar[bool] = True
    has_light_fits: ClassVar[bool] = True
    aligns_each_subset: ClassVar[bool] = False
    can_share_start: ClassVar[bool] = True
    least_room: ClassVar[int] = 256

    @classmethod
    def checked(cls, X: Any, allows_gaps: bool = False) -> tuple[Self, Raw]:
        refuse_bank(X)
        return cls(), checked_matrix(X, allow_nan=allows_gaps)

    def magnitudes(self, X: Raw) -> FeatureValues:
        return X

    def as_table(self, X: Raw) -> FeatureValues:
        return X

    def levels(self, X: Raw, montage: FeatureMask | None = None) -> FeatureValues:
        return X

    def most_power(self, scaling: str) -> int:
        return most_power(scaling)

    def fit_scaler(
        self,
        X: Raw,
        scaling: str,
        imputes: bool,
        is_counted: TrialMask,
        sample_weight: Float[np.ndarray, " trials"] | None = None,
    ) -> Scaler:
        scaler = fit_scaler(X, scaling, imputes, is_counted)
        if sample_weight is None:
            return scaler
        return weighted_scaler(scaler, scaling, X, sample_weight)

    def fit_follower(
        self,
        X: Raw,
        is_known: TrialMask,
        weights: Float[np.ndarray, " features"],
        references_itself: bool,
        room: int | None = None,
    ) -> FeatureFollower:
        return FeatureFollower.fit(X, is_known)

    def without_suspects(
        self, X: Float[Array, "trials features"], is_known: Array, suspects: Suspects
    ) -> Float[Array, "trials features"]:
        return suspects.out_of_table(X.astype(float), is_known)

    def has_start(self, genome: Genome) -> bool:
        return genome.encoding.n_items > 0

    def starts(self, training: TrainingSet, genomes: Sequence[Genome]) -> list[Start]:
        return forward_starts(genomes, training.data, training.batch, training.is_balanced)

    @classmethod
    def default_search(cls, classifier: Classifier) -> DefaultSearch:
        """Leave the linear classifiers to LA-DE, which a descent does not beat there."""
        is_linear = isinstance(classifier, LinearSVM | Ridge | LDA)
        return "population" if is_linear or fit_kind(classifier) is None else "both"

    def step_cost(self, classifier: Classifier) -> int | None:
        kind = fit_kind(classifier)
        return None if kind is None else kind.evaluations_per_step

    def descend(
        self,
        training: TrainingSet,
        genomes: Sequence[Genome],
        starts: Sequence[Start | None],
        descent: Descent,
    ) -> Descended:
        total = min(max(genome.most_features() for genome in genomes), MOST_GATED)
        return gated_starts(training, genomes, descent, total, plain_table)

    def placed(self, X: Any, sources: np.ndarray, places: np.ndarray, n_features: int) -> Raw:
        whole = np.full((len(X), n_features), np.nan)
        whole[:, places] = X[:, sources]
        return whole

    # For a cohort

    def comparable(self, X: Raw) -> FeatureValues:
        return X

    def usual_alpha(self, n_trials: int) -> float:
        """Return the trials times an input's variance. People differ, so the ridge must be
        strong."""
        return n_trials

    def eliminate(
        self, training: TrainingSet, genomes: Sequence[Genome], by_ridge: ByRidge
    ) -> Order:
        return by_ridge(_importance_of_columns, _SHARE_ELIMINATED)

    def space(
        self,
        weights: Float[np.ndarray, " features"],
        trainer: Any,
        alpha: float | None,
        shape: SpaceShape,
    ) -> FeatureSpace:
        return FeatureSpace.of(weights, shape.imputes, shape.room)

    def space_of_model(
        self, model: Any, weights: Float[np.ndarray, " features"], imputes: bool
    ) -> FeatureSpace:
        return FeatureSpace.of(weights, imputes)

    def count_inputs(self, room: int, sizes: Sizes) -> int:
        return room


TABLE = TableRepresentation()


def _importance_of_columns(
    pool_of: PoolOf, at_first: Bool[Array, " features"], alpha: float
) -> Importance:
    """Weigh each column by the ridge's squared slopes. A column's vector does not depend on the
    others, so all steps share the pool."""
    space, trials = pool_of(1.0 * at_first)
    assert isinstance(space, FeatureSpace)
    roots = jnp.sqrt(trials.counts)
    shares = trials.counts / trials.counts.sum()
    X = (trials.X - shares @ trials.X) * roots[:, None]
    signs = (trials.signs - (trials.signs @ shares)[:, None]) * roots
    gram = X.T @ X if len(X) >= X.shape[1] else None
    cross = signs @ X

    def importance(is_left: Bool[Array, " features"]) -> Float[Array, " features"]:
        is_on = is_left[space.columns]
        if gram is None:
            slopes = solve_ridge((X * is_on) @ X.T, alpha, signs) @ X * is_on
        else:
            slopes = solve_ridge(gram * is_on * is_on[:, None], alpha, cross * is_on)
        return jnp.zeros(len(is_left)).at[space.columns].set(jnp.sum(slopes**2, axis=0))

    return importance
