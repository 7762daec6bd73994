"""The trade between a subset's score and its size: the best points, and the area under them."""

import numpy as np
from jaxtyping import Bool, Float, Int

# Each point is trained and tested on its own.
_MOST_POINTS = 24


def front_points(costs: Float[np.ndarray, "runs sizes"]) -> Int[np.ndarray, "runs points"]:
    """Return the places whose cost is below that of every smaller size.

    All runs get equally many: a short front repeats its last point, and a long one is thinned.
    """
    n_points = min(costs.shape[1], _MOST_POINTS)
    lowest = np.minimum.accumulate(costs, axis=1)
    is_point = costs < np.pad(lowest[:, :-1], ((0, 0), (1, 0)), constant_values=np.inf)
    last = is_point.sum(axis=1, keepdims=True).clip(1) - 1
    steps = np.arange(n_points) * np.maximum(last / max(n_points - 1, 1), 1)
    ranks = np.minimum(steps.round().astype(int), last)
    return np.take_along_axis(np.argsort(~is_point, axis=1, kind="stable"), ranks, axis=1)


def is_new_size(sizes: Int[np.ndarray, "runs points"]) -> Bool[np.ndarray, "runs points"]:
    """Mark the points that do not only repeat the one before."""
    return np.diff(sizes, axis=1, prepend=-1) != 0


def hypervolume(
    shares: Float[np.ndarray, "runs sizes"], scores: Float[np.ndarray, "runs sizes"]
) -> Float[np.ndarray, " runs"]:
    """Return the area that subsets dominate, up to an error of 1 and all features kept.

    The `shares` that they keep ascend. A score that is not finite adds nothing.
    """
    best = np.maximum.accumulate(np.where(np.isfinite(scores), scores, 0).clip(0), axis=1)
    return np.sum(np.diff(best, axis=1, prepend=0) * (1 - shares), axis=1)
