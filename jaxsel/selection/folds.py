"""Split trials into folds: stratified and shuffled, by group, or as the user gives them."""

import threading
import zlib
from collections.abc import Iterable, Sequence
from numbers import Integral, Number
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxsel.base.checks import InputError, located, look_up, whole_number
from jaxsel.base.lazy import sklearn
from jaxsel.data.signals.blocks import (
    FEW_TRIALS,
    Numbers,
    can_split,
    fewest_blocks,
    is_tied,
    joined,
    numbered,
    rows_apart,
)
from jaxsel.runtime.sizing import Split
from jaxsel.search import criteria
from jaxsel.search.own_criteria import Criterion, chosen_criterion
from jaxsel.selection.target_folds import random_parts, target_folds
from jaxsel.selection.trials import Trials


class Splitter(Protocol):
    def split(self, X: Any, y: Any, groups: Any) -> Iterable[Split]: ...


CrossValidation: TypeAlias = int | str | Splitter | Iterable[Split]

# The number of random splits, and the share of trials that each tests.
_RANDOM_SPLITS = {"holdout": (1, 0.3), "half": (1, 0.5), "halves": (10, 0.5)}
_MOST_DEALS = 200
# Holds a generator, since making one takes ten times as long as seeding it.
_thread = threading.local()


def make_splits(cv: CrossValidation, trials: Trials, seed: int) -> list[Split]:
    """Return checked (train, test) indices. A count or a name keeps groups and blocks whole,
    trains on no trial that overlaps a test trial, and trains on every small class."""
    given: Iterable[Split]
    n_folds = 0
    if trials.target is not None and (isinstance(cv, str | Number) or cv is None):
        if isinstance(cv, str):
            given = random_parts(*look_up("cv", cv, _RANDOM_SPLITS), trials, seed)
        else:
            given = target_folds(whole_number("the number of folds", cv, at_least=2), trials, seed)
    elif isinstance(cv, str):
        given = _random_splits(*look_up("cv", cv, _RANDOM_SPLITS), trials, seed)
    elif isinstance(cv, Number) or cv is None:
        n_folds = whole_number("the number of folds", cv, at_least=2)
        is_plain = trials.blocks is None and trials.spans is None and trials.n_groups == 1
        if is_plain and _class_sizes(trials).min() > 1:
            return _stratified(n_folds, trials, seed)  # These need no check.
        given = _k_fold(n_folds, trials, seed)
    elif hasattr(cv, "split"):
        given = cv.split(trials.X, trials.y, trials.groups)
    elif isinstance(cv, Iterable):
        given = cv
    else:
        raise InputError(f"cv must be a count, a name, a splitter or a list of splits, got {cv!r}")
    if isinstance(cv, str | Number) and trials.target is None:
        given = _training_on_small_classes(given, trials, max(n_folds, FEW_TRIALS))
        if trials.spans is not None:
            given = [(rows_apart(trials.spans, test, len(trials.X)), test) for _, test in given]
    splits = []
    for fold, split in enumerate(given):
        with located(f"fold {fold}"):
            splits.append(_checked_split(split, trials))
    if not splits:
        raise InputError("cv holds no split")
    return splits


def scoring_splits(cv: CrossValidation, trials: Trials, seed: int) -> list[Split]:
    """Return the splits of `make_splits`, if they can test two classes. A score on one class says
    nothing."""
    check_two_classes_can_be_tested(cv, trials)
    splits = make_splits(cv, trials, seed)
    if trials.target is not None:
        return splits
    tested = np.unique(trials.labels[np.concatenate([test for _, test in splits])])
    if isinstance(cv, str | Number) and len(tested) < 2 and _class_sizes(trials).min() < FEW_TRIALS:
        smallest = trials.classes.tolist()[_class_sizes(trials).argmin()]
        raise InputError(f"class {smallest!r} has too few trials to both train and test on")
    return splits


