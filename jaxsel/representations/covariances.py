"""Covariances. A feature is a channel in a band, with the bands one after another, and its value is
that channel's row of the band's covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsel.base.checks import InputError, listed
from jaxsel.classifiers import TangentRidge
from jaxsel.classifiers.base import Classifier, Sizes
from jaxsel.classifiers.tangent_ridge import AlignedTangentRidge
from jaxsel.classifiers.tangent_space import slope_matrices
from jaxsel.data.subject import Subject
from jaxsel.gradients import as_tangent_ridge, fit_kind
from jaxsel.gradients.channels import tangent_table
from jaxsel.gradients.descent import Descent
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
from jaxsel.representations.gating import MOST_GATED, gated_starts
from jaxsel.representations.pooling import (
    ByRidge,
    PooledRepresentation,
    PoolOf,
    SpaceShape,
    whitened_entries,
)
from jaxsel.search.constraints import Allowed
from jaxsel.search.genome import Genome
from jaxsel.transforms.alignment import SINGULAR, TangentSpace
from jaxsel.transforms.artifact_regression import Suspects
from jaxsel.transforms.matrices import Raw
from jaxsel.transforms.planes import fit_planes
from jaxsel.transforms.scaling import Scaler
from jaxsel.transforms.sessions import CovarianceFollower

Matrices = Float[np.ndarray, "trials bands channels channels"]

# Tangent vectors grow with the square of the channels, so automatic sizes end here.
MOST_TANGENT_CHANNELS = 16
_TANGENT_VARIANCE = 0.1
# In evaluations of a population. `benchmarks.speed.steps` measures it.
_STEP_COST = 1
# A montage's vectors cost far more than a table's columns, so a step drops a larger share.
_SHARE_ELIMINATED = 0.12
# The share of a trial's largest entry that rounding may account for.
_SLACK = 1e-4
# An eigenvalue below this share of the largest is lost in the rounding of stored covariances.
_SINGULAR = 3e-8
# Two channels hold one signal if their difference has less than this share of their power.
_BRIDGED = 1e-6


@dataclass(frozen=True)
class CovarianceRepresentation(PooledRepresentation):
    """The covariances of some bands. Each band is scaled by one factor, and a subset's channels are
    aligned by whitening. One subject's search has no start, and a cohort's starts from recursive
    elimination."""

    n_channels: int

    name: ClassVar[str] = "covariances"
    noun: ClassVar[str] = "covariances"
    from_signals: ClassVar[str] = "compute their covariances before"
    gain_power: ClassVar[int | None] = 2
    not_finite: ClassVar[str] = SINGULAR

    @classmethod
    def checked(cls, X: Any, allows_gaps: bool = False) -> tuple[Self, Raw]:
        refuse_bank(X)
        matrices = _checked_matrices(X)
        n_channels = matrices.shape[2]
        return cls(n_channels), matrices.reshape(len(matrices), -1, n_channels)

    @classmethod
    def of(cls, subject: Subject) -> Self:
        return cls(len(subject.channel_names))

    def count_bands(self, n_features: int) -> int:
        return n_features // self.n_channels

    def magnitudes(self, X: Raw) -> FeatureValues:
        features = np.arange(X.shape[1])
        return X[:, features, features % self.n_channels]

    def fit_scaler(
        self,
        X: Raw,
        scaling: str,
        imputes: bool,
        is_counted: TrialMask,
        sample_weight: Float[np.ndarray, " trials"] | None = None,
    ) -> Scaler:
        """Bring each band's mean variance to 1. Only one factor leaves a matrix a covariance, and
        the classifiers ignore it, so it needs no weights."""
        xp = X.__array_namespace__()
        counted = xp.where(is_counted[:, None], self.magnitudes(X), 0)
        variances = counted.sum(axis=0, dtype=float) / is_counted.sum()
        levels = variances.reshape(-1, self.n_channels).mean(axis=1)
        factors = (levels > 0) / xp.where(levels > 0, levels, 1)
        by_entry = xp.repeat(factors, self.n_channels**2).reshape(X.shape[1:])
        return Scaler(xp.zeros(X.shape[1:]), by_entry)

    def fit_follower(
        self,
        X: Raw,
        is_known: TrialMask,
        weights: Float[np.ndarray, " features"],
        references_itself: bool,
        room: int | None = None,
    ) -> CovarianceFollower:
        return CovarianceFollower.fit(X, is_known, self._is_on(weights), references_itself, room)

    def without_suspects(
        self, X: Float[Array, "trials features channels"], is_known: Array, suspects: Suspects
    ) -> Float[Array, "trials features channels"]:
        matrices = self._matrices(X).astype(float)
        return suspects.out_of_covariances(matrices, is_known).reshape(X.shape)

    def bound(self, classifier: Classifier, n_pooled: int = 1) -> Classifier:
        if n_pooled == 1:
            return classifier
        # Each run brings its own trials' subjects, so these only tell how many there are.
        return AlignedTangentRidge(**vars(classifier), subjects=(n_pooled - 1,))

    def automatic_sizes(
        self, sizes: list[int], allowed: Allowed, classifier: Classifier
    ) -> list[int]:
        if len(allowed.is_required) < self.n_channels:  # The groups are bands.
            return sizes
        # One electrode measures nothing against itself.
        fewest = 2 if classifier.references_itself else 1
        most = MOST_TANGENT_CHANNELS if isinstance(classifier, TangentRidge) else sizes[-1]
        always = sizes[-1], allowed.start_size
        return [size for size in sizes if fewest <= size <= most or size in always]

    @classmethod
    def default_search(cls, classifier: Classifier) -> DefaultSearch:
        return "population"

    def step_cost(self, classifier: Classifier) -> int | None:
        return None if fit_kind(classifier) is None else _STEP_COST

    def descend(
        self,
        training: TrainingSet,
        genomes: Sequence[Genome],
        starts: Sequence[Start | None],
        descent: Descent,
    ) -> Descended:
        n_bands = training.sizes.bands
        n_kept = min(max(genome.most_features(n_bands) for genome in genomes), MOST_GATED)
        total = n_bands * n_kept * (n_kept + 1) / 2
        trainer = as_tangent_ridge(training.classifier).trainer(training.classes)
        source = trainer.sized(training.sizes)
        return gated_starts(training, genomes, descent, total, tangent_table, source)

    # A model, and new trials

    @classmethod
    def restored(cls, stored: dict[str, Any] | None, trial: tuple[int, ...]) -> Self:
        return cls(trial[1])

    def completed(self, X: Any, is_kept: FeatureMask) -> Raw:
        given = _checked_matrices(X)
        whole_shape = len(given), self.count_bands(len(is_kept)), self.n_channels, self.n_channels
        if given.shape == whole_shape:
            return given.reshape(len(given), -1, self.n_channels)
        index = self._kept_index(len(given), is_kept)
        _, n_bands, n_channels, _ = kept_shape = tuple(axis.size for axis in index)
        if given.shape != kept_shape:
            raise InputError(
                f"X holds {given.shape[1]} bands of {given.shape[2]} channels, but the model keeps "
                f"{n_bands} of {whole_shape[1]} bands and {n_channels} of {self.n_channels} "
                "channels"
            )
        whole = np.zeros(whole_shape)
        whole[index] = given
        return whole.reshape(len(given), -1, self.n_channels)

    def kept_part(self, X: Raw, is_kept: FeatureMask, like: Any) -> Any:
        """Return the bands and the channels that hold any kept feature."""
        kept = self._matrices(X)[self._kept_index(len(X), is_kept)]
        return kept if np.ndim(like) == 4 or kept.shape[1] > 1 else kept[:, 0]

    def placed(self, X: Any, sources: np.ndarray, places: np.ndarray, n_features: int) -> Any:
        whole = np.zeros((len(X), n_features, self.n_channels))
        bands = places // self.n_channels
        rows, others = np.nonzero(bands[:, None] == bands[None, :])
        entries = X[:, sources[rows], sources[others] % X.shape[2]]
        whole[:, places[rows], places[others] % self.n_channels] = entries
        return whole

    def own_variances(self, X: Raw, montage: FeatureMask) -> Float[np.ndarray, "trials kept"]:
        parts = []
        for band, is_on in enumerate(self._is_on(montage)):
            if is_on.any():
                kept = self._matrices(X)[:, band, is_on][:, :, is_on].astype(float)
                centring = np.eye(is_on.sum()) - 1 / is_on.sum()
                parts.append(np.sum(centring * (centring @ kept), axis=2))
        return np.hstack(parts)

    # For a cohort

    def unusable_subjects(
        self, subjects: Mapping[str, Raw], classifier: Classifier
    ) -> dict[str, str]:
        """Name the subjects with singular covariances. Two channels with one signal are a fault,
        unless most subjects have them. Other lacking dimensions the regularization fills."""
        assert isinstance(classifier, TangentRidge)
        singular, bridged = {}, {}
        for name, X in subjects.items():
            if cause := self._why_singular(X, classifier):
                singular[name] = cause
            elif _is_bridged(self._matrices(X)[:, 0].mean(axis=0, dtype=float)):
                bridged[name] = "its covariances are singular, as with bridged or copied channels"
        return bridged | singular if 2 * len(bridged) <= len(subjects) else singular

    def notes_on(self, subjects: Mapping[str, Raw]) -> list[str]:
        lacking = [name for name, X in subjects.items() if self._lacks_dimensions(X)]
        if not lacking:
            return []
        return [
            f"The covariances of {listed(lacking)} lack some dimensions, as after interpolating "
            "channels or removing components, and the regularization fills those. Their channels "
            "hold the signals of others, so a montage that is recorded alone may score otherwise."
        ]

    def comparable(self, X: Raw) -> FeatureValues:
        return whitened_entries(self._matrices(X))

    def usual_alpha(self, n_trials: int) -> float:
        """Return the trials times an input's variance. People differ, so the ridge must be
        strong."""
        return _TANGENT_VARIANCE * n_trials

    def eliminate(
        self, training: TrainingSet, genomes: Sequence[Genome], by_ridge: ByRidge
    ) -> Order:
        return by_ridge(_importance_of_channels, _SHARE_ELIMINATED)

    def space(
        self,
        weights: Float[np.ndarray, " features"],
        trainer: Any,
        alpha: float | None,
        shape: SpaceShape,
    ) -> TangentSpace:
        regularization = trainer.regularization.astype(float)
        is_on = self._is_on(weights)
        return TangentSpace.of(is_on, regularization, trainer.references_itself, shape.room)

    def space_of_model(
        self, model: Any, weights: Float[np.ndarray, " features"], imputes: bool
    ) -> TangentSpace:
        regularization = float(model.regularization)
        return TangentSpace(model.channels, model.signals, regularization, self.n_channels)

    def count_inputs(self, room: int, sizes: Sizes) -> int:
        return sizes.bands * room * (room + 1) // 2

    def values_while_aligned(self, room: int, trial: tuple[int, ...]) -> int:
        """Count the eight stacks of the kept channels' matrices that the logarithm holds."""
        return 8 * room**2 * self.count_bands(trial[0])

    def _matrices(self, X: Any) -> Any:
        return X.reshape(len(X), -1, self.n_channels, self.n_channels)

    def _is_on(self, weights: np.ndarray) -> Bool[np.ndarray, "bands channels"]:
        return (weights != 0).reshape(-1, self.n_channels)

    def _kept_index(self, n_trials: int, is_kept: FeatureMask) -> tuple[np.ndarray, ...]:
        is_on = self._is_on(is_kept)
        return np.ix_(np.arange(n_trials), is_on.any(axis=1), is_on.any(axis=0), is_on.any(axis=0))

    def _why_singular(self, X: Raw, classifier: TangentRidge) -> str:
        """Say why a subject's covariances have no logarithm, if that is so."""
        matrices = self._matrices(X)
        powers = np.trace(matrices, axis1=2, axis2=3)
        if classifier.references_itself and self.n_channels > 1:
            powers = powers - matrices.sum(axis=(2, 3)) / self.n_channels
        if (is_empty := powers.min(axis=1) <= 0).any():
            return f"its covariance in trial {is_empty.argmax() + 1} is singular (zero)"
        if classifier.regularization >= 1e-3:
            return ""
        everything = np.ones(matrices.shape[1:3], bool)
        space = TangentSpace.of(everything, classifier.regularization, classifier.references_itself)
        vectors = space.align(X, np.ones(len(X), bool)).vectors
        return SINGULAR if np.isnan(vectors).any() else ""

    def _lacks_dimensions(self, X: Raw) -> bool:
        """Whether a subject's covariances lack dimensions beyond a common reference."""
        centring = np.eye(self.n_channels) - 1 / self.n_channels
        mean = centring @ self._matrices(X)[:, 0].mean(axis=0, dtype=float) @ centring
        values = np.linalg.eigvalsh(mean)
        return self.n_channels > 2 and bool(values[1] < _SINGULAR * values[-1])


