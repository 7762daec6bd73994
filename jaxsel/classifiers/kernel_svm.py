"""Support vector machines with a polynomial or a radial kernel."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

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
from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.kernel_features import kernel_features
from jaxsel.classifiers.kernels import MAX_DEGREE, Kernel
from jaxsel.classifiers.linalg import inner, matmul
from jaxsel.classifiers.pairs import count_pairs, pair_signs, vote
from jaxsel.classifiers.settings import ClassWeight, ClassWeights, positive, within
from jaxsel.classifiers.solvers import hinge, interior_point
from jaxsel.classifiers.subset import (
    Subset,
    column_means,
    column_variances,
    first_true,
)

_EPSILON = float(np.finfo(np.float32).eps)
# Beyond this product of C and the kernel's size, gradient steps are too many and too inexact.
_HARDEST_FOR_GRADIENTS = 1000


@dataclass(frozen=True)
class KernelSVM(Classifier):
    """The SVM of scikit-learn's `SVC` and libsvm (Chang and Lin 2011): the hinge loss, a free
    intercept, and votes of one class against one. The kernel is

        poly:  (gamma * u.v + coef0)^degree        rbf:  exp(-gamma * |u - v|^2)

    Args:
        kernel: `"poly"` or `"rbf"`.
        C: The price of a margin violation.
        gamma: A number. `"auto"` is 1 over the sum of the squared feature weights, which for a mask
            is the number kept. `"scale"` also divides by the training trials' variance, and is
            slower, since folds then share no kernel matrix.
        coef0: At least 0. Unlike in `SVC` it is 1 by default, so that lower powers count too.
        degree: From 0 to 15. With a fraction, a negative base keeps its sign; that kernel is
            indefinite, and a positive part of it is used.
        class_weight: `None`, `"balanced"` or a mapping from label to weight.
        tol: About the error allowed in the margins.
        max_iter: The limit on each solver's steps. Fits that reach it are counted and reported.

    Examples:
        >>> from jaxsel.classifiers import KernelSVM
        >>> import jaxsel
        >>> classifier = KernelSVM("poly")
        >>> selector = jaxsel.Selector(classifier=classifier, tune={"degree": (1, 5, "integer")})
        >>> classifier.tunable  # what `tune` may search
        ('C', 'gamma', 'coef0', 'degree')
    """

    kernel: str = "rbf"
    C: float = 1.0
    gamma: float | str = "auto"
    coef0: float = 1.0
    degree: float = 3
    _: KW_ONLY
    class_weight: ClassWeight = None
    tol: float = 1e-3
    max_iter: int = 20_000

    @property
    def tunable(self) -> tuple[str, ...]:
        return ("C", "gamma", "coef0", "degree") if self.kernel == "poly" else ("C", "gamma")

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        is_named = isinstance(self.gamma, str)
        return KernelSVMTrainer(
            C=positive("C", self.C),
            gamma=np.float32(1) if is_named else within("gamma", self.gamma, 0),
            coef0=within("coef0", self.coef0, 0),
            degree=within("degree", self.degree, 0, MAX_DEGREE),
            class_weights=ClassWeights.checked(self.class_weight, classes),
            tol=positive("tol", self.tol),
            max_iter=whole("max_iter", self.max_iter),
            is_gamma_relative=np.bool_(is_named),
            scales_gamma=is_named and one_of("gamma", self.gamma, "auto", "scale") == "scale",
            kernel=one_of("kernel", self.kernel, "poly", "rbf"),
        )


@traced
class SupportVectors(Model):
    """A fitted `KernelSVM`: the training trials, with their coefficients for each pair of
    classes."""

    subset: Subset
    kernel: Kernel
    trials: Float[Array, "kept trials"]
    coefficients: Float[Array, "pairs trials"]
    intercepts: Float[Array, " pairs"]

    def decide(self, X: Features) -> Decisions:
        similarities = self.kernel.between(self.trials, self.subset.of(X))
        return vote(matmul(self.coefficients, similarities) + self.intercepts[:, None])


@traced
class KernelSVMTrainer(Trainer):
    """Trains a `KernelSVM`."""

    C: Float[ArrayLike, ""]
    gamma: Float[ArrayLike, ""]
    coef0: Float[ArrayLike, ""]
    degree: Float[ArrayLike, ""]
    class_weights: ClassWeights
    tol: Float[ArrayLike, ""]
    max_iter: Int[ArrayLike, ""]
    is_gamma_relative: Bool[ArrayLike, ""]
    scales_gamma: bool = static()
    kernel: str = static()
    n_kept: int = static(default=0)
    n_pair: int = static(default=0)

    merges_candidates: ClassVar[bool] = False

    def sized(self, sizes: Sizes) -> Self:
        return self.replace(n_kept=sizes.kept, n_pair=sizes.pair)

    def fit(self, X: Features, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        subset = Subset.gather(weights, self.n_kept)
        if self.kernel == "rbf":
            subset = subset.centred(X, one_hot)
        trials = subset.of(X)
        kernel = Kernel(self.gamma_for(X, weights, rows), self.coef0, self.degree, self.kernel)
        gram = kernel.between(trials, trials)
        signs = pair_signs(one_hot)
        counts = jnp.abs(signs) * (rows * self.class_weights.of_trials(one_hot, rows))[None, :]

        def one_against_one(signs: Rows, counts: Rows) -> hinge.Solution:
            quick = self._by_gradients(gram, signs, counts, kernel.is_indefinite)
            return lax.cond(
                batch_max(~quick.converged),
                lambda: self._by_factorization(gram, signs, counts, quick),
                lambda: quick,
            )

        coefficients, intercepts, converged = jax.vmap(one_against_one)(signs, counts)
        model = SupportVectors(subset, kernel, trials, coefficients, intercepts)
        return Fit(model, jnp.all(converged))

    def memory(self, sizes: Sizes) -> Memory:
        per_pair = 7 * (sizes.pair + 32) ** 2 + 24 * sizes.trials
        gram = sizes.trials * (2 * sizes.trials + 2 * sizes.kept)
        deciding = sizes.validation * (2 * sizes.trials + 2 * sizes.kept)
        per_fit = count_pairs(sizes.classes) * per_pair + deciding
        return Memory(per_fit + gram) if self.scales_gamma else Memory(per_fit, gram)

    def gamma_for(self, X: Features, weights: Weights, rows: Rows) -> Float[Array, ""]:
        """Return the kernel's gamma, which by default follows from the weights."""
        spread = inner(weights, weights)
        if self.scales_gamma:
            means = weights * column_means(X, rows)
            offsets = jnp.where(weights != 0, means - jnp.mean(means, where=weights != 0), 0)
            spread = inner(weights * weights, column_variances(X, rows)) + inner(offsets, offsets)
        return jnp.divide(self.gamma, jnp.where(self.is_gamma_relative & (spread > 0), spread, 1))

    def _by_gradients(
        self,
        gram: Float[Array, "trials trials"],
        signs: Rows,
        counts: Rows,
        is_indefinite: Bool[Array, ""],
    ) -> hinge.Solution:
        """Solve by cheap steps on the shared matrix, for about as long as a factorization would
        take."""
        shares = counts / jnp.sum(counts)
        variance = inner(shares, jnp.diagonal(gram) - matmul(shares, gram))
        space = hinge.WeightSpace(
            n_coordinates=len(gram),
            variance=hinge.usable_variance(variance),
            combine=lambda values: values,
            precondition=lambda vector: vector,
            project=lambda vector: matmul(vector, gram),
            metric=lambda vector, projection: projection,
            doubt=_EPSILON * inner(shares, jnp.diagonal(gram)),
        )
        skip = is_indefinite | (self.C * variance > _HARDEST_FOR_GRADIENTS)
        budget = jnp.minimum(self.max_iter, 100 + 4 * self.n_pair**3 // len(gram) ** 2)
        solution = hinge.solve(space, signs, counts, self.C, self.tol, jnp.where(skip, 0, budget))
        return solution._replace(converged=solution.converged & ~skip)

    def _by_factorization(
        self, gram: Float[Array, "trials trials"], signs: Rows, counts: Rows, quick: hinge.Solution
    ) -> hinge.Solution:
        """Solve the problems that `quick` left open, on just the pair's training trials."""
        rows, is_real = first_true(counts > 0, self.n_pair)
        explicit = kernel_features(gram[rows][:, rows], is_real & ~quick.converged)
        costs = jnp.where(is_real, self.C * counts[rows], 0)
        w, intercept, converged = interior_point.solve(
            explicit.features,
            explicit.rank,
            signs[rows],
            costs,
            ~quick.converged,
            self.tol,
            self.max_iter,
        )
        coefficients = jnp.zeros_like(counts).at[rows].add(explicit.coefficients(w))
        exact = hinge.Solution(coefficients, intercept, converged)
        return jax.tree.map(lambda old, new: jnp.where(quick.converged, old, new), quick, exact)
