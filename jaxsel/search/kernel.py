"""Train every candidate on every fold in one `vmap`, over one shared X."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxsel.base.defaults import DEFAULT_MEMORY_MB
from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers.base import OneHot, Rows, Sizes, Trainer
from jaxsel.search.criteria import Measure, closeness, closeness_from
from jaxsel.search.lanes import Lanes
from jaxsel.search.sizing import (
    FEW_ROWS,
    Chunks,
    Split,
    choose_chunks,
    covering,
    measure_sizes,
    room_for,
)

# Subjects are padded to a multiple of this, so that leaving one out seldom compiles anew.
_SUBJECT_STEP = 4


class Dataset(NamedTuple):
    X: Float[np.ndarray, "trials features ..."]
    labels: Int[np.ndarray, " trials"]
    splits: Sequence[Split]


class Folds(NamedTuple):
    train: Float[Array, "folds trials"]  # how often each trial counts
    validation: Int[Array, "folds validation"]
    is_counted: Float[Array, "folds validation"]  # 0 where a row only pads


class Candidates(NamedTuple):
    weights: Float[Array, "candidates features"]
    settings: dict[str, Float[Array, " candidates"]]  # hyperparameters that differ between them


class Measured(NamedTuple):
    values: Float[Array, "candidates folds ..."]
    converged: Bool[Array, "candidates folds"]
    models: PyTree

    def summed(self) -> tuple[Float[Array, " candidates"], Int[Array, " candidates"]]:
        """The mean over the folds, and how many of their fits did not converge."""
        return jnp.mean(self.values, axis=1), jnp.sum(~self.converged, axis=1, dtype=jnp.int32)


@traced
class Workload:
    """A classifier, trials and folds. Rows that pad the trials are in no fold."""

    trainer: Trainer
    X: Float[Array, "trials features ..."]
    one_hot: OneHot
    folds: Folds
    chunks: Chunks = static()

    def of(self, subject: Int[Array, ""]) -> "Workload":
        """One subject's part, where the data have a first axis of subjects."""
        X, one_hot, folds = jax.tree.map(itemgetter(subject), (self.X, self.one_hot, self.folds))
        return Workload(self.trainer, X, one_hot, folds, self.chunks)

    def share(self) -> tuple[PyTree, PyTree]:
        """What all fits have in common, and what those of each fold have."""
        shared = self.trainer.share(self.X, jnp.sum(self.one_hot, axis=1))

        def of_fold(fold: Folds) -> PyTree:
            validation: Rows = jnp.zeros_like(fold.train).at[fold.validation].add(fold.is_counted)
            return self.trainer.prepare_fold(shared, self.one_hot, fold.train, validation)

        return shared, lax.map(of_fold, self.folds)

    def measure(self, shared: PyTree, candidates: Candidates, measure: Measure) -> Measured:
        """Train on each fold's training rows, and measure on its validation rows."""
        common, by_fold = shared

        def on_all_folds(candidate: Candidates) -> Measured:
            trainer = self.trainer.tuned(candidate.settings)

            def on_fold(pair: tuple[Folds, PyTree]) -> Measured:
                fold, own = pair
                if measure is closeness and (
                    known := trainer.squared_error(own, candidate.weights)
                ):
                    error, fit = known
                    return Measured(closeness_from(error), fit.converged, fit.model)
                decisions, fit = trainer.validate_rows(
                    common if own is None else own,
                    self.one_hot,
                    candidate.weights,
                    fold.train,
                    self.X,
                    fold.validation,
                )
                value = measure(decisions, self.one_hot[fold.validation], fold.is_counted)
                # A diverged model still predicts some class, and must not be scored for it.
                is_finite = jnp.all(jnp.isfinite(decisions))
                return Measured(
                    jnp.where(is_finite, value, jnp.nan), fit.converged & is_finite, fit.model
                )

            return _map_in_chunks(on_fold, (self.folds, by_fold), self.chunks.folds)

        return _map_in_chunks(on_all_folds, candidates, self.chunks.candidates)


