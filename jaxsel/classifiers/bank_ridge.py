"""Ridge classification of a bank's cells, at a candidate's channels and with its weights."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from operator import itemgetter
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.base.checks import InputError, one_of
from jaxsel.base.pytrees import static, traced
from jaxsel.classifiers.bank_vectors import BankInputs, Coefficients, Reference, Vectors, View
from jaxsel.classifiers.bank_weighting import BY_WINDOW, LAYOUTS, MIXED, SIDE_BY_SIDE, CellWeighting
from jaxsel.classifiers.base import (
    Classifier,
    Decisions,
    Fit,
    Memory,
    Model,
    OneHot,
    Rows,
    Sizes,
    Trainer,
    Weights,
)
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.linear_svm import Hyperplanes
from jaxsel.classifiers.montage import is_own_reference
from jaxsel.classifiers.settings import ClassWeight, ClassWeights, positive, within
from jaxsel.classifiers.solvers.least_squares import signs_of, working_values
from jaxsel.classifiers.solvers.leave_one_out import BestRidge, best_ridge
from jaxsel.classifiers.tangent_space import TrialSubjects
from jaxsel.data.bank import RHYTHMS, Cells
from jaxsel.data.subject import InputKind

# The strengths that are compared. A vector's mean squared length is 1.
ALPHAS = np.float32(10 ** np.arange(-1.5, 2.6, 0.5))
# All cells stand apart while the ridge has at most so many unknowns, and a model's windows up to
# twice as many. A larger ridge is slow, and scores no better.
MOST_UNKNOWNS = 768
_LEAST_SHRINKAGE = 0.01


@dataclass(frozen=True)
class BankRidge(Classifier):
    """A ridge on the cells of a recipe's `[bank]`, whose bands and windows a search weights.

    X is a subject's `bank`, and each channel is a feature. A cell's covariance is whitened by the
    training trials' mean, limited in size, shrunk, and mapped to the tangent space. Evoked
    potentials are whitened likewise. The rhythms' cells are summed into one covariance, or into one
    for each window, or they stand side by side.

    Args:
        alpha: The ridge's strength, for vectors whose mean squared length is 1. By default it is
            the one with the least leave-one-out error on the training trials.
        shrinkage: From 0.01 to 1: how far each whitened covariance moves towards the identity.
        layout: `"mixed"`, `"by-window"` or `"side-by-side"`. By default it is chosen like `alpha`,
            between the first and the finest that is quick to train.
        reference: `"average"` references the kept channels to their own average, and `None` takes
            them as they are. `"auto"` does the first if the recipe's reference uses the whole cap.
        class_weight: As in `Ridge`.

    Examples:
        >>> from jaxsel.classifiers import BankRidge
        >>> import jaxsel
        >>> classifier = BankRidge(layout="mixed")
        >>> selector = jaxsel.Selector(classifier=classifier, max_features=8)
        >>> classifier.takes, classifier.alpha, classifier.layout
        ('bank', None, 'mixed')
    """

    alpha: float | None = None
    shrinkage: float = 0.5
    _: KW_ONLY
    layout: str | None = None
    reference: str | None = "auto"
    class_weight: ClassWeight = None

    takes: ClassVar[InputKind] = "bank"

    def regressor(self) -> Self:
        return self.without_class_weight()

    def for_sample_weight(self) -> Self:
        raise InputError("bank-ridge whitens by all trials alike, so it takes no sample_weight")

    def on(self, cells: Cells, n_subjects: int = 1) -> "BoundBankRidge":
        """Return this classifier for a bank with these cells. With several subjects, each is
        aligned by its own mean."""
        given = {field.name: getattr(self, field.name) for field in fields(BankRidge)}
        return BoundBankRidge(**given, cells=cells, n_subjects=n_subjects)

    def trainer(self, classes: Sequence[Any]) -> Trainer:
        raise InputError("bank-ridge takes a subject's `bank` as X")


@dataclass(frozen=True, kw_only=True)
class BoundBankRidge(BankRidge):
    """A `BankRidge` that knows its bank's cells and the number of subjects."""

    cells: Cells
    n_subjects: int

    @property
    def references_itself(self) -> bool:
        if self.reference == "auto":
            return self.cells.has_cap_reference
        return is_own_reference(self.reference)

    def trainer(self, classes: Sequence[Any]) -> "BankTrainer":
        shrinkage = within("shrinkage", self.shrinkage, _LEAST_SHRINKAGE, 1)
        ones = np.ones(len(self.cells.factors), np.float32)
        equal = CellWeighting(ones, shrinkage, np.float32(0), self.cells, self.references_itself)
        return BankTrainer(
            weighting=equal,
            alpha=None if self.alpha is None else positive("alpha", self.alpha),
            class_weights=ClassWeights.checked(self.class_weight, classes),
            layout=self.layout and one_of("layout", self.layout, *LAYOUTS),
            n_subjects=self.n_subjects,
        )


@traced
class BankPlanes(Model):
    """A fitted `BankRidge`: a `View` makes each trial's vector, and hyperplanes classify it."""

    view: View
    reference: Reference
    planes: Hyperplanes
    alpha: Float[ArrayLike, ""]
    layout: Float[ArrayLike, ""]  # its place in `LAYOUTS`

    def decide(self, X: Coefficients) -> Decisions:
        return self.planes.decide(self.view.vectors(X, self.reference).T)


def planes_on(
    view: View, inputs: BankInputs, slopes: Float[Array, "outputs inputs"], intercepts: Array
) -> Hyperplanes:
    """Turn slopes on one subject's centred and scaled inputs into planes over its raw vectors."""
    slopes = slopes * view.input_scales(inputs.energies)[None, :]
    return Hyperplanes(slopes, intercepts - matmul(slopes, inputs.centres[:, 0]))


