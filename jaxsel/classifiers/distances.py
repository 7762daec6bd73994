"""Two ways to the distances between some training trials and some tested ones, in a subset.

Both give half the squared distance, less half the tested trial's squared length, which all of its
neighbours share.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsel.classifiers.base import Features, Rows
from jaxsel.classifiers.batch import batch_max
from jaxsel.classifiers.linalg import matmul
from jaxsel.classifiers.subset import Subset, picked

T = TypeVar("T")
Places: TypeAlias = Int[Array, " trials"]
# The distances, and the halves that they lack.
Found: TypeAlias = tuple[Float[Array, "train tested"], Float[Array, " tested"]]
# The training rows, what to add to their distances, and the tested rows -> the distances
Distances: TypeAlias = Callable[[Places, Rows, Places], Found]

# A random candidate has about half of the columns on, and a good one fewer.
_SHARES_OF_ROOM = (1 / 8, 2 / 8, 3 / 8, 4 / 8, 5 / 8)
_ROOM_STEP = 4


def multiplied(X: Features, subset: Subset) -> Distances:
    """Return a function that computes distances by multiplying only the trials asked for."""

    def between(train: Places, added: Rows, tested: Places) -> Found:
        def with_room(room: int) -> Found:
            values, halves = _gathered(X, subset, jnp.append(train, tested), room)
            return product(values, halves, added)

        return _in_least_room(with_room, subset)

    return between


def looked_up(X: Features, subset: Subset) -> Distances:
    """Return a function that looks distances up in the products of all trials with each other.

    Folds under one `vmap` share those products, which pays for a table that is short and wide.
    """

    def with_room(room: int) -> tuple[Float[Array, "trials trials"], Rows]:
        values, halves = _gathered(X, subset, jnp.arange(len(X)), room)
        return matmul(values, values.T), halves

    products, halves = _in_least_room(with_room, subset)

    def between(train: Places, added: Rows, tested: Places) -> Found:
        wanted = picked(picked(products, tested).T, train)
        return (picked(halves, train) + added)[:, None] - wanted, picked(halves, tested)

    return between


def product(values: Float[Array, "trials columns"], halves: Rows, added: Rows) -> Found:
    """Return the distances from the first `len(added)` trials to the others.

    `halves` holds half of each trial's squared length.
    """
    n_train = len(added)
    # With the halves in one more column, a single product gives the distances.
    left = jnp.column_stack([values[:n_train], halves[:n_train] + added])
    right = jnp.pad(-values[n_train:].T, ((0, 1), (0, 0)), constant_values=1)
    return matmul(left, right), halves[n_train:]


def _gathered(
    X: Features, subset: Subset, rows: Places, room: int
) -> tuple[Float[Array, "trials room"], Rows]:
    columns, weights, centre = (part[None, :room] for part in vars(subset).values())
    values = (picked(X.ravel(), rows[:, None] * X.shape[1] + columns) - centre) * weights
    return values, matmul(values * values, jnp.full(room, 0.5, jnp.float32))


def _in_least_room(with_room: Callable[[int], T], subset: Subset) -> T:
    """Call `with_room` with the number of columns to gather.

    A CPU takes little more than the columns that are on, since the others would add only zeros.
    """
    most = len(subset.columns)

    def on_cpu() -> T:
        rooms = {_ROOM_STEP * math.ceil(share * most / _ROOM_STEP) for share in _SHARES_OF_ROOM}
        narrower = sorted(room for room in rooms if room < most)
        n_on = batch_max(jnp.count_nonzero(subset.weights))
        choice = jnp.sum(np.array(narrower, np.int32) < n_on)
        return lax.switch(choice, [partial(with_room, room) for room in (*narrower, most)])

    return lax.platform_dependent(cpu=on_cpu, default=partial(with_room, most))