def calibration_splits(cv: CrossValidation, trials: Trials, seed: int) -> list[Split]:
    """Return the splits of a cohort's subject, who needs a trial of each class for each fold."""
    if trials.target is not None:
        return make_splits(cv, trials, seed)
    if isinstance(cv, str):
        _check_class_sizes(trials, 2, "the 2 parts of a split")
    elif isinstance(cv, Number) and _blocks(trials) is None:
        n_folds = whole_number("the number of folds", cv, at_least=2)
        n_folds = n_folds if trials.n_groups == 1 else min(n_folds, trials.n_groups)
        _check_class_sizes(trials, n_folds, f"the {n_folds} folds")
    return make_splits(cv, trials, seed)


def check_two_classes_can_be_tested(cv: CrossValidation, trials: Trials) -> None:
    is_drawn = isinstance(cv, str | Number) and trials.target is None
    if is_drawn and np.count_nonzero(_class_sizes(trials) > 1) < 2:
        _check_class_sizes(trials, 2, "the 2 that training and testing need")


def small_class_notes(cv: CrossValidation, trials: Trials, seed: int) -> list[str]:
    """Say which classes are too small for a count or a name of folds, and what follows from it."""
    sizes, names = _class_sizes(trials), trials.classes.tolist()
    needed = 2 if isinstance(cv, str) else int(cv) if isinstance(cv, Integral) else 0
    if sizes.min() >= needed or trials.target is not None:
        return []
    tests = [trials.labels[test] for _, test in scoring_splits(cv, trials, seed)]
    n_folds = np.sum([np.bincount(test, minlength=len(sizes)) > 0 for test in tests], axis=0)
    notes = []
    for label in np.flatnonzero(sizes < needed).tolist():
        size, count = sizes[label], n_folds[label]
        said = f"Class {names[label]!r} has only {size} {'trial' if size == 1 else 'trials'}"
        if count == 0:
            notes.append(f"{said}, so it stays in training and is never scored.")
        elif count < len(tests):
            notes.append(f"{said}, so {count} of the {len(tests)} folds test it.")
        elif size == len(tests):
            notes.append(f"{said}, so there are {size} folds, not {needed}.")
    n_others = sizes[n_folds > 0].sum() - sum(map(len, tests))
    if n_others > 0 and not isinstance(cv, str):
        notes.append(
            f"{n_others} trials share a group or block with a small class, and are not scored."
        )
    return notes


def _class_sizes(trials: Trials) -> Int[np.ndarray, " classes"]:
    return np.bincount(trials.labels, minlength=len(trials.classes))


def _strata(trials: Trials, fewest: int) -> Int[np.ndarray, " trials"]:
    """Count classes with fewer trials as the largest one, since scikit-learn takes none such."""
    sizes = _class_sizes(trials)
    return np.where(sizes[trials.labels] < fewest, sizes.argmax(), trials.labels)


def _training_on_small_classes(splits: Iterable[Split], trials: Trials, few: int) -> list[Split]:
    """Make every split train on each class of fewer than `few` trials. Such a class leaves the
    test, with all trials that must stay with it. A split that has no test left is dropped."""
    labels, is_small = trials.labels, _class_sizes(trials) < few
    if not is_small.any():
        return list(splits)
    rows, units = np.arange(len(labels)), _blocks(trials)
    if units is None:
        units = numbered(trials.groups) if trials.n_groups > 1 else rows  # type: ignore[arg-type]
    kept = []
    for train, test in splits:
        trained = labels[rows_apart(trials.spans, test, len(rows))]
        is_lacking = is_small & (np.bincount(trained, minlength=len(is_small)) == 0)
        if len(needed := np.flatnonzero(is_lacking[labels])):
            staying = np.setdiff1d(rows, rows_apart(trials.spans, needed, len(rows)))
            test = test[~np.isin(units[test], units[staying])]
            train = np.setdiff1d(rows, test)
        if len(test):
            kept.append((train, test))
    if not kept:
        _check_class_sizes(trials, few, "a split of these groups or blocks needs")
    return kept


