"""Tell rows that were recorded in blocks of one class from rows that were only sorted by class.

Without a clock, only the features can tell. In a recording a row resembles its neighbours, and the
drift within one block leads on to the next. Sorting starts the same drift anew in every class.
"""

from typing import TypeAlias

import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Float, Int

Numbers: TypeAlias = Int[np.ndarray, " rows"]
Ranks: TypeAlias = Float[np.ndarray, "rows features"]

_MOST_FEATURES = 200
_PIECES = 4
# Neighbouring rows are alike from the first correlation on, and from the second as windows are.
_ALIKE, _VERY_ALIKE = 0.25, 0.55
_BY_CHANCE = 1e-3
# Cosines: between the drifts of two classes, and between a drift and the step to the next streak.
_SAME_DRIFT = 0.3
_LEADS_ON = 0.45
_SURELY_LEADS_ON = 0.8
# A recording's classes are closer where they meet than at their starts and ends, by this factor.
_SEAMLESS = 0.5
# Of the variance within the classes, which lies between a class's two streaks. Sonar has 0.05.
_MOST_BETWEEN_STREAKS = 0.07


def is_order_of_recording(
    X: Float[np.ndarray, "trials features"], labels: Numbers, runs: Numbers, streaks: Numbers
) -> bool:
    """Whether the streaks of one class are blocks of a recording. Each row is of its own source."""
    ranks = pd.DataFrame(some_features(X)).rank().fillna(len(X) / 2)
    spread = centred_within(ranks.to_numpy(), labels).std(axis=0)
    scaled = ranks.to_numpy()[:, spread > 0] / spread[spread > 0]
    pairs = np.flatnonzero(streaks[1:] == streaks[:-1])
    if not scaled.size or not len(pairs):
        return False
    n_cells = len(set(zip(runs.tolist(), labels.tolist(), strict=True)))
    between = 1 - np.mean(centred_within(scaled, streaks) ** 2)
    may_be_sorted = _is_replayed(scaled, labels) and (
        streaks[-1] + 1 == n_cells
        or (streaks[-1] + 1 <= 2 * n_cells and between < _MOST_BETWEEN_STREAKS)
    )
    if _leads_on(scaled, runs, streaks, _SURELY_LEADS_ON if may_be_sorted else _LEADS_ON):
        return True
    centred = centred_within(scaled, labels)
    likeness = np.mean(centred[pairs] * centred[pairs + 1])
    by_chance = 4 / np.sqrt(len(pairs) * _n_independent(centred))
    return bool(likeness > max(_VERY_ALIKE if may_be_sorted else _ALIKE, by_chance))


def _is_replayed(ranks: Ranks, labels: Numbers) -> bool:
    """Whether the classes drift alike, and none begins where the one before ended."""
    drifts = _drifts(ranks, labels)
    ends = [np.array_split(ranks[labels == label], _PIECES) for label in range(labels.max() + 1)]
    if min(len(pieces[-1]) for pieces in ends) == 0:
        return False
    first, last = (np.array([pieces[end].mean(axis=0) for pieces in ends]) for end in (0, -1))
    at_seams = np.sum((first[1:] - last[:-1]) ** 2)
    side_by_side = np.sum(np.diff(first, axis=0) ** 2 + np.diff(last, axis=0) ** 2) / 2
    return _cosine(drifts[1:], drifts[:-1]) > _SAME_DRIFT and bool(
        at_seams > _SEAMLESS * side_by_side
    )


def _leads_on(ranks: Ranks, runs: Numbers, streaks: Numbers, least_cosine: float) -> bool:
    """Whether the streaks drift beyond chance, and each towards the next one of its run."""
    centred = centred_within(ranks, streaks)
    drifts = _drifts(ranks, streaks)
    firsts = np.unique(streaks, return_index=True)[1]
    is_followed = np.diff(runs[firsts]) == 0
    steps = np.diff(pd.DataFrame(ranks).groupby(streaks).mean().to_numpy(), axis=0)
    if _cosine(steps[is_followed], (drifts[1:] + drifts[:-1])[is_followed]) < least_cosine:
        return False
    variance = np.sum(centred**2) / (len(ranks) - len(firsts))
    n_drifts = np.sum(np.bincount(streaks) > 1)
    df = n_drifts * _n_independent(centred)
    return bool(scipy.special.chdtrc(df, df * np.sum(drifts**2) / n_drifts / variance) < _BY_CHANCE)


def _n_independent(centred: Ranks) -> float:
    """Count correlated features as fewer, by Satterthwaite's approximation."""
    products = centred.T @ centred
    return float(np.trace(products) ** 2 / np.sum(products**2))


def _drifts(ranks: Ranks, groups: Numbers) -> Float[np.ndarray, "groups features"]:
    """Return each group's linear trend along its rows, scaled to have the variance of one row."""
    places = pd.Series(groups).groupby(groups).cumcount().to_numpy()
    times = centred_within(places[:, None].astype(float), groups)
    lengths = np.sqrt(np.bincount(groups, times[:, 0] ** 2)).clip(1e-9)
    return pd.DataFrame(times / lengths[groups, None] * ranks).groupby(groups).sum().to_numpy()


def centred_within(X: Ranks, groups: Numbers) -> Ranks:
    """Subtract from each row the mean of its group."""
    return X - pd.DataFrame(X).groupby(groups).transform("mean").to_numpy()


def some_features(X: Float[np.ndarray, "trials features"]) -> Float[np.ndarray, "trials fewer"]:
    """Return up to 200 evenly spaced columns, which are enough to tell whether rows are alike."""
    return X[:, :: 1 + X.shape[1] // _MOST_FEATURES]


def _cosine(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.sum(first * second) / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-9))
