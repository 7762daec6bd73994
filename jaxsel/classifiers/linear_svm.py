"""The linear support vector machine."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxsel.classifiers import squared_hinge
from jaxsel.classifiers.base import Fit
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.preconditioner import MAX_RANK, GramSketch, preconditioner, sketch_gram


@dataclass(frozen=True)
class LinearSVM:
    """A linear SVM that solves the problem of scikit-learn's `LinearSVC`:

        minimize  (|w|^2 + b^2) / 2 + C * sum_i c_i * max(0, 1 - y_i * (x_i . w + b))^2

    Three or more classes are trained one against the rest. As in liblinear (Fan et al. 2008), a
    class's weight c then applies only in that class's own problem.

    Args:
        C: The price of a margin violation. Smaller values regularize more and train faster.
        loss: `"squared_hinge"`.
        class_weight: `None`, `"balanced"` (from each fold's training trials) or a mapping from
            label to weight.
        tol: Training ends when (w, b) is provably within this share of its length from the optimum.
        max_iter: The limit on solver steps. Fits that reach it are counted and reported.

    Example:
        `jaxsel.Selector(classifier=LinearSVM(C=0.01, class_weight="balanced"))`
    """

    C: float = 1.0
    loss: str = "squared_hinge"
    _: KW_ONLY
    class_weight: Mapping[Any, float] | str | None = None
    tol: float = 5e-3
    max_iter: int = 2000

    tunable: ClassVar[tuple[str, ...]] = ("C",)

    def trainer(self, classes: Sequence[Any]) -> "_Trainer":
        _check_positive("C", self.C)
        _check_positive("tol", self.tol)
        if self.loss != "squared_hinge":
            raise ValueError(f"loss must be 'squared_hinge', got {self.loss!r}")
        if not isinstance(self.max_iter, Integral) or not 1 <= self.max_iter < 2**31:
            raise ValueError(f"max_iter must be a whole number from 1, got {self.max_iter!r}")
        return _Trainer(
            C=np.float32(self.C),
            class_weights=self._class_weights(classes),
            balanced=np.bool_(self.class_weight == "balanced"),
            tol=np.float32(self.tol),
            max_iter=np.int32(self.max_iter),
        )

    def _class_weights(self, classes: Sequence[Any]) -> Float[np.ndarray, " classes"]:
        given = {} if self.class_weight in (None, "balanced") else self.class_weight
        if not isinstance(given, Mapping):
            raise ValueError(f"class_weight must be None, 'balanced' or a mapping, got {given!r}")
        for label, weight in given.items():
            if label not in classes:
                raise ValueError(f"class_weight names {label!r}, but the classes are {classes}")
            _check_positive(f"class_weight[{label!r}]", weight)
        return np.array([given.get(label, 1) for label in classes], dtype=np.float32)


def _check_positive(name: str, value: float) -> None:
    if not isinstance(value, Real) or not 0 < value < math.inf:
        raise ValueError(f"{name} must be a positive number, got {value!r}")


def _with_intercept(values: Float[Array, "... features"]) -> Float[Array, "... columns"]:
    """Append a 1, then zeros up to a multiple of 8 columns, where products run a fifth faster."""
    extra = np.zeros(8 - values.shape[-1] % 8, dtype=np.float32)
    extra[0] = 1
    return jnp.concatenate([values, jnp.broadcast_to(extra, values.shape[:-1] + extra.shape)], -1)


class _Shared(NamedTuple):
    X: Float[Array, "trials columns"]  # features, a column of ones, then padding
    sketch: GramSketch


class _Trainer(NamedTuple):
    C: Float[ArrayLike, ""]
    class_weights: Float[ArrayLike, " classes"]
    balanced: Bool[ArrayLike, ""]
    tol: Float[ArrayLike, ""]
    max_iter: Int[ArrayLike, ""]

    def share(self, X: Float[Array, "trials features"]) -> _Shared:
        X = _with_intercept(X)
        return _Shared(X, sketch_gram(X))

    def fit(
        self,
        shared: _Shared,
        one_hot: Float[Array, "trials classes"],
        weights: Float[Array, " features"],
        rows: Float[Array, " trials"],
    ) -> Fit:
        n_classes = one_hot.shape[1]
        counts = matmul(rows, one_hot)
        balancing = jnp.sum(counts) / (n_classes * jnp.maximum(counts, 1))
        own_weight = matmul(one_hot, jnp.where(self.balanced, balancing, self.class_weights))

        weights = _with_intercept(weights)
        # The true curvature is 2C on the rows inside the margin, taken to be half of them. It
        # ignores `rows` on purpose: all folds of a candidate then share one preconditioner.
        precondition = preconditioner(shared.sketch, weights, self.C * jnp.mean(self.class_weights))
        candidate = squared_hinge.Candidate(
            shared.X, weights, shared.sketch.column_norms, precondition
        )

        def against_rest(is_member: Float[Array, " trials"]) -> tuple[Array, Array]:
            weight = own_weight if n_classes == 2 else jnp.where(is_member > 0, own_weight, 1)
            return squared_hinge.solve(
                candidate, 2 * is_member - 1, self.C * weight * rows, self.tol, self.max_iter
            )

        w, converged = jax.vmap(against_rest)(one_hot.T[1:] if n_classes == 2 else one_hot.T)
        return Fit(model=weights[None, :] * w, converged=jnp.all(converged))

    def decide(
        self, model: Float[Array, "outputs columns"], X: Float[Array, "trials features"]
    ) -> Float[Array, "outputs trials"]:
        return matmul(model, _with_intercept(X).T)

    def bytes_per_fit(self, n_trials: int, n_features: int) -> int:
        n_classes = np.size(self.class_weights)
        n_problems = 1 if n_classes == 2 else n_classes
        return 4 * (n_problems * (10 * n_trials + 14 * n_features) + 2 * MAX_RANK**2)