def make_workload(
    trainer: Trainer,
    X: Float[np.ndarray, "trials features ..."],
    labels: Int[np.ndarray, " trials"],
    splits: Sequence[Split],
    *,
    n_candidates: int,
    n_kept: int,
    memory_mb: float = DEFAULT_MEMORY_MB,
    largest_weight: float = 1,
) -> Workload:
    """For batches of `n_candidates`, none with more than `n_kept` features on."""
    n_rows = FEW_ROWS * (n_candidates == 1 and trainer.is_light)
    (workload,) = make_workloads(
        trainer,
        [Dataset(X, labels, splits)],
        n_candidates,
        [n_kept],
        memory_mb,
        n_rows,
        largest_weight,
    )
    return workload


def make_workloads(
    trainer: Trainer,
    datasets: Sequence[Dataset],
    n_candidates: int,
    n_kept: Sequence[int],
    memory_mb: float,
    n_rows: int = 0,
    largest_weight: float = 1,
) -> list[Workload]:
    """One for each `n_kept`, on one copy of the data. Several datasets are stacked."""
    sizes = covering([measure_sizes(*each, n_rows) for each in datasets])
    sizes = sizes._replace(power=sizes.power * math.ceil(max(largest_weight, 1) ** 2))
    fitting = [room_for(count, sizes) for count in n_kept]
    trainers = [trainer.sized(each) for each in fitting]
    chunks = [
        choose_chunks(own, each, n_candidates, len(datasets[0].splits), memory_mb)
        for own, each in zip(trainers, fitting, strict=True)
    ]
    data, *others = (_padded_to(sizes, each) for each in datasets)
    if others:
        spare = [data] * (-len(datasets) % _SUBJECT_STEP)
        data = jax.tree.map(lambda *leaves: np.stack(leaves), data, *others, *spare)
    X, one_hot, folds = data
    return [
        Workload(own, X, one_hot, folds, each) for own, each in zip(trainers, chunks, strict=True)
    ]


def _padded_to(sizes: Sizes, dataset: Dataset) -> tuple[PyTree, PyTree, Folds]:
    X, labels, splits = dataset
    parts = (
        np.array([np.bincount(train, minlength=sizes.trials) for train, _ in splits], np.float32),
        np.array([np.resize(test, sizes.validation) for _, test in splits], np.int32),
        np.array([np.arange(sizes.validation) < len(test) for _, test in splits], np.float32),
    )
    padded, one_hot = (
        np.zeros((sizes.trials, *own), np.float32) for own in (X.shape[1:], [sizes.classes])
    )
    padded[: len(X)], one_hot[np.arange(len(X)), labels] = X, 1
    return padded, one_hot, Folds._make(parts)


@partial(jax.jit, static_argnames="measure")
def score_candidates(
    workload: Workload, weights: Float[ArrayLike, "candidates features"], measure: Measure
) -> Measured:
    """`Workload.measure` as a program of its own. Only a lone candidate's first model is kept."""
    measured = workload.measure(workload.share(), Candidates(jnp.asarray(weights), {}), measure)
    first = jax.tree.map(lambda leaf: leaf[0, 0], measured.models)
    return measured._replace(models=first if len(measured.values) == 1 else None)


@partial(jax.jit, static_argnames="how")
def score_in_lanes(
    workloads: Workload,
    weights: Float[Array, "runs candidates features"],
    how: tuple[Measure, Lanes],
) -> Measured:
    measure, lanes = how
    return lanes.map(partial(score_candidates, measure=measure), workloads, weights)


def _map_in_chunks(function: Callable[[PyTree], PyTree], rows: PyTree, chunk: int) -> PyTree:
    """Like `lax.map(batch_size=chunk)`, which would compile its remainder a second time."""
    count = len(jax.tree.leaves(rows)[0])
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
