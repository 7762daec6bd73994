"""Find tight clusters of trials of one class, such as the windows of one recording.

To test for them, a fixed number of trials look for their nearest neighbours among all that a fold
could train on, so the time is about linear in the trials. A real effect also gives neighbours one
class. But it holds for far neighbours too, and it is gone once each class is centred.

The clusters themselves are found without labels. Trials are compared only within the leaves of a
few random projection trees, so the time grows as n log n. Close trials share a leaf in nearly
every tree.
"""

from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
import scipy.special
from jaxtyping import Bool, Float, Int

from jaxsel.data.origins.copies import is_crowded
from jaxsel.data.signals.blocks import Numbers, can_split, joined, numbered
from jaxsel.data.signals.row_order import centred_within

Features = Float[np.ndarray, "trials features"]

_MOST_ASKED = 256
_ASKED_AT_ONCE = 64
_MOST_FEATURES = 256
_N_NEIGHBOURS = 32
_N_BLENDED = 8
# In fewer dimensions, trials lie close together by chance.
_FEWEST_FEATURES = 6
_FEWEST_TRIALS = 24
_FEWEST_IN_A_CELL = 5
# How much of the way from chance to always the nearest trial must have the same class, and how much
# less of it the far ones.
_LEAST_LEAD = 0.5
_LEAST_FALL = 0.3

_BY_CHANCE = 1e-6
_SHARE_OF_COPIES = 0.4
_SHARE_OF_BLENDS = 0.15
_FEWEST_COPIES = 8
# A cluster's farthest member is at most this share as far as the next trial.
_WIDE, _CLOSE, _VERY_CLOSE = 0.75, 0.5, 0.2
_SHARE_OF_VERY_CLOSE = 0.05
_APART = 0.85
_SHARE_APART = 0.95
_ON_A_LINE = 1 - 1e-5  # the cosine, of values that were rounded

Rows = Int[np.ndarray, " rows"]

_LARGEST_LEAF = 1024
_N_TREES = 4
_MOST_MEMBERS = 128
_MOST_ROUNDS = 3
_FEWEST_MEANS = 6
_BETWEEN_MEANS = 0.5


class Kind(Enum):
    NEAR_COPIES = "near copies"
    BLENDS = "blends"
    SOURCES = "related trials"


class _Neighbours(NamedTuple):
    asked: Int[np.ndarray, " asked"]
    rows: Int[np.ndarray, "asked neighbours"]  # the nearest first
    distances: Float[np.ndarray, "asked neighbours"]
    # The share of the trial's class among all that it may look at, and among the nearest so many.
    chance: Float[np.ndarray, " asked"]
    far_share: Float[np.ndarray, " asked"]


def kind_of_clusters(
    X: Features,
    labels: Numbers,
    units: Numbers | None = None,
    sessions: np.ndarray | None = None,
) -> Kind | None:
    """Return the kind of clusters that folds would cut through, if there are any.

    Args:
        X: Features in any units.
        labels: Each trial's class.
        units: What the folds keep whole.
        sessions: A class may have another effect in each of these.
    """
    X = _varying(X)
    labels = numbered(labels)
    units = np.arange(len(X)) if units is None else numbered(units)
    if (
        X.shape[1] < _FEWEST_FEATURES
        or len(X) < _FEWEST_TRIALS
        or not (labels.any() and units.any())
        or is_crowded(X)
    ):
        return None
    scores = _normal_scores(X)
    found = _neighbours(scores, labels, units)
    if _are_blends(found, labels, X):
        return Kind.BLENDS
    if _are_near_copies(found, labels):
        return Kind.NEAR_COPIES
    if not _share_their_class(found, labels):
        return None
    cells = labels if sessions is None else numbered(labels, sessions)
    cells = cells if np.bincount(cells).min() >= _FEWEST_IN_A_CELL else labels
    # An effect may be a shift of the values, or only of their ranks.
    centred = centred_within(scores, cells), _normal_scores(centred_within(X, cells))
    are_local = all(_share_their_class(_neighbours(one, labels, units), labels) for one in centred)
    return Kind.SOURCES if are_local else None


def as_blocks(
    kind: Kind, X: Features, labels: Numbers, blocks: Numbers, sessions: np.ndarray | None = None
) -> Numbers | None:
    """Return blocks that hold these clusters whole, if such can be found and folds can split them.
    Blends have none, since they chain all trials of their class."""
    if kind is Kind.BLENDS:
        return None
    blocks = numbered(blocks)
    labels = numbered(labels)
    scores = _normal_scores(_varying(X))
    # Wide clusters first. Among few features those can run into each other.
    for ratio in (_WIDE, _CLOSE, _VERY_CLOSE):
        if kind is Kind.NEAR_COPIES:
            clusters = _tight_clusters(scores, blocks, ratio)
        else:
            clusters = _wide_clusters(scores, blocks, ratio)
        if (
            can_split(clusters, labels)
            and (kind is Kind.NEAR_COPIES or _are_apart(scores, labels, blocks, clusters))
            and kind_of_clusters(X, labels, clusters, sessions) is None
        ):
            return clusters
    return None


