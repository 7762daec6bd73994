"""Choose a bank's layout and its ridge's strength for a cohort, on subjects that are left out.

Leaving out single trials would choose too weak a ridge, since a subject's trials are alike.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxsel.classifiers.bank_ridge import BankTrainer
from jaxsel.classifiers.bank_search import usual_alpha
from jaxsel.classifiers.bank_weighting import LAYOUT, LAYOUTS
from jaxsel.classifiers.base import Rows, Weights
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.solvers.least_squares import (
    Centres,
    Products,
    kernel_decisions,
    signs_of,
    solve_ridge,
)
from jaxsel.search.kernel import Dataset

# The strengths that are compared, as multiples of the usual one.
_FACTORS = np.array([1 / 3, 1, 3], np.float32)


def choose_layout(
    trainer: BankTrainer, run: tuple[Dataset, Weights, dict[str, Array]]
) -> dict[str, Array]:
    """Return the `alpha` and the layout whose decisions follow the left-out classes best."""
    data, weights, tuned = run
    trainer = trainer.tuned(tuned).replace(subjects=data.owners)
    X, one_hot, trained = map(jnp.asarray, (data.X, data.one_hot, data.folds.train))
    present, signs = jnp.sum(one_hot, axis=1), signs_of(one_hot)
    inputs = trainer.inputs(trainer.weighting.view(weights), X, present)
    alphas = usual_alpha(present.sum()) * _FACTORS if trainer.alpha is None else trainer.alpha
    alphas, layouts = jnp.atleast_1d(alphas), trainer.weighting.layouts
    counts = jnp.stack([trainer.counts(one_hot, rows) for rows in trained])
    tested = trainer.counts(one_hot, present)[None, :] * (trained == 0)
    fits = [
        _explained(trainer.vectors_in(layout, inputs, weights)[1], signs, counts, tested, alphas)
        for layout in layouts
    ]
    layout, alpha = jnp.divmod(jnp.argmax(jnp.nan_to_num(jnp.stack(fits))), len(alphas))
    return {"alpha": alphas[alpha], LAYOUT: jnp.float32([*map(LAYOUTS.index, layouts)])[layout]}


def _explained(
    X: Float[Array, "inputs trials"],
    signs: Float[Array, "outputs trials"],
    trained: Float[Array, "folds trials"],
    tested: Float[Array, "folds trials"],
    alphas: Float[Array, " alphas"],
) -> Float[Array, " alphas"]:
    """Return how well each ridge's decisions correlate with the left-out classes. Their size does
    not matter, since the cohort's model is rescaled."""
    kernel = matmul(X.T, X) if 2 * len(X) > X.shape[1] else None

    def on_fold(fold: tuple[Rows, Rows]) -> Float[Array, "alphas 2"]:
        rows, counts = fold
        centres = Centres.of(X, signs, rows)
        products = Products.of(X, signs, rows, centres) if kernel is None else None

        def with_alpha(alpha: Float[Array, ""]) -> Float[Array, " 2"]:
            if products is not None:
                sloped = matmul(products.slopes(alpha, solve_ridge), X - centres.inputs[:, None])
            else:
                assert kernel is not None
                decisions = kernel_decisions(kernel, signs, rows, alpha, solve_ridge)
                sloped = decisions - centres.signs[:, None]
            terms = jnp.stack([sloped * (signs - centres.signs[:, None]), sloped**2])
            return jnp.sum(matmul(terms, counts), axis=1)

        return lax.map(with_alpha, alphas)

    overlap, energy = jnp.sum(lax.map(on_fold, (trained, tested)), axis=0).T
    return overlap * lax.rsqrt(energy)
