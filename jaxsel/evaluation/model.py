"""One classifier trained on all given trials, with what prepares its input."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int
from sklearn.exceptions import ConvergenceWarning

from jaxsel.classifiers.base import Features, Model, Trainer
from jaxsel.classifiers.scikit_learn import HostModel, HostTrainer
from jaxsel.evaluation.projection import Projection
from jaxsel.evaluation.scaling import Scaler
from jaxsel.search.criteria import accuracy, predicted
from jaxsel.search.kernel import make_workload
from jaxsel.search.sizing import Split, choose_chunks, measure_sizes, most_kept, padded
from jaxsel.search.work import ScoreRequest, Work

# Trials are decided this many at a time, which bounds a kernel model's memory.
_BLOCK = 256


class Predictor(NamedTuple):
    scaler: Scaler
    projection: Projection | None
    model: Model | HostModel

    def inputs(
        self, X: Float[np.ndarray, "trials features ..."]
    ) -> Float[np.ndarray, "trials inputs"]:
        scaled = self.scaler.transform(X)
        return scaled if self.projection is None else self.projection.transform(scaled)

    def decisions(
        self, X: Float[np.ndarray, "trials features ..."]
    ) -> Float[np.ndarray, "outputs trials"]:
        return self._apply("decide", X)

    def outputs(
        self, X: Float[np.ndarray, "trials features ..."]
    ) -> Float[np.ndarray, "classes trials"] | None:
        return self._apply("outputs", X)

    def chances(
        self, X: Float[np.ndarray, "trials features ..."]
    ) -> Float[np.ndarray, "trials classes"] | None:
        """The outputs, made to sum to 1."""
        outputs = self.outputs(X)
        if outputs is None:
            return None
        outputs = np.where(outputs.any(axis=0), outputs, 1)
        return (outputs / outputs.sum(axis=0)).T

    def labels(self, X: Float[np.ndarray, "trials features ..."]) -> Int[np.ndarray, " trials"]:
        return predicted(self.finite_decisions(X))

    def finite_decisions(
        self, X: Float[np.ndarray, "trials features ..."]
    ) -> Float[np.ndarray, "outputs trials"]:
        decisions = self.decisions(X)
        if not np.isfinite(decisions).all():
            row = np.isfinite(decisions).all(axis=0).argmin()
            raise ValueError(
                f"the model's output is not finite at row {row}: its training diverged, or the "
                "values there are far from those that it was trained on"
            )
        return decisions

    def _apply(self, method: str, X: Float[np.ndarray, "trials features ..."]) -> Any:
        parts = []
        for first in range(0, len(X), _BLOCK):
            block = self.inputs(X[first : first + _BLOCK])
            if isinstance(self.model, HostModel):
                part = getattr(self.model, method)(block)
            else:
                with np.errstate(over="ignore"):
                    rows = np.resize(block, (_rows_for(len(X)), *block.shape[1:])).astype(
                        np.float32
                    )
                model, on_device = jax.device_put((self.model, rows))
                part = jax.device_get(_call(model, method, on_device))
            if part is None:
                return None
            parts.append(np.asarray(part, dtype=np.float64)[:, : len(block)])
        return np.hstack(parts)


def _rows_for(n_trials: int) -> int:
    return padded(1) if n_trials <= padded(1) else _BLOCK


@partial(jax.jit, static_argnames="method")
def _call(model: Model, method: str, X: Features) -> Array | None:
    return getattr(model, method)(X)


def fit_model(
    trainer: Trainer,
    X: Float[np.ndarray, "trials features ..."],
    labels: Int[np.ndarray, " trials"],
    weights: Float[np.ndarray, " features"],
    inner_splits: Sequence[Split],
    memory_mb: float,
) -> Work[tuple[Model | HostModel, bool]]:
    """Train on all of X, and say whether that converged.

    Where a trainer is the same at all sizes, a copy is trained per inner fold: that reuses the
    program which re-scores a search's result, and is far quicker than compiling another.
    """
    if isinstance(trainer, HostTrainer):
        return trainer.fit_on_host(X, labels, weights)
    rows = np.arange(len(X))
    splits = [(rows, test) for _, test in inner_splits]
    if trainer.sized(measure_sizes(X, labels, splits)) is not trainer:
        splits = [(rows, rows[:1])]
    # A table's subsets share the baseline's program. Covariances cost too much for that.
    n_kept = X.shape[1] if X.ndim == 2 else most_kept(X, weights[None])
    workload = make_workload(
        trainer, X, labels, splits, n_candidates=1, n_kept=n_kept, memory_mb=memory_mb
    )
    measured = yield ScoreRequest(workload, weights[None].astype(np.float32), accuracy)
    return jax.tree.map(np.array, measured.models), bool(measured.converged[0, 0])


def check_trainable(
    trainer: Trainer,
    X: Float[np.ndarray, "trials features ..."],
    labels: Int[np.ndarray, " trials"],
) -> None:
    """Refuse now what `fit_model` would refuse after the search."""
    rows = np.arange(len(X))
    sizes = measure_sizes(X, labels, [(rows, rows[:1])])
    choose_chunks(trainer.sized(sizes), sizes, 1, 1, 0)


def check_slow_path(
    trainer: Trainer,
    X: Float[np.ndarray, "trials features ..."],
    labels: Int[np.ndarray, " trials"],
) -> None:
    """Label the slow path, and let an estimator that cannot be fitted say why in its own words."""
    if isinstance(trainer, HostTrainer):
        trainer.fit_on_host(X, labels, np.ones(X.shape[1]))
        warnings.warn(
            f"slow path: {type(trainer.template.estimator).__name__} is fitted by scikit-learn, "
            "one subset and fold at a time; the models in jaxsel.classifiers train all at once",
            stacklevel=3,
        )


def warn_if_unconverged(n_unconverged: int) -> None:
    if n_unconverged:
        warnings.warn(
            f"{n_unconverged} classifier fits reached the iteration limit or diverged. Those that "
            "stayed finite were scored as they stood: scale the features, lower C or the learning "
            "rate, or raise max_iter",
            ConvergenceWarning,
            stacklevel=3,
        )
