"""How `bank-ridge` scores a search's candidates: in one layout, and at one strength."""

from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsel.base.pytrees import traced
from jaxsel.classifiers.bank_ridge import MOST_UNKNOWNS, BankTrainer
from jaxsel.classifiers.bank_vectors import BankInputs, Coefficients, Vectors, View
from jaxsel.classifiers.bank_weighting import BY_WINDOW, SIDE_BY_SIDE
from jaxsel.classifiers.base import Decisions, Fit, Memory, OneHot, Rows, Sizes, Weights
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.solvers import conjugate_gradients
from jaxsel.classifiers.solvers.least_squares import (
    Centres,
    Products,
    fit_from_whole,
    fit_ridge,
    kernel_decisions,
    signs_of,
    solve_ridge,
)

# The conjugate gradients of `CellSearch` stop at this residual, as a rule after so many steps.
_TOLERANCE = 1e-5
_USUAL_STEPS = 30
_MOST_STEPS = 1000
Count = TypeVar("Count", float, Array)


def usual_alpha(n_trials: Count) -> Count:
    """Return the ridge's strength for a search, where choosing one would take too long."""
    return 1 + n_trials / 100


def for_search(trainer: BankTrainer, sizes: Sizes, fixed: np.ndarray | None) -> "MontageSearch":
    """Return the trainer for candidates of these sizes. `fixed` are channels that all of them have,
    if they differ only in their weights."""
    weighting = trainer.sized(sizes).weighting
    weighting = weighting.replace(layouts=weighting.layouts[-1:])
    is_small = min(weighting.n_inputs, sizes.trials) <= MOST_UNKNOWNS
    if fixed is not None and weighting.layouts == (SIDE_BY_SIDE,) and is_small:
        return CellSearch(**vars(trainer.replace(weighting=weighting)), fixed=fixed)
    return MontageSearch(**vars(trainer)).sized(sizes)


@traced
class MontageSearch(BankTrainer):
    """Scores candidates whose channels differ.

    It mixes the bands of each window, so that a candidate takes few logarithms.
    """

    def with_room(self, n_kept: int, n_trials: int) -> Self:
        weighting = self.weighting.replace(n_kept=n_kept)
        if self.layout:
            return self.replace(weighting=weighting.replace(layouts=(self.layout,)))
        return self.replace(weighting=weighting.finest(n_trials, MOST_UNKNOWNS, BY_WINDOW))

    def validate_rows(
        self,
        shared: Any,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        X: Coefficients,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, Fit]:
        view = self.weighting.view(weights)
        present = jnp.sum(one_hot, axis=1)
        vectors = _weighted(view, self.inputs(view, X, present))
        signs = signs_of(one_hot)
        counts = self.counts(one_hot, rows)
        alpha = self.alpha_for(one_hot)
        if len(vectors) > len(X):
            kernel = matmul(vectors.T, vectors)
            decisions = kernel_decisions(kernel, signs, counts, alpha, solve_ridge)
        else:
            whole = self.counts(one_hot, present)
            slopes, intercepts = fit_from_whole(vectors, signs, counts, whole, alpha, solve_ridge)
            decisions = matmul(slopes, vectors) + intercepts[:, None]
        return decisions[:, tested], Fit(None, jnp.bool_(True))

    def slopes(
        self, view: View, inputs: BankInputs, one_hot: OneHot, rows: Rows
    ) -> Float[Array, "outputs inputs"]:
        """Return the slopes of a ridge that is trained on the weighted vectors."""
        counts = self.counts(one_hot, rows)
        alpha = self.alpha_for(one_hot)
        return fit_ridge(_weighted(view, inputs), signs_of(one_hot), counts, alpha, solve_ridge)[0]

    def work(self, n_trials: int, n_folds: int) -> float:
        """Estimate the multiplications that one candidate takes."""
        weighting = self.weighting
        n_unknowns = min(weighting.n_inputs, n_trials)
        n_kept = weighting.n_kept
        per_covariance = n_kept**2 * (weighting.cells.n_coefficients + 30 * n_kept)
        per_fold = n_unknowns * (n_trials * weighting.n_inputs + n_unknowns**2)
        return n_trials * weighting.n_covariances * per_covariance + n_folds * per_fold / 4

    def alpha_for(self, one_hot: OneHot) -> Float[ArrayLike, ""]:
        """Return the given strength, or the usual one for these trials."""
        return usual_alpha(jnp.sum(one_hot)) if self.alpha is None else self.alpha


