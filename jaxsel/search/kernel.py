"""Train every candidate on every fold in one `vmap`, over one shared X."""

import math
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Num, PyTree

from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers.base import OneHot, Rows, Sizes, Trainer
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.settings import balanced_rows
from jaxsel.runtime.programs import Effort
from jaxsel.runtime.sizing import (
    FEW_ROWS,
    Chunks,
    Split,
    choose_chunks,
    measure_sizes,
    room_for,
)
from jaxsel.search.criteria import ERROR_SCALES, Measure, balanced_closeness

AnyValues: TypeAlias = Array | np.ndarray


class Folds(NamedTuple):
    """The inner folds, as arrays of one shape."""

    train: Num[AnyValues, "*runs folds trials"]  # how often each trial counts
    validation: Int[AnyValues, "*runs folds validation"]
    is_counted: Num[AnyValues, "*runs folds validation"]  # 0 where a row only pads

    @classmethod
    def of(cls, splits: Sequence[Split], sizes: Sizes) -> "Folds":
        """Pad splits to these sizes, in types that take little memory."""
        train = np.array([np.bincount(rows, minlength=sizes.trials) for rows, _ in splits])
        validation = np.empty((len(splits), sizes.validation), np.min_scalar_type(sizes.trials))
        is_counted = np.zeros(validation.shape, bool)
        for fold, (_, test) in enumerate(splits):
            validation[fold] = test[0]
            validation[fold, : test.size], is_counted[fold, : test.size] = test, True
        return cls(train.astype(np.min_scalar_type(train.max())), validation, is_counted)

    def weighted(self, sample_weight: Float[np.ndarray, " trials"]) -> "Folds":
        """Let each trial of one run count this much, in training and in validation."""
        is_counted = self.is_counted * sample_weight[self.validation]
        return Folds(self.train * sample_weight, self.validation, is_counted)

    def for_device(self) -> "Folds":
        return Folds(
            self.train.astype(np.float32),
            self.validation.astype(np.int32),
            self.is_counted.astype(np.float32),
        )


class Dataset(NamedTuple):
    """The scaled trials and the folds that a run's fits share. Rows that pad have no class."""

    X: Float[AnyValues, "*runs trials features"]  # Covariances add an axis.
    one_hot: Float[AnyValues, "*runs trials classes"]
    folds: Folds
    owners: Int[AnyValues, "*runs trials"] | None = None  # for a trainer that aligns each subject
    sample_weight: Float[AnyValues, "*runs trials"] | None = None  # which the folds already hold


class Candidates(NamedTuple):
    """The subsets to train with, as a weight for each feature."""

    weights: Float[Array, "candidates features"]
    settings: dict[str, Float[Array, " candidates"]]  # hyperparameters that differ between them

    def padded(self, n_columns: int) -> "Candidates":
        """Switch off the columns that only pad a table."""
        spare = n_columns - self.weights.shape[1]
        return self._replace(weights=jnp.pad(self.weights, ((0, 0), (0, spare)))) if spare else self


class Measured(NamedTuple):
    """The score and the model of each candidate on each fold."""

    values: Float[Array, "candidates folds ..."]
    converged: Bool[Array, "candidates folds"]
    models: PyTree

    def summed(self) -> tuple[Float[Array, " candidates"], Int[Array, " candidates"]]:
        """Return the mean over the folds, and how many of their fits did not converge."""
        return jnp.mean(self.values, axis=1), jnp.sum(~self.converged, axis=1, dtype=jnp.int32)


@traced
class Workload:
    """A classifier, trials and folds. Rows that pad the trials are in no fold."""

    trainer: Trainer
    X: Float[Array, "trials features ..."]
    one_hot: OneHot
    folds: Folds
    chunks: Chunks = static()

    def share(self, measure: Measure | None = None) -> tuple[PyTree, PyTree]:
        """Compute what all fits have in common, and what those of each fold have. A squared error
        is prepared here, so it must be the `measure` that they are then scored by."""
        shared = self.trainer.share(self.X, jnp.sum(self.one_hot, axis=1))

        def of_fold(fold: Folds) -> PyTree:
            train, tested, is_counted = map(jnp.asarray, fold)
            validation: Rows = jnp.zeros_like(train).at[tested].add(is_counted)
            if measure is balanced_closeness:
                validation = balanced_rows(self.one_hot, validation)
            return self.trainer.prepare_fold(shared, self.one_hot, train, validation, tested)

        return shared, lax.map(of_fold, self.folds)

    def measure(self, shared: PyTree, candidates: Candidates, measure: Measure) -> Measured:
        """Train on each fold's training rows, and measure on its validation rows."""
        common, by_fold = shared

        def on_all_folds(candidate: Candidates) -> Measured:
            trainer = self.trainer.tuned(candidate.settings)

            def on_fold(pair: tuple[Folds, PyTree]) -> Measured:
                (train, tested, is_counted), own = map(jnp.asarray, pair[0]), pair[1]
                if measure in tuple(ERROR_SCALES) and (
                    known := trainer.squared_error(own, candidate.weights)
                ):
                    error, fit = known
                    return Measured(1 - error / ERROR_SCALES[measure], fit.converged, fit.model)
                decisions, fit = trainer.validate_rows(
                    common if own is None else own,
                    self.one_hot,
                    candidate.weights,
                    train,
                    self.X,
                    tested,
                )
                value = measure(decisions, self.one_hot[tested], is_counted)
                # A diverged model still predicts some class, and must not be scored for it.
                is_finite = jnp.all(jnp.isfinite(decisions))
                return Measured(
                    jnp.where(is_finite, value, jnp.nan), fit.converged & is_finite, fit.model
                )

            return _map_in_chunks(on_fold, (self.folds, by_fold), self.chunks.folds)

        padded = candidates.padded(self.X.shape[1])
        return _map_in_chunks(on_all_folds, padded, self.chunks.candidates)


