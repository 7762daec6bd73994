"""Two peers for the PNN, which scikit-learn lacks. Both take their width from Scott's rule."""

from typing import Self

import numpy as np
from jaxtyping import Float, Int
from sklearn.base import BaseEstimator
from sklearn.neighbors import KernelDensity


def _width(X: Float[np.ndarray, "trials features"]) -> float:
    return float(np.sqrt(X.var(axis=0).mean()) * len(X) ** (-1 / (X.shape[1] + 4)))


class KernelDensities(BaseEstimator):
    """A `KernelDensity` per class. In many dimensions it is fastest with a single leaf."""

    def fit(self, X: Float[np.ndarray, "trials features"], y: Int[np.ndarray, " trials"]) -> Self:
        self.counts_, width = np.bincount(y), _width(X)
        self.densities_ = [
            KernelDensity(bandwidth=width, leaf_size=len(X)).fit(X[y == label])
            for label in range(len(self.counts_))
        ]
        return self

    def predict(self, X: Float[np.ndarray, "trials features"]) -> Int[np.ndarray, " trials"]:
        scores = np.array([density.score_samples(X) for density in self.densities_])
        return np.argmax(scores.T + np.log(self.counts_), axis=1)


class ParzenInNumPy(BaseEstimator):
    """One matrix product, with no input checks."""

    def fit(self, X: Float[np.ndarray, "trials features"], y: Int[np.ndarray, " trials"]) -> Self:
        self.X_, self.one_hot_, self.width_ = X, np.eye(y.max() + 1)[y], _width(X)
        return self

    def predict(self, X: Float[np.ndarray, "trials features"]) -> Int[np.ndarray, " trials"]:
        exponents = (X @ self.X_.T - np.sum(self.X_**2, axis=1) / 2) / self.width_**2
        terms = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        return np.argmax(terms @ self.one_hot_, axis=1)
