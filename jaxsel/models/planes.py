"""Linear models on the host: a ridge from nothing, and a ridge that starts from another model."""

from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
from jaxtyping import Float, Int

from jaxsel.classifiers.settings import ClassWeights

Vectors: TypeAlias = Float[np.ndarray, "trials inputs"]
Outputs: TypeAlias = Float[np.ndarray, "outputs trials"]


class Planes(NamedTuple):
    slopes: Float[np.ndarray, "outputs inputs"]
    intercepts: Float[np.ndarray, " outputs"]

    def decide(self, X: Vectors) -> Outputs:
        return self.slopes @ X.T + self.intercepts[:, None]


class Labelled(NamedTuple):
    X: Vectors
    labels: Int[np.ndarray, " trials"]
    class_weights: ClassWeights

    @property
    def signs(self) -> Outputs:
        """Each class against the rest. Of two classes, only the second."""
        n_classes = np.size(self.class_weights.given)
        return 2.0 * (np.arange(n_classes)[int(n_classes == 2) :, None] == self.labels) - 1

    @property
    def counts(self) -> Float[np.ndarray, " trials"]:
        """How much each trial counts."""
        given = np.asarray(self.class_weights.given, float)
        if not self.class_weights.balanced:
            return given[self.labels]
        return len(self.labels) / (len(given) * np.bincount(self.labels)[self.labels])

    def take(self, rows: Int[np.ndarray, " rows"]) -> "Labelled":
        return self._replace(X=self.X[rows], labels=self.labels[rows])


def ridge(trials: Labelled, alpha: float) -> Planes:
    """`classifiers.Ridge`, in float64."""
    roots, shares = np.sqrt(trials.counts), np.average(trials.signs, 1, trials.counts)
    centre = np.average(trials.X, axis=0, weights=roots**2)
    X, signs = (trials.X - centre) * roots[:, None], (trials.signs - shares[:, None]) * roots
    is_tall = len(X) >= X.shape[1]
    gram = X.T @ X if is_tall else X @ X.T
    gram[np.diag_indices_from(gram)] += alpha
    factor = scipy.linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
    solved = scipy.linalg.cho_solve(factor, (signs @ X if is_tall else signs).T).T
    slopes = solved if is_tall else solved @ X
    return Planes(slopes, shares - slopes @ centre)


def adapted(start: Planes, trials: Labelled, strengths: Float[np.ndarray, " n"]) -> list[Planes]:
    """For each strength, minimize |signs - Xw|^2 + strength * |w - start|^2.

    X is scaled to a mean square of 1 for this, so a strength is how many trials `start` is worth.
    """
    roots, unit = np.sqrt(trials.counts), np.sqrt(np.mean(trials.X**2)) or 1
    X = np.c_[trials.X / unit, np.ones(len(roots))] * roots[:, None]
    errors = (trials.signs - start.decide(trials.X)) * roots
    is_tall = len(X) >= X.shape[1]
    values, axes = np.linalg.eigh(X.T @ X if is_tall else X @ X.T)
    along = (errors @ X if is_tall else errors) @ axes
    steps = (along / (values + strengths[:, None, None])) @ axes.T
    return [
        Planes(start.slopes + step[:, :-1] / unit, start.intercepts + step[:, -1])
        for step in (steps if is_tall else steps @ X)
    ]
