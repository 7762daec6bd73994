"""Ways to reduce features without a search. Each can stand wherever an optimizer can."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.base.checks import whole_number
from jaxsel.base.lazy import sklearn
from jaxsel.classifiers.base import OneHot, Weights
from jaxsel.classifiers.linalg import group_sums
from jaxsel.classifiers.settings import balanced_rows, positive
from jaxsel.runtime.sizing import check_memory
from jaxsel.search.constraints import Allowed
from jaxsel.transforms.projection import Projection

__all__ = ["PCA", "KBest", "KernelPCA", "NoSelection"]

# The kernel matrix, its centred copy and the eigensolver's work, in float64.
_KERNEL_PCA_BYTES = 4 * 8
_HIGHEST_SCORE = 1e30


def _how_many(allowed: Allowed, own: int | None, available: int) -> int:
    """Return a baseline's own count, or else `max_features`, or else half."""
    wanted = own or allowed.largest or max(available // 2, allowed.smallest)
    return min(wanted, available)


class Baseline:
    """A way to reduce features that scores no candidate."""

    def check(self, n_trials: int) -> None:
        """Raise `ValueError` for a setting that is out of range, or for too many trials."""


class Filter(Baseline, ABC):
    """Keeps the groups with the highest F scores, which the device finds for a whole batch."""

    @abstractmethod
    def count(self, allowed: Allowed) -> int:
        """Say how many groups it keeps."""


@dataclass(frozen=True)
class NoSelection(Filter):
    """Keep every feature, whatever the constraints.

    Examples:
        >>> import numpy as np
        >>> import jaxsel
        >>> X, y = np.random.default_rng(0).normal(size=(40, 8)), np.tile([0, 1], 20)
        >>> X[:, :2] += 2 * y[:, None]  # Only the first two features tell the class.
        >>> baseline = jaxsel.baselines.NoSelection()
        >>> selector = jaxsel.Selector(baseline, "ridge").fit(X, y)
        >>> selector.n_selected_
        8
    """

    def count(self, allowed: Allowed) -> int:
        return len(allowed.is_required)


@dataclass(frozen=True)
class KBest(Filter):
    """Keep the features with the highest ANOVA F score, or the groups with the highest mean.

    Where a `Selector` weights the classes or the trials, so does the score. For a continuous
    target it is scikit-learn's `f_regression`.

    Args:
        k: How many, `keep_features` included. By default `max_features`, or else half.

    Examples:
        >>> import numpy as np
        >>> import jaxsel
        >>> X, y = np.random.default_rng(0).normal(size=(40, 8)), np.tile([0, 1], 20)
        >>> X[:, :2] += 2 * y[:, None]  # Only the first two features tell the class.
        >>> baseline = jaxsel.baselines.KBest(2)
        >>> selector = jaxsel.Selector(baseline, "ridge").fit(X, y)
        >>> selector.get_feature_names_out().tolist()
        ['x0', 'x1']
    """

    k: int | None = None

    def check(self, n_trials: int) -> None:
        _check_count("k", self.k)

    def count(self, allowed: Allowed) -> int:
        wanted = _how_many(
            allowed, self.k, len(allowed.is_required) if self.k else allowed.n_usable
        )
        return max(wanted, int(allowed.is_required.sum()))


@dataclass(frozen=True)
class PCA(Baseline):
    """Classify the leading principal components. They need every feature.

    Args:
        n_components: By default `max_features`, or else half the features. There are always fewer
            than training trials.

    Examples:
        >>> import numpy as np
        >>> import jaxsel
        >>> X, y = np.random.default_rng(0).normal(size=(40, 8)), np.tile([0, 1], 20)
        >>> X[:, :2] += 2 * y[:, None]  # Only the first two features tell the class.
        >>> baseline = jaxsel.baselines.PCA(2)
        >>> selector = jaxsel.Selector(baseline, "ridge").fit(X, y)
        >>> selector.get_feature_names_out().tolist()
        ['component0', 'component1']
    """

    n_components: int | None = None

    def check(self, n_trials: int) -> None:
        _check_count("n_components", self.n_components)

    def fit(self, X: Float[np.ndarray, "trials features"], allowed: Allowed) -> Projection:
        """Learn the components from these scaled training trials."""
        count = min(_how_many(allowed, self.n_components, X.shape[1]), len(X) - 1)
        return self._project(X, count)

    def _project(self, X: Float[np.ndarray, "trials features"], count: int) -> Projection:
        pca = sklearn.decomposition.PCA(count, svd_solver="full").fit(X)
        return Projection(pca.components_.T, pca.mean_ @ pca.components_.T)


@dataclass(frozen=True)
class KernelPCA(PCA):
    """PCA with a radial kernel. One factor brings the components to a mean variance of 1, the size
    that the classifiers' defaults suit.

    Args:
        n_components: As for `PCA`.
        gamma: The kernel is exp(-gamma * |u - v|^2). By default 1 over the total variance.

    Examples:
        >>> import numpy as np
        >>> import jaxsel
        >>> X, y = np.random.default_rng(0).normal(size=(40, 8)), np.tile([0, 1], 20)
        >>> X[:, :2] += 2 * y[:, None]  # Only the first two features tell the class.
        >>> baseline = jaxsel.baselines.KernelPCA(2, gamma=0.1)
        >>> selector = jaxsel.Selector(baseline, "ridge").fit(X, y)
        >>> selector.transform(X).shape
        (40, 2)
    """

    gamma: float | None = None

    def check(self, n_trials: int) -> None:
        super().check(n_trials)
        if self.gamma is not None:
            positive("gamma", self.gamma)
        check_memory(
            _KERNEL_PCA_BYTES * n_trials**2,
            n_trials,
            "kernel-pca",
            "pca, whose memory grows only with the table",
        )

    def _project(self, X: Float[np.ndarray, "trials features"], count: int) -> Projection:
        gamma = float(self.gamma or 1 / (X.var(axis=0).sum() or 1))
        pca = sklearn.decomposition.KernelPCA(
            count, kernel="rbf", gamma=gamma, eigen_solver="dense"
        ).fit(X)
        values = pca.eigenvalues_
        roots = np.sqrt(values * values.mean() / len(X))
        matrix = pca.eigenvectors_ / np.where(values > 0, roots, np.inf)
        matrix -= matrix.mean(axis=0)
        return Projection(
            matrix,
            sklearn.metrics.pairwise.rbf_kernel(X, gamma=gamma).mean(axis=0) @ matrix,
            X,
            gamma,
        )


def best_by_f_score(
    rule: tuple[Int[ArrayLike, " features"], Bool[ArrayLike, " groups"], Int[ArrayLike, ""]],
    trials: tuple[Float[Array, "trials features"], OneHot],
    is_balanced: bool = False,
    has_target: bool = False,
) -> Weights:
    """Keep so many groups: the required ones, and those with the highest mean F score."""
    (groups, is_required, count), (X, one_hot) = map(jnp.asarray, rule), trials
    if is_balanced:
        one_hot = jnp.sign(one_hot) * balanced_rows(jnp.sign(one_hot), one_hot.sum(axis=1))[:, None]
    scores = (_target_f_scores if has_target else mean_f_scores)(
        X, one_hot, groups, len(is_required)
    )
    ranks = jnp.argsort(jnp.argsort(jnp.where(is_required, jnp.inf, scores)))
    return (ranks >= len(ranks) - count)[groups].astype(jnp.float32)


def mean_f_scores(
    X: Float[Array, "trials features"],
    one_hot: OneHot,
    groups: Int[Array, " features"],
    n_groups: int,
) -> Float[Array, " groups"]:
    """Return each group's mean ANOVA F score, up to a factor. A row of `one_hot` holds its trial's
    weight in the column of its class."""
    table = X[:, : len(groups)]  # Further columns only pad.
    counts = jnp.sum(one_hot, axis=0)
    is_counted = jnp.any(one_hot, axis=1, keepdims=True)
    means = one_hot.T @ table / jnp.where(counts > 0, counts, 1)[:, None]
    between = counts @ (means - (counts @ means / jnp.sum(counts))[None, :]) ** 2
    squares = (table - jnp.sign(one_hot) @ means) ** 2
    within = jnp.sum(jnp.sum(one_hot, axis=1, keepdims=True) * squares, axis=0, where=is_counted)
    highest = jnp.max(table, axis=0, where=is_counted, initial=-jnp.inf)
    varies = jnp.any(is_counted & (table < highest[None, :]), axis=0)
    # A feature that splits the classes exactly divides by 0, give or take rounding.
    scores = jnp.where(varies, jnp.fmin(between / within, _HIGHEST_SCORE), 0)
    return group_sums(scores, groups, n_groups) / jnp.bincount(groups, length=n_groups)


def _target_f_scores(
    X: Float[Array, "trials features"],
    poles: OneHot,
    groups: Int[Array, " features"],
    n_groups: int,
) -> Float[Array, " groups"]:
    """Return each group's mean F score of a line through the target, up to a factor."""
    rows = jnp.sum(poles, axis=1)
    target = (poles[:, 1] - poles[:, 0]) / jnp.where(rows > 0, rows, 1)
    both = jnp.column_stack([X[:, : len(groups)], target])
    both = jnp.where(rows[:, None] > 0, both, 0)
    both = (both - (rows @ both / jnp.sum(rows))[None, :]) * jnp.sqrt(rows)[:, None]
    squares = jnp.sum(both**2, axis=0)
    explained = jnp.nan_to_num((both[:, -1] @ both) ** 2 / (squares * squares[-1]))[:-1]
    scores = explained / jnp.maximum(1 - explained, 1 / _HIGHEST_SCORE)
    return group_sums(scores, groups, n_groups) / jnp.bincount(groups, length=n_groups)


def _check_count(name: str, count: int | None) -> None:
    if count is not None:
        whole_number(name, count, at_least=1)


BY_NAME: dict[str, Baseline] = {
    "none": NoSelection(),
    "pca": PCA(),
    "kernel-pca": KernelPCA(),
    "k-best": KBest(),
}
