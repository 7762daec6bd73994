"""Split trials into folds: stratified and shuffled, by group, or as the user gives them."""

from collections.abc import Iterable
from numbers import Number
from typing import Any, Protocol, TypeAlias

import numpy as np
from jaxtyping import Int
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, StratifiedKFold

from jaxsel.checks import located, whole_number
from jaxsel.evaluation.inputs import Trials
from jaxsel.search.kernel import Split


class Splitter(Protocol):
    def split(self, X: Any, y: Any, groups: Any) -> Iterable[Split]: ...


CrossValidation: TypeAlias = int | Splitter | Iterable[Split]


def make_splits(cv: CrossValidation, trials: Trials, seed: int) -> list[Split]:
    """Return checked (train, test) indices. A count keeps groups whole, if there are several."""
    given: Iterable[Split]
    if isinstance(cv, Number | str) or cv is None:
        given = _k_fold(whole_number("the number of folds", cv, at_least=2), trials, seed)
    elif hasattr(cv, "split"):
        given = cv.split(trials.X, trials.y, trials.groups)
    elif isinstance(cv, Iterable):
        given = cv
    else:
        raise ValueError(f"cv must be a count, a splitter or a list of splits, got {cv!r}")
    splits = []
    for fold, split in enumerate(given):
        with located(f"fold {fold}"):
            splits.append(_checked_split(split, trials))
    if not splits:
        raise ValueError("cv holds no split")
    return splits


def _k_fold(n_folds: int, trials: Trials, seed: int) -> Iterable[Split]:
    X, labels, classes, groups = trials
    n_groups = 1 if groups is None else len(np.unique(groups))
    if n_groups > 1:
        n_folds = min(n_folds, n_groups)
    counts = np.bincount(labels, minlength=len(classes))
    if counts.min() < n_folds:
        raise ValueError(
            f"class {classes.tolist()[counts.argmin()]!r} has {counts.min()} trials, "
            f"fewer than the {n_folds} folds"
        )
    if n_groups == 1:
        return StratifiedKFold(n_folds, shuffle=True, random_state=seed).split(X, labels)
    if n_groups > n_folds:
        splitter = StratifiedGroupKFold(n_folds, shuffle=True, random_state=seed)
        splits = list(splitter.split(X, labels, groups))
        if all(len(test) for _, test in splits):
            return splits
    return GroupKFold(n_folds).split(X, labels, groups)


def _checked_split(split: Any, trials: Trials) -> Split:
    if not isinstance(split, tuple | list | np.ndarray) or len(split) != 2:
        raise ValueError("a split must be a pair of training rows and test rows")
    train, test = (_row_indices(rows, len(trials.X)) for rows in split)
    shared = test[np.bincount(train, minlength=len(trials.X))[test] > 0]
    if len(shared):
        raise ValueError(f"row {shared[0]} is among both the training and the test rows")
    counts = np.bincount(trials.labels[train], minlength=len(trials.classes))
    if counts.min() == 0:
        raise ValueError(
            f"no training trial has class {trials.classes.tolist()[counts.argmin()]!r}"
        )
    return train, test


def _row_indices(given: Any, n_trials: int) -> Int[np.ndarray, " rows"]:
    rows = np.asarray(given)
    if rows.dtype == bool and rows.shape == (n_trials,):
        rows = np.flatnonzero(rows)
    if rows.size == 0:
        raise ValueError("the training or the test rows are empty")
    if rows.ndim != 1 or rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= n_trials:
        raise ValueError(f"rows must be indices from 0 to {n_trials - 1}")
    return rows.astype(np.intp)
