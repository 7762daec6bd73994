"""Find trials that are copies of others: among rows, among a person's runs, and among people."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsel.base.checks import InputError
from jaxsel.data.signals.blocks import Numbers, numbered
from jaxsel.data.signals.row_order import some_features

# Fewer copies than this share cannot move a score by a point.
_LEAST_SHARE = 0.01
_MOST_BY_CHANCE = 0.1  # pairs of equal rows, which features with few values give
_FEWEST_PAIRED = 8
_FEWEST_VALUES = 60
_LEAST_CORRELATION = 0.7
# A crowded table has at most so many values in a column, and this share of rows one cell apart.
_MOST_LEVELS = 16
_LEAST_ADJACENT = 0.15


def _keys(X: Float[np.ndarray, "trials ..."]) -> list[int]:
    return [hash(row.tobytes()) for row in X + 0.0]  # Adding 0 makes -0 equal to it.


def equal_rows(X: Float[np.ndarray, "trials features"]) -> Numbers | None:
    """Return a number that equal rows share, unless they are too few to matter."""
    numbers = numbered(np.array(_keys(X)))
    if len(X) - numbers.max() - 1 <= _LEAST_SHARE * len(X) or is_crowded(X):
        return None
    distinct = X[np.unique(numbers, return_index=True)[1]]
    shares = (pd.Series(column).value_counts(normalize=True) for column in distinct.T[:200])
    chance = np.prod([np.sum(share**2) - 1 / len(distinct) for share in shares])
    return numbers if chance * len(X) ** 2 / 2 < _MOST_BY_CHANCE and len(distinct) > 20 else None


def is_crowded(X: Float[np.ndarray, "trials features"]) -> bool:
    """Whether the features have so few values that unrelated rows are often equal, or nearly so.

    Votes and ratings are like that. It shows in distinct rows that differ in a single cell, which
    copying does not make.
    """
    if any(len(np.unique(column)) > _MOST_LEVELS for column in X.T):
        return False
    codes = np.column_stack([np.unique(column, return_inverse=True)[1] for column in X.T])
    codes = np.unique(codes, axis=0).astype(np.uint64)
    # A row's hash is a sum over its cells, so one cell is easily left out of it.
    cells = codes * np.random.default_rng(0).integers(2**64, size=X.shape[1], dtype=np.uint64)
    hashes = cells.sum(axis=1)
    is_adjacent = np.zeros(len(codes), bool)
    for column in cells.T:
        is_adjacent |= pd.Series(hashes - column).duplicated(keep=False).to_numpy()
    return bool(is_adjacent.mean() >= _LEAST_ADJACENT)


def refuse_repeats(
    paths: Sequence[Path],
    parts: Sequence[Float[np.ndarray, "trials features"]],
    classes: Sequence[Sequence[str]],
) -> None:
    """Refuse a run that repeats another, as it is or filtered otherwise."""
    seen: dict[int, Path] = {}
    by_sequence: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for run, (path, X) in enumerate(zip(paths, parts, strict=True)):
        for key in _keys(X):
            if (original := seen.setdefault(key, path)) != path:
                raise InputError(f"{path}: it repeats trials of {original}; leave one out")
        if len(X) >= _FEWEST_PAIRED and X.size >= _FEWEST_VALUES:
            by_sequence[tuple(classes[run])].append(run)
    for sequence, runs in by_sequence.items():
        courses = {run: _course(parts[run], sequence) for run in runs} if len(runs) > 1 else {}
        for first, second in combinations(courses, 2):
            if np.mean(courses[first] * courses[second]) > _LEAST_CORRELATION:
                raise InputError(
                    f"{paths[second]}: it holds the trials of {paths[first]} again, perhaps "
                    "processed otherwise; leave one out"
                )


def _course(X: Float[np.ndarray, "trials features"], classes: Sequence[str]) -> np.ndarray:
    """Return how each feature's rank changes from a trial to the next of its class, as z scores.
    Drift that two runs have in common hardly shows in that."""
    by_class = np.array(classes)
    ranks = pd.DataFrame(some_features(X)).groupby(by_class).rank()
    steps = ranks.groupby(by_class).diff().fillna(0).to_numpy()
    return steps / np.sqrt(np.mean(steps**2, axis=0)).clip(1e-9)


class SeenTrials:
    """Remembers each trial's subject, to find subjects who repeat the trials of others."""

    def __init__(self) -> None:
        self._owners: dict[int, str] = {}

    def original_of(self, name: str, X: Float[np.ndarray, "trials ..."]) -> str | None:
        """Add a subject, and return an earlier one that has many of the same trials."""
        keys = _keys(X)
        counts = Counter(self._owners.setdefault(key, name) for key in keys)
        del counts[name]
        is_continuous = len(np.unique(X[0])) > min(X[0].size / 2, 8) and np.any(X[0] % 1 > 0)
        for original, count in counts.most_common(1):
            if is_continuous and count >= len(keys) / 10:
                return original
        return None
