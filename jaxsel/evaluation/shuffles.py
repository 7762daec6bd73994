"""Shuffled labels, for a permutation test."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxsel.data.signals.blocks import has_one_class_each, numbered
from jaxsel.selection.trials import Trials


def shuffled(
    trials: Trials, is_test: Bool[np.ndarray, " trials"] | None, number: int, seeds: Sequence[int]
) -> Trials:
    """Return the trials with shuffled labels. Labels stay in their group and block, and on their
    side of an official split. Where none mixes classes, whole ones swap labels. Shuffle 0 is the
    real labels."""
    if not number:
        return trials
    rng, labels = np.random.default_rng([*seeds, number]), trials.labels.copy()
    if trials.target is not None:
        return trials._replace(target=_moved_target(trials, rng))
    if not trials.has_own_split:  # Each class may be one block, so whole classes swap.
        return trials._replace(labels=rng.permutation(len(trials.classes))[labels])
    sides = np.zeros(len(labels), int) if is_test is None else is_test.astype(int)
    groups = 0 if trials.groups is None else pd.factorize(trials.groups)[0]
    if trials.blocks is not None:
        strata = 2 * groups + sides
        _, firsts, blocks = np.unique(
            numbered(strata, trials.blocks), return_index=True, return_inverse=True
        )
        if not np.array_equal(labels[firsts][blocks], labels):
            return trials._replace(labels=_within(labels, blocks, rng))
        if not has_one_class_each(strata, labels):
            return trials._replace(labels=_within(labels[firsts], strata[firsts], rng)[blocks])
    _, firsts, blocks = np.unique(2 * groups + sides, return_index=True, return_inverse=True)
    if np.array_equal(labels[firsts][blocks], labels):
        return trials._replace(labels=_within(labels[firsts], sides[firsts], rng)[blocks])
    return trials._replace(labels=_within(labels, blocks, rng))


def _moved_target(trials: Trials, rng: np.random.Generator) -> np.ndarray:
    """Shuffle a target within its groups. One that drifts, or comes in blocks, is rotated instead,
    which keeps its course. Groups with one value each swap those."""
    groups = np.zeros(len(trials.y), int) if trials.groups is None else numbered(trials.groups)
    for units in (groups, trials.blocks):
        if units is not None and has_one_class_each(units, trials.y):
            _, firsts, places = np.unique(units, return_index=True, return_inverse=True)
            return np.asarray(rng.permutation(trials.y[firsts])[places])
    if not trials.drifts and trials.blocks is None:
        return _within(trials.y, groups, rng)
    moved = trials.y.copy()
    for group in range(groups.max() + 1):
        own = moved[groups == group]
        moved[groups == group] = np.roll(own, round(len(own) * rng.uniform(0.1, 0.9)))
    return moved


def _within(values: np.ndarray, blocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    moved = np.empty_like(values)
    moved[np.argsort(blocks, kind="stable")] = values[np.lexsort((rng.random(len(values)), blocks))]
    return moved