def _are_apart(scores: Features, labels: Numbers, blocks: Numbers, clusters: Numbers) -> bool:
    """Whether nearly every trial is clearly closer to its own cluster than to any other. Pieces of
    one source are not, and would still leak."""
    own, other = (
        _neighbours(scores, labels, units).distances[:, 0] for units in (blocks, clusters)
    )
    return bool(np.mean(own < _APART * other) >= _SHARE_APART)


def _varying(X: Features) -> Features:
    X = X[:, :: -(-X.shape[1] // _MOST_FEATURES)]
    return X[:, np.fmax.reduce(X) > np.fmin.reduce(X)]


def _normal_scores(X: Features) -> Features:
    """Replace each value by the normal quantile of its rank, so that no outlier sets a distance."""
    columns = np.ascontiguousarray(X.T)
    n_trials = len(X)
    order = columns.argsort(axis=1)
    ordered = np.take_along_axis(columns, order, 1)
    places = np.arange(n_trials, dtype=np.int32)
    # Equal values share the mean of their first and last places. pandas ranks far more slowly.
    is_first = np.diff(ordered, axis=1, prepend=np.nan) != 0
    firsts = np.maximum.accumulate(places * is_first, axis=1)
    after = np.maximum.accumulate(places * np.roll(is_first, -1, axis=1)[:, ::-1], axis=1)[:, ::-1]
    quantiles = scipy.special.ndtri((np.arange(2 * n_trials - 1) + 1) / (2 * n_trials))
    scores = np.empty(columns.shape, np.float32)
    np.put_along_axis(scores, order, quantiles[firsts + n_trials - 1 - after], 1)
    return np.where(np.isnan(X), 0, scores.T)


def _neighbours(scores: Features, labels: Numbers, units: Numbers) -> _Neighbours:
    rng = np.random.default_rng(0)
    sizes = np.bincount(labels)
    share = max(_MOST_ASKED // len(sizes), 1)
    lengths = np.sum(scores**2, axis=1)
    count = min(_N_NEIGHBOURS, len(labels) // 3)
    parts = []
    for label, size in enumerate(sizes.tolist()):
        is_same = labels == label
        asked = rng.permutation(np.flatnonzero(is_same))[:share]
        for rows in np.array_split(asked, -(-len(asked) // _ASKED_AT_ONCE)):
            is_open = units[rows, None] != units
            squares = lengths[rows, None] + lengths - 2 * scores[rows] @ scores.T
            squares = np.where(is_open, squares.clip(0), np.inf)
            nearest = np.argpartition(squares, count, axis=1)[:, :count]
            nearest = np.take_along_axis(
                nearest, np.take_along_axis(squares, nearest, 1).argsort(), 1
            )
            is_near = is_open & (squares <= np.partition(squares, size - 1, axis=1)[:, [size - 1]])
            shares = (
                (among & is_same).sum(axis=1) / among.sum(axis=1) for among in (is_open, is_near)
            )
            parts.append((rows, nearest, np.take_along_axis(squares, nearest, 1) ** 0.5, *shares))
    return _Neighbours(*map(np.concatenate, zip(*parts, strict=True)))


def _by_class(
    values: np.ndarray, found: _Neighbours, labels: Numbers
) -> Float[np.ndarray, " classes"]:
    """Average a value of the sampled trials within each class."""
    return np.bincount(labels[found.asked], values) / np.bincount(labels[found.asked])


def _share_their_class(found: _Neighbours, labels: Numbers) -> bool:
    """Whether in every class the nearest trial is of that class, and the far ones are not."""
    is_same = labels[found.rows[:, 0]] == labels[found.asked]
    chance, near, far = (
        _by_class(part, found, labels) for part in (found.chance, is_same, found.far_share)
    )
    room = (1 - chance).clip(1e-9)
    pvalue = scipy.special.bdtrc(is_same.sum() - 1, len(is_same), found.chance.mean())
    is_local = np.mean((near - far) / room) >= _LEAST_FALL
    return bool(np.min((near - chance) / room) >= _LEAST_LEAD and is_local and pvalue < _BY_CHANCE)


def _are_near_copies(found: _Neighbours, labels: Numbers) -> bool:
    """Whether many trials of a class have a few of it far closer than all others."""
    classes = labels[found.asked]
    distances = found.distances
    is_pure = np.logical_and.accumulate(labels[found.rows] == classes[:, None], axis=1)
    is_few = np.arange(1, distances.shape[1]) < np.bincount(labels)[classes, None] / 3
    may_be_copy = is_pure[:, :-1] & is_few & (distances[:, :1] > 0)
    return any(
        _are_many(np.any(_is_before_gap(distances, ratio) & may_be_copy, 1), found, labels, share)
        for ratio, share in ((_CLOSE, _SHARE_OF_COPIES), (_VERY_CLOSE, _SHARE_OF_VERY_CLOSE))
    )


def _are_blends(found: _Neighbours, labels: Numbers, X: Features) -> bool:
    """Whether many trials of a class lie on the line through two others, as SMOTE's do."""
    X = np.nan_to_num(X[:, :_N_NEIGHBOURS])
    steps = (X[found.rows[:, :_N_BLENDED]] - X[found.asked, None]) / np.ptp(X, axis=0).clip(1e-300)
    steps /= np.linalg.norm(steps, axis=2, keepdims=True).clip(1e-300)
    steps *= np.isfinite(found.distances[:, :_N_BLENDED, None])
    # Two neighbours that are equal lie in one direction too.
    is_apart = found.distances[:, :_N_BLENDED, None] != found.distances[:, None, :_N_BLENDED]
    is_blend = np.any((np.abs(steps @ steps.mT) > _ON_A_LINE) & is_apart, axis=(1, 2))
    shares = _by_class(is_blend, found, labels)  # Nobody oversamples the largest class.
    return bool(
        shares.min() < shares.max() / 3 and _are_many(is_blend, found, labels, _SHARE_OF_BLENDS)
    )


def _are_many(
    is_so: Bool[np.ndarray, " asked"], found: _Neighbours, labels: Numbers, share: float
) -> bool:
    are_enough = np.bincount(labels[found.asked], is_so) >= _FEWEST_COPIES
    return bool(np.any(are_enough & (_by_class(is_so, found, labels) >= share)))


def _is_before_gap(
    distances: Float[np.ndarray, "trials neighbours"], ratio: float
) -> Bool[np.ndarray, "trials neighbours-1"]:
    """Whether each neighbour is less than `ratio` times as far as the next."""
    return (distances[:, :-1] < ratio * distances[:, 1:]) & np.isfinite(distances[:, 1:])


def _tight_clusters(scores: Features, units: Numbers, ratio: float) -> Numbers:
    """Join each trial's unit with its neighbours, up to the last gap of this `ratio` in their
    distances."""
    links = []
    for rows, distances in _distances_in_leaves(scores, units):
        count = min(_MOST_MEMBERS, len(rows) // 3) + 1
        nearest = np.sort(np.partition(distances, count, axis=1)[:, :count], axis=1)
        reach = np.max(nearest[:, :-1], axis=1, where=_is_before_gap(nearest, ratio), initial=-1)
        links.append(rows[np.argwhere(distances <= reach[:, None])])
    return joined(units, _linked(np.concatenate(links), len(scores)))


def _wide_clusters(scores: Features, units: Numbers, ratio: float) -> Numbers:
    """Join each trial's unit with its nearest neighbour, and then the groups whose means lie close.
    Means have less noise than trials, so their gaps are clearer."""
    trials = np.arange(len(scores))
    nearest = trials.copy()
    least = np.full(len(scores), np.inf)
    for rows, distances in _distances_in_leaves(scores, units):
        is_nearer = distances.min(axis=1) < least[rows]
        nearest[rows[is_nearer]] = rows[distances.argmin(axis=1)[is_nearer]]
        least[rows] = np.minimum(least[rows], distances.min(axis=1))
    clusters = joined(units, _linked(np.c_[trials, nearest], len(scores)))
    for _ in range(_MOST_ROUNDS):
        means = pd.DataFrame(scores).groupby(clusters).mean().to_numpy()
        if len(means) < _FEWEST_MEANS:
            break
        clusters = _tight_clusters(means, np.arange(len(means)), ratio)[clusters]
        ratio = min(ratio, _BETWEEN_MEANS)
    return numbered(clusters)


def _linked(links: Int[np.ndarray, "links 2"], n_trials: int) -> Numbers:
    graph = scipy.sparse.coo_array((np.ones(len(links)), tuple(links.T)), shape=(n_trials,) * 2)
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]


def _distances_in_leaves(
    scores: Features, units: Numbers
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


def _leaves(scores: Features, rows: Rows, rng: np.random.Generator) -> Iterator[Rows]:
    if len(rows) <= _LARGEST_LEAF:
        yield rows
        return
    places = scores[rows] @ rng.standard_normal(scores.shape[1], np.float32)
    for half in np.array_split(rows[places.argpartition(len(rows) // 2)], 2):
        yield from _leaves(scores, half, rng)
