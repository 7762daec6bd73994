"""Scores of one fold's decisions on its validation rows. Higher is better, and 1 is perfect."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsel.classifiers.base import AnyArray, Decisions, OneHot, Rows
from jaxsel.classifiers.settings import balanced_rows
from jaxsel.classifiers.solvers.least_squares import signs_of

Score: TypeAlias = Float[Array, ""]
# One fold's decisions and classes, and which of its rows count -> what is wanted of it
Measure: TypeAlias = Callable[[Decisions, OneHot, Rows], Array]

_TINY = 1e-9


def predicted(decisions: Float[AnyArray, "outputs trials"]) -> Int[AnyArray, " trials"]:
    if len(decisions) == 1:
        return (decisions[0] > 0).astype(np.int32)
    return decisions.argmax(axis=0)


def by_class(decisions: Decisions) -> Float[Array, "classes trials"]:
    """Return a row of decisions for each class. Of two classes, the first gets zeros."""
    return jnp.vstack([0 * decisions, decisions]) if len(decisions) == 1 else decisions


def accuracy(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    is_right = predicted(decisions) == jnp.argmax(one_hot, axis=1)
    return jnp.sum(jnp.where(is_right, rows, 0)) / jnp.sum(rows)


def balanced_accuracy(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    """The mean recall of the classes that occur."""
    n_true, _, n_right = _class_counts(decisions, one_hot, rows)
    return jnp.mean(n_right / n_true, where=n_true > 0)


def kappa(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    """Cohen's kappa."""
    n_true, n_guessed, _ = _class_counts(decisions, one_hot, rows)
    by_chance = jnp.sum(n_true * n_guessed) / jnp.sum(rows) ** 2
    return (accuracy(decisions, one_hot, rows) - by_chance) / (1 - by_chance)


def f1(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    """The mean F1 of the classes that occur or are predicted."""
    n_true, n_guessed, n_right = _class_counts(decisions, one_hot, rows)
    return jnp.mean(2 * n_right / (n_true + n_guessed), where=n_true + n_guessed > 0)


def roc_auc(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    """The area under the ROC curve; for more classes, its mean over each against the rest."""

    def beaten(values: Rows, negatives: Rows) -> Rows:
        ranked = jnp.sort(jnp.where(negatives > 0, values, jnp.inf))
        return (jnp.searchsorted(ranked, values) + jnp.searchsorted(ranked, values, "right")) / 2

    return _mean_area(decisions, one_hot, rows, beaten)


def weighted_roc_auc(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    """`roc_auc` for rows that count other amounts than 0 and 1, which takes a slower sort."""

    def beaten(values: Rows, negatives: Rows) -> Rows:
        order = jnp.argsort(values)
        ranked = values[order]
        sums = jnp.cumulative_sum(negatives[order], include_initial=True)
        below, up_to = (jnp.searchsorted(ranked, values, side) for side in ("left", "right"))
        return (sums[below] + sums[up_to]) / 2

    return _mean_area(decisions, one_hot, rows, beaten)


def _mean_area(
    decisions: Decisions, one_hot: OneHot, rows: Rows, beaten: Callable[[Rows, Rows], Rows]
) -> Score:
    """Return the mean area under the ROC curves of the classes that occur.

    `beaten` counts the negatives below each value, and half of those that tie with it.
    """

    def area(values: Rows, is_member: Rows) -> Score:
        positives = rows * is_member
        negatives = rows * (1 - is_member)
        wins = jnp.sum(positives * beaten(values, negatives))
        return wins / (jnp.sum(positives) * jnp.sum(negatives))

    members = one_hot.T[-len(decisions) :]
    occurs = jnp.sum(members * rows[None, :], axis=1) > 0
    return jnp.mean(jax.vmap(area)(decisions, members), where=occurs)


def likelihood(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    """The geometric mean of the true classes' chances under a softmax, which is exp(-log loss). It
    is smooth, so it tells equal accuracies apart."""
    log_chances = jnp.sum(jax.nn.log_softmax(by_class(decisions), axis=0) * one_hot.T, axis=0)
    return jnp.exp(jnp.sum(rows * log_chances) / jnp.sum(rows))


def closeness(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    """1 minus a quarter of the decisions' squared error against +1 and -1. Decisions of 0 score
    0.75."""
    return 1 - squared_error(decisions, one_hot, rows) / ERROR_SCALES[closeness]


def r2(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    """1 minus a target's squared error, as a share of its variance over all training trials."""
    return 1 - squared_error(decisions, one_hot, rows)


def absolute_closeness(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    """1 minus a target's mean absolute error, in standard deviations."""
    return 1 - jnp.sum(rows * jnp.abs(decisions - signs_of(one_hot))[0]) / jnp.sum(rows)


def correlation(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    """Pearson's correlation of the predictions with a target, or 0 if either is constant."""
    said, true = (
        values - jnp.sum(rows * values) / jnp.sum(rows)
        for values in (decisions[0], signs_of(one_hot)[0])
    )
    squares = jnp.sum(rows * said**2) * jnp.sum(rows * true**2)
    return jnp.sum(rows * said * true) / jnp.sqrt(squares + _TINY)


def squared_error(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    """The decisions' mean squared error, against +1 and -1 or a target's standard scores."""
    errors = jnp.mean((decisions - signs_of(one_hot)) ** 2, axis=0)
    return jnp.sum(rows * errors) / jnp.sum(rows)


def balanced_likelihood(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    return likelihood(decisions, one_hot, balanced_rows(one_hot, rows))


def balanced_closeness(decisions: Decisions, one_hot: OneHot, rows: Rows) -> Score:
    return closeness(decisions, one_hot, balanced_rows(one_hot, rows))


def _class_counts(
    decisions: Decisions, one_hot: OneHot, rows: Rows
) -> tuple[Float[Array, " classes"], ...]:
    """Count each class's validation trials, those predicted to be, and those that are both."""
    guesses = jax.nn.one_hot(predicted(decisions), one_hot.shape[1], dtype=rows.dtype, axis=0)
    marks = one_hot.T, guesses, one_hot.T * guesses
    return tuple(jnp.sum(marked * rows[None, :], axis=1) for marked in marks)


OF_CLASSES: dict[str, Measure] = {
    "accuracy": accuracy,
    "balanced-accuracy": balanced_accuracy,
    "roc-auc": roc_auc,
    "kappa": kappa,
    "log-loss": likelihood,
    "squared-error": closeness,
    "f1": f1,
    "balanced-log-loss": balanced_likelihood,
    "balanced-squared-error": balanced_closeness,
}
OF_TARGETS: dict[str, Measure] = {
    "r2": r2,
    "absolute-error": absolute_closeness,
    "correlation": correlation,
}
BY_NAME = OF_CLASSES | OF_TARGETS
SQUARED_ERRORS = "squared-error", "balanced-squared-error", "r2"
# Each of these is 1 minus the squared error over its scale.
ERROR_SCALES: dict[Measure, int] = {closeness: 4, balanced_closeness: 4, r2: 1}
SMOOTH = "log-loss", "balanced-log-loss", *SQUARED_ERRORS
NEED_TWO_CLASSES = (roc_auc, kappa)
