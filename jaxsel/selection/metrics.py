"""How well a model did on trials that it never saw. What those leave undefined is NaN.

The device counts, and the host divides, so that 4 of 5 is 0.8 and not its float32 neighbour.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsel.base.columns import Columns
from jaxsel.classifiers.base import Decisions, OneHot, Rows
from jaxsel.search.criteria import predicted, squared_error
from jaxsel.search.kernel import AnyValues

# Up to so many trials, comparing all pairs is quicker than sorting.
_MOST_COMPARED = 512
# Of the target of each test's subject, against which R² is taken. Classes have none.
Variances: TypeAlias = Float[np.ndarray, " tests"] | None


class Counts(NamedTuple):
    """What the device counts of a test, from which all its scores follow."""

    confusion: Int[AnyValues, "*tests true predicted"]
    # Pairs of a member and another trial in which the member scores higher. A tie counts half.
    wins: Float[AnyValues, "*tests outputs"]
    squared_error: Float[AnyValues, "*tests"]  # summed; NaN for a model without outputs
    first_fault: Int[AnyValues, "*tests"]  # the first trial whose decision is not finite, or -1
    error: Float[AnyValues, "*tests"]  # as in `Tally`


class Tally(NamedTuple):
    """The part of the counts that gives a test's headline score."""

    confusion: Int[AnyValues, "*tests true predicted"]
    error: Float[AnyValues, "*tests"]  # the decisions' mean squared one, which scores a target


def bounded(decisions: Decisions, bounds: Float[AnyValues, " 2"] | None) -> Decisions:
    """Keep the predictions of a target within their bounds, as its saved model does."""
    return decisions if bounds is None else jnp.clip(decisions, bounds[0], bounds[1])


def tally(decisions: Decisions, one_hot: OneHot) -> Tally:
    """Count the trials that have a class."""
    present = jnp.sum(one_hot, axis=1)
    error = squared_error(jnp.where(present[None, :] > 0, decisions, 0), one_hot, present)
    return Tally(confusion_of(decisions, one_hot), error)


def confusion_of(decisions: Decisions, one_hot: OneHot) -> Int[Array, "true predicted"]:
    """Count the trials that have a class."""
    is_predicted = predicted(decisions)[:, None] == jnp.arange(one_hot.shape[1])[None, :]
    return jnp.sum((one_hot > 0)[:, :, None] & is_predicted[:, None, :], axis=0, dtype=jnp.int32)


def count(
    decisions: Decisions, outputs: Float[Array, "classes trials"] | None, one_hot: OneHot
) -> Counts:
    """Count how a model did on the trials that have a class."""
    present = jnp.sum(one_hot, axis=1)

    def wins(values: Rows, is_member: Rows) -> Float[Array, ""]:
        others = jnp.where(present > is_member, values, jnp.inf)
        if len(values) <= _MOST_COMPARED:
            below, up_to = others[None, :] < values[:, None], others[None, :] <= values[:, None]
            doubled = jnp.sum(below, axis=1) + jnp.sum(up_to, axis=1)
        else:
            ranked = jnp.sort(others)
            doubled = jnp.searchsorted(ranked, values) + jnp.searchsorted(ranked, values, "right")
        return jnp.sum(is_member * doubled) / 2

    errors = jnp.nan * one_hot.T if outputs is None else (outputs - one_hot.T) ** 2
    is_faulty = (present > 0) & ~jnp.all(jnp.isfinite(decisions), axis=0)
    confusion, error = tally(decisions, one_hot)
    return Counts(
        confusion,
        jax.vmap(wins)(decisions, one_hot.T[-len(decisions) :]),
        jnp.sum(errors, where=present[None, :] > 0),
        jnp.where(jnp.any(is_faulty), jnp.argmax(is_faulty), -1),
        error,
    )


def metrics_of(counts: Counts, variances: Variances = None) -> Columns:
    """Return the held-out scores of each test."""
    if variances is not None:
        return {"held_out": headline(counts, variances)[0]}
    confusion = np.asarray(counts.confusion, int)
    n_true, n_predicted = confusion.sum(axis=2), confusion.sum(axis=1)
    n_right, n_trials = confusion.diagonal(0, 1, 2), n_true.sum(axis=1)
    n_pairs = (n_true * (n_trials[:, None] - n_true))[:, -counts.wins.shape[1] :]
    plain, balanced = accuracies(confusion)
    with np.errstate(invalid="ignore", divide="ignore"):
        by_chance = np.sum(n_true * n_predicted, axis=1) / n_trials**2
        return {
            "held_out": plain,
            "balanced_accuracy": balanced,
            "kappa": (plain - by_chance) / (1 - by_chance),
            "roc_auc": _mean_ratio(np.asarray(counts.wins, float), n_pairs),
            "rmse": np.sqrt(counts.squared_error / (n_trials * n_true.shape[1])),
            "precision": n_right / n_predicted,
            "recall": n_right / n_true,
            "confusion": confusion,
        }


def accuracies(
    confusion: Int[AnyValues, "*tests true predicted"],
) -> tuple[Float[np.ndarray, "*tests"], Float[np.ndarray, "*tests"]]:
    """Return the plain and the balanced accuracy."""
    n_true, n_right = np.sum(confusion, axis=-1), np.diagonal(confusion, 0, -2, -1)
    return n_right.sum(axis=-1) / n_true.sum(axis=-1).clip(1), _mean_ratio(n_right, n_true)


def headline(counts: Counts | Tally, variances: Variances) -> Float[np.ndarray, "2 tests"]:
    """Return the plain and the balanced accuracy, or for a continuous target its R² twice."""
    if variances is None:
        return np.array(accuracies(counts.confusion))
    return np.stack([1 - np.asarray(counts.error, float) / variances] * 2)


def finite_headline(counts: Counts, variances: Variances) -> Float[np.ndarray, "2 tests"]:
    """Return the `headline`, or NaN where a decision was not finite."""
    return np.where(counts.first_fault < 0, headline(counts, variances), np.nan)


def exact_shares(
    shares: Float[np.ndarray, "*axes folds"], n_trials: Int[np.ndarray, "*axes folds"]
) -> Float[np.ndarray, "*axes folds"]:
    """Recover fractions of so many trials from their float32 neighbours."""
    return np.round(shares.astype(float) * n_trials) / n_trials


def _mean_ratio(parts: np.ndarray, wholes: np.ndarray) -> np.ndarray:
    """Average over the last axis, where the whole is not 0."""
    with np.errstate(invalid="ignore"):
        return np.sum(parts / wholes.clip(1), axis=-1, where=wholes > 0) / np.sum(wholes > 0, -1)
