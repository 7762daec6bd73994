"""One classifier trained on all given trials, with its scaling."""

import warnings
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int, PyTree
from sklearn.exceptions import ConvergenceWarning

from jaxsel.classifiers.base import Fit, Trainer
from jaxsel.evaluation.inputs import Trials
from jaxsel.evaluation.scaling import Scaler
from jaxsel.search.criteria import predicted
from jaxsel.search.kernel import Folds, make_folds


class Model(NamedTuple):
    scaler: Scaler
    trainer: Trainer
    parameters: PyTree
    converged: bool

    def decisions(
        self, X: Float[np.ndarray, "trials features"]
    ) -> Float[np.ndarray, "outputs trials"]:
        scaled = self.scaler.transform(X).astype(np.float32)
        return np.asarray(_decide(self.trainer, self.parameters, scaled), dtype=np.float64)

    def labels(self, X: Float[np.ndarray, "trials features"]) -> Int[np.ndarray, " trials"]:
        return predicted(self.decisions(X))


def fit_model(
    trainer: Trainer, scaler: Scaler, trials: Trials, weights: Float[np.ndarray, " features"]
) -> Model:
    rows = np.arange(len(trials.X))
    folds = make_folds(scaler.transform(trials.X), trials.labels, [(rows, rows[:0])])
    fit = jax.device_get(_fit(trainer, folds, weights.astype(np.float32)))
    return Model(scaler, trainer, fit.model, bool(fit.converged))


def warn_if_unconverged(n_unconverged: int) -> None:
    if n_unconverged:
        warnings.warn(
            f"{n_unconverged} classifier fits reached the iteration limit and were scored as they "
            "stood: lower C, scale the features or raise max_iter",
            ConvergenceWarning,
            stacklevel=3,
        )


@jax.jit
def _fit(trainer: Trainer, folds: Folds, weights: Float[Array, " features"]) -> Fit:
    return trainer.fit(trainer.share(folds.X), folds.one_hot, weights, folds.train[0])


@jax.jit
def _decide(
    trainer: Trainer, parameters: PyTree, X: Float[Array, "trials features"]
) -> Float[Array, "outputs trials"]:
    return trainer.decide(parameters, X)
