"""The linear support vector machine."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxsel.base.checks import one_of
from jaxsel.base.pytrees import static, traced, whole
from jaxsel.classifiers.base import (
    Classifier,
    Decisions,
    Features,
    Fit,
    Memory,
    Model,
    OneHot,
    Rows,
    Sizes,
    Trainer,
    Weights,
)
from jaxsel.classifiers.linalg import inner, invert_positive_definite, matmul
from jaxsel.classifiers.pairs import count_pairs, pair_signs, vote
from jaxsel.classifiers.settings import ClassWeight, ClassWeights, positive
from jaxsel.classifiers.solvers import few_trials, hinge, squared_hinge
from jaxsel.classifiers.solvers.preconditioner import (
    MAX_RANK,
    GramSketch,
    preconditioner,
    sketch_gram,
)
from jaxsel.classifiers.subset import Subset, column_means

# Each loss's default `tol` and `max_iter`.
_DEFAULTS = {"squared_hinge": (5e-3, 2000), "hinge": (1e-3, 20_000)}
# Gathered columns give up the large shared products, which pays only for a small share of them.
_MOST_GATHERED = 64
_FEATURES_PER_GATHERED = 16
# Keeps the inverse of duplicate columns positive definite in float32.
_JITTER = 1e-3
# Up to these, the trials' Gram matrix is the quicker way, and float32 carries it.
_FEW_TRIALS = 80
_MOST_C_TIMES_POWER = 0.11
_FINEST_TOL = 1e-3


@dataclass(frozen=True)
class LinearSVM(Classifier):
    """A linear SVM. The squared hinge is the problem of scikit-learn's `LinearSVC`:

        minimize  (|w|^2 + b^2) / 2 + C * sum_i c_i * max(0, 1 - y_i * (x_i . w + b))^2

    Three or more classes are trained one against the rest. As in liblinear (Fan et al. 2008), a
    class's weight c then applies only in that class's own problem.

    The hinge is the problem of `SVC(kernel="linear")` and libsvm (Chang and Lin 2011). Its
    intercept is free, and the classes vote one against one:

        minimize  |w|^2 / 2 + C * sum_i c_i * max(0, 1 - y_i * (x_i . w + b))

    Args:
        C: The price of a margin violation. Smaller values regularize more and train faster. It is
            1 by default, except that a `Selector`'s preset may choose it.
        loss: `"squared_hinge"` or `"hinge"`.
        class_weight: `None`, `"balanced"` (from each fold's training trials) or a mapping from
            label to weight.
        tol: Training ends when the model is provably within this share of its length from the
            optimum: 0.005, or 0.001 with the hinge, whose margins may also be off by that much.
        max_iter: The limit on solver steps: 2,000, or 20,000 with the hinge. Fits that reach it are
            counted and reported.

    Examples:
        >>> from jaxsel.classifiers import LinearSVM
        >>> import jaxsel
        >>> classifier = LinearSVM(C=0.01, class_weight="balanced")
        >>> selector = jaxsel.Selector(classifier=classifier, max_features=10)
        >>> classifier
        LinearSVM(C=0.01, loss='squared_hinge', class_weight='balanced', tol=None, max_iter=None)
    """

    C: float | None = None
    loss: str = "squared_hinge"
    _: KW_ONLY
    class_weight: ClassWeight = None
    tol: float | None = None
    max_iter: int | None = None

    @property
    def tunable(self) -> tuple[str, ...]:
        return ("C",)

    def balanced(self) -> "LinearSVM":
        if self.class_weight is not None:
            return self
        return BalancedLinearSVM(**vars(replace(self, class_weight="balanced")))

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        loss = one_of("loss", self.loss, *_DEFAULTS)
        tol, max_iter = _DEFAULTS[loss]
        return (_Hinge if loss == "hinge" else SquaredHingeTrainer)(
            C=positive("C", 1 if self.C is None else self.C),
            class_weights=ClassWeights.checked(self.class_weight, classes),
            tol=positive("tol", tol if self.tol is None else self.tol),
            max_iter=whole("max_iter", max_iter if self.max_iter is None else self.max_iter),
        )


@dataclass(frozen=True)
class BalancedLinearSVM(LinearSVM):
    """A `LinearSVM` in which each trial has its class's weight in every problem, as with
    `LinearSVC`'s `sample_weight`.

    That differs from `LinearSVM` only for the squared hinge with three or more classes, where
    liblinear's rule leaves the rest unweighted, and so still favours the largest class.
    """

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        trainer = super().trainer(classes)
        return trainer.replace(weighs_rest=True) if len(classes) > 2 else trainer


@traced
class Hyperplanes(Model):
    """A fitted linear model, with a plane for each class, or a single one for two classes."""

    slopes: Float[Array, "planes features"]
    intercepts: Float[Array, " planes"]

    def decide(self, X: Features) -> Decisions:
        return matmul(self.slopes, X.T) + self.intercepts[:, None]


@traced
class VotingHyperplanes(Hyperplanes):
    """A fitted linear model with a plane for each pair of classes. The planes vote."""

    def decide(self, X: Features) -> Decisions:
        return vote(super().decide(X))


def _extended(values: Float[Array, "... features"], by: float) -> Float[Array, "... columns"]:
    """Append `by`, then zeros up to a multiple of 8 columns, where products run a fifth faster."""
    extra = np.zeros(8 - values.shape[-1] % 8, dtype=np.float32)
    extra[0] = by
    return jnp.concatenate([values, jnp.broadcast_to(extra, values.shape[:-1] + extra.shape)], -1)


class _SketchedTable(NamedTuple):
    """The table as all candidates share it, with a sketch of X'X for their preconditioners."""

    X: Float[Array, "trials columns"]
    X_t: Float[Array, "columns trials"]
    sketch: GramSketch
    centre: Float[ArrayLike, " features"] = 0


@traced
class _LinearSVMTrainer(Trainer):
    """The settings that the trainers of both losses share."""

    C: Float[ArrayLike, ""]
    class_weights: ClassWeights
    tol: Float[ArrayLike, ""]
    max_iter: Int[ArrayLike, ""]
    _: KW_ONLY
    weighs_rest: bool = static(default=False)


@traced
class SquaredHingeTrainer(_LinearSVMTrainer):
    """Trains with the squared hinge, on the whole table."""

    is_light: ClassVar[bool] = True

    def sized(self, sizes: Sizes) -> Any:
        settings = {field.name: getattr(self, field.name) for field in fields(_LinearSVMTrainer)}
        if sizes.kept <= min(_MOST_GATHERED, sizes.features / _FEATURES_PER_GATHERED):
            return _FewColumns(**settings, count=sizes.kept)
        strength = self.C * np.max(self.class_weights.given) * sizes.power
        is_wide = sizes.trials <= min(_FEW_TRIALS, sizes.features)
        is_safe = strength <= _MOST_C_TIMES_POWER and np.asarray(self.tol) >= _FINEST_TOL
        return _FewTrials(**settings) if is_wide and is_safe else self

    @property
    def curvature(self) -> Float[ArrayLike, ""]:
        """The loss's curvature, as the preconditioner assumes it.

        The true one is 2C on the rows inside the margin, taken to be half of them. It ignores a
        fold's rows on purpose: all folds of a candidate then share one preconditioner.
        """
        return self.C * self.class_weights.mean

    def share(self, X: Features, present: Rows) -> PyTree:
        X = _extended(X, by=1)
        return _SketchedTable(X, X.T, sketch_gram(X))

    def fit(self, shared: PyTree, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        extended = _extended(weights, by=1)
        X, X_t, sketch, _ = shared
        precondition = preconditioner(sketch, extended, self.curvature)
        candidate = squared_hinge.Candidate(X, X_t, extended, sketch.column_norms, precondition)
        w, converged = self._solve(candidate, one_hot, rows)
        return Fit(Hyperplanes(w[:, : len(weights)], w[:, len(weights)]), converged)

    def _solve(
        self, candidate: squared_hinge.Candidate, one_hot: OneHot, rows: Rows
    ) -> tuple[Float[Array, "planes columns"], Bool[Array, ""]]:
        solve = partial(squared_hinge.solve, candidate)
        w, converged = self._against_rest(solve, one_hot, rows)
        return w * candidate.weights[None, :], jnp.all(converged)

    def problems(
        self, one_hot: OneHot, rows: Rows
    ) -> tuple[Float[Array, "planes trials"], Float[Array, "planes trials"]]:
        """Return each plane's targets of +1 and -1, and the penalty on each trial's loss."""
        n_classes = one_hot.shape[1]
        members = one_hot.T[1:] if n_classes == 2 else one_hot.T
        own_weight = self.class_weights.of_trials(one_hot, rows)[None, :]
        weighs_rest = n_classes == 2 or self.weighs_rest
        weight = own_weight if weighs_rest else jnp.where(members > 0, own_weight, 1)
        return 2 * members - 1, jnp.broadcast_to(self.C * weight * rows[None, :], members.shape)

    def _against_rest(self, solve: Callable[..., PyTree], one_hot: OneHot, rows: Rows) -> PyTree:
        def of_plane(signs: Rows, penalties: Rows) -> PyTree:
            return solve(signs, penalties, self.tol, self.max_iter)

        return jax.vmap(of_plane)(*self.problems(one_hot, rows))

    def memory(self, sizes: Sizes) -> Memory:
        n_problems = 1 if sizes.classes == 2 else sizes.classes
        return Memory(n_problems * (10 * sizes.trials + 14 * sizes.features) + 2 * MAX_RANK**2)


@traced
class _FewColumns(SquaredHingeTrainer):
    """Trains with the squared hinge on only the kept columns, whose Gram matrix is cheap to
    invert."""

    count: int = static()

    def share(self, X: Features, present: Rows) -> Features:
        return X

    def fit(self, shared: Features, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        return self.validate(shared, one_hot, weights, rows, shared[:1])[1]

    def validate(
        self, shared: Features, one_hot: OneHot, weights: Weights, rows: Rows, tested: Features
    ) -> tuple[Decisions, Fit]:
        subset = Subset.gather(weights, self.count)
        X = _extended(subset.of(shared).T, by=1)
        gram = matmul(X.T, X)
        energies = jnp.diagonal(gram)
        diagonal = 1 + _JITTER * self.curvature * energies
        inverse = invert_positive_definite(self.curvature * gram + jnp.diag(diagonal))
        candidate = squared_hinge.Candidate(
            X,
            X.T,
            jnp.ones_like(energies),
            jnp.sqrt(energies),
            lambda slope: matmul(slope, inverse),
        )
        w, converged = self._solve(candidate, one_hot, rows)
        own = w[:, : self.count]
        intercepts = w[:, self.count]
        slopes = subset.on_all_features(own, len(weights))
        decisions = matmul(own, subset.of(tested)) + intercepts[:, None]
        return decisions, Fit(Hyperplanes(slopes, intercepts), converged)

    def memory(self, sizes: Sizes) -> Memory:
        columns = self.count + 8
        per_fit = super().memory(sizes._replace(features=columns)).per_fit
        per_fit += sizes.classes * sizes.features + columns * sizes.validation
        return Memory(per_fit, 3 * columns * (sizes.trials + columns))


@traced
class _FewTrials(SquaredHingeTrainer):
    """Trains with the squared hinge on the trials' Gram matrix, which a candidate's folds share."""

    def sized(self, sizes: Sizes) -> Any:
        return self

    def share(self, X: Features, present: Rows) -> Features:
        return X

    def fit(self, shared: Features, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        return self.validate_rows(shared, one_hot, weights, rows, shared, jnp.arange(1))[1]

    def validate_rows(
        self,
        shared: Features,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        X: Features,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, Fit]:
        weighted = shared * (weights * weights)[None, :]
        solve = partial(few_trials.solve, matmul(weighted, shared.T) + 1)
        factors, decisions, converged = self._against_rest(solve, one_hot, rows)
        planes = Hyperplanes(matmul(factors, weighted), jnp.sum(factors, axis=1))
        return decisions[:, tested], Fit(planes, jnp.all(converged))

    def memory(self, sizes: Sizes) -> Memory:
        n_problems = 1 if sizes.classes == 2 else sizes.classes
        per_candidate = sizes.trials * (sizes.trials + sizes.features)
        return Memory(n_problems * 16 * sizes.trials, per_candidate)


@traced
class _Hinge(_LinearSVMTrainer):
    """Trains with the hinge loss, one class against one."""

    def share(self, X: Features, present: Rows) -> _SketchedTable:
        centre = column_means(X, present)
        X = (X - centre[None, :]) * present[:, None]
        return _SketchedTable(X, X.T, sketch_gram(X), centre)

    def fit(self, shared: _SketchedTable, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        X, X_t = shared.X, shared.X_t
        lengths = weights * shared.sketch.column_norms
        variance = hinge.usable_variance(inner(lengths, lengths) / len(X))
        trial_weights = rows * self.class_weights.of_trials(one_hot, rows)
        # Few trials of a pair lie where its loss is curved.
        curvature = hinge.first_stiffness(self.C, variance) / one_hot.shape[1]
        space = hinge.WeightSpace(
            n_coordinates=len(weights),
            variance=variance,
            combine=lambda values: weights * matmul(values, X),
            precondition=preconditioner(shared.sketch, weights, curvature),
            project=lambda vector: matmul(weights * vector, X_t),
            metric=lambda vector, projection: vector,
        )

        def one_against_one(signs: Rows) -> hinge.Solution:
            counts = trial_weights * jnp.abs(signs)
            return hinge.solve(space, signs, counts, self.C, self.tol, self.max_iter)

        w, intercepts, converged = jax.vmap(one_against_one)(pair_signs(one_hot))
        w *= weights[None, :]
        return Fit(VotingHyperplanes(w, intercepts - matmul(w, shared.centre)), jnp.all(converged))

    def memory(self, sizes: Sizes) -> Memory:
        per_pair = 18 * sizes.trials + 12 * sizes.features
        return Memory(count_pairs(sizes.classes) * per_pair, per_candidate=3 * MAX_RANK**2)
