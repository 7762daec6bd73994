"""Recursive elimination: drop the groups of features that a model weighs least, and repeat."""

import math
from collections.abc import Callable, Hashable, Sequence
from itertools import groupby
from typing import NamedTuple, TypeAlias, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsel.classifiers.linalg import group_sums
from jaxsel.search.constraints import Allowed
from jaxsel.search.genome import Genome

Room = TypeVar("Room", bound=Hashable)
# Each run's groups, from the last survivor to the first that was dropped.
Order: TypeAlias = Int[np.ndarray, "runs groups"]
Importance: TypeAlias = Callable[[Bool[Array, " features"]], Float[Array, " features"]]


class Steps(NamedTuple):
    """Some steps of an elimination, which share one room."""

    groups: Int[np.ndarray, " features"]
    is_required: Bool[np.ndarray, " groups"]
    n_left: Int[np.ndarray, " all_steps"]  # groups, before each step
    first: int
    end: int

    def is_left(self, order: Int[Array, " groups"], step: Array | int) -> Bool[Array, " features"]:
        return (jnp.argsort(order) < self.n_left[step])[self.groups]

    def sort(self, order: Int[Array, " groups"], importance: Importance) -> Int[Array, " groups"]:
        """Sort the groups that are left by their importance, at each step. Required ones lead."""

        def at_step(step: Int[Array, ""], order: Int[Array, " groups"]) -> Int[Array, " groups"]:
            scores = group_sums(importance(self.is_left(order, step)), self.groups, len(order))
            scores = jnp.where(self.is_required, jnp.inf, jnp.nan_to_num(scores))
            is_left = jnp.arange(len(order)) < self.n_left[step]
            return order[jnp.argsort(jnp.where(is_left, -scores[order], jnp.inf))]

        return lax.fori_loop(self.first, self.end, at_step, order)


def eliminated(
    allowed: Allowed,
    order: Order,
    counts: Sequence[int],
    room_for: Callable[[int], Room],
    take_steps: Callable[[Steps, Order, Room], Order],
) -> Order:
    """Eliminate for a batch of runs.

    Args:
        allowed: The groups, and those that must stay.
        order: To go on from.
        counts: How many groups are left before each step.
        room_for: Returns what a program is compiled for, when so many are left.
        take_steps: Calls that program.
    """
    end = 0
    for room, alike in groupby(map(room_for, counts)):
        first, end = end, end + len(list(alike))
        steps = Steps(allowed.groups, allowed.is_required, np.array(counts, int), first, end)
        order = take_steps(steps, order, room)
    return order


def falling(first: int, last: int, share: float) -> list[int]:
    """Return how many groups are left before each step, if a step drops this share."""
    counts = [first]
    while counts[-1] > last:
        counts.append(counts[-1] - max(math.floor(share * counts[-1]), 1))
    return counts[:-1]


def required_first(allowed: Allowed, n_runs: int) -> Order:
    """Return the order before any elimination, in which the barred groups are dropped already."""
    return np.tile(np.lexsort((allowed.is_barred, ~allowed.is_required)), (n_runs, 1))


def survivors(
    order: Order, allowed: Allowed, size: Int[np.ndarray, " runs"] | int
) -> Bool[np.ndarray, "runs features"]:
    """Mark the features of each run's first `size` groups."""
    return (order.argsort(axis=1) < np.reshape(size, (-1, 1)))[:, allowed.groups]


def start_of(genome: Genome, order: Order, allowed: Allowed) -> Bool[np.ndarray, "runs free"]:
    """Mark the free groups among the last survivors, as many as this genome starts with."""
    _, firsts = np.unique(genome.group_of_feature, return_index=True)
    return survivors(order, allowed, genome.size_at_start)[:, firsts[: genome.encoding.n_items]]
