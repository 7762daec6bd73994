"""Distances from tested to training trials, for some tested trials at a time.

A tile of distances stays in a CPU's cache, and memory grows only with the number of trials. The
training trials stand in groups of one class. One pass over a tile reduces each group to a number,
and the rest of the work is on those numbers.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.distances import Distances, Places
from jaxsel.classifiers.linalg import matmul

ByGroup: TypeAlias = Float[Array, "groups tested"]
ByClass: TypeAlias = Float[Array, "classes tested"]

# A fold with few training trials gets the smaller groups.
_GROUP_SIZE = 16
_SMALL_GROUP_SIZE = 8
# Trials, groups and tested trials are rounded up to multiples of these.
_TRIALS_STEP = 128
_GROUPS_STEP = 8
_LANES = 8
# Each tile gathers the training trials anew, so it is as long as a CPU's cache allows.
_LONGEST_TILE = 512
_MOST_IN_TILE = 2**20


class TileSizes(NamedTuple):
    """The room for a fold's training trials, and for the tested trials of one tile."""

    n_groups: int
    group_size: int
    n_tested: int

    @classmethod
    def of(cls, n_train: int, n_classes: int) -> "TileSizes":
        """Return sizes with room for any classes, rounded up so that similar folds compile once."""
        rounded = _TRIALS_STEP * math.ceil(n_train / _TRIALS_STEP)
        size = _SMALL_GROUP_SIZE if rounded == _TRIALS_STEP else _GROUP_SIZE
        needed = math.ceil((rounded if n_classes > 2 else n_train) / size) + n_classes - 1
        n_groups = _GROUPS_STEP * math.ceil(needed / _GROUPS_STEP)
        # As a rule a fifth of the trials is tested, and the tiles share those evenly.
        longest = min(_LONGEST_TILE, max(_MOST_IN_TILE // rounded, _TRIALS_STEP // 4))
        n_tiles = math.ceil(rounded / 4 / longest)
        return cls(n_groups, size, _LANES * math.ceil(rounded / 4 / n_tiles / _LANES))

    @property
    def n_places(self) -> int:
        return self.n_groups * self.group_size


class Groups(NamedTuple):
    """The training trials, in groups that each have one class."""

    trials: Int[Array, "groups places"]
    counts: Float[Array, "groups places"]  # how often each trial counts; 0 in an empty place
    members: Float[Array, "classes groups"]  # 1 where a group is of a class

    @classmethod
    def of(cls, counts: Float[Array, "trials classes"], sizes: TileSizes) -> "Groups":
        """Group the trials by class. `counts` holds each trial's count in its class's column."""
        is_member = counts > 0
        n_up_to = jnp.cumsum(is_member, axis=0, dtype=jnp.int32)
        n_of_class = -(-n_up_to[-1] // sizes.group_size)
        ends = jnp.cumsum(n_of_class)
        starts = ends - n_of_class
        # Counted from 1, so that all trials which do not train meet in place 0.
        places = jnp.sum(n_up_to + sizes.group_size * starts[None, :], axis=1, where=is_member)
        trials = jnp.full(1 + sizes.n_places, -1).at[places].set(jnp.arange(len(counts)))
        trials = trials[1:].reshape(sizes.n_groups, sizes.group_size)
        groups = jnp.arange(sizes.n_groups)[None, :]
        return cls(
            jnp.maximum(trials, 0),
            jnp.where(trials >= 0, jnp.sum(counts, axis=1)[trials], 0),
            ((starts[:, None] <= groups) & (groups < ends[:, None])).astype(jnp.float32),
        )


class Tile(NamedTuple):
    """The distances from all training trials to some of the tested ones."""

    # Half the squared distance, less the tested trial's half. It is infinite for an empty place.
    distances: Float[Array, "groups places tested"]
    halves: Float[Array, " tested"]  # of the tested trials' squared lengths
    groups: Groups

    def minima(self) -> ByGroup:
        return least(jnp.unstack(self.distances, axis=1))

    def sums(self, term: Callable[[ByGroup, Float[Array, "groups 1"]], ByGroup]) -> ByClass:
        """Sum a function of the trials' distances and counts over each class."""
        counts = jnp.split(self.groups.counts, self.distances.shape[1], axis=1)
        terms = map(term, jnp.unstack(self.distances, axis=1), counts)
        return matmul(self.groups.members, reduce(lax.add, terms))


def least(slices: Sequence[Array]) -> Array:
    """Return the elementwise minimum. A CPU combines slices much sooner than it reduces an axis."""
    return reduce(lambda a, b: lax.select(lax.lt(a, b), a, b), slices)


def least_row(rows: Float[Array, "groups *rest"]) -> Float[Array, " *rest"]:
    return jnp.min(least(jnp.split(rows, _GROUPS_STEP)), axis=0)


def in_tiles(
    score: Callable[[Tile], ByClass],
    distances: Distances,
    groups: Groups,
    tested: Places,
    n_tested: Int[Array, ""] | int,
    length: int,
) -> ByClass:
    """Score the first `n_tested` of the tested rows, `length` at a time. The others may stay 0."""
    length = min(length, len(tested))
    emptiness = jnp.where(groups.counts > 0, 0, jnp.inf)

    def add_tile(number: Int[Array, ""], scores: ByClass) -> ByClass:
        first = jnp.minimum(number * length, len(tested) - length)
        rows = lax.dynamic_slice_in_dim(tested, first, length)
        found, halves = distances(groups.trials.ravel(), emptiness.ravel(), rows)
        tile = Tile(found.reshape(*groups.trials.shape, length), halves, groups)
        return lax.dynamic_update_slice_in_dim(scores, score(tile), first, 1)

    n_tiles = -(-batch_max(jnp.int32(n_tested)) // length)
    nothing = jnp.zeros((len(groups.members), len(tested)), jnp.float32)
    return lax.fori_loop(0, n_tiles, add_tile, nothing)