@traced
class BankTrainer(Trainer):
    """Trains a `BankRidge`, and chooses the layout and the strength if those were left open.

    All folds of a candidate share the means by which it is whitened, which use no labels.
    """

    weighting: CellWeighting
    alpha: Float[ArrayLike, ""] | None
    class_weights: ClassWeights
    layout: str | None = static()
    n_subjects: int = static()
    subjects: Int[ArrayLike, " trials"] | None = None

    merges_candidates: ClassVar[bool] = False
    too_large: ClassVar[tuple[str, str]] = "this bank", "fewer channels or bands in the recipe"

    def sized(self, sizes: Sizes) -> Self:
        return self.with_room(sizes.closely_kept, sizes.trials)

    def with_room(self, n_kept: int, n_trials: int) -> Self:
        """Return the trainer for so many channels and trials, with the layouts that are quick
        enough there."""
        weighting = self.weighting.replace(n_kept=n_kept)
        (finest,) = weighting.finest(n_trials, MOST_UNKNOWNS, SIDE_BY_SIDE).layouts
        if finest == MIXED:
            (finest,) = weighting.finest(n_trials, 2 * MOST_UNKNOWNS, BY_WINDOW).layouts
        is_open = self.layout is None and finest != MIXED and weighting.cells.has(RHYTHMS)
        layouts = (MIXED, finest) if is_open else (self.layout or finest,)
        return self.replace(weighting=weighting.replace(layouts=layouts))

    def tuned(self, settings: Mapping[str, Float[Array, ""]]) -> Self:
        return self.replace(weighting=self.weighting.tuned(settings))

    def share(self, X: Coefficients, present: Rows) -> Any:
        """Return nothing: the candidates have no work in common, and X is too large to copy."""
        return None

    def fit(self, shared: Coefficients, one_hot: OneHot, weights: Weights, rows: Rows) -> Fit:
        return self.validate_rows(None, one_hot, weights, rows, shared, jnp.zeros(1, int))[1]

    def validate_rows(
        self,
        shared: Any,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        X: Coefficients,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, Fit]:
        inputs = self.inputs(self.weighting.view(weights), X, jnp.sum(one_hot, axis=1))
        layouts = self.weighting.layouts
        fits = [self._fit_in(layout, inputs, one_hot, weights, rows) for layout in layouts]
        best = jnp.argmin(jnp.array([ridge.error for ridge, _, _ in fits]))
        ridge, view, layout = jax.tree.map(lambda *leaves: jnp.stack(leaves)[best], *fits)
        scaled = ridge.slopes * view.input_scales(inputs.energies)[None, :]
        decisions = matmul(scaled, inputs.vectors[:, tested]) + ridge.intercepts[:, None]
        model = BankPlanes(
            view,
            jax.tree.map(itemgetter((..., slice(1))), inputs.reference),
            planes_on(view, inputs, ridge.slopes, ridge.intercepts),
            ridge.alpha,
            layout,
        )
        return decisions, Fit(model, jnp.all(jnp.isfinite(ridge.slopes)))

    def inputs(self, view: View, X: Coefficients, present: Rows) -> BankInputs:
        """Return the trials' aligned vectors. Those of the rows that only pad are 0."""
        subjects = None if self.subjects is None else jnp.asarray(self.subjects)
        inputs = view.inputs(X, TrialSubjects(subjects, self.n_subjects, present))
        return inputs._replace(vectors=jnp.where(present[None, :] > 0, inputs.vectors, 0))

    def vectors_in(self, layout: str, inputs: BankInputs, weights: Weights) -> tuple[View, Vectors]:
        """Return the view in one of its layouts, and the weighted inputs that count there."""
        view = self.weighting.replace(layout=jnp.float32(LAYOUTS.index(layout))).view(weights)
        used = self._inputs_in(layout, view)
        scales = view.block_scales(inputs.energies)[view.block_of_input[used]]
        return view, inputs.vectors[used] * scales[:, None]

    def counts(self, one_hot: OneHot, rows: Rows) -> Rows:
        """Return how much each trial counts, with its class's weight."""
        return rows * self.class_weights.of_trials(one_hot, rows)

    def memory(self, sizes: Sizes) -> Memory:
        weighting = self.weighting
        n = sizes.trials
        stacks = (weighting.n_covariances + 1) * weighting.n_kept**2 * n
        return Memory(
            per_fit=working_values(weighting.n_inputs, n),
            per_candidate=8 * stacks + 4 * weighting.n_inputs * n + 2**18,
        )

    def _fit_in(
        self, layout: str, inputs: BankInputs, one_hot: OneHot, weights: Weights, rows: Rows
    ) -> tuple[BestRidge, View, Float[Array, ""]]:
        """Train in one layout. Return the ridge, the view, and the layout's place in `LAYOUTS`."""
        view, vectors = self.vectors_in(layout, inputs, weights)
        alphas = jnp.asarray(ALPHAS) if self.alpha is None else jnp.reshape(self.alpha, 1)
        ridge = best_ridge(vectors, signs_of(one_hot), self.counts(one_hot, rows), alphas)
        slopes = jnp.zeros((len(ridge.slopes), len(inputs.vectors)), jnp.float32)
        slopes = slopes.at[:, self._inputs_in(layout, view)].set(ridge.slopes)
        return ridge._replace(slopes=slopes), view, jnp.float32(LAYOUTS.index(layout))

    def _inputs_in(self, layout: str, view: View) -> Int[np.ndarray, " used"]:
        return self.weighting.blocks_in(layout)[view.block_of_input].nonzero()[0]
