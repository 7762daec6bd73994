"""Group the trials that lie far closer to each other than to any others. No label is used.

Trials are compared only within the leaves of a few random projection trees, so the time grows as
n log n. Close trials share a leaf in nearly every tree.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float, Int

from jaxsel.data.signals.blocks import Numbers, joined, numbered

Scores = Float[np.ndarray, "trials features"]  # of one scale
Rows = Int[np.ndarray, " rows"]

_LARGEST_LEAF, _N_TREES, _MOST_MEMBERS = 1024, 4, 128
_MOST_ROUNDS, _FEWEST_MEANS, _BETWEEN_MEANS = 3, 6, 0.5


def is_before_gap(
    distances: Float[np.ndarray, "trials neighbours"], ratio: float
) -> Bool[np.ndarray, "trials neighbours-1"]:
    """Whether each neighbour is less than `ratio` times as far as the next."""
    return (distances[:, :-1] < ratio * distances[:, 1:]) & np.isfinite(distances[:, 1:])


def tight_clusters(scores: Scores, units: Numbers, ratio: float) -> Numbers:
    """Join each trial's unit with its neighbours, up to the last such gap in their distances."""
    links = []
    for rows, distances in _distances_in_leaves(scores, units):
        count = min(_MOST_MEMBERS, len(rows) // 3) + 1
        nearest = np.sort(np.partition(distances, count, axis=1)[:, :count], axis=1)
        reach = np.max(nearest[:, :-1], axis=1, where=is_before_gap(nearest, ratio), initial=-1)
        links.append(rows[np.argwhere(distances <= reach[:, None])])
    return joined(units, _linked(np.concatenate(links), len(scores)))


def wide_clusters(scores: Scores, units: Numbers, ratio: float) -> Numbers:
    """Join each trial's unit with its nearest neighbour, and then the groups whose means lie close.
    Means have less noise than trials, so their gaps are clearer."""
    trials = np.arange(len(scores))
    nearest, least = trials.copy(), np.full(len(scores), np.inf)
    for rows, distances in _distances_in_leaves(scores, units):
        is_nearer = distances.min(axis=1) < least[rows]
        nearest[rows[is_nearer]] = rows[distances.argmin(axis=1)[is_nearer]]
        least[rows] = np.minimum(least[rows], distances.min(axis=1))
    clusters = joined(units, _linked(np.c_[trials, nearest], len(scores)))
    for _ in range(_MOST_ROUNDS):
        means = pd.DataFrame(scores).groupby(clusters).mean().to_numpy()
        if len(means) < _FEWEST_MEANS:
            break
        clusters = tight_clusters(means, np.arange(len(means)), ratio)[clusters]
        ratio = min(ratio, _BETWEEN_MEANS)
    return numbered(clusters)


def _linked(links: Int[np.ndarray, "links 2"], n_trials: int) -> Numbers:
    graph = scipy.sparse.coo_array((np.ones(len(links)), tuple(links.T)), shape=(n_trials,) * 2)
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]


def _distances_in_leaves(
    scores: Scores, units: Numbers
) -> Iterator[tuple[Rows, Float[np.ndarray, "rows rows"]]]:
    """Yield each leaf's trials and their distances, which are infinite within a unit."""
    rng = np.random.default_rng(0)
    for _ in range(1 if len(scores) <= _LARGEST_LEAF else _N_TREES):
        for rows in _leaves(scores, np.arange(len(scores)), rng):
            own = scores[rows]
            lengths = np.sum(own**2, axis=1)
            squares = (lengths[:, None] + lengths - 2 * own @ own.T).clip(0)
            squares[units[rows, None] == units[rows]] = np.inf
            yield rows, np.sqrt(squares)


def _leaves(scores: Scores, rows: Rows, rng: np.random.Generator) -> Iterator[Rows]:
    if len(rows) <= _LARGEST_LEAF:
        yield rows
        return
    places = scores[rows] @ rng.standard_normal(scores.shape[1], np.float32)
    for half in np.array_split(rows[places.argpartition(len(rows) // 2)], 2):
        yield from _leaves(scores, half, rng)
