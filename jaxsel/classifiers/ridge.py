"""The ridge classifier, also known as the least-squares SVM."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers.base import (
    Classifier,
    Decisions,
    Features,
    Fit,
    Memory,
    OneHot,
    Rows,
    Sizes,
    Trainer,
    Weights,
)
from jaxsel.classifiers.linear_svm import Hyperplanes
from jaxsel.classifiers.settings import ClassWeight, ClassWeights, positive
from jaxsel.classifiers.solvers.least_squares import (
    Centres,
    Products,
    fit_ridge,
    signs_of,
    working_values,
)
from jaxsel.classifiers.subset import Subset

# The most entries that the products of all folds may have. A wider table is gathered by column.
_MOST_PRODUCTS = 2**23


@dataclass(frozen=True)
class Ridge(Classifier):
    """scikit-learn's `RidgeClassifier`. For each class against the rest, with y = +1 or -1,

        minimize  alpha * |w|^2 + sum_i c_i * (y_i - x_i . w - b)^2.

    Each fold's products X'X and X'y are computed once. A candidate only picks its rows and columns
    of them and solves a small system, so its cost does not grow with the number of trials.

    Args:
        alpha: Larger values regularize more. It is 1 by default, except that a `Selector`'s preset
            or a cohort may choose it.
        class_weight: As in `LinearSVM`.

    Examples:
        >>> from jaxsel.classifiers import Ridge
        >>> import jaxsel
        >>> classifier = Ridge(alpha=100)
        >>> selector = jaxsel.Selector(classifier=classifier, max_features=19)
        >>> classifier
        Ridge(alpha=100, class_weight=None)
    """

    alpha: float | None = None
    _: KW_ONLY
    class_weight: ClassWeight = None

    @property
    def tunable(self) -> tuple[str, ...]:
        return ("alpha",)

    def regressor(self) -> Self:
        return self.without_class_weight()

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        return _RidgeTrainer(
            alpha=positive("alpha", 1 if self.alpha is None else self.alpha),
            class_weights=ClassWeights.checked(self.class_weight, classes),
        )


class _RidgeFold(NamedTuple):
    """The products of one fold's trials, which all candidates share."""

    centres: Centres
    train: Products
    validation: Products  # as means over its trials
    tested: Float[Array, "features tested"]  # those trials, gathered once for all candidates


@traced
class _RidgeTrainer(Trainer):
    alpha: Float[ArrayLike, ""]
    class_weights: ClassWeights
    n_kept: int = static(default=0)
    uses_products: bool = static(default=False)
    scores_populations: bool = static(default=True)

    is_light: ClassVar[bool] = True

    def sized(self, sizes: Sizes) -> Self:
        n_entries = sizes.features**2 * sizes.trials // sizes.validation
        uses_products = n_entries <= _MOST_PRODUCTS and sizes.closely_kept <= sizes.trials
        return self.replace(
            n_kept=sizes.closely_kept, uses_products=uses_products and self.scores_populations
        )

    def prepare_fold(
        self,
        shared: Features,
        one_hot: OneHot,
        rows: Rows,
        validation: Rows,
        tested: Int[Array, " tested"],
    ) -> _RidgeFold | None:
        if not self.uses_products:
            return None
        signs = signs_of(one_hot)
        rows = rows * self.class_weights.of_trials(one_hot, rows)
        centres = Centres.of(shared.T, signs, rows)
        shares = validation / (jnp.sum(validation) * len(signs))
        train, means = (Products.of(shared.T, signs, each, centres) for each in (rows, shares))
        return _RidgeFold(centres, train, means, shared[tested].T)

    def fit(
        self, shared: Features | _RidgeFold, one_hot: OneHot, weights: Weights, rows: Rows
    ) -> Fit:
        if isinstance(shared, _RidgeFold):
            return self._from_products(shared, weights)[1]
        subset = Subset.gather(weights, self.n_kept)
        rows *= self.class_weights.of_trials(one_hot, rows)
        own, intercepts = fit_ridge(subset.of(shared), signs_of(one_hot), rows, self.alpha)
        planes = Hyperplanes(subset.on_all_features(own, len(weights)), intercepts)
        return Fit(planes, jnp.all(jnp.isfinite(own)))

    def validate_rows(
        self,
        shared: Features | _RidgeFold,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        X: Features,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, Fit]:
        own = shared.tested.T if isinstance(shared, _RidgeFold) else X[tested]
        return self.validate(shared, one_hot, weights, rows, own)

    def squared_error(self, fold: _RidgeFold | None, weights: Weights) -> tuple[Array, Fit] | None:
        return None if fold is None else self._from_products(fold, weights)

    def _from_products(self, fold: _RidgeFold, weights: Weights) -> tuple[Float[Array, ""], Fit]:
        subset = Subset.gather(weights, self.n_kept)
        own = fold.train.only(subset.columns, subset.weights).slopes(self.alpha)
        error = fold.validation.only(subset.columns, subset.weights).squared_error(own)
        slopes = subset.on_all_features(own, len(weights))
        planes = Hyperplanes(slopes, fold.centres.intercepts(slopes))
        return error, Fit(planes, jnp.all(jnp.isfinite(own)))

    def memory(self, sizes: Sizes) -> Memory:
        per_fit = sizes.classes * (2 * sizes.features + sizes.validation)
        if not self.uses_products:
            return Memory(per_fit + working_values(self.n_kept, sizes.trials))
        return Memory(
            per_fit + working_values(self.n_kept, self.n_kept),
            per_fold=sizes.features * (2 * (sizes.features + sizes.trials) + sizes.validation),
        )
