"""Ways to reduce features without a search. Each can stand wherever an optimizer can."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from sklearn import decomposition
from sklearn.feature_selection import f_classif
from sklearn.metrics.pairwise import rbf_kernel

from jaxsel.base.checks import whole_number
from jaxsel.classifiers.settings import positive
from jaxsel.models.projection import Projection
from jaxsel.search.sizing import check_memory

__all__ = ["PCA", "KBest", "KernelPCA", "NoSelection"]

# The kernel matrix, its centred copy and the eigensolver's work, in float64.
_KERNEL_PCA_BYTES = 4 * 8


class Allowed(NamedTuple):
    """A `Selector`'s constraints. Without `feature_groups`, each feature is a group."""

    groups: Int[np.ndarray, " features"]
    is_required: Bool[np.ndarray, " groups"]
    smallest: int
    largest: int | None

    def size_of(self, weights: Float[np.ndarray, " features"]) -> int:
        return len(np.unique(self.groups[weights != 0]))

    def how_many(self, own: int | None, available: int) -> int:
        """A baseline's own count, or else `max_features`, or else half."""
        wanted = own or self.largest or max(available // 2, self.smallest)
        return min(wanted, available)


class Reduction(NamedTuple):
    weights: Float[np.ndarray, " features"]
    projection: Projection | None = None


class Baseline(ABC):
    def check(self, n_trials: int) -> None:  # noqa: B027
        """Raise `ValueError` for a setting that is out of range, or for too many trials."""

    @abstractmethod
    def reduce(
        self,
        X: Float[np.ndarray, "trials features"],
        labels: Int[np.ndarray, " trials"],
        allowed: Allowed,
    ) -> Reduction:
        """Learn from these scaled training trials."""


@dataclass(frozen=True)
class NoSelection(Baseline):
    """Keep every feature, whatever the constraints."""

    def reduce(
        self,
        X: Float[np.ndarray, "trials features"],
        labels: Int[np.ndarray, " trials"],
        allowed: Allowed,
    ) -> Reduction:
        return Reduction(np.ones(X.shape[1]))


@dataclass(frozen=True)
class KBest(Baseline):
    """Keep the features with the highest ANOVA F score, or the groups with the highest mean.

    Args:
        k: How many, `keep_features` included. By default `max_features`, or else half.
    """

    k: int | None = None

    def check(self, n_trials: int) -> None:
        _check_count("k", self.k)

    def reduce(
        self,
        X: Float[np.ndarray, "trials features"],
        labels: Int[np.ndarray, " trials"],
        allowed: Allowed,
    ) -> Reduction:
        means = mean_f_scores(X, labels, allowed.groups)
        count = max(allowed.how_many(self.k, len(means)), int(allowed.is_required.sum()))
        best = np.lexsort((means, allowed.is_required))[-count:]
        return Reduction(np.isin(allowed.groups, best).astype(float))


@dataclass(frozen=True)
class PCA(Baseline):
    """Classify the leading principal components. They need every feature.

    Args:
        n_components: By default `max_features`, or else half the features. There are always fewer
            than training trials.
    """

    n_components: int | None = None

    def check(self, n_trials: int) -> None:
        _check_count("n_components", self.n_components)

    def reduce(
        self,
        X: Float[np.ndarray, "trials features"],
        labels: Int[np.ndarray, " trials"],
        allowed: Allowed,
    ) -> Reduction:
        count = min(allowed.how_many(self.n_components, X.shape[1]), len(X) - 1)
        return Reduction(np.ones(X.shape[1]), self._project(X, count))

    def _project(self, X: Float[np.ndarray, "trials features"], count: int) -> Projection:
        pca = decomposition.PCA(count, svd_solver="full").fit(X)
        return Projection(pca.components_.T, pca.mean_ @ pca.components_.T)


@dataclass(frozen=True)
class KernelPCA(PCA):
    """PCA with a radial kernel. One factor brings the components to a mean variance of 1, the size
    that the classifiers' defaults suit.

    Args:
        n_components: As for `PCA`.
        gamma: The kernel is exp(-gamma * |u - v|^2). By default 1 over the total variance.
    """

    gamma: float | None = None

    def check(self, n_trials: int) -> None:
        super().check(n_trials)
        if self.gamma is not None:
            positive("gamma", self.gamma)
        check_memory(_KERNEL_PCA_BYTES * n_trials**2, n_trials, "kernel-pca", "pca")

    def _project(self, X: Float[np.ndarray, "trials features"], count: int) -> Projection:
        gamma = float(self.gamma or 1 / (X.var(axis=0).sum() or 1))
        pca = decomposition.KernelPCA(count, kernel="rbf", gamma=gamma, eigen_solver="dense").fit(X)
        values = pca.eigenvalues_
        roots = np.sqrt(values * values.mean() / len(X))
        matrix = pca.eigenvectors_ / np.where(values > 0, roots, np.inf)
        matrix -= matrix.mean(axis=0)
        return Projection(matrix, rbf_kernel(X, gamma=gamma).mean(axis=0) @ matrix, X, gamma)


def mean_f_scores(
    X: Float[np.ndarray, "trials features"],
    labels: Int[np.ndarray, " trials"],
    groups: Int[np.ndarray, " features"],
) -> Float[np.ndarray, " groups"]:
    scores, varies = np.zeros(X.shape[1]), np.ptp(X, axis=0) > 0
    if varies.any():
        with np.errstate(divide="ignore", invalid="ignore"):
            # A feature that splits the classes exactly divides by 0, give or take rounding.
            scores[varies] = np.abs(np.nan_to_num(f_classif(X[:, varies], labels)[0]))
    return np.bincount(groups, scores) / np.bincount(groups)


def _check_count(name: str, count: int | None) -> None:
    if count is not None:
        whole_number(name, count, at_least=1)


BY_NAME: dict[str, Baseline] = {
    "none": NoSelection(),
    "pca": PCA(),
    "kernel-pca": KernelPCA(),
    "k-best": KBest(),
}
