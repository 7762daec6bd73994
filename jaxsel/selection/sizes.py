"""Searching at several subset sizes, and choosing among them."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int

from jaxsel.base.checks import InputError, whole_numbers
from jaxsel.search.constraints import Resolved

SubsetSizes: TypeAlias = int | Iterable[int] | str | None

_EVERY_SIZE_UP_TO = 8
_STEPS = (1, 2, 3, 4, 6, 8, 12, *(2**power for power in range(4, 31)))


def checked_sizes(given: SubsetSizes, limits: Resolved) -> list[int]:
    """`"auto"` spreads them between the limits, closest where they are small."""
    smallest = max(limits.smallest, int(limits.is_required.sum()))
    largest = min(limits.largest or len(limits.is_required), len(limits.is_required))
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
    """Return that of the mean over the last axis, without the scores that are NaN."""
    is_known = ~np.isnan(scores)
    count = is_known.sum(axis=-1).clip(1)
    means = np.sum(scores, axis=-1, where=is_known) / count
    squares = np.sum((scores - means[..., None]) ** 2, axis=-1, where=is_known)
    return np.sqrt(squares / (count * (count - 1)).clip(1))


def smallest_good_enough(
    costs: Float[np.ndarray, "runs sizes"], errors: Float[np.ndarray, "runs sizes"]
) -> Int[np.ndarray, " runs"]:
    """Return each run's first place whose cost is within one standard error of the lowest."""
    best = np.where(np.isnan(costs), np.inf, costs).argmin(axis=1, keepdims=True)
    return np.argmax(costs <= np.take_along_axis(costs + errors, best, 1) + 1e-9, axis=1)
