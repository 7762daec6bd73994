"""A subset to start a search from: a vote of backward eliminations on resampled trials."""

import math

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsel.evaluation.plan import Problem
from jaxsel.evaluation.presets import REGULARIZED_C
from jaxsel.search.genome import Genome

_RESAMPLES, _SHARE_OF_TRIALS, _SHARE_KEPT = 16, 0.75, 0.85
_FEW = 8
# The squared hinge's own ridge, while every trial is inside the margin.
_RIDGE = 1 / (2 * REGULARIZED_C)


def consensus(problems: list[Problem], genome: Genome) -> Bool[np.ndarray, " free"]:
    """Which free groups are on: half of them, or all of a few, as far as the limits allow."""
    n_free, groups = genome.encoding.n_items, np.asarray(genome.group_of_feature)
    fewest = genome.encoding.min_size if genome.n_on is None else genome.n_on
    size = int(np.clip(max(n_free // 2, _FEW), fewest, genome.max_on))
    rng, votes = np.random.default_rng(problems[0].seed), np.zeros(n_free)
    for problem in problems:
        for _ in range(math.ceil(_RESAMPLES / len(problems))):
            rows = _resampled(problem.labels, rng)
            X = problem.X[rows] - problem.X[rows].mean(axis=0)
            signs = 2 * np.eye(len(problem.classes))[problem.labels[rows]] - 1
            votes += _eliminated(X, signs, groups, genome, size)
    return _highest(votes, size)


def _resampled(
    labels: Int[np.ndarray, " trials"], rng: np.random.Generator
) -> Int[np.ndarray, " rows"]:
    classes = (np.flatnonzero(labels == label) for label in np.unique(labels))
    return np.hstack(
        [rng.permutation(rows)[: math.ceil(_SHARE_OF_TRIALS * len(rows))] for rows in classes]
    )


def _eliminated(
    X: Float[np.ndarray, "trials features"],
    signs: Float[np.ndarray, "trials classes"],
    groups: Int[np.ndarray, " features"],
    genome: Genome,
    size: int,
) -> Float[np.ndarray, " free"]:
    """The length of the ridge coefficients of each free group that survives, and 0 for the rest."""
    n_free = genome.encoding.n_items
    is_on = np.arange(groups.max() + 1) < genome.n_groups
    gram = X.T @ X if len(X) > X.shape[1] else None
    while True:
        columns = np.flatnonzero(is_on[groups])
        kept = X[:, columns]
        if len(columns) > len(X):
            slopes = kept.T @ np.linalg.solve(kept @ kept.T + _RIDGE * np.eye(len(X)), signs)
        else:
            own = kept.T @ kept if gram is None else gram[np.ix_(columns, columns)]
            slopes = np.linalg.solve(own + _RIDGE * np.eye(len(columns)), kept.T @ signs)
        energies = np.bincount(groups[columns], np.sum(slopes**2, axis=1), n_free)[:n_free]
        n_on = int(is_on[:n_free].sum())
        if n_on <= size:
            return np.sqrt(energies)
        is_on[:n_free] = _highest(energies, max(size, int(_SHARE_KEPT * n_on)))


def _highest(values: Float[np.ndarray, " free"], count: int) -> Bool[np.ndarray, " free"]:
    is_high = np.zeros(len(values), bool)
    is_high[np.argsort(-values, kind="stable")[:count]] = True
    return is_high