def _random_splits(count: int, share: float, trials: Trials, seed: int) -> Iterable[Split]:
    blocks = _blocks(trials)
    if blocks is None and trials.groups is not None and is_tied(trials.groups, trials.labels):
        blocks = numbered(trials.groups)
    if blocks is not None and can_split(blocks, trials.labels):
        n_blocks, rng = blocks.max() + 1, np.random.default_rng(seed)
        # Enough for one of each class's few blocks.
        least = 1 / (
            fewest_blocks(blocks, trials.labels) if is_tied(blocks, trials.labels) else n_blocks
        )
        steps = max(share, least) * np.arange(n_blocks + 1)
        # Evenly spaced places, from a random start.
        picks = (np.diff(np.floor(rng.random() + steps)) > 0 for _ in range(count))
        return [_dealt([pick], blocks, trials.labels, rng)[0] for pick in picks]
    kind = (
        sklearn.model_selection.GroupShuffleSplit
        if trials.n_groups > 1
        else sklearn.model_selection.StratifiedShuffleSplit
    )
    groups = trials.groups if trials.n_groups > 1 else None
    return kind(count, test_size=share, random_state=seed).split(
        trials.X, _strata(trials, 2), groups
    )


def _check_class_sizes(trials: Trials, needed: int, reason: str) -> None:
    counts = _class_sizes(trials)
    if counts.min() < needed:
        smallest = trials.classes.tolist()[counts.argmin()]
        noun = "trial" if counts.min() == 1 else "trials"
        raise InputError(f"class {smallest!r} has {counts.min()} {noun}, fewer than {reason}")


def _possible_folds(n_folds: int, trials: Trials) -> int:
    """Return as many folds as can each test two classes, and refuse more than any class fills."""
    second, largest = sorted(_class_sizes(trials).tolist())[-2:]
    if largest < n_folds:
        _check_class_sizes(trials, n_folds, f"the {n_folds} folds")
    return min(n_folds, second) if second > 1 else n_folds


def _k_fold(n_folds: int, trials: Trials, seed: int) -> list[Split]:
    if (blocks := _blocks(trials)) is not None:
        return _folds_of_blocks(n_folds, blocks, trials.labels, seed)
    X, labels, groups, n_groups = trials.X, trials.labels, trials.groups, trials.n_groups
    if groups is None or n_groups == 1:
        return _stratified(n_folds, trials, seed)
    n_folds, splits = _possible_folds(min(n_folds, n_groups), trials), []
    if n_groups > n_folds:
        splitter = sklearn.model_selection.StratifiedGroupKFold(
            n_folds, shuffle=True, random_state=seed
        )
        splits = list(splitter.split(X, _strata(trials, n_folds), groups))
    if not splits or not all(len(test) for _, test in splits):
        splits = list(sklearn.model_selection.GroupKFold(n_folds).split(X, labels, groups))
    if _are_sound(splits, numbered(groups), labels) or not can_split(numbered(groups), labels):
        return splits
    return _folds_of_blocks(n_folds, numbered(groups), labels, seed)


def _folds_of_blocks(n_folds: int, blocks: Numbers, labels: Numbers, seed: int) -> list[Split]:
    """Return as many folds as each test two classes, up to `n_folds`."""
    for count in range(min(n_folds, fewest_blocks(blocks, labels)), 1, -1):
        picks = [np.arange(blocks.max() + 1) % count == fold for fold in range(count)]
        splits = _dealt(picks, blocks, labels, np.random.default_rng(seed))
        if _are_sound(splits, blocks, labels):
            break
    return splits


def _are_sound(splits: Sequence[Split], blocks: Numbers, labels: Numbers) -> bool:
    """Whether each split tests two classes, and trains on every class that has several blocks."""
    classes = np.unique(blocks * (labels.max() + 1) + labels) % (labels.max() + 1)
    wanted = np.flatnonzero(np.bincount(classes) > 1)
    return all(
        len(test) and np.ptp(labels[test]) > 0 and np.isin(wanted, labels[train]).all()
        for train, test in splits
    )


