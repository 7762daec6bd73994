"""Score against size: which sizes to search, which to choose, and the front that they form."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsel.base.checks import InputError, whole_numbers
from jaxsel.search.constraints import Allowed

SubsetSizes: TypeAlias = int | Iterable[int] | str | None

_EVERY_SIZE_UP_TO = 8
_STEPS = (1, 2, 3, 4, 6, 8, 12, *(2**power for power in range(4, 31)))
# Each point of a front is trained and tested on its own.
_MOST_POINTS = 24


def is_automatic(sizes: SubsetSizes) -> bool:
    """Whether the sizes are left to jaxsel."""
    return isinstance(sizes, str) and sizes == "auto"


def checked_sizes(given: SubsetSizes, limits: Allowed) -> list[int]:
    """Return the sizes as a list. `"auto"` spreads them, closest where they are small."""
    smallest = max(limits.smallest, int(limits.is_required.sum()))
    largest = min(limits.largest or limits.n_usable, limits.n_usable)
    starts = [] if limits.start_size is None else [limits.start_size]
    if isinstance(given, str):
        if given != "auto":
            raise InputError(f"sizes must be 'auto' or whole numbers, got {given!r}")
        steps = range(largest) if largest <= _EVERY_SIZE_UP_TO else _STEPS
        given = [smallest, *(size for size in steps if smallest < size < largest), largest, *starts]
    sizes = whole_numbers("a subset size", given, at_least=1)
    for size in sizes:
        if not smallest <= size <= largest:
            raise InputError(
                f"a subset of {size} is asked for, but {smallest} to {largest} can be kept"
            )
    if not set(starts) <= set(sizes):
        raise InputError(f"the subset to start from holds {starts[0]}, which is none of the sizes")
    return sizes


def standard_error(scores: Float[np.ndarray, "*axes folds"]) -> Float[np.ndarray, "*axes"]:
    """Return the standard error of the mean over the last axis, without NaN. One score has 0."""
    is_known = ~np.isnan(scores)
    count = is_known.sum(axis=-1).clip(1)
    means = np.sum(scores, axis=-1, where=is_known) / count
    squares = np.sum((scores - means[..., None]) ** 2, axis=-1, where=is_known)
    return np.sqrt(squares / (count * (count - 1)).clip(1))


def smallest_good_enough(
    costs: Float[np.ndarray, "runs sizes"], slack: Float[np.ndarray, "runs #sizes"]
) -> Int[np.ndarray, " runs"]:
    """Return each run's first place whose cost is within the slack of the lowest."""
    lowest = np.where(np.isnan(costs), np.inf, costs).min(axis=1, keepdims=True)
    return np.argmax(costs <= lowest + slack + 1e-9, axis=1)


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