@traced
class Training:
    """A classifier that is sized for some trials, and how many of its fits run at once."""

    trainer: Trainer
    chunks: Chunks = static()

    @classmethod
    def of(
        cls,
        trainer: Trainer,
        sizes: Sizes,
        n_candidates: int,
        n_folds: int,
        memory_mb: float | None,
    ) -> "Training":
        sized = trainer.sized(sizes)
        return cls(sized, choose_chunks(sized, sizes, n_candidates, n_folds, memory_mb))

    def on(self, data: Dataset) -> Workload:
        trainer = self.trainer
        if data.owners is not None:
            trainer = trainer.replace(subjects=data.owners)
        return Workload(
            trainer, cast(Array, data.X), cast(Array, data.one_hot), data.folds, self.chunks
        )


def subjects_sum(
    function: Callable[[Dataset], Array], data: Dataset, n_subjects: Int[AnyValues, ""] | None
) -> Array:
    """Sum a function over the first so many subjects. Without a count, the data are one subject's
    and have no axis of them."""
    if n_subjects is None:
        return function(data)
    values = lax.map(function, with_real_subjects(data, n_subjects))
    return matmul(jnp.float32(jnp.arange(len(values)) < n_subjects), values)


def with_real_subjects(data: Dataset, n_subjects: Int[AnyValues, ""]) -> Dataset:
    """Put the last subject in the place of those that only pad, whose NaN would spoil a sum."""
    subjects = jnp.minimum(jnp.arange(len(data.X)), n_subjects - 1)
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[subjects], data)


def effort_for(trainer: Trainer) -> Effort:
    """Return the compiler's effort for scoring populations. Full effort gains nothing on one fit at
    a time."""
    return Effort.HIGH if trainer.folds_take_turns else Effort.FULL


def as_one_hot(
    labels: Int[np.ndarray, "*runs trials"], n_classes: int
) -> Float[np.ndarray, "*runs trials classes"]:
    """Mark each row's class. A label of -1 marks a row that only pads, and gets no class."""
    return (labels[..., None] == np.arange(n_classes)).astype(np.float32)


def make_workload(
    trainer: Trainer,
    X: Float[np.ndarray, "trials features ..."],
    labels: Int[np.ndarray, " trials"],
    splits: Sequence[Split],
    *,
    n_candidates: int,
    n_kept: int,
    memory_mb: float | None = None,
    largest_weight: float = 1,
    power: int | None = None,
    n_bands: int = 1,
) -> Workload:
    """Pad one data set for batches of `n_candidates`, none with more than `n_kept` features on in
    a band. `power` is a feature's largest mean square, which by default is measured on a table."""
    n_rows = FEW_ROWS if n_candidates == 1 and trainer.is_light else 0
    sizes = room_for(n_kept, measure_sizes(X, labels, splits, n_rows, power, n_bands))
    sizes = sizes._replace(power=sizes.power * math.ceil(max(largest_weight, 1) ** 2))
    training = Training.of(trainer, sizes, n_candidates, len(splits), memory_mb)
    padded = np.zeros((sizes.trials, *X.shape[1:]), np.float32)
    padded[: len(X)] = X
    one_hot = as_one_hot(np.r_[labels, np.full(sizes.trials - len(X), -1)], sizes.classes)
    return training.on(Dataset(padded, one_hot, Folds.of(splits, sizes).for_device()))


def score_candidates(
    workload: Workload, weights: Float[Array, "candidates features"], measure: Measure
) -> Measured:
    """Measure these candidates on every fold, and drop their models."""
    measured = workload.measure(workload.share(measure), Candidates(weights, {}), measure)
    return measured._replace(models=None)


def _map_in_chunks(function: Callable[[PyTree], PyTree], rows: PyTree, chunk: int) -> PyTree:
    """Like `lax.map(batch_size=chunk)`, which would compile its remainder a second time."""
    count = len(jax.tree.leaves(rows)[0])
    if count == 1:  # Under `vmap` it would take longer to trace, and often to run.
        return jax.tree.map(itemgetter(None), function(jax.tree.map(itemgetter(0), rows)))
    # One spare row, such as a bee colony's scout, is not worth a second chunk.
    if count <= chunk + (chunk >= 8):
        return jax.vmap(function)(rows)
    if chunk == 1:
        return lax.map(function, rows)
    index = np.arange(math.ceil(count / chunk) * chunk).reshape(-1, chunk) % count
    results = lax.map(
        lambda index: jax.vmap(function)(jax.tree.map(lambda leaf: leaf[index], rows)), index
    )
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], results)
