"""One classifier trained on all given trials, with its scaling."""

import warnings
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int, PyTree
from sklearn.exceptions import ConvergenceWarning

from jaxsel.classifiers.base import Trainer
from jaxsel.evaluation.inputs import Trials
from jaxsel.evaluation.scaling import Scaler
from jaxsel.search.criteria import accuracy, predicted
from jaxsel.search.kernel import make_folds, score_candidates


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
    trainer: Trainer,
    scaler: Scaler,
    trials: Trials,
    weights: Float[np.ndarray, " features"],
    n_folds: int,
) -> Model:
    """Train `n_folds` equal copies: that reuses the program which re-scores a search's result,
    and is far quicker than compiling one for a single fit."""
    rows = np.arange(len(trials.X))
    folds = make_folds(scaler.transform(trials.X), trials.labels, [(rows, rows)] * n_folds)
    measured = score_candidates(trainer, folds, weights[None].astype(np.float32), accuracy, 1)
    _, converged, parameters = jax.tree.map(lambda leaf: np.array(leaf)[0, 0], measured)
    return Model(scaler, trainer, parameters, bool(converged))


def warn_if_unconverged(n_unconverged: int) -> None:
    if n_unconverged:
        warnings.warn(
            f"{n_unconverged} classifier fits reached the iteration limit and were scored as they "
            "stood: lower C, scale the features or raise max_iter",
            ConvergenceWarning,
            stacklevel=3,
        )


@jax.jit
def _decide(
    trainer: Trainer, parameters: PyTree, X: Float[Array, "trials features"]
) -> Float[Array, "outputs trials"]:
    return trainer.decide(parameters, X)