def _weighted(view: View, inputs: BankInputs) -> Vectors:
    return inputs.vectors * view.input_scales(inputs.energies)[:, None]


class _FixedVectors(NamedTuple):
    """The unweighted vectors, or each block's kernel where the trials are fewer than the inputs."""

    vectors: Float[Array, "inputs trials"] | None
    kernels: Float[Array, "blocks trials*trials"] | None
    energies: Float[Array, " blocks"]


class _CellFold(NamedTuple):
    """What a fold's candidates share where the ridge is solved among the inputs."""

    vectors: Float[Array, "inputs trials"]
    energies: Float[Array, " blocks"]
    centres: Centres
    products: Products


@traced
class CellSearch(MontageSearch):
    """Scores candidates that differ only in the weights of their bands and windows.

    With the channels fixed, the vectors are computed once, and a candidate only scales them.
    """

    fixed: Float[ArrayLike, " channels"] | None = None

    merges_candidates: ClassVar[bool] = True

    def with_room(self, n_kept: int, n_trials: int) -> Self:
        return self

    def share(self, X: Coefficients, present: Rows) -> _FixedVectors:
        view = self.weighting.view(jnp.asarray(self.fixed))
        vectors, _, _, energies = self.inputs(view, X, present)
        if len(vectors) <= len(X):
            return _FixedVectors(vectors, None, energies)
        of_covariances, of_steps = jnp.split(vectors, [view.n_covariance_inputs])
        by_block = []
        if view.n_covariances:
            by_block.append(of_covariances.reshape(view.n_covariances, -1, len(X)))
        if view.n_steps:
            by_block.append(of_steps.reshape(view.n_steps, -1, len(X)))
        kernels = jnp.concatenate([matmul(blocks.mT, blocks) for blocks in by_block])
        return _FixedVectors(None, kernels.reshape(len(kernels), -1), energies)

    def prepare_fold(
        self,
        shared: _FixedVectors,
        one_hot: OneHot,
        rows: Rows,
        validation: Rows,
        tested: Int[Array, " tested"],
    ) -> _CellFold | None:
        if shared.vectors is None:
            return None
        given = shared.vectors, signs_of(one_hot), self.counts(one_hot, rows)
        centres = Centres.of(*given)
        return _CellFold(shared.vectors, shared.energies, centres, Products.of(*given, centres))

    def validate_rows(
        self,
        shared: Any,
        one_hot: OneHot,
        weights: Weights,
        rows: Rows,
        X: Coefficients,
        tested: Int[Array, " tested"],
    ) -> tuple[Decisions, Fit]:
        view = self.weighting.view(weights)
        alpha = self.alpha_for(one_hot)
        scales = view.block_scales(shared.energies)
        if not isinstance(shared, _CellFold):
            kernel = matmul(scales**2, shared.kernels).reshape(len(X), len(X))
            counts = self.counts(one_hot, rows)
            decisions = kernel_decisions(kernel, signs_of(one_hot), counts, alpha, solve_ridge)
            return decisions[:, tested], Fit(None, jnp.bool_(True))
        scales = scales[view.block_of_input]
        gram, cross, _ = shared.products

        # By iteration, the candidates share one product with the fold's matrix.
        def solve(side: Float[Array, " inputs"]) -> tuple[Float[Array, " inputs"], Array]:
            return conjugate_gradients.solve(
                lambda slopes: scales * matmul(scales * slopes, gram) + alpha * slopes,
                jnp.ones_like(side),
                scales * side,
                _TOLERANCE,
                _MOST_STEPS,
            )

        slopes, converged = jax.vmap(solve)(cross)
        slopes *= scales[None, :]
        decisions = matmul(slopes, shared.vectors[:, tested])
        decisions += shared.centres.intercepts(slopes)[:, None]
        return decisions, Fit(None, jnp.all(converged))

    def work(self, n_trials: int, n_folds: int) -> float:
        n_inputs = self.weighting.n_inputs
        return n_folds * (_USUAL_STEPS * n_inputs**2 if n_inputs <= n_trials else n_trials**3 / 2)

    def memory(self, sizes: Sizes) -> Memory:
        n_inputs = self.weighting.n_inputs
        n = sizes.trials
        per_fit = 8 * sizes.classes * n_inputs + n if n_inputs <= n else 6 * n**2
        return Memory(per_fit, per_fold=super().memory(sizes).per_candidate // 4)
