"""Trials that count unequally: a user's `sample_weight`, and what weighted trials are worth."""

from numbers import Number
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxsel.base.checks import InputError
from jaxsel.data.tables.user_arrays import one_per_trial
from jaxsel.selection.folds import CrossValidation, make_splits
from jaxsel.selection.trials import Trials

# Solvers work in float32, and square sums of the weights.
_HEAVIEST, _LEAST_SHARE = 1e9, 1e-12


class Weighted(NamedTuple):
    """The trials and the folds that are left where some trials have no weight."""

    trials: Trials  # those that count
    cv: CrossValidation  # over them
    rows: Int[np.ndarray, " counted"]  # their places among all that were given


def with_sample_weight(
    trials: Trials, sample_weight: ArrayLike | None, cv: CrossValidation, seed: int
) -> Weighted:
    """Check the weights, and take the trials of weight 0 out of the trials and the folds."""
    rows = np.arange(len(trials.labels))
    if sample_weight is None:
        return Weighted(trials, cv, rows)
    weights = _checked(sample_weight, len(rows))
    is_counted = weights > _LEAST_SHARE * weights.max()
    if np.any(weights[is_counted] != 1):
        trials = trials._replace(sample_weight=weights)
    if is_counted.all():
        return Weighted(trials, cv, rows)
    present, labels = np.unique(trials.labels[is_counted], return_inverse=True)
    if trials.target is not None:
        present = np.arange(len(trials.classes))
    if len(present) < 2:
        only = trials.classes.tolist()[present[0]]
        raise InputError(f"sample_weight leaves only one class, {only!r}; at least two are needed")
    if not isinstance(cv, str | Number):  # A user's folds are made for all rows.
        places = np.cumsum(is_counted) - 1
        cv = [
            (places[train[is_counted[train]]], places[test[is_counted[test]]])
            for train, test in make_splits(cv, trials, seed)
            if is_counted[test].any()
        ]
    counted = trials.take(rows[is_counted])._replace(labels=labels, classes=trials.classes[present])
    return Weighted(counted, cv, rows[is_counted])


def _checked(sample_weight: ArrayLike, n_trials: int) -> Float[np.ndarray, " trials"]:
    given = np.asarray(sample_weight)
    given = one_per_trial(
        "sample_weight", given if given.ndim else given.repeat(n_trials), n_trials
    )
    try:
        weights = given.astype(float)
    except ValueError:
        raise InputError("sample_weight must hold numbers") from None
    if np.any(is_bad := ~((weights >= 0) & (weights <= _HEAVIEST))):
        row = is_bad.argmax()
        raise InputError(
            f"sample_weight must be from 0 to {_HEAVIEST:g}, but is {weights[row]:g} at row {row}"
        )
    if weights.max() < 1 / _HEAVIEST:
        raise InputError(f"sample_weight is zero, or below {1 / _HEAVIEST:g}, for every trial")
    return weights


def effective_count(
    labels: Int[np.ndarray, " trials"],
    sample_weight: Float[np.ndarray, " trials"] | None,
    is_balanced: bool,
) -> int:
    """Return how many unweighted trials give a mean as precise as these weighted ones (Kish)."""
    weights = np.ones(len(labels)) if sample_weight is None else sample_weight
    if is_balanced:
        weights = weights / np.bincount(labels, weights)[labels]
    return round(weights.sum() ** 2 / np.sum(weights**2))
