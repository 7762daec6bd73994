"""Distances from tested to training trials, for some tested trials at a time.

A tile of distances stays in a CPU's cache, and memory grows only with the number of trials. The
training trials stand in groups of one class. One pass over a tile reduces each group to a number,
and the rest of the work is on those numbers.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsel.classifiers.base import Rows
from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.linalg import matmul

ByGroup: TypeAlias = Float[Array, "groups tested"]
ByClass: TypeAlias = Float[Array, "classes tested"]
# Some trials in a subset's first columns, and half of their squared lengths.
Kept: TypeAlias = tuple[Float[Array, "trials columns"], Rows]

_GROUPS_STEP, _FEWEST_GROUPS = 8, 16
_GROUP_SIZE, _SMALL_GROUP_SIZE, _FEW_TRIALS = 16, 8, 128
# Each tile gathers the training trials anew, so it is as long as a CPU's cache allows.
_LONGEST_TILE, _MOST_IN_TILE = 512, 2**21
# A random candidate has a little over half of the columns on, and a good one fewer.
_SHARES_OF_ROOM, _ROOM_STEP = (0.1, 0.2, 0.3, 0.42, 0.56), 8


class Grid(NamedTuple):
    """The room for a fold's training trials."""

    n_groups: int
    group_size: int

    @classmethod
    def of(cls, n_train: int, n_classes: int) -> "Grid":
        """Leave room for any classes, and round up so that similar sizes compile once."""
        is_sparse = n_train <= _FEW_TRIALS and n_classes > 2
        n_train, size = (_FEW_TRIALS, _SMALL_GROUP_SIZE) if is_sparse else (n_train, _GROUP_SIZE)
        needed = math.ceil(n_train / size) + n_classes - 1
        return cls(max(_GROUPS_STEP * math.ceil(needed / _GROUPS_STEP), _FEWEST_GROUPS), size)

    @property
    def n_places(self) -> int:
        return self.n_groups * self.group_size

    @property
    def tile_length(self) -> int:
        """As a rule a fifth of the trials is tested, and the tiles share that evenly."""
        if self.group_size == _SMALL_GROUP_SIZE:
            return _FEW_TRIALS // 4
        n_tested = self.n_places // 4
        longest = min(_LONGEST_TILE, max(_MOST_IN_TILE // self.n_places, _FEW_TRIALS // 4))
        return 8 * math.ceil(n_tested / math.ceil(n_tested / longest) / 8)


class Groups(NamedTuple):
    """The training trials, in groups that each have one class."""

    trials: Int[Array, "groups places"]
    counts: Float[Array, "groups places"]  # how often each trial counts; 0 in an empty place
    members: Float[Array, "classes groups"]  # 1 where a group is of a class

    @classmethod
    def of(cls, counts: Float[Array, "trials classes"], grid: Grid) -> "Groups":
        """`counts` holds each trial's count in the column of its class."""
        is_member = counts > 0
        n_up_to = jnp.cumsum(is_member, axis=0, dtype=jnp.int32)
        n_of_class = -(-n_up_to[-1] // grid.group_size)
        ends = jnp.cumsum(n_of_class)
        starts = ends - n_of_class
        # Counted from 1, so that all trials which do not train meet in place 0.
        places = jnp.sum(n_up_to + grid.group_size * starts[None, :], axis=1, where=is_member)
        trials = jnp.full(1 + grid.n_places, -1).at[places].set(jnp.arange(len(counts)))
        trials = trials[1:].reshape(grid)
        groups = jnp.arange(grid.n_groups)[None, :]
        return cls(
            jnp.maximum(trials, 0),
            jnp.where(trials >= 0, jnp.sum(counts, axis=1)[trials], 0),
            ((starts[:, None] <= groups) & (groups < ends[:, None])).astype(jnp.float32),
        )


class Tile(NamedTuple):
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
    """Return their minimum. A CPU combines slices much sooner than it reduces an axis."""
    return reduce(lambda a, b: lax.select(lax.lt(a, b), a, b), slices)


def least_row(rows: Float[Array, "groups *rest"]) -> Float[Array, " *rest"]:
    return jnp.min(least(jnp.split(rows, _GROUPS_STEP)), axis=0)


class Columns(NamedTuple):
    """A subset's columns. Those that are on come first, and the others are 0."""

    gather: Callable[[int, Int[Array, " trials"]], Kept]  # so many of them, in these rows
    n_on: Int[Array, ""] | None  # without it all are multiplied, which compiles sooner
    count: int


def in_tiles(
    score: Callable[[Tile], ByClass],
    columns: Columns,
    groups: Groups,
    tested: Int[Array, " tested"],
    n_tested: Int[Array, ""] | int,
) -> ByClass:
    """Score the first `n_tested` of the tested rows. The others may be left at 0."""
    n_classes = len(groups.members)
    length = min(Grid(*groups.trials.shape).tile_length, len(tested))

    def add_tile(number: Int[Array, ""], scores: ByClass) -> ByClass:
        first = jnp.minimum(number * length, len(tested) - length)
        tile = _tile(columns, groups, lax.dynamic_slice_in_dim(tested, first, length))
        return lax.dynamic_update_slice_in_dim(scores, score(tile), first, 1)

    n_tiles = -(-batch_max(jnp.int32(n_tested)) // length)
    return lax.fori_loop(0, n_tiles, add_tile, jnp.zeros((n_classes, len(tested)), jnp.float32))


def _tile(columns: Columns, groups: Groups, tested: Int[Array, " tested"]) -> Tile:
    """On a CPU, multiply little more than the columns that are on. The others add only zeros."""
    n_train = groups.trials.size
    emptiness = jnp.where(groups.counts > 0, 0, jnp.inf).ravel()

    def with_room(room: int, rows: Int[Array, " trials"]) -> tuple[Array, Array]:
        values, halves = columns.gather(room, rows)
        # With the halves in one more column, a single product gives the distances.
        left = jnp.column_stack([values[:n_train], halves[:n_train] + emptiness])
        right = jnp.pad(-values[n_train:].T, ((0, 1), (0, 0)), constant_values=1)
        return matmul(left, right), halves[n_train:]

    def in_least_room(rows: Int[Array, " trials"]) -> tuple[Array, Array]:
        steps = {math.ceil(share * columns.count / _ROOM_STEP) for share in _SHARES_OF_ROOM}
        narrower = sorted(_ROOM_STEP * n for n in steps if _ROOM_STEP * n < columns.count)
        choice = jnp.sum(np.array(narrower, np.int32) < batch_max(columns.n_on))
        branches = [partial(with_room, room) for room in (*narrower, columns.count)]
        return lax.switch(choice, branches, rows)

    rows, widest = jnp.append(groups.trials, tested), partial(with_room, columns.count)
    if columns.n_on is None:
        distances, halves = widest(rows)
    else:
        distances, halves = lax.platform_dependent(rows, cpu=in_least_room, default=widest)
    return Tile(distances.reshape(*groups.trials.shape, -1), halves, groups)