def _checked_matrices(X: Any) -> Matrices:
    given = np.asarray(X)
    if given.dtype != np.float32:
        given = given.astype(np.float64)
    n_rows, n_channels = given.shape[-2:] if given.ndim in (3, 4) and given.size else (1, 2)
    if n_rows % n_channels or (given.ndim == 4 and n_rows != n_channels):
        raise InputError(
            "this classifier takes covariances, as trials x channels x channels or trials x bands "
            f"x channels x channels, but X has shape {given.shape}"
        )
    matrices = given.reshape(len(given), -1, n_channels, n_channels)
    slack = _SLACK * np.abs(matrices).max(axis=(2, 3), keepdims=True)
    _refuse(~np.isfinite(matrices), "is NaN or infinite")
    _refuse(np.abs(matrices - matrices.mT) > slack, "differs from its mirror image")
    roots = np.sqrt(np.diagonal(matrices, axis1=2, axis2=3).clip(0))
    bounds = roots[..., :, None] * roots[..., None, :]
    _refuse(np.abs(matrices) > bounds + slack, "cannot be a covariance, given the variances")
    return matrices


def _refuse(is_bad: Bool[np.ndarray, "trials bands channels channels"], cause: str) -> None:
    if is_bad.any():
        trial, band, row, column = np.unravel_index(is_bad.argmax(), is_bad.shape)
        raise InputError(f"X's entry ({row}, {column}) in band {band} of trial {trial} {cause}")