def _stratified(n_folds: int, trials: Trials, seed: int) -> list[Split]:
    """Return the folds of scikit-learn's shuffled `StratifiedKFold`, in a twentieth of its time.

    Classes line up in the order in which they first occur, and the folds take turns along that
    line. Each class's turns are then shuffled. So no fold tests two trials of a small class.
    """
    n_folds = _possible_folds(n_folds, trials)
    if not hasattr(_thread, "generator"):
        _thread.generator = np.random.RandomState()
    _thread.generator.seed(seed)
    fold_of_trial, n_before = np.empty(trials.labels.size, int), 0
    for label in dict.fromkeys(trials.labels.tolist()):
        (rows,) = (trials.labels == label).nonzero()
        turns = np.arange(n_before, n_before := n_before + rows.size) % n_folds
        turns.sort()
        _thread.generator.shuffle(turns)
        fold_of_trial[rows] = turns
    is_tested = fold_of_trial == np.arange(n_folds)[:, None]
    places = np.arange(trials.labels.size)
    return [(places[~row], places[row]) for row in is_tested]


def _blocks(trials: Trials) -> Int[np.ndarray, " trials"] | None:
    """Return what must stay whole, if the groups do not see to it and each class has several."""
    if trials.blocks is None:
        return None
    blocks = numbered(trials.blocks)
    if trials.groups is not None and trials.n_groups > 1:
        blocks = joined(blocks, trials.groups)
        if blocks.max() + 1 == trials.n_groups:
            return None
    return blocks if can_split(blocks, trials.labels) else None


def _dealt(
    picks: Sequence[Bool[np.ndarray, " blocks"]],
    blocks: Int[np.ndarray, " trials"],
    labels: Int[np.ndarray, " trials"],
    rng: np.random.Generator,
) -> list[Split]:
    """Line the blocks up by their rarest class, and test those at each pick's places. They are
    shuffled until the splits are sound, which scikit-learn's do not ensure."""
    counts = np.bincount(labels)
    rarity = (
        pd.Series((counts * len(counts) + np.arange(len(counts)))[labels]).groupby(blocks).min()
    )
    for _ in range(_MOST_DEALS):
        places = np.argsort(np.lexsort((rng.random(len(rarity)), rarity)))[blocks]
        splits = [(np.flatnonzero(~pick[places]), np.flatnonzero(pick[places])) for pick in picks]
        if _are_sound(splits, blocks, labels):
            break
    return splits


def _checked_split(split: Any, trials: Trials) -> Split:
    if not isinstance(split, tuple | list | np.ndarray) or len(split) != 2:
        raise InputError("a split must be a pair of training rows and test rows")
    train, test = (_row_indices(rows, len(trials.X)) for rows in split)
    shared = test[np.bincount(train, minlength=len(trials.X))[test] > 0]
    if len(shared):
        raise InputError(f"row {shared[0]} is among both the training and the test rows")
    if np.bincount(test).max() > 1:
        raise InputError(f"row {np.bincount(test).argmax()} is among the test rows twice")
    counts = np.bincount(trials.labels[train], minlength=len(trials.classes))
    if counts.min() == 0 and trials.target is None:
        raise InputError(
            f"no training trial has class {trials.classes.tolist()[counts.argmin()]!r}"
        )
    return train, test


def _row_indices(given: Any, n_trials: int) -> Int[np.ndarray, " rows"]:
    rows = np.asarray(given)
    if rows.dtype == bool and rows.shape == (n_trials,):
        rows = np.flatnonzero(rows)
    if rows.size == 0:
        raise InputError("the training or the test rows are empty")
    if rows.ndim != 1 or rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= n_trials:
        raise InputError(f"rows must be indices from 0 to {n_trials - 1}")
    return rows.astype(np.intp)


def check_criterion(
    name: Criterion, labels: Int[np.ndarray, " trials"], splits: list[Split]
) -> None:
    """Refuse a criterion that is unknown, or that some fold leaves undefined."""
    criterion = None if callable(name) else chosen_criterion(name)
    for fold, (_, test) in enumerate(splits if criterion in criteria.NEED_TWO_CLASSES else ()):
        if np.ptp(labels[test]) == 0:
            raise InputError(f"fold {fold} tests only one class, for which {name} is undefined")


def split_name(test: Int[np.ndarray, " test"]) -> int:
    """Return a number that is equal for splits which test the same rows."""
    return zlib.crc32(np.sort(test).astype("<i4").tobytes())
