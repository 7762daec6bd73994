"""Train every candidate on every fold in one `vmap`, over one shared X."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxsel.checks import number
from jaxsel.classifiers.base import Trainer

Split: TypeAlias = tuple[Int[np.ndarray, " train"], Int[np.ndarray, " test"]]
# (decisions, one_hot, validation rows) of one fold -> what is wanted of it
Measure: TypeAlias = Callable[
    [Float[Array, "outputs trials"], Float[Array, "trials classes"], Float[Array, " trials"]], Array
]

DEFAULT_MEMORY_MB = 256


class Folds(NamedTuple):
    """Folds are row masks. Rows that pad the trial count belong to no fold."""

    X: Float[Array, "trials features"]
    one_hot: Float[Array, "trials classes"]
    train: Float[Array, "folds trials"]
    validation: Float[Array, "folds trials"]


class Candidates(NamedTuple):
    weights: Float[Array, "candidates features"]
    settings: dict[str, Float[Array, " candidates"]]  # hyperparameters that differ between them


class Measured(NamedTuple):
    values: Float[Array, "candidates folds ..."]
    converged: Bool[Array, "candidates folds"]
    models: PyTree


def make_folds(
    X: Float[np.ndarray, "trials features"],
    labels: Int[np.ndarray, " trials"],
    splits: Sequence[Split],
) -> Folds:
    """Move a problem to the device. Similar trial counts get one shape, and share compilations."""
    step = max(8, 2 ** (len(X).bit_length() - 5))
    n_rows = step * math.ceil(len(X) / step)
    padding = ((0, n_rows - len(X)), (0, 0))
    one_hot = np.eye(labels.max() + 1)[labels]
    train = [np.bincount(rows, minlength=n_rows) for rows, _ in splits]
    validation = [np.bincount(rows, minlength=n_rows) for _, rows in splits]
    parts = np.pad(X, padding), np.pad(one_hot, padding), train, validation
    return jax.device_put(Folds._make(np.asarray(part, dtype=np.float32) for part in parts))


def chunk_size(trainer: Trainer, folds: Folds, n_candidates: int, memory_mb: float) -> int:
    """How many candidates to train at once: equal chunks within the budget, of at least one."""
    per_candidate = len(folds.train) * trainer.bytes_per_fit(*folds.X.shape)
    that_fit = max(1, int(number("memory_mb", memory_mb, at_least=0) * 2**20 // per_candidate))
    return math.ceil(n_candidates / math.ceil(n_candidates / that_fit))


def measure_candidates(
    trainer: Trainer,
    shared: PyTree,
    folds: Folds,
    candidates: Candidates,
    measure: Measure,
    chunk: int,
) -> Measured:
    """Train on each fold's training rows, and measure on its validation rows."""

    def on_all_folds(candidate: Candidates) -> Measured:
        tuned = trainer._replace(**candidate.settings)

        def on_fold(train: Array, validation: Array) -> Measured:
            fit = tuned.fit(shared, folds.one_hot, candidate.weights, train)
            decisions = tuned.decide(fit.model, folds.X)
            value = measure(decisions, folds.one_hot, validation)
            # A diverged model still predicts some class, and must not be scored for it.
            value = jnp.where(jnp.all(jnp.isfinite(decisions)), value, jnp.nan)
            return Measured(value, fit.converged, fit.model)

        return jax.vmap(on_fold)(folds.train, folds.validation)

    return _map_in_chunks(on_all_folds, candidates, chunk)


@partial(jax.jit, static_argnames=("measure", "chunk"))
def score_candidates(
    trainer: Trainer,
    folds: Folds,
    weights: Float[ArrayLike, "candidates features"],
    measure: Measure,
    chunk: int,
) -> Measured:
    """`measure_candidates` as a program of its own. Only a lone candidate's models are kept."""
    shared = trainer.share(folds.X)
    candidates = Candidates(jnp.asarray(weights), {})
    measured = measure_candidates(trainer, shared, folds, candidates, measure, chunk)
    return measured if len(measured.values) == 1 else measured._replace(models=None)


def _map_in_chunks(function: Callable[[PyTree], PyTree], rows: PyTree, chunk: int) -> PyTree:
    """Like `lax.map(batch_size=chunk)`, which would compile its remainder a second time."""
    count = len(jax.tree.leaves(rows)[0])
    # One spare row, such as a bee colony's scout, is not worth a second chunk.
    if count <= chunk + 1:
        return jax.vmap(function)(rows)
    index = np.arange(math.ceil(count / chunk) * chunk).reshape(-1, chunk) % count
    results = lax.map(
        lambda index: jax.vmap(function)(jax.tree.map(lambda leaf: leaf[index], rows)), index
    )
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], results)