def _is_bridged(covariance: Float[np.ndarray, "channels channels"]) -> bool:
    sums = np.add.outer(covariance.diagonal(), covariance.diagonal())
    is_same = sums - 2 * covariance < _BRIDGED * sums
    return bool(np.triu(is_same, 1).any())


def _importance_of_channels(
    pool_of: PoolOf, at_first: Bool[Array, " features"], alpha: float
) -> Importance:
    """Weigh each channel by the energy of its row in the ridge's slopes, which form a symmetric
    matrix for each band."""

    def importance(is_left: Bool[Array, " features"]) -> Float[Array, " features"]:
        space, trials = pool_of(1.0 * is_left)
        assert isinstance(space, TangentSpace)
        kernel = None if len(trials.X) >= trials.X.shape[1] else trials.X @ trials.X.T
        slopes = fit_planes(trials, alpha, kernel).slopes
        by_band = slopes.reshape(len(slopes), len(space.signals), -1)
        per_band = jax.vmap(slope_matrices, in_axes=(1, 0), out_axes=1)
        matrices = per_band(jnp.asarray(by_band), jnp.asarray(space.signals))
        energies = jnp.sum((space.signals.mT @ matrices @ space.signals) ** 2, (0, 3))
        return jnp.zeros(len(is_left)).at[space.features].add(energies)

    return importance
